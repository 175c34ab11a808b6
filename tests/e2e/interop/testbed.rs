//! NFD as oche's hub, as its leaf, and at the other end of a lossy link.

use std::fs::{self, File};
use std::time::Instant;

use oche_client::{Connection, Incoming};
use oche_formats::config::Peer;
use oche_registration::{Certificate, decode_base64};

use super::assert_says;
use super::nfd::{Host, has, has_programs, start_nfd_with};
use crate::faces::lossy::{lossy_lab, reliable, while_losing};
use crate::hub::{hub_settings, save, star};
use crate::support::*;

/// The files of the certificates of /site, /site/group and the leaf's /site/group/alice.
fn chain(hub: &Host, leaf: &Host) -> [String; 3] {
    let authority = Host { socket: hub.socket.clone(), home: hub.home.join("authority") };
    let root = authority.certify("/site", None);
    let group = authority.certify("/site/group", Some((&authority, "/site")));
    [root, group, leaf.certify("/site/group/alice", Some((&authority, "/site/group")))]
}

#[test]
#[ignore = "needs NFD and ndn-tools: `make acceptance` runs it"]
fn an_nfd_leaf_with_a_certificate_chain_registers_at_an_oche_hub() {
    if !has_programs() {
        return;
    }
    let mut lab = star(&["leaf"]);
    let (hub, router) = (Host::of(&lab, "hub"), lab.run_dir("hub"));
    let [root, issued @ ..] = chain(&hub, &Host::of(&lab, "leaf"));
    lab.start("hub", &hub_settings(&root)).unwrap();
    // NFD serves no certificates. As on the testbed, the hub's side has them.
    for file in issued {
        let bytes = decode_base64(&fs::read_to_string(file).unwrap()).unwrap();
        let mut repo = Connection::open(&router.app_socket()).unwrap();
        repo.register(Certificate::parse(&bytes).unwrap().key_name()).unwrap();
        std::thread::spawn(move || {
            while let Ok(Some(Incoming::Interest(..))) = repo.receive(None) {
                repo.send(&[], &bytes);
            }
        });
    }
    let (leaf, _nfd) = start_nfd_with(&lab, "leaf", "auto_prefix_propagate {\n}");
    leaf.run(&format!("nfdc route add /localhop/nfd {}", leaf.face("udp4://10.0.0.1:6363")));
    // NFD 24.07 cannot withdraw a prefix: it aborts while it makes the command.
    hub.fetch_from(&leaf, "/site/group/alice/a");
}

#[test]
#[ignore = "needs NFD and ndn-tools: `make acceptance` runs it"]
fn an_oche_leaf_with_a_certificate_chain_registers_at_an_nfd_hub() {
    if !has_programs() {
        return;
    }
    let mut lab = star(&["leaf"]);
    let leaf = Host::of(&lab, "leaf");
    let [root, group, _] = chain(&Host::of(&lab, "hub"), &leaf);
    let rule = |kind| {
        format!(
            "rule {{ id {kind}\n for {kind}\n checker {{ type customized\n sig-type ecdsa-sha256\n \
             key-locator {{ type name\n regex ^<site><>*$\n }} }} }}\n"
        )
    };
    let anchor = format!("trust-anchor {{ type file\n file-name {root}\n }}");
    let security = format!("localhop_security {{ {}{}{anchor} }}", rule("interest"), rule("data"));
    let (hub, _nfd) = start_nfd_with(&lab, "hub", &security);
    let safebag = stdout(leaf.with_keys("ndnsec export -P word /site/group/alice").output());
    let settings = fixed("/localhop/nfd hub")
        .set("leaf.safebag", save(&lab, "safebag", safebag.as_bytes()))
        .set("leaf.password_file", save(&lab, "password", b"word"))
        .set("leaf.certificates", vec![group]);
    lab.start("leaf", &settings).unwrap();
    hub.fetch_from(&leaf, "/site/group/alice/a");
    eventually("the withdrawal", || !hub.run("nfdc route list").contains("/site/group/alice"));
}

#[test]
#[ignore = "needs NFD: `make acceptance` runs it"]
fn nfd_autoreg_gives_each_new_face_its_route() {
    if !has(&["nfd-autoreg", "nfdc"]) {
        return;
    }
    let mut lab = star(&["host"]);
    lab.start("hub", &fixed("").set("listen", vec!["udp://0.0.0.0"])).unwrap();
    let hub = Host::of(&lab, "hub");
    let _autoreg = Background::start(&mut hub.command("nfd-autoreg --prefix=/guests --cost=9"));
    for count in 1..=3 {
        let caller = bind(&lab, "host", &format!("10.0.0.2:700{count}"));
        caller.send_to(&interest("/hello"), "10.0.0.1:6363").unwrap();
        eventually("its route", || {
            let listed = hub.command("nfdc route list").output().unwrap().stdout;
            String::from_utf8_lossy(&listed).matches("origin=autoreg cost=9").count() == count
        });
    }
}

/// The median seconds that `ndncatchunks` takes for 20 MB, over a lossy link between these two.
fn lossy_transfer(is_nfd: [bool; 2]) -> f64 {
    let (mut lab, mut nfds) = (lossy_lab(Peer::Ndn), Vec::new());
    for (side, node) in ["a", "b"].into_iter().enumerate() {
        if is_nfd[side] {
            let (host, process) = start_nfd_with(&lab, node, "");
            let face = host.face(&format!("udp4://10.0.{side}.2:6363 reliability on mtu 1452"));
            host.run(&format!("nfdc route add /{} {face}", ["b", "a"][side]));
            nfds.push(process);
        } else {
            lab.start(node, &reliable(fixed(["/b wire", "/a wire"][side]), true)).unwrap();
        }
    }
    let (near, far, mut times) = (Host::of(&lab, "a"), Host::of(&lab, "b"), Vec::new());
    let (file, content) = random_file(lab.path(), 20_000_000);
    let _ping = Background::start(&mut far.command("ndnpingserver -q /b/ping"));
    while_losing(&lab, || {
        eventually("a ping", || near.succeeds("ndnping -c 1 -o 500 /b/ping"));
        assert_says(&near.run("ndnping -c 500 -i 5 /b/ping"), &["500 received"]);
        for round in 0..5 {
            let mut put = far.command(&format!("ndnputchunks -q /b/{round}"));
            let _put = Background::start(put.stdin(File::open(&file).unwrap()));
            eventually("the file", || far.succeeds(&format!("ndnpeek -P /b/{round}")));
            let started = Instant::now();
            let fetched = near.command(&format!("ndncatchunks -q /b/{round}")).output().unwrap();
            times.push(started.elapsed().as_secs_f64());
            assert!(fetched.stdout == content);
        }
    });
    times.sort_by(f64::total_cmp);
    times[2]
}

#[test]
#[ignore = "timed, and needs NFD and ndn-tools: `make acceptance` runs it"]
fn over_a_lossy_link_no_ping_is_lost_and_a_transfer_is_as_fast_as_through_nfd() {
    if has_programs() {
        let [nfd, oche, to_nfd, from_nfd] =
            [[true; 2], [false; 2], [true, false], [false, true]].map(lossy_transfer);
        println!(
            "NFD {nfd:.2} s, oche {oche:.2} s, to NFD {to_nfd:.2} s, from NFD {from_nfd:.2} s"
        );
        assert!(oche <= nfd);
    }
}
