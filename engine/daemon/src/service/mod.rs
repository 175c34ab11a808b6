//! The thread that does the engine's I/O through the kernel, and keeps its links alive.

mod app;
mod apps;
mod listener;
mod neighbors;

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixListener;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use self::apps::Apps;
pub(crate) use self::listener::listen;
use self::neighbors::Neighbors;
use crate::courier::Courier;
use crate::router::{QUEUE, Router};

/// Every other token is the id of an application's face.
const BELL: Token = Token(0);
const LISTENER: Token = Token(1);

pub(crate) struct Service {
    poll: Poll,
    courier: Courier,
    apps: Apps,
    neighbors: Neighbors,
}

impl Service {
    pub fn new(router: &'static Router, listener: UnixListener) -> io::Result<Self> {
        let poll = Poll::new()?;
        listener.set_nonblocking(true)?;
        let mut listener = mio::net::UnixListener::from_std(listener);
        let bell = router.service_bell.fd().as_raw_fd();
        poll.registry().register(&mut SourceFd(&bell), BELL, Interest::READABLE)?;
        poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
        Ok(Self {
            apps: Apps::new(router, listener, poll.registry().try_clone()?),
            poll,
            courier: Courier::new(router, &router.service_drops),
            neighbors: Neighbors::new(router),
        })
    }

    pub fn run(mut self) -> ! {
        let router = self.courier.router;
        let mut events = Events::with_capacity(256);
        loop {
            let now = router.now();
            let deadlines =
                [self.neighbors.run(now, &mut self.courier), self.apps.run(now, &mut self.courier)];
            self.pass_commands();
            let wait = deadlines.into_iter().flatten().min().map(|due| due.saturating_sub(now));
            router.service_bell.sleep(|| {
                let is_idle = router.deliveries.is_empty()
                    && router.commands.is_empty()
                    && router.ports.iter().all(|port| port.signals.is_empty());
                let wait = if is_idle { wait } else { Some(0) };
                // The only failure is an interruption, after which the loop just goes round.
                let _ = self.poll.poll(&mut events, wait.map(Duration::from_millis));
            });
            for event in &events {
                match event.token() {
                    // mio reports each write to the bell, so it need not be silenced.
                    BELL => {}
                    LISTENER => self.apps.has_callers(),
                    _ => self.apps.notice(event),
                }
            }
        }
    }

    fn pass_commands(&mut self) {
        let router = self.courier.router;
        for packet in std::iter::from_fn(|| router.commands.pop()).take(QUEUE) {
            match router.control.pass_command(packet.face, packet.frame.bytes()) {
                Ok(()) => self.courier.frames.release(packet.frame),
                Err(reason) => self.courier.discard(packet.frame, reason),
            }
        }
    }
}
