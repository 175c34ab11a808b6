//! The fast path through a relay does just what the general way does.

use fastrand::Rng;
use oche_forward::*;
use oche_wire::lp::{Header, LinkPacket, Mode, Tag};
use oche_wire::tlv::{self, Reader, Sink};
use oche_wire::{AnchorId, Distance, Label, Packet};

use crate::router::*;

const PEERS: [Peer; 4] = [Peer::Oche, Peer::Oche, Peer::Oche, Peer::Ndn];
const ROUTES: [Route<'_>; 4] =
    [("/a", &[(2, 2)]), ("/b", &[(3, 1), (2, 3)]), ("/c", &[(4, 0)]), ("/localhop", &[(2, 1)])];

/// The same packet with a field that is ignored, but is not plain.
fn with_unknown_field(packet: &[u8]) -> Vec<u8> {
    let (token, rest) = Reader::new(packet).read().unwrap().value.split_at(8);
    let mut fields = token.to_vec();
    fields.put_element(900, &[0; 8]);
    tlv::encode(100, &[&fields, rest].concat())
}

/// Mostly the first.
fn rarely<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[if rng.u8(..8) == 0 { rng.usize(..choices.len()) } else { 0 }]
}

fn damaged(rng: &mut Rng, mut packet: Vec<u8>) -> Vec<u8> {
    let at = rng.usize(..packet.len());
    packet[at] ^= rarely(rng, &[0, 1, 8, 0xf0]);
    packet
}

fn any_interest(rng: &mut Rng, plane: Plane, interval: u64) -> (u32, Vec<u8>) {
    let usual = ["/a", "/b"][rng.usize(..2)];
    let prefix = rarely(rng, &[usual, "/c", "/none", "/localhop", "/localhost"]);
    let (uri, hint) = (name(&format!("{prefix}/{}", rng.u32(..))), name("/b"));
    let hints = [hint.as_name()];
    let interest = oche_wire::InterestBuilder {
        name: uri.as_name(),
        hint: rarely(rng, &[&[], &hints[..]]),
        hop_limit: rarely(rng, &[None, Some(0), Some(1), Some(2), Some(9)]),
        nonce: rng.u32(..).to_be_bytes(),
        ..Default::default()
    };
    let (own, usual) = (AnchorId::of(name("/router").as_name()), AnchorId(rng.u64(1..3)));
    let tag = Tag {
        plane: rarely(rng, &[plane, Plane::Sifah]).code(),
        mode: rarely(rng, &[Mode::UNICAST, Mode::TREE, Mode(9)]),
        distance: Distance(rarely(rng, &[9, 1, 2, 3])),
        anchor: rarely(rng, &[usual, AnchorId::UNKNOWN, AnchorId(77), own]),
    };
    let label = Label::new(rarely(rng, &[interval, !interval]).wrapping_add(rng.u64(..4)));
    let header = Header { token: &label.to_token(), nack: None, tag: Some(tag) };
    (rarely(rng, &[1, 2, 3]), header.wrap(&damaged(rng, interest.encode())))
}

fn any_answer(rng: &mut Rng, plane: Plane, asked: &Sent) -> Option<(u32, Vec<u8>)> {
    let LinkPacket { header, .. } = LinkPacket::parse(&asked.bytes).unwrap();
    let Packet::Interest(interest) = asked.packet() else { return None };
    header.tag.filter(|_| header.nack.is_none())?;
    let uri = interest.name.to_string();
    let packet = large_data(rarely(rng, &[&uri, "/localhost/a"]), rarely(rng, &[90, 400, 1600]));
    let header = Header { tag: Some(Tag::reply(plane)), ..header };
    Some((rarely(rng, &[asked.face, 1]), header.wrap(&damaged(rng, packet))))
}

fn counts(router: &Router) -> Vec<u64> {
    let traffic = router.faces.iter().flat_map(|face| [face.received(0), face.sent(0)]);
    let traffic = traffic.flat_map(|each| [&each.interests, &each.data, &each.nacks, &each.bytes]);
    let drops = DropReason::ALL.iter().map(|&reason| router.dropped(reason));
    traffic.map(Counter::get).chain(drops).collect()
}

#[test]
fn plain_packets_and_others_come_out_alike_and_in_order() {
    for plane in [Plane::Dart, Plane::Gram, Plane::Ramp] {
        let [mut short, mut general] =
            [(); 2].map(|()| Router::with(&PEERS, &ROUTES, settings(plane), 1));
        let (rng, interval) = (&mut Rng::with_seed(1), short.shared.instance());
        let (mut packets, mut data) = (Vec::new(), 0);
        for _ in 0..150 {
            packets.truncate(BURST - 24);
            packets.extend((0..24).map(|_| any_interest(rng, plane, interval)));
            if rng.bool() {
                rng.shuffle(&mut packets);
            }
            let sent = short.burst(&packets);
            packets.iter_mut().for_each(|(_, packet)| *packet = with_unknown_field(packet));
            assert_eq!(sent, general.burst(&packets), "{plane:?}");
            let whole = sent
                .iter()
                .filter(|sent| LinkPacket::parse(&sent.bytes).unwrap().transit.fragment.is_none());
            data += whole.clone().filter(|sent| matches!(sent.packet(), Packet::Data(_))).count();
            packets = whole.filter_map(|asked| any_answer(rng, plane, asked)).collect();
        }
        assert_eq!(counts(&short), counts(&general), "{plane:?}");
        assert!(data > 1000, "{plane:?} relayed {data} Data");
    }
}
