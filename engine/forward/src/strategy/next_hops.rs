//! The distance rule, and the next hops that it leaves an Interest.

use oche_tables::snapshot::Hop;
use oche_wire::{Distance, FaceId};
use smallvec::SmallVec;

use crate::{DropReason, Face, FaceTable, Peer};

/// A hop, and its face.
pub(crate) type NextHop<'a> = (&'a Hop, &'a Face);

/// A next hop, or why there is none.
pub(crate) type Choice<'a> = Result<NextHop<'a>, DropReason>;

/// How far an Interest may travel, by its name and its HopLimit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Scope {
    #[default]
    Anywhere,
    /// Only to this host's applications.
    AppsOnly,
}

/// What limits an Interest's next hops.
pub(crate) struct HopFilter<'a, F> {
    pub faces: &'a FaceTable<F>,
    /// The face that it must not go back to.
    pub from: FaceId,
    /// The sender's distance, if it is an oche router.
    pub stated: Option<Distance>,
    pub scope: Scope,
}

impl<'a, F: AsRef<Face>> HopFilter<'a, F> {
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

    /// The distance rule, which the papers call DEAR, LFR, ALF and HFAR: a next hop must be nearer
    /// to the anchor than the sender said that it was itself.
    ///
    /// They check it only when a label is made. Checking every Interest keeps it true when routes
    /// change under a label, so an Interest's distance falls at every hop and it cannot circle.
    /// Only its first router may steer it.
    #[inline]
    fn allows(&self, hop: &Hop) -> bool {
        hop.face != self.from
            && self.stated.is_none_or(|stated| hop.distance < stated && !hop.is_steered)
    }

    /// A hop's face, if it is up and within the Interest's scope.
    #[inline]
    fn reachable(&self, hop: &Hop) -> Option<&'a Face> {
        let is_in_scope = |face: &Face| self.scope == Scope::Anywhere || face.peer == Peer::App;
        self.faces.get(hop.face).filter(|face| face.is_up() && is_in_scope(face))
    }
}

/// A route as a strategy sees it. Its fields are private, so no strategy can find a hop that the
/// filter refuses.
pub(crate) struct NextHops<'a, F> {
    filter: HopFilter<'a, F>,
    ranked: &'a [Hop],
    best: Choice<'a>,
}

impl<'a, F: AsRef<Face>> NextHops<'a, F> {
    #[inline]
    pub fn new(filter: HopFilter<'a, F>, ranked: &'a [Hop]) -> Self {
        Self { best: filter.best(ranked), filter, ranked }
    }

    /// ECMP: if the best is an oche router, takes one of those that are as near, always the same for
    /// one hash.
    #[inline(never)]
    pub fn spread(&mut self, hash: u64) {
        let Some((best, _)) = self.best.ok().filter(|(_, to)| to.peer == Peer::Oche) else {
            return;
        };
        let equals = || {
            let rank = |hop: &Hop| (hop.distance, hop.is_steered);
            self.iter().filter(move |(hop, to)| rank(hop) == rank(best) && to.peer == Peer::Oche)
        };
        let turn = (usize::from(hash as u16) * equals().count()) >> 16;
        let chosen = equals().nth(turn);
        self.best = chosen.ok_or(DropReason::NoRoute);
    }

    #[inline]
    pub fn best(&self) -> Choice<'a> {
        self.best
    }

    /// All of them, best first.
    pub fn iter(&self) -> impl Iterator<Item = NextHop<'a>> {
        let allowed = self.ranked.iter().filter(|hop| self.filter.allows(hop));
        allowed.filter_map(|hop| Some((hop, self.filter.reachable(hop)?)))
    }

    /// The best by each face. Only an oche face leads to several anchors.
    pub fn distinct(&self) -> impl Iterator<Item = NextHop<'a>> {
        let mut routers = SmallVec::<[FaceId; 8]>::new();
        self.iter().filter(move |(_, to)| {
            let is_new = !routers.contains(&to.id);
            routers.extend((is_new && to.peer == Peer::Oche).then_some(to.id));
            is_new
        })
    }

    /// Whether the Interest may wait behind one that left by this hop: HFAR's second condition.
    pub fn may_follow(&self, hop: &Hop) -> bool {
        self.filter.allows(&Hop { is_steered: false, ..*hop })
    }
}
