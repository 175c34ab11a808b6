//! Interests that wait for a route: while routing looks for one, or while a RAMP router that has
//! just got its first application loads the name table.

use std::ops::Range;

use oche_tables::snapshot::RouteId;
use oche_wire::{FaceId, Name};

use crate::{Millis, Received};

/// How many may wait at one worker, in all and from one face. Each holds a frame.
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

#[derive(Default)]
pub(crate) struct Unresolved {
    held: Vec<HeldInterest>,
    next_look: Millis,
}

impl Unresolved {
    #[inline]
    pub fn deadline(&self) -> Option<Millis> {
        (!self.held.is_empty()).then_some(self.next_look)
    }

    pub fn has_room_for(&self, face: FaceId) -> bool {
        let own = self.held.iter().filter(|held| held.packet.face == face);
        self.held.len() < ROOM && own.count() < ROOM_PER_FACE
    }

    pub fn hold(&mut self, packet: Received, name: Range<usize>, now: Millis, lifetime: Millis) {
        self.held.push(HeldInterest { packet, name, deadline: now + lifetime.min(LONGEST_WAIT) });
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
        self.held.extract_if(.., is_ready).map(|held| held.packet)
    }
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
