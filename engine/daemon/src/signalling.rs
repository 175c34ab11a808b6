//! Hellos and routing payloads on oche faces, and whether each face is up.
//!
//! Signalling shares no queue with traffic. From an interface it comes through a ring of the XDP
//! program, and it leaves through the kernel. On a socket it overtakes the backlog. From memif and
//! sockets, workers set it aside. Any thread may call the functions here, and [`run`] keeps the
//! timers. As the reader of the program's rings, it also passes on the jumbo frames that an old
//! kernel's sockets cannot take.

use oche_bpf::FrameRing;
use oche_formats::engine_request::Direction;
use oche_formats::message::NeighborState;
use oche_forward::adjacency::signal;
use oche_forward::{BURST, DropReason, Drops, Millis, Received};
use oche_wire::AnchorId;
use oche_wire::ethernet::Mac;

use crate::face::encap::Remote;
use crate::face::{FaceIo, Peering};
use crate::shared::Router;
use crate::shared::inbox::{Job, ProgramRings};
use crate::shared::port::{Backend, Port};

/// How many of a face's packets may be set aside.
const SET_ASIDE: usize = 1024;

/// Says whether packets can be sent on a face. One thread does so for each face. Taking a face
/// down has effect at once, and an oche face then comes up only by an exchange of hellos.
pub(crate) fn set_usable(router: &Router, io: &FaceIo, is_usable: bool) {
    let Some(peering) = &io.peering else {
        if io.face.is_up() != is_usable {
            io.face.set_up(is_usable);
            router.control.face_changed(io.state(None));
            log_change(io, None);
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

/// Takes a face down, and has its neighbour do the same at once: a hello that has heard nobody.
pub(crate) fn say_goodbye(router: &Router, io: &FaceIo, drops: &Drops) {
    let Some(peering) = &io.peering else { return set_usable(router, io, false) };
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
    if let Some(hello) = peering.adjacency.poll(now).filter(|_| peering.is_usable) {
        send(router, io, hello, true).unwrap_or_else(|reason| drops.count(reason));
    }
    align(router, io, peering);
}

/// Brings a face into line with its adjacency.
fn align(router: &Router, io: &FaceIo, peering: &mut Peering) {
    let hello = peering.adjacency.up().filter(|_| peering.is_usable);
    let heard = hello.and(peering.adjacency.heard_session());
    if std::mem::replace(&mut peering.reported, heard) == heard {
        return;
    }
    if let Some(hello) = hello {
        io.face.set_instance(hello.instance);
        if let Some(encap) = io.encap.as_ref().filter(|encap| encap.remote == Remote::Learned) {
            encap.set_next_hop(Some(hello.address));
            if let Some(nic) = router.wiring.load().ports[encap.port].nic() {
                nic.program.set_neighbor(encap.vlan, encap.mac, hello.address);
            }
        }
    }
    io.face.set_up(hello.is_some());
    router.control.face_changed(io.state(hello.map(|hello| NeighborState {
        anchor: AnchorId::of(hello.router.as_name()).0,
        protocol: hello.protocol.clone(),
        max_payload: io.face.mtu.min(signal::MAX_SIZE).saturating_sub(signal::OVERHEAD),
    })));
    if !peering.is_leaving {
        log_change(io, hello.map(|hello| format!(", to {}", hello.router)));
    }
}

fn log_change(io: &FaceIo, neighbor: Option<String>) {
    match io.face.is_up() {
        _ if io.origin.is_none() => {}
        true => log::info!("face {} is up{}", io.name, neighbor.unwrap_or_default()),
        false => log::warn!("face {} is down", io.name),
    }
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
