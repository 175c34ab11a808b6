//! What the engine's threads share.

pub(crate) mod capture;
pub(crate) mod loans;
pub(crate) mod snapshot;

use std::collections::BTreeMap;
use std::io;
use std::ops::Index;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::atomic::AtomicCell;
use crossbeam::channel::Sender;
use crossbeam::queue::{ArrayQueue, SegQueue};
use crossbeam::utils::CachePadded;
use oche_bpf::{FrameRing, State};
use oche_formats::config::Config;
use oche_formats::report::{self, Table};
use oche_forward::{BURST, Counter, Drops, Frame, Millis, Received};
use oche_wire::FaceId;
use oche_wire::ethernet::Mac;

use crate::control::ControlLink;
use crate::face::{FaceIo, Faces};
use crate::shared::capture::Captures;
use crate::shared::loans::Loans;
use crate::shared::snapshot::Snapshot;
use crate::sockets::Request;
use crate::worker::transmit::OwnQueue;
use oche_port::Waker;
use oche_port::pool::Pool;
use oche_port::xdp::{self, Hold, Interface, Losses, Obstacle, PacketSocket};

/// The id of the first configured face. NFD's tools give lower ids meanings of their own.
pub(crate) const FIRST_FACE: u32 = 256;
pub(crate) use oche_port::budget::{LANE, QUEUE};

/// What another thread asks of a worker.
pub(crate) enum Job {
    Forward(Received),
    /// Send a whole Ethernet frame on this port.
    Transmit(usize, Frame),
}

impl Job {
    pub fn into_frame(self) -> Frame {
        let (Self::Forward(Received { frame, .. }) | Self::Transmit(_, frame)) = self;
        frame
    }
}

/// The queues that take the place of a worker's queues of a port, from `first` on.
pub(crate) struct Handout {
    pub port: usize,
    pub first: usize,
    pub queues: Vec<OwnQueue>,
}

/// The way to reach one worker.
pub(crate) struct Mailbox {
    pub core: usize,
    /// One for the packets of each port, and a last one for those of kernel sockets.
    pub lanes: Vec<ArrayQueue<Job>>,
    pub loans: Loans,
    pub queues: ArrayQueue<Handout>,
    /// This and `snapshot` hold only the newest value.
    pub faces: ArrayQueue<Arc<Faces>>,
    pub snapshot: ArrayQueue<Arc<Snapshot>>,
    pub waker: Waker,
    pub load: CachePadded<Load>,
}

#[derive(Default)]
pub(crate) struct Load {
    pub packets: Counter,
    pub busy_ns: Counter,
}

