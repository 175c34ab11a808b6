//! What an application can notice of NFD's strategies.

use std::sync::Arc;

use oche_forward::Choices;
use oche_forward::Peer::{App, Ndn};
use oche_wire::FaceId;
use oche_wire::lp::NackReason;
use oche_wire::management::strategy::Strategy;

use crate::router::*;

/// Consumers on 1 and 5, and three next hops for `/p`, which has this strategy.
fn router(strategy: &str) -> Router {
    let mut router = Router::new(&[App, Ndn, Ndn, Ndn, App], &[("/p", &[(2, 0), (3, 0), (4, 0)])]);
    let (prefix, strategy) = (name("/p"), name(&format!("/localhost/nfd/strategy/{strategy}")));
    let choice = (prefix.as_name(), Strategy::parse(strategy.as_name()).unwrap().0);
    let choices = Arc::new(Choices::from_iter([choice]));
    router.forwarders.iter_mut().for_each(|it| it.set_choices(choices.clone()));
    router
}

fn wait_long(router: &mut Router, ms: u64) -> Vec<Sent> {
    let mut sent = Vec::from_iter((0..ms).flat_map(|_| router.wait(1)));
    sent.sort_by_key(|sent| sent.face);
    sent
}

/// Asks for a new name. The faces that it goes to answer after these delays, if they have one.
fn ask(router: &mut Router, delays: [Option<u64>; 3]) -> Vec<u32> {
    let uri = format!("/p/a/{}", router.now);
    let asked = faces(&router.input(1, &interest(&uri, 1)));
    for ms in 1..=100 {
        router.wait(1);
        for &face in asked.iter().filter(|&&face| delays[face as usize - 2] == Some(ms)) {
            router.input(face, &data(&uri));
        }
    }
    asked
}

#[test]
fn access_floods_then_keeps_to_who_answered_and_floods_again_when_that_fails() {
    let mut router = router("access");
    let taken = Vec::from_iter((0..40).map(|_| ask(&mut router, [None, Some(5), None])));
    assert_eq!((&taken[0][..], &taken[39][..]), (&[2, 3, 4][..], &[3][..]));
    assert_eq!(faces(&router.input(1, &interest("/p/other/x", 1))), [2, 3, 4]);
    assert_eq!(router.one(1, &interest("/p/a/x", 1)).face, 3);
    assert_eq!(faces(&wait_long(&mut router, 1000)), [2, 4]);
    assert_eq!(router.one(4, &data("/p/a/x")).face, 1);
}

#[test]
fn access_holds_a_repeat_back_for_100_ms_and_sends_no_nack() {
    let mut router = router("access");
    let first = router.input(1, &interest("/p/a", 1));
    router.wait(99);
    assert_eq!(router.input(1, &interest("/p/a", 2)), []);
    assert!(
        first.iter().all(|it| router.input(it.face, &it.refused(NackReason::NoRoute)).is_empty())
    );
    assert_eq!(faces(&router.input(1, &interest("/p/b", 1))), [2, 3, 4]);
    router.wait(100);
    assert_eq!(faces(&router.input(1, &interest("/p/b", 2))), [2, 3, 4]);
    router.set_routes(&[]);
    assert_eq!(router.input(1, &interest("/p/c", 1)), []);
}

#[test]
fn asf_finds_the_quickest_hop_by_probing_and_leaves_it_when_it_falls_silent() {
    let mut router = router("asf/v=5/probing-interval~1000");
    // After half a minute, how many of 100 Interests go by this face, and how many probes there are.
    let mut settle = |delays, face| {
        let last = Vec::from_iter((0..400).map(|_| ask(&mut router, delays)).skip(300));
        (last.iter().filter(|it| it.contains(&face)).count(), last.concat().len() - 100)
    };
    let (quickest, probes) = settle([Some(60), Some(30), Some(5)], 4);
    assert!(quickest == 100 && (5..50).contains(&probes), "{quickest} {probes}");
    assert_eq!(settle([Some(60), Some(30), None], 3).0, 100);
}

#[test]
fn asf_passes_a_nack_on_and_then_leaves_that_hop() {
    let mut router = router("asf");
    for face in [2, 3, 4] {
        let sent = router.one(1, &interest("/p/a", face));
        assert_eq!(sent.face, face);
        let nack = router.one(face, &sent.refused(NackReason::NoRoute));
        assert_eq!(nack.nack(), (1, Some(NackReason::NoRoute)));
    }
}

#[test]
fn a_strategys_parameters_set_how_long_a_repeat_is_held_back() {
    let mut router = router("best-route/v=5/retx-suppression-initial~100");
    router.one(1, &interest("/p/a", 1));
    router.wait(99);
    assert_eq!(router.input(1, &interest("/p/a", 2)), []);
    router.wait(1);
    assert_eq!(router.one(1, &interest("/p/a", 3)).face, 3);
}

#[test]
fn under_multicast_an_interest_waits_for_its_first_member_and_reaches_later_ones() {
    let mut router = router("multicast");
    router.set_routes(&[]);
    assert_eq!(router.input(1, &interest("/p/a", 1)), []);
    assert_eq!(router.one(1, &interest("/q", 1)).nack(), (1, Some(NackReason::NoRoute)));
    let members = [(FaceId::TREE.0, 0), (1, 0), (2, 0), (3, 0)];
    for (count, newcomer) in [(3, 2), (4, 3)] {
        router.set_routes(&[("/p", &members[..count])]);
        assert_eq!(faces(&wait_long(&mut router, 600)), [newcomer]);
    }
    assert_eq!(router.one(3, &data("/p/a")).face, 1);
}

#[test]
fn under_best_route_a_second_consumer_tries_the_next_producer() {
    let mut router = router("best-route");
    assert_eq!(router.one(1, &interest("/p/a", 1)).face, 2);
    router.wait(20);
    assert_eq!(router.one(5, &interest("/p/a", 2)).face, 3);
    assert_eq!(faces(&router.input(3, &data("/p/a"))), [1, 5]);
}

#[test]
fn two_forwarders_that_wait_for_each_other_are_told() {
    let mut router = router("best-route");
    router.set_routes(&[("/p", &[(2, 0), (3, 0)])]);
    assert_eq!(router.one(3, &interest("/p/a", 1)).face, 2);
    router.wait(20);
    let second = router.one(2, &interest("/p/a", 2));
    assert_eq!(second.face, 3);
    let told = router.one(3, &second.refused(NackReason::NoRoute));
    assert_eq!(told.nack(), (2, Some(NackReason::NoRoute)));
}
