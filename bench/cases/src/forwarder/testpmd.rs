//! DPDK's `testpmd`, driven through its prompt. It never sleeps, so it is stopped between turns.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::{Forwarder, Process, START_TIME};

pub(crate) const PROGRAM: &str = "dpdk-testpmd";
/// What DPDK keeps free at the front of a buffer.
const HEADROOM: u32 = 128;

/// Its two ports.
pub(crate) enum Ports {
    /// Interfaces. It reads no byte of their frames.
    Xdp([String; 2]),
    /// Sockets to serve, and the size of their buffers. It swaps each frame's addresses.
    Memif([String; 2], u32),
}

pub(crate) struct Testpmd {
    process: Process,
    lines: Receiver<String>,
    busy: Duration,
}

impl Testpmd {
    /// Its prompt runs on the first core and it forwards on the second. It writes only in `folder`.
    pub fn start(ports: &Ports, [prompt, forwarding]: [usize; 2], folder: &Path) -> Result<Self> {
        let (devices, mode, buffer) = match ports {
            Ports::Xdp(names) => {
                ([0, 1].map(|at| format!("net_af_xdp{at},iface={}", names[at])), "io", 2048)
            }
            Ports::Memif(sockets, size) => {
                let options = format!("role=server,socket-abstract=no,bsize={size}");
                let device = |at: usize| format!("net_memif{at},{options},socket={}", sockets[at]);
                ([0, 1].map(device), "macswap", *size)
            }
        };
        let log = folder.join("log");
        // Without stdbuf, its answers would wait in a buffer.
        let mut command = Command::new("stdbuf");
        command
            .args(["-oL", PROGRAM, "--no-huge", "-m", "512", "--no-pci", "--iova-mode=va"])
            .args(["--no-shconf", "--no-telemetry", &format!("--lcores=0@{prompt},1@{forwarding}")])
            .args(devices.map(|device| format!("--vdev={device}")))
            .args(["--", "-i", "--burst=64", "--total-num-mbufs=16384", "--no-mlockall"])
            .args(["--record-core-cycles", "--no-flush-rx", "--disable-link-check"])
            .args([format!("--forward-mode={mode}"), format!("--mbuf-size={}", buffer + HEADROOM)])
            .env("RUNTIME_DIRECTORY", folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(File::create(&log)?);
        let mut process = Process::start(&mut command, log)?;
        let output = BufReader::new(process.child.stdout.take().expect("it is piped"));
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        let mut testpmd = Self { process, lines, busy: Duration::ZERO };
        testpmd.ask("show config fwd", "packet forwarding - ports=2").map(|_| testpmd)
    }

    /// Gives a command, and returns the first line of its answer that has these words.
    fn ask(&mut self, command: &str, words: &str) -> Result<String> {
        let input = self.process.child.stdin.as_mut().expect("it is piped");
        // If it has gone, its log says more than the broken pipe.
        let _ = writeln!(input, "{command}");
        let mut lines = std::iter::from_fn(|| self.lines.recv_timeout(START_TIME).ok());
        let answer =
            lines.find(|line| line.contains(words) || line.contains("forwarding - ports="));
        let answer = answer.filter(|line| line.contains(words));
        answer.ok_or_else(|| self.process.failure(&format!("{PROGRAM} failed at `{command}`")))
    }
}

/// Reads a line such as `CPU cycles/packet=61.2 (total cycles=612 / …=10) at 2400 MHz Clock`.
fn busy_time(line: &str) -> Option<Duration> {
    let number = |after| line.split_once(after)?.1.split(' ').next()?.parse::<f64>().ok();
    Duration::try_from_secs_f64(number(" cycles=")? / number(") at ")? / 1e6).ok()
}

impl Forwarder for Testpmd {
    fn pid(&self) -> Result<u32> {
        Ok(self.process.child.id())
    }

    fn busy(&mut self) -> Result<Duration> {
        Ok(self.busy)
    }

    fn resume(&mut self) -> Result<Duration> {
        self.ask("start", "packet forwarding - ports=2")?;
        self.busy()
    }

    fn pause(&mut self) -> Result<Duration> {
        self.ask("stop", "Accumulated forward statistics")?;
        // The line of cycles is missing if no packet came, which the generator reports.
        let lines = std::iter::from_fn(|| self.lines.recv_timeout(START_TIME).ok());
        let times = lines.take_while(|line| line != "Done.").filter_map(|line| busy_time(&line));
        self.busy += times.sum();
        self.busy()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn busy_time_is_cycles_over_the_clock() {
        let line = "  CPU cycles/packet=60.00 (total cycles=6000000 / total io packets=100000) at 2000 MHz Clock";
        assert_eq!(busy_time(line), Some(Duration::from_millis(3)));
        assert_eq!(busy_time("  RX-packets: 5"), None);
    }
}
