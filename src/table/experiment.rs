//! `oche table experiment`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::{Args, value_parser};
use oche_table_tools::experiment::{self, Method, Report};
use oche_table_tools::import::read_trace;

use super::import::{Reading, outcome};
use super::{Hops, is_dash, keep_input, open};
use crate::files::write_whole;
use crate::output::{Output, count, note, or_dash, seconds, table, with_progress};

#[derive(Args)]
pub struct Experiment {
    /// A route file or anything that `import` reads, or - for standard input
    file: PathBuf,
    /// The folder for the results, which is made if need be
    #[arg(short, long, default_value = "oche-experiment", value_name = "DIR")]
    output: PathBuf,
    /// The same table at a later time, whose difference is replayed [default: made-up updates]
    #[arg(long, value_name = "FILE")]
    updates: Option<PathBuf>,
    /// What to keep of a prefix's several next hops
    #[arg(long, default_value = "atomic")]
    hops: Hops,
    /// How long to time each method's lookups
    #[arg(long, default_value = "0.5", value_parser = seconds, value_name = "N")]
    seconds: Duration,
    /// How often to time each, for its error bars
    #[arg(long, default_value = "3", value_parser = value_parser!(u16).range(1..), value_name = "N")]
    repeats: u16,
    /// The most threads to share one table among [default: one for each core]
    #[arg(long, value_parser = value_parser!(u16).range(1..=1024), value_name = "N")]
    threads: Option<u16>,
    /// Time these names, one a line, in their order [default: names under random prefixes]
    #[arg(long, value_name = "FILE")]
    names: Option<PathBuf>,
    /// Compare a program of your own too, such as "python3 method.py". It may be repeated
    #[arg(long, value_name = "COMMAND")]
    method: Vec<String>,
    #[command(flatten)]
    reading: Reading,
}

impl Experiment {
    pub fn run(self, output: Output) -> Result<()> {
        let read = |path: &Path| {
            self.reading.read(path).inspect(|(_, summary)| note!("{}", outcome(summary)))
        };
        let (file, summary) = read(&self.file)?;
        let later = self.updates.as_deref().map(read).transpose()?;
        let trace = |path| open(path).and_then(|(input, title)| read_trace(input, title));
        let trace = self.names.as_deref().map(trace).transpose()?;
        std::fs::create_dir_all(&self.output)
            .map_err(|error| anyhow!("cannot make {}: {error}", self.output.display()))?;
        let title = self.file.file_name().filter(|_| !is_dash(&self.file));
        let title = title.map_or("standard input".into(), |title| title.to_string_lossy());
        let usual = experiment::Experiment::new(&title, &file);
        let experiment = experiment::Experiment {
            synthetic_hops: summary.synthetic_hops,
            later: later.as_ref().map(|later| &later.0),
            treatment: self.hops.into(),
            seed: self.reading.seed,
            length: self.seconds,
            repeats: self.repeats.into(),
            threads: self.threads.map_or(usual.threads, usize::from),
            trace: trace.as_ref(),
            programs: &self.method,
            ..usual
        };
        let report = with_progress(|progress| experiment.run(progress))?;
        for (name, content) in report.files()? {
            let path = self.output.join(name);
            keep_input(&self.file, Some(&path))?;
            write_whole(&path, |file| Ok(file.write_all(content.as_bytes())?))?;
        }
        output.print(&report, || self.text(&report))
    }

    fn text(&self, report: &Report) -> String {
        let row = |method: &Method| {
            let figure = |figure: Option<f64>| or_dash(figure.map(|figure| format!("{figure:.1}")));
            [
                method.title.clone(),
                or_dash(method.entries.map(count)),
                or_dash(method.exceptions.map(count)),
                figure(method.bytes_per_prefix),
                format!("{:.0}", method.build_ms),
                figure(method.mpps),
                match method.exact {
                    true => "exact".into(),
                    false => format!("{} in {}", method.wrong_answers, count(method.names_checked)),
                },
            ]
        };
        let heads =
            ["METHOD", "ENTRIES", "EXCEPTIONS", "BYTES/PREFIX", "BUILD MS", "MPPS", "WRONG"];
        format!(
            "{}\n{} updates, at {} a second\nThe plots are in {}, beside the CSV and JSON.",
            table(heads, report.methods.iter().map(row)),
            count(report.updates.count),
            or_dash(report.updates.per_second.map(|rate| count(rate as u64))),
            self.output.join("report.html").display()
        )
    }
}
