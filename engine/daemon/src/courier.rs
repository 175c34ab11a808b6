//! How threads other than workers send packets.

use oche_forward::{DropReason, Drops, Frame};
use oche_wire::FaceId;
use oche_wire::ethernet::{self, Mac};

use crate::pool::Cache;
use crate::router::{Job, Router};

/// One thread's frames and drop counters.
pub(crate) struct Courier {
    pub router: &'static Router,
    pub drops: &'static Drops,
    pub frames: Cache,
}

impl Courier {
    pub fn new(router: &'static Router, drops: &'static Drops) -> Self {
        Self { router, drops, frames: Cache::new(router.pool.clone()) }
    }

    /// Has a worker send a link packet on a port.
    pub fn transmit(&mut self, index: usize, to: Mac, packet: &[u8]) {
        let port = &self.router.ports[index];
        if packet.len() > port.face.mtu {
            return self.drops.count(DropReason::OverMtu);
        }
        let Some(mut frame) = self.frame(ethernet::HEADER, packet) else { return };
        port.address(&mut frame, to);
        let worker = &self.router.workers[port.queues[0].worker];
        if let Err(Job::Transmit(_, frame)) = worker.jobs.push(Job::Transmit(index, frame)) {
            self.discard(frame, DropReason::WorkerQueueFull);
        }
        worker.bell.ring();
    }

    /// Has the service thread send a link packet to an application.
    pub fn deliver(&mut self, face: FaceId, packet: &[u8]) {
        let Some(frame) = self.frame(0, packet) else { return };
        if let Err((_, frame)) = self.router.deliveries.push((face, frame)) {
            self.discard(frame, DropReason::WorkerQueueFull);
        }
        self.router.service_bell.ring();
    }

    pub fn discard(&mut self, frame: Frame, reason: DropReason) {
        self.drops.count(reason);
        self.frames.release(frame);
    }

    fn frame(&mut self, headroom: usize, packet: &[u8]) -> Option<Frame> {
        let length = headroom + packet.len();
        let Some(mut frame) = self.frames.allocate(length) else {
            self.drops.count(DropReason::OutOfBuffers);
            return None;
        };
        frame.buffer()[headroom..length].copy_from_slice(packet);
        frame.set_length(length);
        Some(frame)
    }
}
