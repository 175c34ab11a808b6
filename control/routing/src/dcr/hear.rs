//! What a neighbour's records do.

use std::collections::BTreeSet;

use oche_wire::{AnchorId, Distance, MAX_PREFIX, Name};

use super::journal::{Staged, Versions};
use super::neighbor::{Heard, Neighbor};
use super::prefixes::{Slot, SlotSet};
use super::record::{self, Ask, Claim, Record};
use super::restart::Round;
use super::route::Report;
use super::routes::Routes;
use super::table::Table;
use crate::Reject;

/// The neighbour's latest records that call for a reply once the engine has caught up with them.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Requests {
    pub ask: Option<Ask>,
    pub mark: Option<Versions>,
}

/// What was heard before this connection, and goes unless it is said again.
#[derive(Default)]
struct Leftovers {
    routes: BTreeSet<AnchorId>,
    /// The prefixes that have been said again, if there were any before.
    repeated: Option<SlotSet>,
}

/// The state of one connection's incoming half.
pub(super) struct Hearing {
    pub requests: Requests,
    pub staged: Staged<Requests>,
    leftovers: Option<Leftovers>,
    parts: Vec<u8>,
}

impl Hearing {
    pub fn new(before: &Heard) -> Self {
        let leftovers = Leftovers {
            routes: before.reports.keys().copied().collect(),
            repeated: (before.prefixes > 0).then(SlotSet::default),
        };
        Self {
            requests: Requests::default(),
            staged: Staged::default(),
            leftovers: Some(leftovers),
            parts: Vec::new(),
        }
    }

    /// Whether the neighbour has sent everything once on this connection.
    pub fn is_complete(&self) -> bool {
        self.leftovers.is_none()
    }
}

/// Applies one neighbour's records.
pub(super) struct Listener<'a> {
    pub neighbor: &'a mut Neighbor,
    pub routes: &'a mut Routes,
    pub table: &'a mut Table,
    /// The most prefixes that the table may hold.
    pub capacity: usize,
    pub restarting: bool,
}

