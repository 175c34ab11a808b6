//! Faults and changes that a router must come through, under traffic.

use std::fs;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use oche_client::Connection;
use oche_formats::RunDir;
use oche_formats::key::Key;
use oche_generator::Tap;
use oche_lab::{Lab, Link, Medium, Settings, Topology};
use oche_wire::tlv::{self, Sink};

use crate::support::*;

/// Routers `r2` and `r3`, each on a link of its own to `r1`, and each serving its own name.
fn star(link: Link) -> (Lab, RunDir) {
    let mut lab = empty_lab();
    for (router, link) in [("r2", link), ("r3", Link::OCHE)] {
        lab.link("r1", router, link).unwrap();
        lab.start(router, &Settings::default()).unwrap();
        produce(&lab.run_dir(router), &format!("/{router}"));
    }
    lab.start("r1", &Settings::default()).unwrap();
    let router = lab.run_dir("r1");
    wait_until_reachable(&router, "/r2");
    (lab, router)
}

fn face(router: &RunDir, name: &str) -> Option<oche_formats::report::Face> {
    router.faces().unwrap().into_iter().find(|face| face.name == name)
}

/// Waits until a router has logged this.
#[track_caller]
fn logs(lab: &Lab, router: &str, phrase: &str) {
    eventually(phrase, || lab.log(router).contains(phrase));
}

fn hang_up(router: &RunDir) {
    signal(router.status().unwrap().engine_pid, Signal::SIGHUP);
}

#[track_caller]
fn assert_no_frame_is_lost(router: &RunDir) {
    eventually("every buffer to be free", || router.status().unwrap().frames.in_use == 0);
}

#[test]
fn a_killed_engine_restarts_by_itself_and_no_old_label_misdelivers() {
    let lab = lab_of(&Topology::line(3), &Settings::default().set("engine.cache_mb", 0));
    let [near, relay, far] = ["r1", "r2", "r3"].map(|router| lab.run_dir(router));
    produce(&far, "/far");
    produce(&near, "/near");
    [(&near, "/far"), (&far, "/near")].iter().for_each(|(from, to)| wait_until_reachable(from, to));
    let mut consumers = [&near, &far].map(|router| Connection::open(&router.app_socket()).unwrap());
    let ask = |number| {
        for (consumer, prefix) in consumers.iter_mut().zip(["/far", "/near"]) {
            consumer.send(&[], &interest(&format!("{prefix}/{number}")));
            let soon = Instant::now() + Duration::from_millis(1);
            while let Some(packet) = consumer.receive(Some(soon)).unwrap() {
                if let oche_client::Incoming::Data(data) = packet {
                    assert!(name(prefix).as_name().is_prefix_of(data.name));
                }
            }
        }
    };
    while_repeating(ask, || {
        let killed = relay.status().unwrap().engine_pid;
        signal(killed, Signal::SIGKILL);
        eventually("a new engine", || relay.status().is_ok_and(|now| now.engine_pid != killed));
        wait_until_reachable(&near, "/far");
        wait_until_reachable(&far, "/near");
    });
    assert!([&near, &far].iter().all(|router| dropped(router, "unsolicited_data") == 0));
}

#[test]
fn a_router_starts_again_after_all_its_processes_were_killed() {
    let (mut lab, router) = star(Link::OCHE);
    let engine = router.status().unwrap().engine_pid;
    let parent =
        threads(engine)[0].lines().find_map(|line| line.strip_prefix("PPid:\t")?.parse().ok());
    signal(parent.unwrap(), Signal::SIGKILL);
    eventually("the engine to die with it", || router.status().is_err());
    lab.stop("r1");
    lab.start("r1", &Settings::default()).unwrap();
    Stream::start(&router, "/r2").finish();
}

#[test]
fn a_face_recovers_when_its_interface_is_removed_and_added_again() {
    // The first interface is the one through which the others share their buffers.
    let (lab, router) = star(Link { medium: Medium::Udp4, ..Link::OCHE });
    let (untouched, id) = (Stream::start(&router, "/r3"), face(&router, "r2").unwrap().id);
    let engine = router.status().unwrap().engine_pid;
    let mut descriptors = Vec::new();
    for queues in [1, 3, 1] {
        lab.ip("r1", "link delete veth0").unwrap();
        eventually("the route to go", || best_hop(&router, "/r2").is_none());
        let end = format!("veth0 numtxqueues {queues} numrxqueues {queues}");
        let far = lab.run_dir("r2").status().unwrap().engine_pid;
        lab.ip("r1", &format!("link add {end} type veth peer name {end} netns {far}")).unwrap();
        for (node, host) in [("r1", 1), ("r2", 2)] {
            lab.ip(node, "link set veth0 up").unwrap();
            lab.ip(node, &format!("address add 10.0.0.{host}/24 dev veth0")).unwrap();
        }
        Stream::start(&router, &format!("/r2/{}", descriptors.len())).finish();
        let again = face(&router, "r2").unwrap();
        assert_eq!((again.id, again.port.unwrap().queues.len()), (id, queues));
        let open = fs::read_dir(format!("/proc/{engine}/fd")).unwrap();
        let targets = open.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
        descriptors.push(targets.filter(|target| target.to_string_lossy().contains("bpf")).count());
    }
    assert_eq!(descriptors[0], descriptors[2]);
    untouched.finish();
    assert_no_frame_is_lost(&router);
}

