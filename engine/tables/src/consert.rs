//! CONSERT's three passes over the component trie (§2.2 to §2.4 of the paper).
//!
//! Two departures from the printed text: "no route" is a hop like any other and its entries stay,
//! since without them a name would inherit a real hop; and the sets S_v, which the paper leaves out
//! of its counts, are counted as *exceptions*.

use std::iter::successors;
use std::ops::Range;

use crate::rows::{Row, Symbol, shared_length};

/// The size of an optimal table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    pub entries: usize,
    pub exceptions: usize,
}

/// The component trie in pre-order, so a node's subtree is the run of nodes that starts with it.
pub(crate) struct Trie {
    nodes: Vec<Node>,
    /// For each row, whether its hop differs from that of its parent's `#`.
    differs: Vec<bool>,
}

#[derive(Clone, Copy)]
struct Node {
    /// The root is its own parent.
    parent: u32,
    /// One past the last node of the subtree.
    end: u32,
    /// A leaf's hop, or that of an inner node's `#` child, which needs no node of its own.
    hop: Symbol,
}

/// Each node's set P_v.
struct Candidates {
    hops: Vec<Symbol>,
    spans: Vec<Range<u32>>,
}

impl Candidates {
    fn of(&self, node: usize) -> &[Symbol] {
        let span = &self.spans[node];
        &self.hops[span.start as usize..span.end as usize]
    }
}

impl Trie {
    /// *Pass One*: builds the trie from sorted rows, and pushes hops down to every `#`.
    pub fn push_down(rows: &[Row<'_>]) -> Self {
        let mut nodes = vec![Node { parent: 0, end: 1, hop: Symbol::NO_ROUTE }];
        let mut differs = Vec::with_capacity(rows.len());
        // The nodes below the root on the way to the last row, and where each one's name ends.
        let mut path: Vec<(u32, usize)> = Vec::new();
        let mut previous: &[u8] = &[];
        for row in rows {
            let shared = shared_length(previous, row.prefix.as_bytes());
            path.truncate(path.partition_point(|&(_, length)| length <= shared));
            let mut node = path.last().map_or(0, |step| step.0);
            let covering = nodes[node as usize].hop;
            for prefix in row.prefix.prefixes().skip(1 + path.len()) {
                let parent = std::mem::replace(&mut node, nodes.len() as u32);
                nodes.push(Node { parent, end: node + 1, hop: covering });
                path.push((node, prefix.as_bytes().len()));
            }
            nodes[node as usize].hop = row.hop;
            differs.push(row.hop != covering);
            previous = row.prefix.as_bytes();
        }
        for node in (1..nodes.len()).rev() {
            let Node { parent, end, .. } = nodes[node];
            let parent = &mut nodes[parent as usize];
            parent.end = parent.end.max(end);
        }
        Self { nodes, differs }
    }

    /// Runs the other two passes. `symbols` counts the hops, with "no route".
    pub fn optimum(&self, symbols: usize) -> Counts {
        self.select(&self.find_prevalent(symbols))
    }

    /// Keeps the rows that an exact table cannot do without.
    ///
    /// An exception must be spelled out just as an entry is, so moving a component from one to the
    /// other saves no bytes. Only a child that agrees with its parent's `#` can go unspelled, and
    /// the table of fewest bytes drops every one of those.
    pub fn keep_needed(&self, rows: &mut Vec<Row<'_>>) {
        let mut differs = self.differs.iter();
        rows.retain(|_| differs.next() == Some(&true));
    }

    fn children(&self, node: usize) -> impl Iterator<Item = usize> {
        let end = self.nodes[node].end as usize;
        let within = move |child: usize| (child < end).then_some(child);
        successors(within(node + 1), move |&child| within(self.nodes[child].end as usize))
    }

    /// *Pass Two*: from the leaves up, the hops that most children would accept.
    ///
    /// A hop is carried no further than from its prefix to the root, so the work is linear in the
    /// number of components.
    fn find_prevalent(&self, symbols: usize) -> Candidates {
        let mut sets = Candidates { hops: Vec::new(), spans: vec![0..0; self.nodes.len()] };
        let (mut votes, mut voted) = (vec![0u32; symbols], Vec::new());
        for node in (0..self.nodes.len()).rev() {
            let mut most = 0;
            let children = self.children(node).flat_map(|child| sets.of(child));
            for &hop in std::iter::once(&self.nodes[node].hop).chain(children) {
                let count = &mut votes[hop.index()];
                if *count == 0 {
                    voted.push(hop);
                }
                *count += 1;
                most = most.max(*count);
            }
            let start = sets.hops.len() as u32;
            let prevalent = |hop: &Symbol| std::mem::take(&mut votes[hop.index()]) == most;
            sets.hops.extend(voted.drain(..).filter(prevalent));
            sets.spans[node] = start..sets.hops.len() as u32;
        }
        sets
    }

    /// *Pass Three*: from the root down, a node takes an entry only if it cannot inherit.
    fn select(&self, sets: &Candidates) -> Counts {
        let mut counts = Counts::default();
        let mut chosen: Vec<Symbol> = Vec::with_capacity(self.nodes.len());
        let mut survives = Vec::with_capacity(self.nodes.len());
        for (index, node) in self.nodes.iter().enumerate() {
            let set = sets.of(index);
            let inherited = chosen.get(node.parent as usize).filter(|hop| set.contains(hop));
            // The `#` hop votes first, so it leads the set if it is in it: §3.2's tie-break.
            let hop = *inherited.unwrap_or(&set[0]);
            let entries = usize::from(inherited.is_none()) + usize::from(hop != node.hop);
            counts.entries += entries;
            survives.push(entries > 0);
            chosen.push(hop);
        }
        for (index, node) in self.nodes.iter().enumerate().skip(1).rev() {
            let parent = node.parent as usize;
            let beside_wildcard = chosen[parent] != self.nodes[parent].hop;
            counts.exceptions += usize::from(beside_wildcard && !survives[index]);
            survives[parent] |= survives[index];
        }
        counts
    }
}