impl Listener<'_> {
    /// Takes every body that is ready. Each was checked when it arrived.
    pub fn listen(&mut self) -> Result<(), Reject> {
        let mut outcome = Ok(());
        while let Some(body) = self.neighbor.channel.pop() {
            record::read(&body, |record| outcome = outcome.and(self.hear(record)))?;
        }
        outcome
    }

    /// Drops everything that the neighbour has said.
    pub fn forget(&mut self) {
        self.neighbor.suspend(self.routes);
        self.neighbor.start_over();
        self.drop_leftovers();
        self.routes.drop_source(self.neighbor.face);
    }

    fn hear(&mut self, record: Record<'_>) -> Result<(), Reject> {
        match record {
            Record::Ask(ask) => self.neighbor.hearing.requests.ask = Some(ask),
            Record::Mark(mark) => self.neighbor.hearing.requests.mark = Some(mark),
            Record::Complete(ask, round) => self.complete(ask, round),
            Record::Installed(mark) => self.acknowledge(mark),
            Record::Route(anchor, report) => self.report(anchor, report)?,
            Record::RecalledRoute(anchor, report) => self.recall_route(anchor, report)?,
            Record::Prefix(claim, name) => self.claim(claim, name)?,
            Record::Part(claim, bytes) => self.assemble(claim, bytes)?,
        }
        Ok(())
    }

    fn complete(&mut self, ask: u32, round: Round) {
        self.drop_leftovers();
        let neighbor = &mut *self.neighbor;
        if ask != neighbor.heard.ask {
            return;
        }
        if neighbor.heard.round.replace(round).is_none() {
            neighbor.reconsider(self.routes);
        }
        neighbor.silent = false;
        if neighbor.acknowledged.is_none() {
            // It may not know that it was suspended, and then will not ask.
            neighbor.telling.answer_again();
        }
    }

    fn drop_leftovers(&mut self) {
        let Leftovers { routes, repeated } =
            self.neighbor.hearing.leftovers.take().unwrap_or_default();
        for anchor in routes {
            self.neighbor.heard.reports.remove(&anchor);
            self.routes.stale.insert(anchor);
        }
        if let Some(repeated) = repeated {
            let slots = self.table.prefixes.slots_from(Slot(0));
            slots.filter(|slot| !repeated.contains(*slot)).for_each(|slot| self.bind(slot, None));
        }
    }

    fn acknowledge(&mut self, mark: Versions) {
        let mark = mark.earliest(self.neighbor.telling.sent);
        self.neighbor.acknowledged = self.neighbor.acknowledged.map(|before| before.latest(mark));
    }

    /// The paper's Algorithm 1. An old sequence number is kept, and judged when routes are chosen.
    fn report(&mut self, anchor: AnchorId, report: Report) -> Result<(), Reject> {
        let Neighbor { heard, hearing, telling, .. } = &mut *self.neighbor;
        if let Some(leftovers) = &mut hearing.leftovers {
            leftovers.routes.remove(&anchor);
        }
        let reachable = report.distance != Distance::INFINITE;
        if !reachable && self.routes.get(anchor).is_none() {
            return Ok(());
        }
        let route = self.routes.open(anchor, report.sequence)?;
        route.want(report.sequence);
        route.want(report.wanted);
        if reachable {
            heard.reports.insert(anchor, report);
            if route.report.wanted.is_newer_than(report.wanted) {
                // It ignored our request if it knew nothing of the anchor at the time.
                telling.repeat(anchor);
            }
        } else {
            heard.reports.remove(&anchor);
        }
        Ok(())
    }

    fn recall_route(&mut self, anchor: AnchorId, report: Report) -> Result<(), Reject> {
        if report.distance == Distance::INFINITE {
            return Ok(());
        }
        self.neighbor.acknowledged.get_or_insert_default();
        self.routes.recall(anchor, report)
    }

    fn assemble(&mut self, claim: Option<Claim>, bytes: &[u8]) -> Result<(), Reject> {
        let parts = &mut self.neighbor.hearing.parts;
        parts.extend_from_slice(bytes);
        // One byte over is enough to have it refused.
        parts.truncate(MAX_PREFIX + 1);
        let Some(claim) = claim else {
            return Ok(());
        };
        let whole = std::mem::take(parts);
        self.claim(claim, record::prefix(&whole)?)
    }

    fn claim(&mut self, claim: Claim, name: Name<'_>) -> Result<(), Reject> {
        let slot = match self.table.prefixes.find(name) {
            Some(slot) => slot,
            None if claim == Claim::Bound(None) => return Ok(()),
            None if self.has_room_for(claim) => self.table.insert(name),
            None => return Err(Reject::TooManyPrefixes),
        };
        match claim {
            Claim::Bound(anchor) => self.bind(slot, anchor),
            Claim::Recalled(anchor) => {
                self.table.edit(slot, self.routes, |bindings| bindings.add_former(anchor));
            }
        }
        Ok(())
    }

    /// During a restart, what a neighbour learned from this router cannot be told from what it
    /// announces, so only the table's own limit holds.
    fn has_room_for(&self, claim: Claim) -> bool {
        let exempt = self.restarting || matches!(claim, Claim::Recalled(_));
        self.table.prefixes.len() < self.capacity
            && (exempt || self.neighbor.is_within_limit(self.table))
    }

    fn bind(&mut self, slot: Slot, anchor: Option<AnchorId>) {
        let Neighbor { face, heard, hearing, .. } = &mut *self.neighbor;
        if let Some(Leftovers { repeated: Some(repeated), .. }) = &mut hearing.leftovers {
            repeated.insert(slot);
        }
        let before = self.table.bindings(slot).heard_from(*face);
        if before != anchor {
            heard.prefixes += usize::from(anchor.is_some());
            heard.prefixes -= usize::from(before.is_some());
            self.table.edit(slot, self.routes, |bindings| bindings.hear(*face, anchor));
        }
    }
}
