//! The engine: the process that moves packets.
//!
//! ```text
//!  NIC queues ◀─ AF_XDP ─▶ workers ◀─ queues ─▶ service thread ◀─▶ Unix, TCP and UDP sockets
//!      ▲                   (pinned) ◀─┐             ▲      │ commands
//!      │                    snapshots └─────────────┼─ control link ◀─▶ control process
//!      └─ XDP ring, packet socket ─▶ signalling ◀───┴──────┘ routing payloads
//!                                        ▲
//!  rtnetlink ─▶ overseer ────────────────┘ carrier, next hops
//! ```
//!
//! Workers never block and never talk to control. All that can wait is done by other threads,
//! which reach them through lock-free queues.
//!
//! This crate is internal to oche, and its API is not stable. The benchmarks build their baseline
//! and their generator on the public modules.

mod bell;
mod capture;
mod configured;
mod control_link;
mod courier;
mod egress;
mod error;
mod forwarding;
pub mod idle;
mod link;
mod memif;
mod outbox;
mod overseer;
mod placement;
pub mod pool;
mod privileges;
mod report;
mod router;
mod service;
mod signalling;
mod snapshot;
mod socket;
mod sockopt;
mod spread;
mod start;
#[cfg(test)]
mod steady;
mod vlan;
mod watch;
mod wire;
mod worker;
pub mod xdp;

pub use error::Error;
pub use placement::default_cores;
pub use start::{check_host, port_options, run};
