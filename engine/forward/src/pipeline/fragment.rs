//! Fragments that arrive: passed on as they are, or put together.

use oche_wire::lp::{Fragment, LinkPacket, Mode};
use oche_wire::{Distance, FaceId};

use crate::frame::Stage;
use crate::link::{self, Outgoing};
use crate::packet::{Kind, LabelFields, Parsed};
use crate::pipeline::Pipeline;
use crate::{DropReason, Face, Output, Peer, Predecessor, Received};

impl<'a, O: Output> Pipeline<'a, O> {
    #[inline(never)]
    pub fn fragment(&mut self, packet: Received, parsed: &Parsed, from: &Face) {
        let (headroom, bytes) = packet.frame.bytes().split_at(from.headroom);
        let read = LinkPacket::parse(bytes).ok();
        let Some((link, fragment)) = read.and_then(|link| Some((link, link.transit.fragment?)))
        else {
            return self.link.drop(packet.frame, DropReason::Malformed);
        };
        // The first fragment is counted as the packet, and the others only add their bytes.
        let kind = match fragment.index {
            0 => link.header.nack.map_or(Kind::Data, Kind::Nack),
            _ => Kind::Fragment,
        };
        match self.way_without_reassembly(parsed, from) {
            Ok(Some((to, token))) => {
                link::count(from.received(self.link.worker), kind, link.payload.len());
                let mut out = Outgoing::reply(self.plane(), to, &token, kind, 0);
                (out.header.nack, out.transit) = (link.header.nack, link.transit);
                self.link.send(to, out, packet.frame, parsed.packet.range());
            }
            Ok(None) => {
                // Between oche routers every fragment has the label, and those that were passed
                // on bear other routers' sequence numbers.
                let sender = match from.peer {
                    Peer::Oche => link.header.token,
                    _ if from.is_multi_access => headroom,
                    _ => &[],
                };
                let key = self.shared.hasher.hash_one((from.id, fragment.first, sender));
                if self.shared.owner(key) != self.link.worker {
                    return self.hand_over(self.shared.owner(key), packet);
                }
                self.reassemble((from.id, key), &link, fragment, from);
                self.link.output.release(packet.frame);
            }
            Err(reason) => self.link.drop(packet.frame, reason),
        }
    }

    /// Where a reply's fragment goes, if this router only passes it on and the next link is as
    /// wide as the last. Every fragment of a packet gets the same answer.
    fn way_without_reassembly(
        &self,
        parsed: &Parsed,
        from: &Face,
    ) -> Result<Option<(&'a Face, [u8; 6])>, DropReason> {
        let is_reply =
            |swap: &LabelFields| swap.distance == Distance::ZERO && swap.mode == Mode::UNICAST;
        let Some(swap) = parsed.swap.filter(is_reply) else { return Ok(None) };
        match self.way_back(self.plane(), swap.label, from)? {
            Predecessor::Router(face, label) if !self.shared.settings.relay_cache => {
                let to = self.faces.get(face).ok_or(DropReason::FaceClosed)?;
                Ok((to.mtu >= from.mtu).then_some((to, label.to_token())))
            }
            _ => Ok(None),
        }
    }

    fn reassemble(
        &mut self,
        key: (FaceId, u64),
        link: &LinkPacket<'_>,
        fragment: Fragment,
        from: &Face,
    ) {
        match self.shard.reassembly.add(key, link, fragment, self.now, self.link.drops) {
            Ok(None) => {}
            Ok(Some(whole)) => {
                self.take_again(
                    from,
                    Stage::First,
                    whole.header(),
                    whole.congestion,
                    whole.parts(),
                );
                self.shard.reassembly.recycle(whole);
            }
            Err(reason) => self.link.drops.count(reason),
        }
    }
}
