//! Putting Data into the Content Store, and answering Interests from it.
//!
//! Data is kept under the hash of the name that was asked for, by the worker that owns that name.

use oche_wire::Data;
use oche_wire::lp::Local;
use oche_wire::tlv;

use super::Pipeline;
use crate::Output;
use crate::frame::Stage;
use crate::packet::Incoming;
use crate::table::cs::{Cached, Children};

impl<O: Output> Pipeline<'_, O> {
    /// Answers an Interest from the Content Store, or else gives it back.
    #[inline]
    pub(super) fn ask_cache<'p>(&mut self, incoming: Incoming<'p>) -> Option<Incoming<'p>> {
        let (parsed, shard) = (incoming.parsed, &self.shard);
        if !shard.cs.is_on() || incoming.stage == Stage::Last {
            return Some(incoming);
        }
        let is_plain = !parsed.interest.can_be_prefix && !parsed.interest.ends_in_digest;
        if parsed.is_cached == Some(false) && !shard.has_cached && is_plain {
            self.totals.cache_misses.add(1);
            return Some(incoming);
        }
        self.search_cache(incoming)
    }

    #[inline(never)]
    fn search_cache<'p>(&mut self, incoming: Incoming<'p>) -> Option<Incoming<'p>> {
        let hash = incoming.owner_hash(self.shared);
        let mut incoming = self.answer_cached(incoming, hash)?;
        if incoming.parsed.interest.can_be_prefix
            && incoming.stage != Stage::Probed
            && let Some(child) = self.child_of(hash)
        {
            if let Some(owner) = self.elsewhere(child) {
                self.hand_over(owner, Incoming { stage: Stage::Probe, ..incoming });
                return None;
            }
            incoming = self.answer_cached(incoming, child)?;
        }
        self.totals.cache_misses.add(1);
        Some(incoming)
    }

    fn child_of(&mut self, parent: u64) -> Option<u64> {
        self.note_parents();
        self.shared.children.of(parent)
    }

    /// Tries Data under a longer name, for the worker that owns the Interest's.
    #[cold]
    pub(super) fn probe_cache(&mut self, incoming: Incoming<'_>) {
        let hash = incoming.owner_hash(self.shared);
        let child = self.child_of(hash).unwrap_or(hash);
        if let Some(missed) = self.answer_cached(incoming, child) {
            self.hand_over(self.shared.owner(hash), Incoming { stage: Stage::Probed, ..missed });
        }
    }

    #[inline]
    pub(super) fn answer_cached<'p>(
        &mut self,
        incoming: Incoming<'p>,
        hash: u64,
    ) -> Option<Incoming<'p>> {
        let (plane, now, fields) = (self.plane(), self.now, &incoming.parsed.interest);
        let (name, stem) = (incoming.name_bytes(), incoming.data_name());
        let suits = |data: Cached<'_>| {
            let is_named = match fields.ends_in_digest {
                true => data.name == stem && name.ends_with(&Data::implicit_digest(data.packet)),
                false => data.name == name || (fields.can_be_prefix && data.name.starts_with(name)),
            };
            is_named && (!fields.must_be_fresh || now < data.fresh_until)
        };
        let Some(data) = self.shard.cs.get(hash, suits) else { return Some(incoming) };
        self.totals.cache_hits.add(1);
        Self::answer(&mut self.link, plane, incoming, data);
        None
    }

    /// Caches Data that was asked for, under the hash of its own name or of a prefix.
    #[inline]
    pub(super) fn admit(&mut self, incoming: &Incoming<'_>, hash: u64) {
        if self.shard.cs.is_on() && incoming.parsed.local != Local::NoCache {
            self.store(incoming, hash);
        }
    }

    #[inline(never)]
    fn store(&mut self, incoming: &Incoming<'_>, hash: u64) {
        let (start, name) = (incoming.parsed.packet.range().start, incoming.parsed.name.range());
        let name = name.start.saturating_sub(start)..name.end.saturating_sub(start);
        let fresh_until = self.now.saturating_add(Data::freshness_of(incoming.packet()));
        self.shard.cs.put(hash, incoming.packet(), name, fresh_until);
        self.shard.has_cached = true;
        let name = incoming.name_bytes();
        for length in parents(name).into_iter().filter(|&length| length > 0) {
            let parent = self.shared.hash(&name[..length]);
            self.shared.children.prefetch(parent);
            self.shard.parents.push((parent, hash));
        }
    }

    /// Tells all workers the parents of the Data that has been cached, whose slots have come by now.
    #[inline]
    pub(super) fn note_parents(&mut self) {
        self.shared.children.note(self.shard.parents.drain(..));
    }

    /// Caches Data that only passes between oche routers. Returns it once that is done.
    #[inline(never)]
    pub(super) fn cache_in_passing<'p>(&mut self, incoming: Incoming<'p>) -> Option<Incoming<'p>> {
        let hash = incoming.name_hash(self.shared);
        let incoming = self.steer(incoming, hash)?;
        self.admit(&incoming, hash);
        Some(incoming)
    }
}

/// The sizes of a checked name's nearest parents, or zeroes where it has no more.
#[inline]
fn parents(name: &[u8]) -> [usize; Children::LEVELS] {
    let (mut starts, mut at) = ([0; Children::LEVELS], 0);
    while let Some(rest @ &[kind, length, ..]) = name.get(at..) {
        starts = [at, starts[0]];
        at += match (kind, length) {
            (..253, ..253) => 2 + usize::from(length),
            _ => tlv::element_size(rest).ok().flatten().unwrap_or(rest.len()),
        };
    }
    starts
}
