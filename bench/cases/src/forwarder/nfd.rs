//! NFD, with no cache, which is in its favour.

use std::fmt::Write;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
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
  unix { path \"SOCKET\" }
  FACES
}
authorizations { authorize { certfile any \n privileges { faces \n fib \n strategy-choice \n } } }
rib { localhost_security { trust-anchor { type any } } }
";

/// The faces that it has beside its applications'.
pub(crate) enum Faces<'a> {
    /// None. With `marks` it marks congestion, as it does by default.
    None { marks: bool },
    /// A multicast face on every interface. The routes lead out of this one.
    Ethernet(&'a str),
    /// Two from this port, to the consumer and to the producer.
    Udp(u16, [SocketAddr; 2]),
}

pub(crate) struct Nfd(Process);

/// A command that finds the forwarder at this socket, and keeps its keys in `folder`.
pub(crate) fn client(program: &str, socket: &Path, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.env("HOME", folder).stdin(Stdio::null());
    command.env("NDN_CLIENT_TRANSPORT", format!("unix://{}", socket.display()));
    command
}

impl Nfd {
    /// The socket of the one that writes in this folder.
    pub fn socket(folder: &Path) -> PathBuf {
        folder.join("nfd.sock")
    }

    /// Starts it in this thread's namespace. If it has faces, it is given a route for each of the
    /// workload's prefixes. It writes only in `folder`.
    pub fn start(
        faces: &Faces<'_>,
        workload: &Workload,
        core: usize,
        folder: &Path,
    ) -> Result<Self> {
        let [config, log, batch] = ["nfd.conf", "log", "routes"].map(|name| folder.join(name));
        let socket = Self::socket(folder);
        // The generator takes no notice of marks, so NFD need not look at its queues for it.
        let unmarked = "general { enable_congestion_marking no }";
        let section = match faces {
            Faces::None { marks: true } => String::new(),
            Faces::None { marks: false } => unmarked.into(),
            Faces::Ethernet(_) => format!("{unmarked} \n ether {{ listen no \n mcast yes }}"),
            Faces::Udp(port, _) => {
                format!(
                    "{unmarked} \n udp {{ listen no \n mcast no \n enable_v6 no \n port {port} }}"
                )
            }
        };
        let text = CONFIG.replace("FACES", &section);
        fs::write(&config, text.replace("SOCKET", &socket.display().to_string()))?;
        let mut nfd = client("taskset", &socket, folder);
        nfd.args(["-c", &core.to_string(), PROGRAM, "--config"]).arg(config);
        let mut process =
            Process::start(nfd.stdout(Stdio::null()).stderr(File::create(&log)?), log)?;
        let nfdc = |arguments: &[&str]| -> Result<String> {
            let output = client("nfdc", &socket, folder).args(arguments).output();
            let output = output.context("cannot run nfdc")?;
            ensure!(output.status.success(), "nfdc: {}", String::from_utf8_lossy(&output.stderr));
            Ok(String::from_utf8_lossy(&output.stdout).into())
        };
        process.wait_until(|| socket.exists() && nfdc(&["route", "list"]).is_ok())?;

        let outward = match faces {
            Faces::None { .. } => return Ok(Self(process)),
            Faces::Ethernet(outward) => ["local".into(), format!("dev://{outward}")],
            Faces::Udp(_, peers) => {
                let [consumer, producer] = peers.map(|peer| format!("udp4://{peer}"));
                for peer in [&consumer, &producer] {
                    nfdc(&["face", "create", peer, "persistency", "permanent"])?;
                }
                ["remote".into(), producer]
            }
        };
        let faces = nfdc(&["face", "list", &outward[0], &outward[1]])?;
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
    fn pid(&self) -> Result<u32> {
        Ok(self.0.child.id())
    }

    /// It sleeps whenever it has no packet, so this is the CPU time of its forwarding thread.
    fn busy(&mut self) -> Result<Duration> {
        let times = fs::read_to_string(format!("/proc/{}/schedstat", self.0.child.id()))?;
        Ok(Duration::from_nanos(times.split(' ').next().unwrap_or_default().parse()?))
    }
}
