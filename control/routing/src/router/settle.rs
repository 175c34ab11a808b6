//! From what has been heard to next hops and trees, for a batch of input at once.

use oche_wire::AnchorId;

use super::state::Router;
use crate::Time;
use crate::journal::Versions;
use crate::neighbor::Neighbor;

impl Router {
    /// Works out everything that depends on input since the last call.
    pub(crate) fn settle(&mut self, now: Time) {
        let mut moved = Vec::new();
        loop {
            self.survey(now);
            self.choose_routes(now, &mut moved);
            self.release_beliefs();
            if !self.list_links() {
                break;
            }
        }
        self.trees.settle(now, &mut moved, &self.routes, &self.table, &mut self.neighbors);
        if self.trees.has_been_root && !self.is_anchor {
            self.become_anchor();
            return self.settle(now);
        }
        let (installed, is_blocked) =
            (self.published.installed(), self.table.classes.any_blocked());
        for neighbor in self.neighbors.values_mut() {
            neighbor.watch(now, installed);
            neighbor.channel.press(now, is_blocked && neighbor.acknowledged.is_some());
        }
    }

    /// Chooses every stale route again, and adds its anchor to `moved`.
    fn choose_routes(&mut self, now: Time, moved: &mut Vec<AnchorId>) {
        let prefixes_before = self.table.journal.head();
        let mut appeared = Vec::new();
        while let Some(anchor) = self.routes.stale.pop_first() {
            if self.topology.is_some() {
                self.follow_topology(anchor);
            } else {
                self.choose_offer(anchor);
                appeared.extend(self.routes.commit(anchor).then_some(anchor));
            }
            self.routes.age(anchor, now + self.config.forget);
            self.table.classes.make_stale(anchor);
            moved.push(anchor);
        }
        self.table.refresh(&self.routes);
        let prefixes = self.table.journal.head();
        if prefixes > prefixes_before {
            appeared.into_iter().for_each(|anchor| self.routes.hold_behind(anchor, prefixes));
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

    pub(crate) fn heads(&self) -> Versions {
        let flooded = self.topology.as_ref().map(|topology| topology.journal.head());
        Versions {
            routes: flooded.unwrap_or(self.routes.journal.head()),
            prefixes: self.table.journal.head(),
        }
    }

    /// How far the slowest of the neighbours that have a `place` has come.
    pub(crate) fn least(&self, place: impl Fn(&Neighbor) -> Option<Versions>) -> Versions {
        self.neighbors.values().filter_map(place).fold(self.heads(), Versions::earliest)
    }
}
