//! Keys for routing.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use oche_formats::RunDir;
use oche_formats::config::Protocol;
use oche_formats::key::{self, Key};
use oche_generator::Tap;
use oche_lab::{Link, Settings, Topology};
use oche_wire::tlv::Sink;

use crate::support::*;

fn keyed(bytes: &[u8]) -> Settings {
    Settings { keys: bytes.iter().map(|&byte| Key([byte; _])).collect(), ..Settings::default() }
}

#[test]
fn a_new_key_is_private_and_never_replaces_another() {
    let (folder, nowhere) = (tempfile::tempdir().unwrap(), RunDir::new("/nonexistent"));
    let path = folder.path().join("network.key");
    let make = || command(&nowhere, &["key", path.to_str().unwrap()]).output();
    stdout(make());
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let first = fs::read_to_string(&path).unwrap();
    assert_fails(make(), &["exists"]);
    assert_eq!(fs::read_to_string(&path).unwrap(), first);

    fs::write(&path, first + &stdout(command(&nowhere, &["key"]).output())).unwrap();
    let keys = key::read(&path).unwrap();
    assert!(keys.len() == 2 && keys[0] != keys[1]);
}

#[test]
fn a_bad_key_file_stops_a_router_with_its_line() {
    let mut lab = empty_lab();
    lab.add("r1").unwrap();
    let (config, router) = (lab.configure("r1", &keyed(&[1])).unwrap(), lab.run_dir("r1"));
    fs::write(router.path().join("keys"), "# ours\nsecret").unwrap();
    for verb in ["check", "run", "engine"] {
        let output = command(&router, &[verb, config.to_str().unwrap()]).output();
        assert_fails(output, &["keys:2:", "64 hexadecimal digits"]);
    }
}

#[test]
fn a_wrong_key_plane_or_protocol_shows_by_name_and_brings_no_routes() {
    let others = [
        ("key", keyed(&[2]), "wrong-key"),
        ("none", keyed(&[]), "wrong-key"),
        ("plane", keyed(&[1]).set("engine.plane", "sifah"), "wrong-plane"),
        ("protocol", Settings { protocol: Protocol::Lscr, ..keyed(&[1]) }, "wrong-protocol"),
        ("right", keyed(&[1]), "up"),
    ];
    let mut lab = empty_lab();
    for (other, settings, _) in &others {
        lab.link("hub", other, Link { queues: 1, ..Link::OCHE }).unwrap();
        lab.start(other, settings).unwrap();
        produce(&lab.run_dir(other), &format!("/{other}"));
    }
    lab.start("hub", &keyed(&[1])).unwrap();
    let hub = lab.run_dir("hub");
    wait_until_reachable(&hub, "/right");
    for (index, (other, _, state)) in others.iter().enumerate() {
        eventually(state, || {
            hub.neighbors().unwrap()[index].state == *state
                && lab.run_dir(other).neighbors().unwrap()[0].state == *state
        });
        assert_eq!(hub.neighbors().unwrap()[index].router, Some(format!("/lab/{other}")));
        assert_eq!(best_hop(&hub, &format!("/{other}")).is_some(), *state == "up");
    }
    assert!(stdout(command(&hub, &["show", "neighbors"]).output()).contains("wrong-key"));
    assert!(dropped(&hub, "wrong_key") > 0);
}

#[test]
fn a_key_is_rolled_over_one_router_at_a_time() {
    let mut lab = lab_of(&Topology::line(2), &keyed(&[1]));
    for keys in [&[1, 2][..], &[2, 1], &[2]] {
        for router in ["r1", "r2"] {
            lab.stop(router);
            lab.start(router, &keyed(keys)).unwrap();
            lab.wait_for_neighbors(router).unwrap();
            assert_eq!(dropped(&lab.run_dir(router), "wrong_key"), 0);
        }
    }
}

#[test]
fn forged_replayed_and_malformed_signalling_is_counted_and_changes_nothing() {
    let mut lab = empty_lab();
    let interfaces = [(); 2].map(|()| lab.link("host", "r1", Link::OCHE).unwrap()[0].clone());
    let (mut tap, _attachment) = lab.enter("host", || Tap::open(&interfaces)).unwrap().unwrap();
    lab.start("r1", &fixed("")).unwrap();
    let router = lab.run_dir("r1");
    let mut earlier = greet(&mut tap, 0, 1);
    let recorded = [earlier.poll(1000).unwrap(), earlier.seal(b"update")];
    let mut present = greet(&mut tap, 0, 2);
    greet(&mut tap, 1, 3);
    lab.wait_for_neighbors("r1").unwrap();

    let counts = || ["replayed", "wrong_key", "malformed"].map(|reason| dropped(&router, reason));
    let (before, log) = (counts(), lab.log("r1"));
    let (hello, update) = (present.poll(1000).unwrap(), present.seal(b"update"));
    let mut forged = present.seal(b"update");
    *forged.last_mut().unwrap() ^= 1;
    let mut malformed = present.seal(b"update");
    malformed[1] -= 1;
    let [old_hello, old_update] = &recorded;
    for (port, packets) in [
        (0, &[&hello, &update, &hello, &update, old_hello, old_update, &forged, &malformed][..]),
        (1, &[&hello, &update]),
    ] {
        packets.iter().for_each(|packet| tap.send(port, 0, |sink| sink.put(packet)));
    }
    tap.flush();
    eventually("each to be counted", || counts() == [before[0] + 6, before[1] + 1, before[2] + 1]);
    // Control runs no protocol, so it counts the one update that reached it.
    eventually("the true update", || dropped(&router, "routing_wrong_protocol") == 1);
    assert!(router.faces().unwrap().iter().all(|face| face.up));
    assert!(!lab.log("r1")[log.len()..].contains("is down"));
}
