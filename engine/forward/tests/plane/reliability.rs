//! Link reliability, between two routers on a wire that loses packets.

use std::collections::VecDeque;

use oche_forward::DropReason;
use oche_forward::Peer::{self, App, Ndn, Oche};
use oche_wire::Packet;
use oche_wire::lp::reliability::{Fields, Transmission};

use crate::router::*;

/// Each has an application on 1, and the other on 2. The producer is at the second.
fn pair(peer: Peer, is_reliable: bool) -> [Router; 2] {
    [(2, u16::from(peer == Oche)), (1, 0)].map(|hop| {
        let router = Router::new(&[App, peer], &[("/p", &[hop])]);
        router.face(2).set_reliable(is_reliable);
        router
    })
}

/// How many of 300 full-size Data the consumer gets, without asking twice.
fn fetch(routers: &mut [Router; 2], seed: u64) -> usize {
    let (mut rng, mut got, mut wire) = (fastrand::Rng::with_seed(seed), 0, VecDeque::new());
    for step in 0..8000 {
        if step % 10 == 0 && step < 3000 {
            let sent = routers[0].input(1, &interest(&format!("/p/{step}"), step));
            wire.extend(sent.into_iter().map(|sent| (0, sent)));
        }
        for (side, router) in routers.iter_mut().enumerate() {
            wire.extend(router.wait(1).into_iter().map(|sent| (side, sent)));
        }
        while let Some((side, sent)) = wire.pop_front() {
            let uri = || match sent.packet() {
                Packet::Interest(interest) => interest.name.to_string(),
                Packet::Data(data) => data.name.to_string(),
            };
            let (side, face, bytes) = match (side, sent.face) {
                (_, 2) if rng.u32(..100) < 2 => continue,
                (_, 2) => (1 - side, 2, sent.bytes),
                (1, _) => (1, 1, large_data(&uri(), 8800)),
                _ => {
                    got += usize::from(sent.payload() == large_data(&uri(), 8800));
                    continue;
                }
            };
            wire.extend(routers[side].input(face, &bytes).into_iter().map(|sent| (side, sent)));
        }
    }
    got
}

#[test]
fn a_link_that_loses_2_percent_loses_no_packet() {
    for (seed, peer) in (1..).zip([Ndn, Oche, Ndn, Oche]) {
        assert!(fetch(&mut pair(peer, false), seed) < 290);
        let mut routers = pair(peer, true);
        assert_eq!(fetch(&mut routers, seed), 300, "{peer:?}");
        assert!(routers.iter_mut().all(|router| router.wait(60_000).is_empty()));
    }
}

fn copy(packet: &[u8], tx_sequence: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    Transmission { packet, sequence: 7, tx_sequence }.put(&mut bytes, &[]);
    bytes
}

#[test]
fn a_face_with_it_off_acknowledges_each_copy_and_takes_only_the_first() {
    let [_, mut router] = pair(Ndn, false);
    assert_eq!(router.one(2, &copy(&interest("/p/a", 1), 40)).face, 1);
    router.drops(2, &copy(&interest("/p/a", 1), 41), DropReason::LinkDuplicate);
    let [acks] = router.wait(1).try_into().unwrap();
    assert_eq!(Vec::from_iter(Fields::of(&acks.bytes).acks()), [40, 41]);
    assert_eq!(router.one(1, &data("/p/a")).bytes, data("/p/a"));
}

#[test]
fn a_packet_is_sent_four_times_and_then_counted() {
    let [mut router, _] = pair(Ndn, true);
    let mut copies = router.input(1, &interest("/p/a", 1));
    (0..3000).for_each(|_| copies.extend(router.wait(10)));
    let fields = Vec::from_iter(copies.iter().map(|copy| Fields::of(&copy.bytes)));
    assert_eq!((copies.len(), router.dropped(DropReason::Unacknowledged)), (4, 1));
    assert!(fields.windows(2).all(|it| it[0].sequence() == it[1].sequence()));
    assert!(fields.windows(2).all(|it| it[0].tx_sequence() != it[1].tx_sequence()));
}

#[test]
fn a_multi_access_face_sends_no_acks() {
    let [_, mut router] = pair(Ndn, false);
    router.make_multi_access(2);
    assert_eq!(router.one(2, &copy(&interest("/p/a", 1), 40)).face, 1);
    assert_eq!(router.wait(10), []);
}
