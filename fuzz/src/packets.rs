//! Link packets, through a forwarder with everything turned on. No frame may be lost, and all
//! that leaves must be well formed.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use oche_forward::*;
use oche_tables::Layout;
use oche_tables::snapshot::{ClassId, Hop, Names, Publisher, Snapshot};
use oche_wire::lp::reliability::Transmission;
use oche_wire::lp::{Fragment, Header, LinkPacket, Local, MAX_FRAME, NackReason, Tag, Transit};
use oche_wire::management::strategy::{Kind, Strategy};
use oche_wire::{AnchorId, DataBuilder, Distance, FaceId, InterestBuilder, Label, Packet, trace};

use crate::{name, record, records};

const PLANES: [Plane; 4] = [Plane::Dart, Plane::Gram, Plane::Ramp, Plane::Sifah];
/// Faces 1 to 4.
const PEERS: [Peer; 4] = [Peer::Oche, Peer::Oche, Peer::App, Peer::Ndn];
const WORKERS: usize = 2;
/// In a record's choices: the body is answered with the header of the last packet that left.
const ECHO: u8 = 4;

static ROUTES: LazyLock<Snapshot<Vec<u8>>> = LazyLock::new(|| {
    let mut publisher = Publisher::new(Layout::Exact, 1);
    let routes = [("/c", &[2, 1][..]), ("/p", &[3, 4, 1]), ("/t", &[FaceId::TREE.0, 1, 2, 3])];
    for (class, (prefix, faces)) in (0..).zip(routes) {
        let hop = |&face| Hop {
            face: FaceId(face),
            distance: Distance((face < 3).into()),
            anchor: AnchorId(face.into()),
            is_steered: face == 1 && prefix == "/p",
        };
        publisher.set_class(ClassId(class), &faces.iter().map(hop).collect::<Vec<_>>());
        publisher.set_prefix(name(prefix).as_name(), Some(ClassId(class)));
    }
    let publication = publisher.publish();
    let names = Names::open(publication.names.expect("the first has names")).expect("it is sound");
    Snapshot::open(Arc::new(names), &publication.routes).expect("it is sound")
});

#[derive(Default)]
struct Ports {
    free: Vec<Frame>,
    made: usize,
    queued: VecDeque<(usize, Received)>,
    last_sent: (u32, Vec<u8>),
}

impl Output for Ports {
    type Face = Face;

    fn allocate(&mut self, size: usize) -> Option<Frame> {
        if self.free.is_empty() {
            self.made += 1;
            self.free.push(Frame::new(vec![0; MAX_FRAME].leak(), 0));
        }
        self.free.pop_if(|_| size <= MAX_FRAME)
    }

    fn release(&mut self, frame: Frame) {
        self.free.push(frame);
    }

    fn send(&mut self, face: &Face, frame: Frame) {
        let link = LinkPacket::parse(frame.bytes()).expect("a link packet leaves");
        assert!(frame.bytes().len() <= face.mtu());
        let is_acks = link.is_reliable && link.payload.is_empty();
        assert!(is_acks || link.transit.fragment.is_some() || Packet::parse(link.payload).is_ok());
        self.last_sent = (face.id.0, frame.bytes().into());
        self.free.push(frame);
    }

    fn hand_over(&mut self, worker: usize, packet: Received) {
        self.queued.push_back((worker, packet));
    }

    fn punt(&mut self, packet: Received) {
        self.free.push(packet.frame);
    }
}

fn shared(choices: u8) -> Arc<Shared> {
    let limits = Limits {
        labels_per_face: 4,
        label_idle: 1000,
        pending_per_face: 8,
        pending: 16,
        reassembly_per_face: 4,
        groups_per_face: 2,
    };
    let settings = Settings {
        cache_bytes: 4096,
        relay_cache: choices & 4 != 0,
        spread: choices & 8 != 0,
        discovers: choices & 16 != 0,
        reroutes: choices & 32 != 0,
        regions: vec![name("/here")],
        groups: vec![name("/c/g")],
        push_groups: vec![name("/p/g")],
        answers_trace: true,
        ..Settings::new(name("/r"), PLANES[usize::from(choices & 3)], limits)
    };
    Arc::new(Shared::new(WORKERS, 2, settings, [1, 2, 3, 4]))
}

