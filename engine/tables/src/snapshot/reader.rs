//! The engine's side: validates images once, then answers lookups without allocating.

use std::fmt;
use std::sync::Arc;

use oche_wire::{AnchorId, Name};

use super::delta::SPLICE;
use super::image::Routes;
use super::{Error, Hop, RouteId};
use crate::{Table, envelope};

/// A validated name table, which successive snapshots share.
pub struct Names<B>(Table<B>);

impl<B: AsRef<[u8]>> Names<B> {
    /// Opens [`Publication::names`](super::Publication::names), which it reads in place.
    ///
    /// # Errors
    /// If the image is damaged, cut short or of another version.
    pub fn open(image: B) -> Result<Self, Error> {
        Table::open(image).map(Self)
    }
}

impl<B: AsRef<[u8]>> fmt::Debug for Names<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// All that the engine knows about where names go, at one moment.
pub struct Snapshot<B> {
    names: Arc<Names<B>>,
    delta: Option<Table>,
    routes: Routes,
}

impl<B: AsRef<[u8]>> Snapshot<B> {
    /// Opens [`Publication::routes`](super::Publication::routes), which it copies.
    ///
    /// # Errors
    /// If the image is damaged, cut short or of another version, or belongs to other `names`.
    pub fn open(names: Arc<Names<B>>, routes: &[u8]) -> Result<Self, Error> {
        let (routes, delta) = Routes::read(routes)?;
        if routes.names != envelope::checksum(names.0.as_bytes()) {
            return Err(Error::Mismatch);
        }
        let changed = delta.iter().flat_map(Table::values).filter(|&value| value < SPLICE);
        let ids = names.0.values().chain(changed).map(RouteId);
        if !ids.chain(routes.splices.iter().copied()).all(|route| routes.has(route)) {
            return Err(Error::Malformed("route id"));
        }
        Ok(Self { names, delta, routes })
    }

    /// The route of one name.
    pub fn lookup(&self, name: Name<'_>) -> RouteId {
        let changed = self.delta.as_ref().and_then(|delta| delta.lookup(name));
        self.routes.amend(RouteId(self.names.0.lookup(name).unwrap_or(0)), changed)
    }

    /// Writes each name's route at the same index of `out`, overlapping the cache misses.
    ///
    /// # Panics
    /// If `out` is shorter than `names`.
    pub fn lookup_batch(&self, names: &[Name<'_>], out: &mut [RouteId]) {
        self.names.0.lookup_into(names, out, |route, id| *route = RouteId(id.unwrap_or(0)));
        if let Some(delta) = &self.delta {
            delta.lookup_into(names, out, |route, id| *route = self.routes.amend(*route, id));
        }
    }

    /// A route's hops, best first. None means that there is no route.
    #[inline]
    pub fn hops(&self, route: RouteId) -> &[Hop] {
        self.routes.hops(route)
    }

    /// The hops to another router that is an anchor, nearest first, with one for each face.
    #[inline]
    pub fn towards(&self, anchor: AnchorId) -> &[Hop] {
        self.routes.anchors.towards(anchor)
    }

    /// Whether [names were hidden](super::Publisher::hide_names).
    pub fn is_partial(&self) -> bool {
        self.routes.is_partial
    }

    /// The number of prefixes, before compression.
    pub fn prefixes(&self) -> usize {
        self.routes.prefixes
    }

    /// The name table, for the next snapshot if its publication has none.
    pub fn names(&self) -> &Arc<Names<B>> {
        &self.names
    }
}

impl<B: AsRef<[u8]>> fmt::Debug for Snapshot<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Snapshot");
        fields.field("names", &self.names).field("delta", &self.delta).finish_non_exhaustive()
    }
}
