//! Every order in which a small network can take an event, on the real routers.
//!
//! A step delivers the first payload on one link, switches one engine to a new table, or lets one
//! router see its part of the event. Links lose nothing and time stands still; the random tests
//! have the rest. The networks have three routers, and the cases with most states are left out.
//! `OCHE_ROUTERS` sets the size and leaves nothing out.

use std::collections::{HashSet, VecDeque};
use std::hash::Hash;
use std::rc::Rc;

use ahash::RandomState;
use oche_routing::{Config, NeighborState, Protocol, Reject};
use oche_wire::FaceId;

use crate::failures::TRIANGLE;
use crate::network::{Network, name};
use crate::router::{Control, Kind, Router, under_both};

/// The bytes of a payload before its body's number, and before its body.
const BARE: usize = 30;
const HEADER: usize = 34;

#[derive(Clone, Copy, Debug)]
enum Event {
    Fail(usize),
    Repair(usize),
    Cost(usize, u16),
    /// The router announces the prefix, or withdraws it.
    Toggle(usize),
    Restart(usize),
    /// The router's engine restarts too. Its neighbours each see their link go down and come back.
    Reboot(usize),
    /// The link fails while the router's control hangs, which is replaced at any time after that.
    FailBesideHung(usize, usize),
}

fn hash(value: impl Hash) -> u64 {
    RandomState::with_seeds(1, 2, 3, 4).hash_one(value)
}

#[derive(Clone)]
struct State {
    /// Each with its hash.
    routers: Vec<(u64, Rc<Router>)>,
    /// The payloads on their way, two queues for each wire.
    queues: Vec<VecDeque<Rc<[u8]>>>,
    /// The routers that have yet to see the event.
    unaware: Vec<usize>,
}

impl State {
    fn fingerprint(&self) -> u64 {
        let said = |payload: &Rc<[u8]>| hash((&payload[..18], payload.get(HEADER..)));
        let queues =
            self.queues.iter().map(|queue| queue.iter().map(said).fold(0, |a, b| hash((a, b))));
        let routers = self.routers.iter().map(|(hash, _)| *hash);
        hash((Vec::from_iter(routers.chain(queues)), &self.unaware))
    }
}

struct Search {
    /// The wires as the event leaves them. Its routers only hold tables for the checks.
    network: Network,
    event: Event,
    seen: HashSet<u64, RandomState>,
    ahead: Vec<State>,
}

impl Search {
    /// Checks every state that a quiet network can reach after the event, and counts them.
    fn run(mut network: Network, event: Event) -> usize {
        if let Event::Repair(wire) = event {
            network.fail(wire);
            network.converge();
        }
        let unaware = match event {
            Event::Fail(wire) | Event::Repair(wire) | Event::Cost(wire, _) => {
                network.may_loop = network.kind == Kind::Lscr;
                network.wires[wire].up = !matches!(event, Event::Fail(_));
                network.wires[wire].ends.to_vec()
            }
            Event::Toggle(router) | Event::Restart(router) => vec![router],
            Event::Reboot(router) => {
                network.may_loop = network.kind == Kind::Lscr;
                let wires = network.wires.iter();
                wires.filter_map(|wire| wire.far_end(router)).chain([router]).collect()
            }
            Event::FailBesideHung(wire, router) => {
                network.may_loop = network.kind == Kind::Lscr;
                network.wires[wire].up = false;
                let others = network.wires[wire].ends.into_iter().filter(|end| *end != router);
                others.chain([router]).collect()
            }
        };
        if let Event::Cost(wire, cost) = event {
            network.wires[wire].cost = cost;
        }
        let routers = network.routers.iter().map(|it| (hash(it), Rc::new(it.clone()))).collect();
        let start =
            State { routers, queues: vec![VecDeque::new(); network.wires.len() * 2], unaware };
        let mut search = Self { network, event, seen: HashSet::default(), ahead: vec![start] };
        while let Some(state) = search.ahead.pop() {
            search.expand(&state);
        }
        search.seen.len()
    }

