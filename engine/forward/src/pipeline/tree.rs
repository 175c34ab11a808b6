//! Delivery to every anchor of a prefix, along its MIDST.
//!
//! Traffic on a tree moves away from the nearest anchor, so the distance rule cannot apply. An
//! Interest is accepted only from an edge of the tree, and spends a budget of hops instead. Each
//! branch gets its own label, by which Data finds its way back.

use oche_tables::snapshot::Hop;
use oche_wire::lp::Mode;
use oche_wire::{Distance, FaceId};

use super::Pipeline;
use super::pending::Onward;
use crate::link::Outgoing;
use crate::packet::Incoming;
use crate::strategy::next_hops::{HopFilter, NextHops};
use crate::table::fib::{Route, Strategy};
use crate::{DropReason, Output, Peer, Plane};

/// How many links of a tree an Interest may cross. It bounds a loop while a tree is repaired.
pub(super) const BUDGET: u16 = 128;

impl<'a, O: Output> Pipeline<'a, O> {
    /// No Nack comes of it, because one branch cannot speak for the others.
    #[inline(never)]
    pub(super) fn tree_interest(&mut self, incoming: Incoming<'_>, route: Route<'a>) {
        let Incoming { parsed, from, .. } = incoming;
        let budget = match parsed.labelled.filter(|fields| fields.mode == Mode::TREE) {
            None => BUDGET,
            Some(fields)
                if route.is_tree() && route.hops().iter().any(|hop| hop.face == from.id) =>
            {
                fields.distance.0.min(BUDGET).saturating_sub(1)
            }
            Some(_) => return self.link.drop(incoming.frame, DropReason::OffTree),
        };
        let missed =
            if from.peer == Peer::Oche { Some(incoming) } else { self.ask_cache(incoming) };
        let Some(mut incoming) = missed else { return };
        // A router that sent it as unicast, as a RAMP relay does, has not served its own branches.
        let has_had_it = from.peer != Peer::Oche || parsed.mode() == Mode::TREE;
        let back = if has_had_it { from.id } else { FaceId::NONE };
        let filter = HopFilter { from: back, stated: None, ..self.hop_filter(&incoming) };
        let (plane, branches) = (self.plane(), NextHops::new(filter, route.hops()));
        let relayed = parsed.labelled.filter(|_| plane != Plane::Sifah).map(|it| (from, it.label));
        if relayed.is_none() || branches.iter().any(|(_, to)| to.peer != Peer::Oche) {
            let key = incoming.pit_key(self.shared);
            let choice = self.choice(&incoming);
            match self.pend(&incoming, key, (Strategy::Multicast, &choice), &branches, false) {
                Ok(Onward::Everywhere) => {}
                Ok(_) => return self.link.output.release(incoming.frame),
                Err(reason) => return self.link.drop(incoming.frame, reason),
            }
        }
        incoming.spend_hop();
        for (hop, to) in branches.iter() {
            let hop = &Hop { distance: Distance(budget), ..*hop };
            let label = match to.peer {
                Peer::Oche if budget == 0 => Err(DropReason::HopLimit),
                _ => self.label(relayed, (hop, to), parsed.interest.lifetime),
            };
            match label {
                Ok(label) => {
                    let out = Outgoing::interest(plane, hop, label.as_ref(), parsed.congestion);
                    self.link.send_copy(to, out.in_mode(Mode::TREE), incoming.packet());
                }
                Err(reason) => self.link.drops.count(reason),
            }
        }
        self.link.output.release(incoming.frame);
    }
}
