//! Child processes that never outlive their parent.
#![allow(unsafe_code)]

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::{Pid, getpid, getppid};

/// How long a child has to end by itself after SIGTERM.
const GRACE: Duration = Duration::from_secs(3);

/// Starts a child that the kernel kills when the calling *thread* ends, however it ends. The child
/// starts with no signal blocked.
pub fn spawn_tied(command: &mut Command) -> io::Result<Child> {
    let parent = getpid();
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
