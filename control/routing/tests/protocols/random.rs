//! Random networks in bad weather. `OCHE_SEEDS=FIRST..END` chooses other seeds.

use std::time::Duration;

use oche_routing::{Link, Protocol, Reject};
use oche_wire::{Distance, FaceId};

use crate::checks::SINGLE;
use crate::network::{Network, Weather, name};
use crate::router::{Kind, under_both};

fn for_each_seed(test: impl Fn(Kind, u64)) {
    let seeds = std::env::var("OCHE_SEEDS").unwrap_or_else(|_| "0..100".into());
    let (first, end) = seeds.split_once("..").expect("OCHE_SEEDS is FIRST..END");
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            under_both(|kind| test(kind, seed))
        }));
        assert!(outcome.is_ok(), "seed {seed} fails");
    }
}

/// A connected network, with parallel links now and then.
fn network(kind: Kind, seed: u64) -> Network {
    let mut rng = fastrand::Rng::with_seed(!seed);
    let largest = if seed % 25 == 24 { 40 } else { 10 };
    let (size, dearest) = (rng.usize(largest / 3..largest), rng.u16(1..6));
    let mut links = Vec::new();
    for link in 1..size + rng.usize(..size + 3) {
        let near = if link < size { link } else { rng.usize(1..size) };
        links.push((near, rng.usize(..near), rng.u16(1..=dearest)));
    }
    let mut network = Network::new(kind, seed, &links);
    network.weather = Weather {
        loss: rng.f64() * 0.2,
        duplication: rng.f64() * 0.2,
        jitter: rng.u64(..30),
        install: rng.u64(..if seed % 5 == 4 { 3000 } else { 30 }),
    };
    for index in 0..3 {
        network.announce(rng.usize(..size), [name(&format!("{SINGLE}/{index}"))]);
    }
    (0..8).for_each(|_| toggle_prefix(&mut network));
    (0..6).for_each(|_| toggle_mark(&mut network));
    network
}

fn toggle_prefix(network: &mut Network) {
    let router = network.rng.usize(..network.routers.len());
    let prefix = name(&format!("/shared/{}", network.rng.u8(..4)));
    if network.routers[router].announced.contains(&prefix) {
        network.withdraw(router, &prefix);
    } else {
        network.announce(router, [prefix]);
    }
}

/// Marks or unmarks a prefix at one of its anchors.
fn toggle_mark(network: &mut Network) {
    let router = network.rng.usize(..network.routers.len());
    if let Some(prefix) = network.rng.choice(&network.routers[router].announced).cloned() {
        let is_marked = network.routers[router].marked.contains(&prefix);
        network.set_multicast(router, &prefix, !is_marked);
    }
}

/// A link, and the router at one end of it.
fn pick_end(network: &mut Network) -> (usize, usize) {
    let wire = network.rng.usize(..network.wires.len());
    (wire, network.wires[wire].ends[network.rng.usize(..2)])
}

fn disturb(network: &mut Network) {
    let (wire, router) = pick_end(network);
    match network.rng.u8(..16) {
        0..3 => toggle_prefix(network),
        3 | 4 => replace(network, router, Network::restart),
        5 => replace(network, router, Network::reboot),
        13 => toggle_mark(network),
        14 => _ = network.isolate(router),
        15 => hang(network, router),
        12 => stop_for_a_while(network, router),
        _ if !network.wires[wire].up => network.repair(wire),
        6 => network.flap(router, wire),
        7 => {
            network.wires[wire].cost = network.rng.u16(1..8);
            for router in network.wires[wire].ends {
                network.link_up(router, wire);
                network.drive(router);
            }
        }
        _ => network.fail(wire),
    }
}

/// The stop may be long enough for neighbours to drop the router, which it does not see.
fn stop_for_a_while(network: &mut Network, router: usize) {
    stop(network, router);
    let pause = Duration::from_millis(network.rng.u64(..20_000));
    network.run(pause);
    network.routers[router].control.stopped = false;
    network.drive(router);
}

/// Stops a control, and changes a prefix and a link meanwhile.
fn stop(network: &mut Network, router: usize) {
    // A restart that runs out of time never learns what the missing neighbour holds.
    network.may_loop |= network.routers[router].is_stale || has_stale_neighbour(network, router);
    network.may_loop |= network.kind == Kind::Lscr;
    network.routers[router].control.stopped = true;
    for wire in network.live_wires(router) {
        network.wires[wire].one_sided = true;
    }
    toggle_prefix(network);
    let wire = network.rng.usize(..network.wires.len());
    network.fail(wire);
}

