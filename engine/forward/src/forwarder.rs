//! One worker's forwarding: the passes over a burst, and its timers.

use std::sync::Arc;

use oche_tables::snapshot::{Hop, RouteId, Snapshot};
use oche_wire::Name;

use crate::cache::Cache;
use crate::express::{Express, Way};
use crate::frame::Visit;
use crate::group::Groups;
use crate::link::{self, Link};
use crate::parked::Parked;
use crate::pass::{Pass, Shard};
use crate::pending::PendingTable;
use crate::reassembly::Reassembly;
use crate::routes::Routes;
use crate::summary::{Kind, Summary};
use crate::throttle::Throttle;
use crate::{DropReason, Face, FaceTable, Millis, Output, Plane, Received, Shared};

/// The most packets that are looked up together.
pub const BURST: usize = 64;

/// The pending table is swept in slices of this many entries, so that no burst waits long.
const SWEEP_SLICE: usize = 1024;
/// How often each entry is looked at. Matching checks expiry itself.
const SWEEP_PERIOD: Millis = 250;
/// Each worker answers this many probes of `oche trace` a second.
const TRACES: u32 = 100;

/// What a burst is forwarded by.
pub struct View<'a, B> {
    /// The open faces.
    pub faces: &'a FaceTable,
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
    /// By place in the burst. A packet that is not express has a summary.
    expresses: [Option<Express>; BURST],
    summaries: [Result<Summary, DropReason>; BURST],
    next_slice: Millis,
    next_sweep: Millis,
}

/// A [`Pass`] over a forwarder's fields, which leaves its summaries free to be read.
macro_rules! pass {
    ($forwarder:ident, $view:ident, $output:ident) => {{
        let (own, now) = (&$forwarder.shared.workers[$forwarder.worker], $view.now);
        let (worker, sequence) = ($forwarder.worker, &mut $forwarder.sequence);
        Pass {
            shared: &$forwarder.shared,
            shard: &mut $forwarder.shard,
            totals: &own.totals,
            faces: $view.faces,
            routes: &$view.snapshot,
            now,
            link: Link { output: $output, drops: &own.drops, worker, now, sequence },
        }
    }};
}

impl Forwarder {
    /// The forwarder of this worker.
    pub fn new(shared: Arc<Shared>, worker: usize) -> Self {
        let share = |limit: u32| limit.div_ceil(shared.workers() as u32);
        let limits = shared.settings.limits;
        let shard = Shard {
            pending: PendingTable::new(share(limits.pending_per_face), share(limits.pending)),
            cache: Cache::new(shared.settings.cache_bytes / shared.workers()),
            reassembly: Reassembly::new(share(limits.reassembly_per_face)),
            groups: Groups::new(share(limits.groups_per_face)),
            parked: Parked::default(),
            traces: Throttle::new(TRACES),
            nonces: 0,
        };
        Self {
            sequence: shared.hasher.hash_one(("sequence", worker)),
            shared,
            worker,
            shard,
            expresses: [None; BURST],
            summaries: [Ok(Summary::default()); BURST],
            next_slice: 0,
            next_sweep: 0,
        }
    }

    /// Forwards every packet of `burst`, which holds at most [`BURST`], and leaves it empty.
    pub fn forward<B: AsRef<[u8]>>(
        &mut self,
        view: &View<'_, B>,
        burst: &mut Vec<Received>,
        output: &mut impl Output,
    ) {
        assert!(burst.len() <= BURST);
        // Each arm gets its own copy of the loop, so no packet pays for the choice.
        match self.shared.settings.plane {
            Plane::Dart => self.run(Plane::Dart, view, burst, output),
            Plane::Gram => self.run(Plane::Gram, view, burst, output),
            Plane::Ramp => self.run(Plane::Ramp, view, burst, output),
            Plane::Sifah => self.run(Plane::Sifah, view, burst, output),
        }
        self.publish_sizes();
    }

    #[inline(always)]
    fn run<B: AsRef<[u8]>>(
        &mut self,
        plane: Plane,
        view: &View<'_, B>,
        burst: &mut Vec<Received>,
        output: &mut impl Output,
    ) {
        let mut names = [Name::ROOT; BURST];
        let mut lookups = 0;
        let only_relays = self.shared.settings.only_relays(plane);
        let notes = self.expresses.iter_mut().zip(&mut self.summaries);
        for (packet, (express, summary)) in burst.iter().zip(notes) {
            let face = view.faces.get(packet.face);
            let quick = match face {
                Some(face) if only_relays => Express::of(plane, packet, face, &self.shared),
                _ => None,
            };
            *express = quick.map(|(express, _)| express);
            let name = match quick {
                Some((express, name)) => (express.way == Way::ByName).then_some(name),
                None => summarise(summary, packet, face, &self.shared, self.worker),
            };
            if let Some(name) = name {
                names[lookups] = name;
                lookups += 1;
            }
        }

        let mut routes = [RouteId::default(); BURST];
        if let Some(snapshot) = view.snapshot {
            snapshot.lookup_batch(&names[..lookups], &mut routes[..lookups]);
        }
        if self.shared.settings.discovers {
            let used = names[..lookups].iter().copied().zip(routes);
            self.shard.parked.renew(used, &self.shared, view.now, output);
        }
        let mut routes =
            routes.iter().map(|&route| view.snapshot.map_or(&[][..], |s| s.hops(route)));

        let mut pass = pass!(self, view, output);
        pass.totals.name_lookups.add(lookups as u64);
        let notes = self.expresses.iter().zip(&mut self.summaries);
        for (packet, (express, summary)) in burst.drain(..).zip(notes) {
            let face = view.faces.get(packet.face);
            let (Some(express), Some(from)) = (express, face) else {
                let is_looked_up = summary.as_ref().is_ok_and(|summary| summary.is_looked_up);
                let by_name = if is_looked_up { routes.next() } else { None };
                pass.general(packet, summary, face, by_name);
                continue;
            };
            let by_name = if express.way == Way::ByName { routes.next() } else { None };
            let (kind, exit) = if express.way == Way::Back {
                (Kind::Data, pass.express_data(plane, express, from))
            } else {
                let ranked = by_name.unwrap_or_else(|| view.snapshot.by_anchor(express.anchor));
                (Kind::Interest, pass.express_interest(plane, express, from, ranked))
            };
            if let Some(exit) = exit {
                if plane == Plane::Ramp && express.way == Way::ByAnchor {
                    pass.totals.anchor_lookups.add(1);
                }
                pass.leave(kind, packet.frame, express, from, exit);
            } else {
                summarise(summary, &packet, face, &self.shared, self.worker);
                pass.general(packet, summary, face, by_name);
            }
        }
    }

