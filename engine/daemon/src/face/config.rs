//! The faces that the configuration names.

use oche_formats::config::{self, Config, Persistency, Uri};
use oche_forward::adjacency::signal::Keys;
use oche_forward::adjacency::{Adjacency, Identity};
use oche_forward::{Face, Peer, Shared};
use oche_wire::FaceId;
use oche_wire::ethernet::Mac;

use crate::error::{Error, failed};
use crate::face::FaceIo;
use crate::face::encap::{Encap, Remote};
use crate::shared::{Driver, FIRST_FACE, Port, lock};
use crate::signalling::Peering;
use crate::sockets;

/// Each face with the id that it has at the start.
pub(crate) fn faces(config: &Config) -> impl Iterator<Item = (FaceId, &config::Face)> {
    (FIRST_FACE..).map(FaceId).zip(&config.faces)
}

/// All that a face takes from its port. When this changes, the face is made anew.
#[derive(Clone, PartialEq)]
pub(crate) struct Place {
    pub port: usize,
    pub name: String,
    /// The interface's index, or zero.
    pub interface: u32,
    /// The one face of a memif port.
    pub memif: Option<FaceId>,
    pub mac: Mac,
    pub mtu: usize,
}

impl Place {
    pub fn of(index: usize, port: &Port) -> Self {
        Self {
            port: index,
            name: port.name.clone(),
            interface: port.nic().map_or(0, |nic| nic.interface.index),
            memif: if let Driver::Memif(face, _) = port.driver { Some(face) } else { None },
            mac: port.mac,
            mtu: port.mtu,
        }
    }
}

pub(crate) fn places<'a>(ports: impl Iterator<Item = &'a Port>) -> Vec<Place> {
    ports.enumerate().map(|(index, port)| Place::of(index, port)).collect()
}

/// A face's place, unless it is a kernel socket.
pub(crate) fn place(id: Option<FaceId>, face: &config::Face, places: &[Place]) -> Option<Place> {
    let found = places.iter().find(|place| match place.memif {
        None => Some(&place.name) == face.interface.as_ref(),
        owner => owner == id,
    });
    found.cloned()
}

pub(crate) fn identity(config: &Config, forwarding: &Shared, keys: Keys) -> Identity {
    Identity {
        router: config.name.clone(),
        instance: forwarding.instance(),
        plane: config.engine.plane,
        protocol: config.routing.protocol.to_string(),
        interval: config.routing.hello_ms.into(),
        hold: config.routing.hold_ms.into(),
        keys,
    }
}

/// Makes a face. One that takes the place of another carries on its counts.
pub(crate) fn link(
    id: FaceId,
    face: &config::Face,
    place: Option<Place>,
    identity: &Identity,
    workers: usize,
    old: Option<&FaceIo>,
) -> Result<FaceIo, Error> {
    let encap = place.as_ref().map(|place| Encap::new(face, place.port, place.mac));
    let peer = if face.peer == config::Peer::Oche { Peer::Oche } else { Peer::Ndn };
    let (headroom, mtu) = match encap.as_ref().zip(place.as_ref()) {
        Some((encap, place)) => (encap.headroom(), place.mtu.saturating_sub(encap.overhead())),
        None => (0, sockets::mtu(face.remote.as_ref(), peer)),
    };
    // A kernel socket carries whatever it is given, so only an interface limits the operator.
    let most = if encap.is_some() { mtu } else { usize::MAX };
    let mtu = face.mtu.map_or(mtu, |chosen| most.min(chosen as usize));
    let least = *face.peer.mtus().start() as usize;
    if mtu < least {
        return Err(Error::SmallMtu { face: face.name.clone(), mtu, least });
    }
    let mut shared = match old {
        Some(old) => old.face.renewed(peer, headroom, mtu),
        None => Face::new(id, peer, headroom, mtu, workers),
    };
    // A memif port has one peer, whatever its frames are addressed to.
    shared.is_multi_access = face.group().is_some() && face.memif.is_none();

    let ethernet = encap.as_ref().filter(|encap| !matches!(encap.kind, Remote::Udp { .. }));
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(failed("get random numbers"))?;
    let address = ethernet.map(|encap| encap.mac).unwrap_or_default();
    let session = || Peering::new(Adjacency::new(identity.clone(), address, seed));
    let local = match ethernet.and(place.as_ref()).map(|place| &place.name) {
        Some(socket) if face.memif.is_some() => Some(format!("memif://{socket}")),
        Some(interface) => Some(format!("dev://{interface}")),
        _ => face.udp_local().map(Uri::Udp).or(face.local.clone()).map(|uri| uri.to_string()),
    };
    let link = FaceIo {
        name: face.name.clone(),
        origin: Some((face.clone(), place)),
        session: (peer == Peer::Oche).then(session),
        encap,
        queued: old.map(|old| old.queued.clone()).unwrap_or_default(),
        ..FaceIo::new(shared, Persistency::Permanent)
    };
    let remote = face.remote.clone().or(face.group().map(Uri::Ether));
    lock(&link.details).remote = remote.map(|uri| uri.to_string()).unwrap_or_default();
    lock(&link.details).local = local.unwrap_or_default();
    Ok(link)
}
