//! The label table: the papers' DART, LSAT and ART.
//!
//! Every worker reads it without a lock, because an Interest and its Data may arrive on different
//! queues. One array serves both directions. An Interest finds its slot by hashing where it came
//! from and where it is going; the label that it leaves with is that slot's index and generation,
//! so a reply goes straight to the slot.
//!
//! A slot is never rebound. When a route changes, Interests hash to another slot, and the old one
//! carries replies until it expires.
//!
//! CCN-GRAM has one slot for an origin, wherever its Interests go. The paper keeps a neighbour's
//! identifier unless it collides; here each is mapped to a new one, as the paper does on a
//! collision, so that no neighbour can choose a slot or a generation. SIFAH has no labels.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use oche_prefetch::prefetch;
use oche_tables::snapshot::Hop;
use oche_wire::{AnchorId, FaceId, Label};

use crate::table::intervals::{Intervals, LAST_PLACE};
use crate::{Face, FaceTable, Limits, Millis, Peer, Plane, Settings};

/// How far from its hash an entry may lie.
const WINDOW: usize = 32;
/// This leaves at least 20 bits of a label for the generation.
const MAX_SLOTS: usize = 1 << 24;
/// Seconds between a slot's last use for an Interest and its reuse. A worker's clock is read once
/// a burst, and so may lag the sweeper's.
const GRACE: u32 = 2;
/// So many slots stay in the processor's cache.
const CACHED: u32 = 512;
const ORIGIN: FaceId = FaceId::NONE;

/// Where replies that bear a label go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Predecessor {
    /// The route starts here, so the PIT knows.
    Origin,
    /// To this face, with this label.
    Router(FaceId, Label),
}

/// One entry, for display.
#[derive(Clone, Copy, Debug)]
pub struct Binding {
    /// Where its Interests come from.
    pub predecessor: Predecessor,
    /// Where they go.
    pub successor: FaceId,
    /// The label that they leave with.
    pub label: Label,
    /// The anchor that its first Interest was bound for. A GRAM identifier has none.
    pub anchor: Option<AnchorId>,
    /// When it stops taking Interests, unless one comes first.
    pub expires: Millis,
}

/// A slot's generation and expiry, which change together.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Lease(u64);

impl Lease {
    const FREE: u32 = 0;
    const BEING_WRITTEN: u32 = 1;

    fn new(generation: u32, expiry: u32) -> Self {
        Self(u64::from(generation) << 32 | u64::from(expiry))
    }

    fn generation(self) -> u32 {
        (self.0 >> 32) as u32
    }

    fn expiry(self) -> u32 {
        self.0 as u32
    }
}

