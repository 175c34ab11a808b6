//! Deciding what becomes of an Interest that is more than a label swap.

use oche_tables::snapshot::Hop;
use oche_wire::lp::{LinkPacket, Mode};
use oche_wire::{Distance, Interest, MAX_PACKET};

use super::tree;
use crate::frame::Stage;
use crate::packet::Parsed;
use crate::pipeline::Pipeline;
use crate::{DropReason, Face, Frame, Output, Peer, Plane, Received};

/// How many names of a ForwardingHint are tried.
const MAX_HINTS: usize = 16;

impl<'a, O: Output> Pipeline<'a, O> {
    /// `ranked` is the Interest's route, unless the burst's lookup left it out.
    #[inline(always)]
    pub fn dispatch(
        &mut self,
        mut packet: Received,
        parsed: &Parsed,
        from: &Face,
        ranked: Option<&'a [Hop]>,
    ) {
        if parsed.request.nonce.is_none() {
            return self.add_nonce(packet.frame, parsed, from);
        }
        if packet.stage == Stage::Probe {
            return self.probe_cache(packet, parsed, from);
        }
        if let Some((group, mode)) = self.group_asked_for(&packet, parsed) {
            return self.group_interest(packet, parsed, from, ranked, group, mode);
        }
        // One from an oche router may only be passing, and then any worker will do.
        if from.peer != Peer::Oche
            && let Some(owner) = self.owner_of(&packet.frame, parsed)
        {
            return self.hand_over(owner, packet);
        }
        let Some(ranked) = ranked.or_else(|| self.route(&packet.frame, parsed)) else {
            return self.remove_hint(packet.frame, parsed, from);
        };
        // A RAMP relay on a tree may know that anchor only by the tree.
        let ranked = match parsed.goes_by_anchor && ranked.is_empty() {
            true => self
                .route(&packet.frame, parsed)
                .filter(|hops| tree::is_tree(hops))
                .unwrap_or(ranked),
            false => ranked,
        };
        if parsed.request.is_on_last_hop && parsed.is_trace_probe(&packet.frame) {
            return self.answer_trace(packet.frame, parsed, from, ranked);
        }
        let is_on_tree = tree::is_tree(ranked) || parsed.mode() == Mode::TREE;
        let plane = self.plane();
        let name = &packet.frame.bytes()[parsed.name.range()];
        let choice = self.choose(self.chooser(parsed, from), ranked, name);
        let relayed = parsed.swap.filter(|_| {
            !is_on_tree
                && plane != Plane::Sifah
                && !choice.is_ok_and(|(_, to)| to.peer != Peer::Oche)
        });
        let leaves_state = relayed.is_none() || !self.shared.settings.only_relays(plane);
        if from.peer == Peer::Oche
            && leaves_state
            && let Some(owner) = self.owner_of(&packet.frame, parsed)
        {
            return self.hand_over(owner, packet);
        }
        if is_on_tree {
            return self.tree_interest(packet, parsed, from, ranked);
        }
        if leaves_state && self.shard.cache.is_on() {
            let Some(missed) = self.ask_cache(packet, parsed, from) else { return };
            packet = missed;
        }
        match (relayed, choice) {
            (None, _) => self.edge_interest(packet, parsed, from, ranked, choice),
            (Some(swap), Ok(next)) => {
                self.relay_interest(plane, packet.frame, parsed, (from, swap), next);
            }
            (_, Err(reason)) => self.refuse(packet.frame, parsed, from, reason),
        }
    }

    /// The worker that keeps an Interest's name, unless it is this one.
    #[inline(always)]
    fn owner_of(&self, frame: &Frame, parsed: &Parsed) -> Option<usize> {
        if self.shared.workers() == 1 {
            return None;
        }
        self.elsewhere(parsed.owner_hash(frame, self.shared))
    }

    /// An Interest's route: that of the first of its hints that has one, or else of its name.
    /// `None` means that a hint has arrived, and so must go.
    pub fn route(&self, frame: &Frame, parsed: &Parsed) -> Option<&'a [Hop]> {
        if !parsed.request.has_hint {
            return Some(self.look_up(parsed.name(frame)));
        }
        let Ok(interest) = Interest::parse(&frame.bytes()[parsed.packet.range()]) else {
            return Some(&[]);
        };
        let regions = &self.shared.settings.regions;
        let mut hints = interest.delegations().take(MAX_HINTS);
        if interest
            .delegations()
            .any(|hint| regions.iter().any(|own| hint.is_prefix_of(own.as_name())))
        {
            return None;
        }
        Some(
            hints
                .find_map(|hint| Some(self.look_up(hint)).filter(|hops| !hops.is_empty()))
                .unwrap_or(&[]),
        )
    }

    /// From here it goes by its name, to which the sender's distance says nothing. That happens
    /// once for an Interest, so it still cannot circle.
    #[cold]
    fn remove_hint(&mut self, frame: Frame, parsed: &Parsed, from: &Face) {
        self.rewrite(frame, parsed, from, true, |sink, old| Interest::put_without_hint(sink, old));
    }

    /// The specification has a forwarder add the Nonce that an application left out.
    #[cold]
    fn add_nonce(&mut self, frame: Frame, parsed: &Parsed, from: &Face) {
        self.shard.nonces += 1;
        let nonce = self.shared.hasher.hash_one((self.link.worker, self.shard.nonces)) as u32;
        self.rewrite(frame, parsed, from, false, |sink, old| {
            Interest::put_with_nonce(
                sink,
                old,
                parsed.request.nonce_at.into(),
                nonce.to_be_bytes(),
            );
        });
    }

    /// Starts over with a changed Interest.
    fn rewrite(
        &mut self,
        frame: Frame,
        parsed: &Parsed,
        from: &Face,
        forgets_route: bool,
        write: impl FnOnce(&mut &mut [u8], &[u8]),
    ) {
        const ROOM: usize = MAX_PACKET + Interest::NONCE_GROWTH;
        if let Ok(LinkPacket { mut header, payload, .. }) =
            LinkPacket::parse(&frame.bytes()[from.headroom..])
        {
            let mut buffer = [0; ROOM];
            let mut sink = &mut buffer[..];
            write(&mut sink, payload);
            let size = ROOM - sink.len();
            if let Some(tag) = header.tag.as_mut().filter(|_| forgets_route) {
                (tag.distance, tag.anchor) = (Distance::INFINITE, Default::default());
            }
            let parts = [&buffer[..size]].into_iter();
            self.take_again(from, Stage::Again, header, parsed.congestion, parts);
        } else {
            self.link.drops.count(DropReason::Malformed);
        }
        self.link.output.release(frame);
    }
}