    fn expand(&mut self, state: &State) {
        let mut is_final = state.unaware.is_empty();
        for &index in &state.unaware {
            if matches!(self.event, Event::Reboot(it) if it != index && state.unaware.contains(&it))
            {
                continue;
            }
            let mut next = state.clone();
            next.unaware.retain(|other| *other != index);
            self.step(next, index, |search, router| search.notice(index, router));
        }
        for queue in (0..state.queues.len()).filter(|queue| !state.queues[*queue].is_empty()) {
            let (wire, now) = (queue / 2, self.network.now);
            let index = self.network.wires[wire].ends[queue % 2];
            is_final = false;
            // A payload would be lost on a link that its receiver has not seen come up.
            let is_deaf = match self.event {
                Event::Repair(it) => it == wire,
                Event::Reboot(it) => self.network.wires[wire].ends.contains(&it),
                Event::FailBesideHung(_, it) => it == index,
                _ => false,
            };
            if !(is_deaf && state.unaware.contains(&index)) {
                let mut next = state.clone();
                let payload = next.queues[queue].pop_front().unwrap();
                self.step(next, index, |search, router| {
                    let outcome =
                        router.control.protocol.receive(now, FaceId(wire as u32), &payload);
                    let is_new =
                        matches!(search.event, Event::Reboot(_) | Event::FailBesideHung(..));
                    assert!(outcome.is_ok() || is_new && outcome == Err(Reject::OldSession));
                });
            }
        }
        for (index, (_, router)) in state.routers.iter().enumerate() {
            if router.control.publishing.is_some() {
                is_final = false;
                self.step(state.clone(), index, |search, router| {
                    _ = router.install(search.network.now)
                });
            }
        }
        if is_final {
            self.show(state);
            self.network.check_distances();
            self.network.check_trees();
        }
    }

    fn notice(&self, index: usize, router: &mut Router) {
        let (network, now, prefix) = (&self.network, self.network.now, name("/p"));
        let link_up = |control: &mut Control, wire: usize| {
            control.protocol.link_up(now, FaceId(wire as u32), network.link(index, wire));
        };
        let start = |router: &mut Router, restarting| {
            let config = Config::new(router.id, 1, restarting);
            router.control = Control::new(network.kind, now, config);
            network.live_wires(index).into_iter().for_each(|it| link_up(&mut router.control, it));
        };
        match self.event {
            Event::FailBesideHung(_, hung) if hung == index => start(router, true),
            Event::Fail(wire) | Event::FailBesideHung(wire, _) => {
                router.control.protocol.link_down(now, FaceId(wire as u32));
            }
            Event::Reboot(rebooted) if rebooted == index => {
                (router.table, router.trees) = Default::default();
                start(router, false);
            }
            Event::Reboot(rebooted) => {
                let mut wires = network.live_wires(index).into_iter();
                let wire = wires.find(|it| network.wires[*it].ends.contains(&rebooted)).unwrap();
                router.control.protocol.link_down(now, FaceId(wire as u32));
                link_up(&mut router.control, wire);
            }
            Event::Repair(wire) | Event::Cost(wire, _) => link_up(&mut router.control, wire),
            Event::Toggle(_) if router.announced.pop().is_some() => {
                router.control.protocol.withdraw(now, prefix.as_name());
            }
            Event::Toggle(_) => router.announced.push(prefix),
            Event::Restart(_) => start(router, true),
        }
        let protocol = &mut router.control.protocol;
        router.announced.iter().for_each(|it| protocol.announce(now, it.as_name()));
        router.marked.iter().for_each(|it| protocol.set_multicast(now, it.as_name(), true));
    }

    /// Has one router act and take a turn of its loop.
    fn step(&mut self, mut state: State, index: usize, act: impl FnOnce(&Self, &mut Router)) {
        let (mut router, now) = (Router::clone(&state.routers[index].1), self.network.now);
        act(self, &mut router);
        router.control.protocol.tick(now);
        if router.control.publishing.is_none() {
            router.control.publish(now, now);
            // As in the control process, an epoch that changes nothing does not wait.
            if router.control.publishing.is_some() && !router.would_change() {
                router.install(now);
            }
        }
        while let Some((face, payload)) = router.control.protocol.transmit(now) {
            let wire = &self.network.wires[face.0 as usize];
            let far = usize::from(wire.ends[0] == index);
            let is_up = |it: &Router| {
                it.control.protocol.neighbor(face).unwrap().state == NeighborState::Up
            };
            // A bare acknowledgement decides nothing here, and the next payload repeats it.
            let is_idle =
                payload.len() == BARE && is_up(&router) && is_up(&state.routers[wire.ends[far]].1);
            if wire.up && !is_idle {
                state.queues[face.0 as usize * 2 + far].push_back(payload.into());
            }
        }
        let before = state.routers[index].1.clone();
        let changed = (&router.table, &router.trees) != (&before.table, &before.trees);
        assert!(!(changed && matches!(self.event, Event::Restart(_))), "a restart moved a route");
        state.routers[index] = (hash(&router), Rc::new(router));
        if self.seen.insert(state.fingerprint()) {
            if changed {
                self.show(&state);
                self.network.check_for_loops(index, &before.table);
            }
            self.ahead.push(state);
        }
    }

