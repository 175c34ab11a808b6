//! Network namespaces that are held only by a descriptor.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::process::Command;

use nix::sched::{CloneFlags, setns, unshare};

use crate::Error;

pub(crate) struct Namespace(File);

/// Puts the thread back in its own namespace, even during a panic.
struct Return(Namespace);

impl Drop for Return {
    fn drop(&mut self) {
        setns(&self.0.0, CloneFlags::CLONE_NEWNET).expect("a thread can return to its namespace");
    }
}

impl Namespace {
    pub fn new() -> Result<Self, Error> {
        let home = Self::current()?;
        unshare(CloneFlags::CLONE_NEWNET).map_err(|error| match error {
            nix::Error::EPERM => Error::Privileges,
            error => Error::Io(error.into()),
        })?;
        let _return = Return(home);
        Ok(Self::current()?)
    }

    fn current() -> io::Result<Self> {
        File::open("/proc/thread-self/ns/net").map(Self)
    }

    /// Runs `work` on this thread, inside the namespace. Sockets and children made there stay.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> io::Result<T> {
        let home = Self::current()?;
        setns(&self.0, CloneFlags::CLONE_NEWNET)?;
        let _return = Return(home);
        Ok(work())
    }

    /// A path by which other processes can open it.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }

    /// Runs `ip` inside it. No argument holds a space.
    pub fn ip(&self, arguments: &str) -> Result<(), Error> {
        let failed = |cause: String| Error::Ip(arguments.into(), cause);
        let output = self.enter(|| Command::new("ip").args(arguments.split(' ')).output())?;
        let output = output.map_err(|error| failed(format!("{error}; install iproute2")))?;
        match output.status.success() {
            true => Ok(()),
            false => Err(failed(String::from_utf8_lossy(&output.stderr).trim().into())),
        }
    }
}
