//! Reaching an anchor other than the nearest, between real processes.

use std::time::{Duration, Instant};

use oche_client::{Connection, Incoming};
use oche_formats::RunDir;
use oche_formats::config::Protocol;
use oche_lab::{Lab, Settings, Topology};
use oche_wire::InterestBuilder;

use crate::support::*;

/// Runs a test on five routers in a line, under each protocol and on the planes that differ most.
fn on_a_line(test: impl Fn(&Lab)) {
    for (protocol, plane) in [(Protocol::Dcr, "dart"), (Protocol::Lscr, "ramp")] {
        let settings = Settings { protocol, ..Settings::default() }.set("engine.plane", plane);
        let settings = settings.set("routing.multicast", vec!["/ndn/broadcast"]);
        test(&lab_of(&Topology::line(5), &settings));
    }
}

fn app(router: &RunDir, prefixes: &[&str]) -> Connection {
    let mut app = Connection::open(&router.app_socket()).unwrap();
    prefixes.iter().for_each(|prefix| app.register(name(prefix).as_name()).unwrap());
    app
}

fn soon() -> Option<Instant> {
    Some(Instant::now() + Duration::from_millis(20))
}

fn ask(app: &mut Connection, uri: &str) {
    app.express(InterestBuilder { name: name(uri).as_name(), ..Default::default() });
    while app.receive(soon()).unwrap().is_some() {}
}

fn has_heard(app: &mut Connection, uri: &str) -> bool {
    while let Some(packet) = app.receive(soon()).unwrap() {
        if matches!(packet, Incoming::Interest(it, _) if it.name == name(uri).as_name()) {
            return true;
        }
    }
    false
}

/// Waits until one Interest under the prefix, which is never repeated, reaches all of these.
fn reaches(asker: &mut Connection, prefix: &str, others: &mut [Connection]) {
    let mut uris = (0..).map(|number| format!("{prefix}/{number}"));
    eventually(&format!("{prefix} to be heard"), || {
        let uri = uris.next().unwrap();
        ask(asker, &uri);
        others.iter_mut().all(|app| has_heard(app, &uri))
    });
}

#[test]
fn a_producer_reaches_the_next_anchor_of_its_prefix_or_else_of_a_shorter_one() {
    on_a_line(|lab| {
        let mut asker = app(&lab.run_dir("r1"), &["/p"]);
        let mut gateway = [app(&lab.run_dir("r4"), &["/"])];
        reaches(&mut asker, "/p/alone", &mut gateway);
        reaches(&mut asker, "/p/replicated", &mut [app(&lab.run_dir("r5"), &["/p"])]);
        reaches(&mut asker, "/p/alone-again", &mut gateway);
    });
}

#[test]
fn a_retransmission_tries_the_second_anchor() {
    on_a_line(|lab| {
        let [mut near, mut far] = ["r1", "r5"].map(|router| app(&lab.run_dir(router), &["/p"]));
        let (router, mut consumer) = (lab.run_dir("r2"), app(&lab.run_dir("r2"), &[]));
        eventually("both anchors", || {
            let route = router.lookup("/p").unwrap().route;
            route.is_some_and(|route| route.hops.len() == 1 && route.steered.len() == 1)
        });
        wait_for_route(&router, "/p");
        for producer in [&mut near, &mut far] {
            eventually("the Interest", || {
                ask(&mut consumer, "/p/x");
                has_heard(producer, "/p/x")
            });
        }
    });
}

#[test]
fn a_sync_group_is_heard_by_its_members_and_the_gateway_and_hears_the_gateway() {
    on_a_line(|lab| {
        let group = "/ndn/broadcast/group";
        let mut apps = [("r1", group), ("r2", group), ("r5", "/")]
            .map(|(router, prefix)| app(&lab.run_dir(router), &[prefix]));
        for turn in 0..apps.len() {
            apps.rotate_left(1);
            let (asker, others) = apps.split_first_mut().unwrap();
            reaches(asker, &format!("{group}/{turn}"), others);
        }
    });
}

#[test]
fn a_multicast_strategy_at_a_relay_alone_takes_effect() {
    let mut lab = lab_of(&Topology::line(4), &Settings::default());
    lab.stop("r2");
    lab.start("r2", &Settings::default().set("routing.multicast", vec!["/p"])).unwrap();
    let mut producers = ["r1", "r4"].map(|router| app(&lab.run_dir(router), &["/p/q"]));
    reaches(&mut app(&lab.run_dir("r2"), &[]), "/p/q", &mut producers);
}
