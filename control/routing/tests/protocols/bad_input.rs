//! Payloads that are damaged, or that come from a neighbour that is set up wrongly.

use oche_routing::{NeighborState, Protocol, Reject};
use oche_wire::FaceId;

use crate::network::{Network, name, names, seconds};
use crate::router::{Kind, under_both};

const LINK: [(usize, usize, u16); 1] = [(0, 1, 1)];

/// A quiet pair of routers, and a header with which router 1 takes the next body from router 0.
fn pair(kind: Kind) -> (Network, Vec<u8>) {
    let mut network = Network::new(kind, 0, &LINK);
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
    let outcome = network.protocol(1).receive(now, FaceId(0), &parts.concat());
    network.drive(1);
    outcome
}

#[test]
fn a_body_with_one_bad_record_is_refused_whole() {
    under_both(|kind| {
        let withdrawal = [8, 8, 0, 0, 0, 0, 0, 0, 0, 0, 7, 3, 8, 1, b'p'];
        let (mut network, header) = pair(kind);
        let id = [0, 0, 0, 0, 0, 0, 0, 7];
        let router = |links: &[&[u8]]| {
            let value = [&id[..], &id, &[1, 0, links.len() as u8 / 2], &links.concat()].concat();
            [&[12, value.len() as u8], &value[..]].concat()
        };
        let foreign = match kind {
            Kind::Dcr => router(&[]),
            Kind::Lscr => [&[5, 26], &id[..], &[0; 18]].concat(),
        };
        let bad: [&[u8]; 9] = [
            &[5, 1, 0],
            &[7, 2, 8, 1],
            &[7, 9],
            &[9, 8, 0, 0, 0, 0, 0, 0, 0, 0],
            &[14, 9, 0, 0, 0, 0, 0, 0, 0, 1, 3],
            &router(&[&id, &[0, 0]]),
            &router(&[&id, &[0, 1], &id, &[0, 1]]),
            &router(&[&id, &[0]]),
            &foreign,
        ];
        for bad in bad {
            assert_eq!(inject(&mut network, &[&header, &withdrawal, bad]), Err(Reject::Malformed));
        }
        assert_eq!((network.next_event(), &network.counts), (None, &Default::default()));
        assert_eq!(inject(&mut network, &[&header, &withdrawal]), Ok(()));
        network.run(seconds(1));
        assert_eq!(network.distance(1, "/p"), None);
    });
}

#[test]
fn parts_that_add_up_to_too_much_or_to_more_parts_are_refused() {
    under_both(|kind| {
        let (mut network, mut header) = pair(kind);
        let long = [&[7, 253, 8, 1][..], &[8, 253, 7, 253], &[b'a'; 2045]].concat();
        let too_long = [&[8, 8, 0, 0, 0, 0, 0, 0, 0, 1], &long[..]].concat();
        let skippable = [32, 0].repeat(10_000);
        for whole in [&too_long[..], &skippable, &[11, 0]] {
            let parts = whole.chunks(250).flat_map(|part| [&[10, part.len() as u8], part].concat());
            let body: Vec<_> = parts.chain([11, 0]).collect();
            assert_eq!(inject(&mut network, &[&header, &body]), Err(Reject::Malformed));
            header[33] += 1;
        }
        assert_eq!(network.counts.prefix_changes, 0);
    });
}

#[test]
fn random_bytes_are_refused_and_change_nothing() {
    under_both(|kind| {
        let (mut network, _) = pair(kind);
        for _ in 0..2000 {
            let length = network.rng.usize(..80);
            let noise: Vec<_> = (0..length).map(|_| network.rng.u8(..)).collect();
            let version = &[1, kind as u8 + 1][..network.rng.usize(..=2)];
            assert!(inject(&mut network, &[version, &noise]).is_err());
        }
        assert_eq!((network.next_event(), &network.counts), (None, &Default::default()));
    });
}

