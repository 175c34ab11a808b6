//! Putting Data into the cache, and answering Interests from it.
//!
//! Data is kept under the hash of the name that was asked for, by the worker that keeps that name.

use oche_wire::Data;

use crate::frame::Stage;
use crate::packet::Parsed;
use crate::pipeline::Pipeline;
use crate::table::cs::{Cached, Children};
use crate::{Face, Frame, Output, Received};

impl<O: Output> Pipeline<'_, O> {
    /// Answers an Interest from the cache, or else gives it back.
    #[inline(always)]
    pub fn ask_cache(
        &mut self,
        packet: Received,
        parsed: &Parsed,
        from: &Face,
    ) -> Option<Received> {
        match self.shard.cache.is_on() && packet.stage != Stage::Last {
            true => self.search_cache(packet, parsed, from),
            false => Some(packet),
        }
    }

    #[inline(never)]
    fn search_cache(&mut self, packet: Received, parsed: &Parsed, from: &Face) -> Option<Received> {
        let hash = parsed.owner_hash(&packet.frame, self.shared);
        let mut packet = self.answer_cached(packet, parsed, from, hash)?;
        if parsed.request.can_be_prefix
            && packet.stage != Stage::Probed
            && let Some(child) = self.shared.children.of(hash)
        {
            let worker = self.shared.owner(child);
            if worker != self.link.worker {
                self.hand_over(worker, Received { stage: Stage::Probe, ..packet });
                return None;
            }
            packet = self.answer_cached(packet, parsed, from, child)?;
        }
        self.totals.cache_misses.add(1);
        Some(packet)
    }

    /// Tries Data under a longer name, for the worker that keeps the Interest's.
    #[cold]
    pub fn probe_cache(&mut self, packet: Received, parsed: &Parsed, from: &Face) {
        let hash = parsed.owner_hash(&packet.frame, self.shared);
        let child = self.shared.children.of(hash).unwrap_or(hash);
        if let Some(packet) = self.answer_cached(packet, parsed, from, child) {
            self.hand_over(self.shared.owner(hash), Received { stage: Stage::Probed, ..packet });
        }
    }

    #[inline]
    fn answer_cached(
        &mut self,
        packet: Received,
        parsed: &Parsed,
        from: &Face,
        hash: u64,
    ) -> Option<Received> {
        let (plane, now, request) = (self.plane(), self.now, &parsed.request);
        let (name, stem) =
            (&packet.frame.bytes()[parsed.name.range()], parsed.data_name(&packet.frame));
        let suits = |data: Cached<'_>| {
            let is_named = match request.ends_in_digest {
                true => data.name == stem && name.ends_with(&Data::implicit_digest(data.packet)),
                false => {
                    data.name == name || (request.can_be_prefix && data.name.starts_with(name))
                }
            };
            is_named && (!request.must_be_fresh || now < data.fresh_until)
        };
        let Some(data) = self.shard.cache.get(hash, suits) else { return Some(packet) };
        self.totals.cache_hits.add(1);
        Self::answer(&mut self.link, plane, (packet.frame, parsed), from, data);
        None
    }

    /// Caches Data that was asked for, under the hash of its own name or of a prefix.
    #[inline(always)]
    pub fn admit(&mut self, frame: &Frame, parsed: &Parsed, hash: u64) {
        if self.shard.cache.is_on() {
            self.store(frame, parsed, hash);
        }
    }

    #[inline(never)]
    fn store(&mut self, frame: &Frame, parsed: &Parsed, hash: u64) {
        let (packet, name) = (parsed.packet.range(), parsed.name.range());
        let bytes = &frame.bytes()[packet.clone()];
        let Ok(data) = Data::parse(bytes) else { return };
        let name = name.start.saturating_sub(packet.start)..name.end.saturating_sub(packet.start);
        self.shard.cache.put(hash, bytes, name, self.now.saturating_add(data.freshness_ms()));
        let mut parents = [0; Children::LEVELS + 1];
        for prefix in data.name.prefixes() {
            parents.rotate_right(1);
            parents[0] = prefix.as_bytes().len();
        }
        for &length in parents[1..].iter().filter(|&&length| length > 0) {
            self.shared.children.note(self.shared.hash(&data.name.as_bytes()[..length]), hash);
        }
    }

    /// Caches Data that only passes between oche routers. Returns it once that is done.
    #[inline(never)]
    pub fn cache_in_passing(&mut self, packet: Received, parsed: &Parsed) -> Option<Received> {
        let hash = parsed.name_hash(&packet.frame, self.shared);
        let packet = self.steer(packet, hash)?;
        self.admit(&packet.frame, parsed, hash);
        Some(packet)
    }
}
