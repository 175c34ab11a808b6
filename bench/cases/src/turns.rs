//! Driving each side in turn.

use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use oche_generator::{Load, Tally, pin};

use crate::churn::Churn;
use crate::stand::{Medium, Rig};

/// A host's speed drifts, so turns are short, to give each round of them the same conditions.
const TURN: Duration = Duration::from_millis(100);
const FEWEST_RUNS: u32 = 5;
const WARM_UP: Duration = Duration::from_millis(200);
/// This part of a side's time is spent at half load.
const LATENCY_SHARE: u32 = 10;

/// One turn of one side.
pub(crate) struct Run {
    pub tally: Tally,
    /// The forwarder's time on the packets, summed over its cores.
    pub busy: Duration,
}

impl Run {
    pub fn ns_per_packet(&self) -> f64 {
        self.busy.as_nanos() as f64 / (2 * self.tally.answered) as f64
    }
}

/// A way to drive a rig, and what came of it.
pub(crate) struct Side {
    pub name: &'static str,
    pub rig: usize,
    /// Another rig, which gets half of each turn.
    pub twin: Option<usize>,
    /// How many generators the rig has, and so how many workers.
    pub threads: usize,
    pub churn: Option<Churn>,
    pub runs: Vec<Run>,
    pub at_half_load: Option<Tally>,
}

impl Side {
    pub fn new(name: &'static str, rig: usize) -> Self {
        Self {
            name,
            rig,
            twin: None,
            threads: 1,
            churn: None,
            runs: Vec::new(),
            at_half_load: None,
        }
    }

    fn run(&mut self, rigs: &mut [Rig], rate: Option<f64>, length: Duration) -> Result<Run> {
        let Some(twin) = self.twin else { return self.drive(&mut rigs[self.rig], rate, length) };
        let mut run = self.drive(&mut rigs[self.rig], rate, length / 2)?;
        let other = self.drive(&mut rigs[twin], rate, length / 2)?;
        let time = run.tally.time + other.tally.time;
        run.tally.absorb(&other.tally);
        (run.tally.time, run.busy) = (time, run.busy + other.busy);
        Ok(run)
    }

    fn drive(&mut self, rig: &mut Rig, rate: Option<f64>, length: Duration) -> Result<Run> {
        let Rig { forwarder, generators, load, may_stray, .. } = rig;
        let load = Load { rate, ..*load };
        self.threads = generators.len();
        let before = forwarder.resume()?;
        self.churn.iter_mut().try_for_each(Churn::resume)?;
        let tally = thread::scope(|scope| {
            let threads = generators.iter_mut().map(|(core, generator)| {
                scope.spawn(move || pin(*core).map(|()| generator.run_for(load, length)))
            });
            let threads = threads.collect::<Vec<_>>().into_iter();
            threads
                .map(|it| it.join().expect("the generator does not panic"))
                .collect::<Result<Tally>>()
        });
        self.churn.iter_mut().try_for_each(Churn::pause)?;
        let busy = forwarder.pause()? - before;
        let mut tally = tally?;
        tally.wrong = tally.wrong.saturating_sub((tally.sent as f64 * *may_stray).ceil() as u64);
        let tally = tally.checked().map_err(|error| anyhow!("{}: {error}", self.name))?;
        Ok(Run { tally, busy })
    }
}

/// Gives each side `length` in all: most of it flat out, and the rest at half of its own rate.
pub(crate) fn take(
    rigs: &mut [Rig],
    sides: &mut [Side],
    length: Duration,
    progress: &dyn Fn(&str),
) -> Result<()> {
    sides.iter_mut().try_for_each(|side| side.run(rigs, None, WARM_UP).map(drop))?;
    // A worker that shares its core with the generator has no latency worth stating.
    let is_timed = rigs.iter().all(|rig| rig.medium != Medium::Memory);
    let gentle = if is_timed { length / LATENCY_SHARE } else { Duration::ZERO };
    let runs = ((length - gentle).div_duration_f64(TURN) as u32).max(FEWEST_RUNS) | 1;
    let mut order: Vec<_> = sides.iter_mut().collect();
    for round in 0..runs {
        if round % runs.div_ceil(3) == 0 {
            progress(&format!("run {} of {runs}", round + 1));
        }
        for side in &mut order {
            let run = side.run(rigs, None, (length - gentle) / runs)?;
            side.runs.push(run);
        }
        // No side always follows another.
        order.reverse();
    }
    for side in sides.iter_mut().filter(|_| is_timed) {
        let [_, mpps, _] = quartiles(side.runs.iter().map(|run| run.tally.mpps()));
        // Half of the packets are Interests.
        let run = side.run(rigs, Some(mpps * 1e6 / 4.0), gentle)?;
        side.at_half_load = Some(run.tally);
    }
    Ok(())
}

/// The three quartiles of an odd number of values.
pub(crate) fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[quarter * values.len() / 4])
}
