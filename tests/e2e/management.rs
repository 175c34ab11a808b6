//! NFD's management protocol, and what control does with it.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, Instant};

use nix::unistd::Group;
use oche_client::{Connection, Incoming};
use oche_formats::RunDir;
use oche_formats::config::Protocol;
use oche_lab::{Link, Settings, Topology};
use oche_wire::management::{Command, Parameters, Response};
use oche_wire::{Component, InterestBuilder, NameBuf};
use rustix::thread::{Gid, Uid, set_thread_gid, set_thread_groups, set_thread_uid};

use crate::support::*;

const MULTICAST: &str = "/localhost/nfd/strategy/multicast";

fn connect(router: &RunDir) -> Connection {
    Connection::open(&router.app_socket()).unwrap()
}

fn send(app: &mut Connection, path: &str, asked: Parameters<'_>) {
    let (module, verb) = path.split_once('/').unwrap();
    let parameters = &asked.encode();
    let name = Command { module: module.as_bytes(), verb: verb.as_bytes(), parameters }.to_name();
    app.express(InterestBuilder { name: name.as_name(), ..Default::default() });
}

/// The next response's status code, and the face that it names.
fn response(app: &mut Connection) -> (u64, Option<u64>) {
    let incoming = app.receive(Some(Instant::now() + PATIENCE)).unwrap();
    let Some(Incoming::Data(data)) = incoming else { panic!("this came: {incoming:?}") };
    let response = Response::parse(data.content).unwrap();
    (response.code, response.body.and_then(|body| body.face))
}

fn ask(app: &mut Connection, path: &str, asked: Parameters<'_>) -> (u64, Option<u64>) {
    send(app, path, asked);
    response(app)
}

fn about(prefix: &NameBuf) -> Parameters<'_> {
    Parameters { name: Some(prefix.as_name()), ..Default::default() }
}

fn set_multicast(app: &mut Connection, prefix: &str) -> u64 {
    let (prefix, strategy) = (name(prefix), name(MULTICAST));
    let asked = Parameters { strategy: Some(strategy.as_name()), ..about(&prefix) };
    ask(app, "strategy-choice/set", asked).0
}

/// How many branches the router's tree for a name has, if it is on one.
fn branches(router: &RunDir, uri: &str) -> Option<usize> {
    let route = router.lookup(uri).ok()?.route?;
    route.multicast.then_some(route.hops.len())
}

#[test]
fn faces_routes_strategies_and_expiry_outlive_control() {
    let lab = lab_of(&Topology::line(2), &Settings::default());
    lab.ip("r1", "link set lo up").unwrap();
    let (router, neighbor) = (lab.run_dir("r1"), lab.run_dir("r2"));
    let (mut admin, lasting, brief) = (connect(&router), name("/sync/a"), name("/brief"));
    let udp = Parameters { uri: Some("udp4://127.0.0.1:7000"), ..Default::default() };
    let (code, face) = ask(&mut admin, "faces/create", udp);
    assert_eq!((code, ask(&mut admin, "faces/create", udp)), (200, (409, face)));
    assert_eq!(
        ask(&mut admin, "rib/register", Parameters { face, ..about(&lasting) }),
        (200, face)
    );
    assert_eq!(set_multicast(&mut admin, "/sync"), 200);
    let expiring = Parameters { face, expiration_ms: Some(5000), ..about(&brief) };
    let asked_at = Instant::now();
    assert_eq!(ask(&mut admin, "rib/register", expiring).0, 200);
    drop(admin);

    let control = router.status().unwrap().control_pid;
    signal(control.unwrap(), nix::sys::signal::SIGKILL);
    eventually("a new control with the tree", || {
        router.status().unwrap().control_pid != control && branches(&router, "/sync/a") == Some(1)
    });
    eventually("the route to expire", || best_hop(&router, "/brief").is_none());
    assert!(asked_at.elapsed() >= Duration::from_secs(5));
    eventually("the neighbour to agree", || {
        best_hop(&neighbor, "/brief").is_none() && best_hop(&neighbor, "/sync/a").is_some()
    });

    let destroy = Parameters { face, ..Default::default() };
    assert_eq!(ask(&mut connect(&router), "faces/destroy", destroy), (200, face));
    eventually("the face's route to go", || best_hop(&neighbor, "/sync/a").is_none());
}

