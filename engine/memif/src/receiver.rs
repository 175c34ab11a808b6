//! Taking packets from a ring.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use oche_prefetch::{prefetch, prefetch_to_write};

use crate::BURST;
use crate::memory::{CACHE_LINE, Extent, copy};
use crate::ring::{CHAINED, DESCRIPTORS_A_LINE, POLLING, SharedRing};
use crate::session::Fault;

/// A packet in shared memory. The peer may still be changing it, so it can only be copied.
pub struct Packet<'a> {
    pieces: &'a [Extent],
    size: usize,
}

impl<'a> Packet<'a> {
    #[inline(always)]
    fn whole(span: &'a Extent) -> Self {
        Self { pieces: std::slice::from_ref(span), size: span.length }
    }

    /// Its length in bytes.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.size
    }

    /// Copies it to the front of a buffer.
    ///
    /// # Panics
    /// If the buffer is shorter than [`Self::size`].
    #[inline(always)]
    pub fn copy_to(&self, buffer: &mut [u8]) {
        let mut to = buffer[..self.size].as_mut_ptr();
        for piece in self.pieces {
            // SAFETY: each piece is mapped while the receiver is borrowed, and their lengths add up
            // to `size`. If the peer writes meanwhile, that changes only which bytes are copied.
            unsafe {
                copy(piece.start, to, piece.length);
                to = to.add(piece.length);
            }
        }
    }
}

/// Packets that have arrived together.
#[derive(Clone, Copy)]
pub struct Packets<'a> {
    spans: &'a [Extent],
    /// Whether the spans are the pieces of one packet, and not a packet each.
    is_chain: bool,
}

impl<'a> Packets<'a> {
    /// The packets, if each lies in one buffer of at most this size. They are then quicker to copy.
    #[inline(always)]
    pub fn if_within(self, size: usize) -> Option<impl ExactSizeIterator<Item = Packet<'a>>> {
        let fits = !self.is_chain
            && self.spans.iter().fold(true, |fits, span| fits & (span.length <= size));
        fits.then(|| self.spans.iter().map(Packet::whole))
    }

    /// Shows each one, in order.
    #[inline(always)]
    pub fn for_each(self, mut take: impl FnMut(Packet<'a>)) {
        if self.is_chain {
            take(Packet {
                pieces: self.spans,
                size: self.spans.iter().map(|span| span.length).sum(),
            });
        } else {
            self.spans.iter().map(Packet::whole).for_each(take);
        }
    }
}

pub(crate) struct Receiver {
    pub ring: SharedRing,
    next: u16,
    /// Slots known to be full. The peer's index is on a line that it keeps taking back, so it is
    /// read only when these run short.
    ready: u16,
    spans: [Extent; BURST],
}

impl Receiver {
    /// A client offers its buffers here, and no earlier: DPDK zeroes both indices as it connects.
    pub fn new(ring: SharedRing) -> Self {
        ring.header().flags.store(POLLING, Relaxed);
        if let Some(buffers) = ring.buffers {
            (0..ring.slots()).for_each(|index| ring.describe(buffers, index, buffers.size, 0));
            ring.ours().store(ring.slots(), Release);
        }
        Self { ring, next: 0, ready: 0, spans: [Extent::EMPTY; BURST] }
    }

    pub fn is_empty(&self) -> bool {
        self.ring.theirs().load(Acquire) == self.next
    }

    #[inline(always)]
    pub fn receive(&mut self, mut take: impl FnMut(Packets<'_>)) -> Result<usize, Fault> {
        if usize::from(self.ready) < BURST {
            self.ready = self.ring.theirs().load(Acquire).wrapping_sub(self.next);
            if self.ready == 0 {
                return Ok(0);
            } else if self.ready > self.ring.slots() {
                return Err(Fault::Index);
            }
        }
        let count = usize::from(self.ready).min(BURST);
        let chained = self.survey(count)?;
        if chained == 0 {
            take(Packets { spans: &self.spans[..count], is_chain: false });
            self.release(count as u16, false);
            return Ok(count);
        }
        let (mut packets, mut first) = (0, 0);
        for at in (0..count).filter(|at| chained >> at & 1 == 0) {
            take(Packets { spans: &self.spans[first..=at], is_chain: true });
            (packets, first) = (packets + 1, at + 1);
        }
        if packets == 0 {
            return Err(Fault::Chain);
        }
        self.release(first as u16, true);
        Ok(packets)
    }

    /// Reads and checks descriptors, and starts fetching their packets, so that a burst waits for
    /// the peer's cache once. Returns a bit for each that is chained to the next.
    #[inline(always)]
    fn survey(&mut self, count: usize) -> Result<u64, Fault> {
        // A client will write these descriptors too, as it offers their buffers again.
        for at in (0..self.ready.min(2 * BURST as u16)).step_by(DESCRIPTORS_A_LINE) {
            let line = self.ring.descriptor(self.next.wrapping_add(at));
            if self.ring.buffers.is_some() { prefetch_to_write(line) } else { prefetch(line) }
        }
        let (slots, mut chained) = (self.ring.view(), 0);
        for (at, span) in self.spans[..count].iter_mut().enumerate() {
            let index = self.next.wrapping_add(at as u16);
            *span = slots.described(index).ok_or(Fault::Descriptor)?;
            chained |= u64::from(slots.descriptor(index).flags.load(Relaxed) & CHAINED) << at;
            prefetch(span.start);
            prefetch(span.start.wrapping_add(span.length.saturating_sub(1).min(CACHE_LINE)));
        }
        Ok(chained)
    }

    /// Gives slots back to the peer.
    #[inline(always)]
    fn release(&mut self, count: u16, has_chains: bool) {
        let (ring, first) = (&self.ring, self.next);
        let indices = (0..count).map(|at| first.wrapping_add(at));
        (self.next, self.ready) = (first.wrapping_add(count), self.ready - count);
        if let Some(buffers) = ring.buffers {
            indices.for_each(|index| ring.describe(buffers, index, buffers.size, 0));
            return ring.ours().store(self.next.wrapping_add(ring.slots()), Release);
        }
        if has_chains {
            // Some versions of DPDK set this flag and never clear it.
            indices.for_each(|index| ring.descriptor(index).flags.store(0, Relaxed));
        }
        ring.ours().store(self.next, Release);
    }
}
