//! Ports, and the configured faces.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize};

use crossbeam::utils::CachePadded;
use oche_forward::Counter;
use oche_port::budget::LANE;
use oche_port::xdp::Nic;

use super::inbox::Job;
use super::lane::Lane;
use crate::face::demux::Demux;
use crate::face::{FaceIo, Place};

/// All that only the main thread changes. It publishes a new copy each time.
#[derive(Clone, Default)]
pub(crate) struct Wiring {
    /// A port keeps its place in the list for the life of the process.
    pub ports: Vec<Port>,
    pub configured: Vec<Arc<FaceIo>>,
}

/// An interface under AF_XDP, which may carry several faces, or one face's memif port.
#[derive(Clone)]
pub(crate) struct Port {
    pub place: Place,
    pub backend: Backend,
    pub demux: Demux,
    /// By queue, how many frames it has received.
    pub queues: Vec<Arc<CachePadded<Counter>>>,
    /// By worker. A packet keeps to the lanes of its port, so a flood there crowds out no other.
    pub lanes: Arc<[CachePadded<Lane<Job>>]>,
    pub congested_queues: Arc<AtomicIsize>,
}

#[derive(Clone)]
pub(crate) enum Backend {
    /// It is empty while the interface cannot be had.
    Xdp(Option<Arc<Nic>>),
    /// Whether it has a peer.
    Memif(Arc<AtomicBool>),
    /// A memif port was here, and another may come.
    Vacant,
}

impl Port {
    /// One with no queue and no face.
    pub fn vacant(port: usize, workers: usize) -> Self {
        Self {
            place: Place { port, ..Place::default() },
            backend: Backend::Vacant,
            demux: Demux::default(),
            queues: Vec::new(),
            lanes: (0..workers).map(|_| Lane::new(LANE).into()).collect(),
            congested_queues: Arc::default(),
        }
    }

    /// The worker that serves a queue. A NIC puts all NDN over Ethernet on its first queue, so each
    /// interface starts with another worker. A memif peer chooses its queues, and expects those of
    /// one number to share a core.
    pub fn worker_of(&self, queue: usize) -> usize {
        let shift = if let Backend::Xdp(_) = self.backend { self.place.port } else { 0 };
        (queue + shift) % self.lanes.len()
    }

    pub fn nic(&self) -> Option<&Arc<Nic>> {
        if let Backend::Xdp(nic) = &self.backend { nic.as_ref() } else { None }
    }
}
