//! Building rigs in a lab.

use std::mem::replace;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use oche_formats::RunDir;
use oche_formats::config::{self, Peer, Plane, Protocol};
use oche_formats::report::Cache;
use oche_generator::port::{Any, Memif, Xdp};
use oche_generator::{
    Consumer, Dialect, Expected, Generator, Keys, Link, Load, Pattern, Payload, Producer,
    SENT_DISTANCE, Workload, pin,
};
use oche_lab::{Lab, Settings};
use oche_memif::Role;
use oche_tables::route_file::RouteFile;
use oche_wire::{Distance, lp};

use crate::churn::Churn;
use crate::forwarder::{Bare, Forwarder, nfd, testpmd};
use crate::routes::{OUT, hop};

/// Eight bytes are the least that Data can be checked by.
const SMALL_CONTENT: usize = 8;
/// How many Interests a worker that is fed from memory finds waiting at once.
const FEED: u32 = 2048;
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

/// What joins a forwarder to its generator.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Medium {
    Veth,
    Memif,
    /// memif, from a thread on the worker's own core that fills the rings while the worker sleeps.
    /// That leaves every other core free.
    Memory,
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
            has_cache: false,
            names: None,
            labels: 0,
            moves: false,
        }
    }
}

/// A forwarder, and what drives it.
pub(crate) struct Rig {
    pub forwarder: Box<dyn Forwarder>,
    /// One for each queue, with its core.
    pub generators: Vec<(usize, Generator<Any>)>,
    pub load: Load,
    pub medium: Medium,
    pub port_mode: &'static str,
    /// Present if the forwarder is oche.
    pub router: Option<RunDir>,
    pub prefixes_asked: usize,
    /// The share of Interests that its table may send the wrong way. They count as lost.
    pub may_stray: f64,
    /// A router's cache as it was before any turn.
    pub filled: Cache,
}

impl Rig {
    /// Sends until a router's cache has had twice what it holds, or has every name.
    fn fill_cache(&mut self, router: &RunDir) -> Result<()> {
        let ((core, generator), load) = (&mut self.generators[0], self.load);
        let mut fill = || {
            pin(*core)?;
            let (mut bytes, mut misses) = (0, 0);
            loop {
                let tally = generator.run_for(load, Duration::from_millis(200)).checked()?;
                let cache = router.status()?.cache;
                bytes += tally.answered_bytes;
                if bytes > 2 * cache.capacity || replace(&mut misses, cache.misses) == cache.misses
                {
                    return anyhow::Ok(cache);
                }
            }
        };
        let filled = thread::scope(|scope| scope.spawn(&mut fill).join());
        self.filled = filled.expect("the generator does not panic")?;
        Ok(())
    }
}

/// The generator's side of a rig.
struct Traffic {
    workload: Arc<Workload>,
    /// The consumer's and the producer's.
    dialects: [Dialect; 2],
    labels: u32,
    /// Whether the forwarder takes part in hellos.
    greets: bool,
    /// What the producer must see.
    distance: Option<Distance>,
    content: usize,
    names: Option<NonZeroU32>,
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

    /// Starts `oche run` with the whole table as static routes. A cache is filled.
    pub fn router(&mut self, router: Router) -> Result<usize> {
        let Router { medium, peers, plane, layout, workers, content, moves, .. } = router;
        let mut cores = vec![self.forwarder_core, self.generator_core];
        cores.rotate_left(router.takes_other_core.into());
        cores.truncate(workers);
        let (node, [near, far]) = self.node(medium, peers)?;
        let mut settings = Settings {
            cores: cores.clone(),
            spin_us: if medium == Medium::Memory { 0 } else { config::Engine::default().spin_us },
            protocol: Protocol::Static,
            ..Settings::default()
        };
        if medium != Medium::Veth {
            let face = |((name, socket), peer): ((&str, &String), Peer)| {
                let (peer, socket) = (peer.to_string(), socket.clone());
                toml::Value::from(
                    toml::toml! { name = name peer = peer memif = { socket = socket } },
                )
            };
            settings = settings.set(
                "face",
                Vec::from_iter(["gen", OUT].into_iter().zip(&far).zip(peers).map(face)),
            );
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
            ..self.plain_traffic(content)
        };
        let run_dir = self.lab.run_dir(&node);
        let rig = self.rig(Box::new(run_dir.clone()), medium, &near, &cores, traffic)?;
        self.lab.wait_for_neighbors(&node)?;
        run_dir.set_routes(routes, true)?;
        if router.has_cache {
            (self.setup.progress)("filling the cache");
            self.rigs[rig].fill_cache(&run_dir)?;
        }
        self.rigs[rig].router = Some(run_dir);
        if layout == "compact" {
            self.rigs[rig].may_stray = COMPACT_WRONG_ANSWERS;
        }
        Ok(rig)
    }

    /// Starts testpmd, which is sent what a DART relay is.
    pub fn testpmd(&mut self, medium: Medium, content: usize) -> Result<usize> {
        (self.setup.progress)("starting testpmd");
        let (node, [near, far]) = self.node(medium, [Peer::Oche; 2])?;
        let ports = match medium {
            Medium::Veth => testpmd::Ports::Xdp(far),
            _ => testpmd::Ports::Memif(far, buffer_size(content)),
        };
        let (cores, folder) = ([self.generator_core, self.forwarder_core], self.folder(&node)?);
        let start = || testpmd::Testpmd::start(&ports, cores, &folder);
        let testpmd =
            if self.lab.is_privileged() { self.lab.enter(&node, start)? } else { start() };
        self.rig(
            Box::new(testpmd?),
            medium,
            &near,
            &[self.forwarder_core],
            self.plain_traffic(content),
        )
    }

