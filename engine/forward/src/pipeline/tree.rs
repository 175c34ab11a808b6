//! Delivery to every anchor of a prefix, along its MIDST.
//!
//! Traffic on a tree moves away from the nearest anchor, so the distance rule cannot apply. An
//! Interest is accepted only from an edge of the tree, and spends a budget of hops instead. Each
//! branch gets its own label, by which Data finds its way back.

use oche_tables::snapshot::Hop;
use oche_wire::lp::Mode;
use oche_wire::{Distance, FaceId};

use crate::link::Outgoing;
use crate::packet::Parsed;
use crate::pipeline::{Pipeline, spend_hop};
use crate::{DropReason, Face, Output, Peer, Plane, Received};

/// How many links of a tree an Interest may cross. It bounds a loop while a tree is repaired.
const BUDGET: u16 = 128;

#[inline(always)]
pub(crate) fn is_tree(route: &[Hop]) -> bool {
    route.first().is_some_and(|hop| hop.face == FaceId::TREE)
}

impl<'a, O: Output> Pipeline<'a, O> {
    /// No Nack comes of it, because one branch cannot speak for the others.
    #[inline(never)]
    pub fn tree_interest(
        &mut self,
        packet: Received,
        parsed: &Parsed,
        from: &Face,
        route: &'a [Hop],
    ) {
        let budget = match parsed.swap.filter(|swap| swap.mode == Mode::TREE) {
            None => BUDGET,
            Some(swap) if is_tree(route) && route.iter().any(|hop| hop.face == from.id) => {
                swap.distance.0.min(BUDGET).saturating_sub(1)
            }
            Some(_) => return self.link.drop(packet.frame, DropReason::OffTree),
        };
        let packet = match from.peer {
            Peer::Oche => Some(packet),
            _ => self.ask_cache(packet, parsed, from),
        };
        let Some(Received { mut frame, .. }) = packet else { return };
        let (plane, chooser) = (self.plane(), self.chooser(parsed, from));
        // A router that sent it as unicast, as a RAMP relay does, has not served its own branches.
        let has_had_it = from.peer != Peer::Oche || parsed.mode() == Mode::TREE;
        let branches = route.iter().filter(|hop| hop.face != from.id || !has_had_it);
        let branches = branches.filter_map(|hop| Some((hop, chooser.reachable(hop)?)));
        let relayed = parsed.swap.filter(|_| plane != Plane::Sifah).map(|swap| (from, swap.label));
        if (relayed.is_none() || branches.clone().any(|(_, to)| to.peer != Peer::Oche))
            && let Err(reason) = self.wait_on_tree(&frame, parsed, from)
        {
            return self.link.drop(frame, reason);
        }
        spend_hop(&mut frame, parsed);
        for (hop, to) in branches {
            let hop = &Hop { distance: Distance(budget), ..*hop };
            let label = match to.peer {
                Peer::Oche if budget == 0 => Err(DropReason::HopLimit),
                Peer::Oche => {
                    self.label(plane, relayed, (hop, to), parsed.request.lifetime).map(Some)
                }
                _ => Ok(None),
            };
            match label {
                Ok(label) => {
                    let out = Outgoing::interest(plane, hop, label.as_ref(), parsed.congestion);
                    self.link.send_copy(
                        to,
                        out.in_mode(Mode::TREE),
                        &frame.bytes()[parsed.packet.range()],
                    );
                }
                Err(reason) => self.link.drops.count(reason),
            }
        }
        self.link.output.release(frame);
    }
}
