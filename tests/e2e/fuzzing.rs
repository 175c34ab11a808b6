//! Damaged frames of every kind, through AF_XDP and memif into a real engine.

use std::sync::mpsc;
use std::time::Instant;

use fastrand::Rng;
use oche_forward::adjacency::signal::Keys;
use oche_forward::adjacency::{Adjacency, Identity};
use oche_generator::Tap;
use oche_lab::{Link, Medium, Settings};
use oche_memif::{Connector, Event, QueuePair, Role};
use oche_wire::ethernet::{self, ETHERTYPE, Mac};
use oche_wire::lp::{Fragment, Header, Mode, NackReason, Plane, Tag, Transit};
use oche_wire::{AnchorId, DataBuilder, Distance, InterestBuilder, Label, ip};

use crate::support::*;

const PREFIXES: [&str; 8] =
    ["/a", "/wire", "/ring", "/ring/g", "/core", "/nowhere", "/localhop/oche", "/localhost/nfd"];

/// A sound link packet of any kind and size.
fn link_packet(random: &mut Rng) -> Vec<u8> {
    let name = name(&format!("{}/seq={}", PREFIXES[random.usize(..PREFIXES.len())], random.u8(..)));
    let content = &vec![7; [10, 1400, 3400, 8650][random.usize(..4)] + random.usize(..200)];
    let packet = match random.bool() {
        true => DataBuilder { name: name.as_name(), content, ..Default::default() }.encode(),
        false => InterestBuilder {
            name: name.as_name(),
            can_be_prefix: random.bool(),
            nonce: random.u32(..).to_be_bytes(),
            lifetime_ms: Some(random.u64(..500)),
            hop_limit: random.bool().then(|| random.u8(..3)),
            ..Default::default()
        }
        .encode(),
    };
    let tag = Tag::interest(Plane::Dart, Distance(random.u16(..4)), AnchorId(random.u64(..3)));
    let header = Header {
        token: &Label::new(random.u64(..50)).to_token()[..6 * random.usize(..2)],
        nack: (random.u8(..8) == 0).then_some(NackReason::NoRoute),
        tag: random.bool().then(|| Tag { mode: Mode(random.u8(..5)), ..tag }),
    };
    let (index, mut halves) = (random.u16(..2), packet.chunks(packet.len().div_ceil(2)));
    let fragment =
        (random.u8(..4) == 0).then(|| Fragment { first: random.u64(..8), index, count: 2 });
    let payload = fragment.and_then(|_| halves.nth(index.into())).unwrap_or(&packet);
    let mut bytes = Vec::new();
    header.put_with(
        &Transit { fragment, ..Transit::marked(random.u8(..2)) },
        &mut bytes,
        payload.len(),
    );
    [&bytes, payload].concat()
}

/// A frame from one address to another, over Ethernet or UDP, and as often as not damaged.
fn frame(random: &mut Rng, [source, destination]: [Mac; 2]) -> Vec<u8> {
    let (packet, is_udp, mut frame) = (link_packet(random), random.u8(..4) == 0, Vec::new());
    let (vlan, ethertype) = (
        [None, None, Some(0), Some(7)][random.usize(..4)],
        if is_udp { 0x0800 } else { ETHERTYPE },
    );
    let destination = if random.u8(..4) == 0 { Mac::NDN_GROUP } else { destination };
    ethernet::Header { destination, source, vlan, ethertype }.put(&mut frame);
    if is_udp {
        let [source, destination] = [1, 2].map(|host| ([10, 0, 0, host], 6363).into());
        ip::Flow { source, destination }.put(&mut frame, packet.len(), ip::sum(&packet));
    }
    frame.extend(packet);
    for _ in 0..[0, 0, 1, 4][random.usize(..4)] {
        let at = random.usize(..frame.len().min(100));
        match random.u8(..4) {
            0 => frame.truncate(random.usize(ethernet::HEADER..=frame.len())),
            1 => frame[at] = [0, 253, 254, 255][random.usize(..4)],
            _ => frame[at] ^= 1 << random.u8(..8),
        }
    }
    frame
}

