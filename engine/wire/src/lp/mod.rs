//! NDNLPv2, the link protocol, with the one header field that oche adds to it.

mod labelled;
pub mod reliability;
mod tag;
mod token;

pub use self::labelled::Labelled;
pub use self::tag::{Mode, Plane, PlaneCode, Tag};
pub use self::token::{MAX_TOKEN, Token};
use crate::tlv::{self, Reader, Sink};
use crate::{Data, Error, FaceId, Interest, MAX_PACKET};

const LP_PACKET: u32 = 100;
const FRAGMENT: u32 = 80;
const SEQUENCE: u32 = 81;
const FRAG_INDEX: u32 = 82;
const FRAG_COUNT: u32 = 83;
const PIT_TOKEN: u32 = 98;
const NACK: u32 = 800;
const NACK_REASON: u32 = 801;
const INCOMING_FACE: u32 = 812;
const NEXT_HOP_FACE: u32 = 816;
const CACHE_POLICY: u32 = 820;
const CONGESTION_MARK: u32 = 832;
const ACK: u32 = 836;
const TX_SEQUENCE: u32 = 840;
const TAG: u32 = 956;

/// A CachePolicy's value, for the one policy that there is.
const NO_CACHE: &[u8] = b"\xfd\x03\x35\x01\x01";

/// The most fragments that one packet may have, as in NFD.
pub const MAX_FRAGMENTS: usize = 400;

/// The largest link packet that oche reads: a whole network packet, and room for header fields.
pub const MAX_FRAME: usize = MAX_PACKET + 200;

/// Why an Interest came back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum NackReason {
    /// No reason, or an unknown one.
    Unspecified = 0,
    /// A table or queue was full.
    Congestion = 50,
    /// Its Nonce had been seen.
    Duplicate = 100,
    /// No route matched.
    NoRoute = 150,
    /// It broke the distance rule. This reason and those after it are oche's own.
    Loop = 160,
    /// The path to its anchor was broken.
    Broken = 170,
    /// Its lifetime ended.
    Expired = 180,
}

impl NackReason {
    /// The nearest reason that NDNLPv2 has. Applications take Congestion as "ask again".
    #[inline]
    pub fn standard(self) -> Self {
        match self {
            Self::Loop | Self::Broken => Self::NoRoute,
            Self::Expired => Self::Congestion,
            reason => reason,
        }
    }

    fn parse(nack: &[u8]) -> Result<Self, Error> {
        if nack.is_empty() {
            return Ok(Self::Unspecified);
        }
        let code = Reader::new(nack).expect(NACK_REASON)?.integer()?;
        let known = [
            Self::Congestion,
            Self::Duplicate,
            Self::NoRoute,
            Self::Loop,
            Self::Broken,
            Self::Expired,
        ];
        Ok(known.into_iter().find(|&reason| reason as u64 == code).unwrap_or(Self::Unspecified))
    }
}

impl std::fmt::Display for NackReason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Unspecified => "no reason given",
            Self::Congestion => "congestion",
            Self::Duplicate => "duplicate",
            Self::NoRoute => "no route",
            Self::Loop => "loop",
            Self::Broken => "broken path",
            Self::Expired => "expired",
        })
    }
}

/// Which part of a network packet a link packet holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// The Sequence of the packet's first fragment.
    pub first: u64,
    /// Which fragment this is, from 0.
    pub index: u16,
    /// How many there are: at least 2.
    pub count: u16,
}

/// A field between an application and its forwarder. No packet has a use for two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Local {
    /// It has none.
    #[default]
    None,
    /// IncomingFaceId: where the forwarder got it.
    IncomingFace(FaceId),
    /// NextHopFaceId: where the Interest is to go, whatever the routes say.
    NextHop(FaceId),
    /// The CachePolicy that keeps Data out of the Content Store.
    NoCache,
}

impl Local {
    #[inline(always)]
    fn size(self) -> usize {
        match self {
            Self::None => 0,
            Self::IncomingFace(face) | Self::NextHop(face) => {
                tlv::size(INCOMING_FACE, tlv::integer_size(face.0.into()))
            }
            Self::NoCache => tlv::size(CACHE_POLICY, NO_CACHE.len()),
        }
    }

    #[inline(always)]
    fn put(self, sink: &mut impl Sink) {
        match self {
            Self::None => {}
            Self::IncomingFace(face) => sink.put_integer(INCOMING_FACE, face.0.into()),
            Self::NextHop(face) => sink.put_integer(NEXT_HOP_FACE, face.0.into()),
            Self::NoCache => sink.put_element(CACHE_POLICY, NO_CACHE),
        }
    }

