//! Interests that wait for a route: while routing looks for one, or while a RAMP router that has
//! just got its first application loads the name table.

use oche_tables::snapshot::RouteId;
use oche_wire::Name;

use crate::frame::Stage;
use crate::packet::Parsed;
use crate::pipeline::Pipeline;
use crate::throttle::Throttle;
use crate::{DropReason, Face, Millis, Output, Peer, Received, Shared};

/// How many may wait at one worker, in all and from one face. Each holds a frame.
const ROOM: usize = 512;
const ROOM_PER_FACE: usize = 128;
const LONGEST_WAIT: Millis = 4000;
const LOOK_EVERY: Millis = 2;
/// How many discoveries one worker may ask for in a second.
const DISCOVERIES: u32 = 200;
/// How often routing is told that a route is in use, and for how many routes that is tracked.
const RENEW_EVERY: Millis = 1000;
const TRACKED: usize = 4096;

pub(crate) struct Unresolved {
    waiting: Vec<(Received, Parsed, Millis)>,
    next_look: Millis,
    discoveries: Throttle,
    /// Fib that were lately reported to be in use, and when, by a hash of their ids.
    in_use: Vec<(RouteId, Millis)>,
}

impl Default for Unresolved {
    fn default() -> Self {
        Self {
            waiting: Vec::new(),
            in_use: Vec::new(),
            next_look: 0,
            discoveries: Throttle::new(DISCOVERIES),
        }
    }
}

impl Unresolved {
    #[inline]
    pub fn deadline(&self) -> Option<Millis> {
        (!self.waiting.is_empty()).then_some(self.next_look)
    }

    /// Fib that were found on demand last only while they are wanted, so routing hears of each
    /// route that a burst uses, once a second.
    #[inline(never)]
    pub fn renew<'n>(
        &mut self,
        used: impl Iterator<Item = (Name<'n>, RouteId)>,
        shared: &Shared,
        now: Millis,
        output: &mut impl Output,
    ) {
        self.in_use.resize(TRACKED, Default::default());
        for (name, route) in used.filter(|(name, _)| !Name::LOCALHOST.is_prefix_of(*name)) {
            let slot = &mut self.in_use[shared.hasher.hash_one(route) as usize % TRACKED];
            // Two routes in one slot take turns, at a tenth of the period.
            let due =
                if slot.0 == route { slot.1 } else { slot.1.saturating_sub(RENEW_EVERY * 9 / 10) };
            if due <= now {
                *slot = (route, now + RENEW_EVERY);
                output.discover(name);
            }
        }
    }
}

impl<O: Output> Pipeline<'_, O> {
    /// Refuses an Interest that has no next hop, unless one may soon come.
    #[cold]
    pub fn park(&mut self, packet: Received, parsed: &Parsed, from: &Face, reason: DropReason) {
        let (discovers, name) = (self.shared.settings.discovers, parsed.name(&packet.frame));
        let may_come = discovers || self.routes.lacks_names();
        let is_local = Name::LOCALHOST.is_prefix_of(name) || parsed.request.is_on_last_hop;
        if !may_come || is_local || from.peer == Peer::Oche || packet.stage == Stage::Last {
            return self.refuse(packet.frame, parsed, from, reason);
        }
        let Unresolved { waiting, discoveries, .. } = &mut self.shard.parked;
        let own = waiting.iter().filter(|(other, ..)| other.face == from.id).count();
        if waiting.len() >= ROOM || own >= ROOM_PER_FACE {
            return self.refuse(packet.frame, parsed, from, DropReason::PendingLimit);
        }
        if discovers && discoveries.allows(self.now) {
            self.link.output.discover(parsed.routed_name(&packet.frame));
        }
        let wait = Millis::from(parsed.request.lifetime).min(LONGEST_WAIT);
        waiting.push((packet, *parsed, self.now + wait));
    }

    /// Forwards again the Interests that now have a route, or have waited long enough.
    pub fn wake_parked(&mut self) {
        if self.shard.parked.deadline().is_none_or(|due| due > self.now) {
            return;
        }
        self.shard.parked.next_look = self.now + LOOK_EVERY;
        let mut waiting = std::mem::take(&mut self.shard.parked.waiting);
        let (routes, faces, now) = (self.routes, self.faces, self.now);
        let may_come = self.shared.settings.discovers || routes.lacks_names();
        let is_ready = |(packet, parsed, deadline): &mut (Received, Parsed, Millis)| {
            let mut hops = routes.by_name(parsed.routed_name(&packet.frame)).iter();
            let has_route = hops.any(|hop| faces.get(hop.face).is_some_and(Face::is_up));
            has_route || *deadline <= now || !may_come
        };
        for (packet, ..) in waiting.extract_if(.., is_ready) {
            self.hand_over(self.link.worker, Received { stage: Stage::Last, ..packet });
        }
        self.shard.parked.waiting = waiting;
    }
}
