//! Interests that meet a route while routing is replacing it.

use oche_forward::{Plane, Settings};
use oche_wire::lp::NackReason;

use crate::mesh::*;
use crate::router::*;

fn line(plane: Plane) -> Mesh {
    Mesh::line(&Settings { reroutes: true, ..settings(plane) })
}

/// Lets time pass in small steps, and returns what applications get.
fn pass(mesh: &mut Mesh, time: u64) -> Vec<(u32, Sent)> {
    (0..time / 5).flat_map(|_| mesh.wait(5)).collect()
}

/// The ways in which the route from router 0 to router 2 may be broken.
const FAULTS: [fn(&mut Mesh); 3] =
    [|mesh| mesh.cut(0, 1), |mesh| mesh.cut(1, 2), |mesh| mesh.route(1, &[via(3, 7, 2)])];

#[test]
fn an_interest_waits_at_its_first_router_until_its_route_is_mended() {
    for (plane, fault) in PLANES.into_iter().flat_map(|plane| FAULTS.map(|it| (plane, it))) {
        let mut mesh = line(plane);
        fault(&mut mesh);
        assert_eq!(mesh.input(0, CONSUMER, &interest("/p/x", 1)), []);
        assert_eq!(mesh.input(0, CONSUMER + 2, &interest("/p/x", 2)), []);
        assert_eq!(pass(&mut mesh, 500), []);
        mesh.route(0, &[via(2, 9, 2)]);
        assert_eq!(places(&pass(&mut mesh, 200)), [(2, PRODUCER)], "{plane:?}");
        let answered = mesh.input(2, PRODUCER, &data("/p/x"));
        assert_eq!(places(&answered), [(0, CONSUMER), (0, CONSUMER + 2)]);
    }
}

#[test]
fn one_whose_route_stays_broken_gets_no_route_after_a_second_and_few_tries() {
    for (plane, fault) in PLANES.into_iter().flat_map(|plane| FAULTS.map(|it| (plane, it))) {
        let mut mesh = line(plane);
        fault(&mut mesh);
        mesh.input(0, CONSUMER, &interest("/p/x", 1));
        assert_eq!(pass(&mut mesh, 950), []);
        let nacks = Vec::from_iter(pass(&mut mesh, 100).iter().map(|(_, sent)| sent.nack()));
        assert_eq!(nacks, [(CONSUMER, Some(NackReason::NoRoute))], "{plane:?}");
        assert!(mesh.crossed.len() < 40 && mesh.routers[0].shared.pending() == 0);
    }
}

#[test]
fn a_name_that_nobody_serves_is_refused_at_once() {
    for plane in PLANES {
        let mut mesh = line(plane);
        mesh.route(2, &[]);
        for uri in ["/unknown", "/p/gone"] {
            let (_, nack) = mesh.one(0, CONSUMER, &interest(uri, 1));
            assert_eq!(nack.nack(), (CONSUMER, Some(NackReason::NoRoute)));
        }
    }
}

#[test]
fn sifah_sends_again_what_was_lost_with_a_link() {
    for (a, b) in [(0, 1), (1, 2)] {
        let mut mesh = line(Plane::Sifah);
        assert_eq!(places(&mesh.input(0, CONSUMER, &interest("/p/x", 1))), [(2, PRODUCER)]);
        mesh.cut(a, b);
        assert_eq!(pass(&mut mesh, 600), []);
        mesh.route(0, &[via(3, 1, 3)]);
        mesh.route(3, &[local(PRODUCER, 3)]);
        assert_eq!(places(&pass(&mut mesh, 300)), [(3, PRODUCER)]);
    }
}

#[test]
fn a_retransmitted_interest_that_was_lost_is_tried_again_more_than_once() {
    let mut mesh = line(Plane::Sifah);
    for nonce in [1, 2] {
        assert_eq!(places(&mesh.input(0, CONSUMER, &interest("/p/x", nonce))), [(2, PRODUCER)]);
        pass(&mut mesh, 50);
    }
    mesh.cut(0, 1);
    mesh.route(0, &[via(3, 2, 4)]);
    mesh.route(3, &[via(4, 7, 4)]);
    mesh.route(4, &[local(PRODUCER, 4)]);
    assert_eq!(pass(&mut mesh, 500), []);
    mesh.route(3, &[via(4, 1, 4)]);
    assert_eq!(places(&pass(&mut mesh, 300)), [(4, PRODUCER)]);
}
