//! From routes to a table.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use oche_wire::Name;

use crate::consert::{Sets, Size, Tree};
use crate::rows::Rows;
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
    /// Fingerprints in place of names: several times smaller, and
    /// [rarely wrong](Table::wrong_answer_bound).
    Compact,
    /// Never wrong, and less than half the size of the exact one, but several times slower.
    Succinct,
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Exact => "exact",
            Self::Plain => "plain",
            Self::Compact => "compact",
            Self::Succinct => "succinct",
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
        Ok(self.compile(Rows::checked(routes)?))
    }

    /// Compiles prefixes that each accept any of several values, choosing those that leave the
    /// fewest prefixes to store. A prefix that accepts none is left out.
    ///
    /// # Errors
    /// As [`Builder::build`].
    pub fn build_any_of<'a, 'v>(
        &self,
        routes: impl IntoIterator<Item = (Name<'a>, &'v [u32])> + Clone,
    ) -> Result<Table, BuildError> {
        if routes.clone().into_iter().all(|route| route.1.len() == 1) {
            return self.build(routes.into_iter().map(|(prefix, values)| (prefix, values[0])));
        }
        let (rows, sets) = Sets::rows(routes)?;
        let tree = Tree::of_components(&rows.rows);
        let totals = (rows.rows.len(), tree.optimum(&rows.rows, &sets));
        let chosen = tree.choose_hops(&rows.rows, &sets);
        let values = sets.into_values(rows);
        let routes =
            chosen.into_iter().filter_map(|(prefix, hop)| Some((prefix, hop.value(&values)?)));
        let rows = Rows::checked(routes)?;
        Ok(self.lay_out(Tree::of_components(&rows.rows), rows, totals))
    }

    /// For rows that fit a [`Budget`](crate::rows::Budget).
    pub(crate) fn compile(&self, rows: Rows<'_>) -> Table {
        let tree = Tree::of_components(&rows.rows);
        let optimum = tree.optimum(&rows.rows, &Sets::Single(rows.values.len() + 1));
        let totals = (rows.rows.len(), optimum);
        self.lay_out(tree, rows, totals)
    }

    fn lay_out(&self, tree: Tree, mut rows: Rows<'_>, (prefixes, optimum): (usize, Size)) -> Table {
        let header = flat::Header {
            layout: self.layout,
            seed: self.seed.unwrap_or_else(|| RandomState::new().hash_one(())),
            prefixes,
            entries: optimum.entries,
            exceptions: optimum.exceptions,
            values: rows.values.len(),
        };
        let mut differing = tree.differing(&rows.rows).into_iter();
        drop(tree);
        let is_pruned = |_: &mut _| self.layout != Layout::Plain && differing.next() == Some(false);
        let pruned: Vec<_> = rows.rows.extract_if(.., is_pruned).collect();
        match self.layout {
            Layout::Exact | Layout::Plain => flat::write_trie(header, &rows),
            Layout::Compact => flat::write_compact(header, &rows, &pruned),
            Layout::Succinct => flat::write_succinct(header, &rows),
        }
    }
}
