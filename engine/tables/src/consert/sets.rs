//! The hops that a row accepts.

use ahash::AHashMap;
use oche_wire::Name;

use crate::BuildError;
use crate::rows::{Rows, Symbol};

/// What the symbols of some rows stand for.
pub(crate) enum Sets {
    /// Each is one hop, and there are so many, with "no route".
    Single(usize),
    /// Each indexes a set of hops, whose own symbols from 1 up stand for `values`.
    Several { sets: Vec<Vec<Symbol>>, values: Vec<u32> },
}

impl Sets {
    /// Sorts routes. One that accepts no hop is left out.
    pub fn rows<'a, 'h>(
        routes: impl IntoIterator<Item = (Name<'a>, &'h [u32])>,
    ) -> Result<(Rows<'a>, Self), BuildError> {
        let (mut numbers, mut lists) = (AHashMap::new(), Vec::new());
        let routes = routes.into_iter().filter(|route| !route.1.is_empty());
        let rows = Rows::checked(routes.map(|(prefix, hops)| {
            let number = numbers.entry(hops).or_insert_with(|| {
                lists.push(hops);
                lists.len() as u32 - 1
            });
            (prefix, *number)
        }))?;

        let (mut symbols, mut values) = (AHashMap::new(), Vec::new());
        let mut sets = vec![vec![Symbol::NO_ROUTE]];
        for &number in &rows.values {
            let mut set = Vec::new();
            for &value in lists[number as usize] {
                let symbol = *symbols.entry(value).or_insert_with(|| {
                    values.push(value);
                    Symbol(values.len() as u32)
                });
                // A hop that is listed twice must not vote twice.
                if !set.contains(&symbol) {
                    set.push(symbol);
                }
            }
            sets.push(set);
        }
        Ok((rows, Self::Several { sets, values }))
    }

    /// Never empty.
    pub fn hops<'a>(&'a self, set: &'a Symbol) -> &'a [Symbol] {
        match self {
            Self::Single(_) => std::slice::from_ref(set),
            Self::Several { sets, .. } => &sets[set.index()],
        }
    }

    /// How many hops there are, with "no route".
    pub fn symbols(&self) -> usize {
        match self {
            Self::Single(count) => *count,
            Self::Several { values, .. } => values.len() + 1,
        }
    }

    /// The value of each hop from symbol 1 up.
    pub fn into_values(self, rows: Rows<'_>) -> Vec<u32> {
        match self {
            Self::Single(_) => rows.values,
            Self::Several { values, .. } => values,
        }
    }
}
