//! Finding a cached packet by its hash, in one cache line.

use memmap2::MmapMut;
use oche_prefetch::prefetch;

use super::memory::zeroes;
use super::ring::{POSITION_BITS, Position};

const WAYS: usize = 8;
const TAG_SHIFT: u32 = POSITION_BITS + 1;

/// The memory of one bucket.
pub(super) const BUCKET_BYTES: usize = WAYS * size_of::<u64>();

/// What a slot points into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fifo {
    Small,
    Main,
}

/// The top of a hash, a queue, and a position in that queue, which may have been passed since.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Pointer(u64);

impl Pointer {
    pub const EMPTY: Self = Self(0);

    #[inline]
    pub fn new(hash: u64, queue: Fifo, position: Position) -> Self {
        Self((tag(hash) << 1 | queue as u64) << POSITION_BITS | position.bits())
    }

    #[inline]
    pub fn queue(self) -> Fifo {
        if self.0 >> POSITION_BITS & 1 == 0 { Fifo::Small } else { Fifo::Main }
    }

    #[inline]
    pub fn position(self) -> Position {
        Position::new(self.0)
    }

    #[inline]
    fn is_for(self, hash: u64) -> bool {
        self.0 >> TAG_SHIFT == tag(hash)
    }
}

/// It is never that of an empty slot.
#[inline]
fn tag(hash: u64) -> u64 {
    hash >> TAG_SHIFT | 1
}

/// A set-associative table. It has a fixed size, so no name can make it grow or slow it.
pub(super) struct Index {
    memory: MmapMut,
    buckets: u64,
}

impl Index {
    pub fn new(buckets: usize) -> Self {
        Self { memory: zeroes(buckets * BUCKET_BYTES), buckets: buckets as u64 }
    }

    pub fn slots(&self) -> usize {
        self.buckets as usize * WAYS
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch(self.memory.as_ptr().wrapping_add(self.first_slot(hash) * size_of::<u64>()));
    }

    /// The slot for this hash.
    #[inline(always)]
    pub fn find(&self, hash: u64) -> Option<usize> {
        self.bucket(hash).position(|it| it.is_for(hash)).map(|way| self.first_slot(hash) + way)
    }

    /// The slot of this hash's bucket that has the highest score, which is under 2⁶¹.
    #[inline]
    pub fn most(&self, hash: u64, score: impl Fn(Pointer) -> u64) -> usize {
        let ranks = self.bucket(hash).zip(0..).map(|(it, way)| score(it) * WAYS as u64 + way);
        self.first_slot(hash) + ranks.fold(0, u64::max) as usize % WAYS
    }

    #[inline]
    pub fn get(&self, slot: usize) -> Pointer {
        Pointer(u64::from_ne_bytes(self.memory.as_chunks().0[slot]))
    }

    #[inline]
    pub fn set(&mut self, slot: usize, pointer: Pointer) {
        self.memory.as_chunks_mut().0[slot] = pointer.0.to_ne_bytes();
    }

    #[inline]
    fn bucket(&self, hash: u64) -> impl Iterator<Item = Pointer> {
        let slots = &self.memory.as_chunks().0[self.first_slot(hash)..][..WAYS];
        slots.iter().map(|&bytes| Pointer(u64::from_ne_bytes(bytes)))
    }

    #[inline]
    fn first_slot(&self, hash: u64) -> usize {
        ((u64::from(hash as u32) * self.buckets) >> 32) as usize * WAYS
    }
}
