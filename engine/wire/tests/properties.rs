//! What holds for all names and packets.

use oche_wire::lp::{Header, LinkPacket, NackReason, Tag};
use oche_wire::{AnchorId, DataBuilder, Distance, InterestBuilder, NameBuf, Packet};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn names() -> impl Strategy<Value = NameBuf> {
    let kinds = prop_oneof![Just(8u16), Just(50), Just(54), 3u16..];
    let bytes = prop_oneof![any::<u8>(), Just(b'.'), Just(b'='), Just(b'1'), Just(0)];
    vec((kinds, vec(bytes, 0..5)), 1..6).prop_map(|parts| {
        parts.iter().fold(NameBuf::default(), |name, (kind, value)| name.typed_child(*kind, value))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_name_prints_as_plain_ascii_that_parses_back(name in names()) {
        let uri = name.to_string();
        prop_assert!(uri.bytes().all(|byte| byte.is_ascii_graphic()));
        prop_assert_eq!(uri.parse::<NameBuf>(), Ok(name));
    }

    #[test]
    fn whatever_text_parses_is_a_valid_name(text in "/[a1%.=/é]{0,12}") {
        if let Ok(name) = text.parse::<NameBuf>() {
            prop_assert!(oche_wire::Name::from_bytes(name.as_name().as_bytes()).is_ok());
        }
    }

    #[test]
    fn a_header_has_its_stated_size_and_reads_back(
        token in vec(any::<u8>(), 0..=32),
        nack in prop::sample::select(&[None, Some(NackReason::Unspecified), Some(NackReason::Loop)]),
        tag in any::<Option<(u16, u64)>>(),
        size in 0usize..300,
    ) {
        let tag = tag.map(|(distance, anchor)| Tag::dart(Distance(distance), AnchorId(anchor)));
        let header = Header { token: &token, nack, tag };
        let packet = oche_wire::tlv::encode(5, &vec![0; size]);
        let bytes = header.wrap(&packet);
        prop_assert_eq!(bytes.len(), header.size(packet.len()) + packet.len());
        let parsed = LinkPacket::parse(&bytes).unwrap();
        prop_assert_eq!((parsed.header, parsed.payload), (header, &packet[..]));
    }

    #[test]
    fn a_cut_packet_is_refused_and_a_damaged_one_never_misplaces_its_fields(
        name in names(),
        is_data: bool,
        at: prop::sample::Index,
        byte: u8,
    ) {
        let name = name.as_name();
        let packet = match is_data {
            true => DataBuilder { name, content: b"x", ..DataBuilder::default() }.encode(),
            false => InterestBuilder { name, hop_limit: Some(3), ..Default::default() }.encode(),
        };
        let mut bytes = Header { token: b"LABEL!", nack: None, tag: Some(Tag::DART_REPLY) }.wrap(&packet);
        let at = at.index(bytes.len());
        prop_assert!(LinkPacket::parse(&bytes[..at]).is_err());
        bytes[at] = byte;
        if let Ok(link) = LinkPacket::parse(&bytes)
            && let Ok(Packet::Interest(interest)) = Packet::parse(link.payload)
        {
            prop_assert!(interest.nonce.is_none_or(|n| link.payload[interest.nonce_at..].starts_with(&n)));
            prop_assert!(interest.hop_limit_at.is_none_or(|at| at < link.payload.len()));
        }
    }
}
