//! What the first pass over a burst learns of each packet. It holds offsets, not borrows, so that
//! the frame can then be rewritten.

use std::ops::Range;

use oche_wire::lp::{LinkPacket, NackReason, Plane};
use oche_wire::{Distance, Error, Interest, Label, Name, Packet, SIGNALLING, management};

use crate::{DropReason, Face, Millis, Peer};

/// A longer InterestLifetime counts as this, so that no Interest pins state for ever.
const MAX_LIFETIME: Millis = 60 * 60 * 1000;

/// A part of a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    start: u16,
    end: u16,
}

impl Span {
    /// Where `part`, which was cut from `frame` or is empty, lies in it.
    #[inline(always)]
    fn of(part: &[u8], frame: &[u8]) -> Self {
        if part.is_empty() {
            return Self::default();
        }
        let start = part.as_ptr() as usize - frame.as_ptr() as usize;
        Self { start: start as u16, end: (start + part.len()) as u16 }
    }

    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        self.start.into()..self.end.into()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    Interest,
    Data,
    Nack(NackReason),
    /// Signalling or a management command.
    ForControl,
    /// A link packet with no network packet in it.
    #[default]
    Idle,
}

/// How far an Interest may travel, by its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Scope {
    #[default]
    Anywhere,
    /// Only to this host's applications.
    AppsOnly,
}

/// The fields of an Interest, whether or not it is inside a Nack.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Request {
    pub ends_in_digest: bool,
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    pub scope: Scope,
    pub nonce: Option<[u8; 4]>,
    /// This and `hop_limit_at` count from the start of the network packet.
    pub nonce_at: u16,
    pub hop_limit_at: Option<u16>,
    pub lifetime: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Summary {
    pub kind: Kind,
    /// The network packet.
    pub packet: Span,
    pub name: Span,
    pub token: Span,
    /// The label and distance, if it came from an oche router.
    pub swap: Option<(Label, Distance)>,
    pub request: Request,
}

impl Summary {
    /// Checks a frame from this face, and returns its name too.
    #[inline(always)]
    pub fn of<'a>(frame: &'a [u8], face: &Face) -> Result<(Self, Name<'a>), DropReason> {
        let link = LinkPacket::parse(frame.get(face.headroom..).unwrap_or_default())?;
        if link.is_piece {
            return Err(DropReason::Fragmented);
        }
        if link.payload.is_empty() {
            return Ok(Default::default());
        }
        let (mut kind, name, request) = match (Packet::parse(link.payload)?, link.header.nack) {
            (Packet::Data(data), None) => (Kind::Data, data.name, Request::default()),
            (Packet::Data(_), Some(_)) => return Err(DropReason::Malformed),
            (Packet::Interest(interest), nack) => (
                nack.map_or(Kind::Interest, Kind::Nack),
                interest.name,
                Request::of(&interest, face),
            ),
        };
        if Name::LOCALHOST.is_prefix_of(name) {
            if face.peer != Peer::App {
                return Err(DropReason::OutOfScope);
            }
            if kind == Kind::Interest && management::PREFIX.is_prefix_of(name) {
                kind = Kind::ForControl;
            }
        }
        let mut swap = None;
        if face.peer == Peer::Oche {
            match (link.header.tag, Label::from_token(link.header.token)) {
                (None, _) if SIGNALLING.is_prefix_of(name) => kind = Kind::ForControl,
                (None, _) | (_, None) => return Err(DropReason::Unlabelled),
                (Some(tag), _) if tag.plane != Plane::DART => return Err(DropReason::WrongPlane),
                _ if !face.is_up() => return Err(DropReason::NotNeighbor),
                (Some(tag), Some(label)) => swap = Some((label, tag.distance)),
            }
        }
        let summary = Self {
            kind,
            packet: Span::of(link.payload, frame),
            name: Span::of(name.as_bytes(), frame),
            token: Span::of(link.header.token, frame),
            swap,
            request,
        };
        Ok((summary, name))
    }
}

impl Request {
    #[inline(always)]
    fn of(interest: &Interest<'_>, from: &Face) -> Self {
        let has_made_its_hop = from.peer != Peer::App && Name::LOCALHOP.is_prefix_of(interest.name);
        let stays_here = has_made_its_hop || Name::LOCALHOST.is_prefix_of(interest.name);
        Self {
            ends_in_digest: interest.ends_in_digest,
            can_be_prefix: interest.can_be_prefix,
            must_be_fresh: interest.must_be_fresh,
            scope: if stays_here { Scope::AppsOnly } else { Scope::Anywhere },
            nonce: interest.nonce,
            nonce_at: interest.nonce_at as u16,
            hop_limit_at: interest.hop_limit_at.map(|at| at as u16),
            lifetime: interest.lifetime_ms.min(MAX_LIFETIME) as u32,
        }
    }
}

impl From<Error> for DropReason {
    #[inline]
    fn from(error: Error) -> Self {
        match error {
            Error::TooLarge => Self::TooLarge,
            _ => Self::Malformed,
        }
    }
}
