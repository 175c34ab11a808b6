//! Routing payloads. Three real routers talk, and the input says how each payload is damaged on
//! its way, so that the damage arrives on a live connection.

use std::time::Duration;

use oche_routing::{Adara, Config, Discovery, Link, Protocol, Router};
use oche_wire::{AnchorId, Distance, FaceId};

use crate::{name, record, records};

const ROUTERS: u32 = 3;
const ROUNDS: u32 = 24;

pub fn converse(input: &[u8]) {
    let Some((protocol, edits)) = input.split_first() else { return };
    let (mut edits, mut now) = (records(edits), Duration::ZERO);
    let start = |id: u32| {
        let config = Config::new(AnchorId((id + 1).into()), (id + 1).into(), false);
        let mut router: Box<dyn Protocol> = match protocol % 3 {
            0 => Box::new(Router::dcr(Duration::ZERO, config)),
            1 => Box::new(Router::lscr(Duration::ZERO, config)),
            _ => Box::new(Adara::new(config, Discovery::default())),
        };
        for other in (0..ROUTERS).filter(|&other| other != id) {
            let neighbor = AnchorId((other + 1).into());
            let link = Link { neighbor, cost: Distance(1), max_payload: 300, max_prefixes: 8 };
            router.link_up(Duration::ZERO, FaceId(other), link);
        }
        for prefix in [name("/shared"), name(&format!("/own/{id}/x"))] {
            router.announce(Duration::ZERO, prefix.as_name());
        }
        router.set_multicast(Duration::ZERO, name("/shared").as_name(), true);
        router
    };
    let mut routers: Vec<_> = (0..ROUTERS).map(start).collect();
    for (round, id) in (0..ROUNDS).flat_map(|round| (0..ROUTERS).map(move |id| (round, id))) {
        now += Duration::from_millis(if round < ROUNDS - 4 { 10 } else { 40_000 });
        let router = &mut routers[id as usize];
        router.discover(now, FaceId::NONE, name(&format!("/own/{}/x", round % ROUTERS)).as_name());
        router.tick(now);
        if let Some(epoch) = router.changes(now, &mut |_| {}) {
            router.tree_changes(&mut |_, _| {});
            router.installed(now, epoch);
        }
        let sent: Vec<_> = std::iter::from_fn(|| router.transmit(now)).take(10_000).collect();
        assert!(sent.len() < 10_000, "it sends without end");
        for (to, mut payload) in sent {
            if let Some((at, bytes)) = edits.next() {
                let at = usize::from(at).min(payload.len());
                payload.splice(at..payload.len().min(at + bytes.len()), bytes.iter().copied());
            }
            let _ = routers[to.0 as usize].receive(now, FaceId(id), &payload);
        }
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let edits = |skipped| [record(255, &[]).repeat(skipped), record(40, &[1, 2])].concat();
    let each = |protocol| [0, 8, 16, 30].map(|skipped| [vec![protocol], edits(skipped)].concat());
    (0..3).flat_map(each).collect()
}
