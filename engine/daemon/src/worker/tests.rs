//! Real workers, driven a round at a time by a test that is the peer of their memif faces.

use std::sync::mpsc;

use oche_formats::channel;
use oche_formats::config::{Config, Layout};
use oche_formats::report::Table;
use oche_forward::BURST;
use oche_forward::adjacency::signal::Keys;
use oche_memif::{Event, Role, Settings};
use oche_tables::snapshot::{ClassId, Hop, Publisher};
use oche_wire::ethernet::{self, ETHERTYPE, Mac};
use oche_wire::lp::{Fragment, Header, LinkPacket, Plane, Tag, Transit};
use oche_wire::{AnchorId, DataBuilder, Distance, FaceId, InterestBuilder, Label, NameBuf, Packet};

use crate::host::memif::Keeper;
use crate::shared::snapshot;
use crate::shared::{FIRST_FACE, Router};
use crate::start;
use crate::worker::Worker;
use oche_port::pool::Pool;

const NEIGHBOR: Mac = Mac([2, 0, 0, 0, 0, 9]);
const ANCHOR: AnchorId = AnchorId(7);

/// A router whose route for everything leaves by the second of its two faces.
struct Rig {
    router: &'static Router,
    workers: Vec<Worker>,
    peers: Vec<oche_memif::QueuePair>,
    /// The plane that both faces speak, or none for standard NDN.
    plane: Option<Plane>,
    sent: u32,
    allocations: u64,
    _ports: (Vec<oche_memif::Connector>, Vec<Keeper>, tempfile::TempDir),
}

impl Rig {
    fn new(peer: &str, plane: &str, workers: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let face =
            |name| format!("{{ name = '{name}', peer = '{peer}', memif.socket = '{name}' }}");
        let text = format!(
            "name = '/r'\nrouting.insecure = true\nface = [{}, {}]\n\
             engine = {{ plane = '{plane}', cache_mb = 0, spin_us = 1000000 }}",
            face("in"),
            face("out")
        );
        std::fs::write(folder.path().join("oche.toml"), text).unwrap();
        let config = Config::load(&folder.path().join("oche.toml")).unwrap();
        let plane = (peer == "oche").then_some(config.engine.plane);
        let pool = Pool::on_heap(
            oche_port::budget::port_options(&config.engine, workers, 0, 2).spare_frames,
        );
        let (router, workers, keepers) = start::build(
            config,
            Keys::default(),
            &vec![0; workers],
            Vec::new(),
            &Default::default(),
            pool,
        )
        .unwrap();
        keepers.iter().for_each(|keeper| keeper.follow(router));
        let (mut ports, mut peers) = (Vec::new(), Vec::new());
        for name in ["in", "out"] {
            let (sender, connected) = mpsc::channel();
            let report =
                move |event: Event<'_>| _ = sender.send(matches!(event, Event::Connected(_)));
            let settings = Settings::new(folder.path().join(name), Role::Client);
            let (port, queues) = oche_memif::Connector::open(settings, report).unwrap();
            assert!(connected.recv().unwrap());
            ports.push(port);
            peers.extend(queues);
        }
        let _ports = (ports, keepers, folder);
        let mut rig = Self { router, workers, peers, plane, sent: 0, allocations: 0, _ports };
        rig.bring_up();
        rig
    }

    /// Does what signalling and control would.
    fn bring_up(&mut self) {
        for link in self.router.faces().links() {
            let is_usable = || match &link.session {
                Some(session) => session.lock().unwrap().is_usable,
                None => link.face.is_up(),
            };
            while !is_usable() {
                std::thread::yield_now();
            }
            link.encap.as_ref().unwrap().set_next_hop(Some(NEIGHBOR));
            link.face.set_up(true);
        }
        let mut publisher = Publisher::new(oche_tables::Layout::Exact, 1);
        let hop = Hop { face: FaceId(FIRST_FACE + 1), distance: Distance(1), anchor: ANCHOR };
        publisher.set_class(ClassId(0), &[hop]);
        publisher.set_prefix(NameBuf::default().child("a").as_name(), Some(ClassId(0)));
        let publication = publisher.publish();
        let files = [&publication.routes, publication.names.as_ref().unwrap()];
        let files = files.map(|bytes| channel::sealed("test", bytes).unwrap());
        let table =
            Table { layout: Layout::Exact, prefixes: 1, entries: 1, exceptions: 0, bytes: 0 };
        let (router, snapshot) = (self.router, snapshot::open(&files, None).unwrap());
        let installing = std::thread::spawn(move || router.install(snapshot, table));
        while !installing.is_finished() {
            self.rounds(1);
        }
        self.peers.iter_mut().for_each(|peer| assert!(peer.can_send()));
    }

