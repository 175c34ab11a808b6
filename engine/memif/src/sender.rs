//! Putting packets on a ring.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use oche_prefetch::prefetch_to_write;

use crate::BURST;
use crate::memory::{CACHE_LINE, Extent, copy};
use crate::ring::{CHAINED, DESCRIPTORS_A_LINE, POLLING, RingView, SharedRing};
use crate::session::Fault;

/// How many slots ahead a buffer is fetched. The peer read it last, and its core must give it up.
const AHEAD: u16 = 16;

/// Why a packet was not sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refused {
    /// The queue has no ring to send on.
    Disconnected,
    /// The ring has no room for it.
    Full,
}

/// A buffer in shared memory, which can only be appended to.
pub struct Writer<'a> {
    rest: Extent,
    sender: PhantomData<&'a mut Sender>,
}

impl Writer<'_> {
    /// Appends bytes.
    ///
    /// # Panics
    /// If they are more than the room that is left.
    #[inline(always)]
    pub fn put(&mut self, bytes: &[u8]) {
        assert!(bytes.len() <= self.rest.length, "a packet is longer than was said");
        // SAFETY: the span is mapped while the sender is borrowed, and has room.
        unsafe {
            self.rest.start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            self.rest.start = self.rest.start.add(bytes.len());
        }
        self.rest.length -= bytes.len();
    }
}

pub(crate) struct Sender {
    pub ring: SharedRing,
    /// Which of the session's interrupts wakes the peer.
    interrupt: usize,
    next: u16,
    published: u16,
    /// Slots known to be free.
    room: u16,
    spans: [Extent; BURST],
}

impl Sender {
    pub fn new(ring: SharedRing, interrupt: usize) -> Self {
        Self { ring, interrupt, next: 0, published: 0, room: 0, spans: [Extent::EMPTY; BURST] }
    }

    /// The free slots. It asks the peer only if fewer than `wanted` are known of.
    #[inline(always)]
    pub fn room(&mut self, wanted: u16) -> Result<u16, Fault> {
        if self.room < wanted {
            let lead = if self.ring.buffers.is_some() { self.ring.slots() } else { 0 };
            let room = self.ring.theirs().load(Acquire).wrapping_add(lead).wrapping_sub(self.next);
            if room > self.ring.slots() {
                return Err(Fault::Index);
            }
            self.room = room;
        }
        Ok(self.room)
    }

    /// Has `write` fill the next buffer, if that is free and has `size` bytes.
    #[inline(always)]
    pub fn write(
        &mut self,
        size: usize,
        write: impl FnOnce(&mut Writer<'_>),
    ) -> Result<bool, Fault> {
        if self.room(1)? == 0 {
            return Ok(false);
        }
        let buffer = self.buffer(self.next)?;
        if buffer.length < size {
            return Ok(false);
        }
        if self.room > 2 * AHEAD {
            let later = self.ring.descriptor(self.next.wrapping_add(2 * AHEAD));
            prefetch_to_write(later);
        }
        if self.room > AHEAD
            && let Ok(later) = self.buffer(self.next.wrapping_add(AHEAD))
        {
            prefetch_to_write(later.start);
            prefetch_to_write(later.start.wrapping_add(CACHE_LINE));
        }
        let mut writer = Writer { rest: buffer, sender: PhantomData };
        write(&mut writer);
        self.commit(buffer.length - writer.rest.length, 0);
        Ok(true)
    }

    /// Copies packets until one has no free buffer that holds it, and returns how many it took.
    ///
    /// It finds all their buffers first. The copies then wait for no descriptor, and for the
    /// peer's cache only once.
    #[inline(always)]
    pub fn write_all(&mut self, packets: &[impl AsRef<[u8]>]) -> Result<usize, Fault> {
        let wanted = packets.len().min(BURST);
        let count = wanted.min(self.room(wanted as u16)?.into());
        let (view, first) = (self.ring.view(), self.next);
        for (at, span) in (0..).zip(&mut self.spans[..count]) {
            *span = buffer(&self.ring, view, first.wrapping_add(at))?;
            prefetch_to_write(span.start);
            prefetch_to_write(span.start.wrapping_add(CACHE_LINE));
        }
        for at in (count as u16..self.room.min(2 * count as u16)).step_by(DESCRIPTORS_A_LINE) {
            prefetch_to_write(view.descriptor(first.wrapping_add(at)));
        }
        let mut done = 0;
        for (packet, span) in packets.iter().map(AsRef::as_ref).zip(&self.spans[..count]) {
            if span.length < packet.len() {
                break;
            }
            // SAFETY: the span is mapped while the sender is borrowed, and has room.
            unsafe { copy(packet.as_ptr(), span.start, packet.len()) };
            describe(&self.ring, view, first.wrapping_add(done), packet.len(), 0);
            done += 1;
        }
        (self.next, self.room) = (first.wrapping_add(done), self.room - done);
        Ok(done.into())
    }

    /// Spreads a packet over as many buffers as it needs, if they are free.
    #[inline(never)]
    pub fn chain(&mut self, mut packet: &[u8]) -> Result<bool, Fault> {
        let room = usize::from(self.room(BURST as u16)?).min(BURST);
        let (mut buffers, mut count, mut capacity) = ([Extent::EMPTY; BURST], 0, 0);
        while capacity < packet.len().max(1) {
            if count == room {
                return Ok(false);
            }
            buffers[count] = self.buffer(self.next.wrapping_add(count as u16))?;
            capacity += buffers[count].length;
            count += 1;
        }
        for &buffer in &buffers[..count] {
            let (piece, rest) = packet.split_at(packet.len().min(buffer.length));
            Writer { rest: buffer, sender: PhantomData }.put(piece);
            self.commit(piece.len(), if rest.is_empty() { 0 } else { CHAINED });
            packet = rest;
        }
        Ok(true)
    }

    /// Shows the peer what has been written, and wakes it if it sleeps.
    #[inline(always)]
    pub fn flush(&mut self) {
        if self.published != self.next {
            self.published = self.next;
            self.ring.ours().store(self.next, Release);
            // As in DPDK, no fence comes between these two. `Rest::Briefly` makes up for that.
            if self.ring.header().flags.load(Relaxed) & POLLING == 0 {
                self.ring.session.interrupt(self.interrupt);
            }
        }
    }

    #[inline(always)]
    fn buffer(&self, index: u16) -> Result<Extent, Fault> {
        buffer(&self.ring, self.ring.view(), index)
    }

    #[inline(always)]
    fn commit(&mut self, length: usize, flags: u16) {
        describe(&self.ring, self.ring.view(), self.next, length, flags);
        (self.next, self.room) = (self.next.wrapping_add(1), self.room - 1);
    }
}

/// A client sends in its own buffers, and a server in those that it is offered.
#[inline(always)]
fn buffer(ring: &SharedRing, view: RingView<'_>, index: u16) -> Result<Extent, Fault> {
    let span = match ring.buffers {
        Some(own) => ring.session.regions[0].span(ring.offset(own, index), own.size),
        None => view.described(index),
    };
    span.ok_or(Fault::Descriptor)
}

#[inline(always)]
fn describe(ring: &SharedRing, view: RingView<'_>, index: u16, length: usize, flags: u16) {
    if let Some(buffers) = ring.buffers {
        ring.describe(buffers, index, length as u32, flags);
    } else {
        view.descriptor(index).flags.store(flags, Relaxed);
        view.descriptor(index).length.store(length as u32, Relaxed);
    }
}
