//! Building rigs in a lab.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use oche_formats::config::{self, Peer, Plane, Protocol};
use oche_generator::port::Any;
use oche_generator::{Dialect, Load, Workload};
use oche_lab::{Lab, Settings};
use oche_tables::route_file::RouteFile;
use oche_wire::{Distance, Name, NameBuf};

use crate::churn::Churn;
use crate::forwarder::{Bare, Forwarder, nfd, testpmd};
use crate::places::{Places, buffer_size, within};
use crate::rig::{Driver, Medium, Rig};
use crate::routes::{OUT, hop};
use crate::traffic::{SMALL_CONTENT, Traffic};
use crate::transfer::{Tools, Transfer};

/// How many Interests a worker that is fed from memory finds waiting at once.
const FEED: u32 = 2048;
/// So many datagrams of 1,000 bytes fit a socket's buffer of the usual size.
const UDP_WINDOW: u32 = 64;
/// What the compact layout promises.
const COMPACT_WRONG_ANSWERS: f64 = 1e-5;

/// What every case needs.
pub struct Setup<'a> {
    /// The `oche` program.
    pub program: &'a Path,
    /// The routers' table.
    pub table: &'a RouteFile,
    /// Is told of each step.
    pub progress: &'a dyn Fn(&str),
}

/// An oche router to measure.
#[derive(Clone, Copy)]
pub(crate) struct Router {
    pub medium: Medium,
    /// What the consumer and the producer are to it.
    pub peers: [Peer; 2],
    pub plane: Plane,
    pub layout: &'static str,
    pub workers: usize,
    /// Whether its first worker is on the core that generators usually have.
    pub takes_other_core: bool,
    /// Bytes in each Data.
    pub content: usize,
    pub has_cache: bool,
    /// How many names it is asked for again and again, if they repeat.
    pub names: Option<NonZeroU32>,
    /// How many labels come to it, if more than one for each anchor.
    pub labels: u32,
    /// Whether prefixes will move between anchors.
    pub moves: bool,
}

impl Default for Router {
    fn default() -> Self {
        Self {
            medium: Medium::Memif,
            peers: [Peer::Oche; 2],
            plane: Plane::Dart,
            layout: "exact",
            workers: 1,
            takes_other_core: false,
            content: SMALL_CONTENT,
            has_cache: true,
            names: None,
            labels: 0,
            moves: false,
        }
    }
}

/// A lab, and the rigs in it.
pub(crate) struct Stand<'a> {
    pub setup: &'a Setup<'a>,
    pub workload: Arc<Workload>,
    /// Before the lab, so that they end first.
    pub rigs: Vec<Rig>,
    lab: Lab,
    generator_core: usize,
    forwarder_core: usize,
}

impl<'a> Stand<'a> {
    pub fn new(setup: &'a Setup<'a>) -> Result<Self> {
        let [.., generator_core, forwarder_core] = oche_lab::cores()[..] else {
            bail!("a benchmark needs two cores: one to generate and one to forward");
        };
        let (workload, lab) = (Arc::new(Workload::new(setup.table)?), Lab::new(setup.program)?);
        Ok(Self { setup, workload, rigs: Vec::new(), lab, generator_core, forwarder_core })
    }

    /// The generator's core and the forwarders'.
    pub fn cores(&self) -> [usize; 2] {
        [self.generator_core, self.forwarder_core]
    }

