//! Edge lists: `ROUTER ROUTER [COST]` or a lone `ROUTER` on each line, or ndnSIM's link lines.

use crate::attributes::Attributes;
use crate::builder::Builder;
use crate::{Fault, Link, Topology, at, lines, ndnsim, quoted, units};

/// The heads that spreadsheets and graph programs give the two routers' columns.
const HEADS: [[&str; 2]; 4] =
    [["source", "target"], ["from", "to"], ["src", "dst"], ["source", "destination"]];

/// The head may follow so many rows of titles.
const TITLES: usize = 4;

pub(crate) fn parse(text: &str) -> Result<Topology, Fault> {
    let (mut builder, head) = (Builder::default(), find_head(text));
    let skipped = head.as_ref().map_or(0, |head| head.titles + 1);
    (1..skipped).for_each(|_| builder.note("a row above the head is passed over"));
    for (number, line) in lines::statements(text).skip(skipped) {
        // NetworkX ends a line with the edge's attributes.
        let braced = line.strip_suffix('}').and_then(|line| line.split_once('{'));
        let (line, braced) = braced.unwrap_or((line, ""));
        let cells = words(line);
        let outcome = match &head {
            // With no head for it, whatever follows the first two columns is read as usual.
            Some(Head { ends, heads, .. })
                if heads.len() > 2 || !heads[0].eq_ignore_ascii_case(ends[0]) =>
            {
                add_row(&mut builder, ends, heads, &cells)
            }
            _ => add(&mut builder, &cells, braced),
        };
        outcome.map_err(at(number))?;
    }
    Ok(builder.finish())
}

struct Head<'a> {
    titles: usize,
    ends: &'static [&'static str; 2],
    heads: Vec<&'a str>,
}

fn find_head(text: &str) -> Option<Head<'_>> {
    lines::statements(text).take(TITLES + 1).enumerate().find_map(|(titles, (_, line))| {
        let heads = words(line);
        // Further down, two bare words may as well be routers.
        let is_sure = heads.len() > 2 && heads.iter().all(|it| it.starts_with(char::is_alphabetic));
        let has = |head: &&str| heads.iter().any(|cell| cell.eq_ignore_ascii_case(head));
        let ends = HEADS.iter().find(|ends| (titles == 0 || is_sure) && ends.iter().all(has))?;
        Some(Head { titles, ends, heads })
    })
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

/// The link between two routers, unless there are fewer. They are declared if they are new.
fn link(builder: &mut Builder, names: &[&str]) -> Result<Option<Link>, String> {
    let mut ends = Vec::new();
    for &name in names {
        let is_part = |c: char| !c.is_ascii() || c.is_alphanumeric() || "-_. '".contains(c);
        if !name.starts_with(char::is_alphanumeric) || !name.chars().all(is_part) {
            let rule = "letters, digits, `-`, `_` and `.`, starting with a letter or digit";
            return Err(format!("{} is not a router's name, which takes {rule}", quoted(name)));
        }
        ends.push(builder.find_or_declare(name)?);
    }
    let [a, b] = ends[..] else { return Ok(None) };
    if builder.answers([a, b]) {
        builder.note("a link that is listed both ways counts once");
    }
    Ok(Some(Link::between(a, b)))
}

fn add_row(
    builder: &mut Builder,
    ends: &[&'static str; 2],
    heads: &[&str],
    cells: &[&str],
) -> Result<(), String> {
    if cells.len() > heads.len() {
        return Err("the row has more cells than the head".into());
    }
    let row = Attributes(heads.iter().copied().zip(cells.iter().copied()).collect());
    let mut names = ends.map(|end| row.get(end).unwrap_or_default()).to_vec();
    trim(&mut names);
    if names.len() < 2 && cells.iter().filter(|cell| !cell.is_empty()).count() > names.len() {
        return Err("the row has a link's values but not its two routers".into());
    }
    link(builder, &names)?.map_or(Ok(()), |link| row.add_link(builder, (link, ends), true))
}

fn add(builder: &mut Builder, words: &[&str], braced: &str) -> Result<(), String> {
    let Some(link) = link(builder, &words[..words.len().min(2)])? else { return Ok(()) };
    match words[2..] {
        [] => {
            let pairs = braced.split(',').filter_map(|pair| pair.split_once(':'));
            let bare = |(key, value)| {
                [key, value].map(|it: &str| it.trim_matches([' ', '\'', '"'])).into()
            };
            Attributes(pairs.map(bare).collect()).add_link(builder, (link, &[]), true)
        }
        [rate, ..] if rate.ends_with("ps") || rate.ends_with("/s") => {
            ndnsim::add_link(builder, link.ends, &words[2..])
        }
        [weight] => builder.weighted(link, units::weight(weight)?, true),
        _ => Err("a line is two routers and perhaps a cost, as in `r1 r2 10`".into()),
    }
}
