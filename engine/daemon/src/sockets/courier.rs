//! The frames of threads other than workers.

use oche_forward::{DropReason, Drops, Frame};
use oche_wire::FaceId;

use crate::shared::Router;
use oche_port::pool::FrameCache;

/// One thread's frames and drop counters.
pub(crate) struct Courier {
    pub router: &'static Router,
    pub drops: &'static Drops,
    pub frames: FrameCache,
}

impl Courier {
    pub fn new(router: &'static Router, drops: &'static Drops) -> Self {
        Self { router, drops, frames: FrameCache::new(router.pool.clone()) }
    }

    /// Has the service thread send a link packet to an application.
    pub fn deliver(&mut self, face: FaceId, packet: &[u8]) {
        let faces = self.router.faces();
        let Some(link) = faces.link(face) else { return self.drops.count(DropReason::FaceClosed) };
        let Some(frame) = self.frame(0, packet) else {
            return self.drops.count(DropReason::OutOfBuffers);
        };
        if let Err(frame) = self.router.deliver(link, frame) {
            self.discard(frame, DropReason::WorkerQueueFull);
        }
        self.frames.publish(0);
        self.router.service_waker.wake();
    }

    pub fn discard(&mut self, frame: Frame, reason: DropReason) {
        self.drops.count(reason);
        self.frames.release(frame);
    }

    /// A frame with a copy of a link packet, after this many zeroes.
    pub fn frame(&mut self, headroom: usize, packet: &[u8]) -> Option<Frame> {
        let length = headroom + packet.len();
        let mut frame = self.frames.allocate(length)?;
        frame.buffer()[..headroom].fill(0);
        frame.buffer()[headroom..length].copy_from_slice(packet);
        frame.set_length(length);
        Some(frame)
    }
}
