//! Trees that reach every anchor, and groups that reach every receiver.

use std::collections::HashSet;

use oche_forward::{DropReason, Limits, Plane, Settings};
use oche_wire::lp::NackReason;
use oche_wire::{FaceId, Packet};

use crate::mesh::*;
use crate::router::*;

/// Anchors 2, 3 and 4 on the tree 2 – 1 – 3 – 4, and router 0 off it.
fn sync_group(plane: Plane) -> Mesh {
    let mut mesh = Mesh::new(&settings(plane), 1);
    let edge = |router| via(router, 0, 2);
    mesh.route(0, &[via(1, 2, 2)]);
    mesh.route(1, &tree(&[edge(2), edge(3)]));
    mesh.route(2, &tree(&[edge(1), local(PRODUCER, 2)]));
    mesh.route(3, &tree(&[edge(1), edge(4), local(PRODUCER, 3)]));
    mesh.route(4, &tree(&[edge(3), local(PRODUCER, 4), local(CONSUMER, 4)]));
    mesh
}

#[test]
fn an_interest_reaches_every_anchor_once_and_data_finds_its_way_back() {
    let all = [(2, PRODUCER), (3, PRODUCER), (4, CONSUMER), (4, PRODUCER)];
    for plane in PLANES {
        let mut mesh = sync_group(plane);
        assert_eq!(places(&mesh.input(0, CONSUMER, &interest("/p/0", 1))), all, "{plane:?}");
        // With a unicast route to that anchor, a RAMP relay passes it on without a look.
        let branches = tree(&[via(2, 0, 2), via(3, 0, 2)]);
        mesh.routers[1].set_hops([("/p", branches), ("/other", vec![via(2, 1, 2)])]);
        assert_eq!(places(&mesh.input(0, CONSUMER, &interest("/p/1", 1))), all, "{plane:?}");
        let nack = Sent { face: 0, bytes: interest("/p/1", 1) }.refused(NackReason::NoRoute);
        assert_eq!(mesh.input(2, PRODUCER, &nack), []);
        assert_eq!(places(&mesh.input(4, PRODUCER, &data("/p/1"))), [(0, CONSUMER)], "{plane:?}");

        // Members ask with one name at one time, and each hears the other.
        assert_eq!(places(&mesh.input(4, PRODUCER, &interest("/p/2", 2))), all[..3]);
        let heard = places(&mesh.input(4, CONSUMER, &interest("/p/2", 3)));
        assert_eq!(heard, [all[0], all[1], all[3]], "{plane:?}");
        assert_eq!(places(&mesh.input(4, PRODUCER, &data("/p/2"))), [(4, CONSUMER)]);

        let near = interest_with("/p/3", 4, |interest| interest.hop_limit = Some(2));
        assert_eq!(places(&mesh.input(4, CONSUMER, &near)), [all[1], all[3]], "{plane:?}");
    }
}

#[test]
fn a_tree_that_is_being_repaired_neither_takes_strangers_nor_circles_for_ever() {
    let mut mesh = sync_group(Plane::Dart);
    mesh.route(3, &tree(&[via(4, 0, 2)]));
    mesh.input(2, PRODUCER, &interest("/p/1", 1));
    assert_eq!(mesh.routers[3].dropped(DropReason::OffTree), 1);
    (0..3)
        .for_each(|at| mesh.route(at, &tree(&[via((at + 1) % 3, 0, 2), via((at + 2) % 3, 0, 2)])));
    mesh.crossed.clear();
    mesh.input(0, CONSUMER, &interest("/p/2", 2));
    assert_eq!(mesh.crossed.len(), 2 * 128);
}

const RECEIVERS: [(u32, u32); 10] = {
    let (a, b, c, d) = (PRODUCER + 1, PRODUCER + 2, PRODUCER + 3, PRODUCER + 4);
    [(0, a), (0, b), (0, c), (0, d), (1, a), (3, a), (3, b), (4, a), (4, b), (4, c)]
};

