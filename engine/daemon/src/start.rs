//! Building the router from a configuration, and starting its threads.

use std::sync::Arc;
use std::time::Duration;
use std::{fs, io, thread};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oche_formats::config::{self, Config, Kept};
use oche_formats::{RunDir, channel, rpc};
use oche_forward::{Limits, Millis, Settings, Shared};
use oche_port::budget::port_options;
use oche_port::placement::{self, Node};
use oche_port::pool::Pool;
use oche_port::{privileges, xdp};
use rustix::thread::CapabilitySet;

use crate::error::{Error, failed};
use crate::host::{Host, find_interfaces, read_keys, vlan};
use crate::shared::Router;
use crate::shared::inbox::Request;
use crate::sockets::Sockets;
use crate::sockets::listener::{self, Admins};
use crate::worker::Worker;
use crate::{control, resolver, show, signalling, watchdog};

/// Checks that this host has the configuration's group, interfaces and cores. It changes nothing.
pub fn check_host(config: &Config) -> Result<(), Error> {
    Admins::find(config)?;
    place(config, &find_interfaces(&config.faces, |_| true)?).map(drop)
}

/// Runs the engine until SIGINT or SIGTERM, and reloads at SIGHUP. Its threads end only with the process.
/// If it `resumes` the work of one that died, control gets that one's journal.
pub fn run(mut config: Config, resumes: bool) -> Result<(), Error> {
    let signals: SigSet = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().collect();
    signals.thread_block().map_err(failed("block signals"))?;
    let signals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)
        .map_err(failed("watch signals"))?;

    privileges::raise_limits();
    let keys = read_keys(&config)?;
    vlan::lift(&mut config.faces);
    let interfaces = find_interfaces(&config.faces, |_| true)?;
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
    // These interfaces are opened together and first, because the pool's frames lie in their UMEM.
    interfaces.iter().try_for_each(|interface| vlan::keep_tags(&config.faces, interface))?;
    let memifs = config.faces.iter().filter(|face| face.memif.is_some()).count();
    let options = port_options(&config.engine, cores.len(), interfaces.len(), memifs);
    let (opened, pool, attachment) = xdp::open(&interfaces, options)?;
    let _claim = claim.map_err(in_run_dir())?;

    if !resumes {
        run_dir.clear_legacy();
    }
    let journal = fs::File::options().read(true).write(true).open(run_dir.journal()).ok();
    run_dir.keep_keys(&keys).map_err(in_run_dir())?;
    for kept in [Kept::Started, Kept::Latest] {
        config.keep(&run_dir, kept).map_err(in_run_dir())?;
    }
    let channels = listener::open_channels(&config)?;
    let controls = channel::Listener::bind(&run_dir.channel_socket()).map_err(in_run_dir())?;
    let commands = RunDir::listen(&run_dir.engine_socket()).map_err(in_run_dir())?;

    let router = build(config, &cores, pool)?;
    let sockets = Sockets::new(router)?;
    announce(&router.config, &cores);
    start_workers(router)?;
    spawn("sockets".into(), move || sockets.run())?;
    spawn("signalling".into(), move || signalling::run(router))?;
    let mut host = Host::new(router, options).map_err(failed("watch the links"))?;
    opened.into_iter().zip(attachment.0).try_for_each(|(opened, hold)| host.adopt(opened, hold))?;
    host.apply(&router.config.faces, &keys)?.failures.into_iter().next().map_or(Ok(()), Err)?;
    privileges::keep_only(kept_privileges(&router.config, &interfaces))
        .map_err(failed("give up privileges"))?;

    // Only now, so that the configured faces have the first ids, and control hears of them all.
    channels.into_iter().for_each(|channel| router.sockets.tell(Request::Listen(channel)));
    spawn("sweeper".into(), move || sweep(router))?;
    spawn("resolver".into(), move || resolver::run(router))?;
    spawn("punted".into(), move || control::pass_punted(router))?;
    spawn("control-link".into(), move || control::serve(router, &controls, journal))?;
    spawn("watchdog".into(), move || watchdog::run(router))?;
    spawn("show".into(), move || rpc::serve(&commands, |request| show::answer(router, request)))?;

    host.run(&signals).map_err(failed("watch signals"))?;
    run_dir.clear_legacy();
    let sockets = [run_dir.engine_socket(), run_dir.channel_socket()].into_iter();
    sockets.chain(listener::socket_files(&host.config)).for_each(|path| _ = fs::remove_file(path));
    Ok(())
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

