//! Agreeing on regions and rings.
//!
//! ```text
//!  server:  Hello        Ack             Ack           Ack           Connected
//!  client:        Init       AddRegion…      AddRing…       Connect
//! ```

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use rustix::event::{EventfdFlags, eventfd};

use crate::channel::Channel;
use crate::memory::{CACHE_LINE, Region};
use crate::message::{self, Direction, ETHERNET, Hello, Message, RingPlace, VERSION};
use crate::ring::{self, Buffers, COOKIE, SharedRing};
use crate::session::{self, Peer, Session};
use crate::{Error, MAX_RING, MAX_SECRET, Settings};

const PROGRAM: &str = concat!("oche ", env!("CARGO_PKG_VERSION"));
const MAX_REGIONS: usize = 256;
pub(crate) const OUT_OF_TURN: Error = Error::Violation("sent a message out of turn");

/// A connection's rings, each with the number of its interrupt in the session.
pub(crate) struct Agreed {
    pub session: Arc<Session>,
    pub program: String,
    pub receive: Vec<(SharedRing, usize)>,
    pub send: Vec<(SharedRing, usize)>,
}

impl Agreed {
    /// `rings` has an entry for each interrupt. Those that go `inward` are received from.
    fn new(
        regions: Vec<Region>,
        rings: Vec<(Direction, RingPlace, Option<Buffers>)>,
        interrupts: Vec<OwnedFd>,
        inward: Direction,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let session = Arc::new(Session { regions, interrupts, fault: OnceLock::new() });
        let (mut receive, mut send) = (Vec::new(), Vec::new());
        for (number, (direction, place, buffers)) in rings.into_iter().enumerate() {
            let side = if direction == inward { &mut receive } else { &mut send };
            side.push((SharedRing::new(&session, place, buffers, settings.cache_line)?, number));
        }
        if receive.is_empty() || send.is_empty() {
            return Err(Error::Violation("has no ring in one direction"));
        }
        Ok(Self { session, program: String::new(), receive, send })
    }

    fn rings(&self) -> impl Iterator<Item = &SharedRing> {
        self.receive.iter().chain(&self.send).map(|(ring, _)| ring)
    }

    pub fn peer(&self) -> Peer {
        let (receive_queues, send_queues) = (self.receive.len(), self.send.len());
        Peer { program: self.program.clone(), receive_queues, send_queues }
    }
}

/// The server's side.
pub(crate) fn accept(channel: &Channel, settings: &Settings) -> Result<Agreed, Error> {
    let program = admit(channel, settings)?;
    let (mut regions, mut rings, mut interrupts) = (Vec::new(), Vec::new(), Vec::new());
    let mut counts = [0; 2];
    loop {
        channel.send(&Message::Ack, None)?;
        match channel.receive()? {
            (Message::AddRegion { index, size }, Some(file))
                if usize::from(index) == regions.len() && regions.len() < MAX_REGIONS =>
            {
                regions.push(Region::map(file, size)?);
            }
            (Message::AddRing { direction, index, place, private_header: 0 }, Some(file))
                if index == counts[direction as usize] && usize::from(index) < settings.queues =>
            {
                counts[direction as usize] += 1;
                interrupts.push(session::interrupt(file)?);
                rings.push((direction, place, None));
            }
            (Message::Connect(_), _) => break,
            _ => return Err(OUT_OF_TURN),
        }
    }
    let agreed = Agreed::new(regions, rings, interrupts, Direction::ToServer, settings)?;
    if agreed.rings().any(|ring| ring.header().cookie.load(Relaxed) != COOKIE) {
        return Err(Error::Violation("placed a ring where there is none"));
    }
    channel.send(&Message::Connected(format!("oche{}", settings.id)), None)?;
    Ok(Agreed { program, ..agreed })
}

