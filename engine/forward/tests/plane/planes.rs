//! What all four planes do alike, and what sets each apart.

use oche_forward::{DropReason, Peer, Plane, Settings};
use oche_wire::lp::{Header, NackReason, Tag};
use oche_wire::trace::{self, Answer, Next};
use oche_wire::{Distance, Label, Packet};

use crate::mesh::*;
use crate::router::*;

#[test]
fn applications_see_the_same_packets_on_every_plane() {
    for plane in PLANES {
        let mut mesh = Mesh::line(&settings(plane));
        let asked = interest_with("/p/x", 1, |interest| interest.can_be_prefix = true);
        let got = mesh.one(0, CONSUMER, &with_token(b"t", &asked));
        assert_eq!(got, (2, Sent { face: PRODUCER, bytes: asked }), "{plane:?}");
        let large = large_data("/p/x/v=1", 8800);
        let got = mesh.one(2, PRODUCER, &large);
        assert_eq!(got, (0, Sent { face: CONSUMER, bytes: with_token(b"t", &large) }), "{plane:?}");

        let (_, asked) = mesh.one(0, CONSUMER, &interest("/p/y", 2));
        let (at, nack) = mesh.one(2, PRODUCER, &asked.refused(NackReason::Congestion));
        assert_eq!((at, nack.nack()), (0, (CONSUMER, Some(NackReason::Congestion))), "{plane:?}");

        mesh.cut(1, 2);
        let (at, nack) = mesh.one(0, CONSUMER, &interest("/p/z", 3));
        assert_eq!((at, nack.nack()), (0, (CONSUMER, Some(NackReason::NoRoute))), "{plane:?}");
        assert!(mesh.routers.iter().all(|router| router.shared.pending() == 0), "{plane:?}");
    }
}

#[test]
fn a_packet_of_another_plane_is_counted_as_such() {
    for (own, other) in PLANES.into_iter().zip(PLANES.into_iter().cycle().skip(1)) {
        let tag = Some(Tag::interest(other, Distance(9), anchor(2)));
        let packet = Header { token: b"LABEL!", nack: None, tag }.wrap(&interest("/p", 1));
        Mesh::line(&settings(own)).routers[1].drops(1, &packet, DropReason::WrongPlane);
    }
}

/// An Interest from router 0 to router 1, with a label from the latter's interval.
fn from_neighbor(mesh: &Mesh, plane: Plane, label: u64, packet: &[u8]) -> Vec<u8> {
    let token = Label::new(mesh.routers[1].shared.instance().wrapping_add(label)).to_token();
    let tag = Some(Tag::interest(plane, Distance(9), anchor(2)));
    Header { token: &token, nack: None, tag }.wrap(packet)
}

#[test]
fn a_million_unanswered_interests_allocate_nothing_at_a_relay_that_swaps_labels() {
    for plane in [Plane::Dart, Plane::Gram, Plane::Ramp] {
        let mut mesh = Mesh::line(&Settings { cache_bytes: 1 << 20, ..settings(plane) });
        let mut packet = from_neighbor(&mesh, plane, 7, &interest("/p/0000", 0));
        let (relay, at, mut passed) = (&mut mesh.routers[1], packet.len() - 10, 0);
        relay.input(1, &packet);
        let allocations = allocation_counter::measure(|| {
            for number in 0..1_000_000u32 {
                packet[at..at + 4].copy_from_slice(&number.to_be_bytes());
                relay.pass(1, &packet, |face, _| passed += u32::from(face == 3));
            }
        });
        let state = (allocations.count_total, relay.labels(), relay.shared.pending());
        assert_eq!((passed, state), (1_000_000, (0, 1, 0)), "{plane:?}");
    }
}

#[test]
fn a_neighbour_that_invents_labels_hits_its_own_cap_and_harms_no_other() {
    for plane in [Plane::Dart, Plane::Gram, Plane::Ramp] {
        let mut mesh = Mesh::line(&settings(plane));
        let packets: Vec<_> =
            (0..500).map(|n| from_neighbor(&mesh, plane, n, &interest("/p", 1))).collect();
        let relay = &mut mesh.routers[1];
        packets.iter().for_each(|packet| _ = relay.one(1, packet));
        assert_eq!(relay.dropped(DropReason::LabelLimit), 500 - 64);
        assert_eq!(relay.one(5, &packets[499]).nack(), (3, None));
    }
}

