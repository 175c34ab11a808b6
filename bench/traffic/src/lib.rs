//! Traffic for oche's benchmarks, demo and tests.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod bare;
pub mod demo;
mod ends;
mod generator;
mod tap;
pub mod veth;
mod workload;

pub use tap::Tap;
