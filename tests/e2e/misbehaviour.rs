//! One application does its worst, and another loses nothing.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;
use oche_client::Connection;
use oche_formats::RunDir;
use oche_lab::{Link, Medium, Settings, Topology};
use oche_wire::lp::{Fragment, Header, Transit};
use oche_wire::management::{Command as Management, Parameters};
use oche_wire::{Component, DataBuilder, InterestBuilder, NameBuf, tlv};

use crate::support::*;

fn connect(router: &RunDir) -> UnixStream {
    let stream = UnixStream::connect(router.app_socket()).unwrap();
    stream.set_write_timeout(Some(PATIENCE)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Runs on a thread of its own, as another user.
fn as_nobody<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let nobody = rustix::thread::Uid::from_raw(NOBODY);
    let work = || rustix::thread::set_thread_uid(nobody).map(|()| work()).unwrap();
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

fn open_to_all(lab: &oche_lab::Lab, node: &str) {
    let folders = [lab.path(), lab.run_dir(node).path()].map(|it| it.to_owned());
    stdout(Command::new("chmod").arg("755").args(folders).output());
}

fn allow_many_descriptors() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
}

fn registration(prefix: &NameBuf) -> Vec<u8> {
    let parameters = &Parameters { name: Some(prefix.as_name()), ..Default::default() }.encode();
    let command = Management { module: b"rib", verb: b"register", parameters }.to_name();
    InterestBuilder { name: command.as_name(), ..Default::default() }.encode()
}

/// Many packets of one harmful kind.
fn mischief(kind: usize, random: &mut Rng) -> Vec<u8> {
    let ask = |name: NameBuf, can_be_prefix| {
        let (name, lifetime_ms) = (name.as_name(), Some(3_600_000));
        InterestBuilder { name, can_be_prefix, lifetime_ms, ..Default::default() }.encode()
    };
    let one = |_| {
        let number = random.u32(..);
        let under = |prefix: &str| name(prefix).child(number.to_string());
        match kind {
            0 | 1 => ask(under("/silent"), kind == 1),
            2 => ask(under("/silent/groups").numbered_child(Component::SEQUENCE, 1), false),
            3 => ask(
                name("/silent/groups/one").numbered_child(Component::SEQUENCE, number.into()),
                false,
            ),
            4 => ask(under("/nowhere"), false),
            5 if number.is_multiple_of(8) => ask(under("/large"), false),
            6 if number.is_multiple_of(32) => {
                let long = (0..4300).fold(under("/"), |name, _| name.child([]));
                DataBuilder { name: long.as_name(), ..Default::default() }.encode()
            }
            7 if number.is_multiple_of(8) => registration(&under("/claimed")),
            8 if number.is_multiple_of(32) => ask(name("/localhost/nfd/faces/list"), true),
            9 => {
                let fragment = Some(Fragment { first: number.into(), index: 0, count: 2 });
                let mut packet = Vec::new();
                Header::default().put_with(
                    &Transit { fragment, ..Transit::marked(0) },
                    &mut packet,
                    100,
                );
                [packet, vec![7; 100]].concat()
            }
            _ => Vec::new(),
        }
    };
    (0..3000).flat_map(one).collect()
}

#[test]
fn a_well_behaved_application_loses_nothing_whatever_another_does() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link { medium: Medium::Unix, ..Link::OCHE }).unwrap();
    let settings = Settings::default()
        .set("routing.groups", vec!["/silent/groups"])
        .set("routing.hold_ms", 30_000)
        .set("limits.pending_per_face", 2048)
        .set("limits.pending", 8192)
        .set("limits.groups_per_face", 64);
    ["r1", "r2"].iter().for_each(|router| lab.start(router, &settings).unwrap());
    let (near, far) = (lab.run_dir("r1"), lab.run_dir("r2"));
    let mut silent = Connection::open(&far.app_socket()).unwrap();
    silent.register(name("/silent").as_name()).unwrap();
    produce_largest(&near, "/large");
    produce(&near, "/near");
    produce(&far, "/far");
    ["/silent", "/far"].iter().for_each(|prefix| wait_for_route(&near, prefix));
    let stream = Stream::over(&near, vec![name("/near"), name("/far")]);

    let (mut random, mut kept) = (Rng::with_seed(17), Vec::new());
    let mut kinds = Vec::from_iter((0..44).map(|round| round % 11));
    random.shuffle(&mut kinds);
    for kind in kinds {
        let mut greedy = connect(&near);
        greedy.write_all(&mischief(kind, &mut random)).unwrap();
        (0..if kind == 10 { 1500 } else { 0 }).for_each(|_| drop(connect(&near)));
        // It reads nothing, and stays or goes.
        kept.extend(random.bool().then_some(greedy));
        stream.flows();
    }
    stream.finish();
    assert!(dropped(&far, "evicted") > 0 && dropped(&near, "pending_limit") > 0);
    assert_eq!(dropped(&near, "face_limit"), 0);
    drop(kept);
    eventually("all that it held to be freed", || {
        let status = near.status().unwrap();
        (status.pending, status.groups, status.frames.in_use, status.app_backlog_bytes)
            == (0, 0, 0, 0)
    });
}

