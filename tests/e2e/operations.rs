//! `oche doctor`, `top`, `man` and `completions`, and the packaged configuration.

use std::fs;
use std::process::Command;

use oche_lab::{Link, Settings, Topology};
use serde_json::Value;

use crate::support::*;

fn oche(arguments: &[&str]) -> std::io::Result<std::process::Output> {
    Command::new(OCHE).args(arguments).output()
}

#[test]
fn the_command_that_doctor_prints_mends_what_it_found() {
    let mut lab = empty_lab();
    let [interface, _] = lab.link("a", "b", Link::OCHE).unwrap();
    lab.ip("a", &format!("link set {interface} down mtu 600")).unwrap();
    let findings = |lab: &oche_lab::Lab| -> Vec<Value> {
        let report = lab.enter("a", || oche(&["doctor", &interface, "--json"])).unwrap();
        serde_json::from_str::<Value>(&stdout(report)).unwrap()["findings"]
            .as_array()
            .unwrap()
            .clone()
    };
    let of = |findings: &[Value], check: &str| {
        findings.iter().find(|each| each["check"] == check).unwrap().clone()
    };
    let before = findings(&lab);
    assert_eq!(before, findings(&lab), "looking changed something");
    assert!(of(&before, "driver")["finding"].as_str().unwrap().contains("veth"));
    for check in ["link", "mtu"] {
        let fix = of(&before, check)["fix"].as_str().unwrap().replace("sudo ", "");
        stdout(lab.enter("a", || Command::new("sh").args(["-c", &fix]).output()).unwrap());
        eventually(check, || of(&findings(&lab), check)["status"] == "ok");
    }
    assert_eq!(of(&before, "xdp_program")["status"], "ok");
    lab.start("a", &Settings::default()).unwrap();
    assert_eq!(of(&findings(&lab), "xdp_program")["status"], "warning");
    assert_fails(lab.enter("a", || oche(&["doctor", "eth9"])).unwrap(), &["eth9", &interface]);
}

#[test]
fn doctor_says_ready_exactly_where_a_router_starts_and_else_names_the_cause() {
    let as_root_with = |kept| format!("setpriv --bounding-set=-all,+net_admin,+net_raw,{kept}");
    let rootless = "unshare --user --map-root-user".to_string();
    for (wrap, cause) in [
        (as_root_with("+bpf,+perfmon,+ipc_lock"), None),
        (as_root_with("+sys_admin,+ipc_lock"), None),
        (as_root_with("+ipc_lock"), Some("lacks CAP_PERFMON, CAP_BPF")),
        (as_root_with("+bpf,+ipc_lock"), Some("stricter without CAP_PERFMON")),
        (
            format!("prlimit --memlock=8388608 {}", as_root_with("+bpf,+perfmon")),
            Some("limit of 8 MiB"),
        ),
        (rootless, Some("rootless container")),
    ] {
        let mut lab = empty_lab();
        lab.link("r1", "host", Link::NDN).unwrap();
        let wrapped = |arguments: &[&str]| {
            let mut command = Command::new("env");
            command.args(wrap.split(' ')).arg(OCHE).args(arguments);
            command
        };
        let doctor = lab.enter("r1", || wrapped(&["doctor", "veth0"]).output()).unwrap().unwrap();
        let said = String::from_utf8_lossy(&doctor.stdout);
        assert_eq!(doctor.status.success(), cause.is_none(), "{wrap}: {said}");
        assert!(said.contains(cause.unwrap_or("program loads")), "{wrap}: {said}");

        let config = lab.configure("r1", &Settings::default()).unwrap();
        let mut run = wrapped(&["run", config.to_str().unwrap()]);
        let mut router = lab.enter("r1", || Background::start(&mut run)).unwrap();
        let runs = || lab.run_dir("r1").status().is_ok();
        eventually("the router to start or end", || {
            runs() || router.0.try_wait().unwrap().is_some()
        });
        assert_eq!(runs(), cause.is_none(), "{wrap}");
    }
}

#[test]
fn doctor_attaches_only_when_told_to_and_then_reports_the_mode_granted() {
    let mut lab = empty_lab();
    lab.link("r1", "host", Link { queues: 4, ..Link::NDN }).unwrap();
    let doctor = |flag| lab.enter("r1", || oche(&["doctor", "veth0", flag])).unwrap().unwrap();
    assert!(!stdout(Ok(doctor("--json"))).contains("granted"));
    let native = doctor("--attach");
    assert!(String::from_utf8_lossy(&native.stderr).contains("may reset the link"));
    assert!(stdout(Ok(native)).contains("granted copy mode and native XDP; queues: 4"));
    eventually("the queues to be free", || {
        let narrow = || Command::new("ethtool").args(["-L", "veth0", "rx", "1"]).output();
        lab.enter("r1", narrow).unwrap().unwrap().status.success()
    });
    let generic = stdout(Ok(doctor("--attach")));
    assert!(generic.contains("and generic XDP") && generic.contains("PEER tx 1"), "{generic}");
}

#[test]
fn top_shows_the_rates_of_the_faces_that_carry_traffic() {
    let lab = lab_of(&Topology::line(2), &Settings::default());
    let router = lab.run_dir("r1");
    produce(&lab.run_dir("r2"), "/a");
    let stream = Stream::start(&router, "/a");
    eventually("a rate", || {
        let rates = json(&router, &["top", "--interval", "0.2"]);
        let core =
            rates["faces"].as_array().unwrap().iter().find(|face| face["name"] == "r2").unwrap();
        let rate = |side: &str| core[side]["interests_per_second"].as_f64().unwrap();
        rate("sent") > 0.0 && rate("received") == 0.0
    });
    let text = stdout(command(&router, &["top", "--interval", "0.1"]).output());
    assert!(text.starts_with("/lab/r1, dart") && !text.contains('\x1b'), "{text}");
    stream.finish();
}

#[test]
fn every_command_has_a_manual_page_and_completions() {
    let folder = tempfile::tempdir().unwrap();
    stdout(oche(&["man", folder.path().to_str().unwrap()]));
    let page = fs::read_to_string(folder.path().join("oche-table-compress.1")).unwrap();
    assert!(page.contains("json") && folder.path().join("oche.1").exists());
    let script = folder.path().join("oche.bash");
    fs::write(&script, stdout(oche(&["completions", "bash"]))).unwrap();
    let complete = r#". "$0"; COMP_WORDS=(oche show nei); COMP_CWORD=2; _oche oche nei show; echo "${COMPREPLY[@]}""#;
    assert_eq!(
        stdout(Command::new("bash").args(["-c", complete]).arg(script).output()),
        "neighbors\n"
    );
}

#[test]
fn the_packaged_configuration_is_valid_as_it_is_and_with_every_example_in_use() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    stdout(oche(&["key", &path("network.key")]));
    fs::write(path("routes.txt"), "/a campus\n").unwrap();
    let identity = oche_registration::testing::Identity::root("/example");
    fs::write(path("root.cert"), identity.certificate().packet()).unwrap();
    fs::write(path("leaf.safebag"), identity.export("word")).unwrap();
    fs::write(path("leaf.password"), "word\n").unwrap();
    let packaged = include_str!("../../packaging/oche.toml");
    let uncomment = |line: &'static str| {
        line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line)
    };
    let in_use: Vec<_> = packaged.lines().map(uncomment).collect();
    for (text, faces) in [(packaged.into(), "faces: 0"), (in_use.join("\n"), "faces: 2")] {
        fs::write(path("oche.toml"), text).unwrap();
        assert!(stdout(oche(&["check", &path("oche.toml")])).contains(faces));
    }
}
