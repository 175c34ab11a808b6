//! Following a stream, with a window of Interests ahead of it.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::{Duration, Instant};

use oche_wire::{InterestBuilder, Name};

use super::{counter_of, packet_name, pointer_name};
use crate::get::{Options, Summary};
use crate::{Connection, Error, Incoming};

/// How often Interests are looked over, and how soon one that later Data has overtaken is repeated.
const TICK: Duration = Duration::from_millis(50);
/// How soon any other is. Its packet may just not have been made yet.
const RENEW: Duration = Duration::from_secs(1);
/// How many windows of packets may be held behind one that is missing.
const REORDER_WINDOWS: u64 = 16;

/// Writes a stream to `output` until it ends, starting `from` a counter or else where it now is.
pub fn receive(
    connection: &mut Connection,
    name: Name<'_>,
    from: Option<u64>,
    options: Options,
    output: &mut impl Write,
) -> Result<Summary, Error> {
    let (started, window) = (Instant::now(), options.window as u64);
    // The run is not known until some packet has said, and a source may have none.
    let (mut due, mut run) = match from {
        None => find_start(connection, name, options.timeout).map(|(due, run)| (due, Some(run)))?,
        Some(from) => {
            (from, find_start(connection, name, RENEW.min(options.timeout / 2)).ok().map(|it| it.1))
        }
    };
    let mut summary = Summary { name: packet_name(name, due).to_string(), ..Summary::default() };
    let (mut asked, mut arrived) = (BTreeMap::new(), BTreeMap::<u64, Vec<u8>>::new());
    let (mut next, mut overtaken, mut last_nack) = (due, 0, None);
    let (mut last_data, mut last_tick) = (started, started);
    let cannot_write = |error| Error::Content("write", error);
    loop {
        while let Some(content) = arrived.remove(&due) {
            if content.is_empty() {
                output.flush().map_err(cannot_write)?;
                return Ok(Summary { seconds: started.elapsed().as_secs_f64(), ..summary });
            }
            output.write_all(&content).map_err(cannot_write)?;
            (summary.bytes, summary.segments) =
                (summary.bytes + content.len() as u64, summary.segments + 1);
            (due, last_data) = (due.saturating_add(1), Instant::now());
        }
        for counter in
            (next.max(due)..due.saturating_add(window)).filter(|n| !arrived.contains_key(n))
        {
            ask(connection, packet_name(name, counter).as_name());
            asked.insert(counter, Instant::now());
        }
        next = due.saturating_add(window);
        if last_tick.elapsed() >= TICK {
            output.flush().map_err(cannot_write)?;
            for (&counter, sent) in &mut asked {
                let is_lost = counter < overtaken || last_nack.is_some();
                if sent.elapsed() >= if is_lost { 2 * TICK } else { RENEW } {
                    ask(connection, packet_name(name, counter).as_name());
                    summary.retransmissions += u64::from(is_lost);
                    *sent = Instant::now();
                }
            }
            (overtaken, last_tick) =
                (arrived.keys().next_back().copied().unwrap_or(0), Instant::now());
        }
        if last_data.elapsed() >= options.timeout {
            let missing = packet_name(name, due);
            return Err(last_nack
                .map_or(Error::Timeout(missing.clone()), |why| Error::Nacked(missing, why)));
        }
        match connection.receive(Some(last_tick + TICK))? {
            Some(Incoming::Data(data)) => {
                // A packet that was pushed is welcome, whether or not it was asked for yet.
                let held = due..due.saturating_add(REORDER_WINDOWS * window);
                let Some(counter) = counter_of(name, data.name).filter(|n| held.contains(n)) else {
                    continue;
                };
                if data.digest_holds() == Some(false) {
                    return Err(Error::BadData(data.name.to_buf(), "does not match its digest"));
                }
                if *run.get_or_insert(data.run()) != data.run() {
                    continue;
                }
                asked.remove(&counter);
                arrived.insert(counter, data.content.into());
                last_nack = None;
            }
            Some(Incoming::Nack(_, reason)) => last_nack = Some(reason),
            _ => {}
        }
    }
}

fn ask(connection: &mut Connection, name: Name<'_>) {
    connection.express(InterestBuilder { name, must_be_fresh: true, ..Default::default() });
}

/// Asks the source for its next counter and its run.
fn find_start(
    connection: &mut Connection,
    name: Name<'_>,
    timeout: Duration,
) -> Result<(u64, Option<u64>), Error> {
    let (pointer, deadline) = (pointer_name(name), Instant::now() + timeout);
    while Instant::now() < deadline {
        ask(connection, pointer.as_name());
        match connection.receive(Some(deadline.min(Instant::now() + RENEW)))? {
            Some(Incoming::Data(data)) if data.name == pointer.as_name() => {
                let bytes =
                    data.content.try_into().or(Err(Error::BadData(pointer, "holds no counter")));
                return bytes.map(|bytes| (u64::from_be_bytes(bytes), data.run()));
            }
            Some(Incoming::Nack(_, reason)) => return Err(Error::Nacked(pointer, reason)),
            _ => {}
        }
    }
    Err(Error::Timeout(pointer))
}
