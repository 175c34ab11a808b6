//! Answering the probes of `oche trace`.

use oche_tables::snapshot::Hop;
use oche_wire::trace::{Answer, Next};
use oche_wire::{DataBuilder, Distance, MAX_PACKET};

use super::tree;
use crate::packet::{Parsed, Scope};
use crate::pipeline::Pipeline;
use crate::strategy::next_hops::Chooser;
use crate::{DropReason, Face, Frame, Output, Peer};

impl<'a, O: Output> Pipeline<'a, O> {
    /// Says who this router is, and what it would have done with one more hop to spend.
    #[cold]
    pub fn answer_trace(&mut self, frame: Frame, parsed: &Parsed, from: &Face, ranked: &'a [Hop]) {
        if !self.shared.settings.answers_trace || !self.shard.traces.allows(self.now) {
            return self.link.drop(frame, DropReason::HopLimit);
        }
        let chooser = Chooser { scope: Scope::Anywhere, ..self.chooser(parsed, from) };
        let (next, distance) = match chooser.best(ranked) {
            _ if tree::is_tree(ranked) => (Next::Tree, Distance::ZERO),
            Ok((hop, to)) if to.peer == Peer::Oche => (Next::Router, hop.distance),
            Ok((hop, _)) => (Next::Edge, hop.distance),
            Err(_) => (Next::Nowhere, Distance::INFINITE),
        };
        let router = self.shared.settings.router.as_name();
        let content = &Answer { router, next, distance }.encode();
        let data =
            DataBuilder { name: parsed.name(&frame), content, ..Default::default() }.encode();
        if data.len() > MAX_PACKET {
            return self.link.drop(frame, DropReason::TooLarge);
        }
        let plane = self.plane();
        Self::answer(&mut self.link, plane, (frame, parsed), from, &data);
    }
}
