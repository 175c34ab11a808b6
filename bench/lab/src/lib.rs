//! Real oche routers in private network namespaces, joined by veth pairs. Without privileges they
//! share the caller's namespace, and are joined by Unix sockets.
//!
//! A lab leaves nothing behind, even when its process is killed. Its namespaces have no names and
//! so end with their last user, its routers are tied to the thread that started them, and a
//! watcher removes its folder.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod folder;
mod lab;
mod link;
mod namespace;
mod settings;
mod topology;

use std::io;
use std::time::{Duration, Instant};

pub use folder::Folder;
pub use lab::Lab;
pub use link::{Link, Medium};
pub use settings::{Settings, cores, key};
pub use topology::Topology;

/// Why a lab could not be built.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Namespaces and XDP need root.
    #[error("this needs network namespaces and XDP programs; run it as root, or with sudo")]
    Privileges,
    /// `ip` failed or is missing.
    #[error("`ip {0}` failed: {1}")]
    Ip(String, String),
    /// A router ended. The second field is its log.
    #[error("router {0} stopped:\n{1}")]
    Router(String, String),
    /// Something did not happen in time.
    #[error("timed out waiting for {0}")]
    Timeout(String),
    /// The settings make no configuration.
    #[error("bad lab settings: {0}")]
    Settings(String),
    /// A system call failed.
    #[error("cannot set the lab up: {0}")]
    Io(#[from] io::Error),
}

/// Polls until a condition holds. `what` completes the words "timed out waiting for".
pub fn wait_for(
    what: &str,
    timeout: Duration,
    mut holds: impl FnMut() -> bool,
) -> Result<(), Error> {
    let deadline = Instant::now() + timeout;
    while !holds() {
        if Instant::now() > deadline {
            return Err(Error::Timeout(what.into()));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}
