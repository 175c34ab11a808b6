//! Control: the process that decides routes. It needs no privileges.
//!
//! ```text
//!  route file, `oche route` ─┐
//!  NFD's commands ───────────┼─▶ Rib ─▶ CONSERT ─▶ snapshot ─▶ engine
//!  routing protocol ─────────┘                                   │
//!         ▲──────────── acknowledge, reply ◀──────── installed ──┘
//! ```
//!
//! One thread owns all the state, and others only feed it events. It may be killed at any moment:
//! the engine holds the faces and the journal, and neighbours hold the rest.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod agent;
mod clock;
mod control;
mod journal;
mod management;
mod metrics;
mod pacing;
mod reload;
mod requests;
mod rib;
mod routing;
mod start;
mod supervisor;
mod tables;

pub use agent::check_credentials;
pub use metrics::check_metrics;
pub use start::{read_routes, run};
pub use supervisor::supervise;
pub use tables::Tables;

/// Why control stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The static routes are wrong.
    #[error(transparent)]
    Routes(#[from] oche_formats::routes::Error),
    /// A file of `[hub]` or `[leaf]` is wrong.
    #[error(transparent)]
    Credentials(#[from] oche_formats::text::FileError),
    /// There is no engine to join.
    #[error("no engine answers at {0}; start `oche engine`, or use `oche run` for both processes")]
    NoEngine(std::path::PathBuf),
    /// The engine is of another version.
    #[error("the engine is oche {0}, and this is another version; restart both")]
    Version(String),
    /// The channel to the engine broke.
    #[error("the engine has gone")]
    EngineGone,
    /// The engine ended before it was ready. It has said why.
    #[error("the engine did not start ({0})")]
    EngineFailed(std::process::ExitStatus),
    /// The engine did not take a snapshot.
    #[error("the engine refused a snapshot: {0}")]
    Refused(String),
    /// A system call failed.
    #[error("cannot {0}: {1}")]
    Io(String, std::io::Error),
}

/// Says what was being done when a system call failed.
fn failed(action: impl Into<String>) -> impl FnOnce(std::io::Error) -> Error {
    move |error| Error::Io(action.into(), error)
}
