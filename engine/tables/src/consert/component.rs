//! The component trie that the passes leave, and the paper's lookup in it.

use std::iter::successors;

use ahash::RandomState;
use hashbrown::HashTable;
use oche_wire::{Name, NameBuf};

use super::{Goal, Sets, Size, Tree};
use crate::BuildError;
use crate::rows::Symbol;

/// One line of a compressed table. A hop of `None` is "no route".
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Rule {
    /// The prefix has this hop.
    Entry(Option<u32>),
    /// The prefix's `#` has this hop.
    Wildcard(Option<u32>),
    /// The prefix has no entry, but its parent's `#` does not stand for it. It is in the parent's
    /// set S_v, or leads to other entries.
    Exception,
}

/// A trie with an edge for each component, as in the paper's Figure 5.
///
/// It is the paper's structure, for counting and comparing. A [`Table`](crate::Table) is smaller
/// and much faster.
#[derive(Clone, Debug)]
pub struct ComponentTrie {
    /// In pre-order. A member of S_v is a node with no hop and no children.
    nodes: Vec<Node>,
    /// Each node's component, after that of the node before.
    labels: Vec<u8>,
    /// Every node but the root, by its parent and its component.
    edges: HashTable<u32>,
    hasher: RandomState,
    values: Vec<u32>,
    size: Size,
}

#[derive(Clone, Copy, Debug)]
struct Node {
    parent: u32,
    label_end: u32,
    hop: Slot,
    wildcard: Slot,
}

/// A hop or none, in four bytes.
#[derive(Clone, Copy, Debug)]
struct Slot(u32);

impl Slot {
    fn new(hop: Option<Symbol>) -> Self {
        Self(hop.map_or(0, |hop| hop.0 + 1))
    }

    fn get(self) -> Option<Symbol> {
        self.0.checked_sub(1).map(Symbol)
    }
}

impl ComponentTrie {
    /// Compresses prefixes, each with the hops that it accepts. Of two routes for one prefix the
    /// later is kept, and one with no hops is left out.
    ///
    /// # Errors
    /// As [`Builder::build`](crate::Builder::build).
    pub fn build<'a, 'h>(
        routes: impl IntoIterator<Item = (Name<'a>, &'h [u32])>,
        goal: Goal,
    ) -> Result<Self, BuildError> {
        let (rows, sets) = Sets::rows(routes)?;
        let tree = Tree::of_components(&rows.rows);
        let outcomes = tree.compress(&rows.rows, &sets, goal);
        let (mut nodes, mut labels, mut places) = (Vec::new(), Vec::new(), vec![0; tree.len()]);
        for (index, (node, outcome)) in tree.nodes.iter().zip(&outcomes).enumerate() {
            let parent = node.parent as usize;
            if outcome.survives || outcomes[parent].has_wildcard {
                let [start, end] =
                    [tree.nodes[parent].bits, node.bits].map(|bits| usize::from(bits / 8));
                labels.extend_from_slice(&node.key(&rows.rows)[start..end]);
                places[index] = nodes.len() as u32;
                nodes.push(Node {
                    parent: places[parent],
                    label_end: labels.len() as u32,
                    hop: Slot::new(outcome.has_entry.then_some(outcome.hop)),
                    wildcard: Slot::new(outcome.has_wildcard.then(|| sets.hops(&node.set)[0])),
                });
            }
        }
        let (size, values) = (tree.size(&outcomes), sets.into_values(rows));
        let hasher = RandomState::new();
        let mut trie = Self { nodes, labels, edges: HashTable::new(), hasher, values, size };
        let mut edges = HashTable::with_capacity(trie.nodes.len());
        let hash = |&node: &u32| trie.hasher.hash_one(trie.edge(node));
        for node in 1..trie.nodes.len() as u32 {
            edges.insert_unique(hash(&node), node, hash);
        }
        trie.edges = edges;
        Ok(trie)
    }

    /// A hop of the longest prefix of `name`, by *Algorithm 4*.
    pub fn lookup(&self, name: Name<'_>) -> Option<u32> {
        let (mut node, mut hop) = (0, self.nodes[0].hop.get());
        for component in name.components() {
            let edge = (node, component.as_bytes());
            let child = self.edges.find(self.hasher.hash_one(edge), |&to| self.edge(to) == edge);
            let Some(&child) = child else { break };
            node = child;
            hop = self.nodes[node as usize].hop.get().or(hop);
        }
        self.nodes[node as usize].wildcard.get().or(hop)?.value(&self.values)
    }

    /// The whole table, in order of prefix.
    pub fn rules(&self) -> impl Iterator<Item = (NameBuf, Rule)> {
        (0..).zip(&self.nodes).flat_map(move |(index, node)| {
            let value = |slot: Slot| slot.get().map(|hop| hop.value(&self.values));
            let excepted = self.nodes[node.parent as usize].wildcard.get().map(|_| Rule::Exception);
            let rules = [
                value(node.hop).map(Rule::Entry).or(excepted),
                value(node.wildcard).map(Rule::Wildcard),
            ];
            rules.into_iter().flatten().map(move |rule| (self.name(index), rule))
        })
    }

    /// The paper's counts.
    pub fn size(&self) -> Size {
        self.size
    }

    /// The memory that a lookup reads, with the sets S_v.
    pub fn bytes(&self) -> usize {
        let arrays = size_of_val(&self.nodes[..]) + size_of_val(&self.values[..]);
        // Each edge has an index and a control byte, at the hash table's greatest load. Its real
        // capacity is a power of two, which would hide or magnify a change in the number of nodes.
        arrays + self.labels.len() + self.edges.len() * 5 * 8 / 7
    }

    /// The parent and the component of a node other than the root.
    fn edge(&self, node: u32) -> (u32, &[u8]) {
        let [before, node] = [node - 1, node].map(|index| &self.nodes[index as usize]);
        (node.parent, &self.labels[before.label_end as usize..node.label_end as usize])
    }

    fn name(&self, node: u32) -> NameBuf {
        let up = |node: u32| (node > 0).then(|| self.edge(node));
        let mut labels: Vec<_> =
            successors(up(node), |edge| up(edge.0)).map(|edge| edge.1).collect();
        labels.reverse();
        Name::from_bytes(&labels.concat()).expect("labels are whole components").to_buf()
    }
}
