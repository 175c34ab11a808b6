//! What a strategy is told, and what it can answer.

use std::ops::Range;

use oche_wire::FaceId;
use oche_wire::lp::NackReason;

use super::next_hops::NextHop;
use crate::table::broken_paths::BrokenPaths;
use crate::table::pit::{Entry, InRecord};
use crate::{DropReason, Face, FaceTable, Millis, Plane, Settings};

/// An Interest that is already pending is held back for this long, doubling each time it is not.
pub(super) const SUPPRESSION: Range<Millis> = 10..250;

/// How long an Interest's first router keeps it while routing mends its route.
pub(crate) const REROUTE: Millis = 1000;

pub(super) fn doubled(entry: &Entry) -> Millis {
    (2 * entry.suppression).clamp(SUPPRESSION.start, SUPPRESSION.end)
}

/// The router, as every trigger finds it.
pub(crate) struct Context<'a, F> {
    pub plane: Plane,
    pub reroutes: bool,
    pub now: Millis,
    pub broken_paths: &'a BrokenPaths,
    faces: &'a FaceTable<F>,
}

impl<'a, F: AsRef<Face>> Context<'a, F> {
    #[inline]
    pub fn new(
        &Settings { plane, reroutes, .. }: &Settings,
        now: Millis,
        broken_paths: &'a BrokenPaths,
        faces: &'a FaceTable<F>,
    ) -> Self {
        Self { plane, reroutes, now, broken_paths, faces }
    }

    pub fn is_up(&self, face: FaceId) -> bool {
        self.faces.is_up(face)
    }

    /// Whether some hop that the Interest took may yet answer.
    pub fn awaits_answer(&self, entry: &Entry) -> bool {
        let mut open = entry.out_records().iter().filter(|out| out.nack.is_none());
        open.any(|out| self.now < out.expires && self.is_up(out.hop.face))
    }
}

/// An Interest that the Content Store could not answer.
pub(crate) struct Arrival<'r> {
    /// The in-record that it will get, unless it is refused.
    pub record: &'r InRecord,
    pub from: &'r Face,
    /// Its PIT entry as it was before, if it had one.
    pub entry: Option<&'r Entry>,
    /// Whether its Data will come without being asked for.
    pub is_promised: bool,
}

/// What becomes of an Interest. One that leaves suppresses its repeats for a time.
#[derive(Clone, Copy)]
pub(crate) enum Action<'a> {
    Forward(NextHop<'a>, Millis),
    /// It takes every next hop.
    Flood(Millis),
    /// It waits behind an earlier one.
    Aggregate,
    /// It renews its in-record, and is counted as dropped.
    Suppress,
    Refuse(DropReason),
}

/// What becomes of an entry after a Nack.
pub(crate) enum NackAction<'a> {
    Wait,
    Retry(NextHop<'a>),
    /// It is tried again in a moment. Oche routers that wait get a Nack, and see to their own.
    Hold(NackReason),
    /// Its timer runs now.
    Expire,
    /// Every in-record gets a Nack.
    Return(NackReason),
}

/// What becomes of an entry's in-records when its timer runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TimerAction {
    /// Those that have expired just go.
    Lapse,
    /// Those get a Nack.
    NackExpired,
    /// The Interest is lost, and all get a Nack.
    NackAll,
}
