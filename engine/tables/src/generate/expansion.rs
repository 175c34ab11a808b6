//! The synthetic tables of the CONSERT paper's §5.2.

use std::collections::VecDeque;

use fastrand::Rng;
use oche_wire::{MAX_PREFIX, NameBuf};

use super::{DOMAINS, HOSTS, word};
use crate::route_file::{Collector, RouteFile};

/// The paper gives no parameters. These were inferred from its Tables 3 and 4: a tenth of its
/// prefixes repeat their parent's hop when hops are uniform and 18% when they are skewed, and there
/// is an inner node for every 18 or so. The share that inherits was then fitted to its 45%.
const HOPS: usize = 10;
const POPULAR_SHARE: f64 = 0.84;
const MOST_CHILDREN: usize = 35;
const INHERITING_SHARE: f64 = 0.35;

/// Made-up hosts are this rare, which leaves room for two rounds of expansion.
const PREFIXES_PER_HOST: usize = 300;

/// The distinct lists that are drawn from, for each hop, when a prefix may have several.
const LISTS_PER_HOP: usize = 3;

/// How often each next hop is drawn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Popularity {
    /// The paper's common case: four hops take 84% of the draws.
    #[default]
    Skewed,
    /// Its limit case: all are alike.
    Uniform,
}

impl Popularity {
    /// An index below `count`, which is not zero. The popular hops are the paper's, 4 to 7.
    fn draw(self, rng: &mut Rng, count: usize) -> usize {
        let first = count.saturating_sub(4).min(3);
        match self {
            Self::Skewed if count > 4 && rng.f64() < POPULAR_SHARE => first + rng.usize(..4),
            Self::Skewed if count > 4 => (first + rng.usize(4..count)) % count,
            _ => rng.usize(..count),
        }
    }
}

/// Grows a table from a few hosts, as the paper does: each prefix in turn gets some children with
/// random components, until there are enough.
///
/// A child's hop is drawn. If hops are skewed it may instead be inherited, from the ancestor above
/// its parent. The hops are the words from `1` up, and there is no default route.
///
/// ```
/// use oche_tables::generate::{Expansion, Popularity};
///
/// let file = Expansion::new().popularity(Popularity::Uniform).seed(7).generate(1000);
/// assert_eq!(file.len(), 1000);
/// ```
#[derive(Clone, Debug)]
pub struct Expansion<'a> {
    popularity: Popularity,
    hops: usize,
    most_per_prefix: usize,
    hosts: Option<&'a RouteFile>,
    seed: u64,
}

impl Default for Expansion<'_> {
    fn default() -> Self {
        Self {
            popularity: Popularity::Skewed,
            hops: HOPS,
            most_per_prefix: 1,
            hosts: None,
            seed: 1,
        }
    }
}

/// A prefix that is yet to get its children, with indexes of lists of hops.
struct Parent {
    prefix: NameBuf,
    hops: usize,
    above: usize,
}

impl<'a> Expansion<'a> {
    /// Ten skewed hops, one for each prefix, under made-up hosts.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses how hops are drawn.
    #[must_use]
    pub fn popularity(self, popularity: Popularity) -> Self {
        Self { popularity, ..self }
    }

    /// Sets the number of distinct hops, which is at least 1.
    #[must_use]
    pub fn hops(self, hops: usize) -> Self {
        Self { hops: hops.max(1), ..self }
    }

    /// Lets a prefix have up to so many hops. As in §5.4, its whole list is drawn from a few.
    #[must_use]
    pub fn most_per_prefix(self, most: usize) -> Self {
        Self { most_per_prefix: most.max(1), ..self }
    }

    /// Starts from these prefixes, in their order. Their own hops are not used.
    #[must_use]
    pub fn hosts(self, hosts: &'a RouteFile) -> Self {
        Self { hosts: Some(hosts), ..self }
    }

    /// Sets the seed, which decides the table within one version of this crate.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// A table of exactly so many routes.
    pub fn generate(&self, prefixes: usize) -> RouteFile {
        let rng = &mut Rng::with_seed(self.seed);
        let lists = self.lists(rng);
        let draw = |rng: &mut Rng| self.popularity.draw(rng, lists.len());
        let (mut routes, mut parents) = (Collector::default(), VecDeque::new());
        let mut given =
            self.hosts.into_iter().flat_map(RouteFile::iter).map(|route| route.prefix.to_buf());
        let hosts = self.hosts.map_or(prefixes.div_ceil(PREFIXES_PER_HOST), RouteFile::len);
        while routes.len() < prefixes {
            let parent: Option<Parent> =
                if routes.len() < hosts { None } else { parents.pop_front() };
            for _ in 0..if parent.is_some() { rng.usize(1..=MOST_CHILDREN) } else { 1 } {
                let (prefix, hops, above) = match &parent {
                    None => (given.next().unwrap_or_else(|| host(rng)), draw(rng), draw(rng)),
                    Some(parent) => {
                        let inherits =
                            self.popularity == Popularity::Skewed && rng.f64() < INHERITING_SHARE;
                        let hops = if inherits { parent.above } else { draw(rng) };
                        (parent.prefix.clone().child(word(rng, 2, 5)), hops, parent.hops)
                    }
                };
                let line = routes.len() + 1;
                let fits = line <= prefixes && prefix.as_name().as_bytes().len() <= MAX_PREFIX;
                // A name that is drawn twice keeps its first hop.
                if fits && matches!(routes.add(prefix.as_name(), &lists[hops], line), Ok(true)) {
                    // Each has a child at least, so no more than these can be needed.
                    if line + parents.len() < prefixes {
                        parents.push_back(Parent { prefix, hops, above });
                    }
                }
            }
        }
        routes.finish()
    }

    /// The lists of hops, as text.
    fn lists(&self, rng: &mut Rng) -> Vec<String> {
        if self.most_per_prefix == 1 {
            return (1..=self.hops).map(|hop| hop.to_string()).collect();
        }
        let list = |_| {
            let length = rng.usize(1..=self.most_per_prefix.min(self.hops));
            let mut hops: Vec<_> =
                (0..length).map(|_| 1 + self.popularity.draw(rng, self.hops)).collect();
            hops.sort_unstable();
            hops.dedup();
            hops.iter().map(usize::to_string).collect::<Vec<_>>().join(",")
        };
        (0..LISTS_PER_HOP * self.hops).map(list).collect()
    }
}

fn host(rng: &mut Rng) -> NameBuf {
    let site = NameBuf::default().child(DOMAINS[rng.usize(..DOMAINS.len())]).child(word(rng, 3, 6));
    site.child(HOSTS[rng.usize(..HOSTS.len())])
}
