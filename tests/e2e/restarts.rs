//! Changing tables and killing processes under traffic.

use std::time::{Duration, Instant};

use nix::sys::signal::{SIGCONT, SIGKILL, SIGSTOP};
use oche_client::{Connection, Incoming};
use oche_formats::routes::RouteSet;
use oche_lab::{Settings, Topology};
use oche_wire::InterestBuilder;
use oche_wire::management::{Command, Parameters};

use crate::support::*;

fn routes(prefixes: std::ops::Range<u32>, hop: &str) -> RouteSet {
    routes_via(hop, prefixes.map(|number| name(&format!("/b/{number}"))))
}

#[test]
fn no_packet_is_lost_while_snapshots_switch() {
    let lab = lab_of(&Topology::line(3), &Settings::default());
    produce(&lab.run_dir("r3"), "/a");
    let (stream, relay) = (Stream::start(&lab.run_dir("r1"), "/a"), lab.run_dir("r2"));
    let before = relay.status().unwrap().snapshots;
    for round in 0..100 {
        // Mostly deltas, and now and then a whole new name table.
        let count = if round % 20 == 0 { 3000 } else { 1 };
        relay
            .set_routes(routes(round..round + count, &format!("r1:{}", round + 1)), round % 40 == 0)
            .unwrap();
        if round % 10 == 0 {
            stream.flows();
        }
    }
    stream.finish();
    assert!(relay.status().unwrap().snapshots >= before + 100);
}

#[test]
fn no_packet_is_lost_when_any_routers_control_is_killed_or_stopped() {
    let lab = lab_of(&Topology::line(3), &Settings::default());
    let routers = ["r1", "r2", "r3"].map(|router| lab.run_dir(router));
    produce(&routers[2], "/a");
    let stream = Stream::start(&routers[0], "/a");
    for router in routers.chunks(1).chain(routers.chunks(1).rev()) {
        kill_controls(router, PATIENCE);
        stream.flows();
    }

    let controls = routers.each_ref().map(|router| router.status().unwrap().control_pid.unwrap());
    controls.iter().for_each(|&pid| signal(pid, SIGSTOP));
    // For longer than the hold time.
    std::thread::sleep(Duration::from_secs(4));
    stream.flows();
    signal(controls[0], SIGCONT);
    controls[1..].iter().for_each(|&pid| signal(pid, SIGKILL));
    produce(&routers[2], "/later");
    wait_until_reachable(&routers[0], "/later");
    stream.finish();
}

#[test]
fn a_flood_of_registrations_that_a_dying_control_never_answered_is_carried_out_by_the_next() {
    const PREFIXES: u64 = 6000;
    let lab = lab_of(&Topology::line(1), &Settings::default());
    let router = lab.run_dir("r1");
    let control = router.status().unwrap().control_pid.unwrap();
    signal(control, SIGSTOP);
    let mut app = Connection::open(&router.app_socket()).unwrap();
    let app = std::thread::spawn(move || {
        for number in 0..PREFIXES {
            let prefix = name(&format!("/p/{number}"));
            let parameters =
                Parameters { name: Some(prefix.as_name()), ..Default::default() }.encode();
            let command =
                Command { module: b"rib", verb: b"register", parameters: &parameters }.to_name();
            app.express(InterestBuilder { name: command.as_name(), ..Default::default() });
        }
        for _ in 0..PREFIXES {
            assert!(matches!(
                app.receive(Some(Instant::now() + PATIENCE)),
                Ok(Some(Incoming::Data(_)))
            ));
        }
        app
    });
    eventually("commands to be on their way", || {
        router.status().unwrap().workers.iter().any(|worker| worker.packets > 128)
    });
    signal(control, SIGKILL);
    let _app = app.join().unwrap();
    assert_eq!(router.status().unwrap().prefixes, PREFIXES);
}

#[test]
fn routes_that_were_changed_at_run_time_outlive_control() {
    let lab = lab_of(&Topology::line(2), &Settings::default());
    let router = lab.run_dir("r1");
    // Enough for the journal to be written afresh.
    for round in 1..5 {
        router.set_routes(routes(0..40_000, &format!("r2:{round}")), true).unwrap();
    }
    router.delete_route("/b/7").unwrap();
    kill_controls(std::slice::from_ref(&router), PATIENCE);
    assert_eq!(router.status().unwrap().prefixes, 39_999);
    assert_eq!(
        (best_hop(&router, "/b/8"), best_hop(&router, "/b/7")),
        (Some(("r2".into(), 4)), None)
    );
}

#[test]
fn a_killed_engine_comes_back_without_any_cleaning_up() {
    let lab = lab_of(&Topology::line(3), &Settings::default());
    let (consumer, relay) = (lab.run_dir("r1"), lab.run_dir("r2"));
    produce(&lab.run_dir("r3"), "/a");
    wait_until_reachable(&consumer, "/a");
    let engine = relay.status().unwrap().engine_pid;
    signal(engine, SIGKILL);
    eventually("a new engine", || relay.status().is_ok_and(|status| status.engine_pid != engine));
    wait_until_reachable(&consumer, "/a");
}
