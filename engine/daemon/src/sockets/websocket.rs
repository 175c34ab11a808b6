//! Answering the request with which a WebSocket caller begins. Until then it has no face.

use std::io::{self, Read};
use std::os::fd::AsRawFd;

use mio::Interest;
use nix::sys::socket::{MsgFlags, recv};
use oche_forward::{DropReason, Millis};
use oche_port::websocket::{self, MAX_REQUEST};

use super::quota::User;
use super::state::{Caller, Sockets, Source};

/// How long a caller may take over its request.
const PATIENCE: Millis = 5000;

impl Sockets {
    /// Its user has been charged for a face.
    pub(super) fn await_request(&mut self, caller: Caller, user: User) {
        // Keys ascend, so the first is the oldest.
        let key = self.requests.last_key_value().map_or(0, |(key, _)| key.wrapping_add(1));
        match self.watch(&caller.socket, Source::Request(key), Interest::READABLE) {
            Ok(()) => _ = self.requests.insert(key, (caller, user, self.now + PATIENCE)),
            Err(_) => self.refuse_request(user),
        }
    }

    /// The request is left in the socket until it is whole, so a slow caller costs no memory here.
    pub(super) fn read_request(&mut self, key: u32) {
        let Some((Caller { socket, .. }, user, _)) = self.requests.get(&key) else { return };
        let (mut bytes, origins) =
            ([0; MAX_REQUEST], self.router.config.websocket.origins.as_deref());
        let answer = match recv(socket.as_raw_fd(), &mut bytes, MsgFlags::MSG_PEEK) {
            Ok(0) => None,
            Ok(size) => match websocket::answer(&bytes[..size], origins) {
                None => return,
                Some(it) if it.is_accepted && !self.has_room_for_host(*user) => Some(it.busy()),
                answer => answer,
            },
            Err(nix::Error::EAGAIN | nix::Error::EINTR) => return,
            Err(_) => None,
        };
        let respond = |answer: websocket::Answer| -> io::Result<bool> {
            { socket }.read_exact(&mut bytes[..answer.request])?;
            let sent = socket.send_with_flags(&answer.response, libc::MSG_NOSIGNAL)?;
            self.unwatch(socket)?;
            Ok(answer.is_accepted && sent == answer.response.len())
        };
        let is_accepted = answer.map(respond).is_some_and(|outcome| outcome.unwrap_or(false));
        match self.requests.remove(&key) {
            Some((caller, user, _)) if is_accepted => {
                self.waiting.entry(user).or_default().push_back(caller);
            }
            refused => refused.into_iter().for_each(|(_, user, _)| self.refuse_request(user)),
        }
    }

    /// Returns when the next will be late.
    pub(super) fn end_late_requests(&mut self) -> Option<Millis> {
        loop {
            let oldest = self.requests.first_entry()?;
            let &(_, user, deadline) = oldest.get();
            if deadline > self.now {
                return Some(deadline);
            }
            oldest.remove();
            self.refuse_request(user);
        }
    }

    fn refuse_request(&mut self, user: User) {
        self.quota.give_back(user);
        self.router.sockets.drops.count(DropReason::HandshakeRefused);
    }
}
