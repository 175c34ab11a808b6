//! What must hold of the installed tables.

use std::collections::{BTreeMap, BTreeSet};

use oche_routing::NextHop;
use oche_wire::{AnchorId, Distance, FaceId, NameBuf};

use crate::network::{Network, name};
use crate::router::{Router, Table};

/// The prefixes under this one never have a second anchor.
pub const SINGLE: &str = "/single";

impl Network {
    /// Any new loop passes through the router whose table has just changed.
    pub fn check_for_loops(&self, start: usize, before: &Table) {
        let single = name(SINGLE);
        let changed = self.routers[start]
            .table
            .iter()
            .filter(|(prefix, hops)| before.get(prefix) != Some(hops));
        for (prefix, _) in changed.take_while(|_| !self.may_loop) {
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

    /// Every router has every next hop that the shortest paths allow it, and no other.
    pub fn check_distances(&self) {
        let known = self.routers.iter().flat_map(|r| r.announced.iter().chain(r.table.keys()));
        for prefix in known.collect::<BTreeSet<_>>() {
            let nearest = self.dijkstra(|router| router.announced.contains(prefix));
            for (index, router) in self.routers.iter().enumerate() {
                let installed = router.table.get(prefix).cloned().unwrap_or_default();
                let best = installed.first().map(|hop| (hop.distance.0, hop.anchor));
                let expected = nearest[index].filter(|(distance, _)| *distance > 0);
                assert_eq!(best, expected, "the best way from {index} to {prefix}");
                let allowed = self.live_wires(index).into_iter().filter_map(|face| {
                    let wire = &self.wires[face];
                    let far = wire.far_end(index)?;
                    let ((beyond, anchor), (own, _)) = (nearest[far]?, expected?);
                    let (face, distance) = (FaceId(face as u32), Distance(beyond + wire.cost));
                    let is_closer = (beyond, self.routers[far].id) < (own, router.id);
                    is_closer.then_some(NextHop { face, distance, anchor })
                });
                let mut allowed: Vec<_> = allowed.collect();
                allowed.sort_by_key(|hop| (hop.distance, hop.anchor, hop.face));
                assert_eq!(installed, allowed, "the next hops from {index} to {prefix}");
            }
        }
    }

    /// Every router has a shortest way to its second anchor, and each hop there is nearer to it.
    pub fn check_second_anchors(&self) {
        let known = self.routers.iter().flat_map(|router| &router.announced);
        let paths = |anchor: AnchorId| self.dijkstra(|router| router.id == anchor);
        let anchors = self.routers.iter().map(|it| (it, BTreeSet::from_iter(&it.announced)));
        let anchors: Vec<_> = anchors.map(|(it, own)| (it.id, own, paths(it.id))).collect();
        for prefix in known.collect::<BTreeSet<_>>() {
            let anchors = anchors.iter().filter(|(_, own, _)| own.contains(prefix));
            let each: BTreeMap<_, _> = anchors.map(|(id, _, paths)| (*id, paths)).collect();
            for (index, router) in self.routers.iter().enumerate() {
                let ranked: BTreeSet<_> = each.values().filter_map(|paths| paths[index]).collect();
                let second = ranked.into_iter().nth(1);
                let class = router.control.prefixes.get(prefix);
                let steered = class.and_then(|class| router.control.steered.get(class));
                for hop in steered.into_iter().flatten() {
                    let (own, anchor) = second.expect("a steered hop leads to a second anchor");
                    let far = self.wires[hop.face.0 as usize].far_end(index).unwrap();
                    let beyond = each[&anchor][far].unwrap().0;
                    assert_eq!(hop.anchor, anchor);
                    assert!((beyond, self.routers[far].id) < (own, router.id));
                }
                let hops = router.table.get(prefix).into_iter().chain(steered).flatten();
                let mut ways = hops.map(|hop| (hop.distance.0, hop.anchor));
                assert!(second.is_none_or(|it| ways.any(|way| way == it)), "{index} to {prefix}");
            }
        }
    }

    /// Where a marked anchor can be reached, the edges are the shortest paths from the smallest one
    /// to every anchor, and both ends of each have it. Elsewhere there is no tree.
    pub fn check_trees(&self) {
        let known = self.routers.iter().flat_map(|r| r.marked.iter().chain(r.trees.keys()));
        for prefix in known.collect::<BTreeSet<_>>() {
            let is_anchor = |router: &Router| router.announced.contains(prefix);
            let mut roots: Vec<_> = (0..self.routers.len()).collect();
            roots.retain(|it| {
                is_anchor(&self.routers[*it]) && self.routers[*it].marked.contains(prefix)
            });
            roots.sort_by_key(|root| self.routers[*root].id);
            let mut spanned = BTreeSet::new();
            for root in roots {
                if spanned.contains(&root) {
                    continue;
                }
                let paths = self.dijkstra(|router| router.id == self.routers[root].id);
                let reached = self.flood(prefix, root);
                for (index, router) in self.routers.iter().enumerate() {
                    let shortest = paths[index].map(|(distance, _)| distance);
                    if is_anchor(router) {
                        assert_eq!(reached.get(&index).copied(), shortest, "{index} on {prefix}");
                    } else if reached.contains_key(&index) {
                        assert!(
                            router.trees[prefix].len() > 1,
                            "{index} is a bare twig of {prefix}"
                        );
                    }
                }
                spanned.extend(reached.into_keys());
            }
            let on_tree =
                (0..self.routers.len()).filter(|it| self.routers[*it].trees.contains_key(prefix));
            assert_eq!(on_tree.collect::<BTreeSet<_>>(), spanned, "the routers on {prefix}");
        }
    }

    /// Copies an Interest along the edges. Returns whom it reaches, once each, and how far it went.
    fn flood(&self, prefix: &NameBuf, start: usize) -> BTreeMap<usize, u16> {
        let (mut reached, mut ahead) = (BTreeMap::new(), vec![(start, None, 0)]);
        while let Some((router, from, distance)) = ahead.pop() {
            assert_eq!(reached.insert(router, distance), None, "{prefix} reaches {router} twice");
            let edges = &self.routers[router].trees[prefix];
            assert!(from.is_none_or(|from| edges.contains(from)), "{router} lacks an edge");
            for edge in edges.iter().filter(|edge| Some(*edge) != from) {
                let wire = &self.wires[edge.0 as usize];
                assert!(wire.up);
                ahead.push((wire.far_end(router).unwrap(), Some(edge), distance + wire.cost));
            }
        }
        reached
    }

    /// Each router's distance to its nearest anchor, and the smallest such anchor.
    fn dijkstra(&self, is_anchor: impl Fn(&Router) -> bool) -> Vec<Option<(u16, AnchorId)>> {
        let anchors = self.routers.iter().enumerate().filter(|(_, r)| is_anchor(r));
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
