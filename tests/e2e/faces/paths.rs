//! A face that is up carries traffic, whatever lies between its ends, and one that is down says why.

use std::fs;
use std::process::Command;
use std::time::Duration;

use oche_formats::config::Persistency;
use oche_formats::engine_request::NewFace;
use oche_wire::Name;
use oche_wire::management::{Command as Management, Parameters};

use super::*;

/// `r1` at 10.0.0.1 and `r2` at 10.0.1.2, each with a face to the other through an IP router.
fn routed(link: Link, far_mtu: u32) -> (Lab, [Settings; 2]) {
    let mut lab = empty_lab();
    lab.link("r1", "gateway", link).unwrap();
    lab.link("gateway", "r2", link).unwrap();
    lab.enter("gateway", || fs::write("/proc/sys/net/ipv4/ip_forward", "1")).unwrap().unwrap();
    lab.ip("gateway", &format!("link set veth1 mtu {far_mtu}")).unwrap();
    lab.ip("r1", "route add default via 10.0.0.2").unwrap();
    lab.ip("r2", "route add default via 10.0.1.1").unwrap();
    let route = if link.peer == Peer::Oche { "/a gateway:1" } else { "/a gateway" };
    let far = fixed("").set("face.gateway.remote", "udp://10.0.0.1");
    (lab, [fixed(route).set("face.gateway.remote", "udp://10.0.1.2"), far])
}

fn start_both(lab: &mut Lab, [near, far]: &[Settings; 2]) -> [RunDir; 2] {
    lab.start("r1", near).unwrap();
    lab.start("r2", far).unwrap();
    produce_largest(&lab.run_dir("r2"), "/a");
    ["r1", "r2"].map(|node| lab.run_dir(node))
}

#[track_caller]
fn wait_until_down(router: &RunDir, name: &str, reason: &str) {
    eventually(reason, || face(router, name).down_reason.is_some_and(|it| it.contains(reason)));
    let shown = stdout(command(router, &["show", "faces"]).output());
    assert!(shown.contains(&format!("{name} is down: ")), "{shown}");
}

#[test]
fn jumbo_routers_find_what_the_switch_between_them_carries_and_follow_it() {
    let (mut lab, jumbo) = (empty_lab(), Link { mtu: 9000, queues: 1, ..Link::OCHE });
    lab.link("r1", "switch", jumbo).unwrap();
    lab.link("switch", "r2", jumbo).unwrap();
    for line in ["add lan up type bridge", "set veth0 master lan", "set veth1 master lan"] {
        lab.ip("switch", &format!("link {line}")).unwrap();
    }
    let quick = |routes| fixed(routes).set("routing.hello_ms", 200).set("routing.hold_ms", 2000);
    let [near, far] =
        start_both(&mut lab, &[quick("/a switch:1"), quick("").set("face.switch.mtu", 8000)]);
    eventually("the smaller MTU", || face(&near, "switch").mtu == 8000);
    fetch_largest(&near, "/a/wide");
    lab.ip("switch", "link set veth0 mtu 1500").unwrap();
    eventually("the switch's MTU", || [&near, &far].map(|it| face(it, "switch").mtu) == [1500; 2]);
    fetch_largest(&near, "/a/narrow");
    assert!(!lab.log("r1").contains("is down"));
    lab.ip("switch", "link set veth0 mtu 600").unwrap();
    wait_until_down(&near, "switch", "hellos pass, and traffic");
    assert_eq!(near.neighbors().unwrap()[0].state, "no-path");
}

#[test]
fn traffic_passes_a_narrow_hop_and_a_firewall_that_knows_only_ndns_port() {
    let (mut lab, settings) = routed(Link { medium: Medium::Udp4, ..Link::OCHE }, 1400);
    lab.ip("gateway", "link set veth0 mtu 1400").unwrap();
    lab.ip("gateway", "rule add ipproto udp sport 49152-49407 blackhole").unwrap();
    let [near, far] = start_both(&mut lab, &settings);
    fetch_largest(&near, "/a");
    eventually("the path's MTU", || face(&far, "gateway").mtu == 1372);
}

