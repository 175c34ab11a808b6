//! To and from ndn faces.

use oche_forward::Peer::{App, Ndn, Oche};
use oche_forward::{DropReason, Plane, Settings};
use oche_wire::lp::{Header, NackReason};
use oche_wire::{Component, Data, FaceId, Interest, InterestBuilder, Packet, tlv};

use crate::router::*;

/// Consumers on 1 and 2, a producer of `/p` on 3, the core with `/c` on 4, a forwarder on 5.
fn edge() -> Router {
    let routes: &[Route<'_>] = &[
        ("/p", &[(3, 0)]),
        ("/c", &[(4, 2)]),
        ("/localhop", &[(5, 0)]),
        ("/localhost", &[(5, 0), (3, 0)]),
    ];
    Router::new(&[App, App, App, Oche, Ndn], routes)
}

#[test]
fn consumers_of_one_name_share_an_interest_and_each_gets_its_own_token_back() {
    let mut edge = edge();
    let out = edge.one(1, &with_token(&[9; 32], &interest("/c/x", 1)));
    assert_eq!(edge.input(2, &interest("/c/x", 2)), []);
    let reply = labelled(out.label(), 0, &data("/c/x"));
    let expected = [
        Sent { face: 1, bytes: with_token(&[9; 32], &data("/c/x")) },
        Sent { face: 2, bytes: data("/c/x") },
    ];
    assert_eq!(edge.input(4, &reply), expected);
    assert_eq!(edge.shared.pending(), 0);
    edge.drops(4, &reply, DropReason::UnsolicitedData);
}

#[test]
fn a_producer_sees_plain_ndn_and_its_data_reaches_every_label_that_waits() {
    let mut edge = edge();
    assert_eq!(
        edge.one(4, &labelled(7, 1, &interest("/p/x", 1))),
        Sent { face: 3, bytes: interest("/p/x", 1) }
    );
    assert_eq!(edge.input(4, &labelled(8, 1, &interest("/p/x", 2))), []);
    let sent = edge.input(3, &data("/p/x"));
    assert_eq!(
        sent,
        [7, 8].map(|label| Sent { face: 4, bytes: labelled(label, 0, &data("/p/x")) })
    );
}

#[test]
fn data_finds_prefix_and_digest_interests_on_every_shard_and_no_others() {
    let mut edge = edge();
    for number in 0..50 {
        let (parent, uri) = (format!("/p/{number}"), format!("/p/{number}/v=1/seg=0"));
        let full_name = |digest: [u8; 32]| {
            name(&uri).typed_child(Component::IMPLICIT_DIGEST, &digest).to_string()
        };
        edge.one(1, &interest_with(&parent, 1, |interest| interest.can_be_prefix = true));
        edge.one(2, &interest(&full_name(Data::implicit_digest(&data(&uri))), 2));
        edge.one(5, &interest(&parent, 3));
        edge.one(5, &interest(&full_name([0; 32]), 4));
        assert_eq!(faces(&edge.input(3, &data(&uri))), [1, 2]);
        assert_eq!(edge.shared.pending(), 2);
        edge.wait(5000);
    }
    assert_eq!((edge.shared.pending(), edge.dropped(DropReason::UnsolicitedData)), (0, 0));
}

#[test]
fn a_retransmission_gets_through_after_a_pause_that_doubles() {
    let mut edge = edge();
    edge.one(1, &interest("/p", 0));
    for (nonce, pause) in (1..).zip([10, 20, 40, 80, 160, 250, 250]) {
        edge.wait(pause - 1);
        edge.drops(1, &interest("/p", 100 + nonce), DropReason::RetransmittedTooSoon);
        edge.wait(1);
        assert_eq!(edge.one(1, &interest("/p", nonce)).face, 3);
    }
}

#[test]
fn a_nonce_that_returns_on_another_face_is_a_duplicate() {
    let mut edge = edge();
    edge.one(1, &interest("/p", 1));
    assert_eq!(edge.one(5, &interest("/p", 1)).nack(), (5, Some(NackReason::Duplicate)));
}

