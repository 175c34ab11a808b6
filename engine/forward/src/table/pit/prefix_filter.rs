//! Finding the Interests that Data satisfies without having its exact name.
//!
//! Pending Interests are sharded by a hash of the whole name, so that one busy prefix uses every
//! worker. An Interest with `CanBePrefix` may therefore wait on another shard than its Data goes
//! to, and one that ends in a digest can be matched only by hashing the Data. Both kinds mark
//! their name here, in a counting filter that all workers share. While none is pending, Data
//! costs one load.
//!
//! Long names mark cells of their own. So however many short ones are pending, Data with thousands
//! of components has few false candidates.

use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam::utils::CachePadded;
use oche_wire::Name;

use crate::name_hash::BLOCK;

/// For short names, and as many for long ones.
const CELLS: u32 = 1 << 16;

/// The cell that a name marks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark(u32);

pub(crate) struct PrefixFilter {
    total: CachePadded<AtomicU32>,
    cells: Box<[AtomicU32]>,
    hasher: ahash::RandomState,
}

impl PrefixFilter {
    pub fn new(hasher: ahash::RandomState) -> Self {
        let cells = (0..2 * CELLS).map(|_| AtomicU32::new(0)).collect();
        Self { total: CachePadded::default(), cells, hasher }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.total.load(Acquire) == 0
    }

    pub fn mark(&self, name: Name<'_>) -> Mark {
        let mark = self.marks(name).last().map_or(Mark(0), |(_, mark)| mark);
        self.cells[mark.0 as usize].fetch_add(1, Release);
        self.total.fetch_add(1, Release);
        mark
    }

    pub fn unmark(&self, mark: Mark) {
        self.cells[mark.0 as usize].fetch_sub(1, Release);
        self.total.fetch_sub(1, Release);
    }

    /// The prefixes of a name, itself included, that may be marked.
    pub fn candidates<'a>(&'a self, name: Name<'a>) -> impl Iterator<Item = &'a [u8]> {
        self.marks(name)
            .filter(|(_, mark)| self.cells[mark.0 as usize].load(Acquire) != 0)
            .map(move |(length, _)| &name.as_bytes()[..length])
    }

    /// Each prefix's length and cell. The hash is carried along, so a long name costs one pass.
    fn marks<'a>(&self, name: Name<'a>) -> impl Iterator<Item = (usize, Mark)> + use<'a> {
        let (mut hasher, mut length) = (self.hasher.build_hasher(), 0);
        let root = (0, Mark(0));
        std::iter::once(root).chain(name.components().map(move |component| {
            hasher.write(component.as_bytes());
            length += component.as_bytes().len();
            let first = if length > BLOCK { CELLS } else { 0 };
            (length, Mark(first + hasher.finish() as u32 % CELLS))
        }))
    }
}
