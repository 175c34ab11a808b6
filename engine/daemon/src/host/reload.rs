//! Bringing the faces into line with a configuration, and changing only those that differ. The
//! engine starts by doing so from no faces.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use oche_formats::config::{self, Config, Kept};
use oche_formats::key::{self, Key};
use oche_forward::adjacency::signal::Keys;
use oche_port::xdp::Interface;
use oche_wire::FaceId;

use super::memif::NewMemif;
use super::state::Host;
use super::vlan;
use crate::error::Error;
use crate::face::FaceIo;

pub(crate) fn read_keys(config: &Config) -> Result<Vec<Key>, Error> {
    let Some(path) = &config.routing.key_file else { return Ok(Vec::new()) };
    if fs::metadata(path).is_ok_and(|found| found.permissions().mode() & 0o004 != 0) {
        log::warn!("any user can read the keys in {}; `chmod o-r` it", path.display());
    }
    Ok(key::read(path)?)
}

/// Each interface of these faces that passes the test, once, in their order.
pub(crate) fn find_interfaces(
    faces: &[config::Face],
    is_wanted: impl Fn(&str) -> bool,
) -> Result<Vec<Interface>, Error> {
    let mut interfaces: Vec<Interface> = Vec::new();
    for name in faces.iter().flat_map(|face| &face.interface) {
        if is_wanted(name) && interfaces.iter().all(|known| known.name != *name) {
            interfaces.push(Interface::find(name)?);
        }
    }
    Ok(interfaces)
}

/// What came of a change that was made.
pub(crate) struct Applied {
    /// How many faces were opened, replaced or closed.
    pub changed: usize,
    /// What could be tried only once the old faces had let go of their sockets, and failed.
    pub failures: Vec<Error>,
}

/// What is ready to take effect.
struct Prepared {
    /// Of each face, in order.
    ids: Vec<FaceId>,
    /// The new and changed faces, but for those on memif.
    made: Vec<FaceIo>,
    memifs: Vec<NewMemif>,
}

impl Host {
    pub(super) fn reload(&mut self) -> Result<(), String> {
        let outcome = Config::load(&self.config.path).map_err(Error::from).and_then(|mut new| {
            vlan::lift(&mut new.faces);
            let keys = read_keys(&new)?;
            Ok((self.apply(&new.faces, &keys)?, new, keys))
        });
        let (Applied { changed, failures }, new, keys) = outcome.map_err(|error| {
            log::error!("did not reload, and runs on as before: {error}");
            error.to_string()
        })?;
        failures.iter().for_each(|error| log::error!("{error}"));
        for key in self.config.needs_restart_for(&new) {
            log::warn!("`{key}` has changed, which takes effect at the next start");
        }
        let run_dir = &self.config.run_dir;
        if let Err(error) = run_dir.keep_keys(&keys).and_then(|()| new.keep(run_dir, Kept::Latest))
        {
            log::warn!(
                "cannot keep a copy of the file, so a crash would undo this reload: {error}"
            );
        }
        log::info!("reloaded the keys and faces; faces changed: {changed}");
        Ok(())
    }

    /// Makes these the router's faces and keys. An error means that no face has changed.
    pub fn apply(&mut self, faces: &[config::Face], keys: &[Key]) -> Result<Applied, Error> {
        let old_faces = std::mem::replace(&mut self.config.faces, faces.into());
        let old_keys = std::mem::replace(&mut self.keys, Keys::new(keys.iter().map(|key| key.0)));
        let prepared = self.prepare(faces);
        let prepared =
            prepared.inspect_err(|_| (self.config.faces, self.keys) = (old_faces, old_keys))?;
        Ok(self.commit(faces, prepared))
    }

    /// Does all that a bad file can make fail, and that can be done beside the old faces.
    fn prepare(&mut self, faces: &[config::Face]) -> Result<Prepared, Error> {
        let interfaces = find_interfaces(faces, |name| self.port_of(name).is_none())?;
        let mut memifs = Vec::new();
        for face in faces {
            if let Some(memif) = face.memif.as_ref().filter(|memif| !self.has_memif_socket(memif)) {
                memifs.push(NewMemif::open(self.router, &face.name, memif)?);
            }
        }
        for interface in interfaces {
            self.attach(interface).map_err(|error| match error {
                Error::Port(oche_port::Error::Privileges) => Error::NoPrivileges,
                error => error,
            })?;
        }
        let (mut ids, mut made) = (Vec::new(), Vec::new());
        for face in faces {
            let id = self.configured(&face.name).map(|old| old.face.id);
            let id = id.or_else(|| self.router.next_id()).ok_or(Error::TooManyFaces)?;
            if face.memif.is_none() {
                made.extend(self.plan(id, face)?);
            }
            ids.push(id);
        }
        Ok(Prepared { ids, made, memifs })
    }

    fn commit(
        &mut self,
        faces: &[config::Face],
        Prepared { mut ids, mut made, memifs }: Prepared,
    ) -> Applied {
        for peering in self.wiring.configured.iter().filter_map(|io| io.peering.as_ref()) {
            peering.lock().adjacency.set_keys(self.keys.clone());
        }
        self.close_memifs(faces);
        memifs.into_iter().for_each(|memif| self.adopt_memif(memif));
        let mut failures = Vec::new();
        for (face, id) in faces.iter().zip(&mut ids) {
            match self.plan_memif(*id, face) {
                Ok(io) => made.extend(io),
                Err(error) => {
                    failures.push(error);
                    *id = FaceId::NONE;
                }
            }
        }
        made.sort_by_key(|io| io.face.id);
        ids.sort();
        let present = self.wiring.configured.iter().map(|io| io.face.id);
        let closed = Vec::from_iter(present.filter(|id| ids.binary_search(id).is_err()));
        let changed = closed.len() + made.len();
        failures.extend(self.swap(&closed, made));
        self.carrier.look(&self.wiring, true);
        Applied { changed, failures }
    }

    /// A memif face, whose port is opened now if an old one had its socket.
    fn plan_memif(&mut self, id: FaceId, face: &config::Face) -> Result<Option<FaceIo>, Error> {
        let Some(memif) = &face.memif else { return Ok(None) };
        if self.memif_of(face).is_none() {
            self.adopt_memif(NewMemif::open(self.router, &face.name, memif)?);
        }
        self.plan(id, face)
    }
}
