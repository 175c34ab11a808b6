//! One router in memory.

use std::collections::VecDeque;
use std::sync::Arc;

use oche_forward::*;
use oche_tables::Layout;
use oche_tables::snapshot::{ClassId, Hop, Names, Publisher, Snapshot};
use oche_wire::lp::{Header, LinkPacket, MAX_FRAME, NackReason, Tag};
use oche_wire::{AnchorId, DataBuilder, Distance, FaceId, InterestBuilder, Label, NameBuf, Packet};

pub const LIMITS: Limits = Limits {
    labels_per_face: 64,
    label_idle: 10_000,
    pending_per_face: 64,
    pending: 1000,
    reassembly_per_face: 32,
    groups_per_face: 8,
};
pub const PLANES: [Plane; 4] = [Plane::Dart, Plane::Gram, Plane::Ramp, Plane::Sifah];
pub const MTU: usize = 1500;

/// A prefix and its hops, as face and distance.
pub type Route<'a> = (&'a str, &'a [(u32, u16)]);

pub fn hop(face: u32, distance: u16, anchor: AnchorId) -> Hop {
    Hop::new(FaceId(face), Distance(distance), anchor)
}

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn settings(plane: Plane) -> Settings {
    Settings::new(name("/router"), plane, LIMITS)
}

pub fn interest_with(
    uri: &str,
    nonce: u32,
    change: impl FnOnce(&mut InterestBuilder<'_>),
) -> Vec<u8> {
    let name = name(uri);
    let mut builder =
        InterestBuilder { name: name.as_name(), nonce: nonce.to_be_bytes(), ..Default::default() };
    change(&mut builder);
    builder.encode()
}

pub fn interest(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, nonce, |_| {})
}

pub fn data(uri: &str) -> Vec<u8> {
    DataBuilder { name: name(uri).as_name(), content: b"content", ..Default::default() }.encode()
}

/// Data of about this size, in which every byte matters.
pub fn large_data(uri: &str, size: usize) -> Vec<u8> {
    let content: Vec<_> = (0..size - 70).map(|at| (at % 251) as u8).collect();
    DataBuilder { name: name(uri).as_name(), content: &content, ..Default::default() }.encode()
}

pub fn with_token(token: &[u8], packet: &[u8]) -> Vec<u8> {
    Header { token, ..Header::default() }.wrap(packet)
}

pub fn faces(sent: &[Sent]) -> Vec<u32> {
    sent.iter().map(|sent| sent.face).collect()
}

pub fn labelled(label: u64, distance: u16, packet: &[u8]) -> Vec<u8> {
    let tag = Some(Tag::dart(Distance(distance), AnchorId::UNKNOWN));
    Header { token: &Label::new(label).to_token(), nack: None, tag }.wrap(packet)
}

/// A link packet that left by a face.
#[derive(Clone, Debug, PartialEq)]
pub struct Sent {
    pub face: u32,
    pub bytes: Vec<u8>,
}

impl Sent {
    pub fn header(&self) -> Header<'_> {
        LinkPacket::parse(&self.bytes).unwrap().header
    }

    pub fn payload(&self) -> &[u8] {
        LinkPacket::parse(&self.bytes).unwrap().payload
    }

    pub fn packet(&self) -> Packet<'_> {
        Packet::parse(self.payload()).unwrap()
    }

    pub fn label(&self) -> u64 {
        Label::from_token(self.header().token).unwrap().bits()
    }

    pub fn nack(&self) -> (u32, Option<NackReason>) {
        (self.face, self.header().nack)
    }

    /// This packet, returned as a Nack.
    pub fn refused(&self, reason: NackReason) -> Vec<u8> {
        Header { nack: Some(reason), ..self.header() }.wrap(self.payload())
    }
}

