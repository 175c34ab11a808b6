//! Restarting control where there is much to learn again, and more than one path to learn it by.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use oche_generator::Tap;
use oche_lab::{Link, Settings, wait_for};
use oche_tables::generate;
use oche_wire::lp::LinkPacket;
use oche_wire::tlv::Sink;
use oche_wire::{DataBuilder, Interest, ethernet};

use crate::support::*;

const RING: [&str; 4] = ["r1", "r2", "r3", "r4"];
const LEARNING_TIME: Duration = Duration::from_secs(300);

/// Answers every Interest on a tap's ports, until the returned value is dropped.
fn answer(mut tap: Tap, ports: usize) -> Arc<()> {
    let guard = Arc::new(());
    let is_wanted = Arc::downgrade(&guard);
    thread::spawn(move || {
        while is_wanted.strong_count() > 0 {
            for port in 0..ports {
                let mut replies = Vec::new();
                tap.receive(port, |queue, frame| {
                    let link = LinkPacket::parse(&frame[ethernet::HEADER..]).unwrap();
                    let name = Interest::parse(link.payload).unwrap().name;
                    replies.push((queue, DataBuilder { name, ..Default::default() }.encode()));
                });
                for (queue, reply) in replies {
                    tap.send(port, queue, |sink| sink.put(&reply));
                }
            }
            tap.flush();
            thread::sleep(Duration::from_millis(1));
        }
    });
    guard
}

/// A third of the table is anchored at `r2`, a third at `r3`, and a third at both.
fn kill_every_control_of_a_ring(size: usize) {
    let mut lab = empty_lab();
    for (place, router) in RING.iter().enumerate() {
        lab.link(router, RING[(place + 1) % RING.len()], Link::OCHE).unwrap();
    }
    let interfaces = ["r2", "r3"].map(|to| lab.link("host", to, Link::NDN).unwrap()[0].clone());
    let (tap, _attachment) = lab.enter("host", || Tap::open(&interfaces)).unwrap().unwrap();
    let _producer = answer(tap, interfaces.len());
    RING.iter().for_each(|router| lab.start(router, &Settings::default()).unwrap());
    RING.iter().for_each(|router| lab.wait_for_neighbors(router).unwrap());
    let routers = RING.map(|router| lab.run_dir(router));

    let table = generate::table(size, 1);
    let mut prefixes: Vec<_> = table.iter().map(|route| route.prefix.to_buf()).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut prefixes);
    for (anchor, share) in [(1, &prefixes[..size * 2 / 3]), (2, &prefixes[size / 3..])] {
        routers[anchor].set_routes(routes_via("host", share.iter().cloned()), true).unwrap();
    }
    let all_have_the_table =
        || routers.iter().all(|router| router.status().unwrap().prefixes == size as u64);
    wait_for("the table to spread", LEARNING_TIME, all_have_the_table).unwrap();

    let backwards = prefixes.iter().rev().cloned().collect();
    let streams = [Stream::over(&routers[0], prefixes), Stream::over(&routers[3], backwards)];
    for victims in routers.chunks(1).chain([&routers[..]]) {
        kill_controls(victims, LEARNING_TIME);
        assert!(all_have_the_table());
        streams.iter().for_each(Stream::flows);
    }
    streams.into_iter().for_each(Stream::finish);
}

#[test]
fn no_name_is_lost_when_the_controls_of_a_ring_are_killed_in_turn_and_together() {
    kill_every_control_of_a_ring(10_000);
}

#[test]
#[ignore = "takes minutes: `make acceptance` runs it"]
fn no_name_of_a_million_is_lost_when_the_controls_of_a_ring_are_killed() {
    kill_every_control_of_a_ring(1_000_000);
}
