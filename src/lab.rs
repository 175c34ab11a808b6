//! `oche lab`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::{Args, value_parser};
use nix::sys::signal::{SigSet, Signal};
use oche_formats::process;
use oche_lab::{Settings, Topology};
use serde_json::json;

use crate::output::{Output, note, seconds, table};

#[derive(Args)]
pub struct Lab {
    /// A topology file, or a generator such as grid:3x3 [default: r1, r2 and r3 in a row]
    topology: Option<PathBuf>,
    /// Queues on each link
    #[arg(long, default_value_t = 2, value_parser = value_parser!(u32).range(1..=16))]
    queues: u32,
    /// End after this many seconds [default: when interrupted]
    #[arg(long, value_parser = seconds, conflicts_with = "command")]
    seconds: Option<Duration>,
    /// Run this, with the lab's folder in OCHE_LAB, and end when it does
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Lab {
    pub fn run(self, output: Output) -> Result<()> {
        let read = |path: &std::path::Path| {
            Topology::read(path, |note| crate::output::note!("{}: {note}", path.display()))
        };
        let topology = self.topology.as_deref().map_or(Ok(Topology::line(3)), read)?;
        let lab = oche_lab::Lab::build(
            &std::env::current_exe()?,
            &topology,
            self.queues,
            &Settings::default(),
        )?;
        if !lab.is_privileged() {
            note!("without privileges, the routers are joined by Unix sockets and not AF_XDP");
        }
        if let [program, arguments @ ..] = &self.command[..] {
            let status = process::spawn_tied(
                Command::new(program).args(arguments).env("OCHE_LAB", lab.path()),
            )
            .and_then(|mut child| child.wait())
            .map_err(|error| anyhow!("cannot run {}: {error}", program.display()))?;
            ensure!(status.success(), "{} ended with {status}", program.display());
            return Ok(());
        }
        let stop: SigSet = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().collect();
        stop.thread_block()?;

        let folder = |node: &String| lab.run_dir(node).path().display().to_string();
        let routers =
            topology.nodes.iter().map(|node| json!({"name": node, "run_dir": folder(node)}));
        output.print(&json!({"folder": lab.path(), "routers": routers.collect::<Vec<_>>()}), || {
            let routers = table(["ROUTER", "RUN FOLDER"], topology.nodes.iter().map(|node| [node.clone(), folder(node)]));
            let first = folder(&topology.nodes[0]);
            format!("{routers}\nIn another terminal, try: oche --run-dir {first} show neighbors\nCtrl-C ends the lab.")
        })?;
        let (sender, stopped) = std::sync::mpsc::channel();
        std::thread::spawn(move || sender.send(stop.wait()));
        let _ = stopped.recv_timeout(self.seconds.unwrap_or(Duration::MAX));
        Ok(())
    }
}