/// The main thread keeps what it takes to open an interface, if it has one or a reload could name one.
fn kept_privileges(config: &Config, interfaces: &[xdp::Interface]) -> CapabilitySet {
    let may_get_one =
        || config.engine.keep_privileges.unwrap_or_else(|| !xdp::ethernet_names().is_empty());
    match !interfaces.is_empty() || may_get_one() {
        true => privileges::for_af_xdp(),
        false => CapabilitySet::empty(),
    }
}

/// Makes a router that has no port, face or thread, and lasts as long as the process.
pub(crate) fn build(
    config: Config,
    cores: &[usize],
    pool: Arc<Pool>,
) -> Result<&'static Router, Error> {
    let random = || getrandom::u64().map_err(failed("get random numbers"));
    let seed = [random()?, random()?, random()?, random()?];
    let oche_faces = config.faces.iter().filter(|face| face.peer == config::Peer::Oche).count();
    // A reload may add the first.
    let forwarding = Shared::new(cores.len(), oche_faces.max(1), settings(&config), seed);
    let router = Router::new(config, forwarding, cores, pool).map_err(failed("start"))?;
    Ok(Box::leak(Box::new(router)))
}

fn settings(config: &Config) -> Settings {
    let limits = Limits {
        labels_per_face: config.limits.labels_per_face,
        label_idle: Millis::from(config.limits.label_idle_s) * 1000,
        pending_per_face: config.limits.pending_per_face,
        pending: config.limits.pending,
        reassembly_per_face: config.limits.reassembly_per_face,
        groups_per_face: config.limits.groups_per_face,
    };
    Settings {
        cache_bytes: (config.engine.cache_mb as usize) << 20,
        relay_cache: config.engine.relay_cache,
        spread: config.routing.multipath == config::Multipath::Spread,
        regions: config.regions.clone(),
        groups: config.routing.groups.clone(),
        push_groups: config.routing.push_groups.clone(),
        answers_trace: config.routing.trace,
        discovers: config.routing.protocol == config::Protocol::Adara,
        reroutes: matches!(config.routing.protocol, config::Protocol::Dcr | config::Protocol::Lscr),
        ..Settings::new(config.name.clone(), config.engine.plane, limits)
    }
}

fn announce(config: &Config, cores: &[usize]) {
    let (name, socket) = (&config.name, config.app_socket.display());
    log::info!("{name}: workers on cores {cores:?}; applications at {socket}");
    for uri in &config.listen {
        log::info!("listening at {uri}");
    }
}

/// Frees unused labels, and ends the captures that nobody reads.
fn sweep(router: &Router) -> ! {
    let period = (Millis::from(router.config.limits.label_idle_s) * 250).min(5000);
    loop {
        thread::sleep(Duration::from_millis(period));
        router.forwarding.labels.sweep(router.now(), &router.face_table());
        router.captures.sweep(router.now());
    }
}

fn start_workers(router: &'static Router) -> Result<(), Error> {
    (0..router.workers.len()).try_for_each(|index| {
        let worker = Worker::new(router, index).map_err(failed("start a worker"))?;
        let id = router.workers[index].core;
        spawn(format!("worker-{index}"), move || {
            if !core_affinity::set_for_current(core_affinity::CoreId { id }) {
                log::warn!("cannot pin worker {index} to core {id}");
            }
            worker.run()
        })
    })
}

/// Leaves the calling thread no capability, and no way to gain one.
pub fn give_up_privileges() -> io::Result<()> {
    privileges::keep_only(CapabilitySet::empty())
}

/// Starts a thread that has no capabilities.
fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> Result<(), Error> {
    let (report, outcome) = crossbeam::channel::bounded(1);
    let body = move || {
        let given_up = give_up_privileges();
        let may_run = given_up.is_ok();
        if report.send(given_up).is_ok() && may_run {
            body();
        }
    };
    thread::Builder::new().name(name).spawn(body).map_err(failed("start a thread"))?;
    outcome.recv().unwrap_or(Ok(())).map_err(failed("give up privileges"))
}
