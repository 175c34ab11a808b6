//! Child processes that never outlive their parent, and what a process counts of itself.
#![allow(unsafe_code)]

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::{Pid, getpid, getppid};

/// How long a child has to end by itself after SIGTERM.
const GRACE: Duration = Duration::from_secs(3);
/// The variable in which a child finds its parent's id.
const PARENT: &str = "OCHE_PARENT";

/// How many lines this process has not logged, because nobody was reading.
pub static LOG_LINES_DROPPED: AtomicU64 = AtomicU64::new(0);

/// Starts a child that the kernel kills when the calling *thread* ends, however it ends. The child
/// starts with no signal blocked.
pub fn spawn_tied(command: &mut Command) -> io::Result<Child> {
    let parent = getpid();
    command.env(PARENT, parent.to_string());
    let tie = move || {
        SigSet::empty().thread_set_mask()?;
        nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
        // The parent may have died before the request was made.
        if getppid() == parent { Ok(()) } else { Err(nix::Error::ESRCH.into()) }
    };
    // SAFETY: between fork and exec, `tie` makes three async-signal-safe system calls and neither
    // allocates nor locks.
    unsafe { command.pre_exec(tie) }.spawn()
}

/// Renews the tie of [`spawn_tied`], which the kernel undoes when it starts a program that has
/// capabilities of its own. It fails if the parent has ended meanwhile.
pub fn renew_tie() -> io::Result<()> {
    let parent = std::env::var(PARENT).ok().and_then(|id| id.parse().ok()).map(Pid::from_raw);
    let Some(parent) = parent else { return Ok(()) };
    if getppid() == parent {
        nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
    }
    // A grandchild inherits the variable too, and was never tied.
    let status = || std::fs::read_to_string(format!("/proc/{parent}/status")).unwrap_or_default();
    let has_ended =
        || kill(parent, None) == Err(nix::Error::ESRCH) || status().contains("State:\tZ");
    match getppid() != parent && has_ended() {
        true => Err(io::Error::other("the process that started this one has ended")),
        false => Ok(()),
    }
}

/// Whether this process was started by [`spawn_tied`], and so has a supervisor.
pub fn is_tied() -> bool {
    std::env::var(PARENT).is_ok_and(|id| id == getppid().to_string())
}

/// Asks a child to end, kills it if it does not, and waits for it.
pub fn stop(child: &mut Child) {
    let (pid, deadline) = (Pid::from_raw(child.id() as i32), Instant::now() + GRACE);
    // Once a child has been waited for, its id may be another process's.
    let mut is_running = || matches!(child.try_wait(), Ok(None));
    if is_running() {
        let _ = kill(pid, Signal::SIGTERM);
    }
    while is_running() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(2));
    }
    let _ = child.kill();
    let _ = child.wait();
}
