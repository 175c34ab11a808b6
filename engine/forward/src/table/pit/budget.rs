//! What each face, and all together, may hold in one shard of the PIT.

use std::hash::Hash;

use ahash::AHashMap;
use oche_wire::FaceId;

use crate::DropReason;
use crate::face::{MAX_FACES, slot};
use crate::table::groups::GroupId;

/// How many counters of one group a member may have outstanding. The paper allows one, which holds
/// a stream to a packet for each round trip.
const WINDOW: u32 = 1024;

/// The in-records that must make room: one face's, and perhaps only those for one group.
#[derive(Clone, Copy)]
pub(crate) struct Debtor {
    pub slot: usize,
    pub group: Option<GroupId>,
}

pub(super) struct Budget {
    by_face: Box<[u32]>,
    total: u32,
    face_limit: u32,
    total_limit: u32,
    by_member: Tally<(GroupId, FaceId)>,
}

impl Budget {
    pub fn new(face_limit: u32, total_limit: u32) -> Self {
        let by_face = vec![0; MAX_FACES].into();
        Self { by_face, total: 0, face_limit, total_limit, by_member: Tally::default() }
    }

    /// Whether a face may add an in-record.
    #[inline]
    pub fn has_room(&self, face: FaceId, group: Option<GroupId>) -> bool {
        self.by_face[slot(face)] < self.face_limit
            && self.total < self.total_limit
            && group.is_none_or(|group| self.by_member.get((group, face)) < WINDOW)
    }

    /// Who pays when it may not: the face itself at a cap of its own, and else the heaviest.
    pub fn debtor(&self, face: FaceId, group: Option<GroupId>) -> Debtor {
        let own = slot(face);
        let group = group.filter(|&group| self.by_member.get((group, face)) >= WINDOW);
        if group.is_some() || self.by_face[own] >= self.face_limit {
            return Debtor { slot: own, group };
        }
        let most = self.by_face.iter().copied().max().filter(|&most| most > self.by_face[own]);
        let heaviest = most.and_then(|most| self.by_face.iter().position(|&used| used == most));
        Debtor { slot: heaviest.unwrap_or(own), group: None }
    }

    /// Pays for an in-record.
    #[inline]
    pub fn take(
        &mut self,
        face: FaceId,
        cost: u32,
        group: Option<GroupId>,
    ) -> Result<(), DropReason> {
        let used = &mut self.by_face[slot(face)];
        if *used >= self.face_limit || self.total >= self.total_limit {
            return Err(DropReason::PendingLimit);
        }
        if let Some(group) = group {
            if self.by_member.get((group, face)) >= WINDOW {
                return Err(DropReason::GroupLimit);
            }
            self.by_member.add((group, face));
        }
        *used += cost;
        self.total += cost;
        Ok(())
    }

    #[inline]
    pub fn give_back(&mut self, face: FaceId, cost: u32, group: Option<GroupId>) {
        self.by_face[slot(face)] -= cost;
        self.total -= cost;
        if let Some(group) = group {
            self.by_member.remove((group, face));
        }
    }
}

/// Counts by key. A key whose count is zero takes no room. Only groups use it, so it is kept out of
/// the unicast path's code.
pub(super) struct Tally<K>(AHashMap<K, u32>);

impl<K> Default for Tally<K> {
    fn default() -> Self {
        Self(AHashMap::new())
    }
}

impl<K: Copy + Eq + Hash> Tally<K> {
    #[inline(never)]
    pub fn get(&self, key: K) -> u32 {
        self.0.get(&key).copied().unwrap_or(0)
    }

    #[inline(never)]
    pub fn add(&mut self, key: K) {
        *self.0.entry(key).or_default() += 1;
    }

    #[inline(never)]
    pub fn remove(&mut self, key: K) {
        match self.0.get_mut(&key) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = self.0.remove(&key),
        }
    }
}
