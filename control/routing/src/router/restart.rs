//! Catching up after a restart, while the engine forwards by the old table.
//!
//! A neighbour that is running sends all it has, and that is that. Neighbours that restart
//! together each need the other's routes first, so they exchange *drafts*, which no running router
//! sees, and count rounds to know when the drafts have crossed all of them.

use oche_wire::FaceId;

use super::state::Router;
use crate::Time;
use crate::neighbor::Neighbor;
use crate::record::Round;

impl Router {
    /// The round of this router's own reports.
    pub(crate) fn round(&self) -> Round {
        match self.restart {
            Some(_) => self.rounds_heard().min(Round::ENOUGH),
            None => Round::FINAL,
        }
    }

    fn rounds_heard(&self) -> Round {
        let rounds = self.awaited().map(|neighbor| Round::after(neighbor.heard.round));
        rounds.min().unwrap_or(Round::FINAL)
    }

    fn awaited(&self) -> impl Iterator<Item = &Neighbor> {
        self.neighbors.values().filter(|neighbor| neighbor.acknowledged.is_some())
    }

    /// Notes that a neighbour has sent records.
    pub(crate) fn note_progress(&mut self, now: Time, face: FaceId) {
        if let Some(restart) = &mut self.restart
            && self.neighbors[&face].heard.round != Some(Round::FINAL)
        {
            restart.progress = now;
        }
    }

    /// Gives up on the neighbours that are too late, and ends the restart if none is awaited.
    pub(crate) fn review_restart(&mut self, now: Time) {
        let Some(restart) = self.restart else {
            return;
        };
        let out_of_time = now >= restart.limit(&self.config);
        let out_of_patience = now >= restart.start + self.config.patience;
        for neighbor in self.neighbors.values_mut() {
            let late = out_of_time || out_of_patience && !neighbor.channel.is_connected();
            if late && neighbor.acknowledged.is_some() && neighbor.heard.round.is_none() {
                neighbor.suspend(&mut self.routes);
            }
        }
        if out_of_time || self.rounds_heard() >= Round::ENOUGH {
            self.settle(now);
            self.restart = None;
            // Requests for sequence numbers were held back, since a draft may starve for no cause.
            self.routes.make_all_stale();
        }
    }

    pub(crate) fn restart_deadline(&self) -> Option<Time> {
        let restart = self.restart?;
        let unanswered = |neighbor: &Neighbor| {
            !neighbor.channel.is_connected() && neighbor.heard.round.is_none()
        };
        Some(if self.rounds_heard() >= Round::ENOUGH {
            restart.start
        } else if self.awaited().any(unanswered) {
            (restart.start + self.config.patience).min(restart.limit(&self.config))
        } else {
            restart.limit(&self.config)
        })
    }
}
