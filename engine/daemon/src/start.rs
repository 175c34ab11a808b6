//! Starting the engine's threads from a configuration.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use crossbeam::queue::{ArrayQueue, SegQueue};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oche_formats::config::{Config, Kept};
use oche_formats::{RunDir, channel, rpc};
use oche_forward::adjacency::signal::Keys;
use oche_forward::{Drops, Millis};
use oche_wire::FaceId;
use oche_wire::lp::MAX_FRAME;
use rustix::thread::CapabilitySet;

use crate::control::{self, ControlLink};
use crate::error::{Error, failed};
use crate::face::Faces;
use crate::face::config as configured;
use crate::face::demux::Demux;
use crate::forwarding;
use crate::host::memif::{self, Keeper};
use crate::host::vlan;
use crate::host::{Host, read_keys};
use crate::shared::{Driver, FIRST_FACE, Mailbox, Nic, Port, Ports, QUEUE, Router};
use crate::show;
use crate::signalling;
use crate::sockets::{self, Admins, Sockets};
use crate::worker::Worker;
use crate::worker::transmit::OwnQueue;
use oche_port::Queue;
use oche_port::Waker;
use oche_port::budget::{SIGNALS, port_options};
use oche_port::idle::Sleeper;
use oche_port::placement::{self, Node};
use oche_port::pool::Pool;
use oche_port::privileges;
use oche_port::xdp;

/// Checks that this host has the configuration's group, interfaces and cores. It changes nothing.
pub fn check_host(config: &Config) -> Result<(), Error> {
    Admins::find(config)?;
    place(config, &find_interfaces(config)?).map(drop)
}

/// Runs the engine until SIGINT or SIGTERM, and reloads at SIGHUP. Its threads end only with the process.
pub fn run(mut config: Config) -> Result<(), Error> {
    let signals: SigSet = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().collect();
    signals.thread_block().map_err(failed("block signals"))?;
    let signals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)
        .map_err(failed("watch signals"))?;

    privileges::raise_limits();
    let keys = read_keys(&config)?;
    vlan::lift(&mut config.faces);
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
    interfaces.iter().try_for_each(|interface| vlan::keep_tags(&config.faces, interface))?;
    let memifs = config.faces.iter().filter(|face| face.memif.is_some()).count();
    let options = port_options(&config.engine, cores.len(), interfaces.len(), memifs);
    let (nics, pool, attachment) = xdp::open(&interfaces, options)?;
    let _claim = claim.map_err(in_run_dir())?;

    for kept in [Kept::Started, Kept::Latest] {
        config.keep(&run_dir, kept).map_err(in_run_dir())?;
    }
    let listeners = sockets::listen(&config)?;
    let controls = channel::Listener::bind(&run_dir.channel_socket()).map_err(in_run_dir())?;
    let commands = RunDir::listen(&run_dir.engine_socket()).map_err(in_run_dir())?;
    let needed =
        if interfaces.is_empty() { CapabilitySet::empty() } else { privileges::for_af_xdp() };
    privileges::keep_only(needed).map_err(failed("give up privileges"))?;

    let (router, workers, keepers) = build(config, keys.clone(), &cores, nics, &attachment, pool)?;
    let service = Sockets::new(router, listeners)?;
    keepers.iter().for_each(|keeper| keeper.follow(router));
    announce(router, &cores);
    start_workers(router, workers)?;
    let mut host =
        Host::new(router, keys, attachment, options).map_err(failed("watch the links"))?;
    let sleeper = Sleeper::new([router.signal_waker.fd()]).map_err(failed("start"))?;
    spawn("signalling".into(), move || signalling::run(router, sleeper))?;
    spawn("sweeper".into(), move || sweep(router))?;
    spawn("service".into(), move || service.run())?;
    spawn("control-link".into(), move || control::serve(router, &controls))?;
    spawn("show".into(), move || rpc::serve(&commands, |request| show::answer(router, request)))?;

    host.run(&signals).map_err(failed("watch signals"))?;
    let sockets = [run_dir.engine_socket(), run_dir.channel_socket()].into_iter();
    sockets.chain(sockets::socket_files(&host.config)).for_each(|path| _ = fs::remove_file(path));
    Ok(())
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

