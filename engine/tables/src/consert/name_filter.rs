//! NameFilter, the two stages of Bloom filters that §5.5 puts after CONSERT.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use fastbloom::BloomFilter;
use oche_wire::Name;
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{ComponentTrie, Rule};

/// A false match in the first stage only wastes a visit to the second, which then finds no hop.
const LEVEL_FALSE_MATCHES: f64 = 1e-3;

/// Turns a prefix's hash into that of its `#`, which no real component can imitate.
const WILDCARD: u64 = 0x2323_2323_2323_2323;

/// An **approximate** table. One Bloom filter for each length finds the longest prefix, and one for
/// each hop finds that prefix's hop.
///
/// The paper does not say what becomes of `#` and the sets S_v. Here a `#` is a component like any
/// other, and the sets share one more filter.
#[derive(Clone, Debug)]
pub struct NameFilter {
    levels: Vec<Option<BloomFilter>>,
    /// The commonest first.
    hops: Vec<(Option<u32>, BloomFilter)>,
    /// Present if there is any `#`.
    exceptions: Option<BloomFilter>,
    seed: u64,
}

impl NameFilter {
    /// Stores a trie's rules, in filters sized for a fraction `wrong_answers` of wrong answers. For
    /// NameFilter alone, give it a trie built with [`Goal::Unchanged`](super::Goal::Unchanged).
    ///
    /// # Panics
    /// Unless `wrong_answers` lies between 0 and 1.
    pub fn new(trie: &ComponentTrie, wrong_answers: f64, seed: u64) -> Self {
        assert!(wrong_answers > 0.0 && wrong_answers < 1.0, "{wrong_answers} is not a fraction");
        let (mut levels, mut exceptions, mut has_wildcards) = (Vec::new(), Vec::new(), false);
        let mut hops = BTreeMap::<_, Vec<_>>::new();
        for (prefix, rule) in trie.rules() {
            let hash = xxh3_64_with_seed(prefix.as_name().as_bytes(), seed);
            let length = prefix.as_name().components().count();
            let (level, hash, hop) = match rule {
                Rule::Entry(hop) => (length, hash, hop),
                Rule::Wildcard(hop) => (length + 1, hash ^ WILDCARD, hop),
                Rule::Exception => {
                    exceptions.push(hash);
                    continue;
                }
            };
            has_wildcards |= level > length;
            levels.resize(levels.len().max(level + 1), Vec::new());
            levels[level].push(hash);
            hops.entry(hop).or_default().push(hash);
        }
        let mut hops = Vec::from_iter(hops);
        hops.sort_by_key(|(_, hashes)| Reverse(hashes.len()));
        // A lookup may try every hop's filter, and the exceptions'.
        let each = wrong_answers / (hops.len() + 1) as f64;
        let level =
            |hashes: &Vec<_>| (!hashes.is_empty()).then(|| filter(hashes, LEVEL_FALSE_MATCHES));
        Self {
            levels: levels.iter().map(level).collect(),
            hops: hops.iter().map(|(hop, hashes)| (*hop, filter(hashes, each))).collect(),
            exceptions: has_wildcards.then(|| filter(&exceptions, each)),
            seed,
        }
    }

    /// Very probably, what [`ComponentTrie::lookup`] gives.
    pub fn lookup(&self, name: Name<'_>) -> Option<u32> {
        let prefixes: SmallVec<[_; 32]> = name.prefixes().take(self.levels.len()).collect();
        let mut longer = None;
        for (level, prefix) in prefixes.iter().enumerate().rev() {
            let hash = xxh3_64_with_seed(prefix.as_bytes(), self.seed);
            if let Some(exceptions) = &self.exceptions
                && let Some(hop) = self.find(level + 1, hash ^ WILDCARD)
                && !longer.is_some_and(|child| exceptions.contains_hash(child))
            {
                return hop;
            }
            if let Some(hop) = self.find(level, hash) {
                return hop;
            }
            longer = Some(hash);
        }
        None
    }

    /// The bits of all the filters, as bytes.
    pub fn bytes(&self) -> usize {
        let hops = self.hops.iter().map(|(_, filter)| filter);
        let filters = self.levels.iter().flatten().chain(hops).chain(&self.exceptions);
        filters.map(|filter| filter.num_bits() / 8).sum()
    }

    /// The hop of an entry, if both stages know it.
    fn find(&self, level: usize, hash: u64) -> Option<Option<u32>> {
        self.levels.get(level)?.as_ref().filter(|filter| filter.contains_hash(hash))?;
        self.hops.iter().find(|(_, filter)| filter.contains_hash(hash)).map(|found| found.0)
    }
}

fn filter(hashes: &[u64], false_matches: f64) -> BloomFilter {
    // The formula for a filter's size is too hopeful for a few keys.
    let mut filter = BloomFilter::with_false_pos(false_matches).expected_items(hashes.len() + 4);
    for &hash in hashes {
        filter.insert_hash(hash);
    }
    filter
}
