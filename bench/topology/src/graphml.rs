//! GraphML.

use std::collections::HashMap;

use oche_formats::text::line_of;
use roxmltree::{Document, Error, Node, ParsingOptions};

use crate::attributes::Attributes;
use crate::zoo::Graph;
use crate::{Fault, Topology, at};

const DEEPEST: usize = 64;

pub(crate) fn parse(text: &str) -> Result<Topology, Fault> {
    check_depth(text)?;
    // XML allows nothing before its declaration, not even an empty line.
    let body = text.trim_start();
    let skipped = line_of(text, text.len() - body.len()) - 1;
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(body, options).map_err(|error| {
        let line = match error {
            Error::UnexpectedEndOfStream | Error::UnclosedRootNode => body.lines().count(),
            _ => error.pos().row as usize,
        };
        let cause: String =
            error.to_string().chars().filter(|c| !c.is_control()).take(200).collect();
        at(skipped + line)(format!("this is not well-formed XML: {cause}"))
    })?;
    let fault = |node: Node<'_, '_>, cause| at(skipped + line_of(body, node.range().start))(cause);
    let root = document.root_element();
    let elements = |name| root.descendants().filter(move |node| node.tag_name().name() == name);
    let Some(top) = elements("graph").next() else {
        return Err(fault(root, "this XML is not GraphML: it has no <graph>".into()));
    };
    let keys: HashMap<_, _> = elements("key")
        .filter_map(|key| key.attribute("id").zip(key.attribute("attr.name")))
        .collect();
    let defaults = Vec::from_iter(elements("default").filter_map(|default| {
        let key = default.parent_element().filter(|key| key.attribute("for") != Some("node"))?;
        key.attribute("attr.name").zip(default.text())
    }));
    let mut graph = Graph::default();
    graph.is_directed = top.attribute("edgedefault") == Some("directed");
    for node in elements("node") {
        graph.node(&attributes(node, &keys)).map_err(|cause| fault(node, cause))?;
    }
    for edge in elements("edge") {
        let mut all = attributes(edge, &keys);
        all.0.extend(&defaults);
        graph.edge(&all).map_err(|cause| fault(edge, cause))?;
    }
    Ok(graph.finish())
}

/// The element's own attributes come first, so its `id` wins over data of that name.
fn attributes<'a>(element: Node<'a, '_>, keys: &HashMap<&str, &'a str>) -> Attributes<'a> {
    let own = element.attributes().map(|attribute| (attribute.name(), attribute.value()));
    let data = element.children().filter_map(|data| {
        let key = data.attribute("key")?;
        Some((keys.get(key).copied().unwrap_or(key), data.text()?))
    });
    Attributes(own.chain(data).collect())
}

/// The parser recurses, so elements that nest without end would overflow the stack.
fn check_depth(text: &str) -> Result<(), Fault> {
    let mut depth = 0_usize;
    for (offset, pair) in text.as_bytes().windows(2).enumerate() {
        match pair {
            b"</" | b"/>" => depth = depth.saturating_sub(1),
            [b'<', next] if !b"!?".contains(next) => depth += 1,
            _ => {}
        }
        if depth > DEEPEST {
            return Err(at(line_of(text, offset))(format!("elements nest over {DEEPEST} deep")));
        }
    }
    Ok(())
}
