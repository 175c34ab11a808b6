//! What a router does under DCR alone.

use oche_wire::{AnchorId, Distance};

use super::hear::Listener;
use super::state::Router;
use crate::neighbor::Neighbor;
use crate::routes::{Offer, Report, Sequence};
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
            // Choosing shows what is wanted, and an offer may have that already.
            loop {
                let wanted = route.report.wanted;
                route.choose(router, &offers, !caught_up);
                if caught_up {
                    route.ask_if_starved(router, &offers);
                }
                let own = (route.report.distance, router);
                let requests = self.neighbors.values().filter_map(|it| it.request(anchor, own));
                requests.for_each(|sequence| route.want(sequence));
                if route.report.wanted == wanted {
                    break;
                }
            }
        } else {
            route.report.stamp = self.identity.stamp();
            if self.is_anchor {
                route.originate();
            }
        }
        self.neighbors.values_mut().for_each(|it| it.pass_numbers(router, anchor, route.report));
    }
}

impl Neighbor {
    /// The number that it needs this router to have, if it is farther from the anchor.
    fn request(&self, anchor: AnchorId, own: (Distance, AnchorId)) -> Option<Sequence> {
        let theirs = self.heard.reports.get(&anchor)?;
        ((theirs.distance, self.link.neighbor) > own).then_some(theirs.wanted)
    }

    /// Sends a request on if this neighbour is nearer to the anchor, and a grant if it is farther and
    /// has asked. One that has no route gets every grant.
    fn pass_numbers(&mut self, router: AnchorId, anchor: AnchorId, ours: Report) {
        let Some(told) = self.telling.told.get(&anchor) else { return };
        let has_grant =
            ours.distance != Distance::INFINITE && ours.sequence.is_newer_than(told.sequence);
        let is_owed = match self.heard.reports.get(&anchor) {
            Some(theirs) if (theirs.distance, self.link.neighbor) < (ours.distance, router) => {
                ours.wanted.is_newer_than(theirs.sequence) && ours.wanted.is_newer_than(told.wanted)
            }
            Some(theirs) => has_grant && theirs.wanted.is_newer_than(told.sequence),
            None => has_grant,
        };
        if is_owed {
            self.telling.repeat(anchor);
        }
    }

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
        let is_own = anchor == self.routes.router;
        let route = self.routes.open(anchor, report.sequence)?;
        if is_own || !reachable {
            route.want(report.sequence);
            route.want(report.wanted);
        }
        route.report.stamp = route.report.stamp.max(report.stamp);
        if reachable {
            heard.reports.insert(anchor, report);
            // It ignored our request if it knew nothing of the anchor at the time.
            if let Some(told) =
                telling.told.get_mut(&anchor).filter(|it| it.wanted.is_newer_than(report.wanted))
            {
                told.wanted = report.wanted;
            }
        } else {
            heard.reports.remove(&anchor);
        }
        if is_own {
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
