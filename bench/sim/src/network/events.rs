//! What each event does.

use std::time::Duration;

use oche_forward::adjacency::signal;
use oche_routing::{Link, Time};
use oche_wire::FaceId;

use super::Network;
use crate::clock::Event;
use crate::consumers::produce;
use crate::tally::is_interest;
use crate::wires::{CONSUMER, PRODUCER, is_link};

/// From control's input to its routes being in the engine. What arrives meanwhile joins the batch.
const REACTION: Duration = Duration::from_millis(1);
/// How often consumers look at their timers.
const BEAT: Duration = Duration::from_millis(10);
/// What an Ethernet link leaves for a routing payload.
const MAX_PAYLOAD: usize = 1500 - signal::OVERHEAD;

impl Network<'_> {
    pub(super) fn handle(&mut self, event: Event) {
        let now = self.clock.now;
        match event {
            Event::Packet(at, face, _) | Event::Signal(at, face, _)
                if is_link(face) && !self.wires.delivers(at as usize, face) =>
            {
                self.tally.drop("link_down", 1);
            }
            Event::Packet(at, face, bytes) => self.forward(at as usize, face, bytes),
            Event::Signal(at, face, payload) => {
                let protocol = self.routers[at as usize].protocol.as_mut();
                if let Some(Err(reject)) =
                    protocol.map(|protocol| protocol.receive(now, face, &payload))
                {
                    self.tally.drop(reject.name(), 1);
                }
                self.wake_control(at as usize);
            }
            Event::Control(at) if self.routers[at].control.rings(now) => self.run_control(at),
            Event::Timers(at) if self.routers[at].timers.rings(now) => self.run_timers(at),
            Event::Ask(flow) if self.has_traffic => {
                self.consumers.ask(flow, &mut self.clock, &mut self.wires)
            }
            Event::Control(_) | Event::Timers(_) | Event::Ask(_) => {}
            Event::Incident(number) => {
                let incident = &self.plan.incidents[number];
                self.tally.incident = Some(now);
                self.tally.recovery.get_or_insert_default();
                for &wire in &incident.links {
                    self.wires.set_fault(now, wire, !incident.is_repair);
                    self.notice_later(wire);
                }
            }
            Event::Notice(wire) if self.noticed_at(wire) <= now => {
                self.trust(wire, self.wires.wires[wire].works());
            }
            Event::Notice(_) => {}
            Event::Beat => {
                self.consumers.tick(&mut self.clock);
                self.clock.schedule(now + BEAT, Event::Beat);
            }
        }
    }

    /// A failure shows after three missed hellos, and a new link with the next one.
    fn noticed_at(&self, wire: usize) -> Time {
        let wire = &self.wires.wires[wire];
        wire.changed + self.scenario.detect / if wire.works() { 3 } else { 1 }
    }

    pub(super) fn notice_later(&mut self, wire: usize) {
        let at = self.noticed_at(wire);
        self.tally.busy_until = self.tally.busy_until.max(at);
        self.clock.schedule(at, Event::Notice(wire));
    }

    /// Tells both ends that a link is up or down.
    pub(super) fn trust(&mut self, wire: usize, is_up: bool) {
        let wire = &mut self.wires.wires[wire];
        if std::mem::replace(&mut wire.is_trusted, is_up) == is_up {
            return;
        }
        let ([a, b], cost, now) = (wire.ends, wire.cost, self.clock.now);
        for [(at, face), (far, _)] in [[a, b], [b, a]] {
            let (neighbor, instance) = (self.routers[far].id, self.routers[far].engine.instance());
            let link =
                Link { neighbor, cost, max_payload: MAX_PAYLOAD, max_prefixes: u32::MAX as usize };
            let router = &mut self.routers[at];
            router.engine.set_link(face, is_up.then_some(instance));
            match &mut router.protocol {
                Some(protocol) if is_up => protocol.link_up(now, face, link),
                Some(protocol) => protocol.link_down(now, face),
                None => continue,
            }
            self.wake_control(at);
        }
    }

    fn wake_control(&mut self, at: usize) {
        let due = self.clock.now + REACTION;
        self.routers[at].control.set(&mut self.clock, due, Event::Control(at));
    }

    /// One turn of the loop that `Protocol` asks of its driver.
    fn run_control(&mut self, at: usize) {
        let (now, router) = (self.clock.now, &mut self.routers[at]);
        let Some(protocol) = &mut router.protocol else { return };
        protocol.tick(now);
        let mut has_changed = false;
        while let Some(epoch) = protocol.changes(now, &mut |change| {
            router.published.learn(change);
            self.routes.apply(at, change);
        }) {
            has_changed |= self.routes.commit(at, &self.wires);
            protocol.installed(now, epoch);
        }
        let mut last: Option<(FaceId, Vec<u8>)> = None;
        while let Some((face, payload)) = protocol.transmit(now) {
            let is_copy = last.is_some_and(|(before, same)| before < face && same == payload);
            self.tally.messages += 1;
            self.tally.transmissions += u64::from(!is_copy);
            self.tally.bytes += payload.len() as u64;
            let sent = self.wires.send(now, at, face, payload.len() + signal::OVERHEAD);
            self.tally.busy_until = self.tally.busy_until.max(sent.unwrap_or(now));
            match (sent, self.wires.port(at, face)) {
                (Ok(arrival), port) => {
                    let signal =
                        Event::Signal(port.neighbor as u32, port.far_face, payload[..].into());
                    self.clock.schedule(arrival, signal);
                }
                (Err(reason), _) => self.tally.drop(reason, 1),
            }
            last = Some((face, payload));
        }
        if let Some(due) = protocol.deadline() {
            router.control.set(&mut self.clock, due.max(now + REACTION), Event::Control(at));
        }
        if has_changed {
            self.tally.routes_changed(now);
            if self.scenario.routing.is_on_demand() && self.routers[at].engine.deadline().is_some()
            {
                self.run_timers(at);
            }
        }
    }

    fn forward(&mut self, at: usize, face: FaceId, bytes: Box<[u8]>) {
        let measured = self.consumers.is_measuring.then(|| is_interest(&bytes));
        let (now, router) = (self.clock.now.as_millis() as u64, &mut self.routers[at]);
        router.engine.receive(now, router.published.snapshot(), face, bytes, &mut self.emitted);
        if let Some(is_interest) = measured {
            router.is_used |= is_interest;
            self.tally.packet(self.scenario.plane, is_interest, face, &self.emitted.packets);
        }
        self.dispatch(at);
    }

    fn run_timers(&mut self, at: usize) {
        let (now, router) = (self.clock.now.as_millis() as u64, &mut self.routers[at]);
        router.engine.tick(now, router.published.snapshot(), &mut self.emitted);
        self.dispatch(at);
    }

    /// Passes on what an engine has given out.
    fn dispatch(&mut self, at: usize) {
        let now = self.clock.now;
        for (face, bytes) in self.emitted.packets.drain(..) {
            match face {
                CONSUMER => self.consumers.receive(now, at, &bytes),
                PRODUCER => {
                    if let Some(data) = produce(&bytes, &self.content) {
                        self.clock.schedule(now, Event::Packet(at as u32, PRODUCER, data.into()));
                    }
                }
                _ => match (self.wires.send(now, at, face, bytes.len()), self.wires.port(at, face))
                {
                    (Ok(arrival), port) => {
                        self.clock.schedule(
                            arrival,
                            Event::Packet(port.neighbor as u32, port.far_face, bytes),
                        );
                    }
                    (Err(reason), _) => self.tally.drop(reason, 1),
                },
            }
        }
        let router = &mut self.routers[at];
        if let Some(due) = router.engine.deadline() {
            let due = Time::from_millis(due).max(now + REACTION);
            router.timers.set(&mut self.clock, due, Event::Timers(at));
        }
        if let Some(protocol) = router.protocol.as_mut().filter(|_| !self.emitted.wanted.is_empty())
        {
            self.emitted
                .wanted
                .drain(..)
                .for_each(|name| protocol.discover(now, FaceId::NONE, name.as_name()));
            self.wake_control(at);
        }
    }
}
