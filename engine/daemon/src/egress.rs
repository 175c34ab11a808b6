//! Where a worker's packets go: its own sockets, other workers, and the service thread.

use oche_forward::{DropReason, Drops, Face, Frame, Output, Received};

use crate::pool::Cache;
use crate::router::{Job, Router};
use crate::xdp::Socket;

/// One receive queue, in the hands of the worker that serves it.
pub(crate) struct OwnQueue {
    pub port: usize,
    pub queue: usize,
    pub can_send: bool,
    pub socket: Socket,
}

pub(crate) struct Egress {
    router: &'static Router,
    drops: &'static Drops,
    frames: Cache,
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
        match self.senders[port] {
            Some(own) => self.queues[own].socket.send(frame, &mut self.frames, self.drops),
            None => {
                self.queue(self.router.ports[port].queues[0].worker, Job::Transmit(port, frame))
            }
        }
    }

    /// Passes a whole Ethernet frame to the service thread, which takes only signalling.
    pub fn signal(&mut self, port: usize, frame: Frame) {
        let refused = self.router.ports[port].signals.push(frame).err();
        self.told_service(refused);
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
        }
        unfinished
    }

    pub fn discard(&mut self, frame: Frame, reason: DropReason) {
        self.drops.count(reason);
        self.frames.release(frame);
    }

    fn queue(&mut self, worker: usize, job: Job) {
        if let Err(Job::Forward(Received { frame, .. }) | Job::Transmit(_, frame)) =
            self.router.workers[worker].jobs.push(job)
        {
            self.discard(frame, DropReason::WorkerQueueFull);
        }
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
        if let Some(index) = self.router.port_of(face.id) {
            let port = &self.router.ports[index];
            port.address(&mut frame, port.peer.get());
            self.transmit(index, frame);
        } else {
            let refused = self.router.deliveries.push((face.id, frame)).err();
            self.told_service(refused.map(|(_, frame)| frame));
        }
    }

    #[inline]
    fn hand_over(&mut self, worker: usize, packet: Received) {
        self.queue(worker, Job::Forward(packet));
    }

    fn punt(&mut self, packet: Received) {
        match self.router.port_of(packet.face) {
            Some(port) => self.signal(port, packet.frame),
            None => {
                let refused = self.router.commands.push(packet).err();
                self.told_service(refused.map(|packet| packet.frame));
            }
        }
    }
}
