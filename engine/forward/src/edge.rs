//! Packets to or from an ndn face, which go through the pending table.
//!
//! The paper keeps such a table only where consumers are. The producer's side needs one too,
//! because producers do not echo labels and other forwarders merge Interests.

use std::ops::Range;

use oche_tables::snapshot::Hop;
use oche_wire::lp::{Header, Tag};
use oche_wire::tlv::Sink;
use oche_wire::{Component, Data, FaceId, Interest, MAX_PACKET, Name};

use crate::forwarder::{Pass, spend_hop};
use crate::frame::Visit;
use crate::link::reply_header;
use crate::pending::{EntryId, Key, Token, Upstream, Waiter};
use crate::summary::{Kind, Summary};
use crate::{DropReason, Face, Frame, Millis, Output, Peer, Received};

/// An Interest that is already pending is held back for this long, doubling each time it is not.
const QUIET: Range<Millis> = 10..250;
/// The size of an encoded implicit digest component.
const DIGEST_COMPONENT: usize = 34;

/// Sends a packet to any number of waiters, copying it for all but the last.
struct Fanout<'a> {
    kind: Kind,
    packet: Range<usize>,
    last: Option<(&'a Face, Token)>,
}

impl<'a, O: Output> Pass<'a, O> {
    #[inline(never)]
    pub fn edge_interest(
        &mut self,
        packet: Received,
        summary: &Summary,
        from: &Face,
        hop: &Hop,
        to: &Face,
    ) {
        let Some((mut frame, hash)) = self.steer(packet, summary) else { return };
        let lifetime = Millis::from(summary.request.lifetime);
        let label = match to.peer {
            Peer::Oche => match self.shared.labels.bind(None, hop, self.now, lifetime) {
                None => return self.refuse(frame, summary, from, DropReason::LabelLimit),
                label => label.map(|label| label.to_token()),
            },
            _ => None,
        };
        let waiter = Waiter {
            face: from.id,
            token: Token::new(&frame.bytes()[summary.token.range()]),
            is_label: from.peer == Peer::Oche,
            nonce: summary.request.nonce.unwrap_or_else(|| self.new_nonce()),
            // The clock counts whole milliseconds, and an Interest must not expire early.
            expires: self.now + lifetime + 1,
        };
        match self.record(key(&frame, summary, hash), summary, waiter, to.id) {
            Ok(true) => {}
            Ok(false) => return self.link.output.release(frame),
            Err(reason @ DropReason::RetransmittedTooSoon) => return self.link.drop(frame, reason),
            Err(reason) => return self.refuse(frame, summary, from, reason),
        }
        spend_hop(&mut frame, summary);
        let header = label.as_ref().map_or(Header::default(), |token| Header {
            token,
            nack: None,
            tag: Some(Tag::dart(hop.distance, hop.anchor)),
        });
        match summary.request.nonce {
            Some(_) => self.link.send(to, &header, Kind::Interest, frame, summary.packet.range()),
            None => self.send_with_nonce(to, &header, frame, summary, waiter.nonce),
        }
    }

    #[inline(never)]
    pub fn edge_reply(&mut self, packet: Received, summary: &Summary, from: &Face) {
        if packet.visit == Visit::Copy {
            return self.data(packet.frame, summary, from, None);
        }
        match (self.steer(packet, summary), summary.kind) {
            (Some((frame, hash)), Kind::Data) => self.data(frame, summary, from, Some(hash)),
            (Some((frame, hash)), _) => self.nack(frame, summary, from, hash),
            (None, _) => {}
        }
    }

    /// Hands a packet to the worker that keeps its name. If that is this one, returns the frame
    /// and the name's hash.
    #[inline(always)]
    fn steer(&mut self, packet: Received, summary: &Summary) -> Option<(Frame, u64)> {
        let name = &packet.frame.bytes()[summary.name.range()];
        let hash = self.hash(name);
        // An Interest that ends in a digest must wait where its Data will arrive.
        let home = match summary.request.ends_in_digest {
            true => self.home(self.hash(&name[..name.len() - DIGEST_COMPONENT])),
            false => self.home(hash),
        };
        if home == self.link.worker {
            return Some((packet.frame, hash));
        }
        self.link.output.hand_over(home, Received { visit: Visit::HandedOver, ..packet });
        None
    }

