//! NFD and ndn-tools, where they are on the PATH.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use oche_lab::{Lab, Link, Settings, Topology};

use super::{assert_says, client};
use crate::support::*;

const PROGRAMS: [&str; 6] =
    ["nfd", "nfdc", "ndnping", "ndnpingserver", "ndnputchunks", "ndncatchunks"];

/// Says so, and fails in CI, if a test cannot run.
pub fn has_programs() -> bool {
    has(&PROGRAMS)
}

pub fn has(programs: &[&str]) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_there =
        |program: &str| std::env::split_paths(&path).any(|each| each.join(program).exists());
    let Some(missing) = programs.iter().find(|program| !is_there(program)) else {
        return true;
    };
    eprintln!("\n*** NOT RUN: this test needs `{missing}`, which is not on the PATH ***\n");
    assert!(std::env::var_os("CI").is_none());
    false
}

/// A forwarder, as the tools on its host see it.
pub struct Host {
    pub socket: PathBuf,
    pub home: PathBuf,
}

impl Host {
    pub fn of(lab: &Lab, node: &str) -> Self {
        let folder = lab.run_dir(node);
        Self { socket: folder.app_socket(), home: folder.path().into() }
    }

    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = client(words.next().unwrap(), &self.socket, &self.home);
        command.args(words);
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        stdout(self.command(line).output())
    }

    /// A command that uses the host's own keys.
    pub fn with_keys(&self, line: &str) -> Command {
        let mut command = self.command(line);
        command.env("HOME", &self.home);
        command
    }

    /// Makes an identity, and has an issuer certify it. Returns the file of its certificate.
    pub fn certify(&self, identity: &str, issuer: Option<(&Self, &str)>) -> String {
        fs::create_dir_all(&self.home).unwrap();
        let file = self.home.join(identity.replace('/', "_")).display().to_string();
        let run = |host: &Self, line: String| stdout(host.with_keys(&line).output());
        fs::write(&file, run(self, format!("ndnsec key-gen {identity}"))).unwrap();
        if let Some((host, issuer)) = issuer {
            fs::write(&file, run(host, format!("ndnsec cert-gen -s {issuer} {file}"))).unwrap();
            run(self, format!("ndnsec cert-install {file}"));
        }
        file
    }

    /// Runs `nfdc face create`, and returns the face's id.
    pub fn face(&self, arguments: &str) -> String {
        let said = self.run(&format!("nfdc face create {arguments}"));
        said.split("id=").nth(1).and_then(|rest| rest.split(' ').next()).unwrap().into()
    }

    pub fn succeeds(&self, line: &str) -> bool {
        self.command(line).output().unwrap().status.success()
    }

    /// Pings and fetches a file of full-sized segments, from servers under a prefix on another host.
    pub fn fetch_from(&self, producer: &Self, prefix: &str) {
        let mut rng = fastrand::Rng::with_seed(1);
        let text: String = std::iter::repeat_with(|| rng.alphanumeric()).take(500_000).collect();
        let file = producer.home.join("file");
        fs::write(&file, &text).unwrap();
        let _ping = Background::start(&mut producer.command(&format!("ndnpingserver -q {prefix}")));
        let mut put = producer.command(&format!("ndnputchunks -q -s 8000 {prefix}/file"));
        let _put = Background::start(put.stdin(File::open(&file).unwrap()));

        eventually("a ping", || self.succeeds(&format!("ndnping -c 1 -o 500 {prefix}")));
        let pings = self.run(&format!("ndnping -c 20 -i 10 {prefix}"));
        assert_says(&pings, &["20 packets transmitted, 20 received"]);
        eventually("the file", || {
            let output = self.command(&format!("ndncatchunks -q {prefix}/file")).output().unwrap();
            assert!(!output.status.success() || output.stdout == text.as_bytes());
            output.status.success()
        });
    }
}

/// Runs NFD in a node's namespace, with its socket and keys in the lab's folder.
fn start_nfd(lab: &Lab, node: &str) -> (Host, Background) {
    start_nfd_with(lab, node, "")
}

