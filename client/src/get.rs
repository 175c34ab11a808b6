//! Fetching segmented content, with a window of Interests in flight.

use std::collections::VecDeque;
use std::io::Write;
use std::time::{Duration, Instant};

use oche_wire::lp::NackReason;
use oche_wire::{Component, Data, InterestBuilder, Name, NameBuf};
use serde::Serialize;

use crate::discover::discover;
use crate::{Connection, Error, Incoming};

/// The bounds on how long an Interest waits before it is sent again.
const SHORTEST_WAIT: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// How many windows of segments may be held behind one that is missing.
const REORDER_WINDOWS: usize = 16;
/// Progress is reported once in so many segments.
const PROGRESS_EACH: u64 = 64;

/// How to fetch.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The most Interests in flight.
    pub window: usize,
    /// How long to go on without any new Data.
    pub timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { window: 128, timeout: Duration::from_secs(10) }
    }
}

/// What was fetched.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    /// Its name, with the version.
    pub name: String,
    /// Its size.
    pub bytes: u64,
    /// How many segments it had.
    pub segments: u64,
    /// Interests that had to be sent again.
    pub retransmissions: u64,
    /// How long it took.
    pub seconds: f64,
}

/// Writes the content under a name to `output`, in order. `progress` is given the bytes written
/// and an estimate of the whole.
pub fn get(
    connection: &mut Connection,
    name: Name<'_>,
    options: Options,
    output: &mut impl Write,
    mut progress: impl FnMut(u64, Option<u64>),
) -> Result<Summary, Error> {
    let started = Instant::now();
    let mut fetch = Fetch::new(discover(connection, name, options.timeout)?);
    let mut summary = Summary { name: fetch.object.to_string(), ..Summary::default() };
    loop {
        if fetch.last.is_some_and(|last| fetch.written > last) {
            output.flush().map_err(|error| Error::Content("write", error))?;
            let seconds = started.elapsed().as_secs_f64();
            return Ok(Summary { seconds, segments: fetch.written, ..summary });
        }
        fetch.fill_window(connection, options.window);
        // The lowest segment holds the rest up, so its timer is the one that matters.
        let due = fetch.segments.front().and_then(Segment::sent_at).map(|at| at + fetch.wait);
        match connection.receive(due)? {
            Some(Incoming::Data(data)) => fetch.accept(&data, |content, number, last| {
                output.write_all(content).map_err(|error| Error::Content("write", error))?;
                summary.bytes += content.len() as u64;
                if number % PROGRESS_EACH == 0 {
                    let left = last
                        .map(|it| it.saturating_sub(number).saturating_mul(content.len() as u64));
                    progress(summary.bytes, left.map(|left| left.saturating_add(summary.bytes)));
                }
                Ok(())
            })?,
            Some(Incoming::Nack(_, reason))
                if fetch.written == 0 && fetch.object.as_name() == name =>
            {
                return Err(Error::Nacked(name.to_buf(), reason));
            }
            // A route may be changing. The timer tries again, and gives up if it is gone for good.
            Some(Incoming::Nack(_, reason)) => fetch.last_nack = Some(reason),
            Some(Incoming::Interest(..)) => {}
            None if fetch.last_data.elapsed() >= options.timeout => {
                let missing = fetch.segment_name(fetch.written);
                return Err(match fetch.last_nack {
                    Some(reason) => Error::Nacked(missing, reason),
                    None => Error::Timeout(missing),
                });
            }
            None => summary.retransmissions += fetch.retransmit(connection),
        }
    }
}

enum Segment {
    InFlight {
        at: Instant,
        is_repeat: bool,
    },
    /// It waits for an earlier one.
    Arrived(Vec<u8>),
}

impl Segment {
    fn sent_at(&self) -> Option<Instant> {
        if let Self::InFlight { at, .. } = self { Some(*at) } else { None }
    }
}

struct Fetch {
    object: NameBuf,
    last: Option<u64>,
    /// How many segments have been written, and those after them that have been asked for.
    written: u64,
    segments: VecDeque<Segment>,
    in_flight: usize,
    /// Grows with each Data and halves on a loss, as TCP's does, up to the option.
    window: f64,
    has_lost: bool,
    round_trip: Duration,
    wait: Duration,
    last_data: Instant,
    last_nack: Option<NackReason>,
}

