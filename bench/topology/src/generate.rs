//! Generated topologies.

use crate::{Link, MAX_LINKS, MAX_ROUTERS, Topology};

const RECIPES: &str = "write grid:ROWSxCOLUMNS, isp:ROUTERS, random:ROUTERS or \
                       random:ROUTERS:WIDTHxHEIGHT:RANGE, in metres";
/// How many neighbours a router has, away from the edges, when no range is given.
const DEGREE: f64 = 12.0;

/// Routers on a rectangle, linked wherever two are in range. Lengths are in metres.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// The rectangle's width and height.
    pub size: [f64; 2],
    /// The longest link.
    pub range: f64,
    /// Where each router stands.
    pub places: Vec<[f64; 2]>,
}

impl Field {
    /// Every two routers that are in range, in order, with the lower one first.
    pub fn pairs(&self) -> impl Iterator<Item = [usize; 2]> {
        let count = self.places.len();
        (0..count).flat_map(move |a| (a + 1..count).map(move |b| [a, b])).filter(|&[a, b]| {
            let ([ax, ay], [bx, by]) = (self.places[a], self.places[b]);
            (ax - bx).powi(2) + (ay - by).powi(2) <= self.range.powi(2)
        })
    }
}

impl Topology {
    /// Routers `r1` to `rN` with these links.
    pub fn numbered(routers: usize, links: impl IntoIterator<Item = [usize; 2]>) -> Self {
        Self {
            routers: (1..=routers).map(|number| format!("r{number}")).collect(),
            links: links.into_iter().map(|[a, b]| Link::between(a, b)).collect(),
            ..Self::default()
        }
    }

    /// A grid, numbered row by row.
    pub fn grid(rows: usize, columns: usize) -> Self {
        let count = rows * columns;
        let across = (0..count).filter(|at| (at + 1) % columns != 0).map(|at| [at, at + 1]);
        Self::numbered(count, across.chain((columns..count).map(|at| [at - columns, at])))
    }

    /// A random geometric graph. It need not be connected.
    pub fn geometric(routers: usize, size: [f64; 2], range: f64, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let places = (0..routers).map(|_| size.map(|side| side * random.f64())).collect();
        let field = Field { size, range, places };
        let topology = Self::numbered(routers, field.pairs().take(MAX_LINKS + 1));
        Self { field: Some(field), ..topology }
    }

    /// A connected network as sparse as a provider's: a random tree, and a fifth as many links again.
    pub fn isp(routers: usize, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut links: Vec<_> = (1..routers).map(|new| [random.usize(..new), new]).collect();
        let wanted = links.len() + routers / 5;
        while links.len() < wanted {
            let pair = [random.usize(..routers), random.usize(..routers)];
            if pair[0] < pair[1] && !links.contains(&pair) {
                links.push(pair);
            }
        }
        Self::numbered(routers, links)
    }
}

/// `None` if this names no generator.
pub(crate) fn from_recipe(recipe: &str, seed: u64) -> Option<Result<Topology, String>> {
    let (kind, rest) = recipe.split_once(':')?;
    ["grid", "random", "isp"].contains(&kind).then(|| {
        let numbers = rest.split([':', 'x']).map(|number| number.parse::<f64>().ok());
        let numbers = numbers.map(|number| number.filter(|n| *n > 0.0 && n.is_finite()));
        let numbers: Vec<_> = numbers.collect::<Option<_>>().ok_or(RECIPES)?;
        let count = |number: f64| match number.fract() == 0.0 && number <= MAX_ROUTERS as f64 {
            true => Ok(number as usize),
            false => Err(format!("a topology has a whole number of routers, up to {MAX_ROUTERS}")),
        };
        let topology = match (kind, &numbers[..]) {
            ("grid", &[rows, columns]) => {
                count(rows * columns)?;
                Topology::grid(count(rows)?, count(columns)?)
            }
            ("isp", &[routers]) => Topology::isp(count(routers)?, seed),
            ("random", &[routers]) => {
                let side = 250.0 * (routers * std::f64::consts::PI / DEGREE).sqrt();
                Topology::geometric(count(routers)?, [side; 2], 250.0, seed)
            }
            ("random", &[routers, width, height, range]) => {
                Topology::geometric(count(routers)?, [width, height], range, seed)
            }
            _ => return Err(RECIPES.into()),
        };
        if topology.links.len() > MAX_LINKS {
            return Err(format!("a topology has at most {MAX_LINKS} links; shorten the range"));
        }
        Ok(topology)
    })
}