/// It allocates nothing once its queues have grown.
#[derive(Default)]
pub struct Wires {
    free: Vec<Frame>,
    made: usize,
    sent: Vec<(FaceId, Frame)>,
    handed: VecDeque<(usize, Received)>,
    pub punted: usize,
    pub discoveries: usize,
}

impl Output for Wires {
    type Face = Face;

    fn allocate(&mut self, _: usize) -> Option<Frame> {
        self.free.pop().or_else(|| {
            self.made += 1;
            Some(Frame::new(vec![0; MAX_FRAME].leak(), 0))
        })
    }

    fn release(&mut self, frame: Frame) {
        self.free.push(frame);
    }

    fn send(&mut self, face: &Face, frame: Frame) {
        self.sent.push((face.id, frame));
    }

    fn hand_over(&mut self, worker: usize, packet: Received) {
        self.handed.push_back((worker, packet));
    }

    fn punt(&mut self, packet: Received) {
        self.punted += 1;
        self.release(packet.frame);
    }

    fn discover(&mut self, _: FaceId, _: oche_wire::Name<'_>) {
        self.discoveries += 1;
    }
}

pub struct Router {
    pub shared: Arc<Shared>,
    pub faces: FaceTable,
    pub now: Millis,
    pub wires: Wires,
    pub forwarders: Vec<Forwarder>,
    snapshot: Option<Snapshot<Vec<u8>>>,
    burst: Vec<Received>,
    turn: usize,
}

