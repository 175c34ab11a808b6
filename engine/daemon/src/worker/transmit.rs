//! Where a worker's packets go: its own sockets, other workers, and the service thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::vec::Drain;

use oche_formats::engine_request::Direction;
use oche_forward::{DropReason, Drops, Face, Frame, Output, Peer, Received};
use oche_wire::{FaceId, Name};

use crate::face::{FaceIo, Faces};
use crate::shared::loans::Lender;
use crate::shared::{Handout, Job, Ports, QueueLoad, Router};
use crate::worker::outbox::{Outbox, Way};
use oche_port::Queue;
use oche_port::pool::FrameCache;

/// One receive queue, in the hands of the worker that serves it.
pub(crate) struct OwnQueue {
    pub port: usize,
    pub queue: usize,
    pub can_send: bool,
    pub is_congested: bool,
    pub socket: Queue,
    pub lender: Lender,
}

impl OwnQueue {
    /// Divides a port's queues, from `first` on, among the workers. Each gets the same queue numbers on every port,
    /// so it can send on each by itself.
    pub fn share(
        port: usize,
        first: usize,
        sockets: Vec<Queue>,
        send_queues: usize,
        workers: usize,
    ) -> (Vec<QueueLoad>, Vec<Vec<Self>>) {
        let (mut queues, mut shares) =
            (Vec::new(), Vec::from_iter((0..workers).map(|_| Vec::new())));
        for (queue, socket) in (first..).zip(sockets) {
            let (worker, can_send, lender) =
                (queue % workers, queue < send_queues, Lender::default());
            shares[worker].push(Self {
                port,
                queue,
                can_send,
                is_congested: false,
                socket,
                lender,
            });
            queues.push(QueueLoad { worker, frames: Default::default() });
        }
        (queues, shares)
    }
}

pub(crate) struct Egress {
    worker: usize,
    /// Frames that the kernel kept when an interface went.
    forfeited: usize,
    router: &'static Router,
    pub drops: &'static Drops,
    pub frames: FrameCache,
    pub faces: Arc<Faces>,
    pub queues: Vec<OwnQueue>,
    outbox: Outbox,
    /// By port, the queue that this worker sends on.
    senders: Vec<Option<usize>>,
    /// Threads that were given work, and are woken once, at the end of the round.
    wake_workers: Vec<usize>,
    wake_service: bool,
}

impl Egress {
    pub fn new(router: &'static Router, worker: usize, queues: Vec<OwnQueue>) -> Self {
        Self {
            worker,
            forfeited: 0,
            router,
            drops: router.forwarding.drops(worker),
            frames: FrameCache::new(router.pool.clone()),
            faces: router.faces(),
            outbox: Outbox::new(),
            senders: senders(&queues),
            queues,
            wake_workers: Vec::with_capacity(router.workers.len()),
            wake_service: false,
        }
    }

    pub fn replace_queues(&mut self, Handout { port, first, queues }: Handout) {
        self.flush();
        for mut old in self.queues.extract_if(.., |own| own.port == port && own.queue >= first) {
            self.forfeited += old.socket.lent().iter().sum::<usize>();
            if std::mem::take(&mut old.is_congested) {
                mark_port(self.router, &self.faces, &old);
            }
        }
        self.queues.extend(queues);
        self.senders = senders(&self.queues);
    }

    /// Says how many frames this worker holds that have no packet in them.
    #[inline]
    pub fn publish_stock(&self) {
        let stocked: usize = self.queues.iter().map(|own| own.socket.lent()[0]).sum();
        self.frames.publish(self.forfeited + stocked);
    }

    /// Sends a whole Ethernet frame.
    pub fn transmit(&mut self, port: usize, frame: Frame) {
        self.room_for(Way::Port(port), 1).push(frame);
    }

    #[inline(always)]
    fn room_for(&mut self, way: Way, count: usize) -> &mut Vec<Frame> {
        if self.outbox.room() < count {
            self.post();
        }
        self.outbox.expect(way, count)
    }

    /// Empties the outbox. All headers are written before any frame is copied, because a load
    /// stalls on several stores that have not yet landed.
    #[inline(never)]
    pub fn post(&mut self) {
        let mut outbox = std::mem::take(&mut self.outbox);
        let mut rest = &mut outbox.frames[..];
        for (way, length) in &mut outbox.runs {
            let frames = rest.split_off_mut(..*length).expect("the runs cover the frames");
            if let Way::Face(face) = *way {
                *way = self.address(face, frames);
            }
        }
        let mut frames = outbox.frames.drain(..);
        for (way, length) in outbox.runs.drain(..) {
            match way {
                Way::Port(port) => self.send_on_port(port, &mut frames, length),
                Way::Face(face) => {
                    frames.by_ref().take(length).for_each(|frame| self.deliver(face, frame))
                }
                Way::Drop(reason) => {
                    frames.by_ref().take(length).for_each(|frame| self.discard(frame, reason))
                }
            }
        }
        drop(frames);
        self.outbox = outbox;
    }

