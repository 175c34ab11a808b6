//! NFD's access strategy, for a hub whose leaves may serve the same prefix. An Interest goes to the
//! face that last answered under its name, and to all the others if that one does not.

use oche_wire::Name;

use super::next_hops::NextHops;
use super::trigger::{Action, Arrival, Context, TimerAction};
use crate::name_hash::Prefixes;
use crate::table::measurements::{Measurements, Way};
use crate::table::pit::Entry;
use crate::{Face, Millis};

/// As in NFD, a longer prefix is not remembered.
const MAX_DEPTH: usize = 32;

pub(super) fn after_interest<'a, F: AsRef<Face>>(
    context: &Context<'_, F>,
    arrival: &Arrival<'_>,
    hops: &NextHops<'a, F>,
    measurements: &Measurements,
) -> Action<'a> {
    match (arrival.entry.filter(|entry| context.awaits_answer(entry)), hops.best()) {
        (Some(entry), _) if entry.is_suppressed(context.now) => arrival.held_back(entry),
        (Some(_), Err(_)) => Action::Aggregate,
        (None, Err(reason)) => Action::Refuse(reason),
        (Some(_), Ok(_)) => Action::Flood(arrival.first_pause()),
        (None, Ok(_)) => {
            let way = known_way(context, arrival.key.name, measurements);
            match way.and_then(|way| hops.iter().find(|(_, to)| to.id == way.face)) {
                Some(next) => Action::Forward(next, arrival.first_pause()),
                None => Action::Flood(arrival.first_pause()),
            }
        }
    }
}

/// That of the name's longest prefix that has one.
pub(crate) fn known_way<F: AsRef<Face>>(
    context: &Context<'_, F>,
    name: &[u8],
    measurements: &Measurements,
) -> Option<Way> {
    let (prefixes, mut hashes) =
        (Name::from_bytes(name).ok()?.prefixes(), Prefixes::new(context.hasher));
    let way = |prefix: Name<'_>| measurements.ways.get(hashes.hash(prefix.as_bytes()), context.now);
    prefixes.take(1 + MAX_DEPTH).filter_map(way).last()
}

pub(super) fn on_timer(now: Millis, entry: &Entry) -> TimerAction {
    match entry.memo != 0 && now >= entry.forwarded + Millis::from(entry.memo) {
        true => TimerAction::Widen,
        false => TimerAction::Lapse,
    }
}
