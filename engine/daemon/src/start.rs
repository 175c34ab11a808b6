//! Starting the engine's threads from a configuration.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use crossbeam::queue::{ArrayQueue, SegQueue};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oche_formats::config::{Config, Kept};
use oche_formats::{RunDir, channel, rpc};
use oche_forward::signal::Keys;
use oche_forward::{BURST, Drops, Millis};
use oche_wire::FaceId;
use oche_wire::lp::MAX_FRAME;

use crate::bell::Bell;
use crate::control_link::{self, ControlLink};
use crate::egress::OwnQueue;
use crate::error::{Error, failed};
use crate::idle::Sleeper;
use crate::link::Faces;
use crate::memif::{self, Keeper};
use crate::overseer::{Overseer, read_keys};
use crate::placement::{self, Node};
use crate::pool::{Cache, Pool};
use crate::router::{Driver, FIRST_FACE, LANE, Mailbox, Nic, Port, Ports, QUEUE, Router};
use crate::service::{self, Admins, Service};
use crate::socket::Socket;
use crate::spread::LOANS;
use crate::wire::Sorter;
use crate::worker::Worker;
use crate::{configured, forwarding, privileges, report, signalling, xdp};

/// How much of a memif port's signalling may wait.
const SIGNALS: usize = 1024;

/// Checks that this host has the configuration's group, interfaces and cores. It changes nothing.
pub fn check_host(config: &Config) -> Result<(), Error> {
    Admins::find(config)?;
    place(config, &find_interfaces(config)?).map(drop)
}

/// Runs the engine until SIGINT or SIGTERM, and reloads at SIGHUP. Its threads end only with the process.
pub fn run(config: Config) -> Result<(), Error> {
    let signals: SigSet = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().collect();
    signals.thread_block().map_err(failed("block signals"))?;
    let signals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)
        .map_err(failed("watch signals"))?;

    raise_limits();
    let keys = read_keys(&config)?;
    let interfaces = find_interfaces(&config)?;
    let (cores, node) = place(&config, &interfaces)?;
    node.inspect(|node| stay_near(node, &cores));
    if let Err(error) = placement::leave_cores(&cores) {
        log::warn!("cannot keep other threads off the workers' cores: {error}");
    }
    let run_dir = config.run_dir.clone();
    let in_run_dir = || failed(format!("use {} (`run_dir`)", run_dir.path().display()));
    // Without privileges the default run folder is out of reach too, and that would hide the cause.
    let claim = run_dir.claim("engine");
    if claim.as_ref().is_err_and(|error| error.kind() != io::ErrorKind::PermissionDenied) {
        return claim.map(drop).map_err(in_run_dir());
    }
    keep_vlan_tags(&config, &interfaces)?;
    let options =
        xdp::Options::new(&config.engine, spare_frames(&config, cores.len(), interfaces.len()));
    let (nics, pool, attachment) = xdp::open(&interfaces, options)?;
    let _claim = claim.map_err(in_run_dir())?;

    for kept in [Kept::Started, Kept::Latest] {
        config.keep(&run_dir, kept).map_err(in_run_dir())?;
    }
    let listeners = service::listen(&config)?;
    let controls = channel::Listener::bind(&run_dir.channel_socket()).map_err(in_run_dir())?;
    let commands = RunDir::listen(&run_dir.engine_socket()).map_err(in_run_dir())?;
    let needed = if interfaces.is_empty() { &[] } else { privileges::AF_XDP };
    privileges::keep_only(needed).map_err(failed("give up privileges"))?;

    let (router, workers, keepers) = build(config, keys.clone(), &cores, nics, pool)?;
    let service = Service::new(router, listeners)?;
    keepers.iter().for_each(|keeper| keeper.follow(router));
    announce(router, &cores);
    start_workers(router, workers)?;
    let mut overseer =
        Overseer::new(router, keys, attachment).map_err(failed("watch the links"))?;
    let sleeper = Sleeper::new([router.signal_bell.fd()]).map_err(failed("start"))?;
    spawn("signalling".into(), move || signalling::run(router, sleeper))?;
    spawn("sweeper".into(), move || sweep(router))?;
    spawn("service".into(), move || service.run())?;
    spawn("control-link".into(), move || control_link::serve(router, &controls))?;
    spawn("show".into(), move || rpc::serve(&commands, |request| report::answer(router, request)))?;

    overseer.run(&signals).map_err(failed("watch signals"))?;
    let sockets = [run_dir.engine_socket(), run_dir.channel_socket()].into_iter();
    sockets
        .chain(service::socket_files(&overseer.config))
        .for_each(|path| _ = fs::remove_file(path));
    Ok(())
}

