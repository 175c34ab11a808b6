//! A port, and the neighbour at its other end.

use anyhow::Result;
use oche_forward::adjacency::signal::{self, Keys};
use oche_wire::ethernet::{self, ETHERTYPE, Mac};
use oche_wire::lp::{Header, Labelled, LinkPacket, Plane, Tag};
use oche_wire::tlv::{Element, Reader, Sink};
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
    greeting: Option<Box<Greeting>>,
}

impl<P: Port> Link<P> {
    /// A link that sends to NDN's multicast group.
    pub fn new(port: P, dialect: Dialect) -> Self {
        let ethernet = Default::default();
        let mut link = Self { port, dialect, ethernet, first_label: 0, greeting: None };
        link.send_to(Mac::NDN_GROUP);
        link
    }

    /// Another queue of the same link, once that has greeted its neighbour.
    pub fn beside(&self, port: P) -> Self {
        Self { port, dialect: self.dialect.clone(), greeting: None, ..*self }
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
        let greeting = Greeting::new(self.port.address(), plane, fastrand::u64(1..), keys)?;
        self.greeting = Some(greeting.into());
        let mut burst = Burst::default();
        while self.greeting.as_deref().map(Greeting::wait).transpose()? == Some(false) {
            burst.refill(&mut self.port);
            burst.frames().for_each(|frame| _ = self.open(frame));
            self.say_hello();
        }
        Ok(())
    }

    /// The size of the Data under a prefix of this size, and the most that the link carries.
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
            self.hear(frame);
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
    fn hear(&mut self, frame: &[u8]) {
        self.greeting.iter_mut().for_each(|greeting| greeting.hear(frame));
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
            self.send(Header::default(), &hello);
            self.port.flush();
        }
    }
}
