//! A first-in, first-out queue of cached packets, end to end in one buffer.

use std::ops::Range;

use memmap2::MmapMut;
use oche_prefetch::{CACHE_LINE, prefetch, prefetch_to_write};
use oche_wire::MAX_PACKET;

use super::memory::zeroes;
use crate::Millis;

pub(super) const POSITION_BITS: u32 = 40;

/// An empty slot has position zero, and so seems to be the oldest by far.
const FIRST_POSITION: u64 = 1 << (POSITION_BITS - 2);
const HEADER: usize = 23;
const USES_AT: usize = 22;
/// A record takes at least this much, which keeps the index half empty. A packet that found its
/// bucket full would displace another, and wait for memory to do so.
pub(super) const SMALLEST: usize = 240;
/// Memory is fetched this far in front of where it is written, which is where the oldest records are.
const AHEAD: usize = 16 * SMALLEST;
/// The processor follows a longer record by itself.
const PREFETCHED: usize = 2048;

/// How many bytes a ring had been given before a record. That tells whether the record is still
/// there, so nothing that points to it need be found when it goes.
#[derive(Clone, Copy)]
pub(super) struct Position(u64);

impl Position {
    #[inline]
    pub fn new(bits: u64) -> Self {
        Self(bits & ((1 << POSITION_BITS) - 1))
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }

    /// How far it lies before a count of bytes.
    #[inline]
    pub fn until(self, later: u64) -> u64 {
        Self::new(later.wrapping_sub(self.0)).0
    }
}

/// What is kept in front of each packet.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub hash: u64,
    pub fresh_until: Millis,
    pub length: u16,
    pub name_at: u16,
    pub name_length: u16,
    /// How often it was asked for since it last moved, or [`Self::REPLACED`].
    pub uses: u8,
}

impl Record {
    /// It has lost its slot, and only waits for its turn to go.
    pub const REPLACED: u8 = u8::MAX;

    /// The room that it takes.
    #[inline]
    pub fn size(&self) -> usize {
        self.end().max(SMALLEST)
    }

    #[inline]
    fn end(&self) -> usize {
        HEADER + usize::from(self.length)
    }

    #[inline]
    pub fn name(&self) -> Range<usize> {
        self.name_at.into()..usize::from(self.name_at) + usize::from(self.name_length)
    }
}

/// A record never wraps around: the buffer has room past its end for the one that would.
pub(super) struct Ring {
    buffer: MmapMut,
    capacity: usize,
    /// Where the oldest record starts, and where the next one will.
    tail: usize,
    head: usize,
    used: usize,
    /// The bytes that it has ever been given.
    written: u64,
}

impl Ring {
    pub fn new(capacity: usize) -> Self {
        let buffer = zeroes(capacity + capacity.min(HEADER + MAX_PACKET));
        Self { buffer, capacity, tail: 0, head: 0, used: 0, written: FIRST_POSITION }
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn used(&self) -> usize {
        self.used
    }

    #[inline]
    pub fn has_room(&self, size: usize) -> bool {
        self.used + size <= self.capacity
    }

    /// How many bytes it has been given since a position.
    #[inline]
    pub fn age(&self, position: Position) -> usize {
        position.until(self.written) as usize
    }

    /// The bytes that it had been given before its oldest record.
    #[inline]
    pub fn oldest(&self) -> u64 {
        self.written - self.used as u64
    }

    #[inline]
    pub fn holds(&self, position: Position) -> bool {
        self.age(position).wrapping_sub(1) < self.used
    }

    /// Where a record lies, unless it has gone. Positions come round after a tebibyte, so the bytes
    /// there are that record only if they have its hash.
    #[inline]
    pub fn place(&self, position: Position) -> Option<usize> {
        self.holds(position).then(|| self.after(self.head, self.capacity - self.age(position)))
    }

    #[inline]
    pub fn prefetch_record(&self, at: usize) {
        prefetch(self.buffer.as_ptr().wrapping_add(at + USES_AT));
        prefetch(self.buffer.as_ptr().wrapping_add(at));
    }

    #[inline]
    pub fn prefetch_packet(&self, at: usize) {
        for offset in (1..=self.record(at).end().min(PREFETCHED).div_ceil(CACHE_LINE))
            .map(|line| line * CACHE_LINE)
        {
            prefetch(self.buffer.as_ptr().wrapping_add(at + offset));
        }
    }

    #[inline]
    pub fn record(&self, at: usize) -> Record {
        let header: &[u8; HEADER] = self.buffer[at..].first_chunk().expect("a record is here");
        let long = |at: usize| u64::from_ne_bytes(std::array::from_fn(|i| header[at + i]));
        let short = |at: usize| u16::from_ne_bytes([header[at], header[at + 1]]);
        Record {
            hash: long(0),
            fresh_until: long(8),
            length: short(16),
            name_at: short(18),
            name_length: short(20),
            uses: header[USES_AT],
        }
    }

    #[inline]
    pub fn packet(&self, at: usize, record: &Record) -> &[u8] {
        &self.buffer[at + HEADER..at + record.end()]
    }

    #[inline]
    pub fn set_uses(&mut self, at: usize, uses: u8) {
        self.buffer[at + USES_AT] = uses;
    }

    /// Appends a packet, for which there must be room.
    #[inline]
    pub fn push(&mut self, record: &Record, packet: &[u8]) -> Position {
        let (at, position) = self.reserve(record.size());
        for offset in (0..record.end().max(2 * CACHE_LINE) + 1).step_by(CACHE_LINE) {
            prefetch_to_write(self.buffer.as_ptr().wrapping_add(at + AHEAD + offset));
        }
        let (header, body) = self.buffer[at..at + record.end()].split_at_mut(HEADER);
        header[..8].copy_from_slice(&record.hash.to_ne_bytes());
        header[8..16].copy_from_slice(&record.fresh_until.to_ne_bytes());
        header[16..18].copy_from_slice(&record.length.to_ne_bytes());
        header[18..20].copy_from_slice(&record.name_at.to_ne_bytes());
        header[20..22].copy_from_slice(&record.name_length.to_ne_bytes());
        header[USES_AT] = record.uses;
        body.copy_from_slice(packet);
        position
    }

    /// Removes the oldest record. Its bytes stay where they are until the next push.
    #[inline]
    pub fn pop(&mut self) -> (usize, Record) {
        let (at, record) = (self.tail, self.record(self.tail));
        self.tail = self.after(at, record.size());
        self.used -= record.size();
        (at, record)
    }

    /// Appends the record that was just popped, with one use fewer.
    pub fn push_again(&mut self, old: usize, record: &Record) -> Position {
        let (at, position) = self.reserve(record.size());
        self.buffer.copy_within(old..old + record.end(), at);
        self.set_uses(at, record.uses - 1);
        position
    }

    /// Makes it as if so many more bytes had been through it.
    #[cfg(test)]
    pub fn skip(&mut self, bytes: u64) {
        self.written += bytes;
    }

    #[inline]
    fn reserve(&mut self, size: usize) -> (usize, Position) {
        debug_assert!(self.has_room(size));
        let place = (self.head, Position::new(self.written));
        (self.head, self.used) = (self.after(self.head, size), self.used + size);
        self.written += size as u64;
        place
    }

    #[inline]
    fn after(&self, at: usize, size: usize) -> usize {
        (at + size).checked_sub(self.capacity).unwrap_or(at + size)
    }
}
