//! What sets the planes apart, and multicast, between real routers.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use oche_formats::RunDir;
use oche_lab::{Lab, Settings, Topology};
use oche_wire::InterestBuilder;
use oche_wire::lp::NackReason;

use crate::semantics::{App, Got, data, wait_for_anchor};
use crate::support::*;

const PLANES: [&str; 4] = ["dart", "gram", "ramp", "sifah"];

fn on(plane: &str) -> Settings {
    Settings::default().set("engine.plane", plane).set("engine.cache_mb", 16)
}

/// `r2` joins `r1`, `r3` and `r4`.
fn star(settings: &Settings) -> Lab {
    let mut topology = Topology::line(3);
    topology.nodes.push("r4".into());
    topology.links.push(("r2".into(), "r4".into(), 1));
    lab_of(&topology, settings)
}

fn data_sent(router: &RunDir, face: &str) -> u64 {
    router.faces().unwrap().iter().find(|each| each.name == face).unwrap().sent.data
}

#[test]
fn a_ramp_relay_holds_no_names_until_an_application_needs_them() {
    let lab = lab_of(&Topology::line(3), &on("ramp"));
    produce(&lab.run_dir("r3"), "/a");
    wait_until_reachable(&lab.run_dir("r1"), "/a");
    let relay = lab.run_dir("r2");
    assert_eq!((relay.status().unwrap().prefixes, relay.status().unwrap().labels), (0, 1));
    let mut app = App::at(&relay);
    app.ask("/a/first", InterestBuilder::default());
    assert_eq!(app.next(), Got::Data(name("/a/first"), 0));
}

#[test]
fn sifah_answers_an_interest_that_expires_or_whose_link_fails() {
    let lab = lab_of(&Topology::line(3), &on("sifah"));
    let (mut consumer, mut producer) =
        (App::at(&lab.run_dir("r1")), App::serving(&lab.run_dir("r3"), "/a"));
    wait_for_anchor(&lab.run_dir("r1"), "/a");
    consumer.ask("/a/patient", InterestBuilder::default());
    assert_eq!(producer.next(), Got::Interest(name("/a/patient")));
    assert_eq!(lab.run_dir("r2").status().unwrap().pending, 1);
    consumer.ask("/a/brief", InterestBuilder { lifetime_ms: Some(50), ..Default::default() });
    assert_eq!(consumer.next(), Got::Nack(name("/a/brief"), NackReason::Congestion));
    lab.ip("r2", "link set veth1 down").unwrap();
    assert_eq!(consumer.next(), Got::Nack(name("/a/patient"), NackReason::NoRoute));
}

#[test]
fn an_interest_under_a_multicast_prefix_reaches_every_anchor_once_on_every_plane() {
    for (plane, protocol) in PLANES.into_iter().zip(["dcr", "lscr", "lscr", "dcr"]) {
        let lab = star(
            &on(plane).set("routing.multicast", vec!["/sync"]).set("routing.protocol", protocol),
        );
        let mut members = ["r1", "r3", "r4"].map(|node| App::serving(&lab.run_dir(node), "/sync"));
        eventually("the tree", || {
            let branches =
                |node| lab.run_dir(node).lookup("/sync").ok()?.route.map(|r| r.hops.len());
            ["r1", "r2", "r3", "r4"].map(branches) == [2, 3, 2, 2].map(Some)
        });
        // A second copy of any Interest would be read in place of the next packet.
        for (round, asker, answerer) in [(0, 0, 1), (1, 1, 2), (2, 2, 0), (3, 0, 2)] {
            let uri = format!("/sync/{round}");
            members[asker].ask(&uri, InterestBuilder::default());
            for other in (0..3).filter(|&other| other != asker) {
                assert_eq!(members[other].next(), Got::Interest(name(&uri)), "{plane}");
            }
            members[answerer].send(&data(&uri, 5, None));
            assert_eq!(members[asker].next(), Got::Data(name(&uri), 5), "{plane}");
        }
    }
}

#[test]
fn a_stream_reaches_ten_receivers_and_crosses_each_link_once() {
    const PACKETS: usize = 200;
    let content: Vec<_> = std::iter::repeat_with(|| fastrand::u8(..)).take(PACKETS * 256).collect();
    for (plane, key) in PLANES.into_iter().zip(["groups", "groups", "push_groups", "groups"]) {
        let lab = star(&on(plane).set(&format!("routing.{key}"), vec!["/live"]));
        let mut put =
            command(&lab.run_dir("r1"), &["put", "/live/a", "--stream", "--segment-size", "256"]);
        let mut source = Background::start(
            put.args((key != "groups").then_some("--push")).stdin(Stdio::piped()),
        );
        ["r3", "r4"].iter().for_each(|node| wait_for_anchor(&lab.run_dir(node), "/live/a"));
        let links = [("r1", "r2"), ("r2", "r3"), ("r2", "r4")];
        let sent = || links.map(|(from, to)| data_sent(&lab.run_dir(from), to));
        let before = sent();
        let receiver = |number: usize| {
            let (node, file) = (["r3", "r4"][number % 2], lab.path().join(format!("copy{number}")));
            let arguments = ["get", "/live/a", "--stream", "--from", "0", "--timeout", "30", "-o"];
            (Background::start(command(&lab.run_dir(node), &arguments).arg(&file)), file)
        };
        let receivers: Vec<_> = (0..10).map(receiver).collect();
        eventually("every receiver", || {
            let members =
                |node| lab.run_dir(node).groups().unwrap().first().map(|group| group.members.len());
            ["r1", "r2", "r3", "r4"].map(members) == [1, 2, 5, 5].map(Some)
        });
        source.0.stdin.take().unwrap().write_all(&content).unwrap();
        for (mut process, file) in receivers {
            assert!(process.0.wait().unwrap().success(), "{plane}");
            assert!(fs::read(file).unwrap() == content, "{plane}");
        }
        // Without multicast these would be five and ten times as many. A busy machine may cost a
        // few retransmissions.
        let copies: Vec<_> =
            sent().iter().zip(before).map(|(after, before)| after - before).collect();
        let is_once = |&copies: &u64| (PACKETS + 1..PACKETS * 2).contains(&(copies as usize));
        assert!(copies.iter().all(is_once), "{plane}: {copies:?}");
    }
}
