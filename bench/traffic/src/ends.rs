//! A host's ends of its links to routers: AF_XDP, or Unix sockets where that is not allowed.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use oche_wire::lp::MAX_FRAME;
use oche_wire::tlv;

/// Ports on which to send and receive link packets.
pub(crate) trait Ends {
    fn ports(&self) -> usize;

    /// How many queues a port has.
    fn queues(&self, port: usize) -> usize;

    /// Queues the link packet that `write` makes, until [`Self::flush`].
    fn send(&mut self, port: usize, queue: usize, write: impl FnOnce(&mut &mut [u8]));

    /// Shows a port's link packets to `see`, each with its queue, and returns how many there were.
    fn exchange(&mut self, port: usize, see: impl FnMut(&mut Self, usize, &[u8])) -> usize;

    fn flush(&mut self);
}

struct Stream {
    socket: UnixStream,
    input: Vec<u8>,
    output: Vec<u8>,
}

/// Connections to routers' faces. One that fails just falls silent, which shows as loss.
pub(crate) struct Streams {
    streams: Vec<Stream>,
    scratch: Vec<u8>,
}

impl Streams {
    pub fn open(paths: &[String]) -> io::Result<Self> {
        let connect = |path| {
            let socket = UnixStream::connect(path)?;
            socket.set_nonblocking(true)?;
            Ok(Stream { socket, input: Vec::new(), output: Vec::new() })
        };
        let streams = paths.iter().map(connect).collect::<io::Result<_>>()?;
        Ok(Self { streams, scratch: vec![0; 8 * MAX_FRAME] })
    }
}

impl Ends for Streams {
    fn ports(&self) -> usize {
        self.streams.len()
    }

    fn queues(&self, _: usize) -> usize {
        1
    }

    fn send(&mut self, port: usize, _: usize, write: impl FnOnce(&mut &mut [u8])) {
        let mut sink = &mut self.scratch[..];
        write(&mut sink);
        let unused = sink.len();
        self.streams[port].output.extend(&self.scratch[..self.scratch.len() - unused]);
    }

    fn exchange(&mut self, port: usize, mut see: impl FnMut(&mut Self, usize, &[u8])) -> usize {
        let mut input = std::mem::take(&mut self.streams[port].input);
        let size = self.streams[port].socket.read(&mut self.scratch).unwrap_or(0);
        input.extend(&self.scratch[..size]);
        let (mut rest, mut count) = (&input[..], 0);
        while let Ok(Some(size)) = tlv::element_size(rest)
            && let Some((packet, after)) = rest.split_at_checked(size)
        {
            see(self, 0, packet);
            (rest, count) = (after, count + 1);
        }
        input.drain(..input.len() - rest.len());
        self.streams[port].input = input;
        count
    }

    fn flush(&mut self) {
        for stream in self.streams.iter_mut().filter(|stream| !stream.output.is_empty()) {
            let written = stream.socket.write(&stream.output).unwrap_or(0);
            stream.output.drain(..written);
        }
    }
}
