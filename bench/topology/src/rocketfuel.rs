//! Rocketfuel's maps (`.cch`) and link weights (`weights.intra`). Both list a link from each end.

use oche_formats::config::MAX_COST;

use crate::builder::Builder;
use crate::{Fault, Link, Topology, at, lines, quoted};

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
            let neighbor = uid.and_then(|uid| builder.find(uid)).map_err(at(number))?;
            if neighbor != router {
                builder.arc(Link::between(router, neighbor)).map_err(at(number))?;
            }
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

/// A line is `ROUTER ROUTER WEIGHT`. Weights come in halves, so all are doubled if one is not whole.
pub(crate) fn parse_weights(text: &str) -> Result<Topology, Fault> {
    let mut arcs = Vec::new();
    for (number, line) in lines::statements(text) {
        let [a, b, weight] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(at(number)("a line is two routers and a weight".into()));
        };
        let most = f64::from(MAX_COST / 2);
        let wrong = || at(number)(format!("{} is not a weight from 0.5 to {most}", quoted(weight)));
        let weight = weight.parse::<f64>().ok().filter(|weight| (0.5..=most).contains(weight));
        arcs.push((number, a, b, weight.ok_or_else(wrong)?));
    }
    let scale = if arcs.iter().all(|arc| arc.3.fract() == 0.0) { 1.0 } else { 2.0 };
    let mut builder = Builder::default();
    for (number, a, b, weight) in arcs {
        let mut add = || {
            let link = Link::between(builder.find_or_declare(a)?, builder.find_or_declare(b)?);
            builder.arc(Link { cost: (weight * scale).round() as u16, ..link })
        };
        add().map_err(at(number))?;
    }
    Ok(builder.finish())
}
