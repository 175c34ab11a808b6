//! Answering `oche show`, from counters that workers need not be asked for.

use oche_formats::engine_request::EngineRequest;
use oche_formats::{report, rpc};
use oche_forward::{DropReason, Face, Peer};
use oche_wire::ethernet::Mac;

use crate::face::FaceIo;
use crate::forwarding;
use crate::shared::{Driver, Port, Router, lock};
use crate::sockets::{self, Request};
use oche_port::xdp::Obstacle;

pub(crate) fn answer(router: &Router, request: EngineRequest) -> rpc::Answer {
    match request {
        EngineRequest::Status => rpc::answer(&status(router)),
        EngineRequest::Faces => rpc::answer(&faces(router)),
        EngineRequest::Neighbors => rpc::answer(&neighbors(router)),
        EngineRequest::Labels => rpc::answer(&forwarding::labels(router)),
        EngineRequest::Groups => rpc::answer(&forwarding::groups(router)),
        EngineRequest::Drops => rpc::answer(&drops(router)),
        EngineRequest::Channels => rpc::answer(&Vec::from_iter(
            sockets::channels(&router.config).map(|uri| uri.to_string()),
        )),
        EngineRequest::Capture(filter) => rpc::answer(&router.captures.take(filter, router.now())?),
        EngineRequest::EndCapture(id) => {
            router.captures.end(id);
            rpc::answer(&())
        }
        EngineRequest::Reload => {
            let (asker, outcome) = crossbeam::channel::bounded(1);
            router.reloads.push(asker);
            router.main_waker.wake();
            rpc::answer(&outcome.recv().or(Err("the engine is stopping"))??)
        }
        EngineRequest::Change(change) => {
            let (asker, outcome) = crossbeam::channel::bounded(1);
            router.ask_service(Request::Change(change, asker));
            rpc::answer(&outcome.recv().or(Err("the face was closed meanwhile"))?)
        }
    }
}

fn status(router: &Router) -> report::Status {
    let control_pid = router.control.pid();
    let faces = router.faces();
    let mut traffic = faces.retired.clone();
    faces.iter().for_each(|face| add_traffic(&mut traffic, face, router.workers.len()));
    let [received, sent] = traffic;
    let published = lock(&router.published);
    let workers = router.workers.iter().map(|worker| report::Worker {
        core: worker.core,
        packets: worker.load.packets.get(),
        busy_ns: worker.load.busy_ns.get(),
    });
    let [satisfied, unsatisfied, groups] = forwarding::totals(router);
    report::Status {
        name: router.config.name.to_string(),
        engine_pid: std::process::id(),
        control_pid,
        uptime_s: router.started.elapsed().as_secs(),
        plane: router.config.engine.plane,
        prefixes: published.snapshot.as_ref().map_or(0, |snapshot| snapshot.prefixes() as u64),
        labels: router.forwarding.labels.count(&**faces) as u64,
        pending: router.forwarding.pending(),
        satisfied,
        unsatisfied,
        groups,
        received,
        sent,
        snapshots: published.switches,
        table: published.table.clone(),
        frames: router.pool.usage(),
        cache: forwarding::cache(router),
        workers: workers.collect(),
    }
}

/// Adds what has come in on a face, and what has gone out.
pub(crate) fn add_traffic(sums: &mut [report::Traffic; 2], face: &Face, workers: usize) {
    for worker in 0..workers {
        for (sum, traffic) in sums.iter_mut().zip([face.received(worker), face.sent(worker)]) {
            sum.interests += traffic.interests.get();
            sum.data += traffic.data.get();
            sum.nacks += traffic.nacks.get();
            sum.bytes += traffic.bytes.get();
        }
    }
}

fn faces(router: &Router) -> Vec<report::Face> {
    let table = router.faces();
    let open = table.links().filter(|link| !lock(&link.details).is_closed);
    let mut faces: Vec<_> = open.map(|link| face(router, link)).collect();
    faces.sort_by_key(|face| face.id);
    faces
}

