//! The paper's routing table, RT.
//!
//! A prefix's sequence number never falls here, and with the same number its distance never grows.
//! So that pair improves strictly along every next hop, and no cycle can form. All anchors of a
//! prefix share its numbers: each raises its own to whatever a request asks for.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use oche_wire::{FaceId, Name, NameBuf};

use crate::{Change, ClassId, NextHop, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    /// This router is an anchor.
    Here,
    Via(NextHop),
    /// Only the sequence number is kept.
    Lost,
}

#[derive(Debug)]
pub(super) struct Route {
    pub sequence: u64,
    pub way: Way,
    /// When a route expires, or a lost one is forgotten.
    pub until: Time,
    /// When the next hop last vouched for it.
    pub heard: Time,
    /// Whether a neighbour may be using it. This stands for the paper's list of precursors, since
    /// any neighbour that hears a reply may take the route.
    pub is_advertised: bool,
    /// The face whose limit the entry counts against.
    source: Option<FaceId>,
    /// Its place in `timers`, which is never after `until`.
    timer: Time,
    class: Option<ClassId>,
}

impl Route {
    pub fn face(&self) -> Option<FaceId> {
        if let Way::Via(hop) = self.way { Some(hop.face) } else { None }
    }
}

#[derive(Default)]
pub(super) struct Table {
    routes: BTreeMap<NameBuf, Route>,
    timers: BTreeSet<(Time, NameBuf)>,
    sourced: BTreeMap<FaceId, usize>,
    changed: BTreeSet<NameBuf>,
    free_classes: Vec<ClassId>,
    classes: u32,
    forget: Duration,
}

impl Table {
    pub fn new(forget: Duration) -> Self {
        Self { forget, ..Self::default() }
    }

    pub fn get(&self, prefix: Name<'_>) -> Option<&Route> {
        self.routes.get(&prefix.to_buf())
    }

    pub fn get_mut(&mut self, prefix: Name<'_>) -> Option<&mut Route> {
        self.routes.get_mut(&prefix.to_buf())
    }

    /// The entries at or above a key, shortest first.
    pub fn covering<'n>(&self, key: Name<'n>) -> impl Iterator<Item = (Name<'n>, &Route)> {
        key.prefixes().filter_map(|prefix| Some((prefix, self.get(prefix)?)))
    }

    /// The longest of those that is not lost.
    pub fn best<'n>(&self, key: Name<'n>) -> Option<(Name<'n>, &Route)> {
        self.covering(key).filter(|(_, route)| route.way != Way::Lost).last()
    }

    /// The least sequence number that this router would take for a key.
    pub fn wanted(&self, key: Name<'_>) -> u64 {
        self.covering(key).map(|(_, route)| route.sequence).max().unwrap_or(0)
    }

    /// The prefixes whose next hop is this face.
    pub fn through(&self, face: FaceId) -> Vec<NameBuf> {
        let routes = self.routes.iter().filter(|(_, route)| route.face() == Some(face));
        routes.map(|(prefix, _)| prefix.clone()).collect()
    }

    /// How many entries a face has caused.
    pub fn sourced(&self, face: FaceId) -> usize {
        self.sourced.get(&face).copied().unwrap_or(0)
    }

    pub fn set(&mut self, prefix: Name<'_>, way: Way, sequence: u64, until: Time) -> &mut Route {
        let route = self.routes.entry(prefix.to_buf()).or_insert_with(|| {
            let source = if let Way::Via(hop) = way { Some(hop.face) } else { None };
            source.inspect(|&face| *self.sourced.entry(face).or_default() += 1);
            let (heard, timer, class) = (Time::ZERO, Time::MAX, None);
            Route {
                sequence,
                way: Way::Lost,
                until,
                heard,
                is_advertised: false,
                source,
                timer,
                class,
            }
        });
        if route.way != way {
            self.changed.insert(prefix.to_buf());
        }
        if until < route.timer {
            self.timers.remove(&(route.timer, prefix.to_buf()));
            self.timers.insert((until, prefix.to_buf()));
            route.timer = until;
        }
        (route.way, route.sequence, route.until) = (way, sequence, until);
        route
    }

    /// Gives a route up. Only a newer one can replace it, since an older one may lead back here.
    /// Returns whether a neighbour may be using it.
    pub fn lose(&mut self, now: Time, prefix: Name<'_>) -> bool {
        let Some(route) = self.get(prefix).filter(|route| route.way != Way::Lost) else {
            return false;
        };
        let sequence = route.sequence.saturating_add(1);
        std::mem::take(&mut self.set(prefix, Way::Lost, sequence, now + self.forget).is_advertised)
    }

    pub fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|&(due, _)| due)
    }

    /// Loses the routes that were not used, and forgets those that were lost long ago.
    pub fn expire(&mut self, now: Time) {
        while self.deadline().is_some_and(|due| due <= now) {
            let Some((_, prefix)) = self.timers.pop_first() else { break };
            let Some(route) = self.routes.get_mut(&prefix) else { continue };
            route.timer = Time::MAX;
            let Route { way, sequence, until, source, class, .. } = *route;
            if until > now {
                self.set(prefix.as_name(), way, sequence, until);
            } else if way != Way::Lost {
                self.lose(now, prefix.as_name());
            } else if class.is_some() {
                // The driver has yet to be told that it is gone.
                self.set(prefix.as_name(), way, sequence, now + self.forget);
            } else {
                self.routes.remove(&prefix);
                source
                    .and_then(|face| self.sourced.get_mut(&face))
                    .into_iter()
                    .for_each(|n| *n -= 1);
            }
        }
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Each prefix has a class of its own, by which the engine tells which routes are in use.
    pub fn report(&mut self, apply: &mut dyn FnMut(Change<'_>)) {
        for prefix in std::mem::take(&mut self.changed) {
            let Some(route) = self.routes.get_mut(&prefix) else { continue };
            if let Way::Via(hop) = route.way {
                let is_new = route.class.is_none();
                let class = *route.class.get_or_insert_with(|| {
                    self.free_classes.pop().unwrap_or_else(|| {
                        self.classes += 1;
                        ClassId(self.classes - 1)
                    })
                });
                apply(Change::Class(class, &[hop]));
                if is_new {
                    apply(Change::Prefix(prefix.as_name(), Some(class)));
                }
            } else if let Some(class) = route.class.take() {
                apply(Change::Prefix(prefix.as_name(), None));
                self.free_classes.push(class);
            }
        }
    }
}
