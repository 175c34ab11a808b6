//! Random networks whose routes are arbitrary, inconsistent and changing.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;
use oche_forward::{DropReason, Limits, Plane, Settings};
use oche_wire::Packet;
use oche_wire::lp::LinkPacket;

use crate::mesh::*;
use crate::router::*;

/// Gives each prefix any anchor, and any hops to it, nearest first.
fn scramble(router: &mut Router, index: u32, rng: &mut Rng) {
    let first_anchor = rng.u32(..3);
    let route = |(number, prefix): (u32, &'static str)| {
        let hop = |rng: &mut Rng| match rng.u32(..ROUTERS) {
            other if other == index => local(PRODUCER, index),
            other => via(other, rng.u16(1..6), (first_anchor + number) % 3),
        };
        let mut hops: Vec<_> = (0..rng.u32(1..4)).map(|_| hop(rng)).collect();
        hops.sort_by_key(|hop| hop.distance);
        (prefix, hops)
    };
    router.set_hops((0..).zip(["/0", "/1", "/2"]).map(route));
}

/// Returns how many Interests were answered with Data, and how many loops were caught.
fn run(plane: Plane, seed: u64) -> (u64, u64) {
    let (mut rng, is_frozen) = (Rng::with_seed(seed), seed.is_multiple_of(2));
    let limits = Limits { labels_per_face: 4, label_idle: 1, ..LIMITS };
    let (spread, cache_bytes) = (rng.bool(), rng.usize(..2) << 14);
    let settings =
        Settings { limits, spread, cache_bytes, relay_cache: rng.bool(), ..settings(plane) };
    let mut routers = Mesh::new(&settings, seed).routers;
    (0..).zip(&mut routers).for_each(|(index, router)| scramble(router, index, &mut rng));

    let mut in_flight: Vec<(u32, u32, Vec<u8>)> = Vec::new();
    let (mut asked, mut paths, mut answered) = (HashSet::new(), HashMap::new(), 0);
    for step in 0..1500 {
        let (mut at, mut came_from, mut outcome) = (rng.u32(..ROUTERS), 0, Vec::new());
        match rng.u32(..100) {
            0..2 if !is_frozen => scramble(&mut routers[at as usize], at, &mut rng),
            2..4 => outcome = routers[at as usize].wait(rng.u64(..9000)),
            4..25 => {
                let uri = format!("/{}/{}", rng.u8(..3), rng.u8(..40));
                in_flight.push((at, CONSUMER, interest(&uri, step)));
                asked.insert((at, uri));
            }
            _ if in_flight.is_empty() => {}
            _ => {
                let bytes;
                (at, came_from, bytes) = in_flight.swap_remove(rng.usize(..in_flight.len()));
                outcome = routers[at as usize].input(came_from, &bytes);
                // RAMP's origin sends a refused Interest on a new journey.
                came_from *= u32::from(LinkPacket::parse(&bytes).unwrap().header.nack.is_none());
            }
        }
        let context = format!("{plane:?}, seed {seed}");
        for sent in outcome {
            match (sent.face, sent.packet(), sent.header().nack) {
                (CONSUMER, packet, _) => {
                    let name = match packet {
                        Packet::Data(data) => data.name,
                        Packet::Interest(refused) => refused.name,
                    };
                    assert!(asked.contains(&(at, name.to_string())), "{context}: not asked for");
                    answered += u64::from(matches!(packet, Packet::Data(_)));
                }
                (PRODUCER, Packet::Interest(interest), _) => {
                    in_flight.push((at, PRODUCER, data(&interest.name.to_string())));
                }
                (face, packet, nack) => {
                    if let (Packet::Interest(interest), None) = (packet, nack) {
                        let path: &mut Vec<_> = paths.entry(interest.nonce).or_default();
                        path.truncate(if came_from == 0 { 0 } else { path.len() });
                        let distance = sent.header().tag.unwrap().distance;
                        assert!(
                            path.last().is_none_or(|&(_, before)| distance < before),
                            "{context}"
                        );
                        path.push((at, distance));
                    }
                    in_flight.push((face - 1, at + 1, sent.bytes.clone()));
                }
            }
        }
    }
    if is_frozen {
        for path in paths.values() {
            let routers: HashSet<_> = path.iter().map(|(router, _)| router).collect();
            assert_eq!(routers.len(), path.len(), "{plane:?}, seed {seed}: {path:?}");
        }
    }
    (answered, routers.iter().map(|router| router.dropped(DropReason::Loop)).sum())
}

#[test]
fn an_interests_distance_falls_at_every_hop_and_replies_reach_only_those_who_asked() {
    for plane in PLANES {
        let runs = (0..100).map(|seed| run(plane, seed));
        let (answered, loops) = runs.fold((0, 0), |sum, each| (sum.0 + each.0, sum.1 + each.1));
        assert!(answered > 1000 && loops > 500, "{plane:?} proves little: {answered}, {loops}");
    }
}

#[test]
fn damaged_packets_never_panic_lose_a_frame_or_leave_malformed() {
    let mut rng = Rng::with_seed(1);
    for plane in PLANES {
        let (push_groups, regions) = (vec![name("/p/g")], vec![name("/p")]);
        let settings = Settings { push_groups, regions, cache_bytes: 1 << 16, ..settings(plane) };
        let mut mesh = Mesh::line(&settings);
        let loose = interest_with("/p/a", 1, |interest| {
            (interest.can_be_prefix, interest.hop_limit) = (true, Some(4));
        });
        let plain =
            [loose, large_data("/p/a/b", 1600), interest("/p/g/seq=1", 1), data("/p/g/seq=1")];
        for (packet, (at, face)) in
            plain.iter().zip([(0, CONSUMER), (2, PRODUCER)].into_iter().cycle())
        {
            mesh.one(at, face, packet);
        }
        mesh.input(0, CONSUMER, &interest("/p/unanswered", 1));
        mesh.wait(4300);
        let linked =
            mesh.crossed.iter().map(|(at, sent)| (sent.face - 1, at + 1, sent.bytes.clone()));
        let local = plain
            .into_iter()
            .flat_map(|bytes| [(0, CONSUMER, bytes.clone()), (2, PRODUCER, bytes)]);
        let samples: Vec<_> = linked.chain(local).collect();
        for _ in 0..40_000 {
            let (at, face, mut bytes) = rng.choice(&samples).unwrap().clone();
            for _ in 0..rng.u8(..3) {
                let at = rng.usize(..bytes.len().min(90));
                bytes[at] = if rng.bool() { rng.u8(..) } else { rng.u8(..8) };
            }
            let router = &mut mesh.routers[at as usize];
            for sent in [router.input(face, &bytes), router.wait(rng.u64(..20))].concat() {
                if LinkPacket::parse(&sent.bytes).unwrap().transit.fragment.is_none() {
                    sent.packet();
                }
            }
        }
        assert!(mesh.routers[1].dropped(DropReason::Malformed) > 1000);
    }
}
