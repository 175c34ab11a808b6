//! `oche run`: starting both processes, and starting them again when they die.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oche_formats::{RunDir, process};

use crate::{Error, failed};

/// A control that dies sooner than this after its start is restarted with a growing delay.
const STEADY: Duration = Duration::from_secs(1);
const FIRST_DELAY: Duration = Duration::from_millis(10);
const LONGEST_DELAY: Duration = Duration::from_secs(2);

/// Runs `program engine CONFIG` and `program control CONFIG` until SIGINT or SIGTERM. Call it from
/// a process's only thread.
pub fn supervise(program: &Path, config: &Path, run_dir: &RunDir) -> Result<(), Error> {
    let signals = Signals::watch().map_err(failed("watch signals"))?;
    let start = |role: &str| {
        let mut command = Command::new(program);
        command.args([role, "--"]).arg(config).stdin(Stdio::null());
        process::spawn_tied(&mut command)
            .map(Process)
            .map_err(failed(format!("start the {role} process")))
    };
    loop {
        let mut engine = start("engine")?;
        while !run_dir.status().is_ok_and(|status| status.engine_pid == engine.0.id()) {
            if signals.say_stop(Some(FIRST_DELAY)) {
                return Ok(());
            }
            if let Some(status) = engine.exit() {
                return Err(Error::EngineFailed(status));
            }
        }
        let (mut control, mut started, mut delay) =
            (start("control")?, Instant::now(), Duration::ZERO);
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
                (control, started) = (start("control")?, Instant::now());
            } else if signals.say_stop(None) {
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

struct Signals(SignalFd);

impl Signals {
    fn watch() -> io::Result<Self> {
        let set: SigSet = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGCHLD].into_iter().collect();
        set.thread_block()?;
        Ok(Self(SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?))
    }

    /// Waits for a child to end or the time to pass. Returns whether we have been told to stop.
    fn say_stop(&self, timeout: Option<Duration>) -> bool {
        let timeout = PollTimeout::from(timeout.map(|time| time.as_millis() as u16));
        let _ = poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], timeout);
        let mut pending = std::iter::from_fn(|| self.0.read_signal().ok()?);
        pending.any(|signal| signal.ssi_signo != Signal::SIGCHLD as u32)
    }
}
