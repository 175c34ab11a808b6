//! Interfaces that are not as the engine would like them, as far as veth can show. `tests/guests`
//! has real drivers.

use std::fs;
use std::os::fd::OwnedFd;
use std::process::Command;
use std::thread;
use std::time::Duration;

use nix::sys::signal::{SIGCONT, SIGSTOP};
use oche_formats::RunDir;
use oche_formats::report::Port;
use oche_forward::{DropReason, Drops};
use oche_generator::Tap;
use oche_lab::{Lab, Link, Medium, Settings};
use oche_port::pool::FrameCache;
use oche_port::xdp::{self, Interface};
use oche_wire::ethernet::{ETHERTYPE, Header, Mac};
use oche_wire::tlv::Sink;
use rustix::net::{AddressFamily, Protocol, RecvFlags, SocketType};

use crate::support::*;

/// The addresses of a lab's first link.
const FIRST: Mac = Mac([2, 0, 0, 0, 0, 1]);
const SECOND: Mac = Mac([2, 0, 0, 0, 0, 2]);

fn port(router: &RunDir) -> Port {
    router.faces().unwrap().remove(0).port.unwrap()
}

#[track_caller]
fn sh(lab: &Lab, node: &str, command: &str) {
    stdout(lab.enter(node, || Command::new("sh").args(["-c", command]).output()).unwrap());
}

fn frame(source: Mac, destination: Mac, vlan: Option<u16>, packet: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    Header { destination, source, vlan, ethertype: ETHERTYPE }.put(&mut bytes);
    [&bytes, packet].concat()
}

fn sender(lab: &Lab, node: &str) -> xdp::PacketSocket {
    lab.enter(node, || Interface::find("veth0").unwrap().packet_socket().unwrap()).unwrap()
}

#[test]
fn a_refused_native_attach_falls_back_and_the_log_says_how_to_get_it() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link { queues: 4, ..Link::OCHE }).unwrap();
    sh(&lab, "r1", "ethtool --set-channels veth0 rx 1 tx 1");
    ["r1", "r2"].iter().for_each(|router| lab.start(router, &Settings::default()).unwrap());
    let router = lab.run_dir("r1");
    produce_largest(&lab.run_dir("r2"), "/a");
    fetch_largest(&router, "/a");
    assert_eq!(port(&router).xdp, "generic");

    let log = lab.log("r1");
    let (_, advice) = log.split_once("rx queues not less than peer tx queues").expect(&log);
    ["r1", "r2"].iter().for_each(|router| lab.stop(router));
    let fix = advice.split('`').nth(1).unwrap().replace("PEER", "veth0");
    eventually("the queues to be free", || {
        lab.enter("r2", || Command::new("sh").args(["-c", &fix]).output())
            .unwrap()
            .unwrap()
            .status
            .success()
    });
    lab.start("r1", &Settings::default()).unwrap();
    assert_eq!(port(&router).xdp, "native");
    assert!(lab.log("r1").contains("veth has no zero-copy"));
}

/// The guests run this too, because older kernels hide how far they have got with a send ring.
#[test]
fn one_flush_sends_a_whole_burst_or_counts_each_frame_of_it() {
    let mut lab = empty_lab();
    lab.link("a", "b", Link { queues: 1, ..Link::NDN }).unwrap();
    let open = || {
        let options = xdp::Options::new(&Default::default(), 2 * FrameCache::CAPACITY);
        xdp::open(&[Interface::find("veth0").unwrap()], options).unwrap()
    };
    let (mut ports, pool, _attachment) = lab.enter("a", open).unwrap();
    let (mut tap, _attachment) = lab.enter("b", || Tap::open(&["veth0".into()])).unwrap().unwrap();
    let (socket, mut frames, drops) =
        (&mut ports[0].sockets[0], FrameCache::new(pool), Drops::default());
    let mut send_burst = || {
        for _ in 0..60 {
            let mut copy = frames.take().unwrap();
            copy.fill(&frame(FIRST, SECOND, None, &interest("/a")));
            socket.send(copy, &mut frames, &drops);
        }
        socket.flush(&mut frames, &drops);
    };
    send_burst();
    let mut arrived = 0;
    eventually("the burst", || {
        tap.receive(0, |_, _| arrived += 1);
        arrived == 60
    });
    lab.ip("b", "link set veth0 down").unwrap();
    send_burst();
    assert_eq!(drops.get(DropReason::SendQueueFull), 60);
}