    /// Starts `oche run` with the whole table as static routes. A cache is filled.
    pub fn router(&mut self, router: Router) -> Result<usize> {
        let Router { medium, peers, plane, layout, workers, content, moves, .. } = router;
        let mut cores = vec![self.forwarder_core, self.generator_core];
        cores.rotate_left(router.takes_other_core.into());
        cores.truncate(workers);
        let node = self.node()?;
        let run_dir = self.lab.run_dir(&node);
        let places = match medium {
            Medium::Unix => Places::Unix(run_dir.app_socket(), vec![NameBuf::default()]),
            _ => Places::new(&mut self.lab, &node, medium, peers)?,
        };
        let mut settings = self.settings(medium, &cores);
        if medium != Medium::Veth {
            settings = settings.set("face", places.faces(peers, self.lab.path()));
        }
        if !router.has_cache {
            settings = settings.set("engine.cache_mb", 0);
        }
        let settings = settings
            // Each worker has a generator of its own, which must get its own replies.
            .set("engine.spread", false)
            .set("engine.plane", plane.to_string())
            .set("engine.layout", layout);
        let way_out = |outlet| if peers[1] == Peer::Ndn { OUT.into() } else { hop(OUT, outlet) };
        let routes = self.workload.routes(self.setup.table, way_out)?;
        (self.setup.progress)(&format!("loading {} prefixes into a router", routes.count()));
        self.lab.start(&node, &settings)?;

        let traffic = Traffic {
            dialects: peers.map(|peer| match peer {
                Peer::Ndn => Dialect::Ndn,
                Peer::Oche => Dialect::oche(plane, &self.workload),
            }),
            labels: router.labels,
            greets: true,
            distance: (!moves).then_some(Distance(1)),
            names: router.names,
            ..Traffic::plain(self.workload.clone(), content)
        };
        let mut rig =
            self.rig(&node, Box::new(run_dir.clone()), (medium, &places), &cores, traffic)?;
        self.lab.wait_for_neighbors(&node)?;
        run_dir.set_routes(routes, true)?;
        if layout == "compact" {
            rig.may_stray = COMPACT_WRONG_ANSWERS;
        }
        // A relay leaves its cache alone.
        if router.has_cache && peers.contains(&Peer::Ndn) {
            (self.setup.progress)("filling the cache");
            rig.fill_cache(&run_dir)?;
        }
        Ok(self.add(Rig { router: Some(run_dir), ..rig }))
    }

    /// Starts testpmd, which is sent what a DART relay is.
    pub fn testpmd(&mut self, medium: Medium, content: usize) -> Result<usize> {
        (self.setup.progress)("starting testpmd");
        let node = self.node()?;
        let places = Places::new(&mut self.lab, &node, medium, [Peer::Oche; 2])?;
        let ports = match &places {
            Places::Veth(_, own) => testpmd::Ports::Xdp(own.clone()),
            Places::Memif(sockets) => testpmd::Ports::Memif(sockets.clone(), buffer_size(content)),
            _ => bail!("testpmd has no such port"),
        };
        let (cores, folder) = ([self.generator_core, self.forwarder_core], self.folder(&node)?);
        let testpmd = within(&self.lab, &node, || testpmd::Testpmd::start(&ports, cores, &folder))?;
        let traffic = Traffic::plain(self.workload.clone(), content);
        let rig = self.rig(&node, Box::new(testpmd), (medium, &places), &cores[1..], traffic)?;
        Ok(self.add(rig))
    }

    pub fn bare(&mut self) -> Result<usize> {
        let (node, core) = (self.node()?, self.forwarder_core);
        let places = Places::new(&mut self.lab, &node, Medium::Veth, [Peer::Oche; 2])?;
        let Places::Veth(_, own) = &places else { unreachable!("they are what was asked for") };
        let bare = within(&self.lab, &node, || Bare::start(own, core))?;
        let traffic = Traffic::plain(self.workload.clone(), SMALL_CONTENT);
        let rig = self.rig(&node, Box::new(bare), (Medium::Veth, &places), &[core], traffic)?;
        Ok(self.add(rig))
    }

    /// Starts NFD with a sample of the table, and asks it only for that.
    pub fn nfd(&mut self, medium: Medium, content: usize) -> Result<usize> {
        let workload = Arc::new(self.workload.sample(nfd::PREFIXES)?);
        (self.setup.progress)(&format!("loading {} prefixes into NFD", workload.count()));
        let (node, core) = (self.node()?, self.forwarder_core);
        let folder = self.folder(&node)?;
        let prefixes =
            workload.iter().map(|(prefix, _)| Name::from_bytes(prefix).map(Name::to_buf));
        let places = match medium {
            Medium::Unix => {
                Places::Unix(nfd::Nfd::socket(&folder), prefixes.collect::<Result<_, _>>()?)
            }
            _ => Places::new(&mut self.lab, &node, medium, [Peer::Ndn; 2])?,
        };
        let faces = match &places {
            Places::Veth(_, own) => nfd::Faces::Ethernet(&own[1]),
            &Places::Udp(peers, port) => nfd::Faces::Udp(port, peers),
            _ => nfd::Faces::None { marks: false },
        };
        let nfd = within(&self.lab, &node, || nfd::Nfd::start(&faces, &workload, core, &folder))?;
        let traffic = Traffic {
            dialects: [Dialect::Ndn, Dialect::Ndn],
            ..Traffic::plain(workload.clone(), content)
        };
        let mut rig = self.rig(&node, Box::new(nfd), (medium, &places), &[core], traffic)?;
        if let (Driver::Generators(_, load), Medium::Veth) = (&mut rig.driver, medium) {
            load.window = nfd::WINDOW;
        }
        Ok(self.add(rig))
    }

