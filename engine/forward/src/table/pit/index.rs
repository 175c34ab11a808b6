//! Finding the PIT's entries by the hashes of their names.
//!
//! The chains lie apart from the entries, so a search reads no entry with another hash, and a bucket
//! can be prefetched. Hashes are keyed with a secret, so nobody can choose names that share a chain.

use oche_prefetch::prefetch;

/// There are at least this many buckets for each entry, so that most searches meet no other.
const SPARSENESS: usize = 4;
const FIRST_BUCKETS: usize = 1 << 13;
const END: EntryId = EntryId(u32::MAX);

/// An entry's place in the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct EntryId(pub(super) u32);

pub(super) struct Index {
    /// The first entry of each chain. Their number is a power of 2.
    buckets: Vec<EntryId>,
    /// By entry, its hash and the next entry of its chain.
    links: Vec<(u64, EntryId)>,
    count: usize,
}

impl Index {
    pub fn new() -> Self {
        Self { buckets: vec![END; FIRST_BUCKETS], links: Vec::new(), count: 0 }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.bucket(hash)));
    }

    /// The entry that most likely has this hash, or else a number past the last.
    #[inline]
    pub fn guess(&self, hash: u64) -> EntryId {
        self.buckets[self.bucket(hash)]
    }

    /// An entry with this hash that passes the test.
    #[inline(always)]
    pub fn find(&self, hash: u64, test: impl Fn(EntryId) -> bool) -> Option<EntryId> {
        let mut id = self.guess(hash);
        loop {
            let &(other, next) = self.links.get(id.0 as usize)?;
            if other == hash && test(id) {
                return Some(id);
            }
            id = next;
        }
    }

    /// Adds an entry that [`Self::grow`] has made room for.
    #[inline(always)]
    pub fn insert(&mut self, hash: u64, id: EntryId) {
        let bucket = self.bucket(hash);
        self.links[id.0 as usize] = (hash, std::mem::replace(&mut self.buckets[bucket], id));
        self.count += 1;
    }

    /// Removes an entry that is here, and returns its hash.
    #[inline]
    pub fn remove(&mut self, id: EntryId) -> u64 {
        let (hash, next) = self.links[id.0 as usize];
        let bucket = self.bucket(hash);
        let mut link = &mut self.buckets[bucket];
        while *link != id {
            let before = link.0 as usize;
            link = &mut self.links[before].1;
        }
        *link = next;
        self.count -= 1;
        hash
    }

    pub fn hash(&self, id: EntryId) -> u64 {
        self.links[id.0 as usize].0
    }

    /// Makes room for one more entry, when all the others are here.
    pub fn grow(&mut self) -> EntryId {
        debug_assert_eq!(self.count, self.links.len());
        if self.count * SPARSENESS >= self.buckets.len() {
            (self.buckets, self.count) = (vec![END; 2 * self.buckets.len()], 0);
            (0..self.links.len() as u32).map(EntryId).for_each(|id| self.insert(self.hash(id), id));
        }
        self.links.push((0, END));
        EntryId(self.count as u32)
    }

    #[inline]
    fn bucket(&self, hash: u64) -> usize {
        hash as usize & (self.buckets.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_just_what_is_there_however_hashes_collide_and_it_grows() {
        let (mut random, mut index) = (fastrand::Rng::with_seed(1), Index::new());
        let (mut present, mut free) = (Vec::new(), Vec::new());
        for _ in 0..30_000 {
            if present.is_empty() || random.u8(..3) > 0 {
                let hash = random.u64(..3) << 40 | random.u64(..500) << 8;
                let id = free.pop().unwrap_or_else(|| index.grow());
                index.insert(hash, id);
                present.push((hash, id));
            } else {
                let (hash, id) = present.swap_remove(random.usize(..present.len()));
                assert_eq!(index.remove(id), hash);
                assert_eq!(index.find(hash, |other| other == id), None);
                free.push(id);
            }
        }
        assert!(index.buckets.len() > FIRST_BUCKETS && index.count == present.len());
        for (hash, id) in present {
            assert_eq!(index.find(hash, |other| other == id), Some(id));
            assert_eq!(index.find(hash ^ 1 << 50, |_| true), None);
        }
    }
}
