//! Forwarding: DART, GRAM, RAMP or SIFAH between oche routers, and standard NDN at the edges.
//!
//! ```text
//!                          ┌─ oche face ▶ oche face ─▶ swap the label in place   (express, relay)
//!  burst ▶ parse ▶ look up ┤                           ┌─ cache, pending table   (edge)
//!   (burst, summary)       └─ all else ─▶ the worker ──┼─ every anchor           (tree)
//!                             (dispatch)  of its name  └─ a multicast stream     (group)
//! ```
//!
//! Nothing here does I/O or reads a clock. A [`Forwarder`] is given packets and the time, and
//! gives packets to an [`Output`].
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

pub mod adjacency;
mod burst;
mod cache;
mod congestion;
mod counter;
mod dead_nonces;
mod detour;
mod dispatch;
mod drops;
mod edge;
mod express;
mod face;
mod forwarder;
mod frame;
mod group;
mod intervals;
mod labels;
mod link;
mod next_hop;
mod parked;
mod partial;
mod pass;
mod pending;
mod pieces;
mod reassembly;
mod relay;
mod routes;
mod settings;
mod shared;
pub mod signal;
mod summary;
mod throttle;
mod trace;
mod tree;

pub use counter::Counter;
pub use drops::{DropReason, Drops};
pub use face::{Face, FaceTable, Peer, Traffic};
pub use forwarder::{BURST, Forwarder, View};
pub use frame::{Frame, Output, Received};
pub use group::GroupState;
pub use labels::{Binding, LabelTable, Predecessor};
pub use settings::{Limits, Plane, Settings};
pub use shared::{Shared, Totals};

/// Milliseconds since any fixed moment.
pub type Millis = u64;

/// The most workers that one router can have.
pub const MAX_WORKERS: usize = 256;