/// Greets a client, and returns the name of its program if it is the one expected.
fn admit(channel: &Channel, settings: &Settings) -> Result<String, Error> {
    let hello = Hello {
        program: PROGRAM.into(),
        versions: [VERSION; 2],
        last_region: MAX_REGIONS as u16 - 1,
        last_ring: [settings.queues as u16 - 1; 2],
        ring_bits: MAX_RING.ilog2() as u8,
    };
    channel.send(&Message::Hello(hello), None)?;
    let (Message::Init { version, id, mode, secret, program }, _) = channel.receive()? else {
        return Err(OUT_OF_TURN);
    };
    // Every byte is compared, so that the time taken gives nothing away.
    let expected = message::padded::<MAX_SECRET>(&settings.secret);
    let difference = secret.iter().zip(expected).fold(0, |sum, (a, b)| sum | (a ^ b));
    Err(Error::Unwelcome(if version != VERSION {
        "the client does not speak memif 2.0"
    } else if id != settings.id {
        "the client asked for an interface id that the server does not have"
    } else if mode != ETHERNET {
        "the client is not in Ethernet mode"
    } else if difference != 0 && !settings.secret.is_empty() {
        "the client's secret is wrong"
    } else {
        return Ok(program);
    }))
}

/// The client's side.
pub(crate) fn connect(channel: &Channel, settings: &Settings) -> Result<Agreed, Error> {
    let (Message::Hello(hello), _) = channel.receive()? else { return Err(OUT_OF_TURN) };
    if !(hello.versions[0]..=hello.versions[1]).contains(&VERSION) {
        return Err(Error::Unwelcome("the server does not speak memif 2.0"));
    }
    let (rings, size) = lay_out(settings, &hello);
    let (region, file) = Region::create(size)?;
    let size = region.size();
    let interrupt = |_| eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK);
    let interrupts = rings.iter().map(interrupt).collect::<Result<_, _>>()?;
    let agreed =
        Agreed::new(vec![region], rings.clone(), interrupts, Direction::ToClient, settings)?;
    agreed.rings().for_each(|ring| ring.header().cookie.store(COOKIE, Relaxed));

    let ask = |message: Message, file: Option<BorrowedFd<'_>>| {
        channel.send(&message, file)?;
        match (message, channel.receive()?.0) {
            (Message::Connect(_), Message::Connected(_)) => Ok(()),
            (Message::Connect(_), _) => Err(OUT_OF_TURN),
            (_, reply) => (reply == Message::Ack).then_some(()).ok_or(OUT_OF_TURN),
        }
    };
    let (id, secret) = (settings.id, message::padded(&settings.secret));
    ask(
        Message::Init { version: VERSION, id, mode: ETHERNET, secret, program: PROGRAM.into() },
        None,
    )?;
    ask(Message::AddRegion { index: 0, size }, Some(file.as_fd()))?;
    let mut counts = [0; 2];
    for ((direction, place, _), interrupt) in rings.into_iter().zip(&agreed.session.interrupts) {
        let index = counts[direction as usize];
        counts[direction as usize] += 1;
        let message = Message::AddRing { direction, index, place, private_header: 0 };
        ask(message, Some(interrupt.as_fd()))?;
    }
    ask(Message::Connect(format!("oche{id}")), None)?;
    Ok(Agreed { program: hello.program, ..agreed })
}

/// Places each ring, with its buffers after it, in one region. Returns that region's size too.
fn lay_out(
    settings: &Settings,
    hello: &Hello,
) -> (Vec<(Direction, RingPlace, Option<Buffers>)>, u64) {
    let bits = hello.ring_bits.min(settings.ring_size.ilog2() as u8);
    // Buffers that were a power of two apart would all start in the same few sets of a cache.
    let pair = 2 * CACHE_LINE as u32;
    let stride = (settings.buffer_size.div_ceil(pair) | 1) * pair;
    let (mut rings, mut size) = (Vec::new(), 0);
    for direction in [Direction::ToServer, Direction::ToClient] {
        for _ in 0..settings.queues.min(usize::from(hello.last_ring[direction as usize]) + 1) {
            let first =
                size + u64::from(ring::size(bits, settings.cache_line).next_multiple_of(pair));
            // An offset is cut short only in a region that is too large to be made.
            let buffers = Buffers { first: first as u32, stride, size: settings.buffer_size };
            rings.push((
                direction,
                RingPlace { region: 0, offset: size as u32, bits },
                Some(buffers),
            ));
            size = first + (u64::from(stride) << bits);
        }
    }
    (rings, size)
}
