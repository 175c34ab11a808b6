//! From what has been heard to next hops: the paper's Algorithm 2, for a batch of input at once.

use oche_wire::AnchorId;

use super::Dcr;
use super::journal::Versions;
use super::neighbor::Neighbor;
use crate::Time;

impl Dcr {
    /// Works out everything that depends on input since the last call.
    pub(super) fn settle(&mut self, now: Time) {
        let prefixes_before = self.table.journal.head();
        let mut appeared = Vec::new();
        while let Some(anchor) = self.routes.stale.pop_first() {
            self.choose_route(anchor);
            self.table.classes.make_stale(anchor);
            if self.routes.commit(anchor, now + self.config.forget) {
                appeared.push(anchor);
            }
        }
        self.table.refresh(&self.routes);
        let prefixes = self.table.journal.head();
        if prefixes > prefixes_before {
            appeared.into_iter().for_each(|anchor| self.routes.hold_behind(anchor, prefixes));
        }
        self.release_beliefs();
        let installed = self.published.installed();
        self.neighbors.values_mut().for_each(|neighbor| neighbor.watch(now, installed));
    }

    fn choose_route(&mut self, anchor: AnchorId) {
        let router = self.config.router;
        let Some(route) = self.routes.get_mut(anchor) else {
            return;
        };
        if anchor != router {
            let offers: Vec<_> = self.neighbors.values().filter_map(|n| n.offer(anchor)).collect();
            route.choose(router, &offers);
            if self.restart.is_none() {
                route.ask_if_starved(router, &offers);
            }
        } else if self.is_anchor {
            route.originate();
        }
    }

    /// Lets go of the distances and anchors that no neighbour can hold any longer.
    fn release_beliefs(&mut self) {
        let acknowledged = self.least(|neighbor| neighbor.acknowledged);
        self.routes
            .acknowledge(acknowledged.routes, |anchor| self.table.classes.make_stale(anchor));
        self.table.acknowledge(acknowledged.prefixes, &self.routes);
        self.table.refresh(&self.routes);
    }

    pub(super) fn heads(&self) -> Versions {
        Versions { routes: self.routes.journal.head(), prefixes: self.table.journal.head() }
    }

    /// How far the slowest of the neighbours that have a `place` has come.
    pub(super) fn least(&self, place: impl Fn(&Neighbor) -> Option<Versions>) -> Versions {
        self.neighbors.values().filter_map(place).fold(self.heads(), Versions::earliest)
    }
}
