//! Packet I/O, and what it asks of the host. It knows nothing of faces or of a router's threads.
//!
//! | Layer | Modules |
//! |---|---|
//! | What a worker reads and writes | [`Queue`], over [`xdp`] or [`memif`]; [`stream`] and [`datagram`] |
//! | Frames | [`pool`], and the [`budget`] that sizes it |
//! | Waiting | [`idle`], [`Waker`] |
//! | The host | [`netlink`], [`placement`], [`privileges`], [`sockopt`] |
//!
//! This crate is internal to oche, and its API is not stable.

pub mod budget;
pub mod datagram;
mod error;
pub mod idle;
pub mod memif;
pub mod netlink;
pub mod placement;
pub mod pool;
pub mod privileges;
mod queue;
pub mod reserve;
pub mod sockopt;
pub mod stream;
mod waker;
pub mod websocket;
pub mod xdp;

pub use error::{Error, failed};
pub use queue::Queue;
pub use waker::Waker;
