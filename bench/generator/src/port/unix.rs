//! A connection to a forwarder's Unix socket.

use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::Result;
use oche_client::Connection;
use oche_port::stream::{Input, Stream};
use oche_wire::NameBuf;
use oche_wire::ethernet::Mac;
use oche_wire::lp::MAX_FRAME;

use super::{Any, BURST, Burst, Emit, Port};

/// A connection to a forwarder's Unix socket. If it ends it falls silent, which shows as loss.
pub struct Unix {
    stream: Stream,
    scratch: Vec<u8>,
}

impl Unix {
    /// Connects, and registers these prefixes as an application does.
    pub fn open(socket: &Path, prefixes: &[NameBuf]) -> Result<Any> {
        let mut connection = Connection::open(socket)?;
        prefixes.iter().try_for_each(|prefix| connection.register(prefix.as_name()))?;
        let (socket, unread): (UnixStream, _) = connection.into_parts();
        socket.set_nonblocking(true)?;
        let stream = Stream::new(socket.into(), true).after(&unread);
        Ok(Any::Unix(Box::new(Self { stream, scratch: Vec::new() })))
    }
}

impl Port for Unix {
    fn address(&self) -> Option<Mac> {
        None
    }

    fn mtu(&self) -> usize {
        MAX_FRAME
    }

    fn receive(&mut self, burst: &mut Burst) {
        for _ in 0..BURST {
            let Input::Packet(packet) = self.stream.peek() else { break };
            let size = packet.len();
            burst.push(size, |bytes| bytes.copy_from_slice(packet));
            self.stream.consume(size);
            if !self.stream.has_input() {
                break;
            }
        }
    }

    fn is_ready(&mut self) -> bool {
        !self.stream.is_stalled()
    }

    fn send(&mut self, frame: &impl Emit) -> bool {
        self.scratch.clear();
        frame.put(&mut self.scratch);
        self.stream.push([&self.scratch, &[]], false, false).is_ok()
    }

    fn flush(&mut self) {
        self.stream.flush();
    }
}
