//! Interests that go through the PIT: those to or from an ndn face, a group's, and all of SIFAH's.
//!
//! The papers keep such a table only where consumers are. The producer's side needs one too,
//! because producers do not echo labels and other forwarders aggregate Interests.

use oche_wire::Name;
use oche_wire::lp::{Mode, Token};

use super::Pipeline;
use crate::link::Outgoing;
use crate::packet::Incoming;
use crate::strategy::next_hops::{NextHop, NextHops};
use crate::strategy::{Action, Arrival};
use crate::table::choices::Choice;
use crate::table::fib::Strategy;
use crate::table::pit::{EntryId, Fate, InRecord, Key, OutRecord};
use crate::{DropReason, Output, Peer, Plane};

/// Between routers the name says all, so every packet of a group bears this label.
pub(super) const NO_LABEL: [u8; 6] = [0; 6];

/// What is left to do for an Interest that is now in the PIT.
pub(super) enum Onward<'a> {
    Nowhere,
    /// With a label, if that hop is an oche router.
    To(NextHop<'a>, Option<[u8; 6]>),
    Everywhere,
}

impl<'a, O: Output> Pipeline<'a, O> {
    /// A unicast Interest. This worker must own its name.
    #[inline]
    pub(super) fn pending_interest(
        &mut self,
        incoming: Incoming<'_>,
        hops: &NextHops<'a, O::Face>,
    ) {
        let key = incoming.pit_key(self.shared);
        let onward =
            self.pend(&incoming, key, (Strategy::BestRoute, &Choice::DEFAULT), hops, false);
        self.send_onward(incoming, onward, Mode::UNICAST);
    }

    #[inline(always)]
    pub(super) fn send_onward(
        &mut self,
        mut incoming: Incoming<'_>,
        onward: Result<Onward<'_>, DropReason>,
        mode: Mode,
    ) {
        match onward {
            Ok(Onward::To((hop, to), label)) => {
                incoming.spend_hop();
                let (plane, congestion) = (self.plane(), incoming.parsed.congestion);
                let out = Outgoing::interest(plane, hop, label.as_ref(), congestion);
                let mode =
                    if mode.is_group() { mode } else { incoming.parsed.onward_mode((hop, to)) };
                self.send(to, out.in_mode(mode), incoming);
            }
            Ok(Onward::Nowhere | Onward::Everywhere) => self.link.output.release(incoming.frame),
            Err(reason @ DropReason::NoRoute) => self.hold_unresolved(incoming, reason),
            Err(reason) => self.refuse(incoming, reason),
        }
    }

