//! The applications: consumers that ask and retry, and producers that answer at once.

use std::collections::VecDeque;
use std::time::Duration;

use ahash::AHashMap;
use oche_routing::Time;
use oche_wire::lp::LinkPacket;
use oche_wire::{Component, DataBuilder, Interest, InterestBuilder, NameBuf, Packet};
use rand::Rng;
use rand_distr::{Distribution, Exp1, Zipf};

use crate::clock::{Clock, Event};
use crate::wires::{CONSUMER, Wires};
use crate::{Draw, Plan, Random, Scenario, Wants};

/// How long a consumer waits after its first Nack. It doubles each time, up to a lifetime.
const BACKOFF: Duration = Duration::from_millis(250);
const MISSING: &[u8] = b"missing";

/// A name that a router's consumers wait for.
struct Request {
    /// When each of the measured ones asked.
    asked: Vec<Time>,
    attempts: u32,
    /// When to ask again or give up.
    due: Time,
}

/// What came of the measured Interests.
#[derive(Default)]
pub(crate) struct Results {
    /// Those that had a reachable anchor when they were made.
    pub interests: u64,
    pub unreachable: u64,
    pub retransmissions: u64,
    /// Those that joined a request of the same router.
    pub merged: u64,
    /// The time to Data, of each that got some.
    pub delays: Vec<Duration>,
    /// The total time to a last Nack or timeout, of those that did not.
    pub waited: Duration,
}

pub(crate) struct Consumers<'a> {
    scenario: &'a Scenario,
    plan: &'a Plan,
    popularity: Option<Zipf<f64>>,
    /// How many Interests each flow has made.
    counts: Vec<u64>,
    requests: Vec<AHashMap<NameBuf, Request>>,
    /// In order of time, as every Interest has the same lifetime.
    timeouts: VecDeque<(Time, usize, NameBuf)>,
    backoffs: Vec<(Time, usize, NameBuf)>,
    choices: Random,
    nonces: Random,
    pub is_measuring: bool,
    pub results: Results,
}

impl<'a> Consumers<'a> {
    pub fn new(routers: usize, scenario: &'a Scenario, plan: &'a Plan) -> Self {
        let objects = plan.prefixes.len() as f64 * f64::from(scenario.objects);
        Self {
            scenario,
            plan,
            popularity: Zipf::new(objects, scenario.zipf).ok(),
            counts: vec![0; plan.flows.len()],
            requests: (0..routers).map(|_| AHashMap::new()).collect(),
            timeouts: VecDeque::new(),
            backoffs: Vec::new(),
            choices: Draw::Traffic.with(scenario.seed),
            nonces: Draw::Nonces.with(scenario.seed),
            is_measuring: false,
            results: Results::default(),
        }
    }

    pub fn start(&mut self, clock: &mut Clock) {
        for (number, flow) in self.plan.flows.iter().enumerate() {
            let is_random = matches!(flow.wants, Wants::Popular | Wants::Missing);
            let gap = if is_random { self.gap(number) } else { Duration::ZERO };
            clock.schedule(clock.now + flow.start + gap, Event::Ask(number));
        }
    }

    /// The time to a flow's next Interest.
    fn gap(&mut self, number: usize) -> Duration {
        let flow = self.plan.flows[number];
        let periods: f64 = match flow.wants {
            Wants::Popular | Wants::Missing => Exp1.sample(&mut self.choices),
            Wants::Bursts(_) if self.counts[number].is_multiple_of(flow.rate as u64) => {
                1.0 + flow.rate
            }
            Wants::Stream(_) | Wants::Bursts(_) => 1.0,
        };
        Duration::from_secs_f64(periods / flow.rate)
    }

