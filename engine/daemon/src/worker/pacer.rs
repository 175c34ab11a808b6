//! Slowing an application that asks faster than it reads, by leaving its Interests in its socket.
//!
//! None is taken while it is behind. Once it has caught up, thousands may be waiting, and their Data
//! would put it far further behind. So for a while it gets one for each packet that it reads, and
//! a few besides.

use oche_forward::Millis;

/// It is behind while more bytes than this wait for it.
pub(super) const BEHIND: usize = 1 << 20;
/// It is slowed for this long after that.
const PROBATION: Millis = 1000;
/// Interests a millisecond, for those that bring nothing and so that its window can grow.
const ALLOWANCE: u64 = 16;
/// One that has read nothing for this long may be stuck in a write, so it is not slowed.
const PATIENCE: Millis = 100;
/// And after this long it is not reading.
const NOT_READING: Millis = 1000;

#[derive(Default)]
pub(super) struct Pacer {
    /// When its socket last took some bytes.
    kept_up: Millis,
    is_behind: bool,
    slowed_until: Millis,
    /// When it was last behind. Since then it has read so many packets, and asked for so many.
    since: Millis,
    read: u64,
    asked: u64,
}

impl Pacer {
    /// Notes that its socket has taken some bytes, which ended so many packets.
    #[inline]
    pub fn wrote(&mut self, now: Millis, packets: usize) {
        (self.kept_up, self.read) = (now, self.read + packets as u64);
    }

    /// Notes how many bytes wait for it.
    #[inline]
    pub fn set_backlog(&mut self, now: Millis, bytes: usize) {
        if std::mem::replace(&mut self.is_behind, bytes > BEHIND) || self.is_behind {
            (self.slowed_until, self.since, self.read, self.asked) = (now + PROBATION, now, 0, 0);
        }
    }

    #[inline]
    pub fn is_reading(&self, now: Millis) -> bool {
        now < self.kept_up + NOT_READING
    }

    /// Whether its Interests must be counted, and may have to wait.
    #[inline]
    pub fn is_slowed(&self, now: Millis) -> bool {
        now < self.slowed_until && now < self.kept_up + PATIENCE
    }

    /// Whether its next Interest must wait.
    pub fn holds_back(&self, now: Millis) -> bool {
        let allowed = self.read + ALLOWANCE * now.saturating_sub(self.since);
        self.is_slowed(now) && (self.is_behind || self.asked >= allowed)
    }

    pub fn count_interest(&mut self) {
        self.asked += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admitted(pacer: &mut Pacer, now: Millis) -> usize {
        let next = || (!pacer.holds_back(now)).then(|| pacer.count_interest());
        std::iter::from_fn(next).take(10_000).count()
    }

    #[test]
    fn one_that_has_caught_up_asks_for_about_as_much_as_it_reads() {
        let mut pacer = Pacer::default();
        assert_eq!(admitted(&mut pacer, 0), 10_000);
        pacer.set_backlog(10, BEHIND + 1);
        pacer.wrote(20, 500);
        assert_eq!(admitted(&mut pacer, 20), 0);
        pacer.set_backlog(20, BEHIND);
        pacer.wrote(21, 100);
        assert_eq!(admitted(&mut pacer, 21), 116);
        pacer.wrote(1020, 1);
        assert_eq!(admitted(&mut pacer, 1020), 10_000);
    }

    #[test]
    fn one_that_has_stopped_reading_is_not_held_back() {
        let mut pacer = Pacer::default();
        pacer.wrote(5, 1);
        pacer.set_backlog(5, BEHIND + 1);
        assert_eq!([104, 105].map(|now| pacer.holds_back(now)), [true, false]);
        assert_eq!([1004, 1005].map(|now| pacer.is_reading(now)), [true, false]);
    }
}
