//! The CONSERT paper's own tables (Dai and Liu, Computer Networks, 2016), for experiments.
//!
//! | Paper | Here |
//! |---|---|
//! | §2.2 to §2.5, the component trie and its lookup | [`ComponentTrie`] |
//! | §2.6 and §2.7, character and binary tries | [`RadixTable`] |
//! | §3.2, several next hops | [`Treatment`] |
//! | §3.2, the fewest `#` | [`Goal`] |
//! | §4, updates | [`Incremental`] |
//! | §5.5, Bloom filters | [`NameFilter`] |
//!
//! A route is a prefix and the hops that it accepts. A lookup gives one of them.
//!
//! ```
//! use oche_tables::NameBuf;
//! use oche_tables::consert::{ComponentTrie, Goal};
//!
//! let [a, b, c]: [NameBuf; 3] = ["/a".parse()?, "/b".parse()?, "/c".parse()?];
//! let routes = [(a.as_name(), &[1][..]), (b.as_name(), &[2, 1]), (c.as_name(), &[1])];
//! let trie = ComponentTrie::build(routes, Goal::FewestEntries)?;
//!
//! // The root takes hop 1, its `#` says "no route", and three components are not `#`.
//! assert_eq!((trie.size().entries, trie.size().exceptions), (2, 3));
//! assert_eq!(trie.lookup(b.as_name()), Some(1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Where this departs from the printed text:
//!
//! - "No route" is a hop like any other and its entries stay, since without them a name would
//!   inherit a real hop.
//! - The sets S_v, which the paper leaves out of its counts, are counted as *exceptions*.
//! - The tie-break of §3.2 does not always give the fewest `#`. [`Goal::FewestWildcards`] does.
//! - Character and binary tries keep component boundaries, or `/ab` would match `/abc`.
//! - Algorithms 5 and 6 cannot restore what compression removed, so [`Incremental`] keeps the routes.

mod component;
mod incremental;
mod name_filter;
mod passes;
mod radix;
mod sets;
mod treatment;
mod tree;

pub use self::component::{ComponentTrie, Rule};
pub use self::incremental::Incremental;
pub use self::name_filter::NameFilter;
pub use self::radix::{Alphabet, RadixTable};
pub(crate) use self::sets::Sets;
pub use self::treatment::{Choices, Treatment};
pub(crate) use self::tree::Tree;

/// What compression makes least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Goal {
    /// Nothing: each prefix keeps an entry, with the first of its hops.
    Unchanged,
    /// Entries, with ties broken at random from this seed: Algorithm 3 as printed.
    RandomTies(u64),
    /// Entries, with a tie going to the hop of the node's `#`, as §3.2 advises.
    #[default]
    FewestEntries,
    /// Entries, and then `#` entries among all the tables that have so few.
    FewestWildcards,
    /// Bytes. An exception must be spelled out just as an entry is, so turning one into the other
    /// saves nothing. This table has no `#`, and so needs no exceptions; of those it has the fewest
    /// entries. With one hop a prefix, no exact table stores fewer components.
    FewestBytes,
}

/// The size of a trie, as the paper counts it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Size {
    /// The root's entry, each `#` entry and each other one, "no route" included.
    pub entries: usize,
    /// The entries that are a `#`.
    pub wildcards: usize,
    /// The components removed beside a `#`, which a lookup must still tell from it: the sets S_v.
    pub exceptions: usize,
    /// The root, each `#`, and a node for each component, character or bit that leads to an entry.
    pub nodes: usize,
}
