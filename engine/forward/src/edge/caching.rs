//! Putting Data into the cache, and answering Interests from it.
//!
//! Data is kept under the hash of the name that was asked for, by the worker that keeps that name.

use oche_wire::Data;

use crate::cache::{Cached, Children};
use crate::frame::Visit;
use crate::pass::Pass;
use crate::summary::Summary;
use crate::{Face, Frame, Output, Received};

impl<O: Output> Pass<'_, O> {
    /// Answers an Interest from the cache, or else gives it back.
    #[inline(always)]
    pub fn ask_cache(
        &mut self,
        packet: Received,
        summary: &Summary,
        from: &Face,
    ) -> Option<Received> {
        match self.shard.cache.is_on() && packet.visit != Visit::Last {
            true => self.search_cache(packet, summary, from),
            false => Some(packet),
        }
    }

    #[inline(never)]
    fn search_cache(
        &mut self,
        packet: Received,
        summary: &Summary,
        from: &Face,
    ) -> Option<Received> {
        let hash = summary.home_hash(&packet.frame, self.shared);
        let mut packet = self.answer_cached(packet, summary, from, hash)?;
        if summary.request.can_be_prefix
            && packet.visit != Visit::Probed
            && let Some(child) = self.shared.children.of(hash)
        {
            let worker = self.shared.home(child);
            if worker != self.link.worker {
                self.hand_over(worker, Received { visit: Visit::Probe, ..packet });
                return None;
            }
            packet = self.answer_cached(packet, summary, from, child)?;
        }
        self.totals.cache_misses.add(1);
        Some(packet)
    }

    /// Tries Data under a longer name, for the worker that keeps the Interest's.
    #[cold]
    pub fn probe_cache(&mut self, packet: Received, summary: &Summary, from: &Face) {
        let hash = summary.home_hash(&packet.frame, self.shared);
        let child = self.shared.children.of(hash).unwrap_or(hash);
        if let Some(packet) = self.answer_cached(packet, summary, from, child) {
            self.hand_over(self.shared.home(hash), Received { visit: Visit::Probed, ..packet });
        }
    }

    #[inline]
    fn answer_cached(
        &mut self,
        packet: Received,
        summary: &Summary,
        from: &Face,
        hash: u64,
    ) -> Option<Received> {
        let (plane, now, request) = (self.plane(), self.now, &summary.request);
        let (name, stem) =
            (&packet.frame.bytes()[summary.name.range()], summary.data_name(&packet.frame));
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
        Self::answer(&mut self.link, plane, (packet.frame, summary), from, data);
        None
    }

    /// Caches Data that was asked for, under the hash of its own name or of a prefix.
    #[inline(always)]
    pub fn admit(&mut self, frame: &Frame, summary: &Summary, hash: u64) {
        if self.shard.cache.is_on() {
            self.store(frame, summary, hash);
        }
    }

    #[inline(never)]
    fn store(&mut self, frame: &Frame, summary: &Summary, hash: u64) {
        let (packet, name) = (summary.packet.range(), summary.name.range());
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
    pub fn cache_in_passing(&mut self, packet: Received, summary: &Summary) -> Option<Received> {
        let hash = summary.name_hash(&packet.frame, self.shared);
        let packet = self.steer(packet, hash)?;
        self.admit(&packet.frame, summary, hash);
        Some(packet)
    }
}
