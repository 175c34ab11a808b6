//! Hellos and routing payloads on oche faces, and whether each face is up.
//!
//! Signalling shares no queue with traffic. From an interface it comes through a ring of the XDP
//! program, and it leaves through the kernel. On a socket it overtakes the backlog. Only memif
//! has no other way than its rings, from which workers set signalling aside. Any thread may
//! call the functions here, and [`run`] keeps the timers. As the reader of the program's rings, it
//! also passes on the jumbo frames that an old kernel's sockets cannot take.

use std::sync::{Mutex, MutexGuard};

use oche_formats::engine_request::Direction;
use oche_formats::message::NeighborState;
use oche_forward::adjacency::Adjacency;
use oche_forward::adjacency::signal;
use oche_forward::{BURST, DropReason, Drops, Millis, Received};
use oche_wire::AnchorId;
use oche_wire::ethernet::Mac;

use crate::face::encap::Remote;
use crate::face::{FaceIo, Faces};
use crate::shared::{Driver, Job, ProgramRings, Router, lock};
use oche_port::idle::Sleeper;
use oche_port::pool::FrameCache;

/// An oche face's adjacency.
pub(crate) struct Peering {
    pub adjacency: Adjacency,
    /// Whether there is carrier, a next hop or a connection.
    pub is_usable: bool,
    /// Whether this router has closed it, so that its going down is no fault.
    is_leaving: bool,
    /// The session of the neighbour that control was last told of.
    reported: Option<u64>,
}

impl Peering {
    pub fn new(adjacency: Adjacency) -> Mutex<Self> {
        Mutex::new(Self { adjacency, is_usable: false, is_leaving: false, reported: None })
    }
}

/// Says whether packets can be sent on a face. One thread does so for each face. Taking a face
/// down has effect at once, and an oche face then comes up only by an exchange of hellos.
pub(crate) fn set_usable(router: &Router, link: &FaceIo, is_usable: bool) {
    let Some(session) = &link.session else {
        if link.face.is_up() != is_usable {
            link.face.set_up(is_usable);
            router.control.face_changed(link.state(None));
            log_change(link, None);
        }
        return;
    };
    let mut session = lock(session);
    if session.is_usable != is_usable {
        session.is_usable = is_usable;
        session.adjacency.reset();
        align(router, link, &mut session);
        router.signal_waker.wake();
    }
}

/// Takes a face down, and has its neighbour do the same at once: a hello that has heard nobody.
pub(crate) fn say_goodbye(router: &Router, link: &FaceIo, drops: &Drops) {
    let Some(session) = &link.session else { return set_usable(router, link, false) };
    let mut session = lock(session);
    session.is_leaving = true;
    session.adjacency.reset();
    settle(router, link, &mut session, router.now(), drops);
    session.is_usable = false;
}

/// Takes in a signalling packet. `source` is its Ethernet address on an Ethernet face.
pub(crate) fn receive(router: &Router, link: &FaceIo, packet: &[u8], source: Mac, drops: &Drops) {
    let Some(session) = &link.session else { return drops.count(DropReason::NotNeighbor) };
    let (mut session, now) = (lock(session), router.now());
    let outcome = session.adjacency.receive(now, packet, source).and_then(|payload| {
        payload.map_or(Ok(()), |payload| router.control.pass_routing(link.face.id, payload))
    });
    outcome.unwrap_or_else(|reason| drops.count(reason));
    if settle(router, link, &mut session, now, drops) {
        router.signal_waker.wake();
    }
}

/// Signs and sends control's payload.
pub(crate) fn send_routing(
    router: &Router,
    link: &FaceIo,
    payload: &[u8],
) -> Result<(), DropReason> {
    let session = link.session.as_ref().filter(|_| link.face.is_up());
    let mut session = lock(session.ok_or(DropReason::SendQueueFull)?);
    send(router, link, session.adjacency.seal(payload), false)
}

/// The signalling thread.
pub(crate) fn run(router: &Router, mut sleeper: Sleeper) -> ! {
    let (mut rings, drops) = (Vec::<(usize, ProgramRings)>::new(), &router.signal_drops);
    let set_aside = || {
        router.ports.iter().enumerate().filter_map(|(index, port)| match &port.driver {
            Driver::Memif(_, queue) => Some((index, queue)),
            Driver::Xdp(_) => None,
        })
    };
    loop {
        while let Some((port, ring)) = router.rings.pop() {
            rings.retain(|(other, _)| *other != port);
            rings.extend(ring.map(|ring| (port, ring)));
            let fds = rings.iter().flat_map(|(_, ring)| [ring.signals.fd(), ring.jumbos.fd()]);
            match Sleeper::new([router.signal_waker.fd()].into_iter().chain(fds)) {
                Ok(new) => sleeper = new,
                Err(error) => log::error!("cannot wait for an interface's signalling: {error}"),
            }
        }
        let faces = router.faces();
        for (port, ring) in &mut rings {
            ring.signals.take(BURST).for_each(|frame| take_frame(router, &faces, *port, &frame));
            for frame in ring.jumbos.take(BURST) {
                pass_jumbo(router, &faces, *port, &frame)
                    .unwrap_or_else(|reason| drops.count(reason));
            }
        }
        for (port, queue) in set_aside() {
            for frame in std::iter::from_fn(|| queue.pop()).take(BURST) {
                take_frame(router, &faces, port, frame.bytes());
                router.pool.give(frame);
            }
        }
        let now = router.now();
        sessions(&faces)
            .for_each(|(link, mut session)| _ = settle(router, link, &mut session, now, drops));
        let was_rung = router.signal_waker.sleep(|| {
            let due =
                sessions(&router.faces()).map(|(_, session)| session.adjacency.deadline()).min();
            router.rings.is_empty()
                && set_aside().all(|(_, queue)| queue.is_empty())
                && sleeper.sleep(due.map(|due| due.saturating_sub(now)))
        });
        if was_rung {
            router.signal_waker.silence();
        }
    }
}

