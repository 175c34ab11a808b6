//! Hellos and routing payloads on oche faces, and whether each face is up.
//!
//! Signalling shares no queue with traffic. From an interface it comes through a ring of the XDP
//! program, and it leaves through the kernel. On a socket it overtakes the backlog. From memif and
//! sockets, workers set it aside. Any thread may call the functions here, and [`run`] keeps the
//! timers. As the reader of the program's rings, it also passes on the jumbo frames that an old
//! kernel's sockets cannot take. Only probes of the path go as traffic does.

use std::sync::atomic::Ordering::Relaxed;

use oche_bpf::FrameRing;
use oche_formats::engine_request::Direction;
use oche_formats::message::NeighborState;
use oche_forward::adjacency::path::Shape;
use oche_forward::adjacency::{State, signal};
use oche_forward::{BURST, DropReason, Drops, Millis, Received};
use oche_wire::AnchorId;
use oche_wire::ethernet::Mac;

use crate::face::encap::Remote;
use crate::face::{FaceIo, Peering, Reported};
use crate::shared::Router;
use crate::shared::inbox::{Job, ProgramRings};
use crate::shared::port::{Backend, Port};

/// How many of a face's packets may be set aside.
const SET_ASIDE: usize = 1024;

/// Says that packets can be sent on a face, or why not. One thread does so for each face. Taking a
/// face down has effect at once, and an oche face then comes up only by an exchange of hellos.
pub(crate) fn set_usable(router: &Router, io: &FaceIo, link: Result<(), &str>) {
    let is_usable = link.is_ok();
    if let Err(fault) = link {
        fault.clone_into(&mut io.details.lock().fault);
    }
    let Some(peering) = &io.peering else {
        if io.face.is_up() != is_usable {
            io.face.set_up(is_usable);
            router.control.face_changed(io.state(None));
            log_change(io, link.map(|()| String::new()));
        }
        return;
    };
    let mut peering = peering.lock();
    if peering.is_usable != is_usable {
        peering.is_usable = is_usable;
        peering.adjacency.reset();
        align(router, io, &mut peering);
        drop(peering);
        router.signalling.waker.wake();
    }
}

/// Why a face is down, if it is.
pub(crate) fn fault(io: &FaceIo) -> Option<String> {
    let peering = io.peering.as_ref().map(|peering| peering.lock());
    (!io.face.is_up()).then(|| describe_fault(io, peering.as_deref()))
}

fn describe_fault(io: &FaceIo, peering: Option<&Peering>) -> String {
    let Some(peering) = peering.filter(|it| it.is_usable) else {
        return io.details.lock().fault.clone();
    };
    let fault = match peering.adjacency.state().0 {
        State::Down | State::Up | State::WrongProtocol | State::NoControl => "no hello is heard",
        State::OneWay => "the neighbour has left, does not hear this router, or refuses its key",
        State::WrongKey => "the neighbour has another key",
        State::WrongPlane => "the neighbour has another plane",
        State::NoPath if peering.adjacency.shape().is_none() => {
            "hellos pass, and traffic to the neighbour does not; see to filters and the path's MTU"
        }
        State::NoPath => {
            "hellos pass, and traffic from the neighbour does not; see to filters and the path's MTU"
        }
    };
    fault.into()
}

/// Takes a face down, and has its neighbour do the same at once: a hello that has heard nobody.
pub(crate) fn say_goodbye(router: &Router, io: &FaceIo, drops: &Drops) {
    let Some(peering) = &io.peering else { return set_usable(router, io, Err("it is closing")) };
    let mut peering = peering.lock();
    peering.is_leaving = true;
    peering.adjacency.reset();
    settle(router, io, &mut peering, router.now(), drops);
    peering.is_usable = false;
}

/// Leaves a signalling packet for [`run`], because a worker takes no lock. `source` is its Ethernet
/// address on an Ethernet face.
#[cold]
pub(crate) fn set_aside(
    router: &Router,
    io: &FaceIo,
    packet: &[u8],
    source: Mac,
) -> Result<(), DropReason> {
    if io.peering.is_none() {
        return Err(DropReason::NotNeighbor);
    }
    if io.signals.len() >= SET_ASIDE {
        return Err(DropReason::WorkerQueueFull);
    }
    io.signals.push((packet.into(), source));
    router.signalling.waker.wake();
    Ok(())
}

/// Signs and sends control's payload.
pub(crate) fn send_routing(router: &Router, io: &FaceIo, payload: &[u8]) -> Result<(), DropReason> {
    let peering = io.peering.as_ref().filter(|_| io.face.is_up());
    let mut peering = peering.ok_or(DropReason::SendQueueFull)?.lock();
    send(router, io, peering.adjacency.seal(payload), false)
}

