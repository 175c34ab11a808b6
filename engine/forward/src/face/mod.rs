//! Faces, as forwarding sees them.

mod congestion;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

use crossbeam::utils::CachePadded;
use oche_wire::FaceId;
use oche_wire::lp::reliability;

use crate::face::congestion::Marker;
use crate::{Counter, Millis};

/// What makes sending on a face more than plain. They share a byte, so that one test rules all out.
const CONGESTED: u8 = 1;
const LOCAL_FIELDS: u8 = 2;
const RELIABLE: u8 = 4;

/// What is at the other end of a face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    /// An oche router: packets carry labels.
    Oche,
    /// Another NDN forwarder.
    Ndn,
    /// An application on this host. It speaks standard NDN, and may use `/localhost`.
    App,
}

/// What one worker has passed in one direction of a face.
#[derive(Debug, Default)]
pub struct Traffic {
    /// Interests.
    pub interests: Counter,
    /// Data packets.
    pub data: Counter,
    /// Nacks.
    pub nacks: Counter,
    /// The bytes of their network packets.
    pub bytes: Counter,
}

/// A face. All workers share it.
#[derive(Debug)]
pub struct Face {
    /// Its id.
    pub id: FaceId,
    /// What it leads to.
    pub peer: Peer,
    /// How many bytes the port puts in front of each link packet.
    pub headroom: usize,
    /// Whether several peers hear what it sends. Its headroom then tells senders apart.
    pub is_multi_access: bool,
    mtu: AtomicUsize,
    /// The largest link packet that the peer is known to send.
    peer_mtu: AtomicUsize,
    up: AtomicBool,
    takes_steering: AtomicBool,
    extras: AtomicU8,
    marker: Marker,
    instance: AtomicU64,
    pub(crate) labels: Arc<AtomicU32>,
    traffic: Arc<[CachePadded<[Traffic; 2]>]>,
}

impl Face {
    /// A face with counters for this many workers. An oche face starts down.
    pub fn new(id: FaceId, peer: Peer, headroom: usize, mtu: usize, workers: usize) -> Self {
        Self {
            id,
            peer,
            headroom,
            mtu: mtu.into(),
            peer_mtu: mtu.into(),
            is_multi_access: false,
            up: AtomicBool::new(peer != Peer::Oche),
            takes_steering: AtomicBool::new(false),
            extras: AtomicU8::new(0),
            marker: Marker::default(),
            instance: AtomicU64::new(0),
            labels: Arc::default(),
            traffic: (0..workers).map(|_| CachePadded::default()).collect(),
        }
    }

    /// A face to put in this one's place, which keeps its id and its counts. It starts down.
    pub fn renewed(&self, peer: Peer, headroom: usize, mtu: usize) -> Self {
        let (labels, traffic) = (self.labels.clone(), self.traffic.clone());
        Self { labels, traffic, up: false.into(), ..Self::new(self.id, peer, headroom, mtu, 0) }
    }

    /// The largest link packet that it sends.
    #[inline]
    pub fn mtu(&self) -> usize {
        self.mtu.load(Relaxed)
    }

    /// The same, before link reliability has added its fields.
    pub(crate) fn room(&self) -> usize {
        self.mtu() - if self.is_reliable() { reliability::OVERHEAD } else { 0 }
    }

    /// Sets its MTU, and what the peer sends, from the next packet on.
    pub fn set_mtus(&self, own: usize, peer: usize) {
        self.mtu.store(own, Relaxed);
        self.peer_mtu.store(peer, Relaxed);
    }

    /// The most that the peer sends, now that it has sent so much. Not every peer says.
    pub(crate) fn peer_mtu(&self, seen: usize) -> usize {
        let known = self.peer_mtu.load(Relaxed);
        if seen > known { self.peer_mtu.fetch_max(seen, Relaxed).max(seen) } else { known }
    }

