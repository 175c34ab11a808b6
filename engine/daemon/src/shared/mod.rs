//! What the engine's threads share: data and queues, and no thread.

mod cache;
pub(crate) mod capture;
pub(crate) mod control;
mod handoff;
pub(crate) mod inbox;
pub(crate) mod lane;
pub(crate) mod parcel;
pub(crate) mod port;
pub(crate) mod snapshot;

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use arc_swap::{ArcSwap, ArcSwapOption};
use crossbeam::sync::WaitGroup;
use oche_formats::config::Config;
use oche_formats::report::{self, Table, Traffic};
use oche_forward::{CacheRules, DropReason, FaceTable, Frame, Millis};
use oche_port::Waker;
use oche_port::budget::{LANE, QUEUE};
use oche_port::pool::{FrameCache, Pool};
use oche_port::reserve::Reserve;
use oche_wire::FaceId;
use parking_lot::{Mutex, RwLock};

use self::capture::Captures;
use self::control::ControlLink;
use self::inbox::{Change, Errand, Inbox, Job, Mailbox, ProgramRings, Punts, Request};
use self::lane::Lane;
use self::port::Wiring;
use self::snapshot::Snapshot;
use crate::face::{FIRST_FACE, FaceIo};

/// What the backlogs of all applications may borrow.
const BACKLOGS: usize = 512 << 20;

/// What control has told the engine.
#[derive(Default)]
pub(crate) struct Published {
    pub table: Option<Table>,
    pub prefixes: usize,
    pub switches: u64,
    /// Control's own drop counters, which must outlive it.
    pub drops: BTreeMap<String, report::Drop>,
}

/// The open faces, for every thread but the workers, which each follow them in a table of their own.
pub(crate) struct Faces {
    pub table: FaceTable<FaceIo>,
    /// What came in and went out on faces that are gone.
    pub retired: [Traffic; 2],
    last_id: FaceId,
}

pub(crate) struct Router {
    /// As it was at the start.
    pub config: Config,
    pub started: Instant,
    pub pool: Arc<Pool>,
    pub forwarding: Arc<oche_forward::Shared>,
    pub faces: RwLock<Faces>,
    pub wiring: ArcSwap<Wiring>,
    pub snapshot: ArcSwapOption<Snapshot>,
    pub published: Mutex<Published>,
    pub cache_rules: Mutex<CacheRules>,
    pub captures: Captures,
    pub control: ControlLink,
    pub workers: Vec<Inbox>,
    pub reserve: Reserve,
    pub punts: Punts,
    pub sockets: Mailbox<Request>,
    pub signalling: Mailbox<ProgramRings>,
    pub host: Mailbox<Errand>,
    /// Woken when the configured faces change.
    pub resolver: Waker,
}

impl Router {
    /// A router with a worker for each core, and no port or face.
    pub fn new(
        config: Config,
        forwarding: oche_forward::Shared,
        cores: &[usize],
        pool: Arc<Pool>,
    ) -> io::Result<Self> {
        let (table, retired) = Default::default();
        let workers = cores.iter().map(|&core| Inbox::new(core, cores.len()));
        Ok(Self {
            cache_rules: cache::first_rules(&config).into(),
            config,
            started: Instant::now(),
            pool,
            forwarding: Arc::new(forwarding),
            faces: Faces { table, retired, last_id: FaceId(FIRST_FACE - 1) }.into(),
            wiring: ArcSwap::default(),
            snapshot: ArcSwapOption::empty(),
            published: Mutex::default(),
            captures: Captures::default(),
            control: ControlLink::default(),
            workers: workers.collect::<io::Result<_>>()?,
            reserve: Reserve::new(BACKLOGS),
            punts: Punts::new()?,
            sockets: Mailbox::new()?,
            signalling: Mailbox::new()?,
            host: Mailbox::new()?,
            resolver: Waker::new()?,
        })
    }

    #[inline]
    pub fn time_at(&self, instant: Instant) -> Millis {
        (instant - self.started).as_millis() as Millis
    }

    pub fn now(&self) -> Millis {
        self.time_at(Instant::now())
    }

    /// How many packets the workers have taken in.
    pub fn packets(&self) -> u64 {
        self.workers.iter().map(|worker| worker.load.packets.get()).sum()
    }

