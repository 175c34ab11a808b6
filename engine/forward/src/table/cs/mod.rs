//! One worker's share of the Content Store.
//!
//! The policy is S3-FIFO (Yang and others, 2023), which a scan cannot flush:
//!
//! ```text
//!  new ─▶ small queue ─ asked for again ─▶ main queue ◀─┐ asked for again
//!              │                              ▲   └─────┘
//!              └─ not ─▶ ghost ─ comes back ──┘
//! ```
//!
//! Until the main queue is full it takes every packet, so that no memory stands empty.
//!
//! Packets lie end to end in two rings. Nothing is allocated, and the limit covers the index too.
//! A packet that goes unused is evicted without a visit to the index, where the slot that it leaves
//! behind is its ghost. So a miss and the Data that answers it read one line of the index between them.

mod children;
mod erasure;
mod index;
mod memory;
mod ring;

use std::ops::Range;

use smallvec::SmallVec;

pub(crate) use self::children::Children;
pub use self::erasure::Erasure;
use self::index::{BUCKET_BYTES, Fifo, Index, Pointer};
use self::ring::{Position, Record, Ring};
use crate::{BURST, Millis};

/// The index takes this part of the limit, which gives a slot for each 128 bytes.
const INDEX_SHARE: usize = 16;
const SMALL_SHARE: usize = 10;
const MAX_USES: u8 = 3;
/// How many packets may be spared to make room for one, so that no burst waits long.
const MAX_SPARED: usize = 16;

/// What an operator may change while the Content Store runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CacheRules {
    /// The most packets that it holds, if it has the memory.
    pub capacity: usize,
    /// Whether it takes Data in.
    pub admits: bool,
    /// Whether it answers Interests.
    pub serves: bool,
}

impl CacheRules {
    /// Those of one that has this much memory, as it starts.
    pub fn of_size(bytes: usize) -> Self {
        let capacity = (bytes - bytes / INDEX_SHARE) / ring::SMALLEST;
        Self { capacity, admits: bytes > 0, serves: bytes > 0 }
    }
}

/// A cached packet.
pub(crate) struct Cached<'a> {
    pub packet: &'a [u8],
    pub name: &'a [u8],
    pub fresh_until: Millis,
}

pub(crate) struct ContentStore {
    index: Index,
    /// By [`Fifo`].
    rings: [Ring; 2],
    pub rules: CacheRules,
    /// Each with the slot that it looks at next.
    erasures: Vec<(Erasure, usize)>,
    pub entries: usize,
    pub bytes: usize,
}

impl ContentStore {
    pub fn new(limit: usize) -> Self {
        let room = limit - limit / INDEX_SHARE;
        Self {
            index: Index::new((limit / INDEX_SHARE / BUCKET_BYTES).max(1)),
            rings: [room / SMALL_SHARE, room - room / SMALL_SHARE].map(Ring::new),
            rules: CacheRules::of_size(limit),
            erasures: Vec::new(),
            entries: 0,
            bytes: 0,
        }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.ring(Fifo::Main).capacity() > 0
    }

