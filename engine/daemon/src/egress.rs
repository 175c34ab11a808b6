//! Where a worker's packets go: its own sockets, other workers, and the service thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use oche_forward::{DropReason, Drops, Face, Frame, Output, Peer, Received};
use oche_wire::Name;

use crate::link::{Faces, Link};
use crate::pool::Cache;
use crate::router::{Job, Router};
use crate::socket::Socket;
use crate::spread::Lender;

/// One receive queue, in the hands of the worker that serves it.
pub(crate) struct OwnQueue {
    pub port: usize,
    pub queue: usize,
    pub can_send: bool,
    pub is_congested: bool,
    pub socket: Socket,
    pub lender: Lender,
}

pub(crate) struct Egress {
    router: &'static Router,
    pub drops: &'static Drops,
    pub frames: Cache,
    pub faces: Arc<Faces>,
    pub queues: Vec<OwnQueue>,
    /// By port, the queue that this worker sends on.
    senders: Vec<Option<usize>>,
    /// Threads that were given work, and are woken once, at the end of the round.
    wake_workers: Vec<usize>,
    wake_service: bool,
}

impl Egress {
    pub fn new(router: &'static Router, worker: usize, queues: Vec<OwnQueue>) -> Self {
        let sender = |port| queues.iter().position(|own| own.port == port && own.can_send);
        Self {
            router,
            drops: router.forwarding.drops(worker),
            frames: Cache::new(router.pool.clone()),
            faces: router.faces(),
            senders: (0..router.ports.len()).map(sender).collect(),
            queues,
            wake_workers: Vec::with_capacity(router.workers.len()),
            wake_service: false,
        }
    }

    /// Sends a whole Ethernet frame. A port with fewer queues than there are workers has none for
    /// some of them, and those pass their frames to the worker of its first queue.
    #[inline(always)]
    pub fn transmit(&mut self, port: usize, frame: Frame) {
        if let Some(own) = self.senders[port].map(|own| &mut self.queues[own])
            && (own.queue == 0 || own.socket.has_ring())
        {
            return own.socket.send(frame, &mut self.frames, self.drops);
        }
        self.queue(self.router.ports[port].queues[0].worker, port, Job::Transmit(port, frame));
    }

    /// Ends a round. Returns whether a socket has work left that no event will announce.
    #[inline]
    pub fn flush(&mut self) -> bool {
        for worker in self.wake_workers.drain(..) {
            self.router.workers[worker].bell.ring();
        }
        if std::mem::take(&mut self.wake_service) {
            self.router.service_bell.ring();
        }
        let mut unfinished = false;
        for own in &mut self.queues {
            unfinished |= own.socket.flush(&mut self.frames, self.drops);
            if own.socket.is_congested() != own.is_congested {
                own.is_congested ^= true;
                mark_port(self.router, &self.faces, own);
            }
        }
        unfinished
    }

    pub fn discard(&mut self, frame: Frame, reason: DropReason) {
        self.drops.count(reason);
        self.frames.release(frame);
    }

    fn queue(&mut self, worker: usize, lane: usize, job: Job) {
        if let Err(job) = self.router.workers[worker].lanes[lane].push(job) {
            self.discard(job.into_frame(), DropReason::WorkerQueueFull);
        }
        self.wake(worker);
    }

    /// Has a worker woken at the end of the round.
    #[inline]
    pub fn wake(&mut self, worker: usize) {
        if !self.wake_workers.contains(&worker) {
            self.wake_workers.push(worker);
        }
    }

    fn told_service(&mut self, refused: Option<Frame>) {
        self.wake_service = true;
        if let Some(frame) = refused {
            self.discard(frame, DropReason::WorkerQueueFull);
        }
    }
}

/// A port's faces are congested while any of its send rings is.
#[cold]
fn mark_port(router: &Router, faces: &Faces, changed: &OwnQueue) {
    let count = &router.ports[changed.port].congested_rings;
    let mut rings = count.fetch_add(if changed.is_congested { 1 } else { -1 }, Relaxed) - 2;
    // Another worker may be doing the same, so this goes on until its marks are the latest.
    while std::mem::replace(&mut rings, count.load(Relaxed)) != rings {
        let marked = faces.sorters[changed.port].faces().filter_map(|id| faces.get(id));
        marked.for_each(|face| face.set_congested(rings > 0));
    }
}

impl Output for Egress {
    #[inline]
    fn allocate(&mut self, size: usize) -> Option<Frame> {
        self.frames.allocate(size)
    }

    #[inline]
    fn release(&mut self, frame: Frame) {
        self.frames.release(frame);
    }

    #[inline(always)]
    fn send(&mut self, face: &Face, mut frame: Frame) {
        match self.faces.link(face.id) {
            Some(Link { wire: Some(wire), .. }) => {
                let length = frame.bytes().len();
                match wire.address(&mut frame.buffer()[..length]) {
                    Ok(()) => self.transmit(wire.port, frame),
                    Err(reason) => self.discard(frame, reason),
                }
            }
            Some(link) => self.told_service(self.router.deliver(link, frame).err()),
            None => self.discard(frame, DropReason::FaceClosed),
        }
    }

    /// A packet keeps to the lane of its port, so a flood there cannot crowd out other packets.
    #[inline]
    fn hand_over(&mut self, worker: usize, packet: Received) {
        let wire = self.faces.link(packet.face).and_then(|link| link.wire.as_ref());
        let lane = wire.map_or(self.router.socket_lane(), |wire| wire.port);
        self.queue(worker, lane, Job::Forward(packet));
    }

    /// The name travels in a frame, so that the worker allocates nothing.
    fn discover(&mut self, name: Name<'_>) {
        let Some(mut frame) = self.frames.allocate(name.as_bytes().len()) else {
            return self.drops.count(DropReason::OutOfBuffers);
        };
        frame.fill(name.as_bytes());
        self.told_service(self.router.wanted.push(frame).err());
    }

    /// True signalling never reaches a worker, so only an application's command is passed on.
    fn punt(&mut self, packet: Received) {
        if self.faces.get(packet.face).is_some_and(|face| face.peer == Peer::App) {
            let refused = self.router.commands.push(packet).err();
            self.told_service(refused.map(|packet| packet.frame));
        } else {
            self.discard(packet.frame, DropReason::Malformed);
        }
    }
}
