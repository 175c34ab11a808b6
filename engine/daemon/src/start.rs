//! Starting the engine's threads from a configuration.

use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use std::{fs, io, thread};

use crossbeam::queue::{ArrayQueue, SegQueue};
use crossbeam::utils::CachePadded;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oche_formats::config::{self, Config};
use oche_formats::{RunDir, channel, key, rpc};
use oche_forward::adjacency::Identity;
use oche_forward::signal::Keys;
use oche_forward::{Drops, Millis};

use crate::bell::Bell;
use crate::control_link::{self, ControlLink};
use crate::egress::OwnQueue;
use crate::error::{Error, failed};
use crate::idle::Sleeper;
use crate::link::Faces;
use crate::pool::{Cache, Pool};
use crate::router::{LANE, Mailbox, Port, QUEUE, Queue, Router};
use crate::service::{self, Admins, Service};
use crate::watch::Watch;
use crate::wire::Sorter;
use crate::worker::Worker;
use crate::{configured, forwarding, report, signalling, xdp};

/// The most workers that the engine starts without being told to.
const DEFAULT_WORKERS: usize = 8;

/// Checks that this host has the configuration's group, interfaces and cores. It changes nothing.
pub fn check_host(config: &Config) -> Result<(), Error> {
    Admins::find(config)?;
    choose_cores(config, &find_interfaces(config)?).map(drop)
}

/// Runs the engine until SIGINT or SIGTERM. Its threads end only with the process.
pub fn run(config: Config) -> Result<(), Error> {
    let stop: SigSet = [Signal::SIGINT, Signal::SIGTERM].into_iter().collect();
    stop.thread_block().map_err(failed("block signals"))?;
    let signals =
        SignalFd::with_flags(&stop, SfdFlags::SFD_CLOEXEC).map_err(failed("watch signals"))?;
    let mut stop = Sleeper::new([signals.as_fd()]).map_err(failed("watch signals"))?;

    raise_limits();
    let keys = read_keys(&config)?;
    let interfaces = find_interfaces(&config)?;
    let cores = choose_cores(&config, &interfaces)?;
    let run_dir = config.run_dir.clone();
    let in_run_dir = || failed(format!("use {} (`run_dir`)", run_dir.path().display()));
    // Without privileges the default run folder is out of reach too, and that would hide the cause.
    let claim = run_dir.claim("engine");
    if claim.as_ref().is_err_and(|error| error.kind() != io::ErrorKind::PermissionDenied) {
        return claim.map(drop).map_err(in_run_dir());
    }
    // Enough to fill every queue and cache between threads.
    let spare_frames = cores.len() * (interfaces.len() + 1) * LANE
        + (cores.len() + 2) * Cache::CAPACITY
        + 2 * QUEUE;
    let config::Engine { ring_size, zero_copy, .. } = config.engine;
    keep_vlan_tags(&config, &interfaces)?;
    let (ports, pool, attachment) =
        xdp::open(&interfaces, xdp::Options { ring_size, zero_copy, spare_frames })?;
    let _claim = claim.map_err(in_run_dir())?;

    let router = assemble(config, keys, &cores, &ports, pool).map_err(failed("start"))?;
    let router: &'static Router = Box::leak(Box::new(router));
    let service = Service::new(router)?;
    let controls = channel::Listener::bind(&run_dir.channel_socket()).map_err(in_run_dir())?;
    let commands = RunDir::listen(&run_dir.engine_socket()).map_err(in_run_dir())?;
    announce(router, &cores);
    start_workers(router, ports)?;
    start_watching(router, &attachment)?;
    spawn("service".into(), move || service.run())?;
    spawn("control-link".into(), move || control_link::serve(router, &controls))?;
    spawn("show".into(), move || rpc::serve(&commands, |request| report::answer(router, request)))?;

    let sweep_period = (Millis::from(router.config.limits.label_idle_s) * 250).min(5000);
    while !stop.sleep(Some(sweep_period)) {
        router.forwarding.labels.sweep(router.now(), &router.faces());
    }
    let sockets = [run_dir.engine_socket(), run_dir.channel_socket()].into_iter();
    sockets.chain(service::socket_files(&router.config)).for_each(|path| _ = fs::remove_file(path));
    Ok(())
}

/// Each queue and application takes descriptors, and the usual soft limit is only 1,024.
fn raise_limits() {
    for resource in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_MEMLOCK] {
        let _ = getrlimit(resource).and_then(|(_, hard)| setrlimit(resource, hard, hard));
    }
}

