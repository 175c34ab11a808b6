//! One shard of the pending table: the papers' RCT, which also serves the producer's side.
//!
//! Entries are reused with their buffers, so a table that has warmed up does not allocate.

mod dead_nonces;
pub(crate) mod prefix_filter;

use std::ops::Range;

use hashbrown::HashTable;
use oche_tables::snapshot::Hop;
use oche_wire::lp::MAX_TOKEN;
use oche_wire::{AnchorId, Distance, FaceId};

use crate::table::pit::dead_nonces::DeadNonces;
use crate::table::pit::prefix_filter::{Mark, PrefixFilter};
use crate::{FaceTable, Millis};

/// An Interest that is already pending is held back for this long, doubling each time it is not.
pub(crate) const SUPPRESSION: Range<Millis> = 10..250;
/// An Interest counts once against its face's cap for each this many bytes that are kept, and a free
/// entry keeps no more room than this.
const NAME_UNIT: usize = 256;
/// The most labels of one face that may wait for one name, which bounds a scan of the waiters.
const LABELS_PER_NAME: usize = 1024;
/// A free entry keeps room for this many waiters.
const SPARE_WAITERS: usize = 2;
/// The entries that the index has room for at the start.
const FIRST_INDEX: u32 = 3584;

/// A PitToken or label, copied out of its frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Token {
    bytes: [u8; MAX_TOKEN],
    length: usize,
}

impl Token {
    #[inline(always)]
    pub fn new(token: &[u8]) -> Self {
        let mut bytes = [0; MAX_TOKEN];
        if !token.is_empty() {
            bytes[..token.len()].copy_from_slice(token);
        }
        Self { bytes, length: token.len() }
    }

    #[inline(always)]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// A face, or one label of an oche face, that waits for a reply.
#[derive(Clone, Copy, Debug)]
pub(crate) struct InRecord {
    pub face: FaceId,
    pub token: Token,
    pub is_label: bool,
    pub nonce: [u8; 4],
    pub expires: Millis,
}

impl InRecord {
    /// An ndn face waits once, and its last token wins. Each label is a consumer of its own.
    pub fn is_same_consumer(&self, other: &Self) -> bool {
        self.face == other.face && (!self.is_label || self.token == other.token)
    }
}

/// The Interest that was last forwarded for an entry.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OutRecord {
    pub face: FaceId,
    /// Where the one before it went.
    former: FaceId,
    pub distance: Distance,
    pub anchor: AnchorId,
    pub nonce: [u8; 4],
    sent: Millis,
    /// How long after `sent` the same Interest is held back.
    pub suppression: Millis,
    /// Whether another producer was asked too.
    pub has_rivals: bool,
    /// How often it was sent another way after a broken path.
    pub detours: u8,
}

impl OutRecord {
    #[inline]
    pub fn new(&Hop { face, distance, anchor }: &Hop, nonce: [u8; 4], now: Millis) -> Self {
        let (former, sent, suppression) = (face, now, SUPPRESSION.start);
        Self {
            face,
            former,
            distance,
            anchor,
            nonce,
            sent,
            suppression,
            has_rivals: false,
            detours: 0,
        }
    }

    pub fn is_suppressed(&self, now: Millis) -> bool {
        now < self.sent + self.suppression
    }

    #[inline]
    pub fn went_to(&self, face: FaceId) -> bool {
        [self.face, self.former].iter().any(|&sent| sent == face || sent == FaceId::TREE)
    }
}

/// How an entry ends, if its last waiter goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Data,
    Unanswered,
}

/// Interests are merged only if all of this is equal.
#[derive(Clone, Copy)]
pub(crate) struct Key<'a> {
    pub name: &'a [u8],
    pub hash: u64,
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
}

