//! Names to look up.

use fastrand::Rng;
use oche_tables::route_file::RouteFile;
use oche_tables::{Component, Name};

use crate::baseline::Baseline;

/// Which prefixes names lie under. Each name ends in two more components, which are random.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Draw {
    /// Every prefix is as likely.
    Uniform,
    /// The prefixes are ranked at random, and the one of rank *n* is drawn in proportion to 1/*n*.
    Zipf,
    /// A prefix is changed as late as will leave it no route, or only the default one.
    Miss,
    /// A prefix is cut short at any component, which tries the `#` of every inner node.
    Stem,
}

/// Encoded names, side by side as the packets of a burst would be.
#[derive(Default)]
pub struct Names {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Names {
    /// Each name.
    pub fn list(&self) -> Vec<Name<'_>> {
        let spans = [0].iter().chain(&self.ends).zip(&self.ends);
        let name = |(&start, &end)| {
            Name::from_bytes(&self.bytes[start..end]).expect("only names are added")
        };
        spans.map(name).collect()
    }

    /// How many it has.
    pub fn count(&self) -> usize {
        self.ends.len()
    }

    /// Adds one.
    pub fn push(&mut self, name: Name<'_>) {
        self.bytes.extend_from_slice(name.as_bytes());
        self.ends.push(self.bytes.len());
    }

    fn push_component(&mut self, value: impl IntoIterator<Item = u8>) {
        let start = self.bytes.len();
        self.bytes.extend([Component::GENERIC as u8, 0].into_iter().chain(value));
        self.bytes[start + 1] = (self.bytes.len() - start - 2) as u8;
    }
}

/// Draws names for one table.
pub struct Source<'a> {
    /// In order of rank.
    prefixes: Vec<Name<'a>>,
    table: &'a Baseline,
    rng: Rng,
}

impl<'a> Source<'a> {
    /// For a file that has routes, all of which are in `table`.
    pub fn new(file: &'a RouteFile, table: &'a Baseline, seed: u64) -> Self {
        let mut prefixes: Vec<_> = file.iter().map(|route| route.prefix).collect();
        let mut rng = Rng::with_seed(seed);
        rng.shuffle(&mut prefixes);
        Self { prefixes, table, rng }
    }

    /// So many names, drawn in each of these ways in turn.
    pub fn draw(&mut self, draws: &[Draw], count: usize) -> Names {
        let (mut names, Self { prefixes, table, rng }) = (Names::default(), self);
        let ranks = if draws.contains(&Draw::Zipf) { prefixes.len() } else { 0 };
        let weights = (1..=ranks).scan(0.0, |sum, rank| {
            *sum += 1.0 / rank as f64;
            Some(*sum)
        });
        let sums: Vec<f64> = weights.collect();
        for draw in draws.iter().cycle().take(count) {
            let prefix = prefixes[rng.usize(..prefixes.len())];
            let stem = match draw {
                Draw::Uniform => Some(prefix),
                Draw::Zipf => {
                    let point = rng.f64() * sums[ranks - 1];
                    Some(prefixes[sums.partition_point(|&sum| sum < point)])
                }
                Draw::Miss => prefix
                    .prefixes()
                    .take_while(|&stem| stem.is_root() || table.get(stem).is_none())
                    .last(),
                Draw::Stem => prefix.prefixes().nth(rng.usize(..=prefix.components().count())),
            };
            names.bytes.extend_from_slice(stem.unwrap_or_default().as_bytes());
            // Nothing stops these from being in the table, but they are not likely to be.
            for length in [10, 6, 4].into_iter().skip(usize::from(*draw != Draw::Miss)) {
                names.push_component((0..length).map(|_| rng.alphanumeric() as u8));
            }
            names.ends.push(names.bytes.len());
        }
        names
    }
}

#[cfg(test)]
mod tests {
    use oche_tables::generate;

    use super::*;

    #[test]
    fn each_draw_has_the_matches_that_it_claims() {
        let file = generate::table(1000, 1);
        let table: Baseline = file.iter().map(|route| route.prefix).zip(0..).collect();
        let mut source = Source::new(&file, &table, 1);
        // How many names of 20,000 match nothing, and how many match the commonest prefix.
        let mut tally = |draw| {
            let mut counts = vec![0; file.len() + 1];
            for answer in table.answers(&source.draw(&[draw], 20_000).list()) {
                counts[answer.map_or(0, |index| index as usize + 1)] += 1;
            }
            (counts[0], counts[1..].iter().copied().max().unwrap())
        };
        assert!(matches!(tally(Draw::Uniform), (0, 20..50)));
        // The first of 1,000 ranks has 13.4% of the weight.
        assert!(matches!(tally(Draw::Zipf), (0, 2500..2900)));
        assert_eq!(tally(Draw::Miss), (20_000, 0));
        assert!(matches!(tally(Draw::Stem), (2000..18_000, _)));
    }
}
