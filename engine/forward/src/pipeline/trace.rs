//! Answering the probes of `oche trace`.

use oche_wire::trace::{Answer, Next};
use oche_wire::{DataBuilder, Distance, MAX_PACKET};

use super::Pipeline;
use crate::packet::Incoming;
use crate::strategy::next_hops::{HopFilter, Scope};
use crate::table::fib::Route;
use crate::{DropReason, Output, Peer};

impl<'a, O: Output> Pipeline<'a, O> {
    /// Says who this router is, and what it would have done with one more hop to spend.
    #[cold]
    pub(super) fn answer_trace(&mut self, probe: Incoming<'_>, route: Route<'a>) {
        if !self.shared.settings.answers_trace || !self.shard.traces.allows(probe.from.id, self.now)
        {
            return self.link.drop(probe.frame, DropReason::HopLimit);
        }
        let filter = HopFilter { scope: Scope::Anywhere, ..self.hop_filter(&probe) };
        let (next, distance) = match filter.best(route.hops()) {
            _ if route.is_tree() => (Next::Tree, Distance::ZERO),
            Ok((hop, to)) if to.peer == Peer::Oche => (Next::Router, hop.distance),
            Ok((hop, _)) => (Next::Edge, hop.distance),
            Err(_) => (Next::Nowhere, Distance::INFINITE),
        };
        let router = self.shared.settings.router.as_name();
        let content = &Answer { router, next, distance }.encode();
        let data = DataBuilder { name: probe.name(), content, ..Default::default() }.encode();
        if data.len() > MAX_PACKET {
            return self.link.drop(probe.frame, DropReason::TooLarge);
        }
        let plane = self.plane();
        Self::answer(&mut self.link, plane, probe, &data);
    }
}
