//! Frames on the wire.

use std::net::UdpSocket;
use std::time::Duration;

use oche_formats::RunDir;
use oche_generator::Tap;
use oche_lab::{Lab, Link, Settings};
use oche_port::xdp::Attachment;
use oche_wire::lp::{Header, LinkPacket, NackReason, Tag};
use oche_wire::tlv::Sink;
use oche_wire::{AnchorId, DataBuilder, Distance, InterestBuilder, SIGNALLING, ethernet};

use crate::support::*;

/// A host with a tap on each of its links to one router.
struct Bench {
    lab: Lab,
    router: RunDir,
    tap: Tap,
    _attachment: Attachment,
}

impl Bench {
    /// Adds router `r1` to a lab, with faces `host`, `host.2` and so on.
    fn new(mut lab: Lab, links: &[Link], settings: Settings) -> Self {
        let interfaces: Vec<_> =
            links.iter().map(|&link| lab.link("host", "r1", link).unwrap()[0].clone()).collect();
        let (mut tap, _attachment) = lab.enter("host", || Tap::open(&interfaces)).unwrap().unwrap();
        lab.start("r1", &settings).unwrap();
        for (port, _) in links.iter().enumerate().filter(|(_, link)| link.peer == Link::OCHE.peer) {
            greet(&mut tap, port, fastrand::u64(1..));
        }
        lab.wait_for_neighbors("r1").unwrap();
        let router = lab.run_dir("r1");
        for prefix in settings.routes.lines().filter_map(|line| line.split(' ').next()) {
            eventually("control to know the face", || best_hop(&router, prefix).is_some());
        }
        // This returns once the engine has a table in which the faces are up.
        router.set_routes(Default::default(), false).unwrap();
        Self { lab, router, tap, _attachment }
    }

    fn send(&mut self, port: usize, queue: usize, packet: &[u8]) {
        self.tap.send(port, queue, |sink| sink.put(packet));
        self.tap.flush();
    }

    /// Waits for this many link packets, signalling aside, and returns each with its queue.
    #[track_caller]
    fn receive(&mut self, port: usize, count: usize) -> Vec<(usize, Vec<u8>)> {
        let mut packets = Vec::new();
        eventually("frames", || {
            self.tap.receive(port, |queue, frame| {
                let link = LinkPacket::parse(&frame[ethernet::HEADER..]).unwrap();
                if !oche_wire::Data::parse(link.payload)
                    .is_ok_and(|data| SIGNALLING.is_prefix_of(data.name))
                {
                    packets.push((queue, link.header.wrap(link.payload)));
                }
            });
            self.tap.flush();
            packets.len() >= count
        });
        assert_eq!(packets.len(), count);
        packets
    }
}

fn data(uri: &str) -> Vec<u8> {
    DataBuilder { name: name(uri).as_name(), content: &[7; 1000], ..Default::default() }.encode()
}

fn labelled(token: &[u8], distance: u16, packet: &[u8]) -> Vec<u8> {
    Header { token, nack: None, tag: Some(Tag::dart(Distance(distance), AnchorId::UNKNOWN)) }
        .wrap(packet)
}

#[test]
fn data_returns_through_another_queue_and_worker_than_its_interest_took() {
    let four = Link { queues: 4, ..Link::OCHE };
    let mut bench = Bench::new(empty_lab(), &[four, four], fixed("/a host.2:1"));
    for queue in 0..4 {
        let uri = format!("/a/{queue}");
        bench.send(0, queue, &labelled(b"label1", 2, &interest(&uri)));
        let (sent_on, out) = bench.receive(1, 1).remove(0);
        let label = LinkPacket::parse(&out).unwrap().header.token;
        assert_eq!((sent_on, &out), ((queue + 1) % 2, &labelled(label, 1, &interest(&uri))));
        bench.send(1, (queue + 2) % 4, &labelled(label, 0, &data(&uri)));
        assert_eq!(bench.receive(0, 1), [((queue + 1) % 2, labelled(b"label1", 0, &data(&uri)))]);
    }
    let ports = bench.router.faces().unwrap().into_iter().flat_map(|face| face.port);
    for (port, workers) in ports.zip([[0, 1, 0, 1], [1, 0, 1, 0]]) {
        assert_eq!((&port.mode[..], &port.xdp[..]), ("copy", "native"));
        assert_eq!(Vec::from_iter(port.queues.iter().map(|queue| queue.worker)), workers);
        assert!(port.queues.iter().all(|queue| queue.frames > 0));
    }
    let status = bench.router.status().unwrap();
    assert_eq!((status.labels, status.pending), (1, 0));
}

