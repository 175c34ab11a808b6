//! One shard of the Pending Interest Table: the papers' RCT, which also serves the producer's side.
//!
//! Entries are reused with their buffers, so a table that has warmed up does not allocate.

mod budget;
mod dead_nonces;
mod entry;
mod index;
pub(crate) mod prefix_filter;
mod victims;

use oche_prefetch::{CACHE_LINE, prefetch};
use oche_wire::FaceId;

pub(crate) use self::budget::Debtor;
use self::budget::{Budget, Tally};
use self::dead_nonces::DeadNonces;
pub(crate) use self::entry::{Entry, InRecord, Key, OutRecord};
pub(crate) use self::index::EntryId;
use self::index::Index;
use self::prefix_filter::PrefixFilter;
use super::NAME_UNIT;
use super::groups::GroupId;
use crate::{DropReason, Millis};

/// The most labels of one face that may wait for one name, which bounds a scan of the in-records.
const LABELS_PER_NAME: usize = 1024;
/// So many bytes of entries stay in the processor's cache.
const CACHED: usize = 256 << 10;

/// How an entry ends, if its last in-record goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Data,
    Unanswered,
}

pub(crate) struct Pit {
    entries: Vec<Entry>,
    free: Vec<EntryId>,
    index: Index,
    budget: Budget,
    /// Groups' entries, which are reported with their groups, and not in the three counts.
    by_group: Tally<GroupId>,
    sweep_at: usize,
    sample_at: usize,
    pub dead: DeadNonces,
    pub pending: u64,
    pub satisfied: u64,
    pub unsatisfied: u64,
}

impl Pit {
    pub fn new(face_limit: u32, total_limit: u32) -> Self {
        Self {
            entries: Vec::new(),
            free: Vec::new(),
            index: Index::new(),
            budget: Budget::new(face_limit, total_limit),
            by_group: Tally::default(),
            sweep_at: 0,
            sample_at: 0,
            dead: DeadNonces::default(),
            pending: 0,
            satisfied: 0,
            unsatisfied: 0,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    pub fn len(&self) -> usize {
        self.entries.len() - self.free.len()
    }

    /// Whether no cap forbids a face another in-record.
    #[inline]
    pub fn has_room(&self, face: FaceId, group: Option<GroupId>) -> bool {
        self.budget.has_room(face, group)
    }

    /// Who must make room, if one does.
    pub fn debtor(&self, face: FaceId, group: Option<GroupId>) -> Debtor {
        self.budget.debtor(face, group)
    }

    /// How many of a group's counters are waited for.
    pub fn outstanding(&self, group: GroupId) -> usize {
        self.by_group.get(group) as usize
    }

    #[inline]
    pub fn entry(&self, id: EntryId) -> &Entry {
        &self.entries[id.0 as usize]
    }

    #[inline]
    pub fn entry_mut(&mut self, id: EntryId) -> &mut Entry {
        &mut self.entries[id.0 as usize]
    }

    #[inline]
    pub fn find(&self, key: Key<'_>) -> Option<EntryId> {
        self.index.find(key.hash, |id| self.entry(id).has_key(key))
    }

    /// Whether it has outgrown the processor's cache, so that prefetching pays.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.entries.len() * size_of::<Entry>() > CACHED
    }

    /// Starts fetching what a search for this hash reads, if it will find nothing.
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.index.prefetch(hash);
    }

    /// The same, if it will find an entry.
    #[inline]
    pub fn prefetch_entry(&self, hash: u64) {
        let entry = self.entries.as_ptr().wrapping_add(self.index.guess(hash).0 as usize);
        for offset in (0..size_of::<Entry>()).step_by(CACHE_LINE) {
            prefetch(entry.wrapping_byte_add(offset));
        }
    }

    /// Makes an entry with its first in-record, unless a cap forbids it. That pays for the copy of
    /// the Interest, and for so many out-records.
    #[inline(always)]
    pub fn insert(
        &mut self,
        key: Key<'_>,
        record: InRecord,
        interest: &[u8],
        out_records: usize,
    ) -> Result<EntryId, DropReason> {
        let records = out_records.saturating_sub(1) * size_of::<OutRecord>();
        let cost = (1 + (key.name.len() + interest.len() + records) / NAME_UNIT) as u32;
        self.budget.take(record.face, cost, key.group)?;
        match key.group {
            Some(group) => self.by_group.add(group),
            None => self.pending += 1,
        }
        let id = self.free.pop().unwrap_or_else(|| self.grow());
        let entry = self.entry_mut(id);
        entry.name.extend_from_slice(key.name);
        if !interest.is_empty() {
            entry.interest.extend_from_slice(interest);
        }
        entry::push(&mut entry.in_records, || record);
        (entry.cost, entry.group) = (cost, key.group);
        (entry.can_be_prefix, entry.must_be_fresh) = (key.can_be_prefix, key.must_be_fresh);
        self.index.insert(key.hash, id);
        Ok(id)
    }

    #[cold]
    fn grow(&mut self) -> EntryId {
        self.entries.push(Entry::default());
        self.free.reserve(self.entries.len());
        self.index.grow()
    }

