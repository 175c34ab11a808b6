//! A port, and the neighbour at its other end.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use oche_formats::config::Protocol;
use oche_forward::adjacency::signal::{self, Keys};
use oche_forward::adjacency::{Adjacency, Identity, State};
use oche_wire::ethernet::{self, ETHERTYPE, Mac};
use oche_wire::lp::{Header, Labelled, LinkPacket, Plane, Tag};
use oche_wire::tlv::{Element, Reader, Sink};
use oche_wire::{AnchorId, Label, NameBuf};

use crate::packet::{Body, Payload, SENT_DISTANCE};
use crate::port::{Burst, Emit, Port};
use crate::workload::{self, Workload};

/// How long our hellos keep a router's face up. A link that is not being polled sends none.
const HOLD_MS: u64 = 600_000;
const GREETING_TIME: Duration = Duration::from_secs(10);

/// What the generator is to the forwarder.
#[derive(Clone)]
pub enum Dialect {
    /// A host that speaks standard NDN.
    Ndn,
    /// An oche router.
    Oche {
        /// Its plane.
        plane: Plane,
        /// The anchor of each outlet.
        anchors: Vec<AnchorId>,
    },
}

impl Dialect {
    /// An oche router whose outlets have the anchors that [`workload::anchor`] names.
    pub fn oche(plane: Plane, workload: &Workload) -> Self {
        let id = |outlet| AnchorId::of(workload::anchor(outlet).as_name());
        Self::Oche { plane, anchors: (0..workload.outlets()).map(id).collect() }
    }

    #[inline(always)]
    pub(crate) fn interest_tag(&self, outlet: usize) -> Option<Tag> {
        let Self::Oche { plane, anchors } = self else { return None };
        Some(Tag::interest(*plane, SENT_DISTANCE, anchors[outlet]))
    }

    #[inline(always)]
    pub(crate) fn reply_tag(&self) -> Option<Tag> {
        let Self::Oche { plane, .. } = self else { return None };
        Some(Tag::reply(*plane))
    }
}

/// What a received frame turned out to be.
pub(crate) enum Arrival<'a> {
    Packet(Header<'a>, &'a [u8]),
    /// Signalling, an idle packet, or not NDN.
    Other,
    Malformed,
}

struct Framed<'a, B> {
    ethernet: &'a [u8; ethernet::HEADER],
    header: Header<'a>,
    body: &'a B,
}

impl<B: Body> Emit for Framed<'_, B> {
    #[inline(always)]
    fn size(&self) -> usize {
        ethernet::HEADER + self.header.size(self.body.size()) + self.body.size()
    }

    #[inline(always)]
    fn put(&self, sink: &mut impl Sink) {
        sink.put(self.ethernet);
        self.header.put(sink, self.body.size());
        self.body.put(sink);
    }
}

impl Body for Vec<u8> {
    fn size(&self) -> usize {
        self.len()
    }

    fn put(&self, sink: &mut impl Sink) {
        sink.put(self);
    }
}

/// A port, and the neighbour at its other end.
pub struct Link<P> {
    pub(crate) port: P,
    pub(crate) dialect: Dialect,
    ethernet: [u8; ethernet::HEADER],
    /// The start of the neighbour's interval of identifiers, which GRAM needs labels to be in.
    first_label: u64,
    adjacency: Option<(Box<Adjacency>, Instant)>,
}

impl<P: Port> Link<P> {
    /// A link that sends to NDN's multicast group.
    pub fn new(port: P, dialect: Dialect) -> Self {
        let ethernet = Default::default();
        let mut link = Self { port, dialect, ethernet, first_label: 0, adjacency: None };
        link.send_to(Mac::NDN_GROUP);
        link
    }

    /// Another queue of the same link, once that has greeted its neighbour.
    pub fn beside(&self, port: P) -> Self {
        Self { port, dialect: self.dialect.clone(), adjacency: None, ..*self }
    }

    /// Addresses its frames to this host.
    pub fn send_to(&mut self, destination: Mac) {
        let source = self.port.address();
        let header = ethernet::Header { destination, source, vlan: None, ethertype: ETHERTYPE };
        header.put(&mut &mut self.ethernet[..]);
    }

