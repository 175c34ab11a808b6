//! AODV, after RFC 3561, with a prefix as the destination.
//!
//! Every request is flooded, a router with a fresh route answers, and each reply is sent back along
//! its own request's path. It has ADARA's timers and rate limit. Like ADARA here, it keeps no routes
//! to origins and does not search in expanding rings.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use oche_routing::{
    Change, ClassId, Discovery, Epoch, Link, NeighborStatus, NextHop, Protocol, Reject, Time,
};
use oche_wire::{AnchorId, Distance, FaceId, Name, NameBuf};
use serde::{Deserialize, Serialize};

use super::{encode, name};

/// How long a request's way back is kept.
const PATH_DISCOVERY_TIME: Duration = Duration::from_secs(4);
const ATTEMPTS: u32 = 3;

/// A request's origin and number.
type Id = (u64, u32);
type Prefix = Vec<u8>;

#[derive(Serialize, Deserialize)]
enum Message {
    Request { id: Id, prefix: Prefix, wanted: u64 },
    Reply { id: Id, prefix: Prefix, anchor: u64, sequence: u64, distance: u16, lifetime: Duration },
    Error(Vec<Prefix>),
}

#[derive(Default)]
struct Route {
    class: u32,
    sequence: u64,
    is_own: bool,
    hop: Option<NextHop>,
    expires: Time,
    has_precursors: bool,
}

pub(crate) struct Aodv {
    router: AnchorId,
    discovery: Discovery,
    links: BTreeMap<FaceId, Link>,
    routes: BTreeMap<Prefix, Route>,
    changed: BTreeSet<Prefix>,
    /// The face that each request came from, which for this router's own is none.
    ways_back: BTreeMap<Id, Option<FaceId>>,
    forgotten_at: VecDeque<(Time, Id)>,
    /// Each search's next turn, and its attempts so far.
    searches: BTreeMap<Prefix, (Time, u32)>,
    requests: u32,
    /// When each of the last second's requests was made.
    recent: VecDeque<Time>,
    outbox: VecDeque<(FaceId, Vec<u8>)>,
}

impl Aodv {
    pub fn new(router: AnchorId, discovery: Discovery) -> Self {
        Self {
            router,
            discovery,
            links: BTreeMap::new(),
            routes: BTreeMap::new(),
            changed: BTreeSet::new(),
            ways_back: BTreeMap::new(),
            forgotten_at: VecDeque::new(),
            searches: BTreeMap::new(),
            requests: 0,
            recent: VecDeque::new(),
            outbox: VecDeque::new(),
        }
    }

    fn route(&mut self, prefix: &[u8]) -> &mut Route {
        let class = self.routes.len() as u32;
        self.routes.entry(prefix.into()).or_insert(Route { class, ..Route::default() })
    }

    fn broadcast(&mut self, message: &Message) {
        let payload = encode(message);
        self.outbox.extend(self.links.keys().map(|&face| (face, payload.clone())));
    }

    /// Section 6.5.
    fn request(&mut self, now: Time, from: Option<FaceId>, id: Id, prefix: Prefix, wanted: u64) {
        if self.ways_back.contains_key(&id) {
            return;
        }
        self.ways_back.insert(id, from);
        self.forgotten_at.push_back((now + PATH_DISCOVERY_TIME, id));
        let route = self.route(&prefix);
        let wanted = wanted.max(route.sequence);
        if route.is_own {
            route.sequence = wanted;
        }
        if route.is_own
            || route.hop.is_some_and(|hop| Some(hop.face) != from && route.sequence == wanted)
        {
            self.reply(now, id, prefix);
        } else {
            self.broadcast(&Message::Request { id, prefix, wanted });
        }
    }

    /// Sections 6.6 and 6.7: sends this router's route towards a request's origin.
    fn reply(&mut self, now: Time, id: Id, prefix: Prefix) {
        let back = self.ways_back.get(&id).copied().flatten();
        let Some(face) = back.filter(|face| self.links.contains_key(face)) else { return };
        let (router, idle, route) = (self.router, self.discovery.idle, self.route(&prefix));
        let (anchor, Distance(distance), lifetime) = match route.hop {
            Some(hop) => (hop.anchor.0, hop.distance, route.expires.saturating_sub(now)),
            None if route.is_own => (router.0, Distance::ZERO, idle),
            None => return,
        };
        route.has_precursors = true;
        let reply =
            Message::Reply { id, anchor, sequence: route.sequence, distance, lifetime, prefix };
        self.outbox.push_back((face, encode(&reply)));
    }

    /// Section 6.11: invalidates routes, and perhaps tells the precursors.
    fn invalidate(&mut self, tells: bool, is_broken: impl Fn(&Prefix, &Route, NextHop) -> bool) {
        let mut told = Vec::new();
        for (prefix, route) in &mut self.routes {
            if route.hop.is_some_and(|hop| is_broken(prefix, route, hop)) {
                (route.hop, route.sequence) = (None, route.sequence + 1);
                self.changed.insert(prefix.clone());
                told.extend(
                    (std::mem::take(&mut route.has_precursors) && tells).then(|| prefix.clone()),
                );
            }
        }
        if !told.is_empty() {
            self.broadcast(&Message::Error(told));
        }
    }

