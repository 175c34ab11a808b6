//! `oche demo` and `oche bench`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};
use oche_tables::generate;
use oche_tables::route_file::RouteFile;
use oche_traffic::{demo, veth};

use crate::output::{Output, count, facts, or_dash, seconds, with_progress};
use crate::{apps, recovery, show};

const GENERATED_PREFIXES: usize = 100_000;

#[derive(Args)]
struct Routes {
    /// A route file, whose next hops may be any words [default: 100,000 generated prefixes]
    #[arg(long, value_name = "FILE")]
    routes: Option<PathBuf>,
}

impl Routes {
    fn load(&self, progress: &dyn Fn(&str)) -> Result<RouteFile> {
        let Some(path) = &self.routes else { return Ok(generate::table(GENERATED_PREFIXES, 1)) };
        progress(&format!("reading {}", path.display()));
        Ok(RouteFile::read(path)?)
    }
}

fn left_out(prefixes: u64) -> String {
    match prefixes {
        0 => String::new(),
        _ => format!("; left out {} under /localhost or /localhop", count(prefixes)),
    }
}

#[derive(Args)]
pub struct Demo {
    #[command(flatten)]
    routes: Routes,
    /// Send traffic for at least this many seconds
    #[arg(long, default_value = "3", value_parser = seconds, value_name = "N")]
    seconds: Duration,
}

impl Demo {
    pub fn run(self, output: Output) -> Result<()> {
        let report = with_progress(|progress| {
            demo::run(
                &std::env::current_exe()?,
                &self.routes.load(progress)?,
                self.seconds,
                progress,
            )
        })?;
        output.print(&report, || {
            let demo::Report { compression: table, traffic, relay, .. } = &report;
            let each = table.bytes as f64 / table.prefixes as f64;
            let summary = facts([
                (
                    "lab",
                    format!(
                        "consumer - ingress = relay = anchor - 4 producers, over {}",
                        report.ports
                    ),
                ),
                (
                    "compression",
                    format!(
                        "{} prefixes to {} entries and {} exceptions",
                        count(table.prefixes),
                        count(table.entries),
                        count(table.exceptions)
                    ),
                ),
                ("", format!("{} bytes, or {each:.1} a prefix", count(table.bytes))),
                (
                    "routing",
                    format!(
                        "the relay and the ingress learned the table through DCR in {:.1} s{}",
                        report.learning_s,
                        left_out(report.prefixes_left_out)
                    ),
                ),
                ("file", apps::fetched(&report.file)),
                ("", "identical to the one served".into()),
                (
                    "traffic",
                    format!(
                        "{} Interests for {} prefixes, each checked at its producer",
                        count(traffic.interests),
                        count(traffic.prefixes_asked)
                    ),
                ),
                (
                    "",
                    format!(
                        "{} packets a second through all three routers, {:.4}% lost",
                        count(traffic.packets_per_second as u64),
                        traffic.loss * 100.0
                    ),
                ),
                (
                    "relay's state",
                    format!(
                        "{} prefixes, {} labels, {} pending Interests",
                        count(relay.prefixes),
                        relay.labels,
                        relay.pending
                    ),
                ),
                ("relay's table", or_dash(relay.table.as_ref().map(show::name_table))),
            ]);
            format!("{summary}\n{}", show::faces(&report.relay_faces))
        })
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Case {
    /// A DART relay over AF_XDP on veth, beside a bare forwarder that does no lookup
    Veth,
    /// Name lookups in the exact and compact layouts, beside a hash map
    Lookup,
    /// How fast routing heals, learns a table and spreads one change
    Recovery,
}

#[derive(Args)]
pub struct Bench {
    /// What to measure
    case: Case,
    #[command(flatten)]
    routes: Routes,
    /// The measuring time of each side, over all its runs
    #[arg(long, default_value = "10", value_parser = seconds, value_name = "N")]
    seconds: Duration,
}

impl Bench {
    pub fn run(self, output: Output) -> Result<()> {
        match self.case {
            Case::Veth => self.veth(output),
            Case::Lookup => self.lookup(output),
            Case::Recovery => recovery::run(self.routes.routes.as_deref(), output),
        }
    }

    fn lookup(self, output: Output) -> Result<()> {
        let report = with_progress(|progress| {
            oche_table_tools::lookup::run(&self.routes.load(progress)?, self.seconds, progress)
        })?;
        output.print(&report, || crate::table::bench::text(&report))
    }

    fn veth(self, output: Output) -> Result<()> {
        let report = with_progress(|progress| {
            veth::run(
                &std::env::current_exe()?,
                &self.routes.load(progress)?,
                self.seconds,
                progress,
            )
        })?;
        output.print(&report, || {
            let side = |mpps: f64, time: f64, busy: f64| {
                format!(
                    "{mpps:.3} Mpps, {time:.0} ns a packet, busy {:.0}% of the time",
                    busy * 100.0
                )
            };
            let basis = match report.generator_bound {
                true => {
                    "busy time a packet. The generator was the limit, so the rates prove nothing"
                }
                false => "rate",
            };
            facts([
                (
                    "table",
                    format!(
                        "{} prefixes, loaded statically; {} asked for{}",
                        count(report.prefixes),
                        count(report.prefixes_asked),
                        left_out(report.prefixes_left_out)
                    ),
                ),
                ("ports", format!("AF_XDP on veth, {} mode", report.port_mode)),
                ("oche relay", side(report.oche_mpps, report.oche_ns_per_packet, report.oche_busy)),
                (
                    report.baseline,
                    side(report.baseline_mpps, report.baseline_ns_per_packet, report.baseline_busy),
                ),
                ("loss", format!("{:.4}%", report.loss * 100.0)),
                (
                    "ratio",
                    format!(
                        "{:.3}, the median of {} pairs of runs; quartiles {:.3} and {:.3}",
                        report.ratio,
                        report.runs,
                        report.ratio_quartiles[0],
                        report.ratio_quartiles[1]
                    ),
                ),
                ("compared by", basis.into()),
                (
                    "both ways",
                    format!(
                        "{:.3} by rate, {:.3} by busy time",
                        report.rate_ratio, report.busy_time_ratio
                    ),
                ),
            ])
        })
    }
}
