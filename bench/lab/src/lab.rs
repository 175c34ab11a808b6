//! Building a lab, and running things in it.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use oche_formats::config::Peer;
use oche_formats::report::Face;
use oche_formats::{RunDir, process};

use crate::folder::Folder;
use crate::link::End;
use crate::namespace::Namespace;
use crate::{Error, Link, Medium, Settings, Topology, wait_for};

/// Generous, because a router may have a large table to compile on a busy machine.
const START_TIME: Duration = Duration::from_secs(120);
const SMALLEST_MTU: u32 = 68;

struct Node {
    namespace: Option<Namespace>,
    faces: Vec<toml::Table>,
    /// By interface, its MTU.
    mtus: BTreeMap<String, u32>,
    router: Option<Child>,
}

/// Nodes, each in a namespace of its own. A node is a router once it is started, and otherwise a
/// bare host. Node names must be plain words, and methods panic on one that the lab lacks.
pub struct Lab {
    program: PathBuf,
    is_privileged: bool,
    nodes: BTreeMap<String, Node>,
    links: u16,
    folder: Folder,
}

impl Lab {
    /// An empty lab whose routers run this `oche` program. Use it from one thread only.
    pub fn new(program: &Path) -> Result<Self, Error> {
        Ok(Self {
            program: program.into(),
            is_privileged: !matches!(Namespace::new(), Err(Error::Privileges)),
            nodes: BTreeMap::new(),
            links: 0,
            folder: Folder::new()?,
        })
    }

    /// Whether it has namespaces and AF_XDP. If not, every link is a [`Medium::Unix`] one.
    pub fn is_privileged(&self) -> bool {
        self.is_privileged
    }

    /// A lab with a router at every node of a topology, and every link up.
    pub fn build(
        program: &Path,
        topology: &Topology,
        queues: u32,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let mut lab = Self::new(program)?;
        topology.nodes.iter().try_for_each(|node| lab.add(node))?;
        for (a, b, cost) in &topology.links {
            lab.link(a, b, Link { cost: *cost, queues, ..Link::OCHE })?;
        }
        topology.nodes.iter().try_for_each(|node| lab.start(node, settings))?;
        topology.nodes.iter().try_for_each(|node| lab.wait_for_neighbors(node))?;
        Ok(lab)
    }

    /// The folder that holds each router's run folder.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// A router's run folder. Its configuration and log are there too.
    pub fn run_dir(&self, node: &str) -> RunDir {
        RunDir::new(self.path().join(node))
    }

    /// What a router has logged.
    pub fn log(&self, node: &str) -> String {
        fs::read_to_string(self.run_dir(node).path().join("log")).unwrap_or_default()
    }

    /// Adds a node, unless it is there.
    pub fn add(&mut self, node: &str) -> Result<(), Error> {
        if !self.nodes.contains_key(node) {
            let namespace = self.is_privileged.then(Namespace::new).transpose()?;
            let (faces, mtus) = Default::default();
            self.nodes.insert(node.into(), Node { namespace, faces, mtus, router: None });
        }
        Ok(())
    }

    /// Joins two nodes, adding them if need be, and returns the interface or socket path at each. A
    /// face is named after the node that it leads to, with `.2`, `.3` and so on for parallel links.
    ///
    /// Links are numbered from zero. If link N carries IP, `a` has 10.0.N.1/24 or fd00:N::1/64, and
    /// `b` the next address.
    pub fn link(&mut self, a: &str, b: &str, mut link: Link) -> Result<[String; 2], Error> {
        if !self.is_privileged {
            link.medium = Medium::Unix;
        }
        let ends = [false, true].map(|is_second| End { link: self.links, is_second });
        self.links += 1;
        let places = [self.add_face(a, b, link, ends[0])?, self.add_face(b, a, link, ends[1])?];
        if link.medium == Medium::Unix {
            return Ok(places);
        }
        let Link { queues, mtu, .. } = link;
        let [near, far] = [0, 1].map(|side| {
            let (name, mac) = (&places[side], ends[side].mac());
            format!("{name} address {mac} mtu {mtu} numtxqueues {queues} numrxqueues {queues}")
        });
        let namespace = self.namespace(b)?.path();
        self.ip(a, &format!("link add {near} type veth peer name {far} netns {namespace}"))?;
        for ((node, interface), end) in [a, b].into_iter().zip(&places).zip(ends) {
            // With no IPv6 address, the kernel sends nothing of its own on the link.
            let _ = self.ip(node, &format!("link set {interface} addrgenmode none"));
            self.ip(node, &format!("link set {interface} up"))?;
            if let Some(ip) = end.ip(link.medium) {
                let rest = if ip.is_ipv4() { "24" } else { "64 nodad" };
                self.ip(node, &format!("address add {ip}/{rest} dev {interface}"))?;
                if ip.is_ipv6() {
                    // The kernel solicits neighbours from a link-local address.
                    let host = 1 + u8::from(end.is_second);
                    self.ip(node, &format!("address add fe80::{host}/64 nodad dev {interface}"))?;
                }
            }
        }
        Ok(places)
    }