#[test]
fn applications_hear_of_a_loop_as_no_route_with_their_own_nonces() {
    let mut edge = edge();
    let out = edge.one(1, &interest("/c", 1));
    edge.input(2, &interest("/c", 2));
    let stale = Header { nack: Some(NackReason::Loop), ..out.header() }.wrap(&interest("/c", 3));
    edge.drops(4, &stale, DropReason::UnsolicitedNack);
    let nack = Header { nack: Some(NackReason::NoRoute), ..Header::default() };
    let expected = [1, 2].map(|face| Sent { face, bytes: nack.wrap(&interest("/c", face)) });
    assert_eq!(edge.input(4, &out.refused(NackReason::Loop)), expected);
}

#[test]
fn an_interest_waits_for_its_lifetime_and_no_longer() {
    let mut edge = edge();
    edge.one(1, &interest_with("/p", 1, |interest| interest.lifetime_ms = Some(100)));
    edge.input(2, &interest_with("/p", 2, |interest| interest.lifetime_ms = Some(101)));
    edge.now = 101;
    assert_eq!(faces(&edge.input(3, &data("/p"))), [2]);
}

#[test]
fn a_flood_of_unanswered_interests_hits_only_its_own_faces_cap() {
    let mut edge = edge();
    (0..1000).for_each(|number| _ = edge.one(1, &interest(&format!("/p/{number}"), 1)));
    assert_eq!((edge.shared.pending(), edge.dropped(DropReason::PendingLimit)), (64, 936));
    assert_eq!(edge.one(1, &interest("/p/more", 1)).nack(), (1, Some(NackReason::Congestion)));
    assert_eq!(edge.one(2, &interest("/p/other", 1)).nack(), (3, None));
    edge.faces.remove(FaceId(1));
    edge.wait(1);
    assert_eq!(edge.shared.pending(), 1);
}

#[test]
fn one_neighbours_labels_cannot_make_an_entry_long() {
    let mut settings = settings(Plane::Dart);
    (settings.limits.pending_per_face, settings.limits.pending) = (20_000, 20_000);
    let mut edge = Router::with(&[Oche, App], &[("/p", &[(2, 0)])], settings, 1);
    for label in 0..1100 {
        edge.input(1, &labelled(label.into(), 1, &interest("/p", label)));
    }
    assert_eq!(edge.dropped(DropReason::PendingLimit), 1100 - 1024);
}

#[test]
fn only_an_application_can_answer_under_localhost() {
    let mut edge = edge();
    edge.one(1, &interest("/localhost/x", 1));
    edge.drops(5, &data("/localhost/x"), DropReason::OutOfScope);
    assert_eq!(edge.one(3, &data("/localhost/x")).face, 1);
}

#[test]
fn a_hop_is_spent_here_and_the_last_one_reaches_only_applications() {
    let mut edge = edge();
    let limited = |uri, limit| interest_with(uri, 1, |interest| interest.hop_limit = Some(limit));
    assert_eq!(edge.one(1, &limited("/c", 2)).payload(), limited("/c", 1));
    assert_eq!(edge.one(1, &limited("/p", 1)).payload(), limited("/p", 0));
    edge.drops(1, &limited("/c/x", 1), DropReason::HopLimit);
    edge.drops(1, &limited("/p/x", 0), DropReason::HopLimit);
}

#[test]
fn scoped_names_stay_in_their_scope_and_commands_go_to_control() {
    let mut edge = edge();
    assert_eq!(edge.one(1, &interest("/localhost/x", 1)).nack(), (3, None));
    assert_eq!(edge.one(1, &interest("/localhop/x", 1)).nack(), (5, None));
    assert_eq!(
        edge.one(4, &labelled(7, 1, &interest("/localhop/y", 1))).nack(),
        (4, Some(NackReason::NoRoute))
    );
    edge.drops(5, &interest("/localhost/nfd/rib/register", 1), DropReason::OutOfScope);
    assert_eq!(
        (edge.input(1, &interest("/localhost/nfd/rib/register", 1)), edge.wires.punted),
        (vec![], 1)
    );
}

