//! One worker's multicast groups.

mod group;

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use ahash::AHashMap;
use hashbrown::HashTable;
use oche_wire::{FaceId, Name};

use self::group::Group;
pub use self::group::GroupState;
use crate::{DropReason, FaceTable, Millis};

pub(crate) struct Groups {
    /// Each with the hash of its name.
    groups: HashTable<(u64, Group)>,
    founded: AHashMap<FaceId, u32>,
    per_face: u32,
}

impl Groups {
    pub fn new(per_face: u32) -> Self {
        Self { groups: HashTable::new(), founded: AHashMap::new(), per_face }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.groups.len()
    }

    pub fn find(&mut self, name: Name<'_>, hash: u64) -> Option<&mut Group> {
        let found = self.groups.find_mut(hash, |(_, group)| group.name.as_name() == name);
        found.map(|(_, group)| group)
    }

    /// Finds a group, or starts it at this face's cost. `total` counts all workers' groups.
    pub fn open(
        &mut self,
        name: Name<'_>,
        hash: u64,
        face: FaceId,
        total: &AtomicU32,
    ) -> Result<&mut Group, DropReason> {
        if self.find(name, hash).is_none() {
            let founded = self.founded.entry(face).or_default();
            if *founded >= self.per_face {
                return Err(DropReason::GroupLimit);
            }
            *founded += 1;
            total.fetch_add(1, Relaxed);
            self.groups.insert_unique(hash, (hash, Group::new(name.to_buf(), face)), |each| each.0);
        }
        self.find(name, hash).ok_or(DropReason::GroupLimit)
    }

    pub fn sweep(&mut self, now: Millis, faces: &FaceTable, total: &AtomicU32) {
        self.groups.retain(|(_, group)| {
            let stays = group.sweep(now, faces);
            if !stays {
                total.fetch_sub(1, Relaxed);
                self.founded.entry(group.founder).and_modify(|founded| *founded -= 1);
            }
            stays
        });
        self.founded.retain(|_, founded| *founded > 0);
    }

    pub fn states(&self, now: Millis) -> impl Iterator<Item = GroupState> {
        self.groups.iter().map(move |(_, group)| group.state(now))
    }
}
