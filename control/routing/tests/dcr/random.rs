//! Random networks in bad weather. `OCHE_SEEDS=FIRST..END` chooses other seeds.

use std::time::Duration;

use crate::checks::SINGLE;
use crate::network::{Network, Weather, name};

fn for_each_seed(test: impl Fn(u64)) {
    let seeds = std::env::var("OCHE_SEEDS").unwrap_or_else(|_| "0..100".into());
    let (first, end) = seeds.split_once("..").expect("OCHE_SEEDS is FIRST..END");
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| test(seed)));
        assert!(outcome.is_ok(), "seed {seed} fails");
    }
}

/// A connected network, with parallel links now and then.
fn network(seed: u64) -> Network {
    let mut rng = fastrand::Rng::with_seed(!seed);
    let (size, dearest) = (rng.usize(3..10), rng.u16(1..6));
    let mut links = Vec::new();
    for link in 1..size + rng.usize(..size + 3) {
        let near = if link < size { link } else { rng.usize(1..size) };
        links.push((near, rng.usize(..near), rng.u16(1..=dearest)));
    }
    let mut network = Network::new(seed, &links);
    network.weather = Weather {
        loss: rng.f64() * 0.2,
        duplication: rng.f64() * 0.2,
        jitter: rng.u64(..30),
        install: rng.u64(..30),
    };
    for index in 0..3 {
        network.announce(rng.usize(..size), [name(&format!("{SINGLE}/{index}"))]);
    }
    (0..8).for_each(|_| toggle_prefix(&mut network));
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

fn disturb(network: &mut Network) {
    let wire = network.rng.usize(..network.wires.len());
    let router = network.wires[wire].ends[network.rng.usize(..2)];
    match network.rng.u8(..13) {
        0..3 => toggle_prefix(network),
        3 | 4 => replace(network, router, Network::restart),
        5 => replace(network, router, Network::reboot),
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
    // A restart that runs out of time never learns what the missing neighbour holds.
    network.may_loop |= network.routers[router].is_stale || has_stale_neighbour(network, router);
    network.routers[router].control.stopped = true;
    for wire in network.live_wires(router) {
        network.wires[wire].one_sided = true;
    }
    toggle_prefix(network);
    let wire = network.rng.usize(..network.wires.len());
    network.fail(wire);
    let pause = Duration::from_millis(network.rng.u64(..20_000));
    network.run(pause);
    network.routers[router].control.stopped = false;
    network.drive(router);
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

fn storm(seed: u64) -> Network {
    let mut network = network(seed);
    for _ in 0..4 {
        let calm = network.rng.u64(1..400);
        for _ in 0..network.rng.u8(1..12) {
            disturb(&mut network);
            let pause = Duration::from_millis(network.rng.u64(..calm));
            network.run(pause);
        }
        network.converge();
    }
    network
}

#[test]
fn no_event_makes_a_loop_and_routes_end_at_the_shortest_paths() {
    for_each_seed(|seed| storm(seed).check_distances());
}

#[test]
fn any_routers_may_restart_together_and_no_installed_route_changes() {
    for_each_seed(|seed| {
        let mut network = storm(seed);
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

#[test]
fn the_same_input_gives_the_same_output() {
    assert_eq!(storm(1).counts, storm(1).counts);
}
