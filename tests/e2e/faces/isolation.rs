//! One face's excess costs bounded memory, and other faces' traffic still gets through.

use std::io::Write;
use std::os::unix::net::UnixStream;

use oche_generator::Tap;
use oche_lab::Topology;
use oche_wire::InterestBuilder;
use oche_wire::tlv::Sink;

use super::*;

fn resident_mib(router: &RunDir) -> u64 {
    let path = format!("/proc/{}/statm", router.status().unwrap().engine_pid);
    std::fs::read_to_string(path).unwrap().split(' ').nth(1).unwrap().parse::<u64>().unwrap() / 256
}

#[test]
fn an_application_that_asks_and_never_reads_does_not_hold_up_another() {
    let lab = lab_of(&Topology::line(1), &fixed("").set("engine.cache_mb", 0));
    let router = lab.run_dir("r1");
    produce_largest(&router, "/big");
    produce(&router, "/a");
    let (stream, before) = (Stream::start(&router, "/a"), resident_mib(&router));
    let mut deaf = UnixStream::connect(router.app_socket()).unwrap();
    // 140 MB of Data, which is far more than the engine may hold, at the pace of its producer.
    for batch in 1..=64 {
        let interests = (0..250).flat_map(|number| {
            let (name, lifetime_ms) = (name(&format!("/big/{batch}/{number}")), Some(60_000));
            InterestBuilder { name: name.as_name(), lifetime_ms, ..Default::default() }.encode()
        });
        deaf.write_all(&Vec::from_iter(interests)).unwrap();
        eventually("the batch's Data", || {
            let newest = router.faces().unwrap().pop().unwrap();
            newest.sent.data == 250 * batch
        });
    }
    eventually("what it borrowed to be taken back", || {
        dropped(&router, "app_not_reading") > 15_000
    });
    assert!(resident_mib(&router) < before + 90);
    stream.finish();
}

#[test]
fn a_flood_from_the_wire_does_not_cost_an_application_a_packet() {
    let mut lab = empty_lab();
    let [interface, _] = lab.link("host", "r1", Link::NDN).unwrap();
    let (mut tap, _attachment) = lab.enter("host", || Tap::open(&[interface])).unwrap().unwrap();
    lab.start("r1", &fixed("").set("limits.pending_per_face", 40_000)).unwrap();
    let router = lab.run_dir("r1");
    let mut deaf = Connection::open(&router.app_socket()).unwrap();
    deaf.register(name("/deaf").as_name()).unwrap();
    produce(&router, "/a");
    let stream = Stream::start(&router, "/a");
    let padding = "x".repeat(200);
    let flood = |number: u64| {
        let packet = interest(&format!("/deaf/{padding}/{number}"));
        tap.send(0, (number % 2) as usize, |sink| sink.put(&packet));
        if number.is_multiple_of(64) {
            tap.receive(0, |_, _| {});
            tap.flush();
        }
    };
    while_repeating(flood, || {
        eventually("the deaf producer's backlog to fill", || {
            dropped(&router, "app_not_reading") > 0
        });
        stream.finish();
    });
}

/// The flood shares a core with the workers, which are given only what it leaves.
#[test]
fn an_adjacency_holds_while_its_links_receive_ring_overflows() {
    let mut lab = empty_lab();
    let [interface, _] = lab.link("r1", "r2", Link { queues: 1, ..Link::OCHE }).unwrap();
    let core = oche_lab::cores()[0];
    let settings = Settings { cores: vec![core], ..Settings::default() }
        .set("engine.ring_size", 128)
        .set("routing.hello_ms", 250)
        .set("routing.hold_ms", 1500);
    ["r1", "r2"].iter().for_each(|router| lab.start(router, &settings).unwrap());
    for router in ["r1", "r2"] {
        lab.wait_for_neighbors(router).unwrap();
        let pid = lab.run_dir(router).status().unwrap().engine_pid;
        let worker = threads(pid).into_iter().find(|each| each.contains("worker-0")).unwrap();
        let id = worker.lines().find_map(|line| line.strip_prefix("Pid:\t")).unwrap();
        stdout(std::process::Command::new("chrt").args(["--idle", "--pid", "0", id]).output());
    }
    let open = || oche_port::xdp::Interface::find(&interface).unwrap().packet_socket().unwrap();
    let socket = lab.enter("r1", open).unwrap();
    let frame = [&b"\x02\0\0\0\0\x02\x02\0\0\0\0\x01\x86\x24"[..], &interest("/flood")].concat();
    let flood = |number| {
        if number == 0 {
            let mut cores = nix::sched::CpuSet::new();
            cores.set(core).unwrap();
            nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &cores).unwrap();
        }
        let _ = socket.send(&frame);
    };
    while_repeating(flood, || thread::sleep(std::time::Duration::from_secs(4)));
    let router = lab.run_dir("r2");
    let (lost, taken) = (dropped(&router, "receive_queue_full"), dropped(&router, "unlabelled"));
    assert!(lost > 4 * taken, "the ring lost {lost} frames and passed {taken}");
    assert!(["r1", "r2"].iter().all(|router| !lab.log(router).contains("is down")));
}
