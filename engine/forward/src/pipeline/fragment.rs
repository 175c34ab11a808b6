//! Fragments that arrive: passed on as they are, or put together.

use oche_wire::Distance;
use oche_wire::lp::{Fragment, LinkPacket, Local, Mode, Transit};

use super::Pipeline;
use crate::frame::{Kind, Stage};
use crate::link::{self, Outgoing};
use crate::packet::{Incoming, LabelFields};
use crate::{DropReason, Face, Output, Peer, Predecessor};

impl<'a, O: Output> Pipeline<'a, O> {
    #[inline(never)]
    pub(super) fn fragment(&mut self, incoming: Incoming<'_>) {
        let from = incoming.from;
        let (headroom, bytes) = incoming.frame.bytes().split_at(from.headroom);
        let read = LinkPacket::parse(bytes).ok();
        let Some((link, fragment)) = read.and_then(|link| Some((link, link.transit.fragment?)))
        else {
            return self.link.drop(incoming.frame, DropReason::Malformed);
        };
        // The first fragment is counted as the packet, and the others only add their bytes.
        let kind = match fragment.index {
            0 => link.header.nack.map_or(Kind::Data, Kind::Nack),
            _ => Kind::Fragment,
        };
        match self.way_without_reassembly(&incoming) {
            Ok(Some((to, token))) => {
                link::count(from.received(self.link.worker), kind, link.payload.len());
                let mut out = Outgoing::reply(self.plane(), to, &token, kind, 0);
                (out.header.nack, out.transit) =
                    (link.header.nack, Transit { local: Local::None, ..link.transit });
                self.send(to, out, incoming);
            }
            Ok(None) => {
                // Between oche routers every fragment has the label, and those that were passed
                // on bear other routers' sequence numbers.
                let sender = match from.peer {
                    Peer::Oche => link.header.token,
                    _ if from.is_multi_access => headroom,
                    _ => &[],
                };
                // A packet's fragments may come to any workers, and all go on to one.
                let key = self.shared.hasher.hash_one((from.id, fragment.first, sender));
                if let Some(owner) = self.elsewhere(key) {
                    return self.hand_over(owner, incoming);
                }
                self.reassemble(from, key, &link, fragment);
                self.link.output.release(incoming.frame);
            }
            Err(reason) => self.link.drop(incoming.frame, reason),
        }
    }

    /// Where a reply's fragment goes, if this router only passes it on and the next link is as
    /// wide as what the last brings. Every fragment of a packet gets the same answer.
    fn way_without_reassembly(
        &self,
        Incoming { frame, parsed, from, .. }: &Incoming<'_>,
    ) -> Result<Option<(&'a Face, [u8; 6])>, DropReason> {
        let is_reply = |it: &LabelFields| it.distance == Distance::ZERO && it.mode == Mode::UNICAST;
        let Some(fields) = parsed.labelled.filter(is_reply) else { return Ok(None) };
        let back = self.shared.labels.way_back(self.plane(), fields.label, from);
        match back.ok_or(DropReason::UnknownLabel)? {
            Predecessor::Router(face, label) if !self.shared.settings.relay_cache => {
                let to = self.faces.get(face).ok_or(DropReason::FaceClosed)?;
                let widest = from.peer_mtu(frame.bytes().len() - from.headroom);
                Ok((to.room() >= widest).then_some((to, label.to_token())))
            }
            _ => Ok(None),
        }
    }

    fn reassemble(&mut self, from: &Face, key: u64, link: &LinkPacket<'_>, fragment: Fragment) {
        match self.shard.reassembly.add((from.id, key), link, fragment, self.now, self.link.drops) {
            Ok(None) => {}
            Ok(Some(whole)) => {
                self.take_again(from, Stage::First, whole.header(), whole.transit, whole.parts());
                self.shard.reassembly.recycle(whole);
            }
            Err(reason) => self.link.drops.count(reason),
        }
    }
}