#[test]
fn more_workers_than_queues_share_the_pending_table_and_reach_every_port() {
    let settings = Settings {
        cores: oche_lab::cores().into_iter().cycle().take(5).collect(),
        ..fixed("/a host.2")
    };
    let mut bench = Bench::new(
        empty_lab(),
        &[Link { queues: 3, ..Link::NDN }, Link { queues: 1, ..Link::NDN }],
        settings,
    );
    let uris: Vec<_> = (100..300).map(|number| format!("/a/{number}")).collect();
    let sorted = |packets: Vec<(usize, Vec<u8>)>| {
        let mut packets: Vec<_> = packets.into_iter().map(|(_, packet)| packet).collect();
        packets.sort();
        packets
    };
    uris.iter().enumerate().for_each(|(number, uri)| bench.send(0, number % 3, &interest(uri)));
    assert_eq!(
        sorted(bench.receive(1, uris.len())),
        Vec::from_iter(uris.iter().map(|uri| interest(uri)))
    );
    uris.iter().for_each(|uri| bench.send(1, 0, &data(uri)));
    assert_eq!(
        sorted(bench.receive(0, uris.len())),
        Vec::from_iter(uris.iter().map(|uri| data(uri)))
    );
    eventually("every worker to have counted packets", || {
        bench.router.status().unwrap().workers.iter().all(|worker| worker.packets > 0)
    });
}

