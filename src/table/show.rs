//! `oche table show`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use oche_tables::Name;
use oche_tables::consert::{Choices, ComponentTrie, Goal, Rule};
use oche_tables::route_file::RouteFile;
use serde::Serialize;
use serde_json::json;

use super::{Hops, open};
use crate::output::{Output, counted};

/// More would not fit a few screens.
const MOST_DRAWN: usize = 200;

#[derive(Args)]
pub struct Show {
    /// A route file, or - for standard input
    file: PathBuf,
    /// Draw its trie before and after, if it has at most 200 prefixes
    #[arg(long)]
    draw: bool,
    /// What to keep of a prefix's several next hops
    #[arg(long, default_value = "atomic")]
    hops: Hops,
}

#[derive(Serialize)]
struct Line<'a> {
    prefix: String,
    /// `entry`, `wildcard` or `exception`.
    kind: &'static str,
    hops: Option<&'a str>,
}

impl Line<'_> {
    fn words(&self) -> &str {
        self.hops.unwrap_or(if self.kind == "exception" { "(exception)" } else { "(no route)" })
    }
}

impl Show {
    pub fn run(self, output: Output) -> Result<()> {
        let (input, title) = open(&self.file)?;
        let file = RouteFile::from_reader(input, title)?;
        let prefixes = counted(file.len(), "prefix");
        ensure!(
            !self.draw || file.len() <= MOST_DRAWN,
            "{} has {prefixes}, and --draw takes at most {MOST_DRAWN}",
            title.display()
        );
        let choices = Choices::new(&file, self.hops.into());
        let trie = ComponentTrie::build(choices.routes(), Goal::FewestEntries)?;
        let hops = |hop: Option<u32>| hop.map(|hop| choices.answers()[hop as usize].as_str());
        let (names, lines): (Vec<_>, Vec<_>) = (trie.rules())
            .map(|(name, rule)| {
                let (kind, hops) = match rule {
                    Rule::Entry(hop) => ("entry", hops(hop)),
                    Rule::Wildcard(hop) => ("wildcard", hops(hop)),
                    Rule::Exception => ("exception", None),
                };
                let prefix = name.to_string();
                (name, Line { prefix, kind, hops })
            })
            .unzip();
        let (size, entries) = (trie.size(), counted(trie.size().entries, "entry"));
        let document = json!({"prefixes": file.len(), "entries": size.entries, "exceptions": size.exceptions, "rules": lines});
        output.print(&document, || {
            if !self.draw {
                return lines.iter().map(listed).collect();
            }
            let (mut before, mut after) = (Node::default(), Node::default());
            for route in file.iter() {
                before.at(route.prefix).words = file.hop_lists()[route.hops].join(",");
            }
            for (name, line) in names.iter().zip(&lines) {
                let node = after.at(name.as_name());
                match line.kind {
                    "wildcard" => node.wildcard = Some(line.words().into()),
                    _ => node.words = line.words().into(),
                }
            }
            let [before, after] = [before, after].map(|root| root.draw("/", ""));
            format!("Before: {prefixes}\n{before}\nAfter: {entries}\n{after}")
        })
    }
}

fn listed(line: &Line<'_>) -> String {
    match line.kind {
        "wildcard" => format!("{}/# {}\n", line.prefix.trim_end_matches('/'), line.words()),
        _ => format!("{} {}\n", line.prefix, line.words()),
    }
}

#[derive(Default)]
struct Node {
    words: String,
    wildcard: Option<String>,
    children: BTreeMap<String, Node>,
}

impl Node {
    fn at(&mut self, name: Name<'_>) -> &mut Self {
        name.components().fold(self, |node, component| {
            let uri = Name::from_bytes(component.as_bytes()).unwrap_or_default().to_string();
            node.children.entry(uri[1..].into()).or_default()
        })
    }

    fn draw(&self, label: &str, margin: &str) -> String {
        let wildcard = self.wildcard.clone().map(|words| Self { words, ..Self::default() });
        let children = self.children.iter().map(|(label, child)| (label.as_str(), child));
        let mut children = children.chain(wildcard.iter().map(|it| ("#", it))).peekable();
        let mut text = format!("{label}  {}", self.words).trim_end().to_owned() + "\n";
        while let Some((label, child)) = children.next() {
            let (branch, below) =
                if children.peek().is_some() { ("├─ ", "│  ") } else { ("└─ ", "   ") };
            text += &format!("{margin}{branch}{}", child.draw(label, &format!("{margin}{below}")));
        }
        text
    }
}
