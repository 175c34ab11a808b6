//! Noting who waits for a name, and merging or forwarding their Interests.

use oche_tables::snapshot::Hop;
use oche_wire::{AnchorId, Distance, FaceId, Label, Name};

use crate::Shared;
use crate::link::Outgoing;
use crate::packet::Kind;
use crate::packet::Parsed;
use crate::pipeline::{Pipeline, spend_hop};
use crate::strategy::next_hops::{Choice, Chooser};
use crate::table::pit::Fate;
use crate::table::pit::{EntryId, InRecord, Key, OutRecord, SUPPRESSION, Token};
use crate::{DropReason, Face, Frame, Millis, Output, Peer, Plane, Received};

/// An Interest's next hop, and its label if that is an oche router.
type Onward<'a> = ((&'a Hop, &'a Face), Label);

impl<'a, O: Output> Pipeline<'a, O> {
    /// This worker must be the one that keeps the name.
    #[inline(always)]
    pub fn edge_interest(
        &mut self,
        packet: Received,
        parsed: &Parsed,
        from: &Face,
        ranked: &'a [Hop],
        choice: Choice<'a>,
    ) {
        let (plane, chooser) = (self.plane(), self.chooser(parsed, from));
        let choice = choice.map(|(hop, to)| self.detour(chooser, ranked, hop).unwrap_or((hop, to)));
        let key = key(&packet.frame, parsed, self.shared);
        let known = self.find_live(key);
        let admitted = match known {
            Some(id) => self.admit_again(id, &packet.frame, parsed, from, (ranked, choice)),
            None => self.admit_first(key, &packet.frame, parsed, from, choice).map(Some),
        };
        match admitted {
            Ok(Some(((hop, to), label))) => {
                let (mut frame, token) = (packet.frame, label.to_token());
                spend_hop(&mut frame, parsed);
                let label = (to.peer == Peer::Oche).then_some(&token);
                let out = Outgoing::interest(plane, hop, label, parsed.congestion);
                self.link.send(to, out, frame, parsed.packet.range());
            }
            Ok(None) => self.link.output.release(packet.frame),
            Err(reason @ DropReason::NoRoute) => self.park(packet, parsed, from, reason),
            Err(reason) => self.refuse(packet.frame, parsed, from, reason),
        }
    }

