//! Noting who waits for a name, and merging or forwarding their Interests.

use oche_tables::snapshot::Hop;
use oche_wire::{AnchorId, Distance, FaceId, Label, Name};

use super::key;
use crate::link::Outgoing;
use crate::next_hop::{Choice, Chooser};
use crate::pass::{Pass, spend_hop};
use crate::pending::{EntryId, Key, QUIET, Token, Upstream, Waiter};
use crate::summary::Summary;
use crate::{DropReason, Face, Frame, Millis, Output, Peer, Plane, Received};

/// An Interest's next hop, and its label if that is an oche router.
type Onward<'a> = ((&'a Hop, &'a Face), Label);

impl<'a, O: Output> Pass<'a, O> {
    /// This worker must be the one that keeps the name.
    #[inline(always)]
    pub fn edge_interest(
        &mut self,
        packet: Received,
        summary: &Summary,
        from: &Face,
        ranked: &'a [Hop],
        choice: Choice<'a>,
    ) {
        let (plane, chooser) = (self.plane(), self.chooser(summary, from));
        let choice = choice.map(|(hop, to)| self.detour(chooser, ranked, hop).unwrap_or((hop, to)));
        let key = key(&packet.frame, summary, self.shared);
        let known = self.find_live(key);
        let admitted = match known {
            Some(id) => self.admit_again(id, &packet.frame, summary, from, (ranked, choice)),
            None => self.admit_first(key, &packet.frame, summary, from, choice).map(Some),
        };
        match admitted {
            Ok(Some(((hop, to), label))) => {
                let (mut frame, token) = (packet.frame, label.to_token());
                spend_hop(&mut frame, summary);
                let label = (to.peer == Peer::Oche).then_some(&token);
                let out = Outgoing::interest(plane, hop, label, summary.congestion);
                self.link.send(to, out, frame, summary.packet.range());
            }
            Ok(None) => self.link.output.release(packet.frame),
            Err(reason @ DropReason::NoRoute) => self.park(packet, summary, from, reason),
            Err(reason) => self.refuse(packet.frame, summary, from, reason),
        }
    }

    /// Makes the entry for a name that is not pending.
    #[inline(always)]
    fn admit_first(
        &mut self,
        key: Key<'_>,
        frame: &Frame,
        summary: &Summary,
        from: &Face,
        choice: Choice<'a>,
    ) -> Result<Onward<'a>, DropReason> {
        let waiter = self.waiter(frame, summary, from);
        self.check_nonce(None, key, &waiter, from)?;
        let next = choice?;
        let label = self.origin_label(next, summary)?;
        self.begin(key, waiter, next.0, frame, summary)?;
        Ok((next, label))
    }

    /// `None` means that the Interest is merged with the last one.
    #[inline(never)]
    fn admit_again(
        &mut self,
        id: EntryId,
        frame: &Frame,
        summary: &Summary,
        from: &Face,
        (ranked, choice): (&'a [Hop], Choice<'a>),
    ) -> Result<Option<Onward<'a>>, DropReason> {
        let waiter = self.waiter(frame, summary, from);
        self.check_nonce(Some(id), key(frame, summary, self.shared), &waiter, from)?;
        let next = self.join(id, waiter, self.chooser(summary, from), ranked, choice)?;
        next.map(|next| Ok((next, self.origin_label(next, summary)?))).transpose()
    }

    /// Notes an Interest that is about to take every branch of a tree. Each consumer's goes out,
    /// because the consumers are often the producers too.
    pub fn wait_on_tree(
        &mut self,
        frame: &Frame,
        summary: &Summary,
        from: &Face,
    ) -> Result<(), DropReason> {
        let (key, waiter) = (key(frame, summary, self.shared), self.waiter(frame, summary, from));
        let hop = Hop { face: FaceId::TREE, distance: Distance::ZERO, anchor: AnchorId::UNKNOWN };
        let known = self.find_live(key);
        self.check_nonce(known, key, &waiter, from)?;
        let Some(id) = known else { return self.begin(key, waiter, &hop, frame, summary) };
        let is_new = self.shard.pending.join(id, waiter).ok_or(DropReason::PendingLimit)?;
        // One oche face or label stands for many consumers, whom their own router holds back.
        let is_held =
            from.peer != Peer::Oche && self.shard.pending.entry(id).upstream.is_quiet(self.now);
        if is_held && !is_new {
            return Err(DropReason::RetransmittedTooSoon);
        }
        self.shard.pending.forward_again(id, &hop, waiter.nonce, self.now);
        Ok(())
    }

    #[inline(always)]
    fn waiter(&self, frame: &Frame, summary: &Summary, from: &Face) -> Waiter {
        Waiter {
            face: from.id,
            token: Token::new(&frame.bytes()[summary.token.range()]),
            is_label: from.peer == Peer::Oche,
            nonce: summary.request.nonce.unwrap_or_default(),
            // The clock counts whole milliseconds, and an Interest must not expire early.
            expires: self.now + Millis::from(summary.request.lifetime) + 1,
        }
    }

    #[inline(always)]
    fn origin_label(&self, next: (&Hop, &Face), summary: &Summary) -> Result<Label, DropReason> {
        if next.1.peer != Peer::Oche {
            return Ok(Label::default());
        }
        let lifetime = summary.request.lifetime.into();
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
        waiter: &Waiter,
        from: &Face,
    ) -> Result<(), DropReason> {
        let is_copy =
            |other: &Waiter| other.nonce == waiter.nonce && !other.is_same_consumer(waiter);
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
        waiter: Waiter,
        hop: &Hop,
        frame: &Frame,
        summary: &Summary,
    ) -> Result<(), DropReason> {
        let owes_nack = self.plane() == Plane::Sifah && hop.face != FaceId::TREE;
        let kept = if owes_nack { &frame.bytes()[summary.packet.range()] } else { &[] };
        let id = self.shard.pending.insert(key, kept, waiter).ok_or(DropReason::PendingLimit)?;
        let entry = self.shard.pending.entry(id);
        entry.upstream = Upstream::new(hop, waiter.nonce, self.now);
        entry.nonce_at = summary.request.nonce_at;
        if key.can_be_prefix || summary.request.ends_in_digest {
            let name = Name::from_bytes(summary.data_name(frame));
            entry.mark = name.ok().map(|name| self.shared.partial.mark(name));
        }
        Ok(())
    }

    /// Adds to the waiters for a pending name. Returns where to forward the Interest, unless it
    /// is merged with the last one.
    fn join(
        &mut self,
        id: EntryId,
        waiter: Waiter,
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
        if may_merge && is_same_way && last.is_quiet(self.now) {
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
            upstream.quiet = QUIET.start;
        }
        Ok(Some((hop, to)))
    }
}
