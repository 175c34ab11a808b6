//! One worker's forwarding: its state, and its timers.

use std::sync::Arc;

use oche_tables::snapshot::Snapshot;
use oche_wire::FaceId;

use crate::link::LinkService;
use crate::link::reassembly::Reassembly;
use crate::link::reliability::Reliability;
use crate::pipeline::burst::Notes;
use crate::pipeline::{Pipeline, Shard};
use crate::table::cs::{Children, ContentStore};
use crate::table::groups::Groups;
use crate::table::measurements::Measurements;
use crate::table::pit::Pit;
use crate::table::unresolved::{Renewals, Unresolved};
use crate::throttle::Throttle;
use crate::{
    CacheRules, Choices, Erasure, Face, FaceTable, Millis, Output, Plane, Received, Shared,
};

/// The most packets that are looked up together.
pub const BURST: usize = 64;

/// The PIT is swept in slices of this many entries, so that no burst waits long.
const SWEEP_SLICE: usize = 1024;
/// How often each entry is looked at. Matching checks expiry itself.
const SWEEP_PERIOD: Millis = 250;
/// After a slice in which nothing ended, the next waits at least this long. So a large table of
/// long-lived Interests costs little.
const FRUITLESS_PAUSE: Millis = 4;
/// Each worker answers this many probes of `oche trace` a second.
const TRACES: u32 = 100;
/// And asks for this many discoveries.
const DISCOVERIES: u32 = 200;
/// And passes on this many Interests for a hub, each of which may cost it a signature.
const COMMANDS: u32 = 500;

/// What a burst is forwarded by.
pub struct View<'a, B, F = Face> {
    /// The open faces.
    pub faces: &'a FaceTable<F>,
    /// The routes, once control has published some.
    pub snapshot: Option<&'a Snapshot<B>>,
    /// The time.
    pub now: Millis,
}

/// One worker's share of the forwarding plane.
pub struct Forwarder {
    shared: Arc<Shared>,
    worker: usize,
    shard: Shard,
    sequence: u64,
    reliability: Reliability,
    notes: Notes,
    next_slice: Millis,
    next_sweep: Millis,
}

/// A [`Pipeline`] over a forwarder's fields, which leaves its notes free to be read.
macro_rules! pipeline {
    ($forwarder:ident, $view:ident, $output:ident) => {{
        let (own, now) = (&$forwarder.shared.workers[$forwarder.worker], $view.now);
        let (worker, sequence) = ($forwarder.worker, &mut $forwarder.sequence);
        Pipeline {
            shared: &$forwarder.shared,
            shard: &mut $forwarder.shard,
            totals: &own.totals,
            faces: $view.faces,
            fib: &$view.snapshot,
            now,
            link: LinkService {
                output: $output,
                drops: &own.drops,
                worker,
                now,
                sequence,
                reliability: &mut $forwarder.reliability,
                from: FaceId::NONE,
            },
        }
    }};
}

impl Forwarder {
    /// The forwarder of this worker.
    pub fn new(shared: Arc<Shared>, worker: usize) -> Self {
        let share = |limit: u32| limit.div_ceil(shared.workers() as u32);
        let limits = shared.settings.limits;
        let shard = Shard {
            pit: Pit::new(share(limits.pending_per_face), share(limits.pending)),
            cs: ContentStore::new(shared.settings.cache_bytes / shared.workers()),
            has_cached: false,
            parents: Vec::with_capacity(Children::LEVELS * BURST),
            reassembly: Reassembly::new(share(limits.reassembly_per_face)),
            groups: Groups::new(share(limits.groups_per_face)),
            unresolved: Unresolved::default(),
            renewals: Renewals::default(),
            discoveries: Throttle::new(DISCOVERIES),
            traces: Throttle::new(TRACES),
            commands: Throttle::new(COMMANDS),
            choices: Arc::default(),
            has_plain_choices: true,
            measurements: Measurements::default(),
            nonces: 0,
        };
        Self {
            sequence: shared.hasher.hash_one(("sequence", worker)),
            reliability: Reliability::new(shared.workers(), shared.hasher.clone()),
            shared,
            worker,
            shard,
            notes: Notes::new(),
            next_slice: 0,
            next_sweep: 0,
        }
    }

