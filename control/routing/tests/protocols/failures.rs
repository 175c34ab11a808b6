//! Links that fail, and neighbours that stop.

use std::time::Duration;

use std::collections::BTreeMap;

use oche_routing::{NeighborState, Protocol};
use oche_wire::FaceId;

use crate::network::{Network, Weather, name, seconds};
use crate::router::{Kind, under_both};

pub const TRIANGLE: [(usize, usize, u16); 4] = [(0, 1, 1), (1, 2, 1), (1, 3, 1), (2, 3, 1)];

/// Router 1 is next to anchor 0, farther from anchor 2, and has a leaf, 3.
const TWO_ANCHORS: [(usize, usize, u16); 4] = [(0, 1, 1), (1, 4, 1), (1, 3, 1), (4, 2, 3)];

/// DCR with the *successor-set ordering condition* as the paper prints it, for one anchor.
struct Printed {
    /// What each router last heard from each neighbour.
    heard: [BTreeMap<usize, u16>; 4],
    distance: [u16; 4],
    next: [Option<usize>; 4],
}

impl Printed {
    /// A router at infinity takes its best neighbour. Any other takes only a closer one.
    fn hear(&mut self, router: usize, neighbour: usize, distance: u16) {
        self.heard[router].insert(neighbour, distance);
        let own = (self.distance[router], router);
        let offers = self.heard[router].iter().map(|(from, distance)| (*distance, *from));
        let best = offers.filter(|offer| offer.0 < u16::MAX && *offer < own).min();
        self.distance[router] = best.map_or(u16::MAX, |(distance, _)| distance + 1);
        self.next[router] = best.map(|(_, from)| from);
    }
}

#[test]
fn the_printed_condition_loops_in_three_steps() {
    let heard: [&[_]; 4] = [&[], &[(0, 0), (2, 2), (3, 2)], &[(1, 1), (3, 2)], &[(1, 1), (2, 2)]];
    let heard = heard.map(|reports| reports.iter().copied().collect());
    let mut printed =
        Printed { heard, distance: [0, 1, 2, 2], next: [None, Some(0), Some(1), Some(1)] };
    printed.hear(1, 0, u16::MAX);
    printed.hear(2, 1, printed.distance[1]);
    printed.hear(1, 2, printed.distance[2]);
    assert_eq!((printed.next[1], printed.next[3]), (Some(3), Some(1)));
}

/// By the paper's rule, 1 would take 3 as its next hop while 3 still forwards to 1.
#[test]
fn the_counterexample_to_the_printed_condition_does_not_loop() {
    for seed in 0..20 {
        let mut network = Network::converged(Kind::Dcr, seed, &TRIANGLE, &[0]);
        network.routers[3].control.stopped = true;
        network.fail(0);
        network.run(seconds(30));
        assert_eq!([1, 3].map(|router| network.distance(router, "/p")), [None, Some(2)]);
        network.routers[3].control.stopped = false;
        network.converge();
    }
}

#[test]
fn next_hops_are_ranked_and_may_lead_to_different_anchors() {
    under_both(|kind| {
        let network = Network::converged(kind, 0, &[(0, 1, 5), (1, 2, 2), (1, 3, 1)], &[0, 2]);
        let hops = network.routers[1].table[&name("/p")].iter();
        let hops: Vec<_> = hops.map(|hop| (hop.face, hop.distance.0, hop.anchor)).collect();
        assert_eq!(
            hops,
            [(FaceId(1), 2, network.routers[2].id), (FaceId(0), 5, network.routers[0].id)]
        );
    });
}

#[test]
fn an_idle_network_has_no_timer() {
    under_both(|kind| {
        assert_eq!(Network::converged(kind, 0, &TRIANGLE, &[0, 3]).next_event(), None);
    });
}

#[test]
fn a_withdrawn_prefix_does_not_count_to_infinity() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &TRIANGLE, &[0]);
        network.withdraw(0, &name("/p"));
        network.converge();
        assert!(network.routers.iter().all(|router| router.control.prefixes.is_empty()));
        assert!(network.counts.payloads < 50, "{:?}", network.counts);
    });
}

#[test]
fn a_stopped_neighbour_is_kept_while_nothing_waits_for_it() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &[(0, 1, 1), (1, 2, 1)], &[0]);
        network.routers[0].control.stopped = true;
        network.announce(2, [name("/q"), name("/r")]);
        network.run(seconds(1));
        network.withdraw(2, &name("/r"));
        network.run(seconds(1000));
        assert_eq!(network.state(1, 0), Some(NeighborState::Up));
        assert_eq!((network.distance(2, "/p"), network.distance(1, "/q")), (Some(2), Some(1)));
    });
}

#[test]
fn a_mute_neighbour_that_blocks_a_route_is_not_waited_for_and_is_still_used() {
    let mut network = Network::converged(Kind::Dcr, 0, &TWO_ANCHORS, &[0, 2]);
    network.announce(3, [name("/own")]);
    network.converge();
    network.routers[3].control.stopped = true;
    network.fail(0);
    network.run(Duration::from_millis(400));
    assert_eq!(network.distance(1, "/p"), None);
    network.run(Duration::from_millis(200));
    assert_eq!(network.distance(1, "/p"), Some(4));
    assert_eq!(network.state(1, 2), Some(NeighborState::Silent));
    assert!(network.distance(1, "/own").is_some());
    network.routers[3].control.stopped = false;
    network.converge();
    assert_eq!(network.state(1, 2), Some(NeighborState::Up));
}

#[test]
fn a_longer_route_waits_until_the_neighbours_engine_has_switched() {
    for seed in 0..20 {
        let mut network = Network::converged(Kind::Dcr, seed, &TWO_ANCHORS, &[0, 2]);
        network.weather = Weather { install: 3000, ..Weather::default() };
        network.fail(0);
        while network.distance(1, "/p") != Some(4) {
            assert!(network.next_event().is_some());
            network.run(seconds(1) / 100);
        }
        assert_ne!(network.distance(3, "/p"), Some(2));
    }
}

#[test]
fn an_anchor_that_stays_unreachable_is_forgotten_and_can_return() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &TRIANGLE, &[0]);
        network.fail(0);
        network.run(seconds(290));
        assert_eq!(network.routers[3].control.prefixes.len(), 1);
        network.run(seconds(1000));
        assert!(network.routers.iter().all(|router| router.control.prefixes.is_empty()));
        assert_eq!((network.state(1, 0), network.next_event()), (None, None));
        network.repair(0);
        network.converge();
    });
}

#[test]
fn a_neighbour_that_never_saw_the_link_fail_is_learned_again_after_it_was_forgotten() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &TRIANGLE, &[0]);
        let now = network.now;
        network.protocol(1).link_down(now, FaceId(0));
        network.run(seconds(1000));
        assert_eq!(network.distance(3, "/p"), None);
        network.link_up(1, 0);
        network.converge();
    });
}
