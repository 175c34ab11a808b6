//! A server against a client that breaks the rules.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fs::{MemfdFlags, memfd_create};

use super::*;
use crate::channel::Channel;
use crate::message::{Direction, ETHERNET, Message, RingPlace, VERSION};
use crate::ring::COOKIE;

const SIZE: u32 = 1 << 16;
const TO_SERVER: RingPlace = RingPlace { region: 0, offset: 0, bits: 7 };
const TO_CLIENT: RingPlace = RingPlace { offset: 4096, ..TO_SERVER };

/// A client that writes its memory by hand.
struct Client {
    channel: Channel,
    memory: File,
    interrupt: OwnedFd,
}

impl Client {
    fn new(folder: &TempDir) -> Self {
        let memory = File::from(memfd_create("test", MemfdFlags::CLOEXEC).unwrap());
        memory.set_len(SIZE.into()).unwrap();
        let channel = Channel::connect(&settings(folder, Role::Client).socket).unwrap();
        let client =
            Self { channel, memory, interrupt: eventfd(0, EventfdFlags::CLOEXEC).unwrap() };
        [TO_SERVER, TO_CLIENT]
            .iter()
            .for_each(|ring| client.put(ring.offset, &COOKIE.to_ne_bytes()));
        client
    }

    fn connect(&self, size: u32, first_ring: RingPlace) -> Result<(), Error> {
        let (secret, program) = Default::default();
        let ring = |direction, place| {
            let message = Message::AddRing { direction, index: 0, place, private_header: 0 };
            (message, Some(self.interrupt.as_fd()))
        };
        for (message, file) in [
            (Message::Init { version: VERSION, id: 0, mode: ETHERNET, secret, program }, None),
            (Message::AddRegion { index: 0, size: size.into() }, Some(self.memory.as_fd())),
            ring(Direction::ToServer, first_ring),
            ring(Direction::ToClient, TO_CLIENT),
            (Message::Connect(String::new()), None),
        ] {
            self.channel.receive()?;
            self.channel.send(&message, file)?;
        }
        self.channel.receive().map(drop)
    }

    fn put(&self, offset: u32, bytes: &[u8]) {
        self.memory.write_all_at(bytes, offset.into()).unwrap();
    }

    /// Describes the first slots of a ring alike, and moves its head past them.
    fn offer(&self, ring: RingPlace, count: u16, [flags, region]: [u16; 2], span: [u32; 2]) {
        let [offset, length] = span.map(u32::to_ne_bytes);
        let bytes = [&flags.to_ne_bytes()[..], &region.to_ne_bytes(), &length, &offset, &[0; 4]];
        self.put(ring.offset + 128, &bytes.concat().repeat(count.min(128).into()));
        self.put(ring.offset + 6, &count.to_ne_bytes());
    }
}

/// The server must drop the client for this cause, and then serve a sound one.
fn assert_dropped(cause: &str, misbehave: impl FnOnce(&Client, &mut QueuePair)) {
    let folder = TempDir::new().unwrap();
    let mut server = End::open(settings(&folder, Role::Server));
    let client = Client::new(&folder);
    client.connect(SIZE, TO_SERVER).unwrap();
    server.expect("up");
    misbehave(&client, &mut server.queues[0]);
    server.expect(cause);
    let mut sound = End::open(settings(&folder, Role::Client));
    sound.expect("up");
    server.expect("up");
    assert_carries(&mut sound.queues[0], &mut server.queues[0]);
}

#[test]
fn a_bad_index_or_descriptor_ends_the_connection() {
    for (cause, count, flags_and_region, span) in [
        ("index out of range", 129, [0, 0], [8192, 60]),
        ("outside its memory", 1, [0, 1], [8192, 60]),
        ("outside its memory", 1, [0, 0], [SIZE - 59, 60]),
        ("outside its memory", 1, [0, 0], [u32::MAX, u32::MAX]),
    ] {
        assert_dropped(cause, |client, queue| {
            client.offer(TO_SERVER, count, flags_and_region, span);
            assert!(drain(queue).is_empty());
        });
        assert_dropped(cause, |client, queue| {
            client.offer(TO_CLIENT, count, flags_and_region, span);
            assert_eq!(queue.send(&[1; 60]), Err(Refused::Disconnected));
        });
    }
}

