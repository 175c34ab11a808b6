//! Builds, checks and times each kind of table.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use oche_tables::consert::{Alphabet, Choices, ComponentTrie, Goal, NameFilter, RadixTable, Size};
use oche_tables::{Builder, Layout, Name};
use serde::Serialize;

use super::{Experiment, timed};
use crate::Progress;
use crate::baseline::Baseline;
use crate::names::{Draw, Source};
use crate::race::{BURST, LookUp, race};

/// NameFilter is sized for the rate that the compact layout promises.
const WRONG_ANSWERS: f64 = 1e-5;

/// So many names are drawn for each prefix, within these bounds.
const NAMES_PER_PREFIX: usize = 30;
const NAMES: std::ops::RangeInclusive<usize> = 30_000..=1_000_000;

/// NameFilter tries a filter for each hop, which is very slow if there are thousands.
const LONGEST_CHECK: Duration = Duration::from_secs(20);

const TRIES: [(&str, &str, Goal); 4] = [
    ("trie", "Component trie, uncompressed", Goal::Unchanged),
    ("consert", "CONSERT", Goal::FewestEntries),
    ("consert-fewest-wildcards", "CONSERT, fewest #", Goal::FewestWildcards),
    ("consert-fewest-bytes", "CONSERT, fewest bytes", Goal::FewestBytes),
];

/// One method's results. A figure that means nothing for it is `None`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Method {
    /// A fixed name, for scripts.
    pub method: &'static str,
    /// A name for people.
    pub title: &'static str,
    /// Whether it is never wrong.
    pub exact: bool,
    /// Entries, as the paper counts them.
    pub entries: Option<usize>,
    /// The entries that are a `#`.
    pub wildcards: Option<usize>,
    /// The sets S_v.
    pub exceptions: Option<usize>,
    /// The trie's nodes.
    pub nodes: Option<usize>,
    /// All that a lookup reads.
    pub bytes: Option<usize>,
    /// That, over the prefixes that went in.
    pub bytes_per_prefix: Option<f64>,
    /// From the parsed routes to the table.
    pub build_ms: f64,
    /// Millions of names a second, for prefixes drawn uniformly.
    pub mpps: Option<f64>,
    /// That over the baseline's, in turns.
    pub ratio: Option<f64>,
    /// The names whose answers were compared with the baseline's.
    pub names_checked: usize,
    /// Those that got a hop that their prefix does not have.
    pub wrong_answers: usize,
}

impl Method {
    pub(super) const COLUMNS: [&str; 14] = [
        "method",
        "title",
        "exact",
        "entries",
        "wildcards",
        "exceptions",
        "nodes",
        "bytes",
        "bytes_per_prefix",
        "build_ms",
        "mpps",
        "ratio",
        "names_checked",
        "wrong_answers",
    ];

    fn new(method: &'static str, title: &'static str, build_ms: f64, bytes: Option<usize>) -> Self {
        Self { method, title, exact: true, build_ms, bytes, ..Self::default() }
    }

    fn counted(self, size: Size) -> Self {
        let [entries, wildcards, exceptions, nodes] =
            [size.entries, size.wildcards, size.exceptions, size.nodes].map(Some);
        Self { entries, wildcards, exceptions, nodes, ..self }
    }
}

/// What every method is measured against.
struct Judge<'a> {
    experiment: &'a Experiment<'a>,
    /// From each prefix to its index.
    baseline: &'a Baseline,
    timed: &'a [Name<'a>],
    checked: &'a [Name<'a>],
    /// For each of `checked`, its right answers. None at all means "no route".
    accepted: Vec<&'a [u32]>,
    progress: Progress<'a>,
    results: Vec<Method>,
}

impl Judge<'_> {
    /// A method with no bytes is not built for lookups, so they are checked but not timed.
    fn measure(&mut self, mut method: Method, look_up: LookUp<'_>) -> Result<()> {
        (self.progress)(&format!("measuring {}", method.title));
        let (start, mut out) = (Instant::now(), [None; BURST]);
        let bursts = self.checked.chunks(BURST).zip(self.accepted.chunks(BURST));
        for (names, accepted) in bursts.take_while(|_| start.elapsed() < LONGEST_CHECK) {
            look_up(names, &mut out);
            let is_right = |(hops, answer): &(&&[u32], Option<u32>)| {
                answer.map_or(hops.is_empty(), |hop| hops.contains(&hop))
            };
            method.wrong_answers += accepted.iter().zip(out).filter(|pair| !is_right(pair)).count();
            method.names_checked += names.len();
        }
        let Method { title, wrong_answers, .. } = method;
        ensure!(
            !method.exact || wrong_answers == 0,
            "{title} gave {wrong_answers} wrong answers, which is a bug in oche"
        );
        if let Some(bytes) = method.bytes {
            let sides = [look_up, &|names, out| self.baseline.lookup_batch(names, out)];
            let [ours, baseline] = race(sides, self.timed, self.experiment.length);
            (method.mpps, method.ratio) = (Some(ours.median()), Some(ours.over(&baseline)[1]));
            method.bytes_per_prefix = Some(bytes as f64 / self.experiment.file.len() as f64);
        }
        self.results.push(method);
        Ok(())
    }

    fn measure_singly(
        &mut self,
        method: Method,
        look_up: impl Fn(Name<'_>) -> Option<u32>,
    ) -> Result<()> {
        self.measure(method, &|names, out| {
            names.iter().zip(out).for_each(|(&name, out)| *out = look_up(name))
        })
    }
}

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
    let (timed_names, mut checked) = (drawn[0].list(), drawn[1].list());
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

    let (map, ms) =
        timed(|| routes().map(|(prefix, hops)| (prefix, hops[0])).collect::<Baseline>());
    judge.measure(Method::new("map", Baseline::NAME, ms, Some(map.bytes())), &|names, out| {
        map.lookup_batch(names, out)
    })?;
    drop(map);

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
        ("compact", "oche, compact layout", Layout::Compact),
    ] {
        let (table, ms) = timed(|| Builder::new().layout(layout).seed(seed).build_any_of(routes()));
        let table = table?;
        let method = Method {
            exact: layout != Layout::Compact,
            ..Method::new(id, title, ms, Some(table.stats().bytes))
        };
        judge.measure(method, &|names, out| table.lookup_batch(names, out))?;
    }
    Ok(judge.results)
}
