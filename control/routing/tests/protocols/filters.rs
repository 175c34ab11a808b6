//! Faces that accept only some prefixes.

use oche_routing::{Protocol, Reject};
use oche_wire::FaceId;

use crate::network::{Network, name, seconds};
use crate::router::under_both;

const LINE: [(usize, usize, u16); 2] = [(0, 1, 1), (1, 2, 1)];

/// Has router 1 accept only these from router 0.
fn allow(network: &mut Network, allowed: Option<&[&str]>) {
    let allowed: Option<Vec<_>> = allowed.map(|uris| uris.iter().map(|uri| name(uri)).collect());
    let now = network.now;
    network.protocol(1).set_allowed(now, FaceId(0), allowed.as_deref());
    network.drive(1);
    network.run(seconds(1));
}

#[test]
fn a_prefix_outside_the_list_is_counted_and_goes_no_further() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &LINE, &[2]);
        allow(&mut network, Some(&["/site"]));
        network.announce(2, [name("/q")]);
        network.run(seconds(1));
        assert_eq!(network.counts.rejects, [], "repeating what it learned here is no offence");
        network.announce(0, ["/site/a", "/other", "/p"].map(name));
        network.run(seconds(1));
        assert_eq!(network.counts.rejects, [Reject::PrefixNotAllowed]);
        assert_eq!(
            (network.distance(2, "/site/a"), network.distance(2, "/other")),
            (Some(2), None)
        );
        assert_eq!(network.routers[1].table[&name("/p")].len(), 1);
    });
}

#[test]
fn a_new_list_takes_effect_on_what_was_learned_before() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &LINE, &[0]);
        allow(&mut network, Some(&[]));
        assert_eq!(network.distance(2, "/p"), None);
        allow(&mut network, None);
        network.converge();
    });
}

#[test]
fn a_neighbour_cannot_join_the_tree_of_a_prefix_outside_the_list() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &LINE, &[0, 2]);
        allow(&mut network, Some(&[]));
        network.set_multicast(2, &name("/p"), true);
        network.run(seconds(1));
        assert!(network.routers.iter().flat_map(|router| router.trees.values()).all(Vec::is_empty));
    });
}