#[test]
fn a_face_to_another_forwarder_takes_the_mtu_that_a_router_on_the_way_tells_of() {
    let (mut lab, settings) = routed(Link { medium: Medium::Udp4, ..Link::NDN }, 1500);
    lab.ip("gateway", "route replace 10.0.0.0/24 dev veth0 mtu lock 1300").unwrap();
    let [near, far] = start_both(&mut lab, &settings);
    fetch_largest(&near, "/a");
    assert_eq!(face(&far, "gateway").mtu, 1272);
}

#[test]
fn no_word_from_the_network_ends_a_udp_face() {
    let (mut lab, [near, _]) = routed(Link { medium: Medium::KernelUdp4, ..Link::NDN }, 1300);
    lab.start("r1", &near).unwrap();
    let router = lab.run_dir("r1");
    let (uri, persistency) = ("udp://10.0.1.2:7000".into(), Persistency::Persistent);
    let made = router
        .create_face(NewFace { uri, persistency, mtu: None, reliability: false })
        .unwrap()
        .unwrap();
    let mut consumer = Connection::open(&router.app_socket()).unwrap();
    let parameters =
        Parameters { name: Some(Name::ROOT), face: Some(made.id.into()), ..Default::default() };
    let register =
        Management { module: b"rib", verb: b"register", parameters: &parameters.encode() };
    consumer.send(&[], &interest(&register.to_name().to_string()));
    consumer.receive(Some(Instant::now() + PATIENCE)).unwrap().unwrap();
    let mut numbers = 0..;
    let mut ask = |size: usize| {
        let packet = interest(&format!("/{}/{}", numbers.next().unwrap(), "x".repeat(size)));
        consumer.send(&[], &packet);
        consumer.flush().unwrap();
        thread::sleep(Duration::from_millis(20));
        packet
    };
    // At first nothing listens there.
    (0..3).for_each(|_| _ = ask(1));
    for (node, change) in [("gateway", "prohibit 10.0.1.2"), ("r1", "unreachable 10.0.1.2")] {
        lab.ip(node, &format!("route add {change}")).unwrap();
        (0..3).for_each(|_| _ = ask(1));
        assert_eq!(face(&router, &made.name).up, node == "gateway");
        lab.ip(node, &format!("route del {change}")).unwrap();
    }
    let host = bind(&lab, "r2", "10.0.1.2:7000");
    eventually("the face", || face(&router, &made.name).up);
    wait_for_route(&router, "/b");
    for size in [1400, 1] {
        assert_eq!(ask(size), receive(&host));
    }
}

#[test]
fn a_wildcard_listener_answers_each_call_from_the_address_that_was_called() {
    for (medium, listen, second, caller, called) in [
        (Medium::Tcp4, "udp://0.0.0.0", "10.0.0.9/24", "10.0.0.2:7000", ["10.0.0.1", "10.0.0.9"]),
        (
            Medium::Tcp6,
            "udp://[::]",
            "fd00::9/64 nodad",
            "[fd00::2]:7000",
            ["[fd00::1]", "[fd00::9]"],
        ),
    ] {
        let mut lab = empty_lab();
        lab.link("r1", "host", Link { medium, ..Link::NDN }).unwrap();
        lab.ip("r1", &format!("address add {second} dev veth0")).unwrap();
        lab.start("r1", &fixed("").set("listen", vec![listen])).unwrap();
        produce(&lab.run_dir("r1"), "/a");
        let host = bind(&lab, "host", caller);
        for (number, address) in called.iter().cycle().take(4).enumerate() {
            udp::assert_answered(&host, &format!("{address}:6363"), &format!("/a/{number}"));
        }
    }
}

#[test]
fn a_link_local_remote_names_its_interface_and_one_that_does_not_is_told_to() {
    for medium in [Medium::KernelUdp6, Medium::Udp6] {
        let mut lab = empty_lab();
        lab.link("r1", "r2", Link { medium, ..Link::OCHE }).unwrap();
        let more = "[[face]]\nname = 'bare'\npeer = 'ndn'\nremote = 'udp://[fe80::7]'".into();
        let near = Settings { more, ..fixed("/a r2:1") }
            .set("face.r2.remote", "udp://[fe80::2%veth0]")
            .set("face.r2.local", "udp://[::]");
        let far = fixed("")
            .set("face.r1.remote", "udp://[fe80::1%veth0]")
            .set("face.r1.local", "udp://[::]");
        let [near, _] = start_both(&mut lab, &[near, far]);
        fetch_largest(&near, "/a");
        wait_until_down(&near, "bare", "needs its interface");
    }
}