/// A source at router 2, behind which 1 leads to 0 and 3, and 3 to 4.
fn stream(plane: Plane, pushes: bool) -> Mesh {
    // Each of the four workers has room for more than a member's window.
    let limits = Limits { pending_per_face: 8000, pending: 16_000, ..LIMITS };
    let mut settings = Settings { limits, cache_bytes: 1 << 20, ..settings(plane) };
    *(if pushes { &mut settings.push_groups } else { &mut settings.groups }) = vec![name("/p")];
    let mut mesh = Mesh::line(&settings);
    mesh.route(3, &[via(1, 2, 2), via(5, 2, 2)]);
    mesh.route(4, &[via(3, 3, 2)]);
    mesh.route(5, &[via(2, 1, 2)]);
    mesh
}

fn numbered(counter: u32) -> String {
    format!("/p/live/seq={counter}")
}

#[test]
fn with_ten_receivers_each_packet_crosses_each_link_once() {
    for plane in PLANES {
        let mut mesh = stream(plane, false);
        let (early, late) = RECEIVERS.split_at(7);
        let mut at_source = 0;
        for (counter, &(at, face)) in (500..600).flat_map(|n| early.iter().map(move |r| (n, r))) {
            let asked =
                with_token(&[face as u8, counter as u8], &interest(&numbered(counter), face));
            at_source += mesh.input(at, face, &asked).len();
            mesh.wait(1);
        }
        let state = mesh.routers[1].shared.totals();
        assert_eq!(
            (at_source, state.groups, state.pending, mesh.routers[1].labels()),
            (100, 1, 0, 0)
        );
        for counter in 500..600 {
            let packet = data(&numbered(counter));
            let got = mesh.input(2, PRODUCER, &packet);
            assert_eq!(places(&got), early, "{plane:?}");
            assert!(
                got.iter().all(|(_, sent)| sent.bytes
                    == with_token(&[sent.face as u8, counter as u8], &packet))
            );
            for &(at, face) in late {
                let got = mesh.one(at, face, &interest(&numbered(counter), face));
                assert_eq!(got, (at, Sent { face, bytes: packet.clone() }));
            }
        }
        let copies =
            mesh.crossed.iter().filter(|(_, sent)| matches!(sent.packet(), Packet::Data(_)));
        let copies: Vec<_> = copies.map(|(at, sent)| (at, sent.face, sent.payload())).collect();
        assert_eq!((copies.len(), copies.iter().collect::<HashSet<_>>().len()), (400, 400));
        mesh.wait(4300);
        assert!(mesh.routers.iter().all(|router| router.shared.totals().groups == 0));
    }
}

#[test]
fn a_group_recovers_from_a_lost_interest_a_lost_packet_and_a_lost_link() {
    let (mut mesh, (at, face)) = (stream(Plane::Gram, false), RECEIVERS[9]);
    mesh.lose = 1;
    assert_eq!(mesh.input(at, face, &interest(&numbered(1), 1)), []);
    mesh.wait(10);
    assert_eq!(places(&mesh.input(at, face, &interest(&numbered(1), 2))), [(2, PRODUCER)]);
    mesh.lose = 1;
    assert_eq!(mesh.input(2, PRODUCER, &data(&numbered(1))), []);
    mesh.wait(20);
    assert_eq!(mesh.one(at, face, &interest(&numbered(1), 3)).1.bytes, data(&numbered(1)));

    mesh.one(at, face, &interest(&numbered(2), 4));
    mesh.cut(1, 3);
    mesh.wait(250);
    assert_eq!(mesh.input(at, face, &interest(&numbered(2), 5)), []);
    assert_eq!(places(&mesh.input(2, PRODUCER, &data(&numbered(2)))), [(at, face)]);

    mesh.cut(5, 2);
    let (_, nack) = mesh.one(at, face, &interest(&numbered(3), 6));
    assert_eq!(
        (nack.header().nack, nack.payload()),
        (Some(NackReason::NoRoute), &interest(&numbered(3), 6)[..])
    );
}

