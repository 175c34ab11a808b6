//! The header field that oche adds to NDNLPv2.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::tlv::Element;
use crate::{AnchorId, Distance, Error};

/// How oche routers forward among themselves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Plane {
    /// CCN-DART: a label for each route.
    #[default]
    Dart = 1,
    /// CCN-GRAM: an identifier for each origin.
    Gram = 2,
    /// CCN-RAMP: a label for each route, and relays go by the anchor instead of the name.
    Ramp = 3,
    /// SIFAH: a PIT at every hop.
    Sifah = 4,
}

impl Plane {
    /// All of them.
    pub const ALL: [Self; 4] = [Self::Dart, Self::Gram, Self::Ramp, Self::Sifah];

    /// How packets and hellos name it.
    #[inline]
    pub const fn code(self) -> PlaneCode {
        PlaneCode([1, self as u8, 0, 0])
    }

    /// How a configuration names it.
    pub fn name(self) -> &'static str {
        ["dart", "gram", "ramp", "sifah"][self as usize - 1]
    }
}

impl fmt::Display for Plane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A format version, a plane and two bytes of zero, as a neighbour sent them. They may name a plane
/// that is unknown here. A router forwards only the value that it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PlaneCode(pub [u8; 4]);

/// Whom a labelled packet is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mode(pub u8);

impl Mode {
    /// One anchor, or the origin that asked.
    pub const UNICAST: Self = Self(0);
    /// Every anchor on a tree. The distance is then a budget of hops.
    pub const TREE: Self = Self(1);
    /// A multicast group's source, or its members.
    pub const GROUP: Self = Self(2);
    /// A group's source, from a member that wants its packets without asking for each.
    pub const PUSH: Self = Self(3);
    /// The anchor in the tag, whichever is nearest.
    pub const STEERED: Self = Self(4);

    /// Whether this is [`Self::GROUP`] or [`Self::PUSH`].
    #[inline]
    pub fn is_group(self) -> bool {
        matches!(self, Self::GROUP | Self::PUSH)
    }
}

/// The header field on every labelled packet between oche routers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag {
    /// How to forward the packet.
    pub plane: PlaneCode,
    /// Whom it is for.
    pub mode: Mode,
    /// On an Interest, the sender's distance to the anchor, which is never zero. Otherwise zero.
    pub distance: Distance,
    /// On an Interest, the anchor that the sender's route leads to. Otherwise zero.
    pub anchor: AnchorId,
}

impl Tag {
    pub(super) const SIZE: usize = 14;

    /// The tag of a unicast Interest.
    #[inline]
    pub const fn interest(plane: Plane, distance: Distance, anchor: AnchorId) -> Self {
        Self { plane: plane.code(), mode: Mode::UNICAST, distance, anchor }
    }

    /// The tag of unicast Data and Nacks.
    #[inline]
    pub const fn reply(plane: Plane) -> Self {
        Self::interest(plane, Distance::ZERO, AnchorId::UNKNOWN)
    }

    /// The tag of a DART Interest.
    #[inline]
    pub const fn dart(distance: Distance, anchor: AnchorId) -> Self {
        Self::interest(Plane::Dart, distance, anchor)
    }

    /// The tag of DART Data and Nacks.
    pub const DART_REPLY: Self = Self::reply(Plane::Dart);

    #[inline(always)]
    pub(super) fn parse(element: Element<'_>) -> Result<Self, Error> {
        element.array().map(Self::from_bytes)
    }

    #[inline(always)]
    pub(super) fn from_bytes(bytes: [u8; Self::SIZE]) -> Self {
        let [version, plane, mode, flags, high, low, anchor @ ..] = bytes;
        Self {
            plane: PlaneCode([version, plane, 0, flags]),
            mode: Mode(mode),
            distance: Distance(u16::from_be_bytes([high, low])),
            anchor: AnchorId(u64::from_be_bytes(anchor)),
        }
    }

    #[inline(always)]
    pub(super) fn to_bytes(self) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        bytes[..4].copy_from_slice(&self.plane.0);
        bytes[2] = self.mode.0;
        bytes[4..6].copy_from_slice(&self.distance.0.to_be_bytes());
        bytes[6..].copy_from_slice(&self.anchor.0.to_be_bytes());
        bytes
    }
}
