//! A consumer and its producers in one thread, which check everything that reaches them.
//!
//! The consumer is on a tap's first port and keeps a window of Interests in flight. Each name is a
//! prefix from the workload and a sequence number, from which both ends know what to expect.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use oche_forward::BURST;
use oche_wire::lp::{Header, LinkPacket, Tag};
use oche_wire::tlv::{self, Sink};
use oche_wire::{AnchorId, Component, Data, Distance, Interest, Label, Name, Packet, SIGNALLING};

use crate::ends::Ends;
use crate::workload::Workload;

/// Deep enough to keep every stage in full bursts, and too shallow to overflow a ring.
const WINDOW: u64 = 512;
/// An Interest is lost when this many later ones have been sent.
const SLOTS: usize = 1 << 16;
/// All that is in flight is lost when nothing arrives for this long.
const STALL: Duration = Duration::from_secs(1);
/// The size of the sequence number's component.
const SUFFIX: usize = 10;
/// The header of a Nonce.
const NONCE: &[u8] = &[10, 4];
/// The header of eight bytes of Content.
const CONTENT: &[u8] = &[21, 8];
/// A SignatureInfo that says "none", and an empty SignatureValue. Signing would cost the
/// generator more than forwarding costs the router.
const NO_SIGNATURE: &[u8] = &[22, 3, 27, 1, 200, 23, 0];

const SENT_TAG: Tag = Tag::dart(Distance(2), AnchorId::UNKNOWN);

/// What lies between the consumer and the producers, and so what must arrive.
pub(crate) enum Network {
    /// Routers with ndn faces. Outlet `n` is on port `n + 1`.
    Ndn,
    /// One DART relay, one hop from the anchor of each outlet, with all of them on port 1.
    Relay(Vec<AnchorId>),
    /// Something that passes labelled packets between ports 0 and 1 as they are.
    Wire,
}

/// What happened in a run.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub sent: u64,
    /// Right Interests at the producers.
    pub served: u64,
    /// Right Data at the consumer.
    pub answered: u64,
    /// Packets that were damaged, misrouted, repeated or refused.
    pub wrong: u64,
    pub time: Duration,
}

impl Tally {
    pub fn mpps(&self) -> f64 {
        (self.served + self.answered) as f64 / self.time.as_secs_f64() / 1e6
    }
}

pub(crate) struct Generator<'a> {
    workload: &'a Workload,
    network: Network,
    next: u64,
    /// The sequence number that each slot waits for.
    waiting: Vec<Option<u64>>,
    in_flight: u64,
    tally: Tally,
}

impl<'a> Generator<'a> {
    pub fn new(workload: &'a Workload, network: Network) -> Self {
        Self {
            workload,
            network,
            next: 0,
            waiting: vec![None; SLOTS],
            in_flight: 0,
            tally: Tally::default(),
        }
    }

    /// Sends until `is_enough` says so, given the time and the count, and then waits for the rest.
    /// It fails if any packet was wrong, or none was answered.
    pub fn run(
        &mut self,
        tap: &mut impl Ends,
        is_enough: impl Fn(Duration, u64) -> bool,
    ) -> Result<Tally> {
        let started = Instant::now();
        let (mut last_arrival, mut time) = (Duration::ZERO, Duration::ZERO);
        let mut queues = (0..tap.queues(0)).cycle();
        while !is_enough(time, self.tally.sent) || self.in_flight > 0 {
            if !is_enough(time, self.tally.sent) && self.in_flight + BURST as u64 <= WINDOW {
                let queue = queues.next().unwrap_or(0);
                (0..BURST).for_each(|_| self.ask(tap, queue));
            }
            let arrivals: usize = (0..tap.ports())
                .map(|port| {
                    tap.exchange(port, |tap, queue, packet| self.receive(tap, port, queue, packet))
                })
                .sum();
            tap.flush();
            time = started.elapsed();
            if arrivals > 0 {
                last_arrival = time;
            } else if time - last_arrival > STALL {
                self.waiting.fill(None);
                (self.in_flight, last_arrival) = (0, time);
            } else {
                // In a lab, the routers may need this core.
                std::thread::yield_now();
            }
        }
        let tally = Tally { time, ..std::mem::take(&mut self.tally) };
        ensure!(tally.wrong == 0, "{} packets arrived damaged, misrouted or refused", tally.wrong);
        ensure!(tally.answered > 0, "no Data came back");
        Ok(tally)
    }

