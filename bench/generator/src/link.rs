//! A port, and the neighbour at its other end.

use anyhow::Result;
use oche_forward::adjacency::signal::{self, Keys};
use oche_wire::ethernet::{self, ETHERTYPE, Mac};
use oche_wire::lp::{Header, Labelled, LinkPacket, Plane, Tag};
use oche_wire::tlv::Sink;
use oche_wire::{AnchorId, Label};

use crate::greeting::Greeting;
use crate::packet::{Body, Payload, SENT_DISTANCE};
use crate::port::{Burst, Emit, Port};
use crate::workload::{self, Workload};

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

/// What goes in front of each link packet.
#[derive(Clone, Copy)]
enum Framing {
    Ethernet([u8; ethernet::HEADER]),
    /// The same with an 802.1Q tag, and the tag's id.
    Tagged([u8; ethernet::HEADER + 4], u16),
    /// Nothing, on a socket.
    Bare,
}

struct Framed<'a, B> {
    front: &'a [u8],
    header: Header<'a>,
    body: &'a B,
}

impl<B: Body> Emit for Framed<'_, B> {
    #[inline(always)]
    fn size(&self) -> usize {
        self.front.len() + self.header.size(self.body.size()) + self.body.size()
    }

    #[inline(always)]
    fn put(&self, sink: &mut impl Sink) {
        sink.put(self.front);
        self.header.put(sink, self.body.size());
        self.body.put(sink);
    }
}

/// A port, and the neighbour at its other end.
pub struct Link<P> {
    pub(crate) port: P,
    pub(crate) dialect: Dialect,
    framing: Framing,
    /// The start of the neighbour's interval of identifiers, which GRAM needs labels to be in.
    first_label: u64,
    greeting: Option<Box<Greeting>>,
}

impl<P: Port> Link<P> {
    /// A link that sends to NDN's multicast group, if it is on Ethernet.
    pub fn new(port: P, dialect: Dialect) -> Self {
        Self::on_vlan(port, dialect, None)
    }

    /// The same with a tag on its frames.
    pub fn on_vlan(port: P, dialect: Dialect, vlan: Option<u16>) -> Self {
        let mut link =
            Self { port, dialect, framing: Framing::Bare, first_label: 0, greeting: None };
        link.address(Mac::NDN_GROUP, vlan);
        link
    }

    /// Another queue of the same link, once that has greeted its neighbour.
    pub fn beside(&self, port: P) -> Self {
        Self { port, dialect: self.dialect.clone(), greeting: None, ..*self }
    }

    /// Addresses its frames to this host.
    pub fn send_to(&mut self, destination: Mac) {
        self.address(destination, self.vlan());
    }

    #[inline(always)]
    fn vlan(&self) -> Option<u16> {
        if let Framing::Tagged(_, id) = self.framing { Some(id) } else { None }
    }

    fn address(&mut self, destination: Mac, vlan: Option<u16>) {
        let Some(source) = self.port.address() else { return };
        let mut bytes = [0; ethernet::HEADER + 4];
        ethernet::Header { destination, source, vlan, ethertype: ETHERTYPE }
            .put(&mut &mut bytes[..]);
        let [untagged @ .., _, _, _, _] = bytes;
        self.framing = vlan.map_or(Framing::Ethernet(untagged), |id| Framing::Tagged(bytes, id));
    }

    /// As an oche router, exchanges hellos until the link is up. From then on they are answered
    /// among the traffic.
    pub fn greet(&mut self, keys: Keys) -> Result<()> {
        let Dialect::Oche { plane, .. } = self.dialect else { return Ok(()) };
        let address = self.port.address().unwrap_or_default();
        let greeting = Greeting::new(address, plane, fastrand::u64(1..), keys)?;
        self.greeting = Some(greeting.into());
        let mut burst = Burst::default();
        while self.greeting.as_deref().map(Greeting::wait).transpose()? == Some(false) {
            burst.refill(&mut self.port);
            burst.frames().for_each(|frame| _ = self.open(frame));
            self.say_hello();
        }
        Ok(())
    }

    /// The size of the largest Data under a prefix of this size, and the most that the link carries.
    pub fn data_and_room(&self, prefix: usize, payload: &Payload) -> (usize, usize) {
        let header = Header { token: &[0; 6], nack: None, tag: self.dialect.reply_tag() };
        let [data, framed] = payload.sizes(prefix, &header);
        (data, (self.port.mtu() - (framed - data)).min(oche_wire::MAX_PACKET))
    }

    /// One of its labels.
    #[inline(always)]
    pub(crate) fn token(&self, number: usize) -> [u8; 6] {
        Label::new(self.first_label.wrapping_add(number as u64)).to_token()
    }

    /// Queues a packet, and returns the size of its frame unless there was no room.
    #[inline(always)]
    pub(crate) fn send(&mut self, header: Header<'_>, body: &impl Body) -> Option<usize> {
        let Framing::Ethernet(front) = &self.framing else {
            return self.send_otherwise(header, body);
        };
        let frame = Framed { front, header, body };
        self.port.send(&frame).then(|| frame.size())
    }

    /// Apart, so that the fastest ports write a header of a known size.
    #[inline(never)]
    fn send_otherwise(&mut self, header: Header<'_>, body: &impl Body) -> Option<usize> {
        let front = if let Framing::Tagged(front, _) = &self.framing { &front[..] } else { &[] };
        let frame = Framed { front, header, body };
        self.port.send(&frame).then(|| frame.size())
    }

    #[inline(always)]
    pub(crate) fn open<'a>(&mut self, frame: &'a [u8]) -> Arrival<'a> {
        let (packet, sender) = match (self.framing, ethernet::Header::parse(frame)) {
            (Framing::Bare, _) => (frame, Mac::default()),
            (_, None) => return Arrival::Malformed,
            (_, Some(header)) => {
                let vlan = header.vlan.filter(|&id| id != 0);
                if header.ethertype != ETHERTYPE || vlan != self.vlan() {
                    return Arrival::Other;
                }
                (&frame[ethernet::Header::size(header.vlan)..], header.source)
            }
        };
        if let Some(labelled) = Labelled::parse(packet) {
            return Arrival::Packet(labelled.widen(packet).header, labelled.payload);
        }
        if signal::is_signal(packet) {
            self.hear(packet, sender);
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
    fn hear(&mut self, packet: &[u8], sender: Mac) {
        self.greeting.iter_mut().for_each(|greeting| greeting.hear(packet, sender));
        self.say_hello();
    }

    fn say_hello(&mut self) {
        let Some(greeting) = &mut self.greeting else { return };
        let hello = greeting.hello();
        if let Some((address, instance)) = greeting.neighbor().map(|it| (it.address, it.instance)) {
            self.first_label = instance;
            self.send_to(address);
        }
        if let Some(hello) = hello {
            self.send(Header::default(), &&hello[..]);
            self.port.flush();
        }
    }
}