/// Each queue and application takes descriptors, and the usual soft limit is only 1,024.
fn raise_limits() {
    for resource in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_MEMLOCK] {
        let _ = getrlimit(resource).and_then(|(_, hard)| setrlimit(resource, hard, hard));
    }
}

/// Each interface once, in the order of the faces.
fn find_interfaces(config: &Config) -> Result<Vec<xdp::Interface>, Error> {
    let mut interfaces: Vec<xdp::Interface> = Vec::new();
    for name in config.faces.iter().flat_map(|face| &face.interface) {
        if interfaces.iter().all(|known| known.name != *name) {
            interfaces.push(xdp::Interface::find(name)?);
        }
    }
    Ok(interfaces)
}

/// This can reset a NIC, so it is done before any socket is bound.
fn keep_vlan_tags(config: &Config, interfaces: &[xdp::Interface]) -> Result<(), Error> {
    for interface in interfaces {
        let name = &interface.name;
        let mut faces = config.faces.iter().filter(|face| face.interface.as_ref() == Some(name));
        if faces.any(|face| face.vlan.is_some()) && interface.keep_vlan_tags()? {
            log::info!("turned off VLAN receive offload on {name}, which hides tags from XDP");
        }
    }
    Ok(())
}

/// The workers' cores, and the NUMA node of the NICs.
fn place(
    config: &Config,
    interfaces: &[xdp::Interface],
) -> Result<(Vec<usize>, Option<Node>), Error> {
    let allowed = core_affinity::get_core_ids().unwrap_or_default();
    let allowed = allowed.iter().map(|core| core.id).collect();
    let node = Node::of("/sys".as_ref(), interfaces.iter().map(|each| each.name.as_str()));
    let memif_queues = config.faces.iter().filter_map(|face| face.memif.as_ref()?.queues);
    let widest = interfaces.iter().map(|each| each.queues).chain(memif_queues).max().unwrap_or(1);
    let configured = config.engine.cores.as_deref();
    Ok((placement::choose_cores(configured, allowed, node.as_ref(), widest as usize)?, node))
}

fn stay_near(node: &Node, cores: &[usize]) {
    let number = node.number;
    match node.prefer_memory() {
        Ok(()) => log::info!("memory comes from NUMA node {number}, which the NIC is on"),
        Err(error) => log::warn!("cannot take memory from the NIC's NUMA node {number}: {error}"),
    }
    if let Some(core) = cores.iter().find(|core| !node.cores.contains(core)) {
        log::warn!("core {core} is not on the NIC's NUMA node, whose cores are {:?}", node.cores);
    }
}

/// Enough frames to fill every queue and cache between threads.
pub(crate) fn spare_frames(config: &Config, workers: usize, interfaces: usize) -> usize {
    let memifs = config.faces.iter().filter(|face| face.memif.is_some()).count();
    workers * ((interfaces + memifs + 1) * LANE + (LOANS + memifs) * BURST)
        + (workers + 2) * Cache::CAPACITY
        + memifs * SIGNALS
        + 2 * QUEUE
}

/// Opens the memif ports, and makes the router and its workers. It starts no thread of theirs.
pub(crate) fn build(
    config: Config,
    keys: Keys,
    cores: &[usize],
    nics: Vec<xdp::Port>,
    pool: Arc<Pool>,
) -> Result<(&'static Router, Vec<Worker>, Vec<Keeper>), Error> {
    let mut shares: Vec<Vec<OwnQueue>> = cores.iter().map(|_| Vec::new()).collect();
    let (mut ports, mut keepers) = (Vec::new(), Vec::new());
    let mut add = |(name, mac, mtu, driver), sockets: Vec<Socket>, send_queues: usize| {
        let (queues, own) = OwnQueue::share(ports.len(), sockets, send_queues, cores.len());
        shares.iter_mut().zip(own).for_each(|(share, own)| share.extend(own));
        ports.push(Port { name, mac, mtu, queues, congested_rings: 0.into(), driver });
    };
    for xdp::Port { interface, mtu, traits, sockets } in nics {
        let (name, mac, send_queues) =
            (interface.name.clone(), interface.mac, interface.send_queues);
        let nic = Nic::new(interface, traits, sockets.iter().map(xdp::Socket::fd))
            .map_err(failed("start"))?;
        let sockets = sockets.into_iter().map(|socket| Socket::Xdp(socket.into())).collect();
        add(
            (name, mac, mtu, Driver::Xdp(Mutex::new(Some(nic.into())))),
            sockets,
            send_queues as usize,
        );
    }
    for memif::Port { face, name, mac, sockets, keeper } in memif::open(&config, cores.len())? {
        let sockets = sockets.into_iter().map(|socket| Socket::Memif(socket.into())).collect();
        add(
            (name, mac, MAX_FRAME, Driver::Memif(face, ArrayQueue::new(SIGNALS))),
            sockets,
            usize::MAX,
        );
        keepers.push(keeper);
    }
    let router = assemble(config, keys, cores, ports, pool).map_err(failed("start"))?;
    let router: &'static Router = Box::leak(Box::new(router));
    let workers =
        shares.into_iter().enumerate().map(|(index, own)| Worker::new(router, index, own));
    Ok((router, workers.collect::<io::Result<_>>().map_err(failed("start a worker"))?, keepers))
}

