//! One suite of NDN's behaviour, on one router and across a core of every plane.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use oche_client::{Connection, Incoming};
use oche_formats::RunDir;
use oche_lab::{Lab, Settings, Topology};
use oche_wire::lp::{LinkPacket, NackReason};
use oche_wire::{Component, Data, DataBuilder, InterestBuilder, MAX_PACKET, NameBuf, tlv};

use crate::support::*;

/// What an application was sent.
#[derive(Debug, PartialEq)]
pub enum Got {
    Interest(NameBuf),
    Data(NameBuf, usize),
    Nack(NameBuf, NackReason),
}

pub struct App(Connection);

impl App {
    pub fn at(router: &RunDir) -> Self {
        Self(Connection::open(&router.app_socket()).unwrap())
    }

    pub fn serving(router: &RunDir, prefix: &str) -> Self {
        let mut app = Self::at(router);
        app.0.register(name(prefix).as_name()).unwrap();
        app
    }

    pub fn ask(&mut self, uri: &str, options: InterestBuilder<'_>) {
        let (name, lifetime_ms) =
            (name(uri), options.lifetime_ms.or(Some(PATIENCE.as_millis() as u64)));
        self.0.express(InterestBuilder { name: name.as_name(), lifetime_ms, ..options });
        self.0.flush().unwrap();
    }

    pub fn send(&mut self, packet: &[u8]) {
        self.0.send(&[], packet);
        self.0.flush().unwrap();
    }

    #[track_caller]
    pub fn next(&mut self) -> Got {
        match self.0.receive(Some(Instant::now() + PATIENCE)).unwrap().expect("a packet") {
            Incoming::Interest(interest, _) => Got::Interest(interest.name.to_buf()),
            Incoming::Nack(interest, reason) => Got::Nack(interest.name.to_buf(), reason),
            Incoming::Data(data) => {
                assert_eq!(data.digest_holds(), Some(true));
                Got::Data(data.name.to_buf(), data.content.len())
            }
        }
    }
}

pub fn data(uri: &str, size: usize, freshness_ms: Option<u64>) -> Vec<u8> {
    let content: Vec<_> = (0..size).map(|at| (at % 251) as u8).collect();
    DataBuilder { name: name(uri).as_name(), content: &content, freshness_ms, last_segment: None }
        .encode()
}

/// Waits until a router's engine can reach a prefix, whichever table it goes by.
pub fn wait_for_anchor(router: &RunDir, prefix: &str) {
    eventually(&format!("a way to {prefix}"), || {
        command(router, &["trace", prefix, "--timeout", "0.3"]).output().unwrap().status.success()
    });
}

/// The consumer asks, the producer sees the Interest and answers, and the consumer gets the Data.
#[track_caller]
fn exchange(apps: &mut [App; 2], uri: &str, options: InterestBuilder<'_>, packet: &[u8]) {
    let data = Data::parse(packet).unwrap();
    apps[0].ask(uri, options);
    assert_eq!(apps[1].next(), Got::Interest(name(uri)));
    apps[1].send(packet);
    assert_eq!(apps[0].next(), Got::Data(data.name.to_buf(), data.content.len()));
}