    /// An id that no face can have becomes one that none has.
    #[cold]
    fn parse(element: tlv::Element<'_>) -> Result<Self, Error> {
        let face = || element.integer().map(|id| id.try_into().map_or(FaceId::NONE, FaceId));
        match element.kind {
            INCOMING_FACE => face().map(Self::IncomingFace),
            NEXT_HOP_FACE => face().map(Self::NextHop),
            _ if element.value == NO_CACHE => Ok(Self::NoCache),
            kind => Err(Error::BadElement(kind)),
        }
    }
}

/// The header fields that say how a packet fared on its links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Transit {
    /// The CongestionMark, or 0.
    pub congestion: u8,
    /// Present on a fragment.
    pub fragment: Option<Fragment>,
    /// Its local field.
    pub local: Local,
}

impl Transit {
    /// That of a whole packet with this CongestionMark, or none for 0.
    #[inline(always)]
    pub fn marked(congestion: u8) -> Self {
        Self { congestion, fragment: None, local: Local::None }
    }

    #[inline(always)]
    fn size(&self) -> usize {
        let number = |kind, value: u16| tlv::size(kind, tlv::integer_size(value.into()));
        let fragment = self.fragment.map_or(0, |Fragment { index, count, .. }| {
            tlv::size(SEQUENCE, 8) + number(FRAG_INDEX, index) + number(FRAG_COUNT, count)
        });
        let mark = if self.congestion == 0 { 0 } else { tlv::size(CONGESTION_MARK, 1) };
        fragment + self.local.size() + mark
    }
}

/// The header fields that say what a packet is, and whom it is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header<'a> {
    /// The PitToken, or nothing.
    pub token: &'a [u8],
    /// Present if the packet is a Nack.
    pub nack: Option<NackReason>,
    /// Present between oche routers.
    pub tag: Option<Tag>,
}

impl Header<'_> {
    /// How many bytes go in front of a network packet of this size. With no fields, none do.
    #[inline(always)]
    pub fn size(&self, packet: usize) -> usize {
        self.size_with(&Transit::default(), packet)
    }

    /// [`Self::size`], with more fields.
    #[inline(always)]
    pub fn size_with(&self, transit: &Transit, packet: usize) -> usize {
        match self.fields_size() + transit.size() {
            0 => 0,
            fields => tlv::size(LP_PACKET, fields + tlv::size(FRAGMENT, packet)) - packet,
        }
    }

    /// Writes the bytes that go in front of a network packet of this size.
    #[inline(always)]
    pub fn put(&self, sink: &mut impl Sink, packet: usize) {
        self.put_with(&Transit::default(), sink, packet);
    }

    /// [`Self::put`], with more fields.
    #[inline(always)]
    pub fn put_with(&self, transit: &Transit, sink: &mut impl Sink, packet: usize) {
        let fields = self.fields_size() + transit.size();
        if fields == 0 {
            return;
        }
        sink.put_header(LP_PACKET, fields + tlv::size(FRAGMENT, packet));
        if let Some(Fragment { first, index, count }) = transit.fragment {
            sink.put_element(SEQUENCE, &first.wrapping_add(index.into()).to_be_bytes());
            sink.put_integer(FRAG_INDEX, index.into());
            sink.put_integer(FRAG_COUNT, count.into());
        }
        if !self.token.is_empty() {
            sink.put_element(PIT_TOKEN, self.token);
        }
        match self.nack {
            None => {}
            Some(NackReason::Unspecified) => sink.put_header(NACK, 0),
            Some(reason) => {
                sink.put_header(NACK, tlv::size(NACK_REASON, 1));
                sink.put_element(NACK_REASON, &[reason as u8]);
            }
        }
        transit.local.put(sink);
        if transit.congestion != 0 {
            sink.put_element(CONGESTION_MARK, &[transit.congestion]);
        }
        if let Some(tag) = self.tag {
            sink.put_element(TAG, &tag.to_bytes());
        }
        sink.put_header(FRAGMENT, packet);
    }

    /// A network packet behind this header, as a new `Vec`.
    pub fn wrap(&self, packet: &[u8]) -> Vec<u8> {
        self.wrap_with(Local::None, packet)
    }

    /// [`Self::wrap`], with a local field.
    pub fn wrap_with(&self, local: Local, packet: &[u8]) -> Vec<u8> {
        let transit = Transit { local, ..Transit::default() };
        let mut bytes = Vec::with_capacity(self.size_with(&transit, packet.len()) + packet.len());
        self.put_with(&transit, &mut bytes, packet.len());
        bytes.put(packet);
        bytes
    }

    #[inline(always)]
    fn fields_size(&self) -> usize {
        let token = if self.token.is_empty() { 0 } else { tlv::size(PIT_TOKEN, self.token.len()) };
        let nack = match self.nack {
            None => 0,
            Some(NackReason::Unspecified) => tlv::size(NACK, 0),
            Some(_) => tlv::size(NACK, tlv::size(NACK_REASON, 1)),
        };
        token + nack + self.tag.map_or(0, |_| tlv::size(TAG, Tag::SIZE))
    }
}

