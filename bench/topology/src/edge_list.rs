//! Edge lists: `ROUTER ROUTER [COST]` or a lone `ROUTER` on each line, or ndnSIM's link lines.

use oche_formats::text::{PLAIN_WORD, is_plain_word};

use crate::builder::Builder;
use crate::{Fault, Link, Topology, at, lines, ndnsim, quoted, units};

/// The heads that spreadsheets and graph programs give the first two columns.
const HEADS: [[&str; 2]; 4] =
    [["source", "target"], ["from", "to"], ["src", "dst"], ["source", "destination"]];

pub(crate) fn parse(text: &str) -> Result<Topology, Fault> {
    let mut builder = Builder::default();
    for (index, (number, line)) in lines::statements(text).enumerate() {
        // NetworkX ends a line with the edge's attributes.
        let words = words(line.strip_suffix("{}").unwrap_or(line));
        let is_head = |[a, b]: &[&str; 2]| {
            words.len() >= 2 && a.eq_ignore_ascii_case(words[0]) && b.eq_ignore_ascii_case(words[1])
        };
        if index > 0 || !HEADS.iter().any(is_head) {
            add(&mut builder, &words).map_err(at(number))?;
        }
    }
    Ok(builder.finish())
}

/// A line has one kind of separator, so a decimal comma is not mistaken for one.
fn words(line: &str) -> Vec<&str> {
    let has_spaces =
        || line.split(',').next().is_some_and(|head| head.trim().contains([' ', '\t']));
    let cells: Vec<_> = match () {
        () if line.contains(';') => line.split(';').collect(),
        () if line.contains(',') && !has_spaces() => line.split(',').collect(),
        () => line.split_whitespace().collect(),
    };
    let cells = cells.into_iter().map(|cell| cell.trim().trim_matches('"'));
    let mut cells: Vec<_> = cells.collect();
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    cells
}

fn add(builder: &mut Builder, words: &[&str]) -> Result<(), String> {
    let mut ends = Vec::new();
    for &word in words.iter().take(2) {
        if !is_plain_word(word) {
            return Err(format!(
                "{} is not a router's name, which takes {PLAIN_WORD}",
                quoted(word)
            ));
        }
        ends.push(builder.find_or_declare(word)?);
    }
    let [a, b] = ends[..] else { return Ok(()) };
    match words[2..] {
        [] => builder.link(Link::between(a, b)),
        [rate, ..] if rate.ends_with("ps") || rate.ends_with("/s") => {
            builder.link(ndnsim::link(a, b, &words[2..])?)
        }
        [cost] => builder.link(Link { cost: units::cost(cost)?, ..Link::between(a, b) }),
        _ => Err("a line is two routers and perhaps a cost, as in `r1 r2 10`".into()),
    }
}
