//! A whole network, and the course of a run.
//!
//! Routing comes to rest first. Then traffic runs, with the failures and movement. At last the
//! consumers finish, and routing comes to rest again.

mod events;
mod report;

use std::time::Duration;

use oche_routing::Time;
use oche_topology::Topology;

use crate::baselines::shortest_paths;
use crate::clock::{Clock, Event};
use crate::consumers::Consumers;
use crate::demand::expected_labels;
use crate::engine::{Emitted, Size};
use crate::mobility::Mobility;
use crate::router::Router;
use crate::routes::Routes;
use crate::tally::Tally;
use crate::wires::Wires;
use crate::{Draw, Outcome, Plan, Plane, Routing, Scenario};

/// Routing is at rest after this much silence, which outlasts every protocol's wait to repeat.
const QUIET: Duration = Duration::from_millis(2500);
/// How long it has to come to rest.
const PATIENCE: Duration = Duration::from_secs(120);
/// How often tables are sampled and routers move.
const STEP: Duration = Duration::from_millis(100);

pub(crate) struct Network<'a> {
    topology: &'a Topology,
    scenario: &'a Scenario,
    plan: &'a Plan,
    clock: Clock,
    wires: Wires,
    routers: Vec<Router>,
    routes: Routes<'a>,
    consumers: Consumers<'a>,
    has_traffic: bool,
    content: Vec<u8>,
    emitted: Emitted,
    tally: Tally,
}

impl<'a> Network<'a> {
    pub fn new(topology: &'a Topology, scenario: &'a Scenario, plan: &'a Plan) -> Self {
        let mut secrets = Draw::Secrets.with(scenario.seed);
        let wires = Wires::new(topology, scenario);
        let labels = expected_labels(&wires, plan);
        let router = |(at, name): (usize, &String)| {
            let size = Size { links: wires.ports(at).len(), labels: labels[at] };
            Router::new(name, scenario, plan, size, &mut secrets)
        };
        let mut routers: Vec<_> = topology.routers.iter().enumerate().map(router).collect();
        let mut is_relay = vec![true; routers.len()];
        plan.flows.iter().for_each(|flow| is_relay[flow.router] = false);
        for prefix in &plan.prefixes {
            for &anchor in &prefix.anchors {
                routers[anchor].serve(prefix.name.as_name());
                is_relay[anchor] = false;
            }
        }
        for (router, is_relay) in routers.iter_mut().zip(is_relay) {
            router.published.tables.hide_names(is_relay && scenario.plane == Plane::Ramp);
        }
        Self {
            topology,
            scenario,
            plan,
            clock: Clock::default(),
            wires,
            routes: Routes::new(routers.len(), &plan.prefixes),
            consumers: Consumers::new(routers.len(), scenario, plan),
            routers,
            has_traffic: false,
            content: vec![0; scenario.payload.into()],
            emitted: Emitted::default(),
            tally: Tally::default(),
        }
    }

    pub fn run(mut self) -> Outcome {
        (0..self.wires.wires.len()).for_each(|wire| self.trust(wire, true));
        if self.scenario.routing == Routing::Static {
            self.set_static_routes();
        }
        self.clock.schedule(Time::ZERO, Event::Beat);
        let started = self.settle();
        let start_up = self.tally.start_up;

        let mut mobility = Mobility::new(self.topology, self.scenario);
        self.has_traffic = true;
        self.consumers.start(&mut self.clock);
        self.pass(self.scenario.warm_up, &mut mobility);
        for (number, incident) in self.plan.incidents.iter().enumerate() {
            self.clock.schedule(self.clock.now + incident.at, Event::Incident(number));
        }
        let (end, before) = (self.clock.now + self.scenario.seconds, self.work());
        let last_incident =
            self.plan.incidents.iter().map(|incident| self.clock.now + incident.at).max();
        self.consumers.is_measuring = true;
        self.pass(self.scenario.seconds, &mut mobility);
        (self.has_traffic, self.consumers.is_measuring) = (false, false);
        let work = [before, self.work()];
        self.sample_routes();

        self.run_until(last_incident.unwrap_or(end).max(end) + STEP);
        while self.consumers.are_waiting() {
            self.run_until(self.clock.now + STEP);
        }
        self.run_until(self.clock.now.max(self.tally.busy_until));
        let converged = self.settle() && started;
        self.report(converged, start_up, &work)
    }

    fn set_static_routes(&mut self) {
        let ids: Vec<_> = self.routers.iter().map(|router| router.id).collect();
        shortest_paths(&self.wires, self.plan, &ids, &mut |router, changes| {
            for &change in changes {
                self.routers[router].published.learn(change);
                self.routes.apply(router, change);
            }
            self.routes.commit(router, &self.wires);
        });
    }

    fn run_until(&mut self, end: Time) {
        while let Some(event) = self.clock.next_before(end) {
            self.handle(event);
        }
    }

    /// Lets time pass, with the routers moving.
    fn pass(&mut self, time: Duration, mobility: &mut Option<Mobility<'_>>) {
        let steps = time.div_duration_f64(STEP).ceil() as u32;
        let start = self.clock.now;
        for step in 1..=steps {
            self.run_until(start + time * step / steps);
            let moved =
                mobility.as_mut().map(|m| m.step(self.clock.now, time / steps, &mut self.wires));
            moved.into_iter().flatten().for_each(|wire| self.notice_later(wire));
            if self.consumers.is_measuring {
                self.sample_state(steps as usize);
            }
            if step % 100 == 0 {
                let now = self.clock.now.as_millis() as u64;
                self.routers.iter_mut().for_each(|router| router.engine.sweep(now));
            }
        }
    }

    /// Waits for routing to come to rest on the right routes, and says whether it did. A silence is
    /// not enough, since a protocol may be waiting for a timer.
    fn settle(&mut self) -> bool {
        let limit = self.clock.now + PATIENCE;
        self.run_until(self.clock.now + STEP);
        while self.clock.now < limit {
            let is_on_demand = self.scenario.routing.is_on_demand();
            if self.clock.now < self.tally.busy_until + QUIET {
                self.run_until(limit.min(self.tally.busy_until + QUIET));
            } else if self.routes.are_sound(&self.wires)
                && (is_on_demand || self.routes.are_shortest(&self.wires))
            {
                return true;
            } else if self.scenario.routing == Routing::Static {
                break;
            } else {
                self.run_until(self.clock.now + 4 * QUIET);
            }
        }
        false
    }
}
