//! DCR, distance-based content routing: routes to anchors from the neighbours' distances.
//!
//! The paper's update names a prefix, an anchor and a distance. Here it is split in two: a
//! *binding* of the prefix to an anchor, and a *route* to that anchor which all its prefixes
//! share. The paper's rule for next hops can loop; `Bindings::successors` has the one used here.
//!
//! This file says which offers a router may take, so that no distance counts to infinity.

use oche_wire::{AnchorId, Distance};

use crate::routes::{Offer, Report, Route, Sequence};

impl Route {
    /// Passes on a request for a sequence number.
    pub fn want(&mut self, sequence: Sequence) {
        if sequence.is_newer_than(self.report.wanted) {
            self.report.wanted = sequence;
        }
    }

    /// Takes on the promises of a report that this router made before it restarted.
    pub fn recall(&mut self, Report { sequence, distance, .. }: Report) {
        self.lingering = self.lingering.min(distance);
        self.promise(sequence, distance);
        let is_stricter = |&(known, least): &(Sequence, Distance)| {
            known.is_newer_than(sequence) || known == sequence && least < distance
        };
        self.recalled = self.recalled.filter(is_stricter).or(Some((sequence, distance)));
    }

    /// The anchor's route to itself, which grants whatever sequence number is wanted.
    pub fn originate(&mut self) {
        self.report.distance = Distance::ZERO;
        self.promise(self.report.wanted, Distance::ZERO);
    }

    /// Takes the shortest feasible offer. Its newer sequence number would shut out the neighbours that
    /// lack it, so no more than is wanted is taken, unless the distance has just risen.
    pub fn choose(&mut self, router: AnchorId, offers: &[Offer]) {
        let Report { wanted, distance: before, .. } = self.report;
        if let Some(best) = self.take_best(router, offers) {
            let has_risen = best.distance > self.least && best.distance != before;
            let is_new_start = self.least == Distance::INFINITE || has_risen;
            let takes_theirs = is_new_start || wanted.is_newer_than(best.sequence);
            self.promise(if takes_theirs { best.sequence } else { wanted }, best.distance);
            self.take_sources(router, offers);
        }
    }

    /// The same while restarting. Offers come in any order, so each draft starts afresh, and takes the
    /// newest number that shuts out no closer neighbour. The old process had none newer.
    pub fn draft(&mut self, router: AnchorId, offers: &[Offer]) {
        (self.report.sequence, self.least) =
            self.recalled.unwrap_or((self.report.sequence, Distance::INFINITE));
        if let Some(best) = self.take_best(router, offers) {
            let is_closer = |offer: &&Offer| offer.is_closer_than(best.distance, router);
            let closer = offers.iter().filter(is_closer).filter(|it| self.is_feasible(router, it));
            let older = |a: Sequence, b: Sequence| if a.is_newer_than(b) { b } else { a };
            let oldest = closer.map(|offer| offer.sequence).fold(best.sequence, older);
            self.promise(oldest, best.distance);
            self.take_sources(router, offers);
        }
        self.report.wanted = self.report.sequence;
    }

    fn take_best(&mut self, router: AnchorId, offers: &[Offer]) -> Option<Offer> {
        let feasible = offers.iter().filter(|offer| self.is_feasible(router, offer));
        let best = feasible.min_by_key(|offer| (offer.distance, offer.neighbor, offer.face));
        let distance = best.map_or(Distance::INFINITE, |best| best.distance);
        if distance > self.report.distance {
            self.lingering = self.believed();
        }
        self.report.distance = distance;
        best.copied()
    }

    fn take_sources(&mut self, router: AnchorId, offers: &[Offer]) {
        let feasible = offers.iter().filter(|offer| self.is_feasible(router, offer));
        self.sources = feasible.copied().collect();
        self.sources.shrink_to_fit();
    }

    /// Asks for a new sequence number if the feasible distance shuts out a closer neighbour.
    pub fn ask_if_starved(&mut self, router: AnchorId, offers: &[Offer]) {
        let Report { sequence, distance, .. } = self.report;
        let shut_out = |offer: &Offer| {
            offer.sequence == sequence
                && offer.is_closer_than(distance, router)
                && !self.is_feasible(router, offer)
        };
        if offers.iter().any(shut_out) {
            self.want(sequence.next());
        }
    }

    /// An offer that cannot derive from any report of this router's.
    fn is_feasible(&self, router: AnchorId, offer: &Offer) -> bool {
        self.least == Distance::INFINITE
            || offer.sequence.is_newer_than(self.report.sequence)
            || offer.sequence == self.report.sequence && offer.is_closer_than(self.least, router)
    }

    fn promise(&mut self, sequence: Sequence, distance: Distance) {
        if self.least == Distance::INFINITE || sequence.is_newer_than(self.report.sequence) {
            (self.report.sequence, self.least) = (sequence, distance);
        } else if sequence == self.report.sequence {
            self.least = self.least.min(distance);
        }
        self.want(sequence);
    }
}

#[cfg(test)]
mod tests {
    use oche_wire::FaceId;

    use super::*;

    const ROUTER: AnchorId = AnchorId(5);

    fn offer(neighbor: u32, sequence: u32, reported: u16) -> Offer {
        Offer {
            face: FaceId(neighbor),
            neighbor: AnchorId(neighbor.into()),
            sequence: Sequence(sequence),
            reported: Distance(reported),
            distance: Distance(reported + 1),
        }
    }

    fn route_after(steps: &[Offer]) -> Route {
        let mut route = Route::new(steps[0].sequence);
        for offer in steps.chunks(1) {
            route.choose(ROUTER, offer);
            route.ask_if_starved(ROUTER, offer);
        }
        route
    }

    #[test]
    fn a_longer_way_needs_a_new_sequence_number_even_where_it_wraps() {
        let steps = [offer(1, u32::MAX, 1), offer(2, u32::MAX, 7), offer(2, 0, 7)];
        let starved = route_after(&steps[..2]).report;
        assert_eq!((starved.distance, starved.wanted), (Distance::INFINITE, Sequence(0)));
        assert_eq!(route_after(&steps).report.distance, Distance(8));
    }

    #[test]
    fn at_an_equal_distance_only_a_smaller_id_is_feasible() {
        assert!(route_after(&[offer(1, 0, 1), offer(4, 0, 2)]).is_reachable());
        assert!(!route_after(&[offer(1, 0, 1), offer(6, 0, 2)]).is_reachable());
    }

    #[test]
    fn a_distance_is_believed_until_its_rise_is_acknowledged() {
        let mut route = route_after(&[offer(1, 0, 1), offer(2, 1, 7)]);
        assert_eq!(route.believed(), Distance(2));
        route.acknowledge();
        assert_eq!(route.believed(), Distance(8));
    }
}
