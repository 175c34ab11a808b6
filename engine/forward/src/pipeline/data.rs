//! Matching Data with the Interests that wait for it.

use std::ops::Range;

use oche_wire::tlv::Sink;
use oche_wire::{Component, Data, MAX_PACKET};

use crate::frame::Stage;
use crate::link::Outgoing;
use crate::packet::{DIGEST_COMPONENT, Kind, Parsed};
use crate::pipeline::Pipeline;
use crate::table::pit::{Entry, Token};
use crate::{DropReason, Face, Frame, Output, Peer, Plane, Received};

/// Sends Data to any number of waiters, copying it for all but the last.
struct Fanout<'a, 'f> {
    from: &'f Face,
    packet: Range<usize>,
    congestion: u8,
    last: Option<&'a Face>,
    token: Token,
    /// Whether anyone on this shard had asked for it.
    was_wanted: bool,
}

impl<'a, O: Output> Pipeline<'a, O> {
    /// Satisfies Interests on the shard that keeps the name, or on one that was sent a copy.
    #[inline(always)]
    pub(super) fn data(&mut self, packet: Received, parsed: &Parsed, from: &Face) {
        let (hash, is_owner) =
            (parsed.name_hash(&packet.frame, self.shared), packet.stage != Stage::Copy);
        if packet.stage == Stage::Keep {
            self.admit(&packet.frame, parsed, hash);
            return self.link.output.release(packet.frame);
        }
        if let Some(owner) = self.elsewhere(hash).filter(|_| is_owner) {
            return self.hand_over(owner, packet);
        }
        let Received { frame, stage, .. } = packet;
        let (packet, congestion) = (parsed.packet.range(), parsed.congestion);
        let mut fanout = Fanout {
            from,
            packet,
            congestion,
            last: None,
            token: Token::default(),
            was_wanted: false,
        };
        let name = &frame.bytes()[parsed.name.range()];
        if is_owner && self.satisfy(name, hash, true, &frame, &mut fanout) {
            self.admit(&frame, parsed, hash);
        }
        let was_shared = !self.shared.partial.is_empty()
            && self.satisfy_partial(&frame, parsed, is_owner, &mut fanout);
        if is_owner && !fanout.was_wanted && !was_shared && stage != Stage::Last {
            self.link.drops.count(DropReason::UnsolicitedData);
        }
        let Some(to) = fanout.last else { return self.link.output.release(frame) };
        let out =
            Outgoing::reply(self.plane(), to, fanout.token.as_bytes(), Kind::Data, congestion);
        self.link.send(to, out, frame, fanout.packet);
    }

    /// Satisfies Interests for shorter prefixes of the Data's name, and for its full name. The
    /// name's own shard sends a copy to each other one that may hold some, and says if it did.
    #[cold]
    fn satisfy_partial(
        &mut self,
        frame: &Frame,
        parsed: &Parsed,
        is_owner: bool,
        fanout: &mut Fanout<'a, '_>,
    ) -> bool {
        let (name, shared) = (parsed.name(frame), self.shared);
        let mut copied = [0u64; crate::MAX_WORKERS / 64];
        for prefix in shared.partial.candidates(name) {
            let hash = shared.hash(prefix);
            let worker = shared.owner(hash);
            let was_wanted = if worker != self.link.worker {
                let (word, bit) = (&mut copied[worker / 64], 1 << (worker % 64));
                if is_owner && *word & bit == 0 {
                    *word |= bit;
                    self.copy_to(worker, frame, fanout.from, Stage::Copy);
                }
                false
            } else if prefix.len() < name.as_bytes().len() {
                self.satisfy(prefix, hash, false, frame, fanout)
            } else {
                let mut buffer = [0; MAX_PACKET + DIGEST_COMPONENT];
                let mut sink = &mut buffer[..];
                sink.put(prefix);
                let digest = Data::implicit_digest(&frame.bytes()[parsed.packet.range()]);
                sink.put_element(Component::IMPLICIT_DIGEST.into(), &digest);
                let full_name = &buffer[..prefix.len() + DIGEST_COMPONENT];
                self.satisfy(full_name, shared.hash(full_name), true, frame, fanout)
            };
            if was_wanted && self.shard.cache.is_on() {
                self.admit(frame, parsed, hash);
                if prefix.len() < name.as_bytes().len() {
                    let owner = shared.owner(parsed.name_hash(frame, shared));
                    self.copy_to(owner, frame, fanout.from, Stage::Keep);
                }
            }
        }
        copied.iter().any(|&word| word != 0)
    }

    fn copy_to(&mut self, worker: usize, frame: &Frame, from: &Face, stage: Stage) {
        let Some(mut copy) = self.link.output.allocate(frame.bytes().len()) else {
            return self.link.drops.count(DropReason::OutOfBuffers);
        };
        copy.fill(frame.bytes());
        self.link.output.hand_over(worker, Received { frame: copy, face: from.id, stage });
    }

    /// Answers the waiters for one name, and says whether there were any.
    #[inline(always)]
    fn satisfy(
        &mut self,
        name: &[u8],
        hash: u64,
        is_whole: bool,
        frame: &Frame,
        fanout: &mut Fanout<'a, '_>,
    ) -> bool {
        let (plane, from, mut was_wanted) = (self.plane(), fanout.from, false);
        // With no label to vouch for it, Data must come from where the Interest went (Algorithm 5).
        let is_anyones = plane != Plane::Sifah || from.peer != Peer::Oche;
        let matches = |entry: &Entry| {
            (is_whole || entry.can_be_prefix) && (is_anyones || entry.upstream.went_to(from.id))
        };
        let (faces, now, link) = (self.faces, self.now, &mut self.link);
        let moment = (now, &self.shared.partial);
        self.shard.pending.satisfy(
            (name, hash),
            moment,
            matches,
            #[inline(always)]
            |waiter| {
                let waits = waiter.expires > now || plane == Plane::Sifah;
                let is_sender = waiter.face == from.id && !waiter.is_label;
                was_wanted |= waits;
                let Some(to) = faces.get(waiter.face).filter(|_| waits && !is_sender) else {
                    return;
                };
                if let Some(to) = fanout.last.replace(to) {
                    let token = fanout.token.as_bytes();
                    let out = Outgoing::reply(plane, to, token, Kind::Data, fanout.congestion);
                    link.send_copy(to, out, &frame.bytes()[fanout.packet.clone()]);
                }
                fanout.token = waiter.token;
            },
        );
        fanout.was_wanted |= was_wanted;
        was_wanted
    }
}
