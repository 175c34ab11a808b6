//! Fetching segmented content, with a window of Interests in flight.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::{Duration, Instant};

use oche_wire::lp::NackReason;
use oche_wire::{Component, Data, InterestBuilder, Name, NameBuf};
use serde::Serialize;

use crate::{Connection, Error, Incoming};

/// The bounds on how long an Interest waits before it is sent again.
const SHORTEST_WAIT: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// How many windows of segments may be held behind one that is missing.
const REORDER_WINDOWS: u64 = 16;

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
    let mut fetch = discover(connection, name, options.timeout)?;
    let mut summary = Summary { name: fetch.object.to_string(), ..Summary::default() };
    loop {
        while let Some(content) = fetch.arrived.remove(&summary.segments) {
            output.write_all(&content).map_err(|error| Error::Content("write", error))?;
            summary.bytes += content.len() as u64;
            summary.segments += 1;
            let left = fetch.last.map(|last| last.saturating_sub(summary.segments - 1));
            progress(
                summary.bytes,
                left.map(|left| {
                    left.saturating_mul(content.len() as u64).saturating_add(summary.bytes)
                }),
            );
        }
        if fetch.last.is_some_and(|last| summary.segments > last) {
            output.flush().map_err(|error| Error::Content("write", error))?;
            return Ok(Summary { seconds: started.elapsed().as_secs_f64(), ..summary });
        }
        fetch.fill_window(connection, summary.segments, options.window);
        // The lowest segment holds the rest up, so its timer is the one that matters.
        let due = fetch.in_flight.first_key_value().map(|(_, sent)| sent.at + fetch.wait);
        match connection.receive(due)? {
            Some(Incoming::Data(data)) => fetch.accept(&data)?,
            // A route may be changing. The timer tries again, and gives up if it is gone for good.
            Some(Incoming::Nack(_, reason)) => fetch.last_nack = Some(reason),
            Some(Incoming::Interest(..)) => {}
            None if fetch.last_data.elapsed() >= options.timeout => {
                let missing = fetch.segment_name(summary.segments);
                return Err(match fetch.last_nack {
                    Some(reason) => Error::Nacked(missing, reason),
                    None => Error::Timeout(missing),
                });
            }
            None => summary.retransmissions += fetch.retransmit(connection),
        }
    }
}

/// Asks for anything under a name, to learn its version.
fn discover(
    connection: &mut Connection,
    name: Name<'_>,
    timeout: Duration,
) -> Result<Fetch, Error> {
    let (deadline, mut wait) = (Instant::now() + timeout, SHORTEST_WAIT);
    while Instant::now() < deadline {
        connection.express(InterestBuilder {
            name,
            can_be_prefix: true,
            must_be_fresh: true,
            ..Default::default()
        });
        match connection.receive(Some(deadline.min(Instant::now() + wait)))? {
            Some(Incoming::Data(data)) => {
                let segment =
                    data.name.split_last().filter(|(_, last)| last.kind() == Component::SEGMENT);
                let (object, _) = segment
                    .ok_or_else(|| Error::BadData(data.name.to_buf(), "is not a segment"))?;
                let mut fetch = Fetch::new(object.to_buf());
                fetch.note_last(&data);
                return Ok(fetch);
            }
            Some(Incoming::Nack(_, reason)) => return Err(Error::Nacked(name.to_buf(), reason)),
            _ => wait = (2 * wait).min(LONGEST_WAIT),
        }
    }
    Err(Error::Timeout(name.to_buf()))
}

struct Sent {
    at: Instant,
    is_repeat: bool,
}

struct Fetch {
    object: NameBuf,
    last: Option<u64>,
    next: u64,
    in_flight: BTreeMap<u64, Sent>,
    arrived: BTreeMap<u64, Vec<u8>>,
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
            next: 0,
            in_flight: BTreeMap::new(),
            arrived: BTreeMap::new(),
            window: 4.0,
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

    fn request(&mut self, connection: &mut Connection, number: u64, is_repeat: bool) {
        let name = self.segment_name(number);
        connection.express(InterestBuilder { name: name.as_name(), ..InterestBuilder::default() });
        self.in_flight.insert(number, Sent { at: Instant::now(), is_repeat });
    }

    fn fill_window(&mut self, connection: &mut Connection, written: u64, most: usize) {
        self.window = self.window.min(most as f64);
        let end = (written + REORDER_WINDOWS * most as u64).min(self.last.unwrap_or(u64::MAX));
        while self.in_flight.len() < self.window as usize && self.next <= end {
            self.request(connection, self.next, false);
            self.next += 1;
        }
    }

    fn retransmit(&mut self, connection: &mut Connection) -> u64 {
        let overdue = self.in_flight.iter().filter(|(_, sent)| sent.at.elapsed() >= self.wait);
        let overdue: Vec<_> = overdue.map(|(&number, _)| number).collect();
        if !overdue.is_empty() {
            (self.window, self.has_lost) = ((self.window / 2.0).max(1.0), true);
            self.wait = (2 * self.wait).min(LONGEST_WAIT);
        }
        overdue.iter().for_each(|&number| self.request(connection, number, true));
        overdue.len() as u64
    }

    fn accept(&mut self, data: &Data<'_>) -> Result<(), Error> {
        let ours = data.name.split_last().filter(|(object, _)| *object == self.object.as_name());
        let number = ours.and_then(|(_, last)| last.number(Component::SEGMENT));
        let Some((number, sent)) = number.and_then(|number| self.in_flight.remove_entry(&number))
        else {
            return Ok(());
        };
        if data.digest_holds() == Some(false) {
            return Err(Error::BadData(data.name.to_buf(), "does not match its digest"));
        }
        // Data for a repeated Interest may answer either sending, so it times nothing.
        if !sent.is_repeat {
            self.round_trip = (7 * self.round_trip + sent.at.elapsed()) / 8;
            self.wait = (4 * self.round_trip).clamp(SHORTEST_WAIT, LONGEST_WAIT);
        }
        self.window += if self.has_lost { 1.0 / self.window } else { 1.0 };
        (self.last_data, self.last_nack) = (Instant::now(), None);
        self.note_last(data);
        self.arrived.insert(number, data.content.into());
        Ok(())
    }

    fn note_last(&mut self, data: &Data<'_>) {
        self.last = self.last.or_else(|| data.final_block()?.number(Component::SEGMENT));
    }
}
