//! The label swap between two oche routers, for any packet. `fast_path` is its twin for most.

use oche_wire::lp::Mode;
use oche_wire::{FaceId, Label};

use super::Pipeline;
use crate::frame::Kind;
use crate::link::Outgoing;
use crate::packet::Incoming;
use crate::strategy::next_hops::Choice;
use crate::{DropReason, Output, Predecessor};

impl<O: Output> Pipeline<'_, O> {
    /// The papers' Algorithms 12, 14 and 20. Algorithm 12 follows a known label whatever the name,
    /// which misroutes names that another anchor serves; here the route always chooses.
    #[inline]
    pub(super) fn relay_interest(
        &mut self,
        mut incoming: Incoming<'_>,
        came: Label,
        choice: Choice<'_>,
    ) {
        let Incoming { parsed, from, .. } = incoming;
        let label = |next| self.label(Some((from, came)), next, parsed.interest.lifetime);
        match choice.and_then(|next| Ok((next, label(next)?))) {
            Ok(((hop, to), label)) => {
                incoming.spend_hop();
                let out = Outgoing::interest(self.plane(), hop, label.as_ref(), parsed.congestion);
                self.send(to, out.in_mode(parsed.onward_mode((hop, to))), incoming);
            }
            Err(reason) => self.refuse(incoming, reason),
        }
    }

    /// Algorithms 10, 11, 15, 16 and 21: Data and Nacks retrace their label.
    #[inline]
    pub(super) fn reply(&mut self, incoming: Incoming<'_>) {
        let (Incoming { parsed, from, .. }, plane) = (&incoming, self.plane());
        if from.is_multi_access && parsed.kind != Kind::Data {
            return self.link.drop(incoming.frame, DropReason::MultiAccessNack);
        }
        let incoming = match parsed.labelled.filter(|fields| fields.mode == Mode::UNICAST) {
            Some(fields) => match self.shared.labels.way_back(plane, fields.label, from) {
                Some(Predecessor::Origin) => incoming,
                Some(Predecessor::Router(face, label)) => {
                    return self.relay_reply(incoming, face, label);
                }
                None => return self.link.drop(incoming.frame, DropReason::UnknownLabel),
            },
            None if self.may_be_for_group(&incoming) => {
                let Some(incoming) = self.group_reply(incoming) else { return };
                incoming
            }
            None => incoming,
        };
        match incoming.parsed.kind {
            Kind::Nack(reason) => self.nack(incoming, reason),
            _ => self.data(incoming),
        }
    }

    #[inline]
    fn relay_reply(&mut self, mut incoming: Incoming<'_>, face: FaceId, label: Label) {
        let (parsed, token) = (incoming.parsed, label.to_token());
        if self.shared.settings.relay_cache && parsed.kind == Kind::Data {
            let Some(cached) = self.cache_in_passing(incoming) else { return };
            incoming = cached;
        }
        let Some(to) = self.faces.get(face) else {
            return self.link.drop(incoming.frame, DropReason::FaceClosed);
        };
        let out = Outgoing::reply(self.plane(), to, &token, parsed.kind, parsed.congestion);
        self.send(to, out, incoming);
    }
}
