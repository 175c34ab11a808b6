//! Control's side: takes changes, and turns them into images.

use std::sync::{Arc, Weak};

use oche_wire::Name;

use super::anchors::is_tree;
use super::chains::{Chains, Dependents};
use super::delta::Delta;
use super::image::Image;
use super::layers::Layers;
use super::prefixes::Prefixes;
use super::rebuild::{Full, RebuildJob, Rebuilt};
use super::{ClassId, Hop, RouteId};
use crate::rows::{Budget, Rows};
use crate::{Builder, Layout, Table, envelope};

/// A delta may hold an eighth as many prefixes as the name table, within these bounds. It is
/// compiled anew for each change, so the upper bound is what keeps publishing quick.
const DELTA_PREFIXES: std::ops::RangeInclusive<usize> = 64..=131_072;

/// A rebuild is worth its cost once the delta holds one prefix for this many of the name table's,
/// and one for this many of its routes, all of which are then sent again.
const REBUILD_RATIO: usize = 1024;
const REBUILD_ROUTES: usize = 256;

/// What the engine needs in order to catch up.
#[derive(Clone, Debug)]
pub struct Publication {
    /// A new name table. Without one, the last one stands.
    pub names: Option<Vec<u8>>,
    /// The routes and the delta. Without a new name table, they build on the last publication.
    pub routes: Vec<u8>,
}

/// The size of the last full name table, and of the delta that was last published beside it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// The prefixes that the table was built from.
    pub prefixes: usize,
    /// CONSERT's optimum, over route ids.
    pub entries: usize,
    /// The components that the optimum removes beside a `#`.
    pub exceptions: usize,
    /// The table's image.
    pub bytes: usize,
    /// The changed prefixes, and those under them that the delta lists.
    pub delta_prefixes: usize,
    /// The delta's image.
    pub delta_bytes: usize,
}

/// The name table that deltas are made against.
#[derive(Debug)]
struct Base {
    identity: u64,
    dependents: Dependents,
    stats: Stats,
    unpublished: Option<Vec<u8>>,
}

/// Keeps a router's prefixes and classes, and publishes them as snapshots.
#[derive(Debug)]
pub struct Publisher {
    layout: Layout,
    seed: u64,
    prefixes: Prefixes,
    count: usize,
    budget: Budget,
    layers: Layers,
    chains: Chains,
    base: Option<Base>,
    delta: Option<Table>,
    splices: Vec<RouteId>,
    delta_is_stale: bool,
    hides_names: bool,
    job: Weak<Prefixes>,
}

impl Publisher {
    /// A publisher with no prefixes. Each table's hash seed is derived from `seed`.
    pub fn new(layout: Layout, seed: u64) -> Self {
        Self {
            layout,
            seed,
            prefixes: Prefixes::default(),
            count: 0,
            budget: Budget::default(),
            layers: Layers::default(),
            chains: Chains::default(),
            base: None,
            delta: None,
            splices: Vec::new(),
            delta_is_stale: false,
            hides_names: false,
            job: Weak::new(),
        }
    }

    /// Puts a prefix in a class, or removes it. Gives `false`, and changes nothing, if a new prefix
    /// is over [`MAX_PREFIX`](crate::MAX_PREFIX) or would take the table over 4 GiB.
    pub fn set_prefix(&mut self, prefix: Name<'_>, class: Option<ClassId>) -> bool {
        let former = self.prefixes.set(prefix, class);
        match (former, class) {
            (None, Some(_)) if self.budget.spend(prefix).is_err() => {
                self.prefixes.set(prefix, None);
                return false;
            }
            (None, Some(_)) => self.count += 1,
            (Some(_), None) => {
                self.budget.refund(prefix);
                self.count -= 1;
            }
            _ => {}
        }
        self.delta_is_stale |= former != class;
        if self.hides_names
            && former != class
            && [former, class].iter().flatten().any(|&id| self.is_tree(id))
        {
            self.base = None;
        }
        true
    }

    /// Sets a class's hops, best first. While it has none, its prefixes use the route of the prefix
    /// that covers them, and the class takes no memory.
    pub fn set_class(&mut self, class: ClassId, hops: &[Hop]) {
        if self.hides_names && self.is_tree(class) != is_tree(hops) {
            self.base = None;
        }
        self.layers.set_class(class, hops);
    }

    /// Publishes only the prefixes of multicast trees, or all of them again. A relay that forwards
    /// by anchor needs no others.
    pub fn hide_names(&mut self, hidden: bool) {
        if std::mem::replace(&mut self.hides_names, hidden) != hidden {
            self.base = None;
        }
    }

    /// The number of prefixes, published or not.
    pub fn prefixes(&self) -> usize {
        self.count
    }

    /// Every prefix and its class, in NDN's canonical order.
    pub fn iter(&self) -> impl Iterator<Item = (Name<'_>, ClassId)> {
        self.prefixes.under(Name::ROOT)
    }

