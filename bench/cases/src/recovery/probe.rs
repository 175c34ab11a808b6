//! A steady stream of Interests, and the times at which Data comes.
//!
//! One thread writes and another reads. A single one would have to wait with a socket timeout,
//! which the kernel rounds up to its tick.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use oche_formats::RunDir;
use oche_wire::lp::LinkPacket;
use oche_wire::{InterestBuilder, NameBuf, Packet, tlv};

/// The time between Interests, and so the shortest gap that can be measured.
const INTERVAL: Duration = Duration::from_millis(1);
/// Traffic that stops for this long is taken to have stopped for good.
const LONGEST_GAP: Duration = Duration::from_secs(30);

pub struct Probe {
    stream: UnixStream,
    arrivals: Receiver<Instant>,
    last: Instant,
}

impl Probe {
    /// Asks a router for new names under each of these prefixes in turn. Returns once Data comes.
    pub fn start(router: &RunDir, prefixes: Vec<NameBuf>) -> Result<Self> {
        let stream = UnixStream::connect(router.app_socket())?;
        let (writer, reader, (sender, arrivals)) =
            (stream.try_clone()?, stream.try_clone()?, channel());
        thread::spawn(move || ask(writer, &prefixes));
        thread::spawn(move || listen(reader, &sender));
        let mut probe = Self { stream, arrivals, last: Instant::now() };
        probe.next_gap()?;
        Ok(probe)
    }

    /// The longest gap between two Data packets, from the last one taken until one comes after `end`.
    pub fn longest_gap(&mut self, end: Instant) -> Result<Duration> {
        let mut longest = Duration::ZERO;
        while self.last < end {
            longest = longest.max(self.next_gap()?);
        }
        Ok(longest)
    }

    fn next_gap(&mut self) -> Result<Duration> {
        let arrival = self.arrivals.recv_timeout(LONGEST_GAP).context("no Data came for 30 s")?;
        Ok(arrival.saturating_duration_since(std::mem::replace(&mut self.last, arrival)))
    }
}

impl Drop for Probe {
    /// Ends both threads.
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

/// A name under the prefix that no cache holds.
pub fn fresh(prefix: &NameBuf) -> NameBuf {
    prefix.clone().child(fastrand::u64(..).to_be_bytes())
}

fn ask(mut stream: UnixStream, prefixes: &[NameBuf]) -> Result<()> {
    for name in prefixes.iter().cycle().map(fresh) {
        let nonce = fastrand::u32(..).to_be_bytes();
        let interest = InterestBuilder {
            name: name.as_name(),
            nonce,
            lifetime_ms: Some(500),
            ..Default::default()
        };
        stream.write_all(&interest.encode())?;
        thread::sleep(INTERVAL);
    }
    Ok(())
}

fn listen(mut stream: UnixStream, arrivals: &Sender<Instant>) -> Result<()> {
    let (mut input, mut chunk) = (Vec::new(), [0; 4096]);
    while let count @ 1.. = stream.read(&mut chunk)? {
        let now = Instant::now();
        input.extend_from_slice(&chunk[..count]);
        while let Some(size) = tlv::element_size(&input)?.filter(|size| *size <= input.len()) {
            if let Packet::Data(_) = Packet::parse(LinkPacket::parse(&input[..size])?.payload)? {
                arrivals.send(now)?;
            }
            input.drain(..size);
        }
    }
    Ok(())
}
