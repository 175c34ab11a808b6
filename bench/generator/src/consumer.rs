//! Sending Interests, and checking what comes back.

use std::sync::Arc;

use anyhow::{Result, ensure};
use oche_wire::lp::Header;
use oche_wire::{Data, Interest, Name};

use crate::link::{Arrival, Link};
use crate::packet::{self, Payload, Request, Stamp};
use crate::pattern::{self, Cursor, Pattern};
use crate::port::{Burst, Port};
use crate::tally::Tally;
use crate::window::{Answer, Moment, Window};
use crate::workload::Workload;

/// Every round trip is recorded until there are this many, and then one in [`SAMPLE`]. That is odd,
/// so that it falls on every place in a burst.
const ALL_RECORDED: u64 = 1 << 14;
const SAMPLE: u32 = 17;

/// The end that asks.
pub struct Consumer<P> {
    pub(crate) link: Link<P>,
    workload: Arc<Workload>,
    /// What Data must hold, if that is known.
    payload: Option<Payload>,
    cursors: Vec<Cursor>,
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
        let cursors = vec![Cursor::new(Pattern::plain(workload.count()))];
        let (tally, early) = (Tally::default(), Vec::with_capacity(ALL_RECORDED as usize));
        let window = Window::new(fastrand::u32(..));
        Ok(Self { link, workload, payload, cursors, origins: 1, window, tally, skip: 0, early })
    }

    /// Has it send these kinds of Interest, which share no draw, in place of the plain one.
    pub fn follow(&mut self, patterns: &[Pattern]) {
        self.cursors = patterns.iter().cloned().map(Cursor::new).collect();
    }

    /// Has it use about this many labels, as a router with many others behind it does, where it
    /// would use one for each outlet. A prefix keeps to one.
    pub fn use_labels(&mut self, count: u32) {
        self.origins = count.div_ceil(self.workload.outlets() as u32).max(1);
    }

    /// Queues up to `count` Interests, and returns how many.
    ///
    /// A name that repeats is passed over while it is in flight, because a forwarder would take a
    /// second Interest for a retransmission, and answer only once.
    #[inline(never)]
    pub(crate) fn ask(&mut self, count: u32, now: Moment) -> u32 {
        let Self { link, workload, cursors, origins, window, tally, .. } = self;
        let before = tally.sent;
        for _ in 0..count {
            let (cursor, nonce) = (pattern::next_turn(cursors), window.next());
            let stamp = cursor.stamp(nonce);
            if cursor.pattern.names.is_some()
                && let Some(last) = cursor.serial_of(stamp).filter(|&last| window.awaits(last))
            {
                cursor.advance(last);
                continue;
            }
            let (prefix, outlet) = workload.draw(stamp.draw as usize);
            let request = Request { prefix, stamp, nonce, selectors: cursor.selectors.as_ref() };
            let token = link.token(label(workload, *origins, stamp, outlet));
            // Two calls, so that each has a header of a known shape.
            let sent = match link.dialect.interest_tag(outlet) {
                None => link.send(Header::default(), &request),
                tag => link.send(Header { token: &token, nack: None, tag }, &request),
            };
            let Some(bytes) = sent else { break };
            cursor.advance(nonce);
            window.sent(now);
            tally.sent += 1;
            tally.sent_bytes += bytes as u64;
        }
        (tally.sent - before) as u32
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
        let (asked, stamp, outlet) = self.read(name).or_else(|| self.read_longer(name))?;
        let cursor = self.cursors.iter().find(|it| it.pattern.draws.contains(&stamp.draw))?;
        let token = self.link.token(label(&self.workload, self.origins, stamp, outlet));
        let is_right = header.tag == self.link.dialect.reply_tag()
            && (header.tag.is_none() || header.token == token)
            && (asked.len() == name.len() || cursor.pattern.can_be_prefix)
            && (header.nack.is_some()
                || self.payload.as_ref().is_none_or(|payload| payload.is_tail_of(asked, tail)));
        let serial = cursor.serial_of(stamp)?;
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

    /// A name, its stamp and its outlet, if it is one of the workload's.
    #[inline(always)]
    fn read<'a>(&self, name: &'a [u8]) -> Option<(&'a [u8], Stamp, usize)> {
        let (prefix, stamp) = Stamp::of(name)?;
        Some((name, stamp, self.workload.outlet_of(stamp.draw, prefix)?))
    }

    /// The same for a prefix of a name.
    #[inline(never)]
    fn read_longer<'a>(&self, name: &'a [u8]) -> Option<(&'a [u8], Stamp, usize)> {
        Name::from_bytes(name).ok()?.prefixes().find_map(|prefix| self.read(prefix.as_bytes()))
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

/// The number of a name's label, when each outlet has so many.
#[inline(always)]
fn label(workload: &Workload, origins: u32, stamp: Stamp, outlet: usize) -> usize {
    let origin = (u64::from(stamp.draw.wrapping_mul(0x9e37_79b9)) * u64::from(origins)) >> 32;
    origin as usize * workload.outlets() + outlet
}
