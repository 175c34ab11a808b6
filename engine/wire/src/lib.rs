//! NDN v0.3, NDNLPv2 and Ethernet as borrowed views.
//!
//! A view checks its bytes once, when it is made, and never allocates. Builders that return a
//! `Vec` are for applications and signalling, off the packet path.
//!
//! This crate is internal to oche. Only what `oche-tables` re-exports is a stable API.
#![forbid(unsafe_code)]

mod error;
mod ids;
mod name;
pub mod tlv;
mod uri;

pub use error::Error;
pub use ids::{AnchorId, Distance, FaceId, Label};
pub use name::{Component, Components, Name, NameBuf};
pub use uri::UriError;

/// The largest NDN packet, in bytes.
pub const MAX_PACKET: usize = 8800;

/// The longest routable prefix, in bytes of encoded components.
pub const MAX_PREFIX: usize = 2048;
