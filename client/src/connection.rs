//! A connection to a local forwarder.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use oche_wire::lp::{Header, LinkPacket, MAX_FRAME, NackReason};
use oche_wire::management::{Command, Parameters, Response};
use oche_wire::{Data, DataBuilder, Interest, InterestBuilder, MAX_PACKET, Name, Packet, tlv};

use crate::Error;

const INPUT: usize = 128 * 1024;
/// So much is written at once, so that the next process can start on it.
const OUTPUT: usize = 48 * 1024;
/// The router answers once its table has the prefix, which may be behind a large rebuild.
const REGISTRATION_TIME: Duration = Duration::from_secs(30);

/// A packet from the forwarder.
#[derive(Clone, Copy, Debug)]
pub enum Incoming<'a> {
    /// An Interest, and the PitToken to return with its Data.
    Interest(Interest<'a>, &'a [u8]),
    /// Data.
    Data(Data<'a>),
    /// One of our Interests, returned.
    Nack(Interest<'a>, NackReason),
}

/// Packets are gathered, and written when there are many or the connection has to wait for input.
#[derive(Debug)]
pub struct Connection {
    stream: UnixStream,
    input: Box<[u8]>,
    /// Where the packet last returned begins. The unread input is from `start` to `end`.
    last_packet: usize,
    start: usize,
    end: usize,
    output: Vec<u8>,
    /// The time that its last command stated.
    last_command: u64,
}

impl Connection {
    /// Connects to a forwarder's socket.
    pub fn open(socket: &Path) -> Result<Self, Error> {
        let stream =
            UnixStream::connect(socket).map_err(|error| Error::Connect(socket.into(), error))?;
        Ok(Self {
            stream,
            input: vec![0; INPUT].into(),
            last_packet: 0,
            start: 0,
            end: 0,
            output: Vec::new(),
            last_command: 0,
        })
    }

    /// Queues a network packet, with a PitToken unless that is empty.
    pub fn send(&mut self, token: &[u8], packet: &[u8]) {
        Header { token, ..Header::default() }.put(&mut self.output, packet.len());
        self.output.extend_from_slice(packet);
    }

    /// Queues Data likewise, unless it is over the limit of a packet: anyone can ask for a long name.
    pub fn answer(&mut self, token: &[u8], data: &DataBuilder<'_>) {
        if data.size() <= MAX_PACKET {
            Header { token, ..Header::default() }.put(&mut self.output, data.size());
            data.put(&mut self.output);
        }
    }

    /// Queues an Interest, with a new Nonce.
    pub fn express(&mut self, interest: InterestBuilder<'_>) {
        self.send(
            &[],
            &InterestBuilder { nonce: fastrand::u32(..).to_be_bytes(), ..interest }.encode(),
        );
    }

    /// Writes what is queued.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.stream.write_all(&self.output).map_err(Error::Lost)?;
        self.output.clear();
        Ok(())
    }

    /// The next packet, or `None` at the deadline.
    pub fn receive(&mut self, deadline: Option<Instant>) -> Result<Option<Incoming<'_>>, Error> {
        if self.output.len() >= OUTPUT {
            self.flush()?;
        }
        let bytes = loop {
            match tlv::element_size(&self.input[self.start..self.end])? {
                Some(size) if size > MAX_FRAME => return Err(oche_wire::Error::TooLarge.into()),
                Some(size) if self.start + size <= self.end => {
                    (self.last_packet, self.start) = (self.start, self.start + size);
                    break &self.input[self.last_packet..self.start];
                }
                _ if self.fill(deadline)? => {}
                _ => return Ok(None),
            }
        };
        let link = LinkPacket::parse(bytes)?;
        Ok(Some(match (Packet::parse(link.payload)?, link.header.nack) {
            (Packet::Data(data), _) => Incoming::Data(data),
            (Packet::Interest(interest), None) => Incoming::Interest(interest, link.header.token),
            (Packet::Interest(interest), Some(reason)) => Incoming::Nack(interest, reason),
        }))
    }

    /// Has the forwarder send us the Interests under a prefix. Those that arrive ahead of its
    /// answer are kept for [`Self::receive`].
    pub fn register(&mut self, prefix: Name<'_>) -> Result<(), Error> {
        let parameters = Parameters { name: Some(prefix), ..Parameters::default() }.encode();
        let command =
            Command { module: b"rib", verb: b"register", parameters: &parameters }.to_name();
        let nonce = fastrand::u32(..).to_be_bytes();
        let interest = InterestBuilder { name: command.as_name(), nonce, ..Default::default() };
        // NFD takes no command that is unsigned, or no later than the one before it.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        self.last_command = now.max(self.last_command + 1);
        self.send(&[], &interest.encode_signed(self.last_command, fastrand::u64(..).to_be_bytes()));
        let (deadline, mut early) = (Instant::now() + REGISTRATION_TIME, Vec::new());
        let refusal = loop {
            match self.receive(Some(deadline))? {
                None => break Some("it did not answer".into()),
                Some(Incoming::Data(data)) if command.as_name().is_prefix_of(data.name) => {
                    let Response { code, text, .. } = Response::parse(data.content)?;
                    break (code != 200)
                        .then(|| format!("{} ({code})", String::from_utf8_lossy(text)));
                }
                Some(_) => early.extend_from_slice(&self.input[self.last_packet..self.start]),
            }
        };
        early.extend_from_slice(&self.input[self.start..self.end]);
        (self.start, self.end) = (0, early.len());
        early.resize(INPUT.max(early.len()), 0);
        self.input = early.into();
        refusal.map_or(Ok(()), |cause| Err(Error::Registration(prefix.to_buf(), cause)))
    }

    /// Gives up its socket, and what it has read from that and not returned.
    pub fn into_parts(self) -> (UnixStream, Vec<u8>) {
        (self.stream, self.input[self.start..self.end].into())
    }

    /// Reads more. Returns false at the deadline.
    fn fill(&mut self, deadline: Option<Instant>) -> Result<bool, Error> {
        self.flush()?;
        self.input.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        let timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        // What has already arrived is read even when the deadline has passed.
        let timeout = timeout.map(|time| time.max(Duration::from_micros(1)));
        self.stream.set_read_timeout(timeout).map_err(Error::Lost)?;
        match self.stream.read(&mut self.input[self.end..]) {
            Ok(0) => return Err(Error::Lost(io::ErrorKind::UnexpectedEof.into())),
            Ok(count) => self.end += count,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(Error::Lost(error)),
        }
        Ok(true)
    }
}
