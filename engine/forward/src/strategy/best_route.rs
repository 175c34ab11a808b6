//! NFD's best-route, with what SIFAH and CCN-RAMP add to it.

use oche_tables::snapshot::Hop;
use oche_wire::Distance;
use oche_wire::lp::NackReason;

use super::next_hops::{Choice, NextHop, NextHops};
use super::trigger::{Action, Arrival, Context, NackAction, REROUTE, TimerAction};
use crate::table::pit::{Entry, OutRecord};
use crate::{Face, Peer, Plane};

/// How often one Interest may be sent another way after a broken path.
const MAX_RETRIES: usize = 4;

#[inline(always)]
pub(super) fn after_interest<'a, F: AsRef<Face>>(
    context: &Context<'_, F>,
    arrival: &Arrival<'_>,
    hops: &NextHops<'a, F>,
) -> Action<'a> {
    let choice = hops.best().map(|best| match context.broken_paths.contains(best.0, context.now) {
        true => unbroken(context, hops, |_| true).unwrap_or(best),
        false => best,
    });
    match arrival.entry.and_then(|entry| Some((entry, entry.out_records().last()?))) {
        Some((entry, last)) => after_repeat(context, arrival, (entry, &last.hop), hops, choice),
        None => {
            choice.map_or_else(Action::Refuse, |next| Action::Forward(next, arrival.first_pause()))
        }
    }
}

/// For a name that has been forwarded, last of all by this hop.
#[inline(never)]
fn after_repeat<'a, F: AsRef<Face>>(
    context: &Context<'_, F>,
    arrival @ Arrival { record, from, .. }: &Arrival<'_>,
    (entry, last): (&Entry, &Hop),
    hops: &NextHops<'a, F>,
    choice: Choice<'a>,
) -> Action<'a> {
    let may_wait = hops.may_follow(last) && context.is_up(last.face);
    let best @ (best_hop, to) = match choice {
        Ok(best) => best,
        Err(_) if may_wait && record.is_label && context.plane == Plane::Sifah => {
            return Action::Aggregate;
        }
        // As in NFD, a face that has been asked may ask too, and waits for any other's answer.
        Err(_) if from.peer != Peer::Oche && context.awaited(entry).any(|it| it == from.id) => {
            return Action::Aggregate;
        }
        Err(reason) => return Action::Refuse(reason),
    };
    let is_retransmission = entry.has_consumer(record);
    let is_origin = from.peer != Peer::Oche;
    let has_turned = to.peer != Peer::Oche || is_origin && best_hop.anchor != last.anchor;
    let is_same_way = to.id == last.face || has_turned && entry.went_to(to.id);
    if may_wait && is_same_way && entry.is_suppressed(context.now) {
        return arrival.held_back(entry);
    }
    // As in NFD, a repeat tries the next producer of the prefix. Only the same consumer's is sent as
    // far as another anchor, or a popular name would often go there.
    let steers = is_retransmission && is_origin;
    match (to.peer != Peer::Oche || steers).then(|| next_producer(hops, last, steers)).flatten() {
        Some(next) => Action::Forward(next, arrival.next_pause(entry)),
        None if is_same_way => Action::Forward(best, arrival.next_pause(entry)),
        None => Action::Forward(best, arrival.first_pause()),
    }
}

/// The best hop to the producer after the one that `last` led to. An anchor counts as one producer,
/// if the Interest may be steered.
fn next_producer<'a, F: AsRef<Face>>(
    hops: &NextHops<'a, F>,
    last: &Hop,
    steers: bool,
) -> Option<NextHop<'a>> {
    let producer = |hop: &Hop| (hop.anchor, (hop.distance == Distance::ZERO).then_some(hop.face));
    let is_first = |at: usize, hop: &Hop| {
        hops.iter().take(at).all(|(better, _)| producer(better) != producer(hop))
    };
    let ways = hops
        .iter()
        .enumerate()
        .filter(|&(at, (hop, to))| to.peer != Peer::Oche || steers && is_first(at, hop));
    ways.map(|(_, way)| way).skip_while(|(hop, _)| producer(hop) != producer(last)).nth(1)
}

