//! Who serves what, who asks for it, and what goes wrong.

use std::collections::VecDeque;
use std::time::Duration;

use oche_topology::Topology;
use oche_wire::NameBuf;
use rand::Rng;
use rand::seq::{SliceRandom, index};

use crate::{Draw, Error, Random, Scenario};

/// The first component of prefixes that are multicast groups.
pub(crate) const GROUPS: &str = "live";
/// How many components every prefix has.
pub(crate) const PREFIX_COMPONENTS: usize = 2;

/// A prefix and the routers that serve it.
#[derive(Clone, Debug)]
pub struct Prefix {
    /// Its name.
    pub name: NameBuf,
    /// Its anchors.
    pub anchors: Vec<usize>,
}

impl Prefix {
    /// `/sim/pN`.
    pub fn numbered(number: usize, anchors: Vec<usize>) -> Self {
        Self { name: NameBuf::default().child("sim").child(format!("p{number}")), anchors }
    }

    /// A multicast group.
    pub fn group(number: usize, source: usize) -> Self {
        let name = NameBuf::default().child(GROUPS).child(format!("g{number}"));
        Self { name, anchors: vec![source] }
    }
}

/// What a flow asks for. A number is a place in [`Plan::prefixes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wants {
    /// Objects by their popularity, at random moments.
    Popular,
    /// Objects that do not exist, under any prefix, at random moments. It is not measured.
    Missing,
    /// The numbered objects of one prefix in turn, as every other such flow does.
    Stream(usize),
    /// Objects of one prefix that nobody else wants, in every other second.
    Bursts(usize),
}

/// The Interests of one router's consumers.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    /// The router.
    pub router: usize,
    /// What it asks for.
    pub wants: Wants,
    /// Interests a second.
    pub rate: f64,
    /// How long after the start of traffic it begins.
    pub start: Duration,
}

/// Links that fail or are repaired together.
#[derive(Clone, Debug)]
pub struct Incident {
    /// How long after measuring begins.
    pub at: Duration,
    /// Places in [`Topology::links`].
    pub links: Vec<usize>,
    /// Whether they come back.
    pub is_repair: bool,
}

/// The cast and the events of one run.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The content. Either all are multicast groups, or none is.
    pub prefixes: Vec<Prefix>,
    /// The consumers.
    pub flows: Vec<Flow>,
    /// The failures.
    pub incidents: Vec<Incident>,
    /// Static routes that leave the shortest path: the router, the prefix and the neighbour.
    pub detours: Vec<[usize; 3]>,
    /// Whether the outcome lists every router's final routes.
    pub lists_routes: bool,
}

impl Plan {
    pub(crate) fn has_groups(&self) -> bool {
        let groups = NameBuf::default().child(GROUPS);
        self.prefixes
            .first()
            .is_some_and(|prefix| groups.as_name().is_prefix_of(prefix.name.as_name()))
    }

    /// Draws them by the scenario's seed.
    pub fn draw(topology: &Topology, scenario: &Scenario) -> Result<Self, Error> {
        scenario.check(topology)?;
        let (routers, mut random) = (topology.routers.len(), Draw::Roles.with(scenario.seed));
        let mut some = |flag, count: Option<u32>, usual: u32| {
            let count = count.unwrap_or(usual.min(routers as u32));
            choose(&mut random, flag, count, routers, "routers")
        };
        let consumers = some("consumers", scenario.consumers, 50)?;
        let anchors = some("anchors", scenario.anchors, scenario.replicas.max(20))?;
        let prefix = |number: usize| {
            // Drawn places are turned so that each anchor has its share of the prefixes.
            let places =
                choose(&mut random, "replicas", scenario.replicas, anchors.len(), "anchors")?;
            let turned =
                |place| anchors[(number + anchors.len() + place - places[0]) % anchors.len()];
            Ok(Prefix::numbered(number, places.iter().map(turned).collect()))
        };
        let (rate, start) = (scenario.rate, Duration::ZERO);
        let flow = |router| Flow { router, wants: Wants::Popular, rate, start };
        Ok(Self {
            prefixes: (0..scenario.prefixes as usize).map(prefix).collect::<Result<_, _>>()?,
            flows: consumers.into_iter().map(flow).collect(),
            incidents: incidents(topology, scenario)?,
            ..Self::default()
        })
    }
}

fn choose(
    random: &mut Random,
    flag: &str,
    count: u32,
    of: usize,
    what: &str,
) -> Result<Vec<usize>, Error> {
    if count as usize > of {
        return Err(Error(format!("--{flag} is {count}, but there are only {of} {what}")));
    }
    Ok(index::sample(random, of, count as usize).into_vec())
}

/// The failures come in random order, at even intervals.
fn incidents(topology: &Topology, scenario: &Scenario) -> Result<Vec<Incident>, Error> {
    let (routers, links) = (topology.routers.len(), &topology.links);
    let random = &mut Draw::Failures.with(scenario.seed);
    let leaving = |is_inside: &dyn Fn(usize) -> bool| -> Vec<_> {
        let crosses = |[a, b]: [usize; 2]| is_inside(a) != is_inside(b);
        (0..links.len()).filter(|&link| crosses(links[link].ends)).collect()
    };
    let lone = choose(random, "fail-links", scenario.fail_links, links.len(), "links")?;
    let mut cuts: Vec<_> = lone.into_iter().map(|link| vec![link]).collect();
    for failed in choose(random, "fail-routers", scenario.fail_routers, routers, "routers")? {
        cuts.push(leaving(&|router| router == failed));
    }
    if scenario.partition > 0.0 {
        let size = (scenario.partition * routers as f64).ceil() as usize;
        let region = region(topology, random.random_range(..routers), size);
        cuts.push(leaving(&|router| region[router]));
    }
    cuts.shuffle(random);
    let interval = scenario.seconds / (cuts.len() as u32 + 1);
    let mut incidents = Vec::new();
    for (at, links) in (1..).map(|turn| interval * turn).zip(cuts) {
        let repair = |after| Incident { at: at + after, links: links.clone(), is_repair: true };
        incidents.extend(scenario.repair.map(repair));
        incidents.push(Incident { at, links, is_repair: false });
    }
    incidents.sort_by_key(|incident| incident.at);
    Ok(incidents)
}

/// Marks up to `size` routers, nearest to `centre` first.
fn region(topology: &Topology, centre: usize, size: usize) -> Vec<bool> {
    let mut is_inside = vec![false; topology.routers.len()];
    let (mut frontier, mut left) = (VecDeque::from([centre]), size);
    while let Some(router) = frontier.pop_front().filter(|_| left > 0) {
        if !std::mem::replace(&mut is_inside[router], true) {
            left -= 1;
            let touching = topology.links.iter().filter(|link| link.ends.contains(&router));
            frontier.extend(touching.flat_map(|link| link.ends));
        }
    }
    is_inside
}
