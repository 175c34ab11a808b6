//! Route ids: each is a class, and the route to fall back on when that class has no hops.

use ahash::AHashMap;
use oche_wire::Name;

use super::{ClassId, RouteId};

/// The routes of one table. A route's fallback always has a lower id than the route.
#[derive(Clone, Debug, Default)]
pub(super) struct Chains {
    /// Route `n` is at index `n - 1`.
    links: Vec<(ClassId, RouteId)>,
    ids: AHashMap<(ClassId, RouteId), RouteId>,
}

impl Chains {
    /// Every route from id 1 up, as its class and its fallback.
    pub fn links(&self) -> &[(ClassId, RouteId)] {
        &self.links
    }

    /// The class that a route tries first.
    pub fn class(&self, route: RouteId) -> Option<ClassId> {
        route.0.checked_sub(1).map(|index| self.links[index as usize].0)
    }

    /// The route of a name that lies under prefixes of these classes, shortest first.
    pub fn follow(&mut self, classes: impl Iterator<Item = ClassId>) -> RouteId {
        classes.fold(RouteId::default(), |route, class| self.extend(route, class))
    }

    /// For each route up to id `last`, the same with `new` in place of its fallback `old`. A route
    /// that never falls back on `old` gives no route.
    pub fn splice(
        &mut self,
        last: usize,
        old: RouteId,
        new: RouteId,
    ) -> impl Iterator<Item = RouteId> {
        let mut spliced = vec![None; last + 1];
        spliced[old.0 as usize] = Some(new);
        for id in old.0 as usize + 1..=last {
            let (class, fallback) = self.links[id - 1];
            spliced[id] = spliced[fallback.0 as usize].map(|fallback| self.extend(fallback, class));
        }
        spliced.into_iter().map(Option::unwrap_or_default)
    }

    /// The route of a prefix of `class` whose covering prefix has the route `covering`.
    pub fn extend(&mut self, covering: RouteId, class: ClassId) -> RouteId {
        // Falling back on the same class gains nothing. Sharing the id lets the prefix be pruned.
        if self.class(covering) == Some(class) {
            return covering;
        }
        *self.ids.entry((class, covering)).or_insert_with(|| {
            self.links.push((class, covering));
            RouteId(self.links.len() as u32)
        })
    }

    /// Gives each of some sorted prefixes its route. `covering` is the route above them all.
    pub fn assign<'a>(
        &mut self,
        covering: RouteId,
        prefixes: impl Iterator<Item = (Name<'a>, ClassId)>,
    ) -> impl Iterator<Item = (Name<'a>, u32)> {
        let mut above: Vec<(Name<'a>, RouteId)> = Vec::new();
        prefixes.map(move |(prefix, class)| {
            while above.pop_if(|last| !last.0.is_prefix_of(prefix)).is_some() {}
            let route = self.extend(above.last().map_or(covering, |last| last.1), class);
            above.push((prefix, route));
            (prefix, route.0)
        })
    }

    /// Forgets all but the first `count` routes.
    pub fn truncate(&mut self, count: usize) {
        for link in self.links.drain(count..) {
            self.ids.remove(&link);
        }
    }
}

/// The routes of a name table, found by their class and by their fallback.
#[derive(Debug, Default)]
pub(super) struct Dependents {
    /// Each is a sorted list of a key and a route.
    by_class: Vec<(u32, u32)>,
    by_fallback: Vec<(u32, u32)>,
}

impl Dependents {
    pub fn new(chains: &Chains) -> Self {
        let sorted = |key: fn(&(ClassId, RouteId)) -> u32| {
            let mut pairs: Vec<_> = chains.links.iter().map(key).zip(1..).collect();
            pairs.sort_unstable();
            pairs
        };
        Self { by_class: sorted(|link| link.0.0), by_fallback: sorted(|link| link.1.0) }
    }

    /// How many there are. The delta's come after them.
    pub fn routes(&self) -> usize {
        self.by_class.len()
    }

    /// Those that try this class first.
    pub fn of(&self, class: ClassId) -> impl Iterator<Item = RouteId> {
        with_key(&self.by_class, class.0)
    }

    /// Those that fall back on this route.
    pub fn below(&self, route: RouteId) -> impl Iterator<Item = RouteId> {
        with_key(&self.by_fallback, route.0)
    }
}

fn with_key(pairs: &[(u32, u32)], key: u32) -> impl Iterator<Item = RouteId> {
    let rest = &pairs[pairs.partition_point(|pair| pair.0 < key)..];
    rest.iter().take_while(move |pair| pair.0 == key).map(|pair| RouteId(pair.1))
}
