//! One router in memory.

use std::collections::VecDeque;
use std::sync::Arc;

use oche_forward::*;
use oche_tables::Layout;
use oche_tables::snapshot::{ClassId, Hop, Names, Publisher, Snapshot};
use oche_wire::lp::{Header, LinkPacket, MAX_FRAME, NackReason, Tag};
use oche_wire::{AnchorId, DataBuilder, Distance, FaceId, InterestBuilder, Label, NameBuf, Packet};

pub const LIMITS: Limits =
    Limits { labels_per_face: 64, label_idle: 10_000, pending_per_face: 64, pending: 1000 };
pub const MTU: usize = 1500;

/// A prefix and its hops, as face and distance.
pub type Route<'a> = (&'a str, &'a [(u32, u16)]);

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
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
}

impl Output for Wires {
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
}

pub struct Router {
    pub shared: Arc<Shared>,
    pub faces: FaceTable,
    pub now: Millis,
    pub wires: Wires,
    forwarders: Vec<Forwarder>,
    snapshot: Option<Snapshot<Vec<u8>>>,
    burst: Vec<Received>,
    turn: usize,
}

impl Router {
    /// Four workers, and faces numbered from 1.
    pub fn new(peers: &[Peer], routes: &[Route<'_>]) -> Self {
        Self::with(peers, routes, LIMITS, 1)
    }

    pub fn with(peers: &[Peer], routes: &[Route<'_>], limits: Limits, seed: u64) -> Self {
        const WORKERS: usize = 4;
        let shared = Arc::new(Shared::new(WORKERS, peers.len(), limits, [seed, 2, 3, 4]));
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
        let mut publisher = Publisher::new(Layout::Exact, 1);
        for (class, (prefix, hops)) in (1..).zip(routes) {
            let hop = |&(face, distance)| Hop {
                face: FaceId(face),
                distance: Distance(distance),
                anchor: AnchorId(class.into()),
            };
            publisher.set_class(ClassId(class), &hops.iter().map(hop).collect::<Vec<_>>());
            publisher.set_prefix(name(prefix).as_name(), Some(ClassId(class)));
        }
        let publication = publisher.publish();
        let names = Arc::new(Names::open(publication.names.unwrap()).unwrap());
        self.snapshot = Some(Snapshot::open(names, &publication.routes).unwrap());
    }

    /// Gives a packet to the next worker in turn, and shows what comes out. No frame may be lost.
    pub fn pass(&mut self, face: u32, bytes: &[u8], mut see: impl FnMut(u32, &[u8])) {
        let mut frame = self.wires.allocate(bytes.len()).unwrap();
        frame.fill(bytes);
        self.turn = (self.turn + 1) % self.forwarders.len();
        self.wires.hand_over(self.turn, Received::new(frame, FaceId(face)));
        while let Some((worker, packet)) = self.wires.handed.pop_front() {
            let view = View { faces: &self.faces, snapshot: self.snapshot.as_ref(), now: self.now };
            self.burst.push(packet);
            self.forwarders[worker].forward(&view, &mut self.burst, &mut self.wires);
        }
        for (face, frame) in self.wires.sent.drain(..) {
            see(face.0, frame.bytes());
            self.wires.free.push(frame);
        }
        assert_eq!(self.wires.free.len(), self.wires.made, "a frame was lost");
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

    /// Lets time pass, and then sweeps.
    pub fn wait(&mut self, time: Millis) {
        self.now += time;
        self.forwarders.iter_mut().for_each(|forwarder| forwarder.expire(&self.faces, self.now));
        self.shared.labels.sweep(self.now, &self.faces);
    }
}