/// The signalling thread.
pub(crate) fn run(router: &Router) -> ! {
    let (mut rings, mailbox) = (Vec::<(usize, [FrameRing; 2])>::new(), &router.signalling);
    let count =
        |outcome: Result<(), _>| outcome.unwrap_or_else(|reason| mailbox.drops.count(reason));
    loop {
        while let Some(ProgramRings { port, signals_and_jumbos }) = mailbox.messages.pop() {
            rings.retain(|(other, _)| *other != port);
            rings.extend(signals_and_jumbos.map(|both| (port, both)));
        }
        let wiring = router.wiring.load_full();
        for (port, [signals, jumbos]) in &mut rings {
            let port = &wiring.ports[*port];
            signals.take(BURST).for_each(|frame| count(take_frame(router, port, &frame)));
            jumbos.take(BURST).for_each(|frame| count(pass_jumbo(router, port, &frame)));
        }
        let (now, mut due) = (router.now(), None);
        for io in &wiring.configured {
            for (packet, source) in std::iter::from_fn(|| io.signals.pop()).take(BURST) {
                count(receive(router, io, &packet, source));
            }
            if let Some(mut peering) = io.peering.as_ref().map(|peering| peering.lock()) {
                settle(router, io, &mut peering, now, &mailbox.drops);
                due = due.into_iter().chain([peering.adjacency.deadline()]).min();
            }
        }
        // An old wiring keeps its interfaces' sockets open.
        drop(wiring);
        let has_work = || {
            let is_due = |io: &FaceIo| {
                let deadline = io.peering.as_ref().map(|it| it.lock().adjacency.deadline());
                !io.signals.is_empty() || deadline.is_some_and(|it| due.is_none_or(|due| it < due))
            };
            !mailbox.messages.is_empty()
                || router.wiring.load().configured.iter().any(|io| is_due(io))
        };
        let fds = rings.iter().flat_map(|(_, both)| both).map(FrameRing::fd);
        mailbox.waker.sleep(has_work, fds, due.map(|due| due.saturating_sub(now)));
    }
}

fn take_frame(router: &Router, port: &Port, frame: &[u8]) -> Result<(), DropReason> {
    let (face, packet, source) = port.demux.sort_signal(frame)?;
    let io = router.face(face).ok_or(DropReason::FaceClosed)?;
    router.captures.observe(&io, Direction::In, frame, io.face.headroom);
    receive(router, &io, packet, source)
}

fn receive(router: &Router, io: &FaceIo, packet: &[u8], source: Mac) -> Result<(), DropReason> {
    let (mut peering, now) =
        (io.peering.as_ref().ok_or(DropReason::NotNeighbor)?.lock(), router.now());
    let outcome = peering.adjacency.receive(now, packet, source).and_then(|payload| {
        payload.map_or(Ok(()), |payload| router.control.pass_routing(io.face.id, payload))
    });
    settle(router, io, &mut peering, now, &router.signalling.drops);
    outcome
}

fn pass_jumbo(router: &Router, port: &Port, bytes: &[u8]) -> Result<(), DropReason> {
    let mut frame = router.frame(0, bytes)?;
    let face = match port.demux.sort(&mut frame) {
        Ok(face) => face,
        Err(reason) => {
            router.pool.give(frame);
            return Err(reason);
        }
    };
    if let Some(io) = router.face(face) {
        router.captures.observe(&io, Direction::In, frame.bytes(), io.face.headroom);
    }
    assign(router, port, Job::Forward(Received::new(frame, face)))
}

/// Gives a job to the worker of a port's first queue.
fn assign(router: &Router, port: &Port, job: Job) -> Result<(), DropReason> {
    let worker = port.worker_of(0);
    router.assign(worker, &port.lanes[worker], job)
}

/// Sends a hello if one is due. The hello goes before control hears of the face, so that the
/// neighbour's end is up before routing payloads reach it.
fn settle(router: &Router, io: &FaceIo, peering: &mut Peering, now: Millis, drops: &Drops) {
    let received = (0..router.workers.len()).map(|worker| io.face.received(worker).bytes.get());
    peering.adjacency.note_traffic(now, received.sum());
    peering.adjacency.set_lacks_control(router.control.is_lacking.load(Relaxed));
    learn_address(router, io, peering);
    if let Some(hello) = peering.adjacency.poll(now).filter(|_| peering.is_usable) {
        send(router, io, hello, true).unwrap_or_else(|reason| drops.count(reason));
    }
    let probes = peering.adjacency.probes(now);
    if peering.is_usable && !probes.is_empty() {
        send_probes(router, io, probes, drops);
    }
    align(router, io, peering);
}

/// Probes go to the neighbour's own address, and come from it, before the face is up.
fn learn_address(router: &Router, io: &FaceIo, peering: &Peering) {
    if let Some(encap) = io.encap.as_ref().filter(|encap| encap.remote == Remote::Learned)
        && let Some(hello) = peering.adjacency.accepted()
        && encap.next_hop() != Some(hello.address)
    {
        encap.set_next_hop(Some(hello.address));
        if let Some(nic) = router.wiring.load().ports[encap.port].nic() {
            nic.program.set_neighbor(encap.vlan, encap.mac, hello.address);
        }
    }
}

