//! Which lookups in one trie a second, smaller one may have an answer for.
//!
//! All names under a prefix take the same way down a trie until the prefix runs out. So they end at
//! one node, or somewhere in one subtree, which pre-order keeps together. Marking those places
//! lets a lookup rule the second trie out from where it ended, with no further look at the name.

use std::ops::RangeInclusive;

use ahash::AHashSet;

use super::node::{Fork, Stride};
use super::walk::{Node, Walker};
use super::{Body, Table};
use crate::rows::Symbol;

/// One bit stands for this many bytes of the image, which is about one node.
const GRAIN: usize = 16;

/// Places in a trie's image.
pub(crate) struct Overlap(Vec<u64>);

impl Overlap {
    /// Where in `large` the names end that `small` has a value for. Without two sound tries there
    /// is no telling.
    pub fn of(large: &Table<impl AsRef<[u8]>>, small: &Table) -> Option<Self> {
        let (large, small) = (walker(large)?, walker(small)?);
        let mut overlap = Self(vec![0; large.image.len().div_ceil(GRAIN * 64)]);
        let (mut prefix, mut subtrees) = (Vec::new(), AHashSet::new());
        let mut stack = vec![(small.shape.root, 0)];
        // A valid image may still share its nodes, and so have far more paths than bytes.
        let mut steps = small.image.len();
        while let Some((at, depth)) = stack.pop() {
            let node = small.node(at);
            prefix.truncate(depth);
            prefix.extend_from_slice(node.label);
            if node.head.symbol != Symbol::NO_ROUTE {
                match descend(large, &prefix) {
                    (end, false) => overlap.mark(end.end..=end.end),
                    (top, true) if subtrees.insert(top.end) => {
                        overlap.mark(top.end..=last_under(large, top))
                    }
                    _ => {}
                }
            } else if let Some(fork) = node.fork(small) {
                steps = steps.checked_sub(fork.slots as usize)?;
                stack.extend(children(small, fork).map(|child| (child, prefix.len())));
            }
        }
        Some(overlap)
    }

    /// Whether a lookup that ended here may be of such a name.
    #[inline(always)]
    pub fn has(&self, end: u32) -> bool {
        let bit = end as usize / GRAIN;
        self.0.get(bit / 64).is_none_or(|word| word >> (bit % 64) & 1 == 1)
    }

    fn mark(&mut self, ends: RangeInclusive<usize>) {
        (ends.start() / GRAIN..=ends.end() / GRAIN)
            .for_each(|bit| self.0[bit / 64] |= 1 << (bit % 64));
    }
}

fn walker(table: &Table<impl AsRef<[u8]>>) -> Option<Walker<'_>> {
    let Body::Trie(shape, _) = table.body else { return None };
    Some(Walker { image: table.as_bytes(), shape })
}

/// The last node that every name under the prefix reaches, and whether some go on from it.
fn descend<'a>(trie: Walker<'a>, prefix: &[u8]) -> (Node<'a>, bool) {
    let (mut node, mut rest) = (trie.node(trie.shape.root), prefix);
    loop {
        let Some(after) = rest.strip_prefix(node.label) else {
            return (node, node.label.starts_with(rest));
        };
        if node.head.stride == Stride::LEAF || !node.head.stride.fits(after) {
            return (node, node.head.stride != Stride::LEAF);
        }
        (node, rest) = (trie.child(node, after), after);
    }
}

/// Where a lookup ends at the last node of a subtree.
fn last_under<'a>(trie: Walker<'a>, mut node: Node<'a>) -> usize {
    while let Some(last) = node.fork(trie).and_then(|fork| children(trie, fork).max()) {
        node = trie.node(last);
    }
    node.end
}

/// Each child once. Spare slots lead to the first one too.
fn children(trie: Walker<'_>, fork: Fork) -> impl Iterator<Item = usize> {
    let slots = (0..fork.slots).map(move |slot| trie.u32_at(fork.slot(slot)) as usize);
    let first = slots.clone().min();
    first.into_iter().chain(slots.filter(move |&child| Some(child) != first))
}