#[test]
fn gram_keeps_one_entry_for_an_origin_and_tells_colliding_identifiers_apart() {
    let mut mesh = Mesh::line(&settings(Plane::Gram));
    let [a, b] = ["/a", "/b"].map(|uri| from_neighbor(&mesh, Plane::Gram, 15, &interest(uri, 1)));
    let outside = from_neighbor(&mesh, Plane::Gram, 1 << 44, &interest("/a", 1));
    let starts: Vec<_> = mesh.routers.iter().map(|router| router.shared.instance()).collect();
    let relay = &mut mesh.routers[1];
    relay.set_hops([("/a", vec![via(2, 1, 2)]), ("/b", vec![via(3, 1, 3)])]);
    let (first, second) = (relay.one(1, &a), relay.one(1, &b));
    assert_eq!((first.face, second.face, relay.labels()), (3, 4, 1));
    let place =
        |sent: &Sent| Label::new(sent.label().wrapping_sub(starts[sent.face as usize - 1])).bits();
    assert!(place(&first) == place(&second) && place(&first) < 1 << 44);

    let collided = relay.one(5, &a);
    let reply = |sent: &Sent, token| {
        let tag = Some(Tag::reply(Plane::Gram));
        Header { token: &Label::new(token).to_token(), tag, ..sent.header() }.wrap(&data("/a"))
    };
    for (out, back) in [(&first, 1), (&collided, 5)] {
        let sent = relay.one(3, &reply(out, out.label()));
        assert_eq!(
            (sent.face, sent.label()),
            (back, Label::new(starts[1].wrapping_add(15)).bits())
        );
    }
    // Router 3 was never given the second origin's identifier, even if it can work it out.
    let guessed = reply(&collided, starts[3].wrapping_add(place(&collided)));
    relay.drops(4, &guessed, DropReason::UnknownLabel);
    relay.drops(1, &outside, DropReason::OutsideInterval);
}

#[test]
fn a_ramp_relay_looks_up_no_name_and_the_origin_turns_from_a_broken_path() {
    let mut mesh = Mesh::line(&settings(Plane::Ramp));
    mesh.route(0, &[via(1, 2, 2), via(3, 5, 3)]);
    mesh.route(3, &[local(PRODUCER, 3)]);
    mesh.routers[1].set_hops([("/unrelated", vec![via(2, 1, 2)])]);
    assert_eq!(mesh.one(0, CONSUMER, &interest("/p/1", 1)).0, 2);
    let totals = mesh.routers[1].shared.totals();
    assert_eq!((totals.name_lookups, totals.anchor_lookups), (0, 1));

    // Missing content is no broken path.
    let (_, asked) = mesh.one(0, CONSUMER, &interest("/p/missing", 1));
    assert_eq!(
        places(&mesh.input(2, PRODUCER, &asked.refused(NackReason::NoRoute))),
        [(0, CONSUMER)]
    );
    assert_eq!(mesh.one(0, CONSUMER, &interest("/p/2", 1)).0, 2);

    mesh.routers[1].face(3).set_up(false);
    assert_eq!(mesh.one(0, CONSUMER, &interest("/p/3", 1)).0, 3);
    assert_eq!(places(&mesh.input(3, PRODUCER, &data("/p/3"))), [(0, CONSUMER)]);
    mesh.crossed.clear();
    assert_eq!((mesh.one(0, CONSUMER, &interest("/p/4", 1)).0, mesh.crossed.len()), (3, 1));
    mesh.routers[1].face(3).set_up(true);
    mesh.wait(1000);
    assert_eq!(mesh.one(0, CONSUMER, &interest("/p/5", 1)).0, 2);
}

#[test]
fn a_ramp_origin_tries_each_anchor_behind_one_link_once_and_five_at_most() {
    for (anchors, tries) in [(3, 3), (9, 5)] {
        let mut mesh = Mesh::line(&settings(Plane::Ramp));
        mesh.route(0, &Vec::from_iter((0..anchors).map(|other| via(1, 2, 10 + other))));
        let (at, nack) = mesh.one(0, CONSUMER, &interest("/p", 1));
        assert_eq!((at, nack.nack()), (0, (CONSUMER, Some(NackReason::NoRoute))));
        assert_eq!(mesh.routers[1].dropped(DropReason::NoRoute), tries);
    }
}

