//! Replays the difference between two tables, one route at a time.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use ahash::AHashMap;
use anyhow::{Result, ensure};
use fastrand::Rng;
use oche_tables::consert::Incremental;
use oche_tables::route_file::RouteFile;
use oche_tables::{Builder, Name};
use serde::Serialize;

use crate::baseline::Baseline;

/// A table with as many hops as prefixes makes every update slow.
const LONGEST_REPLAY: Duration = Duration::from_secs(60);

const KINDS: [&str; 3] = ["insert", "change", "delete"];

/// How fast the optimal table follows changes.
#[derive(Clone, Debug, Serialize)]
pub struct Updates {
    /// Whether they were made up, for lack of a later table.
    pub synthetic: bool,
    /// How many were replayed.
    pub count: usize,
    /// Their rate, if there were any.
    pub per_second: Option<f64>,
    /// The same for each kind.
    pub kinds: Vec<Kind>,
    /// The entries afterwards, which equal those of a table compressed afresh.
    pub entries_after: usize,
}

/// The updates of one kind.
#[derive(Clone, Debug, Serialize)]
pub struct Kind {
    /// `insert`, `change` or `delete`.
    pub kind: &'static str,
    /// How many were replayed.
    pub count: usize,
    /// Their rate, if there were any.
    pub per_second: Option<f64>,
}

type Routes<'a> = BTreeMap<Name<'a>, u32>;

/// Lists of hops are atomic. The updates come in a random order, with the kinds mixed.
pub(super) fn replay(file: &RouteFile, later: Option<&RouteFile>, seed: u64) -> Result<Updates> {
    let rng = &mut Rng::with_seed(seed);
    let [mut routes, target] =
        later.map_or_else(|| made_up(file, rng), |later| numbered_alike([file, later]));
    let new = target.iter().filter(|&(prefix, hops)| routes.get(prefix) != Some(hops));
    let gone = routes.keys().filter(|prefix| !target.contains_key(prefix));
    let mut updates: Vec<_> = new
        .map(|(&prefix, &hops)| (prefix, Some(hops)))
        .chain(gone.map(|&prefix| (prefix, None)))
        .collect();
    rng.shuffle(&mut updates);

    let mut table = Incremental::build(listed(&routes))?;
    let (start, mut tallies) = (Instant::now(), KINDS.map(|_| (0, Duration::ZERO)));
    let mut elapsed = Duration::ZERO;
    for &(prefix, hops) in &updates {
        let kind = match hops {
            Some(hops) => table.insert(prefix, hops)?.map_or(0, |_| 1),
            None => {
                table.remove(prefix);
                2
            }
        };
        let before = std::mem::replace(&mut elapsed, start.elapsed());
        tallies[kind] = (tallies[kind].0 + 1, tallies[kind].1 + (elapsed - before));
        if elapsed > LONGEST_REPLAY {
            break;
        }
    }
    let count = tallies.iter().map(|tally| tally.0).sum();
    for &(prefix, hops) in &updates[..count] {
        routes.remove(&prefix);
        routes.extend(hops.map(|hops| (prefix, hops)));
    }
    check(&table, &routes, updates.iter().map(|update| update.0))?;

    let rate =
        |count: usize, time: Duration| (count > 0).then(|| count as f64 / time.as_secs_f64());
    let kinds = KINDS.into_iter().zip(tallies).map(|(kind, (count, time))| Kind {
        kind,
        count,
        per_second: rate(count, time),
    });
    Ok(Updates {
        synthetic: later.is_none(),
        count,
        per_second: rate(count, elapsed),
        kinds: kinds.collect(),
        entries_after: table.entries(),
    })
}

fn listed<'a>(routes: &Routes<'a>) -> impl Iterator<Item = (Name<'a>, u32)> {
    routes.iter().map(|(&prefix, &hops)| (prefix, hops))
}

fn numbered_alike(files: [&RouteFile; 2]) -> [Routes<'_>; 2] {
    let mut numbers = AHashMap::new();
    files.map(|file| {
        let number = |list| {
            let next = numbers.len() as u32;
            *numbers.entry(list).or_insert(next)
        };
        let lists: Vec<_> = file.hop_lists().iter().map(number).collect();
        file.iter().map(|route| (route.prefix, lists[route.hops])).collect()
    })
}

/// Two tables, between which a tenth of the prefixes come, a tenth go and a tenth draw new hops.
fn made_up<'a>(file: &'a RouteFile, rng: &mut Rng) -> [Routes<'a>; 2] {
    let mut routes: Vec<_> = file.iter().map(|route| (route.prefix, route.hops as u32)).collect();
    rng.shuffle(&mut routes);
    let (count, tenth) = (routes.len(), routes.len().div_ceil(10));
    let before = routes[tenth..].iter().copied().collect();
    for index in (tenth..count).take(tenth) {
        routes[index].1 = routes[rng.usize(..count)].1;
    }
    [before, routes[..count - tenth].iter().copied().collect()]
}

/// The table must be as small as a fresh one, and right for every prefix that it has or had.
fn check<'a>(
    table: &Incremental,
    routes: &Routes<'a>,
    updated: impl Iterator<Item = Name<'a>>,
) -> Result<()> {
    let names: Vec<_> = updated.chain(routes.keys().copied()).collect();
    let expected = listed(routes).collect::<Baseline>().answers(&names);
    let is_right = names.iter().map(|&name| table.lookup(name)).eq(expected);
    let is_optimal = table.entries() == Builder::new().build(listed(routes))?.stats().entries;
    ensure!(
        is_right && is_optimal,
        "the updated table differs from a fresh one, which is a bug in oche"
    );
    Ok(())
}
