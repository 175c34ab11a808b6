//! Changing a router's routes at a steady rate, as `oche route load` does.
//!
//! Between the router's turns its control process is stopped, and so is the clock of the changes.
//! Control thus sees one unbroken stream, and none of its work falls in another side's turn.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use oche_formats::RunDir;
use oche_formats::routes::RouteSet;
use oche_generator::{Workload, pin};
use oche_wire::Name;

use crate::routes::{OUT, hop};

/// Changes are sent this often, or as soon as the last ones are in force.
const PERIOD: Duration = Duration::from_millis(10);

#[derive(Default)]
struct Progress {
    /// The turns that have ended.
    past: Duration,
    turn_start: Option<Instant>,
    in_force: u64,
    is_over: bool,
}

impl Progress {
    fn time(&self) -> Duration {
        self.past + self.turn_start.map_or(Duration::ZERO, |start| start.elapsed())
    }
}

fn lock(progress: &Mutex<Progress>) -> MutexGuard<'_, Progress> {
    progress.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Moves the workload's prefixes, one after another, each to another anchor than it has.
pub(crate) struct Churn {
    control: Pid,
    progress: Arc<Mutex<Progress>>,
    sender: Option<JoinHandle<Result<()>>>,
    achieved: f64,
}

impl Churn {
    /// The changes are sent from `core`.
    pub fn new(
        router: RunDir,
        control: u32,
        workload: Arc<Workload>,
        rate: u32,
        core: usize,
    ) -> Self {
        let progress = Arc::<Mutex<Progress>>::default();
        let shared = progress.clone();
        let sender = thread::spawn(move || {
            pin(core)?;
            let mut sent = 0;
            while !lock(&shared).is_over {
                let due = (lock(&shared).time().as_secs_f64() * f64::from(rate)) as u64;
                let started = Instant::now();
                if due > sent {
                    // A prefix is named once in a request.
                    let until = due.min(sent + workload.count() as u64);
                    router.set_routes(changes(&workload, sent..until)?, false)?;
                    (sent, lock(&shared).in_force) = (until, until);
                }
                sleep(PERIOD.saturating_sub(started.elapsed()));
            }
            Ok(())
        });
        Self {
            control: Pid::from_raw(control as i32),
            progress,
            sender: Some(sender),
            achieved: 0.0,
        }
    }

    /// The changes that were in force at the end of the last turn, for each second of the turns.
    pub fn achieved(&self) -> f64 {
        self.achieved
    }

    pub fn resume(&mut self) -> Result<()> {
        lock(&self.progress).turn_start = Some(Instant::now());
        kill(self.control, Signal::SIGCONT).context("control has gone")
    }

    pub fn pause(&mut self) -> Result<()> {
        kill(self.control, Signal::SIGSTOP).context("control has gone")?;
        let mut progress = lock(&self.progress);
        (progress.past, progress.turn_start) = (progress.time(), None);
        self.achieved = progress.in_force as f64 / progress.past.as_secs_f64();
        let ended = self.sender.take_if(|sender| sender.is_finished());
        ended.map_or(Ok(()), |sender| sender.join().expect("it does not panic"))
    }
}

impl Drop for Churn {
    fn drop(&mut self) {
        lock(&self.progress).is_over = true;
        let _ = kill(self.control, Signal::SIGCONT);
    }
}

fn changes(workload: &Workload, numbers: std::ops::Range<u64>) -> Result<RouteSet> {
    let (count, outlets) = (workload.count() as u64, workload.outlets().max(2));
    let mut routes = RouteSet::default();
    (0..outlets).for_each(|outlet| _ = routes.add_hops(vec![hop(OUT, outlet)]));
    for number in numbers {
        let (prefix, outlet) = workload.draw((number % count) as usize);
        let outlet = (outlet + 1 + (number / count) as usize) % outlets;
        routes.add(Name::from_bytes(prefix)?, outlet).map_err(|cause| anyhow!(cause))?;
    }
    Ok(routes)
}
