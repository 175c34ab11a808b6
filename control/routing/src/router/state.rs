//! All that a router keeps.

use std::collections::BTreeMap;

use ahash::RandomState;
use oche_wire::FaceId;

use super::filter::Filter;
use super::hear::Listener;
use crate::channel::Kind;
use crate::identity::Identity;
use crate::journal::{Staged, Versions};
use crate::lscr::Topology;
use crate::neighbor::Neighbors;
use crate::prefixes::Table;
use crate::routes::{Routes, Sequence};
use crate::trees::Trees;
use crate::unhashed::Unhashed;
use crate::{Config, Epoch, Protocol, Time};

/// With more withdrawn prefixes than this, a stalled neighbour no longer has them kept for it.
pub(crate) const MOST_WITHDRAWN: usize = 1 << 16;

/// A restart that has not caught up.
#[derive(Clone, Copy, Hash)]
pub(crate) struct Restart {
    pub start: Time,
    /// When a neighbour that has yet to be heard in full last sent records.
    pub progress: Time,
}

impl Restart {
    pub fn new(now: Time) -> Self {
        Self { start: now, progress: now }
    }

    /// When to stop waiting. That publishes whatever has arrived, so a large table on a slow link
    /// gets more time for as long as it keeps coming.
    pub fn limit(self, config: &Config) -> Time {
        (self.progress + config.catch_up).min(self.start + config.longest_catch_up)
    }
}

/// One router's DCR or LSCR.
///
/// It can be cloned and hashed for a search of its states. Two routers that hash alike act alike
/// for as long as their links lose nothing.
#[derive(Clone, Hash)]
pub struct Router {
    pub(super) config: Config,
    pub(super) identity: Identity,
    pub(super) neighbors: Neighbors,
    pub(super) routes: Routes,
    /// The link-state database, under LSCR alone.
    pub(super) topology: Option<Topology>,
    pub(super) table: Table,
    /// Whether this router has ever announced a prefix, or been the root of a tree.
    pub(super) is_anchor: bool,
    pub(super) trees: Trees,
    pub(super) filters: BTreeMap<FaceId, Filter>,
    pub(super) hasher: Unhashed<RandomState>,
    /// Set until it has caught up.
    pub(super) restart: Option<Restart>,
    /// How much of the journals the engine forwards by. Neighbours are told no more.
    pub(super) published: Staged<Versions>,
    /// The last epoch that was given out, and the last that was installed.
    pub(super) issued: Epoch,
    pub(super) installed: Epoch,
}

impl Router {
    /// A router that runs DCR, with no links and no prefixes.
    pub fn dcr(now: Time, config: Config) -> Self {
        let hasher = RandomState::with_seeds(config.session, config.router.0, !config.session, 0);
        Self {
            config,
            identity: Identity::new(config.session),
            neighbors: Neighbors::new(),
            routes: Routes::new(&config),
            topology: None,
            table: Table::new(&hasher),
            is_anchor: false,
            trees: Trees::default(),
            filters: BTreeMap::new(),
            hasher: Unhashed(hasher),
            restart: config.restarting.then(|| Restart::new(now)),
            published: Staged::default(),
            issued: Epoch::default(),
            installed: Epoch::default(),
        }
    }

    /// A router that runs LSCR, with no links and no prefixes.
    pub fn lscr(now: Time, config: Config) -> Self {
        Self { topology: Some(Topology::default()), ..Self::dcr(now, config) }
    }

    /// Gives every other router a route to this one.
    pub(super) fn become_anchor(&mut self) {
        if !std::mem::replace(&mut self.is_anchor, true) {
            let first = Sequence(self.config.first_sequence);
            self.routes.open(self.config.router, first).expect("its own route always has room");
        }
    }

    pub(super) fn kind(&self) -> Kind {
        if self.topology.is_some() { Kind::Lscr } else { Kind::Dcr }
    }

    /// The most prefixes that the table holds, with room for as many withdrawn as live.
    pub(super) fn capacity(&self) -> usize {
        let limits = self.neighbors.values().map(|neighbor| neighbor.link.max_prefixes);
        let live = limits.fold(self.table.classes.tally.local, usize::saturating_add);
        live.saturating_mul(2).saturating_add(MOST_WITHDRAWN).min(u32::MAX as usize / 2)
    }

    pub(super) fn listener(&mut self, now: Time, face: FaceId) -> Option<Listener<'_>> {
        Some(Listener {
            capacity: self.capacity(),
            restarting: !self.caught_up(),
            neighbor: self.neighbors.get_mut(&face)?,
            routes: &mut self.routes,
            table: &mut self.table,
            topology: &mut self.topology,
            trees: &mut self.trees,
            identity: &mut self.identity,
            filter: self.filters.get(&face),
            now,
        })
    }

    pub(super) fn forget_neighbor(&mut self, now: Time, face: FaceId) {
        if let Some(mut listener) = self.listener(now, face) {
            listener.forget();
        }
        self.neighbors.remove(&face);
    }
}
