//! The label swap between two oche routers, for any packet. `express` is the short way for most.

use oche_tables::snapshot::Hop;
use oche_wire::lp::Mode;

use super::tree;
use crate::link::Outgoing;
use crate::packet::{Kind, LabelFields, Parsed};
use crate::pipeline::{Pipeline, spend_hop};
use crate::{DropReason, Face, Frame, Output, Peer, Plane, Predecessor, Received};

impl<'a, O: Output> Pipeline<'a, O> {
    /// The papers' Algorithms 12, 14 and 20. Algorithm 12 follows a known label whatever the name,
    /// which misroutes names that another anchor serves; here the route always chooses.
    #[inline(always)]
    pub fn interest(
        &mut self,
        plane: Plane,
        packet: Received,
        parsed: &Parsed,
        from: &Face,
        ranked: Option<&'a [Hop]>,
    ) {
        if let (Some(swap), Some(ranked)) = (parsed.swap, ranked)
            && self.shared.settings.only_relays(plane)
            && swap.mode == Mode::UNICAST
            && !tree::is_tree(ranked)
            && let name = &packet.frame.bytes()[parsed.name.range()]
            && let Ok((hop, to)) = self.choose(self.chooser(parsed, from), ranked, name)
            && to.peer == Peer::Oche
        {
            return self.relay_interest(plane, packet.frame, parsed, (from, swap), (hop, to));
        }
        self.dispatch(packet, parsed, from, ranked);
    }

    #[inline(always)]
    pub fn relay_interest(
        &mut self,
        plane: Plane,
        mut frame: Frame,
        parsed: &Parsed,
        (from, swap): (&Face, LabelFields),
        (hop, to): (&Hop, &Face),
    ) {
        match self.label(plane, Some((from, swap.label)), (hop, to), parsed.request.lifetime) {
            Ok(label) => {
                spend_hop(&mut frame, parsed);
                let out = Outgoing::interest(plane, hop, Some(&label), parsed.congestion);
                self.link.send(to, out, frame, parsed.packet.range());
            }
            Err(reason) => self.refuse(frame, parsed, from, reason),
        }
    }

    /// Algorithms 10, 11, 15, 16 and 21: Data and Nacks retrace their label.
    #[inline(always)]
    pub fn reply(&mut self, plane: Plane, mut packet: Received, parsed: &Parsed, from: &Face) {
        let Some(swap) = parsed.swap.filter(|swap| swap.mode == Mode::UNICAST) else {
            return self.unlabelled_reply(packet, parsed, from);
        };
        let (face, label) = match self.way_back(plane, swap.label, from) {
            Ok(Predecessor::Router(face, label)) => (face, label.to_token()),
            Ok(Predecessor::Origin) => return self.edge_reply(packet, parsed, from),
            Err(reason) => return self.link.drop(packet.frame, reason),
        };
        if self.shared.settings.relay_cache && parsed.kind == Kind::Data {
            let Some(cached) = self.cache_in_passing(packet, parsed) else { return };
            packet = cached;
        }
        let Some(to) = self.faces.get(face) else {
            return self.link.drop(packet.frame, DropReason::FaceClosed);
        };
        let out = Outgoing::reply(plane, to, &label, parsed.kind, parsed.congestion);
        self.link.send(to, out, packet.frame, parsed.packet.range());
    }
}
