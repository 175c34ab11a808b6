//! One Unix, TCP or WebSocket connection: a stream of link packets each way.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read};
use std::os::fd::{AsFd, BorrowedFd};

use oche_forward::DropReason;
use oche_wire::lp::MAX_FRAME;
use oche_wire::tlv;
use socket2::Socket;

use crate::reserve::{Loan, Reserve};
use crate::websocket::{self, Messages};

const INPUT: usize = 64 * 1024;
const _: () = assert!(INPUT > websocket::MAX_YIELD);
/// An application's backlog has this much room of its own, and borrows the rest.
const OWN_BACKLOG: usize = 64 * 1024;
/// The most that waits for one that does not read, and for one that does.
const DEAF_BACKLOG: usize = 4 << 20;
const APP_BACKLOG: usize = 64 << 20;
/// What another host can cost. Its signalling may take as much again.
const HOST_BACKLOG: usize = 1 << 20;
/// A face is congested while more than this waits for its socket, as in NFD.
pub(crate) const CONGESTION: usize = 64 * 1024;

/// What the front of the input holds.
#[derive(Debug, PartialEq, Eq)]
pub enum Input<'a> {
    /// A whole link packet.
    Packet(&'a [u8]),
    /// Nothing whole, until the socket is readable again.
    Nothing,
    /// The stream has ended, or can no longer be divided into packets.
    End(Option<DropReason>),
}

/// A connected socket that does not block, and what waits on each side of it.
pub struct Stream {
    socket: Socket,
    is_app: bool,
    /// Present if its packets are WebSocket messages.
    messages: Option<Box<Messages>>,
    input: Box<[u8]>,
    /// The unread part of `input`.
    start: usize,
    end: usize,
    urgent: Backlog,
    traffic: Backlog,
    /// The most traffic that may wait before more room must be found.
    room: usize,
    /// The most that has waited since [`Self::shrink`].
    peak: usize,
    loan: Option<Loan>,
    /// Why the last flush stopped short.
    stall: Option<io::ErrorKind>,
}

impl Stream {
    /// An application is allowed a longer backlog than another host.
    pub fn new(socket: Socket, is_app: bool) -> Self {
        let (input, room) = (vec![0; INPUT].into(), OWN_BACKLOG);
        let (start, end, urgent, traffic, peak, loan, stall) = Default::default();
        Self {
            socket,
            is_app,
            messages: None,
            input,
            start,
            end,
            urgent,
            traffic,
            room,
            peak,
            loan,
            stall,
        }
    }

    /// One whose WebSocket request has been accepted. An empty packet is sent as a ping.
    pub fn websocket(socket: Socket) -> Self {
        Self { messages: Some(Box::default()), ..Self::new(socket, false) }
    }

    /// Has an application's backlog count against a reserve.
    pub fn drawing_on(self, reserve: &'static Reserve) -> Self {
        Self { loan: Some(Loan::new(reserve)), ..self }
    }

    /// Has it begin with bytes that were read from the socket before it was made.
    pub fn after(self, unread: &[u8]) -> Self {
        Self { input: [unread, &self.input].concat().into(), end: unread.len(), ..self }
    }

    /// Readable when bytes wait in the kernel, and writable when it has room.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// Whether [`Self::peek`] has an answer without reading the socket.
    #[inline]
    pub fn has_input(&self) -> bool {
        match tlv::element_size(&self.input[self.start..self.end]) {
            Ok(size) => size.is_some_and(|size| size > MAX_FRAME || size <= self.end - self.start),
            Err(_) => true,
        }
    }

