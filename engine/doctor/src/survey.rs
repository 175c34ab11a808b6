//! Reading the facts. One that cannot be read is `None`.

use std::collections::BTreeMap;
use std::fs;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::Command;

use libbpf_rs::{Xdp, XdpFlags};
use nix::sys::resource::{Resource, getrlimit};
use oche_engine::xdp::Interface;
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketType};
use serde_json::Value;

#[derive(Default)]
pub(crate) struct Host {
    pub kernel: String,
    pub has_af_xdp: bool,
    /// One bit for each that this process has.
    pub capabilities: u64,
    /// The hard limit, which the engine raises itself to.
    pub memlock: u64,
    pub cores: usize,
    pub numa_nodes: usize,
    pub free_huge_bytes: u64,
    pub runs_irqbalance: bool,
    pub program: String,
}

#[derive(Default)]
pub(crate) struct Nic {
    pub name: String,
    pub is_up: Option<bool>,
    pub has_carrier: Option<bool>,
    pub driver: Option<String>,
    /// The `NETDEV_XDP_ACT` bits, which Linux reports from 6.3.
    pub xdp_features: u64,
    /// The id of its XDP program, and the hook that it is on.
    pub xdp_program: Option<(u32, &'static str)>,
    pub queues: u32,
    pub most_queues: Option<u32>,
    pub mtu: usize,
    pub strips_vlan_tags: Option<bool>,
    /// Each interrupt, and the cores that take it.
    pub interrupts: BTreeMap<u32, String>,
    /// Its NUMA node, and that node's cores.
    pub node: Option<(u32, String)>,
}

impl Host {
    pub fn read() -> Self {
        let opened = rustix::net::socket(AddressFamily::XDP, SocketType::RAW, None);
        let memory = |key| field(&read("/proc/meminfo")?, key)?.parse::<u64>().ok();
        let capabilities = read("/proc/self/status").and_then(|status| field(&status, "CapEff:"));
        let is_node = |path: &PathBuf| path.join("cpulist").exists();
        Self {
            kernel: read("/proc/sys/kernel/osrelease").unwrap_or_default(),
            has_af_xdp: !matches!(opened, Err(Errno::AFNOSUPPORT)),
            capabilities: capabilities
                .and_then(|hex| u64::from_str_radix(&hex, 16).ok())
                .unwrap_or(0),
            memlock: getrlimit(Resource::RLIMIT_MEMLOCK).map_or(0, |(_, hard)| hard),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            numa_nodes: list("/sys/devices/system/node").filter(is_node).count(),
            free_huge_bytes: memory("HugePages_Free:").unwrap_or(0)
                * memory("Hugepagesize:").unwrap_or(0)
                * 1024,
            runs_irqbalance: list("/proc")
                .any(|each| read(each.join("comm")).is_some_and(|name| name == "irqbalance")),
            program: std::env::current_exe()
                .map_or("oche".into(), |path| path.display().to_string()),
        }
    }
}

impl Nic {
    /// `/sys/class/net` may show another namespace's interfaces, so the device is found by `ip`.
    pub fn read(interface: &Interface) -> Self {
        let name = &interface.name;
        let json = |program, arguments: &[&str]| {
            let listed: Value = serde_json::from_str(&run(program, arguments)?).ok()?;
            listed.get(0).cloned()
        };
        let link =
            json("ip", &["-json", "-details", "link", "show", "dev", name]).unwrap_or_default();
        let flag = |flag: &str| Some(link["flags"].as_array()?.iter().any(|each| each == flag));
        let device = link["parentbus"].as_str().zip(link["parentdev"].as_str());
        let device = device.and_then(|(bus, id)| {
            Path::new("/sys/bus").join(bus).join("devices").join(id).canonicalize().ok()
        });
        let driver = device.as_ref().and_then(|device| fs::read_link(device.join("driver")).ok());
        let driver = driver.and_then(|path| Some(path.file_name()?.to_string_lossy().into_owned()));
        // A virtio device's interrupts and node belong to the PCI device above it.
        let above = |file| {
            device.as_ref()?.ancestors().take(2).map(|at| at.join(file)).find(|path| path.exists())
        };
        let interrupt = |path: PathBuf| {
            let number: u32 = path.file_name()?.to_str()?.parse().ok()?;
            Some((number, read(format!("/proc/irq/{number}/effective_affinity_list"))?))
        };
        // A query uses no program, so any descriptor will do.
        let xdp = Xdp::new(std::io::stderr().as_fd())
            .query(interface.index as i32, XdpFlags::NONE)
            .unwrap_or_default();
        let hooks = [
            (xdp.drv_prog_id, "xdp"),
            (xdp.skb_prog_id, "xdpgeneric"),
            (xdp.hw_prog_id, "xdpoffload"),
        ];
        let features = run("ethtool", &["--show-features", name]);
        let channels = run("ethtool", &["--show-channels", name]);
        Self {
            name: name.clone(),
            is_up: flag("UP"),
            has_carrier: flag("LOWER_UP"),
            driver: driver.or_else(|| link["linkinfo"]["info_kind"].as_str().map(String::from)),
            xdp_features: xdp.feature_flags,
            xdp_program: hooks.into_iter().find(|(id, _)| *id != 0),
            queues: interface.queues,
            most_queues: channels.and_then(|text| field(&text, "Combined:")?.parse().ok()),
            mtu: interface.mtu,
            strips_vlan_tags: features
                .and_then(|text| field(&text, "rx-vlan-offload:"))
                .map(|state| state == "on"),
            interrupts: above("msi_irqs")
                .into_iter()
                .flat_map(list)
                .filter_map(interrupt)
                .collect(),
            node: above("numa_node")
                .and_then(|path| read(path)?.parse().ok())
                .zip(above("local_cpulist").and_then(read)),
        }
    }
}

pub(crate) fn ethernet_interfaces() -> Vec<Interface> {
    let all = nix::net::if_::if_nameindex();
    let names = all.iter().flatten().map(|each| each.name().to_string_lossy().into_owned());
    // Kernels make virtual interfaces that nobody uses, such as `ifb0`, and leave them down.
    let matters = |name: &String| {
        let folder = Path::new("/sys/class/net").join(name);
        let is_down = read(folder.join("operstate")).is_some_and(|state| state == "down");
        name != "lo" && (!is_down || folder.join("device").exists())
    };
    names.filter(matters).filter_map(|name| Interface::find(&name).ok()).collect()
}

fn read(path: impl AsRef<Path>) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().into())
}

fn list(folder: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// The word after the first line that starts with a key.
fn field(text: &str, key: &str) -> Option<String> {
    text.lines()
        .find_map(|line| line.strip_prefix(key)?.split_whitespace().next())
        .map(String::from)
}

/// Such programs are often outside an ordinary user's PATH.
fn run(program: &str, arguments: &[&str]) -> Option<String> {
    let output = ["", "/usr/sbin/", "/sbin/"].iter().find_map(|folder| {
        Command::new(format!("{folder}{program}")).args(arguments).output().ok()
    })?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}
