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

mod children;
mod index;
mod ring;

use std::ops::Range;

pub(crate) use self::children::Children;
use self::index::{BUCKET_BYTES, Fifo, Index, Pointer};
use self::ring::{Record, Ring};
use crate::Millis;

/// The index takes this part of the limit, which gives a slot for each 128 bytes.
const INDEX_SHARE: usize = 16;
const SMALL_SHARE: usize = 10;
const MAX_USES: u8 = 3;
/// How many packets may be spared to make room for one, so that no burst waits long.
const MAX_SPARED: usize = 16;

/// A cached packet.
pub(crate) struct Cached<'a> {
    pub packet: &'a [u8],
    pub name: &'a [u8],
    pub fresh_until: Millis,
}

pub(crate) struct ContentStore {
    index: Index,
    small: Ring,
    main: Ring,
    /// Bytes that have left the small queue unused: the clock by which ghosts age.
    evicted: usize,
    pub entries: usize,
    pub bytes: usize,
}

impl ContentStore {
    pub fn new(limit: usize) -> Self {
        let room = limit - limit / INDEX_SHARE;
        Self {
            index: Index::new((limit / INDEX_SHARE / BUCKET_BYTES).max(1)),
            small: Ring::new(room / SMALL_SHARE),
            main: Ring::new(room - room / SMALL_SHARE),
            evicted: 0,
            entries: 0,
            bytes: 0,
        }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.main.capacity() > 0
    }

    /// The packet that is kept under a hash, if it suits.
    #[inline]
    pub fn get(&mut self, hash: u64, suits: impl FnOnce(Cached<'_>) -> bool) -> Option<&[u8]> {
        let slot = self.index.get(self.index.find(hash)?);
        let (ring, at) = (self.ring(slot.queue())?, slot.place());
        let record = ring.record(at);
        let packet = ring.packet(at, &record);
        let cached =
            Cached { packet, name: &packet[record.name()], fresh_until: record.fresh_until };
        suits(cached).then(|| {
            ring.set_uses(at, (record.uses + 1).min(MAX_USES));
            ring.packet(at, &record)
        })
    }

    /// Keeps a packet under a hash, in place of any other. `name` is a part of the packet.
    pub fn put(&mut self, hash: u64, packet: &[u8], name: Range<usize>, fresh_until: Millis) {
        let (name_at, name_length) = (name.start as u16, name.len() as u16);
        let length = packet.len() as u16;
        let record = Record { hash, fresh_until, length, name_at, name_length, uses: 0 };
        if record.size() > self.main.capacity() {
            return;
        }
        let is_known = self.index.find(hash).is_some_and(|at| self.is_popular(self.index.get(at)));
        let slot = if is_known || record.size() > self.small.capacity() {
            self.make_room_in_main(record.size());
            Pointer::new(hash, Fifo::Main, self.main.push(&record, packet))
        } else {
            self.make_room_in_small(record.size());
            Pointer::new(hash, Fifo::Small, self.small.push(&record, packet))
        };
        let position = self.index.choose(hash);
        let old = self.index.get(position);
        if let Some(replaced) = self.ring(old.queue()).map(|ring| ring.record(old.place())) {
            self.forget(&replaced);
        }
        self.index.set(position, slot);
        self.entries += 1;
        self.bytes += record.size();
    }

    /// Whether a name is in the main queue, or would still be if it had been put there.
    fn is_popular(&self, slot: Pointer) -> bool {
        let age = self.evicted.wrapping_sub(slot.place()) & Pointer::MAX_PLACE;
        slot.queue() == Fifo::Main || (slot.queue() == Fifo::Ghost && age < self.main.capacity())
    }

    fn make_room_in_small(&mut self, size: usize) {
        while !self.small.has_room(size) {
            let (at, record) = self.small.pop();
            let Some(position) = self.position(Fifo::Small, at, &record) else { continue };
            let slot = if record.uses > 0 || self.main.has_room(record.size()) {
                self.make_room_in_main(record.size());
                let packet = self.small.packet(at, &record);
                let at = self.main.push(&Record { uses: 0, ..record }, packet);
                Pointer::new(record.hash, Fifo::Main, at)
            } else {
                self.forget(&record);
                self.evicted = self.evicted.wrapping_add(record.size());
                Pointer::new(record.hash, Fifo::Ghost, self.evicted)
            };
            self.index.set(position, slot);
        }
    }

    fn make_room_in_main(&mut self, size: usize) {
        let mut spared = 0;
        while !self.main.has_room(size) {
            let (at, record) = self.main.pop();
            let Some(position) = self.position(Fifo::Main, at, &record) else { continue };
            if record.uses > 0 && spared < MAX_SPARED {
                spared += 1;
                let at = self.main.push_again(at, &record);
                self.main.set_uses(at, record.uses - 1);
                self.index.set(position, Pointer::new(record.hash, Fifo::Main, at));
            } else {
                self.forget(&record);
                self.index.set(position, Pointer::EMPTY);
            }
        }
    }

    /// Where the index points to a record, unless another has replaced it.
    fn position(&self, queue: Fifo, at: usize, record: &Record) -> Option<usize> {
        let slot = Pointer::new(record.hash, queue, at);
        self.index.find(record.hash).filter(|&position| self.index.get(position) == slot)
    }

    fn forget(&mut self, record: &Record) {
        self.entries -= 1;
        self.bytes -= record.size();
    }

    #[inline]
    fn ring(&mut self, queue: Fifo) -> Option<&mut Ring> {
        match queue {
            Fifo::Small => Some(&mut self.small),
            Fifo::Main => Some(&mut self.main),
            Fifo::None | Fifo::Ghost => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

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
