//! Rocketfuel's maps (`.cch`) and links (`weights.intra`, `latencies.intra`). All list a link from each end.

use std::path::Path;

use crate::builder::Builder;
use crate::{Fault, Link, Topology, at, lines, units};

pub(crate) fn recognizes_map(text: &str) -> bool {
    let line = lines::first(text);
    let second = line.split_whitespace().nth(1);
    second.is_some_and(|word| {
        word.starts_with('@') || (line.starts_with('-') && word.starts_with('='))
    })
}

/// A line is `UID @PLACE [+] [bb] (COUNT) [&EXTERNAL] -> <UID>... {-UID}... =NAME rRADIUS`.
/// Routers outside the network, whose ids are negative, are left out.
pub(crate) fn parse_map(text: &str) -> Result<Topology, Fault> {
    let (mut builder, mut routers) = (Builder::default(), Vec::new());
    for (number, line) in lines::statements(text).filter(|(_, line)| !line.starts_with('-')) {
        let uid = line.split_whitespace().next().filter(|uid| uid.parse::<u64>().is_ok());
        let (Some(uid), Some((_, neighbors))) = (uid, line.split_once("->")) else {
            return Err(at(number)(
                "a router's line is like `1 @Place (1) -> <2> =name r0`".into(),
            ));
        };
        routers.push((number, builder.declare(uid, uid).map_err(at(number))?, neighbors));
    }
    for (number, router, neighbors) in routers {
        for word in neighbors.split_whitespace().filter_map(|word| word.strip_prefix('<')) {
            let uid = word.strip_suffix('>').ok_or("a neighbour has no closing `>`".to_owned());
            let uid = uid.map_err(at(number))?;
            if builder.find(uid).is_err() {
                builder.note("a neighbour that has no line of its own is taken as a router");
            }
            let neighbor = builder.find_or_declare(uid).map_err(at(number))?;
            builder.arc(Link::between(router, neighbor)).map_err(at(number))?;
        }
    }
    Ok(builder.finish())
}

/// Routers are named like `San+Jose,+CA4062`, which no edge list allows.
pub(crate) fn recognizes_weights(text: &str) -> bool {
    let is_place = |word: &str| word.contains('+') && word.ends_with(|c: char| c.is_ascii_digit());
    lines::statements(text).any(|(_, line)| {
        matches!(line.split_whitespace().collect::<Vec<_>>()[..], [a, _, _] if is_place(a))
    })
}

/// A line is `ROUTER ROUTER NUMBER`. Only the file's name says whether that is milliseconds too.
pub(crate) fn parse_weights(text: &str, path: &Path) -> Result<Topology, Fault> {
    let has_delays = path.file_name().is_some_and(|name| name.to_string_lossy().contains("latenc"));
    let mut builder = Builder::default();
    for (number, line) in lines::statements(text) {
        let mut add = || {
            let [a, b, weight] = line.split_whitespace().collect::<Vec<_>>()[..] else {
                return Err("a line is two routers and a weight".into());
            };
            let link = Link::between(builder.find_or_declare(a)?, builder.find_or_declare(b)?);
            let delay = has_delays.then(|| units::delay(weight)).transpose()?;
            builder.weighted(Link { delay, ..link }, units::weight(weight)?, true)
        };
        add().map_err(at(number))?;
    }
    Ok(builder.finish())
}
