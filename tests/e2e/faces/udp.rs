//! UDP through AF_XDP, against the kernel's own stack, which checks every header and checksum.

use std::collections::HashSet;
use std::fs;

use super::*;

const UDP4: Link = Link { medium: Medium::Udp4, ..Link::NDN };

/// Has a host fetch from the router, which it must hear from the address that it sent to.
#[track_caller]
pub fn assert_answered(host: &UdpSocket, router: &str, uri: &str) {
    host.connect(router).unwrap();
    host.send(&interest(uri)).unwrap();
    assert_eq!(oche_wire::Data::parse(&receive(host)).unwrap().name, name(uri).as_name());
}

#[test]
fn a_hosts_largest_datagram_arrives_as_ip_fragments_or_as_one_jumbo_frame() {
    for (medium, mtu, near, far) in [
        (Medium::Udp4, 1500, "10.0.0.1:6363", "10.0.0.2:6363"),
        (Medium::Udp6, 1500, "[fd00::1]:6363", "[fd00::2]:6363"),
        (Medium::Udp4, 9000, "10.0.0.1:6363", "10.0.0.2:6363"),
    ] {
        let mut lab = empty_lab();
        lab.link("r1", "host", Link { medium, mtu, ..Link::NDN }).unwrap();
        lab.start("r1", &fixed("/host host")).unwrap();
        let (router, host) = (lab.run_dir("r1"), bind(&lab, "host", far));
        wait_for_route(&router, "/host");
        produce(&router, "/r1");
        assert_answered(&host, near, "/r1/odd");
        assert_answered(&host, near, "/r1/even");
        let chunks =
            || face(&router, "host").port.unwrap().queues.iter().map(|q| q.frames).sum::<u64>();
        assert_eq!(chunks(), 2);

        let mut consumer = Connection::open(&router.app_socket()).unwrap();
        consumer.send(&[], &interest("/host/big"));
        consumer.flush().unwrap();
        assert_eq!(receive(&host), interest("/host/big"));
        host.send(&largest_data(name("/host/big").as_name())).unwrap();
        let Ok(Some(Incoming::Data(data))) = consumer.receive(Some(Instant::now() + PATIENCE))
        else {
            panic!("no Data came over {medium:?} at MTU {mtu}");
        };
        assert_eq!(data.digest_holds(), Some(true));
        assert_eq!(chunks(), if mtu == 9000 { 5 } else { 2 });
        if mtu == 9000 {
            produce_largest(&router, "/big");
            assert_answered(&host, near, "/big/whole");
        }
    }
}

#[test]
fn a_face_follows_the_kernels_gateway_next_hop_and_source_address() {
    let mut lab = empty_lab();
    lab.link("r1", "gateway", UDP4).unwrap();
    lab.link("gateway", "host", UDP4).unwrap();
    lab.enter("gateway", || fs::write("/proc/sys/net/ipv4/ip_forward", "1")).unwrap().unwrap();
    lab.ip("host", "route add default via 10.0.1.1").unwrap();
    lab.ip("r1", "route add 10.0.1.0/24 via 10.0.0.2").unwrap();
    lab.start("r1", &fixed("").set("face.gateway.remote", "udp://10.0.1.2")).unwrap();
    lab.wait_for_neighbors("r1").unwrap();
    let (router, host) = (lab.run_dir("r1"), bind(&lab, "host", "10.0.1.2:6363"));
    produce(&router, "/a");
    assert_answered(&host, "10.0.0.1:6363", "/a/1");

    lab.ip("gateway", "link set veth0 address 02:00:00:00:00:99").unwrap();
    for change in [
        "neighbor flush dev veth0",
        "address add 10.0.0.7/24 dev veth0",
        "route replace 10.0.1.0/24 via 10.0.0.2 src 10.0.0.7",
    ] {
        lab.ip("r1", change).unwrap();
    }
    eventually("the new path", || {
        let face = face(&router, "gateway");
        face.up && face.local == "udp4://10.0.0.7:6363"
    });
    assert_answered(&host, "10.0.0.7:6363", "/a/2");
    lab.ip("r1", "route replace unreachable 10.0.1.0/24").unwrap();
    lab.ip("r1", "address flush dev veth0").unwrap();
    eventually("the face to go down", || !face(&router, "gateway").up);
}

#[test]
fn source_ports_vary_between_oche_routers_and_a_kernel_socket_takes_them_all() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link { medium: Medium::KernelUdp4, ..Link::OCHE }).unwrap();
    lab.start("r1", &fixed("/a r2:1").set("face.r2.interface", "veth0")).unwrap();
    lab.start("r2", &fixed("").set("routing.hold_ms", 600_000)).unwrap();
    produce(&lab.run_dir("r2"), "/a");
    Stream::start(&lab.run_dir("r1"), "/a").finish();

    // So that r1 does not hear its goodbye.
    lab.silence("r1", "veth0", true).unwrap();
    lab.stop("r2");
    lab.silence("r1", "veth0", false).unwrap();
    let host = bind(&lab, "r2", "10.0.0.2:6363");
    let mut consumer = Connection::open(&lab.run_dir("r1").app_socket()).unwrap();
    (0..64).for_each(|number| consumer.send(&[], &interest(&format!("/a/late/{number}"))));
    consumer.flush().unwrap();
    let ports: HashSet<_> =
        (0..64).map(|_| uninterrupted(|| host.recv_from(&mut [0; 1])).unwrap().1.port()).collect();
    assert!(ports.len() > 16, "{ports:?}");
}

#[test]
fn a_relay_between_udp_faces_keeps_checksums_right() {
    for medium in [Medium::Udp4, Medium::Udp6] {
        let mut lab = empty_lab();
        for (near, far) in [("r1", "r2"), ("r2", "r3")] {
            lab.link(near, far, Link { medium, mtu: 9000, queues: 1, ..Link::OCHE }).unwrap();
        }
        for (node, routes) in [("r1", "/a r2:2"), ("r2", "/a r3:1"), ("r3", "")] {
            lab.start(node, &fixed(routes)).unwrap();
        }
        ["r1", "r2"].iter().for_each(|node| wait_for_route(&lab.run_dir(node), "/a"));
        let ends = "--consumer unix:r1/apps.sock --producer unix:r3/apps.sock";
        crate::generator::generate(&lab, &format!("{ends} --size 8,41,1401,8000 --window 16"));
        assert_eq!(dropped(&lab.run_dir("r1"), "bad_checksum"), 0);
    }
}