/// Exchanges hellos over memif, and returns this end's address and the router's.
fn greet_over(ring: &mut QueuePair) -> [Mac; 2] {
    let (source, started) = (Mac([2; 6]), Instant::now());
    let (plane, keys) = (Plane::Dart, Keys::new([oche_lab::key().0]));
    let identity = Identity {
        router: name("/fuzzer"),
        instance: 1,
        plane,
        protocol: "static".into(),
        interval: 100,
        hold: 600_000,
        keys,
    };
    let mut end = Adjacency::new(identity, source, [1; 32]);
    eventually("hellos", || {
        let now = started.elapsed().as_millis() as u64;
        ring.receive(|packet| {
            let mut frame = vec![0; packet.size()];
            packet.copy_to(&mut frame);
            let from = ethernet::Header::parse(&frame).unwrap().source;
            let _ = end.receive(now, &frame[ethernet::HEADER..], from);
        });
        if let Some(hello) = end.poll(now).filter(|_| ring.can_send()) {
            let (destination, mut frame) = (Mac::NDN_GROUP, Vec::new());
            ethernet::Header { destination, source, vlan: None, ethertype: ETHERTYPE }
                .put(&mut frame);
            ring.send(&[frame, hello].concat()).unwrap();
            ring.flush();
        }
        end.up().is_some()
    });
    [source, end.up().unwrap().address]
}

fn fuzz(seed: u64, frames: usize) {
    let mut lab = empty_lab();
    let [interface, _] =
        lab.link("host", "r1", Link { medium: Medium::Udp4, mtu: 9000, ..Link::NDN }).unwrap();
    let on_wire = |name: &str, keys: &str| {
        format!("[[face]]\nname = '{name}'\ninterface = 'veth0'\n{keys}\n")
    };
    let more = [
        on_wire("wire", "peer = 'oche'"),
        on_wire("lan", "peer = 'ndn'\nvlan = 7"),
        crate::generator::face("ring", "ndn", "ring", ""),
        crate::generator::face("core", "oche", "core", ""),
    ];
    let settings = Settings {
        more: more.concat(),
        ..fixed("/wire wire:1,lan\n/ring ring\n/core core:1,host")
    };
    lab.start("r1", &settings.set("routing.groups", vec!["/ring/g"])).unwrap();
    let router = lab.run_dir("r1");
    produce_largest(&router, "/a");
    let before = router.status().unwrap();

    let (mut tap, attachment) =
        lab.enter("host", || Tap::open(std::slice::from_ref(&interface))).unwrap().unwrap();
    let far = greet(&mut tap, 0, 1).up().unwrap().address;
    drop((tap, attachment));
    let near = lab.enter("host", || oche_port::xdp::Interface::find(&interface).unwrap()).unwrap();
    let wire = lab.enter("host", || near.packet_socket().unwrap()).unwrap();
    let mut rings = ["ring", "core"].map(|socket| {
        let (sender, connected) = mpsc::channel();
        let report = move |event: Event<'_>| _ = sender.send(matches!(event, Event::Connected(_)));
        let settings = oche_memif::Settings::new(lab.path().join(socket), Role::Client);
        let (port, mut queues) = Connector::open(settings, report).unwrap();
        assert!(connected.recv().unwrap());
        (port, queues.remove(0), 0)
    });
    let addresses = greet_over(&mut rings[1].1);
    let taken = |name: &str| -> u64 {
        let face = router.faces().unwrap().into_iter().find(|face| face.name == name).unwrap();
        face.port.unwrap().queues.iter().map(|queue| queue.frames).sum()
    };
    eventually("the last hello to be taken", || {
        router.neighbors().unwrap().iter().all(|it| it.state == "up")
    });
    rings[1].2 = taken("core");

    let mut random = Rng::with_seed(seed);
    for number in 0..frames {
        let _ = wire.send(&frame(&mut random, [near.mac, far]));
        for (_, ring, sent) in &mut rings {
            let frame = frame(&mut random, addresses);
            while !ring.has_room(8) {
                std::thread::yield_now();
            }
            ring.send(&frame).unwrap();
            *sent += 1;
            ring.flush();
            // For half of the time it reads nothing, so that the router's ring fills.
            while number / 4000 % 2 == 0 && ring.receive(|_| {}) > 0 {}
        }
    }
    eventually("every frame to be taken", || {
        [taken("ring"), taken("core")] == [rings[0].2, rings[1].2]
    });
    eventually("every buffer to be free", || router.status().unwrap().frames.in_use == 0);
    let (after, faces) = (router.status().unwrap(), router.faces().unwrap());
    assert_eq!((after.engine_pid, after.frames.total), (before.engine_pid, before.frames.total));
    for face in faces.iter().filter(|face| face.port.is_some()) {
        assert!(face.up && face.received.interests > 10 && face.sent.data > 0, "{face:?}");
    }
    assert!(
        ["malformed", "too_large", "bad_checksum", "incomplete", "unlabelled"]
            .iter()
            .all(|it| dropped(&router, it) > 0)
    );
    fetch_largest(&router, "/a");
}

#[test]
fn the_engine_outlasts_damaged_frames_and_loses_no_buffer() {
    fuzz(1, 20_000);
}

#[test]
#[ignore = "long: `make acceptance` runs it"]
fn the_engine_outlasts_millions_of_damaged_frames() {
    (2..12).for_each(|seed| fuzz(seed, 500_000));
}
