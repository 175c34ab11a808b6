//! memif 2.0, the shared-memory packet interface of VPP and DPDK, in Ethernet mode.
//!
//! ```text
//!   client ── Unix socket: regions, rings and interrupts, as descriptors ──▶ server
//!      │                                                                       │
//!      └── its memory:  ring ─▶ buffers  (one ring each way for a queue)  ◀────┘
//! ```
//!
//! A [`Connector`] is a thread that connects, and connects again when the peer goes. Its [`QueuePair`]s
//! outlive connections, and each belongs to one thread, which makes no system call on it while
//! both sides are busy.
//!
//! The peer can write all the shared memory at any time, so nothing there is trusted. An index or
//! descriptor is read once and then checked, and a packet can only be copied out. A peer that
//! breaks the rules, or takes its memory away, is disconnected.
//!
//! This crate is internal to oche, and its API is not stable.

mod channel;
mod connector;
mod guard;
mod handshake;
mod memory;
mod message;
mod queue;
mod receiver;
mod ring;
mod sender;
mod session;
#[cfg(test)]
mod tests;

use std::io;
use std::path::PathBuf;

pub use connector::{Connector, Event};
pub use queue::{QueuePair, Rest};
pub use receiver::{Packet, Packets};
pub use sender::{Refused, Writer};
pub use session::Peer;

/// The most buffers that one call receives, and so the most that one packet may span.
pub const BURST: usize = 64;
/// The most queues of a port.
pub const MAX_QUEUES: usize = 256;
/// The most slots of a ring.
pub const MAX_RING: u32 = 1 << 14;
/// The longest secret, in bytes.
pub const MAX_SECRET: usize = 24;

/// Which end of the control socket a port is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It listens, and uses the client's memory. VPP calls this the master.
    Server,
    /// It connects, and provides the memory. VPP calls this the slave.
    Client,
}

/// How to open a port.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The control socket. A leading `@` puts it in the abstract namespace.
    pub socket: PathBuf,
    /// Which end this is.
    pub role: Role,
    /// The interface's number, on which both ends must agree.
    pub id: u32,
    /// What a client must present. A server with an empty one asks for none.
    pub secret: String,
    /// The most rings in each direction. The peer may settle on fewer.
    pub queues: usize,
    /// A client's slots in each ring: a power of two.
    pub ring_size: u32,
    /// A client's bytes in each buffer. A longer packet takes several.
    pub buffer_size: u32,
    /// The cache line that a ring's fields are aligned to, on which both ends must agree: 64 bytes,
    /// or 128 for DPDK's generic arm64 build.
    pub cache_line: u32,
}

impl Settings {
    /// One queue, and the defaults of DPDK and VPP.
    pub fn new(socket: impl Into<PathBuf>, role: Role) -> Self {
        let (socket, secret) = (socket.into(), String::new());
        Self {
            socket,
            role,
            id: 0,
            secret,
            queues: 1,
            ring_size: 1024,
            buffer_size: 2048,
            cache_line: 64,
        }
    }

    fn check(&self) -> Result<(), Error> {
        let rule = if !(1..=MAX_QUEUES).contains(&self.queues) {
            "a port has 1 to 256 queues"
        } else if !self.ring_size.is_power_of_two() || self.ring_size > MAX_RING {
            "a ring's size is a power of two, up to 16,384"
        } else if !(256..=32768).contains(&self.buffer_size) {
            "a buffer has 256 to 32,768 bytes"
        } else if ![64, 128].contains(&self.cache_line) {
            "a cache line has 64 or 128 bytes"
        } else if self.secret.len() > MAX_SECRET || self.secret.contains('\0') {
            "a secret has at most 24 bytes, none of them zero"
        } else {
            return Ok(());
        };
        Err(Error::Settings(rule))
    }
}

/// Why a port did not open, or a connection ended.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings break this rule.
    #[error("{0}")]
    Settings(&'static str),
    /// Something else has the server's socket.
    #[error("another program listens there, or it is not a socket")]
    Taken,
    /// The peer did this, which the protocol forbids.
    #[error("the peer {0}")]
    Violation(&'static str),
    /// The server does not take this client.
    #[error("{0}")]
    Unwelcome(&'static str),
    /// The peer ended the connection, and gave this reason.
    #[error("the peer disconnected: {0}")]
    Disconnected(String),
    /// The peer closed its socket.
    #[error("the peer has gone")]
    Gone,
    /// A system call failed.
    #[error("{0}")]
    Io(#[from] io::Error),
}

impl From<rustix::io::Errno> for Error {
    fn from(errno: rustix::io::Errno) -> Self {
        Self::Io(errno.into())
    }
}
