//! One router: a control process, and the engine's table that outlives it.

use std::collections::BTreeMap;
use std::rc::Rc;

use oche_routing::{Change, ClassId, Config, Epoch, NextHop, Protocol, Time};
use oche_wire::{AnchorId, FaceId, NameBuf};

/// The reachable prefixes, with their next hops.
pub type Table = BTreeMap<NameBuf, Vec<NextHop>>;

/// The prefixes whose trees a router is on, with its edges.
pub type Trees = BTreeMap<NameBuf, Vec<FaceId>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Dcr,
    Lscr,
}

/// Runs a test under each protocol.
pub fn under_both(test: impl Fn(Kind)) {
    for kind in [Kind::Dcr, Kind::Lscr] {
        println!("under {kind:?}");
        test(kind);
    }
}

/// A control process.
#[derive(Clone, Hash)]
pub struct Control {
    pub protocol: oche_routing::Router,
    pub stopped: bool,
    /// The table that is on its way into the engine.
    pub publishing: Option<(Time, Epoch, Rc<Table>, Rc<Trees>)>,
    pub prefixes: BTreeMap<NameBuf, ClassId>,
    classes: BTreeMap<ClassId, Vec<NextHop>>,
    pub steered: BTreeMap<ClassId, Vec<NextHop>>,
    table: Rc<Table>,
    trees: Rc<Trees>,
}

impl Control {
    pub fn new(kind: Kind, now: Time, config: Config) -> Self {
        let protocol = match kind {
            Kind::Dcr => oche_routing::Router::dcr(now, config),
            Kind::Lscr => oche_routing::Router::lscr(now, config),
        };
        let (prefixes, classes, steered, table, trees) = Default::default();
        Self {
            protocol,
            stopped: false,
            publishing: None,
            prefixes,
            classes,
            steered,
            table,
            trees,
        }
    }

    /// Starts to publish what has changed, to finish at `done`. Returns how many prefixes changed.
    pub fn publish(&mut self, now: Time, done: Time) -> usize {
        let (mut moved, mut rerouted) = (0, false);
        let epoch = self.protocol.changes(now, &mut |change| match change {
            Change::Class(id, hops) => {
                assert!(hops.is_sorted_by_key(|hop| hop.distance));
                rerouted |= self.classes.insert(id, hops.to_vec()).is_some_and(|old| old != hops);
                self.steered.remove(&id);
            }
            Change::Steered(id, hops) => _ = self.steered.insert(id, hops.to_vec()),
            Change::Prefix(name, class) => {
                moved += 1;
                let before = match class {
                    Some(id) => self.prefixes.insert(name.to_buf(), id),
                    None => self.prefixes.remove(&name.to_buf()),
                };
                assert_ne!(before, class, "{name} was reported with no change");
                let hops = class.map(|id| &self.classes[&id]).filter(|hops| !hops.is_empty());
                if self.table.get(&name.to_buf()) != hops {
                    match hops {
                        Some(hops) => {
                            Rc::make_mut(&mut self.table).insert(name.to_buf(), hops.clone())
                        }
                        None => Rc::make_mut(&mut self.table).remove(&name.to_buf()),
                    };
                }
            }
        });
        self.protocol.tree_changes(&mut |name, edges| {
            let before = match edges {
                Some(edges) => Rc::make_mut(&mut self.trees).insert(name.to_buf(), edges.to_vec()),
                None => Rc::make_mut(&mut self.trees).remove(&name.to_buf()),
            };
            assert_ne!(before.as_deref(), edges, "{name}'s tree was reported with no change");
            assert!(epoch.is_some());
        });
        if rerouted {
            self.table = Rc::new(self.table());
        }
        self.publishing = epoch.map(|epoch| (done, epoch, self.table.clone(), self.trees.clone()));
        moved
    }

    pub fn deadline(&self) -> Option<Time> {
        let publishing = self.publishing.as_ref().map(|(done, ..)| *done);
        self.protocol.deadline().into_iter().chain(publishing).min().filter(|_| !self.stopped)
    }

    fn table(&self) -> Table {
        let routes =
            self.prefixes.iter().map(|(name, id)| (name.clone(), self.classes[id].clone()));
        routes.filter(|(_, hops)| !hops.is_empty()).collect()
    }
}

#[derive(Clone, Hash)]
pub struct Router {
    pub id: AnchorId,
    pub control: Control,
    pub announced: Vec<NameBuf>,
    pub marked: Vec<NameBuf>,
    /// What the engine forwards by.
    pub table: Rc<Table>,
    pub trees: Rc<Trees>,
    /// Whether that table is an earlier control process's.
    pub is_stale: bool,
    /// The most prefixes that it takes from each neighbour.
    pub max_prefixes: usize,
}

impl Router {
    /// Switches the engine to what is being published. Returns whether that changed anything.
    pub fn install(&mut self, now: Time) -> bool {
        let changes = self.would_change();
        let (_, epoch, table, trees) = self.control.publishing.take().unwrap();
        self.control.protocol.installed(now, epoch);
        (self.table, self.trees, self.is_stale) = (table, trees, false);
        changes
    }

    /// Whether what is being published differs from what the engine has.
    pub fn would_change(&self) -> bool {
        let mut publishing = self.control.publishing.iter();
        publishing.any(|(.., table, trees)| (table, trees) != (&self.table, &self.trees))
    }
}
