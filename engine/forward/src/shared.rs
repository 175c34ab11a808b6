//! What the forwarders of one router share.

use std::sync::atomic::AtomicU32;

use crossbeam::utils::CachePadded;
use oche_wire::AnchorId;
use parking_lot::Mutex;

use crate::table::broken_paths::BrokenPaths;
use crate::table::cs::Children;
use crate::table::pit::prefix_filter::PrefixFilter;
use crate::{Counter, Drops, GroupState, LabelTable, Settings, name_hash};

/// What a worker, or all of them, holds and has done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals<T = u64> {
    /// Names that are pending.
    pub pending: T,
    /// Pending names that got Data.
    pub satisfied: T,
    /// Pending names that expired or were refused.
    pub unsatisfied: T,
    /// Lookups in the name table.
    pub name_lookups: T,
    /// Lookups in the table of anchors.
    pub anchor_lookups: T,
    /// Interests that the cache answered.
    pub cache_hits: T,
    /// Interests that it could not.
    pub cache_misses: T,
    /// Packets in the cache.
    pub cache_entries: T,
    /// The bytes that they take.
    pub cache_bytes: T,
    /// Multicast groups.
    pub groups: T,
}

#[derive(Default)]
pub(crate) struct WorkerState {
    pub drops: Drops,
    pub totals: Totals<Counter>,
    /// A copy for reports. The worker never waits for it.
    pub groups: Mutex<Vec<GroupState>>,
}

/// What the forwarders of one router share.
pub struct Shared {
    /// The label table.
    pub labels: LabelTable,
    pub(crate) settings: Settings,
    pub(crate) anchor: AnchorId,
    pub(crate) prefix_filter: PrefixFilter,
    pub(crate) children: Children,
    pub(crate) broken_paths: BrokenPaths,
    /// How many groups all workers have.
    pub(crate) groups: AtomicU32,
    pub(crate) hasher: ahash::RandomState,
    pub(crate) workers: Box<[CachePadded<WorkerState>]>,
}

impl Shared {
    /// State for this many workers and oche faces. The seed must be secret, and new at each start.
    pub fn new(workers: usize, oche_faces: usize, mut settings: Settings, seed: [u64; 4]) -> Self {
        let hasher = ahash::RandomState::with_seeds(seed[0], seed[1], seed[2], seed[3]);
        settings.relay_cache &= settings.cache_bytes > 0;
        Self {
            labels: LabelTable::new(&settings, oche_faces, instance(&hasher), hasher.clone()),
            anchor: AnchorId::of(settings.router.as_name()),
            prefix_filter: PrefixFilter::new(hasher.clone()),
            children: Children::new(settings.cache_bytes),
            broken_paths: BrokenPaths::default(),
            groups: AtomicU32::new(0),
            hasher,
            workers: (0..workers).map(|_| CachePadded::default()).collect(),
            settings,
        }
    }

    /// The Instance for this router's hellos, which also names its interval of identifiers.
    pub fn instance(&self) -> u64 {
        instance(&self.hasher)
    }

    /// How many workers there are.
    #[inline]
    pub fn workers(&self) -> usize {
        self.workers.len()
    }

    /// One worker's drop counters.
    #[inline]
    pub fn drops(&self, worker: usize) -> &Drops {
        &self.workers[worker].drops
    }

    /// How many names are pending.
    pub fn pending(&self) -> u64 {
        self.totals().pending
    }

    /// The sums over all workers.
    pub fn totals(&self) -> Totals {
        let sum = |counter: fn(&Totals<Counter>) -> &Counter| {
            self.workers.iter().map(|worker| counter(&worker.totals).get()).sum()
        };
        Totals {
            pending: sum(|each| &each.pending),
            satisfied: sum(|each| &each.satisfied),
            unsatisfied: sum(|each| &each.unsatisfied),
            name_lookups: sum(|each| &each.name_lookups),
            anchor_lookups: sum(|each| &each.anchor_lookups),
            cache_hits: sum(|each| &each.cache_hits),
            cache_misses: sum(|each| &each.cache_misses),
            cache_entries: sum(|each| &each.cache_entries),
            cache_bytes: sum(|each| &each.cache_bytes),
            groups: sum(|each| &each.groups),
        }
    }

    /// The multicast groups, as of each worker's last sweep.
    pub fn groups(&self) -> Vec<GroupState> {
        self.workers.iter().flat_map(|worker| worker.groups.lock().clone()).collect()
    }

    #[inline]
    pub(crate) fn hash(&self, name: &[u8]) -> u64 {
        name_hash::hash(&self.hasher, name)
    }

    /// The worker that owns a hash. Its tables use the lowest and highest bits, so
    /// this takes the middle ones.
    #[inline]
    pub(crate) fn owner(&self, hash: u64) -> usize {
        (usize::from((hash >> 32) as u16) * self.workers()) >> 16
    }
}

fn instance(hasher: &ahash::RandomState) -> u64 {
    hasher.hash_one("instance").max(1)
}
