//! Reading the facts.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};

use nix::sys::resource::{Resource, getrlimit};
use oche_bpf::Program;
use oche_formats::config::Engine;
use oche_port::Error;
use oche_port::budget::port_options;
use oche_port::placement::{self, default_cores};
use oche_port::xdp::{self, Interface, Kernel, Outlook};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketType};
use rustix::thread::{CapabilitySet, capabilities};

pub(crate) struct Host {
    pub kernel: Kernel,
    /// What came of loading the program: whether it was the variant with multi-buffer.
    pub loading: Result<bool, Error>,
    pub may_open_sockets: bool,
    pub capabilities: CapabilitySet,
    pub is_root: bool,
    pub is_in_user_namespace: bool,
    /// The hard limit, which the engine raises itself to.
    pub memlock: u64,
    pub cores: Vec<usize>,
    pub numa_nodes: usize,
    pub huge_page: u64,
    pub free_huge_bytes: u64,
    pub runs_irqbalance: bool,
    pub program: String,
}

pub(crate) struct Nic {
    pub outlook: Outlook,
    pub has_carrier: bool,
    pub has_vlans: bool,
    /// Its queueing discipline, unless that is a default one.
    pub shaper: Option<String>,
    /// Whether its XDP program is known to be oche's.
    pub runs_oche: bool,
    pub defers_interrupts: bool,
    /// How many workers a router would start if it had any number of queues.
    pub most_workers: usize,
    /// The cores of those that it would start now, how it would open the interface, and the bytes
    /// that this would lock.
    pub workers: Vec<usize>,
    pub options: xdp::Options,
    pub buffers: u64,
    /// Each interrupt, and the first core that takes it.
    pub interrupts: BTreeMap<u32, usize>,
    /// Its NUMA node, and that node's cores.
    pub node: Option<(u32, String)>,
}

impl Host {
    pub fn read() -> Self {
        // First, because libbpf may raise the limit on locked memory, as it will for the engine.
        let loading = xdp::try_loading();
        let opened = rustix::net::socket(AddressFamily::XDP, SocketType::RAW, None);
        let memory = |key| field(&read("/proc/meminfo")?, key)?.parse::<u64>().ok();
        let huge_page = memory("Hugepagesize:").unwrap_or(0) * 1024;
        let is_node = |path: &PathBuf| path.join("cpulist").exists();
        let is_whole = |map: String| map.split_whitespace().eq(["0", "0", "4294967295"]);
        Self {
            kernel: Kernel::running(),
            loading,
            may_open_sockets: !matches!(opened, Err(Errno::PERM | Errno::ACCESS)),
            capabilities: capabilities(None).map_or(CapabilitySet::empty(), |own| own.effective),
            is_root: nix::unistd::geteuid().is_root(),
            is_in_user_namespace: !read("/proc/self/uid_map").is_none_or(is_whole),
            memlock: getrlimit(Resource::RLIMIT_MEMLOCK).map_or(0, |(_, hard)| hard),
            cores: placement::allowed(),
            numa_nodes: list("/sys/devices/system/node").filter(is_node).count(),
            huge_page,
            free_huge_bytes: memory("HugePages_Free:").unwrap_or(0) * huge_page,
            runs_irqbalance: list("/proc")
                .any(|each| read(each.join("comm")).is_some_and(|name| name == "irqbalance")),
            program: std::env::current_exe()
                .map_or("oche".into(), |path| path.display().to_string()),
        }
    }
}

impl Nic {
    pub fn read(interface: &Interface) -> Result<Self, Error> {
        let outlook = Outlook::of(interface)?;
        let workers = default_cores(&interface.name, interface.queues as usize);
        let options = port_options(&Engine::default(), workers.len(), 1, 0);
        let file = |name| interface.device.as_ref().map(|device| device.join(name));
        let interrupt = |path: PathBuf| {
            let number: u32 = path.file_name()?.to_str()?.parse().ok()?;
            let cores = read(format!("/proc/irq/{number}/effective_affinity_list"))?;
            Some((number, cores.split([',', '-']).next()?.parse().ok()?))
        };
        Ok(Self {
            has_carrier: UnixDatagram::unbound().is_ok_and(|socket| interface.has_carrier(&socket)),
            has_vlans: !interface.vlans().is_empty(),
            shaper: interface.shaper(),
            runs_oche: outlook.support.program.is_some_and(|(id, _)| Program::is_ours(id)),
            defers_interrupts: interface.defers_interrupts(),
            most_workers: default_cores(&interface.name, usize::MAX).len(),
            workers,
            options,
            buffers: xdp::locked_memory(&outlook, options) as u64,
            interrupts: file("msi_irqs").into_iter().flat_map(list).filter_map(interrupt).collect(),
            node: file("numa_node")
                .and_then(|path| read(path)?.parse().ok())
                .zip(file("local_cpulist").and_then(read)),
            outlook,
        })
    }
}

pub(crate) fn ethernet_interfaces() -> Vec<Interface> {
    // Kernels make virtual interfaces that nobody uses, such as `ifb0`, and leave them down.
    let matters = |name: &String| {
        let folder = Path::new("/sys/class/net").join(name);
        let is_down = read(folder.join("operstate")).is_some_and(|state| state == "down");
        !is_down || folder.join("device").exists()
    };
    xdp::ethernet_names()
        .into_iter()
        .filter(matters)
        .filter_map(|name| Interface::find(&name).ok())
        .collect()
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
