//! What a neighbour's records do.

use oche_wire::{AnchorId, Name};

use super::filter::Filter;
use crate::channel::Kind;
use crate::identity::Identity;
use crate::journal::Versions;
use crate::lscr::Topology;
use crate::neighbor::Neighbor;
use crate::neighbor::hearing::Leftovers;
use crate::prefixes::{Slot, Table};
use crate::record::{self, Binding, Claim, MOST_ASSEMBLED, Record, Role, Round, Stance};
use crate::routes::Routes;
use crate::trees::{MOST_TREES, Trees};
use crate::{Reject, Time};

/// Applies one neighbour's records.
pub(crate) struct Listener<'a> {
    pub neighbor: &'a mut Neighbor,
    pub routes: &'a mut Routes,
    pub table: &'a mut Table,
    pub topology: &'a mut Option<Topology>,
    pub trees: &'a mut Trees,
    pub identity: &'a mut Identity,
    pub filter: Option<&'a Filter>,
    pub now: Time,
    /// The most prefixes that the table may hold.
    pub capacity: usize,
    pub restarting: bool,
}

/// The first refusal, unless a later one was for want of room, which calls for asking again.
fn graver(first: Result<(), Reject>, later: Result<(), Reject>) -> Result<(), Reject> {
    if later.is_err_and(Reject::is_over_limit) { later } else { first.and(later) }
}

impl Listener<'_> {
    /// Takes every body that is ready. Each was checked when it arrived.
    pub fn listen(&mut self) -> Result<(), Reject> {
        let mut outcome = Ok(());
        while let Some(body) = self.neighbor.channel.pop() {
            outcome = graver(outcome, self.take(&body));
        }
        outcome
    }

    fn kind(&self) -> Kind {
        self.neighbor.channel.kind()
    }

    fn take(&mut self, records: &[u8]) -> Result<(), Reject> {
        let mut outcome = Ok(());
        record::read(self.kind(), records, |record| outcome = graver(outcome, self.hear(record)))?;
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
            Record::Router(origin, advertisement) => self.advertisement(origin, advertisement)?,
            Record::Aged(origin) => self.topology.iter_mut().for_each(|it| it.miss(origin)),
            Record::Tree(stance, name) => self.stance(stance, name)?,
            Record::Part(bytes, is_last) => self.assemble(bytes, is_last)?,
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
        let Leftovers { routes, stances, repeated } =
            self.neighbor.hearing.leftovers.take().unwrap_or_default();
        for anchor in routes {
            self.neighbor.heard.reports.remove(&anchor);
            self.routes.stale.insert(anchor);
        }
        for name in stances {
            self.neighbor.heard.stances.remove(&name);
            self.trees.stale.insert(name);
        }
        if let Some(repeated) = repeated {
            let slots = self.table.prefixes.slots_from(Slot(0));
            slots
                .filter(|slot| !repeated.contains(*slot))
                .for_each(|slot| self.bind(slot, Binding::NONE));
        }
    }

    fn acknowledge(&mut self, mark: Versions) {
        let mark = mark.earliest(self.neighbor.telling.sent);
        self.neighbor.acknowledged = self.neighbor.acknowledged.map(|before| before.latest(mark));
    }

    fn assemble(&mut self, bytes: &[u8], is_last: bool) -> Result<(), Reject> {
        let parts = &mut self.neighbor.hearing.parts;
        parts.extend_from_slice(bytes);
        // One byte over is enough to have it refused.
        parts.truncate(MOST_ASSEMBLED + 1);
        if !is_last {
            return Ok(());
        }
        let whole = std::mem::take(parts);
        let mut is_sound = whole.len() <= MOST_ASSEMBLED;
        record::read(self.kind(), &whole, |record| {
            is_sound &= !matches!(record, Record::Part(..))
        })?;
        if is_sound { self.take(&whole) } else { Err(Reject::Malformed) }
    }

    fn allows(&self, name: Name<'_>) -> bool {
        self.filter.is_none_or(|filter| filter.allows(name))
    }

    /// Whether a binding merely repeats this router's own, and so is no offence against a filter.
    fn is_echo(&self, name: Name<'_>, anchor: AnchorId) -> bool {
        let was_ours =
            self.table.find(name).is_some_and(|it| it.reported().any(|own| own == anchor));
        was_ours || self.restarting || anchor == self.routes.router
    }

    fn stance(&mut self, stance: Option<Stance>, name: Name<'_>) -> Result<(), Reject> {
        let (is_allowed, name) = (self.allows(name), name.to_buf());
        let Neighbor { heard, hearing, .. } = &mut *self.neighbor;
        if let Some(leftovers) = &mut hearing.leftovers {
            leftovers.stances.remove(&name);
        }
        heard.stances.remove(&name);
        self.trees.stale.insert(name.clone());
        match stance {
            None => {}
            Some(stance) if !is_allowed && stance.role == Role::Join => {
                return Err(Reject::PrefixNotAllowed);
            }
            Some(_) if !is_allowed => {}
            Some(_) if heard.stances.len() >= MOST_TREES => return Err(Reject::TooManyTrees),
            Some(stance) => _ = heard.stances.insert(name, stance),
        }
        Ok(())
    }

    fn claim(&mut self, claim: Claim, name: Name<'_>) -> Result<(), Reject> {
        if let Claim::Bound(binding) = claim
            && binding != Binding::NONE
            && !self.allows(name)
        {
            let is_harmless = binding.nearest.is_none_or(|anchor| self.is_echo(name, anchor));
            return is_harmless.then_some(()).ok_or(Reject::PrefixNotAllowed);
        }
        let slot = match self.table.prefixes.find(name) {
            Some(slot) => slot,
            None if claim == Claim::Bound(Binding::NONE) => return Ok(()),
            None if self.has_room_for(claim) => self.table.insert(name),
            None => return Err(Reject::TooManyPrefixes),
        };
        match claim {
            Claim::Bound(binding) => self.bind(slot, binding),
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

    fn bind(&mut self, slot: Slot, binding: Binding) {
        let Neighbor { face, heard, hearing, .. } = &mut *self.neighbor;
        if let Some(Leftovers { repeated: Some(repeated), .. }) = &mut hearing.leftovers {
            repeated.insert(slot);
        }
        let before = self.table.bindings(slot).heard_from(*face);
        if before != binding {
            heard.prefixes += usize::from(binding != Binding::NONE);
            heard.prefixes -= usize::from(before != Binding::NONE);
            self.table.edit(slot, self.routes, |bindings| bindings.hear(*face, binding));
        }
    }
}
