//! Restarting every router of a network in turn, under traffic between the others.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use oche_formats::RunDir;
use oche_formats::config::Protocol;
use oche_lab::{Lab, Link, Settings, Topology};
use serde_json::Value;

use crate::support::*;

/// Between Interests, over all consumers. The routers share this host's cores, and routing needs some.
const PAUSE: Duration = Duration::from_micros(400);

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

/// Waits until a router uses all its neighbours, and has a route to every other router.
fn wait_for_routes(program: &Path, router: &RunDir, routers: usize) {
    let show = |what: &str| {
        let mut command = Command::new(program);
        command.args(["show", what, "--json"]).env("OCHE_RUN_DIR", router.path());
        let mut shown: Value = serde_json::from_slice(&command.output().ok()?.stdout).ok()?;
        shown[what].take().as_array().cloned()
    };
    let is_usable = |route: &&Value| {
        route["prefix"].as_str().unwrap().starts_with("/site") && route["hops"][0].is_object()
    };
    eventually(&format!("the routes of {}", router.path().display()), || {
        show("neighbors").is_some_and(|all| all.iter().all(|it| it["routing"] == "up"))
            && show("routes").is_some_and(|all| all.iter().filter(is_usable).count() == routers)
    });
}

fn wait_until_whole(lab: &Lab, topology: &Topology) {
    for node in &topology.nodes {
        wait_for_routes(Path::new(OCHE), &lab.run_dir(node), topology.nodes.len());
    }
}

fn start(lab: &mut Lab, node: &str, settings: &Settings) {
    lab.start(node, settings).unwrap();
    produce(&lab.run_dir(node), &prefix(node));
}

/// Each neighbour of the router that restarts, and one router behind it, asks all that it has another
/// way to.
fn restart_each(topology: &Topology) {
    for protocol in [Protocol::Dcr, Protocol::Lscr] {
        let settings = Settings { protocol, ..Settings::default() };
        let mut lab = Lab::build(Path::new(OCHE), topology, 1, &settings).unwrap();
        topology.nodes.iter().for_each(|node| produce(&lab.run_dir(node), &prefix(node)));
        wait_until_whole(&lab, topology);
        for node in &topology.nodes {
            println!("restarting {node} under {protocol}");
            let behind = |near| neighbours(topology, near).find(|far| far != node);
            let askers = neighbours(topology, node).flat_map(|near| [Some(near), behind(near)]);
            let askers = BTreeSet::from_iter(askers.flatten());
            let pause = PAUSE * askers.len() as u32;
            let streams = Vec::from_iter(askers.into_iter().map(|asker| {
                let prefixes = reached(topology, asker, node).into_iter().map(prefix);
                Stream::paced(&lab.run_dir(asker), prefixes.map(|it| name(&it)).collect(), pause)
            }));
            streams[0].flows();
            lab.stop(node);
            start(&mut lab, node, &settings);
            wait_until_whole(&lab, topology);
            std::thread::scope(|scope| {
                streams.into_iter().for_each(|it| _ = scope.spawn(|| it.finish()))
            });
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
    restart_each(&path.map_or_else(|| ring(20), |path| Topology::read(&path, drop).unwrap()));
}

#[test]
#[ignore = "needs the first release's program; run by `make acceptance`"]
fn a_network_of_the_first_release_is_upgraded_a_router_at_a_time() {
    let old = std::env::var_os("OCHE_RELEASE_1").expect("OCHE_RELEASE_1 names its `oche`");
    let old = Path::new(&old);
    for protocol in [Protocol::Dcr, Protocol::Lscr] {
        let (topology, settings) = (ring(5), Settings { protocol, ..Settings::default() });
        let mut lab = empty_lab();
        topology.links.iter().for_each(|(a, b, _)| _ = lab.link(a, b, Link::OCHE).unwrap());
        let mut old_routers = BTreeMap::from_iter(topology.nodes.iter().map(|node| {
            let mut run = Command::new(old);
            run.arg("run").arg(lab.configure(node, &settings).unwrap()).stderr(Stdio::null());
            let router = lab.enter(node, || Background::start(&mut run)).unwrap();
            eventually("its socket", || lab.run_dir(node).app_socket().exists());
            produce(&lab.run_dir(node), &prefix(node));
            (&node[..], router)
        }));
        for node in ["r1", "r3", "r2", "r5", "r4"] {
            old_routers.remove(node);
            start(&mut lab, node, &settings);
            for node in &topology.nodes {
                let program =
                    if old_routers.contains_key(&node[..]) { old } else { Path::new(OCHE) };
                wait_for_routes(program, &lab.run_dir(node), topology.nodes.len());
            }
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