/// Whole seconds, moved up past the two expiry values that have a meaning of their own.
fn second(time: Millis) -> u32 {
    (time / 1000) as u32 + Lease::BEING_WRITTEN + 1
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Path {
    /// The predecessor in the high half, the successor in the low one.
    faces: u64,
    label: u64,
}

impl Path {
    #[inline]
    fn of(plane: Plane, from: Option<(FaceId, Label)>, hop: &Hop) -> Self {
        let (successor, route) =
            if plane == Plane::Gram { (0, 0) } else { (hop.face.0, hop.anchor.0) };
        let (face, label) = from.map_or((ORIGIN, route), |(face, label)| (face, label.bits()));
        Self { faces: u64::from(face.0) << 32 | u64::from(successor), label }
    }

    fn predecessor(self) -> Predecessor {
        match FaceId((self.faces >> 32) as u32) {
            ORIGIN => Predecessor::Origin,
            face => Predecessor::Router(face, Label::new(self.label)),
        }
    }

    fn successor(self) -> FaceId {
        FaceId(self.faces as u32)
    }
}

#[derive(Default)]
#[repr(align(32))]
struct Slot {
    state: AtomicU64,
    faces: AtomicU64,
    label: AtomicU64,
    /// The anchor; under GRAM, a bit for each successor that has been given the identifier.
    target: AtomicU64,
}

impl Slot {
    /// A consistent view of a slot in use. The generation is the sequence number of a seqlock.
    #[inline]
    fn read(&self) -> Option<(Lease, Path)> {
        let state = Lease(self.state.load(Acquire));
        let key = Path { faces: self.faces.load(Relaxed), label: self.label.load(Relaxed) };
        fence(Acquire);
        let unchanged = Lease(self.state.load(Relaxed)).generation() == state.generation();
        (unchanged && state.expiry() > Lease::BEING_WRITTEN).then_some((state, key))
    }

    fn replace(&self, old: Lease, new: Lease) -> bool {
        self.state.compare_exchange(old.0, new.0, Release, Relaxed).is_ok()
    }

    /// Takes the slot if it is free, and returns its new generation.
    fn claim(&self, key: Path, target: u64, expiry: u32) -> Option<u32> {
        let free = Lease(self.state.load(Relaxed));
        let generation = free.generation().wrapping_add(1);
        let claimed = Lease::new(generation, Lease::BEING_WRITTEN);
        if free.expiry() != Lease::FREE || !self.replace(free, claimed) {
            return None;
        }
        fence(std::sync::atomic::Ordering::AcqRel);
        self.faces.store(key.faces, Relaxed);
        self.label.store(key.label, Relaxed);
        self.target.store(target, Relaxed);
        self.state.store(Lease::new(generation, expiry).0, Release);
        Some(generation)
    }
}

/// The labels of one router.
pub struct LabelTable {
    slots: Box<[Slot]>,
    hasher: ahash::RandomState,
    /// Added to generations, so that labels from before a restart match nothing.
    salt: u64,
    plane: Plane,
    intervals: Intervals,
    per_face: u32,
    idle: Millis,
    from_origin: AtomicU32,
}

impl LabelTable {
    /// A table that is at most half full when this many oche faces, and the router's own
    /// consumers, each hold as many labels as they may.
    pub(crate) fn new(
        settings: &Settings,
        oche_faces: usize,
        instance: u64,
        hasher: ahash::RandomState,
    ) -> Self {
        let Limits { labels_per_face: per_face, label_idle: idle, .. } = settings.limits;
        let is_used = oche_faces > 0 && settings.plane != Plane::Sifah;
        let most = ((oche_faces + 1) * per_face as usize)
            .min(settings.expected_labels.unwrap_or(MAX_SLOTS));
        let wanted = if is_used { 2 * most } else { 0 };
        let slots = wanted.clamp(WINDOW, MAX_SLOTS).next_power_of_two();
        Self {
            slots: (0..slots).map(|_| Slot::default()).collect(),
            salt: hasher.hash_one("generations"),
            plane: settings.plane,
            intervals: Intervals::new(instance, hasher.hash_one("offset")),
            hasher,
            per_face,
            idle,
            from_origin: AtomicU32::new(0),
        }
    }

    /// Whether a neighbour's Interest may bear this label.
    #[inline]
    pub(crate) fn accepts(&self, plane: Plane, label: Label) -> bool {
        plane != Plane::Gram || self.intervals.accepts(label)
    }

    /// The label for an Interest that leaves by a hop, having come from a router with a label or
    /// else from the edge. It stays valid for `lifetime`. `None` means that a cap was reached.
    /// `plane` is the table's own, given again so that it can be a constant.
    #[inline(always)]
    pub fn bind(
        &self,
        plane: Plane,
        from: Option<(&Face, Label)>,
        (hop, to): (&Hop, &Face),
        now: Millis,
        lifetime: Millis,
    ) -> Option<Label> {
        let target = match plane {
            Plane::Sifah => return Some(Label::default()),
            Plane::Gram => successor_bit(to),
            Plane::Dart | Plane::Ramp => hop.anchor.0,
        };
        let key = Path::of(plane, from.map(|(face, label)| (face.id, label)), hop);
        let count = from.map_or(&self.from_origin, |(face, _)| &face.labels);
        let expiry = second(now + lifetime.max(self.idle)) + 1;
        for index in self.window(key) {
            let slot = &self.slots[index];
            if let Some((state, found)) = slot.read()
                && found == key
                && state.expiry() > second(now)
            {
                if state.expiry() < expiry {
                    self.prolong(slot, state.generation(), expiry);
                }
                if plane == Plane::Gram && slot.target.load(Relaxed) & target == 0 {
                    slot.target.fetch_or(target, Release);
                }
                return Some(self.label(plane, index, state.generation(), to));
            }
        }
        let (index, generation) = self.insert(key, target, expiry, count)?;
        Some(self.label(plane, index, generation, to))
    }

    /// Whether a neighbour holds more labels than stay in the processor's cache.
    #[inline]
    pub(crate) fn are_many(&self, from: &Face) -> bool {
        from.labels.load(Relaxed) > CACHED
    }

    /// Starts fetching what [`Self::bind`] will read.
    #[inline]
    pub(crate) fn prefetch_onward(&self, plane: Plane, from: (FaceId, Label), hop: &Hop) {
        if let Some(index) = self.window(Path::of(plane, Some(from), hop)).next() {
            prefetch(self.slots.as_ptr().wrapping_add(index));
        }
    }

    /// And [`Self::way_back`].
    #[inline]
    pub(crate) fn prefetch_back(&self, plane: Plane, label: Label, from: &Face) {
        if let Some(index) = self.slot_of(plane, label, from) {
            prefetch(self.slots.as_ptr().wrapping_add(index));
        }
    }

    /// Whether any route starts here.
    #[inline]
    pub(crate) fn has_origins(&self) -> bool {
        self.from_origin.load(Relaxed) > 0
    }

    /// Where a reply goes. Only a successor that was given a label may use it.
    #[inline(always)]
    pub fn way_back(&self, plane: Plane, label: Label, from: &Face) -> Option<Predecessor> {
        if plane == Plane::Sifah {
            return Some(Predecessor::Origin);
        }
        let index = self.slot_of(plane, label, from)?;
        let (state, key) = self.slots[index].read()?;
        let valid = self.label(plane, index, state.generation(), from) == label
            && self.was_given(plane, index, key, from);
        valid.then(|| key.predecessor())
    }

    #[inline]
    fn slot_of(&self, plane: Plane, label: Label, from: &Face) -> Option<usize> {
        let bits = if plane == Plane::Gram {
            self.intervals.back_from(from, label)?
        } else {
            label.bits()
        };
        Some(bits as usize & (self.slots.len() - 1))
    }

    #[inline]
    fn was_given(&self, plane: Plane, index: usize, key: Path, face: &Face) -> bool {
        match plane {
            Plane::Gram => self.slots[index].target.load(Acquire) & successor_bit(face) != 0,
            _ => key.successor() == face.id,
        }
    }

    /// Frees the expired slots. It reads the whole table, so call it off the packet path.
    pub fn sweep(&self, now: Millis, faces: &FaceTable<impl AsRef<Face>>) {
        if self.count(faces) == 0 {
            return;
        }
        for slot in &self.slots {
            if let Some((state, key)) = slot.read()
                && state.expiry() + GRACE <= second(now)
                && slot.replace(state, Lease::new(state.generation(), Lease::FREE))
            {
                let count = match key.predecessor() {
                    Predecessor::Origin => Some(&self.from_origin),
                    Predecessor::Router(face, _) => faces.get(face).map(|face| &*face.labels),
                };
                count.map(|count| count.fetch_sub(1, Relaxed));
            }
        }
    }

    /// How many labels are in use.
    pub fn count(&self, faces: &FaceTable<impl AsRef<Face>>) -> usize {
        let counts = faces.iter().map(|face| &*face.labels).chain([&self.from_origin]);
        counts.map(|count| count.load(Relaxed) as usize).sum()
    }

    /// Every label in use, once for each open face that it leads to.
    pub fn bindings<'a>(
        &'a self,
        faces: &'a FaceTable<impl AsRef<Face>>,
    ) -> impl Iterator<Item = Binding> + 'a {
        let used = self.slots.iter().enumerate().filter_map(|(at, slot)| Some((at, slot.read()?)));
        used.flat_map(move |(index, (state, key))| {
            let routers = faces.iter().filter(|face| face.peer == Peer::Oche);
            let anchor = AnchorId(self.slots[index].target.load(Relaxed));
            routers.filter(move |to| self.was_given(self.plane, index, key, to)).map(move |to| {
                Binding {
                    predecessor: key.predecessor(),
                    successor: to.id,
                    label: self.label(self.plane, index, state.generation(), to),
                    anchor: (self.plane != Plane::Gram).then_some(anchor),
                    expires: Millis::from(state.expiry() - second(0)) * 1000,
                }
            })
        })
    }

    /// Runs at most once a second for a slot, so its cache line stays shared between workers.
    #[cold]
    fn prolong(&self, slot: &Slot, generation: u32, expiry: u32) {
        let _ = slot.state.fetch_update(Release, Relaxed, |bits| {
            let state = Lease(bits);
            let same_use = state.generation() == generation && state.expiry() != Lease::FREE;
            (same_use && state.expiry() < expiry).then_some(Lease::new(generation, expiry).0)
        });
    }

    /// Two workers may insert one key at once. Both labels then lead the same way back, and the
    /// second one expires unused.
    #[cold]
    fn insert(
        &self,
        key: Path,
        target: u64,
        expiry: u32,
        count: &AtomicU32,
    ) -> Option<(usize, u32)> {
        count.fetch_update(Relaxed, Relaxed, |n| (n < self.per_face).then_some(n + 1)).ok()?;
        let claimed =
            self.window(key).find_map(|at| Some((at, self.slots[at].claim(key, target, expiry)?)));
        if claimed.is_none() {
            count.fetch_sub(1, Relaxed);
        }
        claimed
    }

    #[inline]
    fn window(&self, key: Path) -> impl Iterator<Item = usize> + use<> {
        let (start, mask) = (self.hasher.hash_one(key) as usize, self.slots.len() - 1);
        (0..WINDOW).map(move |step| start.wrapping_add(step) & mask)
    }

    #[inline]
    fn label(&self, plane: Plane, index: usize, generation: u32, successor: &Face) -> Label {
        let generation = self.salt.wrapping_add(generation.into());
        let bits = generation << self.slots.len().trailing_zeros() | index as u64;
        match plane {
            Plane::Gram => self.intervals.towards(successor, bits & LAST_PLACE),
            _ => Label::new(bits),
        }
    }
}

/// Faces whose ids differ by 64 share a bit, and the secret offset then keeps them apart.
#[inline]
fn successor_bit(face: &Face) -> u64 {
    1 << (face.id.0 % u64::BITS)
}
