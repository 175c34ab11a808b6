//! Forwarding: DART, GRAM, RAMP or SIFAH between oche routers, and standard NDN at the edges.
//!
//! Each line uses only those below it.
//!
//! | Module | Holds |
//! |---|---|
//! | `forwarder` | One worker's state and timers |
//! | `pipeline` | What becomes of each packet, from the fast path to multicast |
//! | `packet` | Parsing |
//! | `strategy` | The distance rule, and which hops a pending Interest takes |
//! | `shared` | What all workers share |
//! | `table` | The FIB, PIT, Content Store, labels, groups, and strategies' choices and measurements |
//! | `link`, `adjacency` | NDNLPv2; hellos |
//! | `frame`, `face`, `counters`, `settings`, `name_hash`, `recent`, `rtt`, `throttle` | What all those are made of |
//!
//! Nothing here does I/O or reads a clock. A [`Forwarder`] is given packets and the time, and
//! gives packets to an [`Output`].
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

pub mod adjacency;
mod counters;
mod face;
mod forwarder;
mod frame;
mod link;
mod name_hash;
mod packet;
mod pipeline;
mod recent;
mod rtt;
mod settings;
mod shared;
mod strategy;
mod table;
mod throttle;

pub use counters::{Counter, DropReason, Drops};
pub use face::{Face, FaceTable, MAX_FACES, Peer, Traffic, slot};
pub use forwarder::{BURST, Forwarder, View};
pub use frame::{Frame, Output, Received};
pub use oche_wire::lp::Plane;
pub use settings::{Limits, Settings};
pub use shared::{Shared, Totals};
pub use table::choices::Choices;
pub use table::cs::{CacheRules, Erasure};
pub use table::groups::GroupState;
pub use table::labels::{Binding, LabelTable, Predecessor};

/// Milliseconds since any fixed moment.
pub type Millis = u64;

/// The most workers that one router can have.
pub const MAX_WORKERS: usize = 256;
