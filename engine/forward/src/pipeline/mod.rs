//! What becomes of each packet. Every mechanism adds its own methods to [`Pipeline`], in its own
//! file, and this one has what they all do.
//!
//! ```text
//!  burst ─┬─ fast_path
//!         ├─ interest ─┬─ relay
//!         │            ├─ cache ─▶ chosen ─▶ pending ─▶ unresolved
//!         │            └─ tree, group, trace
//!         ├─ relay ─▶ group ─▶ data, nack ─▶ reroute, widen
//!         └─ fragment
//! ```

pub(crate) mod burst;
mod cache;
mod chosen;
mod data;
mod fast_path;
mod fragment;
mod group;
mod interest;
mod nack;
mod pending;
mod relay;
mod reroute;
mod trace;
mod tree;
mod unresolved;
mod widen;

use std::sync::Arc;

use oche_tables::snapshot::Hop;
use oche_wire::lp::{Header, NackReason, Token, Transit};
use oche_wire::tlv::Sink;
use oche_wire::{FaceId, Label, MAX_PACKET, Name};

use crate::frame::{Kind, Stage};
use crate::link::reassembly::Reassembly;
use crate::link::{LinkService, Outgoing};
use crate::packet::Incoming;
use crate::strategy::Context;
use crate::strategy::next_hops::{HopFilter, NextHop, NextHops};
use crate::table::cs::ContentStore;
use crate::table::fib::{Fib, Route};
use crate::table::groups::Groups;
use crate::table::measurements::Measurements;
use crate::table::pit::Pit;
use crate::table::unresolved::{Renewals, Unresolved};
use crate::throttle::Throttle;
use crate::{
    Choices, Counter, DropReason, Face, FaceTable, Millis, Output, Peer, Plane, Received, Shared,
    Totals,
};

/// The state of the names that one worker owns.
pub(crate) struct Shard {
    pub pit: Pit,
    pub cs: ContentStore,
    /// Whether this burst has put anything there.
    pub has_cached: bool,
    /// For the Data that this burst has cached, its parents' hashes and its own.
    pub parents: Vec<(u64, u64)>,
    pub reassembly: Reassembly,
    pub groups: Groups,
    pub unresolved: Unresolved,
    pub renewals: Renewals,
    pub discoveries: Throttle,
    pub traces: Throttle,
    pub commands: Throttle,
    pub choices: Arc<Choices>,
    /// Whether those are only best-route and multicast, with no parameters. Routes then say all.
    pub has_plain_choices: bool,
    pub measurements: Measurements,
    pub nonces: u64,
}

/// One worker's state, for the length of a burst.
pub(crate) struct Pipeline<'a, O: Output> {
    pub shared: &'a Shared,
    pub shard: &'a mut Shard,
    pub totals: &'a Totals<Counter>,
    pub faces: &'a FaceTable<O::Face>,
    pub fib: &'a dyn Fib,
    pub now: Millis,
    pub link: LinkService<'a, O>,
}

impl<'a, O: Output> Pipeline<'a, O> {
    #[inline]
    pub fn plane(&self) -> Plane {
        self.shared.settings.plane
    }

