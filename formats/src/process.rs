//! Child processes that never outlive their parent.
#![allow(unsafe_code)]

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use nix::sys::signal::{SigSet, Signal};
use nix::unistd::{getpid, getppid};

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
