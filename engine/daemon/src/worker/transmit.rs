//! Where a worker's packets go: its own queues and sockets, other workers, and control.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::vec::Drain;

use oche_formats::engine_request::Direction;
use oche_forward::{BURST, DropReason, Drops, Face, FaceTable, Frame, Output, Peer, Received};
use oche_port::budget::QUEUE;
use oche_port::pool::FrameCache;
use oche_wire::{FaceId, Name};

use super::connections::Connections;
use super::outbox::{Outbox, Way};
use crate::face::FaceIo;
use crate::shared::Router;
use crate::shared::control::command_cost;
use crate::shared::inbox::{Job, OwnQueue, Punted};
use crate::shared::parcel::Parcel;
use crate::shared::port::{Port, Wiring};
use crate::signalling;

/// A parcel is passed on before the round ends if it takes this much.
const FULL_PARCEL: usize = 256 << 10;
/// What may wait for a worker that has not taken its earlier parcels.
const LARGEST_PARCEL: usize = 16 << 20;

pub(super) struct Egress {
    worker: usize,
    /// Frames that the kernel kept when an interface went.
    forfeited: usize,
    router: &'static Router,
    pub drops: &'static Drops,
    pub frames: FrameCache,
    pub wiring: Arc<Wiring>,
    pub queues: Vec<OwnQueue>,
    pub connections: Connections,
    outbox: Outbox,
    /// By port, the queue that this worker sends on.
    senders: Vec<Option<usize>>,
    /// By worker, the packets for its sockets.
    parcels: Vec<Parcel>,
    /// By worker, jobs that go to one of its lanes together.
    assigned: Vec<(Option<usize>, Vec<Job>)>,
    /// Threads that were given work, and are woken once, at the end of the round. A worker stays in
    /// the list until it has room for its parcel.
    wake_workers: Vec<usize>,
    has_punted: bool,
}

impl Egress {
    pub fn new(router: &'static Router, worker: usize) -> io::Result<Self> {
        let drops = router.forwarding.drops(worker);
        Ok(Self {
            worker,
            forfeited: 0,
            router,
            drops,
            frames: FrameCache::new(router.pool.clone()),
            wiring: Arc::default(),
            queues: Vec::new(),
            connections: Connections::new(router, drops)?,
            outbox: Outbox::new(),
            senders: Vec::new(),
            parcels: router.workers.iter().map(|_| Parcel::default()).collect(),
            assigned: router.workers.iter().map(|_| (None, Vec::with_capacity(BURST))).collect(),
            wake_workers: Vec::with_capacity(router.workers.len()),
            has_punted: false,
        })
    }

    /// The output of a burst, with these faces.
    #[inline]
    pub fn with<'a>(&'a mut self, faces: &'a FaceTable<FaceIo>) -> Transmit<'a> {
        Transmit { egress: self, faces }
    }

    pub fn replace_queues(
        &mut self,
        faces: &FaceTable<FaceIo>,
        (port, first): (usize, usize),
        queues: Vec<OwnQueue>,
    ) {
        self.with(faces).flush();
        for old in self.queues.extract_if(.., |own| own.port == port && own.index >= first) {
            self.forfeited += old.queue.lent().iter().sum::<usize>();
            if old.is_congested {
                mark_port(&self.wiring.ports[port], faces, false);
            }
        }
        self.queues.extend(queues);
        let sender = |port| self.queues.iter().position(|own| own.port == port && own.can_send);
        self.senders = (0..self.wiring.ports.len()).map(sender).collect();
    }

    /// Says how many frames this worker holds that have no packet in them.
    #[inline]
    pub fn publish_stock(&self) {
        let stocked: usize = self.queues.iter().map(|own| own.queue.lent()[0]).sum();
        self.frames.publish(self.forfeited + stocked);
    }

    /// Whether another worker is behind with the packets for its sockets.
    pub fn is_backed_up(&self) -> bool {
        self.wake_workers.iter().any(|&worker| self.parcels[worker].size() > FULL_PARCEL)
    }

    pub fn discard(&mut self, frame: Frame, reason: DropReason) {
        self.drops.count(reason);
        self.frames.release(frame);
    }

    /// Has a worker woken at the end of the round.
    #[inline]
    pub fn wake(&mut self, worker: usize) {
        if !self.wake_workers.contains(&worker) {
            self.wake_workers.push(worker);
        }
    }

