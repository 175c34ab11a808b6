//! Sampling the routers, and summing a run up.

use oche_routing::Time;

use super::Network;
use crate::engine::Work;
use crate::outcome::millis;
use crate::{Convergence, Delay, Lookups, Outcome, Plane, Route};

impl Network<'_> {
    /// Takes one of `samples` samples of the forwarding state.
    pub(super) fn sample_state(&mut self, samples: usize) {
        let (tables, samples) = (&mut self.tally.tables, samples * self.routers.len());
        for state in self.routers.iter().map(|router| router.engine.state()) {
            tables.labels.add(state.labels, samples);
            tables.pending.add(state.pending, samples);
            tables.groups.add(state.groups, samples);
        }
    }

    pub(super) fn sample_routes(&mut self) {
        let (tables, samples) = (&mut self.tally.tables, self.routers.len());
        for (at, router) in self.routers.iter_mut().enumerate() {
            let stored = router.protocol.as_ref().map_or(0, |protocol| protocol.advertisements());
            tables.prefixes.add(router.published.snapshot().prefixes() as u64, samples);
            tables.anchors.add(self.routes.anchors(at) as u64, samples);
            tables.advertisements.add(stored as u64, samples);
        }
    }

    pub(super) fn work(&self) -> Vec<Work> {
        self.routers.iter().map(|router| router.engine.work()).collect()
    }

    /// `work` is the routers' as measuring began and as it ended.
    pub(super) fn report(
        mut self,
        converged: bool,
        start_up: Time,
        work: &[Vec<Work>; 2],
    ) -> Outcome {
        let routes = self.plan.lists_routes.then(|| self.list_routes());
        let drops = self.routers.iter().flat_map(|router| router.engine.drops());
        drops.for_each(|(reason, packets)| self.tally.drop(reason, packets));
        let (tally, mut results) = (self.tally, self.consumers.results);
        let each = |total: f64| total / results.interests.max(1) as f64;
        let routes_rest = !self.scenario.routing.is_on_demand() && self.scenario.speed == 0.0;
        let done = |count: fn(&Work) -> u64| {
            let [before, after] = work.each_ref().map(|work| work.iter().map(count).sum::<u64>());
            (after - before) as f64
        };
        let (tables, aggregated) =
            (tally.tables, done(|work| work.aggregated) + results.merged as f64);
        Outcome {
            routers: self.routers.len(),
            links: self.topology.links.len(),
            loops: self.routes.loops,
            converged,
            convergence_ms: Convergence {
                start: millis(start_up),
                incident: tally.recovery.filter(|_| routes_rest).map(millis),
            },
            control_messages: tally.messages,
            control_bytes: tally.bytes,
            control_transmissions: tally.transmissions,
            interests: results.interests,
            unreachable: results.unreachable,
            delivered: if results.interests == 0 { 1.0 } else { each(results.delays.len() as f64) },
            retransmissions: results.retransmissions,
            response_ms: each(millis(results.waited + results.delays.iter().sum())),
            delay_ms: Delay::of(&mut results.delays),
            hops: each((tally.arrivals + results.merged) as f64),
            routers_used: self.routers.iter().filter(|router| router.is_used).count(),
            cache_hits: each(done(|work| work.cache_hits)),
            aggregated: (self.scenario.plane == Plane::Ndn).then(|| each(aggregated)),
            mean_table_entries: tables.labels.mean + tables.pending.mean + tables.groups.mean,
            tables,
            lookups: Lookups {
                names: each(done(|work| work.name_lookups)),
                anchors: each(done(|work| work.anchor_lookups)),
                labels: each(tally.label_lookups as f64),
                pending: each(tally.pending_lookups as f64),
            },
            drops: tally.drops,
            routes,
        }
    }

    fn list_routes(&self) -> Vec<Route> {
        let names = &self.topology.routers;
        let by_id: ahash::AHashMap<_, _> =
            self.routers.iter().map(|router| router.id).zip(names).collect();
        let mut routes = Vec::new();
        for (at, router) in names.iter().enumerate() {
            for (number, prefix) in self.plan.prefixes.iter().enumerate() {
                routes.extend(self.routes.hops(at, number).iter().map(|hop| Route {
                    router: router.clone(),
                    prefix: prefix.name.to_string(),
                    next_hop: names[self.wires.port(at, hop.face).neighbor].clone(),
                    distance: hop.distance.0,
                    anchor: by_id[&hop.anchor].clone(),
                }));
            }
        }
        routes
    }
}
