//! One worker's forwarding: the passes over a burst, and the relay's label swap.

use std::sync::Arc;

use oche_tables::snapshot::{Hop, RouteId, Snapshot};
use oche_wire::lp::{Header, NackReason, Tag};
use oche_wire::{Label, Name};

use crate::frame::Visit;
use crate::link::{self, Link};
use crate::pending::{PendingTable, Token};
use crate::summary::{Kind, Scope, Summary};
use crate::{
    DropReason, Face, FaceTable, Frame, Millis, Output, Peer, Predecessor, Received, Shared,
    next_hop,
};

/// The most packets that are looked up together.
pub const BURST: usize = 64;

/// The pending table is swept in slices of this many entries, so that no burst waits long.
const SWEEP_SLICE: usize = 1024;
/// How often each entry is looked at. Matching checks expiry itself, so this only frees memory.
const SWEEP_PERIOD: Millis = 250;

/// What a burst is forwarded by.
pub struct View<'a, B> {
    /// The open faces.
    pub faces: &'a FaceTable,
    /// The routes, once control has published some.
    pub snapshot: Option<&'a Snapshot<B>>,
    /// The time.
    pub now: Millis,
}

/// One worker's share of the forwarding plane.
pub struct Forwarder {
    shared: Arc<Shared>,
    worker: usize,
    pending: PendingTable,
    summaries: [Result<Summary, DropReason>; BURST],
    next_sweep: Millis,
    nonces: u64,
}

/// The state that handling one packet needs. The edge's half of its methods is in `edge`.
pub(crate) struct Pass<'a, O> {
    pub shared: &'a Shared,
    pub pending: &'a mut PendingTable,
    pub nonces: &'a mut u64,
    pub faces: &'a FaceTable,
    pub now: Millis,
    pub link: Link<'a, O>,
}

impl Forwarder {
    /// The forwarder of this worker.
    pub fn new(shared: Arc<Shared>, worker: usize) -> Self {
        let share = |limit: u32| limit.div_ceil(shared.workers() as u32);
        let limits = shared.limits;
        Self {
            pending: PendingTable::new(share(limits.pending_per_face), share(limits.pending)),
            shared,
            worker,
            summaries: [Ok(Summary::default()); BURST],
            next_sweep: 0,
            nonces: 0,
        }
    }

    /// Forwards every packet of `burst`, which holds at most [`BURST`], and leaves it empty.
    pub fn forward<B: AsRef<[u8]>>(
        &mut self,
        view: &View<'_, B>,
        burst: &mut Vec<Received>,
        output: &mut impl Output,
    ) {
        assert!(burst.len() <= BURST);
        let mut names = [Name::ROOT; BURST];
        let mut interests = 0;
        for (packet, summary) in burst.iter().zip(&mut self.summaries) {
            let face = view.faces.get(packet.face).ok_or(DropReason::FaceClosed);
            let parsed = face.and_then(|face| Summary::of(packet.frame.bytes(), face));
            if let Ok((Summary { kind: Kind::Interest, .. }, name)) = parsed {
                names[interests] = name;
                interests += 1;
            }
            *summary = parsed.map(|(summary, _)| summary);
        }

        let mut routes = [RouteId::default(); BURST];
        if let Some(snapshot) = view.snapshot {
            snapshot.lookup_batch(&names[..interests], &mut routes[..interests]);
        }
        let mut routes =
            routes.iter().map(|&route| view.snapshot.map_or(&[][..], |s| s.hops(route)));

        let mut pass = Pass {
            shared: &self.shared,
            pending: &mut self.pending,
            nonces: &mut self.nonces,
            faces: view.faces,
            now: view.now,
            link: Link { output, drops: self.shared.drops(self.worker), worker: self.worker },
        };
        for (packet, summary) in burst.drain(..).zip(&self.summaries) {
            let (summary, from) = match (summary, view.faces.get(packet.face)) {
                (Ok(summary), Some(from)) => (summary, from),
                (refused, _) => {
                    pass.link.drop(packet.frame, refused.err().unwrap_or(DropReason::FaceClosed));
                    continue;
                }
            };
            if packet.visit == Visit::First {
                link::count(from.received(self.worker), summary.kind, summary.packet.range().len());
            }
            match summary.kind {
                Kind::Interest => {
                    pass.interest(packet, summary, from, routes.next().unwrap_or(&[]))
                }
                Kind::Data | Kind::Nack(_) => pass.reply(packet, summary, from),
                Kind::ForControl => pass.link.output.punt(packet),
                Kind::Idle => pass.link.output.release(packet.frame),
            }
        }
        self.shared.set_pending(self.worker, self.pending.len());
    }

    /// When [`Self::expire`] next has work, if ever.
    #[inline]
    pub fn deadline(&self) -> Option<Millis> {
        (self.pending.len() > 0).then_some(self.next_sweep)
    }

