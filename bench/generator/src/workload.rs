//! The names to ask for, and where each should go.

use std::ops::Range;

use anyhow::{Result, ensure};
use oche_formats::routes::{RouteSet, is_scoped};
use oche_tables::route_file::RouteFile;
use oche_wire::{Name, NameBuf};

/// A longer prefix's packets might not fit a 1,500-byte link. It is loaded, but not asked for.
const LONGEST_NAME: usize = 1300;
/// The most outlets that a table's distinct next hops are given.
const MAX_OUTLETS: usize = 1024;
/// A Zipf workload has at least this many draws, and repeats them.
const FEWEST_DRAWS: usize = 1 << 20;

#[derive(Clone, Copy)]
struct Entry {
    start: u32,
    length: u16,
    outlet: u16,
}

/// A list of prefixes to go through, again and again. They lie in that order in memory, so that
/// drawing from a whole table costs the generator no cache misses.
#[derive(Clone)]
pub struct Workload {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
    outlets: usize,
}

/// The name of the router that an outlet stands for.
pub fn anchor(outlet: usize) -> NameBuf {
    NameBuf::default().child("anchor").child(outlet.to_string())
}

/// The prefixes that can cross a link, with the table's distinct next hops dealt onto outlets.
fn routable(table: &RouteFile, outlets: usize) -> impl Iterator<Item = (Name<'_>, usize)> {
    let routes = table.iter().filter(|route| !is_scoped(route.prefix));
    routes.map(move |route| (route.prefix, route.hops % outlets))
}

impl Workload {
    /// Every prefix of a table once, in a random order, with an outlet for each distinct next hop.
    pub fn new(table: &RouteFile) -> Result<Self> {
        Self::with_outlets(table, table.hop_lists().len().clamp(1, MAX_OUTLETS))
    }

    /// Like [`Self::new`], with next hops dealt onto this many outlets in turn.
    pub fn with_outlets(table: &RouteFile, outlets: usize) -> Result<Self> {
        let fits = |(prefix, _): &(Name<'_>, _)| prefix.as_bytes().len() <= LONGEST_NAME;
        let mut all: Vec<_> = routable(table, outlets).filter(fits).collect();
        ensure!(!all.is_empty(), "the table has no prefix to send Interests for");
        fastrand::Rng::with_seed(1).shuffle(&mut all);
        Self::of(all.into_iter().map(|(prefix, outlet)| (prefix.as_bytes(), outlet)), outlets)
    }

    /// One prefix.
    pub fn single(prefix: Name<'_>) -> Result<Self> {
        ensure!(prefix.as_bytes().len() <= LONGEST_NAME, "a prefix has at most 1,300 bytes here");
        Self::of([(prefix.as_bytes(), 0)].into_iter(), 1)
    }

    /// Draws in which the prefix of rank k has a share in proportion to k to the power of minus
    /// `exponent`. Ranks are in this workload's order.
    pub fn zipf(&self, exponent: f64) -> Result<Self> {
        let shares = (1..=self.count()).scan(0.0, |sum, rank| {
            *sum += (rank as f64).powf(-exponent);
            Some(*sum)
        });
        let (shares, mut random) = (shares.collect::<Vec<_>>(), fastrand::Rng::with_seed(2));
        let draws = (0..FEWEST_DRAWS.max(2 * self.count())).map(|_| {
            let point = random.f64() * shares[shares.len() - 1];
            self.draw(shares.partition_point(|&sum| sum < point))
        });
        Self::of(draws, self.outlets)
    }

    /// Several in a row, and the draws of each.
    pub fn join(parts: &[Self]) -> Result<(Self, Vec<Range<u32>>)> {
        let outlets = parts.iter().map(Self::outlets).max().unwrap_or(1);
        let ranges = parts
            .iter()
            .scan(0, |end, part| Some(std::mem::replace(end, *end + part.count() as u32)..*end));
        Ok((Self::of(parts.iter().flat_map(Self::iter), outlets)?, ranges.collect()))
    }

    /// Its first few prefixes, which are a random sample.
    pub fn sample(&self, count: usize) -> Result<Self> {
        Self::of(self.iter().take(count), self.outlets)
    }

    /// Those of its prefixes whose encoded size passes a test, unless none does.
    pub fn only(&self, fits: impl Fn(usize) -> bool) -> Option<Self> {
        let kept = Self::of(self.iter().filter(|(prefix, _)| fits(prefix.len())), self.outlets);
        kept.ok().filter(|kept| kept.count() > 0)
    }

    fn of<'a>(draws: impl Iterator<Item = (&'a [u8], usize)>, outlets: usize) -> Result<Self> {
        let (mut bytes, mut entries) = (Vec::new(), Vec::new());
        for (prefix, outlet) in draws {
            ensure!(bytes.len() < 1 << 31, "the workload's names take more than 2 GiB");
            let (start, length) = (bytes.len() as u32, prefix.len() as u16);
            entries.push(Entry { start, length, outlet: outlet as u16 });
            bytes.extend_from_slice(prefix);
        }
        Ok(Self { bytes, entries, outlets })
    }

    /// The routes of its table, with each outlet spelled by `hop`. Scoped prefixes are left out.
    pub fn routes(&self, table: &RouteFile, hop: impl Fn(usize) -> String) -> Result<RouteSet> {
        let mut routes = RouteSet::default();
        (0..self.outlets).for_each(|outlet| _ = routes.add_hops(vec![hop(outlet)]));
        routable(table, self.outlets)
            .try_for_each(|(prefix, outlet)| routes.add(prefix, outlet))
            .map_err(anyhow::Error::msg)?;
        Ok(routes)
    }

    /// How many draws it has.
    #[inline]
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// How many outlets its prefixes lead to.
    pub fn outlets(&self) -> usize {
        self.outlets
    }

    /// Each encoded prefix, and its outlet.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], usize)> + Clone {
        (0..self.count()).map(|index| self.draw(index))
    }

    pub(crate) fn longest(&self) -> usize {
        self.entries.iter().map(|entry| entry.length.into()).max().unwrap_or(0)
    }

    /// One of those.
    #[inline(always)]
    pub fn draw(&self, index: usize) -> (&[u8], usize) {
        let Entry { start, length, outlet } = self.entries[index];
        (&self.bytes[start as usize..][..length.into()], outlet.into())
    }

    /// The outlet of a draw, if it has this prefix.
    #[inline(always)]
    pub(crate) fn outlet_of(&self, index: u32, prefix: &[u8]) -> Option<usize> {
        let index = Some(index as usize).filter(|&index| index < self.count())?;
        let (expected, outlet) = self.draw(index);
        (expected == prefix).then_some(outlet)
    }
}
