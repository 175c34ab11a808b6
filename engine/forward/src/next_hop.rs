//! Choosing where an Interest goes.

use oche_tables::snapshot::Hop;
use oche_wire::{Distance, FaceId};

use crate::summary::Scope;
use crate::{DropReason, Face, FaceTable, Peer};

/// The distance rule, which the paper calls DEAR: a next hop must be nearer to the anchor than the
/// sender said that it was itself.
///
/// The paper checks it only when a label is made. Checking every Interest keeps it true when
/// routes change under a label, so an Interest's distance falls at every hop and it cannot circle.
#[inline(always)]
fn makes_progress(hop: &Hop, stated: Option<Distance>) -> bool {
    stated.is_none_or(|stated| hop.distance < stated)
}

/// The best-ranked hop that an Interest from `from`, which stated a distance if it came from an
/// oche router, may take.
#[inline(always)]
pub(crate) fn choose<'a>(
    ranked: &'a [Hop],
    faces: &'a FaceTable,
    from: FaceId,
    stated: Option<Distance>,
    scope: Scope,
) -> Result<(&'a Hop, &'a Face), DropReason> {
    let mut refusal = DropReason::NoRoute;
    for hop in ranked {
        let Some(face) = faces.get(hop.face).filter(|face| face.is_up()) else { continue };
        if scope == Scope::AppsOnly && face.peer != Peer::App {
            continue;
        }
        if face.id != from && makes_progress(hop, stated) {
            return Ok((hop, face));
        }
        if stated.is_some() {
            refusal = DropReason::Loop;
        }
    }
    Err(refusal)
}