#[test]
fn every_command_of_many_applications_is_answered() {
    let lab = lab_of(&Topology::line(1), &fixed("").set("routing.hold_ms", 600_000));
    let router = lab.run_dir("r1");
    let (control, mut apps) = (router.status().unwrap().control_pid.unwrap(), Vec::new());
    signal(control, Signal::SIGSTOP);
    for app in 0..60 {
        apps.push(connect(&router));
        let commands = (0..200).flat_map(|number| registration(&name(&format!("/{app}/{number}"))));
        apps[app].write_all(&Vec::from_iter(commands)).unwrap();
    }
    eventually("the engine to hold many", || {
        router.status().unwrap().workers.iter().map(|worker| worker.packets).sum::<u64>() > 6000
    });
    signal(control, Signal::SIGCONT);
    for app in &mut apps {
        let (mut input, mut buffer, mut answers) = (Vec::new(), [0; 9000], 0);
        while answers < 200 {
            let size = uninterrupted(|| app.read(&mut buffer)).unwrap();
            input.extend(&buffer[..size]);
            while let Some(size) =
                tlv::element_size(&input).unwrap().filter(|&it| it <= input.len())
            {
                input.drain(..size);
                answers += 1;
            }
        }
    }
    eventually("every prefix", || router.status().unwrap().prefixes == 12_000);
}

#[test]
fn all_applications_registrations_are_bounded_and_a_newcomer_has_room() {
    let lab = lab_of(&Topology::line(1), &fixed("").set("limits.prefixes_per_app", 4));
    let router = lab.run_dir("r1");
    let greedy = |app| {
        let mut connection = Connection::open(&router.app_socket()).unwrap();
        let taken = (0..4)
            .filter(|it| connection.register(name(&format!("/{app}/{it}")).as_name()).is_ok());
        (taken.count(), connection)
    };
    let apps = Vec::from_iter((0..110).map(greedy));
    assert_eq!([apps[0].0, apps[98].0, apps[109].0], [4, 4, 1]);
}

#[test]
fn a_user_that_leaks_connections_takes_neither_every_face_nor_the_routers_descriptors() {
    allow_many_descriptors();
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    let mut limited = Command::new("prlimit");
    limited.args(["--nofile=512:512", OCHE]).stderr(File::create(lab.path().join("log")).unwrap());
    let _near = start_through(&lab, "r1", &Settings::default(), &mut limited);
    lab.start("r2", &Settings::default()).unwrap();
    open_to_all(&lab, "r1");
    produce(&lab.run_dir("r2"), "/a");
    let router = lab.run_dir("r1");
    let (stream, before) = (Stream::start(&router, "/a"), router.status().unwrap());

    let _theirs = as_nobody(|| Vec::from_iter((0..600).map(|_| connect(&router))));
    eventually("refusals", || dropped(&router, "face_limit") > 100);
    produce(&router, "/late");
    let _roots = Vec::from_iter((0..600).map(|_| connect(&router)));
    eventually("more refusals", || dropped(&router, "face_limit") > 700);
    produce(&lab.run_dir("r2"), "/b");
    wait_for_route(&router, "/b");
    stream.finish();
    assert_eq!(router.status().unwrap().control_pid, before.control_pid);
}

