//! WebSocket, in which each binary message is one link packet.

use std::io::{self, Read, Write};

use oche_forward::DropReason;
use oche_wire::lp::MAX_FRAME;
use oche_wire::tlv;
use tungstenite::handshake::machine::TryParse;
use tungstenite::handshake::server::{Request, create_response, write_response};
use tungstenite::protocol::frame::FrameHeader;
use tungstenite::protocol::frame::coding::{Control, Data, OpCode};
use tungstenite::protocol::{Role, WebSocketConfig, WebSocketContext};
use tungstenite::{Error, Message};

/// The longest request that opens a connection.
pub const MAX_REQUEST: usize = 16 * 1024;
/// What one read takes from the socket.
const READ: usize = 16 * 1024;
/// So the most that it can yield is this, with a message that an earlier one began.
pub const MAX_YIELD: usize = READ + 2 * MAX_FRAME;

/// What to say to a caller.
#[derive(Debug, PartialEq, Eq)]
pub struct Answer {
    /// Whether it is to have a face.
    pub is_accepted: bool,
    /// How many of its bytes the request took.
    pub request: usize,
    /// The HTTP response.
    pub response: Vec<u8>,
}

impl Answer {
    /// For a caller that would have been accepted, had there been room for its face.
    pub fn busy(self) -> Self {
        Self::refusal(
            self.request,
            "503 Service Unavailable",
            "This router has no face to spare.\n",
        )
    }

    fn refusal(request: usize, status: &str, text: &str) -> Self {
        let head =
            format!("HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}", text.len());
        let response = format!("{head}\r\nContent-Type: text/plain\r\n\r\n{text}").into();
        Self { is_accepted: false, request, response }
    }
}

/// The answer to the request that starts these bytes, unless more of it is to come. A browser always
/// states its page's origin, and any other caller could state what it liked, so one may state none.
pub fn answer(bytes: &[u8], origins: Option<&[String]>) -> Option<Answer> {
    let refuse = |status, text| Some(Answer::refusal(bytes.len(), status, text));
    let bad =
        || refuse("400 Bad Request", "This is an NDN router, which takes only WebSocket here.\n");
    let (size, request) = match Request::try_parse(bytes) {
        Ok(Some(parsed)) => parsed,
        Ok(None) if bytes.len() < MAX_REQUEST => return None,
        _ => return bad(),
    };
    let is_listed = |origin: &[u8]| {
        let is_it =
            |own: &String| own.trim_end_matches('/').as_bytes().eq_ignore_ascii_case(origin);
        origins.is_none_or(|origins| origins.iter().any(is_it))
    };
    if !request.headers().get_all("Origin").iter().all(|origin| is_listed(origin.as_bytes())) {
        return refuse("403 Forbidden", "This router takes no connection from that origin.\n");
    }
    let mut response = Vec::new();
    match create_response(&request).and_then(|it| write_response(&mut response, &it)) {
        Ok(()) => Some(Answer { is_accepted: true, request: size, response }),
        Err(_) => bad(),
    }
}

/// The header of a message that holds a packet of this size, and the header's own size. No packet
/// makes it a ping.
pub(crate) fn header(size: usize) -> ([u8; 10], usize) {
    let opcode =
        if size == 0 { OpCode::Control(Control::Ping) } else { OpCode::Data(Data::Binary) };
    let (header, mut bytes) = (FrameHeader { opcode, ..FrameHeader::default() }, [0; 10]);
    header.format(size as u64, &mut &mut bytes[..]).expect("a server's header has no mask");
    (bytes, header.len(size as u64))
}

/// The messages that come from a caller whose request has been accepted.
pub struct Messages {
    context: WebSocketContext,
    /// What it is owed in return, which is pongs and the end of the connection, each whole.
    pub replies: Vec<u8>,
    /// Why no more will come.
    end: Option<Option<DropReason>>,
}

impl Default for Messages {
    fn default() -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ)
            .max_message_size(Some(MAX_FRAME))
            .max_frame_size(Some(MAX_FRAME));
        let context = WebSocketContext::new(Role::Server, Some(config));
        Self { context, replies: Vec::new(), end: None }
    }
}

