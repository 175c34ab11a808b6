//! Routes as text: one prefix a line, then its next hops.
//!
//! ```
//! use oche_tables::Builder;
//! use oche_tables::route_file::RouteFile;
//!
//! let text = "# A comment\n/com/example campus\n/org/example core:3,backup:4\n";
//! let file = RouteFile::from_reader(text.as_bytes(), "example".as_ref())?;
//! let table = Builder::new().build(file.iter().map(|route| (route.prefix, route.hops as u32)))?;
//!
//! let name: oche_tables::NameBuf = "/org/example/index".parse()?;
//! let hops = table.lookup(name.as_name()).map(|index| &file.hop_lists()[index as usize]);
//! assert_eq!(hops.unwrap(), &["core:3", "backup:4"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod lines;
mod syntax;

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use ahash::{AHashMap, RandomState};
use hashbrown::hash_table::{Entry, HashTable};
use oche_wire::{MAX_PREFIX, Name, UriError};

pub use self::error::{Cause, Error};
pub use self::lines::Lines;
pub use self::syntax::{check_text, split};
use crate::name_list::NameList;

/// The longest line, in bytes of UTF-8. The longest prefix fits, even with every byte escaped.
pub const MAX_LINE: usize = 16_384;

/// One line of a route file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route<'a> {
    /// The prefix.
    pub prefix: Name<'a>,
    /// An index into [`RouteFile::hop_lists`].
    pub hops: usize,
    /// The first line that states this route, counted from 1.
    pub line: usize,
}

/// The routes of a file, each prefix once.
#[derive(Clone, Debug, Default)]
pub struct RouteFile {
    prefixes: NameList,
    /// Each prefix's hops and line.
    details: Vec<(usize, usize)>,
    hop_lists: Vec<Vec<String>>,
}

impl RouteFile {
    /// Reads a file of UTF-8 or UTF-16 text, which may be compressed with gzip or xz.
    ///
    /// # Errors
    /// If the file cannot be read, or at its first bad line.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let unreadable = |error| Error { path: path.into(), line: None, cause: Cause::Io(error) };
        Self::from_reader(File::open(path).map_err(unreadable)?, path)
    }

    /// [`RouteFile::read`] from any source, which errors will call `path`.
    ///
    /// # Errors
    /// If the source fails, or at its first bad line.
    pub fn from_reader(input: impl Read, path: &Path) -> Result<Self, Error> {
        let mut lines = Lines::new(input, path)?;
        let (mut routes, mut buffer) = (Collector::default(), [0; MAX_PREFIX]);
        while lines.advance()? {
            let (prefix, hops) = split(lines.text()?);
            let prefix = Name::from_uri(prefix, &mut buffer).map_err(Cause::Prefix);
            let added = prefix.and_then(|prefix| routes.add(prefix, hops, lines.number()));
            added.map_err(|cause| lines.error(cause))?;
        }
        Ok(routes.finish())
    }

    /// Writes the routes as plain text that reads back the same.
    ///
    /// # Errors
    /// If `output` fails.
    pub fn write_to(&self, output: impl Write) -> io::Result<()> {
        let lists: Vec<_> = self.hop_lists.iter().map(|list| list.join(",")).collect();
        let mut output = BufWriter::new(output);
        self.iter()
            .try_for_each(|route| writeln!(output, "{} {}", route.prefix, lists[route.hops]))?;
        output.flush()
    }

    /// The number of prefixes.
    pub fn len(&self) -> usize {
        self.details.len()
    }

    /// Whether there are no routes.
    pub fn is_empty(&self) -> bool {
        self.details.is_empty()
    }

    /// The routes, in the order of their lines.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Route<'_>> + Clone {
        let details = self.details.iter().enumerate();
        details.map(|(index, &(hops, line))| Route {
            prefix: self.prefixes.name(index),
            hops,
            line,
        })
    }

    /// The distinct lists of hops, in order of first use. The same hops in another order are
    /// another list.
    pub fn hop_lists(&self) -> &[Vec<String>] {
        &self.hop_lists
    }
}

/// A [`RouteFile`] in the making, for routes that come from elsewhere than a route file.
#[derive(Debug, Default)]
pub struct Collector {
    file: RouteFile,
    hasher: RandomState,
    /// Each prefix's hash and index. Keeping the hash spares growth a cache miss for each name.
    prefixes: HashTable<(u64, usize)>,
    /// Every spelling of a list that has been seen, and its plainest one.
    lists: AHashMap<String, usize>,
}

impl Collector {
    pub(crate) fn len(&self) -> usize {
        self.file.len()
    }

    /// Adds a prefix with its hops, parted by commas, and says whether it is new. `line` is where it
    /// came from.
    ///
    /// # Errors
    /// If a route file could not say this, or the prefix already has other hops.
    pub fn add(&mut self, prefix: Name<'_>, hops: &str, line: usize) -> Result<bool, Cause> {
        if prefix.as_bytes().len() > MAX_PREFIX {
            return Err(Cause::Prefix(UriError::TooLong(MAX_PREFIX)));
        }
        let hops = self.intern(hops)?;
        let (file, hash) = (&mut self.file, self.hasher.hash_one(prefix));
        let same = |seen: &(u64, usize)| file.prefixes.bytes(seen.1) == prefix.as_bytes();
        match self.prefixes.entry(hash, |seen| seen.0 == hash && same(seen), |seen| seen.0) {
            Entry::Occupied(seen) => match file.details[seen.get().1] {
                (first_hops, _) if first_hops == hops => Ok(false),
                (_, first_line) => Err(Cause::Conflict { first_line }),
            },
            Entry::Vacant(free) => {
                free.insert((hash, file.len()));
                file.prefixes.push(prefix);
                file.details.push((hops, line));
                Ok(true)
            }
        }
    }

    /// The routes, in the order that they were added.
    pub fn finish(self) -> RouteFile {
        self.file
    }

    fn intern(&mut self, text: &str) -> Result<usize, Cause> {
        if let Some(&index) = self.lists.get(text) {
            return Ok(index);
        }
        let list = syntax::hops(text)?;
        let index = *self.lists.entry(list.join(",")).or_insert_with(|| {
            self.file.hop_lists.push(list);
            self.file.hop_lists.len() - 1
        });
        self.lists.insert(text.to_owned(), index);
        Ok(index)
    }
}
