//! What the engine and control say to each other. Faces are given by their ids.

use serde::{Deserialize, Serialize};

use crate::config::{Peer, Persistency};
use crate::report::{self, Table};

/// From the engine.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum ToControl {
    /// The first message. A `Face` for every open face follows, and then `Ready`. If an earlier
    /// control left a journal, that file comes with it.
    Welcome {
        /// The engine's version of oche.
        version: String,
        /// Whether the engine forwards by an earlier control's snapshot.
        has_snapshot: bool,
        /// Whether the journal was written under an earlier engine, whose faces are gone.
        inherits: bool,
    },
    /// A face has opened, or has come up or gone down.
    Face(FaceState),
    /// Every open face has been described.
    Ready,
    /// A face has closed.
    FaceClosed(u32),
    /// A neighbour's routing payload.
    Routing(u32, Vec<u8>),
    /// A face, and the components of a name that it wants, if routes are found on demand.
    Discover(u32, Vec<u8>),
    /// An application's management command, as a link packet. Until it is answered, the engine
    /// gives it to each new control again.
    Command(CommandId, Vec<u8>),
    /// Asks whether control's loop is turning.
    Ping,
    /// Every worker has switched to the snapshot last published, or else why it was refused.
    Installed(Result<(), String>),
}

/// From control.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum ToEngine {
    /// A snapshot, as sealed files: the routes, and then the name table if that is new.
    Publish(Table),
    /// The strategy choice table, as a sealed file of Name elements: each prefix, and then its strategy.
    Strategies,
    /// A routing payload for a neighbour.
    Routing(u32, Vec<u8>),
    /// Ends a command, with the link packet that answers it if there is one.
    Reply(CommandId, Option<Vec<u8>>),
    /// A link packet for an application whose command has been ended, and which waits for an event.
    Notify(u32, Vec<u8>),
    /// The file that comes with this is the journal, which the engine keeps for the next control.
    Journal,
    /// Answers a `Ping`.
    Pong,
    /// Control dropped some packets.
    Dropped(report::Drop),
}

/// One management command. A face's commands sort in the order that they were sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct CommandId {
    /// The application's face.
    pub face: u32,
    /// Counts the engine's commands.
    pub serial: u64,
}

/// A face, as control needs to know it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct FaceState {
    /// Its id.
    pub id: u32,
    /// Its name.
    pub name: String,
    /// What it leads to.
    pub peer: Peer,
    /// Whether it leads to an application.
    pub is_app: bool,
    /// Whether that application runs as root, as the router's user, or in `[apps] group`.
    pub is_privileged: bool,
    /// Whether Interests are sent on it.
    pub is_up: bool,
    /// What it adds to a distance.
    pub cost: u16,
    /// The neighbour, while an oche face is up.
    pub neighbor: Option<NeighborState>,
    /// What else NFD's notifications say of it.
    pub traits: FaceTraits,
}

/// The fields of a [face's report](report::Face) that have these names.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[allow(missing_docs)]
pub struct FaceTraits {
    pub remote: String,
    pub local: String,
    pub persistency: Persistency,
    pub multi_access: bool,
    pub local_fields: bool,
    pub reliability: bool,
}

/// The router at the other end of an oche face.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct NeighborState {
    /// Its anchor id.
    pub anchor: u64,
    /// Its routing protocol.
    pub protocol: String,
    /// The largest routing payload that the link carries.
    pub max_payload: usize,
    /// Whether it forwards by a table that no process keeps up to date.
    pub lacks_control: bool,
}
