//! Holding an Interest back while its route may be on its way, and telling routing what is wanted.

use oche_tables::snapshot::RouteId;
use oche_wire::{FaceId, Name};

use super::Pipeline;
use crate::frame::Stage;
use crate::packet::{Incoming, Span};
use crate::{DropReason, Output, Peer, Received};

impl<O: Output> Pipeline<'_, O> {
    /// Refuses an Interest that has no next hop, unless one may soon come.
    #[cold]
    pub(super) fn hold_unresolved(&mut self, incoming: Incoming<'_>, reason: DropReason) {
        let Incoming { parsed, from, stage, .. } = incoming;
        let is_local =
            Name::LOCALHOST.is_prefix_of(incoming.name()) || parsed.interest.is_on_last_hop;
        if !self.may_get_routes() || is_local || from.peer == Peer::Oche || stage == Stage::Last {
            return self.refuse(incoming, reason);
        }
        let (name, link) = (incoming.routed_name(), &mut self.link);
        let give_up = |packet| {
            link.output.hand_over(link.worker, Received { stage: Stage::Last, ..packet });
        };
        if !self.shard.unresolved.make_room_for(from.id, give_up) {
            return self.refuse(incoming, DropReason::PendingLimit);
        }
        if self.shared.settings.discovers && self.shard.discoveries.allows(from.id, self.now) {
            self.link.output.discover(from.id, name);
        }
        let (name, lifetime) =
            (Span::of(name.as_bytes(), incoming.frame.bytes()).range(), parsed.interest.lifetime);
        self.shard.unresolved.hold(incoming.into_received(stage), name, self.now, lifetime.into());
    }

    /// Forwards again the Interests that now have a route, or have waited long enough.
    pub fn release_unresolved(&mut self) {
        if self.shard.unresolved.deadline().is_none_or(|due| due > self.now) {
            return;
        }
        let (fib, faces, may_come) = (self.fib, self.faces, self.may_get_routes());
        let is_resolved = |name: Name<'_>| {
            !may_come || fib.by_name(name).hops().iter().any(|hop| faces.is_up(hop.face))
        };
        for packet in self.shard.unresolved.release(self.now, is_resolved) {
            self.link.output.hand_over(self.link.worker, Received { stage: Stage::Last, ..packet });
        }
    }

    /// Tells routing of each route that a burst uses, once a second.
    #[inline(never)]
    pub(super) fn renew_routes(&mut self, names: &[Name<'_>], routes: &[RouteId]) {
        for (&name, &route) in names.iter().zip(routes) {
            if !Name::LOCALHOST.is_prefix_of(name)
                && self.shard.renewals.is_due(route, self.shared.hasher.hash_one(route), self.now)
            {
                self.link.output.discover(FaceId::NONE, name);
            }
        }
    }

    fn may_get_routes(&self) -> bool {
        self.shared.settings.discovers || self.fib.lacks_names()
    }
}
