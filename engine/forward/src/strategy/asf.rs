//! NFD's Adaptive SRTT-based Forwarding (Lehman and others, 2016). An Interest takes the next hop that
//! has been answering soonest, and now and then a copy probes another.

use oche_wire::FaceId;

use super::next_hops::{NextHop, NextHops};
use super::trigger::{Action, Arrival, Context};
use crate::table::choices::Choice;
use crate::table::measurements::{Namespaces, Standing};
use crate::{Face, Millis};

/// A namespace's first probe comes at a random time within this.
const FIRST_PROBE: Millis = 5000;

pub(super) fn after_interest<'a, F: AsRef<Face>>(
    context: &Context<'_, F>,
    arrival @ &Arrival { choice, key, .. }: &Arrival<'_>,
    hops: &NextHops<'a, F>,
    namespaces: &mut Namespaces,
) -> Action<'a> {
    let pending = arrival.entry.filter(|entry| context.awaits_answer(entry));
    if let Err(reason) = hops.best() {
        return pending.map_or(Action::Refuse(reason), |_| Action::Aggregate);
    }
    let namespace = namespaces.open(choice.namespace, choice.strategy.max_timeouts, context.now);
    let unused = hops.distinct().filter(|(_, to)| pending.is_none_or(|it| !it.went_to(to.id)));
    // Among equals this is the first, which is the cheapest.
    let best = unused.min_by_key(|(_, to)| namespace.as_ref().map(|it| it.standing(to.id)));
    match (best, pending) {
        (Some(next @ (_, to)), _) => {
            namespaces.send(choice.namespace, to.id, key.hash, context.now);
            Action::Forward(next, arrival.first_pause())
        }
        (None, Some(entry)) if !entry.is_suppressed(context.now) => {
            let mut taken = entry.out_records().iter();
            let oldest = taken.find_map(|out| hops.iter().find(|(_, to)| to.id == out.hop.face));
            oldest
                .map_or(Action::Aggregate, |next| Action::Forward(next, arrival.next_pause(entry)))
        }
        (None, _) => pending.map_or(Action::Aggregate, |entry| arrival.held_back(entry)),
    }
}

/// The hop to probe with a new Interest that has this hash and has left by `used`, if it is time to.
/// One that has not been measured comes first. Among the rest, a better one is likelier.
pub(crate) fn probe<'a, F: AsRef<Face>>(
    context: &Context<'_, F>,
    (choice, hash): (&Choice, u64),
    hops: &NextHops<'a, F>,
    used: FaceId,
    namespaces: &mut Namespaces,
) -> Option<NextHop<'a>> {
    let namespace = namespaces.open(choice.namespace, choice.strategy.max_timeouts, context.now)?;
    let random = || context.hasher.hash_one((hash, context.now));
    if context.now
        < *namespace.next_probe.get_or_insert_with(|| context.now + random() % FIRST_PROBE)
    {
        return None;
    }
    let mut others = Vec::from_iter(hops.distinct().filter(|(_, to)| to.id != used));
    others.sort_by_key(|(_, to)| {
        Some(namespace.standing(to.id)).filter(|&it| it != Standing::Unmeasured)
    });
    let count = others.len() as u64;
    let next = match namespace.standing(others.first()?.1.id) {
        Standing::Unmeasured => others[0],
        _ => {
            let mut tickets = (0..count).flat_map(|rank| (rank..count).map(move |_| rank as usize));
            others[tickets.nth((random() % (count * (count + 1) / 2)) as usize)?]
        }
    };
    namespace.next_probe = Some(context.now + Millis::from(choice.strategy.probing_interval_ms));
    namespaces.send(choice.namespace, next.1.id, hash, context.now);
    Some(next)
}
