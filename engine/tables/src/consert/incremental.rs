//! Inserting, changing and deleting routes in an optimal table (§4).
//!
//! The paper edits the compressed trie alone, and runs the passes again from time to time. That
//! cannot be right: deleting `/a` must restore what covered it, and keep the children that were
//! removed for agreeing with it. So each node here holds its route and Pass Two's votes beside its
//! entries. An update redoes each pass only as far as that pass's result changes.

use ahash::RandomState;
use hashbrown::HashTable;
use oche_wire::Name;
use smallvec::SmallVec;

use super::Tree;
use crate::BuildError;
use crate::rows::{Budget, Rows};

/// `None` is "no route".
type Hop = Option<u32>;
type Hops = SmallVec<[Hop; 8]>;

const ROOT: u32 = 0;
/// Ends a list of children, since the root is in none.
const END: u32 = ROOT;

/// A component trie that has the fewest entries after every update.
///
/// An update takes time in proportion to its prefix's length and to the distinct hops under each
/// node on the way, and visits all the children of a node whose hop it changes.
///
/// ```
/// use oche_tables::NameBuf;
/// use oche_tables::consert::Incremental;
///
/// let (site, page): (NameBuf, NameBuf) = ("/a".parse()?, "/a/b".parse()?);
/// let mut table = Incremental::build([(site.as_name(), 1), (page.as_name(), 1)])?;
/// assert_eq!(table.remove(site.as_name()), Some(1));
/// assert_eq!((table.lookup(site.as_name()), table.lookup(page.as_name())), (None, Some(1)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Incremental {
    nodes: Vec<Node>,
    free: Vec<u32>,
    /// Every node but the root, by its parent and its component.
    edges: HashTable<u32>,
    hasher: RandomState,
    budget: Budget,
    prefixes: usize,
    entries: usize,
    /// The nodes whose votes the present update has changed, each after its depth.
    touched: Vec<(u16, u32)>,
}

#[derive(Clone, Debug, Default)]
struct Node {
    label: SmallVec<[u8; 16]>,
    depth: u16,
    parent: u32,
    first_child: u32,
    next: u32,
    previous: u32,
    route: Option<u32>,
    /// Pass One: its own route, or else the nearest above.
    pushed: Hop,
    /// Pass Two: how many children, with `#`, would accept each hop. Sorted.
    votes: SmallVec<[(Hop, u32); 2]>,
    /// Pass Three: the hop that it takes or inherits, and the entries that follow from that.
    chosen: Hop,
    has_entry: bool,
    has_wildcard: bool,
}

impl Node {
    fn edge(&self) -> (u32, &[u8]) {
        (self.parent, &self.label)
    }

    fn entries(&self) -> usize {
        usize::from(self.has_entry) + usize::from(self.has_wildcard)
    }

    /// The set P_v, sorted.
    fn prevalent(&self) -> Hops {
        let most = self.votes.iter().map(|vote| vote.1).max();
        self.votes.iter().filter(|vote| Some(vote.1) == most).map(|vote| vote.0).collect()
    }

    fn recount(&mut self, withdrawn: &[Hop], cast: &[Hop]) {
        let known = self.votes.len();
        let changes = withdrawn.iter().map(|hop| (hop, -1)).chain(cast.iter().map(|hop| (hop, 1)));
        for (&hop, change) in changes {
            match self.votes[..known].binary_search_by_key(&hop, |vote| vote.0) {
                Ok(at) => self.votes[at].1 = self.votes[at].1.wrapping_add_signed(change),
                Err(_) => self.votes.push((hop, 1)),
            }
        }
        if self.votes.len() > known {
            self.votes.sort();
        }
        self.votes.retain(|vote| vote.1 > 0);
    }
}