    /// Whether the last read filled its buffer, so that more probably waits in the kernel, or found
    /// an end that the kernel will not announce.
    pub fn was_filled(&self) -> bool {
        self.end == self.input.len() || self.messages.as_ref().is_some_and(|it| it.has_ended())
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
            if self.messages.is_some() {
                match self.read_messages() {
                    Ok(0) => return Input::Nothing,
                    Ok(size) => self.end = size,
                    Err(reason) => return Input::End(reason),
                }
                continue;
            }
            match self.socket.read(&mut self.input[self.end..]) {
                Ok(count @ 1..) => self.end += count,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Input::Nothing,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                _ => return Input::End((self.end > 0).then_some(DropReason::Malformed)),
            }
        }
    }

    /// Only whole packets come of it, so the input is empty by now.
    #[inline(never)]
    fn read_messages(&mut self) -> Result<usize, Option<DropReason>> {
        let Some(messages) = &mut self.messages else { return Ok(0) };
        let outcome = messages.read(&self.socket, &mut self.input);
        if !messages.replies.is_empty() && self.urgent.bytes.len() < HOST_BACKLOG {
            self.urgent.push([&messages.replies]);
        }
        messages.replies.clear();
        outcome
    }

    /// Whether reading has left it something to write.
    #[inline]
    pub fn owes_reply(&self) -> bool {
        !self.urgent.sizes.is_empty() && self.stall.is_none()
    }

    /// Steps over the packet that was peeked at.
    pub fn consume(&mut self, size: usize) {
        self.start += size;
    }

    /// How many packets have not been written whole.
    pub fn queued(&self) -> usize {
        self.urgent.sizes.len() + self.traffic.sizes.len()
    }

    /// How many bytes of traffic wait for the socket.
    pub fn backlog(&self) -> usize {
        self.traffic.bytes.len()
    }

    /// Whether the last flush left something unwritten.
    pub fn is_stalled(&self) -> bool {
        self.stall.is_some()
    }

    /// Whether that was for want of room, and not because the peer has stopped reading for good.
    pub fn awaits_room(&self) -> bool {
        self.stall == Some(io::ErrorKind::WouldBlock)
    }

    /// Whether so much waits that its packets should be marked.
    pub fn is_congested(&self) -> bool {
        self.backlog() > CONGESTION
    }

    /// Queues a packet, made of two parts, until [`Self::flush`]. An urgent one overtakes the others.
    /// More may wait for an application that is reading.
    pub fn push(
        &mut self,
        [head, tail]: [&[u8]; 2],
        is_urgent: bool,
        is_reading: bool,
    ) -> Result<(), DropReason> {
        let waiting = if is_urgent { self.urgent.bytes.len() } else { self.backlog() };
        let size = waiting + head.len() + tail.len();
        if !self.is_app && size > HOST_BACKLOG {
            return Err(DropReason::SendQueueFull);
        }
        if self.is_app && size > self.room {
            self.grow(size, is_reading)?;
        }
        self.peak = self.peak.max(size);
        let backlog = if is_urgent { &mut self.urgent } else { &mut self.traffic };
        if self.messages.is_none() {
            backlog.push([head, tail]);
        } else {
            let (header, size) = websocket::header(head.len() + tail.len());
            backlog.push([&header[..size], head, tail]);
        }
        Ok(())
    }

    #[cold]
    fn grow(&mut self, size: usize, is_reading: bool) -> Result<(), DropReason> {
        let room = size.next_power_of_two();
        if room > most_waiting(is_reading)
            || self.loan.as_mut().is_some_and(|loan| !loan.resize(room - OWN_BACKLOG))
        {
            return Err(DropReason::AppNotReading);
        }
        self.traffic.bytes.reserve_exact(room - self.backlog());
        self.room = room;
        Ok(())
    }

    /// Writes what the socket will take, and says whether it took anything. If the peer has gone,
    /// reading will say so.
    pub fn flush(&mut self) -> bool {
        let before = self.urgent.bytes.len() + self.backlog();
        let Self { socket, urgent, traffic, .. } = self;
        let begun = if urgent.bytes.is_empty() { 0 } else { traffic.rest_of_begun() };
        let written = traffic
            .write(socket, begun)
            .and_then(|()| urgent.write(socket, urgent.bytes.len()))
            .and_then(|()| traffic.write(socket, traffic.bytes.len()));
        self.stall = written.err().map(|error| error.kind());
        self.urgent.bytes.len() + self.backlog() < before
    }

    /// Whether it has more room than its own.
    pub fn has_borrowed(&self) -> bool {
        self.room > OWN_BACKLOG
    }

    /// Gives back what it may no longer keep, and returns how many of its newest packets that cost.
    pub fn repay(&mut self, is_reading: bool) -> usize {
        let share = self.loan.as_ref().and_then(|loan| loan.reserve.fair_share());
        self.keep_room(
            most_waiting(is_reading).min(share.map_or(usize::MAX, |it| it + OWN_BACKLOG)),
        )
    }

    /// Gives back the room that it has not needed since this was last called.
    pub fn shrink(&mut self) {
        let needed = std::mem::replace(&mut self.peak, self.traffic.bytes.len());
        self.keep_room((2 * needed).next_power_of_two().max(OWN_BACKLOG));
    }

    fn keep_room(&mut self, room: usize) -> usize {
        if room >= self.room {
            return 0;
        }
        let before = self.queued();
        let Backlog { bytes, sizes, .. } = &mut self.traffic;
        while let Some(size) = sizes.pop_back_if(|_| bytes.len() > room) {
            bytes.truncate(bytes.len() - size as usize);
        }
        bytes.shrink_to(room);
        sizes.shrink_to_fit();
        self.loan.as_mut().map(|loan| loan.resize(room - OWN_BACKLOG));
        self.room = room;
        before - self.queued()
    }
}

