//! A pinned thread that runs each burst to completion.
//!
//! ```text
//!  its queues of each port ─┐               ┌─ its queues of each port
//!  its kernel sockets ──────┼─▶ forwarder ──┼─ its kernel sockets
//!  its inbox ───────────────┘               └─ other workers' inboxes
//! ```

mod connection;
mod connections;
mod moderation;
mod outbox;
mod pacer;
mod transmit;

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use oche_formats::engine_request::Direction;
use oche_forward::{BURST, DropReason, FaceTable, Forwarder, Millis, Received, View};
use oche_port::Queue;
use oche_port::idle::{Pace, Round};
use oche_wire::FaceId;

use self::connection::{Intake, Turn};
use self::moderation::{Moderation, NAP};
use self::transmit::Egress;
use crate::face::FaceIo;
use crate::face::demux::{is_signal, keep_tail_sum};
use crate::shared::Router;
use crate::shared::inbox::{Change, Inbox, Job};
use crate::shared::parcel::Parcel;
use crate::shared::snapshot::Snapshot;
use crate::signalling;

/// A queue that cannot send is retried after 1 ms, and then ever more rarely, down to this.
const SLOWEST_RETRY: Millis = 128;
/// A round reads this many sockets at most, so that a NIC's ring does not wait long.
const SOCKETS_PER_ROUND: usize = 16;
/// While ports keep it busy, a worker's sockets wait this long between their rounds. The limit is
/// for a round in which the worker lost its core.
const SOCKET_WAIT: Range<Duration> = Duration::from_micros(50)..Duration::from_millis(1);
/// A worker is lent nothing for this long after a frame on one of its own queues.
const SILENCE: Millis = 100;
/// So many full bursts in a row are a backlog, and not just one sender's burst.
const BACKLOG: u8 = 4;

pub(crate) struct Worker {
    router: &'static Router,
    index: usize,
    inbox: &'static Inbox,
    forwarder: Forwarder,
    egress: Egress,
    faces: FaceTable<FaceIo>,
    snapshot: Option<Arc<Snapshot>>,
    burst: Vec<Received>,
    jobs: Vec<Job>,
    parcel: Parcel,
    /// The worker that it last lent a burst to, if it lends.
    borrower: Option<usize>,
    pace: Pace,
    /// Absent if it is meant to poll for longer than a nap.
    moderation: Option<Moderation>,
    retry: Millis,
    /// Until then, its sockets wait while its ports have frames.
    sockets_due: Instant,
    /// Whether a socket's last turn was refused.
    is_blocked: bool,
}

impl Worker {
    pub fn new(router: &'static Router, index: usize) -> io::Result<Self> {
        let spin = Duration::from_micros(router.config.engine.spin_us.into());
        Ok(Self {
            router,
            index,
            inbox: &router.workers[index],
            forwarder: Forwarder::new(router.forwarding.clone(), index),
            egress: Egress::new(router, index)?,
            faces: FaceTable::default(),
            snapshot: None,
            burst: Vec::with_capacity(BURST),
            jobs: Vec::with_capacity(BURST),
            parcel: Parcel::default(),
            borrower: (router.config.engine.spread && router.workers.len() > 1).then_some(index),
            pace: Pace::new(spin),
            moderation: (spin < NAP).then(Moderation::default),
            retry: 1,
            sockets_due: Instant::now(),
            is_blocked: false,
        })
    }

    pub fn run(mut self) -> ! {
        loop {
            self.round();
        }
    }

    /// Takes a burst from every source, and sleeps if there has been none for a while.
    ///
    /// A packet costs a socket far more than a port, so turns would not be fair. When both have
    /// work, the ports are given as much time as the sockets have just taken.
    #[inline]
    pub fn round(&mut self) {
        let (started, mut packets, mut delivered) = (self.pace.now(), 0, 0);
        let now = self.router.time_at(started);
        if self.has_mail() {
            (packets, delivered) = (self.take_jobs(now), self.take_parcels());
        }
        let mut from_ports = 0;
        for queue in 0..self.egress.queues.len() {
            from_ports += self.receive(queue, now);
        }
        let serves_sockets =
            !self.egress.connections.is_empty() && (from_ports == 0 || started >= self.sockets_due);
        let [from_sockets, from_apps] =
            if serves_sockets { self.read_sockets(now) } else { [0; 2] };
        packets += from_ports + from_sockets;
        let view = View { faces: &self.faces, snapshot: self.snapshot.as_deref(), now };
        let mut output = self.egress.with(&self.faces);
        self.forwarder.tick(&view, &mut output);
        let unfinished = output.flush();
        match self.pace.end_round(packets + delivered) {
            Round::Busy(time) => {
                self.inbox.load.packets.add(packets as u64);
                self.inbox.load.busy_ns.add(time.as_nanos() as u64);
                self.egress.publish_stock();
                self.retry = 1;
                if let Some(moderation) = &mut self.moderation {
                    moderation.count(now, from_apps, from_ports + from_sockets - from_apps);
                }
                if serves_sockets {
                    let owed = if from_sockets > 0 { time } else { Duration::ZERO };
                    self.sockets_due =
                        self.pace.now() + owed.clamp(SOCKET_WAIT.start, SOCKET_WAIT.end);
                    if from_ports == 0 && self.naps(now) {
                        self.nap();
                    }
                }
            }
            Round::Empty | Round::Idle if self.naps(now) => self.nap(),
            Round::Empty => std::hint::spin_loop(),
            Round::Idle => {
                self.egress.publish_stock();
                let sweep = self.forwarder.deadline().map(|due| due.saturating_sub(now));
                self.sleep(sweep.into_iter().chain(unfinished.then_some(self.retry)).min());
                self.retry = (2 * self.retry).min(SLOWEST_RETRY);
                self.pace.restart();
            }
        }
    }

