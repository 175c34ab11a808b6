//! Fragments that arrive: passed on as they are, or put together.

use oche_wire::lp::{LinkPacket, Mode, Piece};
use oche_wire::{Distance, FaceId};

use crate::frame::Visit;
use crate::link::{self, Outgoing};
use crate::pass::Pass;
use crate::summary::{Kind, Summary, Swap};
use crate::{DropReason, Face, Output, Peer, Predecessor, Received};

impl<'a, O: Output> Pass<'a, O> {
    #[inline(never)]
    pub fn piece(&mut self, packet: Received, summary: &Summary, from: &Face) {
        let (headroom, bytes) = packet.frame.bytes().split_at(from.headroom);
        let parsed = LinkPacket::parse(bytes).ok();
        let Some((link, piece)) = parsed.and_then(|link| Some((link, link.transit.piece?))) else {
            return self.link.drop(packet.frame, DropReason::Malformed);
        };
        // The first fragment is counted as the packet, and the others only add their bytes.
        let kind = match piece.index {
            0 => link.header.nack.map_or(Kind::Data, Kind::Nack),
            _ => Kind::Piece,
        };
        match self.way_without_reassembly(summary, from) {
            Ok(Some((to, token))) => {
                link::count(from.received(self.link.worker), kind, link.payload.len());
                let mut out = Outgoing::reply(self.plane(), to, &token, kind, 0);
                (out.header.nack, out.transit) = (link.header.nack, link.transit);
                self.link.send(to, out, packet.frame, summary.packet.range());
            }
            Ok(None) => {
                // Between oche routers every fragment has the label, and those that were passed
                // on bear other routers' sequence numbers.
                let sender = match from.peer {
                    Peer::Oche => link.header.token,
                    _ if from.is_multi_access => headroom,
                    _ => &[],
                };
                let key = self.shared.hasher.hash_one((from.id, piece.first, sender));
                if self.shared.home(key) != self.link.worker {
                    return self.hand_over(self.shared.home(key), packet);
                }
                self.reassemble((from.id, key), &link, piece, from);
                self.link.output.release(packet.frame);
            }
            Err(reason) => self.link.drop(packet.frame, reason),
        }
    }

    /// Where a reply's fragment goes, if this router only passes it on and the next link is as
    /// wide as the last. Every fragment of a packet gets the same answer.
    fn way_without_reassembly(
        &self,
        summary: &Summary,
        from: &Face,
    ) -> Result<Option<(&'a Face, [u8; 6])>, DropReason> {
        let is_reply = |swap: &Swap| swap.distance == Distance::ZERO && swap.mode == Mode::UNICAST;
        let Some(swap) = summary.swap.filter(is_reply) else { return Ok(None) };
        match self.way_back(self.plane(), swap.label, from)? {
            Predecessor::Router(face, label) if !self.shared.settings.relay_cache => {
                let to = self.faces.get(face).ok_or(DropReason::FaceClosed)?;
                Ok((to.mtu >= from.mtu).then_some((to, label.to_token())))
            }
            _ => Ok(None),
        }
    }

    fn reassemble(&mut self, key: (FaceId, u64), link: &LinkPacket<'_>, piece: Piece, from: &Face) {
        match self.shard.reassembly.add(key, link, piece, self.now, self.link.drops) {
            Ok(None) => {}
            Ok(Some(whole)) => {
                self.take_again(
                    from,
                    Visit::First,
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
