//! What the forwarders of one router share.

use crossbeam::utils::CachePadded;

use crate::partial::PartialNames;
use crate::{Counter, Drops, LabelTable, Millis};

/// The caps on forwarding state.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Labels that one oche face may cause.
    pub labels_per_face: u32,
    /// How long an unused label lasts.
    pub label_idle: Millis,
    /// Pending Interests from one face.
    pub pending_per_face: u32,
    /// Pending Interests from all faces.
    pub pending: u32,
}

#[derive(Default)]
struct WorkerCounters {
    drops: Drops,
    pending: Counter,
}

/// What the forwarders of one router share.
pub struct Shared {
    /// The label table.
    pub labels: LabelTable,
    pub(crate) partial: PartialNames,
    pub(crate) hasher: ahash::RandomState,
    workers: Box<[CachePadded<WorkerCounters>]>,
    pub(crate) limits: Limits,
}

impl Shared {
    /// State for this many workers and oche faces. The seed must be secret, and new at each start.
    pub fn new(workers: usize, oche_faces: usize, limits: Limits, seed: [u64; 4]) -> Self {
        let hasher = ahash::RandomState::with_seeds(seed[0], seed[1], seed[2], seed[3]);
        let Limits { labels_per_face, label_idle, .. } = limits;
        Self {
            labels: LabelTable::new(oche_faces, labels_per_face, label_idle, hasher.clone()),
            partial: PartialNames::new(hasher.clone()),
            hasher,
            workers: (0..workers).map(|_| CachePadded::default()).collect(),
            limits,
        }
    }

    /// The Instance for this router's hellos.
    pub fn instance(&self) -> u64 {
        self.hasher.hash_one("instance").max(1)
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

    #[inline]
    pub(crate) fn set_pending(&self, worker: usize, names: usize) {
        self.workers[worker].pending.set(names as u64);
    }

    /// How many names are pending.
    pub fn pending(&self) -> u64 {
        self.workers.iter().map(|worker| worker.pending.get()).sum()
    }
}
