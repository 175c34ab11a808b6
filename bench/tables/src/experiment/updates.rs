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
use crate::race::timed;

/// For each kind. A table with as many hops as prefixes makes every update slow.
const LONGEST_REPLAY: Duration = Duration::from_secs(20);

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

/// Lists of hops are atomic. Each kind of update comes in turn, in a random order.
pub(super) fn replay(file: &RouteFile, later: Option<&RouteFile>, seed: u64) -> Result<Updates> {
    let rng = &mut Rng::with_seed(seed);
    let [mut routes, target] =
        later.map_or_else(|| made_up(file, rng), |later| numbered_alike([file, later]));
    let mut updates = KINDS.map(|_| Vec::new());
    for (&prefix, &hops) in &target {
        match routes.get(&prefix) {
            None => updates[0].push((prefix, Some(hops))),
            Some(&former) if former != hops => updates[1].push((prefix, Some(hops))),
            Some(_) => {}
        }
    }
    updates[2].extend(
        routes.keys().filter(|prefix| !target.contains_key(prefix)).map(|&prefix| (prefix, None)),
    );

    let mut table = Incremental::build(listed(&routes))?;
    let rate =
        |count: usize, time: Duration| (count > 0).then(|| count as f64 / time.as_secs_f64());
    let (mut kinds, mut total) = (Vec::new(), Duration::ZERO);
    for (kind, updates) in KINDS.into_iter().zip(&mut updates) {
        rng.shuffle(updates);
        let (count, time) = timed(|| apply(&mut table, updates));
        updates.truncate(count?);
        for &(prefix, hops) in &*updates {
            routes.remove(&prefix);
            routes.extend(hops.map(|hops| (prefix, hops)));
        }
        kinds.push(Kind { kind, count: updates.len(), per_second: rate(updates.len(), time) });
        total += time;
    }
    check(&table, &routes, updates.iter().flatten().map(|update| update.0))?;
    let count = updates.iter().map(Vec::len).sum();
    Ok(Updates {
        synthetic: later.is_none(),
        count,
        per_second: rate(count, total),
        kinds,
        entries_after: table.entries(),
    })
}

/// Gives how many there was time for.
fn apply(table: &mut Incremental, updates: &[(Name<'_>, Option<u32>)]) -> Result<usize> {
    let (start, mut count) = (Instant::now(), 0);
    for &(prefix, hops) in
        updates.chunks(64).take_while(|_| start.elapsed() < LONGEST_REPLAY).flatten()
    {
        match hops {
            Some(hops) => table.insert(prefix, hops)?,
            None => table.remove(prefix),
        };
        count += 1;
    }
    Ok(count)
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