impl Incremental {
    /// Starts from some routes. Of two values for one prefix, the later is kept.
    ///
    /// # Errors
    /// As [`Builder::build`](crate::Builder::build).
    pub fn build<'a>(
        routes: impl IntoIterator<Item = (Name<'a>, u32)>,
    ) -> Result<Self, BuildError> {
        let Rows { rows, values } = Rows::new(routes);
        let mut budget = Budget::default();
        rows.iter().try_for_each(|row| budget.spend(row.prefix))?;
        let tree = Tree::of_components(&rows);
        let mut table = Self {
            nodes: vec![Node::default()],
            free: Vec::new(),
            edges: HashTable::with_capacity(tree.len()),
            hasher: RandomState::new(),
            budget,
            prefixes: rows.len(),
            entries: 0,
            touched: Vec::new(),
        };
        // Nodes are numbered as the tree's are, so each comes after its parent.
        for (index, node) in tree.nodes.iter().enumerate() {
            if let Some((_, last)) = node.name(&rows).split_last() {
                table.attach(node.parent, last.as_bytes());
            }
            let pushed = node.set.value(&values);
            table.nodes[index].pushed = pushed;
            table.nodes[index].route = pushed.filter(|_| node.is_prefix(&rows));
        }
        for index in (0..tree.len()).rev() {
            let below = tree.children(index).flat_map(|child| table.nodes[child].prevalent());
            let mut hops: Hops = below.chain([table.nodes[index].pushed]).collect();
            hops.sort_unstable();
            let votes = hops.chunk_by(Hop::eq).map(|same| (same[0], same.len() as u32));
            table.nodes[index].votes = votes.collect();
        }
        for node in 0..tree.len() as u32 {
            table.select(node);
        }
        Ok(table)
    }

    /// Adds a route or changes its value, and gives the former value.
    ///
    /// # Errors
    /// As [`Builder::build`](crate::Builder::build). The table is then unchanged.
    pub fn insert(&mut self, prefix: Name<'_>, value: u32) -> Result<Option<u32>, BuildError> {
        let (mut node, is_whole) = self.descend(prefix, |_| ());
        if !is_whole || self.node(node).route.is_none() {
            self.budget.spend(prefix)?;
            self.prefixes += 1;
        }
        for component in prefix.components().skip(self.node(node).depth.into()) {
            let pushed = self.node(node).pushed;
            node = self.attach(node, component.as_bytes());
            self.node_mut(node).pushed = pushed;
            self.vote(node, &[], &[pushed]);
        }
        let former = self.node_mut(node).route.replace(value);
        self.push_down(node, Some(value));
        self.reselect();
        Ok(former)
    }

    /// Deletes a route, and gives its value if there was one.
    pub fn remove(&mut self, prefix: Name<'_>) -> Option<u32> {
        let (mut node, true) = self.descend(prefix, |_| ()) else { return None };
        let former = self.node_mut(node).route.take()?;
        self.budget.refund(prefix);
        self.prefixes -= 1;
        let covering = self.node(self.node(node).parent).pushed;
        self.push_down(node, covering.filter(|_| node != ROOT));
        while node != ROOT && self.node(node).first_child == END && self.node(node).route.is_none()
        {
            let Node { parent, pushed, .. } = *self.node(node);
            self.vote(node, &[pushed], &[]);
            self.detach(node);
            node = parent;
        }
        self.reselect();
        Some(former)
    }

    /// The value of the longest prefix of `name`, read from the compressed entries alone.
    pub fn lookup(&self, name: Name<'_>) -> Option<u32> {
        let mut hop = self.node(ROOT).chosen;
        let (last, _) =
            self.descend(name, |node| hop = if node.has_entry { node.chosen } else { hop });
        if self.node(last).has_wildcard { self.node(last).pushed } else { hop }
    }

    /// The number of routes.
    pub fn prefixes(&self) -> usize {
        self.prefixes
    }

    /// The entries of the compressed table, counted as [`Size::entries`](super::Size::entries) are.
    pub fn entries(&self) -> usize {
        self.entries
    }

    fn node(&self, node: u32) -> &Node {
        &self.nodes[node as usize]
    }

    fn node_mut(&mut self, node: u32) -> &mut Node {
        &mut self.nodes[node as usize]
    }

    fn children(&self, node: u32) -> impl Iterator<Item = u32> {
        let listed = |node: u32| (node != END).then_some(node);
        std::iter::successors(listed(self.node(node).first_child), move |&child| {
            listed(self.node(child).next)
        })
    }

    /// The last node on the way to `name`, and whether it is that name's own.
    fn descend(&self, name: Name<'_>, mut visit: impl FnMut(&Node)) -> (u32, bool) {
        let mut node = ROOT;
        for component in name.components() {
            let edge = (node, component.as_bytes());
            match self.edges.find(self.hasher.hash_one(edge), |&to| self.node(to).edge() == edge) {
                Some(&child) => node = child,
                None => return (node, false),
            }
            visit(self.node(node));
        }
        (node, true)
    }

