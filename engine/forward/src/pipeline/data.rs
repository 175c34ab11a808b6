//! Matching Data with the Interests that wait for it.

use oche_wire::lp::Token;
use oche_wire::tlv::Sink;
use oche_wire::{Component, Data, MAX_PACKET, Name};

use super::Pipeline;
use crate::frame::{Kind, Stage};
use crate::link::Outgoing;
use crate::name_hash::Prefixes;
use crate::packet::{DIGEST_COMPONENT, Incoming};
use crate::table::pit::Entry;
use crate::{DropReason, Face, MAX_WORKERS, Output, Plane, Received};

/// Data is copied for every in-record but the last, which gets its frame.
#[derive(Default)]
struct Fanout<'a> {
    last: Option<&'a Face>,
    token: Token,
    /// Whether anyone on this shard had asked for it.
    was_wanted: bool,
}

impl<'a, O: Output> Pipeline<'a, O> {
    /// Satisfies Interests on the shard that owns the name, or on one that was sent a copy.
    #[inline(never)]
    pub(super) fn data(&mut self, incoming: Incoming<'_>) {
        let (hash, is_owner) = (incoming.name_hash(self.shared), incoming.stage != Stage::Copy);
        if incoming.stage == Stage::Keep {
            self.admit(&incoming, hash);
            return self.link.output.release(incoming.frame);
        }
        if let Some(owner) = self.elsewhere(hash).filter(|_| is_owner) {
            return self.hand_over(owner, incoming);
        }
        let mut fanout = Fanout::default();
        if is_owner && self.satisfy(&incoming, (incoming.name_bytes(), hash), true, &mut fanout) {
            self.admit(&incoming, hash);
        } else if Name::from_bytes(incoming.name_bytes()).is_err() {
            return self.link.drop(incoming.frame, DropReason::Malformed);
        }
        let was_shared = !self.shared.prefix_filter.is_empty()
            && self.satisfy_prefixes(&incoming, is_owner, &mut fanout);
        if is_owner && !fanout.was_wanted && !was_shared && incoming.stage != Stage::Last {
            self.link.drops.count(DropReason::UnsolicitedData);
        }
        let Some(to) = fanout.last else { return self.link.output.release(incoming.frame) };
        let (token, congestion) = (fanout.token.as_bytes(), incoming.parsed.congestion);
        self.send(to, Outgoing::reply(self.plane(), to, token, Kind::Data, congestion), incoming);
    }

    /// Satisfies Interests for shorter prefixes of the Data's name, and for its full name. The
    /// name's own shard sends a copy to each other one that may hold some, and says if it did.
    #[cold]
    fn satisfy_prefixes(
        &mut self,
        data: &Incoming<'_>,
        is_owner: bool,
        fanout: &mut Fanout<'a>,
    ) -> bool {
        let (name, shared) = (data.name(), self.shared);
        let mut copied = [0u64; MAX_WORKERS / 64];
        let mut hashes = Prefixes::new(&shared.hasher);
        for prefix in shared.prefix_filter.candidates(name) {
            let (hash, is_shorter) = (hashes.hash(prefix), prefix.len() < name.as_bytes().len());
            let was_wanted = if let Some(worker) = self.elsewhere(hash) {
                let (word, bit) = (&mut copied[worker / 64], 1 << (worker % 64));
                if is_owner && *word & bit == 0 {
                    *word |= bit;
                    self.copy_to(worker, data, Stage::Copy);
                }
                false
            } else if is_shorter {
                self.satisfy(data, (prefix, hash), false, fanout)
            } else {
                let mut buffer = [0; MAX_PACKET + DIGEST_COMPONENT];
                let mut sink = &mut buffer[..];
                sink.put(prefix);
                let digest = Data::implicit_digest(data.packet());
                sink.put_element(Component::IMPLICIT_DIGEST.into(), &digest);
                let full_name = &buffer[..prefix.len() + DIGEST_COMPONENT];
                self.satisfy(data, (full_name, shared.hash(full_name)), true, fanout)
            };
            if was_wanted && self.shard.cs.is_on() {
                self.admit(data, hash);
                if is_shorter {
                    self.copy_to(shared.owner(data.name_hash(shared)), data, Stage::Keep);
                }
            }
        }
        copied.iter().any(|&word| word != 0)
    }

    fn copy_to(&mut self, worker: usize, data: &Incoming<'_>, stage: Stage) {
        let Some(mut frame) = self.link.output.allocate(data.frame.bytes().len()) else {
            return self.link.drops.count(DropReason::OutOfBuffers);
        };
        frame.fill(data.frame.bytes());
        self.link.output.hand_over(worker, Received { frame, face: data.from.id, stage });
    }

    /// Answers the in-records for one name and its hash, and says whether there were any.
    #[inline(always)]
    fn satisfy(
        &mut self,
        data: &Incoming<'_>,
        name: (&[u8], u64),
        is_whole: bool,
        fanout: &mut Fanout<'a>,
    ) -> bool {
        if !self.shard.has_plain_choices {
            self.measure(data, name, is_whole);
        }
        let (plane, from, mut was_wanted) = (self.plane(), data.from, false);
        let matches = |entry: &Entry| {
            (is_whole || entry.can_be_prefix) && entry.strategy.before_satisfy(plane, entry, from)
        };
        let (faces, now, link) = (self.faces, self.now, &mut self.link);
        self.shard.pit.satisfy(
            name,
            (now, &self.shared.prefix_filter),
            matches,
            #[inline(always)]
            |record| {
                let waits = record.expires > now || plane == Plane::Sifah;
                let is_sender = record.face == from.id && !record.is_label;
                was_wanted |= waits;
                let Some(to) = faces.get(record.face).filter(|_| waits && !is_sender) else {
                    return;
                };
                if let Some(to) = fanout.last.replace(to) {
                    let (token, congestion) = (fanout.token.as_bytes(), data.parsed.congestion);
                    let out = Outgoing::reply(plane, to, token, Kind::Data, congestion);
                    link.send_copy(to, out, data.packet());
                }
                fanout.token = record.token;
            },
        );
        fanout.was_wanted |= was_wanted;
        was_wanted
    }
}
