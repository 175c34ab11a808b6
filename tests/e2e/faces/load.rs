//! What kernel sockets cost. These are timed, so only `make acceptance` runs them.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use oche_wire::tlv;

use super::*;

/// One worker on the last core, with the engine's own way of waiting.
fn one_worker(routes: &str) -> Settings {
    let cores = oche_lab::cores().split_off(oche_lab::cores().len() - 1);
    Settings { cores, spin_us: 50, ..fixed(routes) }.set("engine.cache_mb", 0)
}

/// The time that a process's threads have run, in microseconds.
fn cpu_time(pid: u32) -> f64 {
    let of = |thread: fs::DirEntry| {
        let stat = fs::read_to_string(thread.path().join("schedstat")).ok()?;
        stat.split(' ').next()?.parse::<f64>().ok()
    };
    fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten().filter_map(of).sum::<f64>() / 1e3
}

#[test]
#[ignore = "timed"]
fn a_face_costs_as_much_to_open_and_close_beside_thousands_as_beside_a_few() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let mut lab = empty_lab();
    let routers = [4, 3000].map(|count| {
        let node = format!("r{count}");
        lab.add(&node).unwrap();
        lab.start(&node, &Settings { spin_us: 0, ..one_worker("") }).unwrap();
        let router = lab.run_dir(&node);
        let open = |_| UnixStream::connect(router.app_socket()).unwrap();
        let others = Vec::from_iter((0..count).map(open));
        eventually("the faces", || router.faces().unwrap().len() == count);
        let status = router.status().unwrap();
        (router, [status.engine_pid, status.control_pid.unwrap()], others)
    });
    // A closed face keeps its place for half a second, and counts against its user's share.
    let (rounds, each, mut costs) = (10, 80, [[0.0; 2]; 2]);
    for ((router, pids, _), costs) in routers.iter().zip(&mut costs) {
        let before = pids.map(cpu_time);
        for number in 0..rounds * each {
            let mut app = UnixStream::connect(router.app_socket()).unwrap();
            app.write_all(&interest("/nowhere")).unwrap();
            assert!(uninterrupted(|| app.read(&mut [0; 100])).unwrap() > 0);
            drop(app);
            if number % each == each - 1 {
                thread::sleep(Duration::from_millis(600));
            }
        }
        *costs = [0, 1].map(|at| (cpu_time(pids[at]) - before[at]) / f64::from(rounds * each));
    }
    let [few, many] = costs;
    println!(
        "µs for a face in the engine and control: {few:.1?} beside 4, {many:.1?} beside 3,000"
    );
    assert!(many[0] + many[1] < 1.5 * (few[0] + few[1]));
}

/// Fetches from a producer of `/b` as fast as it can, and returns how much Data came.
fn flood(router: &RunDir, stop: &AtomicBool) -> u64 {
    let mut app = UnixStream::connect(router.app_socket()).unwrap();
    let window = Vec::from_iter((0..512).flat_map(|number| interest(&format!("/b/{number}"))));
    let (mut input, mut data) = (vec![0; 1 << 20], 0);
    while !stop.load(Relaxed) {
        app.write_all(&window).unwrap();
        let (mut start, mut end, wanted) = (0, 0, data + 512);
        while data < wanted {
            match tlv::element_size(&input[start..end]).unwrap().filter(|&it| it <= end - start) {
                Some(size) => (start, data) = (start + size, data + u64::from(input[start] == 6)),
                None => end += uninterrupted(|| app.read(&mut input[end..])).unwrap(),
            }
        }
    }
    data
}

#[test]
#[ignore = "timed"]
fn a_saturated_port_and_busy_sockets_share_a_worker() {
    let mut lab = empty_lab();
    let face =
        |name| format!("[[face]]\nname = '{name}'\npeer = 'ndn'\nmemif.socket = '../{name}'\n");
    lab.add("r1").unwrap();
    lab.start("r1", &Settings { more: face("in") + &face("out"), ..one_worker("/a out") }).unwrap();
    let router = lab.run_dir("r1");
    produce(&router, "/b");
    let core = oche_lab::cores()[0];
    let run = |over_memif: bool, over_sockets: bool| {
        let (stop, busy) =
            (AtomicBool::new(!over_sockets), || router.status().unwrap().workers[0].busy_ns);
        let before = busy();
        thread::scope(|scope| {
            let sockets = scope.spawn(|| flood(&router, &stop));
            let memif = if over_memif {
                let ends =
                    "gen --consumer memif:in --producer memif:out --prefix /a --seconds 3 --json";
                let mut generator = Command::new(OCHE);
                generator.args(ends.split(' ')).args(["--cores", &format!("{core},{core}")]);
                let report = stdout(generator.current_dir(lab.path()).output());
                serde_json::from_str::<serde_json::Value>(&report).unwrap()["data"]
                    .as_u64()
                    .unwrap()
            } else {
                thread::sleep(Duration::from_secs(3));
                0
            };
            stop.store(true, Relaxed);
            let data = [memif, sockets.join().unwrap()];
            let each = (busy() - before) / (2 * (data[0] + data[1]));
            println!(
                "Data over memif and sockets in 3 s: {data:?}; {each} ns of the worker a packet"
            );
            data
        })
    };
    let ([memif, _], [_, sockets], both) = (run(true, false), run(false, true), run(true, true));
    // The applications must also share a core with two threads of the generator, which never sleep.
    assert!(both[0] > memif / 10 && both[1] > sockets / 10);
}
