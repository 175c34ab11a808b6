//! Collects routers and links, and checks what all formats have in common.

use std::collections::{BTreeMap, HashMap, HashSet};

use oche_formats::config::MAX_COST;

use crate::{Link, MAX_LINKS, MAX_ROUTERS, Topology, quoted};

/// This leaves room in a plain word for a suffix.
const LONGEST_STEM: usize = 56;

#[derive(Default)]
pub(crate) struct Builder {
    topology: Topology,
    by_id: HashMap<String, usize>,
    names: HashSet<String>,
    repeats: HashMap<String, usize>,
    /// For each direction, the links that have not been seen from their other end yet.
    unanswered: HashMap<[usize; 2], Vec<usize>>,
    /// Each link's weight, of which its cost is made at the end.
    weights: Vec<f64>,
    /// What to tell the user, and how often it happened.
    notes: BTreeMap<String, usize>,
}

impl Builder {
    /// Adds the router that links will call `id`. A repeated label gets `-2`, `-3` and so on.
    pub fn declare(&mut self, id: &str, label: &str) -> Result<usize, String> {
        let router = self.topology.routers.len();
        if router == MAX_ROUTERS {
            return Err(format!("a topology has at most {MAX_ROUTERS} routers"));
        }
        if self.by_id.insert(id.into(), router).is_some() {
            return Err(format!("router {} is declared twice", quoted(id)));
        }
        let stem = plain(label).or_else(|| plain(id)).unwrap_or("router".into());
        let (mut name, repeats) = (stem.clone(), self.repeats.entry(stem.clone()).or_insert(1));
        while !self.names.insert(name.clone()) {
            *repeats += 1;
            name = format!("{stem}-{repeats}");
        }
        self.topology.routers.push(name);
        Ok(router)
    }

    pub fn find(&self, id: &str) -> Result<usize, String> {
        let missing = || format!("the link ends at {}, which is not a declared router", quoted(id));
        self.by_id.get(id).copied().ok_or_else(missing)
    }

    pub fn find_or_declare(&mut self, id: &str) -> Result<usize, String> {
        self.by_id.get(id).copied().map_or_else(|| self.declare(id, id), Ok)
    }

    pub fn note(&mut self, text: impl Into<String>) {
        *self.notes.entry(text.into()).or_default() += 1;
    }

    /// Adds one direction of a link. The opposite one, if it comes, is the same link.
    pub fn arc(&mut self, link: Link) -> Result<(), String> {
        self.weighted(link, link.cost.into(), true)
    }

    /// Adds a link or one direction of it, whose cost is to be in proportion to a weight.
    pub fn weighted(&mut self, link: Link, weight: f64, is_arc: bool) -> Result<(), String> {
        let ([a, b], links) = (link.ends, &mut self.topology.links);
        if a == b {
            self.note("a link from a router to itself is left out");
        } else if let Some(first) = self.unanswered.get_mut(&[b, a]).and_then(Vec::pop) {
            let is_alike = Link { ends: link.ends, ..links[first] } == link;
            if !is_alike || self.weights[first] != weight {
                self.note("a link's two directions differ, and the first holds for both");
            }
        } else if links.len() == MAX_LINKS {
            return Err(format!("a topology has at most {MAX_LINKS} links"));
        } else {
            if is_arc {
                self.unanswered.entry(link.ends).or_default().push(links.len());
            }
            links.push(link);
            self.weights.push(weight);
        }
        Ok(())
    }

    /// Whether the opposite of this direction has come, and would make one link with it.
    pub fn answers(&self, [a, b]: [usize; 2]) -> bool {
        self.unanswered.get(&[b, a]).is_some_and(|waiting| !waiting.is_empty())
    }

    /// Weights are scaled by the least that makes them all whole, or else so that the largest just fits.
    pub fn finish(mut self) -> Topology {
        let most = f64::from(MAX_COST) / self.weights.iter().copied().fold(0.0, f64::max);
        let is_whole = |number: f64| (number - number.round()).abs() <= 1e-6 * number.min(1.0);
        let suits =
            |&scale: &f64| scale <= most && self.weights.iter().all(|it| is_whole(it * scale));
        let scale = [1.0, 2.0, 10.0, 100.0, 1000.0].into_iter().find(suits).unwrap_or(most);
        for (link, weight) in self.topology.links.iter_mut().zip(&self.weights) {
            link.cost = ((weight * scale).round() as u16).clamp(1, MAX_COST);
        }
        if scale != 1.0 {
            self.note(format!(
                "costs are whole numbers up to {MAX_COST}, so each is its weight times {scale}"
            ));
        }
        let told =
            |(text, count)| if count == 1 { text } else { format!("{text} ({count} times)") };
        Topology { notes: self.notes.into_iter().map(told).collect(), ..self.topology }
    }
}

/// A label as a word that is safe in a name, a path and a log: `St. Louis, MO` is `St.-Louis-MO`,
/// and `Zürich` is `Zurich`.
fn plain(label: &str) -> Option<String> {
    let label = deunicode::deunicode_with_tofu(label, " ");
    let parts = label.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c));
    let joined = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join("-");
    let word = joined.trim_start_matches(['-', '_', '.']);
    (!word.is_empty()).then(|| word[..word.len().min(LONGEST_STEM)].into())
}
