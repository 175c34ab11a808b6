//! A socket with a UMEM of its own. Its frames are copied to and from those of the pool.
#![allow(unsafe_code)]

use std::io::Write;

use oche_forward::{BURST, DropReason, Drops, Frame};
use oche_wire::ethernet::MIN_FRAME;
use oche_wire::lp::MAX_FRAME;
use xsk_rs::{FrameDesc, Umem};

use super::plan::Sizes;
use super::rings::{CONTINUES, Rings};
use super::umem::HEADROOM;
use crate::pool::FrameCache;

/// Its stock of chunks circles through the fill and receive rings, and the rest through the other two.
pub(super) struct PrivateSocket {
    pub rings: Rings,
    umem: Umem,
    sizes: Sizes,
    /// Chunks to send from.
    free: Vec<FrameDesc>,
    /// The pieces so far of a frame that takes several chunks.
    partial: Vec<u8>,
    scratch: [FrameDesc; BURST],
}

impl PrivateSocket {
    /// The rings must be the only ones of the UMEM, and these all its chunks.
    pub fn new(mut rings: Rings, umem: Umem, mut free: Vec<FrameDesc>, sizes: Sizes) -> Self {
        // SAFETY: these chunks are this UMEM's, and are taken out of `free`.
        unsafe { rings.fill.produce(&free.split_off(sizes.sending as usize)) };
        let (partial, scratch) = (Vec::with_capacity(2 * MAX_FRAME), [FrameDesc::default(); BURST]);
        Self { rings, umem, sizes, free, partial, scratch }
    }

    #[inline(never)]
    pub fn receive(
        &mut self,
        frames: &mut FrameCache,
        drops: &Drops,
        mut take: impl FnMut(Frame, &mut FrameCache),
    ) -> usize {
        let count = self.rings.take(&mut self.scratch);
        for descriptor in &self.scratch[..count] {
            // SAFETY: the receive ring has just returned it, and it is not refilled until below.
            let mut bytes = unsafe { self.umem.data(descriptor) }.contents();
            if descriptor.has_more_frames() || !self.partial.is_empty() {
                self.partial.extend(bytes);
                bytes = &self.partial;
            }
            if !descriptor.has_more_frames() {
                match frames.allocate(bytes.len()) {
                    Some(mut frame) => {
                        frame.fill(bytes);
                        take(frame, frames);
                    }
                    None if bytes.len() > MAX_FRAME => drops.count(DropReason::TooLarge),
                    None => drops.count(DropReason::OutOfBuffers),
                }
                self.partial.clear();
            }
        }
        // SAFETY: they have been read, and the fill ring has room for every chunk that it circles.
        unsafe { self.rings.fill.produce(&self.scratch[..count]) };
        count
    }

    #[inline(never)]
    pub fn send(&mut self, bytes: &[u8], drops: &Drops) {
        let pieces = bytes.chunks(self.sizes.chunk - HEADROOM);
        let has_room = self.rings.send_room(pieces.len()) == pieces.len();
        let Some(first) = self.free.len().checked_sub(pieces.len()).filter(|_| has_room) else {
            return drops.count(DropReason::SendQueueFull);
        };
        let (last, padding) = (pieces.len() - 1, &[0; MIN_FRAME][bytes.len().min(MIN_FRAME)..]);
        for ((index, piece), descriptor) in pieces.enumerate().zip(&mut self.free[first..]) {
            descriptor.set_options(if index < last { CONTINUES } else { 0 });
            // SAFETY: a chunk in `free` is this UMEM's, and the kernel does not have it.
            let mut chunk = unsafe { self.umem.data_mut(descriptor) };
            let _ =
                chunk.cursor().write_all(piece).and_then(|()| chunk.cursor().write_all(padding));
        }
        // SAFETY: they leave `free` at once, and the send ring has room for them.
        unsafe { self.rings.queue(&self.free[first..]) };
        self.free.truncate(first);
    }

    /// A NIC with a long ring of its own may take every chunk before the send ring fills.
    pub fn is_congested(&self) -> bool {
        self.rings.is_congested() || self.free.len() < self.sizes.sending as usize / 4
    }

    pub fn flush(&mut self, drops: &Drops) -> bool {
        let all = self.sizes.sending as usize;
        if self.free.len() < all {
            self.rings.kick(drops);
            // SAFETY: the descriptors are only written to.
            while let count @ 1.. = unsafe { self.rings.completion.consume(&mut self.scratch) } {
                self.free.extend(&self.scratch[..count]);
            }
        }
        self.free.len() < all
    }
}