    /// Starts fetching what a search for this hash reads first.
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.index.prefetch(hash);
    }

    /// And then the packets that a burst's searches will find. Returns a bit for each that has one.
    #[inline(never)]
    pub fn prefetch_packets(&self, hashes: impl Iterator<Item = Option<u64>>) -> u64 {
        let (mut places, mut found) = (SmallVec::<[_; BURST]>::new(), 0);
        for (number, hash) in hashes.enumerate() {
            if let Some((queue, at)) = hash.and_then(|hash| self.place(self.index.find(hash)?)) {
                self.ring(queue).prefetch_record(at);
                places.push((queue, at));
                found |= 1 << number;
            }
        }
        places.iter().for_each(|&(queue, at)| self.ring(queue).prefetch_packet(at));
        found
    }

    /// The packet that is kept under a hash, if it suits.
    #[inline]
    pub fn get(&mut self, hash: u64, suits: impl FnOnce(Cached<'_>) -> bool) -> Option<&[u8]> {
        let (queue, at) = self.place(self.index.find(hash)?).filter(|_| self.rules.serves)?;
        let ring = &mut self.rings[queue as usize];
        let record = Some(ring.record(at)).filter(|it| it.hash == hash && it.uses <= MAX_USES)?;
        let packet = ring.packet(at, &record);
        let cached =
            Cached { packet, name: &packet[record.name()], fresh_until: record.fresh_until };
        suits(cached).then(|| {
            if record.uses < MAX_USES {
                ring.set_uses(at, record.uses + 1);
            }
            ring.packet(at, &record)
        })
    }

    /// Keeps a packet under a hash, in place of any other. `name` is a part of the packet.
    #[inline]
    pub fn put(&mut self, hash: u64, packet: &[u8], name: Range<usize>, fresh_until: Millis) {
        let (name_at, name_length) = (name.start as u16, name.len() as u16);
        let length = packet.len() as u16;
        let record = Record { hash, fresh_until, length, name_at, name_length, uses: 0 };
        if record.size() > self.ring(Fifo::Main).capacity() || !self.rules.admits {
            return;
        }
        let own = self.index.find(hash);
        let is_popular = own.is_some_and(|slot| self.is_popular(self.index.get(slot)));
        let slot = own.unwrap_or_else(|| self.stalest_slot(hash));
        self.vacate(slot);
        let queue = if is_popular || record.size() > self.ring(Fifo::Small).capacity() {
            self.make_room_in_main(record.size());
            Fifo::Main
        } else {
            self.make_room_in_small(record.size());
            Fifo::Small
        };
        let position = self.rings[queue as usize].push(&record, packet);
        self.index.set(slot, Pointer::new(hash, queue, position));
        self.entries += 1;
        self.bytes += record.size();
        if self.entries > self.rules.capacity {
            self.trim(MAX_SPARED);
        }
    }

    /// Takes up to so many steps towards its capacity.
    #[cold]
    fn trim(&mut self, steps: usize) {
        for _ in 0..steps {
            let [small, main] = self.rings.each_ref().map(Ring::used);
            if self.entries <= self.rules.capacity {
                return;
            }
            let queue = if small * (SMALL_SHARE - 1) >= main { Fifo::Small } else { Fifo::Main };
            match self.rings[queue as usize].pop() {
                (_, Record { uses: Record::REPLACED, .. }) => {}
                (at, record @ Record { uses: 1.., .. }) if queue == Fifo::Small => {
                    self.promote(at, record)
                }
                (_, record) => self.forget(&record),
            }
        }
    }

    /// Whether a name is in the main queue, or would still be if it had been put there.
    fn is_popular(&self, pointer: Pointer) -> bool {
        let (ring, position) = (self.ring(pointer.queue()), pointer.position());
        let is_ghost = !ring.holds(position)
            && ring.age(position) < ring.capacity() + self.ring(Fifo::Main).capacity();
        if pointer.queue() == Fifo::Main { ring.holds(position) } else { is_ghost }
    }

    /// The slot of this hash's bucket whose packet left its queue longest ago, or is nearest to leaving.
    #[inline]
    fn stalest_slot(&self, hash: u64) -> usize {
        // Measured from here, every packet that is held lies in the past.
        let origins =
            self.rings.each_ref().map(|it| it.oldest() + self.ring(Fifo::Main).capacity() as u64);
        self.index.most(hash, |pointer| pointer.position().until(origins[pointer.queue() as usize]))
    }

    /// Empties a slot, and gives up the packet that it points to.
    #[inline]
    fn vacate(&mut self, slot: usize) {
        if let Some((queue, at, record)) = self.held_by(slot) {
            self.rings[queue as usize].set_uses(at, Record::REPLACED);
            self.forget(&record);
        }
        self.index.set(slot, Pointer::EMPTY);
    }

    #[inline(always)]
    fn held_by(&self, slot: usize) -> Option<(Fifo, usize, Record)> {
        let (queue, at) = self.place(slot)?;
        let record = self.ring(queue).record(at);
        let is_live = record.uses != Record::REPLACED && self.index.find(record.hash) == Some(slot);
        is_live.then_some((queue, at, record))
    }

    #[inline]
    fn make_room_in_small(&mut self, size: usize) {
        while !self.ring(Fifo::Small).has_room(size) {
            let (at, record) = self.rings[Fifo::Small as usize].pop();
            match record.uses {
                Record::REPLACED => {}
                0 if !self.ring(Fifo::Main).has_room(record.size()) => self.forget(&record),
                _ => self.promote(at, record),
            }
        }
    }

    /// Moves the record that the small queue has just given up to the main one.
    #[inline(never)]
    fn promote(&mut self, at: usize, record: Record) {
        self.index.prefetch(record.hash);
        self.make_room_in_main(record.size());
        let [small, main] = &mut self.rings;
        let position = main.push(&Record { uses: 0, ..record }, small.packet(at, &record));
        self.point_to_main(record.hash, position);
    }

    #[inline(never)]
    fn make_room_in_main(&mut self, size: usize) {
        let mut spared = 0;
        while !self.ring(Fifo::Main).has_room(size) {
            let (at, record) = self.rings[Fifo::Main as usize].pop();
            match record.uses {
                Record::REPLACED => {}
                1.. if spared < MAX_SPARED => {
                    spared += 1;
                    let position = self.rings[Fifo::Main as usize].push_again(at, &record);
                    self.point_to_main(record.hash, position);
                }
                _ => self.forget(&record),
            }
        }
    }

    fn point_to_main(&mut self, hash: u64, position: Position) {
        if let Some(slot) = self.index.find(hash) {
            self.index.set(slot, Pointer::new(hash, Fifo::Main, position));
        }
    }

    #[inline]
    fn forget(&mut self, record: &Record) {
        self.entries -= 1;
        self.bytes -= record.size();
    }

    /// Where a slot's packet lies, unless it has none.
    #[inline]
    fn place(&self, slot: usize) -> Option<(Fifo, usize)> {
        let pointer = Some(self.index.get(slot)).filter(|&pointer| pointer != Pointer::EMPTY)?;
        Some((pointer.queue(), self.ring(pointer.queue()).place(pointer.position())?))
    }

    #[inline]
    fn ring(&self, queue: Fifo) -> &Ring {
        &self.rings[queue as usize]
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::ring::POSITION_BITS;
    use super::*;

    fn hash(key: u64) -> u64 {
        ahash::RandomState::with_seeds(1, 2, 3, 4).hash_one(key)
    }

    /// Asks for a key as a consumer would, and says whether it was a hit.
    fn fetch(cache: &mut ContentStore, key: u64) -> bool {
        let is_hit = cache.get(hash(key), |_| true).is_some();
        if !is_hit {
            cache.put(hash(key), &[0; 1000], 0..0, 0);
        }
        is_hit
    }

    #[test]
    fn a_scan_of_twenty_times_its_size_leaves_the_popular_packets_in_place() {
        let mut cache = ContentStore::new(1 << 20);
        (0..1500).for_each(|step| _ = fetch(&mut cache, step % 500));
        (1000..21_000).for_each(|key| assert!(!fetch(&mut cache, key)));
        assert_eq!((0..500).filter(|&key| fetch(&mut cache, key)).count(), 500);
    }

    #[test]
    fn a_file_that_fits_is_whole_in_the_cache_after_one_fetch() {
        let mut cache = ContentStore::new(1 << 20);
        (0..900).for_each(|key| assert!(!fetch(&mut cache, key)));
        assert!((0..900).all(|key| fetch(&mut cache, key)));
    }

    #[test]
    fn a_name_that_comes_back_soon_after_its_eviction_outlasts_a_scan() {
        let mut cache = ContentStore::new(1 << 20);
        (0..2000).for_each(|key| _ = fetch(&mut cache, key));
        // The first has only just left the small queue, and the second long ago.
        assert!(!fetch(&mut cache, 1800) && !fetch(&mut cache, 900));
        (2000..4000).for_each(|key| _ = fetch(&mut cache, key));
        assert_eq!([1800, 900].map(|key| fetch(&mut cache, key)), [true, false]);
    }

    #[test]
    fn a_slot_whose_position_has_come_round_again_finds_nothing_and_harms_nothing() {
        let mut cache = ContentStore::new(1 << 20);
        (0..2000).for_each(|key| _ = fetch(&mut cache, key));
        // The ghosts of the packets before the last now seem to point into later ones.
        let small = &mut cache.rings[Fifo::Small as usize];
        small.skip((1 << POSITION_BITS) - 2 * small.capacity() as u64 + 500);
        (3000..3100).for_each(|key| cache.put(hash(key), &[0; 1000], 0..0, 0));
        (1700..1900).for_each(|key| assert!(cache.get(hash(key), |_| true).is_none()));
        (1700..1900).for_each(|key| cache.put(hash(key), &[7], 0..0, 0));
        // Those small packets have pushed out the first half.
        for key in 3060..3100 {
            assert_eq!(cache.get(hash(key), |_| true), Some(&[0; 1000][..]));
        }
    }

    #[test]
    fn it_gives_back_only_the_last_packet_put_and_keeps_within_its_limit() {
        for (seed, limit) in [(1, 300), (2, 20_000), (3, 200_000)] {
            let (mut rng, mut cache) = (fastrand::Rng::with_seed(seed), ContentStore::new(limit));
            let (mut last, mut hits) = (HashMap::new(), 0);
            for _ in 0..40_000 {
                let (keys, longest) = (rng.u64(1..600), [30, 200, 8800][rng.usize(..3)]);
                let key = rng.u64(..keys);
                if rng.bool() {
                    let packet = vec![rng.u8(..); rng.usize(1..=longest.min(limit / 2))];
                    cache.put(hash(key), &packet, 0..1, 0);
                    last.insert(key, packet);
                } else if let Some(packet) = cache.get(hash(key), |_| true) {
                    assert_eq!(packet, last[&key]);
                    hits += 1;
                }
                assert!(cache.bytes <= limit);
            }
            let held = (0..600).filter(|&key| cache.get(hash(key), |_| true).is_some()).count();
            assert!(hits > 50 && held == cache.entries, "{hits} hits, {held} held");
        }
    }
}