    /// Adds an in-record, or renews it, unless a cap forbids it.
    pub fn add_in_record(&mut self, id: EntryId, record: InRecord) -> Result<(), DropReason> {
        let entry = &mut self.entries[id.0 as usize];
        if let Some(known) = entry.in_records.iter_mut().find(|it| it.is_same_consumer(&record)) {
            *known = InRecord { expires: known.expires.max(record.expires), ..record };
            return Ok(());
        }
        if entry.in_records.iter().filter(|it| it.face == record.face).count() >= LABELS_PER_NAME {
            return Err(DropReason::PendingLimit);
        }
        self.budget.take(record.face, entry.cost, entry.group)?;
        entry.in_records.push(record);
        Ok(())
    }

    /// Notes that an entry's Interest has left by a hop. That replaces the record of its face,
    /// except where the same Interest was refused on its way to another anchor.
    #[inline(always)]
    pub fn add_out_record(&mut self, id: EntryId, new: impl Fn() -> OutRecord, now: Millis) {
        let out_records = &mut self.entry_mut(id).out_records;
        entry::push(out_records, new);
        if out_records.len() > 1 {
            self.retire_replaced(id, now);
        }
    }

    #[inline(never)]
    fn retire_replaced(&mut self, id: EntryId, now: Millis) {
        let Some(new) = self.entry_mut(id).out_records.pop() else { return };
        self.retire_out_records(id, now, |old| {
            let is_other_try =
                old.nack.is_some() && old.nonce == new.nonce && old.hop.anchor != new.hop.anchor;
            old.hop.face == new.hop.face && !is_other_try
        });
        self.entry_mut(id).out_records.push(new);
    }

    /// Notes that it has left by all these hops, in place of any before.
    pub fn set_out_records(
        &mut self,
        id: EntryId,
        new: impl Iterator<Item = OutRecord>,
        now: Millis,
    ) {
        self.retire_out_records(id, now, |_| true);
        self.entry_mut(id).out_records.extend(new);
    }

    /// A Nonce that the entry no longer has must still be known if it comes round.
    fn retire_out_records(&mut self, id: EntryId, now: Millis, test: impl Fn(&OutRecord) -> bool) {
        let Entry { in_records, out_records, .. } = &mut self.entries[id.0 as usize];
        let mut last = None;
        out_records.retain(|out| {
            let goes = test(out);
            if goes
                && last.replace(out.nonce) != Some(out.nonce)
                && in_records.iter().all(|record| record.nonce != out.nonce)
            {
                self.dead.insert(self.index.hash(id), out.nonce, now);
            }
            !goes
        });
    }

    /// Removes the in-records that `keep` refuses, and the entry with the last of them. `keep` is
    /// lent the entry's Interest too.
    #[inline]
    pub fn retain(
        &mut self,
        id: EntryId,
        (fate, now, filter): (Fate, Millis, &PrefixFilter),
        mut keep: impl FnMut(&InRecord, &mut [u8]) -> bool,
    ) {
        let entry = &mut self.entries[id.0 as usize];
        if entry.in_records.is_empty() {
            return;
        }
        entry.in_records.retain(|record| {
            let stays = keep(record, &mut entry.interest);
            if !stays {
                self.budget.give_back(record.face, entry.cost, entry.group);
            }
            stays
        });
        if entry.in_records.is_empty() {
            self.end(id, (fate, now, filter));
        }
    }

    /// Ends each entry for a name that passes the test, and shows its in-records to `answer`.
    /// Groups' entries are left alone.
    #[inline(always)]
    pub fn satisfy(
        &mut self,
        (name, hash): (&[u8], u64),
        (now, filter): (Millis, &PrefixFilter),
        test: impl Fn(&Entry) -> bool,
        mut answer: impl FnMut(&InRecord),
    ) {
        while let Some(id) = self.index.find(hash, |id| {
            let entry = &self.entries[id.0 as usize];
            entry.name == name && entry.group.is_none() && test(entry)
        }) {
            let entry = &mut self.entries[id.0 as usize];
            for record in &entry.in_records {
                self.budget.give_back(record.face, entry.cost, None);
                answer(record);
            }
            self.end(id, (Fate::Data, now, filter));
        }
    }

    /// Frees an entry whose in-records have been paid back.
    #[inline(always)]
    fn end(&mut self, id: EntryId, (fate, now, filter): (Fate, Millis, &PrefixFilter)) {
        let (hash, entry) = (self.index.remove(id), &mut self.entries[id.0 as usize]);
        if let Some(mark) = entry.mark.take() {
            filter.unmark(mark);
        }
        if let Some(group) = entry.group {
            self.by_group.remove(group);
        } else {
            self.pending -= 1;
            *(if fate == Fate::Data { &mut self.satisfied } else { &mut self.unsatisfied }) += 1;
        }
        // A looping Interest meets the Data in a Content Store, unless it wants only fresh Data.
        if fate == Fate::Unanswered || entry.must_be_fresh {
            entry.out_records.iter().for_each(|out| self.dead.insert(hash, out.nonce, now));
        }
        for bytes in [&mut entry.name, &mut entry.interest] {
            bytes.clear();
            bytes.shrink_to(NAME_UNIT);
        }
        entry::clear(&mut entry.in_records);
        entry::clear(&mut entry.out_records);
        self.free.push(id);
    }

    /// Each entry in turn, free or not. There must be one.
    pub fn next_to_sweep(&mut self) -> EntryId {
        self.sweep_at = if self.sweep_at + 1 < self.entries.len() { self.sweep_at + 1 } else { 0 };
        EntryId(self.sweep_at as u32)
    }

    /// How many entries a full sweep looks at.
    pub fn capacity(&self) -> usize {
        self.entries.len()
    }
}
