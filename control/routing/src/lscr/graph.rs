//! The routers and their links, and shortest paths among them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

use oche_wire::{AnchorId, Distance, FaceId};

use crate::identity::Stamp;
use crate::journal::Version;

/// The most neighbours that one advertisement lists.
pub(crate) const MOST_LINKS: usize = 1024;

/// The paper's *router LSA*. Of two for one router the greater is the newer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Advertisement {
    pub stamp: Stamp,
    /// Whether it has announced a prefix. Routes are kept only to such routers.
    pub is_anchor: bool,
    /// Each neighbour once, in order, with the cost of the cheapest link to it.
    pub links: Vec<(AnchorId, Distance)>,
}

/// A router's place in the graph, from 1. It is reused after the router has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place(NonZeroU32);

impl Place {
    fn at(index: usize) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index as u32))
    }

    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

#[derive(Clone, Hash)]
struct Edge {
    to: AnchorId,
    cost: Distance,
    /// Set while the far end lists the link too. Only then does it count.
    place: Option<Place>,
}

#[derive(Clone, Default, Hash)]
pub(crate) struct Node {
    pub id: AnchorId,
    pub stamp: Stamp,
    pub is_anchor: bool,
    edges: Box<[Edge]>,
    pub version: Version,
    /// Where its advertisement came from.
    pub from: Option<FaceId>,
    /// Whether a neighbour has dropped its advertisement.
    pub missed: bool,
}

impl Node {
    pub fn links(&self) -> impl Iterator<Item = (AnchorId, Distance)> {
        self.edges.iter().map(|edge| (edge.to, edge.cost))
    }

    pub fn advertisement(&self) -> Advertisement {
        Advertisement {
            stamp: self.stamp,
            is_anchor: self.is_anchor,
            links: self.links().collect(),
        }
    }

    pub fn lists(&self, router: AnchorId) -> bool {
        self.position(router).is_some()
    }

    fn position(&self, router: AnchorId) -> Option<usize> {
        self.edges.binary_search_by_key(&router, |edge| edge.to).ok()
    }
}

/// What has happened to the links since distances were last worked out.
#[derive(Clone, Default, Hash)]
pub(crate) struct Damage {
    /// Whether any link has gone or become dearer.
    worsened: bool,
    /// The routers whose links may be new or cheaper.
    improved: Vec<Place>,
}

#[derive(Clone, Default, Hash)]
pub(crate) struct Graph {
    nodes: Vec<Node>,
    places: BTreeMap<AnchorId, Place>,
    free: Vec<Place>,
    pub damage: Damage,
}

impl Graph {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn find(&self, router: AnchorId) -> Option<Place> {
        self.places.get(&router).copied()
    }

    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.places.values().copied()
    }

    /// Adds a router, or replaces what it advertises.
    pub fn set(&mut self, id: AnchorId, advertisement: &Advertisement) -> Place {
        let place = *self.places.entry(id).or_insert_with(|| {
            self.free.pop().unwrap_or_else(|| {
                self.nodes.push(Node::default());
                Place::at(self.nodes.len() - 1)
            })
        });
        let node = &mut self[place];
        (node.id, node.stamp, node.is_anchor) = (id, advertisement.stamp, advertisement.is_anchor);
        self.relink(place, &advertisement.links);
        place
    }

    pub fn remove(&mut self, place: Place) -> Node {
        self.relink(place, &[]);
        self.places.remove(&self.nodes[place.index()].id);
        self.free.push(place);
        self.damage.worsened = true;
        std::mem::take(&mut self[place])
    }

    fn relink(&mut self, place: Place, links: &[(AnchorId, Distance)]) {
        let id = self[place].id;
        for edge in std::mem::take(&mut self[place].edges) {
            if let Some(far) = edge.place {
                let kept = links.binary_search_by_key(&edge.to, |(to, _)| *to);
                self.damage.worsened |= !kept.is_ok_and(|index| links[index].1 <= edge.cost);
                self.point(far, id, None);
            }
        }
        let edges = links.iter().map(|&(to, cost)| {
            let far = self.find(to).filter(|far| self.point(*far, id, Some(place)));
            self.damage.improved.extend(far);
            Edge { to, cost, place: far }
        });
        self[place].edges = edges.collect();
        self.damage.improved.push(place);
    }

    /// Sets where a router's link leads, and returns whether it lists that link.
    fn point(&mut self, from: Place, to: AnchorId, place: Option<Place>) -> bool {
        let node = &mut self[from];
        node.position(to).map(|index| node.edges[index].place = place).is_some()
    }
}

impl Index<Place> for Graph {
    type Output = Node;

    fn index(&self, place: Place) -> &Node {
        &self.nodes[place.index()]
    }
}

impl IndexMut<Place> for Graph {
    fn index_mut(&mut self, place: Place) -> &mut Node {
        &mut self.nodes[place.index()]
    }
}

/// The distances from one router to all.
#[derive(Clone, Default, Hash)]
pub(crate) struct Distances(Vec<Distance>);

impl Distances {
    pub fn to(&self, place: Place) -> Distance {
        self.0.get(place.index()).copied().unwrap_or(Distance::INFINITE)
    }

    /// Catches up with the damage, and adds each router whose distance changes to `moved`. While
    /// links only get better, as when a network starts, it starts from the distances that it has.
    pub fn update(
        &mut self,
        graph: &Graph,
        source: Place,
        damage: &Damage,
        moved: &mut Vec<Place>,
    ) {
        self.0.resize(graph.nodes.len(), Distance::INFINITE);
        if !damage.worsened && self.to(source) == Distance::ZERO {
            return self.spread(graph, &damage.improved, |place| moved.push(place));
        }
        let before = std::mem::replace(&mut self.0, vec![Distance::INFINITE; graph.nodes.len()]);
        self.0[source.index()] = Distance::ZERO;
        self.spread(graph, &[source], |_| ());
        moved.extend((0..before.len()).filter(|at| before[*at] != self.0[*at]).map(Place::at));
    }

    /// Dijkstra's algorithm, outwards from these routers.
    fn spread(&mut self, graph: &Graph, from: &[Place], mut lowered: impl FnMut(Place)) {
        let mut frontier: BinaryHeap<_> =
            from.iter().map(|at| Reverse((self.to(*at), *at))).collect();
        while let Some(Reverse((distance, place))) = frontier.pop() {
            if distance > self.to(place) {
                continue;
            }
            for edge in &graph[place].edges {
                let beyond = distance.plus(edge.cost);
                if let Some(far) = edge.place.filter(|far| beyond < self.to(*far)) {
                    self.0[far.index()] = beyond;
                    lowered(far);
                    frontier.push(Reverse((beyond, far)));
                }
            }
        }
    }
}