/// Has a face send what the path is known to carry.
fn fit_path(io: &FaceIo, peering: &mut Peering) {
    let Some(hello) = peering.adjacency.up() else { return };
    let shape = peering.adjacency.shape().unwrap_or(Shape { size: io.mtu_limit, is_spread: true });
    let sizes = [shape.size, hello.path.map_or(io.mtu_limit, |path| path.path_mtu as usize)];
    io.encap.as_ref().inspect(|encap| encap.set_spread(shape.is_spread));
    let before = std::mem::replace(&mut peering.sizes, sizes);
    if before != sizes {
        io.face.set_mtus(sizes[0], sizes[1]);
    }
    if before[0] != sizes[0] {
        let (name, size, most) = (&io.name, shape.size, io.mtu_limit);
        log::info!("face {name} has an MTU of {size} to its neighbour, and allows {most} itself");
    }
}

/// Brings a face into line with its adjacency.
fn align(router: &Router, io: &FaceIo, peering: &mut Peering) {
    fit_path(io, peering);
    let hello = peering.adjacency.up().filter(|_| peering.is_usable);
    let max_payload = io.face.mtu().min(signal::MAX_SIZE).saturating_sub(signal::OVERHEAD);
    let heard = hello.zip(peering.adjacency.heard_session()).map(|(hello, session)| Reported {
        session,
        max_payload,
        lacks_control: hello.lacks_control,
    });
    let before = std::mem::replace(&mut peering.reported, heard);
    if before == heard {
        return;
    }
    // A new session may have an empty table behind it. And routing would repeat for ever the
    // payloads that it has cut for a wider path.
    let session = |reported: Option<Reported>| reported.map(|it| it.session);
    if before
        .zip(heard)
        .is_some_and(|(old, new)| old.session != new.session || old.max_payload > max_payload)
    {
        router.control.face_changed(io.state(None));
    }
    hello.inspect(|hello| io.face.set_instance(hello.instance));
    let is_current = hello.is_some_and(|hello| hello.path.is_some());
    io.face.set_takes_steering(is_current);
    io.face
        .set_reliable(is_current && io.origin.as_ref().is_some_and(|(face, _)| face.reliability));
    io.face.set_up(hello.is_some());
    router.control.face_changed(io.state(hello.map(|hello| NeighborState {
        anchor: AnchorId::of(hello.router.as_name()).0,
        protocol: hello.protocol.clone(),
        max_payload,
        lacks_control: hello.lacks_control,
    })));
    if !peering.is_leaving && session(before) != session(heard) {
        let neighbor = hello.map(|hello| format!(", to {}", hello.router));
        log_change(io, neighbor.ok_or(&describe_fault(io, Some(peering))));
    }
}

/// It is given what to add of the neighbour, or why the face is down.
fn log_change(io: &FaceIo, change: Result<String, &str>) {
    match change {
        _ if io.origin.is_none() => {}
        Ok(neighbor) => log::info!("face {} is up{neighbor}", io.name),
        Err(fault) => log::warn!("face {} is down: {fault}", io.name),
    }
}

/// On an interface they leave through a worker's socket, as traffic does. If that is overloaded they
/// leave through the kernel, because a full queue is no fault of the path.
fn send_probes(router: &Router, io: &FaceIo, probes: Vec<(Shape, Vec<u8>)>, drops: &Drops) {
    let wiring = router.wiring.load();
    let on_port = io.encap.as_ref().map(|encap| (encap, &wiring.ports[encap.port]));
    let is_overloaded = on_port.is_some_and(|(_, port)| {
        port.congested_queues.load(Relaxed) > 0 || !port.lanes[port.worker_of(0)].is_empty()
    });
    let send = |(shape, packet): (Shape, Vec<u8>)| {
        let Some((encap, port)) = on_port else { return router.send(io.face.id, packet, true) };
        let frame = encap.frame_probe(&packet, shape.is_spread)?;
        router.captures.observe(io, Direction::Out, &frame, io.face.headroom);
        match port.nic().filter(|_| is_overloaded) {
            Some(nic) => nic.packets.send(&frame).or(Err(DropReason::SendQueueFull)),
            None => assign(router, port, Job::Transmit(encap.port, router.frame(0, &frame)?)),
        }
    };
    probes.into_iter().filter_map(|probe| send(probe).err()).for_each(|reason| drops.count(reason));
}

fn send(router: &Router, io: &FaceIo, packet: Vec<u8>, is_hello: bool) -> Result<(), DropReason> {
    let Some(encap) = &io.encap else { return router.send(io.face.id, packet, true) };
    let frame = encap.frame_signal(&packet, is_hello)?;
    router.captures.observe(io, Direction::Out, &frame, io.face.headroom);
    let port = &router.wiring.load().ports[encap.port];
    match &port.backend {
        Backend::Xdp(Some(nic)) => nic.packets.send(&frame).or(Err(DropReason::SendQueueFull)),
        Backend::Memif(_) => {
            assign(router, port, Job::Transmit(encap.port, router.frame(0, &frame)?))
        }
        Backend::Xdp(None) | Backend::Vacant => Err(DropReason::SendQueueFull),
    }
}
