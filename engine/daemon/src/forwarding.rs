//! The forwarding plane's settings, and its reports.

use oche_formats::config::{self, Config};
use oche_formats::report;
use oche_forward::{GroupState, Limits, Millis, Predecessor, Settings, Shared};

use crate::shared::Router;

pub(crate) fn shared(config: &Config, workers: usize, seed: [u64; 4]) -> Shared {
    let limits = Limits {
        labels_per_face: config.limits.labels_per_face,
        label_idle: Millis::from(config.limits.label_idle_s) * 1000,
        pending_per_face: config.limits.pending_per_face,
        pending: config.limits.pending,
        reassembly_per_face: config.limits.reassembly_per_face,
        groups_per_face: config.limits.groups_per_face,
    };
    let settings = Settings {
        cache_bytes: cache_bytes(config),
        relay_cache: config.engine.relay_cache,
        spread: config.routing.multipath == config::Multipath::Spread,
        regions: config.regions.clone(),
        groups: config.routing.groups.clone(),
        push_groups: config.routing.push_groups.clone(),
        answers_trace: config.routing.trace,
        discovers: config.routing.protocol == config::Protocol::Adara,
        ..Settings::new(config.name.clone(), config.engine.plane, limits)
    };
    let oche_faces = config.faces.iter().filter(|face| face.peer == config::Peer::Oche).count();
    // A reload may add the first.
    Shared::new(workers, oche_faces.max(1), settings, seed)
}

fn cache_bytes(config: &Config) -> usize {
    (config.engine.cache_mb as usize) << 20
}

pub(crate) fn cache(router: &Router) -> report::Cache {
    let totals = router.forwarding.totals();
    report::Cache {
        capacity: cache_bytes(&router.config) as u64,
        bytes: totals.cache_bytes,
        entries: totals.cache_entries,
        hits: totals.cache_hits,
        misses: totals.cache_misses,
    }
}

pub(crate) fn labels(router: &Router) -> Vec<report::Label> {
    let (now, faces) = (router.now(), router.faces());
    let bindings = router.forwarding.labels.bindings(&**faces);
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
                anchor: binding.anchor.map_or("-".into(), |anchor| anchor.to_string()),
                expires_s: binding.expires.saturating_sub(now) / 1000,
            }
        })
        .collect()
}

/// Pending names that got Data, those that did not, and multicast groups.
pub(crate) fn totals(router: &Router) -> [u64; 3] {
    let totals = router.forwarding.totals();
    [totals.satisfied, totals.unsatisfied, totals.groups]
}

pub(crate) fn groups(router: &Router) -> Vec<report::Group> {
    let mut groups = router.forwarding.groups();
    groups.sort_by(|a, b| a.name.cmp(&b.name));
    let describe = |group: GroupState| report::Group {
        name: group.name.to_string(),
        upstream: group.upstream.map(|face| router.face_name(face)),
        members: group.members.iter().map(|&face| router.face_name(face)).collect(),
        newest: group.newest,
        outstanding: group.outstanding as u64,
        push: group.is_pushed,
    };
    groups.into_iter().map(describe).collect()
}
