//! The UMEM as [`Frame`]s.
//!
//! Each of its chunks has one owner at a time: a `Frame`, or the kernel. A `Frame` is consumed
//! before the descriptor that the kernel is given is made, and made again only from one that it returns.
#![allow(unsafe_code)]

use oche_forward::Frame;
use oche_prefetch::{CACHE_LINE, prefetch};
use xsk_rs::{FrameDesc, Umem};

/// The kernel keeps this much at the front of each chunk.
pub(super) const HEADROOM: usize = 256;

/// A chunk between its two owners. It holds no reference.
#[must_use = "a chunk that is not described is lost to its pool"]
pub(super) struct Surrendered {
    chunk: usize,
    length: usize,
}

pub(super) struct Chunks {
    umem: Umem,
    /// By chunk. xsk-rs has no other way to make a descriptor for an address.
    descriptors: Vec<FrameDesc>,
    base: usize,
    chunk_bits: u32,
}

impl Chunks {
    /// Takes over a new UMEM for the life of the process, and returns all its frames.
    pub fn leak(
        umem: Umem,
        descriptors: Vec<FrameDesc>,
        chunk: usize,
    ) -> (&'static Self, Vec<Frame>) {
        // SAFETY: the descriptor is this UMEM's, and nothing else uses its chunk yet.
        let first = unsafe { umem.data(&descriptors[0]) }.contents().as_ptr();
        let base = first.expose_provenance() - descriptors[0].addr();
        let chunks: &Self =
            Box::leak(Box::new(Self { umem, descriptors, base, chunk_bits: chunk.ilog2() }));
        // SAFETY: no ring has been given any chunk, and each has one descriptor.
        let frames = chunks.descriptors.iter().map(|each| unsafe { chunks.reclaim(each) });
        (chunks, frames.collect())
    }

    pub fn umem(&self) -> &Umem {
        &self.umem
    }

    pub fn chunk(&self) -> usize {
        1 << self.chunk_bits
    }

    /// Whether a frame lies in this UMEM.
    #[inline]
    pub fn holds(&self, frame: &Frame) -> bool {
        self.chunk_of(frame) < self.descriptors.len()
    }

    /// Gives up a frame that this UMEM holds. Its reference to the chunk ends with this call.
    #[inline]
    pub fn surrender(&self, frame: Frame) -> Surrendered {
        Surrendered { chunk: self.chunk_of(&frame), length: frame.bytes().len() }
    }

    /// The descriptor of a frame's contents. That reads a table which is seldom cached, so call it
    /// for many frames in one tight loop.
    #[inline]
    pub fn describe(&self, Surrendered { chunk, length }: Surrendered) -> FrameDesc {
        let mut descriptor = self.descriptors[chunk];
        // xsk-rs sets a length only through a `&mut` to the chunk.
        // SAFETY: the descriptor is this UMEM's. The chunk's frame is gone, and the kernel does not
        // have it before this returns, so that reference is the only one.
        unsafe { self.umem.data_mut(&mut descriptor) }.cursor().set_pos(length);
        descriptor
    }

    #[inline]
    fn chunk_of(&self, frame: &Frame) -> usize {
        frame.bytes().as_ptr().addr().wrapping_sub(self.base) >> self.chunk_bits
    }

    /// Starts fetching a received frame's headers, name and signature. A NIC or another core wrote
    /// them, so without this a burst would wait for memory several times for each packet in turn.
    #[inline]
    pub fn prefetch(&self, descriptor: &FrameDesc) {
        let (start, last) =
            (self.base + descriptor.addr(), descriptor.lengths().data().saturating_sub(1));
        for offset in [0, last.min(CACHE_LINE), last.min(2 * CACHE_LINE), last] {
            prefetch::<u8>(std::ptr::without_provenance(start + offset));
        }
    }

    /// The frame that a descriptor describes.
    ///
    /// # Safety
    /// The kernel has returned this descriptor from a ring of this UMEM, and it is used once.
    #[inline]
    pub unsafe fn reclaim(&self, descriptor: &FrameDesc) -> Frame {
        let size = 1 << self.chunk_bits;
        let (offset, length) = (descriptor.addr() % size, descriptor.lengths().data());
        let start = std::ptr::with_exposed_provenance_mut(self.base + descriptor.addr() - offset);
        // SAFETY: the mapping is never removed, and by the contract nothing else owns the chunk.
        let chunk: &'static mut [u8] = unsafe { std::slice::from_raw_parts_mut(start, size) };
        let length = length.min(size - HEADROOM);
        if offset != HEADROOM {
            // A driver may put a packet elsewhere, but a frame is sent from one fixed offset.
            chunk.copy_within(offset..offset + length, HEADROOM);
        }
        Frame::new(&mut chunk[HEADROOM..], length)
    }
}