#[test]
fn a_face_follows_its_interfaces_mtu_and_address() {
    let (lab, router) = star(Link::OCHE);
    let untouched = Stream::start(&router, "/r3");
    produce_largest(&lab.run_dir("r2"), "/big");
    lab.ip("r2", "link set veth0 address 02:00:00:00:00:77").unwrap();
    for mtu in [9000, 1280] {
        let ends = [("r1", "r2"), ("r2", "r1")];
        ends.iter()
            .for_each(|(node, _)| lab.ip(node, &format!("link set veth0 mtu {mtu}")).unwrap());
        for (node, face_name) in ends {
            eventually("the new MTU", || face(&lab.run_dir(node), face_name).unwrap().mtu == mtu);
        }
        fetch_largest(&router, &format!("/big/{mtu}"));
    }
    assert_eq!(face(&router, "r2").unwrap().remote, "ether://[02:00:00:00:00:77]");
    untouched.finish();
    assert_no_frame_is_lost(&router);
}

#[test]
fn a_flapping_link_costs_other_faces_nothing() {
    let (lab, router) = star(Link::OCHE);
    let untouched = Stream::start(&router, "/r3");
    for state in ["down", "up"].repeat(10) {
        lab.ip("r1", &format!("link set veth0 {state}")).unwrap();
    }
    lab.ip("r1", "link set veth0 down").unwrap();
    eventually("the route to go", || best_hop(&router, "/r2").is_none());
    lab.ip("r1", "link set veth0 up").unwrap();
    Stream::start(&router, "/r2").finish();
    untouched.finish();
}

#[test]
fn a_reload_changes_keys_and_faces_and_loses_nothing_on_the_others() {
    let (mut lab, router) = star(Link::OCHE);
    let untouched = Stream::start(&router, "/r3");
    let (old, new) = (oche_lab::key(), Key([9; _]));
    for keys in [vec![old.clone(), new.clone()], vec![new.clone(), old], vec![new.clone()]] {
        for node in ["r1", "r2", "r3"] {
            lab.configure(node, &Settings { keys: keys.clone(), ..Settings::default() }).unwrap();
            lab.run_dir(node).reload().unwrap();
        }
    }

    let settings = Settings { keys: vec![new], ..Settings::default() };
    lab.link("r1", "r4", Link { mtu: 9000, ..Link::OCHE }).unwrap();
    lab.link("r4", "r1", Link { medium: Medium::Unix, ..Link::OCHE }).unwrap();
    lab.start("r4", &settings).unwrap();
    let changed = settings.set("face.r2.mtu", 1200).set("engine.cache_mb", 1);
    let config = lab.configure("r1", &changed.clone().set("face.r2.name", "renamed")).unwrap();
    hang_up(&router);
    logs(&lab, "r1", "engine.cache_mb");
    logs(&lab, "r1", "faces changed: 4");
    ["r1", "r2", "r4"].iter().for_each(|node| lab.wait_for_neighbors(node).unwrap());
    let names = Vec::from_iter(router.adjacencies().unwrap().into_iter().map(|each| each.face));
    assert_eq!(names, ["r3", "renamed", "r4", "r4.2"]);
    assert_eq!(face(&router, "renamed").unwrap().mtu, 1200);
    produce_largest(&router, "/big");
    let by_jumbo = routes_via("r1:1", [name("/big")]);
    lab.run_dir("r4").set_routes(by_jumbo, false).unwrap();
    fetch_largest(&lab.run_dir("r4"), "/big");

    let good = fs::read_to_string(&config).unwrap();
    for (from, to, cause) in [("peer =", "pear =", "pear"), ("veth0", "veth9", "no interface")] {
        fs::write(&config, good.replace(from, to)).unwrap();
        assert!(router.reload().unwrap_err().to_string().contains(cause));
        assert!(router.faces().unwrap().iter().all(|face| face.up));
    }
    untouched.finish();
    assert_eq!(dropped(&router, "wrong_key"), 0);
    assert!(!lab.log("r3").contains("is down"));
}

