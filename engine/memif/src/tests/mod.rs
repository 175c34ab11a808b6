//! Both roles against each other, over real sockets and memory.

mod faulty_peer;

use std::sync::mpsc;
use std::time::Duration;

use tempfile::TempDir;

use crate::channel::wait;
use crate::{Connector, Error, Event, QueuePair, Refused, Rest, Role, Settings};

const PATIENCE: Duration = Duration::from_secs(10);

struct End {
    _port: Connector,
    queues: Vec<QueuePair>,
    events: mpsc::Receiver<String>,
}

impl End {
    fn open(settings: Settings) -> Self {
        let (sender, events) = mpsc::channel();
        let report = move |event: Event<'_>| {
            let _ = sender.send(match event {
                Event::Connected(peer) => format!("up with {}", peer.send_queues),
                Event::Disconnected(cause) | Event::Failed(cause) => cause.to_string(),
            });
        };
        let (_port, queues) = Connector::open(settings, report).unwrap();
        Self { _port, queues, events }
    }

    #[track_caller]
    fn expect(&mut self, words: &str) {
        let mut events = std::iter::from_fn(|| self.events.recv_timeout(PATIENCE).ok());
        assert!(events.by_ref().inspect(|event| eprintln!("{event}")).any(|e| e.contains(words)));
        self.queues.iter_mut().for_each(|queue| _ = queue.can_send());
    }
}

fn settings(folder: &TempDir, role: Role) -> Settings {
    Settings { ring_size: 64, ..Settings::new(folder.path().join("memif.sock"), role) }
}

fn pair(folder: &TempDir) -> [End; 2] {
    let mut ends = [Role::Server, Role::Client].map(|role| End::open(settings(folder, role)));
    ends.iter_mut().for_each(|end| end.expect("up"));
    ends
}

fn drain(queue: &mut QueuePair) -> Vec<Vec<u8>> {
    let mut packets = Vec::new();
    while queue.receive(|packet| {
        packets.push(vec![0; packet.size()]);
        packet.copy_to(packets.last_mut().unwrap());
    }) > 0
    {}
    packets
}

#[track_caller]
fn assert_carries(from: &mut QueuePair, to: &mut QueuePair) {
    from.send(b"a packet").unwrap();
    from.flush();
    assert_eq!(drain(to), [b"a packet"]);
}

#[test]
fn packets_of_any_size_arrive_whole_and_in_order_while_the_indices_wrap() {
    let folder = TempDir::new().unwrap();
    let (mut ends, mut random) = (pair(&folder), fastrand::Rng::with_seed(1));
    let noise: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(10_000).collect();
    for _ in 0..2 {
        let mut total = 0;
        while total < 70_000 {
            let mut sent = Vec::new();
            for _ in 0..random.usize(..100) {
                let longest = if random.u8(..) < 16 { 9000 } else { 200 };
                let packet = &noise[random.usize(..1000)..][..random.usize(1..=longest)];
                match ends[0].queues[0].send(packet) {
                    Ok(()) => sent.push(packet),
                    Err(refused) => assert_eq!(refused, Refused::Full),
                }
            }
            ends[0].queues[0].flush();
            assert_eq!(drain(&mut ends[1].queues[0]), sent);
            total += sent.len();
        }
        ends.reverse();
    }
}

#[test]
fn the_ends_settle_on_the_fewer_queues_and_keep_them_apart() {
    let folder = TempDir::new().unwrap();
    let mut server = End::open(Settings { queues: 2, ..settings(&folder, Role::Server) });
    let mut client = End::open(Settings { queues: 3, ..settings(&folder, Role::Client) });
    server.expect("up with 2");
    client.expect("up with 2");
    assert_eq!(client.queues[2].send(b"x"), Err(Refused::Disconnected));
    for queue in 0..2 {
        assert_carries(&mut client.queues[queue], &mut server.queues[queue]);
        assert_carries(&mut server.queues[queue], &mut client.queues[queue]);
    }
}

#[test]
fn either_end_can_go_and_come_back() {
    let folder = TempDir::new().unwrap();
    let [mut stays, mut goes] = pair(&folder);
    for role in [Role::Client, Role::Server] {
        drop(goes);
        stays.expect("the port was closed");
        assert_eq!(stays.queues[0].send(b"x"), Err(Refused::Disconnected));
        goes = End::open(settings(&folder, role));
        stays.expect("up");
        goes.expect("up");
        assert_carries(&mut stays.queues[0], &mut goes.queues[0]);
        assert_carries(&mut goes.queues[0], &mut stays.queues[0]);
        std::mem::swap(&mut stays, &mut goes);
    }
}

#[test]
fn a_resting_queue_is_woken_and_a_polling_one_is_not() {
    let folder = TempDir::new().unwrap();
    let mut ends = pair(&folder);
    for _ in 0..2 {
        let [from, to] = ends.each_mut().map(|end| &mut end.queues[0]);
        let is_woken = |queue: &QueuePair| wait(&[queue.fd()], Duration::ZERO) == [true];
        assert_eq!([to.rest(), to.rest()], [Rest::Briefly, Rest::UntilWoken]);
        assert!(!is_woken(to));
        from.send(b"x").unwrap();
        from.flush();
        assert!(is_woken(to));
        assert_eq!(to.rest(), Rest::No);
        assert_eq!(drain(to).len(), 1);
        assert_carries(from, to);
        assert!(!is_woken(to));
        ends.reverse();
    }
}

#[test]
fn a_client_is_told_why_it_is_refused() {
    let folder = TempDir::new().unwrap();
    let with = |role, id, secret: &str| {
        End::open(Settings { id, secret: secret.into(), ..settings(&folder, role) })
    };
    let _server = with(Role::Server, 7, "sesame");
    with(Role::Client, 8, "sesame").expect("interface id");
    with(Role::Client, 7, "sesam").expect("secret is wrong");
    let mut first = with(Role::Client, 7, "sesame");
    first.expect("up");
    with(Role::Client, 7, "sesame").expect("another client");
}

#[test]
fn a_server_replaces_a_dead_socket_and_nothing_else() {
    let folder = TempDir::new().unwrap();
    let open = || Connector::open(settings(&folder, Role::Server), |_| {});
    let path = settings(&folder, Role::Server).socket;
    std::fs::write(&path, "notes").unwrap();
    assert!(matches!(open(), Err(Error::Taken)));
    std::fs::remove_file(&path).unwrap();
    drop(std::os::unix::net::UnixListener::bind(&path).unwrap());
    let live = open().unwrap();
    assert!(matches!(open(), Err(Error::Taken)));
    drop(live);
    assert!(!path.exists());
}
