//! Speaking in this router's name, and noticing that another router does.
//!
//! What a router says of itself carries a stamp, and the network keeps the highest. A new process
//! outbids its predecessor once. A router that is outbid again and again has a namesake.

use std::time::Duration;

use crate::{Reject, Time};

/// The low bits of a stamp come from the session, so that two processes' stamps differ.
const SESSION_BITS: u32 = 24;
/// Outbidding leaps over the predecessor's later stamps too, which may still be on their way.
const LEAP: u64 = 1024;
/// How often a router is outbid before it concludes that it has a namesake.
const TOLERATED: u8 = 3;
/// How long it then waits to answer, and the quiet after which it starts to count again.
const PAUSE: Duration = Duration::from_secs(10);
const QUIET: Duration = Duration::from_secs(60);

/// Orders what has been said in one router's name: LSCR's *sequence number*. It never wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp(pub u64);

#[derive(Clone, Hash)]
pub(crate) struct Identity {
    stamp: Stamp,
    /// The highest stamp that another process has used.
    rival: Stamp,
    /// How often this router has been outbid lately, and when last.
    outbid: (u8, Time),
    answer_at: Option<Time>,
}

impl Identity {
    pub fn new(session: u64) -> Self {
        let stamp = Stamp(session % (1 << SESSION_BITS));
        Self { stamp, rival: Stamp::default(), outbid: (0, Time::ZERO), answer_at: None }
    }

    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    /// Takes the next stamp.
    pub fn advance(&mut self) -> Stamp {
        self.step(self.stamp, 1);
        self.stamp
    }

    /// Takes a stamp that the network holds for this router.
    pub fn hear(&mut self, now: Time, stamp: Stamp) -> Result<(), Reject> {
        if stamp <= self.stamp.max(self.rival) {
            return Ok(());
        }
        let (count, last) = self.outbid;
        let count = if now > last + QUIET { 1 } else { count.saturating_add(1) };
        (self.rival, self.outbid) = (stamp, (count, now));
        if count > TOLERATED {
            self.answer_at.get_or_insert(now + PAUSE);
            return Err(Reject::NameTaken);
        }
        self.step(stamp, LEAP);
        Ok(())
    }

    pub fn deadline(&self) -> Option<Time> {
        self.answer_at
    }

    /// Outbids a namesake once the pause is over, and returns whether it did.
    pub fn reassert_if_due(&mut self, now: Time) -> bool {
        let is_due = self.answer_at.take_if(|at| *at <= now).is_some();
        if is_due {
            self.step(self.rival.max(self.stamp), LEAP);
        }
        is_due
    }

    fn step(&mut self, from: Stamp, steps: u64) {
        let count = ((from.0 >> SESSION_BITS) + steps).min(u64::MAX >> SESSION_BITS);
        self.stamp = Stamp((count << SESSION_BITS) | (self.stamp.0 % (1 << SESSION_BITS)));
    }
}