    fn ask(&mut self, tap: &mut impl Ends, queue: usize) {
        let sequence = self.next;
        let (prefix, outlet) = self.workload.draw(sequence);
        let token = Label::new(outlet as u64).to_token();
        let header = self.header(&token, SENT_TAG);
        let fields = tlv::size(Name::KIND, prefix.len() + SUFFIX) + NONCE.len() + 4;
        tap.send(0, queue, |sink| {
            header.put(sink, tlv::size(Interest::KIND, fields));
            sink.put_header(Interest::KIND, fields);
            sink.put_header(Name::KIND, prefix.len() + SUFFIX);
            sink.put(prefix);
            sink.put_element(Component::SEQUENCE.into(), &sequence.to_be_bytes());
            sink.put(NONCE);
            sink.put(&(sequence as u32).to_be_bytes());
        });
        let overtaken = self.waiting[sequence as usize % SLOTS].replace(sequence);
        self.in_flight += u64::from(overtaken.is_none());
        self.next += 1;
        self.tally.sent += 1;
    }

    fn receive(&mut self, tap: &mut impl Ends, port: usize, queue: usize, packet: &[u8]) {
        let parsed = LinkPacket::parse(packet)
            .and_then(|link| Ok((link.header, Packet::parse(link.payload)?)));
        let is_right = match parsed {
            Ok((_, Packet::Data(data))) if SIGNALLING.is_prefix_of(data.name) => true,
            Ok((header, Packet::Data(data))) => port == 0 && self.consume(header, &data),
            Ok((header, Packet::Interest(interest))) => {
                self.produce(tap, (port, queue), header, interest.name)
            }
            Err(_) => false,
        };
        self.tally.wrong += u64::from(!is_right);
    }

    fn produce(
        &mut self,
        tap: &mut impl Ends,
        (port, queue): (usize, usize),
        header: Header<'_>,
        name: Name<'_>,
    ) -> bool {
        let Some((sequence, outlet)) = self.recognise(name) else { return false };
        let (expected_port, expected_tag) = match &self.network {
            Network::Ndn => (outlet + 1, None),
            Network::Relay(anchors) => (1, Some(Tag::dart(Distance(1), anchors[outlet]))),
            Network::Wire => (1, Some(SENT_TAG)),
        };
        if (port, header.tag, header.nack) != (expected_port, expected_tag, None) {
            return false;
        }
        let name = name.as_bytes();
        let fields = tlv::size(Name::KIND, name.len()) + CONTENT.len() + 8 + NO_SIGNATURE.len();
        tap.send(port, queue, |sink| {
            self.header(header.token, Tag::DART_REPLY).put(sink, tlv::size(Data::KIND, fields));
            sink.put_header(Data::KIND, fields);
            sink.put_element(Name::KIND, name);
            sink.put(CONTENT);
            sink.put(&(!sequence).to_be_bytes());
            sink.put(NO_SIGNATURE);
        });
        self.tally.served += 1;
        true
    }

    fn consume(&mut self, header: Header<'_>, data: &Data<'_>) -> bool {
        let Some((sequence, outlet)) = self.recognise(data.name) else { return false };
        let token = Label::new(outlet as u64).to_token();
        let is_right = header == self.header(&token, Tag::DART_REPLY)
            && data.content == (!sequence).to_be_bytes();
        if is_right {
            self.waiting[sequence as usize % SLOTS] = None;
            self.in_flight -= 1;
            self.tally.answered += 1;
        }
        is_right
    }

    /// The sequence number and outlet of a name that is in flight.
    #[inline]
    fn recognise(&self, name: Name<'_>) -> Option<(u64, usize)> {
        let (prefix, [_, _, number @ ..]) = name.as_bytes().split_last_chunk::<SUFFIX>()?;
        let sequence = u64::from_be_bytes(*number);
        let (expected, outlet) = self.workload.draw(sequence);
        let is_awaited = self.waiting[sequence as usize % SLOTS] == Some(sequence);
        (is_awaited && prefix == expected).then_some((sequence, outlet))
    }

    #[inline]
    fn header<'t>(&self, token: &'t [u8], tag: Tag) -> Header<'t> {
        match self.network {
            Network::Ndn => Header::default(),
            _ => Header { token, nack: None, tag: Some(tag) },
        }
    }
}
