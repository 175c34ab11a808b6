//! One Unix or TCP connection: a stream of link packets each way.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use oche_forward::DropReason;
use oche_wire::lp::MAX_FRAME;
use oche_wire::tlv;
use socket2::Socket;

const INPUT: usize = 64 * 1024;
/// What an application that does not read can cost.
const APP_BACKLOG: usize = 4 << 20;
/// One that does may borrow as much again, up to so many times, from a reserve for so many.
const MOST_LOANS: usize = 15;
const RESERVE: usize = 64;
/// What another host can cost. Its signalling may take as much again.
const HOST_BACKLOG: usize = 1 << 20;
/// A face is congested while more than this waits for its socket, as in NFD.
const CONGESTION: usize = 64 * 1024;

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

/// Room for the backlogs of applications that have asked for more than they can read at once.
#[derive(Default)]
pub struct Reserve {
    lent: AtomicUsize,
}

/// A part of a reserve, which goes back when this is dropped.
struct Loan(&'static Reserve);

impl Reserve {
    fn lend(&'static self) -> Option<Loan> {
        let more = |lent| (lent < RESERVE).then_some(lent + 1);
        self.lent.fetch_update(Relaxed, Relaxed, more).ok().map(|_| Loan(self))
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.lent.fetch_sub(1, Relaxed);
    }
}

/// A connected socket that does not block, and what waits on each side of it.
pub struct Stream {
    socket: Socket,
    is_app: bool,
    input: Box<[u8]>,
    /// The unread part of `input`.
    start: usize,
    end: usize,
    urgent: Backlog,
    traffic: Backlog,
    loans: Vec<Loan>,
    /// Why the last flush stopped short.
    stall: Option<io::ErrorKind>,
}

impl Stream {
    /// An application is allowed a longer backlog than another host.
    pub fn new(socket: Socket, is_app: bool) -> Self {
        let (input, (urgent, traffic, loans)) = (vec![0; INPUT].into(), Default::default());
        Self { socket, is_app, input, start: 0, end: 0, urgent, traffic, loans, stall: None }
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

    /// Whether the last read filled its buffer, so that more probably waits in the kernel.
    pub fn was_filled(&self) -> bool {
        self.end == self.input.len()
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
            match self.socket.read(&mut self.input[self.end..]) {
                Ok(count @ 1..) => self.end += count,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Input::Nothing,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                _ => return Input::End((self.end > 0).then_some(DropReason::Malformed)),
            }
        }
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
    /// An application whose backlog is full borrows from the reserve, if it is given one.
    pub fn push(
        &mut self,
        [head, tail]: [&[u8]; 2],
        is_urgent: bool,
        reserve: Option<&'static Reserve>,
    ) -> Result<(), DropReason> {
        let backlog = if is_urgent { &mut self.urgent } else { &mut self.traffic };
        let size = backlog.bytes.len() + head.len() + tail.len();
        if !self.is_app && size > HOST_BACKLOG {
            return Err(DropReason::SendQueueFull);
        }
        if size > APP_BACKLOG * (1 + self.loans.len()) {
            let loan = reserve.filter(|_| self.loans.len() < MOST_LOANS).and_then(Reserve::lend);
            self.loans.push(loan.ok_or(DropReason::AppNotReading)?);
        }
        backlog.bytes.extend(head);
        backlog.bytes.extend(tail);
        backlog.sizes.push_back(head.len() + tail.len());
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
        let left = self.urgent.bytes.len() + self.backlog();
        if self.has_borrowed() && left < APP_BACKLOG / 2 {
            self.repay();
        }
        left < before
    }

    /// Whether it holds some of the reserve.
    pub fn has_borrowed(&self) -> bool {
        !self.loans.is_empty()
    }

    /// Gives back what it has borrowed, and returns how many of its newest packets that cost.
    #[cold]
    pub fn repay(&mut self) -> usize {
        let before = self.queued();
        for Backlog { bytes, sizes, .. } in [&mut self.urgent, &mut self.traffic] {
            while let Some(size) = sizes.pop_back_if(|_| bytes.len() > APP_BACKLOG) {
                bytes.truncate(bytes.len() - size);
            }
            bytes.shrink_to(APP_BACKLOG);
        }
        self.loans.clear();
        before - self.queued()
    }
}

#[derive(Default)]
struct Backlog {
    bytes: VecDeque<u8>,
    /// The size of each packet that is not written whole.
    sizes: VecDeque<usize>,
    /// How much of the first one is written.
    written: usize,
}

impl Backlog {
    /// What must be written before another backlog's packet can be.
    fn rest_of_begun(&self) -> usize {
        self.sizes.front().filter(|_| self.written > 0).map_or(0, |size| size - self.written)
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
            while let Some(size) = self.sizes.pop_front_if(|size| *size <= self.written) {
                self.written -= size;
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
            app.push([&[0; 4000]; 2], false, None).err()
        });
        assert_eq!(refusal, Some(DropReason::AppNotReading));
        assert!(app.traffic.bytes.len() <= APP_BACKLOG && app.is_congested());
        assert_eq!(app.queued(), app.traffic.bytes.len().div_ceil(8000));
    }

    #[test]
    fn applications_borrow_no_more_than_the_reserve_and_give_it_back() {
        let reserve = &*Box::leak(Box::<Reserve>::default());
        let fill = |app: &mut Stream| {
            while app.push([&[0; 1 << 16], &[]], false, Some(reserve)).is_ok() {}
            app.backlog() / APP_BACKLOG
        };
        let mut apps = [(); 6].map(|()| pair());
        assert_eq!(apps.each_mut().map(|(app, _)| fill(app)), [16, 16, 16, 16, 5, 1]);
        let [(mut reading, mut far), closed, .., (mut last, _far)] = apps;
        drop(closed);
        while reading.flush() {
            while far.read(&mut [0; 1 << 16]).is_ok() {}
        }
        assert_eq!((reserve.lent.load(Relaxed), fill(&mut last)), (RESERVE - 30, 16));
        assert_eq!((last.repay(), last.backlog()), (15 * 64, APP_BACKLOG));
        assert_eq!(reserve.lent.load(Relaxed), RESERVE - 30);
    }

    #[test]
    fn an_urgent_packet_overtakes_the_backlog_and_splits_no_packet() {
        let (mut near, far) = pair();
        let (mut far, bulk) = (Stream::new(far, true), tlv::encode(6, &[7; 7001]));
        (0..400).for_each(|_| near.push([&bulk, &[]], false, None).unwrap());
        near.flush();
        assert!(near.traffic.rest_of_begun() > 0);
        let written = 400 - near.queued();
        near.push([b"\x05", b"\x00"], true, None).unwrap();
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
