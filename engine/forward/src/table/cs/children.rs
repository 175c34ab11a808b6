//! Finding cached Data by a prefix of its name.
//!
//! The cache is sharded by whole names, so the worker that keeps a prefix does not hold the Data
//! under it. All workers note here which Data they last cached under each of its nearest parents.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use oche_prefetch::prefetch_to_write;

/// Bytes of cache for each slot, and the most slots.
const BYTES_A_SLOT: usize = 4096;
const MAX_SLOTS: usize = 1 << 16;

/// A slot holds a parent's hash and a child's. It is only a hint: the cache checks the name.
pub(crate) struct Children(Box<[[AtomicU64; 2]]>);

impl Children {
    /// How many parents are noted: enough to leave out a version and a segment.
    pub const LEVELS: usize = 2;

    pub fn new(cache_bytes: usize) -> Self {
        let slots = (cache_bytes / BYTES_A_SLOT).clamp(1, MAX_SLOTS).next_power_of_two();
        Self((0..slots).map(|_| Default::default()).collect())
    }

    /// Starts fetching a parent's slot. A store that missed would hold up all that came after it.
    #[inline]
    pub fn prefetch(&self, parent: u64) {
        prefetch_to_write(self.slot(parent));
    }

    /// Notes parents, each with its child.
    #[inline]
    pub fn note(&self, pairs: impl Iterator<Item = (u64, u64)>) {
        for (parent, child) in pairs {
            let slot = self.slot(parent);
            slot[0].store(parent, Relaxed);
            slot[1].store(child, Relaxed);
        }
    }

    pub fn of(&self, parent: u64) -> Option<u64> {
        let slot = self.slot(parent);
        (slot[0].load(Relaxed) == parent).then(|| slot[1].load(Relaxed))
    }

    #[inline]
    fn slot(&self, parent: u64) -> &[AtomicU64; 2] {
        &self.0[parent as usize & (self.0.len() - 1)]
    }
}
