//! python-ndn, its repo and NDNts, which `make peers` installs in `tests/interop`.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::time::Instant;

use oche_client::{Connection, Incoming};
use oche_formats::RunDir;
use oche_lab::{Settings, Topology};
use oche_wire::{Data, InterestBuilder};

use super::{assert_says, client};
use crate::hub;
use crate::support::*;

#[derive(Clone, Copy)]
enum Library {
    Python,
    Ndnts,
}

fn installed(file: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/interop").join(file);
    assert!(path.exists(), "{} is missing; `make peers` installs it", path.display());
    path
}

impl Library {
    fn peer(self, router: &RunDir, arguments: &[&str]) -> Command {
        let (program, script) = match self {
            Self::Python => (installed(".venv/bin/python"), "peer.py"),
            Self::Ndnts => {
                installed("node_modules");
                ("node".into(), "peer.js")
            }
        };
        let mut command = client(program, &router.app_socket(), router.path());
        command.arg(installed(script)).args(arguments);
        command
    }
}

/// A peer that has registered its prefix, and the lines that it prints from then on.
struct Peer {
    lines: Receiver<String>,
    _process: Background,
}

impl Peer {
    fn start(mut command: Command) -> Self {
        let (mut process, (sender, lines)) = (Background::start(&mut command), channel());
        let output = BufReader::new(process.0.stdout.take().unwrap());
        std::thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        let peer = Self { lines, _process: process };
        assert_eq!(peer.line(), "ready");
        peer
    }

    fn line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).expect("the peer should have printed a line")
    }
}

fn pynfdc(router: &RunDir, arguments: &str) -> String {
    let mut command = client(installed(".venv/bin/pynfdc"), &router.app_socket(), router.path());
    stdout(command.args(arguments.split(' ')).output())
}

#[test]
fn each_library_fetches_from_the_other_across_three_routers() {
    let lab = lab_of(&Topology::line(3), &Settings::default());
    let (near, far) = (lab.run_dir("r1"), lab.run_dir("r3"));
    let file: Vec<_> = (0..320_001u32).map(|place| (place % 251) as u8).collect();
    let digest = Data::implicit_digest(&file).map(|byte| format!("{byte:02x}")).concat();
    for (producer, consumer, prefix) in
        [(Library::Python, Library::Ndnts, "/python"), (Library::Ndnts, Library::Python, "/ndnts")]
    {
        let _producer = Peer::start(producer.peer(&far, &["produce", prefix]));
        eventually("the route", || best_hop(&near, prefix).is_some());
        assert_eq!(
            stdout(consumer.peer(&near, &["consume", prefix]).output()),
            format!(
                "file {digest}\nfresh {prefix}/clock/0\nfresh {prefix}/clock/1\n\
                 stale {prefix}/clock/1\nsigned HELLO\n"
            )
        );
    }
}

#[test]
fn each_librarys_state_vector_sync_converges_across_three_routers() {
    let lab = lab_of(&Topology::line(3), &Settings::default());
    let nodes = ["/r1", "/r2", "/r3"];
    let routers = nodes.map(|node| lab.run_dir(&node[1..]));
    // The two speak different versions of the protocol, so each has a group of its own.
    for (library, group) in [(Library::Python, "/sync/python"), (Library::Ndnts, "/sync/ndnts")] {
        assert_says(&pynfdc(&routers[0], &format!("Set-Strategy {group} multicast")), &["200"]);
        let join = |(router, node)| Peer::start(library.peer(router, &["sync", group, node]));
        let members: Vec<_> = routers.iter().zip(nodes).map(join).collect();
        for (member, node) in members.iter().zip(nodes) {
            let mut known = [node.into(), member.line(), member.line()];
            known.sort();
            assert_eq!(known, nodes);
        }
    }
}

#[test]
fn pynfdc_manages_faces_routes_and_strategies() {
    let lab = lab_of(&Topology::line(1), &Settings::default());
    lab.ip("r1", "link set lo up").unwrap();
    let (router, uri) = (lab.run_dir("r1"), "udp4://127.0.0.1:7000");
    let says =
        |arguments: &str, phrases: &[&str]| assert_says(&pynfdc(&router, arguments), phrases);
    says(&format!("New-Face {uri}"), &["200 OK"]);
    let id = router.faces().unwrap().iter().find(|face| face.remote == uri).unwrap().id;
    says("Get-Face", &[uri, "unix://"]);
    says(&format!("Get-Face {id}"), &[uri, "NON_LOCAL", "PERSISTENT"]);
    says(&format!("New-Route /a {id}"), &["200 OK"]);
    says("Get-Route", &[&format!("/a\n\tFaceID={id:<5} Cost=0     Origin=0")]);
    says("Get-Status", &["oche-", "nFibEntries\t1\n"]);
    says("Set-Strategy /a multicast", &["200 OK"]);
    says("Set-Strategy /a random", &["404"]);
    says(
        "Get-Strategy",
        &["/localhost/nfd/strategy/best-route", "/localhost/nfd/strategy/multicast"],
    );
    says("Remove-Strategy /a", &["200 OK"]);
    assert!(!router.lookup("/a").unwrap().route.unwrap().multicast);
    says(&format!("Remove-Route /a {id}"), &["200 OK"]);
    assert_eq!(best_hop(&router, "/a"), None);
    says(&format!("Remove-Face {uri}"), &["200 OK"]);
    assert!(router.faces().unwrap().iter().all(|face| face.id != id));
}

