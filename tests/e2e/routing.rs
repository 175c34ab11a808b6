//! DCR, LSCR and trees between real processes.

use std::path::Path;
use std::time::Duration;

use oche_client::Connection;
use oche_formats::RunDir;
use oche_formats::config::Protocol;
use oche_lab::{Link, Settings, Topology};

use crate::support::*;

fn hop(face: &str, distance: u16) -> Option<(String, u16)> {
    Some((face.into(), distance))
}

fn under_both(test: impl Fn(Settings)) {
    for protocol in [Protocol::Dcr, Protocol::Lscr] {
        println!("under {protocol}");
        test(Settings { protocol, ..Settings::default() });
    }
}

/// A line of three, and a dear link between its ends.
fn triangle() -> Topology {
    let mut triangle = Topology::line(3);
    triangle.links.push(("r1".into(), "r3".into(), 5));
    triangle
}

#[test]
fn interests_go_to_the_nearest_anchor_and_move_on_when_it_withdraws() {
    under_both(|settings| {
        let lab = lab_of(&Topology::line(4), &settings);
        let consumer = lab.run_dir("r2");
        produce(&lab.run_dir("r4"), "/video");
        eventually("the far anchor", || best_hop(&consumer, "/video/1") == hop("r3", 2));

        let mut near = Connection::open(&lab.run_dir("r1").app_socket()).unwrap();
        near.register(name("/video").as_name()).unwrap();
        eventually("the near anchor", || best_hop(&consumer, "/video/1") == hop("r1", 1));
        let _ping = Background::start(&mut command(
            &consumer,
            &["ping", "/video", "-c", "100", "-i", "0.1"],
        ));
        assert!(near.receive(Some(std::time::Instant::now() + PATIENCE)).unwrap().is_some());

        drop(near);
        eventually("the far anchor again", || best_hop(&consumer, "/video/1") == hop("r3", 2));
        wait_until_reachable(&consumer, "/video");
    });
}

#[test]
fn traffic_takes_the_cheapest_path_and_finds_another_while_a_link_is_cut() {
    under_both(|settings| {
        let lab = lab_of(&triangle(), &settings);
        let consumer = lab.run_dir("r1");
        produce(&lab.run_dir("r3"), "/a");
        for (state, expected) in
            [("up", hop("r2", 2)), ("down", hop("r3", 5)), ("up", hop("r2", 2))]
        {
            lab.ip("r2", &format!("link set veth1 {state}")).unwrap();
            eventually("the route", || best_hop(&consumer, "/a") == expected);
            wait_until_reachable(&consumer, "/a");
        }
    });
}

#[test]
fn a_name_falls_back_to_its_covering_prefix_when_its_own_anchor_is_lost() {
    under_both(|settings| {
        let mut lab = lab_of(&Topology::line(3), &settings);
        let consumer = lab.run_dir("r2");
        produce(&lab.run_dir("r1"), "/a");
        produce(&lab.run_dir("r3"), "/a/b");
        eventually("the longer prefix", || best_hop(&consumer, "/a/b/c") == hop("r3", 1));
        lab.stop("r3");
        eventually("the covering prefix", || best_hop(&consumer, "/a/b/c") == hop("r1", 1));
        wait_until_reachable(&consumer, "/a/b/c");
    });
}

#[test]
fn a_link_that_drops_everything_is_routed_round_and_used_again() {
    under_both(|settings| {
        let settings = settings.set("routing.hello_ms", 100).set("routing.hold_ms", 1500);
        let lab = lab_of(&triangle(), &settings);
        let consumer = lab.run_dir("r1");
        produce(&lab.run_dir("r3"), "/a");
        for (silent, expected) in
            [(false, hop("r2", 2)), (true, hop("r3", 5)), (false, hop("r2", 2))]
        {
            // One direction alone fails, so one end goes on hearing the other.
            lab.silence("r3", "veth0", silent).unwrap();
            eventually("the route", || best_hop(&consumer, "/a") == expected);
            wait_until_reachable(&consumer, "/a");
        }
    });
}

#[test]
fn updates_that_a_link_drops_are_sent_again_while_it_stays_up() {
    under_both(|settings| {
        let lab = lab_of(&Topology::line(2), &settings.set("routing.hold_ms", 120_000));
        let (anchor, neighbour) = (lab.run_dir("r1"), lab.run_dir("r2"));
        let mut producer = Connection::open(&anchor.app_socket()).unwrap();
        producer.register(name("/old").as_name()).unwrap();
        eventually("the first route", || best_hop(&neighbour, "/old").is_some());

        lab.silence("r2", "veth0", true).unwrap();
        drop(producer);
        produce(&anchor, "/new");
        std::thread::sleep(Duration::from_millis(300));
        let hops = || ["/old", "/new"].map(|prefix| best_hop(&neighbour, prefix));
        assert_eq!(hops(), [hop("r1", 1), None]);

        lab.silence("r2", "veth0", false).unwrap();
        eventually("both updates", || hops() == [None, hop("r1", 1)]);
    });
}