#[test]
fn generic_xdp_can_be_asked_for() {
    let mut lab = empty_lab();
    lab.link("r1", "host", Link::NDN).unwrap();
    lab.start("r1", &Settings::default().set("engine.native_xdp", false)).unwrap();
    assert_eq!(port(&lab.run_dir("r1")).xdp, "generic");
}

/// The NDN frames that another forwarder on r1's host hears, of those that the host sends.
fn heard_beside(link: Link, frames: &[Vec<u8>]) -> Vec<usize> {
    let mut lab = empty_lab();
    lab.link("host", "r1", link).unwrap();
    lab.start("r1", &Settings::default()).unwrap();
    let protocol = Protocol::from_raw(u32::from(ETHERTYPE.to_be()).try_into().unwrap());
    let open = || rustix::net::socket(AddressFamily::PACKET, SocketType::DGRAM, Some(protocol));
    let other: OwnedFd = lab.enter("r1", open).unwrap().unwrap();
    // No face has this VLAN, so the frame shows that all before it have had their turn.
    let (sender, last) = (sender(&lab, "host"), frame(FIRST, SECOND, Some(99), &interest("/last")));
    let mut cores = nix::sched::CpuSet::new();
    cores.set(oche_lab::cores()[0]).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &cores).unwrap();
            frames.iter().chain([&last]).for_each(|frame| sender.send(frame).unwrap());
        });
    });
    let (mut heard, mut bytes) = (Vec::new(), [0; 2000]);
    eventually("the last frame", || {
        while let Ok((size, _)) = rustix::net::recv(&other, &mut bytes, RecvFlags::DONTWAIT) {
            match frames.iter().position(|frame| frame.ends_with(&bytes[..size])) {
                Some(number) => heard.push(number),
                None if last.ends_with(&bytes[..size]) => return true,
                None => {}
            }
        }
        false
    });
    heard
}

#[test]
fn ndn_frames_that_are_no_faces_reach_another_forwarder_on_the_host() {
    let (group, stranger) = (Mac::NDN_GROUP, Mac([6; 6]));
    let ends = [
        (FIRST, group, None),
        (FIRST, SECOND, None),
        (stranger, group, None),
        (stranger, SECOND, None),
        (FIRST, Mac([1, 0, 0x5e, 0, 0, 9]), None),
        (FIRST, group, Some(7)),
    ];
    let packet = |number| interest(&format!("/{number}/{}", "x".repeat(1400)));
    let frames =
        (0..).zip(ends).map(|(number, (from, to, vlan))| frame(from, to, vlan, &packet(number)));
    let frames = Vec::from_iter(frames);
    for (link, expected) in [
        (Link { medium: Medium::Udp4, ..Link::NDN }, &[0, 1, 2, 3, 4, 5][..]),
        (Link::OCHE, &[0, 1, 2, 3, 4, 5]),
        (Link { medium: Medium::Unicast, ..Link::OCHE }, &[0, 2, 3, 4, 5]),
        (Link { medium: Medium::Unicast, ..Link::NDN }, &[2, 3, 4, 5]),
        (Link::NDN, &[4, 5]),
    ] {
        assert_eq!(heard_beside(Link { queues: 1, ..link }, &frames), expected, "{link:?}");
    }
}

#[test]
fn a_tag_that_only_gives_a_priority_counts_as_none() {
    let mut lab = empty_lab();
    lab.link("host", "r1", Link::NDN).unwrap();
    lab.start("r1", &fixed("")).unwrap();
    sender(&lab, "host").send(&frame(FIRST, SECOND, Some(0), &interest("/a"))).unwrap();
    eventually("the Interest", || dropped(&lab.run_dir("r1"), "no_route") == 1);
}

