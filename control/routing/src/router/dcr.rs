//! What a router does under DCR alone.

use oche_wire::{AnchorId, Distance};

use super::hear::Listener;
use super::state::Router;
use crate::neighbor::Neighbor;
use crate::routes::{Offer, Report};
use crate::{Protocol, Reject};

impl Router {
    /// The paper's Algorithm 2, for one anchor.
    pub(crate) fn choose_offer(&mut self, anchor: AnchorId) {
        let (router, caught_up) = (self.config.router, self.caught_up());
        let Some(route) = self.routes.get_mut(anchor) else {
            return;
        };
        if anchor != router {
            let offers: Vec<_> = self.neighbors.values().filter_map(|n| n.offer(anchor)).collect();
            route.choose(router, &offers);
            if caught_up {
                route.ask_if_starved(router, &offers);
            }
            return;
        }
        route.report.stamp = self.identity.stamp();
        if self.is_anchor {
            route.originate();
        }
    }
}

impl Neighbor {
    fn offer(&self, anchor: AnchorId) -> Option<Offer> {
        self.heard.round?;
        let Report { sequence, distance: reported, .. } = *self.heard.reports.get(&anchor)?;
        let distance = reported.plus(self.cost());
        let offer =
            Offer { face: self.face, neighbor: self.link.neighbor, sequence, reported, distance };
        (distance != Distance::INFINITE).then_some(offer)
    }
}

impl Listener<'_> {
    /// The paper's Algorithm 1. An old sequence number is kept, and judged when routes are chosen.
    pub fn report(&mut self, anchor: AnchorId, report: Report) -> Result<(), Reject> {
        let Neighbor { heard, hearing, telling, .. } = &mut *self.neighbor;
        hearing.renew(anchor);
        let reachable = report.distance != Distance::INFINITE;
        if !reachable && self.routes.get(anchor).is_none() {
            return Ok(());
        }
        let route = self.routes.open(anchor, report.sequence)?;
        route.want(report.sequence);
        route.want(report.wanted);
        route.report.stamp = route.report.stamp.max(report.stamp);
        if reachable {
            heard.reports.insert(anchor, report);
            if route.report.wanted.is_newer_than(report.wanted) {
                // It ignored our request if it knew nothing of the anchor at the time.
                telling.repeat(anchor);
            }
        } else {
            heard.reports.remove(&anchor);
        }
        if anchor == self.routes.router {
            self.identity.hear(self.now, report.stamp)?;
        }
        Ok(())
    }

    pub fn recall_route(&mut self, anchor: AnchorId, report: Report) -> Result<(), Reject> {
        if report.distance == Distance::INFINITE {
            return Ok(());
        }
        self.neighbor.acknowledged.get_or_insert_default();
        self.routes.recall(anchor, report)
    }
}
