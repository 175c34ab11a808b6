//! Putting workers and memory near the NIC.
#![allow(unsafe_code)]

use std::fs;
use std::path::Path;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use crate::Error;

/// The most workers that the engine starts without being told to.
const DEFAULT_WORKERS: usize = 8;

/// The NUMA node that a NIC is attached to.
#[derive(Debug, PartialEq)]
pub struct Node {
    /// As the kernel numbers it.
    pub number: usize,
    /// Its cores.
    pub cores: Vec<usize>,
}

impl Node {
    /// The node of the first of these interfaces that has one. Virtual interfaces have none.
    pub fn of<'a>(sysfs: &Path, mut interfaces: impl Iterator<Item = &'a str>) -> Option<Self> {
        let read = |path: String| fs::read_to_string(sysfs.join(path)).ok();
        interfaces.find_map(|name| {
            let number = read(format!("class/net/{name}/device/numa_node"))?.trim().parse().ok()?;
            let list = read(format!("devices/system/node/node{number}/cpulist"))?;
            let ranges = list.trim().split(',').filter_map(|range| {
                let (first, last) = range.split_once('-').unwrap_or((range, range));
                Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
            });
            Some(Self { number, cores: ranges.flatten().collect() })
        })
    }

    /// Has this thread, and those that it starts, take memory from the node while it has any.
    pub fn prefer_memory(&self) -> nix::Result<()> {
        const BITS: usize = libc::c_ulong::BITS as usize;
        let mut mask: Vec<libc::c_ulong> = vec![0; self.number / BITS + 1];
        mask[self.number / BITS] = 1 << (self.number % BITS);
        let (mode, bits) = (libc::MPOL_PREFERRED, mask.len() * BITS + 1);
        // SAFETY: the kernel reads one bit fewer than it is told, which is exactly the mask.
        let status = unsafe { libc::syscall(libc::SYS_set_mempolicy, mode, mask.as_ptr(), bits) };
        nix::Error::result(status).map(drop)
    }
}

/// Keeps this thread, and those that it starts, off the workers' cores if it has any other. A worker
/// then pins itself.
pub fn leave_cores(workers: &[usize]) -> nix::Result<()> {
    let mut allowed = sched_getaffinity(Pid::from_raw(0))?;
    workers.iter().try_for_each(|&core| allowed.unset(core))?;
    let has_other = (0..CpuSet::count()).any(|core| allowed.is_set(core) == Ok(true));
    if has_other { sched_setaffinity(Pid::from_raw(0), &allowed) } else { Ok(()) }
}

/// The cores that this thread runs on.
pub fn allowed() -> Vec<usize> {
    core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
}

/// Checks that a thread can be pinned to each. A process does not start on the cores that `isolcpus`
/// names, and may still ask for them. So a thread asks for all, and sees what the kernel grants.
pub fn check_cores(cores: &[usize]) -> Result<(), Error> {
    let widen = || {
        let mut all = CpuSet::new();
        (0..CpuSet::count()).for_each(|core| _ = all.set(core));
        let _ = sched_setaffinity(Pid::from_raw(0), &all);
        allowed()
    };
    let granted = std::thread::spawn(widen).join().expect("it does not panic");
    match cores.iter().find(|core| !granted.contains(core)) {
        Some(&core) => Err(Error::Core(core, granted)),
        None => Ok(()),
    }
}

/// The cores that the workers would take by default, if this interface had so many queues.
pub fn default_cores(interface: &str, queues: usize) -> Vec<usize> {
    choose_cores(allowed(), Node::of("/sys".as_ref(), [interface].into_iter()).as_ref(), queues)
}

/// A core for each queue of the widest interface: the last ones of the NIC's node. The first is left
/// for control and the kernel.
pub fn choose_cores(allowed: Vec<usize>, node: Option<&Node>, queues: usize) -> Vec<usize> {
    let is_near = |core: &usize| node.is_some_and(|node| node.cores.contains(core));
    let near: Vec<_> = allowed.iter().copied().filter(is_near).collect();
    let cores = if near.is_empty() { allowed } else { near };
    let count = queues.min(DEFAULT_WORKERS).min(cores.len().saturating_sub(1)).max(1);
    cores.get(cores.len().wrapping_sub(count)..).map_or(vec![0], <[_]>::to_vec)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn workers_take_the_last_allowed_cores_of_the_nics_node() {
        let sysfs = tempfile::tempdir().unwrap();
        for (path, text) in [
            ("class/net/virtio/device/numa_node", "-1\n"),
            ("class/net/nic/device/numa_node", "0\n"),
            ("devices/system/node/node0/cpulist", "0-3,8,10-11\n"),
        ] {
            let path = sysfs.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let node = Node::of(sysfs.path(), ["veth", "virtio", "nic"].into_iter());
        let choose = |allowed: std::ops::Range<usize>, queues| {
            choose_cores(allowed.collect(), node.as_ref(), queues)
        };
        assert_eq!(choose(0..16, 4), [3, 8, 10, 11]);
        assert_eq!(choose(0..8, 64), [1, 2, 3]);
        assert_eq!(choose(4..8, 2), [6, 7]);
    }

    #[test]
    fn memory_comes_from_the_preferred_node() {
        // A kernel without NUMA has neither the call nor the file.
        if Path::new("/proc/thread-self/numa_maps").exists() {
            Node { number: 0, cores: Vec::new() }.prefer_memory().unwrap();
            assert!(
                fs::read_to_string("/proc/thread-self/numa_maps").unwrap().contains("prefer:0")
            );
        }
    }
}
