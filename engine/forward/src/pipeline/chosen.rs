//! Interests whose way is chosen by more than their route: by the strategy of their name, or by
//! their application.

use oche_tables::snapshot::Hop;
use oche_wire::lp::Mode;
use oche_wire::management::strategy::Kind;
use oche_wire::{Distance, FaceId, Name};

use super::Pipeline;
use super::pending::Onward;
use crate::link::Outgoing;
use crate::packet::Incoming;
use crate::strategy::next_hops::{HopFilter, NextHop, NextHops};
use crate::strategy::{access, asf};
use crate::table::choices::Choice;
use crate::table::fib::{Route, Strategy};
use crate::table::pit::{EntryId, Key, OutRecord};
use crate::{DropReason, Output, Peer};

impl<'a, O: Output> Pipeline<'a, O> {
    #[inline]
    pub(super) fn choice(&self, incoming: &Incoming<'_>) -> Choice {
        match self.shard.has_plain_choices {
            true => Choice::DEFAULT,
            false => self.shard.choices.of(incoming.name_bytes()),
        }
    }

    /// A unicast Interest, at a router where some prefix has access, ASF or parameters.
    #[inline(never)]
    pub(super) fn chosen_interest(
        &mut self,
        mut incoming: Incoming<'_>,
        route: Route<'a>,
        hops: &NextHops<'a, O::Face>,
    ) {
        let (mut choice, key) = (self.choice(&incoming), incoming.pit_key(self.shared));
        let strategy = match choice.strategy.kind {
            Kind::Access => Strategy::Access,
            Kind::Asf => Strategy::Asf,
            Kind::BestRoute | Kind::Multicast => Strategy::BestRoute,
        };
        if strategy == Strategy::Asf {
            choice.namespace =
                self.shared.hasher.hash_one((choice.namespace, route.namespace())) as u32;
        }
        let is_new = strategy == Strategy::Asf && self.find_live(key).is_none();
        let onward = self.pend(&incoming, key, (strategy, &choice), hops, false);
        match (&onward, self.shard.pit.find(key)) {
            (Ok(Onward::Everywhere), Some(id)) => {
                self.shard.pit.entry_mut(id).memo = 0;
                incoming.spend_hop();
                hops.distinct().for_each(|next| self.send_copy_by(&incoming, next));
            }
            (Ok(Onward::To(..)), Some(id)) if strategy == Strategy::Access => {
                let way = access::known_way(&self.context(), key.name, &self.shard.measurements);
                self.shard.pit.entry_mut(id).memo = way.map_or(0, |way| way.timeout() as u32);
            }
            (&Ok(Onward::To((_, used), _)), Some(id)) if strategy == Strategy::Asf => {
                self.shard.pit.entry_mut(id).memo = choice.namespace;
                let (context, namespaces) =
                    (self.context(), &mut self.shard.measurements.namespaces);
                let probe = || asf::probe(&context, (&choice, key.hash), hops, used.id, namespaces);
                if let Some(next) = is_new.then(probe).flatten() {
                    self.send_probe(&mut incoming, id, next);
                }
            }
            _ => {}
        }
        self.send_onward(incoming, onward, Mode::UNICAST);
    }

    /// A probe has a Nonce of its own, or it would be taken for a loop where the two ways meet.
    fn send_probe(
        &mut self,
        incoming: &mut Incoming<'_>,
        id: EntryId,
        next @ (&hop, _): NextHop<'_>,
    ) {
        let (fields, start) = (incoming.parsed.interest, incoming.parsed.packet.range().start);
        let (nonce, now) = (self.new_nonce(), self.now);
        let record = OutRecord::new(hop, nonce, now..incoming.expiry(now));
        self.shard.pit.add_out_record(id, || record, now);
        self.shard.pit.dead.insert(incoming.name_hash(self.shared), nonce, now);
        let nonce_at = start + usize::from(fields.nonce_at);
        incoming.frame.buffer()[nonce_at..][..4].copy_from_slice(&nonce);
        incoming.spend_hop();
        self.send_copy_by(incoming, next);
        let buffer = incoming.frame.buffer();
        buffer[nonce_at..][..4].copy_from_slice(&fields.nonce.unwrap_or_default());
        fields.hop_limit_at.inspect(|&at| buffer[start + usize::from(at)] += 1);
    }

