//! `faces`: the commands and datasets, all of which the engine answers.

use oche_formats::engine_request::{FaceOutcome, FaceRefusal, FaceUpdate, NewFace};
use oche_formats::message::FaceState;
use oche_formats::{config, report};
use oche_wire::MAX_PACKET;
use oche_wire::management::{CONGESTION_MARKING, LOCAL_FIELDS, RELIABILITY};
use oche_wire::management::{Parameters, Persistency, Response, dataset};

use super::errands::{Errand, Fetched};
use super::reply::success;
use super::status::packets;
use super::{Refusal, Sender, flag};

pub(super) fn create(asked: &Parameters<'_>) -> Result<Errand, Refusal> {
    let uri = asked.uri.ok_or_else(|| Refusal::missing("Uri"))?.into();
    check_marking(asked, 406)?;
    if flag(asked, LOCAL_FIELDS)? == Some(true) {
        return Err(Refusal::new(406, "only an application's face has local fields"));
    }
    if asked.local_uri.is_some() {
        let cause = "a LocalUri is not supported; put faces on interfaces in the configuration";
        return Err(Refusal::new(406, cause));
    }
    let persistency = from_nfd(asked.persistency.unwrap_or(Persistency::Persistent));
    let (mtu, reliability) = (mtu(asked), flag(asked, RELIABILITY)?.unwrap_or(false));
    let with_mtu = asked.mtu.is_some();
    Ok(Box::new(move |engine| {
        let content = match engine.create_face(NewFace { uri, persistency, mtu, reliability })? {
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
    check_marking(asked, 409)?;
    let update = FaceUpdate {
        persistency: asked.persistency.map(from_nfd),
        mtu: mtu(asked),
        local_fields: flag(asked, LOCAL_FIELDS)?,
        reliability: flag(asked, RELIABILITY)?,
    };
    let id = sender.target(asked);
    Ok(Box::new(move |engine| {
        let face = changed(engine.update_face(id, update)?, 409)?;
        Ok(Fetched::Response(success(properties(&face, update.mtu.is_some()))))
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

/// Refuses, with this code, to make a face's congestion marking differ from all others'.
fn check_marking(asked: &Parameters<'_>, code: u64) -> Result<(), Refusal> {
    let is_tuned = asked.marking_interval_ns.is_some() || asked.marking_threshold.is_some();
    match flag(asked, CONGESTION_MARKING)? {
        Some(false) => Err(Refusal::new(code, "congestion marking is always on")),
        _ if is_tuned => Err(Refusal::new(code, "congestion marking cannot be tuned")),
        _ => Ok(()),
    }
}

/// `nfdc` asks for whatever MTU the link has by the largest number, as the engine understands too.
fn mtu(asked: &Parameters<'_>) -> Option<usize> {
    asked.mtu.map(|mtu| mtu.try_into().unwrap_or(usize::MAX))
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
        persistency: to_nfd(face.persistency),
        is_multi_access: face.multi_access,
        mtu: face.mtu.min(MAX_PACKET) as u64,
        packets: packets(&face.received, &face.sent),
        bytes: [face.received.bytes, face.sent.bytes],
        flags: flags(face.local_fields, face.reliability),
    }
}

/// As much of a face as a notification says.
pub(super) fn outline(FaceState { id, is_app, traits, .. }: &FaceState) -> dataset::Face<'_> {
    dataset::Face {
        id: (*id).into(),
        // ndn-cxx's tools stop at a URI that they cannot read.
        remote: Some(&traits.remote[..]).filter(|it| !it.is_empty()).unwrap_or("null://"),
        local: Some(&traits.local[..]).filter(|it| !it.is_empty()).unwrap_or("null://"),
        is_local: *is_app,
        persistency: to_nfd(traits.persistency),
        is_multi_access: traits.multi_access,
        mtu: 0,
        packets: [0; 6],
        bytes: [0; 2],
        flags: flags(traits.local_fields, traits.reliability),
    }
}

/// Every face marks congestion.
fn flags(local_fields: bool, reliability: bool) -> u64 {
    CONGESTION_MARKING
        + u64::from(local_fields) * LOCAL_FIELDS
        + u64::from(reliability) * RELIABILITY
}

fn to_nfd(persistency: config::Persistency) -> Persistency {
    match persistency {
        config::Persistency::OnDemand => Persistency::OnDemand,
        config::Persistency::Persistent => Persistency::Persistent,
        config::Persistency::Permanent => Persistency::Permanent,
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
