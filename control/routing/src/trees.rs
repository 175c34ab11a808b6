//! MIDST: for each multicast prefix, a tree that joins all its anchors.
//!
//! It needs only the routes to anchors, so it serves DCR and LSCR alike. A router tells each
//! neighbour one *stance*: the root that it has elected, and its role towards that neighbour.
//!
//! ```text
//! anchor                relay                 root
//!        ◀── root r ──        ◀── root r ──
//!        ─── join ───▶        ─── join ───▶
//!        ◀── accept ──        ◀── accept ──
//! ```

use std::collections::{BTreeMap, BTreeSet};

use oche_wire::{AnchorId, FaceId, Name, NameBuf};

use crate::Epoch;
use crate::journal::{Staged, Version};
use crate::neighbor::{Neighbor, Neighbors};
use crate::prefixes::Table;
use crate::record::{Role, Stance};
use crate::routes::Routes;

/// The most multicast prefixes that are taken from one neighbour.
pub(crate) const MOST_TREES: usize = 1 << 14;

/// This router's part in one tree.
#[derive(Clone, Hash)]
struct Tree {
    root: AnchorId,
    /// The neighbour that it has asked to join.
    parent: Option<FaceId>,
    children: Vec<FaceId>,
    /// Set while it is on the tree.
    edges: Option<Vec<FaceId>>,
    /// When the edges last changed.
    version: Version,
}

impl Tree {
    /// The tree as the neighbours' stances have it, if any root can be reached.
    fn grow(
        name: &NameBuf,
        is_member: bool,
        is_marked: bool,
        routes: &Routes,
        neighbors: &Neighbors,
    ) -> Option<Self> {
        let heard = |it: &Neighbor| Some((it.face, *it.heard.stances.get(name)?));
        let stances = neighbors.values().filter(|it| it.is_heard()).filter_map(heard);
        // The paper's *root-anchor ordering condition*: the smallest root, by the shortest way.
        // Only a source of a root is believed, so one that has gone cannot keep itself alive.
        let ways = stances.clone().filter_map(|(face, Stance { root, role })| {
            let way = routes.get(root).filter(|route| route.is_reachable())?.source(face)?;
            Some(((root, way.distance, way.neighbor, face), role))
        });
        let way =
            ways.min_by_key(|(rank, _)| *rank).map(|((root, .., face), role)| (root, face, role));
        let own = (is_member && is_marked).then_some(routes.router);
        let way = way.filter(|(root, ..)| own.is_none_or(|own| *root < own));
        let root = way.map(|(root, ..)| root).or(own)?;

        let up = way.map(|(_, face, _)| face);
        let joins =
            stances.filter(|it| it.1 == Stance { root, role: Role::Join } && Some(it.0) != up);
        let children: Vec<_> = joins.map(|(face, _)| face).collect();
        let is_on = is_member || !children.is_empty();
        let edges = is_on.then(|| {
            let accepted = up.filter(|_| matches!(way, Some((.., Role::Accept))));
            let mut edges: Vec<_> = children.iter().copied().chain(accepted).collect();
            edges.sort_unstable();
            edges
        });
        Some(Self {
            root,
            parent: up.filter(|_| is_on),
            children,
            edges,
            version: Version::default(),
        })
    }

    fn stance(&self, face: FaceId) -> Stance {
        let role = if self.parent == Some(face) {
            Role::Join
        } else if self.children.contains(&face) {
            Role::Accept
        } else {
            Role::Aside
        };
        Stance { root: self.root, role }
    }
}

#[derive(Clone, Default, Hash)]
pub(crate) struct Trees {
    /// The prefixes whose input has changed.
    pub stale: BTreeSet<NameBuf>,
    /// How many changes of edges the engine has installed.
    pub published: Staged<Version>,
    head: Version,
    marked: BTreeSet<NameBuf>,
    trees: BTreeMap<NameBuf, Tree>,
    /// The neighbours whose stances counted when the trees were last grown.
    counted: Vec<FaceId>,
    /// The edges that the driver has, for each prefix where they may be out of date.
    unreported: BTreeMap<NameBuf, Option<Vec<FaceId>>>,
}

impl Trees {
    pub fn mark(&mut self, prefix: Name<'_>, multicast: bool) {
        if multicast || !self.marked.is_empty() {
            let name = prefix.to_buf();
            let is_news = match multicast {
                true => self.marked.insert(name.clone()),
                false => self.marked.remove(&name),
            };
            self.stale.extend(is_news.then_some(name));
        }
    }

    /// Notes that this router has become an anchor of the prefix, or stopped being one.
    pub fn touch(&mut self, prefix: Name<'_>) {
        if !self.marked.is_empty() || !self.trees.is_empty() {
            let name = prefix.to_buf();
            if self.marked.contains(&name) || self.trees.contains_key(&name) {
                self.stale.insert(name);
            }
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &NameBuf> {
        self.trees.keys()
    }

    pub fn stance(&self, name: &NameBuf, face: FaceId) -> Option<Stance> {
        self.trees.get(name).map(|tree| tree.stance(face))
    }

    /// Whether the engine has the tree's present edges, so that neighbours may be told of them.
    pub fn is_installed(&self, name: &NameBuf) -> bool {
        self.trees.get(name).is_none_or(|tree| tree.version <= self.published.installed())
    }

    /// Grows again each tree that its input, the neighbours or the routes to `moved` bear on.
    pub fn settle(
        &mut self,
        moved: &mut [AnchorId],
        routes: &Routes,
        table: &Table,
        neighbors: &mut Neighbors,
    ) {
        let counted = neighbors.values().filter(|it| it.is_heard()).map(|it| it.face);
        let all = !counted.clone().eq(self.counted.iter().copied());
        if all {
            self.counted = counted.collect();
        }
        if all || !moved.is_empty() {
            moved.sort_unstable();
            let stances = neighbors.values().flat_map(|neighbor| &neighbor.heard.stances);
            let touched = stances.filter(|(_, it)| all || moved.binary_search(&it.root).is_ok());
            self.stale.extend(touched.map(|(name, _)| name.clone()));
        }
        while let Some(name) = self.stale.pop_first() {
            let is_member = table.find(name.as_name()).is_some_and(|bindings| bindings.local);
            let tree = Tree::grow(&name, is_member, self.marked.contains(&name), routes, neighbors);
            for neighbor in neighbors.values_mut() {
                neighbor.telling.owe(&name, tree.as_ref().map(|tree| tree.stance(neighbor.face)));
            }
            self.replace(name, tree);
        }
    }

    fn replace(&mut self, name: NameBuf, tree: Option<Tree>) {
        let before = self.trees.remove(&name).map(|tree| (tree.edges, tree.version));
        let (edges, mut version) = before.unwrap_or_default();
        if edges.as_ref() != tree.as_ref().and_then(|tree| tree.edges.as_ref()) {
            self.head.0 += 1;
            version = self.head;
            self.unreported.entry(name.clone()).or_insert(edges);
        }
        if let Some(tree) = tree {
            self.trees.insert(name, Tree { version, ..tree });
        }
    }

    /// Notes what an epoch covers. Returns whether any edges are new in it.
    pub fn stage(&mut self, epoch: Epoch) -> bool {
        self.published.stage(epoch, self.head)
    }

    pub fn report(&mut self, apply: &mut dyn FnMut(Name<'_>, Option<&[FaceId]>)) {
        for (name, shown) in std::mem::take(&mut self.unreported) {
            let edges = self.trees.get(&name).and_then(|tree| tree.edges.as_deref());
            if edges != shown.as_deref() {
                apply(name.as_name(), edges);
            }
        }
    }
}
