//! The next hops that registrations and strategies give a prefix, by NFD's rules.
//!
//! NFD copies a ChildInherit route to every longer prefix in its table. Here it is copied only to
//! registered ones and trees, so that registering `/` does not touch a million static or learned
//! routes.

use ahash::HashSet;
use oche_formats::config::Peer;
use oche_wire::management::strategy::Kind;
use oche_wire::management::{CAPTURE, CHILD_INHERIT};
use oche_wire::{AnchorId, Distance, FaceId, Name, NameBuf};

use super::classes::{Grant, Grants, Source, is_local};
use super::registry::{Holder, Terms};
use super::{Hop, Rib};

/// The most routes that a prefix inherits. Without a bound, applications that register `/` and
/// others that register under it would cost the product of their numbers.
const INHERITED: usize = 64;

/// Which of the prefixes that applications and leaves register are announced.
pub(crate) struct Policy {
    /// Those under any of these,
    pub under: Vec<NameBuf>,
    /// but for just these.
    pub except: Vec<NameBuf>,
}

impl Default for Policy {
    fn default() -> Self {
        Self { under: vec![NameBuf::default()], except: Vec::new() }
    }
}

impl Policy {
    fn announces(&self, prefix: Name<'_>) -> bool {
        self.under.iter().any(|top| top.as_name().is_prefix_of(prefix))
            && self.except.iter().all(|other| other.as_name() != prefix)
    }
}

impl Rib {
    pub(super) fn grants(&self, prefix: Name<'_>) -> Grants {
        let mut grants = match self.registry.of(prefix) {
            [] => (self.lent(prefix))
                .or_else(|| self.trees.get(prefix).map(|()| self.registered(prefix)))
                .unwrap_or_default(),
            _ => self.registered(prefix),
        };
        if !self.policy.announces(prefix) {
            let remote = self.registry.of(prefix).iter().filter(|(_, terms)| terms.is_remote);
            let faces = grants.hops.iter().map(|grant| grant.hop.face);
            let apps = faces.filter(|face| self.faces.get(face).is_some_and(|it| it.is_app));
            grants.private = apps.chain(remote.map(|(holder, _)| FaceId(holder.face))).collect();
        }
        grants
    }

    /// The prefixes under `top` that may have grants. One may come twice.
    pub(super) fn grantees<'a>(&'a self, top: Name<'a>) -> impl Iterator<Item = Name<'a>> {
        let registered = self.registry.under(top).map(|(prefix, _)| prefix);
        let trees = self.trees.under(top).map(|(prefix, _)| prefix);
        registered.chain(trees).chain(self.strategies.under(top).map(|(prefix, _)| prefix))
    }

    /// A prefix's own registrations, and what it inherits up to the nearest Capture.
    fn registered(&self, prefix: Name<'_>) -> Grants {
        let own = self.registry.of(prefix);
        let mut hops: Vec<_> = own.iter().map(|each| self.grant(each, Source::App)).collect();
        hops.sort_by_key(|grant| grant.cost);
        // What is only in the FIB inherits nothing.
        let is_bare = !own.is_empty() && own.iter().all(|(holder, _)| holder.origin == Holder::FIB);
        let (mut is_captured, mut covering) = (is_bare || captures(own), None);
        let shorter: Vec<_> = prefix.prefixes().filter(|&each| each != prefix).collect();
        for ancestor in shorter.into_iter().rev() {
            let room = (own.len() + INHERITED).saturating_sub(hops.len());
            if is_captured || room == 0 {
                break;
            }
            let (registered, start) = (self.registry.of(ancestor), hops.len());
            let inherited = registered.iter().filter(|each| each.1.flags & CHILD_INHERIT != 0);
            hops.extend(inherited.map(|each| self.grant(each, Source::Inherited)).take(room));
            hops[start..].sort_by_key(|grant| grant.cost);
            hops.extend(self.static_grants(ancestor));
            // A neighbour may route the longer prefix back to us.
            hops[start..].iter_mut().for_each(|it| it.hop.is_steered = !is_local(&it.hop));
            covering = covering.or_else(|| self.sources_of(ancestor)?.learned);
            is_captured = captures(registered);
        }
        // A face counts once, at its least cost for the longest prefix that has it.
        let mut seen = HashSet::default();
        hops.retain(|grant| seen.insert(grant.hop.face));
        hops.sort_by_key(|grant| grant.cost);
        Grants { hops, is_captured, private: Vec::new(), covering }
    }

    /// A strategy holds for all names under its prefix, but a route is a tree or is not. So where
    /// multicast begins or ends within a local route, the names below get a route with the same hops.
    fn lent(&self, prefix: Name<'_>) -> Option<Grants> {
        let is_multicast = self.strategies.get(prefix)?.kind == Kind::Multicast;
        if is_multicast == (self.kind(prefix.split_last()?.0) == Kind::Multicast) {
            return None;
        }
        let has_route =
            |&each: &Name<'_>| self.has_static(each) || !self.registry.of(each).is_empty();
        let lender = prefix.prefixes().filter(has_route).last().filter(|&each| each != prefix)?;
        let mut grants = match self.registry.of(lender) {
            [] => Grants::default(),
            _ => self.registered(lender),
        };
        grants.hops.retain(|grant| is_local(&grant.hop));
        let own = grants.hops.iter_mut().filter(|grant| grant.source == Source::App);
        own.for_each(|grant| grant.source = Source::Lent);
        grants.covering = None;
        let fixed = self.static_grants(lender).filter(|grant| is_local(&grant.hop));
        grants.hops.extend(fixed.map(|grant| Grant { source: Source::Lent, ..grant }));
        Some(grants)
    }

    /// A prefix's static routes, which rank after every registration.
    fn static_grants(&self, prefix: Name<'_>) -> impl Iterator<Item = Grant> {
        let hops = self.sources_of(prefix).into_iter().flat_map(|sources| sources.static_hops());
        hops.map(|hop| Grant { hop, cost: Grant::LAST, source: Source::Inherited })
    }

    /// Over an oche face the cost is the distance. A reload may have changed the face's peer.
    fn grant(&self, (holder, terms): &(Holder, Terms), source: Source) -> Grant {
        let face = FaceId(holder.face);
        let (distance, anchor) = match self.faces.get(&face).map(|face| face.peer) {
            Some(Peer::Oche) => (Distance(terms.cost.clamp(1, 65_534) as u16), AnchorId::UNKNOWN),
            _ => (Distance::ZERO, self.router),
        };
        Grant { hop: Hop::new(face, distance, anchor), cost: terms.cost, source }
    }
}

fn captures(registrations: &[(Holder, Terms)]) -> bool {
    registrations.iter().any(|(_, terms)| terms.flags & CAPTURE != 0)
}
