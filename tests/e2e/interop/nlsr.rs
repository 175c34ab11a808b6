//! NLSR, on a ring of oche and NFD hosts.

use std::fs;
use std::time::Duration;

use oche_lab::wait_for;
use oche_registration::testing::Identity;

use super::nfd::{Host, has, has_programs, start_nfd_with};
use crate::hub::{code, registration, unix_ms};
use crate::support::*;

/// Link N joins host N to the next. NFD runs on `c`.
const RING: [&str; 4] = ["a", "b", "c", "d"];
/// NLSR's hellos are at least 30 s apart.
const SLOW: Duration = Duration::from_secs(180);

/// A host's neighbours, each with its address.
fn neighbors(place: usize) -> [(&'static str, String); 2] {
    let (next, last) = ((place + 1) % 4, (place + 3) % 4);
    [
        (RING[next], format!("udp4://10.0.{place}.2:6363")),
        (RING[last], format!("udp4://10.0.{last}.1:6363")),
    ]
}

/// Its routers sign with keys that the others must fetch, and each route has one next hop.
fn config(place: usize, host: &Host, root: &str, own: &str) -> String {
    let neighbor = |(node, uri)| {
        format!(
            "neighbor {{ name /net/site/%C1.Router/{node}\n face-uri {uri}\n link-cost 10\n }}\n"
        )
    };
    let (node, neighbors, folder) =
        (RING[place], neighbors(place).map(neighbor).concat(), host.home.display());
    format!(
        "general {{ network /net\n site /site\n router /%C1.Router/{node}\n state-dir {folder}\n }}
         neighbors {{ hello-retries 2\n hello-interval 30\n adj-lsa-build-interval 5\n {neighbors} }}
         fib {{ max-faces-per-prefix 1\n routing-calc-interval 1\n }}
         advertising {{ prefix /served/{node}\n }}
         security {{
           validator {{
             rule {{ id any\n for data\n checker {{ type customized\n sig-type ecdsa-sha256
               key-locator {{ type name\n regex ^<net><>*$\n }} }} }}
             trust-anchor {{ type file\n file-name {root}\n }} }}
           prefix-update-validator {{ trust-anchor {{ type any\n }} }}
           cert-to-publish {own}\n }}"
    )
}

#[test]
#[ignore = "long, and needs NFD and NLSR: `make acceptance` runs it"]
fn nlsr_converges_on_oche_and_nfd_and_heals_a_cut_link() {
    if !has_programs() || !has(&["nlsr"]) {
        return;
    }
    let (mut lab, mut running) = (empty_lab(), Vec::new());
    (0..4).for_each(|place| _ = lab.link(RING[place], RING[(place + 1) % 4], KERNEL_UDP).unwrap());
    lab.link("a", "guest", KERNEL_UDP).unwrap();
    let hosts = RING.map(|node| Host::of(&lab, node));
    let authority = Host::of(&lab, "authority");
    let root = authority.certify("/net", None);
    for (place, (node, host)) in RING.into_iter().zip(&hosts).enumerate() {
        let own = host.certify(&format!("/net/site/%C1.Router/{node}"), Some((&authority, "/net")));
        if node == "c" {
            running.push(start_nfd_with(&lab, node, "").1);
        } else {
            lab.forget_faces(node);
            let hub = fixed("").set("hub.insecure", true).set("hub.readvertise_nlsr", true);
            lab.start(node, &hub.set("listen", vec!["udp://0.0.0.0"])).unwrap();
        }
        neighbors(place).iter().for_each(|(_, uri)| _ = host.face(&format!("{uri} permanent")));
        fs::write(host.home.join("given.conf"), config(place, host, &root, &own)).unwrap();
    }
    for (node, host) in RING.into_iter().zip(&hosts) {
        running
            .push(Background::start(host.with_keys("nlsr -f").arg(host.home.join("given.conf"))));
        running.push(Background::start(
            &mut host.command(&format!("ndnpingserver -q /served/{node}")),
        ));
    }
    let all_reach_all = || {
        let reaches =
            |host: &Host, node| host.succeeds(&format!("ndnping -c 1 -o 300 /served/{node}"));
        hosts.iter().all(|host| RING.iter().all(|node| reaches(host, node)))
    };
    wait_for("NLSR to converge", SLOW, all_reach_all).unwrap();

    let (guest, signer) = (bind(&lab, "guest", "10.0.4.2:0"), Identity::root("/guest"));
    guest.connect("10.0.4.1:6363").unwrap();
    assert_eq!(code(&guest, &signer, &registration(&signer, "/guest", unix_ms())), 200);
    let is_known = || hosts[2].run("nfdc route list").contains("prefix=/guest ");
    wait_for("the guest's prefix to be readvertised", SLOW, is_known).unwrap();

    lab.ip("a", "link set veth0 down").unwrap();
    assert!(!hosts[0].succeeds("ndnping -c 1 -o 300 /served/b"));
    wait_for("NLSR to route around the cut", SLOW, all_reach_all).unwrap();
    println!("passed with NLSR {}", hosts[0].run("nlsr -V").trim());
}
