//! What a router does under LSCR alone.

use oche_wire::{AnchorId, Distance};

use super::hear::Listener;
use super::state::Router;
use crate::lscr::{Advertisement, Exit, MOST_LINKS};
use crate::neighbor::Listing;
use crate::routes::Sequence;
use crate::{Reject, Time};

impl Router {
    /// Advertises what has changed about this router, and works out the neighbours' distances.
    pub(crate) fn survey(&mut self, now: Time) {
        let Some(topology) = &mut self.topology else {
            return;
        };
        let listed = self.neighbors.values().filter(|it| it.listing == Listing::Listed);
        let mut links: Vec<_> = listed.map(|it| (it.link.neighbor, it.cost())).collect();
        links.sort_unstable();
        links.dedup_by_key(|(neighbor, _)| *neighbor);
        links.truncate(MOST_LINKS);
        let (router, is_anchor) = (self.config.router, self.is_anchor);
        let is_current = topology.graph.find(router).is_some_and(|place| {
            let own = &topology.graph[place];
            (own.stamp, own.is_anchor) == (self.identity.stamp(), is_anchor)
                && own.links().eq(links.iter().copied())
        });
        if !is_current {
            let stamp = self.identity.advance();
            topology.flood(None, router, &Advertisement { stamp, is_anchor, links });
        }
        let exits = self.neighbors.values().filter(|it| it.is_heard()).map(|it| Exit {
            face: it.face,
            neighbor: it.link.neighbor,
            cost: it.cost(),
            is_listed: it.listing == Listing::Listed,
        });
        topology.survey(exits, &mut self.routes, now + self.config.forget);
    }

    /// Sets the route to one anchor by the map.
    pub(crate) fn follow_topology(&mut self, anchor: AnchorId) {
        let router = self.config.router;
        let topology = self.topology.as_ref().filter(|_| anchor != router);
        let offers = topology.map(|topology| topology.offers(router, anchor)).unwrap_or_default();
        let route = match offers[..] {
            [] => self.routes.get_mut(anchor),
            _ => self.routes.make(anchor, Sequence::default()).ok(),
        };
        match route {
            Some(route) if anchor == router => route.report.distance = Distance::ZERO,
            Some(route) => route.follow(router, &offers),
            None => {}
        }
    }

    /// Takes each link a step towards being listed. Returns whether one has got there.
    pub(crate) fn list_links(&mut self) -> bool {
        let mut any = false;
        let in_use = self.topology.is_some();
        for neighbor in self.neighbors.values_mut().filter(|it| in_use && it.is_heard()) {
            if neighbor.listing == Listing::Unlisted {
                neighbor.listing = Listing::After(self.table.journal.head());
            }
            if let Listing::After(version) = neighbor.listing
                && neighbor.acknowledged.is_some_and(|at| at.prefixes >= version)
            {
                (neighbor.listing, any) = (Listing::Listed, true);
            }
        }
        any
    }

    /// Drops the advertisements of routers that have stayed unreachable, and says so.
    pub(crate) fn age_advertisements(&mut self, now: Time) {
        while let Some(router) = self.topology.as_mut().and_then(|topology| topology.age(now)) {
            self.neighbors.values_mut().for_each(|neighbor| neighbor.telling.repeat(router));
        }
    }
}

impl Listener<'_> {
    pub fn advertisement(&mut self, origin: AnchorId, new: Advertisement) -> Result<(), Reject> {
        match self.topology {
            Some(_) if origin == self.routes.router => self.identity.hear(self.now, new.stamp),
            Some(topology) => topology.learn(self.neighbor.face, origin, &new),
            None => Err(Reject::WrongProtocol),
        }
    }
}