    fn send_copy_by(&mut self, incoming: &Incoming<'_>, next @ (hop, to): NextHop<'_>) {
        let parsed = incoming.parsed;
        match self.label(None, next, parsed.interest.lifetime) {
            Ok(label) => {
                let out = Outgoing::interest(self.plane(), hop, label.as_ref(), parsed.congestion);
                self.link.send_copy(to, out.in_mode(parsed.onward_mode(next)), incoming.packet());
            }
            Err(reason) => self.link.drops.count(reason),
        }
    }

    /// Tells access and ASF of Data, before it satisfies the entries for one name and its hash.
    #[inline(never)]
    pub(super) fn measure(
        &mut self,
        data: &Incoming<'_>,
        (name, hash): (&[u8], u64),
        is_whole: bool,
    ) {
        let (face, now, shard) = (data.from.id, self.now, &mut *self.shard);
        let sampled = shard.measurements.namespaces.take_sample(hash, face, now);
        for (can_be_prefix, must_be_fresh) in
            [(true, true), (true, false), (false, true), (false, false)]
        {
            let key = Key { name, hash, can_be_prefix, must_be_fresh, group: None };
            let id = shard.pit.find(key).filter(|_| is_whole || can_be_prefix);
            let Some(entry) = id.map(|id| shard.pit.entry(id)) else { continue };
            let out = entry.out_records().iter().rfind(|out| out.hop.face == face);
            match (entry.strategy, out.map(|out| out.age(now))) {
                (Strategy::Access, Some(rtt)) => {
                    let parent = data.name().split_last().map_or(Name::ROOT, |(parent, _)| parent);
                    let hash = self.shared.hash(parent.as_bytes());
                    shard.measurements.ways.learn(hash, face, rtt, now);
                }
                (Strategy::Asf, Some(rtt)) if !sampled => {
                    shard.measurements.namespaces.answer(entry.memo, face, rtt);
                }
                _ => {}
            }
        }
    }

    /// Ends an Interest that has no next hop and will wait for none. As in NFD, under multicast it
    /// stays pending for a first member, and access sends no Nack.
    #[cold]
    pub(super) fn refuse_unrouted(&mut self, incoming: Incoming<'_>, reason: DropReason) {
        let choice = self.shard.choices.of(incoming.name_bytes());
        let outcome = match choice.strategy.kind {
            _ if incoming.from.peer == Peer::Oche => return self.refuse(incoming, reason),
            Kind::BestRoute | Kind::Asf => return self.refuse(incoming, reason),
            Kind::Access => Err(reason),
            Kind::Multicast => {
                let (key, none) =
                    (incoming.pit_key(self.shared), self.next_hops(&incoming, &[], &[]));
                self.pend(&incoming, key, (Strategy::Multicast, &choice), &none, false).map(drop)
            }
        };
        outcome.unwrap_or_else(|reason| self.link.drops.count(reason));
        self.link.output.release(incoming.frame);
    }

    /// An Interest with a NextHopFaceId, which passes the Content Store by. An oche router takes it
    /// only with a distance, so there the route must have that face.
    #[cold]
    pub(super) fn directed_interest(&mut self, incoming: Incoming<'_>, face: FaceId) {
        if !incoming.from.has_local_fields() {
            return self.link.drop(incoming.frame, DropReason::LocalFieldsOff);
        }
        let hop = match self.faces.get(face).map(|to| to.peer) {
            Some(Peer::Oche) => {
                let route = self.route(&incoming).filter(|route| !route.is_tree());
                route.unwrap_or_default().hops().iter().find(|hop| hop.face == face).copied()
            }
            _ => Some(Hop::new(face, Distance::ZERO, self.shared.anchor)),
        };
        let scope = incoming.parsed.interest.scope;
        let filter = HopFilter { faces: self.faces, from: FaceId::NONE, stated: None, scope };
        let (hops, key) = (NextHops::new(filter, hop.as_slice()), incoming.pit_key(self.shared));
        match self.pend(&incoming, key, (Strategy::Directed, &Choice::DEFAULT), &hops, false) {
            Err(reason) => self.refuse(incoming, reason),
            onward => self.send_onward(incoming, onward, Mode::UNICAST),
        }
    }
}
