//! Static routes.

use std::cell::LazyCell;
use std::sync::Arc;

use ahash::{HashMap, HashSet};
use oche_formats::config::Peer;
use oche_formats::message::FaceState;
use oche_formats::routes::{self, RouteSet};
use oche_formats::text;
use oche_wire::{AnchorId, FaceId, Name, NameBuf};

use super::classes::StaticHops;
use super::{Announce, ClassId, Hop, Rib};

/// When more routes than this change, every registration is checked for what it inherits.
const FEW: usize = 1000;

/// Other faces have a `#` in their names. They come and go, and static routes cannot use them.
pub(super) fn is_configured(face: &FaceState) -> bool {
    text::is_plain_word(&face.name)
}

impl Rib {
    pub fn has_static(&self, prefix: Name<'_>) -> bool {
        self.sources_of(prefix).is_some_and(|sources| sources.fixed.is_some())
    }

    /// Whether every hop of these routes makes sense with the faces as they are now.
    pub fn check_static(&self, routes: &RouteSet) -> Result<(), routes::Error> {
        let names = self.configured().map(|face| (&face.name[..], face.peer));
        routes.resolve(&names.collect::<Vec<_>>()).map(drop)
    }

    /// Sets routes that an operator gave, and with `replace` removes all other static ones.
    pub(super) fn set_static(&mut self, routes: &RouteSet, replace: bool, announce: Announce<'_>) {
        if replace {
            self.remove_all_but(routes, |_| true, announce);
        }
        self.add_static(routes, false, announce);
    }

    /// Replaces the route file's routes. Faces may have changed with it, so the operator's routes
    /// are understood afresh.
    pub(super) fn set_file(&mut self, routes: &RouteSet, announce: Announce<'_>) {
        self.remove_all_but(routes, |fixed| fixed.is_from_file, announce);
        self.add_static(routes, true, announce);
        self.add_static(&self.static_routes(false), false, announce);
    }

    pub(super) fn configured(&self) -> impl Iterator<Item = &FaceState> {
        self.faces.values().filter(|face| is_configured(face))
    }

    fn remove_all_but(
        &mut self,
        kept: &RouteSet,
        may_go: impl Fn(&StaticHops) -> bool,
        announce: Announce<'_>,
    ) {
        let kept = LazyCell::new(|| kept.iter().map(|(prefix, _)| prefix).collect::<HashSet<_>>());
        let all = self.static_entries(Name::ROOT);
        let gone = all.filter(|(prefix, _, fixed)| may_go(fixed) && !kept.contains(prefix));
        for prefix in gone.map(|entry| entry.0.to_buf()).collect::<Vec<_>>() {
            self.update(prefix.as_name(), announce, |sources| sources.fixed = None);
        }
        self.stale.insert(NameBuf::default());
    }

    fn add_static(&mut self, routes: &RouteSet, is_from_file: bool, announce: Announce<'_>) {
        let configured: Vec<_> = self.configured().collect();
        let names: Vec<_> = configured.iter().map(|face| (&face.name[..], face.peer)).collect();
        let lists = routes.resolve_usable(&names).into_iter().zip(routes.hop_lists());
        let lists: Vec<_> = lists
            .map(|(hops, words)| {
                let hops = hops.iter().map(|hop| {
                    let face = configured[hop.face];
                    let unstated =
                        if face.peer == Peer::Ndn { self.router } else { AnchorId::UNKNOWN };
                    Hop::new(FaceId(face.id), hop.distance, hop.anchor.unwrap_or(unstated))
                });
                Arc::new(StaticHops { words: words.into(), hops: hops.collect(), is_from_file })
            })
            .collect();
        if routes.count() > FEW {
            self.stale.insert(NameBuf::default());
        } else {
            self.stale.extend(routes.iter().map(|(prefix, _)| prefix.to_buf()));
        }
        for (prefix, list) in routes.iter() {
            self.update(prefix, announce, |sources| sources.fixed = Some(lists[list].clone()));
        }
    }

    pub(super) fn delete_static(&mut self, prefix: Name<'_>, announce: Announce<'_>) {
        self.update(prefix, announce, |sources| sources.fixed = None);
        self.stale.insert(prefix.to_buf());
    }

    /// Takes a face out of a prefix's static route, and with the last one the route.
    pub(super) fn remove_static_hop(
        &mut self,
        prefix: Name<'_>,
        face: FaceId,
        announce: Announce<'_>,
    ) {
        let old = self.sources_of(prefix).and_then(|sources| sources.fixed.clone());
        let Some((old, state)) = old.zip(self.faces.get(&face)) else { return };
        let (mut words, mut hops) = (old.words.clone(), old.hops.clone());
        words.retain(|word| word.split(':').next() != Some(&state.name));
        hops.retain(|hop| hop.face != face);
        let new = Some(StaticHops { words, hops, ..*old }).filter(|new| !new.words.is_empty());
        self.update(prefix, announce, |sources| sources.fixed = new.map(Arc::new));
        self.stale.insert(prefix.to_buf());
    }

    pub(super) fn static_routes(&self, from_file: bool) -> RouteSet {
        let (mut routes, mut lists) = (RouteSet::default(), HashMap::default());
        let all = self.static_entries(Name::ROOT);
        for (prefix, class, fixed) in all.filter(|entry| entry.2.is_from_file == from_file) {
            let list = *lists.entry(class).or_insert_with(|| routes.add_hops(fixed.words.clone()));
            routes.add(prefix, list).expect("the prefix was checked when it was added");
        }
        routes
    }

    /// A table that is all learned is not searched.
    fn static_entries<'a>(
        &'a self,
        top: Name<'a>,
    ) -> impl Iterator<Item = (Name<'a>, ClassId, &'a StaticHops)> {
        let has_any = self.classes.iter().any(|(sources, _)| sources.fixed.is_some());
        self.under(top).take_while(move |_| has_any).filter_map(|(prefix, class)| {
            Some((prefix, class, self.classes.sources(class).fixed.as_deref()?))
        })
    }
}
