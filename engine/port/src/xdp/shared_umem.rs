//! A socket on the shared UMEM, whose chunks are the pool's frames.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use oche_forward::{BURST, DropReason, Drops, Frame};
use oche_wire::ethernet::MIN_FRAME;
use rustix::net::{AddressFamily, SocketFlags, SocketType, socket_with};
use xsk_rs::FrameDesc;

use super::multi_buffer::MultiBuffer;
use super::plan::Sizes;
use super::rings::{CONTINUES, Rings};
use super::umem::Chunks;
use crate::pool::FrameCache;

/// The descriptor of a UMEM's first socket, which libxdp closes only with the UMEM. Until it is
/// closed the socket's queue stays taken, and the shared UMEM is never dropped.
pub(super) struct FirstSocket {
    number: RawFd,
    /// An unbound socket to take its number. libxdp asks that number where any socket's rings lie
    /// before it unmaps them, and a ring that stayed mapped would keep its queue taken too.
    stand_in: OwnedFd,
}

impl FirstSocket {
    pub fn new(rings: &Rings) -> io::Result<Self> {
        let stand_in =
            socket_with(AddressFamily::XDP, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
        Ok(Self { number: rings.fd().as_raw_fd(), stand_in })
    }
}

impl Drop for FirstSocket {
    fn drop(&mut self) {
        // SAFETY: the socket's rings have gone, and the number stays open for the UMEM, its owner.
        unsafe { libc::dup3(self.stand_in.as_raw_fd(), self.number, libc::O_CLOEXEC) };
    }
}

pub(super) struct SharedSocket {
    pub rings: Rings,
    /// After the rings, so that it is dropped after them.
    _first: Option<FirstSocket>,
    chunks: &'static Chunks,
    /// How many frames the fill ring is short of.
    owed: usize,
    /// How many it should have.
    stock: usize,
    /// Frames that the send ring has taken, and the completion ring has not returned.
    in_flight: usize,
    staged: Vec<Frame>,
    multi_buffer: MultiBuffer,
    scratch: [FrameDesc; BURST],
}

impl SharedSocket {
    /// The rings must have been bound to the UMEM of these chunks.
    pub fn new(
        rings: Rings,
        first: Option<FirstSocket>,
        chunks: &'static Chunks,
        sizes: Sizes,
        frames: &mut FrameCache,
    ) -> Self {
        let mut socket = Self {
            _first: first,
            rings,
            chunks,
            owed: sizes.stock as usize,
            stock: sizes.stock as usize,
            in_flight: 0,
            staged: Vec::with_capacity(BURST),
            multi_buffer: MultiBuffer::new(),
            scratch: [FrameDesc::default(); BURST],
        };
        socket.refill(frames);
        socket
    }

    #[inline]
    pub fn lent(&self) -> [usize; 2] {
        [self.stock - self.owed, self.in_flight]
    }

    #[inline]
    pub fn receive(
        &mut self,
        frames: &mut FrameCache,
        mut take: impl FnMut(Frame, &mut FrameCache),
    ) -> usize {
        let count = self.rings.take(&mut self.scratch);
        self.scratch[..count].iter().for_each(|descriptor| self.chunks.prefetch(descriptor));
        for descriptor in &self.scratch[..count] {
            // SAFETY: the receive ring has just returned it.
            let mut frame = unsafe { self.chunks.reclaim(descriptor) };
            if descriptor.has_more_frames() || self.multi_buffer.is_joining() {
                let Some(whole) =
                    self.multi_buffer.add(frame, descriptor.has_more_frames(), frames)
                else {
                    continue;
                };
                frame = whole;
            }
            take(frame, frames);
        }
        self.owed += count;
        count
    }

    /// The frame leaves with a full burst, or at the next flush.
    #[inline]
    pub fn send(&mut self, mut frame: Frame, frames: &mut FrameCache, drops: &Drops) {
        let length = frame.bytes().len();
        if length < MIN_FRAME {
            // Zeroes, or the padding would leak an earlier packet.
            frame.buffer()[length..MIN_FRAME].fill(0);
            frame.set_length(MIN_FRAME);
        }
        if self.chunks.holds(&frame) {
            self.staged.push(frame);
        } else {
            self.send_copy(frame.bytes(), frames, drops)
                .unwrap_or_else(|reason| drops.count(reason));
            frames.release(frame);
        }
        if self.staged.len() == BURST {
            self.transmit(frames, drops);
        }
    }

