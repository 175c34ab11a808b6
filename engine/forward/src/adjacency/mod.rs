//! Finding the router at the other end of a link, trusting it, and noticing when it goes.
//!
//! This runs in the engine and not in control, so that neighbours do not notice when control
//! restarts. It needs no clock that routers agree on, and stores nothing across a restart.
//!
//! ```text
//!  A ── challenge a ──────────────────▶ B    a stranger: B only answers
//!  A ◀─ challenge b, echo a ─────────── B    A accepts B's session, and changes its challenge
//!  A ── echo b, heard B's session ────▶ B    B accepts A's, and is up
//!  A ◀─ heard A's session ───────────── B    A is up
//! ```
//!
//! A recording cannot echo the present challenge, so it never starts a session. Within a session
//! each sequence number is taken once.
//!
//! An overloaded NIC drops hellos with all else, so a link is not given up for a few lost ones. Once
//! half of the hold time has passed, this end asks for more: it keeps changing its challenge, and a
//! neighbour answers each change at once. And traffic from the neighbour extends the hold time,
//! though only so far, because anyone could have forged it.
//!
//! Between two ends that both probe the [`path`], the link is up only once a probe has crossed each way.

pub mod path;
pub(crate) mod replay;
pub mod signal;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use oche_wire::NameBuf;
use oche_wire::ethernet::Mac;
use oche_wire::lp::Plane;

use self::path::{Medium, Path, Shape};
use self::replay::Window;
use crate::adjacency::signal::{Body, Hello, Keys, PathReport, Signal};
use crate::{DropReason, Millis};

/// A neighbour's hold time is brought into this range.
const HOLD: RangeInclusive<Millis> = 10..=600_000;
/// A link that has just come into use may lose its first hellos. So the time between them starts
/// at this, and doubles.
const FIRST_INTERVAL: Millis = 10;
/// An overdue neighbour is asked this many times in a hold time, and at most every millisecond.
const PLEAS: Millis = 256;
/// Traffic alone keeps a link up for this many hold times.
const TRAFFIC_HOLDS: Millis = 10;

/// What a router says of itself.
#[derive(Clone)]
pub struct Identity {
    /// Its name.
    pub router: NameBuf,
    /// Random, not zero, and new at each start.
    pub instance: u64,
    /// Its forwarding plane.
    pub plane: Plane,
    /// Its routing protocol.
    pub protocol: String,
    /// The time between hellos.
    pub interval: Millis,
    /// How long neighbours should trust it without one.
    pub hold: Millis,
    /// What it signs with.
    pub keys: Keys,
}

/// How a link stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Nothing is heard.
    Down,
    /// A router is heard, and does not hear this one.
    OneWay,
    /// Hellos come, with signatures that do not hold.
    WrongKey,
    /// The neighbour forwards by other rules.
    WrongPlane,
    /// Hellos pass both ways, and packets that are sent as traffic is do not.
    NoPath,
    /// The link carries traffic by static routes, but the two cannot exchange routes.
    WrongProtocol,
    /// The link carries traffic, but no process keeps the neighbour's table up to date.
    NoControl,
    /// Each end has accepted the other.
    Up,
}

impl State {
    /// The word for it in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Down => "down",
            Self::OneWay => "one-way",
            Self::WrongKey => "wrong-key",
            Self::WrongPlane => "wrong-plane",
            Self::NoPath => "no-path",
            Self::WrongProtocol => "wrong-protocol",
            Self::NoControl => "no-control",
            Self::Up => "up",
        }
    }
}

/// A router that has answered our challenge.
struct Neighbor {
    hello: Hello,
    session: u64,
    /// The sequence number of `hello`.
    sequence: u64,
    window: Window,
    /// When `hello` came.
    heard: Millis,
    expires: Millis,
    /// Present if both ends probe.
    path: Option<Path>,
}

impl Neighbor {
    fn hold(&self) -> Millis {
        hold_of(&self.hello)
    }

    /// A hold time is at least two hellos long, so by then one has been lost.
    fn overdue(&self) -> Millis {
        self.heard + self.hold() * 9 / 16
    }
}

fn hold_of(hello: &Hello) -> Millis {
    hello.hold.clamp(*HOLD.start(), *HOLD.end())
}

