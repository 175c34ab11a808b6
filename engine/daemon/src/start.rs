//! Starting the engine's threads from a configuration.

use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use std::{fs, io, thread};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oche_formats::config::{self, Config};
use oche_formats::{RunDir, channel, rpc};
use oche_forward::adjacency::{Adjacency, Identity};
use oche_forward::{Drops, Face, Millis, Peer};
use oche_wire::{FaceId, ethernet};

use crate::bell::Bell;
use crate::control_link::{self, ControlLink};
use crate::egress::OwnQueue;
use crate::error::{Error, failed};
use crate::idle::Sleeper;
use crate::pool::{Cache, Pool};
use crate::router::{FIRST_FACE, Mailbox, PeerAddress, Port, QUEUE, Queue, Router, SLOW_QUEUE};
use crate::service::{self, Service};
use crate::worker::Worker;
use crate::{forwarding, report, xdp};

/// The most workers that the engine starts without being told to.
const DEFAULT_WORKERS: usize = 8;

/// Checks that this host has the configuration's interfaces and cores. It changes nothing.
pub fn check_host(config: &Config) -> Result<(), Error> {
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
    let spare_frames =
        (cores.len() + 2) * (QUEUE + Cache::CAPACITY) + interfaces.len() * SLOW_QUEUE;
    let config::Engine { ring_size, zero_copy, .. } = config.engine;
    let (ports, pool, _attachment) =
        xdp::open(&interfaces, xdp::Options { ring_size, zero_copy, spare_frames })?;
    let _claim = claim.map_err(in_run_dir())?;

    let router = assemble(config, &cores, &ports, pool).map_err(failed("start"))?;
    let router: &'static Router = Box::leak(Box::new(router));
    router
        .change_faces(|faces| router.ports.iter().for_each(|port| faces.insert(port.face.clone())));
    let service =
        Service::new(router, service::listen(&router.config)?).map_err(failed("start"))?;
    let controls = channel::Listener::bind(&run_dir.channel_socket()).map_err(in_run_dir())?;
    let commands = RunDir::listen(&run_dir.engine_socket()).map_err(in_run_dir())?;
    announce(router, &cores);
    start_workers(router, ports)?;
    spawn("service".into(), move || service.run())?;
    spawn("control-link".into(), move || control_link::serve(router, &controls))?;
    spawn("show".into(), move || rpc::serve(&commands, |request| report::answer(router, request)))?;

    let sweep_period = (Millis::from(router.config.limits.label_idle_s) * 250).min(5000);
    while !stop.sleep(Some(sweep_period)) {
        router.forwarding.labels.sweep(router.now(), &router.faces());
    }
    let sockets = [run_dir.engine_socket(), run_dir.channel_socket(), run_dir.app_socket()];
    sockets.iter().chain([&router.config.app_socket]).for_each(|path| _ = fs::remove_file(path));
    Ok(())
}

/// Each queue and application takes descriptors, and the usual soft limit is only 1,024.
fn raise_limits() {
    for resource in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_MEMLOCK] {
        let _ = getrlimit(resource).and_then(|(_, hard)| setrlimit(resource, hard, hard));
    }
}

fn find_interfaces(config: &Config) -> Result<Vec<xdp::Interface>, Error> {
    config.faces.iter().map(|face| xdp::Interface::find(&face.interface)).collect()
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
        protocol: config.routing.protocol.to_string(),
        interval: config.routing.hello_ms.into(),
        hold: config.routing.hold_ms.into(),
    };
    let mut ports = Vec::new();
    for ((id, face), port) in (FIRST_FACE..).zip(&config.faces).zip(opened) {
        let is_oche = face.peer == config::Peer::Oche;
        let peer = if is_oche { Peer::Oche } else { Peer::Ndn };
        // A worker gets the same queue numbers on every port, so it can send on each by itself.
        let queue = |(number, socket): (usize, &xdp::Socket)| {
            let socket = socket.fd().try_clone_to_owned()?;
            Ok(Queue { worker: number % cores.len(), socket, frames: CachePadded::default() })
        };
        ports.push(Port {
            face: Arc::new(Face::new(FaceId(id), peer, ethernet::HEADER, port.mtu, cores.len())),
            mac: port.interface.mac,
            peer: PeerAddress::new(),
            is_zero_copy: port.sockets.iter().all(xdp::Socket::is_zero_copy),
            is_native: port.is_native,
            queues: port.sockets.iter().enumerate().map(queue).collect::<io::Result<_>>()?,
            signals: ArrayQueue::new(SLOW_QUEUE),
            adjacency: is_oche.then(|| Mutex::new(Adjacency::new(identity.clone()))),
        });
    }
    Ok(Router {
        config,
        started: Instant::now(),
        pool,
        forwarding,
        workers: cores.iter().copied().map(Mailbox::new).collect::<io::Result<_>>()?,
        ports,
        deliveries: ArrayQueue::new(QUEUE),
        commands: ArrayQueue::new(QUEUE),
        service_bell: Bell::new()?,
        service_drops: Drops::default(),
        link_drops: Drops::default(),
        control: ControlLink::default(),
        faces: Mutex::default(),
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
    for (index, face) in config.faces.iter().enumerate() {
        let port = report::port(router, index);
        let (queues, mode, xdp) = (port.queues.len(), port.mode, port.xdp);
        log::info!(
            "face {} on {}: {mode} mode, {xdp} XDP, queues: {queues}",
            face.name,
            face.interface
        );
    }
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