pub(crate) fn face(router: &Router, link: &FaceIo) -> report::Face {
    let (face, details, mut traffic) =
        (&link.face, lock(&link.details).clone(), Default::default());
    add_traffic(&mut traffic, face, router.workers.len());
    let [received, sent] = traffic;
    let learned = || link.encap.as_ref()?.next_hop().map(|mac| format!("ether://[{mac}]"));
    report::Face {
        id: face.id.0,
        name: link.name.clone(),
        peer: link.peer(),
        up: face.is_up(),
        mtu: face.mtu,
        remote: learned().filter(|_| details.remote.is_empty()).unwrap_or(details.remote),
        local: details.local,
        is_app: face.peer == Peer::App,
        multi_access: face.is_multi_access,
        persistency: details.persistency,
        port: link.encap.as_ref().map(|encap| port(&router.ports[encap.port])),
        received,
        sent,
    }
}

fn port(port: &Port) -> report::Port {
    let nic = port.nic();
    let traits = nic.as_ref().map(|nic| nic.traits);
    let otherwise = if let Driver::Memif(..) = port.driver { "memif" } else { "none" };
    let queues = port.queues.iter().enumerate().map(|(index, queue)| report::Queue {
        worker: queue.worker,
        frames: queue.frames.get(),
        fill_ring_empty: nic.as_ref().map_or(0, |nic| lock(&nic.losses).fill_ring_empty(index)),
    });
    report::Port {
        interface: port.name.clone(),
        mode: traits.map_or(otherwise, |traits| traits.mode()).into(),
        xdp: traits.map_or("none", |traits| traits.xdp()).into(),
        busy_poll: traits.is_some_and(|traits| traits.is_busy_polled),
        huge_pages: traits.is_some_and(|traits| traits.has_huge_pages),
        queues: queues.collect(),
    }
}

/// Logs what an interface was granted, and what kept it from more.
pub(crate) fn log_port(port: &Port) {
    let Some(nic) = port.nic() else { return };
    let (name, queues, traits) = (&port.name, port.queues.len(), nic.traits);
    let polling = if traits.is_busy_polled { ", busy polling" } else { "" };
    let pages = if traits.has_huge_pages { ", huge pages" } else { "" };
    let private = match queues - traits.shared_queues {
        0 => String::new(),
        count => format!(", {count} with buffers of their own"),
    };
    let (mode, xdp) = (traits.mode(), traits.xdp());
    log::info!("{name}: {mode} mode, {xdp} XDP{polling}{pages}, queues: {queues}{private}");
    log_obstacles(name, &nic.obstacles);
}

pub(crate) fn log_obstacles(name: &str, obstacles: &[Obstacle]) {
    for obstacle in obstacles {
        let level = if obstacle.fix.is_some() { log::Level::Warn } else { log::Level::Info };
        log::log!(level, "{name} is no faster, because {obstacle}");
    }
}

fn neighbors(router: &Router) -> Vec<report::Neighbor> {
    let neighbor = |link: &FaceIo| {
        let session = lock(link.session.as_ref()?);
        let (state, hello) = session.adjacency.state();
        Some(report::Neighbor {
            face: link.name.clone(),
            state: if session.is_usable { state.name() } else { "no-link" }.into(),
            router: hello.map(|hello| hello.router.to_string()),
            address: hello.map(|hello| match hello.address == Mac::default() {
                true => lock(&link.details).remote.clone(),
                false => hello.address.to_string(),
            }),
            protocol: hello.map(|hello| hello.protocol.clone()),
            routing: None,
            prefixes: None,
        })
    };
    let faces = router.faces();
    let open = faces.links().filter(|link| !lock(&link.details).is_closed);
    open.filter_map(|link| neighbor(link)).collect()
}

fn drops(router: &Router) -> Vec<report::Drop> {
    let workers = (0..router.workers.len()).map(|worker| router.forwarding.drops(worker));
    let threads: Vec<_> = workers
        .chain([
            &router.service_drops,
            &router.signal_drops,
            &router.link_drops,
            &router.main_drops,
        ])
        .collect();
    let nics = router.ports.iter().filter_map(Port::nic);
    let kernel: Vec<_> = nics.flat_map(|nic| lock(&nic.losses).read()).collect();
    let ours = DropReason::ALL.iter().map(|&reason| report::Drop {
        reason: reason.name().into(),
        packets: threads.iter().map(|drops| drops.get(reason)).sum::<u64>()
            + kernel.iter().filter(|count| count.0 == reason).map(|count| count.1).sum::<u64>(),
        meaning: reason.meaning().into(),
    });
    ours.chain(lock(&router.published).drops.values().cloned()).collect()
}