    /// Asks a strategy about an Interest, and records the answer in the PIT.
    #[inline(always)]
    pub(super) fn pend<'h>(
        &mut self,
        incoming: &Incoming<'_>,
        key: Key<'_>,
        (strategy, choice): (Strategy, &Choice),
        hops: &NextHops<'h, O::Face>,
        is_promised: bool,
    ) -> Result<Onward<'h>, DropReason> {
        let (record, from, now) = (self.in_record(incoming, key), incoming.from, self.now);
        if !self.shard.pit.has_room(from.id, key.group) {
            self.make_room(from, key.group);
        }
        let known = self.find_live(key);
        let arrival = Arrival {
            record: &record,
            from,
            entry: known.map(|id| self.shard.pit.entry(id)),
            is_promised,
            key,
            choice,
        };
        if key.group.is_none() && self.has_looped(&arrival, key) {
            return Err(DropReason::DuplicateNonce);
        }
        let context = self.context();
        let action =
            strategy.after_interest(&context, &arrival, hops, &mut self.shard.measurements);
        let (onward, out_records) = match action {
            Action::Refuse(reason) => return Err(reason),
            Action::Aggregate | Action::Suppress => (Onward::Nowhere, 0),
            Action::Flood(_) => (Onward::Everywhere, hops.distinct().count()),
            Action::Forward(next, _) if key.group.is_some() => {
                (Onward::To(next, (next.1.peer == Peer::Oche).then_some(NO_LABEL)), 1)
            }
            Action::Forward(next, _) => {
                (Onward::To(next, self.label(None, next, incoming.parsed.interest.lifetime)?), 1)
            }
        };
        let id = match known {
            Some(id) => self.shard.pit.add_in_record(id, record).map(|()| id)?,
            None => self.insert(incoming, key, record, strategy, out_records)?,
        };
        let InRecord { nonce, expires, .. } = record;
        let out = |(&hop, _): NextHop<'_>| OutRecord::new(hop, nonce, now..expires);
        let suppression = match action {
            Action::Forward(next, suppression) => {
                self.shard.pit.add_out_record(id, || out(next), now);
                suppression
            }
            Action::Flood(suppression) => {
                self.shard.pit.set_out_records(id, hops.distinct().map(out), now);
                suppression
            }
            Action::Suppress => return Err(DropReason::RetransmittedTooSoon),
            Action::Aggregate | Action::Refuse(_) => return Ok(onward),
        };
        let entry = self.shard.pit.entry_mut(id);
        (entry.strategy, entry.forwarded, entry.suppression) = (strategy, now, suppression);
        Ok(onward)
    }

    /// The entry for a key, without the in-records that have expired since the last sweep. SIFAH
    /// leaves those to the sweep, which owes them a Nack.
    #[inline(always)]
    pub(super) fn find_live(&mut self, key: Key<'_>) -> Option<EntryId> {
        let (id, now) = (self.shard.pit.find(key)?, self.now);
        if self.plane() != Plane::Sifah || key.group.is_some() {
            let end = (Fate::Unanswered, now, &self.shared.prefix_filter);
            self.shard.pit.retain(id, end, |record, _| record.expires > now);
        }
        (!self.shard.pit.entry(id).in_records().is_empty()).then_some(id)
    }

    #[inline]
    fn in_record(&self, incoming: &Incoming<'_>, key: Key<'_>) -> InRecord {
        InRecord {
            face: incoming.from.id,
            token: Token::new(incoming.token()),
            is_label: incoming.from.peer == Peer::Oche && key.group.is_none(),
            nonce: incoming.parsed.interest.nonce.unwrap_or_default(),
            expires: incoming.expiry(self.now),
        }
    }

    /// Catches an Interest that has come round through other forwarders. Among SIFAH's routers
    /// the hop count does that instead.
    #[inline]
    fn has_looped(&self, &Arrival { record, from, entry, .. }: &Arrival<'_>, key: Key<'_>) -> bool {
        // On a shared medium one face is many senders.
        let is_copy = |other: &InRecord| {
            other.nonce == record.nonce && (from.is_multi_access || !other.is_same_consumer(record))
        };
        let is_ndn = from.peer != Peer::Oche;
        (is_ndn && self.shard.pit.dead.contains(key.hash, record.nonce, self.now))
            || ((is_ndn || self.plane() != Plane::Sifah)
                && entry.is_some_and(|entry| entry.in_records().iter().any(is_copy)))
    }

    #[inline(always)]
    fn insert(
        &mut self,
        incoming: &Incoming<'_>,
        key: Key<'_>,
        record: InRecord,
        strategy: Strategy,
        out_records: usize,
    ) -> Result<EntryId, DropReason> {
        let owes_nack = self.plane() == Plane::Sifah && strategy == Strategy::BestRoute;
        let may_widen = matches!(strategy, Strategy::Multicast | Strategy::Access);
        let kept = if owes_nack || may_widen { incoming.packet() } else { &[] };
        let id = self.shard.pit.insert(key, record, kept, out_records)?;
        let (entry, fields) = (self.shard.pit.entry_mut(id), &incoming.parsed.interest);
        (entry.strategy, entry.nonce_at, entry.memo) = (strategy, fields.nonce_at, 0);
        if key.can_be_prefix || fields.ends_in_digest {
            let name = Name::from_bytes(incoming.data_name());
            entry.mark = name.ok().map(|name| self.shared.prefix_filter.mark(name));
        }
        Ok(id)
    }
}
