//! How many labels each router can be expected to hold. Tables as large as a real router's would
//! not fit in memory, so each is made for this.

use crate::Plan;
use crate::routes::by_anchors;
use crate::wires::Wires;

/// Paths move when links fail, and a tie may fall another way.
const MARGIN: usize = 4;
/// Up to this many, each router has room for every origin and anchor, wherever their paths run.
const SMALL: usize = 32_768;

pub(crate) fn expected_labels(wires: &Wires, plan: &Plan) -> Vec<usize> {
    let sets = by_anchors(&plan.prefixes);
    let mut anchors: Vec<_> = sets.keys().flat_map(|anchors| anchors.iter().copied()).collect();
    anchors.sort_unstable();
    anchors.dedup();
    let mut origins = vec![0; wires.routers()];
    plan.flows.iter().for_each(|flow| origins[flow.router] = 1);
    let least = (MARGIN * plan.flows.len() * anchors.len()).clamp(2048, SMALL);
    let mut passing = vec![0; origins.len()];
    for anchor in anchors {
        let distances: Vec<_> =
            wires.nearest(&[anchor]).iter().map(|it| it.map(|it| it.0)).collect();
        let (mut behind, mut farthest) = (origins.clone(), Vec::from_iter(0..origins.len()));
        farthest.sort_unstable_by_key(|&router| std::cmp::Reverse(distances[router]));
        for router in farthest {
            passing[router] += behind[router];
            let onward = wires.ports(router).iter().filter_map(|port| {
                Some((distances[port.neighbor]?.plus(wires.wires[port.wire].cost), port.neighbor))
            });
            if let Some((_, next)) = onward.min() {
                behind[next] += behind[router];
            }
        }
    }
    passing.into_iter().map(|pairs| least.max(MARGIN * pairs)).collect()
}