    /// Notes who waits for a name. Returns whether to forward the Interest, or merge it.
    #[inline(always)]
    fn record(
        &mut self,
        key: Key<'_>,
        summary: &Summary,
        waiter: Waiter,
        to: FaceId,
    ) -> Result<bool, DropReason> {
        let mut upstream =
            Upstream { face: to, nonce: waiter.nonce, sent: self.now, quiet: QUIET.start };
        let Some(id) = self.find_live(key) else {
            let id = self.pending.insert(key, waiter).ok_or(DropReason::PendingLimit)?;
            let entry = self.pending.entry(id);
            entry.upstream = upstream;
            if key.can_be_prefix || summary.request.ends_in_digest {
                let digest = if summary.request.ends_in_digest { DIGEST_COMPONENT } else { 0 };
                let name = Name::from_bytes(&key.name[..key.name.len() - digest]);
                entry.mark = name.ok().map(|name| self.shared.partial.mark(name));
            }
            return Ok(true);
        };
        let has_looped =
            |other: &Waiter| other.nonce == waiter.nonce && !other.is_same_consumer(&waiter);
        if self.pending.entry(id).waiters.iter().any(has_looped) {
            return Err(DropReason::DuplicateNonce);
        }
        let is_new = self.pending.join(id, waiter).ok_or(DropReason::PendingLimit)?;
        let last = &mut self.pending.entry(id).upstream;
        if last.face == to {
            if self.now < last.sent + last.quiet {
                return if is_new { Ok(false) } else { Err(DropReason::RetransmittedTooSoon) };
            }
            upstream.quiet = (2 * last.quiet).min(QUIET.end);
        }
        *last = upstream;
        Ok(true)
    }

    /// The entry for a key, without the waiters that have expired since the last sweep.
    #[inline(always)]
    fn find_live(&mut self, key: Key<'_>) -> Option<EntryId> {
        let id = self.pending.find(key)?;
        self.pending.retain(id, &self.shared.partial, |waiter| waiter.expires > self.now);
        (!self.pending.entry(id).waiters.is_empty()).then_some(id)
    }

    /// Satisfies this shard's Interests. `hash` is the name's, on the shard that keeps that name.
    #[inline(always)]
    fn data(&mut self, frame: Frame, summary: &Summary, from: &Face, hash: Option<u64>) {
        let mut fanout = Fanout { kind: Kind::Data, packet: summary.packet.range(), last: None };
        if let Some(hash) = hash {
            let name = &frame.bytes()[summary.name.range()];
            self.satisfy(name, hash, true, &frame, &mut fanout);
        }
        let was_shared = !self.shared.partial.is_empty()
            && self.satisfy_partial(&frame, summary, from, hash.is_some(), &mut fanout);
        if fanout.last.is_none() && hash.is_some() && !was_shared {
            self.link.drops.count(DropReason::UnsolicitedData);
        }
        self.finish(frame, fanout);
    }

    /// Satisfies Interests for shorter prefixes of the Data's name, and for its full name. The
    /// name's own shard sends a copy to each other one that may hold some, and says if it did.
    #[cold]
    fn satisfy_partial(
        &mut self,
        frame: &Frame,
        summary: &Summary,
        from: &Face,
        is_home: bool,
        fanout: &mut Fanout<'a>,
    ) -> bool {
        let Ok(name) = Name::from_bytes(&frame.bytes()[summary.name.range()]) else { return false };
        let shared = self.shared;
        let mut copied = [0u64; crate::MAX_WORKERS / 64];
        for prefix in shared.partial.candidates(name) {
            let hash = self.hash(prefix);
            let worker = self.home(hash);
            if worker != self.link.worker {
                let (word, bit) = (&mut copied[worker / 64], 1 << (worker % 64));
                if is_home && *word & bit == 0 {
                    *word |= bit;
                    self.copy_to(worker, frame, from);
                }
            } else if prefix.len() < name.as_bytes().len() {
                self.satisfy(prefix, hash, false, frame, fanout);
            } else {
                let mut buffer = [0; MAX_PACKET + DIGEST_COMPONENT];
                let mut sink = &mut buffer[..];
                sink.put(prefix);
                let digest = Data::implicit_digest(&frame.bytes()[summary.packet.range()]);
                sink.put_element(Component::IMPLICIT_DIGEST.into(), &digest);
                let full_name = &buffer[..prefix.len() + DIGEST_COMPONENT];
                self.satisfy(full_name, self.hash(full_name), true, frame, fanout);
            }
        }
        copied.iter().any(|&word| word != 0)
    }

