//! The engine: the process that moves packets.
//!
//! ```text
//!  NIC queues ◀─ AF_XDP ─▶ workers ◀─ queues ─▶ service thread ◀─ Unix socket ─▶ applications
//!                          (pinned)              hellos, applications
//!                             ▲                       │ routing payloads, commands
//!                   snapshots └─── control link ◀─────┴──────────────▶ control process
//! ```
//!
//! Workers never block and never talk to control. All that can wait is done by other threads,
//! which reach them through lock-free queues.
//!
//! This crate is internal to oche, and its API is not stable. The benchmarks build their baseline
//! and their generator on the public modules.

mod bell;
mod control_link;
mod courier;
mod egress;
mod error;
mod forwarding;
pub mod idle;
pub mod pool;
mod report;
mod router;
mod service;
mod snapshot;
mod start;
mod worker;
pub mod xdp;

pub use error::Error;
pub use start::{check_host, run};