    /// Adds a child that has no votes yet.
    fn attach(&mut self, parent: u32, label: &[u8]) -> u32 {
        let node = self.free.pop().unwrap_or_else(|| {
            self.nodes.push(Node::default());
            self.nodes.len() as u32 - 1
        });
        let next = std::mem::replace(&mut self.node_mut(parent).first_child, node);
        if next != END {
            self.node_mut(next).previous = node;
        }
        let depth = self.node(parent).depth + 1;
        *self.node_mut(node) = Node { label: label.into(), depth, parent, next, ..Node::default() };
        let hash = |&node: &u32| self.hasher.hash_one(self.nodes[node as usize].edge());
        self.edges.insert_unique(hash(&node), node, hash);
        node
    }

    /// Removes a leaf that has no votes left.
    fn detach(&mut self, node: u32) {
        let gone = std::mem::take(self.node_mut(node));
        let edge = self.edges.find_entry(self.hasher.hash_one(gone.edge()), |&to| to == node);
        edge.expect("every node but the root has an edge").remove();
        match gone.previous {
            END => self.node_mut(gone.parent).first_child = gone.next,
            previous => self.node_mut(previous).next = gone.next,
        }
        if gone.next != END {
            self.node_mut(gone.next).previous = gone.previous;
        }
        self.entries -= gone.entries();
        self.touched.retain(|touched| touched.1 != node);
        self.free.push(node);
    }

    /// *Pass One*, for a node and those below it that have no route of their own.
    fn push_down(&mut self, top: u32, hop: Hop) {
        let former = self.node(top).pushed;
        let mut waiting = SmallVec::<[u32; 8]>::from_iter((former != hop).then_some(top));
        while let Some(node) = waiting.pop() {
            self.node_mut(node).pushed = hop;
            self.vote(node, &[former], &[hop]);
            waiting.extend(self.children(node).filter(|&child| self.node(child).route.is_none()));
        }
    }

    /// *Pass Two*, from a node up to the first whose prevalent hops stay as they were.
    fn vote(&mut self, mut index: u32, withdrawn: &[Hop], cast: &[Hop]) {
        let (mut withdrawn, mut cast) = (Hops::from(withdrawn), Hops::from(cast));
        loop {
            let node = &mut self.nodes[index as usize];
            self.touched.push((node.depth, index));
            let before = node.prevalent();
            node.recount(&withdrawn, &cast);
            let after = node.prevalent();
            if index == ROOT || before == after {
                return;
            }
            (withdrawn, cast, index) =
                (without(&before, &after), without(&after, &before), node.parent);
        }
    }

    /// *Pass Three*, from each touched node down to those whose hop stays as it was.
    fn reselect(&mut self) {
        let mut waiting = std::mem::take(&mut self.touched);
        waiting.sort_unstable_by(|a, b| b.cmp(a));
        waiting.dedup();
        while let Some((depth, node)) = waiting.pop() {
            if self.select(node) {
                waiting.extend(self.children(node).map(|child| (depth + 1, child)));
            }
        }
        self.touched = waiting;
    }

    /// Says whether the node's hop has changed.
    fn select(&mut self, index: u32) -> bool {
        let above = (index != ROOT).then(|| self.node(self.node(index).parent).chosen);
        let node = &mut self.nodes[index as usize];
        let prevalent = node.prevalent();
        // In a tie the node keeps its hop, which spares its children a visit.
        let mut preferred = above.into_iter().chain([node.chosen, node.pushed]);
        let chosen = preferred.find(|hop| prevalent.contains(hop)).unwrap_or(prevalent[0]);
        self.entries -= node.entries();
        (node.has_entry, node.has_wildcard) = (above != Some(chosen), chosen != node.pushed);
        self.entries += node.entries();
        std::mem::replace(&mut node.chosen, chosen) != chosen
    }
}

/// The hops of one sorted set that another lacks.
fn without(set: &[Hop], other: &[Hop]) -> Hops {
    set.iter().copied().filter(|hop| other.binary_search(hop).is_err()).collect()
}
