//! `oche demo` and `oche bench`.

use std::sync::LazyLock;
use std::time::Duration;

use anyhow::Result;
use clap::builder::PossibleValue;
use clap::{Args, ValueEnum};
use oche_cases::demo;

use crate::files::with_page;
use crate::output::{Output, count, facts, or_dash, seconds, with_progress};
use crate::workload::{Routes, left_out};
use crate::{apps, cases, recovery, show};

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

#[derive(Clone, Copy)]
enum Case {
    Traffic(oche_cases::Case),
    All,
    Dut,
    Lookup,
    Recovery,
}

impl ValueEnum for Case {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<Case>> = LazyLock::new(|| {
            let traffic = oche_cases::Case::ALL.map(Case::Traffic);
            [&traffic[..], &[Case::All, Case::Dut, Case::Lookup, Case::Recovery]].concat()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (name, about) = match self {
            Self::Traffic(case) => (case.about().0, case.about().1),
            Self::All => ("all", "All of the above"),
            Self::Dut => (
                "dut",
                "A router on two real interfaces, for `oche gen` on another host to measure",
            ),
            Self::Lookup => {
                ("lookup", "Name lookups in each layout, beside hash tables and a succinct trie")
            }
            Self::Recovery => {
                ("recovery", "How fast routing heals, learns a table and spreads one change")
            }
        };
        Some(PossibleValue::new(name).help(about))
    }
}

#[derive(Args)]
pub struct Bench {
    /// What to measure
    case: Case,
    #[command(flatten)]
    routes: Routes,
    /// The measuring time of each side, over all its runs. `dut` ends after this long without traffic
    #[arg(long, default_value = "10", value_parser = seconds, value_name = "N")]
    seconds: Duration,
    #[command(flatten)]
    options: cases::Options,
}

impl Bench {
    pub fn run(self, output: Output) -> Result<()> {
        let cases: &[_] = match &self.case {
            Case::Traffic(case) => std::slice::from_ref(case),
            Case::All => &oche_cases::Case::ALL,
            Case::Dut => return self.options.dut(&self.routes, self.seconds, output),
            Case::Lookup => return self.lookup(output),
            Case::Recovery => {
                let (routes, html) = (self.routes.routes.as_deref(), self.options.html.as_deref());
                return recovery::run(routes, html, output);
            }
        };
        self.options.compare(cases, &self.routes, self.seconds, output)
    }

    fn lookup(self, output: Output) -> Result<()> {
        let measure = || {
            with_progress(|progress| {
                oche_table_tools::lookup::run(&self.routes.load(progress)?, self.seconds, progress)
            })
        };
        let report = with_page(self.options.html.as_deref(), measure, crate::table::bench::page)?;
        output.print(&report, || crate::table::bench::text(&report))
    }
}
