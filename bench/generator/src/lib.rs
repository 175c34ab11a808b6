//! An NDN consumer and producer that measure whatever forwards between them.
//!
//! ```text
//!  Workload ─▶ Consumer ─ Link ─ Port ══ forwarder ══ Port ─ Link ─ Producer
//!  Patterns     window, pace,                                       answers, and checks
//!               checks, latency                                     where a name arrived
//! ```
//!
//! Each name is a prefix from the workload and a stamp, from which either end can tell
//! what every byte should be. Packets are written straight into the port's buffers.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod consumer;
mod crew;
mod gauge;
mod generator;
mod greeting;
mod link;
mod packet;
mod pattern;
pub mod pcap;
pub mod port;
mod producer;
pub mod search;
mod tally;
mod tap;
#[cfg(test)]
mod tests;
mod window;
mod workload;

pub use consumer::Consumer;
pub use crew::Crew;
pub use gauge::{Gauge, Reading};
pub use generator::{Generator, Load, pin};
pub use link::{Dialect, Link};
pub use oche_forward::adjacency::signal::Keys;
pub use packet::{Payload, SENT_DISTANCE};
pub use pattern::Pattern;
pub use producer::{Expected, Producer, Refusals, Served};
pub use tally::{Latency, Summary, Tally};
pub use tap::Tap;
pub use workload::{Workload, anchor};
