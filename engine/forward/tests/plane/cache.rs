//! The cache, as applications see it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use oche_forward::Peer::App;
use oche_forward::{CacheRules, DropReason, Erasure, Plane, Settings};
use oche_wire::{Component, Data, DataBuilder};

use crate::mesh::*;
use crate::router::*;

fn cached(plane: Plane) -> Settings {
    Settings { cache_bytes: 1 << 20, ..settings(plane) }
}

/// A consumer on 1 and a producer on 2.
fn edge() -> Router {
    Router::with(&[App, App], &[("/p", &[(2, 0)])], cached(Plane::Dart), 1)
}

fn fetch(edge: &mut Router, uri: &str, data: &[u8]) {
    assert_eq!(edge.one(1, &interest(uri, 1)).face, 2);
    assert_eq!(edge.one(2, data).face, 1);
}

#[test]
fn data_that_was_asked_for_answers_again_even_with_no_route_and_other_data_does_not() {
    let mut edge = edge();
    edge.drops(2, &data("/p/a"), DropReason::UnsolicitedData);
    fetch(&mut edge, "/p/a", &data("/p/a"));
    edge.set_routes(&[]);
    let hit = edge.one(1, &with_token(b"t", &interest("/p/a", 2)));
    assert_eq!(hit, Sent { face: 1, bytes: with_token(b"t", &data("/p/a")) });
    let totals = edge.shared.totals();
    assert_eq!((totals.cache_hits, totals.cache_misses, totals.cache_entries), (1, 1, 1));
}

#[test]
fn must_be_fresh_is_answered_only_within_the_freshness_period() {
    let mut edge = edge();
    let fresh =
        DataBuilder { name: name("/p/a").as_name(), freshness_ms: Some(50), ..Default::default() }
            .encode();
    fetch(&mut edge, "/p/a", &fresh);
    fetch(&mut edge, "/p/never", &data("/p/never"));
    let picky = |uri| interest_with(uri, 2, |interest| interest.must_be_fresh = true);
    assert_eq!(edge.one(1, &picky("/p/never")).face, 2);
    edge.wait(49);
    assert_eq!(edge.one(1, &picky("/p/a")).bytes, fresh);
    edge.wait(1);
    assert_eq!(edge.one(1, &picky("/p/a")).face, 2);
    assert_eq!(edge.one(1, &interest("/p/a", 3)).bytes, fresh);
}

#[test]
fn prefixes_and_digests_find_cached_data_on_any_shard() {
    let mut edge = edge();
    let loose = |uri: &str| interest_with(uri, 2, |interest| interest.can_be_prefix = true);
    for number in 0..30 {
        let uri = format!("/p/{number}/v=1/seg=0");
        let packet = data(&uri);
        fetch(&mut edge, &uri, &packet);
        let full =
            |digest: &[u8]| name(&uri).typed_child(Component::IMPLICIT_DIGEST, digest).to_string();
        assert_eq!(edge.one(1, &interest(&full(&Data::implicit_digest(&packet)), 2)).bytes, packet);
        assert_eq!(edge.one(1, &loose(&format!("/p/{number}"))).bytes, packet);
        assert_eq!(edge.one(1, &interest(&full(&[0; 32]), 2)).face, 2);
        assert_eq!(edge.one(1, &interest(&format!("/p/{number}"), 3)).face, 2);

        let (prefix, deep) =
            (format!("/p/deep{number}"), data(&format!("/p/deep{number}/a/b/c/d")));
        assert_eq!(edge.one(1, &loose(&prefix)).face, 2);
        assert_eq!(edge.one(2, &deep).face, 1);
        assert_eq!(edge.one(1, &loose(&prefix)).bytes, deep);
        assert_eq!(edge.one(1, &interest(&format!("{prefix}/a/b/c/d"), 3)).bytes, deep);
        assert_eq!(edge.one(1, &interest(&prefix, 3)).face, 2);
        edge.wait(5000);
    }
}

