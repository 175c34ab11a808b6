//! Answering `oche show`, from counters that workers need not be asked for.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use oche_formats::engine_request::EngineRequest;
use oche_formats::{process, report, rpc};
use oche_forward::{Binding, DropReason, FaceTable, GroupState, Peer, Predecessor};
use oche_wire::ethernet::Mac;
use oche_wire::{FaceId, Name};

use crate::face::FaceIo;
use crate::face::config::channels;
use crate::shared::Router;
use crate::shared::inbox::{Errand, Request};
use crate::shared::port::{Backend, Port};
use crate::signalling;

pub(crate) fn answer(router: &Router, request: EngineRequest) -> rpc::Answer {
    match request {
        EngineRequest::Status => rpc::answer(&status(router)),
        EngineRequest::Faces => {
            rpc::answer(&Vec::from_iter(open_faces(router).iter().map(|io| face(router, io))))
        }
        EngineRequest::Neighbors => {
            rpc::answer(&Vec::from_iter(open_faces(router).iter().filter_map(|io| neighbor(io))))
        }
        EngineRequest::Labels => rpc::answer(&labels(router)),
        EngineRequest::Groups => rpc::answer(&groups(router)),
        EngineRequest::Drops => rpc::answer(&drops(router)),
        EngineRequest::Channels => {
            rpc::answer(&Vec::from_iter(channels(&router.config).map(|uri| uri.to_string())))
        }
        EngineRequest::Capture(filter) => rpc::answer(&router.captures.take(filter, router.now())?),
        EngineRequest::EndCapture(id) => {
            router.captures.end(id);
            rpc::answer(&())
        }
        EngineRequest::ConfigureCache(update) => {
            router.configure_cache(update);
            rpc::answer(&status(router).cache)
        }
        EngineRequest::EraseCached(prefix, most) => {
            let prefix = Name::from_bytes(&prefix).map_err(|error| error.to_string())?;
            rpc::answer(&router.erase_cached(prefix, most))
        }
        EngineRequest::Reload => {
            rpc::answer(&router.host.ask(Errand::Reload).ok_or("the engine is stopping")??)
        }
        EngineRequest::Change(change) => {
            let outcome = router.sockets.ask(|asker| Request::Change(change, asker));
            rpc::answer(&outcome.ok_or("the face was closed meanwhile")?)
        }
    }
}

fn status(router: &Router) -> report::Status {
    let (control_pid, totals) = (router.control.pid(), router.forwarding.totals());
    let faces = router.faces.read();
    let (mut traffic, labels) =
        (faces.retired.clone(), router.forwarding.labels.count(&faces.table));
    faces.table.entries().for_each(|io| io.add_traffic(&mut traffic, router.workers.len()));
    drop(faces);
    let ([received, sent], published) = (traffic, router.published.lock());
    let workers = router.workers.iter().map(|worker| report::Worker {
        core: worker.core,
        packets: worker.load.packets.get(),
        busy_ns: worker.load.busy_ns.get(),
    });
    let rules = *router.cache_rules.lock();
    report::Status {
        name: router.config.name.to_string(),
        engine_pid: std::process::id(),
        control_pid,
        uptime_s: router.started.elapsed().as_secs(),
        plane: router.config.engine.plane,
        prefixes: published.prefixes as u64,
        labels: labels as u64,
        pending: totals.pending,
        satisfied: totals.satisfied,
        unsatisfied: totals.unsatisfied,
        groups: totals.groups,
        received,
        sent,
        snapshots: published.switches,
        table: published.table.clone(),
        frames: router.pool.usage(),
        cache: report::Cache {
            capacity: u64::from(router.config.engine.cache_mb) << 20,
            bytes: totals.cache_bytes,
            entries: totals.cache_entries,
            hits: totals.cache_hits,
            misses: totals.cache_misses,
            max_entries: rules.capacity as u64,
            admits: rules.admits,
            serves: rules.serves,
        },
        workers: workers.collect(),
        app_backlog_bytes: router.reserve.lent() as u64,
        log_lines_dropped: process::LOG_LINES_DROPPED.load(Relaxed),
    }
}

/// By id.
fn open_faces(router: &Router) -> Vec<Arc<FaceIo>> {
    let mut faces = Vec::from_iter(router.face_table().entries().cloned());
    faces.retain(|io| !io.details.lock().is_closed);
    faces.sort_by_key(|io| io.face.id);
    faces
}

