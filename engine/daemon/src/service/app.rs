//! One application's connection: a stream of link packets each way.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read, Write};

use mio::net::UnixStream;
use oche_forward::DropReason;
use oche_wire::lp::MAX_FRAME;
use oche_wire::tlv;

const INPUT: usize = 64 * 1024;
/// What an application that has stopped reading can cost.
const MAX_OUTPUT: usize = 4 * 1024 * 1024;

/// What the front of the input holds.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Input<'a> {
    Packet(&'a [u8]),
    /// Nothing whole, until the socket is readable again.
    Nothing,
    /// The stream has ended, or can no longer be divided into packets.
    End(Option<DropReason>),
}

pub(super) struct App {
    stream: UnixStream,
    input: Box<[u8]>,
    /// The unread part of `input`.
    start: usize,
    end: usize,
    output: VecDeque<u8>,
    /// How much of each packet in `output` is still there.
    unwritten: VecDeque<usize>,
}

impl App {
    pub fn new(stream: UnixStream) -> Self {
        let (output, unwritten) = Default::default();
        Self { stream, input: vec![0; INPUT].into(), start: 0, end: 0, output, unwritten }
    }

    /// The next packet, which stays there until [`Self::consume`].
    pub fn peek(&mut self) -> Input<'_> {
        loop {
            let unread = self.start..self.end;
            match tlv::element_size(&self.input[unread.clone()]) {
                Ok(Some(size)) if size > MAX_FRAME => {
                    return Input::End(Some(DropReason::TooLarge));
                }
                Ok(Some(size)) if size <= unread.len() => {
                    return Input::Packet(&self.input[unread][..size]);
                }
                Ok(_) => {}
                Err(_) => return Input::End(Some(DropReason::Malformed)),
            }
            (self.start, self.end) = (0, unread.len());
            self.input.copy_within(unread, 0);
            match self.stream.read(&mut self.input[self.end..]) {
                Ok(count @ 1..) => self.end += count,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Input::Nothing,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                _ => return Input::End((self.end > 0).then_some(DropReason::Malformed)),
            }
        }
    }

    pub fn consume(&mut self, size: usize) {
        self.start += size;
    }

    /// How many packets have not been written whole.
    pub fn queued(&self) -> usize {
        self.unwritten.len()
    }

    /// Queues a packet until [`Self::flush`].
    pub fn push(&mut self, packet: &[u8]) -> Result<(), DropReason> {
        if self.output.len() + packet.len() > MAX_OUTPUT {
            return Err(DropReason::AppNotReading);
        }
        self.output.extend(packet);
        self.unwritten.push_back(packet.len());
        Ok(())
    }

    /// Writes what the socket will take.
    pub fn flush(&mut self) {
        while !self.output.is_empty() {
            let (front, back) = self.output.as_slices();
            match self.stream.write_vectored(&[IoSlice::new(front), IoSlice::new(back)]) {
                Ok(count) => self.forget(count),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // The socket is full, or the application has gone and left packets to be read.
                Err(_) => return,
            }
        }
    }

    fn forget(&mut self, mut written: usize) {
        self.output.drain(..written);
        while let Some(size) = self.unwritten.pop_front_if(|size| *size <= written) {
            written -= size;
        }
        if let Some(size) = self.unwritten.front_mut() {
            *size -= written;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair() -> (App, UnixStream) {
        let (near, far) = UnixStream::pair().unwrap();
        (App::new(near), far)
    }

    #[test]
    fn packets_are_found_however_the_stream_is_cut() {
        let (mut app, mut far) = pair();
        far.write_all(b"\x05\x01a\x06").unwrap();
        assert_eq!(app.peek(), Input::Packet(b"\x05\x01a"));
        app.consume(3);
        assert_eq!(app.peek(), Input::Nothing);
        far.write_all(b"\x02bc").unwrap();
        drop(far);
        assert_eq!(app.peek(), Input::Packet(b"\x06\x02bc"));
        app.consume(4);
        assert_eq!(app.peek(), Input::End(None));
    }

    #[test]
    fn an_oversized_packet_is_refused_from_its_header() {
        let (mut app, mut far) = pair();
        far.write_all(b"\x06\xfe\x7f\xff\xff\xff").unwrap();
        assert_eq!(app.peek(), Input::End(Some(DropReason::TooLarge)));
    }

    #[test]
    fn an_application_that_does_not_read_costs_bounded_memory() {
        let (mut app, _far) = pair();
        let refusal = (0..10_000).find_map(|_| {
            app.flush();
            app.push(&[0; 8000]).err()
        });
        assert_eq!(refusal, Some(DropReason::AppNotReading));
        assert!(app.output.len() <= MAX_OUTPUT);
        assert_eq!(app.queued(), app.output.len().div_ceil(8000));
    }
}