#[test]
fn an_interest_without_a_nonce_is_given_one() {
    let bare = tlv::encode(Interest::KIND, b"\x07\x03\x08\x01p");
    let out = edge().one(1, &bare);
    assert!(matches!(out.packet(), Packet::Interest(Interest { nonce: Some(_), .. })));
}

#[test]
fn an_interest_that_comes_round_after_it_has_expired_is_still_a_duplicate() {
    let mut edge = edge();
    let brief = |nonce| interest_with("/p", nonce, |interest| interest.lifetime_ms = Some(10));
    edge.one(1, &brief(1));
    edge.wait(300);
    assert_eq!(edge.one(5, &brief(1)).nack(), (5, Some(NackReason::Duplicate)));
    edge.wait(6000);
    assert_eq!(edge.one(5, &brief(1)).nack(), (3, None));
}

#[test]
fn a_retransmission_tries_the_next_producer_whose_nack_does_not_end_the_wait() {
    let mut edge = Router::new(&[App, App, App], &[("/p", &[(2, 0), (3, 0)])]);
    assert_eq!(edge.one(1, &interest("/p", 1)).face, 2);
    edge.wait(10);
    let second = edge.one(1, &interest("/p", 2));
    assert_eq!(second.face, 3);
    assert_eq!(edge.input(3, &second.refused(NackReason::NoRoute)), []);
    assert_eq!(edge.one(2, &data("/p")).face, 1);
}

#[test]
fn once_every_producer_has_sent_a_nack_the_consumer_gets_the_mildest() {
    for order in [[0, 1], [1, 0]] {
        let mut edge = Router::new(&[App, App, App], &[("/p", &[(2, 0), (3, 0)])]);
        let first = edge.one(1, &interest("/p", 1));
        edge.wait(10);
        let second = edge.one(1, &interest("/p", 2));
        let nacks =
            [(2, first.refused(NackReason::Congestion)), (3, second.refused(NackReason::NoRoute))];
        let [(early, nack), (late, other)] = order.map(|at| nacks[at].clone());
        assert_eq!(edge.input(early, &nack), []);
        let back = edge.one(late, &other);
        assert_eq!(
            (back.nack(), back.payload()),
            ((1, Some(NackReason::Congestion)), &interest("/p", 2)[..])
        );
    }
}

#[test]
fn a_signed_interest_passes_untouched_unless_its_name_lies_about_its_parameters() {
    let signed = |claimed: &[u8]| {
        let rest = b"\x24\x02hi\x2c\x03\x1b\x01\x00\x2e\x01s";
        let digest = Data::implicit_digest(&[claimed, &rest[4..]].concat());
        let name = name("/p").typed_child(Component::PARAMETERS_DIGEST, &digest);
        let name = tlv::encode(7, name.as_name().as_bytes());
        tlv::encode(5, &[&name[..], b"\x0a\x04abcd", rest].concat())
    };
    let mut edge = edge();
    edge.drops(1, &signed(b"\x24\x02no"), DropReason::Malformed);
    assert_eq!(edge.one(1, &signed(b"\x24\x02hi")), Sent { face: 3, bytes: signed(b"\x24\x02hi") });
}

#[test]
fn data_whose_name_is_malformed_satisfies_nothing() {
    let mut edge = edge();
    for uri in ["/p", "/p/x"] {
        edge.one(1, &interest_with(uri, 1, |interest| interest.can_be_prefix = true));
    }
    let mut broken = data("/p/x");
    let last = broken.windows(3).position(|component| component == b"\x08\x01x").unwrap();
    broken[last + 1] = 2;
    edge.drops(3, &broken, DropReason::Malformed);
    assert_eq!(faces(&edge.input(3, &data("/p/x"))), [1; 2]);
}

