//! Restarting every router of a network in turn, under traffic between the others.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use oche_formats::config::Protocol;
use oche_lab::{Lab, Settings, Topology};

use crate::support::*;

fn ring(routers: usize) -> Topology {
    let mut ring = Topology::line(routers);
    ring.links.push(("r1".into(), format!("r{routers}"), 1));
    ring
}

fn neighbours<'a>(topology: &'a Topology, node: &'a str) -> impl Iterator<Item = &'a str> {
    let ends = topology.links.iter().flat_map(|(a, b, _)| [(a, b), (b, a)]);
    ends.filter(move |(near, _)| *near == node).map(|(_, far)| &far[..])
}

/// The routers that `start` reaches without passing `absent`.
fn reached<'a>(topology: &'a Topology, start: &'a str, absent: &str) -> BTreeSet<&'a str> {
    let (mut seen, mut ahead) = (BTreeSet::from([start]), vec![start]);
    while let Some(node) = ahead.pop() {
        ahead.extend(neighbours(topology, node).filter(|&far| far != absent && seen.insert(far)));
    }
    seen
}

fn prefix(node: &str) -> String {
    format!("/site/{node}")
}

/// Waits until every router is in use by its neighbours, and has a route to every other.
fn wait_until_whole(lab: &Lab, topology: &Topology) {
    for node in &topology.nodes {
        let router = lab.run_dir(node);
        eventually(&format!("the routes of {node}"), || {
            let neighbors = json(&router, &["show", "neighbors"])["neighbors"].take();
            let routes = json(&router, &["show", "routes", "/site"])["routes"].take();
            let usable = routes.as_array().unwrap().iter().filter(|it| it["hops"][0].is_object());
            neighbors.as_array().unwrap().iter().all(|it| it["routing"] == "up")
                && usable.count() == topology.nodes.len()
        });
    }
}

fn start(program: &Path, topology: &Topology, settings: &Settings) -> Lab {
    let lab = Lab::build(program, topology, 1, settings).unwrap();
    topology.nodes.iter().for_each(|node| produce(&lab.run_dir(node), &prefix(node)));
    wait_until_whole(&lab, topology);
    lab
}

fn restart(lab: &mut Lab, topology: &Topology, node: &str, settings: &Settings) {
    lab.stop(node);
    lab.start(node, settings).unwrap();
    produce(&lab.run_dir(node), &prefix(node));
    wait_until_whole(lab, topology);
}

/// Each neighbour of the router that restarts, and one router behind it, asks all that it has another
/// way to.
fn restart_each(topology: &Topology) {
    for protocol in [Protocol::Dcr, Protocol::Lscr] {
        let settings = Settings { protocol, ..Settings::default() };
        let mut lab = start(Path::new(OCHE), topology, &settings);
        for node in &topology.nodes {
            println!("restarting {node} under {protocol}");
            let behind = |near| neighbours(topology, near).find(|far| far != node);
            let askers = neighbours(topology, node).flat_map(|near| [Some(near), behind(near)]);
            let streams = BTreeSet::from_iter(askers.flatten()).into_iter().map(|asker| {
                let prefixes = reached(topology, asker, node).into_iter().map(prefix);
                Stream::over(&lab.run_dir(asker), prefixes.map(|it| name(&it)).collect())
            });
            let streams: Vec<_> = streams.collect();
            streams.iter().for_each(Stream::flows);
            restart(&mut lab, topology, node, &settings);
            streams.into_iter().for_each(Stream::finish);
        }
    }
}

#[test]
fn restarting_each_router_of_a_ring_loses_no_interest_between_the_others() {
    restart_each(&ring(5));
}

#[test]
#[ignore = "takes minutes; run by `make acceptance`"]
fn restarting_each_router_of_a_large_network_loses_no_interest_between_the_others() {
    let path = std::env::var_os("OCHE_TOPOLOGY").map(PathBuf::from);
    restart_each(&path.map_or_else(|| ring(20), |path| Topology::read(&path).unwrap()));
}

#[test]
#[ignore = "needs the first release's program; run by `make acceptance`"]
fn a_network_of_the_first_release_is_upgraded_a_router_at_a_time() {
    let old = std::env::var_os("OCHE_RELEASE_1").expect("OCHE_RELEASE_1 names its `oche`");
    for protocol in [Protocol::Dcr, Protocol::Lscr] {
        let (topology, settings) = (ring(5), Settings { protocol, ..Settings::default() });
        let mut lab = start(Path::new(&old), &topology, &settings);
        lab.set_program(Path::new(OCHE));
        for node in ["r1", "r3", "r2", "r5", "r4"] {
            restart(&mut lab, &topology, node, &settings);
            produce(&lab.run_dir(node), "/replicated");
            for state in ["down", "up"] {
                lab.ip("r1", &format!("link set veth0 {state}")).unwrap();
                for from in topology.nodes.iter().map(|node| lab.run_dir(node)) {
                    wait_until_reachable(&from, "/replicated");
                    topology.nodes.iter().for_each(|to| wait_until_reachable(&from, &prefix(to)));
                }
            }
        }
    }
}
