//! What other threads ask of the service: chiefly NFD's commands for faces.

use std::net::SocketAddr;
use std::sync::Arc;

use crossbeam::channel::Sender;
use oche_formats::config::{self, Persistency, Uri, UriError};
use oche_formats::engine_request::{FaceChange, FaceOutcome, FaceRefusal, NewFace};
use oche_forward::{Face, Peer};
use oche_wire::FaceId;

use super::dial::{self, Dial};
use super::endpoint::Endpoint;
use super::{Sockets, Source, listener};
use crate::error::{Error, failed};
use crate::face::FaceIo;
use crate::shared::lock;
use crate::show;
use crate::signalling;

pub(crate) enum Request {
    Change(FaceChange, Sender<FaceOutcome>),
    /// An AF_XDP face over UDP has this local address now.
    Rebind(FaceId, SocketAddr),
    /// Opens, replaces or closes a configured face.
    Swap(FaceId, Option<Arc<FaceIo>>, Sender<Result<(), Error>>),
}

impl Sockets {
    pub(super) fn obey(&mut self, request: Request) {
        let (change, asker) = match request {
            Request::Change(change, asker) => (change, asker),
            Request::Rebind(id, local) => return self.rebind(id, local),
            Request::Swap(id, link, asker) => return drop(asker.send(self.swap(id, link))),
        };
        let outcome = match change {
            FaceChange::Create(face) => match self.create(face) {
                Ok(mut endpoint) => {
                    endpoint.creator = Some(asker);
                    let id = self.add(endpoint);
                    return self.dial(id);
                }
                Err(refusal) => Err(refusal),
            },
            FaceChange::Update(id, persistency) => self.update(FaceId(id), persistency),
            FaceChange::Destroy(id) => {
                let face =
                    self.changeable(FaceId(id)).map(|each| show::face(self.router, &each.link));
                face.inspect(|_| self.close(FaceId(id)))
            }
        };
        let _ = asker.send(outcome);
    }

    fn create(
        &mut self,
        NewFace { uri, persistency, mtu }: NewFace,
    ) -> Result<Endpoint, FaceRefusal> {
        let unsupported = |why: &str| Err(FaceRefusal::Unsupported(why.into()));
        let remote = match uri.parse() {
            Ok(remote @ (Uri::Udp(_) | Uri::Tcp(_))) => remote,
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
        if mtu.is_some_and(|mtu| mtu < *config::Peer::Ndn.mtus().start() as usize) {
            return unsupported("the MTU must be at least 256");
        }
        if let Some(existing) = self.by_remote.get(&remote).and_then(|id| self.endpoints.get(id)) {
            return Err(FaceRefusal::Exists(Box::new(show::face(self.router, &existing.link))));
        }
        let id =
            self.router.next_id().ok_or(FaceRefusal::Failed("there are too many faces".into()))?;
        let mtu = dial::mtu(Some(&remote), Peer::Ndn).min(mtu.unwrap_or(usize::MAX));
        let link =
            FaceIo::new(Face::new(id, Peer::Ndn, 0, mtu, self.router.workers.len()), persistency);
        let dial =
            Dial { local: self.shared_port(&remote), remote: remote.clone(), is_any_port: false };
        Ok(Endpoint::new(Arc::new(link), Some(remote), Some(dial)))
    }

    fn update(&mut self, id: FaceId, persistency: Persistency) -> FaceOutcome {
        let endpoint = self.changeable(id)?;
        let is_possible = match persistency {
            _ if persistency == endpoint.persistency() => true,
            Persistency::OnDemand => false,
            Persistency::Persistent => endpoint.link.face.peer != Peer::App,
            Persistency::Permanent => endpoint.dial.is_some(),
        };
        if !is_possible {
            return Err(FaceRefusal::Unsupported(format!("this face cannot become {persistency}")));
        }
        lock(&endpoint.link.details).persistency = persistency;
        Ok(show::face(self.router, &endpoint.link))
    }

    fn changeable(&self, id: FaceId) -> Result<&Endpoint, FaceRefusal> {
        let endpoint = self.endpoints.get(&id).ok_or(FaceRefusal::NotFound)?;
        if endpoint.link.origin.is_some() { Err(FaceRefusal::Configured) } else { Ok(endpoint) }
    }

    fn swap(&mut self, id: FaceId, link: Option<Arc<FaceIo>>) -> Result<(), Error> {
        let (router, key) = (self.router, id.0 as usize);
        if let Some(old) = self.endpoints.get(&id) {
            signalling::say_goodbye(router, &old.link, self.courier.drops);
            self.deliver();
        }
        self.ready.retain(|&source| source != Source::Listener(key));
        if let Some(Uri::Unix(path)) = self.listeners.remove(&key).map(|listener| listener.uri) {
            let _ = std::fs::remove_file(path);
        }
        router.change_faces(|faces| {
            faces.unsort(id);
            link.iter().for_each(|link| faces.insert(link.clone()));
        });
        let Some(link) = link else {
            self.close(id);
            return Ok(());
        };
        self.remove(id);
        self.add_configured(&link);
        let waiting = link.origin.as_ref().filter(|(face, _)| face.remote.is_none());
        let Some(uri) = waiting.and_then(|(face, _)| face.local.clone()) else { return Ok(()) };
        let listener = listener::open(&router.config, uri, Some(id))?;
        self.add_listener(key, listener).map_err(failed("listen"))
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
