//! Ending a pending Interest that gets no Data: by a Nack, by expiry, or by a failed link.

use oche_wire::lp::NackReason;

use super::pending::key;
use crate::link::{LinkService, Outgoing};
use crate::packet::{Kind, Parsed};
use crate::pipeline::Pipeline;
use crate::table::pit::{EntryId, Fate, InRecord};
use crate::{DropReason, Face, FaceTable, Output, Peer, Plane, Received};

impl<O: Output> Pipeline<'_, O> {
    /// Passes on a Nack of the Interest that was last forwarded, with each waiter's own Nonce.
    #[cold]
    pub(super) fn nack(
        &mut self,
        packet: Received,
        parsed: &Parsed,
        from: &Face,
        reason: NackReason,
    ) {
        let owner = parsed.owner_hash(&packet.frame, self.shared);
        let Some(Received { mut frame, .. }) = self.steer(packet, owner) else { return };
        let answered = self.find_live(key(&frame, parsed, self.shared)).filter(|&id| {
            let sent = self.shard.pending.entry(id).upstream;
            sent.face == from.id && Some(sent.nonce) == parsed.request.nonce
        });
        let (plane, is_oche) = (self.plane(), from.peer == Peer::Oche);
        match (answered, reason) {
            // Some waiters may have more time left than the Interest that was forwarded.
            (Some(id), NackReason::Expired) if is_oche => self.expire(id),
            // This router's own timer came first.
            (None, NackReason::Expired) => {}
            (None, _) => self.link.drops.count(DropReason::UnsolicitedNack),
            (Some(id), NackReason::Broken | NackReason::Loop)
                if plane == Plane::Ramp && is_oche && self.turn_away(id, &frame, parsed, from) => {}
            // Another producer was asked too, and may yet answer.
            (Some(id), _) if self.shard.pending.entry(id).upstream.has_rivals => {}
            (Some(id), _) => {
                let interest = &mut frame.buffer()[parsed.packet.range()];
                let reason = if is_oche { reason } else { reason.standard() };
                let mut nacks = Nacks { plane, faces: self.faces, link: &mut self.link, reason };
                let end = (Fate::Unanswered, self.now, &self.shared.partial);
                self.shard.pending.retain(id, end, |waiter, _| {
                    nacks.send(waiter, interest, parsed.request.nonce_at, parsed.congestion);
                    false
                });
            }
        }
        self.link.output.release(frame);
    }

    /// Looks at the next `count` entries of the pending table.
    pub fn sweep_pending(&mut self, count: usize) {
        for _ in 0..count.min(self.shard.pending.capacity()) {
            let id = self.shard.pending.next_to_sweep();
            self.expire(id);
        }
    }

    /// Removes the waiters that expired or whose face closed. SIFAH answers them, and also those
    /// whose Interest left by a link that has failed (Algorithms 6 and 8).
    #[inline]
    fn expire(&mut self, id: EntryId) {
        let (plane, faces, now) = (self.plane(), self.faces, self.now);
        let entry = self.shard.pending.entry(id);
        let (nonce_at, is_owed) = (entry.nonce_at, !entry.interest.is_empty());
        let is_cut = is_owed && !faces.get(entry.upstream.face).is_some_and(Face::is_up);
        let reason = if is_cut { NackReason::NoRoute } else { NackReason::Expired };
        let mut nacks = Nacks { plane, faces, link: &mut self.link, reason };
        let end = (Fate::Unanswered, now, &self.shared.partial);
        self.shard.pending.retain(id, end, |waiter, interest| {
            let stays = waiter.expires > now && !is_cut && faces.get(waiter.face).is_some();
            if is_owed && !stays {
                nacks.send(waiter, interest, nonce_at, 0);
            }
            stays
        });
    }
}

struct Nacks<'a, 'l, O> {
    plane: Plane,
    faces: &'a FaceTable,
    link: &'a mut LinkService<'l, O>,
    reason: NackReason,
}

impl<O: Output> Nacks<'_, '_, O> {
    fn send(&mut self, waiter: &InRecord, interest: &mut [u8], nonce_at: u16, congestion: u8) {
        if let Some(to) = self.faces.get(waiter.face).filter(|to| to.is_up()) {
            interest[nonce_at.into()..][..4].copy_from_slice(&waiter.nonce);
            let kind = Kind::Nack(self.reason);
            let out = Outgoing::reply(self.plane, to, waiter.token.as_bytes(), kind, congestion);
            self.link.send_copy(to, out, interest);
        }
    }
}
