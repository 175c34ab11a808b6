//! One shard of the pending table: the papers' RCT, which also serves the producer's side.
//!
//! Entries are reused with their buffers, so a table that has warmed up does not allocate.

use hashbrown::HashTable;
use oche_wire::FaceId;
use oche_wire::lp::MAX_TOKEN;

use crate::partial::{Mark, PartialNames};
use crate::{FaceTable, Millis};

/// An Interest counts once against its face's cap for each this many bytes of name, and a free
/// entry keeps no more room than this.
const NAME_UNIT: usize = 256;
/// The most labels of one face that may wait for one name, which bounds a scan of the waiters.
const LABELS_PER_NAME: usize = 1024;
/// A free entry keeps room for this many waiters.
const SPARE_WAITERS: usize = 2;

/// A PitToken or label, copied out of its frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Token {
    bytes: [u8; MAX_TOKEN],
    length: u8,
}

impl Token {
    #[inline]
    pub fn new(token: &[u8]) -> Self {
        let mut bytes = [0; MAX_TOKEN];
        bytes[..token.len()].copy_from_slice(token);
        Self { bytes, length: token.len() as u8 }
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }
}

/// A face, or one label of an oche face, that waits for a reply.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Waiter {
    pub face: FaceId,
    pub token: Token,
    pub is_label: bool,
    pub nonce: [u8; 4],
    pub expires: Millis,
}

impl Waiter {
    /// An ndn face waits once, and its last token wins. Each label is a consumer of its own.
    pub fn is_same_consumer(&self, other: &Self) -> bool {
        self.face == other.face && (!self.is_label || self.token == other.token)
    }
}

/// The Interest that was last forwarded for an entry.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Upstream {
    pub face: FaceId,
    pub nonce: [u8; 4],
    pub sent: Millis,
    /// How long after `sent` the same Interest is held back.
    pub quiet: Millis,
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
    can_be_prefix: bool,
    must_be_fresh: bool,
    /// Empty only while the entry is free.
    pub waiters: Vec<Waiter>,
    pub upstream: Upstream,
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
    fn cost(name: &[u8]) -> u32 {
        (1 + name.len() / NAME_UNIT) as u32
    }

    fn take(&mut self, face: FaceId, name: &[u8]) -> bool {
        let (used, cost) = (&mut self.by_face[FaceTable::slot(face)], Self::cost(name));
        let allowed = *used < self.face_limit && self.total < self.total_limit;
        if allowed {
            *used += cost;
            self.total += cost;
        }
        allowed
    }

    fn give_back(&mut self, face: FaceId, name: &[u8]) {
        self.by_face[FaceTable::slot(face)] -= Self::cost(name);
        self.total -= Self::cost(name);
    }
}

pub(crate) struct PendingTable {
    entries: Vec<Entry>,
    free: Vec<EntryId>,
    index: HashTable<EntryId>,
    budget: Budget,
    sweep_at: usize,
}

impl PendingTable {
    pub fn new(face_limit: u32, total_limit: u32) -> Self {
        let by_face = vec![0; FaceTable::CAPACITY].into();
        Self {
            entries: Vec::new(),
            free: Vec::new(),
            index: HashTable::new(),
            budget: Budget { by_face, total: 0, face_limit, total_limit },
            sweep_at: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub fn entry(&mut self, id: EntryId) -> &mut Entry {
        &mut self.entries[id.0 as usize]
    }

    #[inline]
    pub fn find(&self, key: Key<'_>) -> Option<EntryId> {
        self.find_where(key.name, key.hash, |entry| {
            (entry.can_be_prefix, entry.must_be_fresh) == (key.can_be_prefix, key.must_be_fresh)
        })
    }

    /// An entry that Data satisfies, given the Data's name or else a shorter prefix of it.
    #[inline]
    pub fn find_for_data(&self, name: &[u8], hash: u64, is_whole: bool) -> Option<EntryId> {
        self.find_where(name, hash, |entry| is_whole || entry.can_be_prefix)
    }

    #[inline]
    fn find_where(&self, name: &[u8], hash: u64, test: impl Fn(&Entry) -> bool) -> Option<EntryId> {
        let matches = |id: &EntryId| {
            let entry = &self.entries[id.0 as usize];
            entry.name == name && test(entry)
        };
        self.index.find(hash, matches).copied()
    }

    /// Makes an entry with its first waiter, unless a cap forbids it.
    #[inline]
    pub fn insert(&mut self, key: Key<'_>, waiter: Waiter) -> Option<EntryId> {
        if !self.budget.take(waiter.face, key.name) {
            return None;
        }
        let id = self.free.pop().unwrap_or_else(|| {
            self.entries.push(Entry { waiters: Vec::with_capacity(1), ..Entry::default() });
            self.free.reserve(self.entries.len());
            EntryId(self.entries.len() as u32 - 1)
        });
        let entry = self.entry(id);
        entry.name.extend_from_slice(key.name);
        entry.waiters.push(waiter);
        entry.hash = key.hash;
        entry.can_be_prefix = key.can_be_prefix;
        entry.must_be_fresh = key.must_be_fresh;
        self.index.insert_unique(key.hash, id, |id| self.entries[id.0 as usize].hash);
        Some(id)
    }

    /// Adds a waiter, or renews it. Returns whether it is new, or `None` if a cap forbids it.
    pub fn join(&mut self, id: EntryId, waiter: Waiter) -> Option<bool> {
        let entry = &mut self.entries[id.0 as usize];
        if let Some(known) = entry.waiters.iter_mut().find(|w| w.is_same_consumer(&waiter)) {
            *known = Waiter { expires: known.expires.max(waiter.expires), ..waiter };
            return Some(false);
        }
        let from_face = entry.waiters.iter().filter(|w| w.face == waiter.face).count();
        if from_face >= LABELS_PER_NAME || !self.budget.take(waiter.face, &entry.name) {
            return None;
        }
        entry.waiters.push(waiter);
        Some(true)
    }

    /// Removes the waiters that `keep` refuses, and the entry with the last of them.
    #[inline]
    pub fn retain(
        &mut self,
        id: EntryId,
        partial: &PartialNames,
        mut keep: impl FnMut(&Waiter) -> bool,
    ) {
        let entry = &mut self.entries[id.0 as usize];
        if entry.waiters.is_empty() {
            return;
        }
        entry.waiters.retain(|waiter| {
            let stays = keep(waiter);
            if !stays {
                self.budget.give_back(waiter.face, &entry.name);
            }
            stays
        });
        if !entry.waiters.is_empty() {
            return;
        }
        if let Ok(indexed) = self.index.find_entry(entry.hash, |&other| other == id) {
            indexed.remove();
        }
        if let Some(mark) = entry.mark.take() {
            partial.unmark(mark);
        }
        entry.name.clear();
        entry.name.shrink_to(NAME_UNIT);
        entry.waiters.shrink_to(SPARE_WAITERS);
        self.free.push(id);
    }

    /// Looks at the next `count` entries, and removes waiters that expired or whose face closed.
    pub fn sweep(&mut self, count: usize, now: Millis, faces: &FaceTable, partial: &PartialNames) {
        for _ in 0..count.min(self.entries.len()) {
            self.sweep_at = (self.sweep_at + 1) % self.entries.len();
            self.retain(EntryId(self.sweep_at as u32), partial, |waiter| {
                waiter.expires > now && faces.get(waiter.face).is_some()
            });
        }
    }

    /// How many entries a full sweep looks at.
    pub fn capacity(&self) -> usize {
        self.entries.len()
    }
}
