//! Hubs and leaves.

use std::fs;
use std::net::UdpSocket;
use std::time::SystemTime;

use oche_client::Connection;
use oche_lab::{Lab, Settings};
use oche_registration::testing::{ALWAYS, Identity};
use oche_wire::management::{Parameters, Response};
use oche_wire::signature::{ECDSA, ED25519};
use oche_wire::{Data, InterestBuilder, Packet};

use crate::support::*;

/// Writes a file in the lab's folder, and returns its path.
pub fn save(lab: &Lab, file: &str, bytes: &[u8]) -> String {
    fs::write(lab.path().join(file), bytes).unwrap();
    lab.path().join(file).display().to_string()
}

/// A lab in which `hub` is 10.0.N.1 to its Nth leaf, for which it has no face yet.
pub fn star(leaves: &[&str]) -> Lab {
    let mut lab = empty_lab();
    leaves.iter().for_each(|leaf| _ = lab.link("hub", leaf, KERNEL_UDP).unwrap());
    lab.forget_faces("hub");
    lab
}

pub fn hub_settings(anchor: &str) -> Settings {
    fixed("").set("listen", vec!["udp://0.0.0.0:6363"]).set("hub.trust_anchors", vec![anchor])
}

fn start_hub(lab: &mut Lab, root: &Identity) {
    let anchor = save(lab, "root.cert", root.certificate().packet());
    lab.start("hub", &hub_settings(&anchor)).unwrap();
    wait_for_route(&lab.run_dir("hub"), "/localhop/nfd");
}

pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
}

pub fn registration(signer: &Identity, prefix: &str, time: u64) -> Vec<u8> {
    let prefix = name(prefix);
    let asked = Parameters { name: Some(prefix.as_name()), origin: Some(65), ..Default::default() };
    signer.command("register", asked, time)
}

/// The Nth leaf's socket.
fn caller(lab: &Lab, node: &str, number: u8) -> UdpSocket {
    let socket = bind(lab, node, "0.0.0.0:0");
    socket.connect(format!("10.0.{number}.1:6363")).unwrap();
    socket
}

/// The hub's answer to a command. It is given the signer's certificate whenever it asks for any.
pub fn code(socket: &UdpSocket, signer: &Identity, command: &[u8]) -> u64 {
    socket.send(command).unwrap();
    loop {
        match Packet::parse(&receive(socket)).unwrap() {
            Packet::Interest(_) => _ = socket.send(signer.certificate().packet()).unwrap(),
            Packet::Data(data) => return Response::parse(data.content).unwrap().code,
        }
    }
}

#[test]
fn a_leafs_producer_is_reachable_through_the_hub_for_as_long_as_it_runs() {
    let (mut lab, root) = (star(&["leaf"]), Identity::root("/site"));
    let group = Identity::new("/site/group", ED25519, Some(&root), ALWAYS);
    let alice = group.issue("/site/group/alice");
    start_hub(&mut lab, &root);
    let leaf = fixed("/localhop/nfd hub\n/ hub")
        .set("leaf.safebag", save(&lab, "safebag", &alice.export("word")))
        .set("leaf.password_file", save(&lab, "password", b"word\r\n"))
        .set("leaf.certificates", vec![save(&lab, "group.cert", group.certificate().packet())])
        .set("leaf.refresh_s", 1);
    lab.start("leaf", &leaf).unwrap();
    let (hub, leaf) = (lab.run_dir("hub"), lab.run_dir("leaf"));
    let mut producer = Connection::open(&leaf.app_socket()).unwrap();
    producer.register(name("/elsewhere").as_name()).unwrap();
    producer.register(name("/site/group/alice/brief").as_name()).unwrap();
    wait_for_route(&hub, "/site/group/alice");
    drop(producer);
    eventually("the withdrawal", || best_hop(&hub, "/site/group/alice").is_none());

    produce_largest(&leaf, "/site/group/alice/a");
    fetch_largest(&hub, "/site/group/alice/a/first");
    assert_eq!(best_hop(&hub, "/elsewhere"), None);
    // Only a renewal can tell a hub that has lost its table.
    lab.stop("hub");
    start_hub(&mut lab, &root);
    fetch_largest(&hub, "/site/group/alice/a/second");
    for router in [&hub, &leaf] {
        let control = router.status().unwrap().control_pid.unwrap();
        signal(control, nix::sys::signal::SIGKILL);
    }
    fetch_largest(&hub, "/site/group/alice/a/third");
    lab.stop("leaf");
    eventually("the withdrawal", || best_hop(&hub, "/site/group/alice").is_none());
}

#[test]
fn a_bad_command_gets_403_and_changes_nothing() {
    let (mut lab, root) = (star(&["host"]), Identity::root("/site"));
    start_hub(&mut lab, &root);
    let (hub, socket, now) = (lab.run_dir("hub"), caller(&lab, "host", 0), unix_ms());
    let (good, stranger) = (root.issue("/site/a"), Identity::root("/site/b"));
    let expired = Identity::new("/site/c", ECDSA, Some(&root), ALWAYS.start..ALWAYS.start + 1);
    let impostor = Identity::root("/site").issue("/site/d");
    let accepted = registration(&good, "/site/a/x", now + 1);
    assert_eq!(code(&socket, &good, &accepted), 200);
    let prefix = name("/site/a/x");
    let asked = Parameters { name: Some(prefix.as_name()), origin: Some(65), ..Default::default() };
    assert_eq!(code(&socket, &good, &good.command("unregister", asked, now + 2)), 200);
    let unsigned = name("/localhop/nfd/rib/register").child(asked.encode());
    let others = Parameters { face: Some(1), ..asked };
    for (case, (signer, command)) in [
        (&good, registration(&good, "/site/a/x", now)),
        (&good, registration(&good, "/site/other", now + 3)),
        (&good, registration(&good, "/site/a/x", now + 600_000)),
        (&good, good.command("register", others, now + 4)),
        (&good, InterestBuilder { name: unsigned.as_name(), ..Default::default() }.encode()),
        (&stranger, registration(&stranger, "/site/b", now)),
        (&expired, registration(&expired, "/site/c", now)),
        (&impostor, registration(&impostor, "/site/d", now)),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(code(&socket, signer, &command), 403, "case {case}");
    }
    assert_eq!(hub.routes("/site", 0).unwrap().total, 0);

    let list = name("/localhop/nfd/rib/list");
    let list = InterestBuilder { name: list.as_name(), can_be_prefix: true, ..Default::default() };
    socket.send(&list.encode()).unwrap();
    assert!(Data::parse(&receive(&socket)).unwrap().final_block().is_some());
}

#[test]
fn a_flood_of_commands_on_one_face_keeps_no_other_from_registering() {
    let (mut lab, root) = (star(&["loud", "quiet"]), Identity::root("/site"));
    start_hub(&mut lab, &root);
    let (loud, quiet) = (caller(&lab, "loud", 0), caller(&lab, "quiet", 1));
    let (hub, stranger, good) = (lab.run_dir("hub"), Identity::root("/x"), root.issue("/site/a"));
    let now = unix_ms();
    let flood =
        |count| _ = loud.send(&registration(&stranger, &format!("/x/{count}"), now + count));
    while_repeating(flood, || {
        eventually("the limit", || dropped(&hub, "command_limit") > 100);
        for count in 1..10 {
            let command = registration(&good, &format!("/site/a/{count}"), now + count);
            assert_eq!(code(&quiet, &good, &command), 200);
        }
    });
}
