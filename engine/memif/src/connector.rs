//! The thread that makes and watches a port's connections.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::channel::{self, Channel, ControlListener};
use crate::handshake::{self, Agreed, OUT_OF_TURN};
use crate::queue::{QueuePair, RingPair, RingSlot};
use crate::receiver::Receiver;
use crate::sender::Sender;
use crate::session::{Peer, Session};
use crate::{Error, Role, Settings};

/// How often a client tries to connect, and a connection is checked.
const TICK: Duration = Duration::from_millis(100);

/// What happens to a port.
#[derive(Debug)]
pub enum Event<'a> {
    /// The queues have rings.
    Connected(&'a Peer),
    /// They have lost them.
    Disconnected(&'a Error),
    /// A connection could not be made. The same cause is not reported twice in a row.
    Failed(&'a Error),
}

/// An open port. Dropping it disconnects the peer and removes a server's socket.
pub struct Connector {
    /// The thread stops when this closes.
    lifeline: Option<UnixStream>,
    thread: Option<JoinHandle<()>>,
}

impl Connector {
    /// Opens a port and returns its queues, without waiting for a peer. `report` is called on the
    /// port's own thread, which starts in the caller's network namespace.
    pub fn open(
        settings: Settings,
        report: impl FnMut(Event<'_>) + Send + 'static,
    ) -> Result<(Self, Vec<QueuePair>), Error> {
        settings.check()?;
        channel::address(&settings.socket)?;
        let is_server = settings.role == Role::Server;
        let listener = is_server.then(|| ControlListener::bind(&settings.socket)).transpose()?;
        let inboxes = (0..settings.queues).map(|_| RingSlot::new().map(Arc::new));
        let inboxes = inboxes.collect::<Result<Vec<_>, _>>()?;
        let queues = inboxes.iter().cloned().map(QueuePair::new).collect();
        let (lifeline, stop) = UnixStream::pair()?;
        let (stop, report, retired) = (stop.into(), Box::new(report), Vec::new());
        let keeper = Keeper { settings, listener, inboxes, stop, report, retired };
        let thread = thread::Builder::new().name("memif".into()).spawn(|| keeper.run())?;
        Ok((Self { lifeline: Some(lifeline), thread: Some(thread) }, queues))
    }
}

impl Drop for Connector {
    fn drop(&mut self) {
        self.lifeline = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Keeper {
    settings: Settings,
    listener: Option<ControlListener>,
    inboxes: Vec<Arc<RingSlot>>,
    stop: OwnedFd,
    report: Box<dyn FnMut(Event<'_>) + Send>,
    /// Sessions that have ended, but that a queue has yet to leave.
    retired: Vec<Arc<Session>>,
}

/// What ended a wait.
#[derive(PartialEq)]
enum Wake {
    Stop,
    Message,
    Caller,
    Tick,
}

impl Keeper {
    fn run(mut self) {
        let (mut last_failure, mut wake) = (String::new(), Wake::Tick);
        while wake != Wake::Stop {
            let channel = match &self.listener {
                Some(listener) => (wake == Wake::Caller).then(|| listener.accept()),
                None => Some(Channel::connect(&self.settings.socket)),
            };
            match channel.map(|channel| self.serve(&channel?)) {
                Some(Ok(())) => last_failure.clear(),
                Some(Err(error)) if error.to_string() != last_failure => {
                    last_failure = error.to_string();
                    (self.report)(Event::Failed(&error));
                }
                // A caller that cannot be accepted would end the next wait at once.
                Some(Err(Error::Io(_))) if self.listener.is_some() => thread::sleep(TICK),
                _ => {}
            }
            wake = self.wait(None);
        }
    }

    /// Sees one connection through. It fails only if the handshake does.
    fn serve(&mut self, channel: &Channel) -> Result<(), Error> {
        let agreed = match self.settings.role {
            Role::Server => handshake::accept(channel, &self.settings),
            Role::Client => handshake::connect(channel, &self.settings),
        };
        let agreed = agreed.inspect_err(|error| channel.close(error))?;
        let (session, peer) = (agreed.session.clone(), agreed.peer());
        let Err(cause) = self.hand_out(agreed).and_then(|()| {
            (self.report)(Event::Connected(&peer));
            self.watch(channel, &session)
        });
        for inbox in &self.inboxes {
            session.interrupts.iter().for_each(|interrupt| inbox.unwatch(interrupt));
            inbox.deliver(RingPair::default());
        }
        channel.close(&cause);
        self.retired.push(session);
        (self.report)(Event::Disconnected(&cause));
        Ok(())
    }

    fn hand_out(&self, Agreed { session, receive, send, .. }: Agreed) -> Result<(), Error> {
        let (mut receive, mut send) = (receive.into_iter(), send.into_iter());
        for inbox in &self.inboxes {
            let mut rings = RingPair::default();
            if let Some((ring, interrupt)) = receive.next() {
                inbox.watch(&session.interrupts[interrupt])?;
                rings.receiver = Some(Receiver::new(ring));
            }
            rings.sender = send.next().map(|(ring, interrupt)| Sender::new(ring, interrupt));
            inbox.deliver(rings);
        }
        Ok(())
    }

    fn watch(
        &mut self,
        channel: &Channel,
        session: &Session,
    ) -> Result<std::convert::Infallible, Error> {
        loop {
            match (self.wait(Some(channel)), &self.listener) {
                (Wake::Stop, _) => return Err(Error::Unwelcome("the port was closed")),
                (Wake::Message, _) => return channel.receive().and(Err(OUT_OF_TURN)),
                (Wake::Caller, Some(listener)) => match listener.accept() {
                    Ok(other) => other.close(&Error::Unwelcome("the server has another client")),
                    Err(_) => thread::sleep(TICK),
                },
                _ => {}
            }
            session.check()?;
        }
    }

    fn wait(&mut self, channel: Option<&Channel>) -> Wake {
        self.retired.retain(|session| {
            session.unjam();
            Arc::strong_count(session) > 1
        });
        let sources = [
            Some((Wake::Stop, self.stop.as_fd())),
            channel.map(|channel| (Wake::Message, channel.fd())),
            self.listener.as_ref().map(|listener| (Wake::Caller, listener.fd())),
        ];
        let (wakes, fds): (Vec<_>, Vec<_>) = sources.into_iter().flatten().unzip();
        let mut outcomes = wakes.into_iter().zip(channel::wait(&fds, TICK));
        outcomes.find_map(|(wake, is_ready)| is_ready.then_some(wake)).unwrap_or(Wake::Tick)
    }
}
