//! Longest-prefix match on a validated image.
//!
//! A step down the trie is three dependent reads: the fork's pilot, the slot, and the child. One
//! name waits for each in turn. A batch does one kind of read for all its names, and prefetches
//! for the next kind, so that the waits overlap.

use std::hint::select_unpredictable;

use oche_wire::Name;

use super::Header;
use super::hash::{Hash, Hasher};
use super::kernel::{Kernel, Portable, prefetch};
use super::node::{Fork, Head, Stride};
use crate::envelope::array_at;
use crate::rows::Symbol;

/// The names that walk together.
const LANES: usize = 64;
/// The lines that are fetched for a node. A vector's load waits for every line that it covers, even
/// one that its mask leaves out, and a node's pilots and small children follow it. Two lines are
/// faster on Zen 3, which drops prefetches when it has too many, and much slower on Zen 5.
const NODE_LINES: [usize; 3] = [0, 64, 128];

/// What a lookup needs from the header, worked out once.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub root: usize,
    pub head_size: u8,
    pub symbol_mask: u32,
    hasher: Hasher,
}

impl Shape {
    pub fn of(header: &Header) -> Self {
        let width = header.symbol_width();
        Self {
            root: header.root(),
            head_size: (Head::FIXED + width) as u8,
            symbol_mask: u32::MAX >> (32 - 8 * width),
            hasher: Hasher::new(header.seed),
        }
    }
}

/// The lanes that are still walking, as bits. Moving them together instead would make each store
/// wait for a comparison, which measures slower.
#[derive(Clone, Copy)]
struct Live(u64);

impl Iterator for Live {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let index = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(index as usize)
    }
}

/// One name's progress.
#[derive(Clone, Copy, Default)]
struct Lane {
    /// The offset of the node, fork or slot that it has reached.
    at: u32,
    /// The bytes of the name that have matched.
    depth: u32,
    best: Symbol,
    // What one stage of a step leaves for the next.
    stride: Stride,
    slots: u32,
    pilot_at: u32,
    hash: Hash,
}

impl Lane {
    #[inline(always)]
    fn fork(&self) -> Fork {
        Fork { start: self.at as usize, slots: self.slots }
    }
}

type Lanes = [Lane; LANES];

/// A node, for code that goes over a trie at its leisure.
#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub head: Head,
    pub label: &'a [u8],
    /// Where its label ends, which is where a lookup ends that gets no further.
    pub end: usize,
}

impl Node<'_> {
    pub fn fork(self, trie: Walker<'_>) -> Option<Fork> {
        (self.head.stride != Stride::LEAF)
            .then(|| Fork { start: self.end, slots: trie.u32_at(self.end) })
    }
}

/// An image, ready for lookups.
#[derive(Clone, Copy)]
pub(super) struct Walker<'a> {
    pub image: &'a [u8],
    pub shape: Shape,
}

