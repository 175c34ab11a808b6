//! A PIT entry: who waits for a name, and where it was asked for.

use std::ops::Range;

use oche_tables::snapshot::Hop;
use oche_wire::lp::{NackReason, Token};
use oche_wire::{Component, FaceId, Interest, InterestBuilder, Name};
use smallvec::SmallVec;

use super::prefix_filter::Mark;
use crate::Millis;
use crate::table::fib::Strategy;
use crate::table::groups::GroupId;

/// A free entry keeps room for this many records of each kind.
const SPARE_RECORDS: usize = 2;

/// Most entries have one record of each kind, which lies within them.
pub(super) type Records<T> = SmallVec<[T; 1]>;

/// Makes a first record where it will lie. A copy would wait for the stores that made it.
#[inline(always)]
pub(super) fn push<T>(records: &mut Records<T>, make: impl Fn() -> T) {
    match records.is_empty() && !records.spilled() {
        // The old list owns nothing.
        true => std::mem::forget(std::mem::replace(records, Records::from_buf([make()]))),
        false => records.push(make()),
    }
}

#[inline]
pub(super) fn clear<T>(records: &mut Records<T>) {
    records.clear();
    if records.capacity() > SPARE_RECORDS {
        *records = Records::new();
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

/// The Interest that last left by a hop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutRecord {
    pub hop: Hop,
    pub nonce: [u8; 4],
    pub expires: Millis,
    /// Why it came back, if it did.
    pub nack: Option<NackReason>,
    /// The low bits of the time when it left.
    sent: u16,
}

impl OutRecord {
    /// One that leaves at the start of its life.
    #[inline(always)]
    pub fn new(hop: Hop, nonce: [u8; 4], life: Range<Millis>) -> Self {
        Self { hop, nonce, expires: life.end, nack: None, sent: life.start as u16 }
    }

    /// The time since then, if that is under a minute.
    pub fn age(&self, now: Millis) -> Millis {
        (now as u16).wrapping_sub(self.sent).into()
    }
}

/// Interests are aggregated only if all of this is equal.
#[derive(Clone, Copy)]
pub(crate) struct Key<'a> {
    pub name: &'a [u8],
    pub hash: u64,
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    /// The multicast group whose packet it asks for.
    pub group: Option<GroupId>,
}

#[derive(Default)]
pub(crate) struct Entry {
    pub(super) name: Vec<u8>,
    pub can_be_prefix: bool,
    pub(super) must_be_fresh: bool,
    pub group: Option<GroupId>,
    /// The one that last forwarded it.
    pub strategy: Strategy,
    /// The whole Interest and where its Nonce is, if its in-records are owed a Nack when they expire,
    /// or it may take more hops later.
    pub interest: Vec<u8>,
    pub nonce_at: u16,
    /// What each in-record counts as.
    pub(super) cost: u32,
    /// Empty only while the entry is free.
    pub(super) in_records: Records<InRecord>,
    /// The newest is last.
    pub(super) out_records: Records<OutRecord>,
    /// When it was last forwarded, and for how long after that the same Interest is held back.
    pub forwarded: Millis,
    pub suppression: Millis,
    /// Its strategy's: access's timeout, ASF's namespace, or the fingerprint of multicast's route.
    pub memo: u32,
    pub mark: Option<Mark>,
}

impl Entry {
    #[inline]
    pub fn in_records(&self) -> &[InRecord] {
        &self.in_records
    }

    #[inline]
    pub fn out_records(&self) -> &[OutRecord] {
        &self.out_records
    }

    /// Whether the consumer of this record waits already.
    pub fn has_consumer(&self, record: &InRecord) -> bool {
        self.in_records.iter().any(|known| known.is_same_consumer(record))
    }

    #[inline]
    pub fn went_to(&self, face: FaceId) -> bool {
        self.out_records.iter().any(|out| out.hop.face == face)
    }

    pub fn is_suppressed(&self, now: Millis) -> bool {
        now < self.forwarded + self.suppression
    }

    /// Marks the out-record that a Nack answers, and returns it. With no Nonce, any will do.
    pub fn note_nack(
        &mut self,
        face: FaceId,
        nonce: Option<[u8; 4]>,
        reason: NackReason,
    ) -> Option<OutRecord> {
        let out = self.out_records.iter_mut().find(|out| {
            out.hop.face == face && out.nack.is_none() && nonce.is_none_or(|it| it == out.nonce)
        })?;
        out.nack = Some(reason);
        Some(*out)
    }

    /// An Interest that a consumer would take for its own in a Nack, and where its Nonce is. One
    /// that had parameters cannot be made again.
    pub fn stand_in(&self) -> Option<(Vec<u8>, u16)> {
        let name = Name::from_bytes(&self.name).ok()?;
        if name.components().any(|it| it.kind() == Component::PARAMETERS_DIGEST) {
            return None;
        }
        let Self { can_be_prefix, must_be_fresh, .. } = *self;
        let packet =
            InterestBuilder { name, can_be_prefix, must_be_fresh, ..Default::default() }.encode();
        let nonce_at = Interest::parse(&packet).ok()?.nonce_at as u16;
        Some((packet, nonce_at))
    }

    #[inline]
    pub(super) fn has_key(&self, key: Key<'_>) -> bool {
        self.name == key.name
            && (self.can_be_prefix, self.must_be_fresh, self.group)
                == (key.can_be_prefix, key.must_be_fresh, key.group)
    }
}
