//! The forwarding plane: CCN-DART between oche routers, and a pending table at the edges.
//!
//! ```text
//!                    ┌─ oche face ▶ oche face ─▶ swap the label in place      (forwarder, labels)
//!  burst ▶ parse ▶ look up
//!                    └─ to or from an ndn face ─▶ the shard of its name       (edge, pending)
//! ```
//!
//! Nothing here does I/O or reads a clock. A [`Forwarder`] is given packets and the time, and
//! gives packets to an [`Output`].
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

pub mod adjacency;
mod counter;
mod drops;
mod edge;
mod face;
mod forwarder;
mod frame;
mod labels;
mod link;
mod next_hop;
mod partial;
mod pending;
mod shared;
pub mod signal;
mod summary;

pub use counter::Counter;
pub use drops::{DropReason, Drops};
pub use face::{Face, FaceTable, Peer, Traffic};
pub use forwarder::{BURST, Forwarder, View};
pub use frame::{Frame, Output, Received};
pub use labels::{Binding, LabelTable, Predecessor};
pub use shared::{Limits, Shared};

/// Milliseconds since any fixed moment.
pub type Millis = u64;

/// The most workers that one router can have.
pub const MAX_WORKERS: usize = 256;
