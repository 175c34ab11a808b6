//! The faces that the configuration names.

use std::io;

use oche_formats::config::{self, Config, Persistency, Uri};
use oche_forward::adjacency::{Adjacency, Identity};
use oche_forward::{Face, Peer};
use oche_wire::FaceId;

use crate::link::Link;
use crate::router::{Driver, FIRST_FACE, Port, lock};
use crate::service;
use crate::signalling::Session;
use crate::wire::{Kind, Wire};

/// Each face with its id.
pub(crate) fn faces(config: &Config) -> impl Iterator<Item = (FaceId, &config::Face)> {
    (FIRST_FACE..).map(FaceId).zip(&config.faces)
}

/// Makes a face, on whichever of these ports has its interface.
pub(crate) fn link(
    (id, face): (FaceId, &config::Face),
    ports: &[Port],
    identity: &Identity,
    workers: usize,
) -> io::Result<Link> {
    let port = ports.iter().position(|port| match port.driver {
        Driver::Xdp(_) => Some(&port.name) == face.interface.as_ref(),
        Driver::Memif(owner, _) => owner == id,
    });
    let wire = port.map(|port| Wire::new(face, port, ports[port].mac));
    let peer = if face.peer == config::Peer::Oche { Peer::Oche } else { Peer::Ndn };
    let (headroom, mtu) = match &wire {
        Some(wire) => (wire.headroom(), ports[wire.port].mtu.saturating_sub(wire.overhead())),
        None => (0, service::mtu(face.remote.as_ref(), peer)),
    };
    // A kernel socket carries whatever it is given, so only an interface limits the operator.
    let most = if wire.is_some() { mtu } else { usize::MAX };
    let mtu = face.mtu.map_or(mtu, |chosen| most.min(chosen as usize));
    if mtu < *face.peer.mtus().start() as usize {
        let (name, least) = (&face.name, *face.peer.mtus().start());
        return Err(io::Error::other(format!(
            "face `{name}` has room for {mtu} bytes and needs {least}; raise its interface's MTU"
        )));
    }
    let mut shared = Face::new(id, peer, headroom, mtu, workers);
    // A memif port has one peer, whatever its frames are addressed to.
    shared.is_multi_access = face.group().is_some() && face.memif.is_none();

    let ethernet = wire.as_ref().filter(|wire| !matches!(wire.kind, Kind::Udp { .. }));
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)?;
    let address = ethernet.map(|wire| wire.mac).unwrap_or_default();
    let session = || Session::new(Adjacency::new(identity.clone(), address, seed));
    let local = match ethernet.map(|wire| &ports[wire.port].name) {
        Some(socket) if face.memif.is_some() => Some(format!("memif://{socket}")),
        Some(interface) => Some(format!("dev://{interface}")),
        _ => face.udp_local().map(Uri::Udp).or(face.local.clone()).map(|uri| uri.to_string()),
    };
    let link = Link {
        name: face.name.clone(),
        cost: face.cost,
        is_configured: true,
        session: (peer == Peer::Oche).then(session),
        wire,
        ..Link::new(shared, Persistency::Permanent)
    };
    let remote = face.remote.clone().or(face.group().map(Uri::Ether));
    lock(&link.details).remote = remote.map(|uri| uri.to_string()).unwrap_or_default();
    lock(&link.details).local = local.unwrap_or_default();
    Ok(link)
}