    /// Makes the entry for a name that is not pending.
    #[inline(always)]
    fn admit_first(
        &mut self,
        key: Key<'_>,
        frame: &Frame,
        parsed: &Parsed,
        from: &Face,
        choice: Choice<'a>,
    ) -> Result<Onward<'a>, DropReason> {
        let waiter = self.waiter(frame, parsed, from);
        self.check_nonce(None, key, &waiter, from)?;
        let next = choice?;
        let label = self.origin_label(next, parsed)?;
        self.begin(key, waiter, next.0, frame, parsed)?;
        Ok((next, label))
    }

    /// `None` means that the Interest is merged with the last one.
    #[inline(never)]
    fn admit_again(
        &mut self,
        id: EntryId,
        frame: &Frame,
        parsed: &Parsed,
        from: &Face,
        (ranked, choice): (&'a [Hop], Choice<'a>),
    ) -> Result<Option<Onward<'a>>, DropReason> {
        let waiter = self.waiter(frame, parsed, from);
        self.check_nonce(Some(id), key(frame, parsed, self.shared), &waiter, from)?;
        let next = self.join(id, waiter, self.chooser(parsed, from), ranked, choice)?;
        next.map(|next| Ok((next, self.origin_label(next, parsed)?))).transpose()
    }

    /// Notes an Interest that is about to take every branch of a tree. Each consumer's goes out,
    /// because the consumers are often the producers too.
    pub fn wait_on_tree(
        &mut self,
        frame: &Frame,
        parsed: &Parsed,
        from: &Face,
    ) -> Result<(), DropReason> {
        let (key, waiter) = (key(frame, parsed, self.shared), self.waiter(frame, parsed, from));
        let hop = Hop { face: FaceId::TREE, distance: Distance::ZERO, anchor: AnchorId::UNKNOWN };
        let known = self.find_live(key);
        self.check_nonce(known, key, &waiter, from)?;
        let Some(id) = known else { return self.begin(key, waiter, &hop, frame, parsed) };
        let is_new = self.shard.pending.join(id, waiter).ok_or(DropReason::PendingLimit)?;
        // One oche face or label stands for many consumers, whom their own router holds back.
        let is_held = from.peer != Peer::Oche
            && self.shard.pending.entry(id).upstream.is_suppressed(self.now);
        if is_held && !is_new {
            return Err(DropReason::RetransmittedTooSoon);
        }
        self.shard.pending.forward_again(id, &hop, waiter.nonce, self.now);
        Ok(())
    }

    #[inline(always)]
    fn waiter(&self, frame: &Frame, parsed: &Parsed, from: &Face) -> InRecord {
        InRecord {
            face: from.id,
            token: Token::new(&frame.bytes()[parsed.token.range()]),
            is_label: from.peer == Peer::Oche,
            nonce: parsed.request.nonce.unwrap_or_default(),
            // The clock counts whole milliseconds, and an Interest must not expire early.
            expires: self.now + Millis::from(parsed.request.lifetime) + 1,
        }
    }

    #[inline(always)]
    fn origin_label(&self, next: (&Hop, &Face), parsed: &Parsed) -> Result<Label, DropReason> {
        if next.1.peer != Peer::Oche {
            return Ok(Label::default());
        }
        let lifetime = parsed.request.lifetime.into();
        let label = self.shared.labels.bind(self.plane(), None, next, self.now, lifetime);
        label.ok_or(DropReason::LabelLimit)
    }

    /// Catches an Interest that has come round through other forwarders. Among SIFAH's routers
    /// the hop count does that instead.
    #[inline(always)]
    fn check_nonce(
        &mut self,
        known: Option<EntryId>,
        key: Key<'_>,
        waiter: &InRecord,
        from: &Face,
    ) -> Result<(), DropReason> {
        let is_copy =
            |other: &InRecord| other.nonce == waiter.nonce && !other.is_same_consumer(waiter);
        let is_ndn = from.peer != Peer::Oche;
        let checks_pending = is_ndn || self.plane() != Plane::Sifah;
        let pending = &mut self.shard.pending;
        let has_looped = (is_ndn && pending.dead.contains(key.hash, waiter.nonce, self.now))
            || (checks_pending
                && known.is_some_and(|id| pending.entry(id).waiters.iter().any(is_copy)));
        if has_looped { Err(DropReason::DuplicateNonce) } else { Ok(()) }
    }

    #[inline(always)]
    fn begin(
        &mut self,
        key: Key<'_>,
        waiter: InRecord,
        hop: &Hop,
        frame: &Frame,
        parsed: &Parsed,
    ) -> Result<(), DropReason> {
        let owes_nack = self.plane() == Plane::Sifah && hop.face != FaceId::TREE;
        let kept = if owes_nack { &frame.bytes()[parsed.packet.range()] } else { &[] };
        let id = self.shard.pending.insert(key, kept, waiter).ok_or(DropReason::PendingLimit)?;
        let entry = self.shard.pending.entry(id);
        entry.upstream = OutRecord::new(hop, waiter.nonce, self.now);
        entry.nonce_at = parsed.request.nonce_at;
        if key.can_be_prefix || parsed.request.ends_in_digest {
            let name = Name::from_bytes(parsed.data_name(frame));
            entry.mark = name.ok().map(|name| self.shared.partial.mark(name));
        }
        Ok(())
    }

    /// Adds to the waiters for a pending name. Returns where to forward the Interest, unless it
    /// is merged with the last one.
    fn join(
        &mut self,
        id: EntryId,
        waiter: InRecord,
        chooser: Chooser<'a>,
        ranked: &'a [Hop],
        choice: Choice<'a>,
    ) -> Result<Option<(&'a Hop, &'a Face)>, DropReason> {
        let (last, is_sifah) =
            (self.shard.pending.entry(id).upstream, self.plane() == Plane::Sifah);
        // HFAR's second condition: it may wait behind an Interest that left nearer to the anchor.
        let may_merge = chooser.is_nearer(last.distance) && last.face != waiter.face;
        let is_last_up = self.faces.get(last.face).is_some_and(Face::is_up);
        if let Err(reason) = choice
            && !(is_sifah && may_merge && is_last_up && waiter.is_label)
        {
            return Err(reason);
        }
        let is_new = self.shard.pending.join(id, waiter).ok_or(DropReason::PendingLimit)?;
        let Ok((mut hop, mut to)) = choice else { return Ok(None) };
        let is_same_way = last.face == to.id || (last.has_rivals && is_last_up);
        if may_merge && is_same_way && last.is_suppressed(self.now) {
            return if is_new { Ok(None) } else { Err(DropReason::RetransmittedTooSoon) };
        }
        // As in NFD, a retransmission tries the next producer of the prefix.
        let producers = chooser.all(ranked).filter(|(_, face)| face.peer != Peer::Oche);
        let rival = producers.skip_while(|(hop, _)| hop.face != last.face).nth(1);
        let rival = rival.filter(|_| !is_new && to.peer != Peer::Oche);
        (hop, to) = rival.unwrap_or((hop, to));
        self.shard.pending.forward_again(id, hop, waiter.nonce, self.now);
        let upstream = &mut self.shard.pending.entry(id).upstream;
        upstream.has_rivals = is_last_up && (last.has_rivals || rival.is_some());
        if !is_same_way && rival.is_none() {
            upstream.suppression = SUPPRESSION.start;
        }
        Ok(Some((hop, to)))
    }
}

impl<O: Output> Pipeline<'_, O> {
    #[inline(always)]
    pub fn edge_reply(&mut self, packet: Received, parsed: &Parsed, from: &Face) {
        match parsed.kind {
            Kind::Nack(reason) => self.nack(packet, parsed, from, reason),
            _ => self.data(packet, parsed, from),
        }
    }

    /// The entry for a key, without the waiters that have expired since the last sweep. SIFAH
    /// leaves those to the sweep, which owes them a Nack.
    #[inline(always)]
    pub fn find_live(&mut self, key: Key<'_>) -> Option<EntryId> {
        let (id, now) = (self.shard.pending.find(key)?, self.now);
        if self.plane() != Plane::Sifah {
            let end = (Fate::Unanswered, now, &self.shared.partial);
            self.shard.pending.retain(id, end, |waiter, _| waiter.expires > now);
        }
        (!self.shard.pending.entry(id).waiters.is_empty()).then_some(id)
    }
}

#[inline(always)]
pub(super) fn key<'a>(frame: &'a Frame, parsed: &Parsed, shared: &Shared) -> Key<'a> {
    Key {
        name: &frame.bytes()[parsed.name.range()],
        hash: parsed.name_hash(frame, shared),
        can_be_prefix: parsed.request.can_be_prefix,
        must_be_fresh: parsed.request.must_be_fresh,
    }
}
