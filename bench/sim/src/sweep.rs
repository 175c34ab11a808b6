//! Many runs at once, on every core.

use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::{Error, Scenario};

const MOST_RUNS: usize = 10_000;

/// Told how many runs are done, and of how many.
pub type Progress<'a> = &'a (dyn Fn(usize, usize) + Sync);

/// A flag and the values to give it, written `rate=10,100`.
#[derive(Clone, Debug)]
pub struct Axis {
    /// The flag, without its dashes.
    pub flag: String,
    /// Its values.
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let no_values = || Error("write a flag and its values, as in rate=10,100".into());
        let (flag, values) = text.split_once('=').ok_or_else(no_values)?;
        let flag = flag.trim_start_matches('-').replace('_', "-");
        let values: Vec<_> = values.split(',').map(|value| value.trim().to_owned()).collect();
        values.iter().try_for_each(|value| Scenario::default().set(&flag, value))?;
        Ok(Self { flag, values })
    }
}

/// Every combination of the axes' values, with the scenario that it makes.
pub fn combine(base: &Scenario, axes: &[Axis]) -> Result<Vec<(Vec<String>, Scenario)>, Error> {
    let mut points = vec![(Vec::new(), base.clone())];
    for (index, Axis { flag, values }) in axes.iter().enumerate() {
        if axes[..index].iter().any(|earlier| earlier.flag == *flag) {
            return Err(Error(format!("{flag} is swept twice")));
        }
        if points.len() * values.len() > MOST_RUNS {
            return Err(Error(format!("a sweep has at most {MOST_RUNS} runs")));
        }
        for (chosen, scenario) in std::mem::take(&mut points) {
            for value in values {
                let mut scenario = scenario.clone();
                scenario.set(flag, value)?;
                points.push(([&chosen[..], std::slice::from_ref(value)].concat(), scenario));
            }
        }
    }
    Ok(points)
}

/// Runs each job, and returns the results in the jobs' order.
pub fn run_all<J: Sync, T: Send, E: Send>(
    jobs: &[J],
    progress: Progress<'_>,
    run: impl Fn(&J) -> Result<T, E> + Sync,
) -> Result<Vec<T>, E> {
    let done = AtomicUsize::new(0);
    progress(0, jobs.len());
    let one =
        |job| run(job).inspect(|_| progress(done.fetch_add(1, Ordering::Relaxed) + 1, jobs.len()));
    jobs.par_iter().with_max_len(1).map(one).collect()
}