fn sessions(faces: &Faces) -> impl Iterator<Item = (&FaceIo, MutexGuard<'_, Peering>)> {
    faces.links().filter_map(|link| Some((&**link, lock(link.session.as_ref()?))))
}

fn take_frame(router: &Router, faces: &Faces, port: usize, frame: &[u8]) {
    let drops = &router.signal_drops;
    match faces.demuxes[port].sort_signal(frame) {
        Ok((face, packet, source)) => {
            if let Some(link) = faces.link(face) {
                router.captures.observe(link, Direction::In, frame, link.face.headroom);
                receive(router, link, packet, source, drops);
            }
        }
        Err(reason) => drops.count(reason),
    }
}

/// Gives a frame to the worker of its port's first queue.
fn pass_jumbo(router: &Router, faces: &Faces, port: usize, bytes: &[u8]) -> Result<(), DropReason> {
    if bytes.len() > FrameCache::LARGEST {
        return Err(DropReason::TooLarge);
    }
    let mut frame = router.pool.take_large().ok_or(DropReason::OutOfBuffers)?;
    frame.fill(bytes);
    let face = match faces.demuxes[port].sort(&mut frame) {
        Ok(face) => face,
        Err(reason) => {
            router.pool.give(frame);
            return Err(reason);
        }
    };
    if let Some(link) = faces.link(face) {
        router.captures.observe(link, Direction::In, frame.bytes(), link.face.headroom);
    }
    let is_queued = ask_worker(router, port, Job::Forward(Received::new(frame, face)));
    if is_queued { Ok(()) } else { Err(DropReason::WorkerQueueFull) }
}

/// Sends a hello if one is due, and returns whether it was. The hello goes before control hears of
/// the face, so that the neighbour's end is up before routing payloads reach it.
fn settle(
    router: &Router,
    link: &FaceIo,
    session: &mut Peering,
    now: Millis,
    drops: &Drops,
) -> bool {
    let received = (0..router.workers.len()).map(|worker| link.face.received(worker).bytes.get());
    session.adjacency.note_traffic(now, received.sum());
    let hello = session.adjacency.poll(now);
    let was_due = hello.is_some();
    if let Some(hello) = hello.filter(|_| session.is_usable) {
        send(router, link, hello, true).unwrap_or_else(|reason| drops.count(reason));
    }
    align(router, link, session);
    was_due
}

/// Brings a face into line with its adjacency.
fn align(router: &Router, link: &FaceIo, session: &mut Peering) {
    let hello = session.adjacency.up().filter(|_| session.is_usable);
    let heard = hello.and(session.adjacency.heard_session());
    if std::mem::replace(&mut session.reported, heard) == heard {
        return;
    }
    if let Some(hello) = hello {
        link.face.set_instance(hello.instance);
        if let Some(encap) = link.encap.as_ref().filter(|encap| encap.kind == Remote::Learned) {
            encap.set_next_hop(Some(hello.address));
            if let Some(nic) = router.ports[encap.port].nic() {
                nic.program.set_neighbor(encap.vlan, encap.mac, hello.address);
            }
        }
    }
    link.face.set_up(hello.is_some());
    router.control.face_changed(link.state(hello.map(|hello| NeighborState {
        anchor: AnchorId::of(hello.router.as_name()).0,
        protocol: hello.protocol.clone(),
        max_payload: link.face.mtu.min(signal::MAX_SIZE).saturating_sub(signal::OVERHEAD),
    })));
    if !session.is_leaving {
        log_change(link, hello.map(|hello| format!(", to {}", hello.router)));
    }
}

fn log_change(link: &FaceIo, neighbor: Option<String>) {
    match link.face.is_up() {
        _ if link.origin.is_none() => {}
        true => log::info!("face {} is up{}", link.name, neighbor.unwrap_or_default()),
        false => log::warn!("face {} is down", link.name),
    }
}

fn send(router: &Router, link: &FaceIo, packet: Vec<u8>, is_hello: bool) -> Result<(), DropReason> {
    let is_sent = match &link.encap {
        Some(encap) => {
            let frame = encap.frame_signal(&packet, is_hello)?;
            router.captures.observe(link, Direction::Out, &frame, link.face.headroom);
            let port = &router.ports[encap.port];
            match port.driver {
                Driver::Xdp(_) => port.nic().is_some_and(|nic| nic.packets.send(&frame).is_ok()),
                Driver::Memif(..) => send_through_worker(router, encap.port, &frame),
            }
        }
        None => {
            let is_queued = router.urgent.push((link.face.id, packet)).is_ok();
            router.service_waker.wake();
            is_queued
        }
    };
    if is_sent { Ok(()) } else { Err(DropReason::SendQueueFull) }
}

fn send_through_worker(router: &Router, port: usize, bytes: &[u8]) -> bool {
    let Some(mut frame) = router.pool.take_large() else { return false };
    frame.fill(bytes);
    ask_worker(router, port, Job::Transmit(port, frame))
}

fn ask_worker(router: &Router, port: usize, job: Job) -> bool {
    let worker = &router.workers[router.ports[port].queues[0].worker];
    let outcome = worker.lanes[router.lane_of(port)].push(job);
    worker.waker.wake();
    outcome.map_err(|job| router.pool.give(job.into_frame())).is_ok()
}
