//! Longest-prefix match on a validated image.
//!
//! A step down the trie is three dependent reads: the fork's pilot, the slot, and the child. One
//! name waits for each in turn. A batch does one kind of read for all its names, and prefetches
//! for the next kind, so that the waits overlap.

use std::hint::select_unpredictable;

use oche_wire::Name;

use super::Header;
use super::hash::Hasher;
use super::kernel::{Kernel, prefetch};
use super::node::{Fork, Head, Stride};
use crate::envelope::array_at;
use crate::rows::Symbol;

/// The names that walk together.
const LANES: usize = 64;

/// What a lookup needs from the header, worked out once.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub root: usize,
    pub head_size: usize,
    pub symbol_mask: u32,
    hasher: Hasher,
}

impl Shape {
    pub fn of(header: &Header) -> Self {
        let width = header.symbol_width();
        Self {
            root: header.root(),
            head_size: Head::FIXED + width,
            symbol_mask: u32::MAX >> (32 - 8 * width),
            hasher: Hasher::new(header.seed),
        }
    }
}

/// One name's progress.
#[derive(Clone, Copy, Default)]
struct Lane {
    /// The offset of what it reads next: a node, a fork or a slot.
    at: u32,
    /// The bytes of the name that have matched.
    depth: u32,
    /// Which name of the batch it is.
    index: u8,
    stride: Stride,
}

#[derive(Clone, Copy)]
pub(super) struct Walker<'a> {
    pub image: &'a [u8],
    pub shape: Shape,
}

impl Walker<'_> {
    #[inline(always)]
    pub fn lookup(self, kernel: impl Kernel, name: Name<'_>) -> Option<u32> {
        let mut lane = Lane { at: self.shape.root as u32, ..Lane::default() };
        let mut best = Symbol::NO_ROUTE;
        while self.enter(kernel, name.as_bytes(), &mut lane, &mut best) {
            lane.at = self.u32_at(self.find_slot(kernel, name.as_bytes(), lane));
        }
        self.value(best)
    }

    #[inline(always)]
    pub fn lookup_batch<T>(
        self,
        kernel: impl Kernel,
        names: &[Name<'_>],
        out: &mut [T],
        store: impl Fn(&mut T, Option<u32>),
    ) {
        for (names, out) in names.chunks(LANES).zip(out.chunks_mut(LANES)) {
            if let ([name], [slot]) = (names, &mut *out) {
                store(slot, self.lookup(kernel, *name));
                continue;
            }
            let mut best = [Symbol::NO_ROUTE; LANES];
            self.walk_together(kernel, names, &mut best);
            for (slot, &symbol) in out.iter_mut().zip(&best) {
                store(slot, self.value(symbol));
            }
        }
    }

    #[inline(always)]
    fn walk_together(self, kernel: impl Kernel, names: &[Name<'_>], best: &mut [Symbol; LANES]) {
        let mut lanes = [Lane::default(); LANES];
        for (index, (lane, name)) in lanes.iter_mut().zip(names).enumerate() {
            *lane = Lane { at: self.shape.root as u32, index: index as u8, ..Lane::default() };
            prefetch(name.as_bytes(), 0);
        }
        let mut live = names.len().min(LANES);
        while live > 0 {
            // Lanes that go on move to the front, without a branch on which they are.
            let mut kept = 0;
            for from in 0..live {
                let mut lane = lanes[from % LANES];
                let index = usize::from(lane.index) % LANES;
                let goes_on =
                    self.enter(kernel, names[index].as_bytes(), &mut lane, &mut best[index]);
                lanes[kept % LANES] = lane;
                kept += usize::from(goes_on);
            }
            live = kept;
            for lane in &mut lanes[..live] {
                let slot = self.find_slot(kernel, names[usize::from(lane.index)].as_bytes(), *lane);
                prefetch(self.image, slot);
                lane.at = slot as u32;
            }
            for lane in &mut lanes[..live] {
                lane.at = self.u32_at(lane.at as usize);
                prefetch(self.image, lane.at as usize);
                prefetch(self.image, lane.at as usize + 63);
            }
        }
    }

    /// Matches a node's label and takes its symbol. Says whether the lane is now at a fork.
    #[inline(always)]
    fn enter(self, kernel: impl Kernel, name: &[u8], lane: &mut Lane, best: &mut Symbol) -> bool {
        let head = Head::read(array_at(self.image, lane.at as usize), self.shape.symbol_mask);
        let start = lane.at as usize + self.shape.head_size;
        let label = &self.image[start..start + head.label];
        let matched = kernel.starts_with(&name[lane.depth as usize..], label);
        *best = select_unpredictable(matched, head.symbol, *best);
        lane.at = (start + head.label) as u32;
        lane.depth += head.label as u32;
        lane.stride = head.stride;
        matched & (head.stride != Stride::LEAF)
    }

    /// The offset of the slot that holds the only child that can match.
    #[inline(always)]
    fn find_slot(self, kernel: impl Kernel, name: &[u8], lane: Lane) -> usize {
        let fork = Fork { start: lane.at as usize, slots: self.u32_at(lane.at as usize) };
        let key = lane.stride.key(kernel.window(name, lane.depth as usize));
        let hash = self.shape.hasher.hash(key, fork.slots);
        let pilot = u16::from_le_bytes(array_at(self.image, fork.pilot(hash.bucket(fork.slots))));
        fork.slot(hash.slot(pilot, fork.slots))
    }

    #[inline(always)]
    fn value(self, symbol: Symbol) -> Option<u32> {
        // "No route" reads the end of the header and discards it, which saves a branch.
        let value = self.u32_at(Header::END - 4 + 4 * symbol.index());
        (symbol != Symbol::NO_ROUTE).then_some(value)
    }

    #[inline(always)]
    fn u32_at(self, at: usize) -> u32 {
        u32::from_le_bytes(array_at(self.image, at))
    }
}