    fn show(&mut self, state: &State) {
        for (shown, (_, router)) in self.network.routers.iter_mut().zip(&state.routers) {
            shown.table.clone_from(&router.table);
            shown.trees.clone_from(&router.trees);
            shown.announced.clone_from(&router.announced);
        }
    }
}

/// Every network of this size in which each router has a link, with links of cost 1.
fn networks(size: usize) -> impl Iterator<Item = Vec<(usize, usize, u16)>> {
    let pairs: Vec<_> = (0..size).flat_map(|a| (0..a).map(move |b| (a, b, 1))).collect();
    let is_linked = move |links: &Vec<(usize, usize, u16)>| {
        (0..size).all(|router| links.iter().any(|(a, b, _)| [*a, *b].contains(&router)))
    };
    subsets(pairs).filter(is_linked)
}

fn subsets<T: Copy>(all: Vec<T>) -> impl Iterator<Item = Vec<T>> {
    (1..1 << all.len())
        .map(move |bits| (0..all.len()).filter(|i| bits >> i & 1 == 1).map(|i| all[i]).collect())
}

/// Searches every network, with every choice of anchors, after each of these events.
fn search_all(is_multicast: bool, events: impl Fn(usize, usize) -> Vec<Event>) {
    let chosen = std::env::var("OCHE_ROUTERS").ok().map(|size| size.parse().unwrap());
    let size = chosen.unwrap_or(3);
    under_both(|kind| {
        let (mut cases, mut states) = (0, 0);
        for links in networks(size) {
            for anchors in subsets((0..size).collect()) {
                for event in events(links.len(), size) {
                    let is_long = match event {
                        Event::Cost(..) | Event::Reboot(_) | Event::FailBesideHung(..) => true,
                        Event::Repair(_) => kind == Kind::Lscr,
                        _ => is_multicast && anchors.len() == size,
                    };
                    // These have too many states even for a long run. The random tests cover them.
                    let is_endless = matches!(event, Event::Reboot(_))
                        && (links.len() == size || kind == Kind::Lscr && anchors.len() > 1);
                    if is_endless || is_long && links.len() == size && chosen.is_none() {
                        continue;
                    }
                    let mut network = Network::converged(kind, 0, &links, &anchors);
                    for router in (0..size).filter(|_| is_multicast) {
                        network.set_multicast(router, &name("/p"), true);
                    }
                    network.converge();
                    let search = std::panic::AssertUnwindSafe(|| Search::run(network, event));
                    let found = std::panic::catch_unwind(search);
                    states +=
                        found.unwrap_or_else(|_| panic!("{event:?} in {links:?}, {anchors:?}"));
                    cases += 1;
                }
            }
        }
        println!("{kind:?}: {cases} cases, {states} states");
    });
}

#[test]
fn a_link_may_fail() {
    search_all(false, |wires, _| (0..wires).map(Event::Fail).collect());
}

#[test]
fn a_link_may_come_back() {
    search_all(false, |wires, _| (0..wires).map(Event::Repair).collect());
}

#[test]
fn a_link_may_become_dearer() {
    search_all(false, |wires, _| (0..wires).map(|wire| Event::Cost(wire, 3)).collect());
}

#[test]
fn an_anchor_may_come_or_go() {
    search_all(false, |_, routers| (0..routers).map(Event::Toggle).collect());
}

#[test]
fn a_router_may_restart() {
    search_all(false, |_, routers| (0..routers).map(Event::Restart).collect());
}

#[test]
fn an_engine_may_restart() {
    search_all(false, |_, routers| (0..routers).map(Event::Reboot).collect());
}

#[test]
fn a_link_may_fail_while_a_control_hangs() {
    search_all(false, |wires, routers| {
        let beside = |wire| (0..routers).map(move |router| Event::FailBesideHung(wire, router));
        (0..wires).flat_map(beside).collect()
    });
}

#[test]
fn a_tree_may_lose_a_link_or_its_root() {
    search_all(true, |wires, routers| {
        (0..wires).map(Event::Fail).chain((0..routers).map(Event::Toggle)).collect()
    });
}

#[test]
fn no_order_of_events_loops_in_the_counterexample_to_the_printed_condition() {
    let states = Search::run(Network::converged(Kind::Dcr, 0, &TRIANGLE, &[0]), Event::Fail(0));
    println!("{states} states");
}
