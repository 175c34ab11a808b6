//! What many prefixes cost.

use oche_routing::{NeighborState, Protocol, Reject};
use oche_wire::{FaceId, MAX_PREFIX, NameBuf};

use crate::network::{Counts, Network, name, names, seconds};
use crate::router::{Kind, under_both};

const RING: [(usize, usize, u16); 5] = [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 0, 1)];

/// What `event` costs in a quiet ring whose router 0 announces `count` prefixes.
fn cost(kind: Kind, count: usize, event: impl Fn(&mut Network)) -> Counts {
    let mut network = Network::converged(kind, 0, &RING, &[]);
    network.announce(0, names("/many", count));
    network.converge();
    network.counts = Counts::default();
    event(&mut network);
    network.converge();
    network.counts
}

#[test]
fn a_failure_a_partition_and_their_repair_cost_the_same_behind_any_number_of_prefixes() {
    under_both(|kind| {
        let event = |network: &mut Network| {
            for step in [Network::fail, Network::repair] {
                for wire in [0, 4] {
                    step(network, wire);
                    network.run(seconds(1));
                }
            }
        };
        let (few, many) = (cost(kind, 10, event), cost(kind, 1000, event));
        assert_eq!((few.payloads, few.bytes), (many.payloads, many.bytes));
        assert_eq!(many.prefix_changes, 0);
    });
}

#[test]
fn one_more_prefix_costs_the_same_beside_any_number() {
    under_both(|kind| {
        let event = |network: &mut Network| {
            network.announce(0, [name("/new")]);
            network.run(seconds(1));
            network.withdraw(0, &name("/new"));
        };
        assert_eq!(cost(kind, 10, event), cost(kind, 1000, event));
    });
}

#[test]
fn a_new_shortcut_is_not_taken_before_its_prefixes_have_arrived() {
    under_both(|kind| {
        let mut network =
            Network::converged(kind, 0, &[(0, 1, 5), (1, 2, 5), (0, 3, 1), (3, 2, 1)], &[]);
        [2, 3].into_iter().for_each(|wire| network.fail(wire));
        let long = format!("/{}", "a".repeat(400));
        network.announce(0, names(&long, 400));
        network.converge();
        [2, 3].into_iter().for_each(|wire| network.repair(wire));
        for _ in 0..100 {
            network.run(seconds(1) / 1000);
            assert_eq!(network.routers[2].table.len(), 400);
        }
        assert_eq!(network.distance(2, &format!("{long}/0")), Some(2));
    });
}

#[test]
fn prefixes_of_every_length_cross_a_lossy_link() {
    under_both(|kind| {
        let mut network = Network::new(kind, 0, &[(0, 1, 1)]);
        network.weather.loss = 0.2;
        let lengths = (940..970).chain(1890..1910).chain([MAX_PREFIX - 4]);
        network.announce(0, lengths.map(|length| NameBuf::default().child(vec![b'a'; length])));
        network.announce(0, [name("/")]);
        network.converge();
        assert_eq!(network.routers[1].table.len(), 52);
    });
}

#[test]
fn prefixes_over_a_links_limit_are_left_out_until_there_is_room() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &[(0, 1, 1)], &[]);
        network.routers[1].max_prefixes = 10;
        network.link_up(1, 0);
        network.announce(0, names("/many", 15));
        network.run(seconds(100));
        assert_eq!(network.counts.rejects, [Reject::TooManyPrefixes]);
        assert_eq!((network.routers[1].table.len(), network.next_event()), (10, None));
        names("/many", 5).for_each(|prefix| network.withdraw(0, &prefix));
        network.converge();
    });
}

#[test]
fn what_a_neighbour_only_repeats_does_not_count_against_its_limit() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &[(0, 1, 1)], &[]);
        network.routers[1].max_prefixes = 1;
        network.link_up(1, 0);
        network.announce(1, names("/many", 100));
        network.converge();
        network.announce(0, [name("/p")]);
        network.converge();
        assert_eq!(network.counts.rejects, []);
        assert_eq!(network.protocol(1).neighbor(FaceId(0)).unwrap().prefixes, 101);
    });
}

#[test]
fn withdrawals_do_not_pile_up_for_a_stopped_neighbour() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &[(0, 1, 1)], &[0]);
        network.routers[1].control.stopped = true;
        let now = network.now;
        for prefix in names("/many", 70_000).chain([name("/p")]) {
            network.protocol(0).announce(now, prefix.as_name());
            network.protocol(0).withdraw(now, prefix.as_name());
        }
        network.routers[0].announced.clear();
        network.drive(0);
        network.run(seconds(11));
        assert_eq!(network.state(0, 0), Some(NeighborState::Connecting));
        network.counts = Counts::default();
        network.routers[1].control.stopped = false;
        network.converge();
        assert!(network.counts.payloads < 30, "{:?}", network.counts);
    });
}

#[test]
fn a_new_sequence_number_goes_only_to_the_routers_that_need_it() {
    let cost = |tail: usize| {
        // The failure is in the ring, and the tail hangs from the anchor.
        let tail =
            (5..5 + tail).map(|router| (if router == 5 { 0 } else { router - 1 }, router, 1));
        let mut network =
            Network::converged(Kind::Dcr, 0, &Vec::from_iter(RING.into_iter().chain(tail)), &[0]);
        network.fail(0);
        network.converge();
        assert_eq!(network.distance(1, "/p"), Some(4));
        network.counts.payloads
    };
    let (short, long) = (cost(1), cost(40));
    assert!(long < short + 10, "{short} and {long}");
}
