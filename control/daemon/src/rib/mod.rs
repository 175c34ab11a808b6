//! The routing information base: every prefix, with its routes from all sources merged.
//!
//! Registrations rank first, then static routes, then learned ones. This does no I/O.

mod choices;
mod classes;
mod fixed;
mod grants;
mod hops;
mod learned;
mod prefix_map;
mod readvertised;
mod record;
mod registry;
mod report;
#[cfg(test)]
pub(crate) mod tests;

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ahash::HashMap;
use oche_formats::config::{Layout, Protocol};
use oche_formats::message::FaceState;
use oche_formats::report::Table;
use oche_formats::routes;
use oche_tables::snapshot::{ClassId, Hop, Publication, Publisher, RebuildJob, Rebuilt};
use oche_wire::management::dataset;
use oche_wire::management::strategy::Kind;
use oche_wire::{AnchorId, FaceId, Name, NameBuf};

use self::choices::Choice;
use self::classes::{Classes, Input, Sources};
pub(crate) use self::grants::Policy;
use self::learned::Learned;
use self::prefix_map::PrefixMap;
pub(crate) use self::record::{Record, Strategy};
use self::registry::Registry;
pub(crate) use self::registry::{Holder, Terms};
use crate::pacing::Unpublished;

/// All applications together may register about as much as this many at their caps.
const FULL_APPS: usize = 100;

