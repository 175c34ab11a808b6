//! Waking a thread only if it sleeps, so that passing packets to a busy one costs no system call.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};

use nix::sys::eventfd::{EfdFlags, EventFd};

/// The sender queues and then looks at the flag; the sleeper sets the flag and then looks at its
/// queues. With a full fence on each side, at least one of them sees the other.
pub struct Waker {
    asleep: AtomicBool,
    event: EventFd,
}

impl Waker {
    /// One whose owner is awake.
    pub fn new() -> io::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Self { asleep: AtomicBool::new(false), event })
    }

    /// Call it after queueing work for the owner.
    pub fn wake(&self) {
        fence(SeqCst);
        if self.asleep.load(Relaxed) && self.asleep.swap(false, Relaxed) {
            let _ = self.event.write(1);
        }
    }

    /// Runs `wait`, which must look at the owner's queues before it blocks on [`Self::fd`].
    pub fn sleep<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.asleep.store(true, Relaxed);
        fence(SeqCst);
        let result = wait();
        self.asleep.store(false, Relaxed);
        result
    }

    /// Call it when [`Self::fd`] was readable.
    pub fn silence(&self) {
        let _ = self.event.read();
    }

    /// Readable once the owner has been woken.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}
