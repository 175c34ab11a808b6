//! The paths, each a first hop and an anchor, that a CCN-RAMP relay has lately reported broken.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use oche_tables::snapshot::Hop;

use crate::Millis;

/// How long a broken path is avoided. By then routing has caught up, or the path is tried again.
const AVOID: Millis = 1000;
const SLOTS: usize = 32;

/// All workers share it. A newer path overwrites an older one.
#[derive(Default)]
pub(crate) struct BrokenPaths {
    /// A path's hash, and until when it is avoided.
    slots: [[AtomicU64; 2]; SLOTS],
    all_end: AtomicU64,
}

impl BrokenPaths {
    pub fn insert(&self, hop: &Hop, now: Millis) {
        let (hash, slot) = self.slot(hop);
        slot[0].store(hash, Relaxed);
        slot[1].store(now + AVOID, Relaxed);
        self.all_end.fetch_max(now + AVOID, Relaxed);
    }

    #[inline]
    pub fn contains(&self, hop: &Hop, now: Millis) -> bool {
        now < self.all_end.load(Relaxed) && {
            let (hash, slot) = self.slot(hop);
            slot[0].load(Relaxed) == hash && now < slot[1].load(Relaxed)
        }
    }

    fn slot(&self, hop: &Hop) -> (u64, &[AtomicU64; 2]) {
        let hash = (hop.anchor.0 ^ u64::from(hop.face.0)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (hash, &self.slots[(hash >> (64 - SLOTS.ilog2())) as usize])
    }
}
