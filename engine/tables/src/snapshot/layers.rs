//! Turning classes into a base and its patches, with work that follows what has changed.

use std::ops::Range;

use ahash::{AHashMap, AHashSet};

use super::anchors::Census;
use super::chains::{Chains, Dependents};
use super::image::{Layer, Row};
use super::{ClassId, Hop, RouteId};

#[derive(Debug, Default)]
pub(super) struct Layers {
    /// Those that have hops.
    classes: AHashMap<ClassId, Box<[Hop]>>,
    census: Census,
    /// How many bases have been made.
    pub base_number: u64,
    /// Where the base put each route's hops, from id 1 up.
    spans: Vec<Range<u32>>,
    base_hops: usize,
    /// The classes that differ from the base.
    changed: AHashSet<ClassId>,
    /// How much more patches may repeat before a new base is cheaper. With `None`, one is due.
    credit: Option<usize>,
}

/// A layer that is being made.
struct Draft {
    layer: Layer,
    first_hop: usize,
    placed: AHashMap<ClassId, Range<u32>>,
}

impl Draft {
    fn new(first_hop: usize, routes: usize) -> Self {
        Self { layer: Layer::default(), first_hop, placed: AHashMap::with_capacity(routes) }
    }

    fn place(&mut self, class: ClassId, hops: &[Hop]) -> Range<u32> {
        let span = self.placed.entry(class).or_insert_with(|| {
            let start = (self.first_hop + self.layer.hops.len()) as u32;
            self.layer.hops.extend(hops);
            start..start + hops.len() as u32
        });
        span.clone()
    }
}

impl Layers {
    pub fn hops(&self, class: ClassId) -> &[Hop] {
        self.classes.get(&class).map_or(&[], |hops| hops)
    }

    pub fn all_hops(&self) -> impl Iterator<Item = &[Hop]> {
        self.classes.values().map(|hops| &hops[..])
    }

    pub fn set_class(&mut self, class: ClassId, hops: &[Hop]) {
        if self.hops(class) != hops {
            let old = match hops {
                [] => self.classes.remove(&class),
                _ => self.classes.insert(class, hops.into()),
            };
            self.census.replace(&old.unwrap_or_default(), hops);
            self.changed.insert(class);
        }
    }

    /// A new name table numbers its routes afresh.
    pub fn drop_base(&mut self) {
        self.credit = None;
    }

    /// A base if one is due, and the patch. `dependents` are those of the name table's routes.
    pub fn publish(&mut self, chains: &Chains, dependents: &Dependents) -> (Option<Layer>, Layer) {
        let is_due = self.credit.is_none() || 2 * self.changed.len() > self.classes.len();
        let base = is_due.then(|| self.base(&chains.links()[..dependents.routes()]));
        (base, self.patch(chains, dependents))
    }

    fn base(&mut self, links: &[(ClassId, RouteId)]) -> Layer {
        let mut draft = Draft::new(0, links.len());
        self.spans.clear();
        for (id, &(class, fallback)) in (1..).zip(links) {
            let span = match self.hops(class) {
                [] => self.base_span(fallback),
                hops => draft.place(class, hops),
            };
            self.spans.push(span.clone());
            draft.layer.rows.push(Row { route: RouteId(id), fallback, span });
        }
        let anchors = self.census.hops();
        self.base_hops = draft.layer.hops.len();
        self.credit = Some(links.len() + self.base_hops + anchors.len());
        (self.changed, self.census.has_changed) = (AHashSet::new(), false);
        self.base_number += 1;
        Layer { anchors: Some(anchors), ..draft.layer }
    }

    fn patch(&mut self, chains: &Chains, dependents: &Dependents) -> Layer {
        let link = |route: RouteId| chains.links()[route.0 as usize - 1];
        let mut routes: Vec<_> = self.changed.iter().flat_map(|&it| dependents.of(it)).collect();
        // A route with no hops of its own follows its fallback.
        let mut next = 0;
        while let Some(&route) = routes.get(next) {
            let follows = |class| self.hops(class).is_empty() && !self.changed.contains(&class);
            routes.extend(dependents.below(route).filter(|&child| follows(link(child).0)));
            next += 1;
        }
        routes.sort_unstable_by_key(|route| route.0);
        let repeated = self.changed.len() + routes.len();
        routes.extend((dependents.routes()..chains.links().len()).map(|at| RouteId(at as u32 + 1)));

        let (mut draft, mut repeated_hops) = (Draft::new(self.base_hops, routes.len()), 0);
        for route in routes {
            let some = |route: RouteId| (route.0 > 0).then(|| link(route));
            let mut chain = std::iter::successors(some(route), |&(_, fallback)| some(fallback));
            let found = chain.find(|&(class, _)| !self.hops(class).is_empty());
            let span = found.map_or(0..0, |(class, _)| match dependents.of(class).next() {
                Some(first) if !self.changed.contains(&class) => self.base_span(first),
                _ => draft.place(class, self.hops(class)),
            });
            repeated_hops += if route.0 as usize <= dependents.routes() { span.len() } else { 0 };
            draft.layer.rows.push(Row { route, fallback: link(route).1, span });
        }
        let anchors = self.census.has_changed.then(|| self.census.hops());
        let cost = repeated + repeated_hops + anchors.as_ref().map_or(0, Vec::len);
        self.credit = self.credit.and_then(|credit| credit.checked_sub(cost));
        Layer { anchors, ..draft.layer }
    }

    fn base_span(&self, route: RouteId) -> Range<u32> {
        route.0.checked_sub(1).map_or(0..0, |at| self.spans[at as usize].clone())
    }
}
