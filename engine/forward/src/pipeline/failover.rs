//! CCN-RAMP's answer to a broken path: the origin turns to another anchor.
//!
//! A relay that cannot reach an Interest's anchor says so in a Nack (the paper's Algorithms 22 and
//! 23). Labels need no tearing down, because every Interest is checked against the anchor's routes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use oche_tables::snapshot::Hop;
use oche_wire::{AnchorId, FaceId};

use crate::link::Outgoing;
use crate::packet::Parsed;
use crate::pipeline::Pipeline;
use crate::strategy::next_hops::Chooser;
use crate::table::pit::EntryId;
use crate::{Face, Frame, Millis, Output, Peer, Plane};

/// How long a broken path is avoided. By then routing has caught up, or the path is tried again.
const AVOID: Millis = 1000;
const SLOTS: usize = 32;
/// How often one Interest may be sent another way.
const MAX_DETOURS: u8 = 4;

/// The paths, each a first hop and an anchor, that were lately reported broken.
#[derive(Default)]
pub(crate) struct BrokenPaths {
    /// A path's hash, and until when it is avoided.
    slots: [[AtomicU64; 2]; SLOTS],
    all_end: AtomicU64,
}

impl BrokenPaths {
    fn slot(&self, face: FaceId, anchor: AnchorId) -> (u64, &[AtomicU64; 2]) {
        let hash = (anchor.0 ^ u64::from(face.0)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (hash, &self.slots[(hash >> (64 - SLOTS.ilog2())) as usize])
    }

    fn avoid(&self, face: FaceId, anchor: AnchorId, now: Millis) {
        let (hash, slot) = self.slot(face, anchor);
        slot[0].store(hash, Relaxed);
        slot[1].store(now + AVOID, Relaxed);
        self.all_end.fetch_max(now + AVOID, Relaxed);
    }

    fn avoids(&self, hop: &Hop, now: Millis) -> bool {
        let (hash, slot) = self.slot(hop.face, hop.anchor);
        slot[0].load(Relaxed) == hash && now < slot[1].load(Relaxed)
    }
}

impl<'a, O: Output> Pipeline<'a, O> {
    /// A hop to take in place of the chosen one, if that is being avoided and another is not.
    #[inline(always)]
    pub fn detour(
        &self,
        chooser: Chooser<'a>,
        ranked: &'a [Hop],
        chosen: &Hop,
    ) -> Option<(&'a Hop, &'a Face)> {
        let detours = &self.shared.detours;
        if self.now >= detours.all_end.load(Relaxed) || !detours.avoids(chosen, self.now) {
            return None;
        }
        // A longer way to one anchor could lead back through this router.
        let has_shorter = |hop: &Hop| {
            chooser
                .all(ranked)
                .any(|(other, _)| other.anchor == hop.anchor && other.distance < hop.distance)
        };
        chooser.all(ranked).find(|(hop, _)| !detours.avoids(hop, self.now) && !has_shorter(hop))
    }

    /// Sends the Interest in a Nack another way, and says whether there was one.
    #[cold]
    pub fn turn_away(&mut self, id: EntryId, frame: &Frame, parsed: &Parsed, from: &Face) -> bool {
        let last = self.shard.pending.entry(id).upstream;
        self.shared.detours.avoid(last.face, last.anchor, self.now);
        let broken = Hop { face: last.face, distance: last.distance, anchor: last.anchor };
        let chooser = Chooser { stated: None, from: FaceId::TREE, ..self.chooser(parsed, from) };
        let ranked = self.route(frame, parsed).unwrap_or(&[]);
        let other = self.detour(chooser, ranked, &broken);
        let Some((hop, to)) =
            other.filter(|(_, to)| to.peer == Peer::Oche && last.detours < MAX_DETOURS)
        else {
            return false;
        };
        let Ok(label) = self.label(Plane::Ramp, None, (hop, to), parsed.request.lifetime) else {
            return false;
        };
        let upstream = &mut self.shard.pending.entry(id).upstream;
        (upstream.face, upstream.distance, upstream.anchor) = (to.id, hop.distance, hop.anchor);
        upstream.detours += 1;
        let out = Outgoing::interest(Plane::Ramp, hop, Some(&label), 0);
        self.link.send_copy(to, out, &frame.bytes()[parsed.packet.range()]);
        true
    }
}