    /// Starts oche or NFD with no routes, for these applications to carry a file of this size.
    pub fn transfer(&mut self, is_oche: bool, tools: Tools, size: usize) -> Result<usize> {
        let (node, core, file) = (self.node()?, self.forwarder_core, self.lab.path().join("file"));
        let (folder, router) = (self.folder(&node)?, is_oche.then(|| self.lab.run_dir(&node)));
        if !file.exists() {
            let mut content = vec![0; size];
            fastrand::fill(&mut content);
            std::fs::write(&file, content)?;
        }
        let (forwarder, socket): (Box<dyn Forwarder>, _) = match &router {
            Some(router) => {
                self.lab.start(&node, &self.settings(Medium::Unix, &[core]))?;
                (Box::new(router.clone()), router.app_socket())
            }
            None => {
                let faces = nfd::Faces::None { marks: true };
                let start = || nfd::Nfd::start(&faces, &self.workload, core, &folder);
                (Box::new(within(&self.lab, &node, start)?), nfd::Nfd::socket(&folder))
            }
        };
        let cores = oche_lab::cores().into_iter().filter(|&other| other != core).collect();
        let time_limit = Duration::from_secs(30 + file.metadata()?.len() / 1_000_000);
        let driver = Driver::Transfer(Transfer { tools, file, socket, folder, cores, time_limit });
        let rig = Rig::new(forwarder, vec![core], driver, Medium::Unix, "unix");
        Ok(self.add(Rig { router, ..rig }))
    }

    /// Changes to the routes of a rig that [`Self::router`] made. Its control process is moved off
    /// the worker's core, as an operator would have it.
    pub fn churn(&self, rig: usize, rate: u32) -> Result<Churn> {
        let router = self.rigs[rig].router.clone().expect("the rig is a router");
        let control = router.status()?.control_pid.context("the router has no control process")?;
        let arguments = [self.generator_core, control as usize].map(|number| number.to_string());
        let moved = Command::new("taskset").arg("-apc").args(arguments).output();
        ensure!(
            moved.is_ok_and(|output| output.status.success()),
            "cannot pin control with taskset"
        );
        Ok(Churn::new(router, control, self.workload.clone(), rate, self.generator_core))
    }

    fn settings(&self, medium: Medium, cores: &[usize]) -> Settings {
        let spin_us = if medium == Medium::Memory { 0 } else { config::Engine::default().spin_us };
        // A case may stop control between its turns, and it must not be taken for hung.
        Settings { cores: cores.into(), spin_us, protocol: Protocol::Static, ..Settings::default() }
            .set("routing.hold_ms", 600_000)
    }

    fn add(&mut self, rig: Rig) -> usize {
        self.rigs.push(rig);
        self.rigs.len() - 1
    }

    /// Adds a node for the next rig.
    fn node(&mut self) -> Result<String> {
        let node = format!("f{}", self.rigs.len());
        self.lab.add(&node)?;
        Ok(node)
    }

    fn folder(&self, node: &str) -> Result<PathBuf> {
        let folder = self.lab.path().join(node);
        std::fs::create_dir_all(&folder)?;
        Ok(folder)
    }

    fn rig(
        &self,
        node: &str,
        forwarder: Box<dyn Forwarder>,
        (medium, places): (Medium, &Places),
        worker_cores: &[usize],
        traffic: Traffic,
    ) -> Result<Rig> {
        let (load, cores) = match medium {
            Medium::Memory => {
                (Load { window: FEED, batch: FEED, ..Load::default() }, worker_cores.into())
            }
            Medium::Udp => {
                (Load { window: UDP_WINDOW, ..Load::default() }, vec![self.generator_core])
            }
            _ => (Load::default(), vec![self.generator_core]),
        };
        let open =
            |end| places.open((&self.lab, node), end, worker_cores.len(), load, traffic.content);
        let ports = [open(0)?, open(1)?];
        let port_mode = ports[0].first().map_or("", Any::mode);
        let driver =
            Driver::Generators(cores.into_iter().zip(traffic.generators(ports)?).collect(), load);
        let rig = Rig::new(forwarder, worker_cores.into(), driver, medium, port_mode);
        Ok(Rig { prefixes_asked: traffic.workload.count(), ..rig })
    }
}
