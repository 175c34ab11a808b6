//! What the routing protocol has found.

use std::collections::VecDeque;
use std::time::Duration;

use ahash::{HashMap, HashSet};
use oche_formats::routes;
use oche_routing::{Change, ClassId, NextHop};
use oche_tables::snapshot::Hop;
use oche_wire::{FaceId, Name, NameBuf};

use super::Rib;

/// For so long after a class has lost its hops, routing is expected to find others.
const REROUTING: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Class {
    /// The steered ones come last.
    pub hops: Vec<Hop>,
    /// Whether it has a second anchor.
    pub is_replicated: bool,
    pub rerouting_until: Option<Duration>,
}

#[derive(Default)]
pub(super) struct Learned {
    pub classes: HashMap<ClassId, Class>,
    /// Since the last publication.
    pub changed: HashSet<ClassId>,
    /// Those that have lost their hops, before and after the time of that is known.
    just_lost: HashSet<ClassId>,
    rerouting: VecDeque<(Duration, ClassId)>,
    /// The prefixes for which routing has yet to hear whether this router would be a tree's root.
    pub offers: Vec<(NameBuf, bool)>,
}

fn hop(is_steered: bool) -> impl Fn(&NextHop) -> Hop {
    move |&NextHop { face, distance, anchor }| Hop { face, distance, anchor, is_steered }
}

impl Rib {
    /// Takes a change from routing. [`Self::refresh`] completes it.
    pub fn learn(&mut self, change: Change<'_>) {
        let learned = &mut self.learned;
        match change {
            // No router announces these, and a neighbour must not draw them off this host.
            Change::Prefix(prefix, _) if routes::is_scoped(prefix) => {}
            Change::Prefix(prefix, id) => {
                let is_replicated =
                    id.and_then(|id| learned.classes.get(&id)).is_some_and(|it| it.is_replicated);
                self.update(prefix, &mut |_, _| {}, |sources| {
                    (sources.learned, sources.is_replicated) = (id, is_replicated);
                });
                if self.registry.under(prefix).any(|(longer, _)| longer != prefix) {
                    self.stale.insert(prefix.to_buf());
                }
            }
            Change::Class(id, hops) => {
                let class =
                    Class { hops: hops.iter().map(hop(false)).collect(), ..Class::default() };
                let former = learned.classes.insert(id, class).unwrap_or_default().hops;
                self.unpublished.is_urgent |= (former.first()).is_some_and(|best| {
                    !best.is_steered && hops.iter().all(|it| it.face != best.face)
                });
                learned.changed.insert(id);
                learned.just_lost.extend(hops.is_empty().then_some(id));
            }
            Change::Steered(id, hops) => {
                let class = learned.classes.entry(id).or_default();
                class.hops.extend(hops.iter().map(hop(true)));
                class.is_replicated = true;
            }
        }
    }

    /// Sets this router's edges of a prefix's tree, or takes it off the tree.
    pub fn learn_tree(&mut self, prefix: Name<'_>, edges: Option<&[FaceId]>) {
        if !routes::is_scoped(prefix) {
            self.trees.set(prefix, edges.map(drop));
            let grants = self.grants(prefix);
            self.update(prefix, &mut |_, _| {}, |sources| {
                (sources.tree, sources.grants) = (edges.map(Vec::from), grants);
            });
        }
    }

    /// For routing: each prefix of which this router now would, or would not, be the tree's root.
    pub fn take_offers(&mut self) -> Vec<(NameBuf, bool)> {
        std::mem::take(&mut self.learned.offers)
    }

    /// Starts and ends the times in which classes are being rerouted. Returns when the next ends.
    pub fn time_reroutes(&mut self, now: Duration) -> Option<Duration> {
        let Learned { classes, changed, just_lost, rerouting, .. } = &mut self.learned;
        for id in std::mem::take(just_lost) {
            if let Some(class) = classes.get_mut(&id).filter(|class| class.hops.is_empty()) {
                class.rerouting_until = Some(now + REROUTING);
                rerouting.push_back((now + REROUTING, id));
            }
        }
        while let Some(&(end, id)) = rerouting.front() {
            let until = &mut classes.entry(id).or_default().rerouting_until;
            if *until == Some(end) {
                if end > now {
                    return Some(end);
                }
                *until = None;
                changed.insert(id);
            }
            rerouting.pop_front();
        }
        None
    }
}
