//! Builds each kind of table, for the judge.

use anyhow::{Result, anyhow};
use oche_tables::consert::{Alphabet, Choices, ComponentTrie, Goal, NameFilter, RadixTable};
use oche_tables::{Builder, Layout};

use super::judge::Judge;
use super::{Experiment, Method, timed};
use crate::Progress;
use crate::baseline::Baseline;
use crate::hashed::Hashed;
use crate::marisa::{Marisa, Tuning};
use crate::names::{Draw, Source};

/// NameFilter is sized for the rate that the compact layout promises.
const WRONG_ANSWERS: f64 = 1e-5;

/// So many names are drawn for each prefix, within these bounds.
const NAMES_PER_PREFIX: usize = 30;
const NAMES: std::ops::RangeInclusive<usize> = 30_000..=1_000_000;

const TRIES: [(&str, &str, Goal); 4] = [
    ("trie", "Component trie, uncompressed", Goal::Unchanged),
    ("consert", "CONSERT", Goal::FewestEntries),
    ("consert-fewest-wildcards", "CONSERT, fewest #", Goal::FewestWildcards),
    ("consert-fewest-bytes", "CONSERT, fewest bytes", Goal::FewestBytes),
];

pub(super) fn compare(
    experiment: &Experiment<'_>,
    choices: &Choices<'_>,
    progress: Progress<'_>,
) -> Result<Vec<Method>> {
    let Experiment { file, seed, .. } = *experiment;
    progress("drawing names");
    let routes: Vec<_> = choices.routes().collect();
    let routes = || routes.iter().copied();
    let baseline: Baseline = routes().map(|route| route.0).zip(0..).collect();
    let count = (NAMES_PER_PREFIX * file.len()).clamp(*NAMES.start(), *NAMES.end());
    let mut source = Source::new(file, &baseline, seed);
    let drawn = [
        source.draw(&[Draw::Uniform], count),
        source.draw(&[Draw::Uniform, Draw::Stem, Draw::Miss], count),
    ];
    let (timed_names, mut checked) =
        (experiment.trace.unwrap_or(&drawn[0]).list(), drawn[1].list());
    checked.extend(timed_names.iter().take(experiment.trace.map_or(0, |_| *NAMES.end())));
    // A name that ends at a node takes another path through a lookup than one that goes on.
    checked.extend(routes().map(|route| route.0).step_by(file.len().div_ceil(count / 4)));
    let hops: Vec<_> = routes().map(|route| route.1).collect();
    let accepted = baseline
        .answers(&checked)
        .into_iter()
        .map(|found| found.map_or(&[][..], |at| hops[at as usize]));
    let mut judge = Judge {
        experiment,
        baseline: &baseline,
        timed: &timed_names,
        checked: &checked,
        accepted: accepted.collect(),
        progress,
        results: Vec::new(),
    };

    let firsts = Vec::from_iter(routes().map(|(prefix, hops)| (prefix, hops[0])));
    // A mistake in one of these should not wait for all the others.
    for (number, command) in (1..).zip(experiment.programs) {
        let outcome = judge.measure_program(&format!("program-{number}"), command, &firsts);
        outcome.map_err(|error| anyhow!("--method {command:?}: {error}"))?;
    }
    for (number, own) in (1..).zip(experiment.methods) {
        let (table, ms) = timed(|| own.build(&firsts));
        let method = Method::new(&format!("own-{number}"), &own.title(), ms, None);
        judge.measure_table(Method { exact: own.is_exact(), ..method }, &*table?)?;
    }
    let given = judge.results.len();

    let (map, ms) = timed(|| firsts.iter().copied().collect::<Baseline>());
    judge.measure_table(Method::new("map", Baseline::NAME, ms, None), &{ map })?;
    let (hash, ms) = timed(|| Hashed::new(&firsts));
    judge.measure_table(Method::new("hash", Hashed::NAME, ms, None), &hash?)?;
    for (id, title, tuning) in [
        ("marisa", "MARISA trie", Tuning::Small),
        ("marisa-fast", "MARISA trie, tuned for speed", Tuning::Fast),
    ] {
        let (trie, ms) = timed(|| Marisa::new(&firsts, tuning));
        judge.measure_table(Method::new(id, title, ms, None), &trie?)?;
    }

    let random = ("consert-random-ties", "CONSERT, random ties", Goal::RandomTies(seed));
    for (id, title, goal) in [TRIES[0], TRIES[1], random, TRIES[2], TRIES[3]] {
        let (trie, ms) = timed(|| ComponentTrie::build(routes(), goal));
        let trie = trie?;
        let method = Method::new(id, title, ms, Some(trie.bytes())).counted(trie.size());
        judge.measure_singly(method, |name| trie.lookup(name))?;
    }
    for (id, title, alphabet) in [
        ("character", "Character trie", Alphabet::Character),
        ("binary", "Binary trie (ORTC)", Alphabet::Binary),
    ] {
        let (table, ms) = timed(|| RadixTable::build(routes(), alphabet));
        let table = table?;
        judge.measure_singly(Method::new(id, title, ms, None).counted(table.size()), |name| {
            table.lookup(name)
        })?;
    }
    for (id, title, goal) in [
        ("namefilter", "NameFilter", Goal::Unchanged),
        ("consert-namefilter", "CONSERT, then NameFilter", Goal::FewestEntries),
    ] {
        let (filter, ms) = timed(|| {
            ComponentTrie::build(routes(), goal)
                .map(|trie| NameFilter::new(&trie, WRONG_ANSWERS, seed))
        });
        let filter = filter?;
        let method = Method { exact: false, ..Method::new(id, title, ms, Some(filter.bytes())) };
        judge.measure_singly(method, |name| filter.lookup(name))?;
    }
    for (id, title, layout) in [
        ("plain", "oche, plain layout", Layout::Plain),
        ("exact", "oche, exact layout", Layout::Exact),
        ("succinct", "oche, succinct layout", Layout::Succinct),
        ("compact", "oche, compact layout", Layout::Compact),
    ] {
        let (table, ms) = timed(|| Builder::new().layout(layout).seed(seed).build_any_of(routes()));
        let method =
            Method { exact: layout != Layout::Compact, ..Method::new(id, title, ms, None) };
        judge.measure_table(method, &table?)?;
    }
    judge.results.rotate_left(given);
    Ok(judge.results)
}
