//! What commands and control ask of the engine, which answers whether or not control is running.

use std::time::Duration;

use oche_wire::Name;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::config::Persistency;
use crate::rpc::{self, Error};
use crate::{RunDir, report};

/// How long the engine waits for a new TCP face to connect.
pub const CONNECT_TIME: Duration = Duration::from_secs(4);
/// The engine answers from counters, so it needs little more time than that.
const QUICK: Duration = Duration::from_secs(10);

/// A request to the engine.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum EngineRequest {
    /// See [`RunDir::status`].
    Status,
    /// See [`RunDir::faces`].
    Faces,
    /// See [`RunDir::adjacencies`].
    Neighbors,
    /// See [`RunDir::labels`].
    Labels,
    /// See [`RunDir::groups`].
    Groups,
    /// See [`RunDir::drops`].
    Drops,
    /// See [`RunDir::channels`].
    Channels,
    /// See [`RunDir::reload`].
    Reload,
    /// See [`RunDir::capture`].
    Capture(Filter),
    /// See [`RunDir::end_capture`].
    EndCapture(u64),
    /// Opens, changes or closes a face.
    Change(FaceChange),
    /// See [`RunDir::configure_cache`].
    ConfigureCache(CacheUpdate),
    /// See [`RunDir::erase_cached`].
    EraseCached(Vec<u8>, u64),
}

/// What is to change in the [cache's report](report::Cache).
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
#[allow(missing_docs)]
pub struct CacheUpdate {
    pub max_entries: Option<u64>,
    pub admits: Option<bool>,
    pub serves: Option<bool>,
}

/// What is to change in a [face's report](report::Face). An MTU is cut to what the socket allows, and
/// the largest number asks for the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[allow(missing_docs)]
pub struct FaceUpdate {
    pub persistency: Option<Persistency>,
    pub mtu: Option<usize>,
    pub local_fields: Option<bool>,
    pub reliability: Option<bool>,
}

/// A change to the faces that the configuration does not name.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum FaceChange {
    /// See [`RunDir::create_face`].
    Create(NewFace),
    /// See [`RunDir::update_face`].
    Update(u32, FaceUpdate),
    /// See [`RunDir::destroy_face`].
    Destroy(u32),
}

/// A face to another NDN forwarder, through a kernel socket.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct NewFace {
    /// Its far end, such as `udp4://192.0.2.1:6363` or `tcp6://[2001:db8::1]:6363`.
    pub uri: String,
    /// `Persistent` or `Permanent`.
    pub persistency: Persistency,
    /// The largest link packet to send, if that is less than the socket allows.
    pub mtu: Option<usize>,
    /// Whether it sends again what is not acknowledged.
    pub reliability: bool,
}

/// Why a face was not opened, changed or closed.
#[derive(Clone, Debug, Deserialize, Serialize, thiserror::Error)]
pub enum FaceRefusal {
    /// The URI cannot be read.
    #[error("{0}")]
    Malformed(String),
    /// No face can be made with that scheme, persistency or MTU.
    #[error("{0}")]
    Unsupported(String),
    /// This face already leads there.
    #[error("face {} already leads to {}", .0.id, .0.remote)]
    Exists(Box<report::Face>),
    /// The socket could not be opened or connected, or there are too many faces.
    #[error("{0}")]
    Failed(String),
    /// No open face has the id.
    #[error("there is no such face")]
    NotFound,
    /// The configuration file names the face.
    #[error("the face is in the configuration file; change it there")]
    Configured,
}

/// The face as a change left it, or why nothing changed.
pub type FaceOutcome = Result<report::Face, FaceRefusal>;

/// Which packets a capture takes.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct Filter {
    /// Tells it from other captures.
    pub id: u64,
    /// The names of faces, or none for all.
    pub faces: Vec<String>,
    /// A prefix's encoded components.
    pub prefix: Vec<u8>,
}

