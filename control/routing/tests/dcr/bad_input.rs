//! Payloads that are damaged, or that come from a neighbour that is set up wrongly.

use oche_routing::{NeighborState, Protocol, Reject};
use oche_wire::FaceId;

use crate::network::{Network, name, names, seconds};

const LINK: [(usize, usize, u16); 1] = [(0, 1, 1)];

/// A quiet pair of routers, and a header with which router 1 takes the next body from router 0.
fn pair() -> (Network, Vec<u8>) {
    let mut network = Network::new(0, &LINK);
    network.tap = Some(Vec::new());
    network.announce(0, [name("/p")]);
    network.converge();
    let sent = network.tap.take().unwrap();
    let last_to = |receiver| &sent.iter().rfind(|(to, ..)| *to == receiver).unwrap().2;
    let header = [&last_to(1)[..30], &last_to(0)[18..22]].concat();
    network.counts = Default::default();
    (network, header)
}

fn inject(network: &mut Network, parts: &[&[u8]]) -> Result<(), Reject> {
    let now = network.now;
    let outcome = network.dcr(1).receive(now, FaceId(0), &parts.concat());
    network.drive(1);
    outcome
}

#[test]
fn a_body_with_one_bad_record_is_refused_whole() {
    let withdrawal = [8, 8, 0, 0, 0, 0, 0, 0, 0, 0, 7, 3, 8, 1, b'p'];
    let (mut network, header) = pair();
    for bad in [&[5, 1, 0][..], &[7, 2, 8, 1], &[7, 9], &[9, 8, 0, 0, 0, 0, 0, 0, 0, 0]] {
        assert_eq!(inject(&mut network, &[&header, &withdrawal, bad]), Err(Reject::Malformed));
    }
    assert_eq!((network.next_event(), &network.counts), (None, &Default::default()));
    assert_eq!(inject(&mut network, &[&header, &withdrawal]), Ok(()));
    network.run(seconds(1));
    assert_eq!(network.distance(1, "/p"), None);
}

#[test]
fn parts_that_add_up_to_too_long_a_prefix_are_refused() {
    let (mut network, header) = pair();
    let part = [&[10, 250][..], &[8; 250]].concat().repeat(10);
    let end = [8, 8, 0, 0, 0, 0, 0, 0, 0, 1, 11, 0];
    assert_eq!(inject(&mut network, &[&header, &part, &end]), Err(Reject::Malformed));
}

#[test]
fn random_bytes_are_refused_and_change_nothing() {
    let (mut network, _) = pair();
    for _ in 0..2000 {
        let length = network.rng.usize(..80);
        let noise: Vec<_> = (0..length).map(|_| network.rng.u8(..)).collect();
        let version = &[1, 1][..network.rng.usize(..=2)];
        assert!(inject(&mut network, &[version, &noise]).is_err());
    }
    assert_eq!((network.next_event(), &network.counts), (None, &Default::default()));
}

#[test]
fn well_formed_nonsense_is_gone_once_its_sender_restarts() {
    for seed in 0..100 {
        let (mut network, mut header) = pair();
        let mut rng = fastrand::Rng::with_seed(seed);
        network.routers[0].control.stopped = true;
        for _ in 0..40 {
            assert_eq!(inject(&mut network, &[&header, &nonsense(&mut rng)]), Ok(()));
            header[33] += 1;
            network.run(seconds(1) / 10);
        }
        network.announce(0, names("/q", 3));
        network.restart(0);
        network.converge();
    }
}

/// A few valid records whose fields are small or extreme, so that they meet each other.
fn nonsense(rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut body = Vec::new();
    for _ in 0..4 {
        let anchor = [0, 0, 0, 0, 0, 0, 0, rng.u8(1..4)];
        let field: Vec<_> = (0..16).map(|_| [0, 0, 0, 0, 0, 1, 255][rng.usize(..7)]).collect();
        body.extend(match rng.u8(1..9) {
            kind @ 1..=4 => [&[kind, 16], &field[..]].concat(),
            kind @ 5..=6 => [&[kind, 24], &anchor[..], &field].concat(),
            kind => [&[kind + 1, 8], &anchor[..], &[7, 3, 8, 1, rng.u8(b'o'..b'r')]].concat(),
        });
    }
    body
}

#[test]
fn a_neighbour_with_our_own_id_is_reported() {
    let mut network = Network::converged(0, &LINK, &[]);
    network.routers[1].id = network.routers[0].id;
    network.reboot(1);
    network.run(seconds(1));
    assert!(network.counts.rejects.contains(&Reject::SameId));
    assert_eq!([network.state(0, 0), network.state(1, 0)], [Some(NeighborState::SameId); 2]);
}

#[test]
fn a_payload_on_a_link_that_is_down_is_refused() {
    let (mut network, header) = pair();
    network.fail(0);
    assert_eq!(inject(&mut network, &[&header]), Err(Reject::LinkDown));
}
