//! What LSCR floods, holds and ages.

use oche_routing::Protocol;

use crate::network::{Network, name, seconds};
use crate::router::Kind;

const LINE: [(usize, usize, u16); 4] = [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1)];

/// Whether the router has been sent a binding to this anchor since the tap was set.
fn heard_of(network: &Network, router: usize, anchor: usize) -> bool {
    let id = network.routers[anchor].id.0.to_be_bytes();
    let binds = |bytes: &[u8]| match bytes {
        [8, 8, rest @ ..] => rest.starts_with(&id),
        [8, 16, rest @ ..] => rest.chunks(8).take(2).any(|bound| bound == id),
        _ => false,
    };
    let mut sent = network.tap.iter().flatten().filter(|(to, ..)| *to == router);
    sent.any(|(.., payload)| (0..payload.len()).any(|at| binds(&payload[at..])))
}

#[test]
fn a_third_anchor_is_held_until_a_nearer_one_detaches_or_fails() {
    let detach = |network: &mut Network| network.withdraw(1, &name("/p"));
    let fail = |network: &mut Network| network.fail(0);
    // Router 0 is next to its king, 1. Router 2 is a leaf, 3 the second anchor and 4 the third.
    for event in [detach, fail] {
        let star = [(0, 1, 1), (0, 2, 1), (0, 3, 2), (0, 4, 3)];
        let mut network = Network::converged(Kind::Lscr, 0, &star, &[1, 3]);
        network.tap = Some(Vec::new());
        network.announce(4, [name("/p")]);
        network.converge();
        assert_eq!([0, 2].map(|router| heard_of(&network, router, 4)), [true, false]);
        assert_eq!([0, 2].map(|router| network.protocol(router).advertisements()), [3, 2]);
        event(&mut network);
        network.converge();
        assert_eq!(network.routers[2].table[&name("/p")][0].anchor, network.routers[3].id);
        assert!(heard_of(&network, 2, 4));
    }
}

#[test]
fn a_link_that_only_one_end_advertises_is_not_used() {
    let mut network = Network::converged(Kind::Lscr, 0, &[(0, 1, 1), (1, 2, 1), (0, 2, 5)], &[0]);
    network.routers[1].control.stopped = true;
    network.fail(0);
    network.run(seconds(1));
    assert_eq!(network.distance(2, "/p"), Some(5));
}

#[test]
fn a_new_neighbour_is_given_the_whole_database_by_one_router() {
    let mut network = Network::new(Kind::Lscr, 0, &LINE);
    network.fail(3);
    network.announce(0, [name("/p")]);
    network.converge();
    (0..3).for_each(|router| network.routers[router].control.stopped = true);
    network.repair(3);
    network.run(seconds(1));
    assert_eq!(network.distance(4, "/p"), Some(4));
}

#[test]
fn an_advertisement_that_only_some_routers_have_aged_is_flooded_again() {
    let mut network = Network::converged(Kind::Lscr, 0, &LINE, &[0]);
    network.run(seconds(1));
    // Routers 3 and 4 are cut off first, so they age router 0 while router 2 still has it.
    network.fail(2);
    network.run(seconds(200));
    network.fail(1);
    network.run(seconds(1));
    network.repair(2);
    network.run(seconds(110));
    assert_eq!(network.routers[4].control.prefixes.len(), 0);
    network.repair(1);
    network.converge();
}

#[test]
fn a_rebooted_router_outbids_an_advertisement_that_its_neighbour_has_aged() {
    let mut network = Network::converged(Kind::Lscr, 0, &[(0, 1, 1), (1, 2, 1), (0, 2, 1)], &[0]);
    // This raises router 0's stamp above any that a new process starts with.
    network.reboot(0);
    network.converge();
    // Router 1 is cut off first, so it ages router 0 while router 2 still has it.
    network.fail(0);
    network.fail(1);
    network.run(seconds(200));
    network.fail(2);
    network.repair(1);
    network.run(seconds(110));
    network.reboot(0);
    network.repair(0);
    network.run(seconds(1));
    assert_eq!(network.distance(2, "/p"), Some(2));
}

#[test]
fn a_router_with_more_links_than_fit_a_payload_advertises_them_all() {
    let star: Vec<_> = (1..=110).map(|leaf| (0, leaf, 1)).collect();
    assert_eq!(Network::converged(Kind::Lscr, 0, &star, &[1]).distance(110, "/p"), Some(2));
}
