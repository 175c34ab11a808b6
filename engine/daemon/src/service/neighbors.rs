//! Hellos on oche faces, and passing their routing payloads to control.

use oche_formats::message::{FaceState, NeighborState};
use oche_forward::adjacency::Adjacency;
use oche_forward::signal::{self, Signal};
use oche_forward::{DropReason, Millis};
use oche_wire::AnchorId;
use oche_wire::ethernet::{self, Mac};

use crate::courier::Courier;
use crate::router::{Router, SLOW_QUEUE, lock};

pub(super) struct Neighbors {
    router: &'static Router,
    /// By port, the instance of the neighbour that control was last told of.
    reported: Vec<Option<u64>>,
}

impl Neighbors {
    pub fn new(router: &'static Router) -> Self {
        let neighbors = Self { router, reported: vec![None; router.ports.len()] };
        (0..router.ports.len()).for_each(|port| neighbors.report(port, None));
        neighbors
    }

    /// Does a round of work, and returns when the next is due.
    pub fn run(&mut self, now: Millis, courier: &mut Courier) -> Option<Millis> {
        let ports = self.router.ports.iter().enumerate();
        let deadlines = ports.filter_map(|(index, port)| {
            let mut adjacency = lock(port.adjacency.as_ref()?);
            for frame in std::iter::from_fn(|| port.signals.pop()).take(SLOW_QUEUE) {
                match self.receive(index, &mut adjacency, frame.bytes(), now) {
                    Ok(()) => courier.frames.release(frame),
                    Err(reason) => courier.discard(frame, reason),
                }
                self.settle(index, &mut adjacency, now, courier);
            }
            self.settle(index, &mut adjacency, now, courier);
            Some(adjacency.deadline())
        });
        deadlines.min()
    }

    fn receive(
        &self,
        port: usize,
        adjacency: &mut Adjacency,
        frame: &[u8],
        now: Millis,
    ) -> Result<(), DropReason> {
        let source = ethernet::Header::parse(frame).ok_or(DropReason::Malformed)?.source;
        let is_neighbor = adjacency.up().is_some_and(|neighbor| neighbor.address == source);
        match Signal::parse(&frame[ethernet::HEADER..]) {
            Ok(Signal::Hello(hello)) => adjacency.receive(now, hello, source),
            _ if !is_neighbor => Err(DropReason::NotNeighbor),
            Ok(Signal::Routing(payload)) => {
                let face = self.router.ports[port].face.id;
                self.router.control.pass_routing(face, payload)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Sends a hello if one is due, and brings the face into line with the adjacency. The hello
    /// goes first, so that the neighbour's end is up before routing payloads reach it.
    fn settle(
        &mut self,
        index: usize,
        adjacency: &mut Adjacency,
        now: Millis,
        courier: &mut Courier,
    ) {
        if let Some(hello) = adjacency.poll(now) {
            courier.transmit(index, Mac::NDN_GROUP, &hello);
        }
        let port = &self.router.ports[index];
        if let Some(neighbor) = adjacency.heard() {
            port.peer.set(neighbor.address);
        }
        let hello = adjacency.up().map(|neighbor| &neighbor.hello);
        if self.reported[index] == hello.map(|hello| hello.instance) {
            return;
        }
        self.reported[index] = hello.map(|hello| hello.instance);
        hello.inspect(|hello| port.face.set_instance(hello.instance));
        port.face.set_up(hello.is_some());
        let name = &self.router.config.faces[index].name;
        match hello {
            Some(hello) => log::info!("face {name} is up, to {}", hello.router),
            None => log::warn!("face {name} is down"),
        }
        let neighbor = hello.map(|hello| NeighborState {
            anchor: AnchorId::of(hello.router.as_name()).0,
            protocol: hello.protocol.clone(),
            max_payload: port.face.mtu.saturating_sub(signal::OVERHEAD),
        });
        self.report(index, neighbor);
    }

    fn report(&self, port: usize, neighbor: Option<NeighborState>) {
        let face = &self.router.config.faces[port];
        self.router.control.face_changed(FaceState {
            id: self.router.ports[port].face.id.0,
            name: face.name.clone(),
            peer: face.peer,
            is_app: false,
            is_privileged: false,
            is_up: self.router.ports[port].face.is_up(),
            cost: face.cost,
            neighbor,
        });
    }
}