/// The kernel refuses a program to a device while one above it has one.
#[test]
fn a_bridge_and_a_device_below_it_open_in_any_order() {
    let mut lab = empty_lab();
    (0..2).for_each(|_| _ = lab.link("r1", "host", Link::NDN).unwrap());
    for step in ["set veth0 down name port", "add veth0 up type bridge", "set veth1 master veth0"] {
        lab.ip("r1", &format!("link {step}")).unwrap();
    }
    lab.start("r1", &fixed("")).unwrap();
    lab.ip("r1", "link set port up master veth0").unwrap();
    let router = lab.run_dir("r1");
    let third = "[[face]]\nname = 'third'\ninterface = 'port'\npeer = 'ndn'".into();
    lab.configure("r1", &Settings { more: third, ..fixed("") }).unwrap();
    router.reload().unwrap();
    eventually("three ports", || {
        let modes =
            router.faces().unwrap().into_iter().filter(|face| face.up).flat_map(|face| face.port);
        Vec::from_iter(modes.map(|port| port.xdp)) == ["generic", "native", "native"]
    });
}

#[test]
fn queues_that_appear_are_served_and_what_they_lost_until_then_is_counted() {
    let mut lab = empty_lab();
    lab.link("host", "r1", Link { queues: 12, ..Link::NDN }).unwrap();
    sh(&lab, "host", "ethtool --set-channels veth0 tx 1");
    sh(&lab, "r1", "ethtool --set-channels veth0 rx 1");
    lab.start("r1", &fixed("")).unwrap();
    let router = lab.run_dir("r1");
    let engine = router.status().unwrap().engine_pid;
    signal(engine, SIGSTOP);
    eventually("the engine to stop", || threads(engine).iter().all(|it| it.contains("(stopped)")));
    sh(&lab, "r1", "ethtool --set-channels veth0 rx 12");
    sh(&lab, "host", "ethtool --set-channels veth0 tx 12");
    let (mut tap, _attachment) =
        lab.enter("host", || Tap::open(&["veth0".into()])).unwrap().unwrap();
    let mut send_on_each = || {
        (0..12).for_each(|queue| tap.send(0, queue, |sink| sink.put(&interest("/a"))));
        tap.flush();
    };
    send_on_each();
    signal(engine, SIGCONT);
    eventually("the new queues", || port(&router).queues.len() == 12);
    assert_eq!(dropped(&router, "no_socket"), 11);
    send_on_each();
    eventually("a frame from each", || {
        let frames = Vec::from_iter(port(&router).queues.iter().map(|queue| queue.frames));
        frames[0] == 2 && frames[1..] == [1; 11]
    });
    assert_eq!((dropped(&router, "no_socket"), router.status().unwrap().engine_pid), (11, engine));
}

#[test]
fn what_the_interface_drops_is_counted_from_the_routers_start() {
    let mut lab = empty_lab();
    lab.link("host", "r1", Link::NDN).unwrap();
    let (sender, mut unknown) = (sender(&lab, "host"), frame(FIRST, SECOND, None, &[0; 60]));
    unknown[12..14].copy_from_slice(&[0x88, 0xb5]);
    sender.send(&unknown).unwrap();
    lab.start("r1", &fixed("")).unwrap();
    (0..5).for_each(|_| sender.send(&unknown).unwrap());
    eventually("the drops", || dropped(&lab.run_dir("r1"), "interface_dropped") == 5);
}

#[test]
fn workers_may_have_cores_that_the_process_does_not_start_on() {
    let cores = oche_lab::cores();
    assert!(cores.len() > 1, "this test needs two cores");
    let mut lab = empty_lab();
    lab.add("r1").unwrap();
    let run = |core: usize| {
        let config = lab.configure("r1", &Settings { cores: vec![core], ..Settings::default() });
        let mut command = Command::new("taskset");
        command.args(["--cpu-list", &cores[0].to_string(), OCHE, "run"]).arg(config.unwrap());
        command
    };
    assert_fails(run(1000).output(), &["core 1000 is not available"]);
    let _router = lab.enter("r1", || Background::start(&mut run(cores[1]))).unwrap();
    let pinned = format!("Cpus_allowed_list:\t{}\n", cores[1]);
    eventually("a worker on the other core", || {
        let status = lab.run_dir("r1").status();
        status.is_ok_and(|status| threads(status.engine_pid).iter().any(|it| it.contains(&pinned)))
    });
}