    /// Gives frames the headers of their face, if it has a port.
    #[inline(always)]
    fn address(&self, face: FaceId, frames: &mut [Frame]) -> Way {
        let Some(link @ FaceIo { encap: Some(encap), .. }) = self.faces.link(face) else {
            return Way::Face(face);
        };
        if let Err(reason) = encap.address(frames) {
            return Way::Drop(reason);
        }
        if self.router.captures.is_on() {
            for frame in frames {
                self.router.captures.observe(
                    link,
                    Direction::Out,
                    frame.bytes(),
                    link.face.headroom,
                );
            }
        }
        Way::Port(encap.port)
    }

    /// A port with fewer queues than there are workers has none for some of them, and those pass
    /// their frames to the worker of its first queue.
    #[inline(always)]
    fn send_on_port(&mut self, port: usize, frames: &mut Drain<'_, Frame>, count: usize) {
        if let Some(own) = self.senders[port].map(|own| &mut self.queues[own])
            && (own.queue == 0 || own.socket.has_ring())
        {
            return own.socket.send(frames, count, &mut self.frames, self.drops);
        }
        for frame in frames.take(count) {
            match self.router.ports[port].queues[0].worker {
                // The interface has gone.
                worker if worker == self.worker => self.discard(frame, DropReason::SendQueueFull),
                worker => self.queue(worker, self.router.lane_of(port), Job::Transmit(port, frame)),
            }
        }
    }

    /// For a face whose socket is the service thread's.
    fn deliver(&mut self, face: FaceId, frame: Frame) {
        match self.faces.link(face) {
            Some(link) => self.told_service(self.router.deliver(link, frame).err()),
            None => self.discard(frame, DropReason::FaceClosed),
        }
    }

    /// Ends a round. Returns whether a socket has work left that no event will announce.
    #[inline]
    pub fn flush(&mut self) -> bool {
        if !self.outbox.runs.is_empty() {
            self.post();
        }
        for worker in self.wake_workers.drain(..) {
            self.router.workers[worker].waker.wake();
        }
        if std::mem::take(&mut self.wake_service) {
            self.router.service_waker.wake();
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

fn senders(queues: &[OwnQueue]) -> Vec<Option<usize>> {
    let sender = |port| queues.iter().position(|own| own.port == port && own.can_send);
    (0..Ports::CAPACITY).map(sender).collect()
}

/// A port's faces are congested while any of its send rings is.
#[cold]
fn mark_port(router: &Router, faces: &Faces, changed: &OwnQueue) {
    let count = &router.ports[changed.port].congested_rings;
    let mut rings = count.fetch_add(if changed.is_congested { 1 } else { -1 }, Relaxed) - 2;
    // Another worker may be doing the same, so this goes on until its marks are the latest.
    while std::mem::replace(&mut rings, count.load(Relaxed)) != rings {
        let marked = faces.demuxes[changed.port].faces().filter_map(|id| faces.get(id));
        marked.for_each(|face| face.set_congested(rings > 0));
    }
}

impl Output for Egress {
    type Face = Face;

    #[inline]
    fn allocate(&mut self, size: usize) -> Option<Frame> {
        self.frames.allocate(size)
    }

    #[inline]
    fn release(&mut self, frame: Frame) {
        self.frames.release(frame);
    }

    #[inline(always)]
    fn send(&mut self, face: &Face, frame: Frame) {
        self.room_for(Way::Face(face.id), 1).push(frame);
    }

    #[inline(always)]
    fn send_all(&mut self, face: &Face, frames: impl ExactSizeIterator<Item = Frame>) {
        self.room_for(Way::Face(face.id), frames.len()).extend(frames);
    }

    /// A packet keeps to the lane of its port, so a flood there cannot crowd out other packets.
    #[inline]
    fn hand_over(&mut self, worker: usize, packet: Received) {
        let encap = self.faces.link(packet.face).and_then(|link| link.encap.as_ref());
        let lane = encap.map_or(self.router.socket_lane(), |encap| self.router.lane_of(encap.port));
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
