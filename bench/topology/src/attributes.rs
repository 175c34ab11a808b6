//! What graph programs and spreadsheets say of a node or an edge, by name.

use crate::builder::Builder;
use crate::{Link, quoted, units};

/// Each quantity's names, the likeliest first.
const WEIGHT: [&str; 5] = ["cost", "weight", "metric", "distance", "length"];
const DELAY: [&str; 4] = ["delay", "latency", "delay_ms", "latency_ms"];
const BANDWIDTH: [&str; 3] = ["bandwidth", "bw", "capacity"];
const LOSS: [&str; 1] = ["loss"];

#[derive(Default)]
pub(crate) struct Attributes<'a>(pub Vec<(&'a str, &'a str)>);

impl<'a> Attributes<'a> {
    pub fn get(&self, key: &str) -> Option<&'a str> {
        let found = self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(key));
        found.map(|(_, value)| value.trim())
    }

    pub fn require(&self, key: &str, element: &str) -> Result<&'a str, String> {
        self.get(key).ok_or_else(|| format!("the {element} has no {key}"))
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>, String> {
        let parse = |text: &str| {
            let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
            number.ok_or_else(|| format!("{key} {} is not a number", quoted(text)))
        };
        self.get(key).map(parse).transpose()
    }

    /// Adds the link that these describe. `known` is what is known of it already, and `used` are the
    /// attributes that that came from.
    pub fn add_link(
        &self,
        builder: &mut Builder,
        (known, used): (Link, &[&'static str]),
        is_arc: bool,
    ) -> Result<(), String> {
        let mut used = used.to_vec();
        let mut find = |keys: &[&'static str]| {
            let filled = |&key| Some((key, self.get(key).filter(|it| !it.is_empty())?));
            keys.iter().find_map(filled).inspect(|it| used.push(it.0)).map(|it| it.1)
        };
        let link = Link {
            delay: find(&DELAY).map(units::delay).transpose()?.or(known.delay),
            bandwidth: find(&BANDWIDTH).map(units::bandwidth).transpose()?.or(known.bandwidth),
            loss: find(&LOSS).map(units::fraction).transpose()?,
            ..known
        };
        let weight = match find(&WEIGHT) {
            // Two routers in one place are no distance apart.
            Some(text) if text.parse() == Ok(0.0) => {
                builder.note("a weight of 0 is taken as the least cost");
                0.0
            }
            text => text.map_or(Ok(1.0), units::weight)?,
        };
        for (key, _) in self.0.iter().filter(|(_, value)| !value.is_empty()) {
            if !used.iter().any(|it| it.eq_ignore_ascii_case(key)) {
                builder.note(format!("a link's {} is not used", quoted(key)));
            }
        }
        builder.weighted(link, weight, is_arc)
    }
}
