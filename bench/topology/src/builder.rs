//! Collects routers and links, and checks what all formats have in common.

use std::collections::{HashMap, HashSet};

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
    unanswered: HashMap<[usize; 2], usize>,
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

    pub fn link(&mut self, link: Link) -> Result<(), String> {
        let [a, b] = link.ends;
        if a == b {
            return Err(format!("`{}` is linked to itself", self.topology.routers[a]));
        }
        if self.topology.links.len() == MAX_LINKS {
            return Err(format!("a topology has at most {MAX_LINKS} links"));
        }
        self.topology.links.push(link);
        Ok(())
    }

    /// Adds one direction of a link. The opposite one, if it comes, is the same link.
    pub fn arc(&mut self, link: Link) -> Result<(), String> {
        let [a, b] = link.ends;
        if let Some(waiting @ 1..) = self.unanswered.get_mut(&[b, a]) {
            *waiting -= 1;
            return Ok(());
        }
        *self.unanswered.entry(link.ends).or_default() += 1;
        self.link(link)
    }

    pub fn finish(self) -> Topology {
        self.topology
    }
}

/// A label as a word that is safe in a name, a path and a log: `St. Louis, MO` is `St.-Louis-MO`.
fn plain(label: &str) -> Option<String> {
    let parts = label.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c));
    let joined = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join("-");
    let word = joined.trim_start_matches(['-', '_', '.']);
    (!word.is_empty()).then(|| word[..word.len().min(LONGEST_STEM)].into())
}
