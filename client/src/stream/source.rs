//! Serving a stream as its input comes.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::io::{self, Read};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use oche_wire::{DataBuilder, Name, NameBuf};

use super::{counter_of, packet_name, pointer_name};
use crate::{Connection, Error, Incoming, put};

/// How many packets are kept for receivers that are behind, and how far ahead one may ask.
const HISTORY: usize = 16_384;
/// Short, so that caches do not hide a new stream of the same name for long.
const FRESHNESS_MS: u64 = 1000;
/// How soon input is looked for again while someone waits for it.
const INPUT_POLL: Duration = Duration::from_millis(1);

/// A stream and its recent packets.
pub struct Source {
    name: NameBuf,
    run: u64,
    input: Receiver<io::Result<Vec<u8>>>,
    pushes: bool,
    /// The counter of the first packet in `history`.
    oldest: u64,
    history: VecDeque<Vec<u8>>,
    has_ended: bool,
    /// The counters that were asked for before they were made, and their PitTokens.
    waiting: BTreeMap<u64, Vec<u8>>,
}

impl Source {
    /// Each read of the input makes a packet. Unless it `pushes`, the fastest receiver sets the
    /// pace; if it does, the input does.
    pub fn new(
        name: Name<'_>,
        mut input: impl Read + Send + 'static,
        size: Option<usize>,
        pushes: bool,
    ) -> Result<Self, Error> {
        let (size, (sender, chunks)) = (put::segment_size(name, size)?, mpsc::sync_channel(256));
        thread::spawn(move || {
            loop {
                let mut chunk = vec![0; size];
                let read = input.read(&mut chunk).map(|length| chunk.truncate(length));
                let is_last = read.is_err() || chunk.is_empty();
                if sender.send(read.map(|()| chunk)).is_err() || is_last {
                    return;
                }
            }
        });
        let (history, waiting) = Default::default();
        Ok(Self {
            name: name.to_buf(),
            run: fastrand::u64(..),
            input: chunks,
            pushes,
            oldest: 0,
            history,
            has_ended: false,
            waiting,
        })
    }

    /// Serves it until the connection ends.
    pub fn serve(mut self, connection: &mut Connection) -> Result<Infallible, Error> {
        let pointer = pointer_name(self.name.as_name());
        loop {
            while self.wants_input()
                && let Ok(chunk) = self.input.try_recv()
            {
                self.publish(&chunk.map_err(|error| Error::Content("read", error))?, connection)?;
            }
            let deadline = self.wants_input().then(|| Instant::now() + INPUT_POLL);
            let Some(Incoming::Interest(interest, token)) = connection.receive(deadline)? else {
                continue;
            };
            let (token, next) = (token.to_vec(), self.next());
            match counter_of(self.name.as_name(), interest.name) {
                Some(counter) if (self.oldest..next).contains(&counter) => {
                    connection.send(&token, &self.history[(counter - self.oldest) as usize]);
                }
                Some(counter) if (next..next + HISTORY as u64).contains(&counter) => {
                    self.waiting.insert(counter, token);
                }
                None if interest.name == pointer.as_name() => {
                    // One who joins after the end is pointed at the end.
                    let content = &(next - u64::from(self.has_ended)).to_be_bytes();
                    let data =
                        DataBuilder { name: pointer.as_name(), content, ..Default::default() };
                    connection.send(&token, &data.encode_in_run(self.run));
                }
                _ => {}
            }
        }
    }

    fn next(&self) -> u64 {
        self.oldest + self.history.len() as u64
    }

    fn wants_input(&self) -> bool {
        !self.has_ended && (self.pushes || !self.waiting.is_empty())
    }

    fn publish(&mut self, content: &[u8], connection: &mut Connection) -> Result<(), Error> {
        let (name, freshness_ms) =
            (packet_name(self.name.as_name(), self.next()), Some(FRESHNESS_MS));
        let data = DataBuilder { name: name.as_name(), content, freshness_ms, last_segment: None }
            .encode_in_run(self.run);
        if let Some(token) = self.waiting.remove(&self.next()).or(self.pushes.then(Vec::new)) {
            connection.send(&token, &data);
        }
        if self.history.len() == HISTORY {
            self.history.pop_front();
            self.oldest += 1;
        }
        self.history.push_back(data);
        self.has_ended = content.is_empty();
        if self.pushes { connection.flush() } else { Ok(()) }
    }
}
