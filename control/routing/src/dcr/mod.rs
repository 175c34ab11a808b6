//! DCR, distance-based content routing, to the nearest anchor of each prefix.
//!
//! The paper's update names a prefix, an anchor and a distance. Here it is split in two: a
//! *binding* of the prefix to an anchor, and a *route* to that anchor which all its prefixes
//! share. The paper's rule for next hops can loop; `Bindings::successors` has the one used here.
//!
//! ```text
//!            routes                          next hops, by class
//! channel ─▶ hear ───▶ route, routes ─▶ bindings, classes ─▶ changes ─▶ the driver
//!    ▲         │ bindings      │              ▲                             │
//!    │         └───────────────│───────▶ prefixes, table                    │
//!    │                         ▼              │                             │
//!    └────────── tell ◀──── journal ◀─────────┘                             │
//!                  ▲────────────────────── installed ◀──────────────────────┘
//! ```

mod bindings;
mod classes;
mod hear;
mod journal;
mod neighbor;
mod prefixes;
mod record;
mod restart;
mod route;
mod routes;
mod settle;
mod table;
mod tell;
mod timers;

use std::collections::BTreeMap;

use ahash::RandomState;
use oche_wire::{FaceId, MAX_PREFIX, Name};

use self::hear::Listener;
use self::journal::{Staged, Versions};
use self::neighbor::{Neighbor, body_room};
use self::restart::{Restart, Round};
use self::route::Sequence;
use self::routes::Routes;
use self::table::Table;
use self::tell::News;
use self::timers::MOST_WITHDRAWN;
use crate::channel::{Channel, Continuity, Datagram, Kind};
use crate::{Change, Config, Epoch, Link, NeighborStatus, Protocol, Reject, Time};

/// One router's DCR.
pub struct Dcr {
    config: Config,
    hasher: RandomState,
    neighbors: BTreeMap<FaceId, Neighbor>,
    routes: Routes,
    table: Table,
    /// Whether this router has ever announced a prefix.
    is_anchor: bool,
    /// Set until it has caught up.
    restart: Option<Restart>,
    /// How much of the journals the engine forwards by. Neighbours are told no more.
    published: Staged<Versions>,
    /// The last epoch that was given out, and the last that was installed.
    issued: Epoch,
    installed: Epoch,
}

impl Dcr {
    /// A router that runs DCR.
    pub fn dcr(now: Time, config: Config) -> Self {
        Self::new(now, config)
    }

    /// A router that is to run LSCR. Until that exists it runs DCR.
    pub fn lscr(now: Time, config: Config) -> Self {
        Self::new(now, config)
    }

    /// A router with no links and no prefixes.
    pub fn new(now: Time, config: Config) -> Self {
        let hasher = RandomState::with_seeds(config.session, config.router.0, !config.session, 0);
        Self {
            config,
            neighbors: BTreeMap::new(),
            routes: Routes::new(config.router),
            table: Table::new(&hasher),
            hasher,
            is_anchor: false,
            restart: config.restarting.then(|| Restart::new(now)),
            published: Staged::default(),
            issued: Epoch::default(),
            installed: Epoch::default(),
        }
    }

    /// The most prefixes that the table holds, with room for as many withdrawn as live.
    fn capacity(&self) -> usize {
        let limits = self.neighbors.values().map(|neighbor| neighbor.link.max_prefixes);
        let live = limits.fold(self.table.classes.tally.local, usize::saturating_add);
        live.saturating_mul(2).saturating_add(MOST_WITHDRAWN).min(u32::MAX as usize / 2)
    }

    fn listener(&mut self, face: FaceId) -> Option<Listener<'_>> {
        let (capacity, restarting) = (self.capacity(), !self.caught_up());
        let neighbor = self.neighbors.get_mut(&face)?;
        let (routes, table) = (&mut self.routes, &mut self.table);
        Some(Listener { neighbor, routes, table, capacity, restarting })
    }

    fn forget_neighbor(&mut self, face: FaceId) {
        if let Some(mut listener) = self.listener(face) {
            listener.forget();
        }
        self.neighbors.remove(&face);
    }
}

impl Protocol for Dcr {
    fn link_up(&mut self, now: Time, face: FaceId, link: Link) {
        if self.neighbors.get(&face).is_some_and(|known| known.link.neighbor != link.neighbor) {
            self.forget_neighbor(face);
        }
        let neighbor = self.neighbors.entry(face).or_insert_with(|| {
            Neighbor::new(face, link, Channel::new(now, Kind::Dcr, face, self.hasher.clone()))
        });
        let before = std::mem::replace(&mut neighbor.link, link);
        if body_room(link) < body_room(before) {
            neighbor.reconnect();
        }
        if neighbor.down_since.take().is_some() {
            neighbor.channel.hurry(now);
        }
        if self.restart.is_some() && link.neighbor != self.config.router {
            // Its engine may forward by anything that the earlier process said.
            neighbor.acknowledged.get_or_insert_default();
        }
        neighbor.reconsider(&mut self.routes);
    }

