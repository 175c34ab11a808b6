//! The fields of NDNLPv2's link reliability.
//!
//! Each copy of a link packet has a TxSequence of its own, which the receiver returns in an Ack. All
//! copies have one Sequence, by which the receiver tells a duplicate.

use super::{ACK, FRAGMENT, LP_PACKET, SEQUENCE, TX_SEQUENCE};
use crate::tlv::{self, Element, Reader, Sink};

/// The size of an Ack, and of a TxSequence.
pub const ACK_SIZE: usize = tlv::size(ACK, 8);

/// The most that a link packet grows by, without Acks: a bare one gains two headers too.
pub const OVERHEAD: usize = 2 * 4 + tlv::size(SEQUENCE, 8) + ACK_SIZE;

/// The reliability fields of a link packet that has been checked.
#[derive(Clone, Copy, Debug)]
pub struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    /// Those of the link packet that starts `bytes`.
    pub fn of(bytes: &'a [u8]) -> Self {
        Self(Reader::new(bytes).expect(LP_PACKET).map_or(&[], |element| element.value))
    }

    /// Its Sequence.
    pub fn sequence(self) -> Option<u64> {
        self.numbers(SEQUENCE).next()
    }

    /// Its TxSequence.
    pub fn tx_sequence(self) -> Option<u64> {
        self.numbers(TX_SEQUENCE).next()
    }

    /// Its Acks.
    pub fn acks(self) -> impl Iterator<Item = u64> + use<'a> {
        self.numbers(ACK)
    }

    fn numbers(self, kind: u32) -> impl Iterator<Item = u64> + use<'a> {
        self.elements().filter(move |it| it.kind == kind).filter_map(|it| it.integer().ok())
    }

    fn elements(self) -> impl Iterator<Item = Element<'a>> + use<'a> {
        let mut fields = Reader::new(self.0);
        std::iter::from_fn(move || fields.read().ok())
    }
}

/// One copy of a link packet, as it is to be sent.
#[derive(Clone, Copy, Debug)]
pub struct Transmission<'a> {
    /// The link packet, which has neither an Ack nor a TxSequence.
    pub packet: &'a [u8],
    /// Its Sequence, unless it is a fragment and so has one.
    pub sequence: u64,
    /// This copy's number.
    pub tx_sequence: u64,
}

impl Transmission<'_> {
    /// Writes it with these Acks.
    pub fn put(&self, sink: &mut impl Sink, acks: &[u64]) {
        let fields = Fields::of(self.packet);
        let is_bare = fields.0.is_empty();
        let sequence = fields.sequence().is_none().then_some(self.sequence);
        let earlier = fields.elements().take_while(|it| it.kind != FRAGMENT && it.kind < ACK);
        let (before, after) =
            fields.0.split_at(earlier.map(|it| tlv::size(it.kind, it.value.len())).sum());
        let old = if is_bare { tlv::size(FRAGMENT, self.packet.len()) } else { fields.0.len() };
        let new = sequence.map_or(0, |_| tlv::size(SEQUENCE, 8)) + (acks.len() + 1) * ACK_SIZE;
        sink.put_header(LP_PACKET, old + new);
        sequence.inspect(|number| sink.put_element(SEQUENCE, &number.to_be_bytes()));
        sink.put(before);
        acks.iter().for_each(|ack| sink.put_element(ACK, &ack.to_be_bytes()));
        sink.put_element(TX_SEQUENCE, &self.tx_sequence.to_be_bytes());
        if is_bare { sink.put_element(FRAGMENT, self.packet) } else { sink.put(after) }
    }
}

/// Writes an idle packet that holds these Acks.
pub fn put_acks(sink: &mut impl Sink, acks: &[u64]) {
    sink.put_header(LP_PACKET, acks.len() * ACK_SIZE);
    acks.iter().for_each(|ack| sink.put_element(ACK, &ack.to_be_bytes()));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lp::{Fragment, Header, LinkPacket, NackReason, Tag, Transit};
    use crate::{AnchorId, Distance};

    #[test]
    fn a_bare_packet_is_sent_as_these_exact_bytes() {
        let mut bytes = Vec::new();
        Transmission { packet: b"\x05\x00", sequence: 1, tx_sequence: 2 }.put(&mut bytes, &[3]);
        assert_eq!(
            bytes,
            b"\x64\x26\x51\x08\0\0\0\0\0\0\0\x01\xfd\x03\x44\x08\0\0\0\0\0\0\0\x03\
              \xfd\x03\x48\x08\0\0\0\0\0\0\0\x02\x50\x02\x05\x00"
        );
    }

    #[test]
    fn any_link_packet_keeps_its_fields_and_grows_by_no_more_than_is_said() {
        let tag = Some(Tag::dart(Distance(1), AnchorId(2)));
        let full = Header { token: b"label!", nack: Some(NackReason::Loop), tag };
        let fragment = Some(Fragment { first: 7, index: 1, count: 2 });
        for size in (0..300).chain([8796]) {
            for (header, transit) in [
                (Header::default(), Transit::default()),
                (full, Transit::marked(1)),
                (full, Transit { fragment, ..Transit::default() }),
            ] {
                let (payload, mut packet, mut sent) =
                    (tlv::encode(5, &vec![0; size]), vec![], vec![]);
                header.put_with(&transit, &mut packet, payload.len());
                packet.extend(&payload);
                Transmission { packet: &packet, sequence: 8, tx_sequence: 9 }
                    .put(&mut sent, &[4, 5]);
                let (link, fields) = (LinkPacket::parse(&sent).unwrap(), Fields::of(&sent));
                assert_eq!(
                    (link.header, link.transit, link.payload),
                    (header, transit, &payload[..])
                );
                assert_eq!((fields.sequence(), fields.tx_sequence()), (Some(8), Some(9)));
                assert!(link.is_reliable && fields.acks().eq([4, 5]));
                assert!(sent.len() <= packet.len() + OVERHEAD + 2 * ACK_SIZE);
            }
        }
    }
}
