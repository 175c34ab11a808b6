//! Boost's INFO format, in which NFD's configuration is written.

use std::cell::Cell;
use std::path::Path;

use crate::text::FileError;

/// NFD's own files go 7 deep.
const MAX_DEPTH: usize = 32;

/// A key, with a value or a section or both.
#[derive(Debug, Default)]
pub(super) struct Node {
    pub key: String,
    pub value: String,
    pub line: usize,
    pub children: Vec<Node>,
    /// Whether the conversion has accounted for it, and so for all that is under it.
    pub is_taken: Cell<bool>,
}

impl Node {
    /// Its children that have this key.
    pub fn all<'a>(&'a self, key: &str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.key == key)
    }

    /// The node at a dotted path. Of two with one key, NFD obeys the last.
    pub fn find(&self, path: &str) -> Option<&Self> {
        path.split('.').try_fold(self, |node, key| node.all(key).last())
    }

    /// The same, which is then accounted for.
    pub fn take(&self, path: &str) -> Option<&Self> {
        self.find(path).inspect(|node| node.is_taken.set(true))
    }
}

enum Token {
    Open,
    Close,
    Text(String),
    /// A backslash, which joins the string on the next line to the one before it.
    Join,
}

/// Takes the next token off a line.
fn token(line: &mut &str) -> Result<Option<Token>, &'static str> {
    let mut rest = line.trim_start().chars();
    let token = match rest.next() {
        None | Some(';') => return Ok(None),
        Some('{') => Token::Open,
        Some('}') => Token::Close,
        Some('\\') if rest.as_str().split(';').next().is_some_and(|it| it.trim().is_empty()) => {
            Token::Join
        }
        Some('"') => {
            let mut text = String::new();
            loop {
                match rest.next().ok_or("this string has no closing quote")? {
                    '"' => break Token::Text(text),
                    '\\' => text.push(match rest.next() {
                        Some('n') => '\n',
                        Some('t') => '\t',
                        other => other.unwrap_or_default(),
                    }),
                    other => text.push(other),
                }
            }
        }
        Some(_) => {
            let all = line.trim_start();
            let end = all.find(|c: char| c.is_whitespace() || c == ';').unwrap_or(all.len());
            rest = all[end..].chars();
            Token::Text(all[..end].replace(r"\\", r"\"))
        }
    };
    *line = rest.as_str();
    Ok(Some(token))
}

/// A whole file, as the children of a node that has no key.
pub(super) fn parse(path: &Path, text: &str) -> Result<Node, FileError> {
    let (mut section, mut outer, mut is_joined) = (Node::default(), Vec::new(), false);
    for (line, mut rest) in (1..).zip(text.lines()) {
        let fault = |cause: &str| FileError::new(path, Some(line), cause);
        if rest.trim_start().starts_with("#include") {
            return Err(fault("put the included file's text in place of this line"));
        }
        if rest.trim_start().starts_with("{%") || rest.trim_start().starts_with("{{") {
            return Err(fault("this is a template; convert the file that it makes"));
        }
        let mut wants_value = std::mem::take(&mut is_joined);
        while let Some(token) = token(&mut rest).map_err(fault)? {
            match (token, section.children.last_mut().filter(|_| std::mem::take(&mut wants_value)))
            {
                (Token::Text(text), Some(last)) => last.value += &text,
                (Token::Text(key), None) => {
                    section.children.push(Node { key, line, ..Node::default() });
                    wants_value = true;
                }
                (Token::Join, _) => is_joined = true,
                (Token::Open, _) if outer.len() == MAX_DEPTH => {
                    return Err(fault("sections may be nested 32 deep"));
                }
                (Token::Open, _) => {
                    let inner = section.children.pop().ok_or_else(|| fault("`{` needs a key"))?;
                    outer.push(std::mem::replace(&mut section, inner));
                }
                (Token::Close, _) => {
                    let parent = outer.pop().ok_or_else(|| fault("this `}` closes nothing"))?;
                    let inner = std::mem::replace(&mut section, parent);
                    section.children.push(inner);
                }
            }
        }
    }
    match outer.is_empty() {
        true => Ok(section),
        false => Err(FileError::new(path, Some(section.line), "this section has no `}`")),
    }
}
