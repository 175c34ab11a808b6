//! The small identifiers that packets, tables and protocols share.

use std::fmt;

use sha2::{Digest, Sha256};

use crate::Name;

/// A face of one router. An engine never gives an id out twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FaceId(pub u32);

impl FaceId {
    /// No face has this id. A frame bears it until its face is found.
    pub const NONE: Self = Self(0);
    /// Where NFD says that cached Data came from.
    pub const CONTENT_STORE: Self = Self(254);

    /// No face has this id. As a route's first hop it marks the route as a multicast tree, and the
    /// hops after it are then branches: an Interest takes them all.
    pub const TREE: Self = Self(u32::MAX);
}

impl fmt::Display for FaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The sum of link costs to an anchor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Distance(pub u16);

impl Distance {
    /// An anchor's distance to its own prefixes.
    pub const ZERO: Self = Self(0);
    /// Unreachable.
    pub const INFINITE: Self = Self(u16::MAX);

    /// This distance from across a link, which saturates at infinity.
    #[must_use]
    pub fn plus(self, cost: Self) -> Self {
        Self(self.0.saturating_add(cost.0))
    }
}

impl fmt::Display for Distance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A router, as the anchor of the prefixes that it announces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AnchorId(pub u64);

impl AnchorId {
    /// The anchor of a static route that states none.
    pub const UNKNOWN: Self = Self(0);

    /// The first eight bytes of the SHA-256 of the router's encoded components, or 1 if those are
    /// all zero.
    pub fn of(router: Name<'_>) -> Self {
        let digest: [u8; 32] = Sha256::digest(router.as_bytes()).into();
        Self(u64::from_be_bytes(std::array::from_fn(|i| digest[i])).max(1))
    }
}

impl fmt::Display for AnchorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// The 48 bits that stand for a route on one link: the paper's *dart*. Only the router that gave
/// a label out knows what its bits mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(u64);

impl Label {
    /// Keeps the low 48 bits.
    #[inline]
    pub const fn new(bits: u64) -> Self {
        Self(bits & 0xffff_ffff_ffff)
    }

    /// The label as a number.
    #[inline]
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// Reads a PitToken, if it has a label's length.
    #[inline]
    pub fn from_token(token: &[u8]) -> Option<Self> {
        let &[a, b, c, d, e, f] = token else {
            return None;
        };
        Some(Self(u64::from_be_bytes([0, 0, a, b, c, d, e, f])))
    }

    /// The PitToken that carries this label.
    #[inline]
    pub fn to_token(self) -> [u8; 6] {
        let [_, _, token @ ..] = self.0.to_be_bytes();
        token
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:012x}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_anchor_id_is_the_start_of_the_names_sha256() {
        // The empty name hashes the empty string, whose digest is well known.
        assert_eq!(AnchorId::of(Name::ROOT), AnchorId(0xe3b0_c442_98fc_1c14));
    }

    #[test]
    fn a_label_is_six_bytes_in_network_order() {
        let label = Label::new(0xffff_0102_0304_0506);
        assert_eq!(label.to_token(), [1, 2, 3, 4, 5, 6]);
        assert_eq!(Label::from_token(&[1, 2, 3, 4, 5, 6]), Some(label));
        assert_eq!(Label::from_token(&[1, 2, 3, 4, 5]), None);
    }
}
