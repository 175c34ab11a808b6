//! Static routes along shortest paths, as the papers' forwarding experiments have.

use oche_routing::{Change, ClassId, NextHop};
use oche_wire::AnchorId;

use crate::Plan;
use crate::routes::by_anchors;
use crate::wires::{Port, Wires};

/// Gives each router one next hop for each prefix. A detour has the distance that its neighbour
/// had before any detour, as if the news were still on its way.
pub(crate) fn shortest_paths(
    wires: &Wires,
    plan: &Plan,
    ids: &[AnchorId],
    install: &mut dyn FnMut(usize, &[Change<'_>]),
) {
    let sets: Vec<_> = by_anchors(&plan.prefixes)
        .into_iter()
        .map(|(anchors, prefixes)| (wires.nearest(anchors), prefixes))
        .collect();
    for router in 0..wires.routers() {
        let mut classes = Vec::new();
        for (nearest, prefixes) in &sets {
            let via = |port: &Port| {
                let (distance, anchor) = nearest[port.neighbor]?;
                let distance = distance.plus(wires.wires[port.wire].cost);
                Some([NextHop { face: port.face, distance, anchor: ids[anchor] }])
            };
            let best = wires
                .working(router)
                .filter_map(via)
                .min_by_key(|[hop]| (hop.distance, hop.anchor));
            let is_anchor = nearest[router].is_some_and(|(_, anchor)| anchor == router);
            classes.extend(best.filter(|_| !is_anchor).map(|hops| (hops, &prefixes[..])));
            for [_, prefix, neighbor] in plan
                .detours
                .iter()
                .filter(|[at, prefix, _]| *at == router && prefixes.contains(prefix))
            {
                let port = wires.working(router).find(|port| port.neighbor == *neighbor);
                classes.extend(port.and_then(via).map(|hops| (hops, std::slice::from_ref(prefix))));
            }
        }
        let changes = (0..).map(ClassId).zip(&classes).flat_map(|(class, (hops, prefixes))| {
            let join = move |&prefix: &usize| {
                Change::Prefix(plan.prefixes[prefix].name.as_name(), Some(class))
            };
            [Change::Class(class, hops)].into_iter().chain(prefixes.iter().map(join))
        });
        install(router, &changes.collect::<Vec<_>>());
    }
}