/// The last hello that was not believed. It is kept only to be shown.
struct Stranger {
    hello: Hello,
    is_authentic: bool,
    expires: Millis,
}

/// One end of a link between two oche routers.
pub struct Adjacency {
    identity: Identity,
    address: Mac,
    /// Makes numbers that others cannot foresee.
    secret: Keys,
    session: u64,
    sequence: u64,
    challenge: u64,
    neighbor: Option<Neighbor>,
    stranger: Option<Stranger>,
    /// A stranger's challenge, for the next hello to echo.
    owed: Option<u64>,
    next_hello: Millis,
    interval: Millis,
    next_plea: Millis,
    /// The face's count of what it has received, and when that was noted.
    traffic: (u64, Millis),
    /// Present if this end probes paths.
    medium: Option<Medium>,
    /// How many batches of probes it has sent.
    batches: u64,
    lacks_control: bool,
}

impl Adjacency {
    /// An end that has heard nothing, and speaks at once. `address` is its own on an Ethernet face,
    /// and else zeroes. The seed must be secret, and used for no other link or start.
    pub fn new(identity: Identity, address: Mac, seed: [u8; 32]) -> Self {
        let secret = Keys::new([seed]);
        let session = successor(&secret, 0);
        Self {
            challenge: successor(&secret, session),
            identity,
            address,
            secret,
            session,
            sequence: 0,
            neighbor: None,
            stranger: None,
            owed: None,
            next_hello: 0,
            interval: FIRST_INTERVAL,
            next_plea: 0,
            traffic: (0, 0),
            medium: None,
            batches: 0,
            lacks_control: false,
        }
    }

    /// Has it agree on a size with its neighbour, and prove that the path carries that.
    pub fn probing(self, medium: Medium) -> Self {
        Self { medium: Some(medium), ..self }
    }

    /// Signs and checks with other keys from now on. The session goes on.
    pub fn set_keys(&mut self, keys: Keys) {
        self.identity.keys = keys;
    }

    /// Says whether this router has gone without a control process, which a hello tells at once.
    pub fn set_lacks_control(&mut self, lacks_control: bool) {
        if std::mem::replace(&mut self.lacks_control, lacks_control) != lacks_control {
            self.next_hello = 0;
        }
    }

    /// The neighbour's hello, if the link carries traffic.
    pub fn up(&self) -> Option<&Hello> {
        let path = self.neighbor.as_ref()?.path.as_ref();
        self.two_way().filter(|hello| {
            path.is_none_or(|path| {
                path.proven.is_some() && hello.path.is_some_and(|it| it.path_mtu > 0)
            })
        })
    }

    /// The neighbour's hello, if each end has accepted the other.
    fn two_way(&self) -> Option<&Hello> {
        self.accepted().filter(|hello| {
            hello.heard == self.session && hello.plane == self.identity.plane.code()
        })
    }

    /// The neighbour's hello, if this end has accepted it.
    pub fn accepted(&self) -> Option<&Hello> {
        Some(&self.neighbor.as_ref()?.hello)
    }

    /// How traffic is to be sent, if the two ends have proved a way.
    pub fn shape(&self) -> Option<Shape> {
        self.neighbor.as_ref()?.path.as_ref()?.proven
    }

    /// The neighbour's session, which changes when it restarts or makes its face anew.
    pub fn heard_session(&self) -> Option<u64> {
        self.neighbor.as_ref().map(|neighbor| neighbor.session)
    }

    /// How the link stands, and the hello that says so. Only one that is up is to be believed.
    pub fn state(&self) -> (State, Option<&Hello>) {
        let (hello, is_authentic) = match (&self.neighbor, &self.stranger) {
            (Some(neighbor), _) => (&neighbor.hello, true),
            (None, Some(stranger)) => (&stranger.hello, stranger.is_authentic),
            (None, None) => return (State::Down, None),
        };
        let state = if !is_authentic {
            State::WrongKey
        } else if hello.plane != self.identity.plane.code() {
            State::WrongPlane
        } else if self.two_way().is_none() {
            State::OneWay
        } else if self.up().is_none() {
            State::NoPath
        } else if hello.protocol != self.identity.protocol {
            State::WrongProtocol
        } else if hello.lacks_control {
            State::NoControl
        } else {
            State::Up
        };
        (state, Some(hello))
    }

