//! Links that lose packets, or are slow.

use std::process::Command;
use std::time::Duration;

use oche_client::ping;
use oche_wire::InterestBuilder;

use super::*;

/// Nodes `a` and `b`, each of which takes the wire between them for the other.
pub fn lossy_lab(peer: Peer) -> Lab {
    let mut lab = empty_lab();
    for node in ["a", "b"] {
        lab.link(node, "wire", Link { peer, ..KERNEL_UDP }).unwrap();
    }
    lab
}

/// Runs `body` while that wire passes datagrams on, and loses 2% each way.
pub fn while_losing(lab: &Lab, body: impl FnOnce()) {
    let ends = [0, 1].map(|side| bind(lab, "wire", &format!("10.0.{side}.2:6363")));
    let relay = |side: usize| {
        let (mut rng, mut buffer) = (fastrand::Rng::with_seed(side as u64), [0; 9000]);
        let (from, to, address) = (&ends[side], &ends[1 - side], [10, 0, 1 - side as u8, 1]);
        from.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
        rustix::net::sockopt::set_socket_recv_buffer_size_force(from, 8 << 20).unwrap();
        move |_| {
            if let Some(size) = from.recv(&mut buffer).ok().filter(|_| rng.u32(..100) >= 2) {
                to.send_to(&buffer[..size], std::net::SocketAddr::from((address, 6363))).unwrap();
            }
        }
    };
    while_repeating(relay(0), || while_repeating(relay(1), body));
}

pub fn reliable(settings: Settings, is_on: bool) -> Settings {
    settings.set("face.wire.mtu", 1452).set("face.wire.reliability", is_on)
}

#[test]
fn with_reliability_a_link_that_loses_2_percent_loses_no_ping_and_no_large_data() {
    for (peer, hop) in [(Peer::Ndn, "/ wire"), (Peer::Oche, "/ wire:1")] {
        let mut lab = lossy_lab(peer);
        lab.start("a", &reliable(fixed(hop), true)).unwrap();
        lab.start("b", &reliable(fixed(""), true)).unwrap();
        let (near, far) = (lab.run_dir("a"), lab.run_dir("b"));
        produce(&far, "/ping");
        produce_largest(&far, "/large");
        while_losing(&lab, || {
            (0..5).for_each(|round| fetch_largest(&near, &format!("/large/{round}")));
            let interval = Duration::from_millis(2);
            let options = ping::Options { count: 300, interval, timeout: Duration::from_secs(4) };
            let mut app = Connection::open(&near.app_socket()).unwrap();
            let summary = ping::ping(&mut app, name("/ping").as_name(), options, |_, _| {});
            assert_eq!(summary.unwrap().received, 300, "{peer}");
        });
        assert!(face(&near, "wire").reliability);
    }
}

#[test]
fn a_queue_behind_a_kernel_udp_socket_marks_packets() {
    let mut lab = empty_lab();
    lab.link("r1", "host", KERNEL_UDP).unwrap();
    let shape = "qdisc add dev veth0 root tbf rate 20mbit burst 16k limit 4m";
    stdout(lab.enter("r1", || Command::new("tc").args(shape.split(' ')).output()).unwrap());
    lab.start("r1", &fixed("").set("face.host.mtu", 1452)).unwrap();
    produce_largest(&lab.run_dir("r1"), "/p");
    let host = bind(&lab, "host", "10.0.0.2:6363");
    host.connect("10.0.0.1:6363").unwrap();
    let (mut asked, mut buffer) = (0, [0; 9000]);
    // Whether any of so many Data is marked, with a window of Interests out.
    let mut is_marked = |window: usize, count: usize| {
        let mut marked = false;
        for step in 0..count + window - 1 {
            if step < count {
                asked += 1;
                let name = name(&format!("/p/{asked}"));
                host.send(&InterestBuilder { name: name.as_name(), ..Default::default() }.encode())
                    .unwrap();
            }
            let mut is_due = step + 1 >= window;
            while is_due {
                let size = uninterrupted(|| host.recv(&mut buffer)).unwrap();
                let transit = LinkPacket::parse(&buffer[..size]).unwrap().transit;
                marked |= transit.congestion > 0;
                is_due = transit.fragment.is_some_and(|it| it.index + 1 < it.count);
            }
        }
        marked
    };
    assert!(!is_marked(1, 50));
    assert!(is_marked(12, 200));
}
