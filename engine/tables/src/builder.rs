//! From routes to a table.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use oche_wire::Name;

use crate::consert::Trie;
use crate::rows::{Budget, Rows};
use crate::{BuildError, Table, flat};

/// How a table is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Layout {
    /// Compressed, and never wrong.
    #[default]
    Exact,
    /// The same structure with every prefix kept, for comparison.
    Plain,
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Exact => "exact",
            Self::Plain => "plain",
        })
    }
}

/// Compiles tables.
#[derive(Clone, Debug, Default)]
pub struct Builder {
    layout: Layout,
    seed: Option<u64>,
}

impl Builder {
    /// The exact layout, with a new random seed for each table.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the layout.
    #[must_use]
    pub fn layout(mut self, layout: Layout) -> Self {
        self.layout = layout;
        self
    }

    /// Fixes the hash seed, so that the same routes in any order give the same bytes.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// Compiles prefixes and their values. Of two values for one prefix, the later is kept.
    ///
    /// # Errors
    /// If a prefix is over [`MAX_PREFIX`](crate::MAX_PREFIX), or the table could exceed 4 GiB.
    pub fn build<'a>(
        &self,
        routes: impl IntoIterator<Item = (Name<'a>, u32)>,
    ) -> Result<Table, BuildError> {
        let (rows, mut budget) = (Rows::new(routes), Budget::default());
        rows.rows.iter().try_for_each(|row| budget.spend(row.prefix))?;
        Ok(self.compile(rows))
    }

    /// For rows that fit a [`Budget`].
    pub(crate) fn compile(&self, mut rows: Rows<'_>) -> Table {
        let prefixes = rows.rows.len();
        let trie = Trie::push_down(&rows.rows);
        let counts = trie.optimum(rows.values.len() + 1);
        match self.layout {
            Layout::Exact => trie.keep_needed(&mut rows.rows),
            Layout::Plain => {}
        }
        drop(trie);
        let seed = self.seed.unwrap_or_else(|| RandomState::new().hash_one(()));
        let values = rows.values.len();
        flat::write(flat::Header { layout: self.layout, seed, prefixes, counts, values }, &rows)
    }
}