fn assemble(
    config: Config,
    keys: Keys,
    cores: &[usize],
    ports: Vec<Port>,
    pool: Arc<Pool>,
) -> io::Result<Router> {
    let random = getrandom::u64;
    let seed = [random()?, random()?, random()?, random()?];
    let forwarding = Arc::new(forwarding::shared(&config, cores.len(), seed));
    let (identity, places) =
        (configured::identity(&config, &forwarding, keys), configured::places(ports.iter()));
    let mut faces = Faces::new(ports.iter().map(|port| Sorter::new(port.mac)).collect());
    for (id, face) in configured::faces(&config) {
        let place = configured::place(Some(id), face, &places);
        let link = configured::link(id, face, place, &identity, cores.len(), None)
            .map_err(io::Error::other)?;
        let nic = link.wire.as_ref().and_then(|wire| ports[wire.port].nic());
        if let (Some(nic), Some(group)) = (nic, face.group()) {
            nic.packets.join(group)?;
        }
        faces.insert(Arc::new(link));
    }
    Ok(Router {
        last_id: Mutex::new(FaceId(FIRST_FACE - 1 + config.faces.len() as u32)),
        config,
        started: Instant::now(),
        pool,
        forwarding,
        workers: cores
            .iter()
            .map(|&core| Mailbox::new(core, ports.len()))
            .collect::<io::Result<_>>()?,
        ports: Ports::new(ports),
        deliveries: ArrayQueue::new(QUEUE),
        urgent: ArrayQueue::new(QUEUE),
        requests: SegQueue::new(),
        commands: ArrayQueue::new(QUEUE),
        wanted: ArrayQueue::new(QUEUE),
        service_bell: Bell::new()?,
        service_drops: Drops::default(),
        signal_bell: Bell::new()?,
        signal_drops: Drops::default(),
        rings: SegQueue::new(),
        reloads: SegQueue::new(),
        main_bell: Bell::new()?,
        main_drops: Drops::default(),
        captures: Default::default(),
        link_drops: Drops::default(),
        control: ControlLink::default(),
        faces: Mutex::new(Arc::new(faces)),
        published: Mutex::default(),
    })
}

fn announce(router: &Router, cores: &[usize]) {
    let config = &router.config;
    log::info!(
        "{}: workers on cores {cores:?}; applications at {}",
        config.name,
        config.app_socket.display()
    );
    for uri in &config.listen {
        log::info!("listening at {uri}");
    }
    for port in router.ports.iter().filter(|port| port.nic().is_some()).map(report::port) {
        let (name, queues, mode, xdp) = (port.interface, port.queues.len(), port.mode, port.xdp);
        let polling = if port.busy_poll { ", busy polling" } else { "" };
        let pages = if port.huge_pages { ", huge pages" } else { "" };
        log::info!("{name}: {mode} mode, {xdp} XDP{polling}{pages}, queues: {queues}");
    }
}

/// Frees unused labels, and ends the captures that nobody reads.
fn sweep(router: &Router) -> ! {
    let period = (Millis::from(router.config.limits.label_idle_s) * 250).min(5000);
    loop {
        thread::sleep(Duration::from_millis(period));
        router.forwarding.labels.sweep(router.now(), &router.faces());
        router.captures.sweep(router.now());
    }
}

fn start_workers(router: &'static Router, workers: Vec<Worker>) -> Result<(), Error> {
    workers.into_iter().enumerate().try_for_each(|(index, worker)| {
        let id = router.workers[index].core;
        spawn(format!("worker-{index}"), move || {
            if !core_affinity::set_for_current(core_affinity::CoreId { id }) {
                log::warn!("cannot pin worker {index} to core {id}");
            }
            worker.run()
        })
    })
}

/// Starts a thread that has no capabilities.
fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> Result<(), Error> {
    let body = || {
        privileges::keep_only(&[]).expect("the main thread has made the same calls");
        body();
    };
    thread::Builder::new().name(name).spawn(body).map(drop).map_err(failed("start a thread"))
}
