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
//!
//! An anchor of a shorter prefix joins too, as NFD's multicast also takes the routes that a prefix
//! inherits. Where no anchor has marked the prefix, a relay may stand in as the root.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use oche_wire::{AnchorId, FaceId, Name, NameBuf};

use crate::journal::{Staged, Version};
use crate::neighbor::{Neighbor, Neighbors};
use crate::prefixes::Table;
use crate::record::{Role, Stance};
use crate::routes::Routes;
use crate::{Epoch, Time};

/// The most multicast prefixes that are taken from one neighbour.
pub(crate) const MOST_TREES: usize = 1 << 14;

/// When a root has gone, the other anchors get this long to elect one before a relay stands in.
const ELECTION: Duration = Duration::from_secs(1);

/// What this router wants of a tree.
#[derive(Clone, Copy)]
struct Part {
    is_anchor: bool,
    /// Whether it is an anchor of that prefix or a shorter one.
    covers: bool,
    is_candidate: bool,
    /// Whether it is one if it hears of no other.
    stands_in: bool,
}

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
    fn grow(name: &NameBuf, part: Part, routes: &Routes, neighbors: &Neighbors) -> Option<Self> {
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
        let own = (part.is_candidate || part.stands_in && way.is_none()).then_some(routes.router);
        let way = way.filter(|(root, ..)| own.is_none_or(|own| *root < own));
        let root = way.map(|(root, ..)| root).or(own)?;

        let up = way.map(|(_, face, _)| face);
        let joins =
            stances.filter(|it| it.1 == Stance { root, role: Role::Join } && Some(it.0) != up);
        let children: Vec<_> = joins.map(|(face, _)| face).collect();
        let is_on = part.covers || !children.is_empty();
        let accepted = up.filter(|_| is_on && matches!(way, Some((.., Role::Accept))));
        let mut edges: Vec<_> = children.iter().copied().chain(accepted).collect();
        edges.sort_unstable();
        let edges = (part.is_anchor || !edges.is_empty()).then_some(edges);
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
    /// The prefixes of which this router may stand in as the root, and whether it does.
    standby: BTreeMap<NameBuf, bool>,
    /// Until then it starts to for none.
    pub election_end: Option<Time>,
    /// Whether it has ever been a root, to which all need a route.
    pub has_been_root: bool,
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

    pub fn set_standby(&mut self, prefix: Name<'_>, is_offered: bool) {
        match is_offered {
            true => _ = self.standby.entry(prefix.to_buf()).or_default(),
            false => _ = self.standby.remove(&prefix.to_buf()),
        }
        self.stale.insert(prefix.to_buf());
    }

    /// Notes that this router has become an anchor of the prefix, or stopped being one.
    pub fn touch(&mut self, prefix: Name<'_>) {
        if !self.marked.is_empty() || !self.trees.is_empty() {
            let name = prefix.to_buf();
            let later = self.trees.range(&name..).map(|(name, _)| name);
            self.stale.extend(later.take_while(|it| prefix.is_prefix_of(it.as_name())).cloned());
            if self.marked.contains(&name) {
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
        now: Time,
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
        if self.election_end.take_if(|end| *end <= now).is_some() {
            self.stale.extend(self.standby.keys().cloned());
        }
        while let Some(name) = self.stale.pop_first() {
            let tree = Tree::grow(&name, self.part(&name, table), routes, neighbors);
            let is_root = tree.as_ref().is_some_and(|tree| tree.root == routes.router);
            self.has_been_root |= is_root;
            self.standby.get_mut(&name).into_iter().for_each(|stands| *stands = is_root);
            if tree.is_none() && self.trees.contains_key(&name) {
                self.election_end.get_or_insert(now + ELECTION);
            }
            for neighbor in neighbors.values_mut() {
                neighbor.telling.owe(&name, tree.as_ref().map(|tree| tree.stance(neighbor.face)));
            }
            self.replace(name, tree);
        }
    }

    fn part(&self, name: &NameBuf, table: &Table) -> Part {
        let is_local = |prefix| table.find(prefix).is_some_and(|bindings| bindings.local);
        let (is_anchor, stands) = (is_local(name.as_name()), self.standby.get(name));
        let is_settled = self.election_end.is_none() && !self.trees.contains_key(name);
        Part {
            is_anchor,
            covers: name.as_name().prefixes().any(is_local),
            is_candidate: is_anchor && self.marked.contains(name) || stands == Some(&true),
            stands_in: stands.is_some() && is_settled,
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
