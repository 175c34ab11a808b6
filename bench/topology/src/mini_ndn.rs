//! Mini-NDN's configuration: `[nodes]`, perhaps `[switches]`, and `[links]`.

use crate::builder::Builder;
use crate::{Fault, Link, Topology, at, lines, quoted, units};

fn statements(text: &str) -> impl Iterator<Item = (usize, &str)> {
    lines::statements(text).filter(|(_, line)| !line.starts_with(';'))
}

pub(crate) fn recognizes(text: &str) -> bool {
    statements(text).next().is_some_and(|(_, line)| line.starts_with('['))
}

/// A switch becomes a router.
pub(crate) fn parse(text: &str) -> Result<Topology, Fault> {
    let (mut builder, mut section, mut links) = (Builder::default(), String::new(), Vec::new());
    for (number, line) in statements(text) {
        if let Some(rest) = line.strip_prefix('[') {
            let unclosed = || at(number)("the section's name has no closing `]`".into());
            section = rest.strip_suffix(']').ok_or_else(unclosed)?.trim().to_lowercase();
            if !["nodes", "switches", "links", "faces"].contains(&section.as_str()) {
                let known = "[nodes], [switches], [links] and [faces]";
                return Err(at(number)(format!("the sections are {known}, not {}", quoted(line))));
            }
        } else if section == "links" {
            links.push((number, line));
        } else if section == "faces" {
            builder.note("a line of [faces] is not used");
        } else {
            let name = line.split([':', ' ', '\t']).next().unwrap_or(line);
            builder.declare(name, name).map_err(at(number))?;
        }
    }
    for (number, line) in links {
        let link = link(&mut builder, line).map_err(at(number))?;
        // Mini-NDN gives NLSR the milliseconds as the cost.
        let weight = link.delay.map_or(0.0, |delay| delay.as_secs_f64() * 1e3).round().max(1.0);
        builder.weighted(link, weight, false).map_err(at(number))?;
    }
    Ok(builder.finish())
}

fn link(builder: &mut Builder, line: &str) -> Result<Link, String> {
    let mut words = line.split_whitespace();
    let ends = words.next().and_then(|ends| ends.split_once(':'));
    let (a, b) = ends.ok_or("a link starts with two routers, as in `a:b delay=10ms`")?;
    let mut link = Link::between(builder.find(a)?, builder.find(b)?);
    for word in words {
        let no_value = || format!("{} is not a setting such as `delay=10ms`", quoted(word));
        match word.split_once('=').ok_or_else(no_value)? {
            ("delay", value) => link.delay = Some(units::delay(value)?),
            ("bw", value) => link.bandwidth = Some(units::bandwidth(value)?),
            ("max_queue_size", value) => link.queue = Some(units::queue(value)?),
            ("loss", value) => {
                link.loss = Some(units::fraction(&format!("{}%", value.trim_end_matches('%')))?);
            }
            (key, _) => builder.note(format!("a link's {} is not used", quoted(key))),
        }
    }
    Ok(link)
}