    /// A port with fewer queues than there are workers has none for some of them, and those pass
    /// their frames to the worker of its first queue.
    #[inline]
    fn send_on_port(&mut self, port: usize, frames: &mut Drain<'_, Frame>, count: usize) {
        if let Some(&Some(own)) = self.senders.get(port)
            && let own = &mut self.queues[own]
            && (own.index == 0 || own.queue.has_ring())
        {
            return own.queue.send(frames, count, &mut self.frames, self.drops);
        }
        let first = self.wiring.ports.get(port).map_or(self.worker, |port| port.worker_of(0));
        for frame in frames.take(count) {
            match first == self.worker {
                // The port has gone.
                true => self.discard(frame, DropReason::SendQueueFull),
                false => self.assign(first, Some(port), Job::Transmit(port, frame)),
            }
        }
    }

    /// For a face that has a kernel socket.
    #[inline(never)]
    fn send_on_socket(&mut self, face: FaceId, frames: &mut Drain<'_, Frame>, count: usize) {
        let holder = self.router.holder_of(face);
        for frame in &frames.as_slice()[..count] {
            let (parts, parcel) = ([frame.bytes(), &[]], &mut self.parcels[holder]);
            if holder == self.worker {
                self.connections.send(face, parts, false);
            } else if parcel.size() < LARGEST_PARCEL {
                parcel.push(face, parts);
            } else {
                self.drops.count(DropReason::WorkerQueueFull);
            }
        }
        self.frames.release_all(frames, count);
        if holder != self.worker {
            let (inbox, parcel) = (&self.router.workers[holder], &mut self.parcels[holder]);
            if parcel.size() > FULL_PARCEL && inbox.parcels.give(parcel) {
                inbox.waker.wake();
            }
            self.wake(holder);
        }
    }

    /// Sets a job aside for a worker's lane for a port, or else for sockets.
    #[inline]
    fn assign(&mut self, worker: usize, port: Option<usize>, job: Job) {
        let (lane, jobs) = &self.assigned[worker];
        if jobs.is_empty() || *lane != port || jobs.len() == BURST {
            self.pass_on(worker);
            self.assigned[worker].0 = port;
            self.wake(worker);
        }
        self.assigned[worker].1.push(job);
    }

    /// Moves the jobs that were set aside for a worker to its lane.
    fn pass_on(&mut self, worker: usize) {
        let (port, jobs) = &mut self.assigned[worker];
        if jobs.is_empty() {
            return;
        }
        let of_port = port.map(|port| &*self.wiring.ports[port].lanes[worker]);
        let mut jobs = jobs.drain(..);
        of_port.unwrap_or(&self.router.workers[worker].lane).give(&mut jobs);
        for refused in jobs {
            self.drops.count(DropReason::WorkerQueueFull);
            self.frames.release(refused.into_frame());
        }
    }

    #[inline]
    fn pass_all_on(&mut self) {
        (0..self.wake_workers.len()).for_each(|at| self.pass_on(self.wake_workers[at]));
    }

    fn punt(&mut self, punted: Punted) -> bool {
        self.has_punted = true;
        let Err(Punted::Command(Received { frame, .. }) | Punted::Wanted(_, frame)) =
            self.router.punts.queue.push(punted)
        else {
            return true;
        };
        self.discard(frame, DropReason::WorkerQueueFull);
        false
    }
}

/// A port's faces are congested while any of its send queues is.
#[cold]
fn mark_port(port: &Port, faces: &FaceTable<FaceIo>, is_congested: bool) {
    let count = &port.congested_queues;
    let mut queues = count.fetch_add(if is_congested { 1 } else { -1 }, Relaxed) - 2;
    // Another worker may be doing the same, so this goes on until its marks are the latest.
    while std::mem::replace(&mut queues, count.load(Relaxed)) != queues {
        let marked = port.demux.faces().filter_map(|id| faces.get(id));
        marked.for_each(|face| face.set_congested(queues > 0));
    }
}

/// An egress, and the faces that the forwarder is reading too.
pub(super) struct Transmit<'a> {
    egress: &'a mut Egress,
    faces: &'a FaceTable<FaceIo>,
}

