//! Asking the engine without holding control's loop up.

use std::collections::BTreeMap;
use std::thread;

use crossbeam::channel::{Receiver, Sender, unbounded};
use oche_formats::message::CommandId;
use oche_formats::{RunDir, rpc};

use super::reply::{Refusal, Request, Step};

/// How many faces may be connecting at once. Reports have a thread of their own.
const CHANGE_THREADS: usize = 8;

/// What an errand brings back.
pub(super) enum Fetched {
    /// An encoded ControlResponse.
    Response(Vec<u8>),
    Dataset(Vec<u8>),
}

pub(super) type Errand = Box<dyn FnOnce(&RunDir) -> Result<Fetched, Refusal> + Send>;

/// A request whose errand has been run.
pub(crate) struct Finished {
    pub(super) request: Request,
    pub(super) outcome: Result<Fetched, Refusal>,
}

/// The queues need no bound, because the engine has one on unanswered commands.
pub(super) struct Errands {
    reports: Sender<(Request, Errand)>,
    changes: Sender<(Request, Errand)>,
}

impl Errands {
    pub fn start(engine: &RunDir, finish: impl Fn(Finished) + Clone + Send + 'static) -> Self {
        let [(reports, report_queue), (changes, change_queue)] =
            [(); 2].map(|()| unbounded::<(Request, Errand)>());
        let serve = |queue: Box<dyn Iterator<Item = (Request, Errand)> + Send>| {
            let (engine, finish) = (engine.clone(), finish.clone());
            thread::spawn(move || {
                for (request, errand) in queue {
                    finish(Finished { request, outcome: errand(&engine) });
                }
            });
        };
        serve(Box::new(in_turn(report_queue, |(request, _)| request.id)));
        (0..CHANGE_THREADS).for_each(|_| serve(Box::new(change_queue.clone().into_iter())));
        Self { reports, changes }
    }

    pub fn report(&self, request: &Request, errand: Errand) -> Step {
        let _ = self.reports.send((request.clone(), errand));
        Step::Wait
    }

    pub fn change(&self, request: &Request, errand: Errand) -> Step {
        let _ = self.changes.send((request.clone(), errand));
        Step::Wait
    }
}

/// What comes from a queue, with the faces taking turns. Anyone may ask for a report.
fn in_turn<T>(queue: Receiver<T>, id_of: fn(&T) -> CommandId) -> impl Iterator<Item = T> {
    let (mut waiting, mut next) = (BTreeMap::new(), CommandId { face: 0, serial: 0 });
    std::iter::from_fn(move || {
        let first = if waiting.is_empty() { Some(queue.recv().ok()?) } else { None };
        waiting.extend(first.into_iter().chain(queue.try_iter()).map(|it| (id_of(&it), it)));
        let (&id, _) = waiting.range(next..).next().or(waiting.first_key_value())?;
        next.face = id.face.wrapping_add(1);
        waiting.remove(&id)
    })
}

impl From<rpc::Error> for Refusal {
    fn from(error: rpc::Error) -> Self {
        Self::new(500, error.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_face_does_not_wait_behind_all_of_anothers_reports() {
        let (sender, queue) = unbounded();
        for (serial, face) in (0..).zip([7, 7, 7, 7, 9, 8, 9]) {
            sender.send(CommandId { face, serial }).unwrap();
        }
        drop(sender);
        let order = Vec::from_iter(in_turn(queue, |&id| id).map(|id| id.serial));
        assert_eq!(order, [0, 5, 4, 1, 6, 2, 3]);
    }
}
