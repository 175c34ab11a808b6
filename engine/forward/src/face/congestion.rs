//! When to put a CongestionMark on a packet.
//!
//! This is CoDel's control law, as in NFD: a queue may be long for one interval, and marks then
//! come ever faster until it is short again. A local consumer doubles its window many times in one
//! interval, so a queue that is very long is marked at once.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use crate::Millis;

const INTERVAL: f32 = 100.0;
/// The most time between the marks of a queue that is very long.
const FLOODED: Millis = 4;
const NOT_STARTED: Millis = 0;

/// All workers share a face's. A race between them costs a mark too many or too few.
#[derive(Debug, Default)]
pub(crate) struct Marker {
    is_flooded: AtomicBool,
    due: AtomicU64,
    marks: AtomicU32,
}

impl Marker {
    /// The queue has become long, or short again.
    pub fn restart(&self) {
        self.due.store(NOT_STARTED, Relaxed);
        self.marks.store(0, Relaxed);
    }

    /// It must be congested too.
    #[inline]
    pub fn set_flooded(&self, is_flooded: bool) {
        if self.is_flooded.load(Relaxed) != is_flooded {
            self.is_flooded.store(is_flooded, Relaxed);
            if is_flooded {
                self.due.store(NOT_STARTED, Relaxed);
            }
        }
    }

    /// Whether the packet that leaves a long queue now gets a mark.
    pub fn marks(&self, now: Millis) -> bool {
        let due = self.due.load(Relaxed);
        if now < due {
            return false;
        }
        if self.is_flooded.load(Relaxed) {
            self.due.store(now + FLOODED, Relaxed);
            return true;
        }
        let marks = self.marks.fetch_add(1, Relaxed).saturating_add(1);
        self.due.store(now + (INTERVAL / (marks as f32).sqrt()).ceil() as Millis, Relaxed);
        due != NOT_STARTED
    }
}
