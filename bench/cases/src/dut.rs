//! `oche bench dut`: the device under test, for a generator on another host.
//!
//! ```text
//!  oche gen --consumer A --producer B   A ── cable ── IN    oche bench dut --interfaces IN,OUT
//!                                       B ── cable ── OUT
//! ```

use std::fs::{self, File};
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use oche_formats::RunDir;
use oche_formats::config::{Peer, Plane};
use oche_formats::report::{self, Face, Status, Worker};
use oche_generator::Workload;
use oche_lab::Folder;
use serde::Serialize;

use crate::forwarder::Process;
use crate::routes::hop;
use crate::{Host, Setup};

const LOOK: Duration = Duration::from_millis(100);
const FIRST_PACKET_TIME: Duration = Duration::from_secs(600);

/// The router to run.
pub struct Dut {
    /// Where Interests come in, and where they go out.
    pub interfaces: [String; 2],
    /// What the generator is to it.
    pub peer: Peer,
    /// Its plane.
    pub plane: Plane,
    /// Its workers' cores, or none for it to choose.
    pub cores: Vec<usize>,
    /// It ends when there has been traffic, and then none for this long.
    pub patience: Duration,
}

/// What the router did.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// `dut`.
    pub case: &'static str,
    /// Prefixes in its table.
    pub prefixes: u64,
    /// Interests and Data that it sent on.
    pub packets: u64,
    /// Its workers' busy time for each of them.
    pub ns_per_packet: f64,
    /// Each worker's share.
    pub workers: Vec<Worker>,
    /// Its faces, with their ports' modes and queues.
    pub faces: Vec<Face>,
    /// Why it dropped packets, where it did.
    pub drops: Vec<report::Drop>,
    /// Where it ran.
    pub host: Host,
}

impl Dut {
    /// Runs a router with the table as static routes, and no key.
    pub fn run(&self, setup: &Setup<'_>) -> Result<Report> {
        let way_out =
            |outlet| if self.peer == Peer::Oche { hop("out", outlet) } else { "out".into() };
        let routes = Workload::new(setup.table)?.routes(setup.table, way_out)?;
        let folder = Folder::new()?;
        let (config, log) = (folder.path().join("oche.toml"), folder.path().join("log"));
        fs::write(&config, self.config().to_string())?;
        let mut command = Command::new(setup.program);
        command.arg("run").arg(config).stdin(Stdio::null()).stdout(Stdio::null());
        let mut process = Process::start(command.stderr(File::create(&log)?), log)?;
        let router = RunDir::new(folder.path());
        process.wait_until(|| router.status().is_ok_and(|status| status.snapshots > 0))?;
        (setup.progress)(&format!("loading {} prefixes", routes.count()));
        router.set_routes(routes, true)?;

        let (peer, plane) = (self.peer, self.plane);
        (setup.progress)(&format!(
            "ready; on the other host, with the same table: oche gen --consumer IFACE \
             --producer IFACE --peer {peer} --plane {plane} --search"
        ));
        let (packets, faces) = self.watch(&router)?;
        let Status { prefixes, workers, .. } = router.status()?;
        let busy: u64 = workers.iter().map(|worker| worker.busy_ns).sum();
        let drops = router.drops()?.into_iter().filter(|drop| drop.packets > 0).collect();
        let (ns_per_packet, host) = (busy as f64 / packets as f64, Host::read());
        Ok(Report { case: "dut", prefixes, packets, ns_per_packet, workers, faces, drops, host })
    }

    fn config(&self) -> toml::Table {
        let ([inward, outward], plane) = (self.interfaces.clone(), self.plane.to_string());
        let [peer, same] = [self.peer; 2].map(|peer| peer.to_string());
        let mut engine = toml::toml! { plane = plane };
        if !self.cores.is_empty() {
            engine.insert(
                "cores".into(),
                Vec::from_iter(self.cores.iter().map(|&core| core as i64)).into(),
            );
        }
        toml::toml! {
            name = "/bench/dut"
            run_dir = "."
            engine = engine
            apps = { socket = "apps.sock" }
            routing = { protocol = "static", insecure = true }
            face = [
                { name = "in", interface = inward, peer = peer },
                { name = "out", interface = outward, peer = same },
            ]
        }
    }

    fn watch(&self, router: &RunDir) -> Result<(u64, Vec<Face>)> {
        let (mut packets, mut since) = (0, Instant::now());
        loop {
            sleep(LOOK);
            let faces = router.faces()?;
            let sent = faces.iter().map(|face| face.sent.interests + face.sent.data).sum();
            if sent > packets {
                (packets, since) = (sent, Instant::now());
            } else if packets > 0 && since.elapsed() >= self.patience {
                return Ok((packets, faces));
            }
            ensure!(
                packets > 0 || since.elapsed() < FIRST_PACKET_TIME,
                "no traffic came in 10 minutes"
            );
        }
    }
}