#[test]
fn an_engine_with_no_descriptor_left_does_not_take_its_interface_for_gone() {
    let lab = lab_of(&Topology::line(2), &Settings::default());
    produce(&lab.run_dir("r2"), "/a");
    let stream = Stream::start(&lab.run_dir("r1"), "/a");
    let engine = lab.run_dir("r1").status().unwrap().engine_pid.to_string();
    let limit = |soft| stdout(Command::new("prlimit").args(["--pid", &engine, soft]).output());
    limit("--nofile=16:");
    lab.ip("r1", "link set lo up").unwrap();
    thread::sleep(Duration::from_millis(500));
    stream.flows();
    limit("--nofile=1024:");
    stream.finish();
    assert!(!lab.log("r1").contains("removed"));
}

#[test]
fn a_log_that_nobody_reads_holds_nothing_up_and_what_it_loses_is_counted() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    let [_, unrelated] = lab.link("r1", "r3", Link::OCHE).unwrap();
    let (reader, mut writer) = std::io::pipe().unwrap();
    let mut start = Command::new(OCHE);
    start.stderr(writer.try_clone().unwrap());
    let room = nix::fcntl::fcntl(&writer, nix::fcntl::FcntlArg::F_GETPIPE_SZ).unwrap();
    writer.write_all(&vec![b'\n'; room as usize]).unwrap();
    let _near = start_through(&lab, "r1", &Settings::default(), &mut start);
    ["r2", "r3"].iter().for_each(|router| lab.start(router, &Settings::default()).unwrap());
    let router = lab.run_dir("r1");
    lab.wait_for_neighbors("r1").unwrap();
    produce(&lab.run_dir("r2"), "/a");
    let stream = Stream::start(&router, "/a");
    lab.ip("r3", &format!("link set {unrelated} down")).unwrap();
    eventually("the face to go down", || !router.faces().unwrap()[1].up);
    stream.finish();
    drop(reader);
    eventually("the count", || router.status().unwrap().log_lines_dropped > 0);
}

#[test]
fn under_setcap_both_processes_end_with_their_supervisor() {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    let program = public_program(&lab);
    // Version 2 of the attribute, in effect: NET_ADMIN, NET_RAW and IPC_LOCK, then PERFMON and BPF.
    let capabilities =
        [0x0200_0001u32, 0b111 << 12, 0, 0b11 << 6, 0].map(u32::to_le_bytes).concat();
    let flags = rustix::fs::XattrFlags::empty();
    rustix::fs::setxattr(&program, "security.capability", &capabilities, flags).unwrap();
    lab.configure("r1", &Settings::default()).unwrap();
    stdout(
        Command::new("chown")
            .args(["-R", &NOBODY.to_string()])
            .arg(lab.run_dir("r1").path())
            .output(),
    );
    let mut start = Command::new("setpriv");
    start.args([format!("--reuid={NOBODY}"), format!("--regid={NOBODY}")]).arg("--clear-groups");
    let supervisor = start_through(&lab, "r1", &Settings::default(), start.arg(program));
    let status = lab.run_dir("r1").status().unwrap();
    signal(supervisor.0.id(), Signal::SIGKILL);
    let pids = [status.engine_pid, status.control_pid.unwrap()];
    let is_running = |pid: &u32| {
        fs::read_to_string(format!("/proc/{pid}/status")).is_ok_and(|it| !it.contains("State:\tZ"))
    };
    let ended = oche_lab::wait_for("both to end", PATIENCE, || !pids.iter().any(is_running));
    pids.into_iter().filter(is_running).for_each(|pid| signal(pid, Signal::SIGKILL));
    ended.unwrap();
}
