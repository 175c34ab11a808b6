//! The routing information base: every prefix, with its routes from all sources merged.
//!
//! Applications rank first, then static routes, then learned ones. This does no I/O.

mod classes;
mod report;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ahash::{HashMap, HashSet};
use oche_formats::config::{Layout, Peer, Protocol};
use oche_formats::message::FaceState;
use oche_formats::report::Table;
use oche_formats::routes::{self, RouteSet};
use oche_routing::Change;
use oche_tables::snapshot::{ClassId, Hop, Publication, Publisher, RebuildJob, Rebuilt};
use oche_wire::{AnchorId, Distance, FaceId, Name, NameBuf};

use self::classes::{Classes, Sources, StaticHops};
use crate::journal::Record;

/// Told when this router becomes an anchor of a prefix, or stops being one.
pub(crate) type Announce<'a> = &'a mut dyn FnMut(Name<'_>, bool);

pub(crate) struct Rib {
    router: AnchorId,
    layout: Layout,
    protocol: Protocol,
    /// It is also the map from each prefix to its class.
    publisher: Publisher,
    classes: Classes,
    faces: BTreeMap<FaceId, FaceState>,
    registered: HashMap<FaceId, BTreeSet<NameBuf>>,
    learned: HashMap<oche_routing::ClassId, Vec<Hop>>,
    /// What has changed since the last publication, and so makes classes out of date.
    changed_learned: HashSet<oche_routing::ClassId>,
    changed_faces: bool,
    changed_prefixes: usize,
    must_publish: bool,
}

impl Rib {
    pub fn new(router: AnchorId, layout: Layout, protocol: Protocol, seed: u64) -> Self {
        let form = match layout {
            Layout::Exact | Layout::Compact => oche_tables::Layout::Exact,
            Layout::Plain => oche_tables::Layout::Plain,
        };
        Self {
            router,
            layout,
            protocol,
            publisher: Publisher::new(form, seed),
            classes: Classes::default(),
            faces: BTreeMap::new(),
            registered: HashMap::default(),
            learned: HashMap::default(),
            changed_learned: HashSet::default(),
            changed_faces: false,
            changed_prefixes: 0,
            must_publish: true,
        }
    }

    pub fn faces(&self) -> &BTreeMap<FaceId, FaceState> {
        &self.faces
    }

    /// Returns the face's former state.
    pub fn set_face(&mut self, face: FaceState) -> Option<FaceState> {
        self.changed_faces |= !face.is_app;
        self.faces.insert(FaceId(face.id), face)
    }

    pub fn close_face(&mut self, face: FaceId, announce: Announce<'_>) {
        for prefix in self.registered.remove(&face).unwrap_or_default() {
            self.update(prefix.as_name(), announce, |sources| {
                sources.apps.retain(|app| app.1 != face)
            });
        }
        self.faces.remove(&face);
    }

    /// Whether a face may register this prefix, if it may have `limit` of them.
    pub fn has_room(&self, face: FaceId, prefix: Name<'_>, limit: usize) -> bool {
        match self.registered.get(&face) {
            Some(prefixes) => prefixes.len() < limit || prefixes.contains(&prefix.to_buf()),
            None => limit > 0,
        }
    }

    pub fn has_static(&self, prefix: Name<'_>) -> bool {
        self.publisher
            .class_of(prefix)
            .is_some_and(|class| self.classes.sources(class).fixed.is_some())
    }

    /// Makes a change, or else refuses it and changes nothing.
    pub fn apply(&mut self, record: &Record, announce: Announce<'_>) -> Result<(), routes::Error> {
        let name = |bytes| {
            Name::from_bytes(bytes).map_err(|error| routes::Error::Route(error.to_string()))
        };
        match record {
            Record::Set { routes, replace } => self.set_static(routes, *replace, announce)?,
            Record::Delete { prefix } => {
                self.update(name(prefix)?, announce, |sources| sources.fixed = None)
            }
            Record::Register { face, prefix, cost } => {
                self.register(FaceId(*face), name(prefix)?, *cost, announce)
            }
        }
        Ok(())
    }

    /// The fewest records that give the present static routes and registrations.
    pub fn records(&self) -> Vec<Record> {
        let (mut routes, mut lists, mut records) =
            (RouteSet::default(), HashMap::default(), Vec::new());
        for (prefix, class) in self.publisher.iter() {
            let sources = self.classes.sources(class);
            if let Some(fixed) = &sources.fixed {
                let list =
                    *lists.entry(class).or_insert_with(|| routes.add_hops(fixed.words.clone()));
                routes.add(prefix, list).expect("the prefix was checked when it was added");
            }
            records.extend(sources.apps.iter().map(|&(cost, face)| Record::Register {
                face: face.0,
                prefix: prefix.as_bytes().into(),
                cost: Some(cost),
            }));
        }
        records.push(Record::Set { routes, replace: false });
        records
    }

    pub fn learn(&mut self, change: Change<'_>) {
        match change {
            Change::Prefix(prefix, class) => {
                self.update(prefix, &mut |_, _| {}, |sources| sources.learned = class);
            }
            Change::Class(class, hops) => {
                let hops = hops.iter().map(|hop| Hop {
                    face: hop.face,
                    distance: hop.distance,
                    anchor: hop.anchor,
                });
                self.learned.insert(class, hops.collect());
                self.changed_learned.insert(class);
            }
        }
    }

    /// How many prefixes have changed class since the last publication.
    pub fn changed_prefixes(&self) -> usize {
        self.changed_prefixes
    }

    /// A snapshot, if anything has changed since the last.
    pub fn publish(&mut self) -> Option<(Publication, Table)> {
        if self.changed_faces || !self.changed_learned.is_empty() {
            for (sources, class) in self.classes.iter() {
                let relearned =
                    sources.learned.is_some_and(|id| self.changed_learned.contains(&id));
                if relearned || (self.changed_faces && sources.fixed.is_some()) {
                    let hops: Vec<_> = self.hops(sources).map(|(hop, _)| hop).collect();
                    self.publisher.set_class(class, &hops);
                    self.must_publish = true;
                }
            }
        }
        self.changed_learned.clear();
        (self.changed_faces, self.changed_prefixes) = (false, 0);
        std::mem::take(&mut self.must_publish).then(|| {
            let (publication, stats) = (self.publisher.publish(), self.publisher.stats());
            let table = Table {
                layout: self.layout,
                prefixes: stats.prefixes as u64,
                entries: stats.entries as u64,
                exceptions: stats.exceptions as u64,
                bytes: stats.bytes as u64,
            };
            (publication, table)
        })
    }

    /// The work of folding the delta into a new name table, when that is worth doing.
    pub fn rebuild(&mut self) -> Option<RebuildJob> {
        self.publisher.rebuild()
    }

    pub fn adopt(&mut self, rebuilt: Rebuilt) {
        self.publisher.adopt(rebuilt);
        self.must_publish = true;
    }

    fn set_static(
        &mut self,
        routes: &RouteSet,
        replace: bool,
        announce: Announce<'_>,
    ) -> Result<(), routes::Error> {
        let configured: Vec<_> = self.faces.values().filter(|face| !face.is_app).collect();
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
            let goes = |&(prefix, class): &(Name<'_>, ClassId)| {
                self.classes.sources(class).fixed.is_some() && !kept.contains(&prefix)
            };
            let gone: Vec<_> =
                self.publisher.iter().filter(goes).map(|(prefix, _)| prefix.to_buf()).collect();
            for prefix in gone {
                self.update(prefix.as_name(), announce, |sources| sources.fixed = None);
            }
        }
        for (prefix, list) in routes.iter() {
            self.update(prefix, announce, |sources| sources.fixed = Some(lists[list].clone()));
        }
        Ok(())
    }

    /// A journal may hold registrations of faces that have closed since. They are passed over.
    fn register(
        &mut self,
        face: FaceId,
        prefix: Name<'_>,
        cost: Option<u64>,
        announce: Announce<'_>,
    ) {
        if !self.faces.contains_key(&face) {
            return;
        }
        let registered = self.registered.entry(face).or_default();
        match cost {
            Some(_) => registered.insert(prefix.to_buf()),
            None => registered.remove(&prefix.to_buf()),
        };
        self.update(prefix, announce, |sources| {
            sources.apps.retain(|app| app.1 != face);
            sources.apps.extend(cost.map(|cost| (cost, face)));
            sources.apps.sort_unstable();
        });
    }

    /// Changes one prefix's sources, and moves it to their class.
    fn update(
        &mut self,
        prefix: Name<'_>,
        announce: Announce<'_>,
        change: impl FnOnce(&mut Sources),
    ) {
        let (none, old) = (Sources::default(), self.publisher.class_of(prefix));
        let before = old.map_or(&none, |class| self.classes.sources(class));
        let mut after = before.clone();
        change(&mut after);
        if after == *before {
            return;
        }
        let (was_anchor, is_anchor) = (is_anchor(before), is_anchor(&after));
        let new = (after != none).then(|| self.join(after));
        if !self.publisher.set_prefix(prefix, new) {
            log::error!("the name table is full, so {prefix} has no route");
            return self.leave(new);
        }
        self.leave(old);
        (self.changed_prefixes, self.must_publish) = (self.changed_prefixes + 1, true);
        if was_anchor != is_anchor && !routes::is_scoped(prefix) {
            announce(prefix, is_anchor);
        }
    }

    fn join(&mut self, sources: Sources) -> ClassId {
        let (class, is_new) = self.classes.join(sources);
        if is_new {
            let hops: Vec<_> = self.hops(self.classes.sources(class)).map(|(hop, _)| hop).collect();
            self.publisher.set_class(class, &hops);
        }
        class
    }

    fn leave(&mut self, class: Option<ClassId>) {
        if let Some(class) = class.filter(|&class| self.classes.leave(class)) {
            self.publisher.set_class(class, &[]);
        }
    }

    /// The usable next hops, best first.
    fn hops<'a>(&'a self, sources: &'a Sources) -> impl Iterator<Item = (Hop, Source)> {
        let app = |&(_, face): &(u64, FaceId)| Hop {
            face,
            distance: Distance::ZERO,
            anchor: self.router,
        };
        let is_up = |hop: &&Hop| {
            self.faces
                .get(&hop.face)
                .is_some_and(|face| face.peer == Peer::Ndn || face.neighbor.is_some())
        };
        let fixed = sources.fixed.iter().flat_map(|fixed| &fixed.hops).filter(is_up);
        let learned =
            sources.learned.and_then(|class| self.learned.get(&class)).into_iter().flatten();
        let apps = sources.apps.iter().map(move |each| (app(each), Source::App));
        apps.chain(fixed.map(|&hop| (hop, Source::Static)))
            .chain(learned.map(|&hop| (hop, Source::Learned)))
    }
}

#[derive(Clone, Copy)]
enum Source {
    App,
    Static,
    Learned,
}

/// A route over an ndn face makes this router an anchor.
fn is_anchor(sources: &Sources) -> bool {
    let mut fixed = sources.fixed.iter().flat_map(|fixed| &fixed.hops);
    !sources.apps.is_empty() || fixed.any(|hop| hop.distance == Distance::ZERO)
}
