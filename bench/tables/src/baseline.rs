//! The table that anyone would write first.

use ahash::AHashMap;
use oche_tables::Name;

/// An `ahash` map of whole prefixes, probed longest first. It is the baseline for speed, and the
/// judge of other tables' answers.
pub struct Baseline(AHashMap<Box<[u8]>, u32>);

impl<'a> FromIterator<(Name<'a>, u32)> for Baseline {
    fn from_iter<I: IntoIterator<Item = (Name<'a>, u32)>>(routes: I) -> Self {
        Self(routes.into_iter().map(|(prefix, value)| (prefix.as_bytes().into(), value)).collect())
    }
}

impl Baseline {
    /// What reports call it.
    pub const NAME: &str = "ahash map of whole prefixes";

    /// Writes the value of each name's longest prefix at the same index of `out`.
    pub fn lookup_batch(&self, names: &[Name<'_>], out: &mut [Option<u32>]) {
        let mut prefixes = Vec::with_capacity(64);
        for (name, out) in names.iter().zip(out) {
            prefixes.clear();
            prefixes.extend(name.prefixes());
            *out = prefixes.iter().rev().find_map(|&prefix| self.get(prefix));
        }
    }

    /// The value of each name's longest prefix.
    pub fn answers(&self, names: &[Name<'_>]) -> Vec<Option<u32>> {
        let mut answers = vec![None; names.len()];
        self.lookup_batch(names, &mut answers);
        answers
    }

    /// The value of this very prefix.
    #[inline]
    pub fn get(&self, prefix: Name<'_>) -> Option<u32> {
        self.0.get(prefix.as_bytes()).copied()
    }

    /// Its keys and its slots, without the allocator's overhead.
    pub fn bytes(&self) -> usize {
        let slots = self.0.capacity() * 8 / 7 * (size_of::<(Box<[u8]>, u32)>() + 1);
        slots + self.0.keys().map(|key| key.len()).sum::<usize>()
    }
}

impl crate::NameTable for Baseline {
    fn lookup_batch(&self, names: &[Name<'_>], out: &mut [Option<u32>]) {
        self.lookup_batch(names, out);
    }

    fn bytes(&self) -> usize {
        self.bytes()
    }
}
