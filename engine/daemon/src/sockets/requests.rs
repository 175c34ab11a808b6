//! What other threads ask of this one: chiefly NFD's commands for faces.

use std::net::SocketAddr;
use std::sync::Arc;

use oche_formats::config::{self, Persistency, Uri, UriError};
use oche_formats::engine_request::{FaceChange, FaceOutcome, FaceRefusal, FaceUpdate, NewFace};
use oche_forward::{Face, Peer};
use oche_wire::{FaceId, MAX_PACKET};

use super::dial::{self, Dial};
use super::state::{Endpoint, Sockets};
use crate::face::FaceIo;
use crate::face::config::socket_mtu;
use crate::shared::inbox::Request;
use crate::{show, signalling};

impl Sockets {
    pub(super) fn obey(&mut self, request: Request) {
        match request {
            Request::Change(FaceChange::Create(face), asker) => match self.create(face) {
                Ok(endpoint) => {
                    let id = self.add(Endpoint { creator: Some(asker), ..endpoint });
                    self.dial(id);
                }
                Err(refusal) => _ = asker.send(Err(refusal)),
            },
            Request::Change(FaceChange::Update(id, update), asker) => {
                let _ = asker.send(self.update(FaceId(id), update));
            }
            Request::Change(FaceChange::Destroy(id), asker) => {
                let face = self.changeable(FaceId(id)).map(|it| show::face(self.router, &it.io));
                let _ = asker.send(face.inspect(|_| self.close(FaceId(id))));
            }
            Request::Swap(id, io, done) => {
                self.swap(id, io);
                let _ = done.send(());
            }
            Request::Listen(listener) => self.add_listener(listener),
            Request::Rebind(id, local) => self.rebind(id, local),
            Request::Ended { face, serial, cause, was_heard } => {
                self.ended(face, serial, cause, was_heard);
            }
        }
    }

    fn create(
        &mut self,
        NewFace { uri, persistency, mtu, reliability }: NewFace,
    ) -> Result<Endpoint, FaceRefusal> {
        let unsupported = |why: &str| Err(FaceRefusal::Unsupported(why.into()));
        let remote = match uri.parse() {
            Ok(remote @ (Uri::Udp(_) | Uri::Tcp(_))) => remote,
            // As with NFD, the asker looks a host's name up.
            Ok(Uri::Named(named)) => match named.zoned_address() {
                Some(Ok(address)) => named.at(address),
                Some(Err(error)) => return Err(FaceRefusal::Failed(error.to_string())),
                None => return Err(FaceRefusal::Malformed("give the address in numbers".into())),
            },
            Err(error @ UriError::Address(_)) => {
                return Err(FaceRefusal::Malformed(error.to_string()));
            }
            _ => return unsupported("only UDP and TCP faces can be made while the router runs"),
        };
        if !remote.is_destination() {
            return unsupported("the address must be that of one host");
        }
        if persistency == Persistency::OnDemand {
            return unsupported("only a face that its peer opened is on-demand");
        }
        let mtu = self.mtu(Some(&remote), Peer::Ndn, mtu)?;
        if let Some(existing) = self.by_remote.get(&remote).and_then(|id| self.endpoints.get(id)) {
            return Err(FaceRefusal::Exists(Box::new(show::face(self.router, &existing.io))));
        }
        let id =
            self.router.next_id().ok_or(FaceRefusal::Failed("there are too many faces".into()))?;
        let io =
            FaceIo::new(Face::new(id, Peer::Ndn, 0, mtu, self.router.workers.len()), persistency);
        io.face.set_reliable(reliability);
        let dial = Dial::new(remote.clone(), dial::shared_port(&self.router.config, &remote));
        Ok(Endpoint::new(Arc::new(io), Some(remote), Some(dial)))
    }

