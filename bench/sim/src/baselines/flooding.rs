//! Link-state routing in which every router learns every anchor of every prefix, as in NLSR.
//!
//! It is the favourable form that the LSCR paper compares against: advertisements are pushed, with
//! no synchronisation round, packed into full payloads, and never refreshed. A router has one
//! advertisement for its links, and as few for its prefixes as will hold them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::rc::Rc;
use std::time::Duration;

use ahash::AHashMap;
use oche_routing::{Change, ClassId, Epoch, Link, NeighborStatus, NextHop, Protocol, Reject, Time};
use oche_wire::{AnchorId, Distance, FaceId, Name, NameBuf};
use serde::{Deserialize, Serialize};

use super::{encode, name};

const REPEAT: Duration = Duration::from_secs(1);
/// The least time between two calculations of routes.
const HOLD: Duration = Duration::from_millis(20);
/// The bytes of prefixes in one advertisement.
const PAGE: usize = 1200;

/// An advertisement's origin and page. Page 0 has its links.
type Key = (u64, u32);

#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Body {
    links: Vec<(u64, u16)>,
    prefixes: Vec<Rc<[u8]>>,
}

#[derive(Serialize, Deserialize)]
enum Record {
    Advertisement(Key, u32, Rc<Body>),
    Acknowledgement(Key, u32),
}

struct Neighbor {
    link: Link,
    unsent: BTreeSet<Key>,
    unacknowledged: BTreeSet<Key>,
    repeat_at: Time,
    owed: Vec<Record>,
}

pub(crate) struct Flooding {
    router: u64,
    neighbors: BTreeMap<FaceId, Neighbor>,
    own: BTreeSet<Rc<[u8]>>,
    own_has_changed: bool,
    database: BTreeMap<Key, (u32, Rc<Body>)>,
    is_stale: bool,
    next_calculation: Time,
    /// Each anchor's class and next hop, and each prefix's class, as last reported.
    classes: BTreeMap<u64, (ClassId, Option<NextHop>)>,
    reported: BTreeMap<Rc<[u8]>, ClassId>,
}

impl Flooding {
    pub fn new(router: AnchorId) -> Self {
        Self {
            router: router.0,
            neighbors: BTreeMap::new(),
            own: BTreeSet::new(),
            own_has_changed: false,
            database: BTreeMap::new(),
            is_stale: false,
            next_calculation: Time::ZERO,
            classes: BTreeMap::new(),
            reported: BTreeMap::new(),
        }
    }

    fn store(&mut self, key: Key, sequence: u32, body: Rc<Body>) {
        self.database.insert(key, (sequence, body));
        self.neighbors.values_mut().for_each(|neighbor| _ = neighbor.unsent.insert(key));
        self.is_stale = true;
    }

    fn advertise(&mut self) {
        let links = self.neighbors.values().map(|each| (each.link.neighbor.0, each.link.cost.0));
        let (mut pages, mut used) =
            (vec![Body { links: links.collect(), ..Body::default() }], PAGE);
        for prefix in &self.own {
            used += prefix.len() + 1;
            if used > PAGE {
                pages.push(Body::default());
                used = prefix.len() + 1;
            }
            pages.last_mut().into_iter().for_each(|page| page.prefixes.push(prefix.clone()));
        }
        let known = self.database.range((self.router, 0)..=(self.router, u32::MAX)).count();
        pages.resize_with(pages.len().max(known), Body::default);
        for (page, body) in (0..).zip(pages) {
            let key = (self.router, page);
            match self.database.get(&key) {
                Some((_, old)) if **old == body => {}
                old => self.store(key, old.map_or(0, |(sequence, _)| sequence + 1), Rc::new(body)),
            }
        }
    }

    /// Dijkstra's, over the links that both ends advertise.
    fn first_hops(&self) -> AHashMap<u64, NextHop> {
        let links =
            |router| self.database.get(&(router, 0)).map_or(&[][..], |(_, body)| &body.links);
        let first = |(&face, each): (&FaceId, &Neighbor)| {
            Reverse((each.link.cost, face, each.link.neighbor.0, self.router))
        };
        let mut heap: BinaryHeap<_> = self.neighbors.iter().map(first).collect();
        let mut hops = AHashMap::new();
        while let Some(Reverse((distance, face, router, from))) = heap.pop() {
            let is_new = router != self.router && !hops.contains_key(&router);
            if is_new
                && distance < Distance::INFINITE
                && links(router).iter().any(|&(back, _)| back == from)
            {
                hops.insert(router, NextHop { face, distance, anchor: AnchorId(router) });
                let onward = links(router).iter().filter(|(next, _)| !hops.contains_key(next));
                heap.extend(onward.map(|&(next, cost)| {
                    Reverse((distance.plus(Distance(cost)), face, next, router))
                }));
            }
        }
        hops
    }
}

impl Protocol for Flooding {
    fn link_up(&mut self, now: Time, face: FaceId, link: Link) {
        let (unsent, unacknowledged) = (self.database.keys().copied().collect(), BTreeSet::new());
        self.neighbors.insert(
            face,
            Neighbor { link, unsent, unacknowledged, repeat_at: now, owed: Vec::new() },
        );
        self.own_has_changed = true;
    }

