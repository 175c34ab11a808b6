//! Ending a pending Interest that gets no Data: by a Nack, by expiry, by a failed link, or to make
//! room for another.

use oche_wire::FaceId;
use oche_wire::lp::{Mode, NackReason};

use super::Pipeline;
use crate::face::slot;
use crate::frame::Kind;
use crate::link::{LinkService, Outgoing};
use crate::packet::Incoming;
use crate::strategy::next_hops::{HopFilter, NextHop, NextHops};
use crate::strategy::{NackAction, TimerAction};
use crate::table::fib::Strategy;
use crate::table::groups::GroupId;
use crate::table::pit::{EntryId, Fate, InRecord, Key, OutRecord};
use crate::{DropReason, Face, FaceTable, Output, Peer, Plane};

impl<'a, O: Output> Pipeline<'a, O> {
    #[cold]
    pub(super) fn nack(&mut self, incoming: Incoming<'_>, reason: NackReason) {
        let hash = incoming.owner_hash(self.shared);
        let Some(mut incoming) = self.steer(incoming, hash) else { return };
        let answered = self.note_nack(&incoming, incoming.pit_key(self.shared), reason);
        match answered {
            Some((id, out)) => self.after_nack(&mut incoming, id, out),
            // This router's own timer came first.
            None if reason == NackReason::Expired => {}
            None => self.link.drops.count(DropReason::UnsolicitedNack),
        }
        self.link.output.release(incoming.frame);
    }

    /// Finds the Interest that a Nack answers, and marks its out-record.
    pub(super) fn note_nack(
        &mut self,
        incoming: &Incoming<'_>,
        key: Key<'_>,
        reason: NackReason,
    ) -> Option<(EntryId, OutRecord)> {
        let (id, is_oche) = (self.find_live(key)?, incoming.from.peer == Peer::Oche);
        // A router need not keep the Nonces of a group's members.
        let nonce = incoming.parsed.interest.nonce.filter(|_| !is_oche || key.group.is_none());
        let reason = if is_oche { reason } else { reason.standard() };
        Some((id, self.shard.pit.entry_mut(id).note_nack(incoming.from.id, nonce, reason)?))
    }

    pub(super) fn after_nack(&mut self, incoming: &mut Incoming<'_>, id: EntryId, out: OutRecord) {
        let entry = self.shard.pit.entry(id);
        if entry.strategy == Strategy::Asf {
            self.shard.measurements.namespaces.give_up(entry.memo, incoming.from.id);
        }
        // The Interest started here, so no neighbour has stated a distance.
        let filter = HopFilter { stated: None, from: FaceId::NONE, ..self.hop_filter(incoming) };
        let hops = || NextHops::new(filter, self.route(incoming).unwrap_or_default().hops());
        let reason =
            match entry.strategy.after_nack(&self.context(), entry, (incoming.from, &out), hops) {
                NackAction::Wait => return,
                NackAction::Expire => return self.expire(id),
                NackAction::Retry(next) => match self.retry(incoming, id, out, next) {
                    Ok(()) => return,
                    Err(_) => out.nack.unwrap_or(NackReason::Unspecified),
                },
                NackAction::Hold(reason) => {
                    let is_held = self.hold_for_retry(id, incoming.packet());
                    self.return_nack(incoming, id, reason, |record| record.is_label);
                    if is_held {
                        return;
                    }
                    NackReason::Congestion
                }
                NackAction::ReturnTo(face, reason) => {
                    return self.return_nack(incoming, id, reason, |record| record.face == face);
                }
                NackAction::Return(reason) => reason,
            };
        self.return_nack(incoming, id, reason, |_| true);
    }

    /// Ends the in-records that pass the test, each with a Nack of this packet's Interest.
    pub(super) fn return_nack(
        &mut self,
        Incoming { frame, parsed, .. }: &mut Incoming<'_>,
        id: EntryId,
        reason: NackReason,
        goes: impl Fn(&InRecord) -> bool,
    ) {
        let mode =
            if self.shard.pit.entry(id).group.is_some() { Mode::GROUP } else { Mode::UNICAST };
        let (plane, end) = (self.plane(), (Fate::Unanswered, self.now, &self.shared.prefix_filter));
        let mut nacks = Nacks { plane, mode, faces: self.faces, link: &mut self.link, reason };
        let interest = &mut frame.buffer()[parsed.packet.range()];
        self.shard.pit.retain(id, end, |record, _| {
            if goes(record) {
                nacks.send(record, interest, parsed.interest.nonce_at, parsed.congestion);
            }
            !goes(record)
        });
    }

    /// Sends the Interest in a Nack another way.
    pub(super) fn retry(
        &mut self,
        incoming: &Incoming<'_>,
        id: EntryId,
        refused: OutRecord,
        next @ (&hop, to): NextHop<'a>,
    ) -> Result<(), DropReason> {
        let label = self.label(None, next, incoming.parsed.interest.lifetime)?;
        let nonce = incoming.parsed.interest.nonce.unwrap_or(refused.nonce);
        let record = OutRecord::new(hop, nonce, self.now..refused.expires);
        self.shard.pit.add_out_record(id, || record, self.now);
        let out = Outgoing::interest(self.plane(), &hop, label.as_ref(), 0);
        self.link.send_copy(to, out.in_mode(incoming.parsed.onward_mode(next)), incoming.packet());
        Ok(())
    }