fn most_waiting(is_reading: bool) -> usize {
    if is_reading { APP_BACKLOG } else { DEAF_BACKLOG }
}

#[derive(Default)]
struct Backlog {
    bytes: VecDeque<u8>,
    /// The size of each packet that is not written whole.
    sizes: VecDeque<u32>,
    /// How much of the first one is written.
    written: usize,
}

impl Backlog {
    #[inline]
    fn push<const N: usize>(&mut self, parts: [&[u8]; N]) {
        parts.iter().for_each(|part| self.bytes.extend(*part));
        self.sizes.push_back(parts.iter().map(|part| part.len() as u32).sum());
    }

    /// What must be written before another backlog's packet can be.
    fn rest_of_begun(&self) -> usize {
        self.sizes
            .front()
            .filter(|_| self.written > 0)
            .map_or(0, |&size| size as usize - self.written)
    }

    /// Writes this many bytes.
    fn write(&mut self, socket: &Socket, mut count: usize) -> io::Result<()> {
        while count > 0 {
            let (front, back) = self.bytes.as_slices();
            let front = &front[..front.len().min(count)];
            let parts = [front, &back[..count - front.len()]].map(IoSlice::new);
            let taken = socket.send_vectored_with_flags(&parts, libc::MSG_NOSIGNAL)?;
            self.bytes.drain(..taken);
            (count, self.written) = (count - taken, self.written + taken);
            while let Some(size) = self.sizes.pop_front_if(|size| *size as usize <= self.written) {
                self.written -= size as usize;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use socket2::{Domain, Type};

    use super::*;

    fn pair() -> (Stream, Socket) {
        let (near, far) = Socket::pair(Domain::UNIX, Type::STREAM.nonblocking(), None).unwrap();
        (Stream::new(near, true), far)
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
            app.push([&[0; 4000]; 2], false, false).err()
        });
        assert_eq!(refusal, Some(DropReason::AppNotReading));
        assert!(app.traffic.bytes.len() <= DEAF_BACKLOG && app.is_congested());
        assert_eq!(app.queued(), app.traffic.bytes.len().div_ceil(8000));
    }

    #[test]
    fn all_backlogs_fit_the_reserve_and_the_longest_make_room_for_a_newcomer() {
        const RESERVE: usize = 16 << 20;
        let reserve = &*Box::leak(Box::new(Reserve::new(RESERVE)));
        let filled = |most: usize| {
            let (app, far) = pair();
            let mut app = app.drawing_on(reserve);
            while app.backlog() < most && app.push([&[0; 1 << 12], &[]], false, true).is_ok() {}
            (app, far)
        };
        let mut greedy = Vec::new();
        for _ in 0..20 {
            greedy.push(filled(usize::MAX));
            let held: usize = greedy.iter().map(|(app, _)| app.traffic.bytes.capacity()).sum();
            assert!(held <= RESERVE + greedy.len() * OWN_BACKLOG);
            greedy.iter_mut().for_each(|(app, _)| _ = app.repay(true));
        }
        let (mut modest, mut far) = filled(1 << 19);
        assert_eq!((modest.repay(true), modest.backlog()), (0, 1 << 19));
        drop(greedy);
        while modest.flush() {
            while far.read(&mut [0; 1 << 16]).is_ok() {}
        }
        modest.shrink();
        assert_eq!(reserve.lent(), (1 << 19) - OWN_BACKLOG);
        modest.shrink();
        assert_eq!((reserve.lent(), modest.has_borrowed()), (0, false));
    }

    #[test]
    fn an_urgent_packet_overtakes_the_backlog_and_splits_no_packet() {
        let (mut near, far) = pair();
        let (mut far, bulk) = (Stream::new(far, true), tlv::encode(6, &[7; 7001]));
        (0..400).for_each(|_| near.push([&bulk, &[]], false, false).unwrap());
        near.flush();
        assert!(near.traffic.rest_of_begun() > 0);
        let written = 400 - near.queued();
        near.push([b"\x05", b"\x00"], true, false).unwrap();
        let mut sizes = Vec::new();
        while sizes.len() < 401 {
            near.flush();
            while let Input::Packet(packet) = far.peek() {
                assert!(packet == bulk || packet == b"\x05\x00");
                sizes.push(packet.len());
                far.consume(sizes[sizes.len() - 1]);
            }
        }
        assert_eq!(sizes.iter().position(|&size| size == 2), Some(written + 1));
    }
}
