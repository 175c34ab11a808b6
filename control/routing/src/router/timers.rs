//! What happens when time passes.

use oche_wire::FaceId;

use super::state::{MOST_WITHDRAWN, Router};
use crate::Time;
use crate::lscr::Topology;
use crate::neighbor::Neighbor;
use crate::trees::MOST_TREES;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Its link has stayed down.
    Forget,
    /// It is stalled, and withdrawals pile up.
    Abandon,
    /// It is stalled, and a next hop waits.
    Drop,
    /// A next hop waits, and it does not answer at all. Its engine may be forwarding as well as ever.
    Excuse,
    /// There is room again for what it was refused.
    AskAgain,
}

impl Router {
    pub(crate) fn next_deadline(&self) -> Option<Time> {
        let timers = self.neighbors.values().filter_map(|neighbor| self.next_timer(neighbor));
        let live = self.neighbors.values().filter(|neighbor| neighbor.is_up());
        (timers.map(|(at, _)| at))
            .chain(live.filter_map(|neighbor| neighbor.channel.deadline()))
            .chain(self.routes.expiries.deadline())
            .chain(self.topology.as_ref().and_then(|topology| topology.expiries.deadline()))
            .chain(self.identity.deadline())
            .chain(self.trees.election_end)
            .chain(self.restart_deadline())
            .min()
    }

    pub(crate) fn run_timers(&mut self, now: Time) {
        let due = |neighbor: &Neighbor| {
            let (_, timer) = self.next_timer(neighbor).filter(|(at, _)| *at <= now)?;
            Some((neighbor.face, timer))
        };
        let due: Vec<_> = self.neighbors.values().filter_map(due).collect();
        due.into_iter().for_each(|(face, timer)| self.fire(now, face, timer));
        self.forget_anchors(now);
        self.age_advertisements(now);
        if self.identity.reassert_if_due(now) {
            self.routes.stale.insert(self.config.router);
        }
    }

    fn next_timer(&self, neighbor: &Neighbor) -> Option<(Time, Timer)> {
        let classes = &self.table.classes;
        let stalled = neighbor.stalled.map(|(since, _)| since);
        let waited_for = classes.any_blocked() && neighbor.acknowledged.is_some();
        let patient = [
            (stalled.filter(|_| classes.tally.withdrawn > MOST_WITHDRAWN), Timer::Abandon),
            (stalled.filter(|_| waited_for), Timer::Drop),
            (neighbor.refused_at.filter(|_| self.has_room_for(neighbor)), Timer::AskAgain),
        ];
        (patient.into_iter())
            .filter_map(|(since, timer)| Some((since? + self.config.patience, timer)))
            .chain(
                stalled
                    .filter(|_| waited_for && neighbor.channel.is_mute())
                    .map(|since| (since, Timer::Excuse)),
            )
            .chain(neighbor.down_since.map(|since| (since + self.config.forget, Timer::Forget)))
            .min()
    }

    fn has_room_for(&self, neighbor: &Neighbor) -> bool {
        neighbor.is_within_limit(&self.table)
            && self.table.prefixes.len() < self.capacity()
            && self.routes.has_room()
            && self.topology.as_ref().is_none_or(Topology::has_room)
            && neighbor.heard.stances.len() < MOST_TREES
    }

    fn fire(&mut self, now: Time, face: FaceId, timer: Timer) {
        let Some(neighbor) = self.neighbors.get_mut(&face) else {
            return;
        };
        if let Timer::Abandon | Timer::Drop = timer {
            neighbor.suspend(&mut self.routes);
            neighbor.silent = neighbor.is_up();
        }
        match timer {
            Timer::Forget => self.forget_neighbor(now, face),
            Timer::Abandon | Timer::AskAgain => neighbor.reconnect(),
            Timer::Excuse => neighbor.excuse(),
            Timer::Drop => {}
        }
    }

    fn forget_anchors(&mut self, now: Time) {
        while let Some(anchor) = self.routes.expire(now) {
            if !self.neighbors.values().any(|other| other.heard.reports.contains_key(&anchor)) {
                self.routes.remove(anchor, self.least(Neighbor::sent).routes);
                if self.routes.get(anchor).is_none() {
                    self.neighbors.values_mut().for_each(|it| _ = it.telling.told.remove(&anchor));
                }
            }
        }
    }
}