pub fn forward(input: &[u8]) {
    thread_local! {
        static PORTS: RefCell<Ports> = RefCell::default();
    }
    let Some((&choices, packets)) = input.split_first() else { return };
    let (shared, mut faces, mut now) = (shared(choices), FaceTable::default(), 0);
    for (id, peer) in (1..).zip(PEERS) {
        let face =
            Face::new(FaceId(id), peer, 0, [300, 200, MAX_FRAME, 120][id as usize - 1], WORKERS);
        face.set_up(true);
        face.set_reliable(choices & 64 != 0 && peer != Peer::App);
        face.set_local_fields(choices & 64 != 0 && peer == Peer::App);
        faces.insert(Arc::new(face));
    }
    let mut workers = [0, 1].map(|worker| Forwarder::new(shared.clone(), worker));
    let chosen = [("/p/a", Kind::Access), ("/c/a", Kind::Asf), ("/m", Kind::Multicast)];
    let chosen = chosen.map(|(prefix, kind)| (name(prefix), Strategy::new(kind)));
    let chosen = chosen.iter().filter(|_| choices & 128 != 0).map(|it| (it.0.as_name(), it.1));
    let chosen = Arc::new(Choices::from_iter(chosen));
    workers.iter_mut().for_each(|worker| worker.set_choices(chosen.clone()));
    PORTS.with_borrow_mut(|ports| {
        ports.last_sent = (0, Vec::new());
        // The last record lets every timer run out.
        for (choices, body) in records(packets).chain([(0xf8, &[][..])]) {
            let (face, bytes) = match LinkPacket::parse(&ports.last_sent.1) {
                Ok(last) if choices & ECHO != 0 => {
                    let tag = last.header.tag.map(|tag| Tag { distance: Distance::ZERO, ..tag });
                    let nack = body.is_empty().then_some(NackReason::Broken);
                    let packet = if body.is_empty() { last.payload } else { body };
                    (ports.last_sent.0, Header { nack, tag, ..last.header }.wrap(packet))
                }
                _ => (u32::from(choices & 3) + 1, body.into()),
            };
            if let Some(mut frame) = ports.allocate(bytes.len()) {
                frame.fill(&bytes);
                ports.hand_over(0, Received::new(frame, FaceId(face)));
            }
            now += Millis::from(choices >> 3).pow(3);
            let view = View { faces: &faces, snapshot: Some(&*ROUTES), now };
            for _ in 0..2 {
                while let Some((worker, packet)) = ports.queued.pop_front() {
                    workers[worker].forward(&view, &mut vec![packet], ports);
                }
                workers.iter_mut().for_each(|worker| worker.tick(&view, ports));
            }
            shared.labels.sweep(now, &faces);
        }
        assert_eq!(ports.free.len(), ports.made, "a frame was lost");
    });
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (here, probe) = (name("/here"), trace::probe(name("/c").as_name(), 1).to_string());
    let mut seeds = Vec::new();
    for (choices, plane) in (0..).zip(PLANES) {
        let token = Label::new(shared(choices).instance()).to_token();
        let tag = Some(Tag::interest(plane, Distance(5), AnchorId(2)));
        for uri in ["/c/a", "/p/a/b", "/t/a", "/c/g/seq=1", "/p/g/seq=1", &probe] {
            let name = name(uri);
            let plain =
                InterestBuilder { name: name.as_name(), hop_limit: Some(2), ..Default::default() };
            let loose =
                InterestBuilder { can_be_prefix: true, hint: &[here.as_name()], ..plain }.encode();
            let data =
                DataBuilder { name: name.as_name(), content: &[7; 200], ..Default::default() }
                    .encode();
            let (labelled, (front, back)) =
                (Header { token: &token, nack: None, tag }, loose.split_at(9));
            let piece = |index, bytes: &[u8]| {
                let (piece, mut fragment) =
                    (Some(Fragment { first: 1, index, count: 2 }), Vec::new());
                Header::default().put_with(
                    &Transit { fragment: piece, ..Transit::marked(1) },
                    &mut fragment,
                    bytes.len(),
                );
                record(3, &[&fragment, bytes].concat())
            };
            let answer = record(ECHO, &data);
            let (packet, mut reliable) = (&plain.encode(), Vec::new());
            Transmission { packet, sequence: 1, tx_sequence: 2 }.put(&mut reliable, &[3]);
            let directed = Header::default().wrap_with(Local::NextHop(FaceId(4)), packet);
            seeds.extend([
                [vec![choices | 192], record(3, &reliable), record(2, &directed), answer.clone()]
                    .concat(),
                [vec![choices], record(0, &labelled.wrap(&plain.encode())), answer.clone()]
                    .concat(),
                [vec![choices], record(2, &plain.encode()), record(ECHO, &[]), answer.clone()]
                    .concat(),
                [vec![choices], piece(1, back), piece(0, front), answer, record(2, &loose)]
                    .concat(),
            ]);
        }
    }
    seeds
}
