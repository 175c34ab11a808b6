//! One router: a control process, and the engine's table that outlives it.

use std::collections::BTreeMap;

use oche_routing::{Change, ClassId, Dcr, Epoch, NextHop, Protocol, Time};
use oche_wire::{AnchorId, NameBuf};

/// The reachable prefixes, with their next hops.
pub type Table = BTreeMap<NameBuf, Vec<NextHop>>;

/// A control process.
pub struct Control {
    pub dcr: Dcr,
    pub stopped: bool,
    /// The table that is on its way into the engine.
    pub publishing: Option<(Time, Epoch, Table)>,
    pub prefixes: BTreeMap<NameBuf, ClassId>,
    classes: BTreeMap<ClassId, Vec<NextHop>>,
}

impl Control {
    pub fn new(dcr: Dcr) -> Self {
        let (prefixes, classes) = Default::default();
        Self { dcr, stopped: false, publishing: None, prefixes, classes }
    }

    /// Starts to publish what has changed, to finish at `done`. Returns how many prefixes changed.
    pub fn publish(&mut self, now: Time, done: Time) -> usize {
        let mut moved = 0;
        let epoch = self.dcr.changes(now, &mut |change| match change {
            Change::Class(id, hops) => {
                assert!(hops.is_sorted_by_key(|hop| hop.distance));
                self.classes.insert(id, hops.to_vec());
            }
            Change::Prefix(name, class) => {
                moved += 1;
                let before = match class {
                    Some(id) => self.prefixes.insert(name.to_buf(), id),
                    None => self.prefixes.remove(&name.to_buf()),
                };
                assert_ne!(before, class, "{name} was reported with no change");
                assert!(class.is_none_or(|id| self.classes.contains_key(&id)));
            }
        });
        self.publishing = epoch.map(|epoch| (done, epoch, self.table()));
        moved
    }

    pub fn deadline(&self) -> Option<Time> {
        let publishing = self.publishing.as_ref().map(|(done, ..)| *done);
        self.dcr.deadline().into_iter().chain(publishing).min().filter(|_| !self.stopped)
    }

    fn table(&self) -> Table {
        let routes =
            self.prefixes.iter().map(|(name, id)| (name.clone(), self.classes[id].clone()));
        routes.filter(|(_, hops)| !hops.is_empty()).collect()
    }
}

pub struct Router {
    pub id: AnchorId,
    pub control: Control,
    pub announced: Vec<NameBuf>,
    /// What the engine forwards by.
    pub table: Table,
    /// Whether that table is an earlier control process's.
    pub is_stale: bool,
    /// The most prefixes that it takes from each neighbour.
    pub max_prefixes: usize,
}
