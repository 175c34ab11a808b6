//! Interests that wait for a route: while routing looks for one, or while a RAMP router that has
//! just got its first application loads the name table.

use std::ops::Range;

use ahash::AHashMap;
use oche_tables::snapshot::RouteId;
use oche_wire::{FaceId, Name};

use super::NAME_UNIT;
use crate::{Millis, Received};

/// How many may wait at one worker, in all and from one face. Each holds a frame, and a long
/// name counts as several, because it is looked up again and again.
const ROOM: usize = 512;
const ROOM_PER_FACE: usize = 128;
const LONGEST_WAIT: Millis = 4000;
const LOOK_EVERY: Millis = 2;
/// How often routing is told that a route is in use, and for how many routes that is tracked.
const RENEW_EVERY: Millis = 1000;
const TRACKED: usize = 4096;

struct HeldInterest {
    packet: Received,
    /// Where its frame has the name that needs a route.
    name: Range<usize>,
    deadline: Millis,
}

impl HeldInterest {
    fn cost(&self) -> usize {
        1 + self.name.len() / NAME_UNIT
    }
}

#[derive(Default)]
pub(crate) struct Unresolved {
    /// The oldest is first.
    held: Vec<HeldInterest>,
    /// The cost of each face's.
    by_face: AHashMap<FaceId, usize>,
    next_look: Millis,
}

impl Unresolved {
    #[inline]
    pub fn deadline(&self) -> Option<Millis> {
        (!self.held.is_empty()).then_some(self.next_look)
    }

    /// Says whether a face's Interest may wait. If all room is taken, heavier faces lose their oldest.
    pub fn make_room_for(&mut self, face: FaceId, mut give_up: impl FnMut(Received)) -> bool {
        let own = self.by_face.get(&face).copied().unwrap_or(0);
        while own < ROOM_PER_FACE && self.by_face.values().sum::<usize>() >= ROOM {
            let most = self.by_face.values().copied().max().filter(|&most| most > own);
            let is_heaviest =
                |held: &HeldInterest| self.by_face.get(&held.packet.face) == most.as_ref();
            let Some(oldest) = self.held.iter().position(is_heaviest) else { return false };
            give_up(repay(&mut self.by_face, self.held.remove(oldest)));
        }
        own < ROOM_PER_FACE
    }

    pub fn hold(&mut self, packet: Received, name: Range<usize>, now: Millis, lifetime: Millis) {
        let held = HeldInterest { packet, name, deadline: now + lifetime.min(LONGEST_WAIT) };
        *self.by_face.entry(held.packet.face).or_default() += held.cost();
        self.held.push(held);
    }

    /// Gives up the Interests whose names pass the test, and those that have waited long enough.
    pub fn release(
        &mut self,
        now: Millis,
        is_resolved: impl Fn(Name<'_>) -> bool,
    ) -> impl Iterator<Item = Received> {
        self.next_look = now + LOOK_EVERY;
        let is_ready = move |HeldInterest { packet, name, deadline }: &mut HeldInterest| {
            let name = Name::from_bytes(&packet.frame.bytes()[name.clone()]).unwrap_or_default();
            *deadline <= now || is_resolved(name)
        };
        self.held.extract_if(.., is_ready).map(|held| repay(&mut self.by_face, held))
    }
}

fn repay(by_face: &mut AHashMap<FaceId, usize>, held: HeldInterest) -> Received {
    match by_face.get_mut(&held.packet.face) {
        Some(cost) if *cost > held.cost() => *cost -= held.cost(),
        _ => _ = by_face.remove(&held.packet.face),
    }
    held.packet
}

/// Routes that were found on demand last only while they are wanted, so routing must hear of each
/// one that is in use.
#[derive(Default)]
pub(crate) struct Renewals(Vec<(RouteId, Millis)>);

impl Renewals {
    /// Notes a use of a route that has this hash, and says whether routing should hear of it.
    pub fn is_due(&mut self, route: RouteId, hash: u64, now: Millis) -> bool {
        self.0.resize(TRACKED, Default::default());
        let slot = &mut self.0[hash as usize % TRACKED];
        // Two routes in one slot take turns, at a tenth of the period.
        let due =
            if slot.0 == route { slot.1 } else { slot.1.saturating_sub(RENEW_EVERY * 9 / 10) };
        if due <= now {
            *slot = (route, now + RENEW_EVERY);
        }
        due <= now
    }
}
