//! Polling while busy, and sleeping when not.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

/// Times a polling loop's rounds, and says when it should sleep.
pub struct Pace {
    spin: Duration,
    round_start: Instant,
    last_work: Instant,
}

/// What a round came to.
pub enum Round {
    /// It had packets, and took this long.
    Busy(Duration),
    /// It had none, but more may be about to come.
    Empty,
    /// There have been none for a while: sleep, and then call [`Pace::restart`].
    Idle,
}

impl Pace {
    /// Keeps polling for `spin` after the last packet.
    pub fn new(spin: Duration) -> Self {
        let now = Instant::now();
        Self { spin, round_start: now, last_work: now }
    }

    /// When the present round began.
    #[inline]
    pub fn now(&self) -> Instant {
        self.round_start
    }

    /// Ends a round and starts the next, with one reading of the clock.
    #[inline]
    pub fn end_round(&mut self, packets: usize) -> Round {
        let started = std::mem::replace(&mut self.round_start, Instant::now());
        if packets > 0 {
            self.last_work = self.round_start;
            Round::Busy(self.round_start - started)
        } else if self.round_start - self.last_work < self.spin {
            Round::Empty
        } else {
            Round::Idle
        }
    }

    /// Starts the round afresh, so that time asleep does not count as work.
    pub fn restart(&mut self) {
        self.round_start = Instant::now();
    }
}

/// Descriptors to sleep on.
pub struct Sleeper {
    watched: Vec<libc::pollfd>,
    _open: Vec<OwnedFd>,
}

impl Sleeper {
    /// Waits on copies of these descriptors.
    pub fn new<'a>(fds: impl IntoIterator<Item = BorrowedFd<'a>>) -> std::io::Result<Self> {
        let copies = fds.into_iter().map(|fd| fd.try_clone_to_owned());
        let copies = copies.collect::<Result<Vec<_>, _>>()?;
        let watch =
            |fd: &OwnedFd| libc::pollfd { fd: fd.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        Ok(Self { watched: copies.iter().map(watch).collect(), _open: copies })
    }

    /// Sleeps until one is readable or the time is up. Returns whether the first one is readable.
    pub fn sleep(&mut self, milliseconds: Option<u64>) -> bool {
        let timeout = milliseconds.map_or(-1, |time| time.min(60_000) as i32);
        // SAFETY: the pointer and the count are those of `watched`, whose descriptors are open.
        let ready =
            unsafe { libc::poll(self.watched.as_mut_ptr(), self.watched.len() as _, timeout) };
        ready > 0 && self.watched[0].revents != 0
    }
}