    /// As an oche router, exchanges hellos until the link is up. From then on they are answered
    /// among the traffic.
    pub fn greet(&mut self, keys: Keys) -> Result<()> {
        let Dialect::Oche { plane, .. } = self.dialect else { return Ok(()) };
        let (address, mut seed) = (self.port.address(), [0; 32]);
        getrandom::fill(&mut seed)?;
        let identity = Identity {
            router: NameBuf::default().child("oche-gen").child(address.to_string()),
            instance: fastrand::u64(1..),
            plane,
            protocol: Protocol::Static.to_string(),
            interval: 1000,
            hold: HOLD_MS,
            keys,
        };
        let (started, mut burst) = (Instant::now(), Burst::default());
        self.adjacency = Some((Adjacency::new(identity, address, seed).into(), started));
        loop {
            burst.refill(&mut self.port);
            burst.frames().for_each(|frame| _ = self.open(frame));
            let state = self.say_hello();
            match state {
                State::Up | State::WrongProtocol => return Ok(()),
                _ if started.elapsed() < GREETING_TIME => {
                    std::thread::sleep(Duration::from_millis(1));
                }
                State::WrongKey => bail!("the router has another key; give its file as --key-file"),
                State::WrongPlane => bail!("the router runs another plane; name it with --plane"),
                _ => bail!("no oche router answered a hello; is its face's `peer` \"oche\"?"),
            }
        }
    }

    /// The size of the Data under a prefix of this size, and the most that the link carries.
    pub fn data_and_room(&self, prefix: usize, payload: &Payload) -> (usize, usize) {
        let header = Header { token: &[0; 6], nack: None, tag: self.dialect.reply_tag() };
        let [data, framed] = payload.sizes(prefix, &header);
        (data, (self.port.mtu() - (framed - data)).min(oche_wire::MAX_PACKET))
    }

    /// The label for an outlet's Interests.
    #[inline(always)]
    pub(crate) fn token(&self, outlet: usize) -> [u8; 6] {
        Label::new(self.first_label.wrapping_add(outlet as u64)).to_token()
    }

    /// Queues a packet, and returns the size of its frame unless there was no room.
    #[inline(always)]
    pub(crate) fn send(&mut self, header: Header<'_>, body: &impl Body) -> Option<usize> {
        let frame = Framed { ethernet: &self.ethernet, header, body };
        self.port.send(&frame).then(|| frame.size())
    }

    #[inline(always)]
    pub(crate) fn open<'a>(&mut self, frame: &'a [u8]) -> Arrival<'a> {
        let Some((&[.., high, low], packet)) = frame.split_first_chunk::<{ ethernet::HEADER }>()
        else {
            return Arrival::Malformed;
        };
        if u16::from_be_bytes([high, low]) != ETHERTYPE {
            return Arrival::Other;
        }
        if let Some(Labelled { tag, payload, .. }) = Labelled::parse(packet)
            && let Ok(Element { value: [_, _, fields @ ..], .. }) = Reader::new(packet).read()
        {
            return Arrival::Packet(
                Header { token: &fields[..6], nack: None, tag: Some(tag) },
                payload,
            );
        }
        if signal::is_signal(packet) {
            self.hear(frame, packet);
            return Arrival::Other;
        }
        match LinkPacket::parse(packet) {
            Ok(link) if link.payload.is_empty() => Arrival::Other,
            Ok(link) => Arrival::Packet(link.header, link.payload),
            Err(_) => Arrival::Malformed,
        }
    }

    /// Our hellos go out only in answer to the neighbour's, so traffic needs no timer.
    #[cold]
    fn hear(&mut self, frame: &[u8], packet: &[u8]) {
        if let (Some((adjacency, started)), Some(header)) =
            (&mut self.adjacency, ethernet::Header::parse(frame))
        {
            let _ = adjacency.receive(started.elapsed().as_millis() as u64, packet, header.source);
            self.say_hello();
        }
    }

    fn say_hello(&mut self) -> State {
        let Some((adjacency, started)) = &mut self.adjacency else { return State::Down };
        let hello = adjacency.poll(started.elapsed().as_millis() as u64);
        let neighbor = adjacency.up().map(|hello| (hello.address, hello.instance));
        let (state, _) = adjacency.state();
        if let Some((address, instance)) = neighbor {
            self.first_label = instance;
            self.send_to(address);
        }
        if let Some(hello) = hello {
            self.send(Header::default(), &hello);
            self.port.flush();
        }
        state
    }
}
