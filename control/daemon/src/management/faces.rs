//! `faces`: the commands and datasets, all of which the engine answers.

use oche_formats::engine_request::{FaceOutcome, FaceRefusal, NewFace};
use oche_formats::{config, report};
use oche_wire::MAX_PACKET;
use oche_wire::management::{CONGESTION_MARKING, Parameters, Persistency, Response, dataset};

use super::errands::{Errand, Fetched};
use super::reply::success;
use super::status::packets;
use super::{Refusal, Sender};

/// Every face marks congestion. None has local fields or link reliability.
const FLAGS: u64 = CONGESTION_MARKING;
/// How `nfdc` asks for whatever MTU the link has.
const AUTOMATIC_MTU: u64 = u64::MAX;

pub(super) fn create(asked: &Parameters<'_>) -> Result<Errand, Refusal> {
    let uri = asked.uri.ok_or_else(|| Refusal::missing("Uri"))?.into();
    check_features(asked, 406)?;
    if asked.local_uri.is_some() {
        let cause = "a LocalUri is not supported; put faces on interfaces in the configuration";
        return Err(Refusal::new(406, cause));
    }
    let persistency = from_nfd(asked.persistency.unwrap_or(Persistency::Persistent));
    let mtu = asked.mtu.filter(|&mtu| mtu < MAX_PACKET as u64).map(|mtu| mtu as usize);
    let with_mtu = asked.mtu.is_some();
    Ok(Box::new(move |engine| {
        let content = match engine.create_face(NewFace { uri, persistency, mtu })? {
            // With this body, `nfdc` goes on to use the face that is there.
            Err(FaceRefusal::Exists(face)) => {
                let (text, body) =
                    (b"a face already leads there", Some(with_ends(&face, with_mtu)));
                Response { code: 409, text, body }.encode()
            }
            outcome => success(with_ends(&changed(outcome, 406)?, with_mtu)),
        };
        Ok(Fetched::Response(content))
    }))
}

pub(super) fn update(asked: &Parameters<'_>, sender: Sender) -> Result<Errand, Refusal> {
    check_features(asked, 409)?;
    let (id, persistency) = (sender.target(asked), asked.persistency.map(from_nfd));
    let (mtu, with_mtu) = (asked.mtu.filter(|&mtu| mtu != AUTOMATIC_MTU), asked.mtu.is_some());
    Ok(Box::new(move |engine| {
        let face = engine.faces()?.into_iter().find(|face| face.id == id);
        let mut face = changed(face.ok_or(FaceRefusal::NotFound), 409)?;
        if mtu.is_some_and(|mtu| mtu.min(MAX_PACKET as u64) != describe(&face).mtu) {
            return Err(Refusal::new(409, "a face's MTU is set when the face is created"));
        }
        if let Some(persistency) = persistency.filter(|&new| new != face.persistency) {
            face = changed(engine.update_face(id, persistency)?, 409)?;
        }
        Ok(Fetched::Response(success(properties(&face, with_mtu))))
    }))
}

/// As in NFD, destroying what is not there succeeds.
pub(super) fn destroy(asked: &Parameters<'_>, sender: Sender) -> Result<Errand, Refusal> {
    let face = Some(asked.face.filter(|&id| id != 0).ok_or_else(|| Refusal::missing("FaceId"))?);
    let id = sender.target(asked);
    Ok(Box::new(move |engine| {
        match engine.destroy_face(id)? {
            Err(FaceRefusal::NotFound) => {}
            outcome => _ = changed(outcome, 409)?,
        }
        Ok(Fetched::Response(success(Parameters { face, ..Parameters::default() })))
    }))
}

/// The faces that match an encoded FaceQueryFilter, or all of them.
pub(super) fn list(filter: Option<Vec<u8>>) -> Errand {
    Box::new(move |engine| {
        let mut bytes = Vec::new();
        for face in engine.faces()?.iter().map(describe) {
            let matches = filter.as_ref().map_or(Ok(true), |filter| face.matches(filter));
            if matches.map_err(|error| Refusal::new(400, format!("bad filter: {error}")))? {
                bytes.extend(face.encode());
            }
        }
        Ok(Fetched::Dataset(bytes))
    })
}

pub(super) fn channels() -> Errand {
    Box::new(|engine| {
        let uris = engine.channels()?;
        Ok(Fetched::Dataset(uris.iter().flat_map(|uri| dataset::channel(uri)).collect()))
    })
}

/// Refuses, with this code, to make a face differ from all others.
fn check_features(asked: &Parameters<'_>, code: u64) -> Result<(), Refusal> {
    let differences = match (asked.flags, asked.mask) {
        (Some(flags), Some(mask)) => (flags ^ FLAGS) & mask,
        (None, None) => 0,
        _ => return Err(Refusal::new(400, "Flags and Mask come together")),
    };
    let is_tuned = asked.marking_interval_ns.is_some() || asked.marking_threshold.is_some();
    let cause = match differences.trailing_zeros() {
        0 => "local fields are not supported",
        1 => "link reliability is not supported",
        2 => "congestion marking is always on",
        _ if is_tuned => "congestion marking cannot be tuned",
        _ => return Ok(()),
    };
    Err(Refusal::new(code, cause))
}

fn changed(outcome: FaceOutcome, unsupported: u64) -> Result<report::Face, Refusal> {
    outcome.map_err(|refusal| {
        let code = match refusal {
            FaceRefusal::Malformed(_) => 400,
            FaceRefusal::NotFound => 404,
            FaceRefusal::Unsupported(_) => unsupported,
            FaceRefusal::Exists(_) | FaceRefusal::Configured => 409,
            FaceRefusal::Failed(_) => 504,
        };
        Refusal::new(code, refusal.to_string())
    })
}

fn describe(face: &report::Face) -> dataset::Face<'_> {
    dataset::Face {
        id: face.id.into(),
        remote: &face.remote,
        local: &face.local,
        is_local: face.is_app,
        persistency: match face.persistency {
            config::Persistency::OnDemand => Persistency::OnDemand,
            config::Persistency::Persistent => Persistency::Persistent,
            config::Persistency::Permanent => Persistency::Permanent,
        },
        is_multi_access: face.multi_access,
        mtu: face.mtu.min(MAX_PACKET) as u64,
        packets: packets(&face.received, &face.sent),
        bytes: [face.received.bytes, face.sent.bytes],
        flags: FLAGS,
    }
}

/// The reply to `update`, in which ndn-cxx allows no URI. python-ndn cannot read a reply that has an
/// Mtu, so only a command that has one gets one.
fn properties(face: &report::Face, with_mtu: bool) -> Parameters<'static> {
    let dataset::Face { id, persistency, mtu, flags, .. } = describe(face);
    Parameters {
        face: Some(id),
        persistency: Some(persistency),
        mtu: with_mtu.then_some(mtu),
        flags: Some(flags),
        ..Parameters::default()
    }
}

fn with_ends(face: &report::Face, with_mtu: bool) -> Parameters<'_> {
    Parameters {
        uri: Some(&face.remote),
        local_uri: Some(&face.local),
        ..properties(face, with_mtu)
    }
}

fn from_nfd(persistency: Persistency) -> config::Persistency {
    match persistency {
        Persistency::OnDemand => config::Persistency::OnDemand,
        Persistency::Persistent => config::Persistency::Persistent,
        Persistency::Permanent => config::Persistency::Permanent,
    }
}
