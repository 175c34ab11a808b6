//! Finding the routers on the way to a name, by Interests whose HopLimit ends at each in turn.

use std::time::{Duration, Instant};

use oche_wire::trace::{self, Answer, Next};
use oche_wire::{Distance, InterestBuilder, Name};
use serde::Serialize;

use crate::{Connection, Error, Incoming};

/// After this many routers in a row say nothing, there are probably no more.
const SILENT_HOPS: usize = 4;

/// One step of the way.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Hop {
    /// Which, from 1 for the local router.
    pub hop: u8,
    /// The router's name, unless it declined to answer or something else did.
    pub router: Option<String>,
    /// How far that router is from the anchor.
    pub distance: Option<u16>,
    /// The round trip, if anything came back.
    pub rtt_ms: Option<f64>,
    /// `relay`, `anchor`, `tree`, `no_route`, `producer`, `refused` or `silent`.
    pub outcome: &'static str,
}

impl Hop {
    /// Whether the name has arrived here.
    pub fn is_destination(&self) -> bool {
        matches!(self.outcome, "anchor" | "tree" | "producer")
    }
}

/// Probes up to `most` routers, waiting `timeout` for each, and reports each as it answers.
pub fn trace(
    connection: &mut Connection,
    name: Name<'_>,
    most: u8,
    timeout: Duration,
    mut report: impl FnMut(&Hop),
) -> Result<Vec<Hop>, Error> {
    let mut hops: Vec<Hop> = Vec::new();
    for limit in 1..=most {
        let hop = probe(connection, name, limit, timeout)?;
        report(&hop);
        let goes_on = matches!(hop.outcome, "relay" | "silent");
        hops.push(hop);
        let silent = hops.iter().rev().take_while(|hop| hop.rtt_ms.is_none()).count();
        if !goes_on || silent == SILENT_HOPS {
            break;
        }
    }
    Ok(hops)
}

fn probe(
    connection: &mut Connection,
    name: Name<'_>,
    hop: u8,
    timeout: Duration,
) -> Result<Hop, Error> {
    let (probe, sent) = (trace::probe(name, fastrand::u64(..)), Instant::now());
    let (name, lifetime_ms) = (probe.as_name(), Some(timeout.as_millis() as u64));
    connection.express(InterestBuilder {
        name,
        lifetime_ms,
        hop_limit: Some(hop),
        ..Default::default()
    });
    let (answer, outcome) = loop {
        match connection.receive(Some(sent + timeout))? {
            None => return Ok(Hop { hop, outcome: "silent", ..Hop::default() }),
            Some(Incoming::Nack(interest, _)) if interest.name == name => break (None, "refused"),
            Some(Incoming::Data(data)) if data.name == name => {
                let Ok(Answer { router, next, distance }) = Answer::parse(data.content) else {
                    break (None, "producer");
                };
                let outcome = match next {
                    Next::Router => "relay",
                    Next::Edge => "anchor",
                    Next::Tree => "tree",
                    Next::Nowhere => "no_route",
                };
                break (Some((router.to_string(), distance)), outcome);
            }
            Some(_) => {}
        }
    };
    let (router, distance) = answer.unzip();
    let distance = distance.filter(|&distance| distance != Distance::INFINITE).map(|each| each.0);
    Ok(Hop { hop, router, distance, rtt_ms: Some(sent.elapsed().as_secs_f64() * 1000.0), outcome })
}
