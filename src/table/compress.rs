//! `oche table compress`.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use nix::sys::resource::{UsageWho, getrusage};
use oche_tables::consert::{Choices, Treatment};
use oche_tables::route_file::RouteFile;
use oche_tables::{Builder, Compiled, Layout, Stats};
use serde::Serialize;

use super::{Hops, is_dash, keep_input, one_in, open};
use crate::files::write_whole;
use crate::output::{Output, count, facts, with_progress};

#[derive(Args)]
pub struct Compress {
    /// A route file, or - for standard input
    file: PathBuf,
    /// Write the compiled table here
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// How to store the table
    #[arg(long, default_value = "exact")]
    layout: LayoutName,
    /// What to keep of a prefix's several next hops
    #[arg(long, default_value = "atomic")]
    hops: Hops,
    /// Fix the hash seed, so that the same file gives the same bytes [default: random]
    #[arg(long)]
    seed: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum LayoutName {
    /// Compressed, and never wrong
    Exact,
    /// Never wrong either: a third of the size, and several times slower
    Succinct,
    /// Fingerprints in place of names: much smaller, and wrong for at most 1 name in 100,000
    Compact,
    /// Uncompressed, for comparison
    Plain,
}

#[derive(Serialize)]
struct Report {
    prefixes: usize,
    entries: usize,
    exceptions: usize,
    bytes: usize,
    bytes_per_prefix: Option<f64>,
    layout: String,
    hops: String,
    wrong_answer_bound: f64,
    read_ms: f64,
    build_ms: f64,
    peak_memory_bytes: u64,
}

impl Compress {
    pub fn run(self, output: Output) -> Result<()> {
        ensure!(
            !self.output.as_deref().is_some_and(is_dash),
            "a compiled table is not text; give -o a file"
        );
        keep_input(&self.file, self.output.as_deref())?;
        let report = with_progress(|progress| self.compress(progress))?;
        output.print(&report, || report.text())
    }

    fn compress(&self, progress: &dyn Fn(&str)) -> Result<Report> {
        let (start, (input, title)) = (Instant::now(), open(&self.file)?);
        progress(&format!("reading {}", title.display()));
        let file = RouteFile::from_reader(input, title)?;
        let read = start.elapsed();

        progress(&format!("compressing {} prefixes", count(file.len())));
        let builder = Builder::new().layout(match self.layout {
            LayoutName::Exact => Layout::Exact,
            LayoutName::Succinct => Layout::Succinct,
            LayoutName::Compact => Layout::Compact,
            LayoutName::Plain => Layout::Plain,
        });
        let builder = self.seed.into_iter().fold(builder, Builder::seed);
        let treatment = Treatment::from(self.hops);
        let compiled = Compiled::build(&builder, &Choices::new(&file, treatment))?;
        let build = start.elapsed() - read;

        if let Some(path) = &self.output {
            write_whole(path, |file| Ok(file.write_all(&compiled.to_bytes())?))?;
        }
        let Stats { prefixes, entries, exceptions, bytes, .. } = compiled.stats();
        Ok(Report {
            prefixes,
            entries,
            exceptions,
            bytes,
            bytes_per_prefix: (prefixes > 0).then(|| bytes as f64 / prefixes as f64),
            layout: compiled.table().layout().to_string(),
            hops: treatment.to_string(),
            wrong_answer_bound: compiled.table().wrong_answer_bound(),
            read_ms: read.as_secs_f64() * 1e3,
            build_ms: build.as_secs_f64() * 1e3,
            peak_memory_bytes: getrusage(UsageWho::RUSAGE_SELF)?.max_rss() as u64 * 1024,
        })
    }
}

impl Report {
    fn text(&self) -> String {
        let each =
            self.bytes_per_prefix.map_or(String::new(), |each| format!(", or {each:.1} a prefix"));
        let wrong = match self.wrong_answer_bound {
            0.0 => "none".into(),
            bound => format!("at most {} names, and never a prefix of the file", one_in(bound)),
        };
        facts([
            ("prefixes", count(self.prefixes)),
            ("entries", format!("{}, the fewest that CONSERT finds", count(self.entries))),
            (
                "exceptions",
                format!("{}, which those entries need beside them", count(self.exceptions)),
            ),
            ("bytes", format!("{}{each}, in the {} layout", count(self.bytes), self.layout)),
            ("wrong answers", wrong),
            ("time", format!("{:.0} ms to read, {:.0} ms to build", self.read_ms, self.build_ms)),
            ("peak memory", format!("{} MB", count(self.peak_memory_bytes / 1_000_000))),
        ])
    }
}
