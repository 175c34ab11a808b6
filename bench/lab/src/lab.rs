//! Building a lab, and running things in it.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use oche_formats::config::Peer;
use oche_formats::{RunDir, process};

use crate::folder::Folder;
use crate::namespace::Namespace;
use crate::{Error, Settings, Topology, wait_for};

/// Generous, because a router may have a large table to compile on a busy machine.
const START_TIME: Duration = Duration::from_secs(120);

/// What kind of link to make.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// What a router at either end takes the other for.
    pub peer: Peer,
    /// Its routing cost.
    pub cost: u16,
    /// Queues in each direction.
    pub queues: u32,
}

impl Link {
    /// Between two oche routers.
    pub const OCHE: Self = Self { peer: Peer::Oche, cost: 1, queues: 2 };
    /// Between a router and a host that speaks standard NDN.
    pub const NDN: Self = Self { peer: Peer::Ndn, ..Self::OCHE };
}

struct Node {
    namespace: Namespace,
    ends: Vec<toml::Table>,
    router: Option<Child>,
}

/// Nodes, each in a namespace of its own. A node is a router once it is started, and otherwise a
/// bare host. Node names must be plain words, and methods panic on one that the lab lacks.
pub struct Lab {
    program: PathBuf,
    nodes: BTreeMap<String, Node>,
    folder: Folder,
}

impl Lab {
    /// An empty lab whose routers run this `oche` program. Use it from one thread only.
    pub fn new(program: &Path) -> Result<Self, Error> {
        Ok(Self { program: program.into(), nodes: BTreeMap::new(), folder: Folder::new()? })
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
            let namespace = Namespace::new()?;
            self.nodes.insert(node.into(), Node { namespace, ends: Vec::new(), router: None });
        }
        Ok(())
    }

    /// Joins two nodes, adding them if need be, and returns the interface at each. A face is named
    /// after the node that it leads to, with `.2`, `.3` and so on for parallel links.
    pub fn link(&mut self, a: &str, b: &str, link: Link) -> Result<[String; 2], Error> {
        let ends = [self.add_end(a, b, link)?, self.add_end(b, a, link)?];
        let queues = format!("numtxqueues {0} numrxqueues {0}", link.queues);
        let far = self.nodes[b].namespace.path();
        self.ip(
            a,
            &format!(
                "link add {} {queues} type veth peer name {} {queues} netns {far}",
                ends[0], ends[1]
            ),
        )?;
        for (node, interface) in [a, b].into_iter().zip(&ends) {
            // With no IPv6 address, the kernel sends nothing of its own on the link.
            let _ = self.ip(node, &format!("link set {interface} addrgenmode none"));
            self.ip(node, &format!("link set {interface} up"))?;
        }
        Ok(ends)
    }

    /// Runs `ip` in a node's namespace. No argument may hold a space.
    pub fn ip(&self, node: &str, arguments: &str) -> Result<(), Error> {
        self.nodes[node].namespace.ip(arguments)
    }

    /// Runs `work` on this thread, in a node's namespace.
    pub fn enter<T>(&self, node: &str, work: impl FnOnce() -> T) -> Result<T, Error> {
        Ok(self.nodes[node].namespace.enter(work)?)
    }

    /// Writes a node's configuration, with a face for each of its links, and returns its path.
    pub fn configure(&self, node: &str, settings: &Settings) -> Result<PathBuf, Error> {
        let folder = self.path().join(node);
        fs::create_dir_all(&folder)?;
        fs::write(folder.join("routes.txt"), &settings.routes)?;
        fs::write(folder.join("oche.toml"), settings.to_toml(node, &self.nodes[node].ends)?)?;
        Ok(folder.join("oche.toml"))
    }

    /// Runs `oche run` on a node, and waits until its engine has a table.
    pub fn start(&mut self, node: &str, settings: &Settings) -> Result<(), Error> {
        let (config, run_dir) = (self.configure(node, settings)?, self.run_dir(node));
        let mut command = Command::new(&self.program);
        command.arg("run").arg(config).stdin(Stdio::null()).stdout(Stdio::null());
        command.stderr(File::create(run_dir.path().join("log"))?);
        let child = self.enter(node, || process::spawn_tied(&mut command))??;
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

    /// Waits until all of a router's oche faces are up.
    pub fn wait_for_neighbors(&self, node: &str) -> Result<(), Error> {
        let run_dir = self.run_dir(node);
        wait_for(&format!("the neighbours of {node}"), START_TIME, || {
            run_dir.faces().is_ok_and(|faces| faces.iter().all(|face| face.up))
        })
    }

    fn node(&mut self, node: &str) -> &mut Node {
        self.nodes.get_mut(node).expect("the lab has the node")
    }

    fn add_end(&mut self, node: &str, toward: &str, link: Link) -> Result<String, Error> {
        self.add(node)?;
        let ends = &mut self.node(node).ends;
        let mut face = toward.to_string();
        for number in 2.. {
            if ends.iter().all(|end| end["name"].as_str() != Some(&face)) {
                break;
            }
            face = format!("{toward}.{number}");
        }
        let interface = format!("veth{}", ends.len());
        let (name, peer, cost) = (interface.clone(), link.peer.to_string(), link.cost);
        ends.push(toml::toml! { name = face interface = name peer = peer cost = cost });
        Ok(interface)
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
