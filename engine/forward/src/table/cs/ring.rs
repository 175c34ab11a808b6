//! A first-in, first-out queue of cached packets, end to end in one buffer.

use std::ops::Range;

use oche_wire::MAX_PACKET;

use crate::Millis;

const HEADER: usize = 23;
const USES_AT: usize = 22;

/// What is kept in front of each packet.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub hash: u64,
    pub fresh_until: Millis,
    pub length: u16,
    pub name_at: u16,
    pub name_length: u16,
    /// How often it was asked for since it last moved.
    pub uses: u8,
}

impl Record {
    pub fn size(&self) -> usize {
        HEADER + usize::from(self.length)
    }

    pub fn name(&self) -> Range<usize> {
        self.name_at.into()..usize::from(self.name_at) + usize::from(self.name_length)
    }
}

/// A record never wraps around: the buffer has room past its end for the one that would.
pub(super) struct Ring {
    buffer: Vec<u8>,
    capacity: usize,
    /// Where the oldest record starts, and where the next one will.
    tail: usize,
    head: usize,
    used: usize,
}

impl Ring {
    /// The memory costs nothing until it is touched.
    pub fn new(capacity: usize) -> Self {
        let overhang = capacity.min(HEADER + MAX_PACKET);
        Self { buffer: vec![0; capacity + overhang], capacity, tail: 0, head: 0, used: 0 }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn has_room(&self, size: usize) -> bool {
        self.used + size <= self.capacity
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
        &self.buffer[at + HEADER..at + record.size()]
    }

    #[inline]
    pub fn set_uses(&mut self, at: usize, uses: u8) {
        self.buffer[at + USES_AT] = uses;
    }

    /// Appends a packet, for which there must be room, and returns where it is.
    #[inline]
    pub fn push(&mut self, record: &Record, packet: &[u8]) -> usize {
        let at = self.reserve(record.size());
        let (header, body) = self.buffer[at..at + record.size()].split_at_mut(HEADER);
        header[..8].copy_from_slice(&record.hash.to_ne_bytes());
        header[8..16].copy_from_slice(&record.fresh_until.to_ne_bytes());
        header[16..18].copy_from_slice(&record.length.to_ne_bytes());
        header[18..20].copy_from_slice(&record.name_at.to_ne_bytes());
        header[20..22].copy_from_slice(&record.name_length.to_ne_bytes());
        header[USES_AT] = record.uses;
        body.copy_from_slice(packet);
        at
    }

    /// Removes the oldest record. Its bytes stay where they are until the next push.
    #[inline]
    pub fn pop(&mut self) -> (usize, Record) {
        let (at, record) = (self.tail, self.record(self.tail));
        self.tail = self.after(at, record.size());
        self.used -= record.size();
        (at, record)
    }

    /// Appends the record that was just popped, and returns where it is now.
    pub fn push_again(&mut self, old: usize, record: &Record) -> usize {
        let at = self.reserve(record.size());
        self.buffer.copy_within(old..old + record.size(), at);
        at
    }

    #[inline]
    fn reserve(&mut self, size: usize) -> usize {
        debug_assert!(self.has_room(size));
        let at = self.head;
        (self.head, self.used) = (self.after(at, size), self.used + size);
        at
    }

    #[inline]
    fn after(&self, at: usize, size: usize) -> usize {
        (at + size).checked_sub(self.capacity).unwrap_or(at + size)
    }
}
