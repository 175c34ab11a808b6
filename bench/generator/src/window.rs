//! Which Interests are in flight.

use std::time::Duration;

/// An Interest is given up when this many later ones have been sent, or four windows of them.
const FEWEST_SLOTS: usize = 1 << 16;
/// Times are kept in units of 16 ns, and so wrap after a minute.
const TICK_BITS: u32 = 4;

const ANSWERED: u32 = 0;
const GIVEN_UP: u32 = 2;

/// A reading of the clock. It is odd, to tell it from a slot's other states.
#[derive(Clone, Copy)]
pub(crate) struct Moment(u32);

impl Moment {
    #[inline(always)]
    pub fn new(time: Duration) -> Self {
        Self((time.as_nanos() >> TICK_BITS) as u32 | 1)
    }

    #[inline(always)]
    fn nanoseconds_since(self, earlier: u32) -> u64 {
        u64::from(self.0.wrapping_sub(earlier)) << TICK_BITS
    }
}

/// What a reply's serial number says of it.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    /// It was awaited, for this many nanoseconds.
    InTime(u64),
    /// Its Interest had been given up.
    Late,
    /// Its Interest had been answered, or was never sent.
    Unasked,
}

pub(crate) struct Window {
    /// By serial number: when it was sent, or its fate.
    slots: Box<[u32]>,
    next: u32,
    /// No earlier Interest is in flight.
    oldest: u32,
    in_flight: u32,
}

impl Window {
    pub fn new(first: u32) -> Self {
        let slots = vec![ANSWERED; FEWEST_SLOTS].into();
        Self { slots, next: first, oldest: first, in_flight: 0 }
    }

    /// Makes room for a window of this size. Nothing may be in flight.
    pub fn widen(&mut self, size: u32) {
        if self.slots.len() < 4 * size as usize {
            self.slots = vec![GIVEN_UP; (4 * size as usize).next_power_of_two()].into();
        }
    }

    #[inline(always)]
    pub fn in_flight(&self) -> u32 {
        self.in_flight
    }

    /// The serial number of the next Interest.
    #[inline(always)]
    pub fn next(&self) -> u32 {
        self.next
    }

    /// Notes that the next Interest has been sent.
    #[inline(always)]
    pub fn sent(&mut self, now: Moment) {
        let overtaken = std::mem::replace(self.slot(self.next), now.0);
        self.in_flight += 1 - (overtaken & 1);
        self.next = self.next.wrapping_add(1);
    }

    /// Whether the Interest with this serial number is in flight.
    #[inline(always)]
    pub fn awaits(&mut self, serial: u32) -> bool {
        (self.next.wrapping_sub(serial) as usize) <= self.slots.len() && *self.slot(serial) & 1 == 1
    }

    #[inline(always)]
    pub fn answer(&mut self, serial: u32, now: Moment) -> Answer {
        let age = self.next.wrapping_sub(serial).wrapping_sub(1);
        if age as usize >= self.slots.len() {
            return if age < 1 << 31 { Answer::Late } else { Answer::Unasked };
        }
        match std::mem::replace(self.slot(serial), ANSWERED) {
            ANSWERED => Answer::Unasked,
            GIVEN_UP => Answer::Late,
            sent => {
                self.in_flight -= 1;
                Answer::InTime(now.nanoseconds_since(sent))
            }
        }
    }

    /// Gives up the Interests that have waited longer than `patience`.
    pub fn expire(&mut self, now: Moment, patience: Duration) {
        let behind = self.next.wrapping_sub(self.oldest).min(self.slots.len() as u32);
        self.oldest = self.next.wrapping_sub(behind);
        while self.oldest != self.next {
            let slot = self.slot(self.oldest);
            if *slot & 1 == 1 {
                if u128::from(now.nanoseconds_since(*slot)) < patience.as_nanos() {
                    break;
                }
                *slot = GIVEN_UP;
                self.in_flight -= 1;
            }
            self.oldest = self.oldest.wrapping_add(1);
        }
    }

    #[inline(always)]
    fn slot(&mut self, serial: u32) -> &mut u32 {
        &mut self.slots[serial as usize & (self.slots.len() - 1)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(milliseconds: u64) -> Moment {
        Moment::new(Duration::from_millis(milliseconds))
    }

    #[test]
    fn a_reply_counts_once_and_only_in_time_while_serial_numbers_wrap() {
        let mut window = Window::new(u32::MAX);
        [0, 0, 900].into_iter().for_each(|time| window.sent(at(time)));
        assert_eq!(window.answer(u32::MAX, at(2)), Answer::InTime(2_000_000));
        assert_eq!(window.answer(u32::MAX, at(2)), Answer::Unasked);
        assert_eq!(window.answer(2, at(2)), Answer::Unasked);
        window.expire(at(1001), Duration::from_secs(1));
        assert_eq!((window.in_flight(), window.answer(0, at(1002))), (1, Answer::Late));
    }

    #[test]
    fn an_interest_that_is_overtaken_leaves_the_window() {
        let mut window = Window::new(0);
        window.sent(at(0));
        for serial in 1..=FEWEST_SLOTS as u32 {
            window.sent(at(0));
            window.answer(serial, at(0));
        }
        assert_eq!((window.in_flight(), window.answer(0, at(0))), (0, Answer::Late));
    }
}