    #[inline]
    pub fn flush(&mut self, frames: &mut FrameCache, drops: &Drops) -> bool {
        self.refill(frames);
        self.multi_buffer.count_losses(drops);
        if !self.staged.is_empty() || self.in_flight > 0 {
            self.transmit(frames, drops);
        }
        self.in_flight > 0 || self.owed > 0
    }

    fn transmit(&mut self, frames: &mut FrameCache, drops: &Drops) {
        let room = self.rings.send_room(self.staged.len());
        for frame in self.staged.drain(room..) {
            drops.count(DropReason::SendQueueFull);
            frames.release(frame);
        }
        let descriptors = describe(self.chunks, self.staged.drain(..), &mut self.scratch);
        // SAFETY: each descriptor came from a frame of this UMEM that was given up for it.
        self.in_flight += unsafe { self.rings.queue(descriptors) };
        self.rings.kick(drops);
        while self.in_flight > 0 {
            // SAFETY: the descriptors are only written to.
            let count = unsafe { self.rings.completion.consume(&mut self.scratch) };
            for descriptor in &self.scratch[..count] {
                // SAFETY: the completion ring has just returned it.
                frames.release(unsafe { self.chunks.reclaim(descriptor) });
            }
            self.in_flight -= count;
            if count < BURST {
                break;
            }
        }
    }

    #[inline]
    fn refill(&mut self, frames: &mut FrameCache) {
        while self.owed > 0 {
            let wanted = self.owed.min(BURST);
            let room = wanted.min(self.rings.fill.nb_free(wanted as u32) as usize);
            let fresh = std::iter::from_fn(|| frames.take()).take(room);
            let descriptors = describe(self.chunks, fresh, &mut self.scratch);
            if descriptors.is_empty() {
                break;
            }
            // SAFETY: each descriptor came from a frame of this UMEM that was given up for it.
            self.owed -= unsafe { self.rings.fill.produce(descriptors) };
        }
    }

    /// Sends a frame that is not in the UMEM, in as many chunks as it takes.
    #[inline(never)]
    fn send_copy(
        &mut self,
        mut bytes: &[u8],
        frames: &mut FrameCache,
        drops: &Drops,
    ) -> Result<(), DropReason> {
        if !self.staged.is_empty() {
            self.transmit(frames, drops);
        }
        let mut outcome = Ok(());
        while !bytes.is_empty() && outcome.is_ok() {
            let piece = frames.take().ok_or(DropReason::OutOfBuffers);
            outcome = piece.map(|mut piece| {
                let (front, rest) = bytes.split_at(bytes.len().min(piece.capacity()));
                piece.fill(front);
                self.staged.push(piece);
                bytes = rest;
            });
        }
        let count = self.staged.len();
        if self.rings.send_room(count) < count {
            outcome = Err(DropReason::SendQueueFull);
        }
        if outcome.is_err() {
            self.staged.drain(..).for_each(|piece| frames.release(piece));
            return outcome;
        }
        describe(self.chunks, self.staged.drain(..), &mut self.scratch);
        self.scratch[..count - 1].iter_mut().for_each(|piece| piece.set_options(CONTINUES));
        // SAFETY: each descriptor came from a frame of this UMEM that was given up for it.
        self.in_flight += unsafe { self.rings.queue(&self.scratch[..count]) };
        Ok(())
    }
}

/// Gives up a burst of frames, and returns their descriptors.
#[inline]
fn describe<'a>(
    chunks: &Chunks,
    frames: impl Iterator<Item = Frame>,
    scratch: &'a mut [FrameDesc; BURST],
) -> &'a [FrameDesc] {
    let mut count = 0;
    for frame in frames {
        scratch[count] = chunks.describe(chunks.surrender(frame));
        count += 1;
    }
    &scratch[..count]
}
