//! `oche bench lookup`: the engine's layouts beside hash tables and a succinct trie, on one core.

use std::time::Duration;

use anyhow::{Result, ensure};
use oche_tables::route_file::RouteFile;
use oche_tables::{Builder, Layout, Name, Table};
use serde::Serialize;

use crate::baseline::Baseline;
use crate::hashed::Hashed;
use crate::marisa::{Marisa, Tuning};
use crate::names::{Draw, Source};
use crate::race::{race, runner};
use crate::{NameTable, Progress};

/// Enough names that a pass over them visits most of a large table.
const NAMES: usize = 1 << 20;

/// The compact layout's errors are counted over a round of [`NAMES`] for each so many prefixes.
const PREFIXES_PER_ROUND: usize = 100_000;
const MOST_ROUNDS: usize = 10;

/// The result. Rates are in millions of names a second, and are medians of the turns.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// `lookup`.
    pub case: &'static str,
    /// What the layouts were compared with.
    pub baseline: &'static str,
    /// For prefixes drawn uniformly.
    #[serde(flatten)]
    pub uniform: Speeds,
    /// For prefixes drawn by Zipf's law.
    pub zipf: Speeds,
    /// For names that have no route, or only the default one.
    pub misses: Speeds,
    /// The fraction of names that the exact layout did not answer as the baseline did.
    pub loss: f64,
    /// Never, since the names are made beforehand.
    pub generator_bound: bool,
    /// The table's routes.
    pub prefixes: usize,
    /// CONSERT's optimum.
    pub entries: usize,
    /// All of the exact layout's bytes, over the prefixes.
    pub bytes_per_prefix: f64,
    /// The vector instructions that the exact layout chose.
    pub instructions: &'static str,
    /// The compact layout's size and errors.
    pub compact: Compact,
    /// Every table that was timed.
    pub tables: Vec<Side>,
}

/// One table, for prefixes drawn uniformly.
#[derive(Clone, Debug, Serialize)]
pub struct Side {
    /// Its name in `oche table experiment`.
    pub method: &'static str,
    /// All its bytes, over the prefixes.
    pub bytes_per_prefix: f64,
    /// Its rate.
    pub mpps: f64,
    /// That over the map's, in turns.
    pub ratio: f64,
    /// And over the prefetching hash table's.
    pub over_hash: f64,
    /// And over the library's succinct trie's.
    pub over_marisa: f64,
}

/// The rates for one kind of name.
#[derive(Clone, Debug, Serialize)]
pub struct Speeds {
    /// The exact layout's.
    pub oche_mpps: f64,
    /// The baseline's.
    pub baseline_mpps: f64,
    /// The first over the second.
    pub ratio: f64,
    /// The lower and upper quartiles of that ratio, over the turns.
    pub ratio_quartiles: [f64; 2],
    /// The compact layout's.
    pub compact_mpps: f64,
    /// That over the baseline's.
    pub compact_ratio: f64,
}

/// What the compact layout trades.
#[derive(Clone, Debug, Serialize)]
pub struct Compact {
    /// All its bytes, over the prefixes.
    pub bytes_per_prefix: f64,
    /// The names that were tried: under prefixes, under inner nodes, and misses.
    pub names_checked: usize,
    /// Those that got another answer than the exact layout's.
    pub wrong_answers: usize,
    /// The rate is below this, with 95% confidence.
    pub wrong_answer_limit: f64,
    /// What the table itself states for the worst name.
    pub wrong_answer_bound: f64,
}

