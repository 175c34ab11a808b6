//! Waking a thread only if it sleeps, so that passing packets to a busy one costs no system call.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::time::Duration;

use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::idle;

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

    /// Sleeps, unless `has_work`, until the owner is woken, another descriptor is readable or the
    /// time is up. Only the owner may.
    pub fn sleep<'a>(
        &'a self,
        has_work: impl FnOnce() -> bool,
        others: impl IntoIterator<Item = BorrowedFd<'a>>,
        milliseconds: Option<u64>,
    ) {
        self.sleep_for(has_work, others, milliseconds.map(Duration::from_millis));
    }

    /// The same for any time.
    pub fn sleep_for<'a>(
        &'a self,
        has_work: impl FnOnce() -> bool,
        others: impl IntoIterator<Item = BorrowedFd<'a>>,
        at_most: Option<Duration>,
    ) {
        self.asleep.store(true, Relaxed);
        fence(SeqCst);
        let fds = [self.event.as_fd()].into_iter().chain(others);
        let was_woken = !has_work() && idle::sleep(fds, at_most);
        self.asleep.store(false, Relaxed);
        if was_woken {
            let _ = self.event.read();
        }
    }
}