    #[inline]
    fn context(&self) -> Context<'a, O::Face> {
        Context::new(self.shared, self.now, self.faces)
    }

    #[inline]
    fn hop_filter(&self, Incoming { parsed, from, .. }: &Incoming<'_>) -> HopFilter<'a, O::Face> {
        let stated = parsed.labelled.map(|fields| fields.distance);
        HopFilter { faces: self.faces, from: from.id, stated, scope: parsed.interest.scope }
    }

    /// The hops that an Interest may take. Those with one `flow` agree on which is best.
    #[inline(always)]
    fn next_hops(
        &self,
        incoming: &Incoming<'_>,
        ranked: &'a [Hop],
        flow: &[u8],
    ) -> NextHops<'a, O::Face> {
        let mut hops = NextHops::new(self.hop_filter(incoming), ranked);
        if self.shared.settings.spread {
            hops.spread(self.shared.hash(flow));
        }
        hops
    }

    fn look_up(&self, name: Name<'_>) -> Route<'a> {
        self.totals.name_lookups.add(1);
        self.fib.by_name(name)
    }

    /// The label for an Interest, if it leaves for an oche router. Unless it is `relayed` with the
    /// label that it came with, replies go to the PIT.
    #[inline(always)]
    fn label(
        &self,
        relayed: Option<(&Face, Label)>,
        next: NextHop<'_>,
        lifetime: u32,
    ) -> Result<Option<[u8; 6]>, DropReason> {
        if next.1.peer != Peer::Oche {
            return Ok(None);
        }
        let label = self.shared.labels.bind(self.plane(), relayed, next, self.now, lifetime.into());
        Ok(Some(label.ok_or(DropReason::LabelLimit)?.to_token()))
    }

    /// The worker that owns a hash, unless it is this one.
    #[inline]
    fn elsewhere(&self, hash: u64) -> Option<usize> {
        Some(self.shared.owner(hash)).filter(|&owner| owner != self.link.worker)
    }

    /// Returns the packet if this worker owns the hash, and else hands it over.
    #[inline]
    fn steer<'p>(&mut self, incoming: Incoming<'p>, hash: u64) -> Option<Incoming<'p>> {
        let Some(owner) = self.elsewhere(hash) else { return Some(incoming) };
        self.hand_over(owner, incoming);
        None
    }

    #[inline]
    fn hand_over(&mut self, worker: usize, incoming: Incoming<'_>) {
        let stage = if incoming.stage == Stage::First { Stage::Again } else { incoming.stage };
        self.link.output.hand_over(worker, incoming.into_received(stage));
    }

    /// Queues a new packet for this worker, as if it had come from a face.
    fn take_again<'p>(
        &mut self,
        from: &Face,
        stage: Stage,
        header: Header<'_>,
        transit: Transit,
        parts: impl Iterator<Item = &'p [u8]> + Clone,
    ) {
        let size = parts.clone().map(<[u8]>::len).sum();
        if size > MAX_PACKET {
            return self.link.drops.count(DropReason::TooLarge);
        }
        let length = from.headroom + header.size_with(&transit, size) + size;
        let Some(mut frame) = self.link.output.allocate(length) else {
            return self.link.drops.count(DropReason::OutOfBuffers);
        };
        let mut sink = &mut frame.buffer()[from.headroom..];
        header.put_with(&transit, &mut sink, size);
        parts.for_each(|part| sink.put(part));
        frame.set_length(length);
        self.link.output.hand_over(self.link.worker, Received { frame, face: from.id, stage });
    }

    fn new_nonce(&mut self) -> [u8; 4] {
        self.shard.nonces += 1;
        (self.shared.hasher.hash_one((self.link.worker, self.shard.nonces)) as u32).to_be_bytes()
    }

    /// Sends a packet on in the frame that it came in.
    #[inline(always)]
    fn send(&mut self, to: &Face, out: Outgoing<'_>, incoming: Incoming<'_>) {
        self.link.send(to, out, incoming.frame, incoming.parsed.packet.range());
    }

    /// Sends Data in answer to an Interest, which is then done with.
    fn answer(link: &mut LinkService<'_, O>, plane: Plane, asked: Incoming<'_>, data: &[u8]) {
        let out = Outgoing::reply(plane, asked.from, asked.token(), Kind::Data, 0);
        link.from = FaceId::CONTENT_STORE;
        link.send_copy(asked.from, out.in_mode(asked.parsed.reply_mode()), data);
        link.output.release(asked.frame);
    }

    /// Counts an Interest as dropped, and returns it to its sender as a Nack. On a shared medium
    /// another may yet answer it, so there none is sent.
    #[inline(never)]
    fn refuse(&mut self, incoming: Incoming<'_>, reason: DropReason) {
        let Incoming { parsed, from, .. } = incoming;
        let kind = Kind::Nack(match reason {
            DropReason::RetransmittedTooSoon => return self.link.drop(incoming.frame, reason),
            // With its last hop spent it could reach only an application, so this is no news.
            DropReason::NoRoute | DropReason::Loop if parsed.interest.is_on_last_hop => {
                return self.link.drop(incoming.frame, DropReason::HopLimit);
            }
            DropReason::NoRoute
                if parsed.goes_by_anchor
                    || from.peer == Peer::Oche && self.is_rerouting(&incoming) =>
            {
                NackReason::Broken
            }
            DropReason::NoRoute => NackReason::NoRoute,
            DropReason::Loop => NackReason::Loop,
            DropReason::DuplicateNonce => NackReason::Duplicate,
            _ => NackReason::Congestion,
        });
        if from.is_multi_access {
            return self.link.drop(incoming.frame, reason);
        }
        self.link.drops.count(reason);
        let token = Token::new(incoming.token());
        let out = Outgoing::reply(self.plane(), from, token.as_bytes(), kind, parsed.congestion);
        self.send(from, out.in_mode(parsed.reply_mode()), incoming);
    }
}
