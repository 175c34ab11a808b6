//! What a user is told when a router cannot start.

use std::io;
use std::os::unix::fs::chown;
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use oche_formats::RunDir;
use oche_generator::Tap;
use oche_lab::{Lab, Link, Settings};

use crate::support::*;

/// A node `r1` with one link, and its configuration.
fn unstarted(settings: &Settings) -> (Lab, PathBuf) {
    let mut lab = empty_lab();
    lab.link("r1", "host", Link::NDN).unwrap();
    let config = lab.configure("r1", settings).unwrap();
    (lab, config)
}

fn oche(lab: &Lab, verb: &str, config: &Path) -> io::Result<Output> {
    lab.enter("r1", || Command::new(OCHE).arg(verb).arg(config).output()).unwrap()
}

#[test]
fn a_bad_configuration_or_route_file_gives_the_file_the_line_and_the_cause() {
    let misspelt = Settings { more: "helo_ms = 100".into(), ..Settings::default() };
    let misrouted = Settings { routes: "/a host\n/b hots\n".into(), ..Settings::default() };
    for (settings, phrases) in
        [(misspelt, ["oche.toml:19:", "`hello_ms`"]), (misrouted, ["routes.txt:2:", "`host`"])]
    {
        let (lab, config) = unstarted(&settings);
        assert_fails(oche(&lab, "check", &config), &phrases);
        assert_fails(oche(&lab, "run", &config), &phrases);
    }
}

#[test]
fn an_unknown_interface_stops_a_router_and_lists_the_real_ones() {
    let (lab, config) = unstarted(&Settings::default());
    lab.ip("r1", "link set veth0 down name other").unwrap();
    assert_fails(oche(&lab, "run", &config), &["no interface `veth0`", "other"]);
    assert!(stdout(oche(&lab, "check", &config)).contains("is valid"));
}

#[test]
fn an_interface_that_has_an_xdp_program_is_left_alone() {
    let (lab, config) = unstarted(&Settings::default());
    let _other = lab.enter("r1", || Tap::open(&["veth0".into()])).unwrap().unwrap();
    assert_fails(
        oche(&lab, "run", &config),
        &["already has an XDP program", "ip link set dev veth0 xdp off"],
    );
}

#[test]
fn a_run_folder_or_socket_that_is_in_use_is_not_taken_over() {
    let (mut lab, config) = unstarted(&Settings::default());
    let other = UnixListener::bind(lab.run_dir("r1").app_socket()).unwrap();
    assert_fails(oche(&lab, "run", &config), &["another forwarder listens"]);
    drop(other);
    lab.start("r1", &Settings::default()).unwrap();
    assert_fails(oche(&lab, "run", &config), &["another engine process is running"]);
    assert!(lab.run_dir("r1").status().unwrap().control_pid.is_some());
}

#[test]
fn missing_privileges_are_named() {
    let (lab, config) = unstarted(&Settings { keys: Vec::new(), ..Settings::default() });
    let program = public_program(&lab);
    let as_nobody = |arguments: &[&str]| {
        lab.enter("r1", || Command::new(&program).args(arguments).uid(NOBODY).gid(NOBODY).output())
            .unwrap()
    };
    assert_fails(as_nobody(&["run", config.to_str().unwrap()]), &["run as root", "CAP_BPF"]);
}

#[test]
fn the_capabilities_that_are_named_are_enough_to_forward() {
    const CAPABILITIES: &str = "+net_admin,+net_raw,+bpf,+perfmon,+ipc_lock";
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link::OCHE).unwrap();
    let config = lab.configure("r1", &Settings::default()).unwrap();
    for file in [".", "keys"] {
        chown(lab.run_dir("r1").path().join(file), Some(NOBODY), Some(NOBODY)).unwrap();
    }
    let mut setpriv = Command::new("setpriv");
    setpriv
        .args([format!("--reuid={NOBODY}"), format!("--regid={NOBODY}")])
        .args(["--inh-caps", CAPABILITIES, "--ambient-caps", CAPABILITIES])
        .args(["--clear-groups", "--pdeathsig=keep"])
        .arg(public_program(&lab))
        .arg("run")
        .arg(config);
    let _router = lab.enter("r1", || Background::start(&mut setpriv)).unwrap();
    lab.start("r2", &Settings::default()).unwrap();
    produce(&lab.run_dir("r2"), "/a");
    wait_until_reachable(&lab.run_dir("r1"), "/a");
}

#[test]
fn a_missing_router_is_status_1_and_wrong_usage_is_status_2() {
    let nowhere = RunDir::new("/nonexistent");
    assert_fails(
        command(&nowhere, &["show", "status"]).output(),
        &["no router answers", "oche run"],
    );
    assert_fails(command(&nowhere, &["ping", "/a"]).output(), &["cannot reach a router"]);
    for arguments in [
        &["show"][..],
        &["ping", "no-slash"],
        &["get", "/a", "--json"],
        &["bench", "veth", "--seconds", "0"],
    ] {
        assert_eq!(
            command(&nowhere, arguments).output().unwrap().status.code(),
            Some(2),
            "{arguments:?}"
        );
    }
}
