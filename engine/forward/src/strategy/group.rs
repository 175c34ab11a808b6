//! The strategy of a multicast group, which asks once for each counter however far apart in time
//! its members do.

use super::next_hops::NextHops;
use super::trigger::{Action, Arrival};
use crate::{Face, Millis};

pub(super) fn after_interest<'a, F: AsRef<Face>>(
    now: Millis,
    arrival @ &Arrival { record, entry, is_promised, .. }: &Arrival<'_>,
    hops: &NextHops<'a, F>,
) -> Action<'a> {
    let next @ (hop, _) = match hops.best() {
        Ok(next) => next,
        Err(reason) => return Action::Refuse(reason),
    };
    let is_retransmission = entry.is_some_and(|entry| entry.has_consumer(record));
    let asked = entry.and_then(|entry| Some((entry, entry.out_records().last()?)));
    match asked.filter(|(_, last)| last.hop.face == hop.face && hops.may_follow(&last.hop)) {
        // A later member waits behind the first, unless that would soon leave it with nothing.
        Some((_, last)) if !is_retransmission && last.expires >= now.midpoint(record.expires) => {
            Action::Aggregate
        }
        Some((entry, _)) if is_retransmission && entry.is_suppressed(now) => Action::Suppress,
        Some((entry, _)) => Action::Forward(next, arrival.next_pause(entry)),
        None if is_promised && !is_retransmission => Action::Aggregate,
        None => Action::Forward(next, arrival.first_pause()),
    }
}
