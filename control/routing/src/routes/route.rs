//! The route to one anchor, which all of its prefixes share.

use oche_wire::{AnchorId, Distance, FaceId};

use crate::identity::Stamp;

/// An anchor's sequence number. It wraps, so there is no total order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Sequence(pub u32);

impl Sequence {
    pub fn is_newer_than(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() > 0
    }

    pub fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }
}

/// What a router says of an anchor: the paper's *update*, without the prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Report {
    pub sequence: Sequence,
    pub distance: Distance,
    /// The newest sequence number that the router has heard of or asked for.
    pub wanted: Sequence,
    /// The highest that has been heard of for the anchor.
    pub stamp: Stamp,
}

/// A neighbour's way to an anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Offer {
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

/// This router's way to an anchor. LSCR sets only the distance and the sources.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Route {
    pub report: Report,
    /// The *feasible distance*: the least that was reported with the present sequence number.
    pub least: Distance,
    /// The least distance that was given up without every neighbour having acknowledged it.
    pub lingering: Distance,
    /// The strictest sequence number and feasible distance that a neighbour has recalled.
    pub recalled: Option<(Sequence, Distance)>,
    /// The neighbours whose word on the anchor's prefixes is taken. They are the feasible ones,
    /// or the last that were. Following sources never leads in a circle, so a withdrawn prefix
    /// cannot keep itself alive.
    pub sources: Vec<Offer>,
}

impl Route {
    pub fn new(sequence: Sequence) -> Self {
        Self {
            report: Report {
                sequence,
                distance: Distance::INFINITE,
                wanted: sequence,
                stamp: Stamp::default(),
            },
            least: Distance::INFINITE,
            lingering: Distance::INFINITE,
            recalled: None,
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

    /// The source on this face, if it is one.
    pub fn source(&self, face: FaceId) -> Option<&Offer> {
        self.sources.iter().find(|source| source.face == face)
    }

    /// Every neighbour has acknowledged the present report. Returns whether that matters.
    pub fn acknowledge(&mut self) -> bool {
        std::mem::replace(&mut self.lingering, Distance::INFINITE) < self.report.distance
    }

    /// LSCR's choice: the shortest offer, with the neighbours that the paper's *next-hop ordering
    /// condition* allows as sources.
    pub fn follow(&mut self, router: AnchorId, offers: &[Offer]) {
        let distance = offers.iter().map(|offer| offer.distance).min();
        self.report.distance = distance.unwrap_or(Distance::INFINITE);
        if let Some(distance) = distance {
            let closer = offers.iter().filter(|offer| offer.is_closer_than(distance, router));
            self.sources = closer.copied().collect();
            self.sources.shrink_to_fit();
        }
    }
}