impl Router {
    /// Four workers, and faces numbered from 1.
    pub fn new(peers: &[Peer], routes: &[Route<'_>]) -> Self {
        Self::with(peers, routes, settings(Plane::Dart), 1)
    }

    pub fn with(peers: &[Peer], routes: &[Route<'_>], settings: Settings, seed: u64) -> Self {
        const WORKERS: usize = 4;
        let shared = Arc::new(Shared::new(WORKERS, peers.len(), settings, [seed, 2, 3, 4]));
        let mut faces = FaceTable::default();
        for (id, &peer) in (1..).zip(peers) {
            let face = Face::new(
                FaceId(id),
                peer,
                0,
                if peer == Peer::App { MAX_FRAME } else { MTU },
                WORKERS,
            );
            face.set_up(true);
            face.set_takes_steering(true);
            faces.insert(Arc::new(face));
        }
        let forwarders =
            (0..WORKERS).map(|worker| Forwarder::new(shared.clone(), worker)).collect();
        let mut router = Self {
            shared,
            faces,
            now: 0,
            wires: Wires::default(),
            forwarders,
            snapshot: None,
            burst: Vec::new(),
            turn: 0,
        };
        router.set_routes(routes);
        router
    }

    /// Each route's anchor is its place in the list, from 1.
    pub fn set_routes(&mut self, routes: &[Route<'_>]) {
        let routes = (1..).zip(routes).map(|(anchor, (prefix, hops))| {
            (
                *prefix,
                hops.iter()
                    .map(|&(face, distance)| hop(face, distance, AnchorId(anchor)))
                    .collect(),
            )
        });
        self.set_hops(routes);
    }

    pub fn set_hops<'a>(&mut self, routes: impl IntoIterator<Item = (&'a str, Vec<Hop>)>) {
        let mut publisher = Publisher::new(Layout::Exact, 1);
        for (class, (prefix, hops)) in (1..).zip(routes) {
            publisher.set_class(ClassId(class), &hops);
            publisher.set_prefix(name(prefix).as_name(), Some(ClassId(class)));
        }
        let publication = publisher.publish();
        let names = Arc::new(Names::open(publication.names.unwrap()).unwrap());
        self.snapshot = Some(Snapshot::open(names, &publication.routes).unwrap());
    }

    /// Gives a packet to the next worker in turn, and shows what comes out. No frame may be lost.
    pub fn pass(&mut self, face: u32, bytes: &[u8], see: impl FnMut(u32, &[u8])) {
        let mut frame = self.wires.allocate(bytes.len()).unwrap();
        frame.fill(bytes);
        self.turn = (self.turn + 1) % self.forwarders.len();
        self.wires.hand_over(self.turn, Received::new(frame, FaceId(face)));
        self.drain(see);
    }

    /// Gives packets to one worker at once, and returns what comes out, in order.
    pub fn burst(&mut self, packets: &[(u32, Vec<u8>)]) -> Vec<Sent> {
        for (face, bytes) in packets {
            let mut frame = self.wires.allocate(bytes.len()).unwrap();
            frame.fill(bytes);
            self.burst.push(Received::new(frame, FaceId(*face)));
        }
        let view = View { faces: &self.faces, snapshot: self.snapshot.as_ref(), now: self.now };
        self.forwarders[0].forward(&view, &mut self.burst, &mut self.wires);
        let mut sent = Vec::new();
        self.drain(|face, bytes| sent.push(Sent { face, bytes: bytes.into() }));
        sent
    }

    fn drain(&mut self, mut see: impl FnMut(u32, &[u8])) {
        while let Some((worker, packet)) = self.wires.handed.pop_front() {
            let view = View { faces: &self.faces, snapshot: self.snapshot.as_ref(), now: self.now };
            self.burst.push(packet);
            self.forwarders[worker].forward(&view, &mut self.burst, &mut self.wires);
        }
        for (face, frame) in self.wires.sent.drain(..) {
            assert!(frame.bytes().len() <= self.faces.get(face).unwrap().mtu());
            see(face.0, frame.bytes());
            self.wires.free.push(frame);
        }
        assert!(self.wires.free.len() == self.wires.made, "a frame was lost");
    }

    pub fn input(&mut self, face: u32, bytes: &[u8]) -> Vec<Sent> {
        let mut sent = Vec::new();
        self.pass(face, bytes, |face, bytes| sent.push(Sent { face, bytes: bytes.into() }));
        sent.sort_by_key(|sent| sent.face);
        sent
    }

    /// The one packet that comes out.
    #[track_caller]
    pub fn one(&mut self, face: u32, bytes: &[u8]) -> Sent {
        let [sent] = self.input(face, bytes).try_into().expect("exactly one packet is sent");
        sent
    }

    /// Checks that nothing comes out, and that the packet is counted under this reason.
    #[track_caller]
    pub fn drops(&mut self, face: u32, bytes: &[u8], reason: DropReason) {
        let before = self.dropped(reason);
        assert_eq!(self.input(face, bytes), []);
        assert_eq!(self.dropped(reason), before + 1, "{reason:?}");
    }

    pub fn dropped(&self, reason: DropReason) -> u64 {
        (0..self.forwarders.len()).map(|worker| self.shared.drops(worker).get(reason)).sum()
    }

    pub fn labels(&self) -> usize {
        self.shared.labels.count(&self.faces)
    }

    pub fn face(&self, id: u32) -> &Face {
        self.faces.get(FaceId(id)).unwrap()
    }

    pub fn set_mtu(&mut self, id: u32, mtu: usize) {
        self.face(id).set_mtus(mtu, mtu);
    }

    pub fn make_multi_access(&mut self, id: u32) {
        let mut face = Face::new(FaceId(id), Peer::Ndn, 0, MTU, self.forwarders.len());
        face.is_multi_access = true;
        self.faces.insert(Arc::new(face));
    }

    /// Lets time pass, runs the timers, and returns what they send.
    pub fn wait(&mut self, time: Millis) -> Vec<Sent> {
        self.now += time;
        let view = View { faces: &self.faces, snapshot: self.snapshot.as_ref(), now: self.now };
        self.forwarders.iter_mut().for_each(|forwarder| forwarder.tick(&view, &mut self.wires));
        self.shared.labels.sweep(self.now, &self.faces);
        let mut sent = Vec::new();
        self.drain(|face, bytes| sent.push(Sent { face, bytes: bytes.into() }));
        sent
    }
}
