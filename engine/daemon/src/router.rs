//! What the engine's threads share.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use oche_formats::config::Config;
use oche_formats::report::{self, Table};
use oche_forward::adjacency::Adjacency;
use oche_forward::{Counter, Drops, Face, FaceTable, Frame, Millis, Received};
use oche_wire::FaceId;
use oche_wire::ethernet::{self, Mac};

use crate::bell::Bell;
use crate::control_link::ControlLink;
use crate::pool::Pool;
use crate::snapshot::Snapshot;

/// The id of the first configured face. NFD's tools give lower ids meanings of their own.
pub(crate) const FIRST_FACE: u32 = 256;
/// The length of a worker's inbox, and of the queues of deliveries and commands.
pub(crate) const QUEUE: usize = 2048;
/// The length of each queue of signalling.
pub(crate) const SLOW_QUEUE: usize = 256;

/// What another thread asks of a worker.
pub(crate) enum Job {
    Forward(Received),
    /// Send a whole Ethernet frame on this port.
    Transmit(usize, Frame),
}

/// The way to reach one worker.
pub(crate) struct Mailbox {
    pub core: usize,
    pub jobs: ArrayQueue<Job>,
    /// This and `snapshot` hold only the newest value.
    pub faces: ArrayQueue<Arc<FaceTable>>,
    pub snapshot: ArrayQueue<Arc<Snapshot>>,
    pub bell: Bell,
    pub load: CachePadded<Load>,
}

#[derive(Default)]
pub(crate) struct Load {
    pub packets: Counter,
    pub busy_ns: Counter,
}

impl Mailbox {
    pub fn new(core: usize) -> io::Result<Self> {
        Ok(Self {
            core,
            jobs: ArrayQueue::new(QUEUE),
            faces: ArrayQueue::new(1),
            snapshot: ArrayQueue::new(1),
            bell: Bell::new()?,
            load: CachePadded::default(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty() && self.faces.is_empty() && self.snapshot.is_empty()
    }
}

/// One receive queue of a port.
pub(crate) struct Queue {
    pub worker: usize,
    /// A copy of its socket, for the kernel's counters.
    pub socket: OwnedFd,
    pub frames: CachePadded<Counter>,
}

/// A configured face and its interface. Its index is its place in the configuration.
pub(crate) struct Port {
    pub face: Arc<Face>,
    pub mac: Mac,
    pub peer: PeerAddress,
    pub is_zero_copy: bool,
    pub is_native: bool,
    pub queues: Vec<Queue>,
    /// Signalling has a queue for each port, so that one neighbour cannot crowd out another's.
    pub signals: ArrayQueue<Frame>,
    /// Present on an oche face.
    pub adjacency: Option<Mutex<Adjacency>>,
}

impl Port {
    /// Fills in the header at the front of a frame.
    #[inline(always)]
    pub fn address(&self, frame: &mut Frame, destination: Mac) {
        let header = ethernet::Header { destination, source: self.mac };
        frame.buffer()[..ethernet::HEADER].copy_from_slice(&header.to_bytes());
    }
}

/// Where a port sends: NDN's multicast group, until it has learned a neighbour.
pub(crate) struct PeerAddress(AtomicU64);

impl PeerAddress {
    pub fn new() -> Self {
        let address = Self(AtomicU64::new(0));
        address.set(Mac::NDN_GROUP);
        address
    }

    pub fn set(&self, Mac([a, b, c, d, e, f]): Mac) {
        self.0.store(u64::from_ne_bytes([a, b, c, d, e, f, 0, 0]), Relaxed);
    }

    #[inline(always)]
    pub fn get(&self) -> Mac {
        let [mac @ .., _, _] = self.0.load(Relaxed).to_ne_bytes();
        Mac(mac)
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
    pub ports: Vec<Port>,
    /// Link packets on their way to applications.
    pub deliveries: ArrayQueue<(FaceId, Frame)>,
    /// Management commands on their way to control.
    pub commands: ArrayQueue<Received>,
    pub service_bell: Bell,
    pub service_drops: Drops,
    pub link_drops: Drops,
    pub control: ControlLink,
    pub faces: Mutex<Arc<FaceTable>>,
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

    /// The index of a configured face's port.
    #[inline(always)]
    pub fn port_of(&self, face: FaceId) -> Option<usize> {
        let index = face.0.wrapping_sub(FIRST_FACE) as usize;
        (index < self.ports.len()).then_some(index)
    }

    pub fn face_name(&self, face: FaceId) -> String {
        match self.port_of(face) {
            Some(port) => self.config.faces[port].name.clone(),
            None => format!("app#{face}"),
        }
    }

    pub fn faces(&self) -> Arc<FaceTable> {
        lock(&self.faces).clone()
    }

    /// Opens or closes faces. A worker sees the change before any job that is queued after it.
    pub fn change_faces(&self, change: impl FnOnce(&mut FaceTable)) {
        let mut faces = lock(&self.faces);
        change(Arc::make_mut(&mut faces));
        for worker in &self.workers {
            worker.faces.force_push(faces.clone());
            worker.bell.ring();
        }
    }

    /// Moves every worker to a snapshot, and returns when the last has left the old one. The old
    /// one is unmapped here, so that no worker pays for that.
    pub fn install(&self, snapshot: Snapshot, table: Table) {
        let snapshot = Arc::new(snapshot);
        for worker in &self.workers {
            worker.snapshot.force_push(snapshot.clone());
            worker.bell.ring();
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