#[test]
fn every_one_of_many_queues_is_served_despite_a_low_descriptor_limit() {
    let mut lab = empty_lab();
    let [interface, _] = lab.link("host", "r1", Link { queues: 24, ..Link::NDN }).unwrap();
    let (mut tap, _attachment) = lab.enter("host", || Tap::open(&[interface])).unwrap().unwrap();
    let mut engine = std::process::Command::new("sh");
    engine.args(["-c", r#"ulimit -Sn 40; exec "$0" engine "$1""#, OCHE]);
    engine.arg(lab.configure("r1", &Settings::default()).unwrap());
    let _engine = lab.enter("r1", || Background::start(&mut engine)).unwrap();
    let router = lab.run_dir("r1");
    eventually("the engine", || router.status().is_ok());
    (0..24).for_each(|queue| tap.send(0, queue, |sink| sink.put(&interest("/a"))));
    tap.flush();
    eventually("a frame from each queue", || {
        let port = router.faces().unwrap().remove(0).port.unwrap();
        Vec::from_iter(port.queues.iter().map(|queue| queue.frames)) == [1; 24]
    });
}

#[test]
fn an_interface_whose_driver_lacks_xdp_works_in_generic_mode() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    for step in ["set veth0 down name port", "add veth0 up type bridge", "set port up master veth0"]
    {
        lab.ip("r1", &format!("link {step}")).unwrap();
    }
    ["r1", "r2"].into_iter().for_each(|router| lab.start(router, &Settings::default()).unwrap());
    produce(&lab.run_dir("r2"), "/a");
    wait_until_reachable(&lab.run_dir("r1"), "/a");
    assert_eq!(lab.run_dir("r1").faces().unwrap().remove(0).port.unwrap().xdp, "generic");
}

#[test]
fn each_worker_is_pinned_to_its_core() {
    let bench = Bench::new(empty_lab(), &[Link::NDN], Settings::default());
    let status = bench.router.status().unwrap();
    for (index, worker) in status.workers.iter().enumerate() {
        let (name, pinned) =
            (format!("Name:\tworker-{index}\n"), format!("Cpus_allowed_list:\t{}\n", worker.core));
        assert!(
            threads(status.engine_pid)
                .iter()
                .any(|each| each.contains(&name) && each.contains(&pinned))
        );
    }
}

#[test]
fn routes_that_circle_bring_a_loop_nack() {
    let mut lab = empty_lab();
    for (a, b) in [("r1", "r2"), ("r2", "r3"), ("r3", "r1")] {
        lab.link(a, b, Link::OCHE).unwrap();
    }
    lab.start("r2", &fixed("/loop r3:4")).unwrap();
    lab.start("r3", &fixed("/loop r1:3")).unwrap();
    let mut bench = Bench::new(lab, &[Link::OCHE], fixed("/loop r2:5"));
    for router in ["r2", "r3"] {
        eventually("the route", || best_hop(&bench.lab.run_dir(router), "/loop").is_some());
        bench.lab.run_dir(router).set_routes(Default::default(), false).unwrap();
    }
    bench.send(0, 0, &labelled(b"label1", 9, &interest("/loop/x")));
    let nack =
        Header { token: b"label1", nack: Some(NackReason::Loop), tag: Some(Tag::DART_REPLY) };
    assert_eq!(bench.receive(0, 1)[0].1, nack.wrap(&interest("/loop/x")));
    assert_eq!(dropped(&bench.router, "loop"), 1);

    let ping = command(&bench.router, &["ping", "/loop", "-c", "1", "--json"]).output();
    assert_fails(ping, &["Nack: no route"]);
    assert_eq!(json(&bench.router, &["show", "drops"])["loop"], 2);
}

#[test]
fn bad_frames_are_counted_and_good_ones_still_pass() {
    let mut bench = Bench::new(empty_lab(), &[Link::NDN, Link::NDN], fixed("/a host.2"));
    let good = interest("/a/x");
    for packet in
        [&b"\x05\xfd\x10\x00"[..], b"\x05\x02\x07\x00", b"\xff", &data("/a/unasked"), &good]
    {
        bench.send(0, 0, packet);
    }
    assert_eq!(bench.receive(1, 1)[0].1, good);
    eventually("the Data to be counted", || dropped(&bench.router, "unsolicited_data") == 1);
    assert_eq!(dropped(&bench.router, "malformed"), 3);
    let text = stdout(command(&bench.router, &["show", "drops"]).output());
    assert!(text.contains("not a valid NDN"), "{text}");
}

#[test]
fn a_host_that_has_not_said_hello_is_not_forwarded_for() {
    let mut lab = empty_lab();
    let [interface, _] = lab.link("host", "r1", Link::OCHE).unwrap();
    lab.start("r1", &Settings::default()).unwrap();
    let (mut tap, _attachment) = lab.enter("host", || Tap::open(&[interface])).unwrap().unwrap();
    tap.send(0, 0, |sink| sink.put(&labelled(b"label1", 9, &interest("/a"))));
    tap.flush();
    eventually("the drop", || dropped(&lab.run_dir("r1"), "not_neighbor") == 1);
}

#[test]
fn what_the_kernel_drops_for_a_stalled_engine_is_counted_too() {
    let mut bench = Bench::new(empty_lab(), &[Link::NDN], fixed(""));
    let engine = bench.router.status().unwrap().engine_pid;
    signal(engine, nix::sys::signal::SIGSTOP);
    eventually("the engine to stop", || {
        threads(engine).iter().all(|each| each.contains("(stopped)"))
    });
    (0..3000).for_each(|_| bench.send(0, 0, b"\xff"));
    signal(engine, nix::sys::signal::SIGCONT);
    eventually("every frame to be counted", || {
        bench.router.drops().unwrap().iter().map(|drop| drop.packets).sum::<u64>() == 3000
    });
    assert!(dropped(&bench.router, "receive_queue_full") > 0);
}

#[test]
fn an_unused_label_expires() {
    let settings = Settings { more: "[limits]\nlabel_idle_s = 1".into(), ..fixed("/a host.2:1") };
    let mut bench = Bench::new(empty_lab(), &[Link::OCHE, Link::OCHE], settings);
    let brief = InterestBuilder {
        name: name("/a").as_name(),
        lifetime_ms: Some(1000),
        ..Default::default()
    }
    .encode();
    bench.send(0, 0, &labelled(b"label1", 2, &brief));
    bench.receive(1, 1);
    let labels = json(&bench.router, &["show", "labels"]);
    assert_eq!(
        (&labels["labels"][0]["in_label"], &labels["labels"][0]["out_face"]),
        (&"6c6162656c31".into(), &"host.2".into())
    );
    eventually("the label to expire", || bench.router.status().unwrap().labels == 0);
}

#[test]
fn the_kernel_keeps_its_own_traffic_on_a_jumbo_interface() {
    let mut lab = empty_lab();
    let interfaces = lab.link("host", "r1", Link::NDN).unwrap();
    for ((node, interface), number) in ["host", "r1"].iter().zip(interfaces).zip(1..) {
        lab.ip(node, &format!("link set {interface} mtu 9000")).unwrap();
        lab.ip(node, &format!("address add 192.0.2.{number}/24 dev {interface}")).unwrap();
    }
    lab.start("r1", &Settings::default()).unwrap();
    let bind = |node, address| lab.enter(node, || UdpSocket::bind(address)).unwrap().unwrap();
    let (host, router) = (bind("host", "192.0.2.1:7"), bind("r1", "192.0.2.2:7"));
    host.send_to(&[7; 8000], "192.0.2.2:7").unwrap();
    router.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(uninterrupted(|| router.recv(&mut [0; 9000])).unwrap(), 8000);
}

#[test]
fn an_idle_router_sleeps_even_with_one_link_down_and_one_removed() {
    let settings = Settings { spin_us: 50, ..Settings::default() };
    let bench = Bench::new(empty_lab(), &[Link::OCHE; 3], settings);
    bench.lab.ip("r1", "link set veth0 down").unwrap();
    bench.lab.ip("r1", "link delete veth1").unwrap();
    let status = bench.router.status().unwrap();
    let ticks = || ticks(status.engine_pid) + ticks(status.control_pid.unwrap());
    // A thread that spins would use up to 200 ticks, and others' load can only lower the count.
    let before = ticks();
    std::thread::sleep(Duration::from_secs(2));
    assert!(ticks() - before <= 10);
}
