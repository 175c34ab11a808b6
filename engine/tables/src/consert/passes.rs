//! *Pass Two* and *Pass Three*, for every granularity and goal.
//!
//! The paper counts one vote for each child. Here a vote weighs what the child would save by
//! inheriting that hop. If all entries cost the same, that is the paper's rule. Making a `#` cost a
//! little more gives the fewest `#`, and making it cost more than any table gives none.

use std::ops::Range;

use fastrand::Rng;
use oche_wire::Name;

use super::tree::Node;
use super::{Goal, Sets, Size, Tree};
use crate::rows::{Row, Symbol};

/// The cost of an entry. The small extra costs of all the `#` in a table add up to less.
const ENTRY: u32 = 1 << 31;

/// A hop that a node would inherit rather than take an entry.
#[derive(Clone, Copy)]
struct Candidate {
    hop: Symbol,
    /// [`ENTRY`] for the hops that are best for the subtree: the paper's set P_v.
    saving: u32,
}

struct Candidates {
    all: Vec<Candidate>,
    spans: Vec<Range<usize>>,
}

impl Candidates {
    fn of(&self, node: usize) -> &[Candidate] {
        &self.all[self.spans[node].clone()]
    }
}

/// What becomes of a node.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    /// The hop that it takes or inherits.
    pub hop: Symbol,
    pub has_entry: bool,
    pub has_wildcard: bool,
    /// Whether there is any entry in its subtree.
    pub survives: bool,
}

impl Goal {
    fn wildcard_cost(self, node: &Node) -> u64 {
        match self {
            Self::FewestWildcards => u64::from(ENTRY) + 1,
            Self::Unchanged | Self::FewestBytes => 1 << 63,
            Self::RandomTies(_) | Self::FewestEntries => u64::from(ENTRY) * u64::from(node.others),
        }
    }
}

impl Tree {
    /// The size of the optimal component trie.
    pub fn optimum(&self, rows: &[Row<'_>], sets: &Sets) -> Size {
        self.size(&self.compress(rows, sets, Goal::FewestEntries))
    }

    /// One hop for each prefix, and for each other node that needs one, chosen for the fewest bytes.
    pub fn choose_hops<'a>(&self, rows: &[Row<'a>], sets: &Sets) -> Vec<(Name<'a>, Symbol)> {
        let outcomes = self.nodes.iter().zip(self.compress(rows, sets, Goal::FewestBytes));
        let entries = outcomes.filter(|(node, outcome)| outcome.has_entry || node.is_prefix(rows));
        entries.map(|(node, outcome)| (node.name(rows), outcome.hop)).collect()
    }

    pub(super) fn compress(&self, rows: &[Row<'_>], sets: &Sets, goal: Goal) -> Vec<Outcome> {
        let mut outcomes = match goal {
            Goal::Unchanged => self.leave(rows, sets),
            _ => self.select(&self.find_prevalent(sets, goal), sets, goal),
        };
        for (index, node) in self.nodes.iter().enumerate().rev() {
            outcomes[node.parent as usize].survives |= outcomes[index].survives;
        }
        outcomes
    }

    /// The size of a component trie.
    pub(super) fn size(&self, outcomes: &[Outcome]) -> Size {
        let mut size = Size::default();
        for (node, outcome) in self.nodes.iter().zip(outcomes) {
            let beside_wildcard = outcomes[node.parent as usize].has_wildcard;
            size.entries += usize::from(outcome.has_entry) + usize::from(outcome.has_wildcard);
            size.wildcards += usize::from(outcome.has_wildcard);
            size.exceptions += usize::from(beside_wildcard && !outcome.survives);
            size.nodes += usize::from(outcome.survives) + usize::from(outcome.has_wildcard);
        }
        size
    }

    fn leave(&self, rows: &[Row<'_>], sets: &Sets) -> Vec<Outcome> {
        let outcome = |(index, node): (usize, &Node)| Outcome {
            hop: sets.hops(&node.set)[0],
            has_entry: index == 0 || node.is_prefix(rows),
            has_wildcard: false,
            survives: true,
        };
        self.nodes.iter().enumerate().map(outcome).collect()
    }

    /// *Pass Two*: from the leaves up, the hops that most children would accept.
    ///
    /// A hop is carried no further than from its prefix to the root, so the work is linear in the
    /// number of components.
    fn find_prevalent(&self, sets: &Sets, goal: Goal) -> Candidates {
        let mut found = Candidates { all: Vec::new(), spans: vec![0..0; self.nodes.len()] };
        let (mut votes, mut voted) = (vec![0u64; sets.symbols()], Vec::new());
        for (index, node) in self.nodes.iter().enumerate().rev() {
            let cost = goal.wildcard_cost(node);
            let own = sets.hops(&node.set).iter().filter(|_| cost > 0).map(|&hop| (hop, cost));
            let children = self.children(index).flat_map(|child| found.of(child));
            let mut most = 0;
            own.chain(children.map(|vote| (vote.hop, vote.saving.into()))).for_each(
                |(hop, weight)| {
                    let total = &mut votes[hop.index()];
                    if *total == 0 {
                        voted.push(hop);
                    }
                    *total += weight;
                    most = most.max(*total);
                },
            );
            let start = found.all.len();
            found.all.extend(voted.drain(..).filter_map(|hop| {
                let regret = most - std::mem::take(&mut votes[hop.index()]);
                (regret < ENTRY.into()).then(|| Candidate { hop, saving: ENTRY - regret as u32 })
            }));
            found.spans[index] = start..found.all.len();
        }
        found
    }

    /// *Pass Three*: from the root down, a node takes an entry only if it cannot inherit.
    fn select(&self, candidates: &Candidates, sets: &Sets, goal: Goal) -> Vec<Outcome> {
        let mut rng =
            if let Goal::RandomTies(seed) = goal { Some(Rng::with_seed(seed)) } else { None };
        let mut outcomes: Vec<Outcome> = Vec::with_capacity(self.nodes.len());
        for (index, node) in self.nodes.iter().enumerate() {
            let candidates = candidates.of(index);
            let above = outcomes.get(node.parent as usize).map(|parent| parent.hop);
            let inherited = above.filter(|&hop| candidates.iter().any(|own| own.hop == hop));
            let hop = inherited.unwrap_or_else(|| {
                let mut best = candidates.iter().filter(|candidate| candidate.saving == ENTRY);
                // The `#` hop votes first, so it leads the set if it is in it: §3.2's tie-break.
                let pick = rng.as_mut().map_or(0, |rng| rng.usize(..best.clone().count()));
                best.nth(pick).expect("some hop has the most votes").hop
            });
            let has_entry = inherited.is_none();
            let has_wildcard = node.others > 0 && !sets.hops(&node.set).contains(&hop);
            outcomes.push(Outcome {
                hop,
                has_entry,
                has_wildcard,
                survives: has_entry | has_wildcard,
            });
        }
        outcomes
    }
}
