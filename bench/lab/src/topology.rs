//! What a lab needs of a topology.

use std::path::Path;

use oche_formats::text::FileError;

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

    /// Reads a file in any format that the simulator does, or runs a generator such as `grid:3x3`.
    /// Of what a file says about a link, a lab uses only the cost. `tell` is given what was left out.
    pub fn read(path: &Path, tell: impl FnMut(String)) -> Result<Self, FileError> {
        let oche_topology::Topology { routers, links, notes, .. } =
            oche_topology::Topology::load(path, 1)?;
        notes.into_iter().for_each(tell);
        if routers.len() > MAX_NODES {
            let cause = format!("it has {} routers, and a lab at most {MAX_NODES}", routers.len());
            return Err(FileError::new(path, None, cause + "; try `oche sim`"));
        }
        let name = |router: usize| routers[router].clone();
        let links = links.iter().map(|link| (name(link.ends[0]), name(link.ends[1]), link.cost));
        Ok(Self { links: links.collect(), nodes: routers })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lab_takes_the_simulators_topologies_up_to_its_own_limit() {
        assert_eq!(Topology::read(Path::new("grid:1x3"), drop), Ok(Topology::line(3)));
        assert!(
            Topology::read(Path::new("grid:1x251"), drop)
                .unwrap_err()
                .cause
                .contains("at most 250")
        );
    }
}
