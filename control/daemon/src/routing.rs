//! Driving the routing protocol, if the router has one.

use std::time::{Duration, Instant};

use ahash::HashMap;
use oche_formats::config::{self, Config};
use oche_formats::message::FaceState;
use oche_routing::{Adara, Discovery, Epoch, Link, NeighborStatus, Protocol, Reject, Router};
use oche_wire::{AnchorId, Distance, FaceId, Name};

use crate::rib::{Rib, Strategy};

pub(crate) struct Routing<'a> {
    config: &'a Config,
    protocol: Option<Box<dyn Protocol>>,
    started: Instant,
    /// Each configured face that has been seen, with its link while that is up.
    links: HashMap<FaceId, Option<Link>>,
}

impl<'a> Routing<'a> {
    pub fn new(config: &'a Config, settings: oche_routing::Config) -> Self {
        let now = Duration::ZERO;
        let mut protocol: Option<Box<dyn Protocol>> = match config.routing.protocol {
            config::Protocol::Static => None,
            config::Protocol::Dcr => Some(Box::new(Router::dcr(now, settings))),
            config::Protocol::Lscr => Some(Box::new(Router::lscr(now, settings))),
            config::Protocol::Adara => {
                let components = config.routing.discovery_components as usize;
                Some(Box::new(Adara::new(
                    settings,
                    Discovery { components, ..Discovery::default() },
                )))
            }
        };
        if let Some(protocol) = &mut protocol {
            // These draw Interests with forwarding hints. The engine needs no route for them.
            config.regions.iter().for_each(|region| protocol.announce(now, region.as_name()));
        }
        Self { config, protocol, started: Instant::now(), links: HashMap::default() }
    }

    pub fn set_face(&mut self, face: &FaceState) {
        let (config, id) = (self.config, FaceId(face.id));
        let Some(settings) = config.faces.iter().find(|each| each.name == face.name) else {
            return;
        };
        let Some(protocol) = &mut self.protocol else { return };
        let ours = config.routing.protocol.to_string();
        let neighbor = face.neighbor.as_ref().filter(|neighbor| neighbor.protocol == ours);
        let link = neighbor.map(|neighbor| Link {
            neighbor: AnchorId(neighbor.anchor),
            cost: Distance(face.cost),
            max_payload: neighbor.max_payload,
            max_prefixes: settings.max_prefixes.unwrap_or(config.limits.prefixes_per_face) as usize,
        });
        let now = self.started.elapsed();
        match self.links.insert(id, link) {
            None if settings.accept.iter().all(|prefix| !prefix.as_name().is_root()) => {
                protocol.set_allowed(now, id, Some(&settings.accept));
            }
            Some(Some(former)) if link.is_none_or(|link| link.neighbor != former.neighbor) => {
                protocol.link_down(now, id);
            }
            _ => {}
        }
        if let Some(link) = link {
            protocol.link_up(now, id, link);
        }
    }

    /// What the RIB tells of the prefixes that this router is an anchor of.
    pub fn announcer(&mut self) -> impl FnMut(Name<'_>, Option<Strategy>) {
        let now = self.started.elapsed();
        let regions = &self.config.regions;
        let mut protocol = self.protocol.as_deref_mut();
        move |prefix, role| {
            let Some(protocol) = &mut protocol else { return };
            protocol.set_multicast(now, prefix, role == Some(Strategy::Multicast));
            if role.is_some() {
                protocol.announce(now, prefix);
            } else if regions.iter().all(|region| region.as_name() != prefix) {
                protocol.withdraw(now, prefix);
            }
        }
    }

    pub fn receive(&mut self, face: FaceId, payload: &[u8]) -> Result<(), Reject> {
        let protocol = self.protocol.as_mut().ok_or(Reject::WrongProtocol)?;
        protocol.receive(self.started.elapsed(), face, payload)
    }

    pub fn discover(&mut self, name: &[u8]) {
        if let (Some(protocol), Ok(name)) = (&mut self.protocol, Name::from_bytes(name)) {
            protocol.discover(self.started.elapsed(), name);
        }
    }

    /// Runs the timers, and gives the RIB what has changed. An epoch is owed [`Self::installed`].
    pub fn teach(&mut self, rib: &mut Rib) -> Option<Epoch> {
        let (protocol, now) = (self.protocol.as_mut()?, self.started.elapsed());
        protocol.tick(now);
        let epoch = protocol.changes(now, &mut |change| rib.learn(change));
        protocol.tree_changes(&mut |prefix, edges| rib.learn_tree(prefix, edges));
        epoch
    }

    pub fn installed(&mut self, epoch: Epoch) {
        if let Some(protocol) = &mut self.protocol {
            protocol.installed(self.started.elapsed(), epoch);
        }
    }

    pub fn transmit(&mut self) -> Option<(FaceId, Vec<u8>)> {
        self.protocol.as_mut()?.transmit(self.started.elapsed())
    }

    /// How long until [`Self::teach`] is due.
    pub fn timeout(&self) -> Option<Duration> {
        Some(self.protocol.as_ref()?.deadline()?.saturating_sub(self.started.elapsed()))
    }

    pub fn has_caught_up(&self) -> bool {
        self.protocol.as_ref().is_none_or(|protocol| protocol.caught_up())
    }

    pub fn neighbor(&self, face: FaceId) -> Option<NeighborStatus> {
        self.protocol.as_ref()?.neighbor(face)
    }
}
