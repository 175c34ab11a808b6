//! The database of router advertisements, and each neighbour's distances by it.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use oche_wire::{AnchorId, Distance, FaceId};

use super::graph::{Advertisement, Distances, Graph, Node, Place};
use crate::journal::Journal;
use crate::routes::{Expiries, MOST_ANCHORS, Offer, Routes, Sequence};
use crate::{Reject, Time};

/// A link to a neighbour that has been heard in full.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Exit {
    pub face: FaceId,
    pub neighbor: AnchorId,
    pub cost: Distance,
    /// Whether this router advertises it.
    pub is_listed: bool,
}

/// The paper's *network topology* and *forwarding table*.
#[derive(Clone, Default, Hash)]
pub(crate) struct Topology {
    pub(crate) graph: Graph,
    /// The routers, by when their advertisements were last to be flooded.
    pub journal: Journal<Place>,
    pub expiries: Expiries,
    exits: Vec<Exit>,
    /// The paper's *distance lists*, by neighbour.
    distances: BTreeMap<AnchorId, Distances>,
    /// The routers whose advertisements have changed or are missed since the last survey.
    changed: Vec<AnchorId>,
}

impl Topology {
    pub fn has_room(&self) -> bool {
        self.graph.len() < MOST_ANCHORS
    }

    /// Keeps and floods another router's advertisement if it is newer: the paper's Algorithm 1.
    pub(crate) fn learn(
        &mut self,
        face: FaceId,
        origin: AnchorId,
        new: &Advertisement,
    ) -> Result<(), Reject> {
        let order = |known: &Node| {
            new.stamp.cmp(&known.stamp).then_with(|| new.cmp(&known.advertisement()))
        };
        match self.graph.find(origin).map(|place| (place, order(&self.graph[place]))) {
            // Its router may have rebooted behind a neighbour that has dropped ours. It stays
            // unreachable here until it hears the stamp that it must outbid.
            Some((place, Ordering::Less)) => self.flood_if_missed(place),
            Some((_, Ordering::Equal)) => {}
            None if !self.has_room() => return Err(Reject::TooManyAnchors),
            _ => self.flood(Some(face), origin, new),
        }
        Ok(())
    }

    pub(crate) fn flood(&mut self, from: Option<FaceId>, origin: AnchorId, new: &Advertisement) {
        let place = self.graph.set(origin, new);
        let node = &mut self.graph[place];
        node.from = from;
        self.journal.touch(place, &mut node.version);
        self.changed.push(origin);
    }

    /// A neighbour has dropped an advertisement. It is flooded again when its router is reachable,
    /// which it can become with no change of its own.
    pub fn miss(&mut self, origin: AnchorId) {
        if let Some(place) = self.graph.find(origin) {
            self.graph[place].missed = true;
            self.changed.push(origin);
        }
    }

    fn flood_if_missed(&mut self, place: Place) {
        let node = &mut self.graph[place];
        if std::mem::take(&mut node.missed) {
            node.from = None;
            self.journal.touch(place, &mut node.version);
        }
    }

    /// The advertisement to send on a face. None goes back where it came from, once the neighbour
    /// has had the whole database on this connection.
    pub fn news_for(
        &self,
        face: FaceId,
        place: Place,
        has_all: bool,
    ) -> Option<(AnchorId, Advertisement)> {
        let node = &self.graph[place];
        (!has_all || node.from != Some(face)).then(|| (node.id, node.advertisement()))
    }

    /// Drops the advertisement of one router that has stayed unreachable.
    pub(crate) fn age(&mut self, now: Time) -> Option<AnchorId> {
        let router = self.expiries.pop(now)?;
        let node = self.graph.remove(self.graph.find(router)?);
        self.journal.remove(node.version);
        self.changed.push(router);
        Some(router)
    }

    /// Brings the distances up to date, and makes stale each route that they bear on. A router
    /// that has become unreachable will age at `expiry`.
    pub(crate) fn survey(
        &mut self,
        exits: impl Iterator<Item = Exit> + Clone,
        routes: &mut Routes,
        expiry: Time,
    ) {
        let exits_changed = !exits.clone().eq(self.exits.iter().copied());
        if !exits_changed && self.changed.is_empty() {
            return;
        }
        self.exits = exits.collect();
        let changed = std::mem::take(&mut self.changed);
        let mut moved: Vec<_> = changed.iter().filter_map(|id| self.graph.find(*id)).collect();
        self.measure(&mut moved);
        // What a neighbour lists decides whether the link to it is used.
        if exits_changed || self.exits.iter().any(|exit| changed.contains(&exit.neighbor)) {
            moved.extend(self.graph.places());
        }
        moved.sort_unstable();
        moved.dedup();
        moved.into_iter().for_each(|place| self.review(place, routes, expiry));
    }

    fn measure(&mut self, moved: &mut Vec<Place>) {
        let (graph, exits) = (&mut self.graph, &self.exits);
        let damage = std::mem::take(&mut graph.damage);
        let mut before = std::mem::take(&mut self.distances);
        for Exit { neighbor, .. } in exits {
            if let Some(source) = graph.find(*neighbor) {
                self.distances.entry(*neighbor).or_insert_with(|| {
                    let mut distances = before.remove(neighbor).unwrap_or_default();
                    distances.update(graph, source, &damage, moved);
                    distances
                });
            }
        }
    }

    fn review(&mut self, place: Place, routes: &mut Routes, expiry: Time) {
        let node = &self.graph[place];
        if node.id == AnchorId::UNKNOWN {
            return;
        }
        let is_reachable = node.id == routes.router
            || self.distances.values().any(|distances| distances.to(place) != Distance::INFINITE);
        self.expiries.set(node.id, (!is_reachable).then_some(expiry));
        if node.is_anchor || routes.get(node.id).is_some() {
            routes.stale.insert(node.id);
        }
        if is_reachable {
            self.flood_if_missed(place);
        }
    }

    /// The neighbours' ways to an anchor, over the links that both ends list.
    ///
    /// With none, the other neighbours that can reach it are offered at an infinite distance. They
    /// are no next hops, but this router takes their word on prefixes, as it must before it lists
    /// a link: see [`Listing`](super::Listing).
    pub(crate) fn offers(&self, router: AnchorId, anchor: AnchorId) -> Vec<Offer> {
        let Some(place) = self.graph.find(anchor).filter(|place| self.graph[*place].is_anchor)
        else {
            return Vec::new();
        };
        let offer = |&Exit { face, neighbor, cost, is_listed }: &Exit| {
            let reported = self.distances.get(&neighbor)?.to(place);
            let is_usable = is_listed && self.graph[self.graph.find(neighbor)?].lists(router);
            let distance = reported.plus(cost);
            let offer = Offer { face, neighbor, sequence: Sequence::default(), reported, distance };
            let unusable = Offer { distance: Distance::INFINITE, ..offer };
            (distance != Distance::INFINITE).then_some(if is_usable { offer } else { unusable })
        };
        let mut offers: Vec<_> = self.exits.iter().filter_map(offer).collect();
        if offers.iter().any(|offer| offer.distance != Distance::INFINITE) {
            offers.retain(|offer| offer.distance != Distance::INFINITE);
        }
        offers
    }
}
