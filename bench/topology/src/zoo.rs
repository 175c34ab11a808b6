//! What GML and GraphML share: nodes and edges with attributes, named as the Topology Zoo does.

use std::time::Duration;

use crate::builder::Builder;
use crate::{Link, Topology, quoted, units};

const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in fibre.
const SECONDS_PER_KM: f64 = 5e-6;
/// Between routers in one city.
const LEAST_DELAY: Duration = Duration::from_micros(100);

/// A node's or an edge's attributes.
#[derive(Default)]
pub(crate) struct Attributes<'a>(pub Vec<(&'a str, &'a str)>);

impl<'a> Attributes<'a> {
    fn get(&self, key: &str) -> Option<&'a str> {
        let found = self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(key));
        found.map(|(_, value)| value.trim())
    }

    fn require(&self, key: &str, element: &str) -> Result<&'a str, String> {
        self.get(key).ok_or_else(|| format!("the {element} has no {key}"))
    }

    fn number(&self, key: &str) -> Result<Option<f64>, String> {
        let parse = |text: &str| {
            let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
            number.ok_or_else(|| format!("{key} {} is not a number", quoted(text)))
        };
        self.get(key).map(parse).transpose()
    }
}

/// Takes all the nodes, and then the edges.
#[derive(Default)]
pub(crate) struct Graph {
    builder: Builder,
    /// Latitude and longitude, in radians.
    places: Vec<Option<(f64, f64)>>,
    pub is_directed: bool,
}

impl Graph {
    pub fn node(&mut self, node: &Attributes<'_>) -> Result<(), String> {
        let id = node.require("id", "node")?;
        self.builder.declare(id, node.get("label").unwrap_or(id))?;
        let place = node.number("Latitude")?.zip(node.number("Longitude")?);
        self.places.push(place.map(|(north, east)| (north.to_radians(), east.to_radians())));
        Ok(())
    }

    /// An edge from a node to itself, which a few of the Zoo's maps have, is left out.
    pub fn edge(&mut self, edge: &Attributes<'_>) -> Result<(), String> {
        let a = self.builder.find(edge.require("source", "edge")?)?;
        let b = self.builder.find(edge.require("target", "edge")?)?;
        let by_distance = self.places[a].zip(self.places[b]).map(|(a, b)| delay_between(a, b));
        let link = Link {
            cost: edge.get("cost").map_or(Ok(1), units::cost)?,
            delay: edge.get("delay").map(units::delay).transpose()?.or(by_distance),
            bandwidth: edge.number("LinkSpeedRaw")?.filter(|&rate| rate >= 1e3),
            ..Link::between(a, b)
        };
        match () {
            () if a == b => Ok(()),
            () if self.is_directed => self.builder.arc(link),
            () => self.builder.link(link),
        }
    }

    pub fn finish(self) -> Topology {
        self.builder.finish()
    }
}

/// Along the great circle, by the haversine formula.
fn delay_between(a: (f64, f64), b: (f64, f64)) -> Duration {
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let chord = haversine(b.0 - a.0) + a.0.cos() * b.0.cos() * haversine(b.1 - a.1);
    let km = 2.0 * EARTH_RADIUS_KM * chord.clamp(0.0, 1.0).sqrt().asin();
    Duration::from_micros((km * SECONDS_PER_KM * 1e6) as u64).max(LEAST_DELAY)
}
