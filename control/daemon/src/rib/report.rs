//! Routes as an operator sees them, through oche's commands or NFD's.

use std::time::Duration;

use oche_formats::report;
use oche_tables::snapshot::ClassId;
use oche_wire::management::{CHILD_INHERIT, dataset};
use oche_wire::{AnchorId, Name};

use super::classes::{Grant, Source, is_local};
use super::{Holder, Rib};

impl Rib {
    /// The first `limit` routes under a prefix.
    pub fn routes(&self, under: Name<'_>, limit: usize) -> report::Routes {
        let mut found = self.under(under);
        let routes: Vec<_> = found
            .by_ref()
            .take(limit)
            .map(|(prefix, class)| self.describe(prefix, class))
            .collect();
        let total =
            if under.is_root() { self.publisher.prefixes() } else { routes.len() + found.count() };
        report::Routes { total: total as u64, routes }
    }

    /// Where a name would go.
    pub fn lookup(&self, name: Name<'_>) -> report::Lookup {
        let mut matches = self
            .publisher
            .matches(name)
            .map(|(prefix, class)| self.describe(prefix, class))
            .peekable();
        let unreachable = std::iter::from_fn(|| {
            matches.next_if(|route| route.hops.is_empty() && route.steered.is_empty())
        });
        let unreachable = unreachable.map(|route| route.prefix).collect();
        report::Lookup { name: name.to_string(), route: matches.next(), unreachable }
    }

    /// The origins that a prefix's routes by a face have, and whether each is a registration.
    pub fn origins(&self, prefix: Name<'_>, face: u32) -> Vec<(u64, bool)> {
        let registered = self.registry.of(prefix).iter().filter(|(holder, _)| holder.face == face);
        let others = self.sources_of(prefix).into_iter().flat_map(|it| self.unregistered(it));
        let others = others.filter(|it| it.hop.face.0 == face && !it.hop.is_steered);
        let others = others.map(|grant| (as_nfd(&grant).origin, false));
        registered.map(|(holder, _)| (holder.origin, true)).chain(others).collect()
    }

    /// Whether the FIB has this next hop for this very prefix.
    pub fn has_next_hop(&self, prefix: Name<'_>, face: u32) -> bool {
        self.sources_of(prefix)
            .is_some_and(|it| self.route(it).hops.iter().any(|it| it.hop.face.0 == face))
    }

    /// Each prefix from `first` on, with the hops that the engine has for it.
    pub fn fib_from<'a>(
        &'a self,
        first: Name<'a>,
    ) -> impl Iterator<Item = (Name<'a>, Vec<dataset::Route>)> {
        self.publisher.iter_from(first).map(|(prefix, class)| {
            (prefix, self.route(self.classes.sources(class)).hops.iter().map(as_nfd).collect())
        })
    }

    /// Each prefix from `first` on, with the routes that were given for it.
    pub fn rib_from<'a>(
        &'a self,
        first: Name<'a>,
        now: Duration,
    ) -> impl Iterator<Item = (Name<'a>, Vec<dataset::Route>)> {
        self.publisher.iter_from(first).map(move |(prefix, class)| {
            let routes = self.registry.of(prefix).iter().filter(|it| it.0.origin != Holder::FIB);
            let registered = routes.map(|(holder, terms)| dataset::Route {
                face: holder.face.into(),
                origin: holder.origin,
                cost: terms.cost,
                flags: terms.flags,
                expiration_ms: terms.expires.map(|at| at.saturating_sub(now).as_millis() as u64),
            });
            let others = self.unregistered(self.classes.sources(class));
            let others = others.filter(|grant| !grant.hop.is_steered);
            (prefix, registered.chain(others.map(|grant| as_nfd(&grant))).collect())
        })
    }

    fn describe(&self, prefix: Name<'_>, class: ClassId) -> report::Route {
        let route = self.route(self.classes.sources(class));
        let hop = |Grant { hop, source, .. }| report::Hop {
            face: self
                .faces
                .get(&hop.face)
                .map_or_else(|| hop.face.to_string(), |face| face.name.clone()),
            distance: hop.distance.0,
            anchor: (hop.anchor != AnchorId::UNKNOWN).then(|| hop.anchor.to_string()),
            source: match source {
                Source::App => "app".into(),
                Source::Inherited | Source::Lent => "inherited".into(),
                Source::Static => "static".into(),
                Source::Learned => self.protocol.to_string(),
                Source::Tree => "tree".into(),
            },
        };
        report::Route {
            prefix: prefix.to_string(),
            multicast: route.is_tree,
            hops: route.hops.into_iter().map(hop).collect(),
            steered: route.steered.into_iter().map(hop).collect(),
        }
    }
}

fn as_nfd(grant: &Grant) -> dataset::Route {
    let is_learned = grant.source == Source::Learned;
    dataset::Route {
        face: grant.hop.face.0.into(),
        origin: if is_learned { dataset::Route::LEARNED } else { dataset::Route::STATIC },
        cost: if grant.cost == Grant::LAST { 0 } else { grant.cost },
        flags: if is_local(&grant.hop) { CHILD_INHERIT } else { 0 },
        expiration_ms: None,
    }
}
