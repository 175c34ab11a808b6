//! GML: keys with values, where a value is a word, a string or a list in brackets.

use crate::attributes::Attributes;
use crate::zoo::Graph;
use crate::{Fault, Topology, at, quoted};

#[derive(Clone, Copy, PartialEq)]
enum Token<'a> {
    Open,
    Close,
    Text(&'a str),
}

struct Tokens<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Tokens<'a> {
    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        (self.rest, self.line) = (rest, self.line + taken.matches('\n').count());
        taken
    }

    fn take_until(&mut self, ends: impl Fn(char) -> bool) -> &'a str {
        self.take(self.rest.find(ends).unwrap_or(self.rest.len()))
    }

    fn next(&mut self) -> Result<Option<Token<'a>>, Fault> {
        self.take_until(|c| !c.is_whitespace());
        while self.rest.starts_with('#') {
            self.take_until(|c| c == '\n');
            self.take_until(|c| !c.is_whitespace());
        }
        let (token, length) = match self.rest.chars().next() {
            None => return Ok(None),
            Some('[') => (Token::Open, 1),
            Some(']') => (Token::Close, 1),
            Some('"') => {
                let unclosed = || at(self.line)("the string has no closing quote".into());
                let (text, _) = self.rest[1..].split_once('"').ok_or_else(unclosed)?;
                (Token::Text(text), text.len() + 2)
            }
            Some(_) => (Token::Text(self.take_until(|c| c.is_whitespace() || "[]".contains(c))), 0),
        };
        self.take(length);
        Ok(Some(token))
    }
}

pub(crate) fn recognizes(text: &str) -> bool {
    let mut tokens = Tokens { rest: text, line: 1 };
    let start: Vec<_> = std::iter::from_fn(|| tokens.next().ok().flatten()).take(32).collect();
    start.windows(2).any(|pair| pair == [Token::Text("graph"), Token::Open])
}

pub(crate) fn parse(text: &str) -> Result<Topology, Fault> {
    let (mut tokens, mut graph) = (Tokens { rest: text, line: 1 }, Graph::default());
    let mut open: Vec<(&str, usize, Attributes<'_>)> = Vec::new();
    let mut edges = Vec::new();
    while let Some(token) = tokens.next()? {
        let line = tokens.line;
        let fault = |cause: &str| at(line)(cause.into());
        match token {
            Token::Open => return Err(fault("this `[` follows no key")),
            Token::Close => match open.pop().ok_or_else(|| fault("this `]` closes nothing"))? {
                ("node", line, node) if open.len() == 1 => graph.node(&node).map_err(at(line))?,
                ("edge", line, edge) if open.len() == 1 => edges.push((line, edge)),
                _ => {}
            },
            Token::Text(key) if !key.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
                return Err(fault(&format!("a key is missing before {}", quoted(key))));
            }
            Token::Text(key @ ("node" | "edge")) if open.len() != 1 => {
                let cause = "is not directly in the graph; check the brackets before it";
                return Err(fault(&format!("this {key} {cause}")));
            }
            Token::Text(key) => match (tokens.next()?, &mut open[..]) {
                (Some(Token::Open), [_, _, _, _, _, _, _, _, ..]) => {
                    return Err(fault("lists nest more than 8 deep"));
                }
                (Some(Token::Open), _) => open.push((key, line, Attributes::default())),
                (Some(Token::Text(value)), [_]) if key == "directed" => {
                    graph.is_directed = value == "1";
                }
                (Some(Token::Text(value)), [.., (_, _, list)]) => list.0.push((key, value)),
                (Some(Token::Text(_)), []) => {}
                _ => return Err(fault(&format!("{} has no value", quoted(key)))),
            },
        }
    }
    if let Some((key, line, _)) = open.pop() {
        return Err(at(line)(format!("the list of {} has no closing `]`", quoted(key))));
    }
    edges.iter().try_for_each(|(line, edge)| graph.edge(edge).map_err(at(*line)))?;
    Ok(graph.finish())
}
