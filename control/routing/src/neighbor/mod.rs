//! What is kept for each link.
//!
//! All of it outlives a failure of the link, the connection too. A repair therefore costs only
//! what changed in between.

pub(crate) mod hearing;
pub(crate) mod telling;

use std::collections::BTreeMap;

use oche_wire::{AnchorId, Distance, FaceId};

use self::hearing::{Heard, Hearing};
use self::telling::Telling;
use crate::channel::{Channel, HEADER};
use crate::journal::{Version, Versions};
use crate::prefixes::Table;
use crate::record::Round;
use crate::routes::Routes;
use crate::{Link, NeighborState, NeighborStatus, Time};

/// Whether this router advertises a link. It does so only when the neighbour has all that this
/// router knew on hearing it in full, or paths would move to a link ahead of their prefixes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Listing {
    Unlisted,
    /// Once the neighbour has acknowledged the prefixes up to here.
    After(Version),
    Listed,
}

#[derive(Clone, Hash)]
pub(crate) struct Neighbor {
    pub face: FaceId,
    pub link: Link,
    pub down_since: Option<Time>,
    /// Whether it is not waited for, because it withheld an acknowledgement.
    pub silent: bool,
    pub heard: Heard,
    pub listing: Listing,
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
            listing: Listing::Unlisted,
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

    /// Whether it has been heard in full, so that its reports count.
    pub fn is_heard(&self) -> bool {
        self.heard.round.is_some()
    }

    pub fn cost(&self) -> Distance {
        self.link.cost.max(Distance(1))
    }

    /// Whether it may add another prefix to the table.
    pub fn is_within_limit(&self, table: &Table) -> bool {
        table.classes.tally.charged_to(self.face) < self.link.max_prefixes
    }

    /// Has every route that the neighbour offers chosen again.
    pub fn reconsider(&self, routes: &mut Routes) {
        routes.stale.extend(self.heard.reports.keys());
    }

    /// Stops waiting for the neighbour until it answers a new ask, and goes on using it.
    pub fn excuse(&mut self) {
        self.heard.ask = self.heard.ask.wrapping_add(1);
        (self.acknowledged, self.silent) = (None, true);
    }

    /// Stops using the neighbour and waiting for it, until it answers a new ask.
    pub fn suspend(&mut self, routes: &mut Routes) {
        self.heard.round = None;
        self.heard.ask = self.heard.ask.wrapping_add(1);
        self.acknowledged = None;
        self.listing = Listing::Unlisted;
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
            Some(_) if self.silent => NeighborState::Silent,
            Some(Round::FINAL) if self.hearing.is_complete() => NeighborState::Up,
            Some(_) => NeighborState::Restarting,
            None if !self.channel.is_connected() => NeighborState::Connecting,
            None if self.silent => NeighborState::Silent,
            None => NeighborState::Syncing,
        };
        NeighborStatus { state, prefixes: self.heard.prefixes }
    }
}

/// Every link, by its face.
pub(crate) type Neighbors = BTreeMap<FaceId, Neighbor>;

/// The largest body that a link carries.
pub(crate) fn body_room(link: Link) -> usize {
    link.max_payload.clamp(128, oche_wire::MAX_PACKET) - HEADER
}
