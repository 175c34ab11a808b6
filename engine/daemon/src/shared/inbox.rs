//! Every message between the engine's threads, and the queues that carry them.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use crossbeam::channel::Sender;
use crossbeam::queue::{ArrayQueue, SegQueue};
use crossbeam::sync::WaitGroup;
use crossbeam::utils::CachePadded;
use oche_bpf::FrameRing;
use oche_formats::config::{Named, Uri};
use oche_formats::engine_request::{FaceChange, FaceOutcome};
use oche_forward::{BURST, CacheRules, Choices, Counter, Drops, Erasure, Frame, Received};
use oche_port::budget::{LANE, LOANS, QUEUE};
use oche_port::datagram::Datagrams;
use oche_port::stream::Stream;
use oche_port::{Queue, Waker};
use oche_wire::FaceId;

use super::handoff::Handoff;
use super::lane::Lane;
use super::parcel::Parcel;
use crate::face::FaceIo;

/// A frame for a worker.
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

/// What else a worker is told. It hears of a change before any job that was queued after it.
pub(crate) enum Change {
    /// A face opens, or takes the place of the one with its id.
    Open(Arc<FaceIo>),
    Close(FaceId),
    /// The router has a new wiring or snapshot. The sender waits until all have left the old one.
    Refresh(WaitGroup),
    Choices(Arc<Choices>),
    CacheRules(CacheRules),
    Erase(Erasure),
    /// These take the place of its queues of a port, from `first` on.
    Queues {
        port: usize,
        first: usize,
        queues: Vec<OwnQueue>,
    },
    /// It reads and writes this socket from now on. The number tells a face's sockets apart.
    Connect(Arc<FaceIo>, u64, Box<Transport>),
    Disconnect(FaceId),
    /// A link packet for one of its sockets. An urgent one overtakes the backlog.
    Send {
        face: FaceId,
        packet: Vec<u8>,
        is_urgent: bool,
    },
}

/// One queue of a port, in the hands of the worker that serves it.
pub(crate) struct OwnQueue {
    pub port: usize,
    pub index: usize,
    pub can_send: bool,
    pub queue: Queue,
    /// How many frames it has received.
    pub frames: Arc<CachePadded<Counter>>,
    pub is_congested: bool,
    /// How many of its bursts in a row have been full.
    pub full_bursts: u8,
}

/// A connected kernel socket.
pub(crate) enum Transport {
    Stream(Stream),
    Datagrams(Datagrams),
}

/// The way to reach one worker. Each port has a lane to it besides.
pub(crate) struct Inbox {
    pub core: usize,
    /// For the packets that came from kernel sockets.
    pub lane: Lane<Job>,
    /// Bursts that a worker with a backlog has lent.
    pub loans: Handoff<Vec<Received>>,
    /// Packets for its sockets.
    pub parcels: Handoff<Parcel>,
    pub changes: SegQueue<Change>,
    pub waker: Waker,
    pub load: CachePadded<Load>,
    /// It is lent nothing before this time.
    pub busy_until: CachePadded<Counter>,
}

#[derive(Default)]
pub(crate) struct Load {
    pub packets: Counter,
    pub busy_ns: Counter,
}

impl Inbox {
    /// For one of so many workers.
    pub fn new(core: usize, workers: usize) -> io::Result<Self> {
        Ok(Self {
            core,
            // Sockets are read while the lanes hold under half of `LANE`, and all workers may then
            // read at once.
            lane: Lane::new(LANE + workers * 2 * BURST),
            loans: Handoff::new(LOANS, || Vec::with_capacity(BURST)),
            parcels: Handoff::new(2 * workers, Parcel::default),
            changes: SegQueue::new(),
            waker: Waker::new()?,
            load: CachePadded::default(),
            busy_until: CachePadded::default(),
        })
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.lane.is_empty()
            && self.loans.is_empty()
            && self.parcels.is_empty()
            && self.changes.is_empty()
    }

    pub fn tell(&self, change: Change) {
        self.changes.push(change);
        self.waker.wake();
    }
}

/// What a worker takes off the packet path, for control.
pub(crate) enum Punted {
    /// An application's management command.
    Command(Received),
    /// A face, and a name for routing to look for. That travels in a frame, so that the worker
    /// allocates nothing.
    Wanted(FaceId, Frame),
}

/// The way to the thread that passes those on.
pub(crate) struct Punts {
    pub queue: ArrayQueue<Punted>,
    pub waker: Waker,
}

impl Punts {
    pub fn new() -> io::Result<Self> {
        Ok(Self { queue: ArrayQueue::new(QUEUE), waker: Waker::new()? })
    }
}

/// The way to reach a thread that is not a worker, and that thread's drop counters.
pub(crate) struct Mailbox<T> {
    pub messages: SegQueue<T>,
    pub waker: Waker,
    pub drops: Drops,
}

impl<T> Mailbox<T> {
    pub fn new() -> io::Result<Self> {
        Ok(Self { messages: SegQueue::new(), waker: Waker::new()?, drops: Drops::default() })
    }

    pub fn tell(&self, message: T) {
        self.messages.push(message);
        self.waker.wake();
    }

    /// Sends a message that carries the way back, and waits for the answer.
    pub fn ask<A>(&self, message: impl FnOnce(Sender<A>) -> T) -> Option<A> {
        let (asker, answer) = crossbeam::channel::bounded(1);
        self.tell(message(asker));
        answer.recv().ok()
    }
}

/// For the sockets thread.
pub(crate) enum Request {
    /// One of NFD's commands for faces.
    Change(FaceChange, Sender<FaceOutcome>),
    /// Opens, replaces or closes a configured face, and closes any listener that it had.
    Swap(FaceId, Option<Arc<FaceIo>>, Sender<()>),
    Listen(Listener),
    /// An AF_XDP face over UDP has this local address now.
    Rebind(FaceId, SocketAddr),
    /// A worker has closed a socket, which had or had not brought a packet.
    Ended {
        face: FaceId,
        serial: u64,
        cause: io::Error,
        was_heard: bool,
    },
}

/// A socket that peers connect to.
pub(crate) struct Listener {
    pub socket: socket2::Socket,
    pub uri: Uri,
    /// The configured face whose peer connects here. Without one, each peer gets a new face.
    pub serves: Option<FaceId>,
}

/// For the main thread.
pub(crate) enum Errand {
    Reload(Sender<Result<(), String>>),
    /// A memif port has gained or lost its peer.
    Look,
    /// A host's name stands for this address now.
    Resolved(Named, SocketAddr),
}

/// For the signalling thread: the rings into which a port's program copies frames, or word that it
/// has none.
pub(crate) struct ProgramRings {
    pub port: usize,
    pub signals_and_jumbos: Option<[FrameRing; 2]>,
}
