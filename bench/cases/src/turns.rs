//! Driving each side in turn.

use std::time::Duration;

use anyhow::{Result, anyhow};
use oche_generator::Tally;

use crate::churn::Churn;
use crate::distance::{are_near, wait_until_near};
use crate::rig::{Driver, Medium, Rig, Run};

/// A host's speed drifts, so turns are short, to give each round of them the same conditions.
pub(crate) const SHORT_TURN: Duration = Duration::from_millis(20);
/// NFD and a worker that is fed from memory need this long for many windows of packets.
pub(crate) const LONG_TURN: Duration = Duration::from_millis(100);
const FEWEST_RUNS: u32 = 5;
/// A turn with applications is a whole fetch.
const FETCHES: u32 = 11;
/// So many of them fill a cache, whose memory is slow to touch for the first time.
const FIRST_FETCHES: u32 = 3;
/// A case waits for its cores to share a cache for at most so many times a side's time.
const PATIENCE: u32 = 12;
const WARM_UP: Duration = Duration::from_millis(200);
/// This part of a side's time is spent at half load.
const LATENCY_SHARE: u32 = 10;

/// A way to drive a rig, and what came of it.
pub(crate) struct Side {
    pub name: &'static str,
    pub rig: usize,
    /// Another rig, which gets half of each turn.
    pub twin: Option<usize>,
    /// How many cores its forwarder has.
    pub threads: usize,
    pub churn: Option<Churn>,
    pub is_warm: bool,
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
            is_warm: false,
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
        run.tally.time = time;
        Ok(Run { busy: run.busy + other.busy, shared: run.shared.max(other.shared), ..run })
    }

    fn drive(&mut self, rig: &mut Rig, rate: Option<f64>, length: Duration) -> Result<Run> {
        self.threads = rig.cores.len();
        self.churn.iter_mut().try_for_each(Churn::resume)?;
        let run = rig.run(rate, length, !self.is_warm);
        self.churn.iter_mut().try_for_each(Churn::pause)?;
        run.map_err(|error| anyhow!("{}: {error}", self.name))
    }
}

/// Gives each side `length` in all: most of it flat out, and the rest at half of its own rate.
/// If `movable` names the two cores, each turn waits until they are near.
pub(crate) fn take(
    rigs: &mut [Rig],
    sides: &mut [Side],
    [length, turn]: [Duration; 2],
    movable: Option<[usize; 2]>,
    progress: &dyn Fn(&str),
) -> Result<()> {
    let fetches = matches!(rigs[0].driver, Driver::Transfer(_));
    for side in sides.iter_mut() {
        for _ in 0..if fetches { FIRST_FETCHES } else { 1 } {
            side.run(rigs, None, WARM_UP)?;
            side.is_warm = true;
        }
    }
    // A worker that shares its core with the generator has no latency worth stating.
    let is_timed = !fetches && rigs[0].medium != Medium::Memory;
    let gentle = if is_timed { length / LATENCY_SHARE } else { Duration::ZERO };
    let turns = ((length - gentle).div_duration_f64(turn) as u32).max(FEWEST_RUNS) | 1;
    let runs = if fetches { FETCHES } else { turns };
    let (mut order, mut patience) = (Vec::from_iter(sides.iter_mut()), PATIENCE * length);
    for round in 0..runs {
        if round % runs.div_ceil(3) == 0 {
            progress(&format!("run {} of {runs}", round + 1));
        }
        for side in &mut order {
            let before = movable.map(|cores| wait_until_near(cores, &mut patience)).transpose()?;
            let run = side.run(rigs, None, (length - gentle) / runs)?;
            let after = movable.map(are_near).transpose()?;
            side.runs.push(Run { were_apart: [before, after].contains(&Some(false)), ..run });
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

/// The three quartiles of some values.
pub(crate) fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[quarter * values.len() / 4])
}
