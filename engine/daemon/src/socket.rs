//! One queue of a port of any kind.

use std::os::fd::BorrowedFd;

use oche_forward::{Drops, Frame, Millis};

use crate::pool::Cache;
use crate::{memif, xdp};

pub(crate) enum Socket {
    Xdp(Box<xdp::Socket>),
    Late(Box<xdp::LateSocket>),
    Memif(Box<memif::Socket>),
}

impl Socket {
    /// The descriptor to sleep on.
    pub fn fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Xdp(socket) => socket.fd(),
            Self::Late(socket) => socket.fd(),
            Self::Memif(socket) => socket.queue.fd(),
        }
    }

    /// Whether frames can leave here now. A memif peer may have fewer rings than the port has queues.
    #[inline(always)]
    pub fn has_ring(&mut self) -> bool {
        match self {
            Self::Xdp(_) | Self::Late(_) => true,
            Self::Memif(socket) => socket.queue.can_send(),
        }
    }

    #[inline(always)]
    pub fn send(&mut self, frame: Frame, frames: &mut Cache, drops: &Drops) {
        match self {
            Self::Xdp(socket) => socket.send(frame, frames, drops),
            Self::Late(socket) => {
                socket.send(frame.bytes(), drops);
                frames.release(frame);
            }
            Self::Memif(socket) => socket.send(frame, frames, drops),
        }
    }

    /// Ends a round. Returns whether there is work left that no event will announce.
    #[inline(always)]
    pub fn flush(&mut self, frames: &mut Cache, drops: &Drops) -> bool {
        match self {
            Self::Xdp(socket) => socket.flush(frames, drops),
            Self::Late(socket) => socket.flush(drops),
            Self::Memif(socket) => {
                socket.flush(frames, drops);
                socket.is_congested()
            }
        }
    }

    #[inline(always)]
    pub fn is_congested(&self) -> bool {
        match self {
            Self::Xdp(socket) => socket.is_congested(),
            Self::Late(socket) => socket.is_congested(),
            Self::Memif(socket) => socket.is_congested(),
        }
    }

    /// How many of the pool's frames the kernel has to receive into, and to send.
    #[inline(always)]
    pub fn lent(&self) -> [usize; 2] {
        if let Self::Xdp(socket) = self { socket.lent() } else { [0; 2] }
    }

    /// Call it before sleeping. Returns the longest that the sleep may be.
    pub fn rest(&mut self) -> Option<Millis> {
        match self {
            Self::Xdp(_) | Self::Late(_) => None,
            Self::Memif(socket) => socket.rest(),
        }
    }
}
