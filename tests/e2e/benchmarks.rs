//! `oche bench`.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use oche_lab::Link;
use serde_json::{Value, json};

use crate::generator::{oche, report};
use crate::support::*;

fn small_table(folder: &Path) -> PathBuf {
    let path = folder.join("table.txt");
    oche_tables::generate::table(500, 1).write_to(std::fs::File::create(&path).unwrap()).unwrap();
    path
}

/// Other tests run beside these, and may take the forwarder's core.
#[track_caller]
pub fn assert_has_ratio_unless_it_says_why(report: &Value) {
    let rounds = |kind: &str| report[kind].as_u64().unwrap();
    match report["ratio"].as_f64() {
        Some(ratio) => assert!(ratio > 0.0 && rounds("rounds_counted") >= 3, "{report}"),
        None => assert!(
            2 * (rounds("rounds_disturbed") + rounds("rounds_apart")) > rounds("runs"),
            "{report}"
        ),
    }
}

#[test]
fn two_hosts_find_a_rate_without_loss_with_one_command_each() {
    let mut lab = empty_lab();
    let [asking, inward] = lab.link("gen", "dut", Link::OCHE).unwrap();
    let [answering, outward] = lab.link("gen", "dut", Link::OCHE).unwrap();
    let shared = format!("--peer oche --plane ramp --routes {}", small_table(lab.path()).display());
    let mut dut = oche(&format!("bench dut --interfaces {inward},{outward} --seconds 3 {shared}"));
    let page = lab.path().join("page.html");
    dut.arg("--html").arg(&page);
    let mut dut = lab.enter("dut", || Background::start(dut.stderr(Stdio::piped()))).unwrap();
    let mut steps = std::io::BufRead::lines(std::io::BufReader::new(dut.0.stderr.take().unwrap()));
    assert!(steps.any(|line| line.unwrap().starts_with("ready")));

    let search = "--search --rate 500 --seconds 0.3 --timeout 20";
    let mut generator =
        oche(&format!("gen --consumer {asking} --producer {answering} {search} {shared}"));
    let found = lab.enter("gen", || report(&mut generator)).unwrap();
    assert_eq!((&found["loss"], &found["port_mode"]), (&json!(0.0), &json!("copy")));
    let trials = found["trials"].as_array().unwrap();
    let data: u64 = trials.iter().map(|trial| trial["data"].as_u64().unwrap()).sum();
    let mut text = String::new();
    dut.0.stdout.take().unwrap().read_to_string(&mut text).unwrap();
    assert_eq!(serde_json::from_str::<Value>(&text).unwrap()["packets"], 2 * (data + 1));
    assert!(
        std::fs::read_to_string(page)
            .unwrap()
            .contains(&format!("forwarded {} packets", 2 * (data + 1)))
    );
}

#[test]
fn a_benchmark_names_a_missing_peer_and_writes_its_page() {
    let folder = tempfile::tempdir().unwrap();
    let (table, page) = (small_table(folder.path()), folder.path().join("page.html"));
    // A PATH with all that a lab needs, and no testpmd.
    for tool in ["ip", "sh", "rm", "taskset", "timeout"] {
        let path = std::env::var_os("PATH").unwrap();
        let found = std::env::split_paths(&path).map(|at| at.join(tool)).find(|at| at.exists());
        std::os::unix::fs::symlink(found.unwrap(), folder.path().join(tool)).unwrap();
    }
    let run = |case: &str| {
        let mut command = oche(&format!("bench {case} --seconds 0.2 --routes {}", table.display()));
        let run = report(command.arg("--html").arg(&page).env("PATH", folder.path()));
        assert!(run["case"] == case && run["oche_mpps"].as_f64() > Some(0.0), "{run}");
        run
    };
    let veth = run("veth");
    assert!(veth["baseline"] == "bare AF_XDP forwarder" && veth["missing_peer"] == "dpdk-testpmd");
    let edge = run("edge");
    assert!(edge["ratio"].is_null() && edge["missing_peer"] == "dpdk-testpmd");
    let html = std::fs::read_to_string(&page).unwrap();
    assert!(html.contains("dpdk-testpmd is not installed") && html.contains("<svg"));
    assert!(run("churn")["sides"][0]["changes_per_second"].as_f64() > Some(0.0));
    assert_has_ratio_unless_it_says_why(&run("scale"));
    for (case, peer, mode) in
        [("apps", "nfd", "unix"), ("udp", "nfd", "udp"), ("file", "ndnputchunks", "unix")]
    {
        let run = run(case);
        assert!(
            run["missing_peer"] == peer && run["port_mode"] == mode && run["loss"] == 0.0,
            "{run}"
        );
    }
}

#[test]
fn a_benchmark_whose_core_is_shared_says_so_and_gives_no_ratio() {
    let folder = tempfile::tempdir().unwrap();
    let (table, page) = (small_table(folder.path()), folder.path().join("page.html"));
    let core = oche_lab::cores().last().unwrap().to_string();
    let _hog = Background::start(Command::new("taskset").args([
        "-c",
        &core,
        "sh",
        "-c",
        "while :; do :; done",
    ]));
    for case in ["labels", "churn"] {
        let mut command = oche(&format!("bench {case} --seconds 0.5 --routes {}", table.display()));
        let run = report(command.arg("--html").arg(&page));
        assert!(run["ratio"].is_null() && run["sides"][0]["ratio"].is_null(), "{run}");
        let html = std::fs::read_to_string(&page).unwrap();
        assert!(html.contains("did not have its core to itself") && html.contains("no ratio"));
    }
}