fn suite(lab: &Lab, routers: u8) {
    let (near, far) = (lab.run_dir("r1"), lab.run_dir(&format!("r{routers}")));
    let mut apps = [App::at(&near), App::serving(&far, "/p")];
    wait_for_anchor(&near, "/p");
    let plain = InterestBuilder::default();

    let largest = data("/p/large", MAX_PACKET - 59, None);
    assert_eq!(largest.len(), MAX_PACKET);
    exchange(&mut apps, "/p/large", plain, &largest);
    let loose = InterestBuilder { can_be_prefix: true, must_be_fresh: true, ..plain };
    exchange(&mut apps, "/p/object", loose, &data("/p/object/v=7/seg=0", 10, Some(600_000)));
    let packet = data("/p/32=typed", 10, None);
    let full = name("/p/32=typed")
        .typed_child(Component::IMPLICIT_DIGEST, &Data::implicit_digest(&packet));
    exchange(&mut apps, &full.to_string(), plain, &packet);

    // The cache answers these, and not one that wants fresh Data where there is none.
    for (uri, options) in [("/p/large", plain), ("/p/object", loose), (&full.to_string(), plain)] {
        apps[0].ask(uri, options);
        assert!(matches!(apps[0].next(), Got::Data(..)));
    }
    assert_eq!(near.status().unwrap().cache.hits, 3);
    exchange(&mut apps, "/p/large", InterestBuilder { must_be_fresh: true, ..plain }, &largest);

    // One Data serves two consumers.
    let mut other = App::at(&near);
    let taken = || near.faces().unwrap().iter().map(|face| face.received.interests).sum::<u64>();
    let before = taken();
    [&mut apps[0], &mut other].into_iter().for_each(|app| app.ask("/p/shared", plain));
    eventually("both Interests", || taken() == before + 2);
    assert_eq!(apps[1].next(), Got::Interest(name("/p/shared")));
    apps[1].send(&data("/p/shared", 1, None));
    assert_eq!([apps[0].next(), other.next()], [0; 2].map(|_| Got::Data(name("/p/shared"), 1)));

    // A new producer has no second copy of that Interest waiting.
    apps[1] = App::serving(&far, "/q");
    wait_for_anchor(&near, "/q");
    apps[0].ask("/q/too-far", InterestBuilder { hop_limit: Some(routers - 1), ..plain });
    let enough = InterestBuilder { hop_limit: Some(routers), ..plain };
    exchange(&mut apps, "/q/near", enough, &data("/q/near", 1, None));
    let hint = name("/q");
    let hinted = InterestBuilder { hint: &[hint.as_name()], ..plain };
    exchange(&mut apps, "/elsewhere/x", hinted, &data("/elsewhere/x", 1, None));
    apps[0].ask("/nowhere", plain);
    assert_eq!(apps[0].next(), Got::Nack(name("/nowhere"), NackReason::NoRoute));

    let hops = json(&near, &["trace", "/q"])["hops"].as_array().unwrap().clone();
    let names: Vec<_> = hops.iter().map(|hop| hop["router"].as_str().unwrap().to_owned()).collect();
    let expected = (1..=routers).map(|n| lab.run_dir(&format!("r{n}")).status().unwrap().name);
    assert_eq!(names, expected.collect::<Vec<_>>());
}

fn across_a_core(plane: &str) {
    for protocol in ["dcr", "lscr"] {
        let settings =
            Settings::default().set("engine.plane", plane).set("routing.protocol", protocol);
        suite(&lab_of(&Topology::line(3), &settings.set("engine.cache_mb", 8)), 3);
    }
}

#[test]
fn on_one_router() {
    let mut lab = empty_lab();
    lab.add("r1").unwrap();
    lab.start("r1", &Settings::default().set("engine.cache_mb", 8)).unwrap();
    suite(&lab, 1);
}

#[test]
fn across_dart() {
    across_a_core("dart");
}

#[test]
fn across_gram() {
    across_a_core("gram");
}

#[test]
fn across_ramp() {
    across_a_core("ramp");
}

#[test]
fn across_sifah() {
    across_a_core("sifah");
}

#[test]
fn data_for_an_application_that_falls_behind_gets_congestion_marks() {
    const PACKETS: usize = 200;
    let lab = lab_of(&Topology::line(1), &Settings::default());
    let router = lab.run_dir("r1");
    let (mut consumer, mut producer) =
        (UnixStream::connect(router.app_socket()).unwrap(), App::serving(&router, "/p"));
    for uri in (0..PACKETS).map(|number| format!("/p/{number}")) {
        consumer.write_all(&interest(&uri)).unwrap();
        assert_eq!(producer.next(), Got::Interest(name(&uri)));
        producer.send(&data(&uri, 8000, None));
        std::thread::sleep(Duration::from_millis(5));
    }
    consumer.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut is_marked = || {
        let mut packet = vec![0; 4];
        consumer.read_exact(&mut packet).unwrap();
        packet.resize(tlv::element_size(&packet).unwrap().unwrap(), 0);
        consumer.read_exact(&mut packet[4..]).unwrap();
        LinkPacket::parse(&packet).unwrap().transit.congestion > 0
    };
    let marks: Vec<_> = (0..PACKETS).map(|_| is_marked()).collect();
    assert!(!marks[..10].contains(&true) && marks.contains(&true), "{marks:?}");
}
