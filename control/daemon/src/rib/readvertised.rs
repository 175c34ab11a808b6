//! What a leaf has to register at its hub, and a hub with NLSR.

use oche_formats::message::FaceState;
use oche_wire::management::dataset::Route;
use oche_wire::{FaceId, Name, NameBuf};

use super::Rib;
use super::classes::{Source, is_local};

/// So many of a table's prefixes are looked at for a producer, after all that are registered.
const LOOKS: usize = 64;

impl Rib {
    /// The best ndn face for a name that is up and passes the test.
    pub fn first_face(&self, name: Name<'_>, test: impl Fn(&FaceState) -> bool) -> Option<FaceId> {
        let routes =
            self.publisher.matches(name).map(|(_, it)| self.route(self.classes.sources(it)));
        let mut faces = routes
            .flat_map(|route| route.hops)
            .filter(|it| is_local(&it.hop))
            .map(|it| it.hop.face);
        faces.find(|face| {
            self.faces.get(face).is_some_and(|it| it.is_up && it.neighbor.is_none() && test(it))
        })
    }

    /// The application that last registered this prefix, or a longer one.
    pub fn registrant(&self, top: Name<'_>) -> Option<FaceId> {
        let faces = self.registry.under(top).flat_map(|(_, list)| list).map(|it| FaceId(it.0.face));
        faces.filter(|face| self.faces.get(face).is_some_and(|it| it.is_app)).max()
    }

    /// Whether any prefix under `top`, other than these, has a route that does not lead to the hub.
    pub fn serves_under(&self, top: Name<'_>, except: &[NameBuf], hub: Option<FaceId>) -> bool {
        let registered = self.registry.under(top).map(|(prefix, _)| prefix);
        let mut prefixes = registered.chain(self.under(top).take(LOOKS).map(|(prefix, _)| prefix));
        let is_served = |prefix| {
            let hops = self.sources_of(prefix).map(|it| self.route(it).hops).unwrap_or_default();
            let is_own = |source| !matches!(source, Source::Inherited | Source::Lent);
            hops.iter().any(|grant| is_own(grant.source) && Some(grant.hop.face) != hub)
        };
        prefixes.any(|prefix| except.iter().all(|it| it.as_name() != prefix) && is_served(prefix))
    }

    /// Starts or stops noting the prefixes that leaves register.
    pub fn watch_clients(&mut self, is_on: bool) {
        let all = self.registry.under(Name::ROOT).map(|(prefix, _)| prefix);
        let present = all.filter(|&prefix| self.has_client(prefix)).map(Name::to_buf);
        self.registry.clients = is_on.then(|| present.collect());
    }

    /// Those that have changed, each with whether any leaf still has it.
    pub fn take_clients(&mut self) -> Vec<(NameBuf, bool)> {
        let changed = self.registry.clients.as_mut().map(std::mem::take).unwrap_or_default();
        changed.iter().map(|prefix| (prefix.clone(), self.has_client(prefix.as_name()))).collect()
    }

    fn has_client(&self, prefix: Name<'_>) -> bool {
        self.registry.of(prefix).iter().any(|(holder, _)| holder.origin == Route::CLIENT)
    }
}
