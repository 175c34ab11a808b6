//! Real workers, driven a round at a time by a test that is the peer of their faces.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::mpsc;
use std::thread;

use oche_formats::channel;
use oche_formats::config::{Config, Layout};
use oche_formats::report::Table;
use oche_forward::{BURST, DropReason};
use oche_memif::{Event, Role, Settings};
use oche_port::budget::port_options;
use oche_port::pool::Pool;
use oche_tables::snapshot::{ClassId, Hop, Publisher};
use oche_wire::ethernet::{self, ETHERTYPE, Mac};
use oche_wire::lp::{Fragment, Header, LinkPacket, Plane, Tag, Transit};
use oche_wire::{
    AnchorId, DataBuilder, Distance, FaceId, InterestBuilder, Label, NameBuf, Packet, tlv,
};

use crate::face::FIRST_FACE;
use crate::host::Host;
use crate::shared::inbox::Request;
use crate::shared::{Router, snapshot};
use crate::sockets::{Sockets, listener};
use crate::start;
use crate::worker::Worker;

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
    host: Host,
    _ports: (Vec<oche_memif::Connector>, tempfile::TempDir),
}

struct App {
    id: FaceId,
    socket: UnixStream,
    input: Vec<u8>,
}

impl App {
    /// The whole packets that have come.
    fn receive(&mut self) -> Vec<Vec<u8>> {
        let _ = self.socket.read_to_end(&mut self.input);
        let mut packets = Vec::new();
        while let Some(size) =
            tlv::element_size(&self.input).unwrap().filter(|&it| it <= self.input.len())
        {
            packets.push(self.input.drain(..size).collect());
        }
        packets
    }

    /// Answers the Interests that have come, and returns how many.
    fn answer(&mut self, content: &[u8]) -> usize {
        let answer = |packet: &Vec<u8>| {
            let Ok(Packet::Interest(interest)) = Packet::parse(packet) else { panic!() };
            DataBuilder { name: interest.name, content, ..Default::default() }.encode()
        };
        let interests = self.receive();
        self.socket.write_all(&Vec::from_iter(interests.iter().flat_map(answer))).unwrap();
        interests.len()
    }
}

/// `scripts/instructions` counts what happens within this.
#[inline(never)]
fn counted_round(worker: &mut Worker) {
    worker.round();
}

/// Runs rounds while another thread does what waits for the workers.
fn beside<T: Send + 'static>(
    workers: &mut [Worker],
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let working = thread::spawn(work);
    while !working.is_finished() {
        workers.iter_mut().for_each(Worker::round);
    }
    working.join().unwrap()
}

impl Rig {
    fn new(peer: &str, plane: &str, workers: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let face =
            |name| format!("{{ name = '{name}', peer = '{peer}', memif.socket = '{name}' }}");
        let text = format!(
            "name = '/r'\nrun_dir = '.'\napps.socket = 'apps'\nrouting.insecure = true\nface = [{}, {}]\n\
             engine = {{ plane = '{plane}', cache_mb = 0 }}",
            face("in"),
            face("out")
        );
        std::fs::write(folder.path().join("oche.toml"), text).unwrap();
        let mut config = Config::load(&folder.path().join("oche.toml")).unwrap();
        // No worker may sleep on the test's thread, however slow the machine.
        config.engine.spin_us = u32::MAX;
        let plane = (peer == "oche").then_some(config.engine.plane);
        let options = port_options(&config.engine, workers, 0, 2);
        let router =
            start::build(config, &vec![0; workers], Pool::on_heap(options.spare_frames)).unwrap();
        let mut workers =
            Vec::from_iter((0..workers).map(|index| Worker::new(router, index).unwrap()));
        let sockets = Sockets::new(router).unwrap();
        thread::spawn(move || sockets.run());
        let host = beside(&mut workers, move || {
            let mut host = Host::new(router, options).unwrap();
            assert!(host.apply(&router.config.faces, &[]).unwrap().failures.is_empty());
            host
        });
        let channels = listener::open_channels(&router.config).unwrap();
        channels.into_iter().for_each(|channel| router.sockets.tell(Request::Listen(channel)));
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
        let _ports = (ports, folder);
        let mut rig = Self { router, workers, peers, plane, sent: 0, allocations: 0, host, _ports };
        rig.bring_up();
        rig
    }

    /// Does what signalling and control would.
    fn bring_up(&mut self) {
        for io in &self.router.wiring.load_full().configured {
            while !io.peering.as_ref().map_or(io.face.is_up(), |peering| peering.lock().is_usable) {
                self.host.look();
            }
            io.encap.as_ref().unwrap().set_next_hop(Some(NEIGHBOR));
            io.face.set_up(true);
        }
        self.route_to(FaceId(FIRST_FACE + 1));
        self.peers.iter_mut().for_each(|peer| assert!(peer.can_send()));
    }