    /// Gives up pending Interests until a face has room for one more. An application that would
    /// have to pay for that itself is left to be refused, which it can act on. A neighbour's face
    /// speaks for many, who must not wait for one of them to let go.
    #[cold]
    pub(super) fn make_room(&mut self, from: &Face, group: Option<GroupId>) {
        while !self.shard.pit.has_room(from.id, group) {
            let debtor = self.shard.pit.debtor(from.id, group);
            if from.peer == Peer::App && debtor.slot == slot(from.id) {
                return;
            }
            if self.shard.pit.victims(debtor).map(|id| self.evict(id, debtor.slot)).count() == 0 {
                return;
            }
        }
    }

    /// Removes the in-records that one face has in an entry.
    fn evict(&mut self, id: EntryId, debtor: usize) {
        let (plane, now, entry) = (self.plane(), self.now, self.shard.pit.entry(id));
        let mode = if entry.group.is_some() { Mode::GROUP } else { Mode::UNICAST };
        // One branch of a tree cannot speak for the others.
        let mut interest = entry.stand_in().filter(|_| entry.strategy != Strategy::Multicast);
        let (drops, reason) = (self.link.drops, NackReason::Congestion);
        let mut nacks = Nacks { plane, mode, faces: self.faces, link: &mut self.link, reason };
        let end = (Fate::Unanswered, now, &self.shared.prefix_filter);
        self.shard.pit.retain(id, end, |record, _| {
            let goes = slot(record.face) == debtor;
            if goes && record.expires > now {
                drops.count(DropReason::Evicted);
                if let Some((interest, nonce_at)) = &mut interest {
                    nacks.send(record, interest, *nonce_at, 0);
                }
            }
            !goes
        });
    }

    /// Looks at the next `count` entries of the PIT, and says whether any of them ended.
    pub fn sweep_pit(&mut self, count: usize) -> bool {
        let before = self.shard.pit.len();
        for _ in 0..count.min(self.shard.pit.capacity()) {
            let id = self.shard.pit.next_to_sweep();
            self.expire(id);
        }
        self.shard.pit.len() < before
    }

    /// Removes the in-records that expired or whose face closed.
    #[inline]
    fn expire(&mut self, id: EntryId) {
        let (plane, faces, now, entry) =
            (self.plane(), self.faces, self.now, self.shard.pit.entry(id));
        // An entry that began under another strategy may have kept no Interest.
        let action = match entry.interest.is_empty() {
            true => TimerAction::Lapse,
            false => entry.strategy.on_timer(&self.context(), entry),
        };
        let (is_lost, nonce_at) = (action == TimerAction::NackAll, entry.nonce_at);
        let reroutes = self.shared.settings.reroutes;
        let has_consumer = is_lost && entry.in_records().iter().any(|record| !record.is_label);
        let is_held = has_consumer && reroutes && self.hold_lost(id);
        let reason = match (is_lost, reroutes) {
            (true, true) if has_consumer && !is_held => NackReason::Congestion,
            (true, true) => NackReason::Broken,
            (true, false) => NackReason::NoRoute,
            (false, _) => NackReason::Expired,
        };
        let mut nacks = Nacks { plane, mode: Mode::UNICAST, faces, link: &mut self.link, reason };
        let end = (Fate::Unanswered, now, &self.shared.prefix_filter);
        self.shard.pit.retain(id, end, |record, interest| {
            let is_lost = is_lost && (record.is_label || !is_held);
            let stays = record.expires > now && !is_lost && faces.get(record.face).is_some();
            if matches!(action, TimerAction::NackExpired | TimerAction::NackAll) && !stays {
                nacks.send(record, interest, nonce_at, 0);
            }
            stays
        });
        if action == TimerAction::Widen {
            self.widen(id);
        }
    }
}

/// Sends a Nack to in-records, each with its own Nonce.
struct Nacks<'a, 'l, O: Output> {
    plane: Plane,
    mode: Mode,
    faces: &'a FaceTable<O::Face>,
    link: &'a mut LinkService<'l, O>,
    reason: NackReason,
}

impl<O: Output> Nacks<'_, '_, O> {
    fn send(&mut self, record: &InRecord, interest: &mut [u8], nonce_at: u16, congestion: u8) {
        if let Some(to) = self.faces.get(record.face).filter(|to| to.is_up() && !to.is_multi_access)
        {
            interest[nonce_at.into()..][..4].copy_from_slice(&record.nonce);
            let kind = Kind::Nack(self.reason);
            let out = Outgoing::reply(self.plane, to, record.token.as_bytes(), kind, congestion);
            self.link.send_copy(to, out.in_mode(self.mode), interest);
        }
    }
}