#[test]
fn a_source_pushes_to_those_who_joined_once_each_and_until_they_leave() {
    for plane in PLANES {
        let mut mesh = stream(plane, true);
        RECEIVERS
            .iter()
            .for_each(|&(at, face)| _ = mesh.input(at, face, &interest(&numbered(7), face)));
        for counter in [7, 8, 10, 9] {
            assert_eq!(
                places(&mesh.input(2, PRODUCER, &data(&numbered(counter)))),
                RECEIVERS,
                "{plane:?}"
            );
        }
        assert_eq!(mesh.input(2, PRODUCER, &data(&numbered(10))), [], "a repeat");
        assert_eq!(mesh.input(2, CONSUMER, &data(&numbered(11))), [], "not from the source");

        mesh.crossed.clear();
        let (at, face) = RECEIVERS[0];
        assert_eq!(
            (mesh.input(at, face, &interest(&numbered(11), 1)), mesh.crossed.len()),
            (vec![], 0)
        );
        mesh.routers[1].faces.remove(FaceId(RECEIVERS[4].1));
        assert_eq!(mesh.input(2, PRODUCER, &data(&numbered(11))).len(), 9);
        mesh.wait(5000);
        mesh.input(at, face, &interest(&numbered(12), 2));
        mesh.wait(3500);
        mesh.crossed.clear();
        mesh.input(2, PRODUCER, &data(&numbered(12)));
        assert_eq!(places(&mesh.input(2, PRODUCER, &data(&numbered(13)))), [(at, face)]);
        assert_eq!(mesh.crossed.len(), 4, "only the branch that stayed is fed");
    }
}

#[test]
fn a_face_can_start_only_so_many_groups_and_ask_only_so_far_ahead() {
    let mut mesh = stream(Plane::Dart, false);
    let source = &mut mesh.routers[2];
    (0..200).for_each(|group| _ = source.one(CONSUMER, &interest(&format!("/p/{group}/seq=1"), 1)));
    assert_eq!((source.shared.totals().groups, source.dropped(DropReason::GroupLimit)), (8, 192));
    (0..2000).for_each(|counter| _ = source.one(PRODUCER + 1, &interest(&numbered(counter), 1)));
    assert_eq!(source.dropped(DropReason::GroupLimit), 192 + 2000 - 1024);
    assert_eq!(source.one(PRODUCER + 2, &interest(&numbered(1999), 1)).nack(), (PRODUCER, None));
}

#[test]
fn a_groups_counters_are_paid_for_from_the_faces_share_of_the_pit() {
    let settings = Settings { groups: vec![name("/p")], ..settings(Plane::Dart) };
    let source = &mut Mesh::line(&settings).routers[2];
    let share = LIMITS.pending_per_face / 4;
    for round in 1..=2 {
        (0..100).for_each(|counter| _ = source.one(CONSUMER, &interest(&numbered(counter), 1)));
        assert_eq!(source.dropped(DropReason::PendingLimit), u64::from(round * (100 - share)));
        source.wait(250);
        assert_eq!(source.shared.groups()[0].outstanding, share as usize);
        source.wait(4000);
    }
}

#[test]
fn members_that_ask_long_apart_share_one_interest_and_each_hears_a_nack() {
    let mut mesh = stream(Plane::Dart, false);
    let (_, asked) = mesh.one(0, CONSUMER, &interest(&numbered(1), 1));
    mesh.wait(1000);
    assert_eq!(mesh.input(4, CONSUMER, &interest(&numbered(1), 2)), []);
    let nacks = mesh.input(2, PRODUCER, &asked.refused(NackReason::Congestion));
    assert_eq!(places(&nacks), [(0, CONSUMER), (4, CONSUMER)]);
    assert_eq!(nacks[1].1.payload(), interest(&numbered(1), 2));
}
