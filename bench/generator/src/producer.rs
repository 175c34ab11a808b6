//! Answering Interests, and checking that they should have come here.

use std::sync::Arc;

use oche_wire::lp::{Header, Tag};
use oche_wire::{Distance, Interest, MAX_PACKET};
use serde::Serialize;

use crate::link::{Arrival, Link};
use crate::packet::{self, Body, Payload, Reply, Stamp};
use crate::port::{Burst, Port};
use crate::workload::Workload;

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

/// A producer's counts.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Served {
    /// Interests that were answered.
    pub data: u64,
    /// The bytes of the answers' frames.
    pub bytes: u64,
    /// Answers for which the port had no room.
    pub unsent: u64,
    /// Packets that were damaged or misrouted, or were not Interests.
    pub wrong: u64,
}

/// The end that answers. It echoes tokens.
pub struct Producer<P> {
    pub(crate) link: Link<P>,
    payload: Payload,
    expected: Expected,
    mtu: usize,
    burst: Burst,
    pub(crate) served: Served,
}

impl<P: Port> Producer<P> {
    /// One that answers with this payload.
    pub fn new(link: Link<P>, payload: Payload, expected: Expected) -> Self {
        let (mtu, burst, served) = (link.port.mtu(), Burst::default(), Served::default());
        Self { link, payload, expected, mtu, burst, served }
    }

    /// Answers until `is_enough` says so, which is asked after each burst.
    pub fn run(&mut self, is_enough: impl Fn() -> bool) -> Served {
        let mut idle = crate::generator::Idle::default();
        while !is_enough() {
            idle.after(self.step(1));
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
        let Self { link, payload, expected, served, .. } = self;
        for frame in self.burst.frames() {
            let request = match link.open(frame) {
                Arrival::Packet(header, packet) => packet::open(packet, Interest::KIND)
                    .filter(|(name, _)| expected.admits(link, &header, name))
                    .map(|(name, _)| (header.token, Reply { name, payload })),
                Arrival::Other => continue,
                Arrival::Malformed => None,
            };
            let Some((token, reply)) = request else {
                served.wrong += 1;
                continue;
            };
            let header = Header { token, nack: None, tag: link.dialect.reply_tag() };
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
