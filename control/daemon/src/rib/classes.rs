//! Grouping prefixes that have the same sources of routes.

use std::collections::BTreeSet;
use std::sync::Arc;

use ahash::HashMap;
use oche_tables::snapshot::{ClassId, Hop};
use oche_wire::{AnchorId, Distance, FaceId};

/// A static route's next hops, as they were written and as they were understood.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct StaticHops {
    pub words: Vec<String>,
    pub hops: Vec<Hop>,
    /// Whether it comes from the configuration's route file, and so goes when that no longer has it.
    pub is_from_file: bool,
}

/// Where a next hop comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Source {
    /// A registration of this prefix.
    App,
    /// A route of a shorter prefix, which a registered one inherits.
    Inherited,
    /// The route that covers a prefix at which the strategy changes.
    Lent,
    Static,
    Learned,
    /// An edge of the prefix's multicast tree.
    Tree,
}

/// A next hop, with what ranks it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Grant {
    pub hop: Hop,
    pub cost: u64,
    pub source: Source,
}

impl Grant {
    /// The cost of an inherited static route.
    pub const LAST: u64 = u64::MAX;
}

/// What registrations and strategies give a prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Grants {
    /// Cheapest first.
    pub hops: Vec<Grant>,
    /// Whether the route that covers the prefix is barred, even when no face of these is up.
    pub is_captured: bool,
    /// The faces among those that serve this router's own consumers, and are no reason to announce it.
    pub private: Vec<FaceId>,
    /// The learned class of the nearest shorter prefix that has one.
    pub covering: Option<oche_routing::ClassId>,
}

/// Everything that gives one prefix a route.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Sources {
    pub grants: Grants,
    pub fixed: Option<Arc<StaticHops>>,
    pub learned: Option<oche_routing::ClassId>,
    /// Whether that has a second anchor.
    pub is_replicated: bool,
    /// Whether it has the multicast strategy, and either a second anchor or this router as one.
    pub is_marked: bool,
    /// Under ASF, what keeps its measurements apart from those of other prefixes.
    pub namespace: Option<AnchorId>,
    /// This router's edges, while it is on the prefix's tree.
    pub tree: Option<Vec<FaceId>>,
}

impl Sources {
    pub fn static_hops(&self) -> impl Iterator<Item = Hop> {
        self.fixed.iter().flat_map(|fixed| fixed.hops.iter().copied())
    }

    /// The hops that make this router an anchor, while their faces are up.
    pub fn anchoring(&self) -> impl Iterator<Item = Hop> {
        let own = self.grants.hops.iter().filter(|grant| grant.source != Source::Inherited);
        own.map(|grant| grant.hop).chain(self.static_hops()).filter(is_local)
    }

    /// Whether this router is only a relay, whose multicast strategy needs a tree.
    pub fn offers_root(&self) -> bool {
        self.is_marked && self.anchoring().next().is_none()
    }

    fn inputs(&self) -> impl Iterator<Item = Input> {
        let hops = self.grants.hops.iter().map(|grant| grant.hop).chain(self.static_hops());
        let learned = self.learned.into_iter().chain(self.grants.covering);
        hops.map(|hop| Input::Face(hop.face)).chain(learned.map(Input::Learned))
    }
}

/// Something whose change can change a class's hops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Input {
    /// Other than through routing.
    Face(FaceId),
    Learned(oche_routing::ClassId),
}

/// Whether a hop is over an ndn face, and so leaves the oche routers here.
pub(super) fn is_local(hop: &Hop) -> bool {
    hop.distance == Distance::ZERO
}

/// Numbers each distinct [`Sources`] for as long as some prefix has it.
#[derive(Default)]
pub(super) struct Classes {
    /// With the number of prefixes that have each.
    by_id: Vec<(Sources, usize)>,
    ids: HashMap<Sources, ClassId>,
    users: BTreeSet<(Input, ClassId)>,
    free: Vec<ClassId>,
}

impl Classes {
    pub fn sources(&self, id: ClassId) -> &Sources {
        &self.by_id[id.0 as usize].0
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Sources, ClassId)> {
        self.ids.iter().map(|(sources, &id)| (sources, id))
    }

    pub fn users(&self, input: Input) -> impl Iterator<Item = ClassId> {
        self.users.range((input, ClassId(0))..=(input, ClassId(u32::MAX))).map(|&(_, id)| id)
    }

    /// Adds a prefix to its class. Returns the class, and whether it is new.
    pub fn join(&mut self, sources: Sources) -> (ClassId, bool) {
        if let Some(&id) = self.ids.get(&sources) {
            self.by_id[id.0 as usize].1 += 1;
            return (id, false);
        }
        let id = self.free.pop().unwrap_or_else(|| {
            self.by_id.push(Default::default());
            ClassId(self.by_id.len() as u32 - 1)
        });
        self.by_id[id.0 as usize] = (sources.clone(), 1);
        self.users.extend(sources.inputs().map(|input| (input, id)));
        self.ids.insert(sources, id);
        (id, true)
    }

    /// Takes a prefix from its class. Returns whether it was the last.
    pub fn leave(&mut self, id: ClassId) -> bool {
        let (sources, members) = &mut self.by_id[id.0 as usize];
        *members -= 1;
        if *members == 0 {
            sources.inputs().for_each(|input| _ = self.users.remove(&(input, id)));
            self.ids.remove(&std::mem::take(sources));
            self.free.push(id);
        }
        *members == 0
    }
}
