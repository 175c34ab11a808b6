//! What changed between two looks at a router, for each second.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::Result;
use oche_formats::{RunDir, report};
use serde::Serialize;

use crate::output::{count, counted, or_dash, table};

pub struct Sample {
    at: Instant,
    status: report::Status,
    faces: Vec<report::Face>,
    drops: Vec<report::Drop>,
}

impl Sample {
    pub fn take(router: &RunDir) -> Result<Self> {
        let (status, faces, drops) = (router.status()?, router.faces()?, router.drops()?);
        Ok(Self { at: Instant::now(), status, faces, drops })
    }
}

#[derive(Serialize)]
pub struct Rates {
    status: report::Status,
    cache_hit_ratio: Option<f64>,
    workers: Vec<Worker>,
    /// The busiest first.
    faces: Vec<Face>,
    drops_per_second: BTreeMap<String, f64>,
}

#[derive(Serialize)]
struct Worker {
    core: usize,
    packets_per_second: f64,
    busy: f64,
}

#[derive(Serialize)]
struct Face {
    name: String,
    up: bool,
    received: Traffic,
    sent: Traffic,
}

#[derive(Serialize)]
struct Traffic {
    interests_per_second: f64,
    data_per_second: f64,
    nacks_per_second: f64,
    bits_per_second: f64,
}

impl Rates {
    pub fn between(before: &Sample, now: &Sample) -> Self {
        let seconds = (now.at - before.at).as_secs_f64().max(1e-3);
        // Counters start again with the engine.
        let rate = |old: u64, new: u64| new.saturating_sub(old) as f64 / seconds;
        let traffic = |old: Option<&report::Traffic>, new: &report::Traffic| {
            let old = old.cloned().unwrap_or_default();
            Traffic {
                interests_per_second: rate(old.interests, new.interests),
                data_per_second: rate(old.data, new.data),
                nacks_per_second: rate(old.nacks, new.nacks),
                bits_per_second: 8.0 * rate(old.bytes, new.bytes),
            }
        };
        let old_faces: BTreeMap<_, _> = before.faces.iter().map(|face| (face.id, face)).collect();
        let face = |new: &report::Face| Face {
            name: new.name.clone(),
            up: new.up,
            received: traffic(old_faces.get(&new.id).map(|old| &old.received), &new.received),
            sent: traffic(old_faces.get(&new.id).map(|old| &old.sent), &new.sent),
        };
        let mut faces: Vec<_> = now.faces.iter().map(face).collect();
        faces.sort_by_key(|face| {
            -(face.received.bits_per_second + face.sent.bits_per_second) as i64
        });
        let worker = |(old, new): (&report::Worker, &report::Worker)| Worker {
            core: new.core,
            packets_per_second: rate(old.packets, new.packets),
            busy: (rate(old.busy_ns, new.busy_ns) / 1e9).min(1.0),
        };
        let dropped = |new: &report::Drop| {
            let old = before.drops.iter().find(|old| old.reason == new.reason);
            (new.reason.clone(), rate(old.map_or(0, |old| old.packets), new.packets))
        };
        let (old, new) = (&before.status.cache, &now.status.cache);
        let (hits, misses) = (rate(old.hits, new.hits), rate(old.misses, new.misses));
        Self {
            status: now.status.clone(),
            cache_hit_ratio: (hits + misses > 0.0).then(|| hits / (hits + misses)),
            workers: before.status.workers.iter().zip(&now.status.workers).map(worker).collect(),
            faces,
            drops_per_second: now
                .drops
                .iter()
                .map(dropped)
                .filter(|(_, rate)| *rate > 0.0)
                .collect(),
        }
    }

    pub fn text(&self) -> String {
        let report::Status { name, plane, prefixes, labels, pending, cache, .. } = &self.status;
        let (whole, percent) =
            (|rate: f64| count(rate.ceil() as u64), |part: f64| format!("{:.0}%", part * 100.0));
        let control = if self.status.control_pid.is_some() { "" } else { ", CONTROL IS DOWN" };
        let head = format!(
            "{name}, {plane}{control}: {}, {}, {} pending\ncache: {} in {} of {} MiB, hits {}\n",
            counted(*prefixes, "prefix"),
            counted(*labels, "label"),
            count(*pending),
            counted(cache.entries, "packet"),
            cache.bytes >> 20,
            cache.capacity >> 20,
            or_dash(self.cache_hit_ratio.map(percent)),
        );
        let workers = self.workers.iter().map(|each| {
            [each.core.to_string(), whole(each.packets_per_second), percent(each.busy)]
        });
        let drops =
            self.drops_per_second.iter().map(|(reason, rate)| [reason.clone(), whole(*rate)]);
        let faces = self.faces.iter().map(|Face { name, up, received, sent }| {
            let both = |rate: fn(&Traffic) -> f64| {
                format!("{} / {}", whole(rate(received)), whole(rate(sent)))
            };
            [
                format!("{name}{}", if *up { "" } else { " (down)" }),
                both(|each| each.interests_per_second),
                both(|each| each.data_per_second),
                both(|each| each.nacks_per_second),
                format!(
                    "{:.1} / {:.1}",
                    received.bits_per_second / 1e6,
                    sent.bits_per_second / 1e6
                ),
            ]
        });
        let drops = match self.drops_per_second.is_empty() {
            true => "no drops\n".into(),
            false => table(["drop", "a second"], drops),
        };
        let faces = table(["face (in / out)", "Interests/s", "Data/s", "Nacks/s", "Mbit/s"], faces);
        [head, table(["core", "packets/s", "busy"], workers), drops, faces].join("\n")
    }
}