/// A cable that drops nine frames in ten on their way to r2 stands for its overloaded NIC.
#[test]
fn an_adjacency_holds_when_most_hellos_never_reach_the_program() {
    let mut lab = empty_lab();
    for router in ["r1", "r2"] {
        lab.link("cable", router, Link { queues: 1, ..Link::OCHE }).unwrap();
        let settings =
            Settings::default().set("routing.hello_ms", 500).set("routing.hold_ms", 2000);
        lab.start(router, &settings).unwrap();
    }
    let open = || {
        let interfaces = ["veth0", "veth1"].map(|name| Interface::find(name).unwrap());
        xdp::open(&interfaces, xdp::Options::new(&Default::default(), 2 * FrameCache::CAPACITY))
    };
    let (mut ports, pool, _attachment) = lab.enter("cable", open).unwrap().unwrap();
    let [mut first, mut second] = [0, 1].map(|port| ports[port].sockets.remove(0));
    let (mut frames, drops) = (FrameCache::new(pool), Drops::default());
    let (is_lossy, mut random) = (std::sync::OnceLock::new(), fastrand::Rng::with_seed(1));
    let mut lost = 0;
    let carry = |_| {
        first.receive(&mut frames, &drops, |frame, frames| {
            if is_lossy.get().is_some() && random.u8(..10) > 0 {
                lost += 1;
                return frames.release(frame);
            }
            second.send(frame, frames, &drops);
        });
        second.receive(&mut frames, &drops, |frame, frames| first.send(frame, frames, &drops));
        [&mut first, &mut second].into_iter().for_each(|it| _ = it.flush(&mut frames, &drops));
        thread::sleep(Duration::from_millis(1));
    };
    while_repeating(carry, || {
        ["r1", "r2"].iter().for_each(|router| lab.wait_for_neighbors(router).unwrap());
        is_lossy.set(()).unwrap();
        thread::sleep(Duration::from_secs(8));
    });
    assert!(lost > 10 && ["r1", "r2"].iter().all(|router| !lab.log(router).contains("is down")));
}

#[test]
fn the_generator_waits_for_carrier_and_leaves_out_names_whose_data_would_not_fit() {
    let mut lab = empty_lab();
    lab.link("a", "b", Link::NDN).unwrap();
    lab.ip("b", "link set veth0 down").unwrap();
    let routes = lab.path().join("routes.txt");
    fs::write(&routes, format!("/a x\n/{} x\n", "b".repeat(200))).unwrap();
    let start = |node, end, seconds| {
        let mut command = Command::new(OCHE);
        command.args(["gen", end, "veth0", "--size", "1400", "--json", "--seconds", seconds]);
        command.args(["--rate", "100", "--timeout", "0.2", "--routes"]).arg(&routes);
        lab.enter(node, || Background::start(&mut command)).unwrap()
    };
    let (_producer, mut consumer) =
        (start("b", "--producer", "60"), start("a", "--consumer", "0.2"));
    thread::sleep(Duration::from_secs(2));
    assert!(consumer.0.try_wait().unwrap().is_none());
    lab.ip("b", "link set veth0 up").unwrap();
    let report: serde_json::Value =
        serde_json::from_reader(consumer.0.stdout.take().unwrap()).unwrap();
    assert!(consumer.0.wait().unwrap().success() && report["prefixes_too_long"] == 1, "{report}");
}

#[test]
#[ignore = "it measures the whole machine's memory: `make acceptance` runs it"]
fn two_interfaces_of_64_queues_take_under_a_gibibyte() {
    let used = || {
        let all = fs::read_to_string("/proc/meminfo").unwrap();
        let of = |key| {
            let line = all.lines().find_map(|line| line.strip_prefix(key)).unwrap();
            line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() >> 10
        };
        // Free memory is no guide, because the kernel's lists of free pages move.
        ["AnonPages:", "Shmem:", "Hugetlb:", "SUnreclaim:", "VmallocUsed:", "PageTables:"]
            .map(of)
            .iter()
            .sum::<u64>()
    };
    let mut lab = empty_lab();
    (0..2).for_each(|_| _ = lab.link("r1", "host", Link { queues: 64, ..Link::NDN }).unwrap());
    let (before, cores) = (used(), oche_lab::cores().into_iter().cycle().take(8).collect());
    lab.start("r1", &Settings { cores, ..Settings::default() }).unwrap();
    let taken = used() - before;
    println!("2 x 64 queues and 8 workers take {taken} MiB");
    assert!(port(&lab.run_dir("r1")).queues.len() == 64 && taken < 1024);
}
