//! `oche table experiment`: every method on one table.

mod external;
mod judge;
mod method;
mod methods;
mod page;
mod updates;

use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use oche_report::Table;
use oche_tables::Name;
use oche_tables::consert::{Choices, ComponentTrie, Goal, Treatment};
use oche_tables::route_file::RouteFile;
use serde::Serialize;
use serde_json::{Value, json};

pub use self::method::{Method, Scaling};
pub use self::updates::Updates;
use crate::names::Names;
use crate::{NameTable, Progress};

/// A method of one's own, in this process. `examples/own_method.rs` shows one.
pub trait OwnMethod {
    /// What the report calls it.
    fn title(&self) -> String;

    /// Whether one wrong answer is to fail the experiment.
    fn is_exact(&self) -> bool {
        true
    }

    /// A table of distinct prefixes and their hops.
    fn build(&self, routes: &[(Name<'_>, u32)]) -> Result<Box<dyn NameTable>>;
}

/// What to compare the methods on.
pub struct Experiment<'a> {
    /// What the report calls the routes.
    pub title: String,
    /// The routes.
    pub file: &'a RouteFile,
    /// Whether their hops were made up, which the report then says.
    pub synthetic_hops: bool,
    /// The same table at a later time. Without one, the updates are made up.
    pub later: Option<&'a RouteFile>,
    /// What each method must keep of a list of hops.
    pub treatment: Treatment,
    /// Decides every random choice, so that only the times differ between runs.
    pub seed: u64,
    /// How long to time each method's lookups.
    pub length: Duration,
    /// How often to do that.
    pub repeats: usize,
    /// The most threads to look names up with.
    pub threads: usize,
    /// The names to time, in order. Without them, prefixes are drawn uniformly.
    pub trace: Option<&'a Names>,
    /// Commands that run more methods.
    pub programs: &'a [String],
    /// More methods, in this process.
    pub methods: &'a [&'a dyn OwnMethod],
}

impl<'a> Experiment<'a> {
    /// With the command's defaults.
    pub fn new(title: &str, file: &'a RouteFile) -> Self {
        Self {
            title: title.into(),
            file,
            synthetic_hops: false,
            later: None,
            treatment: Treatment::Atomic,
            seed: 1,
            length: Duration::from_millis(500),
            repeats: 3,
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            trace: None,
            programs: &[],
            methods: &[],
        }
    }
}

/// The results.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// What the routes are called.
    pub table: String,
    /// oche's version.
    pub version: &'static str,
    /// The experiment's seed.
    pub seed: u64,
    /// The routes.
    pub prefixes: usize,
    /// The distinct lists of hops.
    pub hop_lists: usize,
    /// Whether the hops were made up.
    pub synthetic_hops: bool,
    /// The treatment of several hops that the methods used.
    pub treatment: String,
    /// The processor's name.
    pub processor: String,
    /// The command that ran the experiment.
    pub command: String,
    /// How often each method was timed.
    pub repeats: usize,
    /// The names of the user's trace, if that is what was timed.
    pub trace_names: Option<usize>,
    /// Each method.
    pub methods: Vec<Method>,
    /// CONSERT under each treatment of several hops.
    pub treatments: Vec<Compression>,
    /// CONSERT on random samples of the table, the last of which is all of it.
    pub growth: Vec<Compression>,
    /// Incremental updates.
    pub updates: Updates,
}

/// One run of CONSERT.
#[derive(Clone, Debug, Serialize)]
pub struct Compression {
    /// The treatment of several hops.
    pub treatment: String,
    /// The routes that went in.
    pub prefixes: usize,
    /// The optimum.
    pub entries: usize,
    /// The sets S_v.
    pub exceptions: usize,
    /// The time to sort the routes, run the passes and build the trie.
    pub build_ms: f64,
}

