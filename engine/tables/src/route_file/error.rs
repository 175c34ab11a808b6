//! Why a route file was refused.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use oche_wire::UriError;

use super::MAX_LINE;

/// What is wrong with a route file, and where. It prints as `FILE:LINE: CAUSE`.
#[derive(Debug)]
pub struct Error {
    pub(super) path: PathBuf,
    pub(super) line: Option<usize>,
    pub(super) cause: Cause,
}

impl Error {
    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line, counted from 1, unless the file could not be read at all.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// What is wrong.
    pub fn cause(&self) -> &Cause {
        &self.cause
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.path.display(), self.cause),
            None => write!(f, "{}: {}", self.path.display(), self.cause),
        }
    }
}

impl std::error::Error for Error {}

/// The kinds of [`Error`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// Reading or decompressing failed.
    #[error("cannot read the file: {0}")]
    Io(io::Error),
    /// The file is a [`Compiled`](crate::Compiled) table.
    #[error("this is a compiled table, which keeps no list of routes; give the route file")]
    Compiled,
    /// The bytes are not UTF-8 or UTF-16.
    #[error("this is not UTF-8 or UTF-16 text; save it as UTF-8, and escape other bytes as %XX")]
    NotText,
    /// A line holds U+FFFD, which some program put in place of what it could not read.
    #[error(
        "there is a U+FFFD, which stands for a character that was lost; put the right one back"
    )]
    Replaced,
    /// The file is a zip archive.
    #[error("this is a zip archive; unzip it, or give it to `oche table import`")]
    Zip,
    /// A line holds this character, which cannot be seen and so was hardly meant.
    #[error("there is an invisible character, U+{:04X}; remove it, or escape it as %XX", u32::from(*.0))]
    Invisible(char),
    /// A line is over [`MAX_LINE`].
    #[error("the line is over the limit of {MAX_LINE} bytes")]
    LineTooLong,
    /// The first word is not a name, or is over [`MAX_PREFIX`](crate::MAX_PREFIX).
    #[error("bad prefix: {0}")]
    Prefix(UriError),
    /// Nothing follows the prefix.
    #[error("the prefix has no next hop; put a space after it and then its hops, as in `/a core`")]
    NoHops,
    /// A comma has no hop on one side.
    #[error("a next hop is empty; remove the extra comma")]
    EmptyHop,
    /// Two words have no comma between them.
    #[error(
        "a next hop has a space in it; part hops with commas, and write a space in a name as %20"
    )]
    SpaceInHop,
    /// An earlier line gives the same prefix other hops.
    #[error("line {first_line} gives this prefix other hops; keep one line, with all its hops")]
    Conflict {
        /// The earlier line.
        first_line: usize,
    },
}
