//! The naive table that the real ones must agree with, and awkward names to try them on.

use std::collections::BTreeMap;

use fastrand::Rng;
use oche_tables::{Builder, Component, Layout, Name, NameBuf, Table};

pub const LAYOUTS: [Layout; 4] = [Layout::Exact, Layout::Plain, Layout::Compact, Layout::Succinct];

pub type Model<V = u32> = BTreeMap<NameBuf, V>;

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn model(routes: &[(&str, u32)]) -> Model {
    routes.iter().map(|&(uri, value)| (name(uri), value)).collect()
}

/// The example of the CONSERT paper, in its Table 1.
pub fn paper_example() -> Model {
    let mut routes = model(&[("/", 5), ("/google", 4), ("/yahoo", 2)]);
    let under = |parent: &str, children: &[(&str, u32)]| -> Model {
        children.iter().map(|&(child, hop)| (name(parent).child(child), hop)).collect()
    };
    routes.extend(under("/", &[("bing", 4), ("apple", 4), ("twitter", 4)]));
    routes.extend(under("/google", &[("maps", 1), ("mail", 3)]));
    routes.extend(under("/google", &[("scholar", 2), ("news", 2), ("image", 2)]));
    routes.extend(under("/yahoo/sports", &[("nfl", 1), ("nba", 3), ("nhl", 3), ("mlb", 3)]));
    routes
}

pub fn build(routes: &Model, layout: Layout, seed: u64) -> Table {
    let routes = routes.iter().map(|(prefix, &value)| (prefix.as_name(), value));
    Builder::new().layout(layout).seed(seed).build(routes).unwrap()
}

/// The prefixes that `name` lies under, longest first.
pub fn matches<'n, V: Copy>(routes: &Model<V>, name: Name<'n>) -> Vec<(Name<'n>, V)> {
    let found = name.prefixes().filter_map(|prefix| Some((prefix, *routes.get(&prefix.to_buf())?)));
    let mut found: Vec<_> = found.collect();
    found.reverse();
    found
}

pub fn longest_match(routes: &Model, name: Name<'_>) -> Option<u32> {
    matches(routes, name).first().map(|found| found.1)
}

pub fn borrowed(names: &[NameBuf]) -> Vec<Name<'_>> {
    names.iter().map(NameBuf::as_name).collect()
}

/// Draws names from a few components, so that they often nest and nearly match.
pub struct Vocabulary(Vec<(u16, Vec<u8>)>);

impl Vocabulary {
    /// Lengths lie around each size at which an encoding or a code path changes, and the bytes
    /// look like padding or like the start of a component.
    pub fn new(rng: &mut Rng, size: usize) -> Self {
        const LENGTHS: [usize; 16] = [0, 1, 1, 2, 3, 6, 13, 14, 15, 16, 31, 62, 63, 252, 253, 300];
        let word = |_| {
            let kind = if rng.u8(..4) == 0 { [32, 252, 253, 0x801][rng.usize(..4)] } else { 8 };
            let mut value = vec![b'a'; LENGTHS[rng.usize(..LENGTHS.len())]];
            for _ in 0..value.len().min(2) {
                let at = if rng.bool() { value.len() - 1 } else { rng.usize(..value.len()) };
                value[at] = [0, 1, Component::GENERIC as u8, b'#', 255][rng.usize(..5)];
            }
            (kind, value)
        };
        Self((0..size).map(word).collect())
    }

    /// `start` and up to `most` more components.
    pub fn extend(&self, rng: &mut Rng, start: NameBuf, most: usize) -> NameBuf {
        (0..rng.usize(..=most)).fold(start, |name, _| {
            let (kind, value) = &self.0[rng.usize(..self.0.len())];
            name.typed_child(*kind, value)
        })
    }

    pub fn name(&self, rng: &mut Rng, most: usize) -> NameBuf {
        self.extend(rng, NameBuf::default(), most)
    }

    /// Each prefix, a name near it, and a name from anywhere.
    pub fn probes<V>(&self, rng: &mut Rng, routes: &Model<V>) -> Vec<NameBuf> {
        let mut probes = vec![NameBuf::default(), name("/unheard/of")];
        for prefix in routes.keys() {
            let above = rng.choice(prefix.as_name().prefixes().collect::<Vec<_>>()).unwrap();
            probes.extend([prefix.clone(), self.extend(rng, above.to_buf(), 2), self.name(rng, 6)]);
        }
        probes
    }
}
