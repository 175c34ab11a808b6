//! Round-trip times. The names are those of ndn-tools: `PREFIX/ping/NUMBER`.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use oche_wire::lp::NackReason;
use oche_wire::{DataBuilder, InterestBuilder, Name, NameBuf};
use serde::Serialize;

use crate::{Connection, Error, Incoming};

/// How to ping.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How many Interests to send.
    pub count: u64,
    /// The time between them.
    pub interval: Duration,
    /// How long to wait for each.
    pub timeout: Duration,
}

/// What became of one Interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Data came after this long.
    Reply(Duration),
    /// It came back.
    Nack(NackReason),
    /// Nothing came.
    Timeout,
}

/// What became of them all.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    /// Interests sent.
    pub sent: u64,
    /// Data received.
    pub received: u64,
    /// Nacks received.
    pub nacked: u64,
    /// The fraction that got no Data.
    pub loss: f64,
    /// The shortest round trip.
    pub rtt_min_ms: Option<f64>,
    /// The mean round trip.
    pub rtt_mean_ms: Option<f64>,
    /// The longest round trip.
    pub rtt_max_ms: Option<f64>,
}

impl Summary {
    fn add(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Reply(time) => {
                let time = time.as_secs_f64() * 1000.0;
                self.received += 1;
                self.rtt_min_ms = Some(self.rtt_min_ms.map_or(time, |least| least.min(time)));
                self.rtt_max_ms = Some(self.rtt_max_ms.map_or(time, |most| most.max(time)));
                let mean = self.rtt_mean_ms.get_or_insert(time);
                *mean += (time - *mean) / self.received as f64;
            }
            Outcome::Nack(_) => self.nacked += 1,
            Outcome::Timeout => {}
        }
        self.loss = 1.0 - self.received as f64 / self.sent as f64;
    }
}

/// Pings a prefix, and reports each Interest by its place in the sequence.
pub fn ping(
    connection: &mut Connection,
    prefix: Name<'_>,
    options: Options,
    mut report: impl FnMut(u64, Outcome),
) -> Result<Summary, Error> {
    // A random start keeps two pings of one prefix from being merged.
    let (base, first) = (ping_prefix(prefix), u64::from(fastrand::u32(..)) << 16);
    let mut waiting: Vec<(NameBuf, u64, Instant)> = Vec::new();
    let (mut summary, mut next) = (Summary::default(), Instant::now());
    while summary.sent < options.count || !waiting.is_empty() {
        if summary.sent < options.count && next <= Instant::now() {
            let name = base.clone().child((first + summary.sent).to_string());
            let lifetime_ms = Some(options.timeout.as_millis() as u64);
            connection.express(InterestBuilder {
                name: name.as_name(),
                must_be_fresh: true,
                lifetime_ms,
                ..Default::default()
            });
            waiting.push((name, summary.sent, Instant::now()));
            (summary.sent, next) = (summary.sent + 1, next + options.interval);
        }
        let expiry = waiting.first().map(|oldest| oldest.2 + options.timeout);
        let deadline =
            expiry.into_iter().chain((summary.sent < options.count).then_some(next)).min();
        let find = |name| waiting.iter().position(|each| each.0.as_name() == name);
        let answered = match connection.receive(deadline)? {
            Some(Incoming::Data(data)) => {
                find(data.name).map(|at| (at, Outcome::Reply(waiting[at].2.elapsed())))
            }
            Some(Incoming::Nack(interest, reason)) => {
                find(interest.name).map(|at| (at, Outcome::Nack(reason)))
            }
            _ => expiry.filter(|&expiry| expiry <= Instant::now()).map(|_| (0, Outcome::Timeout)),
        };
        if let Some((at, outcome)) = answered {
            summary.add(outcome);
            report(waiting.remove(at).1, outcome);
        }
    }
    Ok(summary)
}

/// The prefix that a server registers.
pub fn ping_prefix(prefix: Name<'_>) -> NameBuf {
    prefix.to_buf().child("ping")
}

/// Answers every Interest, until the connection ends.
pub fn serve(connection: &mut Connection) -> Result<Infallible, Error> {
    let mut asked = Asked::default();
    loop {
        asked.receive(connection, None)?;
        connection.answer(&asked.token, &reply(asked.name.as_name()));
    }
}

pub(crate) fn reply(name: Name<'_>) -> DataBuilder<'_> {
    DataBuilder { name, freshness_ms: Some(1), ..DataBuilder::default() }
}

/// What a server keeps of an Interest while it answers.
#[derive(Default)]
pub(crate) struct Asked {
    pub name: NameBuf,
    pub can_be_prefix: bool,
    pub token: Vec<u8>,
}

impl Asked {
    /// Waits for the next. Returns false at the deadline.
    pub fn receive(
        &mut self,
        connection: &mut Connection,
        deadline: Option<Instant>,
    ) -> Result<bool, Error> {
        while let Some(packet) = connection.receive(deadline)? {
            if let Incoming::Interest(interest, token) = packet {
                (self.name, self.can_be_prefix) = (interest.name.to_buf(), interest.can_be_prefix);
                token.clone_into(&mut self.token);
                return Ok(true);
            }
        }
        Ok(false)
    }
}