fn read_keys(config: &Config) -> Result<Keys, Error> {
    let Some(path) = &config.routing.key_file else { return Ok(Keys::default()) };
    if fs::metadata(path).is_ok_and(|found| found.permissions().mode() & 0o004 != 0) {
        log::warn!("any user can read the keys in {}; `chmod o-r` it", path.display());
    }
    Ok(Keys::new(key::read(path)?.into_iter().map(|key| key.0)))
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

/// By default there is a worker for each queue of the widest interface, on the last cores. The
/// first core is left for control and the kernel.
fn choose_cores(config: &Config, interfaces: &[xdp::Interface]) -> Result<Vec<usize>, Error> {
    let allowed = core_affinity::get_core_ids().unwrap_or_default();
    let allowed: Vec<_> = allowed.iter().map(|core| core.id).collect();
    let cores = config.engine.cores.clone().unwrap_or_else(|| {
        let queues =
            interfaces.iter().map(|interface| interface.queues as usize).max().unwrap_or(1);
        let count = queues.min(DEFAULT_WORKERS).min(allowed.len().saturating_sub(1)).max(1);
        allowed.get(allowed.len().wrapping_sub(count)..).map_or(vec![0], <[_]>::to_vec)
    });
    match cores.iter().find(|core| !allowed.contains(core)) {
        Some(&core) => Err(Error::Core(core, allowed)),
        None => Ok(cores),
    }
}

fn assemble(
    config: Config,
    keys: Keys,
    cores: &[usize],
    opened: &[xdp::Port],
    pool: Arc<Pool>,
) -> io::Result<Router> {
    let random = getrandom::u64;
    let seed = [random()?, random()?, random()?, random()?];
    let forwarding = Arc::new(forwarding::shared(&config, cores.len(), seed));
    let identity = Identity {
        router: config.name.clone(),
        instance: forwarding.instance(),
        plane: forwarding::plane(&config),
        protocol: config.routing.protocol.to_string(),
        interval: config.routing.hello_ms.into(),
        hold: config.routing.hold_ms.into(),
        keys,
    };
    let mut ports = Vec::new();
    for port in opened {
        // A worker gets the same queue numbers on every port, so it can send on each by itself.
        let queue = |(number, socket): (usize, &xdp::Socket)| {
            let socket = socket.fd().try_clone_to_owned()?;
            Ok(Queue { worker: number % cores.len(), socket, frames: CachePadded::default() })
        };
        ports.push(Port {
            interface: port.interface.clone(),
            is_zero_copy: port.sockets.iter().all(xdp::Socket::is_zero_copy),
            is_native: port.is_native,
            queues: port.sockets.iter().enumerate().map(queue).collect::<io::Result<_>>()?,
            packets: port.interface.packet_socket()?,
            congested_rings: 0.into(),
        });
    }
    let mut faces = Faces::new(ports.iter().map(|port| Sorter::new(port.interface.mac)).collect());
    for (id, face) in configured::faces(&config) {
        let link = configured::link((id, face), opened, &identity, cores.len())?;
        if let (Some(wire), Some(group)) = (&link.wire, face.group()) {
            ports[wire.port].packets.join(group)?;
        }
        faces.insert(Arc::new(link));
    }
    Ok(Router {
        config,
        started: Instant::now(),
        pool,
        forwarding,
        workers: cores
            .iter()
            .map(|&core| Mailbox::new(core, ports.len()))
            .collect::<io::Result<_>>()?,
        ports,
        deliveries: ArrayQueue::new(QUEUE),
        urgent: ArrayQueue::new(QUEUE),
        requests: SegQueue::new(),
        commands: ArrayQueue::new(QUEUE),
        wanted: ArrayQueue::new(QUEUE),
        service_bell: Bell::new()?,
        service_drops: Drops::default(),
        signal_bell: Bell::new()?,
        signal_drops: Drops::default(),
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
    for port in router.ports.iter().map(report::port) {
        let (name, queues, mode, xdp) = (port.interface, port.queues.len(), port.mode, port.xdp);
        log::info!("{name}: {mode} mode, {xdp} XDP, queues: {queues}");
    }
}

/// Starts the threads that decide whether faces are up.
fn start_watching(router: &'static Router, attachment: &xdp::Attachment) -> Result<(), Error> {
    let prepare = || {
        let (faces, mut rings) = (router.faces(), Vec::new());
        for (port, program) in attachment.programs().enumerate() {
            let mut wires = faces.links().flat_map(|link| &link.wire);
            if wires.any(|wire| wire.port == port && wire.is_oche) {
                rings.push((port, program.divert_signals()?));
            }
        }
        let fds = rings.iter().map(|(_, ring)| ring.fd());
        let sleeper = Sleeper::new([router.signal_bell.fd()].into_iter().chain(fds))?;
        let flows: Vec<_> =
            attachment.programs().map(|each| each.flows()).collect::<Result<_, _>>()?;
        let watch = (!flows.is_empty()).then(|| Watch::new(router, flows)).transpose()?;
        io::Result::Ok((rings, sleeper, watch))
    };
    let (rings, sleeper, watch) = prepare().map_err(failed("watch the links"))?;
    spawn("signalling".into(), move || signalling::run(router, rings, sleeper))?;
    watch.map_or(Ok(()), |watch| spawn("watch".into(), move || watch.run()))
}

fn start_workers(router: &'static Router, ports: Vec<xdp::Port>) -> Result<(), Error> {
    let mut shares: Vec<Vec<OwnQueue>> = router.workers.iter().map(|_| Vec::new()).collect();
    for (port, opened) in ports.into_iter().enumerate() {
        for (queue, socket) in opened.sockets.into_iter().enumerate() {
            let can_send = queue < opened.interface.send_queues as usize;
            shares[router.ports[port].queues[queue].worker].push(OwnQueue {
                port,
                queue,
                can_send,
                is_congested: false,
                socket,
            });
        }
    }
    shares.into_iter().enumerate().try_for_each(|(index, queues)| {
        let worker = Worker::new(router, index, queues).map_err(failed("start a worker"))?;
        let id = router.workers[index].core;
        spawn(format!("worker-{index}"), move || {
            if !core_affinity::set_for_current(core_affinity::CoreId { id }) {
                log::warn!("cannot pin worker {index} to core {id}");
            }
            worker.run()
        })
    })
}

fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> Result<(), Error> {
    thread::Builder::new().name(name).spawn(body).map(drop).map_err(failed("start a thread"))
}