    /// Whether Interests may be sent on it.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.up.load(Relaxed)
    }

    /// Takes effect on the next packet, without waiting for a snapshot.
    pub fn set_up(&self, up: bool) {
        self.up.store(up, Relaxed);
    }

    /// Notes whether the neighbour knows [steered](oche_wire::lp::Mode::STEERED) Interests.
    pub fn set_takes_steering(&self, takes_steering: bool) {
        self.takes_steering.store(takes_steering, Relaxed);
    }

    #[inline]
    pub(crate) fn takes_steering(&self) -> bool {
        self.takes_steering.load(Relaxed)
    }

    /// Notes the Instance in the neighbour's hellos, which names its interval of identifiers.
    /// Call it before the face comes up.
    pub fn set_instance(&self, instance: u64) {
        self.instance.store(instance, Relaxed);
    }

    #[inline]
    pub(crate) fn instance(&self) -> u64 {
        self.instance.load(Relaxed)
    }

    /// The port says whether its queue for this face is long. While it is, packets get marks.
    #[inline]
    pub fn set_congested(&self, congested: bool) {
        if self.has(CONGESTED) != congested {
            self.marker.restart();
            self.set(CONGESTED, congested);
        }
    }

    /// Whether the packet that leaves now gets a mark.
    pub(crate) fn marks(&self, now: Millis) -> bool {
        self.has(CONGESTED) && self.marker.marks(now)
    }

    /// Whether its application is told IncomingFaceId, and may give NextHopFaceId.
    pub fn has_local_fields(&self) -> bool {
        self.has(LOCAL_FIELDS)
    }

    /// Turns that on or off.
    pub fn set_local_fields(&self, is_on: bool) {
        self.set(LOCAL_FIELDS, is_on);
    }

    /// Whether it sends again what is not acknowledged.
    pub fn is_reliable(&self) -> bool {
        self.has(RELIABLE)
    }

    /// Turns that on or off. Any face but a multi-access one sends Acks, either way.
    pub fn set_reliable(&self, is_on: bool) {
        self.set(RELIABLE, is_on);
    }

    /// Whether a packet leaves by it with nothing added.
    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.extras.load(Relaxed) == 0
    }

    #[inline]
    fn has(&self, extra: u8) -> bool {
        self.extras.load(Relaxed) & extra != 0
    }

    fn set(&self, extra: u8, is_on: bool) {
        match is_on {
            true => self.extras.fetch_or(extra, Relaxed),
            false => self.extras.fetch_and(!extra, Relaxed),
        };
    }

    /// Says whether that queue is so long that marks should not wait to see if it lasts.
    #[inline]
    pub fn set_flooded(&self, flooded: bool) {
        self.marker.set_flooded(flooded);
    }

    /// How many labels this router holds for Interests that it has relayed from this face.
    pub fn labels(&self) -> u32 {
        self.labels.load(Relaxed)
    }

    /// One worker's counts of what came in.
    #[inline]
    pub fn received(&self, worker: usize) -> &Traffic {
        &self.traffic[worker][0]
    }

    /// One worker's counts of what went out.
    #[inline]
    pub fn sent(&self, worker: usize) -> &Traffic {
        &self.traffic[worker][1]
    }
}

impl AsRef<Self> for Face {
    #[inline]
    fn as_ref(&self) -> &Self {
        self
    }
}

/// The most faces that can be open at once.
pub const MAX_FACES: usize = 4096;

/// Where a face's state goes in an array of [`MAX_FACES`]. Open faces never share one.
#[inline]
pub fn slot(id: FaceId) -> usize {
    id.0 as usize % MAX_FACES
}

/// The open faces, by id. Each worker has its own, and changes it a slot at a time.
#[derive(Debug)]
pub struct FaceTable<F = Face>(Vec<Option<Arc<F>>>);

impl<F> Clone for FaceTable<F> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<F> Default for FaceTable<F> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<F: AsRef<Face>> FaceTable<F> {
    /// The face with all that is kept beside it, unless it has closed.
    #[inline]
    pub fn entry(&self, id: FaceId) -> Option<&Arc<F>> {
        self.0.get(slot(id))?.as_ref().filter(|entry| F::as_ref(entry).id == id)
    }

    /// The face, unless it has closed.
    #[inline]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        self.entry(id).map(|entry| F::as_ref(entry))
    }

    /// Whether it is open and up.
    #[inline]
    pub fn is_up(&self, id: FaceId) -> bool {
        self.get(id).is_some_and(Face::is_up)
    }

    /// The lowest id after `last` that a new face can take.
    pub fn next_id(&self, last: FaceId) -> Option<FaceId> {
        let is_free = |&id: &FaceId| self.0.get(slot(id)).is_none_or(Option::is_none);
        (last.0..FaceId::TREE.0).skip(1).take(MAX_FACES).map(FaceId).find(is_free)
    }

    /// Adds a face whose id came from [`Self::next_id`], or replaces the one that has its id.
    pub fn insert(&mut self, entry: Arc<F>) {
        let slot = slot(F::as_ref(&entry).id);
        self.0.resize(self.0.len().max(slot + 1), None);
        self.0[slot] = Some(entry);
    }

    /// Closes a face.
    pub fn remove(&mut self, id: FaceId) -> Option<Arc<F>> {
        self.entry(id)?;
        self.0[slot(id)].take()
    }

    /// The entries, in no set order.
    pub fn entries(&self) -> impl Iterator<Item = &Arc<F>> {
        self.0.iter().flatten()
    }

    /// The faces, likewise.
    pub fn iter(&self) -> impl Iterator<Item = &Face> {
        self.entries().map(|entry| F::as_ref(entry))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_closed_faces_id_does_not_find_the_face_that_took_its_slot() {
        let face = |id| Arc::new(Face::new(FaceId(id), Peer::App, 0, 9000, 1));
        let mut table = FaceTable::default();
        table.insert(face(300));
        assert_eq!(table.next_id(FaceId(4395)), Some(FaceId(4397)));
        table.remove(FaceId(300));
        assert_eq!(table.next_id(FaceId(4395)), Some(FaceId(4396)));
        table.insert(face(4396));
        assert!(table.get(FaceId(300)).is_none());
        assert!(table.get(FaceId(4396)).is_some());
    }
}
