//! Prefixes as the compiler sees them: sorted byte strings with small dense hops.
//!
//! Encoded names sort so that a prefix comes just before all that lie under it. A sorted list is
//! therefore a trie in pre-order, and no stage needs pointers or recursion.

use ahash::AHashMap;
use oche_wire::{MAX_PREFIX, Name};

use crate::BuildError;

/// A hop, numbered densely from 1 so that it can index an array and be stored in few bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Symbol(pub u32);

impl Symbol {
    /// The paper's dummy hop, which is compressed like any other.
    pub const NO_ROUTE: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }

    /// What it stands for, given the value of each symbol from 1 up.
    pub fn value(self, values: &[u32]) -> Option<u32> {
        Some(values[self.index().checked_sub(1)?])
    }
}

/// One prefix and its hop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row<'a> {
    pub prefix: Name<'a>,
    pub hop: Symbol,
}

/// Distinct prefixes in order, and the value that each symbol from 1 up stands for.
pub(crate) struct Rows<'a> {
    pub rows: Vec<Row<'a>>,
    pub values: Vec<u32>,
}

impl<'a> Rows<'a> {
    /// Of two values for one prefix, the later is kept.
    pub fn new(routes: impl IntoIterator<Item = (Name<'a>, u32)>) -> Self {
        let mut routes: Vec<_> = routes.into_iter().collect();
        routes.sort_by_key(|route| route.0);
        let (mut symbols, mut values) = (AHashMap::new(), Vec::new());
        let latest = routes.chunk_by(|a, b| a.0 == b.0).filter_map(<[_]>::last);
        let rows = latest.map(|&(prefix, value)| {
            let hop = *symbols.entry(value).or_insert_with(|| {
                values.push(value);
                Symbol(values.len() as u32)
            });
            Row { prefix, hop }
        });
        Self { rows: rows.collect(), values }
    }

    /// [`Rows::new`], if they fit a [`Budget`].
    pub fn checked(routes: impl IntoIterator<Item = (Name<'a>, u32)>) -> Result<Self, BuildError> {
        let (rows, mut budget) = (Self::new(routes), Budget::default());
        rows.rows.iter().try_for_each(|row| budget.spend(row.prefix))?;
        Ok(rows)
    }
}

/// An upper bound on the bytes of an image, kept so that compiling cannot fail halfway.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Budget(u64);

impl Budget {
    const LIMIT: u64 = u32::MAX as u64 - 4096;

    /// A prefix adds its value, its own node and at most one fork. A long label takes more nodes.
    fn cost(prefix: Name<'_>) -> u64 {
        let length = prefix.as_bytes().len() as u64;
        48 + length + length / 8
    }

    pub fn spend(&mut self, prefix: Name<'_>) -> Result<(), BuildError> {
        let spent = self.0 + Self::cost(prefix);
        match prefix.as_bytes().len() {
            length if length > MAX_PREFIX => Err(BuildError::PrefixTooLong(length)),
            _ if spent > Self::LIMIT => Err(BuildError::TooLarge),
            _ => {
                self.0 = spent;
                Ok(())
            }
        }
    }

    pub fn refund(&mut self, prefix: Name<'_>) {
        self.0 -= Self::cost(prefix);
    }
}

/// How many leading bytes two strings share.
pub(crate) fn shared_length(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let whole = 8 * words.take_while(|(a, b)| a == b).count();
    whole + a[whole..].iter().zip(&b[whole..]).take_while(|(a, b)| a == b).count()
}

#[cfg(test)]
mod tests {
    use oche_wire::NameBuf;

    use super::*;

    #[test]
    fn a_full_budget_refuses_a_prefix_until_another_is_refunded() {
        let (mut budget, prefix) = (Budget::default(), NameBuf::default().child([0; 2000]));
        while budget.spend(prefix.as_name()).is_ok() {}
        assert_eq!(budget.spend(prefix.as_name()), Err(BuildError::TooLarge));
        budget.refund(prefix.as_name());
        assert_eq!(budget.spend(prefix.as_name()), Ok(()));
    }
}
