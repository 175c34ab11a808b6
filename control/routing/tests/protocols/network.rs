//! Routers and links on a virtual clock.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use oche_routing::{Config, Link, NeighborState, Protocol, Reject, Time};
use oche_wire::{AnchorId, Distance, FaceId, NameBuf};

use crate::router::{Control, Kind, Router};

const MAX_PAYLOAD: usize = 1000;

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

/// `count` prefixes under `parent`.
pub fn names(parent: &str, count: usize) -> impl Iterator<Item = NameBuf> {
    (0..count).map(move |index| name(&format!("{parent}/{index}")))
}

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A link. Its index is its face at both ends.
#[derive(Clone, Hash)]
pub struct Wire {
    pub ends: [usize; 2],
    pub cost: u16,
    pub up: bool,
    /// One end may go by reports for which the other has stopped answering.
    pub one_sided: bool,
}

impl Wire {
    pub fn far_end(&self, router: usize) -> Option<usize> {
        self.ends.iter().position(|end| *end == router).map(|near| self.ends[1 - near])
    }
}

/// How badly links and engines behave.
#[derive(Clone, Copy, Default)]
pub struct Weather {
    pub loss: f64,
    pub duplication: f64,
    /// A payload takes up to this many milliseconds more than one.
    pub jitter: u64,
    /// A table takes up to this many milliseconds to install.
    pub install: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub payloads: usize,
    pub bytes: usize,
    pub prefix_changes: usize,
    /// Installed tables that differed from the one before.
    pub table_changes: usize,
    pub rejects: Vec<Reject>,
}

pub struct Network {
    pub kind: Kind,
    /// Where every anchor's sequence numbers start: for odd seeds, just before they wrap.
    first_sequence: u32,
    pub now: Time,
    pub rng: fastrand::Rng,
    pub routers: Vec<Router>,
    pub wires: Vec<Wire>,
    pub weather: Weather,
    pub counts: Counts,
    /// Turns the check for loops off until the network has converged. Under LSCR, any change of
    /// a link does.
    pub may_loop: bool,
    /// Every payload that was sent, with its receiver, if this is set.
    pub tap: Option<Vec<(usize, FaceId, Vec<u8>)>>,
    in_flight: BTreeMap<(Time, u64), (usize, FaceId, Vec<u8>)>,
}

