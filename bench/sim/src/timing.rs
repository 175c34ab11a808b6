//! How long the simulator takes. The runs go one after another, each on one core.

use std::time::Instant;

use oche_topology::Topology;
use serde::Serialize;

use crate::{Error, Outcome, Scenario};

/// A run and its wall time.
#[derive(Debug, Serialize)]
pub struct Timed {
    /// How long it took.
    pub wall_seconds: f64,
    /// What came of it.
    #[serde(flatten)]
    pub outcome: Outcome,
}

/// The benchmark's runs.
#[derive(Debug, Serialize)]
pub struct Timing {
    /// The large network, with 1,000 prefixes and five link failures.
    pub large: Timed,
    /// The other network, with every default.
    pub default: Timed,
    /// The same with 200 Interests a second at each consumer.
    pub busy: Timed,
    /// And with 2,000.
    pub ten_times_busier: Timed,
    /// The ratio of those two wall times.
    pub traffic_ratio: f64,
}

/// Runs the benchmark.
pub fn measure(usual: &Topology, large: &Topology, step: &dyn Fn(&str)) -> Result<Timing, Error> {
    let time = |what, topology, scenario| {
        step(what);
        let start = Instant::now();
        let outcome = crate::run(topology, &scenario)?;
        Ok(Timed { wall_seconds: start.elapsed().as_secs_f64(), outcome })
    };
    let failing = Scenario { prefixes: 1000, fail_links: 5, ..Scenario::default() };
    let large = time("the large network", large, failing)?;
    let default = time("the default run", usual, Scenario::default())?;
    // Links are made fast, so that none drops the traffic that is to be timed.
    let at = |rate| Scenario { rate, bandwidth: Some(1e10), ..Scenario::default() };
    let busy = time("busy", usual, at(200.0))?;
    let ten_times_busier = time("ten times busier", usual, at(2000.0))?;
    let traffic_ratio = ten_times_busier.wall_seconds / busy.wall_seconds;
    Ok(Timing { large, default, busy, ten_times_busier, traffic_ratio })
}