/// Measures each side for `length` in all: half of it on uniform draws.
pub fn run(file: &RouteFile, length: Duration, progress: Progress<'_>) -> Result<Report> {
    ensure!(!file.is_empty(), "the file has no routes, so there is nothing to look up");
    progress("building the tables");
    let routes = || file.iter().map(|route| (route.prefix, route.hops as u32));
    let baseline: Baseline = routes().collect();
    let exact = Builder::new().build(routes())?;
    let compact = Builder::new().layout(Layout::Compact).build(routes())?;
    let succinct = Builder::new().layout(Layout::Succinct).build(routes())?;
    let listed = Vec::from_iter(routes());
    let (hash, small) = (Hashed::new(&listed)?, Marisa::new(&listed, Tuning::Small)?);
    let fast = Marisa::new(&listed, Tuning::Fast)?;
    let all: [(_, &dyn NameTable); 7] = [
        ("exact", &exact),
        ("map", &baseline),
        ("compact", &compact),
        ("hash", &hash),
        ("marisa", &small),
        ("marisa-fast", &fast),
        ("succinct", &succinct),
    ];
    let look_ups =
        all.map(|(_, table)| |names: &[Name<'_>], out: &mut _| table.lookup_batch(names, out));
    let mut tables = Vec::new();

    let (mut source, mut lost) = (Source::new(file, &baseline, 1), 0);
    let kinds = [
        (Draw::Uniform, "uniform draws", 2),
        (Draw::Zipf, "Zipf draws", 4),
        (Draw::Miss, "misses", 4),
    ];
    let [uniform, zipf, misses] = kinds.map(|(draw, title, part)| -> Result<_> {
        progress(&format!("timing {title}"));
        let names = source.draw(&[draw], NAMES);
        let names = names.list();
        let right = baseline.answers(&names);
        lost += differences(&answers(&exact, &names), &right);
        let mut runners = look_ups.each_ref().map(|look_up| runner(look_up, &names));
        let [exact, baseline, compact] = if draw == Draw::Uniform {
            for (method, table) in &all[3..] {
                ensure!(
                    answers(*table, &names) == right,
                    "{method} is wrong, which is a bug in oche"
                );
            }
            let rates = race(runners.each_mut(), length / part)?;
            tables.extend(all.iter().zip(&rates).map(|(&(method, table), own)| Side {
                method,
                bytes_per_prefix: table.bytes() as f64 / file.len() as f64,
                mpps: own.median(),
                ratio: own.over(&rates[1])[1],
                over_hash: own.over(&rates[3])[1],
                over_marisa: own.over(&rates[4])[1],
            }));
            let [exact, baseline, compact, ..] = rates;
            [exact, baseline, compact]
        } else {
            let [exact, baseline, compact, ..] = &mut runners;
            race([exact, baseline, compact], length / part)?
        };
        let [lower, ratio, upper] = exact.over(&baseline);
        Ok(Speeds {
            oche_mpps: exact.median(),
            baseline_mpps: baseline.median(),
            ratio,
            ratio_quartiles: [lower, upper],
            compact_mpps: compact.median(),
            compact_ratio: compact.over(&baseline)[1],
        })
    });
    let (uniform, zipf, misses) = (uniform?, zipf?, misses?);

    progress("counting the compact layout's wrong answers");
    let rounds = file.len().div_ceil(PREFIXES_PER_ROUND).min(MOST_ROUNDS);
    let round = |_| {
        let names = source.draw(&[Draw::Uniform, Draw::Stem, Draw::Miss], NAMES);
        let names = names.list();
        differences(&answers(&compact, &names), &answers(&exact, &names))
    };
    let (wrong_answers, names_checked) = ((0..rounds).map(round).sum(), rounds * NAMES);
    let per_prefix = |table: &Table| table.stats().bytes as f64 / file.len() as f64;
    Ok(Report {
        case: "lookup",
        baseline: Baseline::NAME,
        uniform,
        zipf,
        misses,
        loss: lost as f64 / (kinds.len() * NAMES) as f64,
        generator_bound: false,
        prefixes: file.len(),
        entries: exact.stats().entries,
        bytes_per_prefix: per_prefix(&exact),
        instructions: exact.instructions(),
        compact: Compact {
            bytes_per_prefix: per_prefix(&compact),
            names_checked,
            wrong_answers,
            wrong_answer_limit: poisson_limit(wrong_answers) / names_checked as f64,
            wrong_answer_bound: compact.wrong_answer_bound(),
        },
        tables,
    })
}

fn answers(table: &dyn NameTable, names: &[Name<'_>]) -> Vec<Option<u32>> {
    let mut answers = vec![None; names.len()];
    table.lookup_batch(names, &mut answers);
    answers
}

fn differences(ours: &[Option<u32>], theirs: &[Option<u32>]) -> usize {
    ours.iter().zip(theirs).filter(|(ours, theirs)| ours != theirs).count()
}

/// The one-sided 95% limit on the mean of a count of rare events, by Byar's approximation.
fn poisson_limit(seen: usize) -> f64 {
    let next = seen as f64 + 1.0;
    next * (1.0 - 1.0 / (9.0 * next) + 1.645 / (3.0 * next.sqrt())).powi(3)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_confidence_limit_is_within_a_hundredth_of_the_exact_one() {
        for (seen, exact) in [(0, 2.996), (1, 4.744), (10, 16.962)] {
            assert!((poisson_limit(seen) / exact - 1.0).abs() < 0.01, "{seen}");
        }
    }
}
