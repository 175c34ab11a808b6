//! Deciding which way an Interest takes through the router.

use oche_wire::lp::{LinkPacket, Local, Mode};
use oche_wire::{Distance, Interest, MAX_PACKET, trace};

use super::Pipeline;
use crate::frame::Stage;
use crate::packet::Incoming;
use crate::table::fib::Route;
use crate::{DropReason, Output, Peer, Plane};

/// How many names of a ForwardingHint are tried.
const MAX_HINTS: usize = 16;

impl<'a, O: Output> Pipeline<'a, O> {
    /// `route` is the Interest's, unless the burst's lookup left it out.
    #[inline(never)]
    pub(super) fn interest(&mut self, mut incoming: Incoming<'_>, route: Option<Route<'a>>) {
        let Incoming { parsed, from, .. } = incoming;
        if parsed.interest.nonce.is_none() {
            return self.add_nonce(incoming);
        }
        match incoming.stage {
            Stage::Probe => return self.probe_cache(incoming),
            Stage::Retry => return self.retry_held(incoming),
            _ => {}
        }
        if let Some((numbered, mode)) = self.group_asked_for(&incoming) {
            return self.group_interest(incoming, route, numbered, mode);
        }
        // One from an oche router may only be passing, and then any worker will do.
        if from.peer != Peer::Oche
            && let Some(owner) = self.owner_of(&incoming)
        {
            return self.hand_over(owner, incoming);
        }
        if let Local::NextHop(face) = parsed.local {
            return self.directed_interest(incoming, face);
        }
        if parsed.is_cached == Some(true)
            && incoming.stage != Stage::Last
            && !parsed.interest.is_on_last_hop
        {
            let Some(missed) = self.answer_cached(incoming, parsed.hash) else { return };
            incoming = missed;
        }
        let Some(mut route) = route.or_else(|| self.route(&incoming)) else {
            return self.remove_hint(incoming);
        };
        if parsed.mode() == Mode::STEERED {
            route = self.steered_route(&incoming, route);
        }
        // A RAMP relay on a tree may know that anchor only by the tree.
        if parsed.goes_by_anchor && route.is_missing() {
            route = self.route(&incoming).filter(|route| route.is_tree()).unwrap_or(route);
        }
        if parsed.interest.is_on_last_hop && trace::is_probe(incoming.name()) {
            return self.answer_trace(incoming, route);
        }
        if parsed.interest.is_for_hub && !self.shard.commands.allows(from.id, self.now) {
            return self.refuse(incoming, DropReason::CommandLimit);
        }
        let (plane, is_on_tree) = (self.plane(), route.is_tree() || parsed.mode() == Mode::TREE);
        let hops = self.next_hops(&incoming, route.hops(), incoming.name_bytes());
        let relayed = parsed.labelled.filter(|_| {
            !is_on_tree
                && plane != Plane::Sifah
                && !hops.best().is_ok_and(|(_, to)| to.peer != Peer::Oche)
        });
        let leaves_state = relayed.is_none() || !self.shared.settings.only_relays(plane);
        if from.peer == Peer::Oche
            && leaves_state
            && let Some(owner) = self.owner_of(&incoming)
        {
            return self.hand_over(owner, incoming);
        }
        if is_on_tree {
            return self.tree_interest(incoming, route);
        }
        if leaves_state && self.shard.cs.is_on() {
            let Some(missed) = self.ask_cache(incoming) else { return };
            incoming = missed;
        }
        match relayed {
            Some(fields) => self.relay_interest(incoming, fields.label, hops.best()),
            None if self.shard.has_plain_choices => self.pending_interest(incoming, &hops),
            None => self.chosen_interest(incoming, route, &hops),
        }
    }

    /// At its anchor a steered Interest passes over longer prefixes, which would lead it back. A
    /// relay that does not know the anchor, as static routes allow, goes by the name.
    #[cold]
    fn steered_route(&self, incoming: &Incoming<'_>, route: Route<'a>) -> Route<'a> {
        match incoming.parsed.labelled {
            Some(fields) if fields.anchor == self.shared.anchor => {
                self.fib.served_here(incoming.routed_name())
            }
            _ if route.is_missing() => self.route(incoming).unwrap_or(route),
            _ => route,
        }
    }

    /// The worker that owns an Interest's name, unless it is this one.
    #[inline]
    fn owner_of(&self, incoming: &Incoming<'_>) -> Option<usize> {
        if self.shared.workers() == 1 {
            return None;
        }
        self.elsewhere(incoming.owner_hash(self.shared))
    }

    /// An Interest's route: that of the first of its hints that has one, or else of its name.
    /// `None` means that a hint has arrived, and so must go.
    pub(super) fn route(&self, incoming: &Incoming<'_>) -> Option<Route<'a>> {
        if !incoming.parsed.interest.has_hint {
            return Some(self.look_up(incoming.name()));
        }
        let Ok(interest) = Interest::parse(incoming.packet()) else {
            return Some(Route::default());
        };
        let regions = &self.shared.settings.regions;
        let mut hints = interest.delegations();
        if hints.any(|hint| regions.iter().any(|own| hint.is_prefix_of(own.as_name()))) {
            return None;
        }
        Some(self.hinted_route(&interest))
    }

    pub(super) fn hinted_route(&self, interest: &Interest<'_>) -> Route<'a> {
        let mut routes = interest.delegations().take(MAX_HINTS).map(|hint| self.look_up(hint));
        routes.find(|route| !route.is_missing()).unwrap_or_default()
    }

    /// From here it goes by its name, to which the sender's distance says nothing. That happens
    /// once for an Interest, so it still cannot circle.
    #[cold]
    fn remove_hint(&mut self, incoming: Incoming<'_>) {
        self.rewrite(incoming, true, |sink, old| Interest::put_without_hint(sink, old));
    }

    /// The specification has a forwarder add the Nonce that an application left out.
    #[cold]
    fn add_nonce(&mut self, incoming: Incoming<'_>) {
        let (nonce, at) = (self.new_nonce(), incoming.parsed.interest.nonce_at.into());
        self.rewrite(incoming, false, |sink, old| {
            Interest::put_with_nonce(sink, old, at, nonce);
        });
    }

    /// Starts over with a changed Interest.
    fn rewrite(
        &mut self,
        Incoming { frame, from, .. }: Incoming<'_>,
        forgets_route: bool,
        write: impl FnOnce(&mut &mut [u8], &[u8]),
    ) {
        const ROOM: usize = MAX_PACKET + Interest::NONCE_GROWTH;
        let Ok(LinkPacket { mut header, transit, payload, .. }) =
            LinkPacket::parse(&frame.bytes()[from.headroom..])
        else {
            return self.link.drop(frame, DropReason::Malformed);
        };
        let mut buffer = [0; ROOM];
        let mut sink = &mut buffer[..];
        write(&mut sink, payload);
        let size = ROOM - sink.len();
        if let Some(tag) = header.tag.as_mut().filter(|_| forgets_route) {
            (tag.distance, tag.anchor) = (Distance::INFINITE, Default::default());
        }
        let parts = [&buffer[..size]].into_iter();
        self.take_again(from, Stage::Again, header, transit, parts);
        self.link.output.release(frame);
    }
}
