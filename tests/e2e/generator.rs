//! `oche gen`.

use std::process::{Command, Stdio};

use oche_lab::{Lab, Link, Settings};
use serde_json::Value;

use crate::support::*;

pub fn oche(arguments: &str) -> Command {
    let mut command = Command::new(OCHE);
    command.args(arguments.split_whitespace()).arg("--json").stdin(Stdio::null());
    command
}

#[track_caller]
pub fn report(command: &mut Command) -> Value {
    serde_json::from_str(&stdout(command.output())).unwrap()
}

/// Runs `oche gen` in the lab's folder, where its sockets are, and checks that nothing was lost.
#[track_caller]
pub fn generate(lab: &Lab, arguments: &str) -> Value {
    let arguments = format!("gen --prefix /a --seconds 0.2 --timeout 20 {arguments}");
    let run = report(oche(&arguments).current_dir(lab.path()));
    assert!(run["data"].as_u64() > Some(0) && run["loss"] == 0.0 && run["wrong"] == 0, "{run}");
    run
}

/// A `[[face]]` on a socket in the lab's folder.
pub fn face(name: &str, peer: &str, socket: &str, more: &str) -> String {
    format!(
        "[[face]]\nname = '{name}'\npeer = '{peer}'\nmemif = {{ socket = '../{socket}' {more} }}\n"
    )
}

pub fn start(lab: &mut Lab, node: &str, routes: &str, faces: [String; 2], plane: &str) {
    let settings = Settings { routes: routes.into(), more: faces.concat(), ..Settings::default() };
    lab.add(node).unwrap();
    lab.start(node, &settings.set("engine.cache_mb", 0).set("engine.plane", plane)).unwrap();
}

#[test]
fn the_generator_is_a_neighbour_in_every_plane() {
    let mut lab = empty_lab();
    for plane in ["dart", "gram", "ramp", "sifah"] {
        let faces = [face("in", "oche", "in", ""), face("out", "oche", "out", ", role = 'client'")];
        start(&mut lab, plane, "/a out:1:/far", faces, plane);
        let ends = "--consumer memif:in --producer memif:out,role=server --peer oche --anchor /far";
        let run =
            generate(&lab, &format!("{ends} --plane {plane} --key-file {plane}/keys --zipf 1"));
        assert_eq!(lab.run_dir(plane).status().unwrap().sent.data - 1, run["data"]);
        assert!(run["latency_us"]["p50"].as_f64() <= run["latency_us"]["p99"].as_f64());
        lab.stop(plane);
    }
}

#[test]
fn the_generator_keeps_to_its_rate_and_fails_when_nothing_comes_back() {
    let mut lab = empty_lab();
    start(
        &mut lab,
        "r1",
        "/a out",
        [face("in", "ndn", "in", ""), face("out", "ndn", "out", "")],
        "dart",
    );
    let run = generate(&lab, "--consumer memif:in --producer memif:out --rate 500 --cores 0,0");
    assert!(run["interests"].as_u64() <= Some(101));
    assert_eq!(run["producer"]["data"].as_u64().unwrap() - 1, run["data"], "one primes the path");

    let mut unrouted = oche("gen --consumer memif:in --prefix /b --seconds 0.05");
    let output = unrouted.current_dir(lab.path()).output();
    let run: Value = serde_json::from_slice(&output.as_ref().unwrap().stdout).unwrap();
    assert!(run["nacks"].as_u64() > Some(0) && run["loss"] == 1.0);
    assert_fails(output, &["no Data came back"]);
}

/// A router with nothing but its socket for applications.
fn lone_router(settings: &Settings) -> Lab {
    let mut lab = empty_lab();
    lab.add("r1").unwrap();
    lab.ip("r1", "link set lo up").unwrap();
    lab.start("r1", settings).unwrap();
    lab
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

#[test]
fn several_applications_on_several_cores_follow_patterns_and_count_each_second() {
    let lab = lone_router(&fixed(""));
    let ends =
        format!("{} --producer unix:r1/apps.sock", "--consumer unix:r1/apps.sock ".repeat(3));
    let patterns = "--pattern /hot,names=20,must_be_fresh,weight=3 --pattern /cold,can_be_prefix,lifetime=30000";
    let cores = oche_lab::cores().into_iter().cycle().take(3).map(|core| core.to_string());
    let rest = "--size 8:5,1400:2,8000 --freshness 600000 --window 16 --seconds 1.2 --timeout 20";
    let line = format!("gen {ends} {patterns} {rest} --cores {}", Vec::from_iter(cores).join(","));
    let output = oche(&line).current_dir(lab.path()).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("second 1: "));
    let run: Value = serde_json::from_str(&stdout(Ok(output))).unwrap();
    assert!(run["loss"] == 0.0 && run["port_mode"] == "unix", "{run}");
    assert!((1..=number(&run["data"])).contains(&number(&run["each_second"][0]["data"])));

    let router = lab.run_dir("r1");
    let cache = router.status().unwrap().cache;
    assert!(
        cache.hits > number(&run["data"]) / 2 && cache.misses > number(&run["data"]) / 5,
        "{cache:?}"
    );
}