    #[inline]
    fn has_mail(&self) -> bool {
        !self.inbox.is_empty()
            || self.egress.wiring.ports.iter().any(|port| !port.lanes[self.index].is_empty())
    }

    /// Takes a burst from each lane, and one that was lent. Changes are taken after the jobs, one
    /// of which may be a new face's first packet, and between bursts, so a switch loses nothing.
    #[inline(never)]
    fn take_jobs(&mut self, now: Millis) -> usize {
        let mut count = 0;
        for lane in 0..=self.egress.wiring.ports.len() {
            let of_port = self.egress.wiring.ports.get(lane).map(|port| &*port.lanes[self.index]);
            of_port.unwrap_or(&self.inbox.lane).take(BURST, &mut self.jobs);
            count += self.jobs.len();
            for job in self.jobs.drain(..) {
                match job {
                    Job::Forward(packet) => self.burst.push(packet),
                    Job::Transmit(port, frame) => {
                        self.egress.with(&self.faces).send_frame(port, frame)
                    }
                }
            }
            self.take_changes();
            self.forward(now);
        }
        if self.inbox.loans.take(&mut self.burst) {
            count += self.burst.len();
            self.take_changes();
            self.forward(now);
        }
        count
    }

    /// Takes other workers' packets for this one's sockets, and returns how many.
    #[inline(never)]
    fn take_parcels(&mut self) -> usize {
        let mut count = 0;
        for _ in &self.router.workers {
            if !self.inbox.parcels.take(&mut self.parcel) {
                break;
            }
            self.take_changes();
            for item in self.parcel.items() {
                self.egress.connections.send(item.face, self.parcel.parts(item), false);
            }
            count += self.parcel.items().len();
            self.parcel.clear();
        }
        count
    }

    #[inline]
    fn take_changes(&mut self) {
        while let Some(change) = self.inbox.changes.pop() {
            self.apply(change);
        }
    }

    #[cold]
    fn apply(&mut self, change: Change) {
        let Self { egress, faces, .. } = self;
        match change {
            Change::Open(io) => faces.insert(io),
            Change::Close(id) => _ = faces.remove(id),
            Change::Refresh(_waiting) => {
                egress.wiring = self.router.wiring.load_full();
                self.snapshot = self.router.snapshot.load_full();
            }
            Change::Choices(choices) => self.forwarder.set_choices(choices),
            Change::CacheRules(rules) => self.forwarder.set_cache_rules(rules),
            Change::Erase(erasure) => self.forwarder.erase(erasure),
            Change::Queues { port, first, queues } => {
                egress.replace_queues(faces, (port, first), queues);
            }
            Change::Connect(io, serial, transport) => {
                egress.connections.open(io, serial, *transport)
            }
            Change::Disconnect(id) => egress.connections.close(id),
            Change::Send { face, packet, is_urgent } => {
                egress.connections.send(face, [&packet, &[]], is_urgent);
            }
        }
    }

    /// Forwards a burst from one of its queues, and returns how many frames came.
    #[inline]
    fn receive(&mut self, own: usize, now: Millis) -> usize {
        let Self { egress: Egress { queues, frames, drops, wiring, .. }, burst, .. } = self;
        let own = &mut queues[own];
        let count = own.queue.receive(frames, drops, burst);
        if count == 0 {
            return 0;
        }
        own.frames.add(count as u64);
        own.full_bursts = if count == BURST { own.full_bursts.saturating_add(1) } else { 0 };
        // An interface's program has already taken its signalling out.
        let (port, has_signals) = (own.port, matches!(own.queue, Queue::Memif(_)));
        let has_backlog = own.full_bursts >= BACKLOG;
        let has_udp_peers = wiring.ports[port].demux.has_udp();
        if !wiring.ports[port].demux.sort_burst(burst, has_signals) {
            self.set_strays_aside(port, has_signals);
        }
        if self.router.captures.is_on() {
            self.show_to_captures();
        }
        if has_udp_peers {
            self.burst.iter_mut().for_each(|packet| keep_tail_sum(&mut packet.frame));
        }
        if let Some(last) = self.borrower {
            if self.inbox.busy_until.get() != now + SILENCE {
                self.inbox.busy_until.set(now + SILENCE);
            }
            if has_backlog {
                self.lend(last, now);
            }
        }
        self.forward(now);
        count
    }

