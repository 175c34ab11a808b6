//! The routing protocols of oche, as state machines with no I/O and no clock.
//!
//! Events and the time go in through [`Protocol`]. Payloads, route changes and deadlines come out.
//! The same input always gives the same output. `docs/routing.md` describes the protocols.
//!
//! This crate is internal to oche, and its API may change in any release.
#![forbid(unsafe_code)]

mod adara;
mod channel;
mod config;
mod damping;
mod dcr;
mod fields;
mod identity;
mod journal;
mod lscr;
mod neighbor;
mod prefixes;
mod protocol;
mod record;
mod reject;
mod router;
mod routes;
mod trees;
mod unhashed;

pub use adara::{Adara, Discovery};
pub use config::Config;
pub use damping::Damping;
pub use protocol::{
    Change, ClassId, Epoch, Link, NeighborState, NeighborStatus, NextHop, Protocol, Time,
};
pub use reject::Reject;
pub use router::Router;
