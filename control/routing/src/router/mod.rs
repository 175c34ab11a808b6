//! One router, under either protocol.
//!
//! DCR and LSCR differ in how they find a *route* to each anchor. All else is shared: the exchange
//! with neighbours, the *binding* of each prefix to its nearest anchor, next hops, and trees.
//!
//! ```text
//!              ┌─ distances ──────▶ dcr ──┐
//!              ├─ advertisements ─▶ lscr ─┴─▶ routes ─┐
//! channel ─▶ hear ─ bindings ─────▶ prefixes ◀────────┤
//!    ▲         └─ stances ────────▶ trees ◀───────────┘
//!    │                                │ changes
//!    │                                ▼
//!    └────── tell ◀── installed ── the driver
//! ```

mod dcr;
mod filter;
mod hear;
mod lscr;
mod restart;
mod settle;
mod state;
mod tell;
mod timers;

use oche_wire::{FaceId, MAX_PREFIX, Name, NameBuf};

use self::dcr::pass_numbers;
use self::filter::Filter;
pub use self::state::Router;
use self::tell::News;
use crate::channel::{Channel, Continuity, Datagram};
use crate::neighbor::{Listing, Neighbor, body_room};
use crate::record::{self, Round};
use crate::{Change, Epoch, Link, NeighborStatus, Protocol, Reject, Time};

impl Protocol for Router {
    fn link_up(&mut self, now: Time, face: FaceId, link: Link) {
        if self.neighbors.get(&face).is_some_and(|known| known.link.neighbor != link.neighbor) {
            self.forget_neighbor(now, face);
        }
        let kind = self.kind();
        let neighbor = self.neighbors.entry(face).or_insert_with(|| {
            Neighbor::new(face, link, Channel::new(now, kind, face, self.hasher.0.clone()))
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
            neighbor.listing = Listing::Listed;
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
        let (router, kind) = (self.config.router, self.kind());
        let listener = self.listener(now, face).filter(|listener| listener.neighbor.is_up());
        let mut listener = listener.ok_or(Reject::LinkDown)?;
        let datagram = Datagram::parse(kind, payload)?;
        if listener.neighbor.link.neighbor == router {
            return Err(Reject::SameId);
        }
        if let Some((_, body)) = datagram.body {
            record::read(kind, body, |_| ())?;
        }
        if listener.neighbor.channel.receive(now, datagram)? == Continuity::Replaced {
            listener.neighbor.start_over();
            if listener.restarting {
                listener.neighbor.distrust_drafts(listener.routes);
            }
        }
        let outcome = listener.listen();
        if outcome.is_err_and(Reject::is_over_limit) {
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
        self.become_anchor();
        let slot = self.table.prefixes.find(prefix).unwrap_or_else(|| self.table.insert(prefix));
        self.table.edit(slot, &self.routes, |bindings| bindings.local = true);
        self.trees.touch(prefix);
    }

    fn withdraw(&mut self, _now: Time, prefix: Name<'_>) {
        if let Some(slot) = self.table.prefixes.find(prefix) {
            self.table.edit(slot, &self.routes, |bindings| bindings.local = false);
            self.trees.touch(prefix);
        }
    }

    fn set_multicast(&mut self, _now: Time, prefix: Name<'_>, multicast: bool) {
        self.trees.mark(prefix, multicast);
    }

    fn set_standby_root(&mut self, _now: Time, prefix: Name<'_>, is_offered: bool) {
        self.trees.set_standby(prefix, is_offered);
    }

    fn set_allowed(&mut self, _now: Time, face: FaceId, allowed: Option<&[NameBuf]>) {
        let before = match allowed {
            Some(allowed) => self.filters.insert(face, Filter::new(allowed)),
            None => self.filters.remove(&face),
        };
        if before.as_ref() != self.filters.get(&face)
            && let Some(neighbor) = self.neighbors.get_mut(&face)
        {
            neighbor.reconnect();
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
        let Self { routes, table, trees, topology, .. } = self;
        let news = News { routes, table, trees, topology: topology.as_ref(), heads, limit, round };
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
        new |= self.trees.stage(epoch);
        new |= self.routes.stage(epoch);
        for Neighbor { hearing, .. } in self.neighbors.values_mut() {
            new |= hearing.staged.stage(epoch, hearing.requests);
        }
        if new {
            self.issued = epoch;
        }
        (self.issued > self.installed).then_some(self.issued)
    }

    fn tree_changes(&mut self, apply: &mut dyn FnMut(Name<'_>, Option<&[FaceId]>)) {
        if self.caught_up() {
            self.trees.report(apply);
        }
    }

    fn installed(&mut self, now: Time, epoch: Epoch) {
        self.installed = self.installed.max(epoch);
        self.published.install(epoch);
        self.trees.published.install(epoch);
        self.routes.install(epoch, |anchor, report| {
            pass_numbers(&mut self.neighbors, (self.config.router, true), anchor, report);
        });
        for neighbor in self.neighbors.values_mut() {
            neighbor.hearing.staged.install(epoch);
            neighbor.watch(now, self.published.installed());
        }
    }

    fn caught_up(&self) -> bool {
        self.restart.is_none()
    }

    fn needs_quiet(&self) -> bool {
        self.neighbors.values().filter(|neighbor| neighbor.is_up()).any(|neighbor| {
            let asked = neighbor.hearing.requests.ask.map(|ask| (ask.number, Round::FINAL));
            asked.is_some() && asked != neighbor.telling.last_answer
        })
    }

    fn neighbor(&self, face: FaceId) -> Option<NeighborStatus> {
        self.neighbors.get(&face).map(|neighbor| neighbor.status(self.config.router))
    }

    fn advertisements(&self) -> usize {
        self.table.classes.advertisements()
    }
}
