//! `rib/register` and `rib/unregister`.

use std::time::Duration;

use oche_formats::config::{Limits, Peer};
use oche_formats::routes::check_prefix;
use oche_wire::management::{CHILD_INHERIT, Parameters};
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
    let (prefix, holder) = (prefix(asked)?, holder(asked, sender)?);
    let face = rib.faces().get(&FaceId(holder.face));
    let face = face.ok_or_else(|| Refusal::new(410, "there is no such face"))?;
    let (cost, flags) = (asked.cost.unwrap_or(0), asked.flags.unwrap_or(CHILD_INHERIT));
    if face.peer == Peer::Oche && !(1..Distance::INFINITE.0.into()).contains(&cost) {
        let cause = "over an oche face the Cost is the distance to the anchor, from 1 to 65534";
        return Err(Refusal::new(400, cause));
    }
    let (limit, key) = match face.is_app {
        true => (rib.app_limit(limits.prefixes_per_app as usize), "prefixes_per_app"),
        false => (limits.prefixes_per_face as usize, "prefixes_per_face"),
    };
    if !rib.has_room(prefix, holder, limit) {
        return Err(Refusal::new(503, format!("the face has as many prefixes as `{key}` allows")));
    }
    let Parameters { expiration_ms, .. } = *asked;
    let period = expiration_ms.filter(|&ms| ms < FOR_EVER_MS).map(Duration::from_millis);
    let terms = Terms { cost, flags, expires: period.map(|period| now + period) };
    let (record, body) = accept(prefix, holder, Some(terms));
    Ok((record, Parameters { cost: Some(cost), flags: Some(flags), expiration_ms, ..body }))
}

/// As in NFD, removing what is not there succeeds.
pub(super) fn unregister<'a>(
    asked: &Parameters<'a>,
    sender: Sender,
) -> Result<Accepted<'a>, Refusal> {
    Ok(accept(prefix(asked)?, holder(asked, sender)?, None))
}

fn holder(asked: &Parameters<'_>, sender: Sender) -> Result<Holder, Refusal> {
    let face = sender.target(asked);
    if face != sender.face {
        sender.must_be_privileged()?;
    }
    Ok(Holder { face, origin: asked.origin.unwrap_or(0) })
}

fn accept(prefix: Name<'_>, holder: Holder, terms: Option<Terms>) -> Accepted<'_> {
    let body = Parameters {
        name: Some(prefix),
        face: Some(holder.face.into()),
        origin: Some(holder.origin),
        ..Parameters::default()
    };
    (Record::Register { prefix: prefix.as_bytes().into(), holder, terms }, body)
}
