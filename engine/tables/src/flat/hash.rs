//! A fork's perfect hash, by hash and displace: a key's hash picks a bucket, and the bucket's
//! *pilot* is a number that was found to send its keys to slots of their own.
//!
//! This arithmetic is part of the stored format. Changing it needs a new format version.

use std::cmp::Reverse;

use super::node::Fork;

/// 2^64 divided by the golden ratio, whose multiples are spread evenly.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
/// The fraction of the square root of 3, which is odd.
const SCRAMBLE: u64 = 0xbb67_ae85_84ca_a73b;

#[inline(always)]
fn folded_product(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    (product >> 64) as u64 ^ product as u64
}

/// Scales the top half of `hash` to `0..count`.
#[inline(always)]
fn scale(hash: u64, count: u32) -> u32 {
    (((hash >> 32) * u64::from(count)) >> 32) as u32
}

/// The hash function of one table.
#[derive(Clone, Copy)]
pub(super) struct Hasher([u64; 2]);

impl Hasher {
    pub fn new(seed: u64) -> Self {
        let stir = |word: u64| folded_product(word ^ SPREAD, SCRAMBLE);
        let first = stir(stir(seed));
        Self([first, stir(first)])
    }

    /// The number of slots is hashed too, so a fork whose keys collide gets a new function by
    /// growing, and no set of keys can make a build fail.
    #[inline(always)]
    pub fn hash(self, key: u128, slots: u32) -> Hash {
        let salt = u64::from(slots);
        let (low, high) = (key as u64 ^ self.0[0], (key >> 64) as u64 ^ self.0[1]);
        Hash(folded_product(low ^ salt, high ^ salt))
    }

    /// The hash of a longer string, from that of its start and its next 16 bytes.
    #[inline(always)]
    pub fn extend(self, start: u64, next: u128) -> u64 {
        folded_product(next as u64 ^ self.0[1] ^ start, (next >> 64) as u64 ^ self.0[0])
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Hash(u64);

impl Hash {
    #[inline(always)]
    pub fn bucket(self, slots: u32) -> u32 {
        scale(self.0, Fork::buckets(slots))
    }

    #[inline(always)]
    pub fn slot(self, pilot: u16, slots: u32) -> u32 {
        scale((self.0 ^ u64::from(pilot)).wrapping_mul(SCRAMBLE), slots)
    }
}

/// Finds pilots. One is used for every fork of a table, to reuse its buffers.
#[derive(Default)]
pub(super) struct Placer {
    pub pilots: Vec<u16>,
    /// Each key's bucket and hash, by bucket.
    hashes: Vec<(u32, Hash)>,
    /// Each bucket's size and its start in `hashes`, largest first.
    order: Vec<(Reverse<u32>, u32)>,
    taken: Vec<bool>,
}

impl Placer {
    /// Fills in `pilots` for distinct keys, and gives the number of slots, of which some are spare.
    pub fn place(&mut self, hasher: Hasher, keys: &[u128], spare: usize) -> u32 {
        let mut slots = (keys.len() + spare) as u32;
        while self.try_place(hasher, keys, slots).is_none() {
            slots += 1;
        }
        slots
    }

    fn try_place(&mut self, hasher: Hasher, keys: &[u128], slots: u32) -> Option<()> {
        self.hashes.clear();
        let hashes = keys.iter().map(|&key| hasher.hash(key, slots));
        self.hashes.extend(hashes.map(|hash| (hash.bucket(slots), hash)));
        self.hashes.sort_unstable_by_key(|entry| entry.0);

        self.order.clear();
        let mut start = 0;
        for bucket in self.hashes.chunk_by(|a, b| a.0 == b.0) {
            self.order.push((Reverse(bucket.len() as u32), start));
            start += bucket.len() as u32;
        }
        self.order.sort_unstable();

        self.taken.clear();
        self.taken.resize(slots as usize, false);
        self.pilots.clear();
        self.pilots.resize(Fork::buckets(slots) as usize, 0);
        for &(Reverse(size), start) in &self.order {
            let bucket = &self.hashes[start as usize..][..size as usize];
            let pilot = (0..=u16::MAX).find(|&pilot| claim(&mut self.taken, bucket, pilot))?;
            self.pilots[bucket[0].0 as usize] = pilot;
        }
        Some(())
    }
}

/// Takes the slots that `pilot` gives a bucket, if they are free and distinct.
fn claim(taken: &mut [bool], bucket: &[(u32, Hash)], pilot: u16) -> bool {
    let count = taken.len() as u32;
    let slots = || bucket.iter().map(|entry| entry.1.slot(pilot, count) as usize);
    // Most pilots fail here, and testing every key is cheaper than a mispredicted early exit.
    if slots().fold(false, |clash, slot| clash | taken[slot]) {
        return false;
    }
    let claimed = slots().take_while(|&slot| !std::mem::replace(&mut taken[slot], true)).count();
    if claimed < bucket.len() {
        slots().take(claimed).for_each(|slot| taken[slot] = false);
    }
    claimed == bucket.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_chosen_to_collide_still_get_slots_of_their_own() {
        let hasher = Hasher::new(0);
        // This low half makes the product zero, whatever the high half, in a fork of four slots.
        let low = hasher.0[0] ^ 4;
        let keys = [1, 2, 3, 4].map(|high: u128| high << 64 | u128::from(low));
        let mut placer = Placer::default();
        let slots = placer.place(hasher, &keys, 0);
        assert_eq!(slots, 5);
        let mut places = keys.map(|key| {
            let hash = hasher.hash(key, slots);
            hash.slot(placer.pilots[hash.bucket(slots) as usize], slots)
        });
        places.sort_unstable();
        assert!(places.is_sorted_by(|a, b| a < b), "{places:?}");
    }
}