impl Fetch {
    fn new(object: NameBuf) -> Self {
        Self {
            object,
            last: None,
            written: 0,
            segments: VecDeque::new(),
            in_flight: 0,
            // Until the first has come, nobody knows whether there is a second.
            window: 1.0,
            has_lost: false,
            round_trip: Duration::ZERO,
            wait: SHORTEST_WAIT,
            last_data: Instant::now(),
            last_nack: None,
        }
    }

    fn segment_name(&self, number: u64) -> NameBuf {
        self.object.clone().numbered_child(Component::SEGMENT, number)
    }

    fn request(&self, connection: &mut Connection, place: usize) {
        let name = self.segment_name(self.written + place as u64);
        connection.express(InterestBuilder { name: name.as_name(), ..InterestBuilder::default() });
    }

    /// The window opens only when Data comes, so the time of that serves as the present.
    fn fill_window(&mut self, connection: &mut Connection, most: usize) {
        self.window = self.window.min(most as f64);
        while self.in_flight < self.window as usize
            && self.segments.len() <= REORDER_WINDOWS * most
            && self.last.is_none_or(|last| self.written + self.segments.len() as u64 <= last)
        {
            self.request(connection, self.segments.len());
            self.segments.push_back(Segment::InFlight { at: self.last_data, is_repeat: false });
            self.in_flight += 1;
        }
    }

    fn retransmit(&mut self, connection: &mut Connection) -> u64 {
        let (now, mut count) = (Instant::now(), 0);
        for place in 0..self.segments.len() {
            if self.segments[place].sent_at().is_some_and(|at| now - at >= self.wait) {
                self.request(connection, place);
                self.segments[place] = Segment::InFlight { at: now, is_repeat: true };
                count += 1;
            }
        }
        if count > 0 {
            (self.window, self.has_lost) = ((self.window / 2.0).max(1.0), true);
            self.wait = (2 * self.wait).min(LONGEST_WAIT);
        }
        count
    }

    /// `write` is given each segment that is now in order, its number, and that of the last.
    fn accept(
        &mut self,
        data: &Data<'_>,
        mut write: impl FnMut(&[u8], u64, Option<u64>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let ours = data.name.split_last().filter(|(object, _)| *object == self.object.as_name());
        let place =
            ours.and_then(|(_, last)| last.number(Component::SEGMENT)?.checked_sub(self.written));
        let place = place.map_or(usize::MAX, |place| place as usize);
        let Some(&Segment::InFlight { at, is_repeat }) = self.segments.get(place) else {
            return Ok(());
        };
        if data.digest_holds() == Some(false) {
            return Err(Error::BadData(data.name.to_buf(), "does not match its digest"));
        }
        self.note_last(data);
        self.in_flight -= 1;
        // The first is written from where it lies.
        let kept = if place == 0 { &[] } else { data.content };
        self.segments[place] = Segment::Arrived(kept.into());
        let mut unkept = (place == 0).then_some(data.content);
        while self.last.is_none_or(|last| self.written <= last)
            && let Some(Segment::Arrived(kept)) =
                self.segments.pop_front_if(|it| it.sent_at().is_none())
        {
            write(unkept.take().unwrap_or(&kept), self.written, self.last)?;
            self.written += 1;
        }
        (self.last_data, self.last_nack) = (Instant::now(), None);
        // Data for a repeated Interest may answer either sending, so it times nothing.
        if !is_repeat {
            self.round_trip = (7 * self.round_trip + (self.last_data - at)) / 8;
            self.wait = (4 * self.round_trip).clamp(SHORTEST_WAIT, LONGEST_WAIT);
        }
        self.window += if self.has_lost { 1.0 / self.window } else { 1.0 };
        Ok(())
    }

    fn note_last(&mut self, data: &Data<'_>) {
        self.last = self.last.or_else(|| data.final_block()?.number(Component::SEGMENT));
    }
}