/// CCN-RAMP's answer to a broken path is that the origin turns to another anchor (the paper's
/// Algorithms 22 and 23). Labels need no tearing down, because every Interest is checked against the
/// anchor's routes.
pub(super) fn after_nack<'a, F: AsRef<Face> + 'a>(
    context: &Context<'_, F>,
    entry: &Entry,
    (from, nacked): (&Face, &OutRecord),
    hops: impl FnOnce() -> NextHops<'a, F>,
) -> NackAction<'a> {
    match nacked.nack.filter(|_| from.peer == Peer::Oche) {
        // Some in-records may have more time left than the Interest that was forwarded.
        Some(NackReason::Expired) => return NackAction::Expire,
        Some(NackReason::Broken | NackReason::Loop) if context.plane == Plane::Ramp => {
            context.broken_paths.insert(&nacked.hop, context.now);
            let tries = || entry.out_records().iter().filter(|out| out.nonce == nacked.nonce);
            let is_untried = |hop: &Hop| {
                tries().all(|out| (out.hop.face, out.hop.anchor) != (hop.face, hop.anchor))
            };
            if tries().count() <= MAX_RETRIES
                && let Some(next @ (_, to)) = unbroken(context, &hops(), is_untried)
                && to.peer == Peer::Oche
            {
                return NackAction::Retry(next);
            }
        }
        _ => {}
    }
    // Only oche routers give these reasons, and only while their routes disagree or are missing.
    let is_passing = matches!(nacked.nack, Some(NackReason::Broken | NackReason::Loop))
        && context.reroutes
        && context.now < entry.forwarded + REROUTE;
    match wait_or_return(context, entry) {
        NackAction::Return(reason) if is_passing => NackAction::Hold(reason),
        action => action,
    }
}

/// As in NFD: waits while another hop may yet answer, and then gives the least severe reason. A
/// last hop that waits for this router's answer in turn gets it, or both would wait for ever.
pub(super) fn wait_or_return<'a, F: AsRef<Face>>(
    context: &Context<'_, F>,
    entry: &Entry,
) -> NackAction<'a> {
    let reasons = entry.out_records().iter().filter_map(|out| out.nack);
    let mildest = reasons.filter(|&it| it != NackReason::Unspecified).min_by_key(|&it| it as u8);
    let (reason, mut awaited) =
        (mildest.unwrap_or(NackReason::Unspecified), context.awaited(entry));
    let waits = |face| entry.in_records().iter().any(|it| it.face == face && !it.is_label);
    match (awaited.next(), awaited.next()) {
        (None, _) => NackAction::Return(reason),
        (Some(face), None) if waits(face) => NackAction::ReturnTo(face, reason),
        _ => NackAction::Wait,
    }
}

/// SIFAH answers every Interest, also one that left by a link that has since failed (Algorithms 6
/// and 8).
#[inline]
pub(super) fn on_timer<F: AsRef<Face>>(context: &Context<'_, F>, entry: &Entry) -> TimerAction {
    match entry.out_records().last().filter(|_| context.plane == Plane::Sifah) {
        None => TimerAction::Lapse,
        Some(last) if context.is_up(last.hop.face) || last.nack.is_some() => {
            TimerAction::NackExpired
        }
        Some(_) => TimerAction::NackAll,
    }
}

/// The best hop that passes the test and is not being avoided.
#[cold]
fn unbroken<'a, F: AsRef<Face>>(
    context: &Context<'_, F>,
    hops: &NextHops<'a, F>,
    test: impl Fn(&Hop) -> bool,
) -> Option<NextHop<'a>> {
    // A longer way to one anchor could lead back through this router.
    let has_shorter = |hop: &Hop| {
        hops.iter().any(|(other, _)| other.anchor == hop.anchor && other.distance < hop.distance)
    };
    let is_whole = |hop: &Hop| !context.broken_paths.contains(hop, context.now);
    hops.iter().find(|(hop, _)| test(hop) && is_whole(hop) && !has_shorter(hop))
}