    /// The MTU that a face gets, if it is asked to have this one. The largest number asks for the default.
    fn mtu(
        &self,
        remote: Option<&Uri>,
        peer: Peer,
        asked: Option<usize>,
    ) -> Result<usize, FaceRefusal> {
        match asked {
            Some(mtu) if mtu < *config::Peer::Ndn.mtus().start() as usize => {
                Err(FaceRefusal::Unsupported("the MTU must be at least 256".into()))
            }
            Some(mtu @ ..MAX_PACKET) => Ok(mtu),
            Some(..usize::MAX) if matches!(remote, Some(Uri::Udp(_))) => Ok(MAX_PACKET),
            _ => Ok(socket_mtu(&self.router.config, remote, peer)),
        }
    }

    fn update(&mut self, id: FaceId, update: FaceUpdate) -> FaceOutcome {
        let endpoint = self.endpoints.get(&id).ok_or(FaceRefusal::NotFound)?;
        let (io, face) = (&endpoint.io, &endpoint.io.face);
        let (is_app, unsupported) = (face.peer == Peer::App, FaceRefusal::Unsupported);
        let persistency = update.persistency.filter(|&new| new != io.persistency.load());
        let mtu = update.mtu.map(|mtu| self.mtu(endpoint.remote.as_ref(), face.peer, Some(mtu)));
        let mtu = mtu.transpose()?.filter(|&new| new != face.mtu());
        let reliability = update.reliability.filter(|&new| new != face.is_reliable());
        if persistency.is_some() || mtu.is_some() || reliability.is_some() {
            self.changeable(id)?;
        }
        let is_possible = |persistency: &Persistency| match persistency {
            Persistency::OnDemand => false,
            Persistency::Persistent => !is_app,
            Persistency::Permanent => endpoint.dial.is_some(),
        };
        if let Some(persistency) = persistency.filter(|it| !is_possible(it)) {
            return Err(unsupported(format!("this face cannot become {persistency}")));
        }
        if is_app && (mtu.is_some() || reliability.is_some()) {
            return Err(unsupported("an application's face has no MTU and loses nothing".into()));
        }
        if !is_app && update.local_fields == Some(true) {
            return Err(unsupported("only an application's face has local fields".into()));
        }
        persistency.inspect(|&new| io.persistency.store(new));
        mtu.inspect(|&mtu| face.set_mtus(mtu, mtu));
        reliability.inspect(|&is_on| face.set_reliable(is_on));
        update.local_fields.inspect(|&is_on| face.set_local_fields(is_on));
        if io.origin.is_none() {
            self.router.control.face_changed(io.state(None));
        }
        Ok(show::face(self.router, io))
    }

    fn changeable(&self, id: FaceId) -> Result<&Endpoint, FaceRefusal> {
        let endpoint = self.endpoints.get(&id).ok_or(FaceRefusal::NotFound)?;
        if endpoint.io.origin.is_some() { Err(FaceRefusal::Configured) } else { Ok(endpoint) }
    }

    fn swap(&mut self, id: FaceId, new: Option<Arc<FaceIo>>) {
        if let Some(old) = self.endpoints.get(&id) {
            signalling::say_goodbye(self.router, &old.io, &self.router.sockets.drops);
        }
        if let Some(Uri::Unix(path)) =
            self.listeners.remove(&id.0).map(|(listener, _)| listener.uri)
        {
            let _ = std::fs::remove_file(path);
        }
        let Some(new) = new else { return self.close(id) };
        self.remove(id);
        self.add_configured(&new);
    }

    fn rebind(&mut self, id: FaceId, local: SocketAddr) {
        if let Some(dial) = self.endpoints.get_mut(&id).and_then(|each| each.dial.as_mut()) {
            dial.local = Some(local);
            if let (Uri::Udp(SocketAddr::V6(remote)), SocketAddr::V6(local)) =
                (&mut dial.remote, local)
            {
                remote.set_scope_id(local.scope_id());
            }
        }
        self.disconnect(id);
        self.dial(id);
    }
}
