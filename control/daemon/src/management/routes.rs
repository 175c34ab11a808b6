//! The commands of `rib` and `fib`.

use std::time::Duration;

use oche_formats::config::{Limits, Peer};
use oche_formats::routes::check_prefix;
use oche_wire::management::dataset::Route;
use oche_wire::management::{CHILD_INHERIT, HUB_PREFIX, Parameters};
use oche_wire::{Distance, FaceId, MAX_PREFIX, Name};

use super::{Refusal, Sender};
use crate::rib::{Holder, Record, Rib, Terms};

/// ndn-cxx writes "never" as the largest period that it can hold.
const FOR_EVER_MS: u64 = i64::MAX as u64;

/// A change, and the body of the reply that confirms it.
pub(super) type Accepted<'a> = (Record, Parameters<'a>);

/// The prefix that a command is about.
pub(super) fn prefix<'a>(asked: &Parameters<'a>) -> Result<Name<'a>, Refusal> {
    let prefix = asked.name.ok_or_else(|| Refusal::missing("Name"))?;
    let code = if prefix.as_bytes().len() > MAX_PREFIX { 414 } else { 403 };
    check_prefix(prefix).map(|()| prefix).map_err(|cause| Refusal::new(code, cause))
}

pub(super) fn register<'a>(
    asked: &Parameters<'a>,
    sender: Sender,
    rib: &Rib,
    limits: &Limits,
    now: Duration,
) -> Result<Accepted<'a>, Refusal> {
    let Parameters { expiration_ms, .. } = *asked;
    let period = expiration_ms.filter(|&ms| ms < FOR_EVER_MS).map(Duration::from_millis);
    let terms = Terms {
        cost: asked.cost.unwrap_or(0),
        flags: asked.flags.unwrap_or(CHILD_INHERIT),
        expires: period.map(|period| now + period),
        is_remote: sender.is_remote,
    };
    let (record, body) = add(prefix(asked)?, (holder(asked, sender)?, terms), rib, limits)?;
    Ok((record, Parameters { flags: Some(terms.flags), expiration_ms, ..body }))
}

pub(super) fn add_next_hop<'a>(
    asked: &Parameters<'a>,
    sender: Sender,
    rib: &Rib,
    limits: &Limits,
) -> Result<Accepted<'a>, Refusal> {
    sender.must_be_privileged()?;
    let holder = Holder { face: sender.target(asked), origin: Holder::FIB };
    let terms = Terms { cost: asked.cost.unwrap_or(0), ..Terms::default() };
    add(prefix(asked)?, (holder, terms), rib, limits)
}

fn add<'a>(
    prefix: Name<'a>,
    (holder, terms @ Terms { cost, is_remote, .. }): (Holder, Terms),
    rib: &Rib,
    limits: &Limits,
) -> Result<Accepted<'a>, Refusal> {
    if is_remote && (Name::LOCALHOST.is_prefix_of(prefix) || HUB_PREFIX.is_prefix_of(prefix)) {
        return Err(Refusal::new(
            403,
            "no neighbour may register under /localhost or /localhop/nfd",
        ));
    }
    let face = rib.faces().get(&FaceId(holder.face));
    let face = face.ok_or_else(|| Refusal::new(410, "there is no such face"))?;
    if face.peer == Peer::Oche && !(1..Distance::INFINITE.0.into()).contains(&cost) {
        let cause = "over an oche face the Cost is the distance to the anchor, from 1 to 65534";
        return Err(Refusal::new(400, cause));
    }
    let (limit, key) = match face.is_app || is_remote {
        true => (rib.app_limit(limits.prefixes_per_app as usize), "prefixes_per_app"),
        false => (limits.prefixes_per_face as usize, "prefixes_per_face"),
    };
    if !rib.has_room(prefix, holder, limit) {
        return Err(Refusal::new(503, format!("the face has as many prefixes as `{key}` allows")));
    }
    let (record, body) = accept(prefix, holder, Some(terms));
    Ok((record, Parameters { cost: Some(cost), ..body }))
}

/// As in NFD, removing what is not there succeeds.
pub(super) fn unregister<'a>(
    asked: &Parameters<'a>,
    sender: Sender,
    rib: &Rib,
) -> Result<Accepted<'a>, Refusal> {
    let (prefix, holder) = (prefix(asked)?, holder(asked, sender)?);
    if rib.origins(prefix, holder.face).contains(&(holder.origin, false)) {
        sender.must_be_privileged()?;
        if holder.origin == Route::LEARNED {
            return Err(Refusal::new(
                409,
                "routing has learned this route, and only its anchor can withdraw it",
            ));
        }
    }
    Ok(accept(prefix, holder, None))
}

pub(super) fn remove_next_hop<'a>(
    asked: &Parameters<'a>,
    sender: Sender,
    rib: &Rib,
) -> Result<Accepted<'a>, Refusal> {
    sender.must_be_privileged()?;
    let (prefix, face) = (prefix(asked)?, sender.target(asked));
    if rib.has_next_hop(prefix, face) && rib.origins(prefix, face) != [(Holder::FIB, true)] {
        return Err(Refusal::new(
            409,
            "a route gives this next hop; remove that with rib/unregister",
        ));
    }
    Ok(accept(prefix, Holder { face, origin: Holder::FIB }, None))
}

fn holder(asked: &Parameters<'_>, sender: Sender) -> Result<Holder, Refusal> {
    let (face, origin) = (sender.target(asked), asked.origin.unwrap_or(0));
    if face != sender.face {
        sender.must_be_privileged()?;
    }
    if origin == Holder::FIB {
        return Err(Refusal::new(400, "the Origin is too large"));
    }
    Ok(Holder { face, origin })
}

fn accept(prefix: Name<'_>, holder: Holder, terms: Option<Terms>) -> Accepted<'_> {
    let body = Parameters {
        name: Some(prefix),
        face: Some(holder.face.into()),
        origin: Some(holder.origin).filter(|&origin| origin != Holder::FIB),
        ..Parameters::default()
    };
    (Record::Register { prefix: prefix.as_bytes().into(), holder, terms }, body)
}
