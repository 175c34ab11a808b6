//! Control's own face, by which it is a hub or a leaf.
//!
//! It connects to the engine as an application does, with local fields. So its packets cross any
//! kind of face, in fragments or reliably, and within the limits of the PIT.
//!
//! ```text
//!  engine ─▶ reader ─▶ session: checks signatures ── a verdict ─▶ control's loop
//!     ▲                   │ ▲──────────── what to register ───────────┤
//!     └────── writer ◀────┴───────────────── an answer ───────────────┘
//! ```

mod credentials;
mod session;

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use crossbeam::channel::{Sender, after, bounded, never, select_biased, unbounded};
use oche_registration::{Now, Rejection};
use oche_wire::lp::MAX_FRAME;
use oche_wire::management::HUB_PREFIX;
use oche_wire::{FaceId, NameBuf, tlv};

pub(crate) use self::credentials::Credentials;
pub use self::credentials::check_credentials;
use self::session::{Order, Session, nlsr_prefix};
use crate::clock;
use crate::rib::Rib;

/// Packets beyond these wait in the engine.
const UNREAD: usize = 64;

/// A neighbour's Interest under `/localhop/nfd`.
pub(crate) struct Remote {
    pub face: FaceId,
    pub interest: Vec<u8>,
    /// Whether it may change a route.
    pub verdict: Result<(), Rejection>,
}

/// What control's loop keeps of the agent.
pub(crate) struct Agent {
    orders: Sender<Order>,
    output: Sender<Vec<u8>>,
    /// A leaf's prefix, and those that it registers for its certificates.
    leaf: Option<(NameBuf, Vec<NameBuf>)>,
    readvertises_to_nlsr: bool,
    /// The faces to the hub and to NLSR, and whether the leaf has a producer, as the session knows them.
    told: Option<([Option<FaceId>; 2], bool)>,
}

impl Agent {
    /// One with no role. It refuses commands from before a Unix time, and gives others to `pass`.
    pub fn start(
        socket: UnixStream,
        (earliest, seed): (u64, u64),
        pass: impl Fn(Remote) + Send + 'static,
    ) -> io::Result<Self> {
        let ((orders, ordered), (output, unwritten)) = (unbounded(), unbounded::<Vec<u8>>());
        let ((arrivals, arrived), mut writer) = (bounded(UNREAD), socket.try_clone()?);
        thread::spawn(move || unwritten.iter().try_for_each(|packet| writer.write_all(&packet)));
        thread::spawn(move || read_packets(socket, &arrivals));
        let sent = output.clone();
        thread::spawn(move || {
            let mut session = Session::new(earliest, seed);
            loop {
                let (packets, commands) = session.advance(now());
                packets.into_iter().for_each(|packet| _ = sent.send(packet));
                commands.into_iter().for_each(&pass);
                let wait = session.deadline().map(|due| due.saturating_sub(now().steady));
                select_biased! {
                    recv(ordered) -> order => {
                        let Ok(order) = order else { return };
                        session.obey(order);
                    }
                    recv(arrived) -> packet => {
                        let Ok::<Vec<u8>, _>(packet) = packet else { return lose_face() };
                        session.receive(&packet, now());
                    }
                    recv(wait.map_or(never(), |ms| after(Duration::from_millis(ms)))) -> _ => {}
                }
            }
        });
        Ok(Self { orders, output, leaf: None, readvertises_to_nlsr: false, told: None })
    }

    pub fn set_roles(&mut self, credentials: Credentials, rib: &mut Rib) {
        credentials.warnings().iter().for_each(|warning| log::warn!("{warning}"));
        self.leaf = credentials.leaf.as_ref().map(|leaf| {
            let served = leaf.certificates.iter().map(|it| it.key_name().to_buf());
            (session::prefix_of(&leaf.signer).to_buf(), served.collect())
        });
        (self.readvertises_to_nlsr, self.told) = (credentials.readvertises_to_nlsr, None);
        rib.watch_clients(self.readvertises_to_nlsr);
        let _ = self.orders.send(Order::Roles(Box::new(credentials)));
    }

    /// Tells the session what the RIB now has for it to register, and where.
    pub fn follow(&mut self, rib: &mut Rib, is_leaving: bool) {
        let hub = self.leaf.as_ref().and_then(|_| rib.first_face(HUB_PREFIX, |face| !face.is_app));
        let nlsr = self.readvertises_to_nlsr.then(nlsr_prefix);
        let nlsr = nlsr.and_then(|prefix| rib.registrant(prefix.as_name()));
        let has_producer = self.leaf.as_ref().is_some_and(|(prefix, served)| {
            !is_leaving && rib.serves_under(prefix.as_name(), served, hub)
        });
        let state = ([hub, nlsr], has_producer);
        if self.told.replace(state) != Some(state) {
            let _ = self.orders.send(Order::Follow { hub, nlsr, has_producer });
        }
        for (prefix, is_wanted) in rib.take_clients() {
            let _ = self.orders.send(Order::Client(prefix, is_wanted));
        }
    }

    /// Sends the link packet that answers a [`Remote`].
    pub fn answer(&self, packet: Vec<u8>) {
        let _ = self.output.send(packet);
    }
}

fn now() -> Now {
    Now { steady: clock::now().as_millis() as u64, unix: clock::unix_ms() }
}

/// The engine has gone, or an operator has destroyed the face. A new control opens another.
fn lose_face() {
    thread::sleep(Duration::from_secs(1));
    log::error!("control has lost the face by which it is a hub or a leaf, and starts again");
    thread::sleep(Duration::from_millis(100));
    std::process::exit(1);
}

fn read_packets(mut socket: UnixStream, packets: &Sender<Vec<u8>>) -> Option<()> {
    let (mut unread, mut chunk) = (Vec::new(), [0; MAX_FRAME]);
    loop {
        match tlv::element_size(&unread).ok()?.filter(|&size| size <= unread.len()) {
            Some(size) => packets.send(unread.drain(..size).collect()).ok()?,
            None => match socket.read(&mut chunk) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => unread.extend(&chunk[..read.ok().filter(|&size| size > 0)?]),
            },
        }
    }
}
