//! The cases of `oche bench` that send traffic.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use oche_cases::dut::{self, Dut};
use oche_cases::{Case, Measured, Report, Setup};

use crate::files::with_page;
use crate::generator::Speech;
use crate::output::{Output, count, facts, table, with_progress};
use crate::show;
use crate::workload::{Routes, left_out};

#[derive(Args)]
pub struct Options {
    /// Also write the results as a page with plots
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// For `dut`: where Interests come in, and where they go out
    #[arg(
        long,
        value_delimiter = ',',
        num_args = 1,
        value_name = "IN,OUT",
        required_if_eq("case", "dut")
    )]
    interfaces: Vec<String>,
    /// For `dut`: the workers' cores [default: as `oche run` chooses]
    #[arg(
        long,
        value_delimiter = ',',
        num_args = 1,
        value_name = "A,B,..",
        requires = "interfaces"
    )]
    cores: Vec<usize>,
    #[command(flatten, next_help_heading = "For `dut`")]
    speech: Speech,
}

fn with_setup<T>(routes: &Routes, work: impl FnOnce(&Setup<'_>) -> Result<T>) -> Result<T> {
    with_progress(|progress| {
        work(&Setup {
            program: &std::env::current_exe()?,
            table: &routes.load(progress)?,
            progress,
        })
    })
}

impl Options {
    /// One case is printed as an object, and several as `{"cases": [...]}`.
    pub fn compare(
        &self,
        cases: &[Case],
        routes: &Routes,
        length: Duration,
        output: Output,
    ) -> Result<()> {
        let measure = || {
            with_setup(routes, |setup| {
                let run = |case: &Case| {
                    let (name, ..) = case.about();
                    let progress = &|step: &str| (setup.progress)(&format!("{name}: {step}"));
                    case.run(&Setup { progress, ..*setup }, length)
                };
                cases.iter().map(run).collect::<Result<Vec<_>>>()
            })
        };
        let reports = with_page(self.html.as_deref(), measure, |all| oche_cases::page(all))?;
        let text = || {
            let Report { host, prefixes, prefixes_left_out, .. } = &reports[0];
            let size = format!("{} prefixes{}", count(*prefixes), left_out(*prefixes_left_out));
            let sections: String = reports.iter().map(section).collect();
            facts([("host", host.to_string()), ("table", size)]) + &sections
        };
        match &reports[..] {
            [report] => output.print(report, text),
            _ => output.print(&serde_json::json!({ "cases": reports }), text),
        }
    }

    pub fn dut(self, routes: &Routes, patience: Duration, output: Output) -> Result<()> {
        let interfaces = self.interfaces.try_into();
        let interfaces =
            interfaces.map_err(|_| anyhow!("--interfaces takes two, as in eth1,eth2"))?;
        let (peer, plane) = (self.speech.peer(), self.speech.plane);
        let dut = Dut { interfaces, peer, plane, cores: self.cores, patience };
        let measure = || with_setup(routes, |setup| dut.run(setup));
        let report = with_page(self.html.as_deref(), measure, oche_cases::dut_page)?;
        output.print(&report, || {
            let dut::Report { host, packets, ns_per_packet, workers, faces, drops, .. } = &report;
            let mut lines = vec![
                ("host", host.to_string()),
                (
                    "forwarded",
                    format!("{} packets, in {ns_per_packet:.1} ns each", count(*packets)),
                ),
            ];
            lines.extend(workers.iter().map(|worker| {
                ("worker", format!("core {}: {} packets", worker.core, count(worker.packets)))
            }));
            lines.extend(
                drops
                    .iter()
                    .map(|drop| ("dropped", format!("{} as {}", count(drop.packets), drop.reason))),
            );
            format!("{}\n{}", facts(lines), show::faces(faces))
        })
    }
}

fn section(report: &Report) -> String {
    let (case, about, mode) = (report.case, report.about, report.port_mode);
    let sides = table(Measured::COLUMNS, report.sides.iter().map(Measured::row));
    format!("\n{case}: {about} (ports: {mode})\n{sides}{}\n", report.verdict().join("\n"))
}
