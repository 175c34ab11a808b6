//! Small text files, as people save them.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// The largest file that [`read`] accepts.
const MAX_SIZE: u64 = 1 << 20;

/// A fault in a file, and where it is.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct FileError {
    /// The file.
    pub path: PathBuf,
    /// The line, counted from 1, unless the fault is in no one line.
    pub line: Option<usize>,
    /// What is wrong, and what to do.
    pub cause: String,
}

impl FileError {
    /// A fault at this line, or in the file as a whole.
    pub fn new(path: &Path, line: Option<usize>, cause: impl fmt::Display) -> Self {
        Self { path: path.into(), line, cause: cause.to_string() }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path.display())?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        write!(f, ": {}", self.cause)
    }
}

/// Reads UTF-8, or UTF-16 with a byte-order mark, and ends every line with `\n`.
pub fn read(path: &Path) -> Result<String, FileError> {
    read_up_to(path, MAX_SIZE)
}

/// As [`read`], for a file of at most `limit` bytes, which is a whole number of MiB.
pub fn read_up_to(path: &Path, limit: u64) -> Result<String, FileError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| FileError::new(path, None, format!("cannot read it: {error}")))?;
    if bytes.len() as u64 > limit {
        let cause = format!("it is over the limit of {} MiB", limit >> 20);
        return Err(FileError::new(path, None, cause));
    }
    decode(path, &bytes)
}

/// As [`read`], for a file's bytes.
pub fn decode(path: &Path, bytes: &[u8]) -> Result<String, FileError> {
    let (text, _, has_errors) = encoding_rs::UTF_8.decode(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.find(|c| c == '\0' || (has_errors && c == char::REPLACEMENT_CHARACTER)) {
        Some(at) => Err(FileError::new(
            path,
            Some(line_of(&text, at)),
            "this is not UTF-8; save it as UTF-8",
        )),
        None => Ok(text),
    }
}

/// The line, counted from 1, that holds this byte.
pub fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// The byte that two hexadecimal digits stand for.
pub(crate) fn hex_byte(pair: &str) -> Option<u8> {
    let is_hex = pair.len() == 2 && pair.bytes().all(|digit| digit.is_ascii_hexdigit());
    u8::from_str_radix(pair, 16).ok().filter(|_| is_hex)
}

/// Of some valid words, the one most like a wrong one.
pub fn nearest<'a>(wrong: &str, valid: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong: String = wrong.to_lowercase().chars().take(64).collect();
    let likeness = |word: &&str| strsim::jaro_winkler(&wrong, word);
    valid.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// Whether a word can name a face or a lab's router: it is then safe in a route file, a path, a
/// table and a log.
pub fn is_plain_word(word: &str) -> bool {
    word.len() <= 64
        && word.starts_with(|c: char| c.is_ascii_alphanumeric())
        && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
}

/// What [`is_plain_word`] accepts, for messages.
pub const PLAIN_WORD: &str =
    "up to 64 letters, digits, `-`, `_` and `.`, starting with a letter or digit";
