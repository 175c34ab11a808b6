//! The route to one anchor, which all of its prefixes share.

use oche_wire::{AnchorId, Distance, FaceId};

/// An anchor's sequence number. It wraps, so there is no total order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Sequence(pub u32);

impl Sequence {
    pub fn is_newer_than(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() > 0
    }

    fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }
}

/// What a router says of an anchor: the paper's *update*, without the prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Report {
    pub sequence: Sequence,
    pub distance: Distance,
    /// The newest sequence number that the router has heard of or asked for.
    pub wanted: Sequence,
}

/// A neighbour's way to an anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Offer {
    pub face: FaceId,
    pub neighbor: AnchorId,
    pub sequence: Sequence,
    pub reported: Distance,
    /// With the link's cost.
    pub distance: Distance,
}

impl Offer {
    /// The order of the paper's *successor-set ordering condition*: by distance, then by name.
    pub fn is_closer_than(&self, distance: Distance, router: AnchorId) -> bool {
        (self.reported, self.neighbor) < (distance, router)
    }
}

/// This router's way to an anchor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub report: Report,
    /// The *feasible distance*: the least that was reported with the present sequence number.
    least: Distance,
    /// The least distance that was given up without every neighbour having acknowledged it.
    lingering: Distance,
    /// The neighbours whose word on the anchor's prefixes is taken. They are the feasible ones,
    /// or the last that were. Following sources never leads in a circle, so a withdrawn prefix
    /// cannot keep itself alive.
    pub sources: Vec<Offer>,
}

impl Route {
    pub fn new(sequence: Sequence) -> Self {
        Self {
            report: Report { sequence, distance: Distance::INFINITE, wanted: sequence },
            least: Distance::INFINITE,
            lingering: Distance::INFINITE,
            sources: Vec::new(),
        }
    }

    pub fn is_reachable(&self) -> bool {
        self.report.distance != Distance::INFINITE
    }

    /// The least distance that any neighbour may still hold for this router.
    pub fn believed(&self) -> Distance {
        self.report.distance.min(self.lingering)
    }

    /// Every neighbour has acknowledged the present report. Returns whether that matters.
    pub fn acknowledge(&mut self) -> bool {
        std::mem::replace(&mut self.lingering, Distance::INFINITE) < self.report.distance
    }

    /// Passes on a request for a sequence number.
    pub fn want(&mut self, sequence: Sequence) {
        if sequence.is_newer_than(self.report.wanted) {
            self.report.wanted = sequence;
        }
    }

    /// Takes on the promises of a report that this router made before it restarted.
    pub fn recall(&mut self, report: Report) {
        self.lingering = self.lingering.min(report.distance);
        self.promise(report.sequence, report.distance);
    }

    /// The anchor's route to itself, which grants whatever sequence number is wanted.
    pub fn originate(&mut self) {
        self.report.distance = Distance::ZERO;
        self.promise(self.report.wanted, Distance::ZERO);
    }

    /// Takes the shortest feasible offer.
    pub fn choose(&mut self, router: AnchorId, offers: &[Offer]) {
        let feasible = offers.iter().filter(|offer| self.is_feasible(router, offer));
        let best = feasible.min_by_key(|offer| (offer.distance, offer.neighbor, offer.face));
        let distance = best.map_or(Distance::INFINITE, |best| best.distance);
        if distance > self.report.distance {
            self.lingering = self.believed();
        }
        self.report.distance = distance;
        if let Some(best) = best {
            self.promise(best.sequence, distance);
            let feasible = offers.iter().filter(|offer| self.is_feasible(router, offer));
            self.sources = feasible.copied().collect();
        }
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
