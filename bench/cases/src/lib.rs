//! `oche bench`: real routers under the generator, in turns with a baseline.
//!
//! ```text
//!  consumer ── forwarder ── producer      a rig: one forwarder, and the generator that drives it
//! ```
//!
//! A case has some rigs, and some sides, each of which is a way to drive one. The first side is
//! the one that the case is about, and the last is the baseline. [`recovery`] measures routing
//! instead, and [`demo`] is `oche demo`.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod case;
mod churn;
mod comparison;
pub mod demo;
mod distance;
pub mod dut;
mod forwarder;
mod host;
mod page;
mod places;
pub mod recovery;
mod report;
mod rig;
mod routes;
mod stand;
mod threads;
mod traffic;
mod transfer;
mod turns;

pub use case::Case;
pub use host::Host;
pub use page::{dut_page, page};
pub use report::{Measured, Report};
pub use stand::Setup;
