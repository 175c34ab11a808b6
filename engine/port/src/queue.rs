//! One queue of a port of any kind.

use std::os::fd::BorrowedFd;
use std::vec::Drain;

use oche_forward::{Drops, Frame, Millis, Received};

use crate::pool::FrameCache;
use crate::{memif, xdp};
use oche_wire::FaceId;

/// A receive queue, and the send queue beside it. It belongs to one worker.
pub enum Queue {
    /// Of an interface.
    Xdp(Box<xdp::Socket>),
    /// Of a memif port.
    Memif(Box<memif::MemifQueue>),
}

impl From<xdp::Socket> for Queue {
    fn from(socket: xdp::Socket) -> Self {
        Self::Xdp(socket.into())
    }
}

impl Queue {
    /// The descriptor to sleep on.
    pub fn fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Xdp(socket) => socket.fd(),
            Self::Memif(socket) => socket.queue.fd(),
        }
    }

    /// Whether frames can leave here now. A memif peer may have fewer rings than the port has queues.
    #[inline]
    pub fn has_ring(&mut self) -> bool {
        match self {
            Self::Xdp(_) => true,
            Self::Memif(socket) => socket.queue.can_send(),
        }
    }

    /// Adds up to a burst of unsorted frames, and returns how many came.
    #[inline(never)]
    pub fn receive(
        &mut self,
        frames: &mut FrameCache,
        drops: &Drops,
        burst: &mut Vec<Received>,
    ) -> usize {
        match self {
            Self::Xdp(socket) => socket
                .receive(frames, drops, |frame, _| burst.push(Received::new(frame, FaceId::NONE))),
            Self::Memif(socket) => socket.receive(frames, drops, burst),
        }
    }

    /// Sends the next `count` frames.
    #[inline]
    pub fn send(
        &mut self,
        from: &mut Drain<'_, Frame>,
        count: usize,
        frames: &mut FrameCache,
        drops: &Drops,
    ) {
        match self {
            Self::Xdp(socket) => {
                from.take(count).for_each(|frame| socket.send(frame, frames, drops));
            }
            Self::Memif(socket) => {
                socket.send(&from.as_slice()[..count], drops);
                frames.release_all(from, count);
            }
        }
    }

    /// Ends a round. Returns whether there is work left that no event will announce.
    #[inline]
    pub fn flush(&mut self, frames: &mut FrameCache, drops: &Drops) -> bool {
        match self {
            Self::Xdp(socket) => socket.flush(frames, drops),
            Self::Memif(socket) => {
                socket.flush();
                socket.is_congested()
            }
        }
    }

    /// Whether the device or the peer is falling behind.
    #[inline]
    pub fn is_congested(&self) -> bool {
        match self {
            Self::Xdp(socket) => socket.is_congested(),
            Self::Memif(socket) => socket.is_congested(),
        }
    }

    /// How many of the pool's frames the kernel has to receive into, and to send.
    #[inline]
    pub fn lent(&self) -> [usize; 2] {
        if let Self::Xdp(socket) = self { socket.lent() } else { [0; 2] }
    }

    /// Call it before sleeping. Returns the longest that the sleep may be.
    pub fn rest(&mut self) -> Option<Millis> {
        match self {
            Self::Xdp(socket) => {
                socket.rest();
                None
            }
            Self::Memif(socket) => socket.rest(),
        }
    }
}
