//! What a router does with each kind of message.

use std::collections::BTreeSet;
use std::time::Duration;

use oche_wire::{AnchorId, Distance, FaceId, Name};

use super::Adara;
use super::message::{LONGEST_KEY, MOST_DESIGNATED, Message, Reply, Request};
use super::table::{Route, Way};
use crate::{Link, NextHop, Reject, Time};

/// How many new requests a second one neighbour may pass on.
const REQUESTS_PER_FACE: u32 = 1000;

impl Adara {
    /// Algorithm 25.
    pub(super) fn hear_request(
        &mut self,
        now: Time,
        face: FaceId,
        request: Request<'_>,
    ) -> Result<(), Reject> {
        // A next hop that asks has lost the route, whether or not its error arrived.
        if !request.has_route {
            self.lose_through(now, face, request.key.prefixes());
        }
        if request.origin == self.config.router || self.pending.has_seen(&request) {
            return Ok(());
        }
        let pace = self.neighbors.get_mut(&face).map(|neighbor| &mut neighbor.pace);
        if !pace.is_some_and(|pace| pace.allows(now, REQUESTS_PER_FACE)) {
            return Err(Reject::TooManyRequests);
        }
        self.pending.see(now, &request);
        match self.table.best(request.key) {
            Some((prefix, &Route { way: Way::Here, sequence, .. })) => {
                self.table.set(prefix, Way::Here, sequence.max(request.wanted), Time::MAX);
                self.reply(now, prefix, [face].into());
            }
            Some((prefix, route))
                if route.sequence >= request.wanted && route.face() != Some(face) =>
            {
                self.reply(now, prefix, [face].into());
            }
            _ => self.ask(now, Some(face), request),
        }
        Ok(())
    }

    /// Broadcasts a request, unless it is aggregated.
    pub(super) fn ask(&mut self, now: Time, from: Option<FaceId>, mut request: Request<'_>) {
        request.wanted = request.wanted.max(self.table.wanted(request.key));
        request.has_route = self.table.best(request.key).is_some();
        if !self.pending.aggregate(now, from, &request, self.discovery.wait) {
            self.broadcast(&Message::Request(request));
        }
    }

    /// Algorithm 27, whose `intended` and `designated` are one flag.
    pub(super) fn hear_reply(
        &mut self,
        now: Time,
        (face, link): (FaceId, Link),
        reply: &Reply<'_>,
    ) -> Result<(), Reject> {
        let prefix = reply.prefix;
        let distance = reply.distance.plus(link.cost.max(Distance(1)));
        let allowed = self.allowed.get(&face);
        let is_allowed =
            allowed.is_none_or(|tops| tops.iter().any(|top| top.as_name().is_prefix_of(prefix)));
        if !is_allowed {
            return Err(Reject::PrefixNotAllowed);
        }
        if distance == Distance::INFINITE {
            return Ok(());
        }
        let known = self.table.get(prefix);
        if known.is_none() && self.table.sourced(face) >= link.max_prefixes {
            return Err(Reject::TooManyPrefixes);
        }
        let designated = reply.designated.contains(&self.config.router);
        let hop = NextHop { face, distance, anchor: reply.anchor };
        // Neighbours state a distance in each Interest, and a longer one here would refuse them all.
        let mut must_tell = false;
        if known.is_none_or(|route| replaces(route, reply.sequence, hop, designated)) {
            must_tell = known.is_some_and(|route| {
                route.is_advertised && matches!(route.way, Way::Via(old) if old.distance < distance)
            });
            let lifetime = Duration::from_millis(reply.lifetime_ms.into()).min(self.discovery.idle);
            self.table.set(prefix, Way::Via(hop), reply.sequence, now + lifetime).heard = now;
        }
        let Some(route) = self.table.get(prefix).filter(|route| route.way != Way::Lost) else {
            return Ok(());
        };
        self.searches.finish(prefix, route.sequence);
        let mut askers = self.pending.answer(prefix, route.sequence, designated);
        askers.remove(&face);
        if must_tell || !askers.is_empty() {
            self.reply(now, prefix, askers);
        }
        Ok(())
    }

    /// Broadcasts this router's route, and designates those who asked for it.
    pub(super) fn reply(&mut self, now: Time, prefix: Name<'_>, askers: BTreeSet<FaceId>) {
        let Some(route) = self.table.get_mut(prefix) else { return };
        let (anchor, distance) = match route.way {
            Way::Here => (self.config.router, Distance::ZERO),
            Way::Via(hop) => (hop.anchor, hop.distance),
            Way::Lost => return,
        };
        route.is_advertised = true;
        let lifetime = route.until.saturating_sub(now).min(self.discovery.idle);
        let (sequence, lifetime_ms) = (route.sequence, lifetime.as_millis() as u32);
        let askers = askers.iter().filter_map(|face| self.neighbors.get(face));
        let mut askers: Vec<AnchorId> = askers.map(|asker| asker.link.neighbor).collect();
        loop {
            let designated = askers.split_off(askers.len().saturating_sub(MOST_DESIGNATED));
            let reply = Reply { anchor, sequence, distance, lifetime_ms, designated, prefix };
            self.broadcast(&Message::Reply(reply));
            if askers.is_empty() {
                break;
            }
        }
    }

    /// Algorithm 28: loses those of the prefixes whose next hop is this face.
    pub(super) fn lose_through<'n>(
        &mut self,
        now: Time,
        face: FaceId,
        prefixes: impl Iterator<Item = Name<'n>>,
    ) {
        let uses_face =
            |&prefix: &Name<'_>| self.table.get(prefix).and_then(Route::face) == Some(face);
        let prefixes: Vec<_> = prefixes.filter(uses_face).collect();
        self.lose(now, prefixes);
    }

    /// Loses routes, and broadcasts an error for those that a neighbour may be using.
    pub(super) fn lose(&mut self, now: Time, mut prefixes: Vec<Name<'_>>) {
        prefixes.retain(|&prefix| self.table.lose(now, prefix));
        while !prefixes.is_empty() {
            let mut size = 0;
            let fitting = prefixes.iter().rev().take_while(|prefix| {
                size += oche_wire::tlv::size(Name::KIND, prefix.as_bytes().len());
                size <= LONGEST_KEY
            });
            let rest = prefixes.len() - fitting.count().max(1);
            self.broadcast(&Message::Error(prefixes.split_off(rest)));
        }
    }
}

/// The paper's rule: a newer sequence number, or the same one and a shorter distance. But a working
/// route is not given up for a longer one that was only overheard.
fn replaces(route: &Route, sequence: u64, hop: NextHop, designated: bool) -> bool {
    match route.way {
        Way::Here => false,
        Way::Lost => sequence >= route.sequence,
        Way::Via(old) if sequence == route.sequence => hop.distance < old.distance || hop == old,
        Way::Via(old) => {
            let is_wanted = designated || hop.face == old.face || hop.distance <= old.distance;
            sequence > route.sequence && is_wanted
        }
    }
}
