//! Building a full name table, on any thread.

use std::sync::Arc;

use oche_wire::Name;

use super::chains::{Chains, Dependents};
use super::prefixes::Prefixes;
use super::{ClassId, RouteId};
use crate::rows::Rows;
use crate::{Builder, Table};

/// A name table, with the prefixes and routes that it was made from.
#[derive(Debug)]
pub(super) struct Full {
    pub table: Table,
    pub prefixes: Prefixes,
    pub chains: Chains,
    pub dependents: Dependents,
}

impl Full {
    /// Routes are numbered from scratch, which reclaims those that are no longer used.
    pub fn build<'a>(
        builder: &Builder,
        prefixes: impl Iterator<Item = (Name<'a>, ClassId)>,
    ) -> Self {
        let (prefixes, mut chains) = (Prefixes::from_iter(prefixes), Chains::default());
        let routes = chains.assign(RouteId::default(), prefixes.under(Name::ROOT));
        let table = builder.compile(Rows::new(routes));
        Self { table, prefixes, dependents: Dependents::new(&chains), chains }
    }
}

/// The work of folding a delta into a new name table. Dropping it cancels it.
#[derive(Debug)]
pub struct RebuildJob {
    pub(super) builder: Builder,
    /// The publisher keeps a weak reference, by which it knows whether the job still lives.
    pub(super) source: Arc<Prefixes>,
}

impl RebuildJob {
    /// Does the work, which takes time in proportion to the whole table.
    pub fn run(self) -> Rebuilt {
        let full = Full::build(&self.builder, self.source.under(Name::ROOT));
        Rebuilt { full, source: self.source }
    }
}

/// A finished [`RebuildJob`], for [`Publisher::adopt`](super::Publisher::adopt).
#[derive(Debug)]
pub struct Rebuilt {
    pub(super) full: Full,
    pub(super) source: Arc<Prefixes>,
}
