//! Topology files: an edge list.

use std::path::Path;

use oche_formats::config::MAX_COST;
use oche_formats::text::{self, FileError, PLAIN_WORD};

/// Each router is three processes and tens of megabytes.
const MAX_NODES: usize = 250;

/// Routers and the links between them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topology {
    /// The routers, in the order of their first mention.
    pub nodes: Vec<String>,
    /// Each link's ends and cost.
    pub links: Vec<(String, String, u16)>,
}

impl Topology {
    /// Routers `r1` to `rN` in a row.
    pub fn line(routers: usize) -> Self {
        let nodes: Vec<_> = (1..=routers).map(|number| format!("r{number}")).collect();
        let links = nodes.windows(2).map(|pair| (pair[0].clone(), pair[1].clone(), 1)).collect();
        Self { nodes, links }
    }

    /// Reads a file whose lines are `ROUTER ROUTER [COST]`, or a lone `ROUTER`.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Self::parse(&text::read(path)?).map_err(|(line, cause)| FileError::new(path, line, cause))
    }

    fn parse(text: &str) -> Result<Self, (Option<usize>, String)> {
        let mut topology = Self::default();
        for (number, line) in (1..).zip(text.lines()) {
            let words: Vec<_> = line.split('#').take(1).flat_map(str::split_whitespace).collect();
            topology.add(&words).map_err(|cause| (Some(number), cause))?;
        }
        if topology.nodes.is_empty() {
            return Err((None, "it names no router; write a link a line, as in `r1 r2`".into()));
        }
        Ok(topology)
    }

    fn add(&mut self, words: &[&str]) -> Result<(), String> {
        for &node in words.iter().take(2) {
            if !text::is_plain_word(node) {
                return Err(format!(
                    "`{}` is not a router's name, which takes {PLAIN_WORD}",
                    node.escape_debug()
                ));
            }
            if !self.nodes.iter().any(|known| known == node) {
                self.nodes.push(node.into());
            }
        }
        let (a, b, cost) = match *words {
            _ if self.nodes.len() > MAX_NODES => return Err("a lab has at most 250 routers".into()),
            [] | [_] => return Ok(()),
            [a, b, ..] if a == b => return Err(format!("`{a}` is linked to itself")),
            [a, b] => (a, b, Some(1)),
            [a, b, cost] => (a, b, cost.parse().ok().filter(|cost| (1..=MAX_COST).contains(cost))),
            _ => return Err("a line is two routers and perhaps a cost, as in `r1 r2 10`".into()),
        };
        self.links.push((
            a.into(),
            b.into(),
            cost.ok_or("a cost is a whole number from 1 to 10000")?,
        ));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_blank_lines_and_tabs_do_not_matter() {
        assert_eq!(Topology::parse("# three\n r1\tr2 \n\nr2 r3 1 # last"), Ok(Topology::line(3)));
    }

    #[test]
    fn a_bad_line_is_named_with_its_cause() {
        for (line, cause) in
            [("a a", "itself"), ("a b 0", "cost"), ("a ../b", "name"), ("a b 1 2", "two routers")]
        {
            let (number, message) = Topology::parse(&format!("x y\n{line}")).unwrap_err();
            assert!(number == Some(2) && message.contains(cause), "{message}");
        }
    }
}
