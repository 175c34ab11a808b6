//! Between oche faces.

use std::thread;

use oche_forward::Peer::Oche;
use oche_forward::{DropReason, Limits, Plane, Predecessor, Settings};
use oche_tables::snapshot::Hop;
use oche_wire::lp::{Header, NackReason, Tag};
use oche_wire::{AnchorId, Distance, FaceId, Interest, Label, Packet, tlv};

use crate::router::*;

fn relay() -> Router {
    Router::new(&[Oche, Oche, Oche], &[("/a", &[(2, 3), (3, 4)])])
}

#[test]
fn a_relay_swaps_one_label_for_a_route_and_keeps_nothing_per_interest() {
    let mut relay = relay();
    for number in 0..1000 {
        let uri = format!("/a/{number}");
        let out = relay.one(1, &labelled(7, 4, &interest(&uri, number)));
        assert_eq!((out.face, out.payload()), (2, &interest(&uri, number)[..]));
        assert_eq!(out.header().tag, Some(Tag::dart(Distance(3), AnchorId(1))));
        assert_eq!((relay.labels(), relay.shared.pending()), (1, 0));
        let back = relay.one(2, &labelled(out.label(), 0, &data(&uri)));
        assert_eq!(back, Sent { face: 1, bytes: labelled(7, 0, &data(&uri)) });
    }
}

#[test]
fn the_distance_rule_is_checked_on_every_interest_even_with_a_known_label() {
    let mut relay = relay();
    assert_eq!(relay.one(1, &labelled(7, 4, &interest("/a", 1))).nack(), (2, None));
    let nack = relay.one(1, &labelled(7, 3, &interest("/a", 2)));
    assert_eq!((nack.nack(), nack.label()), ((1, Some(NackReason::Loop)), 7));
    assert_eq!(relay.dropped(DropReason::Loop), 1);
}

#[test]
fn an_interest_never_goes_back_where_it_came_from_or_to_a_face_that_is_down() {
    let mut relay = relay();
    let back = labelled(7, 9, &interest("/a", 1));
    assert_eq!(relay.one(2, &back).nack(), (2, Some(NackReason::Loop)));
    assert_eq!(
        Router::new(&[Oche; 3], &[("/a", &[(2, 3), (3, 3)])]).one(2, &back).nack(),
        (3, None)
    );
    relay.faces.get(FaceId(2)).unwrap().set_up(false);
    assert_eq!(relay.one(1, &labelled(7, 9, &interest("/a", 2))).nack(), (3, None));
    assert_eq!(
        relay.one(1, &labelled(7, 4, &interest("/a", 3))).nack(),
        (1, Some(NackReason::Loop))
    );
}

#[test]
fn a_name_without_a_route_is_refused_and_a_nack_retraces_its_label() {
    let mut relay = relay();
    assert_eq!(
        relay.one(1, &labelled(7, 4, &interest("/b", 1))).nack(),
        (1, Some(NackReason::NoRoute))
    );
    let out = relay.one(1, &labelled(8, 4, &interest("/a", 1)));
    let back = relay.one(2, &out.refused(NackReason::Loop));
    assert_eq!((back.nack(), back.label()), ((1, Some(NackReason::Loop)), 8));
}

#[test]
fn the_name_chooses_the_successor_and_the_old_way_back_stays_open() {
    let mut relay = relay();
    let old = relay.one(1, &labelled(7, 4, &interest("/a/1", 1)));
    relay.set_routes(&[("/a", &[(3, 3)])]);
    let new = relay.one(1, &labelled(7, 4, &interest("/a/2", 2)));
    assert_eq!((old.face, new.face), (2, 3));
    for out in [old, new] {
        assert_eq!(relay.one(out.face, &labelled(out.label(), 0, &data("/a/1"))).label(), 7);
    }
}

#[test]
fn a_relay_adds_a_missing_nonce() {
    let out = relay().one(1, &labelled(7, 4, &tlv::encode(Interest::KIND, b"\x07\x03\x08\x01a")));
    assert!(matches!(out.packet(), Packet::Interest(Interest { nonce: Some(_), .. })));
    assert_eq!(out.nack(), (2, None));
}

#[test]
fn only_the_successor_may_use_a_label() {
    let mut relay = relay();
    let label = relay.one(1, &labelled(7, 4, &interest("/a", 1))).label();
    relay.drops(3, &labelled(label, 0, &data("/a")), DropReason::UnknownLabel);
}

#[test]
fn a_label_outlasts_its_longest_interest_and_then_never_matches_again() {
    let mut relay = relay();
    let patient = interest_with("/a", 1, |interest| interest.lifetime_ms = Some(60_000));
    let reply = labelled(relay.one(1, &labelled(7, 4, &patient)).label(), 0, &data("/a"));
    relay.wait(60_000);
    assert_eq!(relay.one(2, &reply).face, 1);
    relay.wait(4000);
    assert_eq!(relay.labels(), 0);
    // The same key takes the same slot again, under a new generation.
    relay.one(1, &labelled(7, 4, &patient));
    relay.drops(2, &reply, DropReason::UnknownLabel);
}

#[test]
fn a_label_in_use_does_not_expire() {
    let mut relay = relay();
    let first = relay.one(1, &labelled(7, 4, &interest("/a", 0))).label();
    for nonce in 1..10 {
        relay.wait(LIMITS.label_idle - 1);
        assert_eq!(relay.one(1, &labelled(7, 4, &interest("/a", nonce))).label(), first);
    }
}

