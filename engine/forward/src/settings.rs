//! What a router's forwarding is started with.

use oche_wire::NameBuf;
use oche_wire::lp::Plane;

use crate::Millis;

/// The caps on forwarding state.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Labels that one oche face may cause.
    pub labels_per_face: u32,
    /// How long an unused label lasts.
    pub label_idle: Millis,
    /// Pending Interests from one face.
    pub pending_per_face: u32,
    /// Pending Interests from all faces.
    pub pending: u32,
    /// Packets from one face that wait for their other fragments.
    pub reassembly_per_face: u32,
    /// Multicast groups that one face may start.
    pub groups_per_face: u32,
}

/// How a router forwards.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Its name.
    pub router: NameBuf,
    /// Its plane.
    pub plane: Plane,
    /// Its caps.
    pub limits: Limits,
    /// How many labels its table is made for, if that is not all that its caps allow.
    pub expected_labels: Option<usize>,
    /// The size of its cache, over all workers.
    pub cache_bytes: usize,
    /// Whether Data that only passes between oche routers is cached too.
    pub relay_cache: bool,
    /// Whether names are spread over next hops that are equally near.
    pub spread: bool,
    /// A forwarding hint that is a prefix of one of these has arrived.
    pub regions: Vec<NameBuf>,
    /// Under these, names that end in a sequence number belong to multicast groups.
    pub groups: Vec<NameBuf>,
    /// The same, for groups whose sources send without being asked.
    pub push_groups: Vec<NameBuf>,
    /// Whether it gives its name to `oche trace`.
    pub answers_trace: bool,
    /// Whether an Interest with no route waits while routing looks for one.
    pub discovers: bool,
    /// Whether routing mends a broken route, so that an Interest may wait a moment for that.
    pub reroutes: bool,
}

impl Settings {
    /// A router with no cache and nothing optional turned on.
    pub fn new(router: NameBuf, plane: Plane, limits: Limits) -> Self {
        Self {
            router,
            plane,
            limits,
            expected_labels: None,
            cache_bytes: 0,
            relay_cache: false,
            spread: false,
            regions: Vec::new(),
            groups: Vec::new(),
            push_groups: Vec::new(),
            answers_trace: false,
            discovers: false,
            reroutes: false,
        }
    }

    /// Whether packets between oche routers leave no trace here but their labels.
    #[inline]
    pub(crate) fn only_relays(&self, plane: Plane) -> bool {
        plane != Plane::Sifah && !self.relay_cache
    }
}
