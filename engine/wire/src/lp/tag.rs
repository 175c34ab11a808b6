//! The header field that oche adds to NDNLPv2.

use crate::tlv::Element;
use crate::{AnchorId, Distance, Error};

/// The rules by which labelled packets are forwarded: a format version, a plane and two bytes of
/// zero. A router forwards only the value that it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plane(pub [u8; 4]);

impl Plane {
    /// CCN-DART.
    pub const DART: Self = Self([1, 1, 0, 0]);
    /// CCN-GRAM.
    pub const GRAM: Self = Self([1, 2, 0, 0]);
    /// CCN-RAMP.
    pub const RAMP: Self = Self([1, 3, 0, 0]);
    /// SIFAH.
    pub const SIFAH: Self = Self([1, 4, 0, 0]);
}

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
    pub plane: Plane,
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
        Self { plane, mode: Mode::UNICAST, distance, anchor }
    }

    /// The tag of unicast Data and Nacks.
    #[inline]
    pub const fn reply(plane: Plane) -> Self {
        Self::interest(plane, Distance::ZERO, AnchorId::UNKNOWN)
    }

    /// The tag of a DART Interest.
    #[inline]
    pub const fn dart(distance: Distance, anchor: AnchorId) -> Self {
        Self::interest(Plane::DART, distance, anchor)
    }

    /// The tag of DART Data and Nacks.
    pub const DART_REPLY: Self = Self::reply(Plane::DART);

    #[inline(always)]
    pub(super) fn parse(element: Element<'_>) -> Result<Self, Error> {
        element.array().map(Self::from_bytes)
    }

    #[inline(always)]
    pub(super) fn from_bytes(bytes: [u8; Self::SIZE]) -> Self {
        let [version, plane, mode, flags, high, low, anchor @ ..] = bytes;
        Self {
            plane: Plane([version, plane, 0, flags]),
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