    fn link_down(&mut self, _: Time, face: FaceId) {
        self.own_has_changed |= self.neighbors.remove(&face).is_some();
    }

    fn receive(&mut self, _: Time, face: FaceId, mut payload: &[u8]) -> Result<(), Reject> {
        while !payload.is_empty() {
            let record;
            (record, payload) = postcard::take_from_bytes(payload).or(Err(Reject::Malformed))?;
            let (Record::Advertisement(key, sequence, _) | Record::Acknowledgement(key, sequence)) =
                record;
            let known = self.database.get(&key).map(|&(known, _)| known);
            let is_owed = matches!(record, Record::Advertisement(..));
            if let (Record::Advertisement(.., body), true) = (record, known < Some(sequence)) {
                self.store(key, sequence, body);
            }
            let neighbor = self.neighbors.get_mut(&face).ok_or(Reject::LinkDown)?;
            neighbor.owed.extend(is_owed.then_some(Record::Acknowledgement(key, sequence)));
            if known <= Some(sequence) {
                neighbor.unsent.remove(&key);
                neighbor.unacknowledged.remove(&key);
            }
        }
        Ok(())
    }

    fn announce(&mut self, _: Time, prefix: Name<'_>) {
        self.own_has_changed |= self.own.insert(prefix.as_bytes().into());
    }

    fn withdraw(&mut self, _: Time, prefix: Name<'_>) {
        self.own_has_changed |= self.own.remove(prefix.as_bytes());
    }

    fn tick(&mut self, now: Time) {
        if std::mem::take(&mut self.own_has_changed) {
            self.advertise();
        }
        for neighbor in self.neighbors.values_mut().filter(|neighbor| neighbor.repeat_at <= now) {
            neighbor.unsent.append(&mut neighbor.unacknowledged);
        }
    }

    fn deadline(&self) -> Option<Time> {
        let waiting =
            self.neighbors.values().filter(|neighbor| !neighbor.unacknowledged.is_empty());
        waiting
            .map(|neighbor| neighbor.repeat_at)
            .chain(self.is_stale.then_some(self.next_calculation))
            .min()
    }

    fn transmit(&mut self, now: Time) -> Option<(FaceId, Vec<u8>)> {
        let (&face, neighbor) =
            self.neighbors.iter_mut().find(|(_, n)| !n.owed.is_empty() || !n.unsent.is_empty())?;
        let mut payload = Vec::new();
        let mut add = |record: &Record| {
            let bytes = encode(record);
            let fits =
                payload.is_empty() || payload.len() + bytes.len() <= neighbor.link.max_payload;
            fits.then(|| payload.extend(bytes)).is_some()
        };
        while neighbor.owed.pop_if(|record| add(record)).is_some() {}
        while let Some(&key) = neighbor.unsent.first() {
            let (sequence, body) = self.database[&key].clone();
            if !add(&Record::Advertisement(key, sequence, body)) {
                break;
            }
            neighbor.unsent.remove(&key);
            neighbor.unacknowledged.insert(key);
            neighbor.repeat_at = now + REPEAT;
        }
        Some((face, payload))
    }

    fn changes(&mut self, now: Time, apply: &mut dyn FnMut(Change<'_>)) -> Option<Epoch> {
        if now < self.next_calculation || !std::mem::take(&mut self.is_stale) {
            return None;
        }
        self.next_calculation = now + HOLD;
        let (hops, mut nearest) = (self.first_hops(), AHashMap::<&[u8], _>::new());
        let pages = self.database.iter().filter(|(_, (_, body))| !body.prefixes.is_empty());
        for (&(anchor, _), (_, body)) in pages {
            let (hop, unused) = (hops.get(&anchor).copied(), ClassId(self.classes.len() as u32));
            let (class, reported) = self.classes.entry(anchor).or_insert((unused, None));
            if std::mem::replace(reported, hop) != hop {
                apply(Change::Class(*class, hop.as_slice()));
            }
            let Some(hop) = hop else { continue };
            for prefix in body.prefixes.iter().filter(|&prefix| !self.own.contains(prefix)) {
                let offer = (hop.distance, anchor, prefix, *class);
                nearest.entry(prefix).and_modify(|best| *best = offer.min(*best)).or_insert(offer);
            }
        }
        let nearest: BTreeMap<_, _> =
            nearest.into_values().map(|(.., prefix, class)| (prefix.clone(), class)).collect();
        for prefix in self.reported.keys().filter(|&prefix| !nearest.contains_key(prefix)) {
            apply(Change::Prefix(name(prefix), None));
        }
        for (prefix, class) in
            nearest.iter().filter(|&(prefix, class)| self.reported.get(prefix) != Some(class))
        {
            apply(Change::Prefix(name(prefix), Some(*class)));
        }
        self.reported = nearest;
        Some(Epoch::default())
    }

    fn set_allowed(&mut self, _: Time, _: FaceId, _: Option<&[NameBuf]>) {}

    fn installed(&mut self, _: Time, _: Epoch) {}

    fn caught_up(&self) -> bool {
        true
    }

    fn neighbor(&self, _: FaceId) -> Option<NeighborStatus> {
        None
    }

    fn advertisements(&self) -> usize {
        self.database.values().map(|(_, body)| body.prefixes.len()).sum()
    }
}
