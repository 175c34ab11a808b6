//! Answering the probes of `oche trace`.

use oche_tables::snapshot::Hop;
use oche_wire::trace::{Answer, Next};
use oche_wire::{DataBuilder, Distance, MAX_PACKET};

use crate::next_hop::Chooser;
use crate::pass::Pass;
use crate::summary::{Scope, Summary};
use crate::{DropReason, Face, Frame, Output, Peer, tree};

impl<'a, O: Output> Pass<'a, O> {
    /// Says who this router is, and what it would have done with one more hop to spend.
    #[cold]
    pub fn answer_trace(
        &mut self,
        frame: Frame,
        summary: &Summary,
        from: &Face,
        ranked: &'a [Hop],
    ) {
        if !self.shared.settings.answers_trace || !self.shard.traces.allows(self.now) {
            return self.link.drop(frame, DropReason::HopLimit);
        }
        let chooser = Chooser { scope: Scope::Anywhere, ..self.chooser(summary, from) };
        let (next, distance) = match chooser.best(ranked) {
            _ if tree::is_tree(ranked) => (Next::Tree, Distance::ZERO),
            Ok((hop, to)) if to.peer == Peer::Oche => (Next::Router, hop.distance),
            Ok((hop, _)) => (Next::Edge, hop.distance),
            Err(_) => (Next::Nowhere, Distance::INFINITE),
        };
        let router = self.shared.settings.router.as_name();
        let content = &Answer { router, next, distance }.encode();
        let data =
            DataBuilder { name: summary.name(&frame), content, ..Default::default() }.encode();
        if data.len() > MAX_PACKET {
            return self.link.drop(frame, DropReason::TooLarge);
        }
        let plane = self.plane();
        Self::answer(&mut self.link, plane, (frame, summary), from, &data);
    }
}
