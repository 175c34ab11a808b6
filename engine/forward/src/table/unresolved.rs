//! Interests that wait for a route: while routing looks for one or replaces one, or while a RAMP
//! router that has just got its first application loads the name table.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use oche_tables::snapshot::RouteId;
use oche_wire::{FaceId, Name};

use super::NAME_UNIT;
use crate::Millis;
use crate::frame::Stage;

/// How many may wait at one worker, in all and from one face. A large one counts as several.
const ROOM: usize = 16_384;
const ROOM_PER_FACE: usize = 8192;
/// So many are looked at each time, which also paces those that leave.
const LOOKS: usize = 512;
const LOOK_EVERY: Millis = 2;
/// How often routing is told that a route is in use, and for how many routes that is tracked.
const RENEW_EVERY: Millis = 1000;
const TRACKED: usize = 4096;

pub(crate) struct Held {
    /// A copy of its frame, which is too scarce to keep.
    pub frame: Box<[u8]>,
    /// Where that has the name that needs a route.
    pub name: Range<usize>,
    /// It is let go within these times, and then has this stage.
    pub wait: Range<Millis>,
    pub stage: Stage,
}

impl Held {
    fn cost(&self) -> usize {
        1 + self.frame.len() / NAME_UNIT
    }
}

#[derive(Default)]
struct Queue {
    held: VecDeque<Held>,
    cost: usize,
}

#[derive(Default)]
pub(crate) struct Unresolved {
    /// None is empty.
    queues: BTreeMap<FaceId, Queue>,
    cost: usize,
    /// The face that is looked at next, or the first after it.
    turn: u32,
    next_look: Millis,
}

impl Unresolved {
    #[inline]
    pub fn deadline(&self) -> Option<Millis> {
        (self.cost > 0).then_some(self.next_look)
    }

    /// Says whether a face's Interest may wait. If all room is taken, a heavier face loses one.
    pub fn make_room_for(&mut self, face: FaceId, mut give_up: impl FnMut(FaceId, Held)) -> bool {
        let own = self.queues.get(&face).map_or(0, |queue| queue.cost);
        while own < ROOM_PER_FACE && self.cost >= ROOM {
            let heavier = self.queues.iter().filter(|(_, queue)| queue.cost > own);
            let Some((&debtor, _)) = heavier.max_by_key(|(_, queue)| queue.cost) else {
                return false;
            };
            self.take(debtor).into_iter().for_each(|held| give_up(debtor, held));
        }
        own < ROOM_PER_FACE
    }

    pub fn hold(&mut self, face: FaceId, held: Held) {
        let queue = self.queues.entry(face).or_default();
        queue.cost += held.cost();
        self.cost += held.cost();
        queue.held.push_back(held);
    }

    /// Looks at some of each face's in turn. Lets go of those that pass the test, and of those that
    /// have waited long enough.
    pub fn release(
        &mut self,
        now: Millis,
        is_resolved: impl Fn(FaceId, Name<'_>) -> bool,
        mut let_go: impl FnMut(FaceId, Held),
    ) {
        self.next_look = now + LOOK_EVERY;
        let faces = self.queues.len().min(LOOKS);
        for _ in 0..faces {
            let next = self.queues.range(FaceId(self.turn)..).chain(&self.queues).next();
            let Some((&face, queue)) = next else { return };
            let mut looks = queue.cost.min(LOOKS / faces);
            self.turn = face.0.wrapping_add(1);
            while looks > 0
                && let Some(held) = self.take(face)
            {
                looks = looks.saturating_sub(held.cost());
                let name = Name::from_bytes(&held.frame[held.name.clone()]).unwrap_or_default();
                match now >= held.wait.end || now >= held.wait.start && is_resolved(face, name) {
                    true => let_go(face, held),
                    false => self.hold(face, held),
                }
            }
        }
    }

    fn take(&mut self, face: FaceId) -> Option<Held> {
        let queue = self.queues.get_mut(&face)?;
        let held = queue.held.pop_front()?;
        queue.cost -= held.cost();
        self.cost -= held.cost();
        if queue.held.is_empty() {
            self.queues.remove(&face);
        }
        Some(held)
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