impl Experiment<'_> {
    /// Fails if a method that should be exact gives one wrong answer.
    pub fn run(&self, progress: Progress<'_>) -> Result<Report> {
        let (file, choices) = (self.file, Choices::new(self.file, self.treatment));
        ensure!(!file.is_empty(), "{} has no routes, so there is nothing to compare", self.title);
        let methods = methods::compare(self, &choices, progress)?;

        progress("compressing samples of the table");
        let sizes =
            (2..).map(|power| 10usize.pow(power)).take_while(|&size| size <= file.len() / 2);
        let growth = sizes.chain([file.len()]).map(|size| self.compress(self.treatment, size));
        let growth = growth.collect::<Result<_>>()?;

        let has_lists = file.hop_lists().iter().any(|list| list.len() > 1);
        let treatments = [Treatment::Atomic, Treatment::Best, Treatment::AnyOf]
            .into_iter()
            .filter(|_| has_lists);
        let treatments = treatments
            .map(|treatment| self.compress(treatment, file.len()))
            .collect::<Result<_>>()?;

        progress("replaying updates");
        Ok(Report {
            table: self.title.clone(),
            version: env!("CARGO_PKG_VERSION"),
            seed: self.seed,
            prefixes: file.len(),
            hop_lists: file.hop_lists().len(),
            synthetic_hops: self.synthetic_hops,
            treatment: self.treatment.to_string(),
            processor: processor(),
            command: command(),
            repeats: self.repeats,
            trace_names: self.trace.map(Names::count),
            methods,
            treatments,
            growth,
            updates: updates::replay(file, self.later, self.seed)?,
        })
    }

    /// Compresses a random sample, in the file's order.
    fn compress(&self, treatment: Treatment, prefixes: usize) -> Result<Compression> {
        let choices = Choices::new(self.file, treatment);
        let mut sample =
            Rng::with_seed(self.seed).choose_multiple(choices.routes().enumerate(), prefixes);
        sample.sort_unstable_by_key(|&(line, _)| line);
        let routes = sample.into_iter().map(|(_, route)| route);
        let (trie, build_ms) = timed(|| ComponentTrie::build(routes, Goal::FewestEntries));
        let size = trie?.size();
        let (entries, exceptions) = (size.entries, size.exceptions);
        Ok(Compression {
            treatment: treatment.to_string(),
            prefixes,
            entries,
            exceptions,
            build_ms,
        })
    }
}

impl Report {
    /// Each file's name and content.
    pub fn files(&self) -> Result<Vec<(&'static str, String)>> {
        let scaling = self.methods.iter().flat_map(|Method { method, scaling, .. }| {
            scaling
                .iter()
                .map(move |it| json!({"method": method, "threads": it.threads, "mpps": it.mpps}))
        });
        Ok(vec![
            ("report.html", page::of(self).to_html()),
            ("results.json", serde_json::to_string_pretty(self)? + "\n"),
            ("methods.csv", csv(&self.methods, &Method::COLUMNS)?),
            (
                "compression.csv",
                csv(self.growth.iter().chain(&self.treatments), &COMPRESSION_COLUMNS)?,
            ),
            ("threads.csv", csv(scaling, &["method", "threads", "mpps"])?),
            ("updates.csv", csv(&self.updates.kinds, &["kind", "count", "per_second"])?),
        ])
    }
}

fn processor() -> String {
    let text = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let line = text.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    line.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).into()
}

/// As it could be typed again, without the program's folder.
fn command() -> String {
    let mut words = Vec::from_iter(std::env::args_os().map(|it| it.to_string_lossy().into_owned()));
    words.iter_mut().take(1).for_each(|path| *path = path.rsplit('/').take(1).collect());
    shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default()
}

const COMPRESSION_COLUMNS: [&str; 5] =
    ["treatment", "prefixes", "entries", "exceptions", "build_ms"];

/// These JSON fields of each row.
fn csv(rows: impl IntoIterator<Item = impl Serialize>, columns: &[&str]) -> Result<String> {
    let mut table = Table::new(columns);
    for row in rows {
        let row = serde_json::to_value(row)?;
        table.row(columns.iter().map(|&column| match &row[column] {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        }));
    }
    Ok(table.to_csv())
}

/// What some work gives, and its milliseconds.
fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let (outcome, time) = crate::race::timed(work);
    (outcome, time.as_secs_f64() * 1e3)
}
