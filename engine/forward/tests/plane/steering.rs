//! Interests that their first router sends to an anchor other than the nearest.

use oche_forward::Plane;
use oche_tables::snapshot::Hop;
use oche_wire::lp::{Mode, NackReason};

use crate::mesh::*;
use crate::router::*;

fn steered(router: u32, distance: u16, to: u32) -> Hop {
    Hop { is_steered: true, ..via(router, distance, to) }
}

/// Routers 0 to 4 in a line, with producers of `/p` at both ends.
fn two_anchors(plane: Plane) -> Mesh {
    let mut mesh = Mesh::new(&settings(plane), 1);
    mesh.route(0, &[local(PRODUCER, 0), steered(1, 4, 4)]);
    mesh.route(1, &[via(0, 1, 0), steered(2, 3, 4)]);
    mesh.route(2, &[via(1, 2, 0), via(3, 2, 4)]);
    mesh.route(3, &[via(4, 1, 4), steered(2, 3, 0)]);
    mesh.route(4, &[local(PRODUCER, 4), steered(3, 4, 0)]);
    mesh
}

#[test]
fn a_producer_reaches_the_other_anchor_through_relays_that_are_nearer_to_its_own() {
    for plane in PLANES {
        let mut mesh = two_anchors(plane);
        assert_eq!(places(&mesh.input(0, PRODUCER, &interest("/p/x", 1))), [(4, PRODUCER)]);
        let stated = mesh.crossed.iter().map(|(_, sent)| sent.header().tag.unwrap().distance.0);
        assert_eq!(stated.collect::<Vec<_>>(), [4, 3, 2, 1]);
        assert_eq!(places(&mesh.input(4, PRODUCER, &data("/p/x"))), [(0, PRODUCER)]);
    }
}

#[test]
fn retransmissions_try_the_anchors_in_turn_and_are_still_held_back() {
    for (plane, at) in PLANES.into_iter().flat_map(|plane| (0..3).map(move |at| (plane, at))) {
        let mut mesh = two_anchors(plane);
        for (nonce, anchor) in (1..).zip([0, 4, 0, 4]) {
            let arrived = mesh.input(at, CONSUMER, &interest("/p/x", nonce));
            assert_eq!(places(&arrived), [(anchor, PRODUCER)], "{plane:?} from {at}");
            assert_eq!(mesh.input(at, CONSUMER, &interest("/p/x", 100 + nonce)), []);
            mesh.wait(300);
        }
    }
}

#[test]
fn no_relay_steers_an_interest_or_lets_a_steered_one_move_away_from_its_anchor() {
    for plane in PLANES {
        let mut mesh = two_anchors(plane);
        mesh.route(5, &[via(1, 9, 0)]);
        mesh.cut(0, 1);
        let (at, nack) = mesh.one(5, CONSUMER, &interest("/p/x", 1));
        assert_eq!((at, nack.nack()), (5, (CONSUMER, Some(NackReason::NoRoute))));

        mesh.route(5, &[steered(1, 3, 4)]);
        assert_eq!(places(&mesh.input(5, CONSUMER, &interest("/p/y", 2))), [(5, CONSUMER)]);
    }
}

#[test]
fn at_the_anchor_of_a_shorter_prefix_the_longer_one_is_passed_over() {
    for plane in PLANES {
        let mut mesh = Mesh::new(&settings(plane), 1);
        mesh.route(0, &[local(PRODUCER, 0), steered(1, 2, 2)]);
        mesh.routers[1].set_hops([("/", vec![via(2, 1, 2)]), ("/p", vec![via(0, 1, 0)])]);
        mesh.routers[2].set_hops([("/", vec![local(PRODUCER, 2)]), ("/p", vec![via(1, 2, 0)])]);
        assert_eq!(places(&mesh.input(0, PRODUCER, &interest("/p/x", 1))), [(2, PRODUCER)]);
    }
}

#[test]
fn a_neighbour_that_knows_no_steering_gets_a_plain_interest() {
    let mut mesh = two_anchors(Plane::Dart);
    mesh.routers[2].face(4).set_takes_steering(false);
    assert_eq!(places(&mesh.input(0, PRODUCER, &interest("/p/x", 1))), [(4, PRODUCER)]);
    let modes = mesh.crossed.iter().map(|(_, sent)| sent.header().tag.unwrap().mode);
    assert!(modes.eq([Mode::STEERED, Mode::STEERED, Mode::UNICAST, Mode::UNICAST]));
}
