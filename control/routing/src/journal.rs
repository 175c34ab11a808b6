//! The order in which things changed.
//!
//! A neighbour's place in a journal is one number, however far behind it is, and a thing that
//! changes many times before it is sent is sent once.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};

use crate::Epoch;

/// A place in a journal. Zero is before every entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Version(pub u64);

/// A place in each journal. They are separate so that a distance overtakes a million prefixes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Versions {
    pub routes: Version,
    pub prefixes: Version,
}

impl Versions {
    pub fn earliest(self, other: Self) -> Self {
        Self { routes: self.routes.min(other.routes), prefixes: self.prefixes.min(other.prefixes) }
    }

    pub fn latest(self, other: Self) -> Self {
        Self { routes: self.routes.max(other.routes), prefixes: self.prefixes.max(other.prefixes) }
    }

    pub fn covers(self, other: Self) -> bool {
        self.earliest(other) == other
    }
}

/// Holds each key once, at the version of its last change.
#[derive(Clone, Hash)]
pub(crate) struct Journal<K> {
    entries: BTreeMap<Version, K>,
    head: Version,
}

impl<K> Default for Journal<K> {
    fn default() -> Self {
        Self { entries: BTreeMap::new(), head: Version::default() }
    }
}

impl<K: Copy> Journal<K> {
    pub fn head(&self) -> Version {
        self.head
    }

    /// Moves the key from `version` to the end.
    pub fn touch(&mut self, key: K, version: &mut Version) {
        self.remove(*version);
        self.head.0 += 1;
        *version = self.head;
        self.entries.insert(self.head, key);
    }

    pub fn remove(&mut self, version: Version) {
        self.entries.remove(&version);
    }

    /// Moves the cursor to the next entry, or to `limit` if there is none by then.
    pub fn step(&self, cursor: &mut Version, limit: Version) -> Option<K> {
        if *cursor >= limit {
            return None;
        }
        let next = self.entries.range((Excluded(*cursor), Unbounded)).next();
        let next = next.filter(|(version, _)| **version <= limit);
        *cursor = next.map_or(limit, |(version, _)| *version);
        next.map(|(_, key)| *key)
    }
}

/// A value as of the last epoch that the engine has installed.
#[derive(Clone, Default, Hash)]
pub(crate) struct Staged<T> {
    installed: T,
    waiting: VecDeque<(Epoch, T)>,
}

impl<T: Copy + PartialEq> Staged<T> {
    /// More epochs than this are merged, which only makes their values take effect later.
    const MOST_WAITING: usize = 8;

    pub fn installed(&self) -> T {
        self.installed
    }

    /// Notes the value that an epoch has. Returns whether it is new.
    pub fn stage(&mut self, epoch: Epoch, value: T) -> bool {
        let new = value != self.waiting.back().map_or(self.installed, |(_, last)| *last);
        if new {
            self.waiting.truncate(Self::MOST_WAITING - 1);
            self.waiting.push_back((epoch, value));
        }
        new
    }

    pub fn install(&mut self, epoch: Epoch) {
        while let Some((_, value)) = self.waiting.pop_front_if(|(staged, _)| *staged <= epoch) {
            self.installed = value;
        }
    }
}
