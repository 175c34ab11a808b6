//! The secret hash of a name.
//!
//! A long name is hashed a block at a time, so that the hashes of all its prefixes cost one pass and
//! not one each.

use ahash::RandomState;

/// Most names are no longer than this.
pub(crate) const BLOCK: usize = 256;

#[inline]
pub(crate) fn hash(hasher: &RandomState, name: &[u8]) -> u64 {
    if name.len() <= BLOCK { hasher.hash_one(name) } else { Prefixes::new(hasher).hash(name) }
}

/// Hashes ever longer prefixes of one name.
pub(crate) struct Prefixes<'a> {
    hasher: &'a RandomState,
    /// The hash of the blocks so far, and their size.
    blocks: u64,
    done: usize,
}

impl<'a> Prefixes<'a> {
    pub fn new(hasher: &'a RandomState) -> Self {
        Self { hasher, blocks: 0, done: 0 }
    }

    #[inline(never)]
    pub fn hash(&mut self, prefix: &[u8]) -> u64 {
        if prefix.len() <= BLOCK {
            return self.hasher.hash_one(prefix);
        }
        while prefix.len() > self.done + BLOCK {
            self.blocks = self.hasher.hash_one((self.blocks, &prefix[self.done..][..BLOCK]));
            self.done += BLOCK;
        }
        self.hasher.hash_one((self.blocks, &prefix[self.done..]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_prefix_has_its_own_hash_however_it_is_reached() {
        let (hasher, name) = (RandomState::with_seeds(1, 2, 3, 4), [8; 5 * BLOCK]);
        let mut prefixes = Prefixes::new(&hasher);
        let mut seen = std::collections::HashSet::new();
        for prefix in (0..=name.len()).map(|length| &name[..length]) {
            assert_eq!(prefixes.hash(prefix), hash(&hasher, prefix));
            assert!(seen.insert(hash(&hasher, prefix)));
        }
        assert!(seen.insert(hash(&hasher, &[&[9], &name[1..]].concat())));
    }
}
