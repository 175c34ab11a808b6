//! Packet buffers, and the way that they enter and leave a forwarder.

use oche_wire::lp::NackReason;
use oche_wire::{FaceId, Name};

use crate::{DropReason, Face};

/// A packet buffer, which has one owner. Buffers come from a pool that lives as long as the
/// process, and each must go back to it or on to a port.
#[derive(Debug)]
#[must_use = "a frame that is not sent or released is lost to its pool"]
pub struct Frame {
    buffer: &'static mut [u8],
    length: usize,
}

impl Frame {
    /// A frame whose first `length` bytes are in use.
    #[inline]
    pub fn new(buffer: &'static mut [u8], length: usize) -> Self {
        debug_assert!(length <= buffer.len());
        Self { buffer, length }
    }

    /// The bytes in use.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    /// All of the buffer.
    #[inline]
    pub fn buffer(&mut self) -> &mut [u8] {
        self.buffer
    }

    /// The size of the buffer.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.buffer.len()
    }

    /// Says how many bytes are in use.
    #[inline]
    pub fn set_length(&mut self, length: usize) {
        debug_assert!(length <= self.buffer.len());
        self.length = length;
    }

    /// Replaces the contents.
    #[inline]
    pub fn fill(&mut self, bytes: &[u8]) {
        self.buffer[..bytes.len()].copy_from_slice(bytes);
        self.length = bytes.len();
    }

    /// Replaces the contents with so many zeroes, and then these bytes.
    #[inline]
    pub fn fill_after(&mut self, headroom: usize, bytes: &[u8]) {
        self.length = headroom + bytes.len();
        let (zeroes, rest) = self.buffer[..self.length].split_at_mut(headroom);
        if headroom > 0 {
            zeroes.fill(0);
        }
        rest.copy_from_slice(bytes);
    }
}

impl AsRef<[u8]> for Frame {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.bytes()
    }
}

/// A frame on its way into a forwarder. Its link packet starts after the face's headroom.
#[derive(Debug)]
pub struct Received {
    /// The bytes.
    pub frame: Frame,
    /// Where it came in.
    pub face: FaceId,
    pub(crate) stage: Stage,
}

impl Received {
    /// A frame straight from a port.
    #[inline]
    pub fn new(frame: Frame, face: FaceId) -> Self {
        Self { frame, face, stage: Stage::First }
    }
}

/// How a packet reached this worker. It fills [`Received`] up, which is then moved in whole words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Stage {
    /// From a port.
    First,
    /// From a worker, because this one owns its name or it was rewritten.
    Again,
    /// As a copy of Data, because this worker may keep an Interest for a prefix of its name.
    Copy,
    /// As a copy of Data that an Interest for a prefix got, to be cached under its own name.
    Keep,
    /// As an Interest, because this worker may have cached Data under its name.
    Probe,
    /// After another worker's cache, or a group, had no use for it.
    Probed,
    /// As an Interest that has waited for a route, or as Data that a group has had.
    Last,
    /// As a pending Interest that came back while routes were changing, and has waited.
    Retry,
    /// As a link packet that is to leave by its face, whose link reliability this worker keeps.
    Send,
}

/// What a frame holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    Interest,
    Data,
    Nack(NackReason),
    Fragment,
    /// Signalling or a management command.
    ForControl,
    /// A link packet with no network packet in it.
    #[default]
    Idle,
    /// One that is to be dropped.
    Refused(DropReason),
}

/// Where a forwarder gets buffers and puts packets. A method that takes a frame and cannot pass
/// it on counts the drop and releases it.
pub trait Output {
    /// What the table of faces holds: a face, and whatever its I/O needs.
    type Face: AsRef<Face>;

    /// A free frame of at least this capacity.
    fn allocate(&mut self, size: usize) -> Option<Frame>;

    /// Returns a frame to its pool.
    fn release(&mut self, frame: Frame);

    /// Sends a frame. The port fills in the face's headroom.
    fn send(&mut self, face: &Face, frame: Frame);

    /// Sends up to a burst of frames that a relay has rewritten where they lay, headroom and all. In
    /// Data only the link header has changed.
    #[inline]
    fn relay(&mut self, face: &Face, _is_data: bool, frames: impl ExactSizeIterator<Item = Frame>) {
        frames.for_each(|frame| self.send(face, frame));
    }

    /// Queues a packet for a worker's forwarder, which may be the caller's own.
    fn hand_over(&mut self, worker: usize, packet: Received);

    /// Takes signalling or a management command off the fast path.
    fn punt(&mut self, packet: Received);

    /// Asks routing to look for a route to a name that a face wants, or else to keep one that is in
    /// use. Only a router that discovers routes does.
    fn discover(&mut self, _asker: FaceId, _name: Name<'_>) {}
}
