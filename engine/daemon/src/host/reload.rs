//! Reading the configuration again, and changing only the faces that differ.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use oche_formats::config::{self, Config, Kept};
use oche_formats::key;
use oche_forward::adjacency::signal::Keys;
use oche_wire::FaceId;

use super::Host;
use crate::error::{Error, failed};
use crate::face::FaceIo;
use crate::face::config as configured;
use crate::host::vlan;
use crate::shared::lock;
use crate::sockets::Request;
use oche_port::xdp::Interface;

pub(crate) fn read_keys(config: &Config) -> Result<Keys, Error> {
    let Some(path) = &config.routing.key_file else { return Ok(Keys::default()) };
    if fs::metadata(path).is_ok_and(|found| found.permissions().mode() & 0o004 != 0) {
        log::warn!("any user can read the keys in {}; `chmod o-r` it", path.display());
    }
    Ok(Keys::new(key::read(path)?.into_iter().map(|key| key.0)))
}

impl Host {
    pub(super) fn reload(&mut self) -> Result<(), String> {
        let (faces, keys) = (self.config.faces.clone(), self.keys.clone());
        let changes = self.prepare().map_err(|error| {
            (self.config.faces, self.keys) = (faces, keys);
            log::error!("did not reload, and runs on as before: {error}");
            error.to_string()
        })?;
        let (faces, mut count) = (self.router.faces(), changes.len());
        for link in faces.links().filter(|link| link.origin.is_some()) {
            if self.config.faces.iter().all(|face| face.name != link.name) {
                let _ = self.swap(link.face.id, None);
                count += 1;
            } else if let Some(session) = &link.session {
                lock(session).adjacency.set_keys(self.keys.clone());
            }
        }
        for link in changes {
            self.swap_in(link).unwrap_or_else(|error| log::error!("{error}"));
        }
        self.carrier.look(true);
        log::info!("reloaded the keys and faces; faces changed: {count}");
        Ok(())
    }

    /// Does all that a bad file can make fail, and returns the faces that are new or different.
    fn prepare(&mut self) -> Result<Vec<FaceIo>, Error> {
        let mut new = Config::load(&self.config.path)?;
        vlan::lift(&mut new.faces);
        self.keys = read_keys(&new)?;
        let memifs = |faces: &[config::Face]| {
            faces.iter().filter(|face| face.memif.is_some()).cloned().collect::<Vec<_>>()
        };
        if memifs(&new.faces) != memifs(&self.config.faces) {
            return Err(Error::NeedsRestart("a memif face has changed".into()));
        }
        self.config.faces.clone_from(&new.faces);
        let mut added: Vec<Interface> = Vec::new();
        for name in new.faces.iter().flat_map(|face| &face.interface) {
            let known = self.places.iter().map(|place| &place.name);
            if !known.chain(added.iter().map(|each| &each.name)).any(|known| known == name) {
                added.push(Interface::find(name)?);
            }
        }
        for interface in added {
            self.attach(self.places.len(), interface).map_err(|error| match error {
                Error::Port(oche_port::Error::Privileges) => {
                    Error::NeedsRestart("the engine has no privileges for AF_XDP".into())
                }
                error => error,
            })?;
        }
        let changes = new.faces.iter().filter_map(|face| self.plan(face).transpose());
        let changes = changes.collect::<Result<_, _>>()?;
        for key in self.config.needs_restart_for(&new) {
            log::warn!("`{key}` has changed, which takes effect at the next start");
        }
        if let Err(error) = new.keep(&self.config.run_dir, Kept::Latest) {
            log::warn!(
                "cannot keep a copy of the file, so a crash would undo this reload: {error}"
            );
        }
        Ok(changes)
    }

    /// Makes a face anew, unless the one that has its name is as it should be.
    pub(super) fn plan(&self, face: &config::Face) -> Result<Option<FaceIo>, Error> {
        let (router, faces) = (self.router, self.router.faces());
        let old =
            faces.links().find(|link| link.name == face.name && !lock(&link.details).is_closed);
        let place = configured::place(old.map(|old| old.face.id), face, &self.places);
        if old.and_then(|old| old.origin.as_ref()) == Some(&(face.clone(), place.clone())) {
            return Ok(None);
        }
        let id = old.map(|old| old.face.id).or_else(|| router.next_id());
        let id = id.ok_or_else(|| Error::NeedsRestart("there are too many faces".into()))?;
        let nic = place.as_ref().and_then(|place| router.ports[place.port].nic());
        if let Some(nic) = &nic {
            vlan::keep_tags(std::slice::from_ref(face), &nic.interface)?;
        }
        let identity = configured::identity(&router.config, &router.forwarding, self.keys.clone());
        let link = configured::link(
            id,
            face,
            place,
            &identity,
            router.workers.len(),
            old.map(Arc::as_ref),
        )?;
        if let Some((nic, group)) = nic.zip(face.group()) {
            nic.packets.join(group).map_err(failed(format!("join {group}")))?;
        }
        Ok(Some(link))
    }

    pub(super) fn swap_in(&mut self, link: FaceIo) -> Result<(), Error> {
        self.swap(link.face.id, Some(Arc::new(link)))
    }

    fn swap(&mut self, id: FaceId, link: Option<Arc<FaceIo>>) -> Result<(), Error> {
        let (asker, outcome) = crossbeam::channel::bounded(1);
        self.router.ask_service(Request::Swap(id, link, asker));
        outcome.recv().unwrap_or(Ok(()))
    }
}
