//! Who binds a prefix to which anchor, and the next hops that follow from that.
//!
//! A router's distance to a prefix is its distance to the anchor that it binds the prefix to. In
//! LSCR's terms a binding is an *anchor advertisement*: the router's own is that of the *king
//! anchor*, and the others that it has heard are *held*.
//!
//! A router also tells its *second* anchor. That is among the two nearest of every router on the
//! way to it, so no more need be told.

use oche_wire::{AnchorId, Distance, FaceId};

use crate::NextHop;
use crate::record::Binding;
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
    /// The nearest but for that one.
    pub second: Option<AnchorId>,
    /// Other anchors that a neighbour may still hold as this router's, in order.
    pub former: Vec<AnchorId>,
    /// The anchor that each neighbour reports, in order of faces.
    heard: Vec<(FaceId, AnchorId)>,
    /// And the second.
    seconds: Vec<(FaceId, AnchorId)>,
}

/// The next hops of a class.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Successors {
    /// Best first.
    pub hops: Vec<NextHop>,
    /// The others that lead to the second anchor, if there is one.
    pub steered: Option<Vec<NextHop>>,
    /// Whether another hop waits for an acknowledgement.
    pub blocked: bool,
}

impl Bindings {
    /// Like `clone_from`, whose derived form would allocate.
    pub fn copy_from(&mut self, other: &Self) {
        (self.local, self.own, self.second) = (other.local, other.own, other.second);
        self.former.clone_from(&other.former);
        self.heard.clone_from(&other.heard);
        self.seconds.clone_from(&other.seconds);
    }

    pub fn heard_from(&self, face: FaceId) -> Binding {
        let find = |list: &[(FaceId, AnchorId)]| Some(list.iter().find(|it| it.0 == face)?.1);
        Binding { nearest: find(&self.heard), second: find(&self.seconds) }
    }

    pub fn hear(&mut self, face: FaceId, Binding { nearest, second }: Binding) {
        for (list, anchor) in [(&mut self.heard, nearest), (&mut self.seconds, second)] {
            list.retain(|(from, _)| *from != face);
            if let Some(anchor) = anchor {
                list.insert(list.partition_point(|(from, _)| *from < face), (face, anchor));
            }
        }
    }

    /// What this router says of the prefix.
    pub fn told(&self) -> Binding {
        Binding { nearest: self.own, second: self.second }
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
        self.all_heard().map(|(_, anchor)| *anchor).chain(self.reported())
    }

    /// Whether the engine needs a learned route.
    pub fn is_remote(&self) -> bool {
        self.own.is_some() && !self.local || self.second.is_some()
    }

    /// The two nearest anchors that sources bind the prefix to, the smallest of equals. An
    /// unreachable one will do, so that a failure and its repair leave the binding alone.
    pub fn best(&self, routes: &Routes) -> Binding {
        let rank = |(anchor, route, _): Vouched<'_>| (route.report.distance, anchor);
        let nearest = match self.local {
            true => Some(routes.router),
            false => vouched(&self.heard, routes).map(rank).min().map(|(_, anchor)| anchor),
        };
        let others = vouched(
            self.all_heard().filter(|it| routes.second_anchors && Some(it.1) != nearest),
            routes,
        );
        Binding { nearest, second: others.map(rank).min().map(|(_, anchor)| anchor) }
    }

    /// Binds the prefix to its nearest anchors, and remembers the one that it leaves.
    pub fn rebind(&mut self, routes: &Routes) {
        let Binding { nearest, second } = self.best(routes);
        if nearest != self.own
            && let Some(left) = std::mem::replace(&mut self.own, nearest)
        {
            self.add_former(left);
        }
        self.former.retain(|anchor| Some(*anchor) != nearest);
        self.second = second;
    }

    /// The neighbours that are closer than this router is believed to be: the paper's
    /// *successor set*. Belief falls strictly along every next hop, so there is never a cycle.
    /// Steered hops follow one anchor's sources, which form none either.
    pub fn successors(&self, routes: &Routes) -> Successors {
        let is_reachable = |(_, route, _): &Vouched<'_>| route.is_reachable();
        let hop = |(anchor, _, offer): Vouched<'_>| NextHop {
            face: offer.face,
            distance: offer.distance,
            anchor,
        };
        let rank = |hop: &NextHop| (hop.distance, hop.anchor, hop.face);
        let (mut hops, mut blocked) = (Vec::new(), false);
        if let Some(own) = self.own.filter(|_| !self.local).and_then(|anchor| routes.get(anchor)) {
            let believed = self.believed(routes);
            for way @ (.., offer) in vouched(&self.heard, routes).filter(is_reachable) {
                if offer.is_closer_than(believed, routes.router) {
                    hops.push(hop(way));
                } else {
                    blocked |= offer.is_closer_than(own.report.distance, routes.router);
                }
            }
        }
        hops.sort_by_key(rank);
        hops.shrink_to_fit();
        let steered = self.second.map(|second| {
            let ways = vouched(self.all_heard().filter(|it| it.1 == second), routes);
            let others = ways.filter(is_reachable).map(hop).filter(|hop| !hops.contains(hop));
            let mut others: Vec<_> = others.collect();
            others.sort_by_key(rank);
            others
        });
        Successors { hops, steered, blocked }
    }

    /// The link whose limit the prefix counts against. A neighbour that only repeats what it
    /// learned here is not a source, and is spared.
    pub fn payer(&self, routes: &Routes) -> Option<FaceId> {
        let sources = vouched(self.all_heard(), routes).map(|(_, _, offer)| offer.face);
        sources.chain(self.all_heard().map(|(face, _)| *face)).next().filter(|_| !self.local)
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

    fn all_heard(&self) -> impl Iterator<Item = &(FaceId, AnchorId)> {
        self.heard.iter().chain(&self.seconds)
    }
}

type Vouched<'a> = (AnchorId, &'a Route, &'a Offer);

/// The bindings that come from a source of their anchor.
fn vouched<'a>(
    heard: impl IntoIterator<Item = &'a (FaceId, AnchorId)>,
    routes: &'a Routes,
) -> impl Iterator<Item = Vouched<'a>> {
    heard.into_iter().filter_map(move |&(face, anchor)| {
        let route = routes.get(anchor)?;
        Some((anchor, route, route.source(face)?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_many_former_anchors_become_a_belief_that_shuts_out_every_hop() {
        let mut bindings = Bindings::default();
        (1..1000).for_each(|anchor| bindings.add_former(AnchorId(anchor)));
        assert_eq!(bindings.former, [ANY_ANCHOR]);
        assert_eq!(
            bindings.believed(&Routes::new(&crate::Config::new(AnchorId(1), 0, false))),
            Distance::ZERO
        );
    }
}
