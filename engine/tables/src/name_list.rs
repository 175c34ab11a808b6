//! Many names in one allocation.

use oche_wire::Name;

/// An append-only list of names.
#[derive(Clone, Debug, Default)]
pub(crate) struct NameList {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl NameList {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn push(&mut self, name: Name<'_>) {
        self.bytes.extend_from_slice(name.as_bytes());
        self.ends.push(self.bytes.len());
    }

    /// A name's encoding, which is cheaper than [`NameList::name`] and enough to compare or hash.
    pub fn bytes(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start..self.ends[index]]
    }

    pub fn name(&self, index: usize) -> Name<'_> {
        Name::from_bytes(self.bytes(index)).expect("only whole names are pushed")
    }

    /// In a sorted list, the index of the first name that is not less than `name`.
    pub fn lower_bound(&self, name: Name<'_>) -> usize {
        self.partition_point(0, |bytes| bytes < name.as_bytes())
    }

    /// The first index from `low` up whose encoding fails a test that all before it pass.
    pub fn partition_point(&self, mut low: usize, passes: impl Fn(&[u8]) -> bool) -> usize {
        let mut high = self.len();
        while low < high {
            let middle = low.midpoint(high);
            if passes(self.bytes(middle)) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }
}
