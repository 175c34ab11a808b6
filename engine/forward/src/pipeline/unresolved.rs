//! Holding an Interest back while its route may be on its way, and telling routing what is wanted.

use oche_tables::snapshot::RouteId;
use oche_wire::{FaceId, Name};

use super::Pipeline;
use crate::frame::Stage;
use crate::link::LinkService;
use crate::packet::{Incoming, Span};
use crate::strategy::REROUTE;
use crate::strategy::next_hops::Scope;
use crate::table::unresolved::Held;
use crate::{DropReason, Millis, Output, Peer, Received};

/// How long an Interest waits for a discovery, or for the name table.
const LONGEST_WAIT: Millis = 4000;

impl<O: Output> Pipeline<'_, O> {
    /// Refuses an Interest that has no next hop, unless one may soon come.
    #[cold]
    pub(super) fn hold_unresolved(&mut self, incoming: Incoming<'_>, reason: DropReason) {
        let Incoming { parsed, from, stage, .. } = incoming;
        let is_local =
            Name::LOCALHOST.is_prefix_of(incoming.name()) || parsed.interest.is_on_last_hop;
        let longest = match self.may_get_routes() {
            _ if is_local || from.peer == Peer::Oche || stage == Stage::Last => None,
            true => Some(LONGEST_WAIT),
            false => self.is_rerouting(&incoming).then_some(REROUTE),
        };
        let Some(longest) = longest else { return self.refuse_unrouted(incoming, reason) };
        if !self.make_room_to_hold(from.id) {
            return self.refuse(incoming, DropReason::PendingLimit);
        }
        let (name, frame) = (incoming.routed_name(), incoming.frame.bytes());
        if self.shared.settings.discovers && self.shard.discoveries.allows(from.id, self.now) {
            self.link.output.discover(from.id, name);
        }
        let held = Held {
            frame: frame.into(),
            name: Span::of(name.as_bytes(), frame).range(),
            wait: self.now..self.now + longest.min(parsed.interest.lifetime.into()),
            stage: Stage::Last,
        };
        self.shard.unresolved.hold(from.id, held);
        self.link.output.release(incoming.frame);
    }

    pub(super) fn make_room_to_hold(&mut self, face: FaceId) -> bool {
        self.shard.unresolved.make_room_for(face, |face, held| let_go(&mut self.link, face, held))
    }

    /// Whether an Interest that has no next hop has a route that routing is about to mend.
    pub(super) fn is_rerouting(&self, incoming: &Incoming<'_>) -> bool {
        self.shared.settings.reroutes
            && incoming.parsed.interest.scope == Scope::Anywhere
            && self.fib.by_name(incoming.routed_name()).leads_to_routers()
    }

    /// Forwards again the Interests that now have a route, or have waited long enough.
    pub fn release_unresolved(&mut self) {
        if self.shard.unresolved.deadline().is_none_or(|due| due > self.now) {
            return;
        }
        let (fib, faces, may_come) = (self.fib, self.faces, self.may_get_routes());
        let is_resolved = |from, name: Name<'_>| {
            let route = fib.by_name(name);
            route.hops().iter().any(|hop| hop.face != from && faces.is_up(hop.face))
                || !(may_come || route.leads_to_routers())
        };
        let link = &mut self.link;
        self.shard.unresolved.release(self.now, is_resolved, |face, held| let_go(link, face, held));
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

fn let_go<O: Output>(link: &mut LinkService<'_, O>, face: FaceId, held: Held) {
    let Some(mut frame) = link.output.allocate(held.frame.len()) else {
        return link.drops.count(DropReason::OutOfBuffers);
    };
    frame.fill(&held.frame);
    link.output.hand_over(link.worker, Received { frame, face, stage: held.stage });
}
