//! What is measured.

mod bare;
pub(crate) mod nfd;
pub(crate) mod testpmd;

use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Result, anyhow};
use oche_formats::{RunDir, process};

pub(crate) use self::bare::Bare;

const START_TIME: Duration = Duration::from_secs(120);

/// All forwarders share one core, so each must leave it alone outside its own turns.
pub(crate) trait Forwarder {
    /// The process that forwards.
    fn pid(&self) -> Result<u32>;

    /// How long it has spent on packets so far.
    fn busy(&mut self) -> Result<Duration>;

    /// Begins its turn, and returns [`Self::busy`].
    fn resume(&mut self) -> Result<Duration> {
        self.busy()
    }

    /// Ends its turn, and returns [`Self::busy`].
    fn pause(&mut self) -> Result<Duration> {
        self.busy()
    }
}

impl Forwarder for RunDir {
    fn pid(&self) -> Result<u32> {
        Ok(self.status()?.engine_pid)
    }

    fn busy(&mut self) -> Result<Duration> {
        Ok(Duration::from_nanos(self.status()?.workers.iter().map(|worker| worker.busy_ns).sum()))
    }
}

/// Whether a program is on the PATH.
pub(crate) fn is_installed(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).any(|folder| folder.join(program).is_file())
}

/// A child that ends when this is dropped, or its thread does.
pub(crate) struct Process {
    pub child: Child,
    name: String,
    log: PathBuf,
}

impl Process {
    /// `log` is where the command sends its errors.
    pub fn start(command: &mut Command, log: PathBuf) -> Result<Self> {
        let name = command.get_program().display().to_string();
        let child =
            process::spawn_tied(command).map_err(|error| anyhow!("cannot run {name}: {error}"))?;
        Ok(Self { child, name, log })
    }

    /// Polls until it is ready, and fails if it ends first.
    pub fn wait_until(&mut self, mut is_ready: impl FnMut() -> bool) -> Result<()> {
        let mut has_ended = false;
        oche_lab::wait_for(&format!("{} to start", self.name), START_TIME, || {
            has_ended = !matches!(self.child.try_wait(), Ok(None));
            has_ended || is_ready()
        })?;
        if has_ended { Err(self.failure(&format!("{} stopped", self.name))) } else { Ok(()) }
    }

    /// An error with the end of its log.
    pub fn failure(&self, what: &str) -> anyhow::Error {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        anyhow!("{what}:\n{}", lines[lines.len().saturating_sub(10)..].join("\n"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        process::stop(&mut self.child);
    }
}