/// With more in its `rib` section.
pub fn start_nfd_with(lab: &Lab, node: &str, rib: &str) -> (Host, Background) {
    let host = Host::of(lab, node);
    let (socket, config) = (host.socket.display(), host.home.join("nfd.conf"));
    fs::create_dir_all(&host.home).unwrap();
    let text = format!(
        "log {{\n default_level WARN\n}}\n\
         face_system {{\n unix {{\n path {socket}\n}}\n udp {{\n mcast no\n}}\n ether {{\n}}\n}}\n\
         authorizations {{\n authorize {{\n certfile any\n\
           privileges {{\n faces\n fib\n strategy-choice\n}}\n}}\n}}\n\
         rib {{\n localhost_security {{\n trust-anchor {{\n type any\n}}\n}}\n{rib}\n}}\n"
    );
    fs::write(&config, text).unwrap();
    let start = || Background::start(host.with_keys("nfd --config").arg(&config));
    let process = lab.enter(node, start).unwrap();
    eventually("NFD to start", || host.succeeds("nfdc route list"));
    (host, process)
}

/// NFD – oche – oche – NFD, with a producer behind each NFD. `udp` gives the outer links addresses.
fn chain(udp: bool) {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    let sides = [("r1", "left"), ("r2", "right")].map(|(router, node)| {
        let [ours, theirs] = lab.link(router, node, Link::NDN).unwrap();
        let mut settings = Settings { routes: format!("/{node} {node}\n"), ..Settings::default() };
        if udp {
            lab.ip(router, &format!("address add 192.0.2.1/24 dev {ours}")).unwrap();
            lab.ip(node, &format!("address add 192.0.2.2/24 dev {theirs}")).unwrap();
            settings = settings.set(&format!("face.{node}.remote"), "udp://192.0.2.2:6363");
        }
        lab.start(router, &settings).unwrap();
        let (host, process) = start_nfd(&lab, node);
        let face = if udp {
            // oche takes no IP fragments through AF_XDP, so NFD must fragment in NDNLPv2.
            host.run("nfdc face create udp4://192.0.2.1:6363 mtu 1452")
        } else {
            host.run(&format!("nfdc face list local dev://{theirs}"))
        };
        let id = face.split("id=").nth(1).and_then(|rest| rest.split(' ').next()).unwrap();
        host.run(&format!("nfdc route add / {id} cost 10"));
        (host, process)
    });
    let [(left, _), (right, _)] = &sides;
    left.fetch_from(right, "/right");
    right.fetch_from(left, "/left");
    let ping = left.command("ndnping -c 1 /nowhere").output().unwrap();
    // NFD does not send or take Nacks on a multicast face.
    assert_says(&String::from_utf8_lossy(&ping.stdout), &[if udp { "NoRoute" } else { "timeout" }]);
    println!("passed with NFD {}", left.run("nfd --version").trim());
}

#[test]
#[ignore = "needs NFD and ndn-tools: `make acceptance` runs it"]
fn two_nfds_reach_each_other_through_oche_over_udp() {
    if has_programs() {
        chain(true);
    }
}

#[test]
#[ignore = "needs NFD and ndn-tools: `make acceptance` runs it"]
fn two_nfds_reach_each_other_through_oche_over_ethernet() {
    if has_programs() {
        chain(false);
    }
}

#[test]
#[ignore = "needs NFD and ndn-tools: `make acceptance` runs it"]
fn ndnping_and_the_chunk_tools_work_across_three_routers() {
    if has_programs() {
        let lab = lab_of(&Topology::line(3), &Settings::default());
        let (near, far) = (Host::of(&lab, "r1"), Host::of(&lab, "r3"));
        near.fetch_from(&far, "/far");

        // Each fetches from the other's server, by its metadata packet.
        let (file, text) =
            (far.home.join("file"), fs::read_to_string(far.home.join("file")).unwrap());
        let _ours = put(&lab.run_dir("r3"), &["/ours", file.to_str().unwrap()]);
        let _theirs = Background::start(
            far.command("ndnputchunks -q /theirs").stdin(File::open(&file).unwrap()),
        );
        ["/ours", "/theirs"].iter().for_each(|prefix| wait_for_route(&lab.run_dir("r1"), prefix));
        // Answers to needless retransmissions can keep it from exiting.
        assert!(near.run("ndncatchunks -q --min-rto 2000 /ours") == text);
        assert!(stdout(command(&lab.run_dir("r1"), &["get", "/theirs"]).output()) == text);
    }
}

