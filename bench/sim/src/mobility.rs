//! The random waypoint model.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use oche_topology::{Field, Link, Topology};
use rand::Rng;

use crate::wires::Wires;
use crate::{Draw, Random, Scenario};

#[derive(Clone, Copy)]
struct Leg {
    goal: [f64; 2],
    speed: f64,
    /// What is left of the pause before it.
    rest: Duration,
}

pub(crate) struct Mobility<'a> {
    scenario: &'a Scenario,
    field: Field,
    legs: Vec<Leg>,
    in_range: BTreeSet<[usize; 2]>,
    /// The link of each two routers that have ever been in range.
    links: BTreeMap<[usize; 2], usize>,
    random: Random,
}

impl<'a> Mobility<'a> {
    pub fn new(topology: &Topology, scenario: &'a Scenario) -> Option<Self> {
        let field = topology.field.clone().filter(|_| scenario.speed > 0.0)?;
        let mut random = Draw::Movement.with(scenario.seed);
        let legs = field.places.iter().map(|_| leg(&mut random, field.size, scenario)).collect();
        let links: BTreeMap<_, _> = topology.links.iter().map(|link| link.ends).zip(0..).collect();
        Some(Self {
            scenario,
            field,
            legs,
            in_range: links.keys().copied().collect(),
            links,
            random,
        })
    }

    /// Moves every router on, and returns the links that this made or broke.
    pub fn step(&mut self, now: Duration, time: Duration, wires: &mut Wires) -> Vec<usize> {
        for (place, current) in self.field.places.iter_mut().zip(&mut self.legs) {
            let stride = current.speed * time.saturating_sub(current.rest).as_secs_f64();
            current.rest = current.rest.saturating_sub(time);
            let ahead = [0, 1].map(|axis| current.goal[axis] - place[axis]);
            let left = (ahead[0] * ahead[0] + ahead[1] * ahead[1]).sqrt();
            if stride < left {
                *place = [0, 1].map(|axis| place[axis] + ahead[axis] * stride / left);
            } else {
                *place = current.goal;
                *current = leg(&mut self.random, self.field.size, self.scenario);
            }
        }
        let before = std::mem::replace(&mut self.in_range, self.field.pairs().collect());
        let change = |pair: &[usize; 2]| {
            let add = || wires.add(&Link::between(pair[0], pair[1]), self.scenario);
            let link = *self.links.entry(*pair).or_insert_with(add);
            wires.set_fault(now, link, before.contains(pair));
            wires.wires[link].changed = now;
            link
        };
        before.symmetric_difference(&self.in_range).map(change).collect()
    }
}

fn leg(random: &mut Random, size: [f64; 2], scenario: &Scenario) -> Leg {
    let goal = size.map(|side| side * random.random::<f64>());
    Leg { goal, speed: scenario.speed * random.random::<f64>(), rest: scenario.pause }
}
