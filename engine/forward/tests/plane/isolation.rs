//! Whoever fills a table makes the room in it.

use oche_forward::Peer::{App, Ndn};
use oche_forward::{DropReason, Limits, Plane, Settings};
use oche_wire::lp::NackReason;
use oche_wire::{Packet, trace};

use crate::mesh::*;
use crate::router::*;

const SILENT: u32 = PRODUCER + 1;
const GREEDY: u32 = PRODUCER + 2;

fn for_an_hour(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, nonce, |interest| interest.lifetime_ms = Some(3_600_000))
}

/// Routers 0, 1 and 2 in a line. At the last, `/p` has a producer, and `/p/silent` one that never answers.
fn line(settings: &Settings) -> Mesh {
    let mut mesh = Mesh::line(settings);
    let routes = [("/p", vec![local(PRODUCER, 2)]), ("/p/silent", vec![local(SILENT, 2)])];
    mesh.routers[2].set_hops(routes);
    mesh
}

#[test]
fn a_links_full_allowance_costs_its_heaviest_user_its_oldest_interests_and_it_is_told() {
    for plane in PLANES {
        let limits = Limits { pending_per_face: 1024, pending: 100_000, ..LIMITS };
        let mut mesh = line(&Settings { limits, ..settings(plane) });
        let mut refused = Vec::new();
        // Older than all the others. SIFAH's relay has a PIT too, and sees only one way on.
        let has_elder = plane != Plane::Sifah;
        if has_elder {
            mesh.one(0, CONSUMER, &for_an_hour("/p/elder", 0));
        }
        for number in 0..2400 {
            mesh.routers.iter_mut().for_each(|router| router.now += 1);
            let packet = for_an_hour(&format!("/p/silent/{number}"), number);
            for (at, sent) in mesh.input(0, GREEDY + number % 3, &packet) {
                if let (0, Packet::Interest(interest)) = (at, sent.packet()) {
                    assert_eq!(sent.header().nack, Some(NackReason::Congestion));
                    refused.push(number - u32::from_be_bytes(interest.nonce.unwrap()));
                }
            }
        }
        let evicted: u64 = mesh.routers.iter().map(|it| it.dropped(DropReason::Evicted)).sum();
        let waiting = mesh.routers[0].shared.pending() as usize - usize::from(has_elder);
        assert!(refused.len() + waiting == 2400 && waiting <= 1024 && evicted > 1300, "{plane:?}");
        assert!(refused.iter().all(|&age| age > 300), "{plane:?}");
        mesh.one(0, CONSUMER, &interest("/p/new", 1));
        for uri in ["/p/new", "/p/elder"].into_iter().take(1 + usize::from(has_elder)) {
            assert_eq!(mesh.one(2, PRODUCER, &data(uri)).1.bytes, data(uri), "{plane:?}");
        }
    }
}

#[test]
fn a_full_pit_takes_a_light_applications_interest_and_refuses_the_heaviests() {
    let mut router = Router::new(&[App; 30], &[("/", &[(1, 0)])]);
    for (number, face) in (0..).zip((0..200).flat_map(|_| 3..=30)) {
        router.input(face, &for_an_hour(&format!("/{number}"), 1));
    }
    assert!(router.dropped(DropReason::PendingLimit) > 0);
    let uris = Vec::from_iter((0..12).map(|number| format!("/light/{number}")));
    uris.iter().for_each(|uri| assert_eq!(router.input(2, &interest(uri, 1))[0].nack(), (1, None)));
    assert!(router.shared.pending() <= LIMITS.pending.into());
    uris.iter().for_each(|uri| assert_eq!(router.one(1, &data(uri)).face, 2));
}

#[test]
fn groups_and_counters_that_a_departed_application_left_make_room_at_the_next_router() {
    let limits = Limits { pending_per_face: 80_000, pending: 160_000, ..LIMITS };
    let mut mesh = line(&Settings { limits, groups: vec![name("/p")], ..settings(Plane::Dart) });
    for number in 0..1024 {
        mesh.input(0, GREEDY, &for_an_hour(&format!("/p/live/seq={}", 9000 + number), 1));
        mesh.input(0, GREEDY + 1, &for_an_hour(&format!("/p/silent/{number}/seq=1"), 1));
    }
    for uri in ["/p/live/seq=1", "/p/other/seq=1"] {
        mesh.routers.iter_mut().for_each(|router| router.now += 1);
        assert!(places(&mesh.input(0, CONSUMER, &interest(uri, 2))).contains(&(2, PRODUCER)));
        assert_eq!(places(&mesh.input(2, PRODUCER, &data(uri))), [(0, CONSUMER)]);
    }
}

#[test]
fn all_faces_groups_are_bounded_and_a_silent_member_gives_its_place_up() {
    let limits = Limits { pending_per_face: 8000, pending: 80_000, ..LIMITS };
    let settings = Settings { limits, groups: vec![name("/")], ..settings(Plane::Dart) };
    let mut router = Router::with(&[App; 70], &[("/", &[(1, 0)])], settings, 1);
    for (number, face) in (0..).zip((0..40).flat_map(|_| 2..70)) {
        router.input(face, &for_an_hour(&format!("/{number}/seq=1"), 1));
    }
    assert_eq!(router.shared.totals().groups, 16 * 8);
    assert_eq!(router.one(70, &interest("/new/seq=1", 1)).nack(), (1, None));

    let mut router = Router::with(
        &[App; 66],
        &[("/", &[(1, 0)])],
        Settings { groups: vec![name("/")], ..self::settings(Plane::Dart) },
        1,
    );
    (2..66).for_each(|face| _ = router.input(face, &for_an_hour("/full/seq=1", face)));
    assert_eq!(router.one(66, &interest("/full/seq=2", 1)).face, 66);
    router.wait(4000);
    assert_eq!(router.one(66, &interest("/full/seq=2", 2)).face, 1);
}

#[test]
fn faces_that_use_up_traces_discoveries_and_the_wait_for_a_route_shut_no_other_out() {
    let settings = Settings { discovers: true, answers_trace: true, ..settings(Plane::Dart) };
    let mut router = Router::with(&[App, App, App, App, App, App, Ndn], &[], settings, 1);
    let probe = |number| {
        let uri = trace::probe(name("/a").as_name(), number).to_string();
        interest_with(&uri, 1, |interest| interest.hop_limit = Some(1))
    };
    for (number, face) in (0..).zip((0..15_000).flat_map(|_| 1..=5)) {
        router.input(face, &interest(&format!("/nowhere/{number}"), 1));
        router.input(face, &probe(number));
    }
    assert!(router.dropped(DropReason::HopLimit) > 3000);
    assert!(matches!(router.one(6, &probe(9999)).packet(), Packet::Data(_)));
    let before = router.wires.discoveries;
    assert!(!faces(&router.input(6, &interest("/wanted", 1))).contains(&6));
    assert!(router.wires.discoveries > before);
    router.set_routes(&[("/wanted", &[(7, 1)])]);
    assert_eq!(faces(&router.wait(2)), [7]);
}
