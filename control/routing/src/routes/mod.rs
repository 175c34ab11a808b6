//! The routes to all anchors, with what has changed among them.

mod expiries;
mod route;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use oche_wire::{AnchorId, Distance, FaceId};

pub(crate) use self::expiries::Expiries;
pub(crate) use self::route::{Offer, Report, Route, Sequence};
use crate::identity::Stamp;
use crate::journal::{Journal, Version};
use crate::{Config, Epoch, Reject, Time};

pub(crate) const MOST_ANCHORS: usize = 1 << 16;

/// A route and its bookkeeping.
#[derive(Clone, Hash)]
pub(crate) struct Entry {
    pub route: Route,
    pub version: Version,
    /// A neighbour must have had the prefixes up to here before it hears a finite distance.
    /// Otherwise it might leave a source that has them for one that has not.
    pub after_prefixes: Version,
    /// The distance and the stamp as of `version`. Every neighbour is told of those, and only some of
    /// sequence numbers.
    journaled: Option<(Distance, Stamp)>,
    /// The sequence number that was last given to the driver, and the last that it has installed.
    staged: Option<Sequence>,
    installed: Sequence,
}

impl Entry {
    /// What neighbours may hear. A new number shuts sources out, which the engine must drop first.
    pub fn report(&self, is_draft: bool) -> Report {
        let report = self.route.report;
        Report { sequence: if is_draft { report.sequence } else { self.installed }, ..report }
    }
}

/// The paper's *routing table*, by anchor instead of by prefix.
#[derive(Clone, Hash)]
pub(crate) struct Routes {
    pub router: AnchorId,
    /// Whether prefixes are bound to two of them.
    pub second_anchors: bool,
    pub journal: Journal<AnchorId>,
    /// The anchors whose offers have changed.
    pub stale: BTreeSet<AnchorId>,
    entries: BTreeMap<AnchorId, Entry>,
    pub expiries: Expiries,
    acknowledged: Version,
    /// The anchors whose numbers are new since the last epoch, and the numbers of each epoch before.
    renumbered: BTreeSet<AnchorId>,
    installing: VecDeque<(Epoch, AnchorId, Sequence)>,
}

impl Routes {
    pub fn new(&Config { router, second_anchors, .. }: &Config) -> Self {
        Self {
            router,
            second_anchors,
            journal: Journal::default(),
            stale: BTreeSet::new(),
            entries: BTreeMap::new(),
            expiries: Expiries::default(),
            acknowledged: Version::default(),
            renumbered: BTreeSet::new(),
            installing: VecDeque::new(),
        }
    }

    pub fn entry(&self, anchor: AnchorId) -> Option<&Entry> {
        self.entries.get(&anchor)
    }

    pub fn get(&self, anchor: AnchorId) -> Option<&Route> {
        self.entry(anchor).map(|entry| &entry.route)
    }

    pub fn get_mut(&mut self, anchor: AnchorId) -> Option<&mut Route> {
        self.entries.get_mut(&anchor).map(|entry| &mut entry.route)
    }

    pub fn has_room(&self) -> bool {
        self.entries.len() < MOST_ANCHORS
    }

    /// The route, made if need be, for a change after which it must be chosen again.
    pub fn open(&mut self, anchor: AnchorId, sequence: Sequence) -> Result<&mut Route, Reject> {
        if self.make(anchor, sequence).is_ok() {
            self.stale.insert(anchor);
        }
        self.make(anchor, sequence)
    }

    /// The route, made if need be.
    pub fn make(&mut self, anchor: AnchorId, sequence: Sequence) -> Result<&mut Route, Reject> {
        if !self.has_room() && anchor != self.router && !self.entries.contains_key(&anchor) {
            return Err(Reject::TooManyAnchors);
        }
        let entry = self.entries.entry(anchor).or_insert_with(|| Entry {
            route: Route::new(sequence),
            version: Version::default(),
            after_prefixes: Version::default(),
            journaled: None,
            staged: None,
            installed: sequence,
        });
        Ok(&mut entry.route)
    }

