//! What the tests share.

use std::collections::HashSet;
use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use oche_client::{Connection, Incoming, ping};
use oche_formats::config::Protocol;
use oche_formats::routes::RouteSet;
use oche_formats::{RunDir, process};
use oche_forward::adjacency::Adjacency;
use oche_generator::{Keys, Tap};
use oche_lab::{Lab, Link, Medium, Settings, Topology};
use oche_wire::lp::{LinkPacket, Plane};
use oche_wire::{DataBuilder, InterestBuilder, MAX_PACKET, Name, NameBuf};
use serde_json::Value;

pub const OCHE: &str = env!("CARGO_BIN_EXE_oche");
/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);
pub const NOBODY: u32 = 65534;
/// To a host or another forwarder, through a kernel socket.
pub const KERNEL_UDP: Link = Link { medium: Medium::KernelUdp4, queues: 1, ..Link::NDN };

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

/// An Interest whose Nonce is zero.
pub fn interest(uri: &str) -> Vec<u8> {
    InterestBuilder { name: name(uri).as_name(), ..Default::default() }.encode()
}

/// A router with these static routes, and no routing protocol.
pub fn fixed(routes: &str) -> Settings {
    Settings { protocol: Protocol::Static, routes: routes.into(), ..Settings::default() }
}

pub fn empty_lab() -> Lab {
    Lab::new(Path::new(OCHE)).unwrap()
}