    /// Takes in a signalling packet, and returns its routing payload if it has one. `source` is
    /// like the address given to [`Self::new`]. Call [`Self::poll`] after it.
    pub fn receive<'a>(
        &mut self,
        now: Millis,
        packet: &'a [u8],
        source: Mac,
    ) -> Result<Option<&'a [u8]>, DropReason> {
        let (Signal { session, sequence, body }, is_authentic) =
            Signal::parse(packet, &self.identity.keys).or(Err(DropReason::Malformed))?;
        match body {
            Body::Hello(hello) if !is_authentic => {
                self.stranger = Some(Stranger { hello, is_authentic, expires: self.lapse(now) });
                Err(DropReason::WrongKey)
            }
            _ if !is_authentic => Err(DropReason::WrongKey),
            Body::Hello(hello) if hello.address != source => Err(DropReason::Replayed),
            Body::Hello(hello) => self.hear(now, session, sequence, hello).map(|()| None),
            // A recording of one has a number that was heard before, or is overtaken by the next.
            Body::Probe { number, .. } => {
                let known = self.neighbor.as_mut().filter(|known| known.session == session);
                let path = known.and_then(|it| it.path.as_mut()).ok_or(DropReason::NotNeighbor)?;
                if number > path.heard {
                    (path.heard, self.next_hello) = (number, now);
                }
                Ok(None)
            }
            Body::Routing(payload) => {
                let is_up = self.up().is_some();
                let known = self.neighbor.as_mut().filter(|_| is_up);
                let known = known.ok_or(DropReason::NotNeighbor)?;
                let is_new = known.session == session && known.window.take(sequence);
                if is_new { Ok(Some(payload)) } else { Err(DropReason::Replayed) }
            }
        }
    }

    /// The packet that carries a routing payload.
    pub fn seal(&mut self, payload: &[u8]) -> Vec<u8> {
        self.encode(Body::Routing(payload))
    }

    /// Takes any count of the face's traffic in. Call it before [`Self::poll`].
    pub fn note_traffic(&mut self, now: Millis, count: u64) {
        let (before, then) = std::mem::replace(&mut self.traffic, (count, now));
        if let Some(known) = self.neighbor.as_mut().filter(|_| count != before) {
            let latest = known.heard + TRAFFIC_HOLDS * known.hold();
            // Less than a hello earns, so that a link which fails outright is noticed no later.
            known.expires = known.expires.max(latest.min(then + known.hold() * 3 / 4));
        }
    }

    /// Forgets a silent neighbour, and returns a hello if one is due.
    pub fn poll(&mut self, now: Millis) -> Option<Vec<u8>> {
        if self.neighbor.as_ref().is_some_and(|neighbor| neighbor.expires <= now) {
            self.reset();
        }
        self.stranger.take_if(|stranger| stranger.expires <= now);
        let overdue =
            self.neighbor.as_ref().filter(|known| now >= known.overdue().max(self.next_plea));
        if let Some(known) = overdue {
            (self.next_hello, self.next_plea) = (now, now + known.hold().div_ceil(PLEAS));
            // A neighbour that has restarted needs the challenge to hold still for a round trip.
            if !self.stranger.as_ref().is_some_and(|stranger| stranger.is_authentic) {
                self.challenge = successor(&self.secret, self.challenge);
            }
        }
        if now < self.next_hello {
            return None;
        }
        if self.up().is_some() {
            self.interval = self.identity.interval;
        }
        self.next_hello = now + self.interval.min(self.identity.interval);
        self.interval = self.interval.saturating_mul(2);
        let known = self.neighbor.as_ref();
        let hello = Hello {
            router: self.identity.router.clone(),
            instance: self.identity.instance,
            address: self.address,
            challenge: self.challenge,
            echo: self.owed.take().or(known.map(|known| known.hello.challenge)).unwrap_or(0),
            heard: known.map_or(0, |known| known.session),
            hold: self.identity.hold,
            plane: self.identity.plane.code(),
            protocol: self.identity.protocol.clone(),
            lacks_control: self.lacks_control,
            path: self.medium.map(|medium| PathReport {
                mtu: medium.mtu as u64,
                path_mtu: self.shape().map_or(0, |shape| shape.size as u64),
                probe: known.and_then(|known| known.path.as_ref()).map_or(0, |path| path.heard),
            }),
        };
        Some(self.encode(Body::Hello(hello)))
    }

    /// The probes that are due, each to be sent as traffic of its shape would be.
    pub fn probes(&mut self, now: Millis) -> Vec<(Shape, Vec<u8>)> {
        let is_heard = self.two_way().is_some();
        let path = self.neighbor.as_mut().filter(|_| is_heard).and_then(|it| it.path.as_mut());
        let due = path.map_or(Vec::new(), |path| path.probes(now, self.batches + 1));
        self.batches += u64::from(!due.is_empty());
        let encode = |number, padding| {
            let body = Body::Probe { number, padding };
            Signal { session: self.session, sequence: 0, body }.encode(&self.identity.keys)
        };
        // With this much padding or more, no length grows another byte.
        let wrapping = |number| encode(number, 256).len() - 256;
        due.into_iter()
            .map(|(it, number)| (it, encode(number, it.size - wrapping(number))))
            .collect()
    }

    /// When [`Self::poll`] or [`Self::probes`] next has work.
    pub fn deadline(&self) -> Millis {
        let due = |known: &Neighbor| {
            let path = self.two_way().and(known.path.as_ref()).map_or(Millis::MAX, Path::deadline);
            known.expires.min(known.overdue().max(self.next_plea)).min(path)
        };
        self.neighbor.as_ref().map_or(self.next_hello, |known| due(known).min(self.next_hello))
    }

    /// Forgets the neighbour, as when the link loses carrier, and starts to look for one again.
    pub fn reset(&mut self) {
        (self.neighbor, self.stranger) = (None, None);
        (self.next_hello, self.interval) = (0, FIRST_INTERVAL);
        self.challenge = successor(&self.secret, self.challenge);
    }

    fn hear(
        &mut self,
        now: Millis,
        session: u64,
        sequence: u64,
        hello: Hello,
    ) -> Result<(), DropReason> {
        let expires = now + hold_of(&hello);
        if let Some(known) = self.neighbor.as_mut().filter(|known| known.session == session) {
            if sequence < known.sequence || !known.window.take(sequence) {
                return Err(DropReason::Replayed);
            }
            // Answering news at once brings a link up in two round trips.
            if (known.hello.challenge, known.hello.heard) != (hello.challenge, hello.heard) {
                self.next_hello = now;
            }
            if let Some((path, theirs)) = known.path.as_mut().zip(hello.path) {
                let before = path.proven;
                path.hear(now, theirs.probe);
                if path.proven != before {
                    self.next_hello = now;
                }
            }
            (known.hello, known.sequence) = (hello, sequence);
            (known.heard, known.expires) = (now, expires);
            return Ok(());
        }
        let is_second = self.neighbor.as_ref().is_some_and(|known| {
            known.hello.router != hello.router && known.hello.address != hello.address
        });
        if is_second || hello.router == self.identity.router || hello.address.is_group() {
            return Err(DropReason::HelloRefused);
        }
        if hello.echo == self.challenge {
            self.reset();
            let window = Window::after(sequence);
            let begin = |(own, theirs)| Path::new(own, &theirs, self.identity.hold, self.batches);
            let path = self.medium.zip(hello.path).map(begin);
            self.neighbor =
                Some(Neighbor { hello, session, sequence, window, heard: now, expires, path });
            return Ok(());
        }
        // It is a recording, or a router that has just started. Only the second can use an answer.
        (self.owed, self.next_hello) = (Some(hello.challenge), now);
        self.stranger = Some(Stranger { hello, is_authentic: true, expires: self.lapse(now) });
        if self.neighbor.is_some() { Err(DropReason::Replayed) } else { Ok(()) }
    }

    /// When a stranger is no longer shown.
    fn lapse(&self, now: Millis) -> Millis {
        now + self.identity.hold
    }

    fn encode(&mut self, body: Body<'_>) -> Vec<u8> {
        self.sequence += 1;
        Signal { session: self.session, sequence: self.sequence, body }.encode(&self.identity.keys)
    }
}

/// The next of a series of numbers, none of them zero.
fn successor(secret: &Keys, number: u64) -> u64 {
    let bytes = secret.sign(&number.to_be_bytes());
    u64::from_be_bytes(std::array::from_fn(|at| bytes[at])).max(1)
}
