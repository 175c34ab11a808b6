//! Sending a pending Interest by the hops that it has not taken: a tree's new branches, or the
//! others when access gets no answer from the one that it chose.

use ahash::AHashSet;
use oche_tables::snapshot::Hop;
use oche_wire::lp::Mode;
use oche_wire::{Distance, FaceId, Interest};

use super::Pipeline;
use super::tree::BUDGET;
use crate::link::Outgoing;
use crate::packet::InterestFields;
use crate::strategy::next_hops::{HopFilter, NextHops};
use crate::table::fib::Strategy;
use crate::table::pit::{EntryId, OutRecord};
use crate::{Output, Peer};

impl<O: Output> Pipeline<'_, O> {
    /// Only an Interest's first router sends it on to others, since the label and the distance that it
    /// came with are gone. Nor is one that has entered a tree sent into it again.
    #[inline(never)]
    pub(super) fn widen(&mut self, id: EntryId) -> Option<()> {
        let (entry, faces, now) = (self.shard.pit.entry(id), self.faces, self.now);
        let interest = Interest::parse(&entry.interest).ok()?;
        let route = match interest.hint.is_empty() {
            true => self.fib.by_name(interest.name),
            false => self.hinted_route(&interest),
        };
        let is_multicast = entry.strategy == Strategy::Multicast;
        let memo = if is_multicast { route.fingerprint() } else { 0 };
        if memo == entry.memo {
            return None;
        }
        let askers = entry.in_records().iter().filter_map(|it| Some((*it, faces.get(it.face)?)));
        let (asker, from) =
            askers.max_by_key(|(it, from)| (from.peer == Peer::App, !it.is_label))?;
        let hop_limit = interest.hop_limit_at.map(|at| entry.interest[at]);
        let fields = InterestFields::of(&interest, hop_limit, from);
        let taken = || entry.out_records().iter().map(|out| out.hop.face);
        let is_oche = |face| faces.get(face).is_some_and(|face| face.peer == Peer::Oche);
        let may_leave = !(asker.is_label || is_multicast && taken().any(is_oche));
        // Under multicast, a route that is no tree has one way to its one anchor.
        let most = match is_multicast && !route.is_tree() {
            true => usize::from(taken().next().is_none()),
            false => usize::MAX,
        };
        let known: AHashSet<FaceId> =
            taken().chain(entry.in_records().iter().map(|it| it.face)).collect();
        let filter = HopFilter { faces, from: FaceId::NONE, stated: None, scope: fields.scope };
        let hops = NextHops::new(filter, route.hops());
        let new = hops.distinct().filter(|(_, to)| !known.contains(&to.id));

        let mut packet = entry.interest.clone();
        packet[fields.nonce_at.into()..][..4].copy_from_slice(&asker.nonce);
        fields.hop_limit_at.inspect(|&at| packet[usize::from(at)] -= 1);
        (self.shard.pit.entry_mut(id).memo, self.link.from) = (memo, from.id);
        for (&hop, to) in new.filter(|(_, to)| may_leave || to.peer != Peer::Oche).take(most) {
            let (hop, mode) = match route.is_tree() {
                true => (Hop { distance: Distance(BUDGET), ..hop }, Mode::TREE),
                false if hop.is_steered && to.takes_steering() => (hop, Mode::STEERED),
                false => (hop, Mode::UNICAST),
            };
            let Ok(label) = self.label(None, (&hop, to), fields.lifetime) else { continue };
            let record = OutRecord::new(hop, asker.nonce, now..asker.expires);
            self.shard.pit.add_out_record(id, || record, now);
            let out = Outgoing::interest(self.plane(), &hop, label.as_ref(), 0);
            self.link.send_copy(to, out.in_mode(mode), &packet);
        }
        Some(())
    }
}
