//! CCN-GRAM's local intervals, and its bijection between them (equation 5.2, as corrected).
//!
//! A router accepts only identifiers from its own interval. All intervals have one length, so a
//! start names one, and a router's start is the Instance in its hellos. The paper's LIST is thus
//! the faces' record of their neighbours' Instances.

use oche_wire::Label;

use crate::Face;

/// The length of an interval, less one. Identifiers have 48 bits, and intervals wrap around.
pub(crate) const LAST_PLACE: u64 = (1 << 44) - 1;

pub(crate) struct Intervals {
    start: u64,
    /// The paper's ε.
    secret: u64,
}

impl Intervals {
    pub fn new(instance: u64, secret: u64) -> Self {
        Self { start: instance, secret }
    }

    /// Whether a neighbour's Interest may bear this identifier.
    #[inline]
    pub fn accepts(&self, identifier: Label) -> bool {
        place(identifier, self.start).is_some()
    }

    /// What a neighbour calls the identifier at this place of our interval.
    #[inline]
    pub fn towards(&self, neighbor: &Face, place: u64) -> Label {
        Label::new(neighbor.instance().wrapping_add(self.secret.wrapping_add(place) & LAST_PLACE))
    }

    /// The inverse of [`Self::towards`].
    #[inline]
    pub fn back_from(&self, neighbor: &Face, identifier: Label) -> Option<u64> {
        Some(place(identifier, neighbor.instance())?.wrapping_sub(self.secret) & LAST_PLACE)
    }
}

#[inline]
fn place(identifier: Label, start: u64) -> Option<u64> {
    Some(Label::new(identifier.bits().wrapping_sub(start)).bits()).filter(|&at| at <= LAST_PLACE)
}
