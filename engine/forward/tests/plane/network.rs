//! Random networks whose routes are arbitrary, inconsistent and changing.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;
use oche_forward::{DropReason, Limits, Peer};
use oche_wire::{Name, Packet};

use crate::router::*;

const ROUTERS: u32 = 5;
/// Face `n + 1` leads to router `n`, and then come a consumer and a producer.
const CONSUMER: u32 = ROUTERS + 1;
const PRODUCER: u32 = ROUTERS + 2;

fn scramble(router: &mut Router, index: u32, rng: &mut Rng) {
    let mut hops = || -> Vec<_> {
        let hop = |rng: &mut Rng| match rng.u32(..ROUTERS) {
            other if other == index => (PRODUCER, 0),
            other => (other + 1, rng.u16(1..6)),
        };
        (0..rng.u32(1..4)).map(|_| hop(&mut rng.fork())).collect()
    };
    router.set_routes(&[("/0", &hops()), ("/1", &hops()), ("/2", &hops())]);
}

/// Returns how many Interests were answered with Data, and how many loops were caught.
fn run(seed: u64) -> (u64, u64) {
    let mut rng = Rng::with_seed(seed);
    let peers = [vec![Peer::Oche; ROUTERS as usize], vec![Peer::App; 2]].concat();
    let limits = Limits { labels_per_face: 4, label_idle: 1, ..LIMITS };
    let mut routers: Vec<_> = (0..ROUTERS)
        .map(|index| Router::with(&peers, &[], limits, seed * 9 + u64::from(index)))
        .collect();
    (0..).zip(&mut routers).for_each(|(index, router)| scramble(router, index, &mut rng));

    let mut in_flight: Vec<(u32, u32, Vec<u8>)> = Vec::new();
    let (mut asked, mut distances, mut answered) = (HashSet::new(), HashMap::new(), 0);
    for step in 0..1500 {
        let index = rng.u32(..ROUTERS);
        match rng.u32(..100) {
            0..2 => scramble(&mut routers[index as usize], index, &mut rng),
            2..4 => routers[index as usize].wait(rng.u64(..9000)),
            4..25 => {
                let uri = format!("/{}/{}", rng.u8(..3), rng.u8(..40));
                in_flight.push((index, CONSUMER, interest(&uri, step)));
                asked.insert((index, uri));
            }
            _ if in_flight.is_empty() => {}
            _ => {
                let (at, face, bytes) = in_flight.swap_remove(rng.usize(..in_flight.len()));
                for sent in routers[at as usize].input(face, &bytes) {
                    let is_asked = |name: Name<'_>| asked.contains(&(at, name.to_string()));
                    match (sent.face, sent.packet()) {
                        (CONSUMER, Packet::Data(data)) => {
                            assert!(
                                is_asked(data.name),
                                "seed {seed}: Data that was not asked for"
                            );
                            answered += 1;
                        }
                        (CONSUMER, Packet::Interest(refused)) => {
                            assert!(is_asked(refused.name), "seed {seed}")
                        }
                        (PRODUCER, Packet::Interest(interest)) => {
                            in_flight.push((at, PRODUCER, data(&interest.name.to_string())))
                        }
                        (face, packet) => {
                            if let (Packet::Interest(interest), None) = (packet, sent.header().nack)
                            {
                                let distance = sent.header().tag.unwrap().distance;
                                let before = distances.insert(interest.nonce, distance);
                                assert!(
                                    before.is_none_or(|before| distance < before),
                                    "seed {seed}: no progress"
                                );
                            }
                            in_flight.push((face - 1, at + 1, sent.bytes.clone()));
                        }
                    }
                }
            }
        }
    }
    (answered, routers.iter().map(|router| router.dropped(DropReason::Loop)).sum())
}

#[test]
fn an_interests_distance_falls_at_every_hop_and_replies_reach_only_those_who_asked() {
    let (answered, loops) =
        (0..60).map(run).fold((0, 0), |sum, each| (sum.0 + each.0, sum.1 + each.1));
    assert!(
        answered > 1000 && loops > 1000,
        "the runs prove little: {answered} answers, {loops} loops"
    );
}

#[test]
fn damaged_packets_never_panic_lose_a_frame_or_leave_malformed() {
    let mut rng = Rng::with_seed(1);
    let mut router = Router::new(
        &[Peer::Oche, Peer::Oche, Peer::App, Peer::Ndn],
        &[("/a", &[(2, 1)]), ("/", &[(3, 0), (4, 0)])],
    );
    let full = interest_with("/a/b", 1, |interest| {
        (interest.can_be_prefix, interest.hop_limit) = (true, Some(2))
    });
    let out = router.one(1, &labelled(7, 2, &full));
    let samples = [
        labelled(7, 2, &full),
        labelled(out.label(), 0, &data("/a/b")),
        out.refused(oche_wire::lp::NackReason::Loop),
        full,
        data("/a/b/c"),
    ];
    for _ in 0..100_000 {
        let mut bytes = rng.choice(&samples).unwrap().clone();
        for _ in 0..rng.u8(..3) {
            let at = rng.usize(..bytes.len());
            bytes[at] = if rng.bool() { rng.u8(..) } else { rng.u8(..8) };
        }
        router.input(rng.u32(1..5), &bytes).iter().for_each(|sent| _ = sent.packet());
        router.wait(rng.u64(..20));
    }
    assert!(router.dropped(DropReason::Malformed) > 10_000);
}
