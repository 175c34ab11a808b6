//! A Unix socket as the generator's port, where AF_XDP is not allowed.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use oche_generator::port::{BURST, Burst, Emit, Port};
use oche_wire::ethernet::{ETHERTYPE, HEADER, Mac};
use oche_wire::lp::MAX_FRAME;
use oche_wire::tlv;

/// A connection to a router's face. Ethernet headers are taken off and put on here. If it fails it
/// just falls silent, which shows as loss.
pub(crate) struct Stream {
    socket: UnixStream,
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Stream {
    pub fn open(path: &str) -> io::Result<Self> {
        let socket = UnixStream::connect(path)?;
        socket.set_nonblocking(true)?;
        Ok(Self { socket, input: Vec::new(), output: Vec::new() })
    }
}

impl Port for Stream {
    fn address(&self) -> Mac {
        Mac::default()
    }

    fn mtu(&self) -> usize {
        MAX_FRAME
    }

    fn receive(&mut self, burst: &mut Burst) {
        // This ends with an error when it would block, and keeps what it has read.
        let _ = self.socket.read_to_end(&mut self.input);
        let mut rest = &self.input[..];
        for _ in 0..BURST {
            let size = tlv::element_size(rest).ok().flatten();
            let Some((packet, after)) = size.and_then(|size| rest.split_at_checked(size)) else {
                break;
            };
            burst.push(HEADER + packet.len(), |frame| {
                frame[HEADER - 2..HEADER].copy_from_slice(&ETHERTYPE.to_be_bytes());
                frame[HEADER..].copy_from_slice(packet);
            });
            rest = after;
        }
        self.input.drain(..self.input.len() - rest.len());
    }

    fn is_ready(&mut self) -> bool {
        true
    }

    fn send(&mut self, frame: &impl Emit) -> bool {
        self.output.extend(&frame.to_vec()[HEADER..]);
        true
    }

    fn flush(&mut self) {
        if !self.output.is_empty() {
            let written = self.socket.write(&self.output).unwrap_or(0);
            self.output.drain(..written);
        }
    }
}
