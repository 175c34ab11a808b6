//! The faces that the configuration names, and what it says of all others.

use oche_formats::config::{self, Config, Persistency, Uri};
use oche_forward::adjacency::path::Medium;
use oche_forward::adjacency::{Adjacency, Identity, signal};
use oche_forward::{Face, Peer};
use oche_wire::lp::MAX_FRAME;
use oche_wire::{FaceId, MAX_PACKET, ip};

use super::encap::{Encap, Remote};
use super::{Details, FaceIo, Peering, Place, SENDER};
use crate::error::{Error, failed};

/// Where anyone may open a face.
pub(crate) fn channels(config: &Config) -> impl Iterator<Item = Uri> {
    [Uri::Unix(config.app_socket.clone())].into_iter().chain(config.listen.iter().cloned())
}

/// Where a face waits for its peer to connect, if it does.
pub(crate) fn waits_at(face: &config::Face) -> Option<&Uri> {
    face.local.as_ref().filter(|_| face.remote.is_none())
}

/// The largest link packet to send through a kernel socket, by default. NFD leaves large datagrams
/// for IP to fragment, and not all its clients reassemble NDNLPv2, so only oche routers get small ones.
pub(crate) fn socket_mtu(config: &Config, remote: Option<&Uri>, peer: Peer) -> usize {
    match remote {
        Some(Uri::Udp(to)) if peer == Peer::Oche && !to.ip().is_loopback() => signal::MAX_SIZE,
        Some(Uri::Udp(_)) if peer == Peer::Oche => MAX_PACKET,
        Some(Uri::Udp(_)) => config.limits.udp_mtu as usize,
        _ => MAX_FRAME,
    }
}

/// Makes a face. One that takes the place of another carries on its counts.
pub(crate) fn make(
    (config, id): (&Config, FaceId),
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
        None => (
            face.lan.as_ref().map_or(0, |_| SENDER),
            socket_mtu(config, face.remote.as_ref(), peer),
        ),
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
    shared.is_multi_access = face.is_multi_access();
    // An oche router's hellos say whether it sends Acks.
    shared.set_reliable(face.reliability && peer != Peer::Oche);

    let ethernet = encap.as_ref().filter(|encap| !matches!(encap.remote, Remote::Udp { .. }));
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(failed("get random numbers"))?;
    let address = ethernet.map(|encap| encap.mac).unwrap_or_default();
    let (overhead, is_udp) = match face.remote {
        Some(Uri::Udp(remote)) => (ip::header_size(remote.ip()), true),
        _ => (0, false),
    };
    let needs_probes = is_udp || (encap.is_some() && face.memif.is_none());
    // Packets that overtook each other would be taken for lost.
    let can_spread = is_udp && encap.is_some() && !face.reliability;
    let medium = Medium { mtu, overhead, needs_probes, can_spread };
    let peering = || {
        let adjacency = Adjacency::new(identity.clone(), address, seed).probing(medium);
        let (is_usable, is_leaving, reported) = Default::default();
        Peering { adjacency, is_usable, is_leaving, reported, sizes: [mtu; 2] }.into()
    };
    let local = match ethernet.and(place.as_ref()).map(|place| &place.name) {
        Some(socket) if face.memif.is_some() => Some(format!("memif://{socket}")),
        Some(interface) => Some(format!("dev://{interface}")),
        _ if face.lan.is_some() => face.lan.as_ref().map(|interface| format!("dev://{interface}")),
        _ => face.udp_local().map(Uri::Udp).or(face.local.clone()).map(|uri| uri.to_string()),
    };
    let remote = face.remote.clone().or(face.group().map(Uri::Ether)).map(|uri| uri.to_string());
    let (local, remote) = (local.unwrap_or_default(), remote.unwrap_or_default());
    let fault = match &face.remote {
        Some(Uri::Named(_)) => "its name is being looked up",
        _ if waits_at(face).is_some() => "no peer has connected",
        _ => "it is connecting",
    };
    Ok(FaceIo {
        name: face.name.clone(),
        origin: Some((face.clone(), place)),
        peering: (peer == Peer::Oche).then(peering),
        encap,
        details: Details { local, remote, fault: fault.into(), is_closed: false }.into(),
        ..FaceIo::new(shared, Persistency::Permanent)
    })
}