#[test]
#[ignore = "needs NFD and ndn-tools: `make acceptance` runs it"]
fn nfdc_manages_oche() {
    if !has_programs() {
        return;
    }
    let lab = lab_of(&Topology::line(2), &Settings::default());
    lab.ip("r1", "link set lo up").unwrap();
    let (host, uri) = (Host::of(&lab, "r1"), "udp4://127.0.0.1:7000");
    let says = |line: &str, phrases: &[&str]| assert_says(&host.run(line), phrases);
    says(&format!("nfdc face create {uri} mtu 1400"), &["face-created", "mtu=1400"]);
    says(&format!("nfdc face create {uri}"), &["face-exists"]);
    says(&format!("nfdc face create {uri} permanent"), &["face-updated", "persistency=permanent"]);
    says(&format!("nfdc face list {uri}"), &["non-local permanent point-to-point"]);
    says("nfdc channel list", &["unix://"]);
    says(&format!("nfdc route add /a {uri} cost 7 capture expires 600000"), &["expires=600000ms"]);
    says("nfdc route show /a", &["origin=static cost=7 flags=child-inherit|capture expires=5"]);
    says("nfdc route add /b udp4://127.0.0.1:7001", &["face-created", "route-add-accepted"]);
    says("nfdc strategy set /a /localhost/nfd/strategy/multicast", &["multicast/v=5"]);
    says("nfdc strategy show /a/x", &["prefix=/a\n", "multicast/v=5"]);
    says("nfdc cs info", &["admit=on", "nEntries=0"]);
    says("nfdc status report", &["version=oche-", "nFibEntries=2", "/a nexthops={faceid="]);
    says("nfdc status report xml", &["</nfdStatus>"]);
    says("nfdc cs config capacity 5 serve off", &["capacity=5 admit=on serve=off"]);
    says("nfdc cs erase /", &["count=0"]);
    says("nfdc face create udp4://127.0.0.1:7002 reliability on", &["reliability=on"]);
    says("nfdc strategy set /c /localhost/nfd/strategy/access", &["access/v=1"]);
    says("nfdc strategy set /c /localhost/nfd/strategy/asf/v=5/max-timeouts~5", &["timeouts~5"]);
    for (line, code) in [
        ("nfdc face create udp4://127.0.0.1:7003 congestion-marking off", "406"),
        ("nfdc route add /localhop/oche/x udp4://127.0.0.1:7001", "403"),
    ] {
        assert_fails(host.command(line).output(), &[code]);
    }
    says("nfdc strategy unset /a", &["strategy-unset"]);
    says(&format!("nfdc route remove /a {uri}"), &["route-removed"]);
    says("nfdc face destroy udp4://127.0.0.1:7001", &["face-destroyed"]);

    let many = routes_via("r2:1", (0..20_000).map(|number| name(&format!("/many/{number}"))));
    lab.run_dir("r1").set_routes(many, false).unwrap();
    assert_eq!(host.run("nfdc route list").lines().count(), 20_000);
    println!("passed with nfdc {}", host.run("nfdc --version").trim());
}

#[test]
#[ignore = "needs NFD and ndn-tools"]
fn the_generator_and_put_register_with_nfd() {
    if !has_programs() {
        return;
    }
    let mut lab = empty_lab();
    lab.add("nfd").unwrap();
    let (host, _nfd) = start_nfd(&lab, "nfd");
    let socket = host.socket.display();
    let ends = format!("--consumer unix:{socket} --producer unix:{socket}");
    crate::generator::generate(
        &lab,
        &format!("{ends} --can-be-prefix --lifetime 900 --size 8,8000"),
    );
    let _put =
        Background::start(&mut host.command(&format!("{OCHE} put /f {OCHE} --socket {socket}")));
    eventually("the file", || host.succeeds("ndnpeek -P /f"));
}
