//! Strategies: which hops a pending Interest takes, and when again.
//!
//! The triggers are NFD's. A strategy reads the PIT entry and answers with an action, which the
//! pipeline carries out. It chooses among [`NextHops`], all of which pass the distance rule. An
//! Interest that a relay only passes on has no entry, and meets no strategy.

pub(crate) mod access;
pub(crate) mod asf;
mod best_route;
mod group;
mod multicast;
pub(crate) mod next_hops;
mod trigger;

use oche_wire::lp::NackReason;

use self::next_hops::NextHops;
pub(crate) use self::trigger::{Action, Arrival, Context, NackAction, REROUTE, TimerAction};
use crate::table::fib::Strategy;
use crate::table::measurements::Measurements;
use crate::table::pit::{Entry, OutRecord};
use crate::{Face, Peer, Plane};

impl Strategy {
    #[inline(always)]
    pub fn after_interest<'a, F: AsRef<Face>>(
        self,
        context: &Context<'_, F>,
        arrival: &Arrival<'_>,
        hops: &NextHops<'a, F>,
        measurements: &mut Measurements,
    ) -> Action<'a> {
        match self {
            Self::BestRoute => best_route::after_interest(context, arrival, hops),
            Self::Multicast => multicast::after_interest(context.now, arrival),
            Self::Group => group::after_interest(context.now, arrival, hops),
            Self::Access => access::after_interest(context, arrival, hops, measurements),
            Self::Asf => asf::after_interest(context, arrival, hops, &mut measurements.namespaces),
            Self::Directed => hops
                .best()
                .map_or_else(Action::Refuse, |next| Action::Forward(next, arrival.first_pause())),
        }
    }

    /// `nack` is the face that it came from, and the out-record that it has marked. `hops` costs a
    /// lookup.
    pub fn after_nack<'a, F: AsRef<Face> + 'a>(
        self,
        context: &Context<'_, F>,
        entry: &Entry,
        nack: (&Face, &OutRecord),
        hops: impl FnOnce() -> NextHops<'a, F>,
    ) -> NackAction<'a> {
        match self {
            Self::BestRoute | Self::Asf => best_route::after_nack(context, entry, nack, hops),
            Self::Directed => best_route::wait_or_return(context, entry),
            Self::Access => match best_route::after_nack(context, entry, nack, hops) {
                // As in NFD, it passes no Nack on.
                NackAction::Return(_) | NackAction::ReturnTo(..) => NackAction::Wait,
                action => action,
            },
            // One branch cannot speak for the others.
            Self::Multicast => NackAction::Wait,
            Self::Group => match best_route::wait_or_return(context, entry) {
                // Receivers take this as "ask again".
                NackAction::Return(NackReason::Broken | NackReason::Loop) if context.reroutes => {
                    NackAction::Return(NackReason::Congestion)
                }
                action => action,
            },
        }
    }

    /// Whether Data from this face ends the entry. With no label to vouch for it, Data from an oche
    /// router must come from where the Interest went (SIFAH's Algorithm 5), as must a group's.
    #[inline]
    pub fn before_satisfy(self, plane: Plane, entry: &Entry, from: &Face) -> bool {
        let is_checked = self == Self::Group || (plane == Plane::Sifah && from.peer == Peer::Oche);
        !is_checked || entry.went_to(from.id)
    }

    /// The PIT's sweep has reached the entry.
    #[inline]
    pub fn on_timer<F: AsRef<Face>>(self, context: &Context<'_, F>, entry: &Entry) -> TimerAction {
        match self {
            Self::BestRoute => best_route::on_timer(context, entry),
            Self::Multicast => TimerAction::Widen,
            Self::Access => access::on_timer(context.now, entry),
            Self::Group | Self::Asf | Self::Directed => TimerAction::Lapse,
        }
    }
}
