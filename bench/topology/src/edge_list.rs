//! Edge lists: `ROUTER ROUTER [COST]` or a lone `ROUTER` on each line, or ndnSIM's link lines.

use oche_formats::text::{PLAIN_WORD, is_plain_word};

use crate::builder::Builder;
use crate::{Fault, Link, Topology, at, lines, ndnsim, quoted, units};

/// The heads that spreadsheets and graph programs give the two routers' columns, and the cost's.
const HEADS: [[&str; 2]; 4] =
    [["source", "target"], ["from", "to"], ["src", "dst"], ["source", "destination"]];
const COST_HEADS: [&str; 3] = ["cost", "weight", "metric"];

pub(crate) fn parse(text: &str) -> Result<Topology, Fault> {
    let (mut builder, mut columns) = (Builder::default(), None);
    for (index, (number, line)) in lines::statements(text).enumerate() {
        // NetworkX ends a line with the edge's attributes.
        let mut words = words(line.strip_suffix("{}").unwrap_or(line));
        if index == 0
            && let Some(headed) = headed_columns(&words)
        {
            // With no head for it, whatever follows the first two columns is read as usual.
            columns = Some(headed).filter(|columns| *columns != [0, 1]);
            continue;
        }
        if let Some(columns) = &columns {
            words = columns.iter().map(|&at| words.get(at).copied().unwrap_or("")).collect();
            trim(&mut words);
        }
        add(&mut builder, &words).map_err(at(number))?;
    }
    Ok(builder.finish())
}

/// If this row is a head, the columns of the two routers, and then of the cost if it names one.
fn headed_columns(row: &[&str]) -> Option<Vec<usize>> {
    let place = |head: &str| row.iter().position(|cell| cell.eq_ignore_ascii_case(head));
    let ends = HEADS.iter().find_map(|[a, b]| Some([place(a)?, place(b)?]))?;
    Some(ends.into_iter().chain(COST_HEADS.into_iter().find_map(place)).collect())
}

fn trim(cells: &mut Vec<&str>) {
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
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
    trim(&mut cells);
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
