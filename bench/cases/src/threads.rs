//! What the kernel knows of a forwarder's threads: how long they ran, and how long they were kept
//! from their cores.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};

/// The unit of `/proc/stat`.
const TICK: Duration = Duration::from_millis(10);

/// Sums over some threads, since they started.
#[derive(Clone, Copy)]
pub(crate) struct Times {
    pub ran: Duration,
    /// They were ready while another task had their core, or the hypervisor had taken it.
    pub waited: Duration,
}

/// Some threads of a process, and the cores that they are pinned to.
pub(crate) struct Threads {
    folders: Vec<PathBuf>,
    cores: Vec<usize>,
}

impl Threads {
    pub fn all(pid: u32) -> Result<Self> {
        let tasks = fs::read_dir(format!("/proc/{pid}/task")).context("a forwarder has ended")?;
        Ok(Self { folders: tasks.flatten().map(|task| task.path()).collect(), cores: Vec::new() })
    }

    /// Those that are pinned to one of these cores.
    pub fn on(pid: u32, cores: &[usize]) -> Result<Self> {
        let is_pinned = |folder: &PathBuf| {
            let status = fs::read_to_string(folder.join("status")).unwrap_or_default();
            let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
            list.and_then(|list| list.trim().parse().ok()).is_some_and(|it| cores.contains(&it))
        };
        let folders = Self::all(pid)?.folders.into_iter().filter(is_pinned).collect();
        Ok(Self { folders, cores: cores.into() })
    }

    /// A thread that has ended counts for nothing.
    pub fn times(&self) -> Result<Times> {
        let mut times = Times { ran: Duration::ZERO, waited: self.stolen()? };
        for folder in &self.folders {
            let text = fs::read_to_string(folder.join("schedstat")).unwrap_or_default();
            let mut fields =
                text.split(' ').map_while(|it| it.parse().ok().map(Duration::from_nanos));
            times.ran += fields.next().unwrap_or_default();
            times.waited += fields.next().unwrap_or_default();
        }
        Ok(times)
    }

    fn stolen(&self) -> Result<Duration> {
        let text = fs::read_to_string("/proc/stat")?;
        let ticks = |core: &usize| {
            let line = text.lines().find_map(|line| line.strip_prefix(&format!("cpu{core} ")))?;
            line.split(' ').nth(7)?.parse().ok()
        };
        Ok(self.cores.iter().filter_map(ticks).map(|ticks: u32| ticks * TICK).sum())
    }
}

/// How long the calling thread has run.
pub(crate) fn own_time() -> Result<Duration> {
    Ok(nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID.now()?.into())
}