    /// Makes a flow's next Interest.
    pub fn ask(&mut self, number: usize, clock: &mut Clock, wires: &mut Wires) {
        let (flow, prefixes, count) =
            (self.plan.flows[number], &self.plan.prefixes, self.counts[number]);
        self.counts[number] += 1;
        let gap = self.gap(number);
        clock.schedule(clock.now + gap, Event::Ask(number));

        let unique = (number as u64) << 40 | count;
        let (prefix, object) = match flow.wants {
            Wants::Popular => {
                let rank =
                    self.popularity.map_or(0, |zipf| zipf.sample(&mut self.choices) as usize - 1);
                (rank % prefixes.len(), (rank / prefixes.len()) as u64)
            }
            Wants::Missing => (self.choices.random_range(..prefixes.len()), unique),
            Wants::Stream(prefix) => (prefix, count),
            Wants::Bursts(prefix) => (prefix, unique),
        };
        let name = prefixes[prefix].name.clone().numbered_child(Component::SEQUENCE, object);
        if flow.wants == Wants::Missing {
            return self.send(flow.router, &name.child(MISSING), clock);
        }
        let is_reachable = wires.reaches(flow.router, &prefixes[prefix].anchors);
        let asked = (self.is_measuring && is_reachable).then_some(clock.now);
        self.results.interests += u64::from(asked.is_some());
        self.results.unreachable += u64::from(self.is_measuring && !is_reachable);
        if let Some(request) = self.requests[flow.router].get_mut(&name) {
            self.results.merged += u64::from(asked.is_some());
            return request.asked.extend(asked);
        }
        let request = Request { asked: asked.into_iter().collect(), attempts: 0, due: clock.now };
        self.attempt(flow.router, name, request, clock);
    }

    fn attempt(&mut self, router: usize, name: NameBuf, mut request: Request, clock: &mut Clock) {
        self.send(router, &name, clock);
        (request.attempts, request.due) =
            (request.attempts + 1, clock.now + self.scenario.lifetime);
        self.timeouts.push_back((request.due, router, name.clone()));
        self.requests[router].insert(name, request);
    }

    fn send(&mut self, router: usize, name: &NameBuf, clock: &mut Clock) {
        let interest = InterestBuilder {
            name: name.as_name(),
            nonce: self.nonces.random(),
            lifetime_ms: Some(self.scenario.lifetime.as_millis() as u64),
            ..InterestBuilder::default()
        };
        clock.schedule(clock.now, Event::Packet(router as u32, CONSUMER, interest.encode().into()));
    }

    /// Takes Data or a Nack.
    pub fn receive(&mut self, now: Time, router: usize, bytes: &[u8]) {
        match LinkPacket::parse(bytes).and_then(|link| Packet::parse(link.payload)) {
            Ok(Packet::Data(data)) => {
                let request = self.requests[router].remove(&data.name.to_buf());
                let asked = request.into_iter().flat_map(|request| request.asked);
                self.results.delays.extend(asked.map(|asked| now - asked));
            }
            Ok(Packet::Interest(refused)) => {
                let name = refused.name.to_buf();
                let Some(request) = self.requests[router].get_mut(&name) else { return };
                if request.attempts > self.scenario.retries.into() {
                    return self.give_up(now, router, &name);
                }
                let backoff = BACKOFF * (1 << request.attempts.min(10)) / 2;
                request.due = now + backoff.min(self.scenario.lifetime);
                self.backoffs.push((request.due, router, name));
            }
            Err(error) => panic!("a router sent its consumer a malformed packet: {error}"),
        }
    }

    fn give_up(&mut self, now: Time, router: usize, name: &NameBuf) {
        let asked =
            self.requests[router].remove(name).into_iter().flat_map(|request| request.asked);
        self.results.waited += asked.map(|asked| now - asked).sum();
    }

    /// Asks again for what is overdue, or gives it up.
    pub fn tick(&mut self, clock: &mut Clock) {
        let now = clock.now;
        let mut overdue: Vec<_> = self.backoffs.extract_if(.., |(due, ..)| *due <= now).collect();
        overdue.extend(std::iter::from_fn(|| self.timeouts.pop_front_if(|(due, ..)| *due <= now)));
        for (due, router, name) in overdue {
            let Some(request) = self.requests[router].get(&name).filter(|r| r.due == due) else {
                continue;
            };
            if request.attempts > self.scenario.retries.into() {
                self.give_up(due, router, &name);
            } else if let Some(request) = self.requests[router].remove(&name) {
                self.results.retransmissions += u64::from(!request.asked.is_empty());
                self.attempt(router, name, request, clock);
            }
        }
    }

    pub fn are_waiting(&self) -> bool {
        self.requests.iter().any(|requests| !requests.is_empty())
    }
}

/// A producer's answer to an Interest, unless the object does not exist.
pub(crate) fn produce(bytes: &[u8], content: &[u8]) -> Option<Vec<u8>> {
    let name = Interest::parse(LinkPacket::parse(bytes).ok()?.payload).ok()?.name;
    let exists = name.split_last()?.1.value() != MISSING;
    exists.then(|| DataBuilder { name, content, ..DataBuilder::default() }.encode())
}
