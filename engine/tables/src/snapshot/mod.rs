//! The tables that oche's control process hands to its engine.
//!
//! **This module is internal to oche, and not part of the crate's stable API.**
//!
//! ```text
//!              ┌─ names   prefix → route id     large, seldom rebuilt ─▶ Names ───┐
//! Publisher ──▶│                                                                  ├─▶ Snapshot
//!              └─ routes  route id → hops, and a delta that overrides names ──────┘
//! ```
//!
//! A route id stands for a class and for the classes of the prefixes that cover it, so a class that
//! loses its hops changes only the routes image, which says little more than what has changed. The
//! module does no I/O.

mod anchors;
mod chains;
mod delta;
mod image;
mod layers;
mod prefixes;
mod publisher;
mod reader;
mod rebuild;
mod routes;

use oche_wire::{AnchorId, Distance, FaceId};

pub use self::publisher::{Publication, Publisher, Stats};
pub use self::reader::{Names, Snapshot};
pub use self::rebuild::{RebuildJob, Rebuilt};
pub use crate::OpenError as Error;

/// One way towards an anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    /// Where to send.
    pub face: FaceId,
    /// How far the anchor is that way.
    pub distance: Distance,
    /// The anchor.
    pub anchor: AnchorId,
    /// Whether relays must go by the anchor, because the name would lead them elsewhere. Only an
    /// Interest's first router may take such a hop.
    pub is_steered: bool,
}

impl Hop {
    /// One that relays follow by the name.
    #[inline]
    pub const fn new(face: FaceId, distance: Distance, anchor: AnchorId) -> Self {
        Self { face, distance, anchor, is_steered: false }
    }
}

/// A set of prefixes that are routed alike. The publisher's caller chooses the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClassId(pub u32);

/// What a name maps to. It has meaning only in the [`Snapshot`] that gave it, since each new table
/// numbers its routes afresh. The default is "no route" in every snapshot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RouteId(u32);
