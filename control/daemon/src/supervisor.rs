//! `oche run`: starting both processes, and starting them again when they die.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use oche_formats::{RunDir, process};

use crate::{Error, failed};

/// A control that dies sooner than this after its start is restarted with a growing delay.
const STEADY: Duration = Duration::from_secs(1);
const FIRST_DELAY: Duration = Duration::from_millis(10);
const LONGEST_DELAY: Duration = Duration::from_secs(2);

/// Runs `program engine CONFIG` and `program control CONFIG` until SIGINT or SIGTERM, and passes
/// SIGHUP to control, which reloads both. Any other thread must have those signals blocked.
pub fn supervise(program: &Path, config: &Path, run_dir: &RunDir) -> Result<(), Error> {
    let mut signals = Signals::watch().map_err(failed("watch signals"))?;
    let start = |role: &str, resumes: bool| {
        let mut command = Command::new(program);
        command.arg(role).stdin(Stdio::null());
        if resumes {
            command.arg("--resume").arg(run_dir.path());
        }
        command.arg("--").arg(config);
        // A terminal's interrupt must reach only us, so that the router stops in good order.
        command.process_group(0);
        process::spawn_tied(&mut command)
            .map(Process)
            .map_err(failed(format!("start the {role} process")))
    };
    let mut has_run = false;
    loop {
        let mut engine = start("engine", std::mem::replace(&mut has_run, true))?;
        while !run_dir.status().is_ok_and(|status| status.engine_pid == engine.0.id()) {
            if signals.say_stop(Some(FIRST_DELAY)) {
                return Ok(());
            }
            if let Some(status) = engine.exit() {
                return Err(Error::EngineFailed(status));
            }
        }
        let (mut control, mut started, mut delay) =
            (start("control", true)?, Instant::now(), Duration::ZERO);
        let status = loop {
            if let Some(status) = engine.exit() {
                break status;
            }
            if let Some(status) = control.exit() {
                let is_failing = started.elapsed() < STEADY;
                delay = if is_failing {
                    (2 * delay).clamp(FIRST_DELAY, LONGEST_DELAY)
                } else {
                    Duration::ZERO
                };
                if signals.say_stop(Some(delay)) {
                    return Ok(());
                }
                log::warn!("control ended ({status}); restarting it");
                (control, started) = (start("control", true)?, Instant::now());
            } else if signals.wants_reload {
                // Until control has joined the engine, it may not be ready for the signal, which would kill it.
                if run_dir.status().is_ok_and(|status| status.control_pid == Some(control.0.id())) {
                    signals.wants_reload = false;
                    let _ = kill(Pid::from_raw(control.0.id() as i32), Signal::SIGHUP);
                } else if signals.say_stop(Some(FIRST_DELAY)) {
                    return Ok(());
                }
            } else if signals.say_stop(None) {
                // If control cannot do it in time, the engine's goodbye takes the links down.
                let _ = run_dir.leave();
                drop(engine);
                return Ok(());
            }
        };
        if status.success() {
            return Ok(());
        }
        log::warn!("the engine ended ({status}); restarting both processes");
    }
}

/// A child that is stopped when this is dropped.
struct Process(Child);

impl Process {
    fn exit(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok().flatten()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        process::stop(&mut self.0);
    }
}

struct Signals {
    pending: SignalFd,
    wants_reload: bool,
}

impl Signals {
    fn watch() -> io::Result<Self> {
        let set =
            SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGCHLD]);
        set.thread_block()?;
        let pending = SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        Ok(Self { pending, wants_reload: false })
    }

    /// Waits for a signal or for the time to pass. Returns whether we have been told to stop.
    fn say_stop(&mut self, timeout: Option<Duration>) -> bool {
        let timeout = PollTimeout::from(timeout.map(|time| time.as_millis() as u16));
        let _ = poll(&mut [PollFd::new(self.pending.as_fd(), PollFlags::POLLIN)], timeout);
        while let Ok(Some(signal)) = self.pending.read_signal() {
            match Signal::try_from(signal.ssi_signo as i32) {
                Ok(Signal::SIGCHLD) => {}
                Ok(Signal::SIGHUP) => self.wants_reload = true,
                _ => return true,
            }
        }
        false
    }
}
