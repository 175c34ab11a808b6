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
//! This crate is internal to oche, and its API is not stable.

mod capture;
mod configured;
mod control_link;
mod courier;
mod egress;
mod error;
mod forwarding;
mod link;
mod memif;
mod outbox;
mod overseer;
mod report;
mod router;
mod service;
mod signalling;
mod snapshot;
mod spread;
mod start;
#[cfg(test)]
mod steady;
mod vlan;
mod watch;
mod wire;
mod worker;

pub use error::Error;
pub use start::{check_host, run};
