//! The files and messages that oche's processes share: the configuration, static routes, the
//! channel between engine and control, and the requests that commands make of a running router.
//!
//! This crate is internal to oche, and its API is not stable.

pub mod channel;
pub mod config;
pub mod engine_request;
pub mod key;
pub mod message;
pub mod nfd;
pub mod pcapng;
mod prefix;
pub mod process;
pub mod report;
pub mod request;
pub mod routes;
pub mod rpc;
mod run_dir;
pub mod text;

pub use run_dir::RunDir;