impl Messages {
    /// Reads once, and writes the packets that are then whole end to end, in [`MAX_YIELD`] at most.
    /// Returns their size. Once there will be no more, it gives the reason if that is a fault.
    pub fn read(
        &mut self,
        socket: impl Read,
        packets: &mut [u8],
    ) -> Result<usize, Option<DropReason>> {
        let (mut io, mut size) = (ReadOnce { socket: Some(socket), replies: &mut self.replies }, 0);
        while self.end.is_none() {
            self.end = match self.context.read(&mut io) {
                Ok(Message::Binary(it)) if tlv::element_size(&it) == Ok(Some(it.len())) => {
                    packets[size..][..it.len()].copy_from_slice(&it);
                    size += it.len();
                    None
                }
                Ok(Message::Binary(_) | Message::Text(_)) => Some(Some(DropReason::Malformed)),
                Ok(_) => None,
                Err(Error::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => {
                    return Ok(size);
                }
                Err(Error::Capacity(_)) => Some(Some(DropReason::TooLarge)),
                Err(Error::Protocol(fault)) if !is_hang_up(&fault) => {
                    Some(Some(DropReason::Malformed))
                }
                Err(_) => Some(None),
            };
        }
        if size > 0 { Ok(size) } else { Err(self.end.flatten()) }
    }

    /// Whether the next read will say that no more will come.
    pub fn has_ended(&self) -> bool {
        self.end.is_some()
    }
}

fn is_hang_up(fault: &tungstenite::error::ProtocolError) -> bool {
    *fault == tungstenite::error::ProtocolError::ResetWithoutClosingHandshake
}

/// Lends a socket for one read, so that no caller can keep a worker.
struct ReadOnce<'a, S> {
    socket: Option<S>,
    replies: &'a mut Vec<u8>,
}

impl<S: Read> Read for ReadOnce<'_, S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let size = buffer.len().min(READ);
        self.socket.take().ok_or(io::ErrorKind::WouldBlock)?.read(&mut buffer[..size])
    }
}

impl<S> Write for ReadOnce<'_, S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.replies.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUEST: &str = "GET /ws/ HTTP/1.1\r\nHost: hub\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
        Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n";

    fn status(more: &str, origins: Option<&[String]>) -> Option<String> {
        let answer = answer(format!("{REQUEST}{more}").as_bytes(), origins)?;
        assert_eq!(answer.is_accepted, answer.response.starts_with(b"HTTP/1.1 101"));
        Some(String::from_utf8_lossy(&answer.response[9..12]).into())
    }

    /// A caller's frame, with a mask of zeroes.
    fn frame(first: u8, payload: &[u8]) -> Vec<u8> {
        let (mut header, size) = header(payload.len());
        (header[0], header[1]) = (first, header[1] | 0x80);
        [&header[..size], &[0; 4], payload].concat()
    }

    #[test]
    fn only_a_whole_request_from_a_listed_origin_is_accepted() {
        let listed = ["https://App.example/".to_string()];
        for (more, origins, expected) in [
            ("", None, None),
            ("Origin: https://other.example\r\n\r\n", None, Some("101")),
            ("Origin: https://app.example\r\n\r\n", Some(&listed[..]), Some("101")),
            ("\r\n", Some(&listed), Some("101")),
            ("Origin: https://app.example.evil\r\n\r\n", Some(&listed), Some("403")),
            (&format!("Cookie: {}", "x".repeat(MAX_REQUEST)), None, Some("400")),
        ] {
            assert_eq!(status(more, origins).as_deref(), expected, "{more:.40}");
        }
        assert!(!answer(b"GET / HTTP/1.1\r\n\r\n", None).unwrap().is_accepted);
    }

    #[test]
    fn packets_come_whole_however_they_are_cut_and_a_ping_is_answered() {
        let packet = tlv::encode(6, &[7; MAX_FRAME - 4]);
        let (front, back) = packet.split_at(100);
        let parts =
            [frame(0x02, front), frame(0x89, b"hi"), frame(0x80, back), frame(0x82, &packet)];
        let (bytes, mut room) = (parts.concat().repeat(3), vec![0; MAX_YIELD]);
        for cut in [1, 7, 9000, READ] {
            let (mut messages, mut got) = (Messages::default(), Vec::<u8>::new());
            for mut chunk in bytes.chunks(cut) {
                while !chunk.is_empty() {
                    let size = messages.read(&mut chunk, &mut room).unwrap();
                    got.extend(&room[..size]);
                }
            }
            assert!(got == packet.repeat(6) && messages.replies == b"\x8a\x02hi".repeat(3));
            assert_eq!(messages.read(io::empty(), &mut room), Err(None));
        }
    }

    #[test]
    fn a_bad_message_ends_the_connection_after_those_before_it() {
        for (bad, reason) in [
            (frame(0x81, b"text"), DropReason::Malformed),
            (frame(0x82, b"\x05\x09cut"), DropReason::Malformed),
            (b"\x82\xff\0\0\x01\0\0\0\0\0mask".to_vec(), DropReason::TooLarge),
        ] {
            let (mut messages, mut room) = (Messages::default(), vec![0; MAX_YIELD]);
            let bytes = [frame(0x82, b"\x05\x00"), bad].concat();
            assert_eq!(messages.read(&bytes[..], &mut room), Ok(2));
            assert_eq!(messages.read(io::empty(), &mut room), Err(Some(reason)));
        }
    }
}
