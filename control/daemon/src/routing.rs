//! Driving the routing protocol, if the router has one.

use std::time::{Duration, Instant};

use ahash::HashMap;
use oche_formats::config::{self, Config};
use oche_formats::message::FaceState;
use oche_routing::{
    Adara, Damping, Discovery, Epoch, Link, NeighborStatus, Protocol, Reject, Router,
};
use oche_wire::{AnchorId, Distance, FaceId, Name};

use crate::rib::{Rib, Strategy};

/// As with OSPF's stub routers, traffic that has no other way still gets through. It is the cost
/// of a link of a router that is leaving, to one that has no control, and of one that keeps failing.
const LAST_RESORT: Distance = Distance(30_000);

pub(crate) struct Routing<'a> {
    config: &'a Config,
    protocol: Option<Box<dyn Protocol>>,
    started: Instant,
    /// The faces' part of the configuration, which a reload changes.
    settings: Vec<config::Face>,
    /// Those that are up.
    links: HashMap<FaceId, Link>,
    /// Of each that has ever failed.
    failures: HashMap<FaceId, Damping>,
    /// When the next damped one is trusted again.
    next_reuse: Option<Duration>,
    is_leaving: bool,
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
        Self {
            config,
            protocol,
            started: Instant::now(),
            settings: config.faces.clone(),
            links: HashMap::default(),
            failures: HashMap::default(),
            next_reuse: None,
            is_leaving: false,
        }
    }

    /// Takes the faces' settings from a reloaded configuration.
    pub fn reconfigure(&mut self, settings: Vec<config::Face>, rib: &Rib) {
        self.settings = settings;
        rib.faces().values().for_each(|face| self.set_face(face));
    }

    /// A face that the settings do not name yet carries no routing.
    pub fn set_face(&mut self, face: &FaceState) {
        let (config, id) = (self.config, FaceId(face.id));
        let Some(settings) = self.settings.iter().find(|each| each.name == face.name) else {
            return;
        };
        let ours = config.routing.protocol.to_string();
        let neighbor = face.neighbor.as_ref().filter(|neighbor| neighbor.protocol == ours);
        let now = self.started.elapsed();
        if neighbor.is_none() && self.links.contains_key(&id) {
            self.failures.entry(id).or_default().fail(now);
        }
        let damped = neighbor.and(self.failures.get(&id)).and_then(|it| it.until(now));
        if damped.is_some() && !self.links.contains_key(&id) {
            log::warn!("face {} keeps failing, so for now it is a last resort", face.name);
        }
        self.next_reuse = self.next_reuse.into_iter().chain(damped).min();
        let link = neighbor.map(|neighbor| Link {
            neighbor: AnchorId(neighbor.anchor),
            cost: match self.is_leaving || neighbor.lacks_control || damped.is_some() {
                true => LAST_RESORT,
                false => Distance(face.cost),
            },
            max_payload: neighbor.max_payload,
            max_prefixes: settings.max_prefixes.unwrap_or(config.limits.prefixes_per_face) as usize,
        });
        if let Some(protocol) = &mut self.protocol {
            let accepts_all = settings.accept.iter().any(|prefix| prefix.as_name().is_root());
            let allowed = (!accepts_all).then_some(&settings.accept[..]);
            protocol.set_allowed(self.started.elapsed(), id, allowed);
        }
        self.set_link(id, link);
    }

    pub fn set_link(&mut self, face: FaceId, link: Option<Link>) {
        let Some(protocol) = &mut self.protocol else { return };
        let (now, former) = (self.started.elapsed(), self.links.remove(&face));
        if former.is_some_and(|former| link.is_none_or(|link| link.neighbor != former.neighbor)) {
            protocol.link_down(now, face);
        }
        if let Some(link) = link {
            self.links.insert(face, link);
            if former != Some(link) {
                protocol.link_up(now, face, link);
            }
        }
    }

    /// Withdraws this router's prefixes, and makes it the last resort for all others. Returns
    /// whether there is any neighbour to hear of it.
    pub fn leave(&mut self, rib: &Rib) -> bool {
        self.is_leaving = true;
        if !self.links.is_empty() {
            rib.faces().values().for_each(|face| self.set_face(face));
            rib.withdraw_all(&mut self.announcer());
        }
        !self.links.is_empty()
    }

    /// What the RIB tells of the prefixes that this router is an anchor of.
    pub fn announcer(&mut self) -> impl FnMut(Name<'_>, Option<Strategy>) {
        let now = self.started.elapsed();
        let (regions, is_leaving) = (&self.config.regions, self.is_leaving);
        let mut protocol = self.protocol.as_deref_mut();
        move |prefix, role| {
            let Some(protocol) = &mut protocol else { return };
            let role = role.filter(|_| !is_leaving);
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

    pub fn discover(&mut self, asker: FaceId, name: &[u8]) {
        if let (Some(protocol), Ok(name)) = (&mut self.protocol, Name::from_bytes(name)) {
            protocol.discover(self.started.elapsed(), asker, name);
        }
    }

    /// Runs the timers, and gives the RIB what has changed. An epoch is owed [`Self::installed`].
    pub fn teach(&mut self, rib: &mut Rib) -> Option<Epoch> {
        if self.next_reuse.take_if(|due| *due <= self.started.elapsed()).is_some() {
            rib.faces().values().for_each(|face| self.set_face(face));
        }
        let (now, mut epoch) = (self.started.elapsed(), None);
        let mut offers = rib.take_offers();
        loop {
            let protocol = self.protocol.as_mut()?;
            offers
                .iter()
                .for_each(|(it, offer)| protocol.set_standby_root(now, it.as_name(), *offer));
            protocol.tick(now);
            epoch = protocol.changes(now, &mut |change| rib.learn(change)).or(epoch);
            protocol.tree_changes(&mut |prefix, edges| rib.learn_tree(prefix, edges));
            rib.refresh(&mut self.announcer());
            offers = rib.take_offers();
            if offers.is_empty() {
                return epoch;
            }
        }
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
        let due = self.protocol.as_ref()?.deadline().into_iter().chain(self.next_reuse).min()?;
        Some(due.saturating_sub(self.started.elapsed()))
    }

    pub fn needs_quiet(&self) -> bool {
        self.protocol.as_ref().is_some_and(|protocol| protocol.needs_quiet())
    }

    pub fn has_caught_up(&self) -> bool {
        self.protocol.as_ref().is_none_or(|protocol| protocol.caught_up())
    }

    pub fn neighbor(&self, face: FaceId) -> Option<NeighborStatus> {
        self.protocol.as_ref()?.neighbor(face)
    }
}