    /// The prefixes that are not less than `first`, in that order. Starting takes logarithmic time.
    pub fn iter_from<'a>(&'a self, first: Name<'a>) -> impl Iterator<Item = (Name<'a>, ClassId)> {
        self.prefixes.starting_at(first)
    }

    /// The class of this very prefix.
    pub fn class_of(&self, prefix: Name<'_>) -> Option<ClassId> {
        self.prefixes.get(prefix)
    }

    /// The prefixes that `name` lies under, longest first, whether or not their classes have hops.
    pub fn matches<'n>(
        &self,
        name: Name<'n>,
    ) -> impl Iterator<Item = (Name<'n>, ClassId)> + use<'n> {
        self.prefixes.matching(name).collect::<Vec<_>>().into_iter().rev()
    }

    /// The images of the present state. The first call builds a full name table, as does any whose
    /// delta would be large.
    pub fn publish(&mut self) -> Publication {
        if self.hides_names {
            self.compile_trees();
        } else if self.base.is_none() || (self.delta_is_stale && self.compile_delta().is_none()) {
            let full = Full::build(&self.next_builder(), self.iter());
            self.prefixes = full.prefixes.clone();
            self.install(full);
        }
        self.delta_is_stale = false;
        let base = self.base.as_mut().expect("a name table was just installed if there was none");
        let count = if self.hides_names { base.stats.prefixes } else { self.count };
        let (new_base, patch) = self.layers.publish(&self.chains, &base.dependents);
        let routes = Image {
            names: base.identity,
            base_number: self.layers.base_number,
            is_partial: self.hides_names,
            prefixes: count,
            base: new_base,
            patch,
            splices: self.splices.clone(),
        };
        Publication { names: base.unpublished.take(), routes: routes.write(self.delta.as_ref()) }
    }

    /// All zeros until the first publication.
    pub fn stats(&self) -> Stats {
        let delta = self.delta.as_ref().map(Table::stats).unwrap_or_default();
        let full = self.base.as_ref().map(|base| base.stats).unwrap_or_default();
        Stats { delta_prefixes: delta.prefixes, delta_bytes: delta.bytes, ..full }
    }

    /// A job to run in the background, if the published delta is worth folding in and no job is
    /// out. Changes and publications may go on meanwhile.
    pub fn rebuild(&mut self) -> Option<RebuildJob> {
        let Stats { prefixes, delta_prefixes, .. } = self.stats();
        let least = (prefixes / REBUILD_RATIO).max(self.chains.links().len() / REBUILD_ROUTES);
        let is_worth_it = delta_prefixes > least || !self.splices.is_empty();
        if !is_worth_it || self.job.strong_count() > 0 {
            return None;
        }
        let source = Arc::new(self.prefixes.clone());
        self.job = Arc::downgrade(&source);
        Some(RebuildJob { builder: self.next_builder(), source })
    }

    /// Takes a job's table, which the next publication carries, with a delta of whatever has
    /// changed since the job began. A job that a newer full table has overtaken is ignored.
    pub fn adopt(&mut self, rebuilt: Rebuilt) {
        let Rebuilt { full, source } = rebuilt;
        if !self.hides_names && self.prefixes.shares_base(&source) {
            self.prefixes.rebase(&source, full.prefixes.clone());
            self.install(full);
        }
    }

    fn install(&mut self, full: Full) {
        let crate::Stats { prefixes, entries, exceptions, bytes } = full.table.stats();
        self.base = Some(Base {
            identity: envelope::checksum(full.table.as_bytes()),
            dependents: full.dependents,
            stats: Stats { prefixes, entries, exceptions, bytes, ..Stats::default() },
            unpublished: Some(full.table.into_inner()),
        });
        self.chains = full.chains;
        self.layers.drop_base();
        (self.delta, self.splices) = (None, Vec::new());
        self.delta_is_stale = true;
    }

    fn is_tree(&self, class: ClassId) -> bool {
        is_tree(self.layers.hops(class))
    }

    /// While names are hidden there is no delta: a change to a tree drops the table, which is small.
    fn compile_trees(&mut self) {
        // No full build comes to settle the changes, which take more memory until they are.
        if self.prefixes.changed().len() > self.count / 2 {
            self.prefixes = self.iter().collect();
        }
        if self.base.is_none() {
            let builder = self.next_builder();
            let candidates = if self.layers.all_hops().any(is_tree) { self.count } else { 0 };
            let full = Full::build(
                &builder,
                self.iter().take(candidates).filter(|found| self.is_tree(found.1)),
            );
            self.install(full);
        }
    }

    /// Fails if the delta would be too large.
    fn compile_delta(&mut self) -> Option<()> {
        // A delta is small, so it should be quick, and a false match would override a right answer.
        let layout = if self.layout == Layout::Plain { Layout::Plain } else { Layout::Exact };
        let builder = self.next_builder().layout(layout);
        let base = self.base.as_ref()?;
        let limit = (base.stats.prefixes / 8).clamp(*DELTA_PREFIXES.start(), *DELTA_PREFIXES.end());
        self.chains.truncate(base.dependents.routes());
        let Delta { routes, splices } = Delta::of(&self.prefixes, &mut self.chains, limit)?;
        self.splices = splices;
        self.delta = (!routes.is_empty()).then(|| builder.compile(Rows::new(routes)));
        Some(())
    }

    fn next_builder(&mut self) -> Builder {
        self.seed = self.seed.wrapping_add(1);
        Builder::new().layout(self.layout).seed(self.seed)
    }
}
