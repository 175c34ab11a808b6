//! Trying a pending Interest again at its first router, after it came back while routes were changing.

use oche_wire::Interest;
use oche_wire::lp::NackReason;

use super::Pipeline;
use crate::frame::Stage;
use crate::packet::{Incoming, Span, routed_name};
use crate::strategy::REROUTE;
use crate::table::fib::{Route, Strategy};
use crate::table::pit::EntryId;
use crate::table::unresolved::Held;
use crate::{Millis, Output};

/// The pause before a retry is this, and a quarter of the time that has been spent.
const LEAST_PAUSE: Millis = 10;

impl<O: Output> Pipeline<'_, O> {
    /// Keeps the entry's Interest for those of its consumers that are not oche routers. Returns
    /// whether there are any, and there was room.
    #[cold]
    pub(super) fn hold_for_retry(&mut self, id: EntryId, packet: &[u8]) -> bool {
        let entry = self.shard.pit.entry(id);
        let (forwarded, records) = (entry.forwarded, entry.in_records().iter());
        let from = records.filter(|it| !it.is_label).find_map(|it| self.faces.get(it.face));
        let Some(from) = from.filter(|from| self.make_room_to_hold(from.id)) else { return false };
        let frame: Box<[u8]> = [&vec![0; from.headroom], packet].concat().into();
        let routed = |it: Interest<'_>| Span::of(routed_name(&it).as_bytes(), &frame).range();
        let name = Interest::parse(&frame[from.headroom..]).map(routed).unwrap_or_default();
        let wait = self.now + LEAST_PAUSE + (self.now - forwarded) / 4..forwarded + REROUTE;
        self.shard.unresolved.hold(from.id, Held { frame, name, wait, stage: Stage::Retry });
        true
    }

    /// The same for a SIFAH entry, whose Interest left by a link that has since failed.
    #[cold]
    pub(super) fn hold_lost(&mut self, id: EntryId) -> bool {
        let entry = self.shard.pit.entry_mut(id);
        if let Some(face) = entry.out_records().last().map(|last| last.hop.face) {
            entry.note_nack(face, None, NackReason::Broken);
        }
        entry.forwarded = self.now;
        let packet = entry.interest.clone();
        self.hold_for_retry(id, &packet)
    }

    /// Sends it by its route as that is now, unless a consumer has sent it again meanwhile.
    #[cold]
    pub(super) fn retry_held(&mut self, mut incoming: Incoming<'_>) {
        let id = self.find_live(incoming.pit_key(self.shared));
        let last = id.and_then(|id| Some((id, *self.shard.pit.entry(id).out_records().last()?)));
        if let Some((id, refused)) = last
            && !self.context().awaits_answer(self.shard.pit.entry(id))
        {
            let route = self.route(&incoming).filter(|it| it.strategy() == Strategy::BestRoute);
            let ranked = route.map(Route::hops).unwrap_or_default();
            let next = self.next_hops(&incoming, ranked, incoming.name_bytes()).best();
            if next.and_then(|next| self.retry(&incoming, id, refused, next)).is_err() {
                self.return_nack(&mut incoming, id, NackReason::NoRoute, |_| true);
            }
        }
        self.link.output.release(incoming.frame);
    }
}