/// The workers' cores, and the NUMA node of the NICs.
fn place(
    config: &Config,
    interfaces: &[xdp::Interface],
) -> Result<(Vec<usize>, Option<Node>), Error> {
    let node = Node::of("/sys".as_ref(), interfaces.iter().map(|each| each.name.as_str()));
    let memif_queues = config.faces.iter().filter_map(|face| face.memif.as_ref()?.queues);
    let widest = interfaces.iter().map(|each| each.queues).chain(memif_queues).max().unwrap_or(1);
    let cores = match &config.engine.cores {
        Some(cores) => placement::check_cores(cores).map(|()| cores.clone())?,
        None => placement::choose_cores(placement::allowed(), node.as_ref(), widest as usize),
    };
    Ok((cores, node))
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

/// Opens the memif ports, and makes the router and its workers. It starts no thread of theirs.
pub(crate) fn build(
    config: Config,
    keys: Keys,
    cores: &[usize],
    nics: Vec<xdp::Opened>,
    attachment: &xdp::Attachment,
    pool: Arc<Pool>,
) -> Result<(&'static Router, Vec<Worker>, Vec<Keeper>), Error> {
    let mut shares: Vec<Vec<OwnQueue>> = cores.iter().map(|_| Vec::new()).collect();
    let (mut ports, mut keepers) = (Vec::new(), Vec::new());
    let mut add = |(name, mac, mtu, driver), sockets: Vec<Queue>, send_queues: usize| {
        let (queues, own) = OwnQueue::share(ports.len(), 0, sockets, send_queues, cores.len());
        shares.iter_mut().zip(own).for_each(|(share, own)| share.extend(own));
        ports.push(Port { name, mac, mtu, queues, congested_rings: Arc::default(), driver });
    };
    for (port, hold) in nics.into_iter().zip(&attachment.0) {
        let nic = Nic::new(&port, hold).map_err(failed("start"))?;
        let xdp::Interface { name, mac, send_queues, .. } = port.interface;
        add(
            (name, mac, port.mtu, Driver::Xdp(Mutex::new(Some(nic.into())))),
            port.sockets.into_iter().map(Queue::from).collect(),
            send_queues as usize,
        );
    }
    for memif::Port { face, name, mac, sockets, keeper } in memif::open(&config, cores.len())? {
        let sockets = sockets.into_iter().map(|socket| Queue::Memif(socket.into())).collect();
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
    let mut faces = Faces::new(ports.iter().map(|port| Demux::new(port.mac)).collect());
    for (id, face) in configured::faces(&config) {
        let place = configured::place(Some(id), face, &places);
        let link = configured::link(id, face, place, &identity, cores.len(), None)
            .map_err(io::Error::other)?;
        let nic = link.encap.as_ref().and_then(|encap| ports[encap.port].nic());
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
        service_waker: Waker::new()?,
        service_drops: Drops::default(),
        signal_waker: Waker::new()?,
        signal_drops: Drops::default(),
        rings: SegQueue::new(),
        reloads: SegQueue::new(),
        main_waker: Waker::new()?,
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
    router.ports.iter().for_each(show::log_port);
}

/// Frees unused labels, and ends the captures that nobody reads.
fn sweep(router: &Router) -> ! {
    let period = (Millis::from(router.config.limits.label_idle_s) * 250).min(5000);
    loop {
        thread::sleep(Duration::from_millis(period));
        router.forwarding.labels.sweep(router.now(), &**router.faces());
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
        privileges::keep_only(CapabilitySet::empty())
            .expect("the main thread has made the same calls");
        body();
    };
    thread::Builder::new().name(name).spawn(body).map(drop).map_err(failed("start a thread"))
}