    /// Runs the timers that are due.
    #[inline]
    pub fn tick<B: AsRef<[u8]>>(&mut self, view: &View<'_, B>, _output: &mut impl Output) {
        self.expire(view.faces, view.now);
    }

    /// Frees pending Interests that have expired.
    #[inline]
    pub fn expire(&mut self, faces: &FaceTable, now: Millis) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.pending.sweep(SWEEP_SLICE, now, faces, &self.shared.partial);
            let slices = self.pending.capacity().div_ceil(SWEEP_SLICE);
            self.next_sweep = now + (SWEEP_PERIOD / slices as Millis).max(1);
            self.shared.set_pending(self.worker, self.pending.len());
        }
    }
}

impl<O: Output> Pass<'_, O> {
    /// The paper's Algorithm 12. It follows a known label whatever the name, which misroutes names
    /// that another anchor serves; here the name always chooses the successor.
    #[inline(always)]
    fn interest(&mut self, packet: Received, summary: &Summary, from: &Face, ranked: &[Hop]) {
        let hop_limit = summary
            .request
            .hop_limit_at
            .map(|at| packet.frame.bytes()[summary.packet.range().start + usize::from(at)]);
        let hops_left = hop_limit.map(|limit| limit.checked_sub(1));
        let scope = match hops_left {
            Some(None) => return self.link.drop(packet.frame, DropReason::HopLimit),
            Some(Some(0)) => Scope::AppsOnly,
            _ => summary.request.scope,
        };
        let stated = summary.swap.map(|(_, distance)| distance);
        match (next_hop::choose(ranked, self.faces, from.id, stated, scope), summary.swap) {
            (Ok((hop, to)), Some((label, _))) if to.peer == Peer::Oche => {
                self.relay_interest(packet.frame, summary, (from, label), hop, to);
            }
            (Ok((hop, to)), _) => self.edge_interest(packet, summary, from, hop, to),
            (Err(_), _) if hops_left == Some(Some(0)) => {
                self.link.drop(packet.frame, DropReason::HopLimit);
            }
            (Err(reason), _) => self.refuse(packet.frame, summary, from, reason),
        }
    }

    #[inline(always)]
    fn relay_interest(
        &mut self,
        mut frame: Frame,
        summary: &Summary,
        from: (&Face, Label),
        hop: &Hop,
        to: &Face,
    ) {
        let lifetime = summary.request.lifetime.into();
        let Some(label) = self.shared.labels.bind(Some(from), hop, self.now, lifetime) else {
            return self.refuse(frame, summary, from.0, DropReason::LabelLimit);
        };
        spend_hop(&mut frame, summary);
        let tag = Some(Tag::dart(hop.distance, hop.anchor));
        let header = Header { token: &label.to_token(), nack: None, tag };
        self.link.send(to, &header, Kind::Interest, frame, summary.packet.range());
    }

    /// The paper's Algorithms 10 and 11: Data and Nacks retrace their label.
    #[inline(always)]
    fn reply(&mut self, packet: Received, summary: &Summary, from: &Face) {
        let way = summary.swap.map(|(label, _)| self.shared.labels.way_back(label, from.id));
        match way {
            Some(Some(Predecessor::Router(face, label))) => {
                let Some(to) = self.faces.get(face) else {
                    return self.link.drop(packet.frame, DropReason::FaceClosed);
                };
                let token = label.to_token();
                let header = link::reply_header(to, &token, summary.kind);
                self.link.send(to, &header, summary.kind, packet.frame, summary.packet.range());
            }
            Some(None) => self.link.drop(packet.frame, DropReason::UnknownLabel),
            Some(Some(Predecessor::Origin)) | None => self.edge_reply(packet, summary, from),
        }
    }

    /// Counts an Interest as dropped, and returns it to its sender as a Nack.
    #[inline(never)]
    pub fn refuse(&mut self, frame: Frame, summary: &Summary, from: &Face, reason: DropReason) {
        self.link.drops.count(reason);
        let kind = Kind::Nack(match reason {
            DropReason::Loop => NackReason::Loop,
            DropReason::DuplicateNonce => NackReason::Duplicate,
            DropReason::LabelLimit | DropReason::PendingLimit => NackReason::Congestion,
            _ => NackReason::NoRoute,
        });
        let token = Token::new(&frame.bytes()[summary.token.range()]);
        let header = link::reply_header(from, token.as_bytes(), kind);
        self.link.send(from, &header, kind, frame, summary.packet.range());
    }
}

/// Lowers the HopLimit of an Interest that is about to leave.
#[inline(always)]
pub(crate) fn spend_hop(frame: &mut Frame, summary: &Summary) {
    if let Some(at) = summary.request.hop_limit_at {
        frame.buffer()[summary.packet.range().start + usize::from(at)] -= 1;
    }
}