#[test]
fn only_root_and_the_configured_group_may_do_more_than_register() {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
    let (socket, group) = (folder.path().join("nfd.sock"), Group::from_name("daemon").unwrap());
    let settings = Settings::default()
        .set("apps.socket", socket.to_str().unwrap())
        .set("apps.group", "daemon");
    let _lab = lab_of(&Topology::line(1), &settings);
    for (gid, code) in [(60_000, 403), (group.unwrap().gid.as_raw(), 200)] {
        let socket = socket.clone();
        let user = std::thread::spawn(move || {
            set_thread_groups(&[]).unwrap();
            set_thread_gid(Gid::from_raw(gid)).unwrap();
            set_thread_uid(Uid::from_raw(60_000)).unwrap();
            Connection::open(&socket).unwrap()
        });
        let (mut app, prefix) = (user.join().unwrap(), name("/a"));
        assert_eq!(ask(&mut app, "rib/register", about(&prefix)).0, 200);
        let others = Parameters { face: Some(1), ..about(&prefix) };
        assert_eq!(ask(&mut app, "rib/unregister", others).0, code);
        assert_eq!(ask(&mut app, "faces/update", Parameters::default()).0, code);
        assert_eq!(set_multicast(&mut app, "/a"), code);
    }
}

#[test]
fn a_face_that_is_slow_to_connect_holds_no_other_command_up() {
    let mut lab = empty_lab();
    let [interface, _] = lab.link("r1", "host", Link::NDN).unwrap();
    // No interface has this Ethernet address, so the connection is neither accepted nor refused.
    lab.ip("r1", &format!("address add 192.0.2.1/24 dev {interface}")).unwrap();
    lab.ip("r1", &format!("neighbor add 192.0.2.2 lladdr 02:00:00:00:00:02 dev {interface}"))
        .unwrap();
    lab.start("r1", &Settings::default()).unwrap();
    let mut app = connect(&lab.run_dir("r1"));
    let tcp = Parameters { uri: Some("tcp4://192.0.2.2:6363"), ..Default::default() };
    send(&mut app, "faces/create", tcp);
    assert_eq!(ask(&mut app, "rib/register", about(&name("/a"))).0, 200);
    assert_eq!(response(&mut app).0, 504);
}

/// Every member asks once under the group's prefix, and must hear each of the others once.
fn exchange(members: &mut [Connection]) {
    let names: Vec<_> = (0..members.len()).map(|each| name(&format!("/group/{each}"))).collect();
    for (member, name) in members.iter_mut().zip(&names) {
        member.express(InterestBuilder { name: name.as_name(), ..Default::default() });
        member.flush().unwrap();
    }
    for (member, own) in members.iter_mut().zip(&names) {
        let others: Vec<_> = names.iter().filter(|&name| name != own).cloned().collect();
        let mut heard = Vec::new();
        loop {
            let wait =
                if heard.len() < others.len() { PATIENCE } else { Duration::from_millis(100) };
            match member.receive(Some(Instant::now() + wait)).unwrap() {
                Some(Incoming::Interest(interest, _)) => heard.push(interest.name.to_buf()),
                None => break,
                other => panic!("this came: {other:?}"),
            }
        }
        heard.sort();
        assert_eq!(heard, others);
    }
}

#[test]
fn members_of_a_group_hear_each_other_once_whenever_the_strategy_was_set() {
    for protocol in [Protocol::Dcr, Protocol::Lscr] {
        let lab = lab_of(&Topology::line(3), &Settings { protocol, ..Settings::default() });
        let routers = ["r1", "r2", "r3"].map(|router| lab.run_dir(router));
        let mut members = [0, 0, 2].map(|place| connect(&routers[place]));
        assert_eq!(set_multicast(&mut members[0], "/group"), 200);
        members.iter_mut().for_each(|member| member.register(name("/group").as_name()).unwrap());
        assert_eq!(set_multicast(&mut members[2], "/"), 200);
        eventually("the tree", || {
            routers.each_ref().map(|router| branches(router, "/group")) == [3, 2, 2].map(Some)
        });
        exchange(&mut members);
        let text = stdout(command(&routers[1], &["show", "routes"]).output());
        assert!(text.contains("all of r1:0 (tree), r3:0 (tree)"), "{text}");
    }
}

