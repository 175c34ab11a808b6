//! Links: their delay, rate, queues, loss and failure, and the graph that they make.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use oche_routing::Time;
use oche_topology::{Link, Topology};
use oche_wire::{Distance, FaceId};
use rand::Rng;

use crate::{Draw, Random, Scenario};

/// Every router's face to its consumers.
pub(crate) const CONSUMER: FaceId = FaceId(1);
/// Its face to its producers.
pub(crate) const PRODUCER: FaceId = FaceId(2);
const FIRST_LINK: u32 = 3;

pub(crate) fn is_link(face: FaceId) -> bool {
    face.0 >= FIRST_LINK
}

/// One router's end of a link.
pub(crate) struct Port {
    pub face: FaceId,
    pub wire: usize,
    pub neighbor: usize,
    pub far_face: FaceId,
    /// When each queued packet will have left.
    departures: VecDeque<Time>,
}

pub(crate) struct Wire {
    pub ends: [(usize, FaceId); 2],
    pub cost: Distance,
    delay: Duration,
    nanos_per_byte: f64,
    loss: f64,
    queue: usize,
    /// How many things keep it from working: failures, or being out of range.
    faults: u32,
    pub changed: Time,
    /// Whether its routers take it to work.
    pub is_trusted: bool,
}

impl Wire {
    pub fn works(&self) -> bool {
        self.faults == 0
    }
}

pub(crate) struct Wires {
    pub wires: Vec<Wire>,
    ports: Vec<Vec<Port>>,
    /// For each router, a number that it shares with those that it can reach. Empty if out of date.
    islands: Vec<usize>,
    random: Random,
}

impl Wires {
    pub fn new(topology: &Topology, scenario: &Scenario) -> Self {
        let ports = topology.routers.iter().map(|_| Vec::new()).collect();
        let random = Draw::Loss.with(scenario.seed);
        let mut wires = Self { wires: Vec::new(), ports, islands: Vec::new(), random };
        topology.links.iter().for_each(|link| _ = wires.add(link, scenario));
        wires
    }

    pub fn add(&mut self, link: &Link, scenario: &Scenario) -> usize {
        let ends = link.ends.map(|end| (end, FaceId(FIRST_LINK + self.ports[end].len() as u32)));
        let wire = self.wires.len();
        for [(router, face), (neighbor, far_face)] in [ends, [ends[1], ends[0]]] {
            let departures = VecDeque::new();
            self.ports[router].push(Port { face, wire, neighbor, far_face, departures });
        }
        self.wires.push(Wire {
            ends,
            cost: Distance(link.cost),
            delay: scenario.delay.or(link.delay).unwrap_or(Duration::from_millis(10)),
            nanos_per_byte: 8e9 / scenario.bandwidth.or(link.bandwidth).unwrap_or(1e9),
            loss: scenario.loss.or(link.loss).unwrap_or(0.0),
            queue: link.queue.unwrap_or(1000),
            faults: 0,
            changed: Time::ZERO,
            is_trusted: false,
        });
        self.islands.clear();
        wire
    }

    pub fn routers(&self) -> usize {
        self.ports.len()
    }

    pub fn ports(&self, router: usize) -> &[Port] {
        &self.ports[router]
    }

    pub fn port(&self, router: usize, face: FaceId) -> &Port {
        &self.ports[router][(face.0 - FIRST_LINK) as usize]
    }

    /// Adds a fault, or takes one away.
    pub fn set_fault(&mut self, now: Time, wire: usize, is_faulty: bool) {
        let wire = &mut self.wires[wire];
        let worked = wire.works();
        wire.faults = if is_faulty { wire.faults + 1 } else { wire.faults.saturating_sub(1) };
        if wire.works() != worked {
            wire.changed = now;
            self.islands.clear();
        }
    }

    /// Whether what arrives on a face now gets in.
    pub fn delivers(&self, router: usize, face: FaceId) -> bool {
        let wire = &self.wires[self.port(router, face).wire];
        wire.works() && wire.is_trusted
    }

    /// When a packet will arrive, or why it will not.
    pub fn send(
        &mut self,
        now: Time,
        router: usize,
        face: FaceId,
        bytes: usize,
    ) -> Result<Time, &'static str> {
        let port = &mut self.ports[router][(face.0 - FIRST_LINK) as usize];
        let wire = &self.wires[port.wire];
        while port.departures.pop_front_if(|left| *left <= now).is_some() {}
        if !wire.works() {
            return Err("link_down");
        }
        if port.departures.len() > wire.queue {
            return Err("link_queue_full");
        }
        let sending = Duration::from_nanos((bytes as f64 * wire.nanos_per_byte) as u64);
        let departure = *port.departures.back().unwrap_or(&now) + sending;
        port.departures.push_back(departure);
        if wire.loss > 0.0 && self.random.random_bool(wire.loss) {
            return Err("link_loss");
        }
        Ok(departure + wire.delay)
    }

    /// A router's ports whose links work.
    pub fn working(&self, router: usize) -> impl Iterator<Item = &Port> {
        self.ports[router].iter().filter(|port| self.wires[port.wire].works())
    }

    pub fn reaches(&mut self, router: usize, anchors: &[usize]) -> bool {
        if self.islands.is_empty() {
            let mut islands = vec![usize::MAX; self.routers()];
            for first in 0..islands.len() {
                let mut stack = vec![first];
                while let Some(next) = stack.pop() {
                    if islands[next] == usize::MAX {
                        islands[next] = first;
                        stack.extend(self.working(next).map(|port| port.neighbor));
                    }
                }
            }
            self.islands = islands;
        }
        anchors.iter().any(|&anchor| self.islands[anchor] == self.islands[router])
    }

    /// Dijkstra's: each router's distance to the nearest of these, and which that is.
    pub fn nearest(&self, anchors: &[usize]) -> Vec<Option<(Distance, usize)>> {
        let mut nearest = vec![None; self.routers()];
        let mut heap: BinaryHeap<_> =
            anchors.iter().map(|&at| Reverse((Distance::ZERO, at, at))).collect();
        while let Some(Reverse((distance, anchor, router))) = heap.pop() {
            if nearest[router].is_none() && distance < Distance::INFINITE {
                nearest[router] = Some((distance, anchor));
                let onward = self.working(router).filter(|port| nearest[port.neighbor].is_none());
                let beyond = |port: &Port| distance.plus(self.wires[port.wire].cost);
                heap.extend(onward.map(|port| Reverse((beyond(port), anchor, port.neighbor))));
            }
        }
        nearest
    }
}