    /// Takes the faces of its links out of a node's configuration, so that peers use its listeners.
    pub fn forget_faces(&mut self, node: &str) {
        self.node(node).faces.clear();
    }

    /// Makes an interface drop all but the very smallest frames that arrive, and keep its carrier;
    /// or ends that. It loses any IPv6 address.
    pub fn silence(&self, node: &str, interface: &str, is_silent: bool) -> Result<(), Error> {
        let mtu = if is_silent { SMALLEST_MTU } else { self.nodes[node].mtus[interface] };
        self.ip(node, &format!("link set {interface} mtu {mtu}"))
    }

    /// Runs `ip` in a node's namespace. No argument may hold a space.
    pub fn ip(&self, node: &str, arguments: &str) -> Result<(), Error> {
        self.namespace(node)?.ip(arguments)
    }

    /// Runs `work` on this thread, in a node's namespace.
    pub fn enter<T>(&self, node: &str, work: impl FnOnce() -> T) -> Result<T, Error> {
        Ok(self.namespace(node)?.enter(work)?)
    }

    /// Writes a node's configuration, with a face for each of its links, and returns its path.
    pub fn configure(&self, node: &str, settings: &Settings) -> Result<PathBuf, Error> {
        let folder = self.path().join(node);
        fs::create_dir_all(&folder)?;
        fs::write(folder.join("routes.txt"), &settings.routes)?;
        fs::write(folder.join("oche.toml"), settings.to_toml(node, &self.nodes[node].faces)?)?;
        let mut keys = File::options();
        let mut keys =
            keys.write(true).create(true).truncate(true).mode(0o600).open(folder.join("keys"))?;
        settings.keys.iter().try_for_each(|key| writeln!(keys, "{}", key.to_line()))?;
        Ok(folder.join("oche.toml"))
    }

    /// Runs `oche run` on a node, and waits until its engine has a table.
    pub fn start(&mut self, node: &str, settings: &Settings) -> Result<(), Error> {
        let (config, run_dir) = (self.configure(node, settings)?, self.run_dir(node));
        let mut command = Command::new(&self.program);
        command.arg("run").arg(config).stdin(Stdio::null()).stdout(Stdio::null());
        command.stderr(File::create(run_dir.path().join("log"))?);
        let mut spawn = || process::spawn_tied(&mut command);
        let child = if self.is_privileged { self.enter(node, spawn)?? } else { spawn()? };
        let child = self.node(node).router.insert(child);
        let mut has_ended = false;
        wait_for(&format!("router {node} to start"), START_TIME, || {
            has_ended = !matches!(child.try_wait(), Ok(None));
            has_ended || run_dir.status().is_ok_and(|status| status.snapshots > 0)
        })?;
        if has_ended { Err(Error::Router(node.into(), self.log(node))) } else { Ok(()) }
    }

    /// Stops a node's router.
    pub fn stop(&mut self, node: &str) {
        if let Some(mut child) = self.node(node).router.take() {
            process::stop(&mut child);
        }
    }

    /// Waits until a router's oche faces, and its others on AF_XDP, are all up.
    pub fn wait_for_neighbors(&self, node: &str) -> Result<(), Error> {
        let run_dir = self.run_dir(node);
        wait_for(&format!("the neighbours of {node}"), START_TIME, || {
            let is_ready = |face: &Face| face.up || (face.peer == Peer::Ndn && face.port.is_none());
            run_dir.faces().is_ok_and(|faces| faces.iter().all(is_ready))
        })
    }

    fn node(&mut self, node: &str) -> &mut Node {
        self.nodes.get_mut(node).expect("the lab has the node")
    }

    fn namespace(&self, node: &str) -> Result<&Namespace, Error> {
        self.nodes[node].namespace.as_ref().ok_or(Error::Privileges)
    }

    fn add_face(
        &mut self,
        node: &str,
        toward: &str,
        link: Link,
        end: End,
    ) -> Result<String, Error> {
        self.add(node)?;
        // No router's name starts with a dot.
        let socket = self.path().join(format!(".link{}", end.link)).display().to_string();
        let Node { faces, mtus, .. } = self.node(node);
        let mut name = toward.to_string();
        for number in 2.. {
            if faces.iter().all(|face| face["name"].as_str() != Some(&name)) {
                break;
            }
            name = format!("{toward}.{number}");
        }
        let place =
            if link.medium == Medium::Unix { socket } else { format!("veth{}", faces.len()) };
        faces.push(link.face(&name, end, &place));
        mtus.insert(place.clone(), link.mtu);
        Ok(place)
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        let names: Vec<_> = self.nodes.keys().cloned().collect();
        for node in names {
            if std::thread::panicking() {
                eprintln!("--- log of {node}\n{}", self.log(&node));
            }
            self.stop(&node);
        }
    }
}
