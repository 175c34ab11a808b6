//! What a class's sources come to, with the faces as they are now.

use std::collections::BTreeSet;

use ahash::HashMap;
use oche_formats::routes;
use oche_wire::{AnchorId, Distance, FaceId, Name};

use super::classes::{Grant, Source, Sources, is_local};
use super::{Announce, ClassId, Hop, Rib, Strategy};

/// The usable next hops of a class.
pub(super) struct Route {
    /// Whether an Interest takes all the hops, and not only the best.
    pub is_tree: bool,
    pub hops: Vec<Grant>,
    /// The ways to a second anchor, and then to that of a shorter prefix.
    pub steered: Vec<Grant>,
    /// Whether it has no hop, and expects one.
    is_rerouting: bool,
    namespace: Option<AnchorId>,
}

impl Route {
    pub fn for_engine(&self) -> Vec<Hop> {
        let mark = self.is_tree.then(|| edge(FaceId::TREE));
        // A hop that is never up keeps Interests waiting, and off the route that covers this one.
        let awaited = Hop::new(FaceId::NONE, Distance::INFINITE, AnchorId::UNKNOWN);
        let hops = self.hops.iter().chain(&self.steered).map(|grant| grant.hop);
        let namespace = self.namespace.map(|it| Hop::new(FaceId::NONE, Distance::ZERO, it));
        let last =
            self.is_rerouting.then_some(awaited).or(namespace.filter(|_| !self.hops.is_empty()));
        mark.into_iter().chain(hops).chain(last).collect()
    }
}

impl Rib {
    /// The strategy with which this router announces a class, if it is an anchor of it.
    pub(super) fn role(&self, sources: &Sources) -> Option<Strategy> {
        let strategy = if sources.is_marked { Strategy::Multicast } else { Strategy::BestRoute };
        let is_public =
            |hop: Hop| self.is_up(hop.face) && !sources.grants.private.contains(&hop.face);
        sources.anchoring().any(is_public).then_some(strategy)
    }

    /// Announces every prefix of these classes in its class's new role.
    pub(super) fn announce_classes(
        &self,
        roles: &HashMap<ClassId, Option<Strategy>>,
        announce: Announce<'_>,
    ) {
        let mut tell = |prefix, class| {
            if let Some(&role) = roles.get(&class).filter(|_| !routes::is_scoped(prefix)) {
                announce(prefix, role);
            }
        };
        // The whole table is searched only for static routes, which have no index of their own.
        if roles.keys().any(|&class| self.classes.sources(class).fixed.is_some()) {
            self.publisher.iter().for_each(|(prefix, class)| tell(prefix, class));
        } else if !roles.is_empty() {
            for prefix in BTreeSet::from_iter(self.grantees(Name::ROOT)) {
                self.publisher.class_of(prefix).into_iter().for_each(|class| tell(prefix, class));
            }
        }
    }

    pub(super) fn route(&self, sources: &Sources) -> Route {
        let granted = sources.grants.hops.iter().copied();
        let (registered, last) = (
            granted.clone().filter(|grant| grant.cost != Grant::LAST),
            granted.filter(|grant| grant.cost == Grant::LAST),
        );
        let mut hops: Vec<_> = registered.chain(self.unregistered(sources)).chain(last).collect();
        // A class with no hops falls back on the route that covers it, which Capture forbids.
        hops.retain(|grant| {
            grant.source == Source::Learned
                || sources.grants.is_captured
                || self.is_up(grant.hop.face)
        });
        let mut steered: Vec<_> = hops.extract_if(.., |grant| grant.hop.is_steered).collect();
        if hops.is_empty() {
            steered.retain(|grant| grant.source == Source::Learned);
        } else {
            steered.extend(self.learned_hops(sources.grants.covering).map(|hop| Grant {
                hop: Hop { is_steered: true, ..hop },
                cost: Grant::LAST,
                source: Source::Inherited,
            }));
        }
        // A prefix that is not announced joins no tree, and so needs its learned hops.
        let is_on_tree = sources.tree.is_some()
            || sources.is_marked
                && sources.anchoring().any(|hop| self.is_up(hop.face))
                && (sources.learned.is_none() || self.role(sources).is_some());
        let edges = sources.tree.iter().flatten();
        let edges = edges.map(|&face| Grant { hop: edge(face), cost: 0, source: Source::Tree });
        let mut branches: Vec<Grant> = edges.collect();
        for grant in hops.iter().filter(|grant| is_on_tree && is_local(&grant.hop)) {
            if branches.iter().all(|branch| branch.hop.face != grant.hop.face) {
                branches.push(*grant);
            }
        }
        if !branches.is_empty() {
            return Route {
                is_tree: true,
                hops: branches,
                steered: Vec::new(),
                is_rerouting: false,
                namespace: None,
            };
        }
        let learned = sources.learned.and_then(|class| self.learned.classes.get(&class));
        let is_rerouting =
            hops.is_empty() && learned.is_some_and(|it| it.rerouting_until.is_some());
        Route { is_tree: false, hops, steered, is_rerouting, namespace: sources.namespace }
    }

    /// The static hops and then the learned ones, each with its distance as its cost.
    pub(super) fn unregistered(&self, sources: &Sources) -> impl Iterator<Item = Grant> {
        let grant = |source| move |hop: Hop| Grant { hop, cost: hop.distance.0.into(), source };
        let learned = self.learned_hops(sources.learned).map(grant(Source::Learned));
        sources.static_hops().map(grant(Source::Static)).chain(learned)
    }

    fn learned_hops(&self, class: Option<oche_routing::ClassId>) -> impl Iterator<Item = Hop> {
        let class = class.and_then(|class| self.learned.classes.get(&class));
        class.into_iter().flat_map(|class| class.hops.iter().copied())
    }

    fn is_up(&self, face: FaceId) -> bool {
        self.faces.get(&face).is_some_and(|face| face.is_up)
    }
}

/// A tree's edge leads to no one anchor, and so has no distance.
fn edge(face: FaceId) -> Hop {
    Hop::new(face, Distance::ZERO, AnchorId::UNKNOWN)
}
