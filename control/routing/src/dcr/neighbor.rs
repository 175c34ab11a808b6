//! What is kept for each link.
//!
//! All of it outlives a failure of the link, the connection too. A repair therefore costs only
//! what changed in between.

use std::collections::BTreeMap;

use oche_wire::{AnchorId, Distance, FaceId};

use super::hear::Hearing;
use super::journal::Versions;
use super::restart::Round;
use super::route::{Offer, Report};
use super::routes::Routes;
use super::table::Table;
use super::tell::Telling;
use crate::channel::{Channel, HEADER};
use crate::{Link, NeighborState, NeighborStatus, Time};

/// A neighbour's reports: the paper's *neighbor table*, less the bindings, which are by class.
#[derive(Default)]
pub(super) struct Heard {
    /// Those with a finite distance.
    pub reports: BTreeMap<AnchorId, Report>,
    /// How many prefixes it binds.
    pub prefixes: usize,
    /// Set once it has been heard in full. Its reports are used only then.
    pub round: Option<Round>,
    /// The number of the ask whose answer is awaited.
    pub ask: u32,
}

pub(super) struct Neighbor {
    pub face: FaceId,
    pub link: Link,
    pub down_since: Option<Time>,
    /// Whether it was dropped for withholding an acknowledgement.
    pub silent: bool,
    pub heard: Heard,
    /// How much of this router's reports its engine is known to forward by. `None` while it has
    /// no right to use them, and so need not be waited for.
    pub acknowledged: Option<Versions>,
    /// Since when it has been behind without getting further, and where.
    pub stalled: Option<(Time, Versions)>,
    /// When something that it sent on this connection was first left out for want of room.
    pub refused_at: Option<Time>,
    pub channel: Channel,
    pub hearing: Hearing,
    pub telling: Telling,
}

impl Neighbor {
    pub fn new(face: FaceId, link: Link, channel: Channel) -> Self {
        let heard = Heard::default();
        Self {
            face,
            link,
            down_since: None,
            silent: false,
            acknowledged: None,
            stalled: None,
            refused_at: None,
            channel,
            hearing: Hearing::new(&heard),
            telling: Telling::new(body_room(link)),
            heard,
        }
    }

    pub fn is_up(&self) -> bool {
        self.down_since.is_none()
    }

    /// Whether it may add another prefix to the table.
    pub fn is_within_limit(&self, table: &Table) -> bool {
        table.classes.tally.charged_to(self.face) < self.link.max_prefixes
    }

    pub fn offer(&self, anchor: AnchorId) -> Option<Offer> {
        self.heard.round?;
        let Report { sequence, distance: reported, .. } = *self.heard.reports.get(&anchor)?;
        let distance = reported.plus(self.link.cost.max(Distance(1)));
        let offer =
            Offer { face: self.face, neighbor: self.link.neighbor, sequence, reported, distance };
        (distance != Distance::INFINITE).then_some(offer)
    }

    /// Has every route that the neighbour offers chosen again.
    pub fn reconsider(&self, routes: &mut Routes) {
        routes.stale.extend(self.heard.reports.keys());
    }

    /// Stops using the neighbour and waiting for it, until it answers a new ask.
    pub fn suspend(&mut self, routes: &mut Routes) {
        self.heard.round = None;
        self.heard.ask = self.heard.ask.wrapping_add(1);
        self.acknowledged = None;
        self.reconsider(routes);
    }

    /// Starts the exchange over on a new connection. What was heard stays in use meanwhile.
    pub fn start_over(&mut self) {
        self.hearing = Hearing::new(&self.heard);
        self.telling = Telling::new(body_room(self.link));
        self.refused_at = None;
    }

    /// A neighbour that restarts again counts its rounds from the beginning.
    pub fn distrust_drafts(&mut self, routes: &mut Routes) {
        if self.heard.round.take_if(|round| *round != Round::FINAL).is_some() {
            self.reconsider(routes);
        }
    }

    /// Makes both ends send everything again.
    pub fn reconnect(&mut self) {
        self.channel.call_again();
        self.start_over();
    }

    /// How far the journals have been sent, unless it will get them from the start anyway.
    pub fn sent(&self) -> Option<Versions> {
        self.channel.is_connected().then_some(self.telling.sent)
    }

    /// Notes whether it keeps up with what is `installed`.
    pub fn watch(&mut self, now: Time, installed: Versions) {
        let behind = self.acknowledged.or(self.sent()).filter(|at| !at.covers(installed));
        if behind != self.stalled.map(|(_, at)| at) {
            self.stalled = behind.map(|at| (now, at));
        }
    }

    pub fn status(&self, router: AnchorId) -> NeighborStatus {
        let state = match self.heard.round {
            _ if !self.is_up() => NeighborState::Down,
            _ if self.link.neighbor == router => NeighborState::SameId,
            Some(Round::FINAL) if self.hearing.is_complete() => NeighborState::Up,
            Some(_) => NeighborState::Restarting,
            None if !self.channel.is_connected() => NeighborState::Connecting,
            None if self.silent => NeighborState::Silent,
            None => NeighborState::Syncing,
        };
        NeighborStatus { state, prefixes: self.heard.prefixes }
    }
}

/// The largest body that a link carries.
pub(super) fn body_room(link: Link) -> usize {
    link.max_payload.clamp(128, oche_wire::MAX_PACKET) - HEADER
}