#[test]
fn a_strategy_that_tries_another_producer_never_takes_one_that_breaks_the_distance_rule() {
    let routes: &[Route<'_>] = &[("/p", &[(2, 0), (3, 4), (4, 1)])];
    let mut router = Router::new(&[Peer::Oche, Peer::Ndn, Peer::Ndn, Peer::Ndn], routes);
    let retransmit = |nonce| {
        router.wait(300);
        router.one(1, &labelled(7, 4, &interest("/p", nonce))).face
    };
    assert_eq!(Vec::from_iter((0..4).map(retransmit)), [2, 4, 2, 4]);
}

#[test]
fn sifah_merges_at_relays_and_answers_every_interest() {
    let mut mesh = Mesh::line(&settings(Plane::Sifah));
    mesh.route(3, &[via(1, 2, 2)]);
    mesh.one(0, CONSUMER, &interest("/p/1", 1));
    assert_eq!(mesh.input(3, CONSUMER, &interest("/p/1", 1)), [], "a Nonce means nothing here");
    assert_eq!((mesh.routers[1].shared.pending(), mesh.routers[1].labels()), (1, 0));
    let forged = Header { token: &[0; 6], nack: None, tag: Some(Tag::reply(Plane::Sifah)) };
    mesh.routers[1].drops(6, &forged.wrap(&data("/p/1")), DropReason::UnsolicitedData);
    assert_eq!(places(&mesh.input(2, PRODUCER, &data("/p/1"))), [(0, CONSUMER), (3, CONSUMER)]);

    let nack = |reason, packet: &[u8]| {
        let bytes = Header { nack: Some(reason), ..Header::default() }.wrap(packet);
        [(0, Sent { face: CONSUMER, bytes })]
    };
    mesh.one(0, CONSUMER, &interest("/p/2", 2));
    assert_eq!(mesh.wait(4000), []);
    assert_eq!(mesh.wait(250), nack(NackReason::Congestion, &interest("/p/2", 2)));
    mesh.one(0, CONSUMER, &interest("/p/3", 3));
    mesh.cut(1, 2);
    assert_eq!(mesh.wait(250), nack(NackReason::NoRoute, &interest("/p/3", 3)));
}

#[test]
fn sifah_does_not_merge_two_interests_that_wait_for_each_other() {
    let mut mesh = Mesh::new(&settings(Plane::Sifah), 1);
    (0..3).for_each(|router| mesh.route(router, &[via((router + 1) % 3, 5 - router as u16, 4)]));
    let (at, nack) = mesh.one(0, CONSUMER, &interest("/p", 1));
    assert_eq!((at, nack.nack()), (0, (CONSUMER, Some(NackReason::NoRoute))));
    assert_eq!(mesh.routers[0].dropped(DropReason::Loop), 1);
}

#[test]
fn a_probe_is_answered_where_its_hop_limit_ends_unless_that_router_declines() {
    let probe = |limit: u8| {
        let uri = trace::probe(name("/p").as_name(), limit.into()).to_string();
        interest_with(&uri, 1, |interest| interest.hop_limit = Some(limit))
    };
    for plane in PLANES {
        let mut mesh = Mesh::line(&Settings { answers_trace: true, ..settings(plane) });
        for (limit, next) in [(1, Next::Router), (2, Next::Router), (3, Next::Edge)] {
            let (_, sent) = mesh.one(0, CONSUMER, &probe(limit));
            let Packet::Data(data) = sent.packet() else { panic!("{plane:?}: no answer") };
            let (router, distance) =
                (name(&format!("/r{}", limit - 1)), Distance(3 - u16::from(limit)));
            assert_eq!(
                Answer::parse(data.content),
                Ok(Answer { router: router.as_name(), next, distance })
            );
        }
        assert_eq!(Mesh::line(&settings(plane)).input(0, CONSUMER, &probe(3)), []);
    }
}