    /// Moves the burst to the next worker after `last` whose own queues are silent, if it has room.
    ///
    /// A NIC hashes only IP, so all NDN over Ethernet arrives on one queue. Its worker keeps a load
    /// that it can carry, in order. Any worker can forward any packet, and sends on its own queues.
    fn lend(&mut self, last: usize, now: Millis) {
        let workers = &self.router.workers;
        let takes_it = |&worker: &usize| {
            workers[worker].busy_until.get() <= now && workers[worker].loans.give(&mut self.burst)
        };
        let mut others = (1..=workers.len()).map(|step| (last + step) % workers.len());
        if let Some(worker) = others.find(takes_it) {
            self.borrower = Some(worker);
            self.egress.wake(worker);
        }
    }

    /// Forwards about a burst from the sockets whose turn it is, and returns how many packets came,
    /// and how many of those from applications.
    #[inline(never)]
    fn read_sockets(&mut self, now: Millis) -> [usize; 2] {
        self.egress.connections.poll(now, std::mem::take(&mut self.is_blocked));
        if !self.egress.connections.has_input() {
            return [0; 2];
        }
        let (router, mut total, mut from_apps) = (self.router, 0, 0);
        let has_room = router.has_room_for_sockets() && !self.egress.is_backed_up();
        for _ in 0..SOCKETS_PER_ROUND {
            let Self { egress: Egress { connections, frames, drops, .. }, burst, .. } = self;
            let mut intake =
                Intake { router, burst, frames, drops, now, has_room, packets: 0, from_apps: 0 };
            if !has_room {
                connections.take_signalling(&mut intake);
                self.is_blocked = true;
                return [intake.packets, 0];
            }
            let Some(turn) = connections.take_turn(&mut intake) else { break };
            (total, from_apps) = (total + intake.packets, from_apps + intake.from_apps);
            self.is_blocked |= turn == Turn::Blocked;
            self.forward(now);
            if total >= BURST {
                break;
            }
        }
        [total, from_apps]
    }

    #[cold]
    fn show_to_captures(&self) {
        for Received { frame, face, .. } in &self.burst {
            if let Some(io) = self.faces.entry(*face) {
                self.router.captures.observe(io, Direction::In, frame.bytes(), io.face.headroom);
            }
        }
    }

    #[cold]
    fn set_strays_aside(&mut self, port: usize, has_signals: bool) {
        let (router, Egress { wiring, frames, drops, .. }) = (self.router, &mut self.egress);
        let demux = &wiring.ports[port].demux;
        for Received { mut frame, .. } in self.burst.extract_if(.., |it| it.face == FaceId::NONE) {
            let outcome = if has_signals && is_signal(frame.bytes()) {
                demux.sort_signal(frame.bytes()).and_then(|(face, packet, source)| {
                    let io = self.faces.entry(face).ok_or(DropReason::FaceClosed)?;
                    router.captures.observe(io, Direction::In, frame.bytes(), io.face.headroom);
                    signalling::set_aside(router, io, packet, source)
                })
            } else {
                // A neighbour that was learned just now has made it sound, but too late.
                demux.sort(&mut frame).and(Err(DropReason::NotNeighbor))
            };
            outcome.unwrap_or_else(|reason| drops.count(reason));
            frames.release(frame);
        }
    }

    fn forward(&mut self, now: Millis) {
        if !self.burst.is_empty() {
            let view = View { faces: &self.faces, snapshot: self.snapshot.as_deref(), now };
            let mut output = self.egress.with(&self.faces);
            self.forwarder.forward(&view, &mut self.burst, &mut output);
            output.post();
        }
    }

    #[inline]
    fn naps(&self, now: Millis) -> bool {
        self.moderation.as_ref().is_some_and(|moderation| moderation.naps(now))
            && !self.egress.connections.has_input()
    }

    /// Sleeps a moment, whatever its sockets do.
    #[inline(never)]
    fn nap(&mut self) {
        let rests = self.egress.queues.iter_mut().filter_map(|own| own.queue.rest());
        let at_most = rests.map(Duration::from_millis).fold(NAP, Duration::min);
        let fds = self.egress.queues.iter().map(|own| own.queue.fd());
        self.inbox.waker.sleep_for(|| self.has_mail(), fds, Some(at_most));
        self.pace.restart();
    }

    /// A socket that was refused stays readable, so then the worker does not wait on any.
    fn sleep(&mut self, at_most: Option<Millis>) {
        let connections = &self.egress.connections;
        let is_blocked = self.is_blocked && connections.has_input();
        if connections.has_input() && !is_blocked {
            return;
        }
        let retry = is_blocked.then_some(1).or(connections.next_look());
        let rests = self.egress.queues.iter_mut().filter_map(|own| own.queue.rest());
        let at_most = rests.chain(at_most).chain(retry).min();
        let sockets = Some(self.egress.connections.fd()).filter(|_| !is_blocked);
        let fds = self.egress.queues.iter().map(|own| own.queue.fd()).chain(sockets);
        self.inbox.waker.sleep(|| self.has_mail(), fds, at_most);
    }
}
