//! The work that an operator gives the Content Store, done a slice at a time between bursts.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam::sync::WaitGroup;
use oche_wire::{Component, Data, NameBuf};

use super::ContentStore;

/// How many slots are looked at, or packets given up, at once.
const SLICE: usize = 1024;

/// An order to erase the Data under a prefix. Each worker gets a copy.
#[derive(Clone)]
pub struct Erasure {
    /// The prefix.
    pub prefix: NameBuf,
    /// How many more packets may go.
    pub allowance: Arc<AtomicU64>,
    /// It is dropped when the worker has finished, and is within its capacity.
    pub done: WaitGroup,
}

impl Erasure {
    fn covers(&self, name: &[u8], packet: &[u8]) -> bool {
        let prefix = self.prefix.as_name();
        name.starts_with(prefix.as_bytes())
            || prefix.split_last().is_some_and(|(stem, last)| {
                (stem.as_bytes(), last.kind()) == (name, Component::IMPLICIT_DIGEST)
                    && last.value() == Data::implicit_digest(packet)
            })
    }

    fn spend(&self) -> bool {
        self.allowance.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
    }
}

impl ContentStore {
    pub fn erase(&mut self, erasure: Erasure) {
        self.erasures.push((erasure, 0));
    }

    #[inline]
    pub fn has_chores(&self) -> bool {
        !self.erasures.is_empty()
    }

    /// Data that answered a prefix is also kept under that. Such a copy goes uncounted, and so even
    /// when the allowance is spent. `hash` gives a name's.
    pub fn do_chores(&mut self, hash: impl Fn(&[u8]) -> u64) {
        if self.entries > self.rules.capacity {
            return self.trim(SLICE);
        }
        let Some((erasure, first)) = self.erasures.pop() else { return };
        // One that never had an allowance only waits for the capacity.
        if first == 0 && erasure.allowance.load(Relaxed) == 0 && erasure.prefix.as_name().is_root()
        {
            return;
        }
        let end = self.index.slots().min(first + SLICE);
        for slot in first..end {
            let Some((queue, at, record)) = self.held_by(slot) else { continue };
            let packet = self.ring(queue).packet(at, &record);
            let name = &packet[record.name()];
            if erasure.covers(name, packet) && (hash(name) != record.hash || erasure.spend()) {
                self.vacate(slot);
            }
        }
        if end < self.index.slots() && self.entries > 0 {
            self.erasures.push((erasure, end));
        }
    }
}
