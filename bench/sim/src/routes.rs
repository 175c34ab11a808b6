//! An observer's copy of every router's routes, checked for loops and against Dijkstra's.

use std::collections::BTreeMap;

use ahash::AHashMap;
use oche_routing::{Change, NextHop};

use crate::Prefix;
use crate::loops::{Graph, Watch};
use crate::wires::Wires;

#[derive(Clone)]
struct Table {
    /// Each prefix's place in `classes`, where the first has no hops.
    class_of: Vec<u32>,
    classes: Vec<Vec<NextHop>>,
}

impl Table {
    fn hops(&self, prefix: usize) -> &[NextHop] {
        self.classes.get(self.class_of[prefix] as usize).map_or(&[], Vec::as_slice)
    }
}

pub(crate) struct Routes<'a> {
    prefixes: &'a [Prefix],
    numbers: AHashMap<&'a [u8], usize>,
    tables: Vec<Table>,
    watches: Vec<Watch>,
    /// What the router that is being updated has changed so far.
    moved: Vec<usize>,
    rerouted: Vec<bool>,
    /// How often a prefix with no loop got one.
    pub loops: u64,
}

struct OnePrefix<'a>(&'a [Table], &'a Wires, usize);

impl Graph for OnePrefix<'_> {
    fn next_hops(&self, router: usize) -> impl Iterator<Item = usize> {
        let &Self(tables, wires, prefix) = self;
        tables[router].hops(prefix).iter().map(move |hop| wires.port(router, hop.face).neighbor)
    }

    fn users(&self, router: usize) -> impl Iterator<Item = usize> {
        let &Self(tables, wires, prefix) = self;
        wires.ports(router).iter().flat_map(move |port| {
            let hops = tables[port.neighbor].hops(prefix).iter();
            hops.filter(|hop| hop.face == port.far_face).map(|_| port.neighbor)
        })
    }
}

/// The prefixes of each set of anchors.
pub(crate) fn by_anchors(prefixes: &[Prefix]) -> BTreeMap<&[usize], Vec<usize>> {
    let mut sets = BTreeMap::<_, Vec<_>>::new();
    for (number, prefix) in prefixes.iter().enumerate() {
        sets.entry(&prefix.anchors[..]).or_default().push(number);
    }
    sets
}

impl<'a> Routes<'a> {
    pub fn new(routers: usize, prefixes: &'a [Prefix]) -> Self {
        let names = prefixes.iter().map(|prefix| prefix.name.as_name().as_bytes());
        Self {
            prefixes,
            numbers: names.zip(0..).collect(),
            tables: vec![Table { class_of: vec![0; prefixes.len()], classes: Vec::new() }; routers],
            watches: vec![Watch::new(routers); prefixes.len()],
            moved: Vec::new(),
            rerouted: Vec::new(),
            loops: 0,
        }
    }

    pub fn hops(&self, router: usize, prefix: usize) -> &[NextHop] {
        self.tables[router].hops(prefix)
    }

    /// Takes one of a router's changes, which count together at [`Self::commit`].
    pub fn apply(&mut self, router: usize, change: Change<'_>) {
        let table = &mut self.tables[router];
        match change {
            Change::Prefix(name, class) => {
                let prefix = self.numbers[name.as_bytes()];
                table.class_of[prefix] = class.map_or(0, |class| class.0 + 1);
                self.moved.push(prefix);
            }
            Change::Class(class, hops) => {
                let class = class.0 as usize + 1;
                table.classes.resize(table.classes.len().max(class + 1), Vec::new());
                hops.clone_into(&mut table.classes[class]);
                self.rerouted.resize(self.rerouted.len().max(class + 1), false);
                self.rerouted[class] = true;
            }
            Change::Steered(..) => {}
        }
    }

    /// Looks for loops through the router's new routes. Returns whether it had any.
    pub fn commit(&mut self, router: usize, wires: &Wires) -> bool {
        if !self.rerouted.is_empty() {
            let classes = self.tables[router].class_of.iter().enumerate();
            let rerouted =
                classes.filter(|&(_, &class)| self.rerouted.get(class as usize) == Some(&true));
            self.moved.extend(rerouted.map(|(prefix, _)| prefix));
            self.rerouted.clear();
        }
        let has_changed = !self.moved.is_empty();
        for prefix in self.moved.drain(..) {
            let graph = OnePrefix(&self.tables, wires, prefix);
            self.loops += u64::from(self.watches[prefix].changed(&graph, router));
        }
        has_changed
    }

    /// Whether no route loops or uses a link that has failed.
    pub fn are_sound(&self, wires: &Wires) -> bool {
        let works = |(router, table): (usize, &Table)| {
            let mut hops = (0..self.prefixes.len()).flat_map(|prefix| table.hops(prefix));
            hops.all(|hop| wires.delivers(router, hop.face))
        };
        !self.watches.iter().any(Watch::has_loop) && self.tables.iter().enumerate().all(works)
    }

    /// Whether every router's best route is as short as can be, and it has none where there is none.
    pub fn are_shortest(&self, wires: &Wires) -> bool {
        by_anchors(self.prefixes).into_iter().all(|(anchors, prefixes)| {
            wires.nearest(anchors).into_iter().enumerate().all(|(router, nearest)| {
                let wanted =
                    nearest.filter(|&(_, anchor)| anchor != router).map(|(length, _)| length);
                prefixes.iter().all(|&prefix| {
                    self.hops(router, prefix).first().map(|hop| hop.distance) == wanted
                })
            })
        })
    }

    /// How many anchors a router's routes lead to.
    pub fn anchors(&self, router: usize) -> usize {
        let hops = (0..self.prefixes.len()).flat_map(|prefix| self.hops(router, prefix));
        hops.map(|hop| hop.anchor).collect::<ahash::AHashSet<_>>().len()
    }
}