#[test]
fn ndnts_produces_and_consumes_through_a_hub_from_node_over_udp_and_from_chromium() {
    let mut lab = hub::star(&["node", "browser"]);
    let (folder, router) = (lab.path().display().to_string(), lab.run_dir("hub"));
    let site = |role: &str, router: &str| {
        let mut command = Command::new("node");
        command.arg(installed("site.js")).args([role, &folder, router]);
        command
    };
    stdout(site("root", "").output());
    let settings = hub::hub_settings(&format!("{folder}/root.cert"))
        .set("listen", vec!["udp://0.0.0.0", "ws://0.0.0.0"])
        .set("websocket.origins", vec!["http://127.0.0.1:8000"]);
    lab.start("hub", &settings).unwrap();
    wait_for_route(&router, "/localhop/nfd");
    produce_largest(&router, "/large");

    lab.ip("browser", "link set lo up").unwrap();
    let _node = lab.enter("node", || Peer::start(site("node", "10.0.0.1"))).unwrap();
    let _page = lab.enter("browser", || Peer::start(site("page", "ws://10.0.1.1:9696"))).unwrap();
    let mut chromium = client("chromium", &router.app_socket(), lab.path());
    chromium.args(["--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server"]);
    chromium.args(["--disable-background-networking", "--remote-debugging-port=0"]);
    chromium.arg("http://127.0.0.1:8000/").stderr(std::process::Stdio::null());
    let _chromium = lab.enter("browser", || Background::start(&mut chromium)).unwrap();

    let mut consumer = Connection::open(&router.app_socket()).unwrap();
    for (place, scheme) in [("node", "udp4:"), ("browser", "wsclient:")] {
        for kind in ["ecdsa", "rsa", "ed25519"] {
            let uri = format!("/site/{place}/{kind}/x");
            wait_for_route(&router, &uri);
            consumer.express(InterestBuilder { name: name(&uri).as_name(), ..Default::default() });
            let incoming = consumer.receive(Some(Instant::now() + PATIENCE)).unwrap();
            let Some(Incoming::Data(data)) = incoming else { panic!("{uri}: {incoming:?}") };
            assert!(data.content.iter().copied().eq((0..8000).map(|at| (at % 251) as u8)));
        }
        let faces = router.faces().unwrap();
        assert_eq!(faces.iter().filter(|face| face.remote.starts_with(scheme)).count(), 3);
    }
}

#[test]
fn a_repo_takes_a_file_and_serves_it_across_three_routers() {
    let lab = lab_of(&Topology::line(3), &Settings::default());
    lab.ip("r3", "link set lo up").unwrap();
    let (near, far) = (lab.run_dir("r1"), lab.run_dir("r3"));
    let with_key = |program: &str, router: &RunDir| {
        let home = tempfile::tempdir_in(lab.path()).unwrap().keep();
        let run = |program: &str| {
            let mut command = client(installed(program), &router.app_socket(), lab.path());
            command.env("HOME", &home);
            command
        };
        stdout(run(".venv/bin/pyndnsec").arg("Init-Pib").output());
        stdout(run(".venv/bin/pyndnsec").args(["New-Item", "/someone"]).output());
        run(program)
    };
    let config = "repo_config: {repo_name: repo, register_root: false}\n\
                  db_config: {db_type: sqlite3, sqlite3: {path: ~/repo.db}}\n\
                  tcp_bulk_insert: {addr: 127.0.0.1, port: 7376, register_prefix: true, prefixes: []}\n\
                  logging_config: {level: ERROR}";
    let mut repo = with_key(".venv/bin/ndn-python-repo", &far);
    repo.args(["-c", &hub::save(&lab, "repo.conf", config.as_bytes())]);
    let _repo = lab.enter("r3", || Background::start(&mut repo)).unwrap();
    wait_for_route(&near, "/repo/insert/notify");

    let ((file, content), copy) = (random_file(lab.path(), 400_000), lab.path().join("copy"));
    let run = |verb: &str, file: &str| {
        let mut python = with_key(".venv/bin/python", &near);
        stdout(python.arg(installed("repo_client.py")).args([verb, "/files/a", file]).output())
    };
    assert_eq!(run("put", &file), "50\n");
    // Only the repo is left with a copy.
    lab.run_dir("r1").erase_cached(oche_wire::Name::ROOT, u64::MAX).unwrap();
    lab.run_dir("r3").erase_cached(oche_wire::Name::ROOT, u64::MAX).unwrap();
    eventually("the repo's route", || best_hop(&near, "/files/a").is_some_and(|it| it.0 == "r2"));
    run("get", copy.to_str().unwrap());
    assert!(std::fs::read(copy).unwrap() == content);
}
