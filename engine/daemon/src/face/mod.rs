//! Faces, as the engine's I/O sees them.

pub(crate) mod config;
pub(crate) mod demux;
pub(crate) mod encap;

use std::ops::Deref;
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, Mutex};

use oche_formats::config::{self as formats, Persistency};
use oche_formats::message::{FaceState, NeighborState};
use oche_formats::report::Traffic;
use oche_forward::{Face, FaceTable, Peer};
use oche_wire::FaceId;

use crate::face::config::Place;
use crate::face::demux::Demux;
use crate::face::encap::Encap;
use crate::show;
use crate::signalling::Peering;

/// A face, and how its packets come and go.
pub(crate) struct FaceIo {
    pub face: Arc<Face>,
    pub name: String,
    /// What a configured face was made from.
    pub origin: Option<(formats::Face, Option<Place>)>,
    pub is_privileged: bool,
    /// Present on an AF_XDP face. The service thread has the socket of any other.
    pub encap: Option<Encap>,
    /// Present on an oche face.
    pub session: Option<Mutex<Peering>>,
    /// Its frames in the queue to the service thread.
    pub queued: Arc<AtomicU32>,
    pub details: Mutex<Details>,
}

/// What can change in a face's report.
#[derive(Clone)]
pub(crate) struct Details {
    pub local: String,
    pub remote: String,
    pub persistency: Persistency,
    /// A closed face stays in the table for a moment.
    pub is_closed: bool,
}

impl FaceIo {
    /// A face that was opened at run time, and is down until it is told otherwise.
    pub fn new(face: Face, persistency: Persistency) -> Self {
        let kind = if face.peer == Peer::App { "app" } else { "face" };
        let (local, remote) = Default::default();
        face.set_up(false);
        Self {
            name: format!("{kind}#{}", face.id),
            face: Arc::new(face),
            origin: None,
            is_privileged: false,
            encap: None,
            session: None,
            queued: Arc::default(),
            details: Mutex::new(Details { local, remote, persistency, is_closed: false }),
        }
    }

    pub fn peer(&self) -> formats::Peer {
        if self.face.peer == Peer::Oche { formats::Peer::Oche } else { formats::Peer::Ndn }
    }

    /// What control is told of it.
    pub fn state(&self, neighbor: Option<NeighborState>) -> FaceState {
        FaceState {
            id: self.face.id.0,
            name: self.name.clone(),
            peer: self.peer(),
            is_app: self.face.peer == Peer::App,
            is_privileged: self.is_privileged,
            is_up: self.face.is_up(),
            cost: self.origin.as_ref().map_or(0, |(face, _)| face.cost),
            neighbor,
        }
    }
}

/// The open faces. Each thread has a copy, which is replaced when one opens or closes.
#[derive(Clone)]
pub(crate) struct Faces {
    table: FaceTable,
    /// By slot in `table`.
    links: Vec<Option<Arc<FaceIo>>>,
    /// By port.
    pub demuxes: Vec<Demux>,
    /// What came in and went out on faces that are gone.
    pub retired: [Traffic; 2],
}

impl Faces {
    pub fn new(demuxes: Vec<Demux>) -> Self {
        Self {
            table: FaceTable::default(),
            links: Vec::new(),
            demuxes,
            retired: Default::default(),
        }
    }

    #[inline(always)]
    pub fn link(&self, id: FaceId) -> Option<&FaceIo> {
        self.links.get(oche_forward::slot(id))?.as_deref().filter(|link| link.face.id == id)
    }

    pub fn links(&self) -> impl Iterator<Item = &Arc<FaceIo>> {
        self.links.iter().flatten()
    }

    /// Stops taking a face's frames from its port.
    pub fn unsort(&mut self, id: FaceId) {
        self.demuxes.iter_mut().for_each(|demux| demux.remove(id));
    }

    /// Adds a face, in place of any that has its id.
    pub fn insert(&mut self, link: Arc<FaceIo>) {
        let slot = oche_forward::slot(link.face.id);
        self.table.insert(link.face.clone());
        if let Some(encap) = &link.encap {
            self.demuxes[encap.port].insert(link.face.id, encap.clone());
        }
        self.links.resize(self.links.len().max(slot + 1), None);
        self.links[slot] = Some(link);
    }

    /// Removes an unsorted face, which has counters for this many workers.
    pub fn remove(&mut self, id: FaceId, workers: usize) {
        if let Some(link) = self.links[oche_forward::slot(id)].take() {
            show::add_traffic(&mut self.retired, &link.face, workers);
            self.table.remove(id);
        }
    }
}

impl Deref for Faces {
    type Target = FaceTable;

    #[inline(always)]
    fn deref(&self) -> &FaceTable {
        &self.table
    }
}
