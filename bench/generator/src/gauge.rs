//! Counts that another thread can read while the traffic runs.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::Serialize;

/// Counts over some time.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Reading {
    /// Interests sent.
    pub interests: u64,
    /// Right Data that came in time.
    pub data: u64,
    /// Nacks.
    pub nacks: u64,
    /// Interests that were given up.
    pub lost: u64,
    /// Interests that producers answered with Data.
    pub served: u64,
}

impl Reading {
    fn counts(self) -> [u64; 5] {
        [self.interests, self.data, self.nacks, self.lost, self.served]
    }
}

/// What all the threads of a generator have done since it was last read.
#[derive(Default)]
pub struct Gauge([AtomicU64; 5]);

impl Gauge {
    /// The counts since this was last called.
    pub fn take(&self) -> Reading {
        let [interests, data, nacks, lost, served] =
            self.0.each_ref().map(|it| it.swap(0, Relaxed));
        Reading { interests, data, nacks, lost, served }
    }

    /// Adds what a thread's totals have gained since it last showed them.
    pub(crate) fn show(&self, totals: Reading, shown: &mut Reading) {
        let before = std::mem::replace(shown, totals).counts();
        for ((sum, now), before) in self.0.iter().zip(totals.counts()).zip(before) {
            sum.fetch_add(now - before, Relaxed);
        }
    }
}
