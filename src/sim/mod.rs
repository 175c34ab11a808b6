//! `oche sim`: one run, or a sweep.

mod bench;
mod files;
mod papers;
mod text;

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use clap::{Args, Subcommand, value_parser};
use indicatif::{ProgressBar, ProgressStyle};
use oche_sim::sweep::{self, Axis, Progress};
use oche_sim::{Outcome, Plan, Scenario};
use oche_topology::Topology;
use serde::Serialize;

use crate::files::write_whole;
use crate::output::{Output, note};

/// As many routers and nearly as many links as the papers' AT&T network.
const LIKE_ATT: &str = "isp:154";

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Sim {
    #[command(subcommand)]
    task: Option<Task>,
    /// A topology file, or grid:ROWSxCOLUMNS, isp:ROUTERS or random:ROUTERS[:WIDTHxHEIGHT:RANGE]
    #[arg(default_value = LIKE_ATT)]
    topology: PathBuf,
    /// Run every value of a flag, as in rate=10,100. Several sweeps multiply
    #[arg(long, value_name = "FLAG=VALUES")]
    sweep: Vec<Axis>,
    /// Run this many seeds, from --seed on
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u64).range(1..=10_000))]
    seeds: u64,
    /// Write a sweep's runs.csv, and report.html with its plots, in this folder
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// List every router's final routes
    #[arg(long)]
    list_routes: bool,
    #[command(flatten)]
    scenario: Scenario,
}

#[derive(Subcommand)]
enum Task {
    /// Run the papers' experiments, and write CSV and a page of plots
    Papers(papers::Papers),
    /// Time the simulator
    Bench(bench::Bench),
}

/// One run of a sweep.
#[derive(Serialize)]
struct Run {
    settings: serde_json::Map<String, serde_json::Value>,
    #[serde(flatten)]
    outcome: Outcome,
}

impl Sim {
    pub fn run(mut self, output: Output) -> Result<()> {
        if self.task.is_none() {
            load(&self.topology, self.scenario.seed)?;
        }
        match self.task.take() {
            Some(Task::Papers(papers)) => papers.run(output),
            Some(Task::Bench(bench)) => bench.run(output),
            None if self.sweep.is_empty() && self.seeds == 1 => {
                ensure!(self.output.is_none(), "-o writes a sweep; give --sweep or --seeds too");
                let outcome = self.simulate(&self.scenario)?;
                output.print(&outcome, || text::outcome(&outcome))
            }
            None => self.run_sweep(output),
        }
    }

    fn prepare(&self, scenario: &Scenario) -> Result<(Topology, Plan)> {
        let topology = Topology::load(&self.topology, scenario.seed)?;
        let plan = Plan { lists_routes: self.list_routes, ..Plan::draw(&topology, scenario)? };
        Ok((topology, plan))
    }

    fn simulate(&self, scenario: &Scenario) -> Result<Outcome> {
        let (topology, plan) = self.prepare(scenario)?;
        Ok(oche_sim::run_plan(&topology, scenario, &plan)?)
    }

    fn run_sweep(mut self, output: Output) -> Result<()> {
        if self.seeds > 1 {
            let values =
                (0..self.seeds).map(|step| self.scenario.seed.wrapping_add(step).to_string());
            self.sweep.push(Axis { flag: "seed".into(), values: values.collect() });
        }
        let points = sweep::combine(&self.scenario, &self.sweep)?;
        // A setting that cannot run is refused before the others have taken their time.
        points.iter().try_for_each(|(_, scenario)| self.prepare(scenario).map(drop))?;
        if let Some(folder) = &self.output {
            let cannot = |error| anyhow!("cannot make {}: {error}", folder.display());
            std::fs::create_dir_all(folder).map_err(cannot)?;
        }
        let flags: Vec<_> = self.sweep.iter().map(|axis| axis.flag.clone()).collect();
        let run = |(values, scenario): &(Vec<String>, Scenario)| -> Result<Run> {
            let settings = flags.iter().cloned().zip(values.iter().cloned().map(Into::into));
            Ok(Run { settings: settings.collect(), outcome: self.simulate(scenario)? })
        };
        let runs = with_bar("sweep", |progress| sweep::run_all(&points, progress, run))?;
        let rows = points.iter().zip(&runs).map(|((values, _), run)| (&values[..], &run.outcome));
        if let Some(folder) = &self.output {
            for (name, content) in files::files(&flags, &Vec::from_iter(rows.clone())) {
                write_whole(&folder.join(name), |file| Ok(file.write_all(content.as_bytes())?))?;
            }
        }
        output.print(&serde_json::json!({ "runs": runs }), || text::sweep(&flags, rows))
    }
}

/// Runs work that counts its runs: behind a bar on a terminal, else with a line for each tenth.
fn with_bar<T>(what: &str, work: impl FnOnce(Progress<'_>) -> T) -> T {
    if !io::stderr().is_terminal() {
        return work(&|done, total| {
            if done == total || done % total.div_ceil(10) == 0 {
                note!("{what}: {done} of {total} runs");
            }
        });
    }
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} runs, {elapsed}");
    let bar = ProgressBar::new(1).with_message(what.to_owned());
    bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.enable_steady_tick(std::time::Duration::from_millis(500));
    let outcome = work(&|done, total| {
        bar.set_length(total as u64);
        bar.set_position(done as u64);
    });
    bar.finish_and_clear();
    outcome
}

/// The topology of a flag and its name, or else a generated one of like size, which is said.
fn given_or(file: Option<&Path>, flag: &str, recipe: &str) -> Result<(Topology, String)> {
    let Some(file) = file else {
        note!("no {flag} was given, so the generated network {recipe} stands in");
        return Ok((Topology::load(recipe.as_ref(), 1)?, format!("the generated {recipe}")));
    };
    let name = file.file_name().unwrap_or(file.as_os_str()).to_string_lossy();
    Ok((load(file, 1)?, name.into()))
}

/// Reads a topology, and says what of its file was left out or changed.
fn load(source: &Path, seed: u64) -> Result<Topology> {
    let topology = Topology::load(source, seed)?;
    topology.notes.iter().for_each(|note| note!("{}: {note}", source.display()));
    Ok(topology)
}
