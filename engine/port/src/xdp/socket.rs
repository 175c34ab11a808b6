//! One queue of one interface.

use std::os::fd::BorrowedFd;

use oche_forward::{Drops, Frame};

use super::private_umem::PrivateSocket;
use super::rings::Rings;
use super::shared_umem::SharedSocket;
use crate::pool::FrameCache;

/// An AF_XDP socket. It belongs to one thread.
pub struct Socket(pub(super) Memory);

pub(super) enum Memory {
    Shared(SharedSocket),
    Private(PrivateSocket),
}

impl Socket {
    /// The descriptor to sleep on.
    pub fn fd(&self) -> BorrowedFd<'_> {
        match &self.0 {
            Memory::Shared(socket) => socket.rings.fd(),
            Memory::Private(socket) => socket.rings.fd(),
        }
    }

    /// Whether the device is falling behind the send ring.
    #[inline]
    pub fn is_congested(&self) -> bool {
        match &self.0 {
            Memory::Shared(socket) => socket.rings.is_congested(),
            Memory::Private(socket) => socket.is_congested(),
        }
    }

    /// How many of the pool's frames the kernel has to receive into, and to send.
    #[inline]
    pub fn lent(&self) -> [usize; 2] {
        if let Memory::Shared(socket) = &self.0 { socket.lent() } else { [0; 2] }
    }

    /// Takes up to a burst of chunks, and returns how many. [`Self::flush`] replaces them.
    #[inline]
    pub fn receive(
        &mut self,
        frames: &mut FrameCache,
        drops: &Drops,
        take: impl FnMut(Frame, &mut FrameCache),
    ) -> usize {
        match &mut self.0 {
            Memory::Shared(socket) => socket.receive(frames, take),
            Memory::Private(socket) => socket.receive(frames, drops, take),
        }
    }

    /// Queues an Ethernet frame. It leaves at the next [`Self::flush`], or before.
    #[inline]
    pub fn send(&mut self, frame: Frame, frames: &mut FrameCache, drops: &Drops) {
        match &mut self.0 {
            Memory::Shared(socket) => socket.send(frame, frames, drops),
            Memory::Private(socket) => {
                socket.send(frame.bytes(), drops);
                frames.release(frame);
            }
        }
    }

    /// Sends what is queued, collects what has been sent, and refills the fill ring. Returns
    /// whether some of that is left, so that it must be called again soon.
    #[inline]
    pub fn flush(&mut self, frames: &mut FrameCache, drops: &Drops) -> bool {
        match &mut self.0 {
            Memory::Shared(socket) => socket.flush(frames, drops),
            Memory::Private(socket) => socket.flush(drops),
        }
    }

    /// Call it before sleeping.
    pub fn rest(&mut self) {
        self.rings_mut().rest();
    }

    pub(super) fn rings_mut(&mut self) -> &mut Rings {
        match &mut self.0 {
            Memory::Shared(socket) => &mut socket.rings,
            Memory::Private(socket) => &mut socket.rings,
        }
    }
}
