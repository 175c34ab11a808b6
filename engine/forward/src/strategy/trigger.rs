//! What a strategy is told, and what it can answer.

use ahash::RandomState;
use oche_wire::FaceId;
use oche_wire::lp::NackReason;

use super::next_hops::NextHop;
use crate::table::broken_paths::BrokenPaths;
use crate::table::choices::Choice;
use crate::table::pit::{Entry, InRecord, Key};
use crate::{DropReason, Face, FaceTable, Millis, Plane, Shared};

/// How long an Interest's first router keeps it while routing mends its route.
pub(crate) const REROUTE: Millis = 1000;

/// The router, as every trigger finds it.
pub(crate) struct Context<'a, F> {
    pub plane: Plane,
    pub reroutes: bool,
    pub now: Millis,
    pub broken_paths: &'a BrokenPaths,
    pub hasher: &'a RandomState,
    faces: &'a FaceTable<F>,
}

impl<'a, F: AsRef<Face>> Context<'a, F> {
    #[inline]
    pub fn new(
        Shared { settings, broken_paths, hasher, .. }: &'a Shared,
        now: Millis,
        faces: &'a FaceTable<F>,
    ) -> Self {
        Self {
            plane: settings.plane,
            reroutes: settings.reroutes,
            now,
            broken_paths,
            hasher,
            faces,
        }
    }

    pub fn is_up(&self, face: FaceId) -> bool {
        self.faces.is_up(face)
    }

    /// The faces that the Interest took, and that may yet answer.
    pub fn awaited(&self, entry: &Entry) -> impl Iterator<Item = FaceId> {
        let open =
            entry.out_records().iter().filter(|it| it.nack.is_none() && self.now < it.expires);
        open.map(|out| out.hop.face).filter(|&face| self.is_up(face))
    }

    pub fn awaits_answer(&self, entry: &Entry) -> bool {
        self.awaited(entry).next().is_some()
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
    pub key: Key<'r>,
    pub choice: &'r Choice,
}

impl Arrival<'_> {
    /// For how long its repeats are held back, once it has first been forwarded.
    #[inline]
    pub fn first_pause(&self) -> Millis {
        self.choice.strategy.suppression.initial_ms.into()
    }

    /// And once it has been forwarded again.
    pub fn next_pause(&self, entry: &Entry) -> Millis {
        let suppression = self.choice.strategy.suppression;
        let grown = (entry.suppression as f32 * suppression.multiplier) as Millis;
        grown.min(suppression.max_ms.into()).max(self.first_pause())
    }

    /// What becomes of it, if it comes too soon after the last.
    pub fn held_back<'a>(&self, entry: &Entry) -> Action<'a> {
        if entry.has_consumer(self.record) { Action::Suppress } else { Action::Aggregate }
    }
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
    /// Only this face's does.
    ReturnTo(FaceId, NackReason),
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
    /// They just go, and the Interest takes the hops that it has not.
    Widen,
}
