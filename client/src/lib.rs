//! The NDN applications that come with oche: ping, trace, and serving and fetching a file or a stream. They speak
//! standard NDN over a forwarder's Unix socket.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod connection;
mod discover;
pub mod get;
mod metadata;
pub mod ping;
pub mod put;
pub mod stream;
pub mod trace;

use std::io;
use std::path::PathBuf;

pub use connection::{Connection, Incoming};
use oche_wire::NameBuf;
use oche_wire::lp::NackReason;

fn advice(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::PermissionDenied => "give its `[apps] socket` with --socket, or be its user",
        _ => "start one with `oche run`, or give --run-dir or --socket",
    }
}

/// Why an application gave up.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No forwarder listens there.
    #[error("cannot reach a router at {}: {}; {}", .0.display(), .1, advice(.1))]
    Connect(PathBuf, io::Error),
    /// The connection ended.
    #[error("the connection to the router was lost: {0}")]
    Lost(io::Error),
    /// The forwarder sent something that is not a packet.
    #[error("the router sent a malformed packet: {0}")]
    Malformed(#[from] oche_wire::Error),
    /// A registration was refused.
    #[error("the router refused to register {0}: {1}")]
    Registration(NameBuf, String),
    /// An Interest came back.
    #[error("the network refused {0}: {1}")]
    Nacked(NameBuf, NackReason),
    /// Nothing came back.
    #[error("no answer for {0}; `oche show drops` on the routers along the way may say why")]
    Timeout(NameBuf),
    /// Data did not hold what it should.
    #[error("{0} {1}")]
    BadData(NameBuf, &'static str),
    /// Name and segment together are over the limit of a packet.
    #[error("a segment of {0} bytes with this name is over the limit of 8,800 bytes a packet")]
    SegmentSize(usize),
    /// The file that was being served is no longer what it was.
    #[error("the file changed while it was served; run this again to serve it as a new version")]
    Changed,
    /// The content could not be read or written.
    #[error("cannot {0} the content: {1}")]
    Content(&'static str, io::Error),
}
