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

mod control;
mod error;
mod face;
mod forwarding;
mod host;
mod shared;
mod show;
mod signalling;
mod sockets;
mod start;
mod worker;

pub use error::Error;
pub use start::{check_host, run};
