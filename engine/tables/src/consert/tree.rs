//! A trie of any granularity as the three passes see it, and *Pass One* for components.

use std::iter::successors;

use oche_wire::Name;

use crate::rows::{Row, Symbol, shared_length};

/// A trie in pre-order, so a node's subtree is the run of nodes that starts with it.
pub(crate) struct Tree {
    pub(super) nodes: Vec<Node>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Node {
    /// The root is its own parent.
    pub parent: u32,
    /// One past the last node of the subtree.
    pub end: u32,
    /// The hops of a leaf, or of an inner node's `#` child, which needs no node of its own.
    pub set: Symbol,
    /// The first row that lies under the node.
    pub row: u32,
    /// How many bits of that row lead to the node.
    pub bits: u16,
    /// The entries that a `#` here would take: one for components, and else one for each character
    /// or bit that is not a child.
    pub others: u16,
}

impl Node {
    /// The bytes of the node's row. An empty table's root has none.
    pub fn key<'a>(&self, rows: &[Row<'a>]) -> &'a [u8] {
        rows.get(self.row as usize).map_or(&[], |row| row.prefix.as_bytes())
    }

    /// The name of a node of the component trie.
    pub fn name<'a>(&self, rows: &[Row<'a>]) -> Name<'a> {
        let bytes = &self.key(rows)[..usize::from(self.bits / 8)];
        Name::from_bytes(bytes).expect("a node ends where a component does")
    }

    /// Whether a row ends here.
    pub fn is_prefix(&self, rows: &[Row<'_>]) -> bool {
        !rows.is_empty() && self.key(rows).len() * 8 == usize::from(self.bits)
    }
}

impl Tree {
    /// *Pass One*: builds the component trie from sorted rows, and pushes hops down to every `#`.
    pub fn of_components(rows: &[Row<'_>]) -> Self {
        let mut nodes = vec![Node { others: 1, ..Node::default() }];
        // The nodes below the root on the way to the last row.
        let mut path: Vec<u32> = Vec::new();
        let mut previous: &[u8] = &[];
        for (row, &Row { prefix, hop }) in (0..).zip(rows) {
            let shared = 8 * shared_length(previous, prefix.as_bytes());
            while path.pop_if(|last| usize::from(nodes[*last as usize].bits) > shared).is_some() {}
            let mut node = path.last().copied().unwrap_or(0);
            let set = nodes[node as usize].set;
            for prefix in prefix.prefixes().skip(1 + path.len()) {
                let parent = std::mem::replace(&mut node, nodes.len() as u32);
                let bits = 8 * prefix.as_bytes().len() as u16;
                nodes.push(Node { parent, end: 0, set, row, bits, others: 1 });
                path.push(node);
            }
            nodes[node as usize].set = hop;
            previous = prefix.as_bytes();
        }
        Self::from_preorder(nodes)
    }

    /// Works out where each subtree ends.
    pub(super) fn from_preorder(mut nodes: Vec<Node>) -> Self {
        for index in (0..nodes.len()).rev() {
            let end = nodes[index].end.max(index as u32 + 1);
            let parent = nodes[index].parent as usize;
            nodes[index].end = end;
            nodes[parent].end = nodes[parent].end.max(end);
        }
        Self { nodes }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn children(&self, node: usize) -> impl Iterator<Item = usize> {
        let end = self.nodes[node].end as usize;
        let within = move |child: usize| (child < end).then_some(child);
        successors(within(node + 1), move |&child| within(self.nodes[child].end as usize))
    }

    /// For each row in turn, whether its hop differs from that of its parent's `#`. With one hop a
    /// prefix, those rows are the table of [fewest bytes](super::Goal::FewestBytes).
    pub fn differing(&self, rows: &[Row<'_>]) -> Vec<bool> {
        let prefixes = self.nodes.iter().enumerate().filter(|(_, node)| node.is_prefix(rows));
        let differs =
            |index, node: &Node| self.nodes[node.parent as usize].set != node.set || index == 0;
        prefixes.map(|(index, node)| differs(index, node)).collect()
    }
}