/// The client is sound, and lays its rings out as DPDK's generic arm64 build does.
#[test]
fn rings_with_cache_lines_of_128_bytes_are_read_and_answered_in_their_places() {
    let folder = TempDir::new().unwrap();
    let mut server = End::open(Settings { cache_line: 128, ..settings(&folder, Role::Server) });
    let client = Client::new(&folder);
    client.connect(SIZE, TO_SERVER).unwrap();
    server.expect("up");
    client.put(8192, &[7; 60]);
    client.put(TO_SERVER.offset + 256, [0u32, 60, 8192].map(u32::to_ne_bytes).as_flattened());
    client.put(TO_SERVER.offset + 6, &1u16.to_ne_bytes());
    assert_eq!(drain(&mut server.queues[0]), [[7; 60]]);
    let mut tail = [0; 2];
    client.memory.read_exact_at(&mut tail, u64::from(TO_SERVER.offset) + 128).unwrap();
    assert_eq!(u16::from_ne_bytes(tail), 1);
}

#[test]
fn a_chain_without_an_end_ends_the_connection() {
    assert_dropped("does not end", |client, queue| {
        client.offer(TO_SERVER, 100, [1, 0], [8192, 60]);
        assert!(drain(queue).is_empty());
    });
}

#[test]
fn memory_that_shrinks_in_the_middle_of_a_burst_ends_only_the_connection() {
    assert_dropped("took its memory away", |client, queue| {
        client.offer(TO_SERVER, 2, [0, 0], [8192, 60]);
        let count = queue.receive(|packet| {
            client.memory.set_len(0).unwrap();
            packet.copy_to(&mut [0; 60]);
        });
        assert_eq!(count, 2);
    });
}

#[test]
fn a_descriptor_that_changes_after_its_check_is_not_read_again() {
    assert_dropped("has gone", |client, queue| {
        client.put(8192, &[7; 60]);
        client.offer(TO_SERVER, 2, [0, 0], [8192, 60]);
        let count = queue.receive(|packet| {
            client.offer(TO_SERVER, 2, [1, 9], [u32::MAX, u32::MAX]);
            let mut copy = [0; 60];
            packet.copy_to(&mut copy);
            assert_eq!(copy, [7; 60]);
        });
        assert_eq!(count, 2);
        rustix::net::shutdown(client.channel.fd(), rustix::net::Shutdown::Both).unwrap();
    });
}

#[test]
fn a_full_interrupt_that_blocks_does_not_hold_the_sender() {
    assert_dropped("jammed", |client, queue| {
        client.offer(TO_CLIENT, 1, [0, 0], [8192, 60]);
        queue.send(&[1; 60]).unwrap();
        rustix::io::write(&client.interrupt, &(u64::MAX - 1).to_ne_bytes()).unwrap();
        queue.flush();
    });
}

#[test]
fn a_handshake_that_describes_what_is_not_there_is_refused_with_its_cause() {
    let folder = TempDir::new().unwrap();
    let _server = End::open(settings(&folder, Role::Server));
    let refusal = |client: Client, size, ring| client.connect(size, ring).unwrap_err().to_string();
    for (cause, size, ring) in [
        ("does not have", SIZE + 1, TO_SERVER),
        ("outside its memory", SIZE, RingPlace { region: 1, ..TO_SERVER }),
        ("outside its memory", SIZE, RingPlace { offset: SIZE - 128, ..TO_SERVER }),
        ("outside its memory", SIZE, RingPlace { offset: 2, ..TO_SERVER }),
        ("outside its memory", SIZE, RingPlace { bits: 200, ..TO_SERVER }),
        ("where there is none", SIZE, RingPlace { offset: 8192, ..TO_SERVER }),
    ] {
        assert!(refusal(Client::new(&folder), size, ring).contains(cause), "{cause}");
    }
    let interrupt = std::io::pipe().unwrap().1.into();
    let with_pipe = Client { interrupt, ..Client::new(&folder) };
    assert!(refusal(with_pipe, SIZE, TO_SERVER).contains("not an eventfd"));
}

#[test]
fn random_rings_never_crash_the_server() {
    let (folder, mut random) = (TempDir::new().unwrap(), fastrand::Rng::with_seed(2));
    let mut server = End::open(settings(&folder, Role::Server));
    let mut carried = 0;
    for _ in 0..200 {
        let client = Client::new(&folder);
        client.connect(SIZE, TO_SERVER).unwrap();
        server.expect("up");
        for ring in [TO_SERVER, TO_CLIENT] {
            let span = [random.u32(..SIZE), random.u32(..9000)];
            client.offer(ring, random.u16(..140), [0, 0], span);
            client.put(ring.offset + 128 + random.u32(..2048), &[random.u8(..)]);
        }
        server.queues[0].receive(|packet| packet.copy_to(&mut vec![0; packet.size()]));
        carried += (0..20).filter(|_| server.queues[0].send(&[1; 3000]).is_ok()).count();
    }
    assert!(carried > 100, "{carried}");
}
