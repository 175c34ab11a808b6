//! Making configured faces, and putting them in place.

use std::sync::Arc;

use oche_formats::config::{self, Uri};
use oche_forward::adjacency::Identity;
use oche_wire::FaceId;

use super::state::Host;
use super::vlan;
use crate::error::{Error, failed};
use crate::face::config::{make, waits_at};
use crate::face::{FaceIo, Place};
use crate::shared::inbox::Request;
use crate::sockets::listener;

impl Host {
    pub(super) fn configured(&self, name: &str) -> Option<&Arc<FaceIo>> {
        self.wiring.configured.iter().find(|io| io.name == name)
    }

    /// Makes a face anew under this id, unless the one that has its name is as it should be. Its
    /// port must be open.
    pub(super) fn plan(&self, id: FaceId, face: &config::Face) -> Result<Option<FaceIo>, Error> {
        let (router, old) = (self.router, self.configured(&face.name));
        let port =
            self.memif_of(face).or(face.interface.as_ref().and_then(|name| self.port_of(name)));
        let named = if let Some(Uri::Named(named)) = &face.remote { Some(named) } else { None };
        let found = named.and_then(|named| Some(named.at(*self.addresses.get(named)?)));
        // Until its name has an address, a face has no port and no socket.
        let port = port.filter(|_| named.is_none() || found.is_some());
        let port = port.map(|port| &self.wiring.ports[port]);
        let face = &config::Face { remote: found.or(face.remote.clone()), ..face.clone() };
        let place: Option<Place> = port.map(|port| port.place.clone());
        let alike = old.filter(|old| old.named.as_ref() == named);
        if alike.and_then(|old| old.origin.as_ref()).is_some_and(|(a, b)| (a, b) == (face, &place))
        {
            return Ok(None);
        }
        let nic = port.and_then(|port| port.nic());
        if let Some(nic) = nic {
            vlan::keep_tags(std::slice::from_ref(face), &nic.interface)?;
            vlan::warn_of_filter(face, &nic.interface);
        }
        let identity = Identity {
            router: router.config.name.clone(),
            instance: router.forwarding.instance(),
            plane: router.config.engine.plane,
            protocol: router.config.routing.protocol.to_string(),
            interval: router.config.routing.hello_ms.into(),
            hold: router.config.routing.hold_ms.into(),
            keys: self.keys.clone(),
        };
        let io = make(
            (&router.config, id),
            face,
            place,
            &identity,
            router.workers.len(),
            old.map(Arc::as_ref),
        )?;
        if let Some((nic, group)) = nic.zip(face.group()) {
            nic.packets.join(group).map_err(failed(format!("join {group}")))?;
        }
        Ok(Some(FaceIo { named: named.cloned(), ..io }))
    }

    /// Makes these faces anew, if what they were made from has changed.
    pub(super) fn remake(&mut self, is_wanted: impl Fn(&FaceIo) -> bool) {
        let plan = |face: &config::Face| {
            let id = self.configured(&face.name).filter(|io| is_wanted(io))?.face.id;
            self.plan(id, face).inspect_err(|error| log::warn!("{error}")).ok()?
        };
        let made = self.config.faces.iter().filter_map(plan).collect();
        self.swap(&[], made).iter().for_each(|error| log::warn!("{error}"));
    }

    /// Closes some faces, and opens or replaces others. Returns why any of those cannot listen.
    pub(super) fn swap(&mut self, closed: &[FaceId], made: Vec<FaceIo>) -> Vec<Error> {
        let (sockets, made) =
            (&self.router.sockets, Vec::from_iter(made.into_iter().map(Arc::new)));
        let leaving =
            Vec::from_iter(closed.iter().copied().chain(made.iter().map(|io| io.face.id)));
        if leaving.is_empty() {
            return Vec::new();
        }
        // No frame may be sorted by one face's headers and read by another's.
        for &id in &leaving {
            self.wiring.configured.retain(|io| io.face.id != id);
            self.wiring.ports.iter_mut().for_each(|port| port.demux.remove(id));
        }
        self.publish();
        for &id in closed {
            sockets.ask(|done| Request::Swap(id, None, done));
        }
        for io in &made {
            sockets.ask(|done| Request::Swap(io.face.id, Some(io.clone()), done));
            self.wiring.configured.push(io.clone());
            if let Some(encap) = &io.encap {
                self.wiring.ports[encap.port].demux.insert(io.face.id, encap.clone());
            }
        }
        self.publish();
        self.router.signalling.waker.wake();
        self.router.resolver.wake();
        // Last, because a face may take over the address of one that has just gone.
        let listen = |io: &Arc<FaceIo>| {
            let uri = waits_at(&io.origin.as_ref()?.0)?.clone();
            let opened = listener::open(&self.config, uri, Some(io.face.id));
            opened.map(|listener| sockets.tell(Request::Listen(listener))).err()
        };
        made.iter().filter_map(listen).collect()
    }
}
