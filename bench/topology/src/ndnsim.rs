//! ndnSIM's annotated topologies: a `router` section, and a `link` section.

use crate::builder::Builder;
use crate::{Fault, Link, Topology, at, lines, quoted, units};

pub(crate) fn recognizes(text: &str) -> bool {
    lines::first(text).eq_ignore_ascii_case("router")
}

pub(crate) fn parse(text: &str) -> Result<Topology, Fault> {
    let (mut builder, mut in_links) = (Builder::default(), false);
    for (number, line) in lines::statements(text).skip(1) {
        let words: Vec<_> = line.split_whitespace().collect();
        let mut add = || match words[..] {
            [word] if !in_links && word.eq_ignore_ascii_case("link") => {
                in_links = true;
                Ok(())
            }
            [router, ..] if !in_links => builder.declare(router, router).map(drop),
            // ndnSIM takes a link that is repeated from its other end as one.
            [a, b, ref rest @ ..] => {
                let ends = [builder.find(a)?, builder.find(b)?];
                add_link(&mut builder, ends, rest)
            }
            _ => Err("a link is two routers, and then bandwidth, metric, delay and queue".into()),
        };
        add().map_err(at(number))?;
    }
    if !in_links {
        return Err(Fault(None, "it has a `router` section but no `link` section".into()));
    }
    Ok(builder.finish())
}

/// The columns after the routers: bandwidth, metric, delay, queue and loss, all optional.
pub(crate) fn add_link(
    builder: &mut Builder,
    ends: [usize; 2],
    columns: &[&str],
) -> Result<(), String> {
    if let Some(extra) = columns.get(5) {
        return Err(format!("{} follows the last column, which is the loss", quoted(extra)));
    }
    let column = |index: usize| columns.get(index).copied();
    if column(3).is_some_and(|it| it.starts_with("ns3::")) {
        builder.note("of an ns-3 queue only the length is used");
    }
    builder.arc(Link {
        ends,
        bandwidth: column(0).map(units::bandwidth).transpose()?,
        cost: column(1).map_or(Ok(1), units::cost)?,
        delay: column(2).map(units::delay).transpose()?,
        queue: column(3).and_then(length).map(units::queue).transpose()?,
        loss: column(4).map(loss).transpose()?,
    })
}

/// A length, or an ns-3 class and its attributes, as in `ns3::DropTailQueue,MaxPackets=10`.
fn length(column: &str) -> Option<&str> {
    let named = attribute(column, "MaxPackets=").or(attribute(column, "MaxSize="));
    named.or((!column.starts_with("ns3::")).then_some(column))
}

fn loss(column: &str) -> Result<f64, String> {
    units::fraction(attribute(column, "ErrorRate=").unwrap_or(column))
}

fn attribute<'a>(column: &'a str, key: &str) -> Option<&'a str> {
    column.split(',').find_map(|part| part.strip_prefix(key))
}