pub fn lab_of(topology: &Topology, settings: &Settings) -> Lab {
    Lab::build(Path::new(OCHE), topology, 2, settings).unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
pub fn eventually(what: &str, holds: impl FnMut() -> bool) {
    oche_lab::wait_for(what, PATIENCE, holds).unwrap();
}

/// The hundredths of a second that a process has run.
pub fn ticks(pid: u32) -> u64 {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    stat.split(' ').skip(13).take(2).map(|field| field.parse::<u64>().unwrap()).sum()
}

pub fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// The status of each thread of a process.
pub fn threads(pid: u32) -> Vec<String> {
    let tasks = fs::read_dir(format!("/proc/{pid}/task")).unwrap();
    tasks.filter_map(|task| fs::read_to_string(task.ok()?.path().join("status")).ok()).collect()
}

/// A copy of `oche` for another user, who may not be able to reach the build folder.
pub fn public_program(lab: &Lab) -> PathBuf {
    fs::set_permissions(lab.path(), Permissions::from_mode(0o755)).unwrap();
    let program = lab.path().join("oche");
    stdout(Command::new("cp").arg(OCHE).arg(&program).output());
    program
}

/// Kills these routers' controls together, and waits until each successor has published. No engine
/// may restart meanwhile, or forward by a part of its table.
pub fn kill_controls(routers: &[RunDir], patience: Duration) {
    let before: Vec<_> = routers.iter().map(|router| router.status().unwrap()).collect();
    before.iter().for_each(|status| signal(status.control_pid.unwrap(), Signal::SIGKILL));
    oche_lab::wait_for("new controls", patience, || {
        let restarted = routers.iter().zip(&before).filter(|(router, before)| {
            let now = router.status().unwrap();
            assert_eq!(now.engine_pid, before.engine_pid);
            assert_eq!(now.prefixes, before.prefixes, "{} published a part of its table", now.name);
            now.control_pid.is_some_and(|pid| Some(pid) != before.control_pid)
                && now.snapshots > before.snapshots
        });
        restarted.count() == routers.len()
    })
    .unwrap();
}

/// Static routes that all have one hop.
pub fn routes_via(hop: &str, prefixes: impl IntoIterator<Item = NameBuf>) -> RouteSet {
    let mut routes = RouteSet::default();
    let hops = routes.add_hops(vec![hop.into()]);
    prefixes.into_iter().for_each(|prefix| routes.add(prefix.as_name(), hops).unwrap());
    routes
}

/// `oche`, talking to this router.
pub fn command(router: &RunDir, arguments: &[&str]) -> Command {
    let mut command = Command::new(OCHE);
    command.args(arguments).env("OCHE_RUN_DIR", router.path()).stdin(Stdio::null());
    command
}

#[track_caller]
pub fn stdout(output: std::io::Result<Output>) -> String {
    let output = output.unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn json(router: &RunDir, arguments: &[&str]) -> Value {
    serde_json::from_str(&stdout(command(router, arguments).arg("--json").output())).unwrap()
}

/// Checks that a command failed with status 1 and said all of these things.
#[track_caller]
pub fn assert_fails(output: std::io::Result<Output>, phrases: &[&str]) {
    let output = output.unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{message}");
    assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{message}");
}

/// A process that is stopped when the test ends.
pub struct Background(pub Child);

impl Background {
    pub fn start(command: &mut Command) -> Self {
        Self(process::spawn_tied(command.stdout(Stdio::piped())).unwrap())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        process::stop(&mut self.0);
    }
}

/// Runs `oche put`, and returns once it serves.
pub fn put(router: &RunDir, arguments: &[&str]) -> Background {
    let mut server = Background::start(command(router, &["put"]).args(arguments));
    let mut line = String::new();
    BufReader::new(server.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    assert!(line.starts_with("serving") || line.starts_with("streaming"), "{line}");
    server
}

pub fn random_file(folder: &Path, size: usize) -> (String, Vec<u8>) {
    let (path, mut content) = (folder.join(format!("file-{size}")), vec![0; size]);
    fastrand::Rng::with_seed(1).fill(&mut content);
    fs::write(&path, &content).unwrap();
    (path.display().to_string(), content)
}

/// Runs `oche run` on a node by way of other programs, and waits until it has a table.
pub fn start_through(
    lab: &Lab,
    node: &str,
    settings: &Settings,
    start: &mut Command,
) -> Background {
    start.arg("run").arg(lab.configure(node, settings).unwrap());
    let router = lab.enter(node, || Background::start(start)).unwrap();
    eventually("the router", || lab.run_dir(node).status().is_ok_and(|it| it.snapshots > 0));
    router
}

pub fn dropped(router: &RunDir, reason: &str) -> u64 {
    router
        .drops()
        .unwrap()
        .iter()
        .filter(|drop| drop.reason == reason)
        .map(|drop| drop.packets)
        .sum()
}

/// The best hop for a name, as face and distance.
pub fn best_hop(router: &RunDir, uri: &str) -> Option<(String, u16)> {
    let hop = router.lookup(uri).ok()?.route?.hops.into_iter().next()?;
    Some((hop.face, hop.distance))
}

/// Waits until the engine forwards by a usable route for a name.
pub fn wait_for_route(router: &RunDir, uri: &str) {
    eventually(&format!("a route to {uri}"), || best_hop(router, uri).is_some());
    router.set_routes(RouteSet::default(), false).unwrap();
}

/// Answers every Interest under a prefix, until the router stops.
pub fn produce(router: &RunDir, prefix: &str) {
    let mut connection = Connection::open(&router.app_socket()).unwrap();
    connection.register(name(prefix).as_name()).unwrap();
    thread::spawn(move || ping::serve(&mut connection));
}

pub fn wait_until_reachable(router: &RunDir, prefix: &str) {
    let options =
        ping::Options { count: 1, interval: Duration::ZERO, timeout: Duration::from_millis(500) };
    eventually(&format!("an answer from {prefix}"), || {
        let connection = Connection::open(&router.app_socket());
        let summary = connection
            .and_then(|mut to| ping::ping(&mut to, name(prefix).as_name(), options, |_, _| {}));
        summary.is_ok_and(|summary| summary.received == 1)
    });
}

/// Data of the largest size, whose bytes all differ from their neighbours.
pub fn largest_data(name: Name<'_>) -> Vec<u8> {
    let content: Vec<u8> = (0..MAX_PACKET).map(|at| (at % 251) as u8).collect();
    let of_size =
        |size| DataBuilder { name, content: &content[..size], ..Default::default() }.encode();
    let packet = of_size(MAX_PACKET - (of_size(8000).len() - 8000));
    assert_eq!(packet.len(), MAX_PACKET);
    packet
}

/// Answers every Interest under a prefix with the largest Data, until the router stops.
pub fn produce_largest(router: &RunDir, prefix: &str) {
    let mut connection = Connection::open(&router.app_socket()).unwrap();
    connection.register(name(prefix).as_name()).unwrap();
    thread::spawn(move || {
        while let Ok(Some(packet)) = connection.receive(None) {
            if let Incoming::Interest(interest, token) = packet {
                let (token, data) = (token.to_vec(), largest_data(interest.name));
                connection.send(&token, &data);
            }
        }
    });
}

/// Fetches some of the largest Data, none of which may be lost, and checks each digest.
#[track_caller]
pub fn fetch_largest(router: &RunDir, prefix: &str) {
    wait_until_reachable(router, prefix);
    let mut connection = Connection::open(&router.app_socket()).unwrap();
    for number in 0..10 {
        let name = name(&format!("{prefix}/{number}"));
        eventually("a route", || {
            connection.express(InterestBuilder { name: name.as_name(), ..Default::default() });
            match connection.receive(Some(Instant::now() + PATIENCE)).unwrap() {
                Some(Incoming::Data(data)) => {
                    assert!(data.content.len() > 8700 && data.digest_holds() == Some(true));
                    true
                }
                // Routing may hear that a face went down only after it has come up again.
                Some(Incoming::Nack(_, oche_wire::lp::NackReason::NoRoute)) => false,
                other => panic!("{name} brought {other:?}"),
            }
        });
    }
}

/// Calls `step` with a count on another thread, for as long as `body` runs.
pub fn while_repeating(mut step: impl FnMut(u64) + Send, body: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| (0..).take_while(|_| !stop.load(Relaxed)).for_each(&mut step));
        let _stop = Stop(&stop);
        body();
    });
}

