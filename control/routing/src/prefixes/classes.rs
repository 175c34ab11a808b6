//! Prefixes with equal bindings, for which next hops are worked out once.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Index;

use ahash::RandomState;
use oche_wire::{AnchorId, FaceId};

use super::bindings::{Bindings, Successors};
use super::names::{Members, Prefixes, Slot};
use crate::routes::Routes;
use crate::unhashed::Unhashed;
use crate::{Change, ClassId};

/// The class with no bindings at all, where a prefix starts and ends.
pub(crate) const UNBOUND: ClassId = ClassId(0);

#[derive(Clone, Default, Hash)]
pub(crate) struct Class {
    pub bindings: Bindings,
    pub members: Members,
    successors: Successors,
    /// Those that were last reported to the driver.
    shown: Option<Successors>,
    payer: Option<FaceId>,
}

/// How many prefixes there are of each kind that has a limit.
#[derive(Clone, Default, Hash)]
pub(crate) struct Tally {
    pub local: usize,
    pub withdrawn: usize,
    charged: BTreeMap<FaceId, usize>,
}

impl Tally {
    pub fn charged_to(&self, face: FaceId) -> usize {
        self.charged.get(&face).copied().unwrap_or(0)
    }

    fn add(&mut self, class: &Class, count: isize) {
        let total = match class.payer {
            Some(face) => self.charged.entry(face).or_default(),
            None if class.bindings.local => &mut self.local,
            None => &mut self.withdrawn,
        };
        *total = total.saturating_add_signed(count);
        if let (0, Some(face)) = (*total, class.payer) {
            self.charged.remove(&face);
        }
    }
}

#[derive(Clone, Hash)]
pub(crate) struct Classes {
    pub tally: Tally,
    /// The classes whose routes have changed.
    pub stale: BTreeSet<ClassId>,
    classes: Vec<Class>,
    free: BTreeSet<ClassId>,
    /// Never iterated, since its order depends on the seed.
    by_bindings: Unhashed<HashMap<Bindings, ClassId, RandomState>>,
    by_anchor: BTreeSet<(AnchorId, ClassId)>,
    unreported: BTreeSet<ClassId>,
    /// Those that the driver may still have prefixes in, and so cannot be freed yet.
    emptied: BTreeSet<ClassId>,
    blocked: BTreeSet<ClassId>,
}

impl Classes {
    pub fn new(hasher: RandomState) -> Self {
        let mut by_bindings = HashMap::with_hasher(hasher);
        by_bindings.insert(Bindings::default(), UNBOUND);
        Self {
            tally: Tally::default(),
            stale: BTreeSet::new(),
            classes: vec![Class::default()],
            free: BTreeSet::new(),
            by_bindings: Unhashed(by_bindings),
            by_anchor: BTreeSet::new(),
            unreported: BTreeSet::new(),
            emptied: BTreeSet::new(),
            blocked: BTreeSet::new(),
        }
    }

    /// Whether some next hop waits for an acknowledgement.
    pub fn any_blocked(&self) -> bool {
        !self.blocked.is_empty()
    }

    /// How many pairs of a prefix and an anchor are stored.
    pub fn advertisements(&self) -> usize {
        self.by_anchor.iter().map(|(_, id)| self[*id].members.count).sum()
    }

    /// The class with these bindings, made if need be.
    pub fn intern(&mut self, bindings: &Bindings, routes: &Routes) -> ClassId {
        if let Some(id) = self.by_bindings.get(bindings) {
            return *id;
        }
        let id = self.free.pop_first().unwrap_or_else(|| {
            self.classes.push(Class::default());
            ClassId(self.classes.len() as u32 - 1)
        });
        self.classes[id.0 as usize] =
            Class { bindings: bindings.clone(), payer: bindings.payer(routes), ..Class::default() };
        self.by_bindings.insert(bindings.clone(), id);
        self.by_anchor.extend(bindings.anchors().map(|anchor| (anchor, id)));
        id
    }

    pub fn join(&mut self, id: ClassId, slot: Slot, prefixes: &mut Prefixes) {
        let class = &mut self.classes[id.0 as usize];
        if class.members.count == 0 && id != UNBOUND {
            self.stale.insert(id);
        }
        prefixes[slot].class = id;
        prefixes.link(slot, &mut class.members);
        self.tally.add(class, 1);
    }

    pub fn leave(&mut self, slot: Slot, prefixes: &mut Prefixes) {
        let id = prefixes[slot].class;
        let class = &mut self.classes[id.0 as usize];
        prefixes.unlink(slot, &mut class.members);
        self.tally.add(class, -1);
        if class.members.count == 0 && id != UNBOUND {
            self.blocked.remove(&id);
            if class.shown.is_some() {
                self.emptied.insert(id);
            } else {
                self.free(id);
            }
        }
    }

    pub fn make_stale(&mut self, anchor: AnchorId) {
        let users = self.by_anchor.range((anchor, UNBOUND)..=(anchor, ClassId(u32::MAX)));
        self.stale.extend(users.map(|(_, id)| id));
    }

    /// Works out the next hops of a class that has members and the right anchor.
    pub fn refresh(&mut self, id: ClassId, routes: &Routes) {
        let class = &mut self.classes[id.0 as usize];
        class.successors = class.bindings.successors(routes);
        self.unreported.insert(id);
        if std::mem::take(&mut class.successors.blocked) {
            self.blocked.insert(id);
        } else {
            self.blocked.remove(&id);
        }
        let count = class.members.count.cast_signed();
        self.tally.add(class, -count);
        class.payer = class.bindings.payer(routes);
        self.tally.add(class, count);
    }

    /// Reports the classes whose hops are new to the driver.
    pub fn report(&mut self, apply: &mut dyn FnMut(Change<'_>)) {
        for id in std::mem::take(&mut self.unreported) {
            let Class { bindings, members, successors, shown, .. } =
                &mut self.classes[id.0 as usize];
            if members.count > 0 && bindings.is_remote() && shown.as_ref() != Some(successors) {
                apply(Change::Class(id, &successors.hops));
                successors.steered.iter().for_each(|hops| apply(Change::Steered(id, hops)));
                *shown = Some(successors.clone());
            }
        }
    }

    /// Frees the empty classes. The driver must have been told where their members went.
    pub fn free_emptied(&mut self) {
        for id in std::mem::take(&mut self.emptied) {
            if self[id].members.count == 0 {
                self.free(id);
            }
        }
    }

    fn free(&mut self, id: ClassId) {
        let bindings = std::mem::take(&mut self.classes[id.0 as usize]).bindings;
        self.by_bindings.remove(&bindings);
        for anchor in bindings.anchors() {
            self.by_anchor.remove(&(anchor, id));
        }
        self.free.insert(id);
    }
}

impl Index<ClassId> for Classes {
    type Output = Class;

    fn index(&self, id: ClassId) -> &Class {
        &self.classes[id.0 as usize]
    }
}
