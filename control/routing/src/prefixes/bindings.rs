//! Who binds a prefix to which anchor, and the next hops that follow from that.
//!
//! A router's distance to a prefix is its distance to the anchor that it binds the prefix to. In
//! LSCR's terms a binding is an *anchor advertisement*: the router's own is that of the *king
//! anchor*, and the others that it has heard are *held*.

use oche_wire::{AnchorId, Distance, FaceId};

use crate::NextHop;
use crate::routes::{Offer, Route, Routes};

const MOST_FORMER: usize = 8;

/// Stands for more former anchors than are kept. A neighbour may then believe anything.
const ANY_ANCHOR: AnchorId = AnchorId::UNKNOWN;

/// All that is known of a prefix. Prefixes for which it is equal form a class.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Bindings {
    /// Whether this router announces the prefix.
    pub local: bool,
    /// The anchor that this router reports.
    pub own: Option<AnchorId>,
    /// Other anchors that a neighbour may still hold as this router's, in order.
    pub former: Vec<AnchorId>,
    /// The anchor that each neighbour reports, in order of faces.
    heard: Vec<(FaceId, AnchorId)>,
}

/// The next hops of a class.
#[derive(Default)]
pub(crate) struct Successors {
    /// Best first.
    pub hops: Vec<NextHop>,
    /// Whether another hop waits for an acknowledgement.
    pub blocked: bool,
}

impl Bindings {
    /// Like `clone_from`, whose derived form would allocate.
    pub fn copy_from(&mut self, other: &Self) {
        (self.local, self.own) = (other.local, other.own);
        self.former.clone_from(&other.former);
        self.heard.clone_from(&other.heard);
    }

    pub fn heard_from(&self, face: FaceId) -> Option<AnchorId> {
        self.heard.iter().find(|(from, _)| *from == face).map(|(_, anchor)| *anchor)
    }

    pub fn hear(&mut self, face: FaceId, anchor: Option<AnchorId>) {
        self.heard.retain(|(from, _)| *from != face);
        if let Some(anchor) = anchor {
            self.heard.insert(self.heard.partition_point(|(from, _)| *from < face), (face, anchor));
        }
    }

    pub fn add_former(&mut self, anchor: AnchorId) {
        if self.former.len() == MOST_FORMER || self.former == [ANY_ANCHOR] {
            self.former = vec![ANY_ANCHOR];
        } else if let Err(index) = self.former.binary_search(&anchor) {
            self.former.insert(index, anchor);
        }
    }

    /// Every anchor whose route matters here, some perhaps twice.
    pub fn anchors(&self) -> impl Iterator<Item = AnchorId> {
        self.heard.iter().map(|(_, anchor)| *anchor).chain(self.reported())
    }

    /// Whether the engine needs a learned route.
    pub fn is_remote(&self) -> bool {
        self.own.is_some() && !self.local
    }

    /// The nearest anchor that a source binds the prefix to, the smallest of equals. An
    /// unreachable one will do, so that a failure and its repair leave the binding alone.
    pub fn nearest_anchor(&self, routes: &Routes) -> Option<AnchorId> {
        if self.local {
            return Some(routes.router);
        }
        let anchors =
            self.vouched(routes).map(|(anchor, route, _)| (route.report.distance, anchor));
        anchors.min().map(|(_, anchor)| anchor)
    }

    /// Binds the prefix to its nearest anchor, and remembers the one that it leaves.
    pub fn rebind(&mut self, routes: &Routes) {
        let nearest = self.nearest_anchor(routes);
        if nearest != self.own
            && let Some(left) = std::mem::replace(&mut self.own, nearest)
        {
            self.add_former(left);
        }
        self.former.retain(|anchor| Some(*anchor) != nearest);
    }

    /// The neighbours that are closer than this router is believed to be: the paper's
    /// *successor set*. Belief falls strictly along every next hop, so there is never a cycle.
    pub fn successors(&self, routes: &Routes) -> Successors {
        let own = self.own.filter(|_| !self.local).and_then(|anchor| routes.get(anchor));
        let Some(own) = own else {
            return Successors::default();
        };
        let believed = self.believed(routes);
        let mut successors = Successors::default();
        for (anchor, _, offer) in self.vouched(routes).filter(|(_, route, _)| route.is_reachable())
        {
            if offer.is_closer_than(believed, routes.router) {
                successors.hops.push(NextHop {
                    face: offer.face,
                    distance: offer.distance,
                    anchor,
                });
            } else {
                successors.blocked |= offer.is_closer_than(own.report.distance, routes.router);
            }
        }
        successors.hops.sort_by_key(|hop| (hop.distance, hop.anchor, hop.face));
        successors
    }

    /// The link whose limit the prefix counts against. A neighbour that only repeats what it
    /// learned here is not a source, and is spared.
    pub fn payer(&self, routes: &Routes) -> Option<FaceId> {
        let sources = self.vouched(routes).map(|(_, _, offer)| offer.face);
        sources.chain(self.heard.iter().map(|(face, _)| *face)).next().filter(|_| !self.local)
    }

    /// The least distance to the prefix that any neighbour may still hold for this router.
    fn believed(&self, routes: &Routes) -> Distance {
        if self.former == [ANY_ANCHOR] {
            return Distance::ZERO;
        }
        let beliefs = self.reported().filter_map(|anchor| routes.get(anchor)).map(Route::believed);
        beliefs.min().unwrap_or(Distance::INFINITE)
    }

    /// The anchors that a neighbour may hold as this router's.
    pub fn reported(&self) -> impl Iterator<Item = AnchorId> {
        self.former.iter().copied().chain(self.own)
    }

    /// The bindings that come from a source of their anchor.
    fn vouched<'a>(
        &self,
        routes: &'a Routes,
    ) -> impl Iterator<Item = (AnchorId, &'a Route, &'a Offer)> {
        self.heard.iter().filter_map(move |&(face, anchor)| {
            let route = routes.get(anchor)?;
            Some((anchor, route, route.source(face)?))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_many_former_anchors_become_a_belief_that_shuts_out_every_hop() {
        let mut bindings = Bindings::default();
        (1..1000).for_each(|anchor| bindings.add_former(AnchorId(anchor)));
        assert_eq!(bindings.former, [ANY_ANCHOR]);
        assert_eq!(bindings.believed(&Routes::new(AnchorId(1))), Distance::ZERO);
    }
}
