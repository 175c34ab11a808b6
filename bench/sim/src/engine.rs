//! A router's forwarding: the shipped forwarder, or the NDN baseline behind the same trait.

use std::cell::RefCell;
use std::sync::Arc;

use oche_forward::{
    DropReason, Face, FaceTable, Forwarder, Frame, Limits, Millis, Output, Peer, Received,
    Settings, Shared, Totals, View,
};
use oche_wire::lp::MAX_FRAME;
use oche_wire::{FaceId, Name, NameBuf};

use crate::plan::GROUPS;
use crate::wires::{CONSUMER, PRODUCER};
use crate::{Caching, Plan, Plane, Scenario};

pub(crate) type Snapshot = oche_tables::snapshot::Snapshot<Vec<u8>>;

/// What an engine gives out.
#[derive(Default)]
pub(crate) struct Emitted {
    pub packets: Vec<(FaceId, Box<[u8]>)>,
    /// Names for an on-demand protocol to find or keep.
    pub wanted: Vec<NameBuf>,
}

/// How many entries each table holds.
#[derive(Clone, Copy, Default)]
pub(crate) struct State {
    pub labels: u64,
    pub pending: u64,
    pub groups: u64,
}

/// What has been done so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Work {
    pub name_lookups: u64,
    pub anchor_lookups: u64,
    pub cache_hits: u64,
    /// Interests that waited behind another. Only the baseline counts them.
    pub aggregated: u64,
}

pub(crate) trait Engine {
    /// What its hellos would tell its neighbours.
    fn instance(&self) -> u64 {
        0
    }

    /// A link has come up, with this instance at its other end, or has gone down.
    fn set_link(&mut self, face: FaceId, neighbor: Option<u64>);
    fn receive(
        &mut self,
        now: Millis,
        routes: &Snapshot,
        face: FaceId,
        bytes: Box<[u8]>,
        out: &mut Emitted,
    );
    fn tick(&mut self, now: Millis, routes: &Snapshot, out: &mut Emitted);
    fn deadline(&self) -> Option<Millis>;
    /// Frees what has long expired.
    fn sweep(&mut self, _now: Millis) {}
    fn state(&self) -> State;
    fn drops(&self) -> Vec<(&'static str, u64)>;
    fn work(&self) -> Work;
}

thread_local! {
    /// A frame's buffer is never freed, so all runs on a thread share theirs.
    static FRAMES: RefCell<Vec<Frame>> = const { RefCell::new(Vec::new()) };
}

struct Ports<'a> {
    out: &'a mut Emitted,
    handed: &'a mut Vec<Received>,
}

impl Output for Ports<'_> {
    type Face = Face;

    fn allocate(&mut self, _size: usize) -> Option<Frame> {
        FRAMES.with_borrow_mut(Vec::pop).or_else(|| Some(Frame::new(vec![0; MAX_FRAME].leak(), 0)))
    }

    fn release(&mut self, frame: Frame) {
        FRAMES.with_borrow_mut(|frames| frames.push(frame));
    }

    fn send(&mut self, face: &Face, frame: Frame) {
        self.out.packets.push((face.id, frame.bytes().into()));
        self.release(frame);
    }

    fn hand_over(&mut self, _worker: usize, packet: Received) {
        self.handed.push(packet);
    }

    fn punt(&mut self, packet: Received) {
        self.release(packet.frame);
    }

    fn discover(&mut self, _asker: FaceId, name: Name<'_>) {
        self.out.wanted.push(name.to_buf());
    }
}

/// What a router's tables are made for.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub links: usize,
    pub labels: usize,
}

/// The forwarder that a real router runs, with one worker.
pub(crate) struct Shipped {
    shared: Arc<Shared>,
    faces: FaceTable,
    forwarder: Forwarder,
    burst: Vec<Received>,
    handed: Vec<Received>,
}

