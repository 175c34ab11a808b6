//! NFD's multicast, along a tree.

use super::trigger::{Action, Arrival};
use crate::{Millis, Peer};

/// Each consumer's Interest goes out, because the consumers are often the producers too.
pub(super) fn after_interest<'a>(now: Millis, arrival: &Arrival<'_>) -> Action<'a> {
    let Some(entry) = arrival.entry else { return Action::Flood(arrival.first_pause()) };
    // One oche face or label stands for many consumers, whom their own router holds back.
    let is_repeat = arrival.from.peer != Peer::Oche && entry.has_consumer(arrival.record);
    match is_repeat && entry.is_suppressed(now) {
        true => Action::Suppress,
        false => Action::Flood(arrival.next_pause(entry)),
    }
}