pub(crate) fn face(router: &Router, io: &FaceIo) -> report::Face {
    let (face, details, mut traffic) = (&io.face, io.details.lock().clone(), Default::default());
    io.add_traffic(&mut traffic, router.workers.len());
    let ([received, sent], down_reason) = (traffic, signalling::fault(io));
    let learned = || io.encap.as_ref()?.next_hop().map(|mac| format!("ether://[{mac}]"));
    report::Face {
        id: face.id.0,
        name: io.name.clone(),
        peer: io.peer(),
        up: down_reason.is_none(),
        down_reason,
        mtu: face.mtu(),
        remote: learned().filter(|_| details.remote.is_empty()).unwrap_or(details.remote),
        local: details.local,
        is_app: face.peer == Peer::App,
        multi_access: face.is_multi_access,
        persistency: io.persistency.load(),
        local_fields: face.has_local_fields(),
        reliability: face.is_reliable(),
        port: io.encap.as_ref().map(|encap| port(&router.wiring.load().ports[encap.port])),
        received,
        sent,
    }
}

fn port(port: &Port) -> report::Port {
    let nic = port.nic();
    let traits = nic.map(|nic| nic.traits);
    let otherwise = if let Backend::Memif(_) = port.backend { "memif" } else { "none" };
    let queues = port.queues.iter().enumerate().map(|(index, frames)| report::Queue {
        worker: port.worker_of(index),
        frames: frames.get(),
        fill_ring_empty: nic.map_or(0, |nic| nic.losses.lock().fill_ring_empty(index)),
    });
    report::Port {
        interface: port.place.name.clone(),
        mode: traits.map_or(otherwise, |traits| traits.mode()).into(),
        xdp: traits.map_or("none", |traits| traits.xdp()).into(),
        busy_poll: traits.is_some_and(|traits| traits.is_busy_polled),
        huge_pages: traits.is_some_and(|traits| traits.has_huge_pages),
        queues: queues.collect(),
    }
}

fn neighbor(io: &FaceIo) -> Option<report::Neighbor> {
    let peering = io.peering.as_ref()?.lock();
    let (state, hello) = peering.adjacency.state();
    Some(report::Neighbor {
        face: io.name.clone(),
        state: if peering.is_usable { state.name() } else { "no-link" }.into(),
        router: hello.map(|hello| hello.router.to_string()),
        address: hello.map(|hello| match hello.address == Mac::default() {
            true => io.details.lock().remote.clone(),
            false => hello.address.to_string(),
        }),
        protocol: hello.map(|hello| hello.protocol.clone()),
        routing: None,
        prefixes: None,
    })
}

fn labels(router: &Router) -> Vec<report::Label> {
    let (now, faces) = (router.now(), router.face_table());
    let describe = |binding: Binding| {
        let came = match binding.predecessor {
            Predecessor::Origin => None,
            Predecessor::Router(face, label) => Some((face_name(&faces, face), label.to_string())),
        };
        let (in_face, in_label) = came.unzip();
        report::Label {
            in_face,
            in_label,
            out_face: face_name(&faces, binding.successor),
            out_label: binding.label.to_string(),
            anchor: binding.anchor.map_or("-".into(), |anchor| anchor.to_string()),
            expires_s: binding.expires.saturating_sub(now) / 1000,
        }
    };
    router.forwarding.labels.bindings(&faces).map(describe).collect()
}

fn groups(router: &Router) -> Vec<report::Group> {
    let (mut groups, faces) = (router.forwarding.groups(), router.face_table());
    groups.sort_by(|a, b| a.name.cmp(&b.name));
    let describe = |group: GroupState| report::Group {
        name: group.name.to_string(),
        upstream: group.upstream.map(|face| face_name(&faces, face)),
        members: group.members.iter().map(|&face| face_name(&faces, face)).collect(),
        newest: group.newest,
        outstanding: group.outstanding as u64,
        push: group.is_pushed,
    };
    groups.into_iter().map(describe).collect()
}

fn face_name(faces: &FaceTable<FaceIo>, face: FaceId) -> String {
    faces.entry(face).map_or_else(|| format!("face#{face}"), |io| io.name.clone())
}

fn drops(router: &Router) -> Vec<report::Drop> {
    let workers = (0..router.workers.len()).map(|worker| router.forwarding.drops(worker));
    let Router { sockets, signalling, control, host, .. } = router;
    let others = [&sockets.drops, &signalling.drops, &control.drops, &host.drops];
    let threads = Vec::from_iter(workers.chain(others));
    let wiring = router.wiring.load_full();
    let nics = wiring.ports.iter().filter_map(Port::nic);
    let kernel = Vec::from_iter(nics.flat_map(|nic| nic.losses.lock().read()));
    let ours = DropReason::ALL.iter().map(|&reason| report::Drop {
        reason: reason.name().into(),
        packets: threads.iter().map(|drops| drops.get(reason)).sum::<u64>()
            + kernel.iter().filter(|count| count.0 == reason).map(|count| count.1).sum::<u64>(),
        meaning: reason.meaning().into(),
    });
    ours.chain(router.published.lock().drops.values().cloned()).collect()
}
