//! Choosing where an Interest goes.

use oche_tables::snapshot::Hop;
use oche_wire::{Distance, FaceId};

use crate::packet::Scope;
use crate::{DropReason, Face, FaceTable, Peer};

/// A next hop and its face, or why there is none.
pub(crate) type Choice<'a> = Result<(&'a Hop, &'a Face), DropReason>;

/// What limits an Interest's next hops.
#[derive(Clone, Copy)]
pub(crate) struct Chooser<'a> {
    pub faces: &'a FaceTable,
    pub from: FaceId,
    /// The sender's distance, if it is an oche router.
    pub stated: Option<Distance>,
    pub scope: Scope,
}

impl<'a> Chooser<'a> {
    /// The distance rule, which the papers call DEAR, LFR, ALF and HFAR: a next hop must be nearer
    /// to the anchor than the sender said that it was itself.
    ///
    /// They check it only when a label is made. Checking every Interest keeps it true when routes
    /// change under a label, so an Interest's distance falls at every hop and it cannot circle.
    #[inline(always)]
    pub fn is_nearer(&self, distance: Distance) -> bool {
        self.stated.is_none_or(|stated| distance < stated)
    }

    /// A hop's face, if it is up and within the Interest's scope.
    #[inline(always)]
    pub fn reachable(&self, hop: &Hop) -> Option<&'a Face> {
        let is_in_scope = |face: &Face| self.scope == Scope::Anywhere || face.peer == Peer::App;
        self.faces.get(hop.face).filter(|face| face.is_up() && is_in_scope(face))
    }

    /// The best-ranked hop that the Interest may take.
    ///
    /// A relay whose better hop leads back to the sender takes no longer one instead. So while its
    /// routes stand still it always states one distance, and no Interest passes it twice.
    #[inline(always)]
    pub fn best(&self, ranked: &'a [Hop]) -> Choice<'a> {
        let (mut refusal, mut longest) = (DropReason::NoRoute, Distance::INFINITE);
        for hop in ranked {
            let Some(face) = self.reachable(hop) else { continue };
            if self.allows(hop) && hop.distance <= longest {
                return Ok((hop, face));
            }
            if self.stated.is_some() {
                (refusal, longest) = (DropReason::Loop, longest.min(hop.distance));
            }
        }
        Err(refusal)
    }

    /// Every hop that it may take, best first.
    pub fn all(self, ranked: &'a [Hop]) -> impl Iterator<Item = (&'a Hop, &'a Face)> + Clone {
        let allowed = ranked.iter().filter(move |hop| self.allows(hop));
        allowed.filter_map(move |hop| Some((hop, self.reachable(hop)?)))
    }

    /// One of the oche routers that are as near as `best`, always the same for one hash.
    #[inline(never)]
    pub fn spread(self, ranked: &'a [Hop], best: &Hop, hash: u64) -> Choice<'a> {
        let mut equals = self
            .all(ranked)
            .filter(|(hop, face)| hop.distance == best.distance && face.peer == Peer::Oche);
        let turn = (usize::from(hash as u16) * equals.clone().count()) >> 16;
        equals.nth(turn).ok_or(DropReason::NoRoute)
    }

    #[inline(always)]
    fn allows(&self, hop: &Hop) -> bool {
        hop.face != self.from && self.is_nearer(hop.distance)
    }
}