#[test]
fn a_hint_is_followed_until_its_region_where_it_is_removed() {
    let hinted = |uri: &str, hints: &[&str]| {
        let (own, hints) = (name(uri), hints.iter().map(|hint| name(hint)).collect::<Vec<_>>());
        let hint: Vec<_> = hints.iter().map(|hint| hint.as_name()).collect();
        InterestBuilder { name: own.as_name(), hint: &hint, ..Default::default() }.encode()
    };
    let routes: &[Route<'_>] = &[("/p", &[(2, 0)]), ("/far", &[(3, 2)]), ("/inner", &[(4, 7)])];
    let settings = Settings { regions: vec![name("/here/site")], ..settings(Plane::Dart) };
    let mut router = Router::with(&[App, App, Oche, Oche], routes, settings, 1);
    let away = hinted("/p/1", &["/unknown", "/far/site"]);
    let out = router.one(1, &away);
    assert_eq!((out.face, out.payload()), (3, &away[..]));
    assert_eq!(router.one(3, &labelled(out.label(), 0, &data("/p/1"))).face, 1);
    assert_eq!(
        router.one(1, &hinted("/p/2", &["/unknown"])).nack(),
        (1, Some(NackReason::NoRoute))
    );
    let arrived = router.one(1, &hinted("/p/3", &["/far", "/here"]));
    assert_eq!(arrived, Sent { face: 2, bytes: interest("/p/3", 0) });
    // The sender's distance was to the region, and does not limit the way on from it.
    let onward = router.one(3, &labelled(7, 1, &hinted("/inner/x", &["/here"])));
    assert_eq!((onward.nack(), onward.payload()), ((4, None), &interest("/inner/x", 0)[..]));
    assert_eq!(router.one(4, &labelled(onward.label(), 0, &data("/inner/x"))).label(), 7);
}

#[test]
fn an_interest_with_no_route_waits_for_a_discovery_in_a_bounded_queue() {
    let mut edge =
        Router::with(&[App, App], &[], Settings { discovers: true, ..settings(Plane::Dart) }, 1);
    assert_eq!(edge.input(1, &interest("/p/1", 1)), []);
    assert_eq!(edge.input(1, &interest("/q", 1)), []);
    assert!(edge.wires.discoveries >= 2 && edge.wait(100).is_empty());
    edge.set_routes(&[("/p", &[(2, 0)])]);
    assert_eq!(edge.wait(5), [Sent { face: 2, bytes: interest("/p/1", 1) }]);
    assert_eq!(edge.wait(4000)[0].nack(), (1, Some(NackReason::NoRoute)));
    edge.wires.discoveries = 0;
    let refused =
        (0..40_000).filter(|n| !edge.input(1, &interest(&format!("/r/{n}"), 1)).is_empty());
    assert_eq!(refused.count(), 40_000 - 4 * 8192);
    assert!(edge.wires.discoveries <= 4 * 201);
}

#[test]
fn parsing_looking_up_and_forwarding_allocate_nothing_once_warm() {
    let routes: &[Route<'_>] = &[("/p", &[(1, 0)]), ("/c", &[(3, 1)])];
    let mut router = Router::with(
        &[App, Oche, Oche],
        routes,
        Settings { cache_bytes: 1 << 18, ..settings(Plane::Dart) },
        1,
    );
    let relayed = router.one(2, &labelled(7, 2, &interest("/c", 1))).label();
    let own = router.one(1, &interest("/c", 1)).label();
    let round = |number: u32| {
        let (far, near) = (format!("/c/{number:04}"), format!("/p/{number:04}"));
        [
            (2, labelled(7, 2, &interest(&far, number))),
            (3, labelled(relayed, 0, &data(&far))),
            (1, interest(&far, number)),
            (3, labelled(own, 0, &data(&far))),
            (2, labelled(7, 2, &interest(&near, number))),
            (1, data(&near)),
        ]
    };
    let [warm_up, measured] =
        [0..200, 200..1200].map(|numbers| numbers.flat_map(round).collect::<Vec<_>>());
    warm_up.iter().for_each(|(face, bytes)| router.pass(*face, bytes, |_, _| {}));
    let mut sent = 0;
    let allocations = allocation_counter::measure(|| {
        measured.iter().for_each(|(face, bytes)| router.pass(*face, bytes, |_, _| sent += 1));
    });
    assert_eq!((allocations.count_total, sent), (0, measured.len()));
}
