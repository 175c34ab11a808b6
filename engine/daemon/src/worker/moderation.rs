//! Interrupt moderation for applications.
//!
//! Most write one packet at a time. A worker that takes each at once pays several system calls and
//! a wake-up for it, and polls in between. So while applications send steadily, it naps and takes
//! many together. One that waits for each answer would be slowed by that, which shows in the rate:
//! naps go on only while that is about what it was without them.

use std::time::Duration;

use oche_forward::Millis;

pub(super) const NAP: Duration = Duration::from_micros(300);
/// The rate is measured over this long.
const EPOCH: Millis = 10;
/// With fewer packets a millisecond, a nap would gather too few.
const LEAST_RATE: u64 = 12;
/// Applications that bring so many packets to a round need no help.
const ENOUGH: u64 = 8;
/// After naps have cost some of the rate, the next try waits twice as long, up to so many epochs.
const LONGEST_WAIT: u32 = 128;

#[derive(Default)]
pub(super) struct Moderation {
    /// When this epoch began, and its rounds, and their packets from applications and from elsewhere.
    start: Millis,
    rounds: u64,
    from_apps: u64,
    from_others: u64,
    /// While it naps, the rate before it began to.
    unmoderated: Option<u64>,
    /// Epochs until the next try, and how many that was at first.
    left: u32,
    wait: u32,
}

impl Moderation {
    /// Whether a worker that has nothing to do should nap, and not poll.
    #[inline]
    pub fn naps(&self, now: Millis) -> bool {
        self.unmoderated.is_some() && now < self.start + 2 * EPOCH
    }

    /// Counts a round's packets.
    #[inline]
    pub fn count(&mut self, now: Millis, from_apps: usize, from_others: usize) {
        if now >= self.start + EPOCH {
            self.end_epoch(now);
        }
        self.rounds += 1;
        self.from_apps += from_apps as u64;
        self.from_others += from_others as u64;
    }

    #[cold]
    fn end_epoch(&mut self, now: Millis) {
        let rate = self.from_apps / (now - self.start);
        let is_mostly_apps = self.from_others <= self.from_apps / 8;
        let is_trickle = rate >= LEAST_RATE && self.from_apps < ENOUGH * self.rounds;
        self.left = self.left.saturating_sub(1);
        match self.unmoderated {
            None if is_mostly_apps && is_trickle && self.left == 0 => {
                self.unmoderated = Some(rate);
            }
            None => {}
            Some(before) if is_mostly_apps && 4 * rate >= 3 * before => {
                self.wait /= 2;
            }
            Some(_) => {
                self.wait = (2 * self.wait).clamp(1, LONGEST_WAIT);
                (self.unmoderated, self.left) = (None, self.wait);
            }
        }
        (self.start, self.rounds, self.from_apps, self.from_others) = (now, 0, 0, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The part of ten seconds in which it naps, given the packets that come in a millisecond
    /// without naps and with them, how many come together, and how many come from elsewhere beside those.
    fn napping([polled, napped]: [usize; 2], burst: usize, others: usize) -> f64 {
        let (mut moderation, mut naps) = (Moderation::default(), 0);
        for now in 0..10_000 {
            naps += u32::from(moderation.naps(now));
            let count = if moderation.naps(now) { napped } else { polled };
            (0..count / burst).for_each(|_| moderation.count(now, burst, others));
        }
        assert!(!moderation.naps(10_100), "it naps with no traffic");
        f64::from(naps) / 10_000.0
    }

    #[test]
    fn it_naps_under_a_steady_stream_that_this_does_not_slow() {
        assert!(napping([40, 38], 2, 0) > 0.99);
    }

    #[test]
    fn it_hardly_ever_holds_up_an_application_that_waits_for_its_answers() {
        assert!(napping([40, 3], 1, 0) < 0.02 && napping([100, 60], 4, 0) < 0.02);
    }

    #[test]
    fn it_never_naps_for_few_packets_for_bursts_or_beside_other_traffic() {
        assert_eq!(
            [napping([5, 5], 1, 0), napping([90, 90], 30, 0), napping([40, 40], 1, 1)],
            [0.0; 3]
        );
    }
}
