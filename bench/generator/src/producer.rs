//! Answering Interests, and checking that they should have come here.

use std::sync::Arc;

use oche_wire::lp::{Header, NackReason, Tag};
use oche_wire::{Distance, Interest, MAX_PACKET};
use serde::Serialize;

use crate::gauge::{Gauge, Reading};
use crate::link::{Arrival, Link};
use crate::packet::{self, Body, Payload, Stamp};
use crate::port::{Burst, Port};
use crate::workload::Workload;

const SHOWN_EACH: u64 = 1024;

/// What a producer knows of the Interests that should reach it. By default any may.
#[derive(Clone, Default)]
pub struct Expected {
    /// Each name must be one of this workload's. Without it nothing else is checked.
    pub workload: Option<Arc<Workload>>,
    /// Its prefix must lead to this outlet.
    pub outlet: Option<usize>,
    /// Its tag must state this distance, and its outlet's anchor.
    pub distance: Option<Distance>,
}

/// The Interests that a producer answers with no Data, which it picks at random.
#[derive(Clone, Copy, Debug)]
pub struct Refusals {
    /// The share that gets a Nack.
    pub nack: f64,
    /// What that says.
    pub reason: NackReason,
    /// The share that gets nothing.
    pub drop: f64,
}

/// A producer's counts.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Served {
    /// Interests that were answered.
    pub data: u64,
    /// The bytes of the answers' frames.
    pub bytes: u64,
    /// Interests that were given a Nack on purpose.
    pub nacks: u64,
    /// Interests that were dropped on purpose.
    pub dropped: u64,
    /// Answers for which the port had no room.
    pub unsent: u64,
    /// Packets that were damaged or misrouted, or were not Interests.
    pub wrong: u64,
}

impl Served {
    /// The counts of two producers together.
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            data: self.data + other.data,
            bytes: self.bytes + other.bytes,
            nacks: self.nacks + other.nacks,
            dropped: self.dropped + other.dropped,
            unsent: self.unsent + other.unsent,
            wrong: self.wrong + other.wrong,
        }
    }
}

/// The end that answers. It echoes tokens.
pub struct Producer<P> {
    pub(crate) link: Link<P>,
    payload: Payload,
    expected: Expected,
    refusals: Option<(Refusals, fastrand::Rng)>,
    mtu: usize,
    burst: Burst,
    pub(crate) served: Served,
}

impl<P: Port> Producer<P> {
    /// One that answers with this payload.
    pub fn new(link: Link<P>, payload: Payload, expected: Expected) -> Self {
        let (mtu, burst, served) = (link.port.mtu(), Burst::default(), Served::default());
        Self { link, payload, expected, refusals: None, mtu, burst, served }
    }

    /// Has it leave some Interests without Data.
    pub fn refuse(&mut self, refusals: Refusals) {
        self.refusals =
            (refusals.nack + refusals.drop > 0.0).then(|| (refusals, fastrand::Rng::new()));
    }

    /// Answers until `is_enough` says so, which is asked after each burst.
    pub(crate) fn run(&mut self, gauge: &Gauge, is_enough: impl Fn() -> bool) -> Served {
        let (mut idle, mut shown) = (crate::generator::Idle::default(), Reading::default());
        while !is_enough() {
            let count = self.step(1);
            // Other threads write the gauge too, so a busy producer shows its count only now and then.
            if self.served.data > shown.served + if count == 0 { 0 } else { SHOWN_EACH } {
                gauge.show(Reading { served: self.served.data, ..shown }, &mut shown);
            }
            idle.after(count);
        }
        std::mem::take(&mut self.served)
    }

    /// Answers bursts until there are none, or `batch` frames have come. Returns how many came.
    #[inline(never)]
    pub(crate) fn step(&mut self, batch: usize) -> usize {
        let mut total = 0;
        while total < batch && self.link.port.is_ready() {
            let count = self.burst.refill(&mut self.link.port);
            if count == 0 {
                break;
            }
            total += count;
            self.answer_burst();
        }
        self.link.port.flush();
        total
    }

    #[inline(always)]
    fn answer_burst(&mut self) {
        let Self { link, payload, expected, refusals, served, .. } = self;
        for frame in self.burst.frames() {
            let request = match link.open(frame) {
                Arrival::Packet(header, packet) => packet::open(packet, Interest::KIND)
                    .filter(|(name, _)| expected.admits(link, &header, name))
                    .map(|(name, rest)| (header.token, packet, payload.reply(name, rest))),
                Arrival::Other => continue,
                Arrival::Malformed => None,
            };
            let Some((token, interest, reply)) = request else {
                served.wrong += 1;
                continue;
            };
            let header = Header { token, nack: None, tag: link.dialect.reply_tag() };
            if let Some((refusals, random)) = refusals {
                let point = random.f64();
                if point < refusals.nack {
                    let sent =
                        link.send(Header { nack: Some(refusals.reason), ..header }, &interest);
                    *(if sent.is_some() { &mut served.nacks } else { &mut served.unsent }) += 1;
                    continue;
                } else if point < refusals.nack + refusals.drop {
                    served.dropped += 1;
                    continue;
                }
            }
            let size = reply.size();
            // Three calls, so that the usual two have a header of a known shape.
            let sent = match (<&[u8; 6]>::try_from(token), header.tag) {
                _ if size > MAX_PACKET || header.size(size) + size > self.mtu => None,
                (Ok(token), tag @ Some(_)) => link.send(Header { token, nack: None, tag }, &reply),
                (_, None) if token.is_empty() => link.send(Header::default(), &reply),
                _ => link.send(header, &reply),
            };
            match sent {
                Some(bytes) => {
                    served.data += 1;
                    served.bytes += bytes as u64;
                }
                None => served.unsent += 1,
            }
        }
    }
}

impl Expected {
    #[inline(always)]
    fn admits<P>(&self, link: &Link<P>, header: &Header<'_>, name: &[u8]) -> bool {
        let Some(workload) = &self.workload else { return header.nack.is_none() };
        let outlet = Stamp::of(name).and_then(|(prefix, at)| workload.outlet_of(at.draw, prefix));
        let Some(outlet) = outlet else { return false };
        let is_tag_right = match (header.tag, link.dialect.interest_tag(outlet), self.distance) {
            (Some(tag), Some(sent), Some(distance)) => tag == Tag { distance, ..sent },
            (tag, sent, _) => tag.map(|tag| tag.plane) == sent.map(|tag| tag.plane),
        };
        is_tag_right && header.nack.is_none() && self.outlet.is_none_or(|own| own == outlet)
    }
}
