//! `oche convert`.

use std::fs;
use std::process::Command;

use oche_lab::Lab;
use oche_registration::testing::Identity;

use crate::support::*;

/// Converts a file on a host with one LAN, and runs the result there. Returns what was left out,
/// and where the router listens.
fn convert_and_run(text: &str) -> (String, Vec<String>) {
    let mut lab = empty_lab();
    lab.link("r1", "host", KERNEL_UDP).unwrap();
    let (folder, router) = (lab.path(), lab.run_dir("r1"));
    let here = |path: &str| folder.join(path).display().to_string();
    fs::create_dir(folder.join("keys")).unwrap();
    fs::write(here("keys/root of trust.cert"), Identity::root("/a").certificate().packet())
        .unwrap();
    let text = text.replace("/run/nfd/", &here("r1/")).replace("/keys/anchors", &here("keys"));
    fs::write(here("nfd.conf"), text.replace("nfd.sock", "apps.sock")).unwrap();
    let oche = |lab: &Lab, line: &str| {
        let mut command = Command::new(OCHE);
        command.args(line.split(' ')).current_dir(lab.path());
        command
    };
    assert_fails(oche(&lab, "convert nfd.conf -o nfd.conf").output(), &["is the file to convert"]);
    let done = lab.enter("r1", || oche(&lab, "convert nfd.conf -o new.toml").output()).unwrap();
    let omitted = String::from_utf8_lossy(&done.as_ref().unwrap().stderr).into();
    assert!(stdout(done).starts_with("wrote new.toml"));

    let config = fs::read_to_string(here("new.toml")).unwrap();
    fs::write(here("new.toml"), format!("run_dir = 'r1'\n{config}")).unwrap();
    let _router = lab.enter("r1", || Background::start(&mut oche(&lab, "run new.toml"))).unwrap();
    eventually("the router", || router.status().is_ok_and(|it| it.snapshots > 0));
    produce(&router, "/p");
    let host = bind(&lab, "host", "10.0.0.2:56363");
    for (to, uri) in [("10.0.0.1:6363", "/p/unicast"), ("224.0.23.170:56363", "/p/multicast")] {
        let before = router.status().unwrap().sent.data;
        host.send_to(&interest(uri), to).unwrap();
        eventually(uri, || router.status().unwrap().sent.data > before);
    }
    (omitted, router.channels().unwrap())
}

#[test]
fn a_converted_hub_runs() {
    let (omitted, channels) = convert_and_run(include_str!("../../docs/examples/nfd.conf"));
    assert!(omitted.contains("nfd.conf:7: `tables.cs_policy` is not carried over: "), "{omitted}");
    assert!(channels.contains(&"ws://0.0.0.0:9000".into()), "{channels:?}");
}

#[test]
#[ignore = "needs NFD's sample file: `make acceptance` runs it"]
fn nfds_own_files_convert_and_run() {
    let files = std::env::var_os("OCHE_NFD_CONFS").unwrap_or_default();
    if files.is_empty() {
        eprintln!("\n*** NOT RUN: OCHE_NFD_CONFS must list files such as nfd.conf.sample ***\n");
        return assert!(std::env::var_os("CI").is_none());
    }
    for file in std::env::split_paths(&files) {
        let (omitted, channels) = convert_and_run(&fs::read_to_string(&file).unwrap());
        println!("{} runs, and listens at {channels:?}\n{omitted}", file.display());
    }
}