impl Transmit<'_> {
    /// Sends a whole Ethernet frame.
    pub fn send_frame(&mut self, port: usize, frame: Frame) {
        self.room_for(Way::Port(port), 1).push(frame);
    }

    /// Empties the outbox. All headers are written before any frame is copied, because a load
    /// stalls on several stores that have not yet landed.
    #[inline(never)]
    pub fn post(&mut self) {
        let mut outbox = std::mem::take(&mut self.egress.outbox);
        let mut rest = &mut outbox.frames[..];
        for (way, length) in &mut outbox.runs {
            let frames = rest.split_off_mut(..*length).expect("the runs cover the frames");
            if let Way::Face(face) | Way::Relayed(face) = *way {
                *way = self.address(face, frames, *way == Way::Relayed(face));
            }
        }
        let (egress, mut frames) = (&mut *self.egress, outbox.frames.drain(..));
        for (way, length) in outbox.runs.drain(..) {
            match way {
                Way::Port(port) => egress.send_on_port(port, &mut frames, length),
                Way::Face(face) | Way::Relayed(face) => {
                    egress.send_on_socket(face, &mut frames, length)
                }
                Way::Drop(reason) => {
                    frames.by_ref().take(length).for_each(|frame| egress.discard(frame, reason))
                }
            }
        }
        drop(frames);
        egress.outbox = outbox;
        egress.pass_all_on();
    }

    /// Ends a round. Returns whether there is work left that no event will announce.
    #[inline]
    pub fn flush(&mut self) -> bool {
        if !self.egress.outbox.runs.is_empty() {
            self.post();
        }
        self.egress.pass_all_on();
        let Egress { router, parcels, wake_workers, queues, frames, drops, wiring, .. } =
            self.egress;
        wake_workers.retain(|&worker| {
            let (inbox, parcel) = (&router.workers[worker], &mut parcels[worker]);
            let is_left = !parcel.is_empty() && !inbox.parcels.give(parcel);
            inbox.waker.wake();
            is_left
        });
        let mut unfinished = !wake_workers.is_empty();
        for own in queues {
            unfinished |= own.queue.flush(frames, drops);
            if own.queue.is_congested() != own.is_congested {
                own.is_congested ^= true;
                mark_port(&wiring.ports[own.port], self.faces, own.is_congested);
            }
        }
        if std::mem::take(&mut self.egress.has_punted) {
            self.egress.router.punts.waker.wake();
        }
        self.egress.connections.flush();
        unfinished
    }

    #[inline]
    fn room_for(&mut self, way: Way, count: usize) -> &mut Vec<Frame> {
        if self.egress.outbox.room() < count {
            self.post();
        }
        self.egress.outbox.expect(way, count)
    }

    /// Gives frames the headers of their face, if it has a port.
    #[inline]
    fn address(&self, face: FaceId, frames: &mut [Frame], is_relayed: bool) -> Way {
        let Some(io) = self.faces.entry(face) else { return Way::Drop(DropReason::FaceClosed) };
        let Some(encap) = &io.encap else { return Way::Face(face) };
        if let Err(reason) = encap.address(frames, is_relayed) {
            return Way::Drop(reason);
        }
        let captures = &self.egress.router.captures;
        if captures.is_on() {
            for frame in frames {
                captures.observe(io, Direction::Out, frame.bytes(), io.face.headroom);
            }
        }
        Way::Port(encap.port)
    }
}

impl Output for Transmit<'_> {
    type Face = FaceIo;

    #[inline]
    fn allocate(&mut self, size: usize) -> Option<Frame> {
        self.egress.frames.allocate(size)
    }

    #[inline]
    fn release(&mut self, frame: Frame) {
        self.egress.frames.release(frame);
    }

    #[inline(always)]
    fn send(&mut self, face: &Face, frame: Frame) {
        self.room_for(Way::Face(face.id), 1).push(frame);
    }

    #[inline]
    fn relay(&mut self, face: &Face, is_data: bool, frames: impl ExactSizeIterator<Item = Frame>) {
        let way = if is_data { Way::Relayed(face.id) } else { Way::Face(face.id) };
        self.room_for(way, frames.len()).extend(frames);
    }

    #[inline]
    fn hand_over(&mut self, worker: usize, packet: Received) {
        let encap = self.faces.entry(packet.face).and_then(|io| io.encap.as_ref());
        self.egress.assign(worker, encap.map(|encap| encap.port), Job::Forward(packet));
    }

    /// Most of the queue is left to commands.
    fn discover(&mut self, asker: FaceId, name: Name<'_>) {
        if self.egress.router.punts.queue.len() > QUEUE / 4 {
            return self.egress.drops.count(DropReason::WorkerQueueFull);
        }
        let Some(mut frame) = self.allocate(name.as_bytes().len()) else {
            return self.egress.drops.count(DropReason::OutOfBuffers);
        };
        frame.fill(name.as_bytes());
        self.egress.punt(Punted::Wanted(asker, frame));
    }

    /// The only signalling that reaches a forwarder is what was too large for the XDP program's ring.
    fn punt(&mut self, packet: Received) {
        let Some(io) = self.faces.entry(packet.face) else {
            return self.egress.discard(packet.frame, DropReason::FaceClosed);
        };
        if io.face.peer != Peer::App {
            let bytes = &packet.frame.bytes()[io.face.headroom..];
            signalling::set_aside(self.egress.router, io, bytes, Default::default())
                .unwrap_or_else(|reason| self.egress.drops.count(reason));
            return self.release(packet.frame);
        }
        let cost = command_cost(packet.frame.bytes());
        io.commands.fetch_add(cost, Relaxed);
        if !self.egress.punt(Punted::Command(packet)) {
            io.commands.fetch_sub(cost, Relaxed);
        }
    }
}