/// A checked link packet: an LpPacket, or a bare Interest or Data.
#[derive(Clone, Copy, Debug, Default)]
pub struct LinkPacket<'a> {
    /// Its header fields.
    pub header: Header<'a>,
    /// How it fared on its links.
    pub transit: Transit,
    /// Whether it has any of the fields of [`reliability`].
    pub is_reliable: bool,
    /// The unchecked Fragment. An idle packet has none.
    pub payload: &'a [u8],
}

impl<'a> LinkPacket<'a> {
    /// Parses the link packet that starts `bytes`. What follows it is the link's padding.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let mut outer = Reader::new(bytes);
        let element = outer.read()?;
        match element.kind {
            LP_PACKET => Self::parse_fields(Reader::new(element.value)),
            Interest::KIND | Data::KIND => {
                Ok(Self { payload: &bytes[..bytes.len() - outer.rest().len()], ..Self::default() })
            }
            kind => Err(Error::Unexpected(kind)),
        }
    }

    /// What [`Self::parse`] gives, if `bytes` start with a short Interest or Data.
    #[inline(always)]
    pub fn bare(bytes: &'a [u8]) -> Option<Self> {
        let &[kind, length @ ..253, ..] = bytes else { return None };
        let payload = bytes.get(..2 + usize::from(length))?;
        matches!(kind.into(), Interest::KIND | Data::KIND)
            .then_some(Self { payload, ..Self::default() })
    }

    #[inline(always)]
    fn parse_fields(mut fields: Reader<'a>) -> Result<Self, Error> {
        let mut packet = Self::default();
        let (mut reached, mut index, mut count, mut sequence) = (0, 0, 1, None);
        while !fields.is_empty() {
            let element = fields.read()?;
            let kind = element.kind;
            if kind == FRAGMENT && fields.is_empty() {
                packet.payload = element.value;
                break;
            }
            if kind < reached || (kind == reached && kind != ACK) {
                return Err(Error::Unexpected(kind));
            }
            reached = kind;
            match kind {
                PIT_TOKEN if (1..=MAX_TOKEN).contains(&element.value.len()) => {
                    packet.header.token = element.value;
                }
                PIT_TOKEN => return Err(Error::BadElement(kind)),
                TAG => packet.header.tag = Some(Tag::parse(element)?),
                NACK => packet.header.nack = Some(NackReason::parse(element.value)?),
                FRAG_INDEX => index = element.integer()?,
                FRAG_COUNT => count = element.integer()?,
                SEQUENCE => sequence = Some(element.integer()?),
                CONGESTION_MARK => packet.transit.congestion = element.integer()?.min(255) as u8,
                INCOMING_FACE | NEXT_HOP_FACE | CACHE_POLICY => {
                    packet.transit.local = Local::parse(element)?;
                }
                ACK | TX_SEQUENCE => packet.is_reliable = element.array::<8>().map(|_| true)?,
                800..=959 if kind % 4 == 0 => {}
                _ => return Err(Error::Unexpected(kind)),
            }
        }
        if index >= count {
            return Err(Error::BadElement(FRAG_INDEX));
        }
        if count > MAX_FRAGMENTS as u64 {
            return Err(Error::BadElement(FRAG_COUNT));
        }
        if count > 1 {
            let first = sequence.ok_or(Error::Missing(SEQUENCE))?.wrapping_sub(index);
            packet.transit.fragment =
                Some(Fragment { first, index: index as u16, count: count as u16 });
        }
        Ok(packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{AnchorId, Distance};

    fn parse(fields: &[u8]) -> Result<(bool, usize), Error> {
        let bytes = tlv::encode(LP_PACKET, fields);
        LinkPacket::parse(&bytes)
            .map(|packet| (packet.transit.fragment.is_some(), packet.payload.len()))
    }

    #[test]
    fn a_labelled_nack_has_these_exact_bytes() {
        let header = Header {
            token: b"LABEL!",
            nack: Some(NackReason::Loop),
            tag: Some(Tag::dart(Distance(0x0102), AnchorId(u64::from_be_bytes(*b"anchorid")))),
        };
        let bytes = b"\x64\x27\x62\x06LABEL!\xfd\x03\x20\x05\xfd\x03\x21\x01\xa0\
            \xfd\x03\xbc\x0e\x01\x01\x00\x00\x01\x02anchorid\x50\x02\x05\x00";
        assert_eq!(header.wrap(b"\x05\x00"), bytes);
        let packet = LinkPacket::parse(bytes).unwrap();
        assert_eq!((packet.header, packet.payload), (header, &b"\x05\x00"[..]));
    }

    #[test]
    fn a_marked_fragment_has_these_exact_bytes() {
        let fragment = Some(Fragment { first: u64::MAX, index: 2, count: 3 });
        let (transit, mut written) = (Transit { fragment, ..Transit::marked(1) }, Vec::new());
        let bytes = b"\x64\x18\x51\x08\0\0\0\0\0\0\0\x01\x52\x01\x02\x53\x01\x03\
            \xfd\x03\x40\x01\x01\x50\x01x";
        Header::default().put_with(&transit, &mut written, 1);
        assert_eq!(written, bytes[..Header::default().size_with(&transit, 1)]);
        assert_eq!(LinkPacket::parse(bytes).unwrap().transit, transit);
    }

    #[test]
    fn local_fields_have_these_exact_bytes() {
        for (local, field) in [
            (Local::IncomingFace(FaceId(300)), &b"\xfd\x03\x2c\x02\x01\x2c"[..]),
            (Local::NextHop(FaceId(7)), b"\xfd\x03\x30\x01\x07"),
            (Local::NoCache, b"\xfd\x03\x34\x05\xfd\x03\x35\x01\x01"),
        ] {
            let bytes = tlv::encode(LP_PACKET, &[field, b"\x50\x01x"].concat());
            assert_eq!(Header::default().wrap_with(local, b"x"), bytes);
            assert_eq!(LinkPacket::parse(&bytes).unwrap().transit.local, local);
        }
    }

    #[test]
    fn padding_after_a_bare_packet_is_left_out() {
        assert_eq!(LinkPacket::parse(b"\x05\x01a\0\0\0").unwrap().payload, b"\x05\x01a");
    }

    #[test]
    fn an_unknown_field_is_skipped_only_in_the_ignorable_range() {
        assert_eq!(parse(b"\xfd\x03\xb8\x00\x50\x01x"), Ok((false, 1)));
        assert_eq!(parse(b"\xfd\x03\xb9\x00\x50\x01x"), Err(Error::Unexpected(953)));
        assert_eq!(parse(b"\xfd\x03\xc0\x00\x50\x01x"), Err(Error::Unexpected(960)));
    }

    #[test]
    fn fields_ascend_and_the_fragment_is_last() {
        assert_eq!(parse(b"\xfd\x03\x20\x00\x62\x01t"), Err(Error::Unexpected(98)));
        assert_eq!(parse(b"\x62\x01t\x62\x01t"), Err(Error::Unexpected(98)));
        assert_eq!(parse(b"\x50\x01x\x62\x01t"), Err(Error::Unexpected(80)));
    }

    #[test]
    fn pieces_and_idle_packets_are_recognised() {
        assert_eq!(parse(b"\x52\x01\x01\x53\x01\x02\x50\x01x"), Err(Error::Missing(81)));
        assert_eq!(parse(b"\x53\x02\x01\x91\x50\x01x"), Err(Error::BadElement(83)));
        assert_eq!(parse(b"\x52\x01\x02\x53\x01\x02\x50\x01x"), Err(Error::BadElement(82)));
        assert_eq!(parse(b""), Ok((false, 0)));
    }

    #[test]
    fn the_short_way_reads_every_short_bare_packet_as_the_general_way_does() {
        let mut read = 0;
        for start in 0..=u16::MAX {
            let mut bytes = [0; 300];
            bytes[..2].copy_from_slice(&start.to_be_bytes());
            let end = 2 + usize::from(bytes[1]);
            for bytes in [&bytes[..end - 1], &bytes[..end], &bytes] {
                if let Some(short) = LinkPacket::bare(bytes) {
                    let general = LinkPacket::parse(bytes).unwrap();
                    assert_eq!(format!("{short:?}"), format!("{general:?}"));
                    read += 1;
                }
            }
        }
        // Two kinds and 253 lengths, with and without padding.
        assert_eq!(read, 2 * 253 * 2);
    }
}