#[test]
fn consumers_that_ask_for_the_same_names_are_aggregated() {
    let lab = lone_router(&fixed("").set("engine.cache_mb", 0));
    let ends =
        format!("{} --producer unix:r1/apps.sock", "--consumer unix:r1/apps.sock ".repeat(4));
    let core = oche_lab::cores()[0];
    let run = generate(
        &lab,
        &format!("{ends} --names 1 --cores {}", vec![core.to_string(); 5].join(",")),
    );
    // Each Interest that the router sends on brings one Data in.
    let status = lab.run_dir("r1").status().unwrap();
    assert!(status.sent.interests < number(&run["data"]), "{run} {status:?}");
}

#[test]
fn a_producer_alone_nacks_and_drops_its_shares_over_udp() {
    let face = |name, port| {
        format!(
            "[[face]]\nname = '{name}'\npeer = 'ndn'\nremote = 'udp://127.0.0.1:{port}'\nlocal = 'udp://127.0.0.1:6363'\n"
        )
    };
    let lab =
        lone_router(&Settings { more: face("in", 7001) + &face("out", 7002), ..fixed("/a out") });
    let end = |kind, port| {
        format!("gen --prefix /a --size 1000 --{kind} udp://127.0.0.1,local=127.0.0.1:{port}")
    };
    let producer = format!(
        "{} --nack 0.3 --nack-reason congestion --drop 0.2 --seconds 600",
        end("producer", 7002)
    );
    let mut producer =
        lab.enter("r1", || Background::start(oche(&producer).stderr(Stdio::piped()))).unwrap();
    let mut steps =
        std::io::BufRead::lines(std::io::BufReader::new(producer.0.stderr.take().unwrap()));
    assert!(steps.any(|line| line.unwrap() == "answering"));
    let consumer = format!("{} --rate 1000 --seconds 1 --timeout 3", end("consumer", 7001));
    let run = lab.enter("r1", || report(&mut oche(&consumer))).unwrap();
    let share = |field: &str| number(&run[field]) as f64 / number(&run["interests"]) as f64;
    assert!((share("nacks") - 0.3).abs() < 0.1 && (share("data") - 0.5).abs() < 0.1, "{run}");
    assert!(steps.any(|line| line.unwrap().starts_with("second 1: ")));
}

#[test]
fn the_generator_is_a_neighbour_over_udp_and_a_unix_socket() {
    let more = "[[face]]\nname = 'in'\npeer = 'oche'\nremote = 'udp://127.0.0.2:7001'\nlocal = 'udp://127.0.0.1:6363'\n\
                [[face]]\nname = 'out'\npeer = 'oche'\nlocal = 'unix://SOCKET'\n";
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("out").display().to_string();
    let lab =
        lone_router(&Settings { more: more.replace("SOCKET", &socket), ..fixed("/a out:1:/far") });
    let ends =
        format!("--consumer udp://127.0.0.1,local=127.0.0.2:7001 --producer unix://{socket}");
    let line =
        format!("{ends} --peer oche --anchor /far --key-file r1/keys --size 1300 --window 16");
    assert_eq!(lab.enter("r1", || generate(&lab, &line)).unwrap()["port_mode"], "udp and unix");
}

#[test]
fn the_generator_reaches_faces_on_vlans_with_full_frames() {
    let mut lab = empty_lab();
    let [[asking, _], [answering, _]] = [(); 2].map(|()| lab.link("gen", "r1", Link::NDN).unwrap());
    lab.start("r1", &fixed("/a gen.2").set("face.gen.vlan", 7).set("face.gen.2.vlan", 4094))
        .unwrap();
    wait_for_route(&lab.run_dir("r1"), "/a");
    let line = format!(
        "--consumer {asking},vlan=7 --producer {answering},vlan=4094 --size 1440 --window 64"
    );
    lab.enter("gen", || generate(&lab, &line)).unwrap();
}

#[test]
fn wrong_ports_and_patterns_are_refused_by_name() {
    for (arguments, phrase) in [
        ("--consumer eth0,vlan=4095", "from 1 to 4,094"),
        ("--consumer eth0,id=1", "is not vlan=N"),
        ("--consumer tcp://127.0.0.1", "a port is"),
        ("--consumer udp://127.0.0.1,local=[::1]:5", "same version of IP"),
        ("--consumer unix:", "name the Unix socket"),
        ("--consumer unix:x --pattern /a,weight=0", "at least 1"),
        ("--consumer unix:x --pattern /a,fresh", "`fresh` is not one of"),
        ("--consumer unix:x --names 100000001", "100,000,000"),
        ("--consumer unix:x --size 8,9000:2", "8 to 8800"),
        ("--producer unix:x --nack 0.6 --drop 0.6", "more than 1"),
    ] {
        let output = oche(&format!("gen {arguments}")).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(phrase), "{arguments}: {message}");
    }
}