#[test]
fn a_trees_edges_move_round_a_cut_link_and_go_with_its_last_marked_anchor() {
    under_both(|settings| {
        let lab = lab_of(&triangle(), &settings.set("routing.multicast", vec!["/sync"]));
        let routers = ["r1", "r2", "r3"].map(|router| lab.run_dir(router));
        let edges = |router: &RunDir| -> Vec<String> {
            let hops = router.lookup("/sync").unwrap().route.into_iter().flat_map(|it| it.hops);
            hops.filter(|hop| hop.source == "tree").map(|hop| hop.face).collect()
        };
        let tree_is = |expected: [&[&str]; 3]| routers.each_ref().map(edges) == expected;
        let anchors = [&routers[0], &routers[2]].map(|router| {
            let mut member = Connection::open(&router.app_socket()).unwrap();
            member.register(name("/sync").as_name()).unwrap();
            member
        });
        eventually("a tree through the relay", || tree_is([&["r2"], &["r1", "r3"], &["r2"]]));
        lab.ip("r2", "link set veth1 down").unwrap();
        eventually("a tree over the dear link", || tree_is([&["r3"], &[], &["r1"]]));
        drop(anchors);
        eventually("no tree", || tree_is([&[]; 3]));
    });
}

#[test]
fn no_interest_is_lost_when_the_controls_of_a_link_state_network_are_killed() {
    let lab = lab_of(&triangle(), &Settings { protocol: Protocol::Lscr, ..Settings::default() });
    let routers = ["r1", "r2", "r3"].map(|router| lab.run_dir(router));
    produce(&routers[2], "/a");
    eventually("the cheapest path", || best_hop(&routers[0], "/a") == hop("r2", 2));
    let stream = Stream::start(&routers[0], "/a");
    for victims in routers.chunks(1).chain([&routers[..]]) {
        kill_controls(victims, PATIENCE);
        stream.flows();
    }
    stream.finish();
}

#[test]
#[ignore = "timed: `make acceptance` runs it"]
fn the_recovery_benchmark_measures_each_failure_under_both_protocols() {
    let table: Vec<_> = (0..1000).map(|number| name(&format!("/site/{number}"))).collect();
    let options = oche_cases::recovery::Options { trials: 1, many: 1000 };
    let report = oche_cases::recovery::run(Path::new(OCHE), &table, options, &|_| ()).unwrap();
    assert_eq!(report.protocols.len(), 2);
    for figures in report.protocols {
        assert!(figures.silent.median_ms > f64::from(figures.hold_ms) / 2.0, "{figures:?}");
        assert!(figures.few.messages > 0 && figures.many.messages > 0, "{figures:?}");
        assert_eq!(figures.learning.prefixes, 1000);
    }
}

#[test]
fn a_link_that_keeps_failing_is_a_last_resort_for_a_while() {
    let mut lab = empty_lab();
    let [interface, _] = lab.link("r1", "r2", Link::OCHE).unwrap();
    lab.link("r1", "r2", Link { cost: 5, ..Link::OCHE }).unwrap();
    ["r1", "r2"].iter().for_each(|router| lab.start(router, &Settings::default()).unwrap());
    let router = lab.run_dir("r1");
    produce(&lab.run_dir("r2"), "/a");
    eventually("the short way", || best_hop(&router, "/a") == hop("r2", 1));
    eventually("damping", || {
        for (state, is_up) in [("down", false), ("up", true)] {
            lab.ip("r1", &format!("link set {interface} {state}")).unwrap();
            eventually("the face", || router.faces().unwrap()[0].up == is_up);
        }
        lab.log("r1").contains("keeps failing")
    });
    let distances = || {
        let hops = router.lookup("/a").unwrap().route.into_iter().flat_map(|route| route.hops);
        Vec::from_iter(hops.map(|hop| hop.distance))
    };
    eventually("the long way first", || distances() == [5, 30_000]);
    eventually("the short way again", || distances() == [1, 5]);
}

#[test]
fn the_operator_chooses_which_registrations_are_announced() {
    let settings = Settings::default()
        .set("routing.announce", vec!["/site"])
        .set("routing.announce_except", vec!["/site"]);
    let lab = lab_of(&Topology::line(2), &settings);
    let [near, far] = ["r1", "r2"].map(|router| lab.run_dir(router));
    ["/", "/private", "/site", "/site/public"].iter().for_each(|prefix| produce(&far, prefix));
    wait_until_reachable(&near, "/site/public");
    assert_eq!(near.status().unwrap().prefixes, 1);
    wait_until_reachable(&far, "/private");
}
