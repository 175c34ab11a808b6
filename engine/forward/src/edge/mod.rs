//! Packets that go through the pending table: those to or from an ndn face, and all of SIFAH's.
//!
//! The papers keep such a table only where consumers are. The producer's side needs one too,
//! because producers do not echo labels and other forwarders merge Interests.

mod caching;
mod data;
mod interest;
mod nack;

use crate::pass::Pass;
use crate::pending::{EntryId, Fate, Key};
use crate::summary::{Kind, Summary};
use crate::{Face, Frame, Output, Plane, Received, Shared};

impl<O: Output> Pass<'_, O> {
    #[inline(always)]
    pub fn edge_reply(&mut self, packet: Received, summary: &Summary, from: &Face) {
        match summary.kind {
            Kind::Nack(reason) => self.nack(packet, summary, from, reason),
            _ => self.data(packet, summary, from),
        }
    }

    /// The entry for a key, without the waiters that have expired since the last sweep. SIFAH
    /// leaves those to the sweep, which owes them a Nack.
    #[inline(always)]
    fn find_live(&mut self, key: Key<'_>) -> Option<EntryId> {
        let (id, now) = (self.shard.pending.find(key)?, self.now);
        if self.plane() != Plane::Sifah {
            let end = (Fate::Unanswered, now, &self.shared.partial);
            self.shard.pending.retain(id, end, |waiter, _| waiter.expires > now);
        }
        (!self.shard.pending.entry(id).waiters.is_empty()).then_some(id)
    }
}

#[inline(always)]
fn key<'a>(frame: &'a Frame, summary: &Summary, shared: &Shared) -> Key<'a> {
    Key {
        name: &frame.bytes()[summary.name.range()],
        hash: summary.name_hash(frame, shared),
        can_be_prefix: summary.request.can_be_prefix,
        must_be_fresh: summary.request.must_be_fresh,
    }
}
