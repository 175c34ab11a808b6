//! Polling while busy, and sleeping when not.

use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use smallvec::SmallVec;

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

/// Sleeps until a descriptor is readable or the time is up. Returns whether the first is readable.
pub fn sleep<'a>(fds: impl IntoIterator<Item = BorrowedFd<'a>>, at_most: Option<Duration>) -> bool {
    let mut watched: SmallVec<[_; 64]> =
        fds.into_iter().map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
    ppoll(&mut watched, at_most.map(Into::into), None).is_ok()
        && watched.first().and_then(PollFd::any) == Some(true)
}