    /// See [`Route::recall`]. The report is sent again, so that an acknowledgement follows.
    pub fn recall(&mut self, anchor: AnchorId, report: Report) -> Result<(), Reject> {
        self.open(anchor, report.sequence)?.recall(report);
        self.entries.entry(anchor).and_modify(|entry| entry.journaled = None);
        Ok(())
    }

    pub fn make_all_stale(&mut self) {
        self.stale.extend(self.entries.keys());
    }

    /// Journals a route that has been chosen again. Returns whether it has just become reachable.
    pub fn commit(&mut self, anchor: AnchorId) -> bool {
        let Some(entry) = self.entries.get_mut(&anchor) else {
            return false;
        };
        let Report { sequence, distance, stamp, .. } = entry.route.report;
        self.renumbered.extend((entry.staged != Some(sequence)).then_some(anchor));
        let before = entry.journaled.replace((distance, stamp));
        if before != entry.journaled {
            self.journal.touch(anchor, &mut entry.version);
        }
        entry.route.is_reachable()
            && before.is_none_or(|(distance, _)| distance == Distance::INFINITE)
    }

    /// Notes the sequence numbers that an epoch covers. Returns whether any is new.
    pub fn stage(&mut self, epoch: Epoch) -> bool {
        let before = self.installing.len();
        for anchor in std::mem::take(&mut self.renumbered) {
            if let Some(Entry { route, staged, .. }) = self.entries.get_mut(&anchor) {
                self.installing.push_back((epoch, anchor, *staged.insert(route.report.sequence)));
            }
        }
        self.installing.len() > before
    }

    /// Shows the report of each anchor whose number the engine now goes by.
    pub fn install(&mut self, epoch: Epoch, mut see: impl FnMut(AnchorId, Report)) {
        while let Some((_, anchor, sequence)) = self.installing.pop_front_if(|it| it.0 <= epoch) {
            if let Some(entry) = self.entries.get_mut(&anchor) {
                entry.installed = sequence;
                see(anchor, entry.report(false));
            }
        }
    }

    /// Has a route expire at `expiry` if it has just become unreachable.
    pub fn age(&mut self, anchor: AnchorId, expiry: Time) {
        if let Some(route) = self.get(anchor) {
            self.expiries.set(anchor, (!route.is_reachable()).then_some(expiry));
        }
    }

    pub fn hold_behind(&mut self, anchor: AnchorId, prefixes: Version) {
        self.entries.entry(anchor).and_modify(|entry| entry.after_prefixes = prefixes);
    }

    /// Every neighbour has acknowledged up to `version`. Shows each anchor that is now believed
    /// to be farther.
    pub fn acknowledge(&mut self, version: Version, mut see: impl FnMut(AnchorId)) {
        while let Some(anchor) = self.journal.step(&mut self.acknowledged, version) {
            if self.get_mut(anchor).is_some_and(Route::acknowledge) {
                see(anchor);
            }
        }
    }

    /// Stops taking a forgotten neighbour's word, whoever gets its face next.
    pub fn drop_source(&mut self, face: FaceId) {
        for entry in self.entries.values_mut() {
            entry.route.sources.retain(|source| source.face != face);
        }
    }

    /// Gives up the prefixes of one anchor that has stayed unreachable.
    pub fn expire(&mut self, now: Time) -> Option<AnchorId> {
        let anchor = self.expiries.pop(now)?;
        self.get_mut(anchor)?.sources.clear();
        self.stale.insert(anchor);
        Some(anchor)
    }

    /// Removes an expired route, if its last report has been `sent` and acknowledged.
    pub fn remove(&mut self, anchor: AnchorId, sent: Version) {
        let done = |version: &Version| *version <= sent.min(self.acknowledged);
        if let Some(version) = self.entry(anchor).map(|entry| entry.version).filter(done) {
            self.journal.remove(version);
            self.entries.remove(&anchor);
        }
    }
}