    fn route_to(&mut self, face: FaceId) {
        let mut publisher = Publisher::new(oche_tables::Layout::Exact, 1);
        let hop = Hop::new(face, Distance(1), ANCHOR);
        publisher.set_class(ClassId(0), &[hop]);
        publisher.set_prefix(NameBuf::default().child("a").as_name(), Some(ClassId(0)));
        let publication = publisher.publish();
        let files = [&publication.routes, publication.names.as_ref().unwrap()];
        let files = files.map(|bytes| channel::sealed("test", bytes).unwrap());
        let table =
            Table { layout: Layout::Exact, prefixes: 1, entries: 1, exceptions: 0, bytes: 0 };
        let (router, snapshot) = (self.router, snapshot::open(&files, None).unwrap());
        beside(&mut self.workers, move || router.install(snapshot, table));
    }

    /// Connects an application, and returns once a worker has its socket.
    fn connect(&mut self) -> App {
        let newest = || self.router.face_table().iter().map(|face| face.id).max().unwrap();
        let (id, socket) =
            (FaceId(newest().0 + 1), UnixStream::connect(&self.router.config.app_socket));
        while newest() != id {
            thread::yield_now();
        }
        // The thread has finished with it when it answers anything else.
        self.router.sockets.ask(|done| Request::Swap(FaceId::TREE, None, done));
        self.rounds(1);
        let socket =
            socket.and_then(|socket| socket.set_nonblocking(true).map(|()| socket)).unwrap();
        App { id, socket, input: Vec::new() }
    }

    fn dropped(&self) -> u64 {
        let of = |worker| {
            DropReason::ALL.iter().map(move |&it| self.router.forwarding.drops(worker).get(it))
        };
        (0..self.workers.len()).flat_map(of).sum()
    }

    fn rounds(&mut self, count: usize) {
        let all = || (0..count).for_each(|_| self.workers.iter_mut().for_each(counted_round));
        self.allocations += allocation_counter::measure(all).count_total;
    }

    fn send(&mut self, port: usize, packet: &[u8]) {
        let (mut frame, destination) =
            (Vec::new(), self.router.wiring.load().ports[port].place.mac);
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
                &Transit { fragment, ..Transit::marked(0) },
                &mut packet,
                part.len(),
            );
            rig.send(0, &[&packet, part].concat());
        }
    }
    // The halves of some packets are now on different workers.
    (0..8).for_each(|_| rig.workers[0].round());
    assert!(!rig.router.workers[1].loans.is_empty());
    assert_eq!(rig.receive(1).len() as u64, count + 1);
}

#[test]
fn between_two_applications_a_packet_needs_no_other_thread_and_allocates_nothing() {
    let mut rig = Rig::new("ndn", "dart", 2);
    let [mut consumer, _other, mut producer] = [(); 3].map(|()| rig.connect());
    let holder = rig.router.holder_of(consumer.id);
    assert_eq!(rig.router.holder_of(producer.id), holder);
    rig.route_to(producer.id);
    // With the other worker stopped, about half of the names get through: those that this one owns.
    let mut fetch = |rig: &mut Rig, packets: &[u8]| {
        let mut rounds =
            || allocation_counter::measure(|| (0..16).for_each(|_| rig.workers[holder].round()));
        consumer.socket.write_all(packets).unwrap();
        let (first, asked, second) = (rounds(), producer.answer(&[7; 100]), rounds());
        assert_eq!(consumer.receive().len(), asked);
        (asked, first.count_total + second.count_total)
    };
    let packets = Vec::from_iter((0..200).flat_map(|_| rig.interest()));
    let (asked, _) = fetch(&mut rig, &packets);
    assert!((60..140).contains(&asked), "{asked}");
    assert_eq!(fetch(&mut rig, &packets), (asked, 0));
}