    fn copy_to(&mut self, worker: usize, frame: &Frame, from: &Face) {
        let Some(mut copy) = self.link.output.allocate(frame.bytes().len()) else {
            return self.link.drops.count(DropReason::OutOfBuffers);
        };
        copy.fill(frame.bytes());
        self.link
            .output
            .hand_over(worker, Received { frame: copy, face: from.id, visit: Visit::Copy });
    }

    #[inline(always)]
    fn satisfy(
        &mut self,
        name: &[u8],
        hash: u64,
        is_whole: bool,
        frame: &Frame,
        fanout: &mut Fanout<'a>,
    ) {
        while let Some(id) = self.pending.find_for_data(name, hash, is_whole) {
            let (faces, now, link) = (self.faces, self.now, &mut self.link);
            self.pending.retain(id, &self.shared.partial, |waiter| {
                if let Some(to) = faces.get(waiter.face).filter(|_| waiter.expires > now)
                    && let Some((to, token)) = fanout.last.replace((to, waiter.token))
                {
                    let header = reply_header(to, token.as_bytes(), fanout.kind);
                    link.send_copy(to, &header, fanout.kind, &frame.bytes()[fanout.packet.clone()]);
                }
                false
            });
        }
    }

    #[inline(always)]
    fn finish(&mut self, frame: Frame, fanout: Fanout<'_>) {
        let Some((to, token)) = fanout.last else { return self.link.output.release(frame) };
        let header = reply_header(to, token.as_bytes(), fanout.kind);
        self.link.send(to, &header, fanout.kind, frame, fanout.packet);
    }

    /// Passes on a Nack of the Interest that was last forwarded, with each waiter's own Nonce.
    #[cold]
    fn nack(&mut self, mut frame: Frame, summary: &Summary, from: &Face, hash: u64) {
        let answered = self.find_live(key(&frame, summary, hash)).filter(|&id| {
            let sent = self.pending.entry(id).upstream;
            sent.face == from.id && Some(sent.nonce) == summary.request.nonce
        });
        let Some(id) = answered else { return self.link.drop(frame, DropReason::UnsolicitedNack) };
        let packet = &mut frame.buffer()[summary.packet.range()];
        let (faces, link) = (self.faces, &mut self.link);
        self.pending.retain(id, &self.shared.partial, |waiter| {
            if let Some(to) = faces.get(waiter.face) {
                packet[summary.request.nonce_at.into()..][..4].copy_from_slice(&waiter.nonce);
                let header = reply_header(to, waiter.token.as_bytes(), summary.kind);
                link.send_copy(to, &header, summary.kind, packet);
            }
            false
        });
        self.link.output.release(frame);
    }

    /// The specification has a forwarder add the Nonce that an application left out.
    #[cold]
    fn send_with_nonce(
        &mut self,
        to: &Face,
        header: &Header<'_>,
        frame: Frame,
        summary: &Summary,
        nonce: [u8; 4],
    ) {
        let mut buffer = [0; MAX_PACKET + Interest::NONCE_GROWTH];
        let mut sink = &mut buffer[..];
        let packet = &frame.bytes()[summary.packet.range()];
        Interest::put_with_nonce(&mut sink, packet, summary.request.nonce_at.into(), nonce);
        let size = MAX_PACKET + Interest::NONCE_GROWTH - sink.len();
        if size > MAX_PACKET {
            return self.link.drop(frame, DropReason::TooLarge);
        }
        self.link.send_copy(to, header, Kind::Interest, &buffer[..size]);
        self.link.output.release(frame);
    }

    #[cold]
    fn new_nonce(&mut self) -> [u8; 4] {
        *self.nonces += 1;
        (self.shared.hasher.hash_one((self.link.worker, *self.nonces)) as u32).to_be_bytes()
    }

    #[inline(always)]
    fn hash(&self, name: &[u8]) -> u64 {
        self.shared.hasher.hash_one(name)
    }

    /// The worker that keeps a name. The table uses the hash's lowest and highest bits, so this
    /// takes the middle ones.
    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (usize::from((hash >> 32) as u16) * self.shared.workers()) >> 16
    }
}

#[inline(always)]
fn key<'a>(frame: &'a Frame, summary: &Summary, hash: u64) -> Key<'a> {
    Key {
        name: &frame.bytes()[summary.name.range()],
        hash,
        can_be_prefix: summary.request.can_be_prefix,
        must_be_fresh: summary.request.must_be_fresh,
    }
}
