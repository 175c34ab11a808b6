//! The names of all prefixes, each in a numbered slot and in one list.

use std::ops::{Index, IndexMut};

use ahash::RandomState;
use hashbrown::HashTable;
use oche_wire::{Name, NameBuf};

use crate::ClassId;
use crate::journal::Version;
use crate::unhashed::Unhashed;

/// The place of a prefix. It is reused after the prefix has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Slot(pub u32);

/// One prefix. There are millions, so all else is kept by class.
#[derive(Clone, Hash)]
pub(crate) struct Prefix {
    pub name: NameBuf,
    pub class: ClassId,
    /// The class that was last reported to the driver.
    pub shown: Option<ClassId>,
    /// Whether it waits to be looked at for the next report.
    pub queued: bool,
    pub version: Version,
    previous: Slot,
    next: Slot,
}

/// The members of a class, as a ring threaded through the prefixes.
#[derive(Clone, Default, Hash)]
pub(crate) struct Members {
    pub any: Option<Slot>,
    pub count: usize,
}

#[derive(Clone, Hash)]
pub(crate) struct Prefixes {
    slots: Vec<Prefix>,
    free: Vec<Slot>,
    by_name: Unhashed<HashTable<Slot>>,
    hasher: Unhashed<RandomState>,
}

impl Prefixes {
    pub fn new(hasher: RandomState) -> Self {
        Self {
            slots: Vec::new(),
            free: Vec::new(),
            by_name: Unhashed::default(),
            hasher: Unhashed(hasher),
        }
    }

    pub fn len(&self) -> usize {
        self.by_name.len()
    }

    /// The slots from `first` on. A free one keeps the class in which it was removed.
    pub fn slots_from(&self, first: Slot) -> impl Iterator<Item = Slot> + use<> {
        (first.0..self.slots.len() as u32).map(Slot)
    }

    pub fn find(&self, name: Name<'_>) -> Option<Slot> {
        let hash = self.hasher.hash_one(name);
        self.by_name.find(hash, |slot| self[*slot].name.as_name() == name).copied()
    }

    /// Adds a name that is not there yet, outside any list.
    pub fn insert(&mut self, name: Name<'_>, class: ClassId) -> Slot {
        let slot = self.free.pop().unwrap_or(Slot(self.slots.len() as u32));
        let prefix = Prefix {
            name: name.to_buf(),
            class,
            shown: None,
            queued: false,
            version: Version::default(),
            previous: slot,
            next: slot,
        };
        match self.slots.get_mut(slot.0 as usize) {
            Some(place) => *place = prefix,
            None => self.slots.push(prefix),
        }
        let rehash = |slot: &Slot| self.hasher.hash_one(self.slots[slot.0 as usize].name.as_name());
        self.by_name.insert_unique(self.hasher.hash_one(name), slot, rehash);
        slot
    }

    /// Removes a prefix that is outside any list.
    pub fn remove(&mut self, slot: Slot) {
        let name = std::mem::take(&mut self[slot].name);
        let hash = self.hasher.hash_one(name.as_name());
        if let Ok(entry) = self.by_name.find_entry(hash, |other| *other == slot) {
            entry.remove();
            self.free.push(slot);
        }
    }

    pub fn link(&mut self, slot: Slot, members: &mut Members) {
        let next = *members.any.get_or_insert(slot);
        let previous = if next == slot { slot } else { self[next].previous };
        (self[slot].previous, self[slot].next) = (previous, next);
        self[previous].next = slot;
        self[next].previous = slot;
        members.count += 1;
    }

    pub fn unlink(&mut self, slot: Slot, members: &mut Members) {
        let Prefix { previous, next, .. } = self[slot];
        self[previous].next = next;
        self[next].previous = previous;
        if members.any == Some(slot) {
            members.any = (next != slot).then_some(next);
        }
        members.count -= 1;
    }
}

impl Index<Slot> for Prefixes {
    type Output = Prefix;

    fn index(&self, slot: Slot) -> &Prefix {
        &self.slots[slot.0 as usize]
    }
}

impl IndexMut<Slot> for Prefixes {
    fn index_mut(&mut self, slot: Slot) -> &mut Prefix {
        &mut self.slots[slot.0 as usize]
    }
}

/// A set of slots, a bit each.
#[derive(Clone, Default, Hash)]
pub(crate) struct SlotSet(Vec<u64>);

impl SlotSet {
    pub fn insert(&mut self, slot: Slot) {
        let word = slot.0 as usize / 64;
        self.0.resize(self.0.len().max(word + 1), 0);
        self.0[word] |= 1 << (slot.0 % 64);
    }

    pub fn contains(&self, slot: Slot) -> bool {
        self.0.get(slot.0 as usize / 64).is_some_and(|word| word >> (slot.0 % 64) & 1 == 1)
    }
}