/// A link fails while a control hangs. Its neighbours make it a last resort, until it is replaced.
fn hang(network: &mut Network, router: usize) {
    let set_cost = |network: &mut Network, cost: Option<u16>| {
        for wire in network.live_wires(router) {
            let (far, now) = (network.wires[wire].far_end(router).unwrap(), network.now);
            let link = network.link(far, wire);
            let link = Link { cost: cost.map_or(link.cost, Distance), ..link };
            network.protocol(far).link_up(now, FaceId(wire as u32), link);
            network.drive(far);
        }
    };
    stop(network, router);
    let pauses = [3000, 3000].map(|most| Duration::from_millis(network.rng.u64(..most)));
    network.run(pauses[0]);
    set_cost(network, Some(30_000));
    network.run(pauses[1]);
    replace(network, router, Network::restart);
    set_cost(network, None);
}

/// Neighbours that restart together while routes change have both lost what they told each other.
/// They must converge, but may loop on the way.
fn replace(network: &mut Network, router: usize, how: fn(&mut Network, usize)) {
    network.may_loop |= has_stale_neighbour(network, router);
    how(network, router);
}

fn has_stale_neighbour(network: &Network, router: usize) -> bool {
    let mut neighbours = network.wires.iter().filter_map(|wire| wire.far_end(router));
    neighbours.any(|other| network.routers[other].is_stale)
}

fn storm(kind: Kind, seed: u64) -> Network {
    let mut network = network(kind, seed);
    for _ in 0..4 {
        let calm = network.rng.u64(1..400);
        for _ in 0..network.rng.u8(1..12) {
            disturb(&mut network);
            let pause = Duration::from_millis(network.rng.u64(..calm));
            network.run(pause);
        }
        // Now and then, long enough for what is unreachable to be forgotten, or only just not.
        if network.rng.u8(..4) == 0 {
            let pause = Duration::from_millis(network.rng.u64(299_000..301_000));
            network.run(pause);
        } else {
            network.converge();
        }
    }
    network.converge();
    assert!(!network.counts.rejects.contains(&Reject::NameTaken));
    network
}

#[test]
fn dcr_never_loops_and_routes_and_trees_end_at_the_shortest_paths() {
    for_each_seed(|kind, seed| storm(kind, seed).check_distances());
}

#[test]
fn any_routers_may_restart_together_and_no_installed_route_changes() {
    for_each_seed(|kind, seed| {
        let mut network = storm(kind, seed);
        let before = network.counts.table_changes;
        for router in 0..network.routers.len() {
            if seed % 4 == 0 || network.rng.bool() {
                network.restart(router);
                let pause = Duration::from_millis(network.rng.u64(..=seed % 3 * 100));
                network.run(pause);
            }
        }
        network.converge();
        assert_eq!(network.counts.table_changes, before);
    });
}

/// Pauses of minutes leave some routers remembering what others have forgotten.
#[test]
fn routers_that_forget_at_different_times_end_at_the_shortest_paths() {
    for_each_seed(|kind, seed| {
        let mut network = network(kind, seed);
        for _ in 0..40 {
            let (wire, router) = pick_end(&mut network);
            match network.rng.u8(..6) {
                0 => replace(&mut network, router, Network::reboot),
                1 => disturb(&mut network),
                2 => _ = network.isolate(router),
                _ if !network.wires[wire].up => network.repair(wire),
                _ => {}
            }
            if network.rng.bool() {
                network.converge();
                let pause = Duration::from_millis(network.rng.u64(..150_000));
                network.run(pause);
            }
        }
        network.converge();
    });
}

#[test]
fn while_links_stay_as_they_are_neither_protocol_loops() {
    for_each_seed(|kind, seed| {
        let mut network = network(kind, seed);
        network.converge();
        for _ in 0..30 {
            toggle_prefix(&mut network);
            let pause = Duration::from_millis(network.rng.u64(..40));
            network.run(pause);
        }
        assert!(!network.may_loop);
        network.converge();
    });
}

#[test]
fn the_same_input_gives_the_same_output() {
    under_both(|kind| assert_eq!(storm(kind, 1).counts, storm(kind, 1).counts));
}
