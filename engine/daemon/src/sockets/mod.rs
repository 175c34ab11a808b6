//! The thread that listens, accepts and dials, and so opens and closes every face.
//!
//! ```text
//!  listeners ─▶ endpoints ── a connected socket ─▶ the worker that holds the face
//!                   ▲                                   │
//!                   └────────── it has ended ───────────┘
//! ```
//!
//! It reads no packet, but for the datagram with which a new UDP peer calls, and a WebSocket request.

mod accept;
mod dial;
mod endpoint;
pub(crate) mod listener;
mod quota;
mod requests;
mod state;
mod websocket;

use std::os::fd::AsFd;
use std::time::Duration;

use mio::Events;
use oche_forward::Millis;

pub(crate) use self::state::Sockets;
use self::state::Source;

impl Sockets {
    pub fn run(mut self) -> ! {
        let (mailbox, mut events) = (&self.router.sockets, Events::with_capacity(256));
        loop {
            self.now = self.router.now();
            // The only failure is an interruption, after which the loop just goes round.
            let _ = self.poll.poll(&mut events, Some(Duration::ZERO));
            std::iter::from_fn(|| mailbox.messages.pop()).for_each(|request| self.obey(request));
            for event in &events {
                match Source::of(event.token()) {
                    Source::Face(id) => self.finish_connecting(id),
                    Source::Request(key) => self.read_request(key),
                    Source::Listener(key) => _ = self.called.insert(key),
                }
            }
            let dues = [
                self.take_callers(),
                self.end_late_requests(),
                self.take_waiting(),
                self.run_timers(),
            ];
            let due: Option<Millis> = dues.into_iter().flatten().min();
            let (has_work, fds) = (|| !mailbox.messages.is_empty(), [self.poll.registry().as_fd()]);
            mailbox.waker.sleep(has_work, fds, due.map(|due| due.saturating_sub(self.now)));
        }
    }
}