#[test]
fn a_configured_mark_makes_a_group_on_a_router_with_no_routing_protocol() {
    let settings = Settings { protocol: Protocol::Static, ..Settings::default() };
    let lab = lab_of(&Topology::line(1), &settings.set("routing.multicast", vec!["/group"]));
    let mut members = [(); 3].map(|()| connect(&lab.run_dir("r1")));
    members.iter_mut().for_each(|member| member.register(name("/").as_name()).unwrap());
    exchange(&mut members);
}

#[test]
fn a_face_takes_only_the_prefixes_that_it_accepts_and_only_so_many() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    let choosy = Settings::default().set("face.r2.accept", vec!["/good"]);
    lab.start("r1", &choosy.set("face.r2.max_prefixes", 2)).unwrap();
    lab.start("r2", &Settings::default()).unwrap();
    let (router, mut app) = (lab.run_dir("r1"), connect(&lab.run_dir("r2")));
    let refusals = || router.drops().unwrap().iter().filter(|drop| drop.packets > 0).count();
    for (prefix, is_taken) in
        [("/good/1", true), ("/bad", false), ("/good/2", true), ("/good/3", false)]
    {
        let before = refusals();
        app.register(name(prefix).as_name()).unwrap();
        eventually(prefix, || {
            if is_taken { best_hop(&router, prefix).is_some() } else { refusals() > before }
        });
    }
    assert_eq!(router.routes("/", 0).unwrap().total, 2);
}

#[test]
fn a_subscriber_hears_of_each_face_that_comes_and_goes_in_order() {
    let lab = lab_of(&Topology::line(1), &Settings::default());
    lab.ip("r1", "link set lo up").unwrap();
    let router = lab.run_dir("r1");
    let (mut admin, mut subscriber) = (connect(&router), connect(&router));
    let udp = Parameters { uri: Some("udp4://127.0.0.1:7000"), ..Default::default() };
    let (mut next, mut heard) = (name("/localhost/nfd/faces/events"), Vec::new());
    let mut face = None;
    while heard.len() < 2 {
        subscriber.express(InterestBuilder {
            name: next.as_name(),
            can_be_prefix: true,
            lifetime_ms: Some(60_000),
            ..Default::default()
        });
        subscriber.flush().unwrap();
        face = face.or_else(|| ask(&mut admin, "faces/create", udp).1);
        if heard.len() == 1 {
            ask(&mut admin, "faces/destroy", Parameters { face, ..Default::default() });
        }
        let incoming = subscriber.receive(Some(Instant::now() + PATIENCE)).unwrap();
        let Some(Incoming::Data(data)) = incoming else { panic!("this came: {incoming:?}") };
        let (stream, number) = data.name.split_last().unwrap();
        let number = number.number(Component::SEQUENCE).unwrap();
        next = stream.to_buf().numbered_child(Component::SEQUENCE, number + 1);
        if String::from_utf8_lossy(data.content).contains(udp.uri.unwrap()) {
            // The FaceEventKind is the notification's first field.
            heard.push(data.content[4]);
        }
    }
    assert_eq!(heard, [1, 2]);
}

#[test]
fn the_cache_is_erased_and_configured_as_the_replies_say() {
    let lab = lab_of(&Topology::line(1), &Settings::default());
    let (router, prefix) = (lab.run_dir("r1"), name("/p/a"));
    let (mut admin, cache) = (connect(&router), || router.status().unwrap().cache);
    produce_largest(&router, "/p");
    ["/p/a", "/p/b"].iter().for_each(|prefix| fetch_largest(&router, prefix));
    let before = cache().entries;
    assert_eq!(ask(&mut admin, "cs/erase", Parameters { count: Some(4), ..about(&prefix) }).0, 200);
    assert_eq!(cache().entries, before - 4);
    let small =
        Parameters { capacity: Some(6), flags: Some(1), mask: Some(3), ..Default::default() };
    assert_eq!(ask(&mut admin, "cs/config", small).0, 200);
    assert!(cache().entries <= 6 && cache().admits && !cache().serves);
}