#[derive(Default)]
pub(crate) struct Entry {
    name: Vec<u8>,
    hash: u64,
    pub can_be_prefix: bool,
    must_be_fresh: bool,
    /// The whole Interest and where its Nonce is, if its waiters are owed a Nack when it expires.
    pub interest: Vec<u8>,
    pub nonce_at: u16,
    /// What each waiter counts as.
    cost: u32,
    /// Empty only while the entry is free.
    pub waiters: Vec<InRecord>,
    pub upstream: OutRecord,
    pub mark: Option<Mark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct EntryId(u32);

/// What each face, and all together, may still hold in this shard.
struct Budget {
    by_face: Box<[u32]>,
    total: u32,
    face_limit: u32,
    total_limit: u32,
}

impl Budget {
    #[inline(always)]
    fn take(&mut self, face: FaceId, cost: u32) -> bool {
        let used = &mut self.by_face[FaceTable::slot(face)];
        let allowed = *used < self.face_limit && self.total < self.total_limit;
        if allowed {
            *used += cost;
            self.total += cost;
        }
        allowed
    }

    fn give_back(&mut self, face: FaceId, cost: u32) {
        self.by_face[FaceTable::slot(face)] -= cost;
        self.total -= cost;
    }
}

pub(crate) struct Pit {
    entries: Vec<Entry>,
    free: Vec<EntryId>,
    index: HashTable<EntryId>,
    budget: Budget,
    sweep_at: usize,
    pub dead: DeadNonces,
    pub satisfied: u64,
    pub unsatisfied: u64,
}

impl Pit {
    pub fn new(face_limit: u32, total_limit: u32) -> Self {
        let by_face = vec![0; FaceTable::CAPACITY].into();
        Self {
            entries: Vec::new(),
            free: Vec::new(),
            // A sparse index is seldom searched past its first group, or rehashed for its tombstones.
            index: HashTable::with_capacity(total_limit.min(FIRST_INDEX) as usize),
            budget: Budget { by_face, total: 0, face_limit, total_limit },
            sweep_at: 0,
            dead: DeadNonces::default(),
            satisfied: 0,
            unsatisfied: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub fn entry(&mut self, id: EntryId) -> &mut Entry {
        &mut self.entries[id.0 as usize]
    }

    #[inline(always)]
    pub fn find(&self, key: Key<'_>) -> Option<EntryId> {
        let matches = |id: &EntryId| {
            let entry = &self.entries[id.0 as usize];
            entry.name == key.name
                && (entry.can_be_prefix, entry.must_be_fresh)
                    == (key.can_be_prefix, key.must_be_fresh)
        };
        self.index.find(key.hash, matches).copied()
    }

    /// Makes an entry with its first waiter, unless a cap forbids it.
    #[inline(always)]
    pub fn insert(&mut self, key: Key<'_>, interest: &[u8], waiter: InRecord) -> Option<EntryId> {
        let cost = (1 + (key.name.len() + interest.len()) / NAME_UNIT) as u32;
        if !self.budget.take(waiter.face, cost) {
            return None;
        }
        let id = self.free.pop().unwrap_or_else(|| self.grow());
        let entry = self.entry(id);
        entry.name.extend_from_slice(key.name);
        if !interest.is_empty() {
            entry.interest.extend_from_slice(interest);
        }
        entry.waiters.push(waiter);
        entry.cost = cost;
        entry.hash = key.hash;
        entry.can_be_prefix = key.can_be_prefix;
        entry.must_be_fresh = key.must_be_fresh;
        self.index.insert_unique(key.hash, id, |id| self.entries[id.0 as usize].hash);
        Some(id)
    }

    #[cold]
    fn grow(&mut self) -> EntryId {
        self.entries.push(Entry { waiters: Vec::with_capacity(1), ..Entry::default() });
        self.free.reserve(self.entries.len());
        EntryId(self.entries.len() as u32 - 1)
    }

    /// Adds a waiter, or renews it. Returns whether it is new, or `None` if a cap forbids it.
    pub fn join(&mut self, id: EntryId, waiter: InRecord) -> Option<bool> {
        let entry = &mut self.entries[id.0 as usize];
        if let Some(known) = entry.waiters.iter_mut().find(|w| w.is_same_consumer(&waiter)) {
            *known = InRecord { expires: known.expires.max(waiter.expires), ..waiter };
            return Some(false);
        }
        let from_face = entry.waiters.iter().filter(|w| w.face == waiter.face).count();
        if from_face >= LABELS_PER_NAME || !self.budget.take(waiter.face, entry.cost) {
            return None;
        }
        entry.waiters.push(waiter);
        Some(true)
    }

    /// Notes that an entry's Interest has been forwarded once more.
    pub fn forward_again(&mut self, id: EntryId, hop: &Hop, nonce: [u8; 4], now: Millis) {
        let entry = &mut self.entries[id.0 as usize];
        let last = entry.upstream;
        if last.nonce != nonce && entry.waiters.iter().all(|waiter| waiter.nonce != last.nonce) {
            self.dead.insert(entry.hash, last.nonce, now);
        }
        let former = if last.face == hop.face { last.former } else { last.face };
        let suppression = (2 * last.suppression).min(SUPPRESSION.end);
        entry.upstream = OutRecord { former, suppression, ..OutRecord::new(hop, nonce, now) };
    }

    /// Removes the waiters that `keep` refuses, and the entry with the last of them. `keep` is
    /// lent the entry's Interest too.
    #[inline]
    pub fn retain(
        &mut self,
        id: EntryId,
        (fate, now, partial): (Fate, Millis, &PrefixFilter),
        mut keep: impl FnMut(&InRecord, &mut [u8]) -> bool,
    ) {
        let entry = &mut self.entries[id.0 as usize];
        if entry.waiters.is_empty() {
            return;
        }
        entry.waiters.retain(|waiter| {
            let stays = keep(waiter, &mut entry.interest);
            if !stays {
                self.budget.give_back(waiter.face, entry.cost);
            }
            stays
        });
        if !entry.waiters.is_empty() {
            return;
        }
        if let Ok(indexed) = self.index.find_entry(entry.hash, |&other| other == id) {
            indexed.remove();
        }
        self.end(id, (fate, now, partial));
    }

    /// Ends each entry for a name that passes the test, and shows its waiters to `answer`.
    #[inline(always)]
    pub fn satisfy(
        &mut self,
        (name, hash): (&[u8], u64),
        (now, partial): (Millis, &PrefixFilter),
        test: impl Fn(&Entry) -> bool,
        mut answer: impl FnMut(&InRecord),
    ) {
        while let Ok(indexed) = self.index.find_entry(
            hash,
            #[inline(always)]
            |id| {
                let entry = &self.entries[id.0 as usize];
                entry.name == name && test(entry)
            },
        ) {
            let (id, _) = indexed.remove();
            let entry = &mut self.entries[id.0 as usize];
            for waiter in &entry.waiters {
                self.budget.give_back(waiter.face, entry.cost);
                answer(waiter);
            }
            entry.waiters.clear();
            self.end(id, (Fate::Data, now, partial));
        }
    }

    /// Frees an entry that has no waiter and has left the index.
    #[inline(always)]
    fn end(&mut self, id: EntryId, (fate, now, partial): (Fate, Millis, &PrefixFilter)) {
        let entry = &mut self.entries[id.0 as usize];
        if let Some(mark) = entry.mark.take() {
            partial.unmark(mark);
        }
        *(if fate == Fate::Data { &mut self.satisfied } else { &mut self.unsatisfied }) += 1;
        // A looping Interest meets the Data in a cache, unless it wants only fresh Data.
        if fate == Fate::Unanswered || entry.must_be_fresh {
            self.dead.insert(entry.hash, entry.upstream.nonce, now);
        }
        for bytes in [&mut entry.name, &mut entry.interest] {
            bytes.clear();
            bytes.shrink_to(NAME_UNIT);
        }
        entry.waiters.shrink_to(SPARE_WAITERS);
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