impl Shipped {
    /// `None` if the scenario's plane is the baseline.
    pub fn new(
        name: NameBuf,
        scenario: &Scenario,
        plan: &Plan,
        size: Size,
        seed: [u64; 4],
    ) -> Option<Self> {
        let plane = match scenario.plane {
            Plane::Dart => oche_forward::Plane::Dart,
            Plane::Gram => oche_forward::Plane::Gram,
            Plane::Ramp => oche_forward::Plane::Ramp,
            Plane::Sifah => oche_forward::Plane::Sifah,
            Plane::Ndn => return None,
        };
        let real = oche_formats::config::Limits::default();
        let limits = Limits {
            labels_per_face: real.labels_per_face,
            label_idle: 1000 * Millis::from(real.label_idle_s),
            pending_per_face: 1 << 20,
            pending: 1 << 22,
            reassembly_per_face: 1,
            groups_per_face: 1024,
        };

        let settings = Settings {
            expected_labels: Some(size.labels),
            cache_bytes: scenario.cache_bytes(),
            relay_cache: scenario.cache == Caching::Path,
            groups: plan
                .has_groups()
                .then(|| NameBuf::default().child(GROUPS))
                .into_iter()
                .collect(),
            discovers: scenario.routing.is_on_demand(),
            ..Settings::new(name, plane, limits)
        };
        let shared = Arc::new(Shared::new(1, size.links, settings, seed));
        let mut faces = FaceTable::default();
        for id in [CONSUMER, PRODUCER] {
            faces.insert(Arc::new(Face::new(id, Peer::App, 0, MAX_FRAME, 1)));
        }
        let forwarder = Forwarder::new(shared.clone(), 0);
        Some(Self { shared, faces, forwarder, burst: Vec::new(), handed: Vec::new() })
    }

    fn forward_handed(&mut self, now: Millis, routes: &Snapshot, out: &mut Emitted) {
        let view = View { faces: &self.faces, snapshot: Some(routes), now };
        while !self.handed.is_empty() {
            self.burst.push(self.handed.remove(0));
            self.forwarder.forward(
                &view,
                &mut self.burst,
                &mut Ports { out, handed: &mut self.handed },
            );
        }
    }
}

impl Engine for Shipped {
    fn instance(&self) -> u64 {
        self.shared.instance()
    }

    fn set_link(&mut self, id: FaceId, neighbor: Option<u64>) {
        if self.faces.get(id).is_none() {
            self.faces.insert(Arc::new(Face::new(id, Peer::Oche, 0, MAX_FRAME, 1)));
        }
        if let Some(face) = self.faces.get(id) {
            neighbor.inspect(|&instance| face.set_instance(instance));
            face.set_up(neighbor.is_some());
        }
    }

    fn receive(
        &mut self,
        now: Millis,
        routes: &Snapshot,
        face: FaceId,
        bytes: Box<[u8]>,
        out: &mut Emitted,
    ) {
        let mut ports = Ports { out, handed: &mut self.handed };
        if let Some(mut frame) = ports.allocate(bytes.len()) {
            frame.fill(&bytes);
            ports.hand_over(0, Received::new(frame, face));
        }
        self.forward_handed(now, routes, out);
    }

    fn tick(&mut self, now: Millis, routes: &Snapshot, out: &mut Emitted) {
        let view = View { faces: &self.faces, snapshot: Some(routes), now };
        self.forwarder.tick(&view, &mut Ports { out, handed: &mut self.handed });
        self.forward_handed(now, routes, out);
    }

    fn deadline(&self) -> Option<Millis> {
        self.forwarder.deadline()
    }

    fn sweep(&mut self, now: Millis) {
        self.shared.labels.sweep(now, &self.faces);
    }

    fn state(&self) -> State {
        let Totals { pending, groups, .. } = self.shared.totals();
        State { labels: self.shared.labels.count(&self.faces) as u64, pending, groups }
    }

    fn work(&self) -> Work {
        let Totals { name_lookups, anchor_lookups, cache_hits, .. } = self.shared.totals();
        Work { name_lookups, anchor_lookups, cache_hits, aggregated: 0 }
    }

    fn drops(&self) -> Vec<(&'static str, u64)> {
        DropReason::ALL
            .iter()
            .map(|&reason| (reason.name(), self.shared.drops(0).get(reason)))
            .collect()
    }
}