#[test]
fn a_relay_caches_only_when_told_to_or_when_it_knows_what_was_asked() {
    for (plane, relay_cache) in PLANES.into_iter().flat_map(|plane| [(plane, false), (plane, true)])
    {
        let mut mesh = Mesh::line(&Settings { relay_cache, ..cached(plane) });
        mesh.route(3, &[via(1, 2, 2)]);
        let packet = large_data("/p/a", 5000);
        mesh.one(0, CONSUMER, &interest("/p/a", 1));
        mesh.one(2, PRODUCER, &packet);
        assert_eq!(
            mesh.one(3, CONSUMER, &interest("/p/a", 2)),
            (3, Sent { face: CONSUMER, bytes: packet })
        );
        let hits = [1, 2].map(|router| mesh.routers[router].shared.totals().cache_hits);
        assert_eq!(hits, if relay_cache || plane == Plane::Sifah { [1, 0] } else { [0, 1] });
    }
}

#[test]
fn in_a_burst_of_hits_and_misses_only_the_misses_are_looked_up_and_each_goes_its_way() {
    let routes = [("/p", &[(2, 0)][..]), ("/q", &[(3, 0)])];
    let mut edge = Router::with(&[App, App, App], &routes, cached(Plane::Dart), 1);
    fetch(&mut edge, "/p/a", &data("/p/a"));
    let before = edge.shared.totals().name_lookups;
    let burst = ["/p/a", "/q/x", "/p/a", "/p/y", "/q/z"].map(|uri| (1, interest(uri, 2)));
    assert_eq!(faces(&edge.burst(&burst)), [1, 3, 1, 2, 3]);
    assert_eq!(edge.shared.totals().name_lookups - before, 3);
}

#[test]
fn data_answers_an_interest_that_follows_it_in_one_burst() {
    let mut edge = edge();
    // Some of these belong to the worker that gets the burst.
    for uri in (0..20).map(|number| format!("/p/{number}")) {
        edge.one(1, &interest(&uri, 1));
        assert_eq!(faces(&edge.burst(&[(2, data(&uri)), (1, interest(&uri, 2))])), [1, 1]);
    }
}

/// Returns how many packets went, and how many are left.
fn erase(edge: &mut Router, prefix: &str, most: u64) -> (u64, u64) {
    let allowance = Arc::new(AtomicU64::new(most));
    let order = Erasure { prefix: name(prefix), allowance, done: Default::default() };
    edge.forwarders.iter_mut().for_each(|it| it.erase(order.clone()));
    (0..100).for_each(|_| _ = edge.wait(0));
    (most - order.allowance.load(Relaxed), edge.shared.totals().cache_entries)
}

#[test]
fn an_erasure_takes_only_what_is_under_its_prefix_and_only_so_much() {
    let mut edge = edge();
    for uri in (0..20).flat_map(|it| [format!("/p/a/{it}"), format!("/p/ab/{it}")]) {
        fetch(&mut edge, &uri, &data(&uri));
    }
    assert_eq!(erase(&mut edge, "/p/a", 5), (5, 35));
    assert_eq!(erase(&mut edge, "/p/a", 99), (15, 20));
    assert_eq!(edge.one(1, &interest("/p/a/3", 2)).face, 2);
    assert_eq!(edge.one(1, &interest("/p/ab/3", 2)).face, 1);
}

#[test]
fn a_cache_keeps_to_its_capacity_and_may_stop_admitting_or_serving() {
    let mut edge = edge();
    let set = |edge: &mut Router, capacity, admits, serves| {
        let rules = CacheRules { capacity, admits, serves };
        edge.forwarders.iter_mut().for_each(|it| it.set_cache_rules(rules));
    };
    let fill = |edge: &mut Router, stem| {
        (0..100).map(|it| format!("/p/{stem}/{it}")).for_each(|uri| fetch(edge, &uri, &data(&uri)));
        erase(edge, "/", 0).1
    };
    assert_eq!(fill(&mut edge, "a"), 100);
    set(&mut edge, 1000, false, false);
    assert_eq!((fill(&mut edge, "b"), edge.one(1, &interest("/p/a/1", 2)).face), (100, 2));
    set(&mut edge, 10, true, true);
    assert_eq!((erase(&mut edge, "/", 0).1, fill(&mut edge, "c")), (10, 10));
}