    pub fn face(&self, id: FaceId) -> Option<Arc<FaceIo>> {
        self.faces.read().table.entry(id).cloned()
    }

    /// A copy, for work that should not hold the lock.
    pub fn face_table(&self) -> FaceTable<FaceIo> {
        self.faces.read().table.clone()
    }

    /// The id for a new face, unless the table is full.
    pub fn next_id(&self) -> Option<FaceId> {
        let mut faces = self.faces.write();
        faces.table.next_id(faces.last_id).inspect(|&id| faces.last_id = id)
    }

    /// Adds a face, in place of any that has its id. Only the sockets thread may.
    pub fn open_face(&self, io: &Arc<FaceIo>) {
        self.faces.write().table.insert(io.clone());
        self.tell_workers(|| Change::Open(io.clone()));
    }

    /// Removes a face, likewise.
    pub fn close_face(&self, id: FaceId) {
        let mut faces = self.faces.write();
        if let Some(io) = faces.table.remove(id) {
            io.add_traffic(&mut faces.retired, self.workers.len());
        }
        drop(faces);
        self.tell_workers(|| Change::Close(id));
    }

    pub fn tell_workers(&self, change: impl Fn() -> Change) {
        self.workers.iter().for_each(|worker| worker.tell(change()));
    }

    /// The worker that has a face's kernel socket.
    #[inline]
    pub fn holder_of(&self, face: FaceId) -> usize {
        face.0 as usize % self.workers.len()
    }

    /// Has a link packet sent on a face's kernel socket. An urgent one overtakes the backlog.
    pub fn send(&self, face: FaceId, packet: Vec<u8>, is_urgent: bool) -> Result<(), DropReason> {
        let worker = &self.workers[self.holder_of(face)];
        if worker.changes.len() > 2 * QUEUE {
            return Err(DropReason::WorkerQueueFull);
        }
        worker.tell(Change::Send { face, packet, is_urgent });
        Ok(())
    }

    /// Whether kernel sockets may be read. A socket can be made to wait, and the wire cannot. So the
    /// queues that sockets feed are kept half empty, and those that send too fast lose nothing.
    pub fn has_room_for_sockets(&self) -> bool {
        let queued: usize = self.workers.iter().map(|worker| worker.lane.len()).sum();
        queued < LANE / 2 && self.punts.queue.len() < QUEUE / 2
    }

    /// A frame with a copy of these bytes after so many zeroes, for a thread that is not a worker.
    pub fn frame(&self, headroom: usize, bytes: &[u8]) -> Result<Frame, DropReason> {
        if headroom + bytes.len() > FrameCache::LARGEST {
            return Err(DropReason::TooLarge);
        }
        let mut frame = self.pool.take_large().ok_or(DropReason::OutOfBuffers)?;
        frame.fill_after(headroom, bytes);
        Ok(frame)
    }

    /// Puts a job in one of a worker's lanes, likewise.
    pub fn assign(&self, worker: usize, lane: &Lane<Job>, job: Job) -> Result<(), DropReason> {
        let mut offered = Some(job).into_iter();
        lane.give(&mut offered);
        self.workers[worker].waker.wake();
        let Some(refused) = offered.next() else { return Ok(()) };
        self.pool.give(refused.into_frame());
        Err(DropReason::WorkerQueueFull)
    }

    /// Moves every worker to a snapshot, and returns when the last has left the old one. The old
    /// one is unmapped here, so that no worker pays for that.
    pub fn install(&self, snapshot: Snapshot, table: Table) {
        let prefixes = snapshot.prefixes();
        let _old = self.snapshot.swap(Some(snapshot.into()));
        self.await_workers();
        let mut published = self.published.lock();
        (published.table, published.prefixes) = (Some(table), prefixes);
        published.switches += 1;
    }

    /// The same for a wiring.
    pub fn rewire(&self, wiring: Wiring) {
        let _old = self.wiring.swap(wiring.into());
        self.await_workers();
    }

    /// Returns when every worker has taken all changes so far, and the latest wiring and snapshot.
    pub fn await_workers(&self) {
        let all = WaitGroup::new();
        self.tell_workers(|| Change::Refresh(all.clone()));
        all.wait();
    }
}