#[test]
fn a_host_name_is_looked_up_until_it_has_an_address_and_again_when_that_stops_working() {
    for (medium, peer) in
        [(Medium::Tcp4, Peer::Oche), (Medium::Udp4, Peer::Oche), (Medium::KernelUdp4, Peer::Ndn)]
    {
        let mut lab = empty_lab();
        lab.link("r1", "r2", Link { medium, peer, ..Link::OCHE }).unwrap();
        let (hosts, switch) = (lab.path().join("hosts"), lab.path().join("nsswitch.conf"));
        fs::write(&hosts, "").and_then(|()| fs::write(&switch, "hosts: files\n")).unwrap();
        let script = r#"mount --bind "$0" /etc/hosts && mount --bind "$1" /etc/nsswitch.conf && shift && exec "$@""#;
        let mut start = Command::new("unshare");
        start.args(["--mount", "sh", "-c", script]).args([&hosts, &switch]).arg(OCHE);
        let (scheme, route) = (
            if medium == Medium::Tcp4 { "tcp" } else { "udp" },
            if peer == Peer::Oche { "/a r2:1" } else { "/a r2" },
        );
        let quick =
            |routes| fixed(routes).set("routing.hello_ms", 200).set("routing.hold_ms", 1000);
        let near = quick(route).set("face.r2.remote", format!("{scheme}://hub.example"));
        let _near = start_through(&lab, "r1", &near, &mut start);
        wait_until_down(&lab.run_dir("r1"), "r2", "its name has no address");

        for address in ["10.0.0.2", "10.0.0.7"] {
            lab.stop("r2");
            lab.ip("r2", "address flush dev veth0").unwrap();
            lab.ip("r2", &format!("address add {address}/24 dev veth0")).unwrap();
            fs::write(&hosts, format!("{address} hub.example\n")).unwrap();
            let far = quick("").set("face.r1.local", format!("{scheme}://{address}"));
            lab.start("r2", &far).unwrap();
            produce_largest(&lab.run_dir("r2"), "/a");
            fetch_largest(&lab.run_dir("r1"), &format!("/a/{address}"));
        }
    }
}

#[test]
fn a_renamed_interface_is_reloaded_under_its_new_name_and_its_shaping_is_warned_of() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    let [near, _] = start_both(&mut lab, &[fixed("/a r2:1"), fixed("")]);
    fetch_largest(&near, "/a/before");
    lab.ip("r1", "link set veth0 down").unwrap();
    wait_until_down(&near, "r2", "its interface is down");
    lab.ip("r1", "link set veth0 name wan0 up").unwrap();
    wait_until_down(&near, "r2", "renamed");
    let shape = "qdisc add dev wan0 root tbf rate 1mbit burst 16k latency 400ms".split(' ');
    stdout(lab.enter("r1", || Command::new("tc").args(shape).output()).unwrap());
    lab.configure("r1", &fixed("/a r2:1").set("face.r2.interface", "wan0")).unwrap();
    near.reload().unwrap();
    fetch_largest(&near, "/a/after");
    eventually("the warning", || lab.log("r1").contains("passes wan0's qdisc tbf by"));
}

#[test]
fn a_host_that_has_every_on_demand_face_gives_one_up_to_another() {
    let mut lab = empty_lab();
    lab.link("r1", "host", Link { medium: Medium::Tcp4, ..Link::NDN }).unwrap();
    lab.ip("host", "address add 10.0.0.3/24 dev veth0").unwrap();
    let settings = fixed("").set("listen", vec!["udp://0.0.0.0"]).set("limits.on_demand_faces", 4);
    lab.start("r1", &settings).unwrap();
    produce(&lab.run_dir("r1"), "/a");
    let callers = ["10.0.0.2:0", "10.0.0.2:0", "10.0.0.2:0", "10.0.0.2:0", "10.0.0.3:0"];
    for (number, host) in callers.map(|address| bind(&lab, "host", address)).iter().enumerate() {
        udp::assert_answered(host, "10.0.0.1:6363", &format!("/a/{number}"));
    }
    let faces = lab.run_dir("r1").faces().unwrap();
    assert_eq!(faces.iter().filter(|face| face.name.starts_with("face#")).count(), 4);
}
