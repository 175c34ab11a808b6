//! The FIB, as forwarding reads it. Its tables are a snapshot of `oche-tables`.

use oche_tables::snapshot::{Hop, Snapshot};
use oche_wire::{AnchorId, Distance, FaceId, Name};

/// Which strategy decides for an Interest. Their rules are in `strategy`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Strategy {
    /// One next hop.
    #[default]
    BestRoute,
    /// Every branch of a tree.
    Multicast,
    /// One next hop for all of a group's members. No route names it: the Interest's name does.
    Group,
    /// The one that last answered, or else all. The [choices](super::choices) name it and the next.
    Access,
    /// The one that answers soonest.
    Asf,
    /// The one that the application has given.
    Directed,
}

/// Next hops, best first, and the strategy that chooses among them. A snapshot names the multicast
/// strategy by a first hop that is no face.
#[derive(Clone, Copy, Default)]
pub(crate) struct Route<'a>(&'a [Hop]);

impl<'a> Route<'a> {
    #[inline]
    pub fn of(hops: &'a [Hop]) -> Self {
        Self(hops)
    }

    #[inline]
    pub fn is_tree(self) -> bool {
        self.0.first().is_some_and(|hop| hop.face == FaceId::TREE)
    }

    pub fn strategy(self) -> Strategy {
        if self.is_tree() { Strategy::Multicast } else { Strategy::BestRoute }
    }

    #[inline]
    pub fn hops(self) -> &'a [Hop] {
        if self.is_tree() { &self.0[1..] } else { self.0 }
    }

    /// What tells its names from those of other routes, for ASF. Control gives a route that it
    /// can tell apart a last hop that is no face, and any other is known by where it leads.
    pub fn namespace(self) -> u64 {
        match self.0.last() {
            Some(hop) if hop.face == FaceId::NONE && hop.distance == Distance::ZERO => hop.anchor.0,
            _ => self.0.first().map_or(0, |hop| hop.anchor.0),
        }
    }

    /// It changes when a face joins or leaves, and is zero for none.
    pub fn fingerprint(self) -> u32 {
        let mix =
            |hop: &Hop| (u64::from(hop.face.0).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 24) as u32;
        self.0.iter().map(mix).fold(0, |all, face| all.wrapping_add(face.wrapping_mul(face | 1)))
    }

    /// Whether it has a hop to an oche router, usable or not.
    pub fn leads_to_routers(self) -> bool {
        self.0.iter().any(|hop| hop.distance != Distance::ZERO)
    }

    /// Whether nothing matched. A tree is a match even if it has no branch.
    pub fn is_missing(self) -> bool {
        self.0.is_empty()
    }
}

/// Single lookups, for the packets that a burst's batched lookup does not serve.
pub(crate) trait Fib {
    fn by_name(&self, name: Name<'_>) -> Route<'_>;

    /// The longest match of which this router is an anchor, or on whose tree it is.
    fn served_here(&self, name: Name<'_>) -> Route<'_>;

    /// CCN-RAMP's FAB.
    fn by_anchor(&self, anchor: AnchorId) -> Route<'_>;

    /// Whether the name table was left out, and is on its way if this router needs it.
    fn lacks_names(&self) -> bool;
}

impl<B: AsRef<[u8]>> Fib for Option<&Snapshot<B>> {
    fn by_name(&self, name: Name<'_>) -> Route<'_> {
        Route::of(self.map_or(&[], |snapshot| snapshot.hops(snapshot.lookup(name))))
    }

    fn served_here(&self, name: Name<'_>) -> Route<'_> {
        let Some(snapshot) = self else { return Route::default() };
        let matches =
            std::iter::successors(Some(snapshot.lookup(name)), |&it| snapshot.covering(it));
        let mut routes = matches.map(|route| snapshot.hops(route));
        let is_here = |hop: &Hop| hop.distance == Distance::ZERO && hop.face != FaceId::NONE;
        let found = routes.find(|hops| hops.iter().any(is_here));
        Route::of(found.unwrap_or_default())
    }

    #[inline]
    fn by_anchor(&self, anchor: AnchorId) -> Route<'_> {
        Route::of(self.map_or(&[], |snapshot| snapshot.towards(anchor)))
    }

    fn lacks_names(&self) -> bool {
        self.is_some_and(Snapshot::is_partial)
    }
}
