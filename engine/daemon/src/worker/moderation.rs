//! Interrupt moderation for applications.
//!
//! Most write one packet at a time. A worker that takes each at once pays several system calls and
//! a wake-up for it, and polls in between. So while applications send steadily, it naps and takes
//! many together. One that waits for each answer would be slowed by that, which shows in the rate:
//! naps go on only while that is about what it was without them.

use std::ops::Range;
use std::time::Duration;

use oche_forward::Millis;

pub(super) const NAP: Duration = Duration::from_micros(300);
/// The rate is measured over this long.
const EPOCH: Millis = 10;
/// Packets a millisecond. Below, a nap gathers too few. Above, they come in bursts anyway.
const RATES: Range<u64> = 12..250;
/// After naps have cost some of the rate, the next try waits twice as long, up to so many epochs.
const LONGEST_WAIT: u32 = 128;

#[derive(Default)]
pub(super) struct Moderation {
    /// When this epoch began, and its packets from applications and from elsewhere.
    start: Millis,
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
        self.from_apps += from_apps as u64;
        self.from_others += from_others as u64;
    }

    #[cold]
    fn end_epoch(&mut self, now: Millis) {
        let rate = self.from_apps / (now - self.start);
        let is_mostly_apps = self.from_others <= self.from_apps / 8;
        self.left = self.left.saturating_sub(1);
        match self.unmoderated {
            None if is_mostly_apps && RATES.contains(&rate) && self.left == 0 => {
                self.unmoderated = Some(rate);
            }
            None => {}
            Some(before) if is_mostly_apps && 4 * rate >= 3 * before && rate < 2 * RATES.end => {
                self.wait /= 2;
            }
            Some(_) => {
                self.wait = (2 * self.wait).clamp(1, LONGEST_WAIT);
                (self.unmoderated, self.left) = (None, self.wait);
            }
        }
        (self.start, self.from_apps, self.from_others) = (now, 0, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The part of ten seconds in which it naps, given the packets that come in a millisecond
    /// without naps and with them, and from elsewhere.
    fn napping([polled, napped]: [usize; 2], others: usize) -> f64 {
        let (mut moderation, mut naps) = (Moderation::default(), 0);
        for now in 0..10_000 {
            naps += u32::from(moderation.naps(now));
            moderation.count(now, if moderation.naps(now) { napped } else { polled }, others);
        }
        assert!(!moderation.naps(10_100), "it naps with no traffic");
        f64::from(naps) / 10_000.0
    }

    #[test]
    fn it_naps_under_a_steady_stream_that_this_does_not_slow() {
        assert!(napping([40, 38], 0) > 0.99);
    }

    #[test]
    fn it_hardly_ever_holds_up_an_application_that_waits_for_its_answers() {
        assert!(napping([40, 3], 0) < 0.02 && napping([100, 60], 0) < 0.02);
    }

    #[test]
    fn it_never_naps_for_few_packets_for_bursts_or_beside_other_traffic() {
        assert_eq!([napping([5, 5], 0), napping([900, 900], 0), napping([40, 40], 40)], [0.0; 3]);
    }
}
