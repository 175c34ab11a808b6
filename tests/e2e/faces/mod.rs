//! Each kind of face.

mod isolation;
mod load;
pub mod lossy;
mod multicast;
mod paths;
mod sockets;
mod udp;
mod websocket;

use std::net::UdpSocket;
use std::thread;
use std::time::Instant;

use oche_client::{Connection, Incoming};
use oche_formats::RunDir;
use oche_formats::config::Peer;
use oche_formats::report::Face;
use oche_lab::{Lab, Link, Medium, Settings};
use oche_wire::lp::LinkPacket;

use crate::support::*;

const MEDIA: [Medium; 9] = [
    Medium::Ethernet,
    Medium::Unicast,
    Medium::Udp4,
    Medium::Udp6,
    Medium::KernelUdp4,
    Medium::KernelUdp6,
    Medium::Tcp4,
    Medium::Tcp6,
    Medium::Unix,
];

#[track_caller]
fn face(router: &RunDir, name: &str) -> Face {
    router.faces().unwrap().into_iter().find(|face| face.name == name).unwrap()
}

/// Starts `r1` with a route `/N` over its face number N to `r2`, and fetches by each route.
fn assert_each_face_carries(lab: &mut Lab, faces: &[(String, Peer)], more: [String; 2]) {
    let route = |(number, (face, peer)): (usize, &(String, Peer))| {
        format!("/{number} {face}{}\n", if *peer == Peer::Oche { ":1" } else { "" })
    };
    let [near, far] = more;
    let routes = faces.iter().enumerate().map(route).collect::<String>();
    lab.start("r1", &Settings { more: near, ..fixed(&routes) }).unwrap();
    lab.start("r2", &Settings { more: far, ..fixed("") }).unwrap();
    let (near, far) = (lab.run_dir("r1"), lab.run_dir("r2"));
    for (number, (name, _)) in faces.iter().enumerate() {
        produce_largest(&far, &format!("/{number}"));
        fetch_largest(&near, &format!("/{number}"));
        assert!(face(&near, name).received.data >= 10, "{name}");
    }
    let asked = far.faces().unwrap().into_iter().filter(|face| face.received.interests >= 10);
    assert_eq!(asked.filter(|face| !face.is_app).count(), faces.len());
}

fn assert_each_link_carries(links: impl IntoIterator<Item = Link>) -> Lab {
    let (mut lab, mut faces) = (empty_lab(), Vec::new());
    for (link, number) in links.into_iter().zip(1..) {
        lab.link("r1", "r2", Link { queues: 1, ..link }).unwrap();
        faces.push((if number == 1 { "r2".into() } else { format!("r2.{number}") }, link.peer));
    }
    assert_each_face_carries(&mut lab, &faces, Default::default());
    lab
}

#[test]
fn the_largest_packet_crosses_each_medium_between_oche_routers() {
    assert_each_link_carries(MEDIA.map(|medium| Link { medium, ..Link::OCHE }));
}

#[test]
fn the_largest_packet_crosses_each_medium_between_ndn_forwarders() {
    let lab = assert_each_link_carries(MEDIA.map(|medium| Link { medium, ..Link::NDN }));
    let faces = lab.run_dir("r1").faces().unwrap();
    let ends = faces.iter().map(|face| (&face.local[..], &face.remote[..], face.multi_access));
    assert_eq!(
        Vec::from_iter(ends.take(5)),
        [
            ("dev://veth0", "ether://[01:00:5e:00:17:aa]", true),
            ("dev://veth1", "ether://[02:00:00:00:01:02]", false),
            ("udp4://10.0.2.1:6363", "udp4://10.0.2.2:6363", false),
            ("udp6://[fd00:3::1]:6363", "udp6://[fd00:3::2]:6363", false),
            ("udp4://10.0.4.1:6363", "udp4://10.0.4.2:6363", false),
        ]
    );
}

#[test]
fn the_largest_packet_crosses_a_jumbo_link_unfragmented() {
    let media = [Medium::Ethernet, Medium::Udp6];
    let lab =
        assert_each_link_carries(media.map(|medium| Link { medium, mtu: 9000, ..Link::OCHE }));
    assert_eq!(["r2", "r2.2"].map(|name| face(&lab.run_dir("r1"), name).mtu), [9000, 8952]);
}

#[test]
fn vlans_ethernet_and_udp_share_one_interface() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link { medium: Medium::Udp4, ..Link::OCHE }).unwrap();
    let kinds = [
        ("", Peer::Oche),
        ("", Peer::Ndn),
        ("vlan = 7", Peer::Oche),
        ("vlan = 8", Peer::Ndn),
        ("vlan = 8\nremote = 'ether://[02:00:00:00:00:0N]'", Peer::Ndn),
        ("vlan = 9\nremote = 'udp://10.0.0.N:7000'", Peer::Oche),
        ("remote = 'udp://10.0.0.N:7001'", Peer::Ndn),
    ];
    let (mut faces, mut tables) = (vec![("r2".to_string(), Peer::Oche)], String::new());
    for (number, (keys, peer)) in kinds.into_iter().enumerate() {
        tables += &format!(
            "[[face]]\nname = 'f{number}'\ninterface = 'veth0'\npeer = '{peer}'\n{keys}\n"
        );
        faces.push((format!("f{number}"), peer));
    }
    assert_each_face_carries(&mut lab, &faces, ["2", "1"].map(|other| tables.replace('N', other)));
    assert!(lab.log("r1").contains("turned off VLAN receive offload on veth0"));
}

#[test]
fn a_face_follows_its_carrier_without_waiting_for_hellos() {
    let mut lab = empty_lab();
    let links = [Link::OCHE, Link { medium: Medium::Udp4, ..Link::OCHE }, Link::NDN];
    links.iter().for_each(|&link| _ = lab.link("r1", "r2", link).unwrap());
    let settings =
        Settings::default().set("routing.hello_ms", 60_000).set("routing.hold_ms", 600_000);
    ["r1", "r2"].iter().for_each(|router| lab.start(router, &settings).unwrap());
    let router = lab.run_dir("r1");
    produce(&lab.run_dir("r2"), "/a");
    let all_are = |up| router.faces().unwrap().iter().all(|face| face.is_app || face.up == up);
    for _ in 0..2 {
        eventually("the faces to come up", || all_are(true));
        wait_until_reachable(&router, "/a");
        (0..3).for_each(|link| lab.ip("r2", &format!("link set veth{link} down")).unwrap());
        eventually("the faces to go down", || all_are(false));
        eventually("control to hear of it", || best_hop(&router, "/a").is_none());
        assert!(router.neighbors().unwrap().iter().all(|neighbor| neighbor.state == "no-link"));
        (0..3).for_each(|link| lab.ip("r2", &format!("link set veth{link} up")).unwrap());
    }
}
