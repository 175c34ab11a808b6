//! Answering `oche show`, from counters that workers need not be asked for.

use std::os::fd::AsFd;

use oche_formats::config::Persistency;
use oche_formats::engine_request::EngineRequest;
use oche_formats::{config, report, rpc};
use oche_forward::{DropReason, Face, Peer, Traffic};
use oche_wire::lp::Plane;

use crate::router::{Router, lock};
use crate::{forwarding, xdp};

pub(crate) fn answer(router: &Router, request: EngineRequest) -> rpc::Answer {
    match request {
        EngineRequest::Status => rpc::answer(&status(router)),
        EngineRequest::Faces => rpc::answer(&faces(router)),
        EngineRequest::Neighbors => rpc::answer(&neighbors(router)),
        EngineRequest::Labels => rpc::answer(&forwarding::labels(router)),
        EngineRequest::Groups => rpc::answer(&forwarding::groups(router)),
        EngineRequest::Drops => rpc::answer(&drops(router)),
        EngineRequest::Channels => {
            rpc::answer(&vec![format!("unix://{}", router.config.app_socket.display())])
        }
        EngineRequest::Change(_) => Err("faces cannot be changed at run time".into()),
    }
}

fn status(router: &Router) -> report::Status {
    let control_pid = router.control.pid();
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
        labels: router.forwarding.labels.count(&router.faces()) as u64,
        pending: router.forwarding.pending(),
        satisfied,
        unsatisfied,
        groups,
        received: report::Traffic::default(),
        sent: report::Traffic::default(),
        snapshots: published.switches,
        table: published.table.clone(),
        cache: forwarding::cache(router),
        workers: workers.collect(),
    }
}

fn faces(router: &Router) -> Vec<report::Face> {
    let total = |face: &Face, side: fn(&Face, usize) -> &Traffic| {
        let mut sum = report::Traffic::default();
        for traffic in (0..router.workers.len()).map(|worker| side(face, worker)) {
            sum.interests += traffic.interests.get();
            sum.data += traffic.data.get();
            sum.nacks += traffic.nacks.get();
            sum.bytes += traffic.bytes.get();
        }
        sum
    };
    let table = router.faces();
    let open = table.iter().filter(|face| face.peer != Peer::App || face.is_up());
    let mut faces: Vec<_> = open
        .map(|face| report::Face {
            id: face.id.0,
            name: router.face_name(face.id),
            peer: if face.peer == Peer::Oche { config::Peer::Oche } else { config::Peer::Ndn },
            up: face.is_up(),
            mtu: face.mtu,
            remote: String::new(),
            local: String::new(),
            is_app: face.peer == Peer::App,
            multi_access: face.is_multi_access,
            persistency: if face.peer == Peer::App {
                Persistency::OnDemand
            } else {
                Persistency::Permanent
            },
            port: router.port_of(face.id).map(|index| port(router, index)),
            received: total(face, Face::received),
            sent: total(face, Face::sent),
        })
        .collect();
    faces.sort_by_key(|face| face.id);
    faces
}

pub(crate) fn port(router: &Router, index: usize) -> report::Port {
    let port = &router.ports[index];
    let queues = port.queues.iter();
    report::Port {
        interface: router.config.faces[index].interface.clone(),
        mode: if port.is_zero_copy { "zero-copy" } else { "copy" }.into(),
        xdp: if port.is_native { "native" } else { "generic" }.into(),
        queues: queues
            .map(|queue| report::Queue { worker: queue.worker, frames: queue.frames.get() })
            .collect(),
    }
}

fn neighbors(router: &Router) -> Vec<report::Neighbor> {
    let ports = router.ports.iter();
    ports
        .filter_map(|port| {
            let adjacency = lock(port.adjacency.as_ref()?);
            let heard = adjacency.heard();
            let state = match heard {
                None => "down",
                Some(_) if adjacency.up().is_some() => "up",
                Some(neighbor) if neighbor.hello.plane != Plane::DART => "wrong-plane",
                Some(_) => "one-way",
            };
            Some(report::Neighbor {
                face: router.face_name(port.face.id),
                state: state.into(),
                router: heard.map(|neighbor| neighbor.hello.router.to_string()),
                address: heard.map(|neighbor| neighbor.address.to_string()),
                protocol: heard.map(|neighbor| neighbor.hello.protocol.clone()),
                routing: None,
                prefixes: None,
            })
        })
        .collect()
}

fn drops(router: &Router) -> Vec<report::Drop> {
    let workers = (0..router.workers.len()).map(|worker| router.forwarding.drops(worker));
    let threads: Vec<_> = workers.chain([&router.service_drops, &router.link_drops]).collect();
    let queues = router.ports.iter().flat_map(|port| &port.queues);
    let kernel: Vec<_> = queues.flat_map(|queue| xdp::kernel_drops(queue.socket.as_fd())).collect();
    let ours = DropReason::ALL.iter().map(|&reason| report::Drop {
        reason: reason.name().into(),
        packets: threads.iter().map(|drops| drops.get(reason)).sum::<u64>()
            + kernel.iter().filter(|count| count.0 == reason).map(|count| count.1).sum::<u64>(),
        meaning: reason.meaning().into(),
    });
    ours.chain(lock(&router.published).drops.values().cloned()).collect()
}