#[test]
fn labels_from_before_a_restart_match_nothing() {
    let mut runs = [1, 2]
        .map(|seed| Router::with(&[Oche, Oche], &[("/a", &[(2, 1)])], settings(Plane::Dart), seed));
    let fill = |relay: &mut Router| -> Vec<_> {
        (0..64).map(|label| relay.one(1, &labelled(label, 2, &interest("/a", 1))).label()).collect()
    };
    let (stale, _) = (fill(&mut runs[0]), fill(&mut runs[1]));
    for label in stale {
        runs[1].drops(2, &labelled(label, 0, &data("/a")), DropReason::UnknownLabel);
    }
}

#[test]
fn a_neighbour_that_invents_labels_hits_its_own_cap() {
    let mut relay = relay();
    let nacks: Vec<_> = (0..100)
        .map(|label| relay.one(1, &labelled(label, 4, &interest("/a", 1))).nack())
        .collect();
    assert_eq!(nacks[..64], [(2, None); 64]);
    assert_eq!(nacks[64..], [(1, Some(NackReason::Congestion)); 36]);
    assert_eq!(relay.one(3, &labelled(1, 4, &interest("/a", 1))).nack(), (2, None));
    assert_eq!(relay.dropped(DropReason::LabelLimit), 36);
}

#[test]
fn what_cannot_be_relayed_is_counted_for_its_own_reason() {
    let mut relay = relay();
    let good = labelled(7, 4, &interest("/a", 1));
    let tag = Some(Tag { plane: Plane::Gram.code(), ..Tag::DART_REPLY });
    let spent = interest_with("/a", 1, |interest| interest.hop_limit = Some(1));
    for (face, bytes, reason) in [
        (1, good[..good.len() - 1].to_vec(), DropReason::Malformed),
        (1, interest("/a", 1), DropReason::Unlabelled),
        (
            1,
            Header { token: b"LABEL!", nack: None, tag }.wrap(&interest("/a", 1)),
            DropReason::WrongPlane,
        ),
        (1, b"\x64\x06\x53\x01\x02\x50\x01x".to_vec(), DropReason::Malformed),
        (1, labelled(7, 4, &interest("/localhost/a", 1)), DropReason::OutOfScope),
        (1, labelled(7, 4, &spent), DropReason::HopLimit),
        (9, good, DropReason::FaceClosed),
    ] {
        relay.drops(face, &bytes, reason);
    }
}

#[test]
fn nothing_is_taken_from_a_neighbour_that_is_down() {
    let mut relay = relay();
    let label = relay.one(1, &labelled(7, 4, &interest("/a", 1))).label();
    [1, 2].into_iter().for_each(|face| relay.face(face).set_up(false));
    relay.drops(1, &labelled(7, 4, &interest("/a", 2)), DropReason::NotNeighbor);
    relay.drops(2, &labelled(label, 0, &data("/a")), DropReason::NotNeighbor);
}

#[test]
fn names_are_spread_over_the_nearest_hops_only_when_the_operator_asks() {
    for (spread, expected) in [(false, vec![2]), (true, vec![2, 3])] {
        let routes: &[Route<'_>] = &[("/a", &[(2, 3), (3, 3), (4, 4)])];
        let mut relay =
            Router::with(&[Oche; 4], routes, Settings { spread, ..settings(Plane::Dart) }, 1);
        let mut way = |n| relay.one(1, &labelled(7, 9, &interest(&format!("/a/{n}"), 1))).face;
        let mut ways: Vec<_> = (0..200).map(&mut way).collect();
        assert_eq!(ways, (0..200).map(way).collect::<Vec<_>>(), "a name keeps to one way");
        assert!(ways.iter().filter(|&&face| face == expected[expected.len() - 1]).count() > 60);
        ways.sort();
        ways.dedup();
        assert_eq!(ways, expected);
    }
}

#[test]
fn threads_that_race_with_each_other_and_the_sweeper_never_see_a_wrong_way_back() {
    let limits = Limits { labels_per_face: 16, label_idle: 1, ..LIMITS };
    let router = Router::with(&[Oche, Oche], &[], Settings { limits, ..settings(Plane::Dart) }, 1);
    let (labels, faces) = (&router.shared.labels, &router.faces);
    let hop = Hop::new(FaceId(2), Distance(1), AnchorId(1));
    let (back, to) = (router.face(1), router.face(2));
    let race = |thread: u64| {
        let mut found = 0;
        for step in 0..50_000 {
            let (now, from) = (step * 500, Label::new((step + thread) % 24));
            let label = labels.bind(Plane::Dart, Some((back, from)), (&hop, to), now, 0);
            if let Some(way) = label.and_then(|label| labels.way_back(Plane::Dart, label, to)) {
                assert_eq!(way, Predecessor::Router(FaceId(1), from));
                found += 1;
            }
            labels.sweep(now, faces);
        }
        found
    };
    let found = thread::scope(|scope| {
        [0, 1, 2].map(|id| scope.spawn(move || race(id))).map(|t| t.join().unwrap())
    });
    assert!(found.iter().sum::<u64>() > 1000);
    assert_eq!(labels.count(faces), labels.bindings(faces).count());
}
