//! Measures how fast routing heals, learns a table and spreads one change, between real routers.

mod failures;
mod learning;
mod probe;
mod report;
mod site;

use std::path::Path;

use anyhow::{Result, ensure};
use oche_formats::config::Protocol;
use oche_wire::NameBuf;

pub use report::{Figures, Learning, Recovery, Report, Target, Times};

/// How much to measure.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How often each failure and each change is made.
    pub trials: usize,
    /// The larger number of prefixes behind a failed link.
    pub many: usize,
}

/// Measures DCR and LSCR with this `oche` program. A new neighbour has `table` to learn.
pub fn run(
    program: &Path,
    table: &[NameBuf],
    options: Options,
    progress: &dyn Fn(&str),
) -> Result<Report> {
    ensure!(!table.is_empty(), "the route file has no prefix that routing would carry");
    ensure!(options.trials > 0, "there must be at least one trial");
    let measure = |protocol: Protocol| {
        let site = site::Plan { program, protocol };
        let step = |what: &str| progress(&format!("{protocol}: {what}"));
        step("cutting a link that has an alternative");
        let alternate = failures::alternate(site, options.trials)?;
        step("silencing a link");
        let (silent, hold_ms) = failures::silent(site, options.trials)?;
        step("cutting a link with few prefixes behind it");
        let few = failures::reroute(site, failures::FEW, options.trials)?;
        step("cutting a link with many prefixes behind it");
        let many = failures::reroute(site, options.many, options.trials)?;
        step("teaching a new neighbour the table");
        let learning = learning::measure(site, table, options.trials)?;
        Ok(Figures { protocol, alternate, silent, hold_ms, few, many, learning })
    };
    let protocols = [Protocol::Dcr, Protocol::Lscr].into_iter().map(measure);
    Ok(Report::new(options.trials, protocols.collect::<Result<_>>()?))
}
