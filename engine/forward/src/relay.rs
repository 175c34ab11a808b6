//! The label swap between two oche routers, for any packet. `express` is the short way for most.

use oche_tables::snapshot::Hop;
use oche_wire::lp::Mode;

use crate::link::Outgoing;
use crate::pass::{Pass, spend_hop};
use crate::summary::{Kind, Summary, Swap};
use crate::{DropReason, Face, Frame, Output, Peer, Plane, Predecessor, Received, tree};

impl<'a, O: Output> Pass<'a, O> {
    /// The papers' Algorithms 12, 14 and 20. Algorithm 12 follows a known label whatever the name,
    /// which misroutes names that another anchor serves; here the route always chooses.
    #[inline(always)]
    pub fn interest(
        &mut self,
        plane: Plane,
        packet: Received,
        summary: &Summary,
        from: &Face,
        ranked: Option<&'a [Hop]>,
    ) {
        if let (Some(swap), Some(ranked)) = (summary.swap, ranked)
            && self.shared.settings.only_relays(plane)
            && swap.mode == Mode::UNICAST
            && !tree::is_tree(ranked)
            && let name = &packet.frame.bytes()[summary.name.range()]
            && let Ok((hop, to)) = self.choose(self.chooser(summary, from), ranked, name)
            && to.peer == Peer::Oche
        {
            return self.relay_interest(plane, packet.frame, summary, (from, swap), (hop, to));
        }
        self.dispatch(packet, summary, from, ranked);
    }

    #[inline(always)]
    pub fn relay_interest(
        &mut self,
        plane: Plane,
        mut frame: Frame,
        summary: &Summary,
        (from, swap): (&Face, Swap),
        (hop, to): (&Hop, &Face),
    ) {
        match self.label(plane, Some((from, swap.label)), (hop, to), summary.request.lifetime) {
            Ok(label) => {
                spend_hop(&mut frame, summary);
                let out = Outgoing::interest(plane, hop, Some(&label), summary.congestion);
                self.link.send(to, out, frame, summary.packet.range());
            }
            Err(reason) => self.refuse(frame, summary, from, reason),
        }
    }

    /// Algorithms 10, 11, 15, 16 and 21: Data and Nacks retrace their label.
    #[inline(always)]
    pub fn reply(&mut self, plane: Plane, mut packet: Received, summary: &Summary, from: &Face) {
        let Some(swap) = summary.swap.filter(|swap| swap.mode == Mode::UNICAST) else {
            return self.unlabelled_reply(packet, summary, from);
        };
        let (face, label) = match self.way_back(plane, swap.label, from) {
            Ok(Predecessor::Router(face, label)) => (face, label.to_token()),
            Ok(Predecessor::Origin) => return self.edge_reply(packet, summary, from),
            Err(reason) => return self.link.drop(packet.frame, reason),
        };
        if self.shared.settings.relay_cache && summary.kind == Kind::Data {
            let Some(cached) = self.cache_in_passing(packet, summary) else { return };
            packet = cached;
        }
        let Some(to) = self.faces.get(face) else {
            return self.link.drop(packet.frame, DropReason::FaceClosed);
        };
        let out = Outgoing::reply(plane, to, &label, summary.kind, summary.congestion);
        self.link.send(to, out, packet.frame, summary.packet.range());
    }
}