    fn link_down(&mut self, now: Time, face: FaceId) {
        if let Some(neighbor) = self.neighbors.get_mut(&face).filter(|neighbor| neighbor.is_up()) {
            neighbor.down_since = Some(now);
            neighbor.suspend(&mut self.routes);
        }
    }

    fn receive(&mut self, now: Time, face: FaceId, payload: &[u8]) -> Result<(), Reject> {
        let router = self.config.router;
        let listener = self.listener(face).filter(|listener| listener.neighbor.is_up());
        let mut listener = listener.ok_or(Reject::LinkDown)?;
        let datagram = Datagram::parse(Kind::Dcr, payload)?;
        if listener.neighbor.link.neighbor == router {
            return Err(Reject::SameId);
        }
        if let Some((_, body)) = datagram.body {
            record::read(body, |_| ())?;
        }
        if listener.neighbor.channel.receive(now, datagram)? == Continuity::Replaced {
            listener.neighbor.start_over();
            if listener.restarting {
                listener.neighbor.distrust_drafts(listener.routes);
            }
        }
        let outcome = listener.listen();
        if let Err(Reject::TooManyPrefixes | Reject::TooManyAnchors) = outcome {
            listener.neighbor.refused_at.get_or_insert(now);
        }
        if datagram.body.is_some() {
            self.note_progress(now, face);
        }
        self.review_restart(now);
        outcome
    }

    fn announce(&mut self, _now: Time, prefix: Name<'_>) {
        if prefix.as_bytes().len() > MAX_PREFIX {
            return;
        }
        if !self.is_anchor {
            self.is_anchor = self.routes.open(self.config.router, Sequence::default()).is_ok();
        }
        let slot = self.table.prefixes.find(prefix).unwrap_or_else(|| self.table.insert(prefix));
        self.table.edit(slot, &self.routes, |bindings| bindings.local = true);
    }

    fn withdraw(&mut self, _now: Time, prefix: Name<'_>) {
        if let Some(slot) = self.table.prefixes.find(prefix) {
            self.table.edit(slot, &self.routes, |bindings| bindings.local = false);
        }
    }

    fn tick(&mut self, now: Time) {
        self.review_restart(now);
        // Timers must not judge by what the latest input has already put right.
        self.settle(now);
        self.run_timers(now);
        self.settle(now);
    }

    fn deadline(&self) -> Option<Time> {
        self.next_deadline()
    }

    fn transmit(&mut self, now: Time) -> Option<(FaceId, Vec<u8>)> {
        self.settle(now);
        let (heads, round) = (self.heads(), self.round());
        let limit = if round == Round::FINAL { self.published.installed() } else { heads };
        let news = News { routes: &self.routes, table: &self.table, heads, limit, round };
        let mut live = self.neighbors.values_mut().filter(|neighbor| neighbor.is_up());
        live.find_map(|neighbor| Some((neighbor.face, neighbor.transmit(now, news)?)))
    }

    fn changes(&mut self, now: Time, apply: &mut dyn FnMut(Change<'_>)) -> Option<Epoch> {
        self.review_restart(now);
        if !self.caught_up() {
            return None;
        }
        self.settle(now);
        let epoch = Epoch(self.issued.0 + 1);
        // The first table after a restart replaces the old one even if it is empty.
        let mut new = self.config.restarting && self.issued == Epoch::default();
        self.table.report(self.least(Neighbor::sent).prefixes, &mut |change| {
            new = true;
            apply(change);
        });
        new |= self.published.stage(epoch, self.heads());
        for Neighbor { hearing, .. } in self.neighbors.values_mut() {
            new |= hearing.staged.stage(epoch, hearing.requests);
        }
        if new {
            self.issued = epoch;
        }
        (self.issued > self.installed).then_some(self.issued)
    }

    fn installed(&mut self, now: Time, epoch: Epoch) {
        self.installed = self.installed.max(epoch);
        self.published.install(epoch);
        for neighbor in self.neighbors.values_mut() {
            neighbor.hearing.staged.install(epoch);
            neighbor.watch(now, self.published.installed());
        }
    }

    fn caught_up(&self) -> bool {
        self.restart.is_none()
    }

    fn neighbor(&self, face: FaceId) -> Option<NeighborStatus> {
        self.neighbors.get(&face).map(|neighbor| neighbor.status(self.config.router))
    }
}
