//! Sending Interests, and checking what comes back.

use std::num::NonZeroU32;
use std::sync::Arc;

use anyhow::{Result, ensure};
use oche_wire::lp::Header;
use oche_wire::{Data, Interest};

use crate::link::{Arrival, Link};
use crate::packet::{self, Payload, Request, Stamp};
use crate::port::{Burst, Port};
use crate::tally::Tally;
use crate::window::{Answer, Moment, Window};
use crate::workload::Workload;

/// Every round trip is recorded until there are this many, and then one in [`SAMPLE`]. That is odd,
/// so that it falls on every place in a burst.
const ALL_RECORDED: u64 = 1 << 14;
const SAMPLE: u32 = 17;

/// Names that are asked for in turn, again and again.
#[derive(Clone, Copy)]
struct Cycle {
    length: u32,
    next: u32,
}

/// The end that asks.
pub struct Consumer<P> {
    pub(crate) link: Link<P>,
    workload: Arc<Workload>,
    /// What Data must hold, if that is known.
    payload: Option<Payload>,
    draw: usize,
    cycle: Option<Cycle>,
    /// How many labels each outlet has.
    origins: u32,
    pub(crate) window: Window,
    pub(crate) tally: Tally,
    /// Until the next sample, counted in replies.
    skip: u32,
    /// The round trips that are recorded while the run is short.
    early: Vec<u64>,
}

impl<P: Port> Consumer<P> {
    /// It starts at a random place in the workload. Without a payload, any content is right.
    pub fn new(link: Link<P>, workload: Arc<Workload>, payload: Option<Payload>) -> Result<Self> {
        if let Some(payload) = &payload {
            let (data, room) = link.data_and_room(workload.longest(), payload);
            ensure!(
                data <= room,
                "the largest Data would have {data} bytes, and the port carries {room}; \
                 choose less content, or raise the MTU"
            );
        }
        let (draw, window) = (fastrand::usize(..workload.count()), Window::new(fastrand::u32(..)));
        let (tally, early) = (Tally::default(), Vec::with_capacity(ALL_RECORDED as usize));
        Ok(Self {
            link,
            workload,
            payload,
            draw,
            cycle: None,
            origins: 1,
            window,
            tally,
            skip: 0,
            early,
        })
    }

    /// Has it go through this many names again and again, where it would never repeat one. A reply
    /// is taken for the last Interest with its name, so they must be more than its window.
    pub fn repeat(&mut self, names: NonZeroU32) {
        (self.draw, self.cycle) = (0, Some(Cycle { length: names.get(), next: 0 }));
    }

    /// Has it use about this many labels, as a router with many others behind it does, where it
    /// would use one for each outlet. A prefix keeps to one.
    pub fn use_labels(&mut self, count: u32) {
        self.origins = count.div_ceil(self.workload.outlets() as u32).max(1);
    }

    #[inline(always)]
    fn token(&self, draw: u32, outlet: usize) -> [u8; 6] {
        let origin = (u64::from(draw.wrapping_mul(0x9e37_79b9)) * u64::from(self.origins)) >> 32;
        self.link.token(origin as usize * self.workload.outlets() + outlet)
    }

    /// Queues up to `count` Interests, and returns how many.
    #[inline(never)]
    pub(crate) fn ask(&mut self, count: u32, now: Moment) -> u32 {
        for done in 0..count {
            let (prefix, outlet) = self.workload.draw(self.draw);
            let nonce = self.window.next();
            let serial = self.cycle.map_or(nonce, |cycle| cycle.next);
            let request =
                Request { prefix, stamp: Stamp { serial, draw: self.draw as u32 }, nonce };
            let token = self.token(self.draw as u32, outlet);
            // Two calls, so that each has a header of a known shape.
            let sent = match self.link.dialect.interest_tag(outlet) {
                None => self.link.send(Header::default(), &request),
                tag => self.link.send(Header { token: &token, nack: None, tag }, &request),
            };
            let Some(bytes) = sent else { return done };
            self.window.sent(now);
            self.tally.sent += 1;
            self.tally.sent_bytes += bytes as u64;
            self.draw = if self.draw + 1 == self.workload.count() { 0 } else { self.draw + 1 };
            if let Some(Cycle { length, next }) = &mut self.cycle {
                *next += 1;
                if next == length {
                    (*next, self.draw) = (0, 0);
                }
            }
        }
        count
    }

    #[inline(never)]
    pub(crate) fn check(&mut self, burst: &Burst, now: Moment) {
        for frame in burst.frames() {
            let is_right = match self.link.open(frame) {
                Arrival::Packet(header, packet) => {
                    self.reply(header, packet, frame.len(), now).is_some()
                }
                Arrival::Other => true,
                Arrival::Malformed => false,
            };
            self.tally.wrong += u64::from(!is_right);
        }
    }

    /// Counts a packet, unless it is wrong.
    #[inline(always)]
    fn reply(&mut self, header: Header<'_>, packet: &[u8], size: usize, now: Moment) -> Option<()> {
        let kind = if header.nack.is_some() { Interest::KIND } else { Data::KIND };
        let (name, tail) = packet::open(packet, kind)?;
        let (prefix, stamp) = Stamp::of(name)?;
        let outlet = self.workload.outlet_of(stamp.draw, prefix)?;
        let is_right = header.tag == self.link.dialect.reply_tag()
            && (header.tag.is_none() || header.token == self.token(stamp.draw, outlet))
            && (header.nack.is_some()
                || self.payload.as_ref().is_none_or(|payload| payload.is_tail_of(name, tail)));
        let serial = match self.cycle {
            None => stamp.serial,
            Some(Cycle { length, next }) => {
                let to_end = length.checked_sub(stamp.serial).filter(|&it| it > 0)?;
                let age = if stamp.serial < next { next - stamp.serial } else { next + to_end };
                self.window.next().wrapping_sub(age)
            }
        };
        match is_right.then(|| self.window.answer(serial, now))? {
            Answer::InTime(_) if header.nack.is_some() => self.tally.nacked += 1,
            Answer::InTime(nanoseconds) => {
                self.tally.answered += 1;
                self.tally.answered_bytes += size as u64;
                self.record(nanoseconds);
            }
            Answer::Late => self.tally.late += 1,
            Answer::Unasked => return None,
        }
        Some(())
    }

    #[inline(always)]
    fn record(&mut self, nanoseconds: u64) {
        if self.tally.answered <= ALL_RECORDED {
            self.early.push(nanoseconds);
        } else if self.skip == 0 {
            self.tally.round_trips.saturating_record_n(nanoseconds, SAMPLE.into());
            self.skip = SAMPLE - 1;
        } else {
            self.skip -= 1;
        }
    }

    /// The counts since this was last called.
    pub(crate) fn take_tally(&mut self) -> Tally {
        self.early.drain(..).for_each(|time| self.tally.round_trips.saturating_record(time));
        std::mem::take(&mut self.tally)
    }
}
