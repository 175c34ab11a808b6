//! Asking the engine without holding control's loop up.

use std::thread;

use crossbeam::channel::{Sender, unbounded};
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
        let [reports, changes] = [1, CHANGE_THREADS].map(|threads| {
            let (sender, queue) = unbounded::<(Request, Errand)>();
            for _ in 0..threads {
                let (queue, engine, finish) = (queue.clone(), engine.clone(), finish.clone());
                thread::spawn(move || {
                    for (request, errand) in queue {
                        finish(Finished { request, outcome: errand(&engine) });
                    }
                });
            }
            sender
        });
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

impl From<rpc::Error> for Refusal {
    fn from(error: rpc::Error) -> Self {
        Self::new(500, error.to_string())
    }
}
