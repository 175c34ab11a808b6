//! Control's own merging of routes, for a simulator to run.

use oche_formats::config::{Layout, Peer, Protocol};
use oche_formats::message::FaceState;
use oche_routing::Change;
use oche_tables::snapshot::Publication;
use oche_wire::management::CHILD_INHERIT;
use oche_wire::{AnchorId, FaceId, Name};

use crate::rib::{Holder, Rib, Terms};

/// One router's routes, with no thread, I/O or clock. Its caller announces what it serves.
pub struct Tables(Rib);

impl Tables {
    /// A router with no routes. Its tables' hash seeds come from `seed`.
    pub fn new(router: AnchorId, seed: u64) -> Self {
        Self(Rib::new(router, Layout::Exact, Protocol::Dcr, seed))
    }

    /// Registers a prefix for an application's face, or unregisters it.
    pub fn serve(&mut self, face: FaceId, prefix: Name<'_>, on: bool) {
        let state = FaceState {
            id: face.0,
            name: format!("app#{face}"),
            peer: Peer::Ndn,
            is_app: true,
            is_privileged: false,
            is_up: true,
            cost: 0,
            neighbor: None,
            traits: Default::default(),
        };
        self.0.set_face(state, &mut |_, _| {});
        let terms = on.then_some(Terms { flags: CHILD_INHERIT, ..Terms::default() });
        self.0.register(prefix, Holder { face: face.0, origin: 0 }, terms);
    }

    /// Takes a change from the routing protocol.
    pub fn learn(&mut self, change: Change<'_>) {
        self.0.learn(change);
    }

    /// Takes this router's edges of a prefix's tree, or `None` when it leaves the tree.
    pub fn learn_tree(&mut self, prefix: Name<'_>, edges: Option<&[FaceId]>) {
        self.0.learn_tree(prefix, edges);
    }

    /// Publishes only what a relay that forwards by anchor needs, or every prefix again.
    pub fn hide_names(&mut self, hidden: bool) {
        self.0.hide_names(hidden);
    }

    /// A snapshot, if anything has changed since the last.
    pub fn publish(&mut self) -> Option<Publication> {
        self.0.refresh(&mut |_, _| {});
        self.0.take_offers();
        self.0.publish().map(|(publication, _)| publication)
    }
}
