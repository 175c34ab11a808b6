//! Static routes.

use std::sync::Arc;

use ahash::{HashMap, HashSet};
use oche_formats::config::Peer;
use oche_formats::routes::{self, RouteSet};
use oche_formats::text;
use oche_wire::{AnchorId, FaceId, Name, NameBuf};

use super::classes::StaticHops;
use super::{Announce, ClassId, Hop, Rib};

/// When more routes than this change, every registration is checked for what it inherits.
const FEW: usize = 1000;

impl Rib {
    pub fn has_static(&self, prefix: Name<'_>) -> bool {
        self.publisher
            .class_of(prefix)
            .is_some_and(|class| self.classes.sources(class).fixed.is_some())
    }

    pub(super) fn set_static(
        &mut self,
        routes: &RouteSet,
        replace: bool,
        announce: Announce<'_>,
    ) -> Result<(), routes::Error> {
        // Other faces have a `#` in their names. They may close, and a static route would outlast them.
        let configured: Vec<_> =
            self.faces.values().filter(|face| text::is_plain_word(&face.name)).collect();
        let names: Vec<_> = configured.iter().map(|face| (&face.name[..], face.peer)).collect();
        let lists = routes.resolve(&names)?.into_iter().zip(routes.hop_lists());
        let lists: Vec<_> = lists
            .map(|(hops, words)| {
                let hops = hops.iter().map(|hop| {
                    let face = configured[hop.face];
                    let unstated =
                        if face.peer == Peer::Ndn { self.router } else { AnchorId::UNKNOWN };
                    Hop {
                        face: FaceId(face.id),
                        distance: hop.distance,
                        anchor: hop.anchor.unwrap_or(unstated),
                    }
                });
                Arc::new(StaticHops { words: words.into(), hops: hops.collect() })
            })
            .collect();
        if replace {
            let kept: HashSet<_> = routes.iter().map(|(prefix, _)| prefix).collect();
            let gone = self.static_under(Name::ROOT).filter(|prefix| !kept.contains(prefix));
            for prefix in gone.map(Name::to_buf).collect::<Vec<_>>() {
                self.update(prefix.as_name(), announce, |sources| sources.fixed = None);
            }
        }
        if replace || routes.count() > FEW {
            self.stale.insert(NameBuf::default());
        } else {
            self.stale.extend(routes.iter().map(|(prefix, _)| prefix.to_buf()));
        }
        for (prefix, list) in routes.iter() {
            self.update(prefix, announce, |sources| sources.fixed = Some(lists[list].clone()));
        }
        Ok(())
    }

    pub(super) fn delete_static(&mut self, prefix: Name<'_>, announce: Announce<'_>) {
        self.update(prefix, announce, |sources| sources.fixed = None);
        self.stale.insert(prefix.to_buf());
    }

    pub(super) fn static_routes(&self) -> RouteSet {
        let (mut routes, mut lists) = (RouteSet::default(), HashMap::default());
        for (prefix, class, fixed) in self.static_entries(Name::ROOT) {
            let list = *lists.entry(class).or_insert_with(|| routes.add_hops(fixed.words.clone()));
            routes.add(prefix, list).expect("the prefix was checked when it was added");
        }
        routes
    }

    pub(super) fn static_under<'a>(&'a self, top: Name<'a>) -> impl Iterator<Item = Name<'a>> {
        self.static_entries(top).map(|entry| entry.0)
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
