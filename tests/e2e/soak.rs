//! A long run with route churn and link flaps, in which nothing may grow or go missing.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use oche_client::put::{Content, Object};
use oche_client::{Connection, Incoming};
use oche_formats::RunDir;
use oche_formats::report::Traffic;
use oche_lab::{Settings, Topology};
use oche_wire::{Component, InterestBuilder, NameBuf};

use crate::support::*;

const ROUTERS: [&str; 4] = ["r1", "r2", "r3", "r4"];
const SEGMENTS: u64 = 4000;
/// The drops of a packet that was counted as received, and for which no Nack is sent.
const UNANSWERED: [&str; 5] =
    ["unknown_label", "face_closed", "hop_limit", "over_mtu", "out_of_buffers"];
/// The drops of a packet that was counted as sent, before the next router counts it as received.
const UNRECEIVED: [&str; 4] =
    ["send_queue_full", "receive_queue_full", "no_receive_buffer", "not_neighbor"];

/// Kibibytes in memory, and open descriptors.
fn usage(pid: u32) -> (u64, usize) {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let memory =
        status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next());
    (memory.unwrap().parse().unwrap(), fs::read_dir(format!("/proc/{pid}/fd")).unwrap().count())
}

fn packets(traffic: &Traffic) -> u64 {
    traffic.interests + traffic.data + traffic.nacks
}

/// Asks for small and large Data, and for prefixes that come and go. Returns how much came.
fn consume(router: &RunDir, large: &NameBuf, stop: &AtomicBool) -> u64 {
    let (mut connection, mut answered) = (Connection::open(&router.app_socket()).unwrap(), 0);
    while !stop.load(Relaxed) {
        for _ in 0..20 {
            let uri = match fastrand::u8(..10) {
                0 => large.clone().numbered_child(Component::SEGMENT, fastrand::u64(..SEGMENTS)),
                1 => name(&format!("/churn/{}/{}", fastrand::u16(..2000), fastrand::u64(..))),
                _ => name(&format!("/steady/{}", fastrand::u64(..))),
            };
            connection.express(InterestBuilder {
                name: uri.as_name(),
                lifetime_ms: Some(500),
                ..Default::default()
            });
        }
        let deadline = Instant::now() + Duration::from_millis(10);
        while let Some(incoming) = connection.receive(Some(deadline)).unwrap() {
            answered += u64::from(matches!(incoming, Incoming::Data(_)));
        }
    }
    answered
}

/// Applications come, register prefixes, answer nothing, and go.
fn churn(router: &RunDir, stop: &AtomicBool) -> u64 {
    let mut changes = 0;
    while !stop.load(Relaxed) {
        let mut connection = Connection::open(&router.app_socket()).unwrap();
        for _ in 0..20 {
            connection
                .register(name(&format!("/churn/{}", fastrand::u16(..2000))).as_name())
                .unwrap();
            thread::sleep(Duration::from_millis(25));
            changes += 2;
        }
    }
    changes
}

#[test]
#[ignore = "runs for 20 minutes, or for OCHE_SOAK_MINUTES"]
fn memory_descriptors_and_frames_stay_flat_and_every_packet_is_accounted_for() {
    let minutes = std::env::var("OCHE_SOAK_MINUTES").map_or(20, |minutes| minutes.parse().unwrap());
    // r2 only relays, and large Data comes from r4, so that each packet at r2 is one frame.
    let mut topology = Topology::line(3);
    topology.nodes.push("r4".into());
    topology.links.extend([("r1".into(), "r3".into(), 5), ("r1".into(), "r4".into(), 1)]);
    let lab = lab_of(&topology, &Settings::default().set("engine.cache_mb", 4));
    let routers = ROUTERS.map(|node| lab.run_dir(node));
    produce(&routers[2], "/steady");
    let content = Content::Bytes(vec![7; SEGMENTS as usize * 5000]);
    let object = Object::new(name("/large").as_name(), content, Some(5000)).unwrap();
    let (large, mut connection) =
        (object.name().to_buf(), Connection::open(&routers[3].app_socket()).unwrap());
    connection.register(name("/large").as_name()).unwrap();
    thread::spawn(move || object.serve(&mut connection));
    wait_until_reachable(&routers[0], "/steady");

    let pids = || -> Vec<_> {
        let each = routers.iter().map(|router| router.status().unwrap());
        each.flat_map(|status| [status.engine_pid, status.control_pid.unwrap()]).collect()
    };
    let (processes, stop, started) = (pids(), AtomicBool::new(false), Instant::now());
    let first: Vec<_> = processes.iter().map(|&pid| usage(pid)).collect();
    let mut samples: Vec<Vec<_>> = Vec::new();
    let (answered, changes) = thread::scope(|scope| {
        let consumer = scope.spawn(|| consume(&routers[0], &large, &stop));
        let churner = scope.spawn(|| churn(&routers[2], &stop));
        while started.elapsed() < Duration::from_secs(60 * minutes) {
            for state in ["down", "up"] {
                lab.ip("r2", &format!("link set veth1 {state}")).unwrap();
                thread::sleep(Duration::from_millis(fastrand::u64(200..3000)));
            }
            samples.push(processes.iter().map(|&pid| usage(pid).0).collect());
        }
        stop.store(true, Relaxed);
        (consumer.join().unwrap(), churner.join().unwrap())
    });
    println!("{answered} Data, {changes} route changes, {} flaps", samples.len());
    assert!(answered > 10_000 * minutes && pids() == processes);

    // The first half is for warming up.
    let (third, fourth) = samples[samples.len() / 2..].split_at(samples.len() / 4);
    for (at, (&pid, first)) in processes.iter().zip(first).enumerate() {
        let [before, after] =
            [third, fourth].map(|part| part.iter().map(|each| each[at]).max().unwrap());
        println!(
            "{} {}: {before} KiB, then {after}",
            ROUTERS[at / 2],
            ["engine", "control"][at % 2]
        );
        assert!(after <= before + before / 20 + 512, "memory grows");
        eventually("the descriptors to close", || usage(pid).1 <= first.1);
    }
    for router in &routers {
        eventually("every frame and entry to be free", || {
            let status = router.status().unwrap();
            (status.frames.in_use, status.pending) == (0, 0)
        });
    }
    let sum = |router, reasons: &[&str]| {
        reasons.iter().map(|reason| dropped(router, reason)).sum::<u64>()
    };
    let relay = routers[1].status().unwrap();
    println!("r2: {} in, {} out", packets(&relay.received), packets(&relay.sent));
    assert_eq!(packets(&relay.received), packets(&relay.sent) + sum(&routers[1], &UNANSWERED));
    let face = |at: usize, to| {
        routers[at].faces().unwrap().into_iter().find(|face| face.name == to).unwrap()
    };
    let missing = packets(&face(0, "r2").sent) - packets(&face(1, "r1").received);
    assert!(missing <= sum(&routers[0], &UNRECEIVED) + sum(&routers[1], &UNRECEIVED));
}
