//! Routes as an operator sees them.

use oche_formats::report;
use oche_tables::snapshot::ClassId;
use oche_wire::{AnchorId, Name};

use super::{Rib, Source};

impl Rib {
    /// The first `limit` routes under a prefix.
    pub fn routes(&self, under: Name<'_>, limit: usize) -> report::Routes {
        let mut found = self.publisher.iter().filter(|&(prefix, _)| under.is_prefix_of(prefix));
        let routes: Vec<_> =
            found.by_ref().take(limit).map(|(prefix, class)| self.route(prefix, class)).collect();
        report::Routes { total: (routes.len() + found.count()) as u64, routes }
    }

    /// Where a name would go.
    pub fn lookup(&self, name: Name<'_>) -> report::Lookup {
        let mut matches = self
            .publisher
            .matches(name)
            .map(|(prefix, class)| self.route(prefix, class))
            .peekable();
        let unreachable = std::iter::from_fn(|| matches.next_if(|route| route.hops.is_empty()));
        let unreachable = unreachable.map(|route| route.prefix).collect();
        report::Lookup { name: name.to_string(), route: matches.next(), unreachable }
    }

    fn route(&self, prefix: Name<'_>, class: ClassId) -> report::Route {
        let hops = self.hops(self.classes.sources(class)).map(|(hop, source)| report::Hop {
            face: self
                .faces
                .get(&hop.face)
                .map_or_else(|| hop.face.to_string(), |face| face.name.clone()),
            distance: hop.distance.0,
            anchor: (hop.anchor != AnchorId::UNKNOWN).then(|| hop.anchor.to_string()),
            source: match source {
                Source::App => "app".into(),
                Source::Static => "static".into(),
                Source::Learned => self.protocol.to_string(),
            },
        });
        report::Route { prefix: prefix.to_string(), hops: hops.collect() }
    }
}