    /// Replaces the strategy choice table.
    pub fn set_choices(&mut self, choices: Arc<Choices>) {
        (self.shard.has_plain_choices, self.shard.choices) = (choices.are_plain(), choices);
    }

    /// Gives it its share of a capacity. What is over that goes as Data comes, or in an erasure.
    pub fn set_cache_rules(&mut self, rules: CacheRules) {
        let workers = self.shared.workers();
        let capacity =
            rules.capacity / workers + usize::from(self.worker < rules.capacity % workers);
        self.shard.cs.rules = CacheRules { capacity, ..rules };
    }

    /// Starts an erasure, which [`Self::tick`] carries out.
    pub fn erase(&mut self, erasure: Erasure) {
        self.shard.cs.erase(erasure);
    }

    /// Forwards every packet of `burst`, which holds at most [`BURST`], and leaves it empty.
    pub fn forward<B: AsRef<[u8]>, O: Output>(
        &mut self,
        view: &View<'_, B, O::Face>,
        burst: &mut Vec<Received>,
        output: &mut O,
    ) {
        assert!(burst.len() <= BURST);
        let (mut pipeline, notes) = (pipeline!(self, view, output), &mut self.notes);
        // Each arm gets its own copy of the loops, so no packet pays for the choice.
        match pipeline.plane() {
            Plane::Dart => pipeline.burst(Plane::Dart, view.snapshot, burst, notes),
            Plane::Gram => pipeline.burst(Plane::Gram, view.snapshot, burst, notes),
            Plane::Ramp => pipeline.burst(Plane::Ramp, view.snapshot, burst, notes),
            Plane::Sifah => pipeline.burst(Plane::Sifah, view.snapshot, burst, notes),
        }
        self.publish_sizes();
    }

    /// When [`Self::tick`] next has work, if ever.
    #[inline]
    pub fn deadline(&self) -> Option<Millis> {
        let Shard { pit, cs, reassembly, groups, unresolved, .. } = &self.shard;
        let slice = (!pit.is_empty()).then_some(self.next_slice);
        let sweep = (!reassembly.is_empty() || groups.len() > 0).then_some(self.next_sweep);
        let chores = cs.has_chores().then_some(0);
        [slice, sweep, unresolved.deadline(), self.reliability.deadline, chores]
            .into_iter()
            .flatten()
            .min()
    }

    /// Runs the timers that are due.
    #[inline]
    pub fn tick<B: AsRef<[u8]>, O: Output>(&mut self, view: &View<'_, B, O::Face>, output: &mut O) {
        if self.deadline().is_some_and(|deadline| deadline <= view.now) {
            self.run_timers(view, output);
        }
    }

    #[inline(never)]
    fn run_timers<B: AsRef<[u8]>, O: Output>(
        &mut self,
        view: &View<'_, B, O::Face>,
        output: &mut O,
    ) {
        let mut pipeline = pipeline!(self, view, output);
        pipeline.release_unresolved();
        if pipeline.link.reliability.deadline.is_some_and(|due| due <= view.now) {
            pipeline.link.run_reliability(view.faces);
        }
        if pipeline.shard.cs.has_chores() {
            pipeline.shard.cs.do_chores(|name| self.shared.hash(name));
        }
        if self.next_slice <= view.now {
            let least = if pipeline.sweep_pit(SWEEP_SLICE) { 1 } else { FRUITLESS_PAUSE };
            let slices = pipeline.shard.pit.capacity().div_ceil(SWEEP_SLICE).max(1);
            self.next_slice = view.now + (SWEEP_PERIOD / slices as Millis).max(least);
        }
        if self.next_sweep <= view.now {
            pipeline.shard.reassembly.sweep(view.now, pipeline.link.drops);
            pipeline.sweep_groups();
            self.next_sweep = view.now + SWEEP_PERIOD;
        }
        self.publish_sizes();
    }

    #[inline]
    fn publish_sizes(&self) {
        let (totals, shard) = (&self.shared.workers[self.worker].totals, &self.shard);
        totals.pending.set(shard.pit.pending);
        totals.satisfied.set(shard.pit.satisfied);
        totals.unsatisfied.set(shard.pit.unsatisfied);
        totals.cache_entries.set(shard.cs.entries as u64);
        totals.cache_bytes.set(shard.cs.bytes as u64);
        totals.groups.set(shard.groups.len() as u64);
    }
}
