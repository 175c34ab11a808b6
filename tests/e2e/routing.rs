//! DCR between real processes.

use oche_client::Connection;
use oche_lab::{Settings, Topology};

use crate::support::*;

fn hop(face: &str, distance: u16) -> Option<(String, u16)> {
    Some((face.into(), distance))
}

#[test]
fn interests_go_to_the_nearest_anchor_and_move_on_when_it_withdraws() {
    let lab = lab_of(&Topology::line(4), &Settings::default());
    let consumer = lab.run_dir("r2");
    produce(&lab.run_dir("r4"), "/video");
    eventually("the far anchor", || best_hop(&consumer, "/video/1") == hop("r3", 2));

    let mut near = Connection::open(&lab.run_dir("r1").app_socket()).unwrap();
    near.register(name("/video").as_name()).unwrap();
    eventually("the near anchor", || best_hop(&consumer, "/video/1") == hop("r1", 1));
    let _ping =
        Background::start(&mut command(&consumer, &["ping", "/video", "-c", "100", "-i", "0.1"]));
    assert!(near.receive(Some(std::time::Instant::now() + PATIENCE)).unwrap().is_some());

    drop(near);
    eventually("the far anchor again", || best_hop(&consumer, "/video/1") == hop("r3", 2));
    wait_until_reachable(&consumer, "/video");
}

#[test]
fn traffic_takes_the_cheapest_path_and_finds_another_while_a_link_is_cut() {
    let mut ring = Topology::line(3);
    ring.links.push(("r1".into(), "r3".into(), 5));
    let lab = lab_of(&ring, &Settings::default());
    let consumer = lab.run_dir("r1");
    produce(&lab.run_dir("r3"), "/a");
    for (state, expected) in [("up", hop("r2", 2)), ("down", hop("r3", 5)), ("up", hop("r2", 2))] {
        lab.ip("r2", &format!("link set veth1 {state}")).unwrap();
        eventually("the route", || best_hop(&consumer, "/a") == expected);
        wait_until_reachable(&consumer, "/a");
    }
}

#[test]
fn a_name_falls_back_to_its_covering_prefix_when_its_own_anchor_is_lost() {
    let mut lab = lab_of(&Topology::line(3), &Settings::default());
    let consumer = lab.run_dir("r2");
    produce(&lab.run_dir("r1"), "/a");
    produce(&lab.run_dir("r3"), "/a/b");
    eventually("the longer prefix", || best_hop(&consumer, "/a/b/c") == hop("r3", 1));
    lab.stop("r3");
    eventually("the covering prefix", || best_hop(&consumer, "/a/b/c") == hop("r1", 1));
    wait_until_reachable(&consumer, "/a/b/c");
}