/// A consumer that never retransmits, and fails the test if one Interest goes unanswered.
pub struct Stream {
    answered: Arc<AtomicU64>,
    stop: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Stream {
    pub fn start(router: &RunDir, prefix: &str) -> Self {
        wait_until_reachable(router, prefix);
        Self::over(router, vec![name(prefix)])
    }

    /// Asks under each of these prefixes in turn.
    pub fn over(router: &RunDir, prefixes: Vec<NameBuf>) -> Self {
        Self::paced(router, prefixes, Duration::ZERO)
    }

    /// And pauses after each answer.
    pub fn paced(router: &RunDir, prefixes: Vec<NameBuf>, pause: Duration) -> Self {
        let (answered, stop) = (Arc::<AtomicU64>::default(), Arc::<AtomicBool>::default());
        let mut connection = Connection::open(&router.app_socket()).unwrap();
        let (counter, stopping) = (answered.clone(), stop.clone());
        let thread = thread::spawn(move || {
            let mut names = (0u64..)
                .zip(prefixes.iter().cycle())
                .map(|(number, prefix)| prefix.clone().child(number.to_string()));
            let (mut waiting, lifetime_ms) = (HashSet::new(), Some(PATIENCE.as_millis() as u64));
            loop {
                while waiting.len() < 32 && !stopping.load(Relaxed) {
                    let name = names.next().unwrap();
                    connection.express(InterestBuilder {
                        name: name.as_name(),
                        lifetime_ms,
                        ..Default::default()
                    });
                    waiting.insert(name);
                }
                if waiting.is_empty() {
                    return;
                }
                match connection.receive(Some(Instant::now() + PATIENCE / 2)).unwrap() {
                    Some(Incoming::Data(data)) => assert!(waiting.remove(&data.name.to_buf())),
                    other => panic!(
                        "{} Interests are unanswered, and this came: {other:?}",
                        waiting.len()
                    ),
                }
                counter.fetch_add(1, Relaxed);
                thread::sleep(pause);
            }
        });
        Self { answered, stop, thread }
    }

    /// Waits until many more Interests have been answered.
    #[track_caller]
    pub fn flows(&self) {
        let goal = self.answered.load(Relaxed) + 500;
        eventually("traffic", || {
            assert!(!self.thread.is_finished(), "the stream lost a packet");
            self.answered.load(Relaxed) >= goal
        });
    }

    pub fn finish(self) {
        self.flows();
        self.stop.store(true, Relaxed);
        self.thread.join().expect("the stream lost a packet");
    }
}

/// Has a tap exchange hellos with a lab's DART router, as this instance.
pub fn greet(tap: &mut Tap, port: usize, instance: u64) -> Adjacency {
    tap.greet(port, Plane::Dart, instance, Keys::new([oche_lab::key().0])).unwrap()
}

/// A host's UDP socket.
pub fn bind(lab: &Lab, node: &str, address: &str) -> UdpSocket {
    let socket = lab.enter(node, || UdpSocket::bind(address)).unwrap().unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// A read with a timeout is not restarted after a signal, such as for another test's child.
pub fn uninterrupted<T>(mut read: impl FnMut() -> std::io::Result<T>) -> std::io::Result<T> {
    loop {
        match read() {
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

/// The network packet, or the piece of one, in the next datagram.
#[track_caller]
pub fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 9000];
    let size = uninterrupted(|| socket.recv(&mut buffer)).unwrap();
    LinkPacket::parse(&buffer[..size]).unwrap().payload.to_vec()
}