/// What a capture has taken since it was last asked.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Captured {
    /// The packets.
    pub packets: Vec<CapturedPacket>,
    /// How many more there was no room for.
    pub missed: u64,
}

/// One link packet.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct CapturedPacket {
    /// When the engine had it, since the Unix epoch.
    pub time: Duration,
    /// Its face's name.
    pub face: String,
    /// Which way it went.
    pub direction: Direction,
    /// Its Ethernet frame. A socket's packet is given one whose addresses are zero.
    pub frame: Vec<u8>,
}

/// Which way a packet goes on a face.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum Direction {
    /// Into the router.
    In,
    /// Out of it.
    Out,
}

impl RunDir {
    /// The router as a whole.
    pub fn status(&self) -> Result<report::Status, Error> {
        self.ask_engine(EngineRequest::Status)
    }

    /// Its faces, by id.
    pub fn faces(&self) -> Result<Vec<report::Face>, Error> {
        self.ask_engine(EngineRequest::Faces)
    }

    /// Its oche faces' neighbours, without their routing state.
    pub fn adjacencies(&self) -> Result<Vec<report::Neighbor>, Error> {
        self.ask_engine(EngineRequest::Neighbors)
    }

    /// Its labels.
    pub fn labels(&self) -> Result<Vec<report::Label>, Error> {
        self.ask_engine(EngineRequest::Labels)
    }

    /// Its multicast groups.
    pub fn groups(&self) -> Result<Vec<report::Group>, Error> {
        self.ask_engine(EngineRequest::Groups)
    }

    /// Every drop counter.
    pub fn drops(&self) -> Result<Vec<report::Drop>, Error> {
        self.ask_engine(EngineRequest::Drops)
    }

    /// The URIs at which it listens, the applications' socket first.
    pub fn channels(&self) -> Result<Vec<String>, Error> {
        self.ask_engine(EngineRequest::Channels)
    }

    /// Opens a face. For TCP this waits up to [`CONNECT_TIME`]. The face's state is queued for
    /// control before this returns.
    pub fn create_face(&self, face: NewFace) -> Result<FaceOutcome, Error> {
        self.ask_engine(EngineRequest::Change(FaceChange::Create(face)))
    }

    /// Makes all of these changes to a face, or none.
    pub fn update_face(&self, id: u32, update: FaceUpdate) -> Result<FaceOutcome, Error> {
        self.ask_engine(EngineRequest::Change(FaceChange::Update(id, update)))
    }

    /// Changes the cache as far as its memory allows, and says how it then is.
    pub fn configure_cache(&self, update: CacheUpdate) -> Result<report::Cache, Error> {
        self.ask_engine(EngineRequest::ConfigureCache(update))
    }

    /// Erases up to so many packets under a prefix from the cache, and says how many there were.
    pub fn erase_cached(&self, prefix: Name<'_>, most: u64) -> Result<u64, Error> {
        self.ask_engine(EngineRequest::EraseCached(prefix.as_bytes().into(), most))
    }

    /// Closes a face.
    pub fn destroy_face(&self, id: u32) -> Result<FaceOutcome, Error> {
        self.ask_engine(EngineRequest::Change(FaceChange::Destroy(id)))
    }

    /// Has the engine read its keys and faces again, as SIGHUP does. News of each changed face is
    /// queued for control before this returns.
    pub fn reload(&self) -> Result<(), Error> {
        self.ask_engine(EngineRequest::Reload)
    }

    /// Starts a capture or goes on with it. It ends a few seconds after the last such call.
    pub fn capture(&self, filter: Filter) -> Result<Captured, Error> {
        self.ask_engine(EngineRequest::Capture(filter))
    }

    /// Ends a capture at once.
    pub fn end_capture(&self, id: u64) -> Result<(), Error> {
        self.ask_engine(EngineRequest::EndCapture(id))
    }

    fn ask_engine<T: DeserializeOwned>(&self, request: EngineRequest) -> Result<T, Error> {
        rpc::call(&self.engine_socket(), &request, QUICK)
    }
}
