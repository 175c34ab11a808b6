//! `oche table generate`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, value_parser};
use oche_tables::generate::Expansion;
use oche_tables::route_file::RouteFile;
use serde_json::json;

use super::{Destination, Distribution, keep_input, open};
use crate::output::{Output, count, with_progress};

/// No table holds more: see its limit of 4 GiB.
const MOST_PREFIXES: i64 = 40_000_000;

#[derive(Args)]
pub struct Generate {
    /// How many prefixes to make
    #[arg(default_value = "100000", value_parser = value_parser!(u32).range(..=MOST_PREFIXES))]
    prefixes: u32,
    #[command(flatten)]
    destination: Destination,
    /// How next hops are drawn
    #[arg(long, default_value = "skewed")]
    distribution: Distribution,
    /// How many distinct next hops there are
    #[arg(long, default_value = "10", value_name = "N", value_parser = value_parser!(u16).range(1..))]
    hop_count: u16,
    /// The most next hops that one prefix has
    #[arg(long, default_value = "1", value_name = "N", value_parser = value_parser!(u8).range(1..=64))]
    hops_per_prefix: u8,
    /// Grow the table under the prefixes of this route file [default: made-up hosts]
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,
    /// Decides every random choice
    #[arg(long, default_value = "1")]
    seed: u64,
}

impl Generate {
    pub fn run(self, output: Output) -> Result<()> {
        let routes = with_progress(|progress| self.generate(progress))?;
        let summary = json!({ "prefixes": routes.len(), "hop_lists": routes.hop_lists().len(), "seed": self.seed });
        self.destination.write(
            &routes,
            &summary,
            (format!("{} prefixes", count(routes.len())), ""),
            output,
        )
    }

    fn generate(&self, progress: &dyn Fn(&str)) -> Result<RouteFile> {
        let read = |path: &PathBuf| -> Result<_> {
            keep_input(path, self.destination.output.as_deref())?;
            let (input, title) = open(path)?;
            Ok(RouteFile::from_reader(input, title)?)
        };
        let hosts = self.hosts.as_ref().map(read).transpose()?;
        progress(&format!("generating {} prefixes", count(self.prefixes)));
        let expansion = Expansion::new()
            .popularity(self.distribution.into())
            .hops(self.hop_count.into())
            .most_per_prefix(self.hops_per_prefix.into())
            .seed(self.seed);
        Ok(hosts.iter().fold(expansion, Expansion::hosts).generate(self.prefixes as usize))
    }
}
