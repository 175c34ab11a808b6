//! NFD, with its multicast Ethernet faces and no cache.

use std::fmt::Write;
use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use oche_generator::Workload;
use oche_wire::Name;

use super::{Forwarder, Process};

pub(crate) const PROGRAM: &str = "nfd";
/// NFD takes one signed command for each route. A small table is in its favour.
pub(crate) const PREFIXES: usize = 1000;
/// A deeper one overflows its capture buffer, and each loss would then hold the generator back.
pub(crate) const WINDOW: u32 = 256;

const CONFIG: &str = "
log { default_level WARN }
tables { cs_max_packets 0 }
face_system {
  general { enable_congestion_marking no }
  unix { path \"SOCKET\" }
  ether { listen no \n mcast yes }
}
authorizations { authorize { certfile any \n privileges { faces \n fib \n strategy-choice \n } } }
rib { localhost_security { trust-anchor { type any } } }
";

pub(crate) struct Nfd(Process);

impl Nfd {
    /// Starts it in this thread's namespace, where it uses every interface, with a route for each of
    /// the workload's prefixes out of this one. It writes only in `folder`.
    pub fn start(outward: &str, workload: &Workload, core: usize, folder: &Path) -> Result<Self> {
        let [config, socket, log, batch] =
            ["nfd.conf", "nfd.sock", "log", "routes"].map(|name| folder.join(name));
        fs::write(&config, CONFIG.replace("SOCKET", &socket.display().to_string()))?;
        let command = |program| {
            let mut command = Command::new(program);
            command.env("HOME", folder).stdin(Stdio::null());
            command.env("NDN_CLIENT_TRANSPORT", format!("unix://{}", socket.display()));
            command
        };
        let mut nfd = command("taskset");
        nfd.args(["-c", &core.to_string(), PROGRAM, "--config"]).arg(config);
        let mut process =
            Process::start(nfd.stdout(Stdio::null()).stderr(File::create(&log)?), log)?;
        let nfdc = |arguments: &[&str]| -> Result<String> {
            let output = command("nfdc").args(arguments).output().context("cannot run nfdc")?;
            ensure!(output.status.success(), "nfdc: {}", String::from_utf8_lossy(&output.stderr));
            Ok(String::from_utf8_lossy(&output.stdout).into())
        };
        process.wait_until(|| socket.exists() && nfdc(&["route", "list"]).is_ok())?;

        let faces = nfdc(&["face", "list", "local", &format!("dev://{outward}")])?;
        let face = faces.split_whitespace().find_map(|word| word.strip_prefix("faceid="));
        let face = face.context("NFD has no Ethernet face; was it built with libpcap?")?;
        let mut routes = String::new();
        for (prefix, _) in workload.iter() {
            writeln!(routes, "route add prefix {} nexthop {face}", Name::from_bytes(prefix)?)?;
        }
        fs::write(&batch, routes)?;
        nfdc(&["--batch", &batch.display().to_string()])?;
        Ok(Self(process))
    }
}

impl Forwarder for Nfd {
    /// It sleeps whenever it has no packet, so this is the CPU time of its forwarding thread.
    fn busy(&mut self) -> Result<Duration> {
        let times = fs::read_to_string(format!("/proc/{}/schedstat", self.0.child.id()))?;
        Ok(Duration::from_nanos(times.split(' ').next().unwrap_or_default().parse()?))
    }
}
