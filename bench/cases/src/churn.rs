//! Changing a router's routes at a steady rate, as `oche route load` does.

use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use oche_formats::RunDir;
use oche_formats::routes::RouteSet;
use oche_generator::{Workload, pin};
use oche_wire::Name;

use crate::stand::hop;

/// Changes are sent this often, or as soon as the last ones are in force.
const PERIOD: Duration = Duration::from_millis(10);

/// Moves the workload's prefixes, one after another, each to another anchor than it has.
pub(crate) struct Churn {
    router: RunDir,
    workload: Arc<Workload>,
    face: &'static str,
    rate: u32,
    core: usize,
    changes: u64,
    time: Duration,
}

impl Churn {
    pub fn new(
        router: RunDir,
        workload: Arc<Workload>,
        face: &'static str,
        rate: u32,
        core: usize,
    ) -> Self {
        Self { router, workload, face, rate, core, changes: 0, time: Duration::ZERO }
    }

    /// The changes that were in force, for each second that it has run.
    pub fn achieved(&self) -> f64 {
        self.changes as f64 / self.time.as_secs_f64()
    }

    /// It pins the calling thread.
    pub fn run(&mut self, length: Duration) -> Result<()> {
        pin(self.core)?;
        let (started, first) = (Instant::now(), self.changes);
        let mut covered = Duration::ZERO;
        while covered < length {
            covered = (started.elapsed() + PERIOD).min(length);
            let due = first + (covered.as_secs_f64() * f64::from(self.rate)) as u64;
            self.change(due)?;
            sleep(covered.saturating_sub(started.elapsed()));
        }
        self.time += started.elapsed();
        Ok(())
    }

    fn change(&mut self, until: u64) -> Result<()> {
        let (count, outlets) = (self.workload.count() as u64, self.workload.outlets().max(2));
        let mut routes = RouteSet::default();
        (0..outlets).for_each(|outlet| _ = routes.add_hops(vec![hop(self.face, outlet)]));
        // A prefix is named once in a request.
        let until = until.min(self.changes + count);
        for number in self.changes..until {
            let (prefix, outlet) = self.workload.draw((number % count) as usize);
            let outlet = (outlet + 1 + (number / count) as usize) % outlets;
            routes.add(Name::from_bytes(prefix)?, outlet).map_err(|cause| anyhow!(cause))?;
        }
        self.router.set_routes(routes, false)?;
        self.changes = until;
        Ok(())
    }
}
