//! NDNLPv2: fragments and congestion marks.

use fastrand::Rng;
use oche_forward::Peer::{App, Ndn, Oche};
use oche_forward::{DropReason, Plane};
use oche_wire::lp::{Fragment, Header, LinkPacket, NackReason, Transit};

use crate::mesh::*;
use crate::router::*;

fn transit(sent: &Sent) -> Transit {
    LinkPacket::parse(&sent.bytes).unwrap().transit
}

fn wrap(header: Header<'_>, transit: Transit, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    header.put_with(&transit, &mut bytes, payload.len());
    [&bytes, payload].concat()
}

fn fragment(first: u64, index: u16, count: u16, payload: &[u8]) -> Vec<u8> {
    wrap(
        Header::default(),
        Transit { fragment: Some(Fragment { first, index, count }), ..Transit::marked(0) },
        payload,
    )
}

#[test]
fn any_packet_crosses_any_link_in_fragments_that_come_in_any_order() {
    let mut rng = Rng::with_seed(1);
    for round in 0..300 {
        let mut sender = Router::new(&[Ndn, App], &[("/", &[(2, 0)])]);
        let mut receiver = Router::new(&[Ndn, App], &[("/", &[(1, 0)])]);
        sender.set_mtu(1, rng.usize(100..9000));
        let (token, packet) = (vec![7; rng.usize(1..=32)], large_data("/a", rng.usize(100..=8800)));
        receiver.one(2, &interest("/a", round));
        sender.one(1, &with_token(&token, &interest("/a", round)));
        let mut fragments = sender.input(2, &packet);
        let tokens: Vec<_> = fragments.iter().map(|fragment| fragment.header().token).collect();
        assert!(tokens[0] == token && tokens[1..].iter().all(|token| token.is_empty()));
        rng.shuffle(&mut fragments);
        let got: Vec<_> =
            fragments.iter().flat_map(|fragment| receiver.input(1, &fragment.bytes)).collect();
        assert_eq!(got, [Sent { face: 2, bytes: packet }]);
    }
}

#[test]
fn a_relay_passes_each_fragment_on_at_once_unless_the_next_link_is_narrower() {
    for (mtu, is_passed) in [(MTU, true), (9000, true), (1000, false)] {
        let mut mesh = Mesh::line(&settings(Plane::Dart));
        mesh.routers[1].set_mtu(1, mtu);
        let packet = large_data("/p", 8800);
        mesh.one(0, CONSUMER, &interest("/p", 1));
        let fragments = mesh.routers[2].input(PRODUCER, &packet);
        assert_eq!(fragments.len(), 7);
        let (last, others) = fragments.split_last().unwrap();
        mesh.crossed.clear();
        others.iter().for_each(|fragment| assert_eq!(mesh.input(1, 3, &fragment.bytes), []));
        assert_eq!(mesh.crossed.len(), if is_passed { 6 } else { 0 });
        assert_eq!(mesh.one(1, 3, &last.bytes).1.bytes, packet);
    }
}

#[test]
fn half_sent_packets_cost_bounded_memory_and_only_their_own_face() {
    let mut router = Router::new(&[Ndn, Ndn, App], &[("/", &[(3, 0)])]);
    let whole = interest("/a", 1);
    assert_eq!(router.input(2, &fragment(5, 0, 2, &whole[..4])), []);
    let mut flood = |range: std::ops::Range<u64>| {
        range.for_each(|first| router.pass(1, &fragment(2 * first, 0, 2, &[0; 1400]), |_, _| {}));
    };
    flood(0..1000);
    assert!(allocation_counter::measure(|| flood(1000..20_000)).bytes_current <= 8192);
    assert_eq!(router.dropped(DropReason::Incomplete), 20_000 - 32);
    assert_eq!(router.one(2, &fragment(5, 1, 2, &whole[4..])).bytes, whole);
    router.wait(500);
    assert_eq!(router.dropped(DropReason::Incomplete), 20_000);
}

#[test]
fn half_sent_packets_of_all_faces_together_are_bounded_and_make_room_for_a_newcomer() {
    let mut router = Router::new(&[Ndn; 101], &[("/", &[(1, 0)])]);
    for (face, first) in (1..=100).flat_map(|face| (0..64).map(move |first| (face, first))) {
        router.input(face, &fragment(2 * first, 0, 2, b"half"));
    }
    assert!(router.dropped(DropReason::Incomplete) >= 6400 - 32 * 32);
    for number in 0..12 {
        let whole = interest(&format!("/{number}"), 1);
        router.input(101, &fragment(2 * number, 0, 2, &whole[..4]));
        assert_eq!(router.one(101, &fragment(2 * number, 1, 2, &whole[4..])).bytes, whole);
    }
}

