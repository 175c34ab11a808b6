//! Grouping prefixes that have the same sources of routes.

use std::sync::Arc;

use ahash::HashMap;
use oche_tables::snapshot::{ClassId, Hop};
use oche_wire::FaceId;

/// A static route's next hops, as they were written and as they were understood.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct StaticHops {
    pub words: Vec<String>,
    pub hops: Vec<Hop>,
}

/// Everything that gives one prefix a route.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Sources {
    /// Registrations as cost and face, cheapest first.
    pub apps: Vec<(u64, FaceId)>,
    pub fixed: Option<Arc<StaticHops>>,
    pub learned: Option<oche_routing::ClassId>,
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
