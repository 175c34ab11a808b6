//! Grouping prefixes that have the same sources of routes.

use std::sync::Arc;

use ahash::HashMap;
use oche_tables::snapshot::{ClassId, Hop};
use oche_wire::{Distance, FaceId};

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
}

/// Everything that gives one prefix a route.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Sources {
    pub grants: Grants,
    pub fixed: Option<Arc<StaticHops>>,
    /// Whether it has either of those, and the multicast strategy.
    pub is_marked: bool,
    pub learned: Option<oche_routing::ClassId>,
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

    /// Whether a change to this face changes the hops, other than through routing.
    pub fn uses(&self, face: FaceId) -> bool {
        let mut hops = self.grants.hops.iter().map(|grant| grant.hop).chain(self.static_hops());
        hops.any(|hop| hop.face == face)
    }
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
    free: Vec<ClassId>,
}

impl Classes {
    pub fn sources(&self, id: ClassId) -> &Sources {
        &self.by_id[id.0 as usize].0
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Sources, ClassId)> {
        self.ids.iter().map(|(sources, &id)| (sources, id))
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
        self.ids.insert(sources, id);
        (id, true)
    }

    /// Takes a prefix from its class. Returns whether it was the last.
    pub fn leave(&mut self, id: ClassId) -> bool {
        let (sources, members) = &mut self.by_id[id.0 as usize];
        *members -= 1;
        if *members == 0 {
            self.ids.remove(&std::mem::take(sources));
            self.free.push(id);
        }
        *members == 0
    }
}
