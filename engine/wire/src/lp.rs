//! NDNLPv2, the link protocol, with the one header field that oche adds to it.

use crate::tlv::{self, Element, Reader, Sink};
use crate::{AnchorId, Data, Distance, Error, Interest, MAX_PACKET};

const LP_PACKET: u32 = 100;
const FRAGMENT: u32 = 80;
const SEQUENCE: u32 = 81;
const FRAG_INDEX: u32 = 82;
const FRAG_COUNT: u32 = 83;
const PIT_TOKEN: u32 = 98;
const NACK: u32 = 800;
const NACK_REASON: u32 = 801;
const ACK: u32 = 836;
const TAG: u32 = 956;

/// The longest PitToken.
pub const MAX_TOKEN: usize = 32;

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
    /// It broke the distance rule. This reason is oche's own, and only its routers are sent it.
    Loop = 160,
}

impl NackReason {
    fn parse(nack: &[u8]) -> Result<Self, Error> {
        if nack.is_empty() {
            return Ok(Self::Unspecified);
        }
        let code = Reader::new(nack).expect(NACK_REASON)?.integer()?;
        let known = [Self::Congestion, Self::Duplicate, Self::NoRoute, Self::Loop];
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
        })
    }
}

/// The rules by which a labelled packet is forwarded: the first four bytes of a [`Tag`], which
/// hold a format version, a plane and flags. A router forwards only the value that it knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plane(pub [u8; 4]);

impl Plane {
    /// CCN-DART, unicast.
    pub const DART: Self = Self([1, 1, 0, 0]);
    /// CCN-GRAM.
    pub const GRAM: Self = Self([1, 2, 0, 0]);
    /// CCN-RAMP.
    pub const RAMP: Self = Self([1, 3, 0, 0]);
    /// SIFAH.
    pub const SIFAH: Self = Self([1, 4, 0, 0]);
}

/// The header field on every labelled packet between oche routers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag {
    /// How to forward the packet.
    pub plane: Plane,
    /// On an Interest, the sender's distance to the anchor. Otherwise zero.
    pub distance: Distance,
    /// On an Interest, the anchor that the sender's route leads to. Otherwise zero.
    pub anchor: AnchorId,
}

impl Tag {
    const SIZE: usize = 14;

    /// The tag of a DART Interest.
    #[inline]
    pub const fn dart(distance: Distance, anchor: AnchorId) -> Self {
        Self { plane: Plane::DART, distance, anchor }
    }

    /// The tag of DART Data and Nacks.
    pub const DART_REPLY: Self = Self::dart(Distance::ZERO, AnchorId::UNKNOWN);

    #[inline(always)]
    fn parse(element: Element<'_>) -> Result<Self, Error> {
        let [a, b, c, d, high, low, anchor @ ..] = element.array::<{ Self::SIZE }>()?;
        Ok(Self {
            plane: Plane([a, b, c, d]),
            distance: Distance(u16::from_be_bytes([high, low])),
            anchor: AnchorId(u64::from_be_bytes(anchor)),
        })
    }

    #[inline(always)]
    fn to_bytes(self) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        bytes[..4].copy_from_slice(&self.plane.0);
        bytes[4..6].copy_from_slice(&self.distance.0.to_be_bytes());
        bytes[6..].copy_from_slice(&self.anchor.0.to_be_bytes());
        bytes
    }
}

/// The header fields that oche acts on.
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
        match self.fields_size() {
            0 => 0,
            fields => tlv::size(LP_PACKET, fields + tlv::size(FRAGMENT, packet)) - packet,
        }
    }

    /// Writes the bytes that go in front of a network packet of this size.
    #[inline(always)]
    pub fn put(&self, sink: &mut impl Sink, packet: usize) {
        let fields = self.fields_size();
        if fields == 0 {
            return;
        }
        sink.put_header(LP_PACKET, fields + tlv::size(FRAGMENT, packet));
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
        if let Some(tag) = self.tag {
            sink.put_element(TAG, &tag.to_bytes());
        }
        sink.put_header(FRAGMENT, packet);
    }

    /// A network packet behind this header, as a new `Vec`.
    pub fn wrap(&self, packet: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.size(packet.len()) + packet.len());
        self.put(&mut bytes, packet.len());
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
    /// Whether the payload is only a piece of a network packet.
    pub is_piece: bool,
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

    #[inline(always)]
    fn parse_fields(mut fields: Reader<'a>) -> Result<Self, Error> {
        let mut packet = Self::default();
        let (mut reached, mut index, mut count) = (0, 0, 1);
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
                SEQUENCE => {}
                800..=959 if kind % 4 == 0 => {}
                _ => return Err(Error::Unexpected(kind)),
            }
        }
        if index >= count {
            return Err(Error::BadElement(FRAG_INDEX));
        }
        packet.is_piece = count > 1;
        Ok(packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(fields: &[u8]) -> Result<(bool, usize), Error> {
        let bytes = tlv::encode(LP_PACKET, fields);
        LinkPacket::parse(&bytes).map(|packet| (packet.is_piece, packet.payload.len()))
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
        assert_eq!(parse(b"\x52\x01\x01\x53\x01\x02\x50\x01x"), Ok((true, 1)));
        assert_eq!(parse(b"\x52\x01\x02\x53\x01\x02\x50\x01x"), Err(Error::BadElement(82)));
        assert_eq!(parse(b""), Ok((false, 0)));
    }
}
