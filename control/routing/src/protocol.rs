//! The interface between a routing protocol and whatever drives it.

use oche_wire::{AnchorId, Distance, FaceId, Name, NameBuf};

use crate::Reject;

/// The time since any fixed origin.
pub type Time = std::time::Duration;

/// A set of prefixes that are routed alike. Ids are dense, and one is reused only after every
/// prefix has been reported to have left it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClassId(pub u32);

/// One way towards a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NextHop {
    /// Where to send.
    pub face: FaceId,
    /// The distance through that face: the neighbour's report plus the link's cost.
    pub distance: Distance,
    /// The anchor that the neighbour reports.
    pub anchor: AnchorId,
}

/// A point-to-point link to another router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Link {
    /// The router at the other end.
    pub neighbor: AnchorId,
    /// What the link adds to a distance. Zero counts as one.
    pub cost: Distance,
    /// The largest payload that the link carries. Less than 128 bytes counts as 128.
    pub max_payload: usize,
    /// How many prefixes the neighbour may add to this router's table.
    pub max_prefixes: usize,
}

/// The state of the routes at one call of [`Protocol::changes`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Epoch(pub(crate) u64);

/// One change to the routes. A class is always reported before the first prefix that joins it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<'a> {
    /// The prefix is now in this class, or in none: it is gone, or this router alone announces it.
    Prefix(Name<'a>, Option<ClassId>),
    /// The class now has these next hops, best first. With none it is unreachable, or local.
    Class(ClassId, &'a [NextHop]),
    /// Follows that, if the class has a second anchor: the other hops that lead there, best first.
    /// Their neighbours may have a nearer anchor, so an Interest must be steered to this one.
    Steered(ClassId, &'a [NextHop]),
}

/// How far the exchange with a neighbour has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NeighborState {
    /// The link is down. The neighbour's reports are kept for a while, unused.
    Down,
    /// Its control process has not answered yet.
    Connecting,
    /// It has not been heard in full yet.
    Syncing,
    /// It has been heard in full.
    Up,
    /// Its old reports are in use while a new session replaces them.
    Restarting,
    /// It withheld an acknowledgement, and is not waited for until it answers.
    Silent,
    /// It has this router's own id.
    SameId,
}

impl NeighborState {
    /// The word that an operator sees.
    pub fn name(self) -> &'static str {
        match self {
            Self::Down => "down",
            Self::Connecting => "connecting",
            Self::Syncing => "syncing",
            Self::Up => "up",
            Self::Restarting => "restarting",
            Self::Silent => "silent",
            Self::SameId => "same_id",
        }
    }
}

/// What is known of a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NeighborStatus {
    /// How far the exchange has come.
    pub state: NeighborState,
    /// How many prefixes it reports, with those that it learned from this router.
    pub prefixes: usize,
}

/// A routing protocol.
///
/// Its driver first gives it the live links and the local prefixes. Then it repeats: feed all
/// waiting input, [`tick`](Self::tick), take the [`changes`](Self::changes) and the
/// [`tree_changes`](Self::tree_changes), put them into the engine, say so with
/// [`installed`](Self::installed), drain [`transmit`](Self::transmit), and sleep until there is
/// input or the [`deadline`](Self::deadline) comes.
pub trait Protocol {
    /// The link works. For a link that is up already, this changes its cost and limits.
    fn link_up(&mut self, now: Time, face: FaceId, link: Link);

    /// The link no longer works.
    fn link_down(&mut self, now: Time, face: FaceId);

    /// Takes a payload from a neighbour. Payloads may be lost, repeated and reordered.
    fn receive(&mut self, now: Time, face: FaceId, payload: &[u8]) -> Result<(), Reject>;

    /// Makes this router an anchor of the prefix, unless it is one already. A prefix longer than
    /// [`MAX_PREFIX`](oche_wire::MAX_PREFIX) is not routable, and is ignored.
    fn announce(&mut self, now: Time, prefix: Name<'_>);

    /// Undoes [`announce`](Self::announce), if there is anything to undo.
    fn withdraw(&mut self, now: Time, prefix: Name<'_>);

    /// Marks a prefix as multicast, or takes the mark off. A mark counts while this router also
    /// announces that very prefix, and outlasts a withdrawal. One anchor's mark is enough to put
    /// every anchor of the prefix on a tree. A protocol with no trees ignores it.
    fn set_multicast(&mut self, _now: Time, _prefix: Name<'_>, _multicast: bool) {}

    /// Offers this router as the root of a prefix's tree, or takes the offer back. It need not be an
    /// anchor, and so stands only if no anchor does.
    fn set_standby_root(&mut self, _now: Time, _prefix: Name<'_>, _is_offered: bool) {}

    /// Accepts from this face only the prefixes at or under one of these, or with `None` all.
    /// It holds whether or not the link is up, and is best set before it is.
    fn set_allowed(&mut self, now: Time, face: FaceId, allowed: Option<&[NameBuf]>);

    /// An Interest wants this name. A protocol that works on demand looks for a route, or keeps
    /// the one that it has alive. It shares its effort out among the faces that ask.
    fn discover(&mut self, _now: Time, _asker: FaceId, _name: Name<'_>) {}

    /// Runs the timers that are due.
    fn tick(&mut self, now: Time);

    /// When to call [`tick`](Self::tick), as of the last drained [`transmit`](Self::transmit).
    fn deadline(&self) -> Option<Time>;

    /// The next payload to send.
    fn transmit(&mut self, now: Time) -> Option<(FaceId, Vec<u8>)>;

    /// Reports what changed since the last call. Returns an epoch whenever a call of
    /// [`installed`](Self::installed) is owed, even with no change. Reports nothing until
    /// [`caught_up`](Self::caught_up).
    fn changes(&mut self, now: Time, apply: &mut dyn FnMut(Change<'_>)) -> Option<Epoch>;

    /// Reports each prefix whose tree has changed here: this router's edges in order of faces, or
    /// `None` once it is off the tree. A lone anchor is on a tree with no edges. An anchor of a
    /// shorter prefix is on the tree too. Call it right after [`changes`](Self::changes), whose epoch
    /// covers these too.
    fn tree_changes(&mut self, _apply: &mut dyn FnMut(Name<'_>, Option<&[FaceId]>)) {}

    /// The engine now forwards by everything up to this epoch, so neighbours may be told of it.
    fn installed(&mut self, now: Time, epoch: Epoch);

    /// False after a restart, until every neighbour has been heard in full or a bounded time has
    /// passed. Until then the engine must keep its old table.
    fn caught_up(&self) -> bool;

    /// Whether a neighbour waits to hear that it has been sent everything. That can be said only
    /// at an instant when all is installed. So the driver then holds its input back from
    /// [`changes`](Self::changes) until it has called [`installed`](Self::installed) and transmitted.
    fn needs_quiet(&self) -> bool {
        false
    }

    /// The neighbour on this face, if one is remembered.
    fn neighbor(&self, face: FaceId) -> Option<NeighborStatus>;

    /// How many pairs of a prefix and an anchor this router stores, its own among them.
    fn advertisements(&self) -> usize {
        0
    }
}
