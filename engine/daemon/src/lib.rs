//! The engine: the process that moves packets.
//!
//! ```text
//!  NIC queues, memif ◀─▶ workers ◀─▶ Unix, TCP and UDP sockets ◀── sockets: listens and dials
//!      ▲                 (pinned) ──── commands ──▶ control ◀─▶ the control process
//!      │                    │     ◀─── snapshots ──┘   ▲
//!      │                    ▼                          │ routing payloads
//!      └─ XDP ring ─▶  signalling  ◀───────────────────┘
//!                           ▲
//!  rtnetlink, SIGHUP ─▶   host     carrier, next hops, ports and configured faces
//! ```
//!
//! Workers never block and never talk to control. All that can wait is done by other threads,
//! which reach them through lock-free queues. Each line here uses only those below it.
//!
//! | Module | Holds |
//! |---|---|
//! | `start` | Building the router, and spawning its threads |
//! | `host` | The main thread |
//! | `sockets` | The thread that listens, accepts and dials |
//! | `worker` | The threads that move packets |
//! | `control`, `show`, `signalling` | The threads that speak to control, commands and neighbours |
//! | `resolver`, `watchdog` | The threads that look up hosts' names, and notice a control that hangs |
//! | `shared` | Data and queues, and no thread |
//! | `face` | A face, and its headers on a port |
//!
//! This crate is internal to oche, and its API is not stable.

mod control;
mod error;
mod face;
mod host;
mod resolver;
mod shared;
mod show;
mod signalling;
mod sockets;
mod start;
#[cfg(test)]
mod tests;
mod watchdog;
mod worker;

pub use error::Error;
pub use start::{check_host, give_up_privileges, run};
