//! The prefixes in their classes, and how a prefix moves from one class to another.

mod bindings;
mod classes;
mod names;

use ahash::RandomState;
use oche_wire::Name;

use self::bindings::Bindings;
use self::classes::{Classes, UNBOUND};
use self::names::Prefixes;
pub(crate) use self::names::{Slot, SlotSet};
use crate::journal::{Journal, Version};
use crate::routes::Routes;
use crate::unhashed::Unhashed;
use crate::{Change, ClassId};

#[derive(Clone, Hash)]
pub(crate) struct Table {
    pub prefixes: Prefixes,
    pub classes: Classes,
    /// The prefixes, by when this router last changed what it says of them.
    pub journal: Journal<Slot>,
    unreported: Vec<Slot>,
    /// Every neighbour has acknowledged up to here.
    acknowledged: Version,
    /// No neighbour still has to be sent a withdrawal up to here.
    sent: Version,
    scratch: Unhashed<Bindings>,
}

impl Table {
    pub fn new(hasher: &RandomState) -> Self {
        Self {
            prefixes: Prefixes::new(hasher.clone()),
            classes: Classes::new(hasher.clone()),
            journal: Journal::default(),
            unreported: Vec::new(),
            acknowledged: Version::default(),
            sent: Version::default(),
            scratch: Unhashed::default(),
        }
    }

    pub fn bindings(&self, slot: Slot) -> &Bindings {
        &self.classes[self.prefixes[slot].class].bindings
    }

    /// What is known of a name, if anything is.
    pub fn find(&self, name: Name<'_>) -> Option<&Bindings> {
        self.prefixes.find(name).map(|slot| self.bindings(slot))
    }

    /// Adds a name that is not there yet.
    pub fn insert(&mut self, name: Name<'_>) -> Slot {
        let slot = self.prefixes.insert(name, UNBOUND);
        self.classes.join(UNBOUND, slot, &mut self.prefixes);
        self.queue(slot);
        slot
    }

    /// Changes what is known of one prefix.
    pub fn edit(&mut self, slot: Slot, routes: &Routes, change: impl FnOnce(&mut Bindings)) {
        let from = self.prefixes[slot].class;
        let (to, news) = self.class_after(from, routes, change);
        if to != from {
            self.shift(slot, to, news);
        }
    }

    /// Brings every stale class up to date. Only a change of anchor touches the prefixes.
    pub fn refresh(&mut self, routes: &Routes) {
        while let Some(id) = self.classes.stale.pop_first() {
            let class = &self.classes[id];
            if class.members.count == 0 {
                continue;
            }
            if class.bindings.best(routes) == class.bindings.told() {
                self.classes.refresh(id, routes);
                continue;
            }
            let (to, news) = self.class_after(id, routes, |_| ());
            while let Some(slot) = self.classes[id].members.any {
                self.shift(slot, to, news);
            }
        }
    }

    /// Every neighbour has acknowledged up to `version`, so none holds a former anchor from then.
    pub fn acknowledge(&mut self, version: Version, routes: &Routes) {
        while let Some(slot) = self.journal.step(&mut self.acknowledged, version) {
            if !self.bindings(slot).former.is_empty() {
                self.edit(slot, routes, |bindings| bindings.former.clear());
            }
        }
    }

    /// Reports what changed, and removes the unbound prefixes whose withdrawal has been `sent`.
    pub fn report(&mut self, sent: Version, apply: &mut dyn FnMut(Change<'_>)) {
        while let Some(slot) = self.journal.step(&mut self.sent, sent) {
            if self.prefixes[slot].class == UNBOUND {
                self.queue(slot);
            }
        }
        self.classes.report(apply);
        for slot in std::mem::take(&mut self.unreported) {
            let remote = self.bindings(slot).is_remote();
            let prefix = &mut self.prefixes[slot];
            let class = remote.then_some(prefix.class);
            prefix.queued = false;
            if std::mem::replace(&mut prefix.shown, class) != class {
                apply(Change::Prefix(prefix.name.as_name(), class));
            }
            if prefix.class == UNBOUND && prefix.version <= self.sent {
                self.journal.remove(prefix.version);
                self.classes.leave(slot, &mut self.prefixes);
                self.prefixes.remove(slot);
            }
        }
        self.classes.free_emptied();
    }

    /// Where a member of a class belongs after a change, and whether neighbours must hear of it.
    fn class_after(
        &mut self,
        id: ClassId,
        routes: &Routes,
        change: impl FnOnce(&mut Bindings),
    ) -> (ClassId, bool) {
        let (before, after) = (&self.classes[id].bindings, &mut *self.scratch);
        after.copy_from(before);
        change(after);
        after.rebind(routes);
        let recalled = !after.former.is_empty() && after.former != before.former;
        let news = after.told() != before.told() || recalled;
        (self.classes.intern(after, routes), news)
    }

    fn shift(&mut self, slot: Slot, to: ClassId, news: bool) {
        self.classes.leave(slot, &mut self.prefixes);
        self.classes.join(to, slot, &mut self.prefixes);
        if news {
            self.journal.touch(slot, &mut self.prefixes[slot].version);
        }
        self.queue(slot);
    }

    fn queue(&mut self, slot: Slot) {
        if !std::mem::replace(&mut self.prefixes[slot].queued, true) {
            self.unreported.push(slot);
        }
    }
}