#[test]
fn data_for_many_applications_on_any_workers_reaches_them_all() {
    let mut rig = Rig::new("ndn", "dart", 3);
    let mut producer = rig.connect();
    let mut consumers = Vec::from_iter((0..100).map(|_| rig.connect()));
    rig.route_to(producer.id);
    for consumer in &mut consumers {
        let interest = |number: usize| {
            let name = NameBuf::default().child("a").child(number.to_string());
            let (nonce, lifetime_ms) = (consumer.id.0.to_be_bytes(), Some(600_000));
            InterestBuilder { name: name.as_name(), nonce, lifetime_ms, ..Default::default() }
                .encode()
        };
        consumer.socket.write_all(&Vec::from_iter((0..BURST).flat_map(interest))).unwrap();
    }
    let mut asked = Vec::new();
    for _ in 0..500 {
        rig.rounds(1);
        asked.extend(producer.receive());
    }
    let data = |packet: &Vec<u8>| {
        let Ok(Packet::Interest(interest)) = Packet::parse(packet) else { panic!() };
        DataBuilder { name: interest.name, content: &[7; 2100], ..Default::default() }.encode()
    };
    // An Interest that came late may have been forwarded again.
    let answers = std::collections::BTreeSet::from_iter(asked.iter().map(data));
    producer.socket.write_all(&Vec::from_iter(answers.into_iter().flatten())).unwrap();
    let mut counts = vec![0; consumers.len()];
    for _ in 0..20 {
        rig.rounds(4);
        consumers.iter_mut().zip(&mut counts).for_each(|(it, count)| *count += it.receive().len());
    }
    assert_eq!((counts, rig.dropped()), (vec![BURST; 100], 0));
}

#[test]
fn an_application_waits_and_loses_nothing_while_another_worker_is_behind() {
    let mut rig = Rig::new("ndn", "dart", 2);
    let [mut consumer, _other, mut producer] = [(); 3].map(|()| rig.connect());
    rig.route_to(producer.id);
    let packets = Vec::from_iter((0..5000).flat_map(|_| rig.interest()));
    consumer.socket.write_all(&packets).unwrap();
    let holder = rig.router.holder_of(consumer.id);
    (0..200).for_each(|_| rig.workers[holder].round());
    let mut asked = producer.receive().len();
    assert!(asked < 1000);
    for _ in 0..200 {
        rig.rounds(1);
        asked += producer.receive().len();
    }
    assert_eq!((asked, rig.dropped()), (5000, 0));
}

#[test]
fn an_application_that_is_behind_has_its_data_taken_and_its_interests_left_unread() {
    let mut rig = Rig::new("ndn", "dart", 1);
    let [mut consumer, mut slow] = [(); 2].map(|()| rig.connect());
    rig.route_to(slow.id);
    let long =
        |number: u32| NameBuf::default().child("a").child(number.to_string()).child([7; 4000]);
    for number in 0..800 {
        let (name, lifetime_ms) = (long(number), Some(600_000));
        let interest = InterestBuilder { name: name.as_name(), lifetime_ms, ..Default::default() };
        consumer.socket.write_all(&interest.encode()).unwrap();
        rig.rounds(1);
    }
    let packets =
        [DataBuilder { name: long(0).as_name(), ..Default::default() }.encode(), rig.interest()];
    let started = std::time::Instant::now();
    assert!(!slow.receive().is_empty());
    rig.rounds(2);
    slow.socket.write_all(&packets.concat()).unwrap();
    rig.rounds(2);
    let face = rig.router.face(slow.id).unwrap();
    let taken =
        || [&face.face.received(0).data, &face.face.received(0).interests].map(|it| it.get());
    // The worker's patience with it is short, and a busy machine may outlast that.
    assert!(taken() == [1, 0] || started.elapsed().as_millis() > 90, "{:?}", taken());
    while taken() != [1, 1] {
        slow.receive();
        rig.rounds(1);
        assert!(started.elapsed().as_secs() < 30);
    }
}

#[test]
fn a_port_and_sockets_that_all_have_a_backlog_are_served_in_turn() {
    let mut rig = Rig::new("ndn", "dart", 1);
    let mut apps = [(); 3].map(|()| rig.connect());
    for app in &mut apps {
        app.socket.write_all(&Vec::from_iter((0..2000).flat_map(|_| rig.interest()))).unwrap();
    }
    let taken = |rig: &Rig, id| rig.router.face(id).unwrap().face.received(0).interests.get();
    let (port, mut rounds) = (FaceId(FIRST_FACE), 0);
    while apps.iter().any(|app| taken(&rig, app.id) < 4 * BURST as u64) {
        for _ in 0..BURST {
            let interest = rig.interest();
            rig.send(0, &interest);
        }
        rig.rounds(1);
        rounds += 1;
        assert_eq!(taken(&rig, port), rounds * BURST as u64);
        assert!(rounds < 800, "the sockets starve");
    }
    assert!(apps.iter().all(|app| taken(&rig, app.id) <= 5 * BURST as u64));
}

#[test]
#[ignore = "for scripts/instructions"]
fn workers_forward_64000_packets() {
    let [kind, workers] = ["OCHE_RIG", "OCHE_WORKERS"].map(|name| std::env::var(name).unwrap());
    let workers = workers.parse().unwrap();
    let mut rig = match &kind[..] {
        "edge" => Rig::new("ndn", "dart", workers),
        plane => Rig::new("oche", plane, workers),
    };
    (0..40).for_each(|_| rig.exchange(800));
    assert_eq!(rig.dropped(), 0);
}
