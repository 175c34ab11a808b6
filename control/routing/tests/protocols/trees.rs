//! Trees that join the anchors of a multicast prefix. `converge` checks that they do.

use oche_routing::{Protocol, Reject};

use crate::network::{Network, name, names, seconds};
use crate::router::{Kind, under_both};

/// A ring of six, and a leaf on router 1.
const RING: [(usize, usize, u16); 7] =
    [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 4, 2), (4, 5, 2), (5, 0, 2), (1, 6, 1)];

fn marked(kind: Kind, seed: u64, anchors: &[usize], marks: &[usize]) -> Network {
    let mut network = Network::converged(kind, seed, &RING, anchors);
    marks.iter().for_each(|router| network.set_multicast(*router, &name("/p"), true));
    network.converge();
    network
}

/// Each router's edges, as wires.
fn edges(network: &Network) -> Vec<Option<Vec<u32>>> {
    let edges = network.routers.iter().map(|router| router.trees.get(&name("/p")));
    edges.map(|edges| Some(edges?.iter().map(|face| face.0).collect())).collect()
}

#[test]
fn one_anchors_mark_joins_every_anchor_through_the_relays_between_them() {
    under_both(|kind| {
        let on = |wires: &[u32]| Some(wires.to_vec());
        let expected = [on(&[0]), on(&[0, 1]), on(&[1, 2]), on(&[2]), None, None, None];
        assert_eq!(edges(&marked(kind, 0, &[0, 3], &[3])), expected);
    });
}

#[test]
fn a_mark_counts_only_while_its_prefix_is_announced() {
    under_both(|kind| {
        let mut network = marked(kind, 0, &[0], &[3]);
        assert_eq!(edges(&network), vec![None; 7]);
        network.announce(3, [name("/p")]);
        network.converge();
        assert_eq!(edges(&network).iter().flatten().count(), 4);
        network.set_multicast(3, &name("/p"), false);
        network.converge();
        assert_eq!((edges(&network), network.next_event()), (vec![None; 7], None));
    });
}

#[test]
fn a_tree_is_repaired_round_a_failed_link_and_splits_with_a_partition() {
    under_both(|kind| {
        let mut network = marked(kind, 0, &[0, 3], &[0, 3]);
        network.fail(1);
        network.run(seconds(1) / 10);
        network.check_trees();
        assert_eq!(edges(&network)[4], Some(vec![3, 4]));
        network.fail(4);
        network.converge();
        assert_eq!(edges(&network).into_iter().flatten().collect::<Vec<_>>(), [[], []]);
        network.repair(1);
        network.converge();
    });
}

#[test]
fn the_next_smallest_anchor_takes_over_from_a_root_that_fails() {
    under_both(|kind| {
        for seed in 0..10 {
            let mut network = marked(kind, seed, &[0, 2, 4], &[0, 2, 4]);
            let root = [0, 2, 4].into_iter().min_by_key(|it| network.routers[*it].id).unwrap();
            network.isolate(root);
            network.run(seconds(1) / 10);
            network.check_trees();
            assert_eq!(edges(&network)[root], Some(vec![]));
        }
    });
}

#[test]
fn trees_over_the_limit_are_left_out_until_there_is_room() {
    let mut network = Network::converged(Kind::Dcr, 0, &[(0, 1, 1)], &[]);
    let (prefixes, now) = (Vec::from_iter(names("/many", (1 << 14) + 1)), network.now);
    prefixes.iter().for_each(|it| network.protocol(0).set_multicast(now, it.as_name(), true));
    for router in [0, 1] {
        prefixes.iter().for_each(|it| network.protocol(router).announce(now, it.as_name()));
        network.drive(router);
    }
    network.run(seconds(1));
    assert_eq!(network.counts.rejects, [Reject::TooManyTrees]);
    let spare = prefixes.iter().find(|it| !network.routers[1].trees.contains_key(it)).unwrap();
    network.set_multicast(0, &prefixes[0], false);
    network.run(seconds(11));
    assert_eq!(network.routers[1].trees[spare].len(), 1);
}

#[test]
fn an_anchor_of_a_shorter_prefix_joins_while_it_is_one() {
    under_both(|kind| {
        let mut network = marked(kind, 0, &[0], &[0]);
        network.announce(6, [name("/")]);
        network.run(seconds(1));
        let joined = [Some(vec![0]), Some(vec![0, 6]), None, None, None, None, Some(vec![6])];
        assert_eq!(edges(&network), joined);
        network.withdraw(6, &name("/"));
        network.converge();
    });
}

fn offer_root(network: &mut Network, router: usize, is_offered: bool) {
    let now = network.now;
    network.protocol(router).set_standby_root(now, name("/p").as_name(), is_offered);
    network.drive(router);
    network.run(seconds(1) / 10);
}

#[test]
fn a_relay_stands_in_as_the_root_only_where_no_anchor_does() {
    under_both(|kind| {
        for seed in 0..10 {
            let mut network = marked(kind, seed, &[0, 2], &[]);
            offer_root(&mut network, 6, true);
            assert_eq!(edges(&network)[1], Some(vec![0, 1, 6]));
            offer_root(&mut network, 6, false);
            network.converge();

            let mut network = marked(kind, seed, &[0, 2, 3], &[0, 2, 3]);
            offer_root(&mut network, 6, true);
            let root = [0, 2, 3].into_iter().min_by_key(|it| network.routers[*it].id).unwrap();
            network.withdraw(root, &name("/p"));
            network.converge();
            assert_eq!(edges(&network)[6], None);

            (0..6).for_each(|router| network.set_multicast(router, &name("/p"), false));
            network.run(seconds(2));
            assert_eq!(edges(&network)[6], Some(vec![6]));
        }
    });
}