    /// When the rate limit next allows a request.
    fn opens_at(&self) -> Time {
        let oldest =
            self.recent.front().filter(|_| self.recent.len() >= self.discovery.rate as usize);
        oldest.map_or(Time::ZERO, |&oldest| oldest + Duration::from_secs(1))
    }
}

impl Protocol for Aodv {
    fn link_up(&mut self, _: Time, face: FaceId, link: Link) {
        self.links.insert(face, link);
    }

    fn link_down(&mut self, _: Time, face: FaceId) {
        self.links.remove(&face);
        self.outbox.retain(|&(to, _)| to != face);
        self.invalidate(true, |_, _, hop| hop.face == face);
    }

    fn receive(&mut self, now: Time, face: FaceId, payload: &[u8]) -> Result<(), Reject> {
        let cost = self.links.get(&face).ok_or(Reject::LinkDown)?.cost;
        match postcard::from_bytes(payload).or(Err(Reject::Malformed))? {
            Message::Request { id, prefix, wanted } => {
                self.request(now, Some(face), id, prefix, wanted)
            }
            Message::Reply { id, prefix, anchor, sequence, distance, lifetime } => {
                let new = NextHop {
                    face,
                    distance: Distance(distance).plus(cost),
                    anchor: AnchorId(anchor),
                };
                let route = self.route(&prefix);
                let is_no_worse =
                    route.hop.is_none_or(|old| new.distance < old.distance || new == old);
                if !route.is_own
                    && (sequence > route.sequence || (sequence == route.sequence && is_no_worse))
                {
                    (route.hop, route.sequence, route.expires) =
                        (Some(new), sequence, now + lifetime);
                    self.searches.remove(&prefix);
                    self.changed.insert(prefix.clone());
                }
                self.reply(now, id, prefix);
            }
            Message::Error(lost) => {
                self.invalidate(true, |prefix, _, hop| hop.face == face && lost.contains(prefix))
            }
        }
        Ok(())
    }

    fn announce(&mut self, _: Time, prefix: Name<'_>) {
        self.route(prefix.as_bytes()).is_own = true;
    }

    fn withdraw(&mut self, _: Time, prefix: Name<'_>) {
        let route = self.route(prefix.as_bytes());
        if std::mem::take(&mut route.is_own) {
            route.sequence += 1;
            self.broadcast(&Message::Error(vec![prefix.as_bytes().into()]));
        }
    }

    fn discover(&mut self, now: Time, _asker: FaceId, name: Name<'_>) {
        let (prefix, idle) = (self.discovery.key(name).as_bytes(), self.discovery.idle);
        match self.route(prefix) {
            Route { hop: Some(_), expires, .. } => *expires = now + idle,
            Route { is_own: true, .. } => {}
            _ => _ = self.searches.entry(prefix.into()).or_insert((now, 0)),
        }
    }

    fn tick(&mut self, now: Time) {
        self.invalidate(false, |_, route, _| route.expires <= now);
        while let Some((_, id)) = self.forgotten_at.pop_front_if(|(due, _)| *due <= now) {
            self.ways_back.remove(&id);
        }
        self.searches.retain(|_, &mut (due, attempts)| now < due || attempts < ATTEMPTS);
        let due = self.searches.iter().filter(|(_, (due, _))| *due <= now);
        let mut due: Vec<_> =
            due.map(|(prefix, &(due, attempts))| (attempts, due, prefix.clone())).collect();
        due.sort();
        for (attempts, _, prefix) in due {
            if now < self.opens_at() {
                break;
            }
            self.recent.push_back(now);
            self.recent.drain(..self.recent.len().saturating_sub(self.discovery.rate as usize));
            self.searches.insert(
                prefix.clone(),
                (now + self.discovery.wait * (1 << attempts), attempts + 1),
            );
            self.requests += 1;
            self.request(now, None, (self.router.0, self.requests), prefix, 0);
        }
    }

    fn deadline(&self) -> Option<Time> {
        let expiries =
            self.routes.values().filter(|route| route.hop.is_some()).map(|route| route.expires);
        expiries.chain(self.searches.values().map(|&(due, _)| due.max(self.opens_at()))).min()
    }

    fn transmit(&mut self, _: Time) -> Option<(FaceId, Vec<u8>)> {
        self.outbox.pop_front()
    }

    fn changes(&mut self, _: Time, apply: &mut dyn FnMut(Change<'_>)) -> Option<Epoch> {
        let epoch = self.changed.first().map(|_| Epoch::default());
        for prefix in std::mem::take(&mut self.changed) {
            let Route { class, hop, .. } = self.routes[&prefix];
            apply(Change::Class(ClassId(class), hop.as_slice()));
            apply(Change::Prefix(name(&prefix), Some(ClassId(class))));
        }
        epoch
    }

    fn set_allowed(&mut self, _: Time, _: FaceId, _: Option<&[NameBuf]>) {}

    fn installed(&mut self, _: Time, _: Epoch) {}

    fn caught_up(&self) -> bool {
        true
    }

    fn neighbor(&self, _: FaceId) -> Option<NeighborStatus> {
        None
    }
}
