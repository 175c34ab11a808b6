//! The engine's side: validates images once, then answers lookups without allocating.

use std::fmt;
use std::sync::Arc;

use oche_wire::{AnchorId, Name};

use super::delta::SPLICE;
use super::image::Image;
use super::routes::Routes;
use super::{Error, Hop, RouteId};
use crate::flat::Overlap;
use crate::{Table, envelope};

const BATCH: usize = u64::BITS as usize;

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
    /// Which lookups in the name table the delta may override, if that can be told.
    overlap: Option<Overlap>,
    routes: Routes,
    /// Its number, and the routes without the patch.
    base: (u64, Arc<Routes>),
    splices: Vec<RouteId>,
    prefixes: usize,
    is_partial: bool,
}

impl<B: AsRef<[u8]>> Snapshot<B> {
    /// Opens a publication that has a name table. It copies the
    /// [routes](super::Publication::routes).
    ///
    /// # Errors
    /// If the image is damaged, cut short or of another version, or belongs to other `names`.
    pub fn open(names: Arc<Names<B>>, routes: &[u8]) -> Result<Self, Error> {
        Self::assemble(names, None, routes)
    }

    /// Opens the next publication, if that has no name table.
    ///
    /// # Errors
    /// As for [`Self::open`], or if a publication has been missed.
    pub fn update(&self, routes: &[u8]) -> Result<Self, Error> {
        Self::assemble(self.names.clone(), Some(&self.base), routes)
    }

    fn assemble(
        names: Arc<Names<B>>,
        earlier: Option<&(u64, Arc<Routes>)>,
        image: &[u8],
    ) -> Result<Self, Error> {
        let (image, delta) = Image::read(image)?;
        let Image { base_number, is_partial, prefixes, splices, .. } = image;
        if image.names != envelope::checksum(names.0.as_bytes()) {
            return Err(Error::Mismatch);
        }
        let base = match image.base.map(Routes::base).transpose()? {
            Some(base) if names.0.values().all(|id| base.has(RouteId(id))) => {
                (base_number, Arc::new(base))
            }
            Some(_) => return Err(Error::Malformed("route id")),
            None => earlier.filter(|base| base.0 == base_number).ok_or(Error::Mismatch)?.clone(),
        };
        let routes = base.1.patched(image.patch)?;
        let changed = delta.iter().flat_map(Table::values).filter(|&value| value < SPLICE);
        if !changed.map(RouteId).chain(splices.iter().copied()).all(|route| routes.has(route)) {
            return Err(Error::Malformed("route id"));
        }
        let overlap = delta.as_ref().and_then(|delta| Overlap::of(&names.0, delta));
        Ok(Self { names, delta, overlap, routes, base, splices, prefixes, is_partial })
    }

    /// The route of one name.
    pub fn lookup(&self, name: Name<'_>) -> RouteId {
        let changed = self.delta.as_ref().and_then(|delta| delta.lookup(name));
        self.overridden(RouteId(self.names.0.lookup(name).unwrap_or(0)), changed)
    }

    /// Writes each name's route at the same index of `out`, overlapping the cache misses.
    ///
    /// # Panics
    /// If `out` is shorter than `names`.
    pub fn lookup_batch(&self, names: &[Name<'_>], out: &mut [RouteId]) {
        let Some(delta) = &self.delta else {
            return self
                .names
                .0
                .lookup_into(names, out, |route, id, _| *route = RouteId(id.unwrap_or(0)));
        };
        for (names, out) in names.chunks(BATCH).zip(out[..names.len()].chunks_mut(BATCH)) {
            let mut answers = [(RouteId::default(), false); BATCH];
            self.names.0.lookup_into(names, &mut answers, |answer, id, end| {
                let may_differ = self.overlap.as_ref().is_none_or(|overlap| overlap.has(end));
                *answer = (RouteId(id.unwrap_or(0)), may_differ);
            });
            let mut doubts = 0;
            for (at, (route, answer)) in out.iter_mut().zip(answers).enumerate() {
                *route = answer.0;
                doubts |= u64::from(answer.1) << at;
            }
            self.amend(delta, names, out, doubts);
        }
    }

    /// Asks the delta about the names whose bits are set.
    fn amend(&self, delta: &Table, names: &[Name<'_>], out: &mut [RouteId], mut doubts: u64) {
        let count = doubts.count_ones() as usize;
        let (mut asked, mut answers) = ([Name::ROOT; BATCH], [(0, None); BATCH]);
        for (name, (at, _)) in asked[..count].iter_mut().zip(&mut answers) {
            *at = doubts.trailing_zeros();
            *name = names[*at as usize];
            doubts &= doubts - 1;
        }
        delta.lookup_into(&asked[..count], &mut answers, |answer, id, _| answer.1 = id);
        for &(at, id) in &answers[..count] {
            out[at as usize] = self.overridden(out[at as usize], id);
        }
    }

    /// A name's route, from the answers of the name table and of the delta.
    #[inline]
    fn overridden(&self, named: RouteId, delta: Option<u32>) -> RouteId {
        match delta {
            Some(splice @ SPLICE..) => {
                let spliced = self.splices.get((splice - SPLICE) as usize + named.0 as usize);
                spliced.copied().unwrap_or_default()
            }
            _ => delta.map_or(named, RouteId),
        }
    }

    /// The route of the prefix that covers this route's, if one does.
    pub fn covering(&self, route: RouteId) -> Option<RouteId> {
        Some(self.routes.fallback(route)).filter(|&it| it != RouteId::default())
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
        self.is_partial
    }

    /// The number of prefixes, before compression.
    pub fn prefixes(&self) -> usize {
        self.prefixes
    }
}

impl<B: AsRef<[u8]>> fmt::Debug for Snapshot<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Snapshot");
        fields.field("names", &self.names).field("delta", &self.delta).finish_non_exhaustive()
    }
}