/// Told the strategy of a prefix that this router is an anchor of, or `None` once it is not.
pub(crate) type Announce<'a> = &'a mut dyn FnMut(Name<'_>, Option<Strategy>);

pub(crate) struct Rib {
    router: AnchorId,
    layout: Layout,
    protocol: Protocol,
    /// It is also the map from each prefix to its class.
    publisher: Publisher,
    classes: Classes,
    faces: BTreeMap<FaceId, FaceState>,
    registry: Registry,
    strategies: PrefixMap<Choice>,
    /// Whether the engine has yet to hear of those.
    has_new_choices: bool,
    /// The prefixes whose trees this router is on.
    trees: PrefixMap<()>,
    learned: Learned,
    /// Prefixes at and under which grants are out of date. They are worked out once for a batch of
    /// changes, because one change can reach every registration.
    stale: BTreeSet<NameBuf>,
    /// What has changed since the last publication, and so makes classes out of date.
    changed_faces: Vec<FaceId>,
    unpublished: Unpublished,
    must_publish: bool,
    hides_names: bool,
    pub policy: Policy,
}

impl Rib {
    pub fn new(router: AnchorId, layout: Layout, protocol: Protocol, seed: u64) -> Self {
        let form = match layout {
            Layout::Exact => oche_tables::Layout::Exact,
            Layout::Succinct => oche_tables::Layout::Succinct,
            Layout::Compact => oche_tables::Layout::Compact,
            Layout::Plain => oche_tables::Layout::Plain,
        };
        Self {
            router,
            layout,
            protocol,
            publisher: Publisher::new(form, seed),
            classes: Classes::default(),
            faces: BTreeMap::new(),
            registry: Registry::default(),
            strategies: PrefixMap::default(),
            has_new_choices: true,
            trees: PrefixMap::default(),
            learned: Learned::default(),
            stale: BTreeSet::new(),
            changed_faces: Vec::new(),
            unpublished: Unpublished::default(),
            policy: Policy::default(),
            must_publish: true,
            hides_names: false,
        }
    }

    pub fn faces(&self) -> &BTreeMap<FaceId, FaceState> {
        &self.faces
    }

    pub fn set_face(&mut self, face: FaceState, announce: Announce<'_>) {
        let id = FaceId(face.id);
        let flips = self.faces.get(&id).is_some_and(|former| former.is_up != face.is_up);
        if !flips {
            self.faces.insert(id, face);
            return;
        }
        let users = self.classes.users(Input::Face(id));
        let mut roles: HashMap<_, _> =
            users.map(|class| (class, self.role(self.classes.sources(class)))).collect();
        self.unpublished.is_urgent |= !roles.is_empty() && !face.is_up;
        self.faces.insert(id, face);
        self.changed_faces.push(id);
        roles.retain(|&class, role| {
            let former = std::mem::replace(role, self.role(self.classes.sources(class)));
            former != *role
        });
        self.announce_classes(&roles, announce);
    }

    pub fn close_face(&mut self, face: FaceId, announce: Announce<'_>) {
        if let Some(held) = self.registry.on_face(face).cloned() {
            for (prefix, holder) in held {
                self.register(prefix.as_name(), holder, None);
            }
            // Whether a prefix has been announced is known only while its faces are.
            self.refresh(announce);
        }
        // A reload may remove a face that static routes use.
        if let Some(state) = self.faces.get(&face).filter(|state| !state.is_app) {
            self.set_face(FaceState { is_up: false, ..state.clone() }, announce);
        }
        self.faces.remove(&face);
    }

    /// Whether a face may have this registration, if it may have `limit` of them.
    pub fn has_room(&self, prefix: Name<'_>, holder: Holder, limit: usize) -> bool {
        self.registry.on_face(FaceId(holder.face)).map_or(0, BTreeSet::len) < limit
            || self.registry.of(prefix).iter().any(|each| each.0 == holder)
    }

    /// How many registrations one application may hold now. As all of them near their total, that
    /// falls to what is still free, so some is always left for one that has few.
    pub fn app_limit(&self, per_app: usize) -> usize {
        let total = FULL_APPS * per_app;
        if self.registry.count + per_app <= total {
            return per_app;
        }
        let apps = self.faces().iter().filter(|(_, face)| face.is_app);
        let held = apps.filter_map(|(&id, _)| self.registry.on_face(id)).map(BTreeSet::len);
        per_app.min(total.saturating_sub(held.sum())).max(1)
    }

    /// Makes a change, unless its record is damaged. [`Self::refresh`] completes it.
    pub fn apply(&mut self, record: &Record, announce: Announce<'_>) -> Result<(), routes::Error> {
        let name = |bytes| {
            Name::from_bytes(bytes).map_err(|error| routes::Error::Route(error.to_string()))
        };
        match record {
            Record::Set { routes, replace } => self.set_static(routes, *replace, announce),
            Record::File { routes } => self.set_file(routes, announce),
            Record::Delete { prefix } => self.delete_static(name(prefix)?, announce),
            Record::Register { prefix, holder, terms } => {
                self.register(name(prefix)?, *holder, *terms);
                if terms.is_none() && holder.origin == dataset::Route::STATIC {
                    self.remove_static_hop(name(prefix)?, FaceId(holder.face), announce);
                }
            }
            Record::Choose { prefix, strategy } => {
                let choice = strategy.as_ref().map(|it| Choice::named(name(it)?)).transpose()?;
                self.choose(name(prefix)?, choice, announce);
            }
            Record::Face { .. } => {}
        }
        Ok(())
    }

    /// Tells of every prefix that this router is an anchor of that it no longer is.
    pub fn withdraw_all(&self, announce: Announce<'_>) {
        let anchored = self.classes.iter().filter(|(sources, _)| self.role(sources).is_some());
        self.announce_classes(&anchored.map(|(_, class)| (class, None)).collect(), announce);
    }

    /// The fewest records that give the present strategies, static routes and registrations.
    pub fn records(&self) -> Vec<Record> {
        let strategies = self
            .strategies
            .under(Name::ROOT)
            .map(|(prefix, choice)| Record::choose(prefix, Some(choice.name.as_name())));
        let registrations = self.registry.under(Name::ROOT).flat_map(|(prefix, list)| {
            list.iter().map(move |&(holder, terms)| Record::Register {
                prefix: prefix.as_bytes().into(),
                holder,
                terms: Some(terms),
            })
        });
        let file = Record::File { routes: self.static_routes(true) };
        let added = Record::Set { routes: self.static_routes(false), replace: false };
        let faces = self.configured().map(|it| Record::Face { id: it.id, name: it.name.clone() });
        strategies.chain([file, added]).chain(faces).chain(registrations).collect()
    }

    /// Removes the registrations that are due, and returns when the next one is.
    pub fn expire(&mut self, now: Duration) -> Option<Duration> {
        loop {
            let (due, prefix, holder) = self.registry.next_expiry()?;
            if *due > now {
                return Some(*due);
            }
            self.register(prefix.clone().as_name(), *holder, None);
        }
    }

    /// Gives effect to the registrations and strategies that have changed.
    pub fn refresh(&mut self, announce: Announce<'_>) {
        let tops = std::mem::take(&mut self.stale);
        let (mut prefixes, mut searched) = (tops.clone(), None::<Name<'_>>);
        for top in tops.iter().map(NameBuf::as_name) {
            if searched.is_none_or(|searched| !searched.is_prefix_of(top)) {
                prefixes.extend(self.grantees(top).map(Name::to_buf));
                searched = Some(top);
            }
        }
        for prefix in prefixes.iter().map(NameBuf::as_name) {
            let grants = self.grants(prefix);
            self.update(prefix, announce, |sources| sources.grants = grants);
        }
    }

    /// Publishes only what a relay that forwards by anchor needs, or every prefix again.
    pub fn hide_names(&mut self, hidden: bool) {
        if std::mem::replace(&mut self.hides_names, hidden) != hidden {
            self.publisher.hide_names(hidden);
            self.must_publish = true;
            self.unpublished.is_urgent |= !hidden;
        }
    }

    pub fn unpublished(&self) -> Unpublished {
        self.unpublished
    }

    /// A snapshot, if anything has changed since the last.
    pub fn publish(&mut self) -> Option<(Publication, Table)> {
        let learned = std::mem::take(&mut self.learned.changed).into_iter().map(Input::Learned);
        for input in
            learned.chain(std::mem::take(&mut self.changed_faces).into_iter().map(Input::Face))
        {
            for class in self.classes.users(input) {
                let route = self.route(self.classes.sources(class));
                self.publisher.set_class(class, &route.for_engine());
                self.must_publish = true;
            }
        }
        self.unpublished = Unpublished::default();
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

    /// A journal may hold registrations of faces that have closed since. They are passed over.
    pub fn register(&mut self, prefix: Name<'_>, holder: Holder, terms: Option<Terms>) {
        if self.faces.contains_key(&FaceId(holder.face)) {
            self.registry.set(prefix, holder, terms);
            self.stale.insert(prefix.to_buf());
        }
    }

    fn sources_of(&self, prefix: Name<'_>) -> Option<&Sources> {
        self.publisher.class_of(prefix).map(|class| self.classes.sources(class))
    }

    fn under<'a>(&'a self, top: Name<'a>) -> impl Iterator<Item = (Name<'a>, ClassId)> {
        self.publisher.iter_from(top).take_while(move |&(prefix, _)| top.is_prefix_of(prefix))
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
        let kind = LazyCell::new(|| self.kind(prefix));
        after.is_marked =
            (after.is_replicated || after.anchoring().next().is_some()) && *kind == Kind::Multicast;
        let is_own = after.fixed.is_some() || !after.grants.hops.is_empty();
        after.namespace = (is_own && *kind == Kind::Asf).then(|| AnchorId::of(prefix));
        if after == *before {
            return;
        }
        let (former_role, role) = (self.role(before), self.role(&after));
        let offer = Some(after.offers_root()).filter(|&offer| offer != before.offers_root());
        let new = (after != none).then(|| self.join(after));
        if !self.publisher.set_prefix(prefix, new) {
            log::error!("the name table is full, so {prefix} has no route");
            return self.leave(new);
        }
        self.leave(old);
        self.learned.offers.extend(offer.map(|offer| (prefix.to_buf(), offer)));
        self.unpublished.has_moved |= old.is_some();
        self.unpublished.prefixes += 1;
        self.must_publish = true;
        if former_role != role && !routes::is_scoped(prefix) {
            announce(prefix, role);
        }
    }

    fn join(&mut self, sources: Sources) -> ClassId {
        let (class, is_new) = self.classes.join(sources);
        if is_new {
            self.publisher.set_class(class, &self.route(self.classes.sources(class)).for_engine());
        }
        class
    }

    fn leave(&mut self, class: Option<ClassId>) {
        if let Some(class) = class.filter(|&class| self.classes.leave(class)) {
            self.publisher.set_class(class, &[]);
        }
    }
}