    pub fn bare(&mut self) -> Result<usize> {
        let (node, [near, far]) = self.node(Medium::Veth, [Peer::Oche; 2])?;
        let bare = self.lab.enter(&node, || Bare::start(&far, self.forwarder_core))??;
        self.rig(
            Box::new(bare),
            Medium::Veth,
            &near,
            &[self.forwarder_core],
            self.plain_traffic(SMALL_CONTENT),
        )
    }

    /// Starts NFD with a sample of the table, and asks it only for that.
    pub fn nfd(&mut self) -> Result<usize> {
        let workload = Arc::new(self.workload.sample(nfd::PREFIXES)?);
        (self.setup.progress)(&format!("loading {} prefixes into NFD", workload.count()));
        let (node, [near, far]) = self.node(Medium::Veth, [Peer::Ndn; 2])?;
        let folder = self.folder(&node)?;
        let start = || nfd::Nfd::start(&far[1], &workload, self.forwarder_core, &folder);
        let nfd = self.lab.enter(&node, start)??;
        let traffic = Traffic {
            workload,
            dialects: [Dialect::Ndn, Dialect::Ndn],
            ..self.plain_traffic(SMALL_CONTENT)
        };
        let rig = self.rig(Box::new(nfd), Medium::Veth, &near, &[self.forwarder_core], traffic)?;
        self.rigs[rig].load.window = nfd::WINDOW;
        Ok(rig)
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

    /// For a forwarder that passes labelled packets on as they are.
    fn plain_traffic(&self, content: usize) -> Traffic {
        let (workload, distance) = (self.workload.clone(), Some(SENT_DISTANCE));
        let dialect = Dialect::oche(lp::Plane::Dart, &workload);
        Traffic {
            workload,
            dialects: [dialect.clone(), dialect],
            labels: 0,
            greets: false,
            distance,
            content,
            names: None,
        }
    }

    /// Adds a node. Returns its name, and the interfaces or sockets of the generator and then its own.
    fn node(&mut self, medium: Medium, peers: [Peer; 2]) -> Result<(String, [[String; 2]; 2])> {
        let node = format!("f{}", self.rigs.len());
        if medium != Medium::Veth {
            self.lab.add(&node)?;
            let socket = |end| self.lab.path().join(format!("{node}.{end}")).display().to_string();
            let sockets = ["in", "out"].map(socket);
            return Ok((node, [sockets.clone(), sockets]));
        }
        if !self.lab.is_privileged() {
            return Err(oche_lab::Error::Privileges.into());
        }
        let mut link = |peer| {
            self.lab.link("gen", &node, oche_lab::Link { queues: 1, peer, ..oche_lab::Link::OCHE })
        };
        let ([asking, inward], [answering, outward]) = (link(peers[0])?, link(peers[1])?);
        Ok((node, [[asking, answering], [inward, outward]]))
    }

    fn folder(&self, node: &str) -> Result<PathBuf> {
        let folder = self.lab.path().join(node);
        std::fs::create_dir_all(&folder)?;
        Ok(folder)
    }

    fn rig(
        &mut self,
        forwarder: Box<dyn Forwarder>,
        medium: Medium,
        places: &[String; 2],
        worker_cores: &[usize],
        traffic: Traffic,
    ) -> Result<usize> {
        let (load, cores) = match medium {
            Medium::Memory => {
                (Load { window: FEED, batch: FEED, ..Load::default() }, worker_cores.into())
            }
            _ => (Load::default(), vec![self.generator_core]),
        };
        let mut port_mode = "";
        let mut open = |end: usize| -> Result<Vec<Link<Any>>> {
            let place = &places[end];
            let mut ports = match medium {
                Medium::Veth => vec![self.lab.enter("gen", || Xdp::open(place))??],
                _ => Memif::open(oche_memif::Settings {
                    queues: worker_cores.len(),
                    // A whole window must leave room for hellos, and not look like congestion.
                    ring_size: 2 * load.window,
                    buffer_size: buffer_size(traffic.content),
                    ..oche_memif::Settings::new(place, Role::Client)
                })?()?,
            }
            .into_iter();
            let port = ports.next().context("the forwarder has no queue")?;
            port_mode = port.mode();
            let mut first = Link::new(port, traffic.dialects[end].clone());
            if traffic.greets {
                first.greet(Keys::new([oche_lab::key().0]))?;
            }
            let others: Vec<_> = ports.map(|port| first.beside(port)).collect();
            Ok([first].into_iter().chain(others).collect())
        };
        let links = open(0)?.into_iter().zip(open(1)?);
        let Traffic { workload, distance, content, names, labels, .. } = traffic;
        let payload = Payload::new(content)?;
        let expected = Expected { workload: Some(workload.clone()), outlet: None, distance };
        let generator = |(core, (asking, answering))| {
            let mut consumer = Consumer::new(asking, workload.clone(), Some(payload.clone()))?;
            consumer.use_labels(labels);
            consumer.follow(&[Pattern { names, ..Pattern::plain(workload.count()) }]);
            let producer = Producer::new(answering, payload.clone(), expected.clone());
            Ok((core, Generator::new(consumer, vec![producer])))
        };
        let generators = cores.into_iter().zip(links).map(generator).collect::<Result<_>>()?;
        let (router, prefixes_asked) = (None, workload.count());
        self.rigs.push(Rig {
            forwarder,
            generators,
            load,
            medium,
            port_mode,
            router,
            prefixes_asked,
            may_stray: 0.0,
            filled: Cache::default(),
        });
        Ok(self.rigs.len() - 1)
    }
}

/// A memif buffer that holds any frame with this much content.
fn buffer_size(content: usize) -> u32 {
    if content == SMALL_CONTENT { 2048 } else { 9216 }
}