    /// When [`Self::tick`] next has work, if ever.
    #[inline]
    pub fn deadline(&self) -> Option<Millis> {
        let Shard { pending, reassembly, groups, parked, .. } = &self.shard;
        let slice = (pending.len() > 0).then_some(self.next_slice);
        let sweep = (!reassembly.is_empty() || groups.len() > 0).then_some(self.next_sweep);
        [slice, sweep, parked.deadline()].into_iter().flatten().min()
    }

    /// Runs the timers that are due.
    #[inline]
    pub fn tick<B: AsRef<[u8]>>(&mut self, view: &View<'_, B>, output: &mut impl Output) {
        if self.deadline().is_some_and(|deadline| deadline <= view.now) {
            self.run_timers(view, output);
        }
    }

    #[inline(never)]
    fn run_timers<B: AsRef<[u8]>>(&mut self, view: &View<'_, B>, output: &mut impl Output) {
        let mut pass = pass!(self, view, output);
        pass.wake_parked();
        if self.next_slice <= view.now {
            pass.sweep_pending(SWEEP_SLICE);
            let slices = pass.shard.pending.capacity().div_ceil(SWEEP_SLICE).max(1);
            self.next_slice = view.now + (SWEEP_PERIOD / slices as Millis).max(1);
        }
        if self.next_sweep <= view.now {
            pass.shard.reassembly.sweep(view.now, pass.link.drops);
            pass.sweep_groups();
            self.next_sweep = view.now + SWEEP_PERIOD;
        }
        self.publish_sizes();
    }

    #[inline]
    fn publish_sizes(&self) {
        let (totals, shard) = (&self.shared.workers[self.worker].totals, &self.shard);
        totals.pending.set(shard.pending.len() as u64);
        totals.satisfied.set(shard.pending.satisfied);
        totals.unsatisfied.set(shard.pending.unsatisfied);
        totals.cache_entries.set(shard.cache.entries as u64);
        totals.cache_bytes.set(shard.cache.bytes as u64);
        totals.groups.set(shard.groups.len() as u64);
    }
}

/// Checks a packet that takes the general way, and returns its name if that is to be looked up.
#[inline(never)]
fn summarise<'a>(
    summary: &mut Result<Summary, DropReason>,
    packet: &'a Received,
    face: Option<&Face>,
    shared: &Shared,
    worker: usize,
) -> Option<Name<'a>> {
    let (face, plane) = (face.ok_or(DropReason::FaceClosed), shared.settings.plane);
    let parsed = face.and_then(|face| Summary::of(plane, packet, face, shared, worker));
    *summary = parsed.map(|(summary, _)| summary);
    parsed.ok().filter(|(summary, _)| summary.is_looked_up).map(|(_, name)| name)
}

impl<'a, O: Output> Pass<'a, O> {
    /// The way that any packet can take. `by_name` is its route, if its name was looked up.
    #[inline(never)]
    fn general(
        &mut self,
        packet: Received,
        summary: &Result<Summary, DropReason>,
        from: Option<&Face>,
        by_name: Option<&'a [Hop]>,
    ) {
        let (Ok(summary), Some(from)) = (summary, from) else {
            return self.link.drop(packet.frame, summary.err().unwrap_or(DropReason::FaceClosed));
        };
        if packet.visit == Visit::First && summary.kind != Kind::Piece {
            link::count(
                from.received(self.link.worker),
                summary.kind,
                summary.packet.range().len(),
            );
        }
        match summary.kind {
            Kind::Interest => {
                let ranked = match summary.swap {
                    Some(swap) if summary.goes_by_anchor => {
                        self.totals.anchor_lookups.add(1);
                        Some(self.routes.by_anchor(swap.anchor))
                    }
                    _ => by_name,
                };
                self.interest(self.plane(), packet, summary, from, ranked);
            }
            Kind::Data | Kind::Nack(_) => self.reply(self.plane(), packet, summary, from),
            Kind::Piece => self.piece(packet, summary, from),
            Kind::ForControl => self.link.output.punt(packet),
            Kind::Idle => self.link.output.release(packet.frame),
        }
    }
}
