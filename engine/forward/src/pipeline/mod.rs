//! The state that handling one packet needs, and what every kind of packet does with it.
//!
//! Each mechanism adds its own methods to [`Pipeline`], in its own file.

pub(crate) mod burst;
mod cache;
mod data;
pub(crate) mod failover;
mod fast_path;
mod fragment;
mod group;
mod interest;
mod nack;
mod pending;
mod relay;
mod trace;
mod tree;
pub(crate) mod unresolved;

use oche_tables::snapshot::Hop;
use oche_wire::lp::{Header, NackReason, Transit};
use oche_wire::tlv::Sink;
use oche_wire::{Label, MAX_PACKET, Name};

use crate::frame::Stage;
use crate::link::reassembly::Reassembly;
use crate::link::{LinkService, Outgoing};
use crate::packet::{Kind, Parsed};
use crate::pipeline::unresolved::Unresolved;
use crate::strategy::next_hops::{Choice, Chooser};
use crate::table::cs::ContentStore;
use crate::table::fib::Fib;
use crate::table::groups::Groups;
use crate::table::pit::{Pit, Token};
use crate::throttle::Throttle;
use crate::{
    Counter, DropReason, Face, FaceTable, Frame, Millis, Output, Peer, Plane, Predecessor,
    Received, Shared, Totals,
};

/// The state of the names that one worker keeps.
pub(crate) struct Shard {
    pub pending: Pit,
    pub cache: ContentStore,
    pub reassembly: Reassembly,
    pub groups: Groups,
    pub parked: Unresolved,
    pub traces: Throttle,
    pub nonces: u64,
}

pub(crate) struct Pipeline<'a, O> {
    pub shared: &'a Shared,
    pub shard: &'a mut Shard,
    pub totals: &'a Totals<Counter>,
    pub faces: &'a FaceTable,
    pub routes: &'a dyn Fib,
    pub now: Millis,
    pub link: LinkService<'a, O>,
}

impl<'a, O: Output> Pipeline<'a, O> {
    #[inline(always)]
    pub fn plane(&self) -> Plane {
        self.shared.settings.plane
    }

    #[inline(always)]
    pub fn chooser(&self, parsed: &Parsed, from: &Face) -> Chooser<'a> {
        let stated = parsed.swap.map(|swap| swap.distance);
        Chooser { faces: self.faces, from: from.id, stated, scope: parsed.request.scope }
    }

    /// The next hop of an Interest for this name.
    #[inline(always)]
    pub fn choose(&self, chooser: Chooser<'a>, ranked: &'a [Hop], name: &[u8]) -> Choice<'a> {
        match chooser.best(ranked)? {
            (hop, to) if self.shared.settings.spread && to.peer == Peer::Oche => {
                chooser.spread(ranked, hop, self.shared.hash(name))
            }
            best => Ok(best),
        }
    }

    pub fn look_up(&self, name: Name<'_>) -> &'a [Hop] {
        self.totals.name_lookups.add(1);
        self.routes.by_name(name)
    }

    /// The label for an Interest that leaves for an oche router. Unless it is `relayed` with the
    /// label that it came with, replies go to the pending table.
    #[inline(always)]
    pub fn label(
        &self,
        plane: Plane,
        relayed: Option<(&Face, Label)>,
        (hop, to): (&Hop, &Face),
        lifetime: u32,
    ) -> Result<[u8; 6], DropReason> {
        let label = self.shared.labels.bind(plane, relayed, (hop, to), self.now, lifetime.into());
        label.map(Label::to_token).ok_or(DropReason::LabelLimit)
    }

    #[inline(always)]
    pub fn way_back(
        &self,
        plane: Plane,
        label: Label,
        from: &Face,
    ) -> Result<Predecessor, DropReason> {
        self.shared.labels.way_back(plane, label, from).ok_or(DropReason::UnknownLabel)
    }

    /// The worker that keeps the state of a hash, unless it is this one.
    #[inline(always)]
    pub fn elsewhere(&self, hash: u64) -> Option<usize> {
        Some(self.shared.owner(hash)).filter(|&owner| owner != self.link.worker)
    }

    /// Returns the packet if this worker keeps the state of the hash, and else hands it over.
    #[inline(always)]
    pub fn steer(&mut self, packet: Received, hash: u64) -> Option<Received> {
        let Some(owner) = self.elsewhere(hash) else { return Some(packet) };
        self.hand_over(owner, packet);
        None
    }

    #[inline]
    pub fn hand_over(&mut self, worker: usize, mut packet: Received) {
        if packet.stage == Stage::First {
            packet.stage = Stage::Again;
        }
        self.link.output.hand_over(worker, packet);
    }

    /// Queues a new packet for this worker, as if it had come from a face.
    pub fn take_again<'p>(
        &mut self,
        from: &Face,
        stage: Stage,
        header: Header<'_>,
        congestion: u8,
        parts: impl Iterator<Item = &'p [u8]> + Clone,
    ) {
        let (transit, size) =
            (Transit { congestion, fragment: None }, parts.clone().map(<[u8]>::len).sum());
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

    /// Sends Data in answer to an Interest, which is then done with.
    pub fn answer(
        link: &mut LinkService<'_, O>,
        plane: Plane,
        asked: (Frame, &Parsed),
        to: &Face,
        data: &[u8],
    ) {
        let (frame, parsed) = asked;
        let out = Outgoing::reply(plane, to, &frame.bytes()[parsed.token.range()], Kind::Data, 0);
        link.send_copy(to, out.in_mode(parsed.reply_mode()), data);
        link.output.release(frame);
    }

    /// Counts an Interest as dropped, and returns it to its sender as a Nack.
    #[inline(never)]
    pub fn refuse(&mut self, frame: Frame, parsed: &Parsed, from: &Face, reason: DropReason) {
        let kind = Kind::Nack(match reason {
            DropReason::RetransmittedTooSoon => return self.link.drop(frame, reason),
            // With its last hop spent it could reach only an application, so this is no news.
            DropReason::NoRoute | DropReason::Loop if parsed.request.is_on_last_hop => {
                return self.link.drop(frame, DropReason::HopLimit);
            }
            DropReason::NoRoute if parsed.goes_by_anchor => NackReason::Broken,
            DropReason::NoRoute => NackReason::NoRoute,
            DropReason::Loop => NackReason::Loop,
            DropReason::DuplicateNonce => NackReason::Duplicate,
            _ => NackReason::Congestion,
        });
        self.link.drops.count(reason);
        let token = Token::new(&frame.bytes()[parsed.token.range()]);
        let out = Outgoing::reply(self.plane(), from, token.as_bytes(), kind, parsed.congestion);
        self.link.send(from, out.in_mode(parsed.reply_mode()), frame, parsed.packet.range());
    }
}

/// Lowers the HopLimit of an Interest that is about to leave.
#[inline(always)]
pub(crate) fn spend_hop(frame: &mut Frame, parsed: &Parsed) {
    if let Some(at) = parsed.request.hop_limit_at {
        frame.buffer()[parsed.packet.range().start + usize::from(at)] -= 1;
    }
}
