//! Finding a cached packet by its hash, in one cache line.

const WAYS: usize = 8;
const PLACE_BITS: u32 = 40;

/// The memory of one bucket.
pub(super) const BUCKET_BYTES: usize = WAYS * size_of::<u64>();

/// What a slot points into. When a bucket is full, the earliest of these gives way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fifo {
    None,
    /// The packet has been evicted, and the slot says when.
    Ghost,
    Small,
    Main,
}

/// The top of a hash, a queue, and a place in that queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Pointer(u64);

impl Pointer {
    pub const EMPTY: Self = Self(0);
    pub const MAX_PLACE: usize = (1 << PLACE_BITS) - 1;

    #[inline]
    pub fn new(hash: u64, queue: Fifo, place: usize) -> Self {
        Self((tag(hash) << 2 | queue as u64) << PLACE_BITS | (place & Self::MAX_PLACE) as u64)
    }

    #[inline]
    pub fn queue(self) -> Fifo {
        [Fifo::None, Fifo::Ghost, Fifo::Small, Fifo::Main][(self.0 >> PLACE_BITS) as usize & 3]
    }

    #[inline]
    pub fn place(self) -> usize {
        self.0 as usize & Self::MAX_PLACE
    }

    #[inline]
    pub fn is_for(self, hash: u64) -> bool {
        tag(self.0) == tag(hash) && self != Self::EMPTY
    }
}

#[inline]
fn tag(bits: u64) -> u64 {
    bits >> (PLACE_BITS + 2)
}

/// A set-associative table. It has a fixed size, so no name can make it grow or slow it.
pub(super) struct Index {
    slots: Vec<u64>,
    /// Where the first bucket starts, on a cache line.
    start: usize,
    buckets: u64,
}

impl Index {
    pub fn new(buckets: usize) -> Self {
        let slots = vec![0; (buckets + 1) * WAYS];
        let start = slots.as_ptr().align_offset(BUCKET_BYTES).min(WAYS);
        Self { slots, start, buckets: buckets as u64 }
    }

    /// The position of the slot for this hash.
    #[inline]
    pub fn find(&self, hash: u64) -> Option<usize> {
        self.bucket(hash).find(|&position| self.get(position).is_for(hash))
    }

    /// The position to use for this hash: its own, or else the one that is least missed.
    #[inline]
    pub fn choose(&self, hash: u64) -> usize {
        let worth = |&position: &usize| {
            let turn = (position + (hash >> 32) as usize) % WAYS;
            (!self.get(position).is_for(hash), self.get(position).queue() as u8, turn)
        };
        self.bucket(hash).min_by_key(worth).expect("a bucket has slots")
    }

    #[inline]
    pub fn get(&self, position: usize) -> Pointer {
        Pointer(self.slots[position])
    }

    #[inline]
    pub fn set(&mut self, position: usize, slot: Pointer) {
        self.slots[position] = slot.0;
    }

    #[inline]
    fn bucket(&self, hash: u64) -> std::ops::Range<usize> {
        let first = self.start + ((u64::from(hash as u32) * self.buckets) >> 32) as usize * WAYS;
        first..first + WAYS
    }
}