impl<'a> Walker<'a> {
    pub fn node(self, at: usize) -> Node<'a> {
        let head = Head::read(array_at(self.image, at), self.shape.symbol_mask);
        let start = at + usize::from(self.shape.head_size);
        Node { head, label: &self.image[start..][..head.label], end: start + head.label }
    }

    /// The only child of a fork that can match what follows its label.
    pub fn child(self, node: Node<'_>, rest: &[u8]) -> Node<'a> {
        let mut lane = Lane { at: node.end as u32, stride: node.head.stride, ..Lane::default() };
        self.hash_key(Portable, rest, &mut lane);
        self.find_slot(&mut lane);
        self.find_child(&mut lane);
        self.node(lane.at as usize)
    }

    #[inline(always)]
    pub fn lookup(self, kernel: impl Kernel, name: Name<'_>) -> Option<u32> {
        Header::value(self.image, self.walk(kernel, name).best)
    }

    #[inline(always)]
    fn walk(self, kernel: impl Kernel, name: Name<'_>) -> Lane {
        let mut lane = self.at_root();
        while self.enter(kernel, name, &mut lane) {
            self.hash_key(kernel, name.as_bytes(), &mut lane);
            self.find_slot(&mut lane);
            self.find_child(&mut lane);
        }
        lane
    }

    /// `store` is also told where each lookup ended.
    #[inline(always)]
    pub fn lookup_batch<T>(
        self,
        kernel: impl Kernel,
        names: &[Name<'_>],
        out: &mut [T],
        store: impl Fn(&mut T, Option<u32>, u32),
    ) {
        for (names, out) in names.chunks(LANES).zip(out.chunks_mut(LANES)) {
            if let ([name], [slot]) = (names, &mut *out) {
                let lane = self.walk(kernel, *name);
                store(slot, Header::value(self.image, lane.best), lane.at);
                continue;
            }
            let mut lanes = [Lane::default(); LANES];
            self.walk_together(kernel, names, &mut lanes);
            for (slot, lane) in out.iter_mut().zip(&lanes) {
                store(slot, Header::value(self.image, lane.best), lane.at);
            }
        }
    }

    #[inline(always)]
    fn walk_together(self, kernel: impl Kernel, names: &[Name<'_>], lanes: &mut Lanes) {
        // A root with no label matches every name, so it is entered once for them all.
        let mut entered = self.at_root();
        let all_at_fork = self.enter(kernel, Name::ROOT, &mut entered);
        for (lane, name) in lanes.iter_mut().zip(names) {
            *lane = if all_at_fork { entered } else { self.at_root() };
            prefetch(name.as_bytes(), 0);
        }
        let mut live = Live(u64::MAX >> (LANES - names.len()));
        if !all_at_fork {
            live = self.enter_all(kernel, names, lanes, live);
        }
        while live.0 != 0 {
            for index in live {
                self.hash_key(kernel, names[index].as_bytes(), &mut lanes[index]);
                prefetch(self.image, lanes[index].pilot_at as usize);
            }
            for index in live {
                self.find_slot(&mut lanes[index]);
                prefetch(self.image, lanes[index].at as usize);
            }
            for index in live {
                self.find_child(&mut lanes[index]);
                for line in NODE_LINES {
                    prefetch(self.image, lanes[index].at as usize + line);
                }
            }
            live = self.enter_all(kernel, names, lanes, live);
        }
    }

    #[inline(always)]
    fn enter_all(
        self,
        kernel: impl Kernel,
        names: &[Name<'_>],
        lanes: &mut Lanes,
        live: Live,
    ) -> Live {
        let mut next = 0;
        for index in live {
            next |= u64::from(self.enter(kernel, names[index], &mut lanes[index])) << index;
        }
        Live(next)
    }

    #[inline(always)]
    fn at_root(self) -> Lane {
        Lane { at: self.shape.root as u32, ..Lane::default() }
    }

    /// Matches a node's label and takes its symbol. Says whether the lane is now at a fork.
    #[inline(always)]
    fn enter(self, kernel: impl Kernel, name: Name<'_>, lane: &mut Lane) -> bool {
        let head = Head::read(array_at(self.image, lane.at as usize), self.shape.symbol_mask);
        let start = lane.at as usize + usize::from(self.shape.head_size);
        let label = start..start + head.label;
        let matched = kernel.has_label(name.as_bytes(), lane.depth as usize, self.image, label);
        lane.best = select_unpredictable(matched, head.symbol, lane.best);
        lane.at = (start + head.label) as u32;
        lane.depth += head.label as u32;
        lane.stride = head.stride;
        matched & (head.stride != Stride::LEAF)
    }

    #[inline(always)]
    fn hash_key(self, kernel: impl Kernel, name: &[u8], lane: &mut Lane) {
        lane.slots = self.u32_at(lane.at as usize);
        let key = kernel.key(name, lane.depth as usize, lane.stride);
        lane.hash = self.shape.hasher.hash(key, lane.slots);
        lane.pilot_at = lane.fork().pilot(lane.hash.bucket(lane.slots)) as u32;
    }

    /// Moves to the slot of the only child that can match.
    #[inline(always)]
    fn find_slot(self, lane: &mut Lane) {
        let pilot = u16::from_le_bytes(array_at(self.image, lane.pilot_at as usize));
        lane.at = lane.fork().slot(lane.hash.slot(pilot, lane.slots)) as u32;
    }

    #[inline(always)]
    fn find_child(self, lane: &mut Lane) {
        lane.at = self.u32_at(lane.at as usize);
    }

    #[inline(always)]
    pub fn u32_at(self, at: usize) -> u32 {
        u32::from_le_bytes(array_at(self.image, at))
    }
}
