//! The forwarding plane's settings, and its reports.

use oche_formats::config::{self, Config};
use oche_formats::report;
use oche_forward::{Limits, Millis, Predecessor, Shared};
use oche_wire::lp;

use crate::router::Router;

pub(crate) fn shared(config: &Config, workers: usize, seed: [u64; 4]) -> Shared {
    let limits = Limits {
        labels_per_face: config.limits.labels_per_face,
        label_idle: Millis::from(config.limits.label_idle_s) * 1000,
        pending_per_face: config.limits.pending_per_face,
        pending: config.limits.pending,
    };
    let oche_faces = config.faces.iter().filter(|face| face.peer == config::Peer::Oche).count();
    Shared::new(workers, oche_faces, limits, seed)
}

pub(crate) fn plane(config: &Config) -> lp::Plane {
    match config.engine.plane {
        config::Plane::Dart => lp::Plane::DART,
        config::Plane::Gram => lp::Plane::GRAM,
        config::Plane::Ramp => lp::Plane::RAMP,
        config::Plane::Sifah => lp::Plane::SIFAH,
    }
}

pub(crate) fn cache(_router: &Router) -> report::Cache {
    report::Cache::default()
}

pub(crate) fn labels(router: &Router) -> Vec<report::Label> {
    let now = router.now();
    let bindings = router.forwarding.labels.bindings();
    bindings
        .map(|binding| {
            let (in_face, in_label) = match binding.predecessor {
                Predecessor::Origin => (None, None),
                Predecessor::Router(face, label) => {
                    (Some(router.face_name(face)), Some(label.to_string()))
                }
            };
            report::Label {
                in_face,
                in_label,
                out_face: router.face_name(binding.successor),
                out_label: binding.label.to_string(),
                anchor: binding.anchor.to_string(),
                expires_s: binding.expires.saturating_sub(now) / 1000,
            }
        })
        .collect()
}

/// Pending names that got Data, those that did not, and multicast groups.
pub(crate) fn totals(_router: &Router) -> [u64; 3] {
    [0; 3]
}

pub(crate) fn groups(_router: &Router) -> Vec<report::Group> {
    Vec::new()
}
