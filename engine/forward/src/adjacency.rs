//! Finding the router at the other end of a link, and noticing when it goes.
//!
//! This runs in the engine and not in control, so that neighbours do not notice when control
//! restarts. A link is up when each end has seen its own instance in the other's hello.

use std::ops::RangeInclusive;

use oche_wire::NameBuf;
use oche_wire::ethernet::Mac;
use oche_wire::lp::Plane;

use crate::signal::{Hello, Signal};
use crate::{DropReason, Millis};

/// A neighbour's hold time is brought into this range.
const HOLD: RangeInclusive<Millis> = 10..=600_000;

/// What a router says of itself.
#[derive(Clone, Debug)]
pub struct Identity {
    /// Its name.
    pub router: NameBuf,
    /// Random, not zero, and new at each start.
    pub instance: u64,
    /// Its routing protocol.
    pub protocol: String,
    /// The time between hellos.
    pub interval: Millis,
    /// How long neighbours should trust it without one.
    pub hold: Millis,
}

/// The router that is heard on a link.
#[derive(Clone, Debug)]
pub struct Neighbor {
    /// Its last hello.
    pub hello: Hello,
    /// Where that came from.
    pub address: Mac,
    expires: Millis,
}

/// One end of a link between two oche routers.
#[derive(Debug)]
pub struct Adjacency {
    identity: Identity,
    neighbor: Option<Neighbor>,
    sequence: u64,
    next_hello: Millis,
}

impl Adjacency {
    /// An end that has heard nothing, and speaks at once.
    pub fn new(identity: Identity) -> Self {
        Self { identity, neighbor: None, sequence: 0, next_hello: 0 }
    }

    /// The router that is heard, whether or not the link is up.
    pub fn heard(&self) -> Option<&Neighbor> {
        self.neighbor.as_ref()
    }

    /// The neighbour, if the link is up.
    pub fn up(&self) -> Option<&Neighbor> {
        self.heard().filter(|neighbor| {
            neighbor.hello.heard == self.identity.instance && neighbor.hello.plane == Plane::DART
        })
    }

    /// Takes in a hello from this address.
    pub fn receive(&mut self, now: Millis, hello: Hello, address: Mac) -> Result<(), DropReason> {
        let is_valid = hello.instance != 0 && !address.is_group();
        let conflicts = self.heard().is_some_and(|known| {
            let is_stale =
                known.hello.instance == hello.instance && known.hello.sequence >= hello.sequence;
            is_stale || (known.hello.router != hello.router && known.address != address)
        });
        if !is_valid || conflicts || hello.router == self.identity.router {
            return Err(DropReason::HelloRefused);
        }
        // Answering news at once brings a link up in one round trip and a half.
        let news = |hello: &Hello| (hello.instance, hello.heard);
        if self.heard().is_none_or(|known| news(&known.hello) != news(&hello)) {
            self.next_hello = now;
        }
        let expires = now + hello.hold.clamp(*HOLD.start(), *HOLD.end());
        self.neighbor = Some(Neighbor { hello, address, expires });
        Ok(())
    }

    /// Forgets a silent neighbour, and returns a hello if one is due.
    pub fn poll(&mut self, now: Millis) -> Option<Vec<u8>> {
        self.neighbor.take_if(|neighbor| neighbor.expires <= now);
        if now < self.next_hello {
            return None;
        }
        self.next_hello = now + self.identity.interval;
        self.sequence += 1;
        let hello = Hello {
            router: self.identity.router.clone(),
            instance: self.identity.instance,
            sequence: self.sequence,
            heard: self.heard().map_or(0, |neighbor| neighbor.hello.instance),
            hold: self.identity.hold,
            plane: Plane::DART,
            protocol: self.identity.protocol.clone(),
        };
        Some(Signal::Hello(hello).encode())
    }

    /// When [`Self::poll`] next has work.
    pub fn deadline(&self) -> Millis {
        self.heard().map_or(self.next_hello, |neighbor| neighbor.expires.min(self.next_hello))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn end(name: &str, instance: u64) -> Adjacency {
        let (router, protocol) = (name.parse().unwrap(), "dcr".into());
        Adjacency::new(Identity { router, instance, protocol, interval: 100, hold: 300 })
    }

    fn hello(from: &mut Adjacency, now: Millis) -> Option<(Hello, Mac)> {
        let packet = from.poll(now)?;
        let Ok(Signal::Hello(hello)) = Signal::parse(&packet) else { panic!("not a hello") };
        let address = Mac([2, 0, 0, 0, 0, *hello.router.as_name().as_bytes().last().unwrap()]);
        Some((hello, address))
    }

    fn tell(from: &mut Adjacency, to: &mut Adjacency, now: Millis) -> bool {
        hello(from, now).is_some_and(|(hello, address)| to.receive(now, hello, address).is_ok())
    }

    fn connected() -> (Adjacency, Adjacency) {
        let (mut a, mut b) = (end("/a", 1), end("/b", 2));
        while tell(&mut a, &mut b, 0) | tell(&mut b, &mut a, 0) {}
        assert!(a.up().is_some() && b.up().is_some());
        (a, b)
    }

    #[test]
    fn a_link_that_works_one_way_does_not_come_up() {
        let (mut a, mut b) = (end("/a", 1), end("/b", 2));
        assert!(tell(&mut a, &mut b, 0) && tell(&mut a, &mut b, 100));
        assert!(b.heard().is_some() && b.up().is_none());
    }

    #[test]
    fn a_silent_neighbour_is_dropped_at_its_hold_time_and_learns_of_it() {
        let (mut a, mut b) = connected();
        assert!(tell(&mut a, &mut b, 299) && a.up().is_some());
        assert!(tell(&mut a, &mut b, 399));
        assert!(a.up().is_none() && b.up().is_none());
    }

    #[test]
    fn a_restarted_neighbour_takes_the_link_down_until_it_has_heard_us() {
        let (mut a, _) = connected();
        let mut b = end("/b", 3);
        assert!(tell(&mut b, &mut a, 10) && a.up().is_none());
        assert!(tell(&mut a, &mut b, 10) && tell(&mut b, &mut a, 10));
        assert_eq!(a.up().unwrap().hello.instance, 3);
    }

    #[test]
    fn a_third_router_our_own_name_and_an_old_hello_change_nothing() {
        let (mut a, mut b) = connected();
        assert!(!tell(&mut end("/c", 3), &mut a, 10));
        assert!(!tell(&mut end("/a", 4), &mut a, 10));
        let (old, address) = hello(&mut b, 100).unwrap();
        assert!(tell(&mut b, &mut a, 200));
        assert_eq!(a.receive(200, old, address), Err(DropReason::HelloRefused));
        assert_eq!(a.up().unwrap().hello.instance, 2);
    }
}
