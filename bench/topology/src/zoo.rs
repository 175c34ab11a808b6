//! What GML and GraphML share: nodes and edges with attributes, named as the Topology Zoo does.

use std::time::Duration;

use crate::attributes::Attributes;
use crate::builder::Builder;
use crate::{Link, Topology};

/// An edge's attributes that are read here, or only name it or repeat its speed in words.
const READ: [&str; 9] = [
    "source",
    "target",
    "id",
    "key",
    "label",
    "LinkSpeedRaw",
    "LinkSpeed",
    "LinkSpeedUnits",
    "LinkLabel",
];
const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in fibre.
const SECONDS_PER_KM: f64 = 5e-6;
/// Between routers in one city.
const LEAST_DELAY: Duration = Duration::from_micros(100);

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
        self.builder
            .declare(id, &unescaped(node.get("label").or(node.get("name")).unwrap_or(id)))?;
        let place = node.number("Latitude")?.zip(node.number("Longitude")?);
        self.places.push(place.map(|(north, east)| (north.to_radians(), east.to_radians())));
        Ok(())
    }

    pub fn edge(&mut self, edge: &Attributes<'_>) -> Result<(), String> {
        let a = self.builder.find(edge.require("source", "edge")?)?;
        let b = self.builder.find(edge.require("target", "edge")?)?;
        let by_distance = self.places[a].zip(self.places[b]).map(|(a, b)| delay_between(a, b));
        let bandwidth = edge.number("LinkSpeedRaw")?.filter(|&rate| rate >= 1e3);
        let known = Link { delay: by_distance, bandwidth, ..Link::between(a, b) };
        // In these formats a point never parts thousands.
        let bare = edge.0.iter().map(|&(key, it)| (key, it.strip_suffix(".000").unwrap_or(it)));
        Attributes(bare.collect()).add_link(&mut self.builder, (known, &READ), self.is_directed)
    }

    pub fn finish(self) -> Topology {
        self.builder.finish()
    }
}

/// GML is ASCII, and writes `ü` as `&#252;`.
fn unescaped(label: &str) -> String {
    let mut parts = label.split("&#");
    let decode = |part: &str| {
        let (number, rest) = part.split_once(';')?;
        Some(format!("{}{rest}", char::from_u32(number.parse().ok()?)?))
    };
    let first = parts.next().unwrap_or_default().to_owned();
    parts
        .fold(first, |text, part| text + &decode(part).unwrap_or(part.into()))
        .replace("&amp;", " ")
}

/// Along the great circle, by the haversine formula.
fn delay_between(a: (f64, f64), b: (f64, f64)) -> Duration {
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let chord = haversine(b.0 - a.0) + a.0.cos() * b.0.cos() * haversine(b.1 - a.1);
    let km = 2.0 * EARTH_RADIUS_KM * chord.clamp(0.0, 1.0).sqrt().asin();
    Duration::from_micros((km * SECONDS_PER_KM * 1e6) as u64).max(LEAST_DELAY)
}