    fn rounds(&mut self, count: usize) {
        let all = || (0..count).for_each(|_| self.workers.iter_mut().for_each(Worker::round));
        self.allocations += allocation_counter::measure(all).count_total;
    }

    fn send(&mut self, port: usize, packet: &[u8]) {
        let (mut frame, destination) = (Vec::new(), self.router.ports[port].mac);
        ethernet::Header { destination, source: NEIGHBOR, vlan: None, ethertype: ETHERTYPE }
            .put(&mut frame);
        self.peers[port].send(&[&frame, packet].concat()).unwrap();
        self.peers[port].flush();
    }

    fn receive(&mut self, port: usize) -> Vec<Vec<u8>> {
        self.rounds(32);
        let mut packets = Vec::new();
        while self.peers[port].receive(|packet| {
            let mut frame = vec![0; packet.size()];
            packet.copy_to(&mut frame);
            packets.push(frame.split_off(ethernet::HEADER));
        }) > 0
        {}
        packets
    }

    fn interest(&mut self) -> Vec<u8> {
        self.sent += 1;
        let name = NameBuf::default().child("a").child(format!("{:08}", self.sent));
        let nonce = self.sent.to_be_bytes();
        InterestBuilder { name: name.as_name(), nonce, ..Default::default() }.encode()
    }

    /// Sends so many Interests at once, answers them with Data of two sizes, and checks that all returns.
    fn exchange(&mut self, count: usize) {
        let token = Label::new(self.router.forwarding.instance()).to_token();
        let tag = self.plane.map(|plane| Tag::interest(plane, Distance(2), ANCHOR));
        for _ in 0..count {
            let interest = self.interest();
            self.send(0, &Header { token: &token, nack: None, tag }.wrap(&interest));
        }
        for (number, packet) in self.receive(1).iter().enumerate() {
            let link = LinkPacket::parse(packet).unwrap();
            let Ok(Packet::Interest(interest)) = Packet::parse(link.payload) else { panic!() };
            let content = &[7; 5000][..if number % 16 == 0 { 5000 } else { 8 }];
            let data = DataBuilder { name: interest.name, content, ..Default::default() }.encode();
            self.send(1, &Header { tag: self.plane.map(Tag::reply), ..link.header }.wrap(&data));
        }
        let replies = self.receive(0);
        let is_data = |packet: &&Vec<u8>| LinkPacket::parse(packet).unwrap().payload[0] == 6;
        assert_eq!(replies.iter().filter(is_data).count(), count);
    }

    fn packets_of(&self, worker: usize) -> u64 {
        self.router.workers[worker].load.packets.get()
    }
}

#[test]
fn the_steady_path_allocates_nothing() {
    for (peer, plane) in
        [("ndn", "dart"), ("oche", "dart"), ("oche", "gram"), ("oche", "ramp"), ("oche", "sifah")]
    {
        for workers in [1, 2] {
            let mut rig = Rig::new(peer, plane, workers);
            // Tables grow to the load first.
            (0..3).for_each(|_| rig.exchange(800));
            rig.allocations = 0;
            (0..10).for_each(|_| rig.exchange(400));
            assert_eq!(rig.allocations, 0, "{peer} faces, {plane}, {workers} workers");
        }
    }
}

#[test]
fn a_backlog_on_one_queue_is_shared_and_a_light_load_is_not() {
    let mut rig = Rig::new("oche", "dart", 2);
    (0..20).for_each(|_| rig.exchange(BURST - 1));
    assert_eq!(rig.packets_of(1), 0);
    rig.exchange(12 * BURST);
    assert!(rig.packets_of(1) >= 8 * BURST as u64);
}

#[test]
fn a_backlog_of_fragments_is_reassembled() {
    let mut rig = Rig::new("ndn", "dart", 2);
    let count = 6 * BURST as u64;
    // One whole packet comes first, so that the bursts' ends fall between the halves of others.
    let whole = rig.interest();
    rig.send(0, &whole);
    for number in 0..count {
        let interest = rig.interest();
        for (index, part) in (0..).zip(interest.chunks(interest.len().div_ceil(2))) {
            let (fragment, mut packet) =
                (Some(Fragment { first: 2 * number, index, count: 2 }), Vec::new());
            Header::default().put_with(
                &Transit { congestion: 0, fragment },
                &mut packet,
                part.len(),
            );
            rig.send(0, &[&packet, part].concat());
        }
    }
    assert_eq!(rig.receive(1).len() as u64, count + 1);
}
