//! Faces, as the engine's I/O sees them.

pub(crate) mod config;
pub(crate) mod demux;
pub(crate) mod encap;

use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam::atomic::AtomicCell;
use crossbeam::queue::SegQueue;
use oche_formats::config::{self as formats, Named, Persistency};
use oche_formats::message::{FaceState, FaceTraits, NeighborState};
use oche_formats::report::Traffic;
use oche_forward::adjacency::Adjacency;
use oche_forward::{Face, Peer};
use oche_wire::ethernet::Mac;
use parking_lot::Mutex;

use self::encap::Encap;

/// The id of the first configured face. NFD's tools give lower ids meanings of their own.
pub(crate) const FIRST_FACE: u32 = 256;

/// The headroom of a UDP multicast face, which holds a sender's address and port.
pub(crate) const SENDER: usize = 18;

/// All that a face takes from its port. When this changes, the face is made anew.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Place {
    pub port: usize,
    /// The interface's name, or the path of the memif socket.
    pub name: String,
    /// The interface's index, or zero.
    pub interface: u32,
    pub mac: Mac,
    /// The most that the port sends after an Ethernet header.
    pub mtu: usize,
}

/// A face, and how its packets come and go.
pub(crate) struct FaceIo {
    pub face: Face,
    pub name: String,
    /// What a configured face was made from.
    pub origin: Option<(formats::Face, Option<Place>)>,
    /// The name that its far end was given by. `origin` has the address, once that is known.
    pub named: Option<Named>,
    pub is_privileged: bool,
    /// The largest link packet that this end allows. The path may carry less.
    pub mtu_limit: usize,
    /// Present if it is on a port. Any other sends through a kernel socket.
    pub encap: Option<Encap>,
    /// Present on an oche face.
    pub peering: Option<Mutex<Peering>>,
    /// The signalling that workers have set aside, and the Ethernet address that sent it.
    pub signals: SegQueue<(Vec<u8>, Mac)>,
    /// The cost of an application's commands that control has yet to answer.
    pub commands: AtomicU32,
    /// When its socket last had a packet.
    pub heard: AtomicU64,
    pub persistency: AtomicCell<Persistency>,
    pub details: Mutex<Details>,
}

/// An oche face's adjacency.
pub(crate) struct Peering {
    pub adjacency: Adjacency,
    /// Whether there is carrier, a next hop or a connection.
    pub is_usable: bool,
    /// Whether this router has closed it, so that its going down is no fault.
    pub is_leaving: bool,
    pub reported: Option<Reported>,
    /// The sizes that each end was last known to send.
    pub sizes: [usize; 2],
}

/// The neighbour that control was last told of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Reported {
    pub session: u64,
    pub max_payload: usize,
    pub lacks_control: bool,
}

/// What can change in a face's report.
#[derive(Clone, Default)]
pub(crate) struct Details {
    pub local: String,
    pub remote: String,
    /// Why packets could last not be sent.
    pub fault: String,
    /// A closed face stays in the table for a moment.
    pub is_closed: bool,
}

impl FaceIo {
    /// A face that was opened at run time, and is down until it is told otherwise.
    pub fn new(face: Face, persistency: Persistency) -> Self {
        let kind = if face.peer == Peer::App { "app" } else { "face" };
        face.set_up(false);
        Self {
            name: format!("{kind}#{}", face.id),
            mtu_limit: face.mtu(),
            face,
            origin: None,
            named: None,
            is_privileged: false,
            encap: None,
            peering: None,
            signals: SegQueue::new(),
            commands: AtomicU32::new(0),
            heard: AtomicU64::new(0),
            persistency: persistency.into(),
            details: Mutex::default(),
        }
    }

    pub fn peer(&self) -> formats::Peer {
        if self.face.peer == Peer::Oche { formats::Peer::Oche } else { formats::Peer::Ndn }
    }

    /// What control is told of it.
    pub fn state(&self, neighbor: Option<NeighborState>) -> FaceState {
        let Details { remote, local, .. } = self.details.lock().clone();
        let traits = FaceTraits {
            remote,
            local,
            persistency: self.persistency.load(),
            multi_access: self.face.is_multi_access,
            local_fields: self.face.has_local_fields(),
            reliability: self.face.is_reliable(),
        };
        FaceState {
            id: self.face.id.0,
            name: self.name.clone(),
            peer: self.peer(),
            is_app: self.face.peer == Peer::App,
            is_privileged: self.is_privileged,
            is_up: self.face.is_up(),
            cost: self.origin.as_ref().map_or(0, |(face, _)| face.cost),
            neighbor,
            traits,
        }
    }

    /// Adds what has come in, and what has gone out, by this many workers.
    pub fn add_traffic(&self, sums: &mut [Traffic; 2], workers: usize) {
        for worker in 0..workers {
            let counts = [self.face.received(worker), self.face.sent(worker)];
            for (sum, traffic) in sums.iter_mut().zip(counts) {
                sum.interests += traffic.interests.get();
                sum.data += traffic.data.get();
                sum.nacks += traffic.nacks.get();
                sum.bytes += traffic.bytes.get();
            }
        }
    }
}

impl AsRef<Face> for FaceIo {
    #[inline]
    fn as_ref(&self) -> &Face {
        &self.face
    }
}