#[test]
fn well_formed_nonsense_is_gone_once_its_sender_restarts() {
    under_both(|kind| {
        for seed in 0..100 {
            let (mut network, mut header) = pair(kind);
            let mut rng = fastrand::Rng::with_seed(seed);
            network.routers[0].control.stopped = true;
            for _ in 0..40 {
                let outcome = inject(&mut network, &[&header, &nonsense(kind, &mut rng)]);
                assert!(matches!(outcome, Ok(()) | Err(Reject::NameTaken)), "{outcome:?}");
                header[33] += 1;
                network.run(seconds(1) / 10);
            }
            network.announce(0, names("/q", 3));
            network.may_loop = true;
            network.restart(0);
            network.converge();
        }
    });
}

/// A few valid records whose fields are small or extreme, so that they meet each other.
fn nonsense(protocol: Kind, rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut body = Vec::new();
    for _ in 0..4 {
        let anchor = [0, 0, 0, 0, 0, 0, 0, rng.u8(1..4)];
        let field: Vec<_> = (0..16).map(|_| [0, 0, 0, 0, 0, 1, 255][rng.usize(..7)]).collect();
        let stamp = [&[0], &field[9..]].concat();
        body.extend(match rng.u8(1..10) {
            kind @ 1..=4 => [&[kind, 16], &field[..]].concat(),
            kind @ 5..=6 if protocol == Kind::Dcr => {
                [&[kind, 26], &anchor[..], &field[..10], &stamp].concat()
            }
            5 => {
                let link = [0, 0, 0, 0, 0, 0, 0, rng.u8(1..4), field[0], 1];
                [&[12, 29], &anchor[..], &stamp, &[field[1], 0, 1], &link].concat()
            }
            6 => [&[13, 8], &anchor[..]].concat(),
            9 => [&[14, 12], &anchor[..], &[rng.u8(..3), 8, 1, rng.u8(b'o'..b'r')]].concat(),
            kind => [&[kind + 1, 8], &anchor[..], &[7, 3, 8, 1, rng.u8(b'o'..b'r')]].concat(),
        });
    }
    body
}

#[test]
fn a_neighbour_with_our_own_id_is_reported() {
    under_both(|kind| {
        let mut network = Network::converged(kind, 0, &LINK, &[]);
        network.routers[1].id = network.routers[0].id;
        network.reboot(1);
        network.run(seconds(1));
        assert!(network.counts.rejects.contains(&Reject::SameId));
        assert_eq!([network.state(0, 0), network.state(1, 0)], [Some(NeighborState::SameId); 2]);
    });
}

#[test]
fn a_payload_on_a_link_that_is_down_is_refused() {
    under_both(|kind| {
        let (mut network, header) = pair(kind);
        network.fail(0);
        assert_eq!(inject(&mut network, &[&header]), Err(Reject::LinkDown));
    });
}

#[test]
fn a_distant_router_with_our_name_is_reported_for_as_long_as_it_has_it() {
    under_both(|kind| {
        let line = [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1)];
        for anchors in [&[0, 4][..], &[0]] {
            let mut network = Network::converged(kind, 0, &line, anchors);
            let own = network.routers[4].id;
            (network.routers[4].id, network.may_loop) = (network.routers[0].id, true);
            network.reboot(4);
            network.run(seconds(1));
            assert!(network.counts.rejects.contains(&Reject::NameTaken));
            network.counts = Default::default();
            network.run(seconds(100));
            assert!(network.counts.rejects.contains(&Reject::NameTaken));
            assert!(network.counts.payloads < 500, "{:?}", network.counts);
            network.routers[4].id = own;
            network.reboot(4);
            network.converge();
        }
    });
}

#[test]
fn a_neighbour_that_runs_the_other_protocol_is_refused_by_name() {
    let mut network = Network::converged(Kind::Dcr, 0, &LINK, &[0]);
    network.kind = Kind::Lscr;
    network.reboot(1);
    network.run(seconds(1));
    assert!(network.counts.rejects.contains(&Reject::WrongProtocol));
    assert_eq!(network.distance(1, "/p"), None);
}
