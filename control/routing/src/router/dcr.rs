//! What a router does under DCR alone.

use oche_wire::{AnchorId, Distance};

use super::hear::Listener;
use super::state::Router;
use crate::neighbor::{Neighbor, Neighbors};
use crate::routes::{Offer, Report, Sequence};
use crate::{Protocol, Reject};

impl Router {
    /// The paper's Algorithm 2, for one anchor.
    pub(crate) fn choose_offer(&mut self, anchor: AnchorId) {
        let (router, caught_up) = (self.config.router, self.caught_up());
        let Some(route) = self.routes.get_mut(anchor) else {
            return;
        };
        let offers: Vec<_> = self.neighbors.values().filter_map(|it| it.offer(anchor)).collect();
        if anchor == router {
            route.report.stamp = self.identity.stamp();
            if self.is_anchor {
                route.originate();
            }
        } else if !caught_up {
            route.draft(router, &offers);
            let own = (route.report.distance, router);
            let needs = self.neighbors.values().filter_map(|it| it.need(anchor, own));
            needs.for_each(|sequence| route.want(sequence));
        } else {
            // Choosing shows what is wanted, and an offer may have that already.
            loop {
                let wanted = route.report.wanted;
                route.choose(router, &offers);
                route.ask_if_starved(router, &offers);
                let own = (route.report.distance, router);
                let requests = self.neighbors.values().filter_map(|it| it.request(anchor, own));
                requests.for_each(|sequence| route.want(sequence));
                if route.report.wanted == wanted {
                    break;
                }
            }
        }
        if let Some(report) = self.routes.entry(anchor).map(|entry| entry.report(!caught_up)) {
            pass_numbers(&mut self.neighbors, (router, caught_up), anchor, report);
        }
    }
}

/// Sends a request on to the neighbours that are nearer to the anchor, and a grant to those that are
/// farther and have asked. One that has no route gets every grant, and all get every draft.
pub(super) fn pass_numbers(
    neighbors: &mut Neighbors,
    (router, caught_up): (AnchorId, bool),
    anchor: AnchorId,
    ours: Report,
) {
    for Neighbor { link, heard, telling, .. } in neighbors.values_mut() {
        let Some(told) = telling.told.get(&anchor) else { continue };
        let has_grant =
            ours.distance != Distance::INFINITE && ours.sequence.is_newer_than(told.sequence);
        let is_owed = match heard.reports.get(&anchor) {
            _ if !caught_up => (ours.sequence, ours.wanted) != (told.sequence, told.wanted),
            Some(theirs) if (theirs.distance, link.neighbor) < (ours.distance, router) => {
                ours.wanted.is_newer_than(theirs.sequence) && ours.wanted.is_newer_than(told.wanted)
            }
            Some(theirs) => has_grant && theirs.wanted.is_newer_than(told.sequence),
            None => has_grant,
        };
        if is_owed {
            telling.repeat(anchor);
        }
    }
}

impl Neighbor {
    /// The number that it needs this router to have, if it is farther from the anchor.
    fn request(&self, anchor: AnchorId, own: (Distance, AnchorId)) -> Option<Sequence> {
        let theirs = self.heard.reports.get(&anchor)?;
        ((theirs.distance, self.link.neighbor) > own).then_some(theirs.wanted)
    }

    /// The same for a draft, in which a number that it merely has may yet fall.
    fn need(&self, anchor: AnchorId, own: (Distance, AnchorId)) -> Option<Sequence> {
        match self.heard.reports.get(&anchor) {
            Some(theirs) => self.request(anchor, own).filter(|it| *it != theirs.sequence),
            None => self.heard.starved.get(&anchor).copied(),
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
        match self.restarting && !reachable {
            true => heard.starved.insert(anchor, report.wanted),
            false => heard.starved.remove(&anchor),
        };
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