#[test]
fn a_router_that_started_with_no_interface_is_given_its_first() {
    let mut lab = empty_lab();
    ["r1", "r2", "r3"].iter().for_each(|node| lab.add(node).unwrap());
    // Only r1 has an interface at its start, though no face is on it.
    lab.ip("r1", "link add spare type veth peer name other").unwrap();
    let keeps = Settings::default().set("engine.keep_privileges", true);
    let routers = [("r1", Settings::default()), ("r2", keeps), ("r3", Settings::default())];
    routers.iter().for_each(|(node, settings)| lab.start(node, settings).unwrap());
    let [near, far, bare] = ["r1", "r2", "r3"].map(|node| lab.run_dir(node));
    produce(&near, "/near");
    produce_largest(&far, "/far");
    let untouched = Stream::start(&near, "/near");
    lab.link("r1", "r2", Link::OCHE).unwrap();
    lab.link("r3", "host", Link::NDN).unwrap();
    routers.iter().for_each(|(node, settings)| _ = lab.configure(node, settings).unwrap());
    for router in [&near, &far] {
        signal(router.status().unwrap().control_pid.unwrap(), Signal::SIGHUP);
    }
    fetch_largest(&near, "/far");
    assert_eq!(face(&near, "r2").unwrap().port.unwrap().mode, "copy");
    assert!(bare.reload().unwrap_err().to_string().contains("keep_privileges"));
    untouched.finish();
    assert_no_frame_is_lost(&near);
}

#[test]
fn a_router_that_is_stopped_tells_its_neighbours_and_detaches() {
    let mut lab = lab_of(&Topology::line(2), &Settings::default().set("routing.hold_ms", 600_000));
    lab.stop("r2");
    eventually("the face to go down", || !face(&lab.run_dir("r1"), "r2").unwrap().up);
    lab.enter("r2", || Tap::open(&["veth0".into()])).unwrap().unwrap();
}

#[test]
fn only_the_main_thread_keeps_capabilities_and_only_for_an_interface() {
    let mut lab = empty_lab();
    lab.link("r1", "host", Link::NDN).unwrap();
    lab.add("r2").unwrap();
    for (node, kept) in [("r1", "000000c000007000"), ("r2", "0000000000000000")] {
        lab.start(node, &Settings::default()).unwrap();
        let engine = lab.run_dir(node).status().unwrap().engine_pid;
        eventually("the capabilities to be given up", || {
            threads(engine).iter().all(|thread| {
                let is_main = thread.contains(&format!("\nPid:\t{engine}\n"));
                let expected = if is_main { kept } else { "0000000000000000" };
                thread.contains(&format!("CapPrm:\t{expected}"))
                    && thread.contains("NoNewPrivs:\t1")
            })
        });
    }
}

#[test]
fn damaged_frames_fragments_and_commands_are_counted_and_cost_no_other_packet() {
    let mut lab = empty_lab();
    let [interface, _] = lab.link("host", "r1", Link::NDN).unwrap();
    let (mut tap, _attachment) = lab.enter("host", || Tap::open(&[interface])).unwrap().unwrap();
    lab.start("r1", &fixed("")).unwrap();
    let router = lab.run_dir("r1");
    produce(&router, "/a");
    let stream = Stream::start(&router, "/a");
    let mut random = fastrand::Rng::with_seed(1);
    let mut damage = |mut packet: Vec<u8>, from: usize| {
        for _ in 0..random.usize(1..4) {
            let at = random.usize(from..packet.len());
            packet[at] = random.u8(..);
        }
        packet
    };
    let mut app = Connection::open(&router.app_socket()).unwrap();
    for number in 0..2000u64 {
        let mut piece = tlv::encode(81, &(2 * number).to_be_bytes());
        piece.put(b"\x52\x01\x00\x53\x01\x02\x50\x03\x05\x20\x07");
        for packet in [interest("/b/some/name"), tlv::encode(100, &piece)] {
            let packet = damage(packet, 0);
            tap.send(0, 0, |sink| sink.put(&packet));
        }
        // A stream that loses its framing is closed, so the outer length is left alone.
        let command = format!("/localhost/nfd/rib/register/h%05%07%03%08%01c/{number}");
        app.send(&[], &damage(interest(&command), 30));
        if number % 50 == 49 {
            tap.receive(0, |_, _| {});
            tap.flush();
            while app.receive(Some(Instant::now() + Duration::from_millis(5))).unwrap().is_some() {}
        }
    }
    eventually("the drops", || {
        dropped(&router, "malformed") > 1000 && dropped(&router, "incomplete") > 0
    });
    stream.finish();
    assert!(!lab.log("r1").contains("restarting"));
    assert_no_frame_is_lost(&router);
}

#[test]
#[ignore = "timed: `make acceptance` runs it"]
fn traffic_is_back_within_three_seconds_of_an_engines_death() {
    let lab = lab_of(&Topology::line(3), &Settings::default());
    let [near, relay, far] = ["r1", "r2", "r3"].map(|router| lab.run_dir(router));
    produce(&far, "/far");
    wait_until_reachable(&near, "/far");
    let (engine, killed) = (relay.status().unwrap().engine_pid, Instant::now());
    signal(engine, Signal::SIGKILL);
    eventually("a new engine", || relay.status().is_ok_and(|now| now.engine_pid != engine));
    wait_until_reachable(&near, "/far");
    println!("traffic was back after {:?}", killed.elapsed());
    assert!(killed.elapsed() < Duration::from_secs(3));
}