impl Network {
    /// Links are given as two routers and a cost. The routers' ids are shuffled.
    pub fn new(kind: Kind, seed: u64, links: &[(usize, usize, u16)]) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let last = links.iter().map(|&(a, b, _)| a.max(b)).max().unwrap();
        let mut ids: Vec<_> = (0..=last as u64).map(|index| AnchorId(index + 1)).collect();
        rng.shuffle(&mut ids);
        let first_sequence = if seed % 2 == 1 { u32::MAX } else { 0 };
        let config = |id, session| Config { first_sequence, ..Config::new(id, session, false) };
        let router = |id| Router {
            id,
            control: Control::new(kind, Time::ZERO, config(id, rng.u64(..))),
            announced: Vec::new(),
            marked: Vec::new(),
            table: Rc::default(),
            trees: Rc::default(),
            is_stale: false,
            max_prefixes: 1 << 20,
        };
        let wire = |&(a, b, cost)| Wire { ends: [a, b], cost, up: false, one_sided: false };
        let mut network = Self {
            kind,
            first_sequence,
            now: Time::ZERO,
            routers: ids.into_iter().map(router).collect(),
            wires: links.iter().map(wire).collect(),
            rng,
            weather: Weather::default(),
            counts: Counts::default(),
            may_loop: kind == Kind::Lscr,
            tap: None,
            in_flight: BTreeMap::new(),
        };
        (0..links.len()).for_each(|wire| network.repair(wire));
        network
    }

    /// A quiet network in which each of the `anchors` announces `/p`.
    pub fn converged(
        kind: Kind,
        seed: u64,
        links: &[(usize, usize, u16)],
        anchors: &[usize],
    ) -> Self {
        let mut network = Self::new(kind, seed, links);
        anchors.iter().for_each(|anchor| network.announce(*anchor, [name("/p")]));
        network.converge();
        network.counts = Counts::default();
        network
    }

    pub fn protocol(&mut self, router: usize) -> &mut oche_routing::Router {
        &mut self.routers[router].control.protocol
    }

    pub fn state(&self, router: usize, wire: usize) -> Option<NeighborState> {
        self.routers[router]
            .control
            .protocol
            .neighbor(FaceId(wire as u32))
            .map(|status| status.state)
    }

    /// The distance through the best installed next hop.
    pub fn distance(&self, router: usize, prefix: &str) -> Option<u16> {
        self.routers[router].table.get(&name(prefix)).map(|hops| hops[0].distance.0)
    }

    pub fn announce(&mut self, router: usize, prefixes: impl IntoIterator<Item = NameBuf>) {
        let now = self.now;
        for prefix in prefixes {
            self.protocol(router).announce(now, prefix.as_name());
            self.routers[router].announced.push(prefix);
        }
        self.drive(router);
    }

    pub fn withdraw(&mut self, router: usize, prefix: &NameBuf) {
        let now = self.now;
        self.protocol(router).withdraw(now, prefix.as_name());
        self.routers[router].announced.retain(|other| other != prefix);
        self.drive(router);
    }

    pub fn set_multicast(&mut self, router: usize, prefix: &NameBuf, multicast: bool) {
        let now = self.now;
        self.protocol(router).set_multicast(now, prefix.as_name(), multicast);
        self.routers[router].marked.retain(|other| other != prefix);
        self.routers[router].marked.extend(multicast.then(|| prefix.clone()));
        self.drive(router);
    }

    pub fn fail(&mut self, wire: usize) {
        self.wires[wire].up = false;
        self.may_loop |= self.kind == Kind::Lscr;
        for router in self.wires[wire].ends {
            let now = self.now;
            self.protocol(router).link_down(now, FaceId(wire as u32));
            self.drive(router);
        }
    }

    /// Fails every live link of a router, and returns them.
    pub fn isolate(&mut self, router: usize) -> Vec<usize> {
        let wires = self.live_wires(router);
        wires.iter().for_each(|wire| self.fail(*wire));
        wires
    }

    /// Brings a link up, once the engines that can have stopped using it.
    pub fn repair(&mut self, wire: usize) {
        let ends = self.wires[wire].ends;
        for router in ends {
            while self.routers[router].control.publishing.is_some() {
                self.install(router);
                self.drive(router);
            }
            self.wires[wire].one_sided |= !self.protocol(router).caught_up();
        }
        self.wires[wire].up = true;
        for router in ends {
            self.link_up(router, wire);
            self.drive(router);
        }
    }

    /// One end sees the link go down and come back, and the other sees nothing.
    pub fn flap(&mut self, router: usize, wire: usize) {
        let now = self.now;
        self.wires[wire].one_sided = true;
        self.may_loop |= self.kind == Kind::Lscr;
        self.protocol(router).link_down(now, FaceId(wire as u32));
        self.drive(router);
        self.link_up(router, wire);
        self.drive(router);
    }

    pub fn link(&self, router: usize, wire: usize) -> Link {
        Link {
            neighbor: self.routers[self.wires[wire].far_end(router).unwrap()].id,
            cost: Distance(self.wires[wire].cost),
            max_payload: MAX_PAYLOAD,
            max_prefixes: self.routers[router].max_prefixes,
        }
    }

    pub fn link_up(&mut self, router: usize, wire: usize) {
        let link = self.link(router, wire);
        let now = self.now;
        self.may_loop |= self.kind == Kind::Lscr;
        self.protocol(router).link_up(now, FaceId(wire as u32), link);
    }

    /// Replaces the control process, and leaves the engine as it is.
    pub fn restart(&mut self, router: usize) {
        let config = Config::new(self.routers[router].id, self.rng.u64(..), true);
        self.start(router, config);
    }

    /// Replaces the engine too, which the neighbours see as their links failing.
    pub fn reboot(&mut self, router: usize) {
        let wires = self.isolate(router);
        self.routers[router].table = Rc::default();
        self.routers[router].trees = Rc::default();
        let config = Config::new(self.routers[router].id, self.rng.u64(..), false);
        self.start(router, config);
        wires.iter().for_each(|wire| self.repair(*wire));
    }

    fn start(&mut self, router: usize, config: Config) {
        self.routers[router].is_stale = config.restarting;
        let (now, config) = (self.now, Config { first_sequence: self.first_sequence, ..config });
        self.routers[router].control = Control::new(self.kind, now, config);
        for prefix in self.routers[router].marked.clone() {
            self.protocol(router).set_multicast(now, prefix.as_name(), true);
        }
        self.live_wires(router).into_iter().for_each(|wire| self.link_up(router, wire));
        let announced = std::mem::take(&mut self.routers[router].announced);
        self.announce(router, announced);
    }

    pub fn live_wires(&self, router: usize) -> Vec<usize> {
        let live = |wire: &usize| self.wires[*wire].up && self.wires[*wire].ends.contains(&router);
        (0..self.wires.len()).filter(live).collect()
    }

    /// Lets time pass, and checks for loops whenever a table is installed.
    pub fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        let mut steps_left = 1_000_000;
        while let Some((at, router)) = self.next_event().filter(|(at, _)| *at <= end) {
            steps_left -= 1;
            assert!(steps_left > 0, "the network never comes to rest");
            self.now = self.now.max(at);
            let router = router.unwrap_or_else(|| self.deliver());
            self.drive(router);
        }
        self.now = end;
    }

    /// Runs until nothing is due for a minute, then checks every next hop and tree.
    pub fn converge(&mut self) {
        let start = self.now;
        while self.next_event().is_some_and(|(at, _)| at < self.now + Duration::from_secs(60)) {
            assert!(self.now - start < Duration::from_secs(3600), "the network never goes quiet");
            self.run(Duration::from_millis(100));
        }
        self.wires.iter_mut().for_each(|wire| wire.one_sided = false);
        self.may_loop = false;
        self.check_distances();
        self.check_second_anchors();
        self.check_trees();
    }

    /// The time of the next event, and its router unless it is an arrival.
    pub fn next_event(&self) -> Option<(Time, Option<usize>)> {
        let timers = self.routers.iter().enumerate();
        let timers = timers.filter_map(|(i, router)| Some((router.control.deadline()?, Some(i))));
        timers.chain(self.in_flight.keys().next().map(|(at, _)| (*at, None))).min()
    }

    fn deliver(&mut self) -> usize {
        let (_, (router, face, payload)) = self.in_flight.pop_first().unwrap();
        if self.wires[face.0 as usize].up && !self.routers[router].control.stopped {
            let outcome = self.routers[router].control.protocol.receive(self.now, face, &payload);
            self.counts.rejects.extend(outcome.err());
        }
        router
    }

    /// One turn of a control process's loop.
    pub fn drive(&mut self, router: usize) {
        let now = self.now;
        if self.routers[router].control.stopped {
            return;
        }
        self.protocol(router).tick(now);
        let publishing = &self.routers[router].control.publishing;
        if publishing.as_ref().is_some_and(|(done, ..)| *done <= now) {
            self.install(router);
        }
        let control = &mut self.routers[router].control;
        if control.publishing.is_none() {
            let delay = Duration::from_millis(self.rng.u64(..=self.weather.install));
            self.counts.prefix_changes += control.publish(now, now + delay);
        }
        while let Some((face, payload)) = self.protocol(router).transmit(now) {
            self.send(router, face, payload);
        }
    }

    fn install(&mut self, index: usize) {
        let before = self.routers[index].table.clone();
        if self.routers[index].install(self.now) {
            self.counts.table_changes += 1;
            self.check_for_loops(index, &before);
        }
    }

    fn send(&mut self, from: usize, face: FaceId, payload: Vec<u8>) {
        assert!(payload.len() <= MAX_PAYLOAD);
        self.counts.payloads += 1;
        self.counts.bytes += payload.len();
        let packet = (self.wires[face.0 as usize].far_end(from).unwrap(), face, payload);
        self.tap.iter_mut().for_each(|tap| tap.push(packet.clone()));
        for _ in 0..1 + usize::from(self.rng.f64() < self.weather.duplication) {
            if self.rng.f64() >= self.weather.loss {
                let at = self.now + Duration::from_millis(1 + self.rng.u64(..=self.weather.jitter));
                let same_time = self.in_flight.range((at, 0)..(at, u64::MAX)).next_back();
                let order = same_time.map_or(0, |((_, order), _)| order + 1);
                self.in_flight.insert((at, order), packet.clone());
            }
        }
    }
}
