//! Changing tables and killing processes under traffic.

use std::time::Instant;

use nix::sys::signal::{SIGKILL, SIGSTOP};
use oche_client::{Connection, Incoming};
use oche_formats::config::Protocol;
use oche_formats::routes::RouteSet;
use oche_lab::{Link, Settings, Topology};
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
    for (router, hung) in routers.iter().zip(controls) {
        eventually("a new control", || {
            router.status().unwrap().control_pid.is_some_and(|it| it != hung)
        });
    }
    stream.flows();
    produce(&routers[2], "/later");
    wait_until_reachable(&routers[0], "/later");
    stream.finish();
}

#[test]
fn a_flood_of_registrations_that_a_dying_control_never_answered_is_carried_out_by_the_next() {
    const PREFIXES: u64 = 6000;
    let lab = lab_of(&Topology::line(1), &Settings::default().set("routing.hold_ms", 600_000));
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

#[test]
fn a_new_engine_has_the_old_ones_keys_and_routes_whatever_has_become_of_their_files() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    lab.start("r1", &fixed("/file r2:1")).unwrap();
    lab.start("r2", &fixed("")).unwrap();
    let router = lab.run_dir("r1");
    router.set_routes(routes_via("r2:2", [name("/added")]), false).unwrap();
    let (mut admin, prefix) = (Connection::open(&router.app_socket()).unwrap(), name("/nfdc"));
    admin.register(name("/app").as_name()).unwrap();
    let (face, cost) = (Some(router.faces().unwrap()[0].id.into()), Some(3));
    let parameters =
        &Parameters { name: Some(prefix.as_name()), face, cost, ..Default::default() }.encode();
    let command = Command { module: b"rib", verb: b"register", parameters }.to_name();
    admin.express(InterestBuilder { name: command.as_name(), ..Default::default() });
    admin.receive(Some(Instant::now() + PATIENCE)).unwrap().unwrap();

    ["routes.txt", "keys"]
        .iter()
        .for_each(|file| std::fs::write(router.path().join(file), "?").unwrap());
    for _ in 0..2 {
        let engine = router.status().unwrap().engine_pid;
        signal(engine, SIGKILL);
        eventually("a new engine", || router.status().is_ok_and(|it| it.engine_pid != engine));
        // It takes the id of the application that had registered.
        let _newcomer = Connection::open(&router.app_socket()).unwrap();
        let hops = || ["/file", "/added", "/nfdc", "/app"].map(|to| Some(best_hop(&router, to)?.1));
        eventually("its routes", || hops() == [Some(1), Some(2), Some(3), None]);
    }
    lab.stop("r1");
    lab.start("r1", &fixed("")).unwrap();
    assert_eq!(router.status().unwrap().prefixes, 0);
}

#[test]
fn traffic_leaves_a_relay_that_has_no_control_and_comes_back_with_it() {
    for protocol in [Protocol::Dcr, Protocol::Lscr] {
        let mut triangle = Topology::line(3);
        triangle.links.push(("r1".into(), "r3".into(), 10));
        let lab = lab_of(&triangle, &Settings { protocol, ..Settings::default() });
        let [near, relay, far] = ["r1", "r2", "r3"].map(|router| lab.run_dir(router));
        produce(&far, "/a");
        let goes_by = |face: &str| best_hop(&near, "/a").is_some_and(|hop| hop.0 == face);
        eventually("the short way", || goes_by("r2"));
        // No control can start without this.
        let kept = ["started.toml", "aside"].map(|file| relay.path().join(file));
        std::fs::rename(&kept[0], &kept[1]).unwrap();
        signal(relay.status().unwrap().control_pid.unwrap(), SIGKILL);
        eventually("the long way", || goes_by("r3"));
        assert_eq!(near.neighbors().unwrap()[0].state, "no-control");
        wait_until_reachable(&near, "/a");
        std::fs::rename(&kept[1], &kept[0]).unwrap();
        eventually("the short way again", || goes_by("r2"));
    }
}