impl Mailbox {
    pub fn new(core: usize, ports: usize) -> io::Result<Self> {
        Ok(Self {
            core,
            lanes: (0..=ports).map(|_| ArrayQueue::new(LANE)).collect(),
            loans: Loans::new(),
            queues: ArrayQueue::new(1),
            faces: ArrayQueue::new(1),
            snapshot: ArrayQueue::new(1),
            waker: Waker::new()?,
            load: CachePadded::default(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.lanes.iter().all(ArrayQueue::is_empty)
            && self.loans.is_empty()
            && self.queues.is_empty()
            && self.faces.is_empty()
            && self.snapshot.is_empty()
    }
}

/// One receive queue of a port.
#[derive(Clone)]
pub(crate) struct QueueLoad {
    pub worker: usize,
    pub frames: Arc<CachePadded<Counter>>,
}

/// An interface under AF_XDP, which may carry several faces, or one face's memif port.
pub(crate) struct Port {
    pub name: String,
    pub mac: Mac,
    /// The most that it sends after an Ethernet header.
    pub mtu: usize,
    pub queues: Vec<QueueLoad>,
    pub congested_rings: Arc<AtomicIsize>,
    pub driver: Driver,
}

#[expect(clippy::large_enum_variant, reason = "ports are few, and never move")]
pub(crate) enum Driver {
    /// It is empty while the interface does not exist.
    Xdp(Mutex<Option<Arc<Nic>>>),
    /// The face, and the signalling that workers have set aside from its rings.
    Memif(FaceId, ArrayQueue<Frame>),
}

pub(crate) struct Nic {
    /// As it was when it was opened.
    pub interface: Interface,
    pub traits: xdp::Traits,
    pub obstacles: Vec<Obstacle>,
    pub program: Arc<State>,
    pub losses: Mutex<Losses>,
    pub packets: PacketSocket,
}

impl Nic {
    pub fn new(port: &xdp::Opened, hold: &Hold) -> io::Result<Self> {
        let (interface, program) = (port.interface.clone(), hold.program.state().clone());
        let mut losses = Losses::new(&interface, port.traits.is_native, program.clone());
        port.sockets.iter().try_for_each(|socket| losses.add(socket.fd()))?;
        let (packets, obstacles) = (interface.packet_socket()?, port.obstacles.clone());
        Ok(Self {
            interface,
            traits: port.traits,
            obstacles,
            program,
            losses: losses.into(),
            packets,
        })
    }
}

/// The frames that a port's program copies aside.
pub(crate) struct ProgramRings {
    pub signals: FrameRing,
    pub jumbos: FrameRing,
}

impl Port {
    pub fn nic(&self) -> Option<Arc<Nic>> {
        if let Driver::Xdp(nic) = &self.driver { lock(nic).clone() } else { None }
    }

    /// Lets go of its interface.
    pub fn release(&self) {
        if let Driver::Xdp(nic) = &self.driver {
            *lock(nic) = None;
        }
    }
}

/// The ports, which workers read without a lock. One that is replaced is never freed, and by then
/// holds only its name and counters.
pub(crate) struct Ports(Box<[AtomicCell<Option<&'static Port>>]>);

impl Ports {
    pub const CAPACITY: usize = 512;

    pub fn new(ports: Vec<Port>) -> Self {
        let all = Self((0..Self::CAPACITY).map(|_| AtomicCell::new(None)).collect());
        ports.into_iter().enumerate().for_each(|(index, port)| all.set(index, port));
        all
    }

    pub fn set(&self, index: usize, port: Port) {
        self.0[index].store(Some(Box::leak(Box::new(port))));
    }

    pub fn iter(&self) -> impl Iterator<Item = &Port> {
        self.0.iter().map_while(|port| -> Option<&Port> { port.load() })
    }
}

impl Index<usize> for Ports {
    type Output = Port;

    #[inline(always)]
    fn index(&self, index: usize) -> &Port {
        self.0[index].load().expect("a port is set before it is named")
    }
}

/// What control has told the engine.
#[derive(Default)]
pub(crate) struct Published {
    pub snapshot: Option<Arc<Snapshot>>,
    pub table: Option<Table>,
    pub switches: u64,
    /// Control's own drop counters, which must outlive it.
    pub drops: BTreeMap<String, report::Drop>,
}

pub(crate) struct Router {
    pub config: Config,
    pub started: Instant,
    pub pool: Arc<Pool>,
    pub forwarding: Arc<oche_forward::Shared>,
    pub workers: Vec<Mailbox>,
    /// At the start, those on AF_XDP come first.
    pub ports: Ports,
    /// FaceIo packets on their way to kernel sockets.
    pub deliveries: ArrayQueue<(FaceId, Frame)>,
    /// Signalling on its way to them.
    pub urgent: ArrayQueue<(FaceId, Vec<u8>)>,
    pub requests: SegQueue<Request>,
    /// Management commands on their way to control.
    pub commands: ArrayQueue<Received>,
    /// Names that routing should look for, on their way there too.
    pub wanted: ArrayQueue<Frame>,
    pub service_waker: Waker,
    pub service_drops: Drops,
    pub signal_waker: Waker,
    pub signal_drops: Drops,
    /// A port's new rings, or word that it has none, for the signalling thread.
    pub rings: SegQueue<(usize, Option<ProgramRings>)>,
    /// Who waits for the main thread to reload.
    pub reloads: SegQueue<Sender<Result<(), String>>>,
    pub main_waker: Waker,
    pub main_drops: Drops,
    pub captures: Captures,
    pub last_id: Mutex<FaceId>,
    pub link_drops: Drops,
    pub control: ControlLink,
    pub faces: Mutex<Arc<Faces>>,
    pub published: Mutex<Published>,
}

impl Router {
    #[inline(always)]
    pub fn time_at(&self, instant: Instant) -> Millis {
        (instant - self.started).as_millis() as Millis
    }

    pub fn now(&self) -> Millis {
        self.time_at(Instant::now())
    }

    #[inline(always)]
    pub fn socket_lane(&self) -> usize {
        self.workers[0].lanes.len() - 1
    }

    /// A port that was added after the start shares the lane of the last one before it.
    #[inline(always)]
    pub fn lane_of(&self, port: usize) -> usize {
        port.min(self.socket_lane().saturating_sub(1))
    }

    /// How many packets the workers have taken in.
    pub fn packets(&self) -> u64 {
        self.workers.iter().map(|worker| worker.load.packets.get()).sum()
    }

    /// The id for a new face, unless the table is full.
    pub fn next_id(&self) -> Option<FaceId> {
        let mut last = lock(&self.last_id);
        self.faces().next_id(*last).inspect(|&id| *last = id)
    }

    /// Queues a frame for a face's socket. The second half of the queue is kept for faces that have
    /// little in it.
    pub fn deliver(&self, link: &FaceIo, frame: Frame) -> Result<(), Frame> {
        let queued = link.queued.fetch_add(1, Relaxed) as usize;
        let outcome = match queued < 2 * BURST || self.deliveries.len() < QUEUE / 2 {
            true => self.deliveries.push((link.face.id, frame)).map_err(|(_, frame)| frame),
            false => Err(frame),
        };
        outcome.inspect_err(|_| _ = link.queued.fetch_sub(1, Relaxed))
    }

    pub fn ask_service(&self, request: Request) {
        self.requests.push(request);
        self.service_waker.wake();
    }

    pub fn face_name(&self, face: FaceId) -> String {
        self.faces().link(face).map_or_else(|| format!("face#{face}"), |link| link.name.clone())
    }

    pub fn faces(&self) -> Arc<Faces> {
        lock(&self.faces).clone()
    }

    /// Opens or closes faces. A worker sees the change before any job that is queued after it.
    pub fn change_faces(&self, change: impl FnOnce(&mut Faces)) {
        let mut faces = lock(&self.faces);
        change(Arc::make_mut(&mut faces));
        for worker in &self.workers {
            worker.faces.force_push(faces.clone());
            worker.waker.wake();
        }
    }

    /// Moves every worker to a snapshot, and returns when the last has left the old one. The old
    /// one is unmapped here, so that no worker pays for that.
    pub fn install(&self, snapshot: Snapshot, table: Table) {
        let snapshot = Arc::new(snapshot);
        for worker in &self.workers {
            worker.snapshot.force_push(snapshot.clone());
            worker.waker.wake();
        }
        let old = lock(&self.published).snapshot.clone();
        let is_in_use = || old.as_ref().is_some_and(|old| Arc::strong_count(old) > 2);
        while is_in_use() || self.workers.iter().any(|worker| !worker.snapshot.is_empty()) {
            thread::sleep(Duration::from_micros(50));
        }
        let mut published = lock(&self.published);
        (published.snapshot, published.table) = (Some(snapshot), Some(table));
        published.switches += 1;
    }
}

/// A panic ends the process, so no lock is ever seen poisoned.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
