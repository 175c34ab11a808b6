//! `oche sim bench`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use oche_sim::timing::{self, Timed};

use super::{LIKE_ATT, given_or};
use crate::output::{Output, count, table, with_progress};

#[derive(Args)]
pub struct Bench {
    /// The network of the default run, such as AT&T's [default: isp:154]
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,
    /// The large network, such as the Topology Zoo's Kdl [default: isp:754]
    #[arg(long, value_name = "FILE")]
    large: Option<PathBuf>,
}

impl Bench {
    pub fn run(self, output: Output) -> Result<()> {
        let (usual, _) = given_or(self.topology.as_deref(), "--topology", LIKE_ATT)?;
        let (large, _) = given_or(self.large.as_deref(), "--large", "isp:754")?;
        let timing = with_progress(|step| timing::measure(&usual, &large, step))?;
        let row = |(name, Timed { wall_seconds, outcome }): (&str, &Timed)| {
            let [routers, interests] = [outcome.routers as u64, outcome.interests].map(count);
            let (converged, delivered) =
                (outcome.converged.to_string(), format!("{:.4}", outcome.delivered));
            [name.into(), routers, interests, converged, delivered, format!("{wall_seconds:.2}")]
        };
        let runs = [
            ("large", &timing.large),
            ("default", &timing.default),
            ("busy", &timing.busy),
            ("ten times busier", &timing.ten_times_busier),
        ];
        output.print(&timing, || {
            let runs = table(
                ["RUN", "ROUTERS", "INTERESTS", "CONVERGED", "DELIVERED", "SECONDS"],
                runs.map(row),
            );
            format!("{runs}\nTen times the traffic took {:.1} times as long.", timing.traffic_ratio)
        })
    }
}
