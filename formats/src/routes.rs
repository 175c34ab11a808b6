//! Static routes, and what their next hops mean to a router.

use std::path::Path;

use oche_tables::route_file::{self, RouteFile};
use oche_wire::{AnchorId, Distance, Name, NameBuf};
use serde::{Deserialize, Serialize};

use crate::config::Peer;
pub use crate::prefix::{check_prefix, is_scoped};
use crate::text;

/// Static routes on their way to control. Their hops are still words.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct RouteSet {
    /// The file that they came from, for messages.
    file: Option<String>,
    /// Each distinct list of hops, with the first line that has it.
    hop_lists: Vec<(usize, Vec<String>)>,
    /// Each route's hop list, and its prefix's length in `prefixes`.
    routes: Vec<(u32, u16)>,
    prefixes: Vec<u8>,
}

/// One next hop of a static route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StaticHop {
    /// The face's place in the list given to [`RouteSet::resolve`].
    pub face: usize,
    /// Zero on an ndn face, where this router is the anchor.
    pub distance: Distance,
    /// The anchor, if the route states one.
    pub anchor: Option<AnchorId>,
}

/// Why static routes were refused.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file is not a route file.
    #[error(transparent)]
    File(#[from] route_file::Error),
    /// A route makes no sense to this router. The message has the file and line, if there are any.
    #[error("{0}")]
    Route(String),
}

impl RouteSet {
    /// Reads a route file.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let file = RouteFile::read(path)?;
        let mut set = Self { file: Some(path.display().to_string()), ..Self::default() };
        for hops in file.hop_lists() {
            set.add_hops(hops.clone());
        }
        for route in file.iter() {
            let first = &mut set.hop_lists[route.hops].0;
            *first = if *first == 0 { route.line } else { route.line.min(*first) };
            set.add(route.prefix, route.hops).map_err(|cause| set.error(route.line, cause))?;
        }
        Ok(set)
    }

    /// A set of one route.
    pub fn single(prefix: Name<'_>, hops: Vec<String>) -> Result<Self, Error> {
        let mut set = Self::default();
        let hops = set.add_hops(hops);
        set.add(prefix, hops).map_err(|cause| set.error(0, cause))?;
        Ok(set)
    }

    /// Adds a list of hops, and returns its number.
    pub fn add_hops(&mut self, hops: Vec<String>) -> usize {
        self.hop_lists.push((0, hops));
        self.hop_lists.len() - 1
    }

    /// Adds a route by a list from [`Self::add_hops`].
    pub fn add(&mut self, prefix: Name<'_>, hops: usize) -> Result<(), &'static str> {
        check_prefix(prefix)?;
        self.routes.push((hops as u32, prefix.as_bytes().len() as u16));
        self.prefixes.extend_from_slice(prefix.as_bytes());
        Ok(())
    }

    /// How many routes it has.
    pub fn count(&self) -> usize {
        self.routes.len()
    }

    /// The lists of hops, as they were written.
    pub fn hop_lists(&self) -> impl Iterator<Item = &[String]> {
        self.hop_lists.iter().map(|(_, words)| &words[..])
    }

    /// Each prefix, with the number of its list of hops. Only a forged set can end early.
    pub fn iter(&self) -> impl Iterator<Item = (Name<'_>, usize)> {
        let mut rest = &self.prefixes[..];
        self.routes.iter().map_while(move |&(hops, length)| {
            let prefix = Name::from_bytes(rest.split_off(..usize::from(length))?).ok()?;
            let is_valid = (hops as usize) < self.hop_lists.len() && check_prefix(prefix).is_ok();
            is_valid.then_some((prefix, hops as usize))
        })
    }

    /// What each list of hops means to a router with these faces. A fault is reported at the
    /// earliest line that has one.
    pub fn resolve(&self, faces: &[(&str, Peer)]) -> Result<Vec<Vec<StaticHop>>, Error> {
        let lists: Vec<_> =
            self.hop_lists.iter().map(|(_, words)| parse_hops(words, faces)).collect();
        let faults = lists.iter().zip(&self.hop_lists);
        match faults.filter_map(|(list, (line, _))| Some((*line, list.as_ref().err()?))).min() {
            Some((line, cause)) => Err(self.error(line, cause)),
            None => Ok(lists.into_iter().flatten().collect()),
        }
    }

    /// The same for routes that were once valid. A hop is left out if its face has since gone, or
    /// has another peer.
    pub fn resolve_usable(&self, faces: &[(&str, Peer)]) -> Vec<Vec<StaticHop>> {
        let usable = |words: &[String]| {
            words.iter().filter_map(|word| parse_hop(word, faces).ok()).collect()
        };
        self.hop_lists().map(usable).collect()
    }

    fn error(&self, line: usize, cause: &str) -> Error {
        Error::Route(
            self.file.as_ref().map_or(cause.into(), |file| format!("{file}:{line}: {cause}")),
        )
    }
}

