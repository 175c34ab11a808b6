//! What must hold of the installed tables.

use std::collections::BTreeSet;

use oche_routing::NextHop;
use oche_wire::{AnchorId, NameBuf};

use crate::network::{Network, name};

/// The prefixes under this one never have a second anchor.
pub const SINGLE: &str = "/single";

impl Network {
    /// Any new loop passes through the router whose table has just changed.
    pub fn check_for_loops(&self, start: usize) {
        let single = name(SINGLE);
        for prefix in self.routers[start].table.keys().filter(|_| !self.may_loop) {
            let is_single = single.as_name().is_prefix_of(prefix.as_name());
            let (mut seen, mut ahead) = (BTreeSet::new(), vec![start]);
            while let Some(router) = ahead.pop() {
                for hop in self.routers[router].table.get(prefix).into_iter().flatten() {
                    let wire = &self.wires[hop.face.0 as usize];
                    let next = wire.far_end(router).unwrap();
                    if wire.up && (is_single || !wire.one_sided) && seen.insert(next) {
                        assert_ne!(next, start, "{prefix} loops at {:?}", self.now);
                        ahead.push(next);
                    }
                }
            }
        }
    }

    /// Every router has exactly the next hops that the shortest paths give it.
    pub fn check_distances(&self) {
        let known = self.routers.iter().flat_map(|r| r.announced.iter().chain(r.table.keys()));
        for prefix in known.collect::<BTreeSet<_>>() {
            let nearest = self.dijkstra(prefix);
            for (index, router) in self.routers.iter().enumerate() {
                let installed = router.table.get(prefix).cloned().unwrap_or_default();
                let best = installed.first().map(|hop| (hop.distance.0, hop.anchor));
                let expected = nearest[index].filter(|(distance, _)| *distance > 0);
                assert_eq!(best, expected, "the best way from {index} to {prefix}");
                for NextHop { face, distance, anchor } in installed {
                    let wire = &self.wires[face.0 as usize];
                    let beyond = nearest[wire.far_end(index).unwrap()].filter(|_| wire.up);
                    assert_eq!(beyond, Some((distance.0 - wire.cost, anchor)));
                }
            }
        }
    }

    /// Each router's distance to its nearest anchor, and the smallest such anchor.
    fn dijkstra(&self, prefix: &NameBuf) -> Vec<Option<(u16, AnchorId)>> {
        let anchors = self.routers.iter().enumerate().filter(|(_, r)| r.announced.contains(prefix));
        let mut frontier: BTreeSet<_> = anchors.map(|(index, r)| (0, r.id, index)).collect();
        let mut nearest = vec![None; self.routers.len()];
        while let Some((distance, anchor, router)) = frontier.pop_first() {
            if nearest[router].is_none() {
                nearest[router] = Some((distance, anchor));
                let wires = self.live_wires(router).into_iter().map(|wire| &self.wires[wire]);
                let beyond = wires.map(|w| (distance + w.cost, anchor, w.far_end(router).unwrap()));
                frontier.extend(beyond);
            }
        }
        nearest
    }
}