#[test]
fn a_relay_puts_together_fragments_that_are_wider_than_its_own_links() {
    let mut mesh = Mesh::line(&settings(Plane::Dart));
    mesh.routers[2].set_mtu(2, MTU + 20);
    let packet = large_data("/p", 4000);
    mesh.one(0, CONSUMER, &interest("/p", 1));
    assert_eq!(mesh.one(2, PRODUCER, &packet).1.bytes, packet);
}

#[test]
fn a_multi_access_face_neither_sends_nor_obeys_a_nack() {
    let mut router = Router::new(&[Ndn, App], &[("/lan", &[(1, 1)]), ("/app", &[(2, 0)])]);
    router.make_multi_access(1);
    router.drops(1, &interest("/nowhere", 1), DropReason::NoRoute);
    let refusal = router.one(1, &interest("/app", 2)).refused(NackReason::Congestion);
    assert_eq!(router.input(2, &refusal), []);

    let refusal = router.one(2, &interest("/lan", 3)).refused(NackReason::NoRoute);
    router.drops(1, &refusal, DropReason::MultiAccessNack);
    assert_eq!(router.one(1, &data("/lan")).face, 2);
}

#[test]
fn fragments_that_repeat_disagree_or_add_up_to_too_much_are_counted() {
    let mut router = Router::new(&[Ndn], &[]);
    router.input(1, &fragment(1, 0, 3, &[0; 5000]));
    router.drops(1, &fragment(1, 0, 3, b"x"), DropReason::BadFragment);
    router.drops(1, &fragment(1, 3, 4, b"x"), DropReason::BadFragment);
    router.drops(1, &fragment(1, 1, 3, &[0; 5000]), DropReason::TooLarge);
    router.input(1, &fragment(9, 0, 2, b"not"));
    router.drops(1, &fragment(9, 1, 2, b"ndn"), DropReason::Malformed);
}

#[test]
fn a_link_too_narrow_for_a_fragment_is_counted() {
    let mut router = Router::new(&[Oche, App], &[("/", &[(1, 1)])]);
    router.set_mtu(1, 40);
    router.drops(2, &interest("/too/long/for/it", 1), DropReason::OverMtu);
}

#[test]
fn a_congestion_mark_crosses_the_core_both_ways() {
    let marked = |packet: &[u8]| wrap(Header::default(), Transit::marked(1), packet);
    for (plane, size) in PLANES.into_iter().flat_map(|plane| [(plane, 100), (plane, 8800)]) {
        let mut mesh = Mesh::line(&settings(plane));
        for (at, face, packet) in
            [(0, CONSUMER, interest("/p", 1)), (2, PRODUCER, large_data("/p", size))]
        {
            assert_eq!(mesh.one(at, face, &marked(&packet)).1.bytes, marked(&packet));
        }
    }
}

#[test]
fn a_queue_that_stays_long_gets_marks_ever_more_often() {
    let mut relay = Router::new(&[Oche, Oche], &[("/", &[(2, 1)])]);
    let mut marks_in = |is_congested, time| {
        relay.face(2).set_congested(is_congested);
        let is_marked = |_: &u32| {
            relay.now += 1;
            transit(&relay.one(1, &labelled(7, 2, &interest("/a", 1)))).congestion > 0
        };
        (0..time).filter(is_marked).count()
    };
    assert_eq!([marks_in(false, 500), marks_in(true, 100)], [0, 0]);
    let (early, later) = (marks_in(true, 500), marks_in(true, 500));
    assert!(0 < early && early < later && later < 50, "{early} and {later}");
    assert_eq!(marks_in(false, 500), 0);
}

#[test]
fn a_queue_that_is_very_long_gets_marks_at_once() {
    let mut relay = Router::new(&[Oche, Oche], &[("/", &[(2, 1)])]);
    relay.face(2).set_congested(true);
    let mut marks = |is_flooded| {
        relay.face(2).set_flooded(is_flooded);
        [(); 6].map(|()| {
            relay.now += 1;
            transit(&relay.one(1, &labelled(7, 2, &interest("/a", 1)))).congestion
        })
    };
    assert_eq!([marks(false), marks(true)], [[0; 6], [1, 0, 0, 0, 1, 0]]);
}