fn parse_hops(words: &[String], faces: &[(&str, Peer)]) -> Result<Vec<StaticHop>, String> {
    if words.is_empty() {
        return Err("a route needs a next hop".into());
    }
    words.iter().map(|word| parse_hop(word, faces)).collect()
}

/// Parses `FACE`, `FACE:DISTANCE` or `FACE:DISTANCE:ANCHOR`.
fn parse_hop(word: &str, faces: &[(&str, Peer)]) -> Result<StaticHop, String> {
    let mut parts = word.splitn(3, ':');
    let (name, distance, anchor) = (parts.next().unwrap_or_default(), parts.next(), parts.next());
    let Some(face) = faces.iter().position(|face| face.0 == name) else {
        let advice = match text::nearest(name, faces.iter().map(|face| face.0)) {
            Some(nearest) => format!("the nearest is `{nearest}`"),
            None => "the configuration has no [[face]]".into(),
        };
        return Err(format!("no face is named `{}`; {advice}", name.escape_debug()));
    };
    let distance = match (faces[face].1, distance) {
        (Peer::Ndn, None) => Distance::ZERO,
        (Peer::Ndn, Some(_)) => return Err(format!("`{name}` is an ndn face, and takes no distance")),
        (Peer::Oche, distance) => distance
            .and_then(|text| text.parse().ok().map(Distance))
            .filter(|distance| Distance::ZERO < *distance && *distance < Distance::INFINITE)
            .ok_or_else(|| {
                format!("`{name}` is an oche face, and needs a distance from 1 to 65534, as in `{name}:2`")
            })?,
    };
    let anchor = anchor.map(str::parse::<NameBuf>).transpose();
    let anchor =
        anchor.map_err(|error| format!("the anchor after `{name}:{distance}:` is bad: {error}"))?;
    Ok(StaticHop { face, distance, anchor: anchor.map(|name| AnchorId::of(name.as_name())) })
}

#[cfg(test)]
mod tests {
    use super::*;

    const FACES: &[(&str, Peer)] = &[("core", Peer::Oche), ("campus", Peer::Ndn)];

    fn resolve(text: &str) -> Result<Vec<Vec<StaticHop>>, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let path = file.path().display().to_string();
        let lists = RouteSet::read(file.path()).and_then(|set| set.resolve(FACES));
        lists.map_err(|error| error.to_string().replace(&path, "FILE"))
    }

    #[test]
    fn a_hop_is_a_face_with_the_distance_and_anchor_that_its_peer_needs() {
        let anchor = Some(AnchorId::of("/r:9".parse::<NameBuf>().unwrap().as_name()));
        let expected = [
            StaticHop { face: 1, distance: Distance::ZERO, anchor: None },
            StaticHop { face: 0, distance: Distance(2), anchor },
        ];
        assert_eq!(resolve("/a campus,core:2:/r:9\n").unwrap(), [expected]);
    }

    #[test]
    fn a_bad_route_gives_its_file_its_first_line_and_the_cause() {
        for (route, cause) in [
            ("/b cor:1", "no face is named `cor`; the nearest is `core`"),
            ("/b core", "`core` is an oche face, and needs a distance"),
            ("/b core:0", "`core` is an oche face, and needs a distance"),
            ("/b campus:1", "`campus` is an ndn face, and takes no distance"),
            ("/b core:1:r9", "the anchor after `core:1:` is bad"),
            ("/localhop/oche/x campus", "names under /localhop/oche"),
        ] {
            let error = resolve(&format!("/z campus\n\n{route}\n/a aaa\n")).unwrap_err();
            assert!(error.starts_with(&format!("FILE:3: {cause}")), "{error}");
        }
    }
}
