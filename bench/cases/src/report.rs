//! The figures of a case.

use anyhow::Result;
use oche_formats::routes::is_scoped;
use oche_generator::{Latency, Tally};
use serde::Serialize;

use crate::stand::{Medium, Rig, Stand};
use crate::turns::{Run, Side, quartiles};
use crate::{Case, Host};

/// A forwarder that was busy for less of the time than this was waiting for the generator.
const SATURATED: f64 = 0.95;
/// A 10 GbE line's smallest frames, in millions a second.
const TEN_GBE_MPPS: f64 = 14.88;

/// One side. Rates count Interests and Data, and each figure is the median of the runs.
#[derive(Clone, Debug, Serialize)]
pub struct Measured {
    /// What it is.
    pub name: &'static str,
    /// Whether it is oche.
    pub is_oche: bool,
    /// Its rate.
    pub mpps: f64,
    /// The lower and upper quartiles of that.
    pub mpps_quartiles: [f64; 2],
    /// The rate of each run, in order.
    pub mpps_runs: Vec<f64>,
    /// The bits of its Ethernet frames.
    pub gbit_per_s: f64,
    /// Its CPU time a packet, without polling in vain.
    pub ns_per_packet: f64,
    /// The same at the host's nominal clock, if that is known.
    pub cycles_per_packet: Option<f64>,
    /// An estimate from that time: the cores that 10 and 100 GbE of the smallest frames would take.
    pub estimated_cores: [u32; 2],
    /// The fraction of the time that it was busy.
    pub busy: f64,
    /// The fraction of all its Interests that got no Data.
    pub loss: f64,
    /// Round trips at half its rate. They cross it twice, and include the generator's time.
    pub latency_us: Option<Latency>,
    /// How it compares with the baseline, in the way of [`Report::ratio`].
    pub ratio: Option<f64>,
    /// How many prefixes it was asked for.
    pub prefixes_asked: u64,
    /// The size of a router's name table.
    pub table_bytes: Option<u64>,
    /// How many labels a router held at the end.
    pub labels: Option<u64>,
    /// The share of its Interests that a router's cache answered, if that is on.
    pub cache_hits: Option<f64>,
    /// Route changes that came into force in a second.
    pub changes_per_second: Option<f64>,
}

/// The result of a case. What needs a baseline is absent if there was none.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// Its name.
    pub case: &'static str,
    /// What it compares.
    pub about: &'static str,
    /// The first side's rate.
    pub oche_mpps: f64,
    /// What it was compared with.
    pub baseline: Option<&'static str>,
    /// The baseline's rate.
    pub baseline_mpps: Option<f64>,
    /// The program that should have been the baseline, if it is not installed.
    pub missing_peer: Option<&'static str>,
    /// The median over the rounds of `rate_ratio` or `busy_time_ratio`, as `compared_by` says.
    pub ratio: Option<f64>,
    /// The lower and upper quartiles of that.
    pub ratio_quartiles: Option<[f64; 2]>,
    /// The ratio that oche aims at.
    pub target: Option<f64>,
    /// `rate`, or `busy time` if the generator was the limit. Fed from memory, whichever is lower.
    pub compared_by: Option<&'static str>,
    /// The first side's rate over the baseline's.
    pub rate_ratio: Option<f64>,
    /// The same for the rates that their busy time a packet allows.
    pub busy_time_ratio: Option<f64>,
    /// The fraction of the first side's Interests that got no Data.
    pub loss: f64,
    /// Whether a forwarder was kept waiting, so that rates say little.
    pub generator_bound: bool,
    /// Prefixes in each router's table.
    pub prefixes: u64,
    /// Prefixes of the file that were not loaded, being under `/localhost` or `/localhop`.
    pub prefixes_left_out: u64,
    /// Runs of each side.
    pub runs: usize,
    /// `memif`, or the mode of AF_XDP: `zero-copy` or `copy`.
    pub port_mode: &'static str,
    /// Where it ran.
    pub host: Host,
    /// Every side. The baseline is the last.
    pub sides: Vec<Measured>,
}

/// One side over another, round by round.
struct Comparison {
    by_rate: [f64; 3],
    by_time: [f64; 3],
    is_by_time: bool,
}

impl Comparison {
    fn new(side: &Side, baseline: &Side, is_fed: bool) -> Self {
        let pairs = || side.runs.iter().zip(&baseline.runs);
        let cores = side.threads as f64 / baseline.threads as f64;
        let by_rate = quartiles(pairs().map(|(a, b)| a.tally.mpps() / b.tally.mpps()));
        let by_time =
            quartiles(pairs().map(|(a, b)| cores * b.ns_per_packet() / a.ns_per_packet()));
        // Fed from memory, the rate counts the generator's time too, and busy time leaves out the
        // time between bursts. Each can flatter.
        let is_by_time =
            if is_fed { by_time[1] < by_rate[1] } else { is_waiting(side) || is_waiting(baseline) };
        Self { by_rate, by_time, is_by_time }
    }

    fn ratio(&self) -> [f64; 3] {
        if self.is_by_time { self.by_time } else { self.by_rate }
    }
}

fn median(side: &Side, of: impl Fn(&Run) -> f64) -> f64 {
    quartiles(side.runs.iter().map(of))[1]
}

fn busy(side: &Side) -> f64 {
    median(side, |run| run.busy.div_duration_f64(run.tally.time) / side.threads as f64)
}

fn is_waiting(side: &Side) -> bool {
    busy(side) < SATURATED
}

impl Measured {
    fn new(side: &Side, rig: &Rig, host: &Host, ratio: Option<f64>) -> Result<Self> {
        let mpps_runs: Vec<_> = side.runs.iter().map(|run| run.tally.mpps()).collect();
        let [lower, mpps, upper] = quartiles(mpps_runs.iter().copied());
        let (ns_per_packet, mut total) = (median(side, Run::ns_per_packet), Tally::default());
        side.runs.iter().for_each(|run| total.absorb(&run.tally));
        let status = rig.router.as_ref().map(|router| router.status()).transpose()?;
        let cache = status.as_ref().map(|status| &status.cache).filter(|it| it.capacity > 0);
        let cache_hits = cache.map(|cache| {
            let [hits, misses] = [cache.hits - rig.filled.hits, cache.misses - rig.filled.misses];
            hits as f64 / (hits + misses) as f64
        });
        Ok(Self {
            name: side.name,
            is_oche: rig.router.is_some(),
            mpps,
            mpps_quartiles: [lower, upper],
            mpps_runs,
            gbit_per_s: median(side, |run| run.tally.bits_per_second()) / 1e9,
            ns_per_packet,
            cycles_per_packet: host.mhz.map(|mhz| ns_per_packet * mhz / 1000.0),
            estimated_cores: [1.0, 10.0]
                .map(|lines| (lines * TEN_GBE_MPPS * ns_per_packet / 1000.0).ceil() as u32),
            busy: busy(side),
            loss: total.loss(),
            latency_us: side.at_half_load.as_ref().and_then(Tally::latency),
            ratio,
            prefixes_asked: total.sent.min(rig.prefixes_asked as u64),
            labels: status.as_ref().map(|status| status.labels),
            table_bytes: status.and_then(|status| Some(status.table?.bytes)),
            cache_hits,
            changes_per_second: side.churn.as_ref().map(|churn| churn.achieved()),
        })
    }
}

impl Report {
    pub(crate) fn new(
        case: Case,
        stand: &Stand<'_>,
        sides: &[Side],
        missing_peer: Option<&'static str>,
    ) -> Result<Self> {
        let ((name, about, target), host) = (case.about(), Host::read());
        let (first, last) = (&sides[0], &sides[sides.len() - 1]);
        let baseline = (missing_peer.is_none() || case == Case::Veth).then_some(last);
        let rig = &stand.rigs[first.rig];
        let is_fed = rig.medium == Medium::Memory;
        let compare = |side| baseline.map(|baseline| Comparison::new(side, baseline, is_fed));
        let measure = |side| {
            let ratio = compare(side).map(|comparison| comparison.ratio()[1]);
            Measured::new(side, &stand.rigs[side.rig], &host, ratio)
        };
        let measured = sides.iter().map(measure).collect::<Result<Vec<_>>>()?;
        let (table, main) = (stand.setup.table, compare(first));
        let (main, left_out) =
            (main.as_ref(), table.iter().filter(|route| is_scoped(route.prefix)));
        let prefixes_left_out = left_out.count() as u64;
        Ok(Self {
            case: name,
            about,
            oche_mpps: measured[0].mpps,
            baseline: baseline.map(|side| side.name),
            baseline_mpps: baseline.map(|_| measured[measured.len() - 1].mpps),
            missing_peer,
            ratio: measured[0].ratio,
            ratio_quartiles: main.map(|main| [main.ratio()[0], main.ratio()[2]]),
            target,
            compared_by: main.map(|main| if main.is_by_time { "busy time" } else { "rate" }),
            rate_ratio: main.map(|main| main.by_rate[1]),
            busy_time_ratio: main.map(|main| main.by_time[1]),
            loss: measured[0].loss,
            generator_bound: !is_fed && sides.iter().any(is_waiting),
            prefixes: table.len() as u64 - prefixes_left_out,
            prefixes_left_out,
            runs: first.runs.len(),
            port_mode: rig.port_mode,
            host,
            sides: measured,
        })
    }

    /// The ratio in words, with all that qualifies it.
    pub fn verdict(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some(peer) = self.missing_peer {
            lines.push(match self.baseline {
                Some(other) => format!("{peer} is not installed, so the baseline is the {other}."),
                None => format!("{peer} is not installed, so there is no baseline."),
            });
        }
        if let (Some(ratio), Some([lower, upper]), Some(basis)) =
            (self.ratio, self.ratio_quartiles, self.compared_by)
        {
            let target =
                self.target.map_or(String::new(), |target| format!("; the target is {target}"));
            lines.push(format!(
                "Ratio {ratio:.3} by {basis}, the median of {} rounds (quartiles {lower:.3} and \
                 {upper:.3}){target}.",
                self.runs
            ));
        }
        if self.generator_bound {
            lines
                .push("The generator was the limit, so a forwarder's rate is not its best.".into());
        }
        let hits = self.sides.iter().filter_map(|side| side.cache_hits);
        lines.extend(
            hits.map(|hits| format!("The cache answered {:.2}% of the Interests.", hits * 100.0)),
        );
        let changes = self.sides.iter().filter_map(|side| side.changes_per_second);
        lines.extend(changes.map(|rate| format!("{rate:.0} routes were changed a second.")));
        lines
    }
}

impl Measured {
    /// The heads of [`Self::row`].
    pub const COLUMNS: [&str; 12] = [
        "side",
        "Mpps",
        "quartiles",
        "ratio",
        "ns",
        "cycles",
        "busy",
        "Gbit/s",
        "loss",
        "us at half load",
        "table MB",
        "est. cores 10/100 GbE",
    ];

    /// Its figures, as cells of a table.
    pub fn row(&self) -> [String; 12] {
        let ([lower, upper], [ten, hundred]) = (self.mpps_quartiles, self.estimated_cores);
        let or_dash = |cell: Option<String>| cell.unwrap_or("-".into());
        [
            self.name.into(),
            format!("{:.3}", self.mpps),
            format!("{lower:.3}-{upper:.3}"),
            or_dash(self.ratio.map(|ratio| format!("{ratio:.2}"))),
            format!("{:.1}", self.ns_per_packet),
            or_dash(self.cycles_per_packet.map(|cycles| format!("{cycles:.0}"))),
            format!("{:.0}%", self.busy * 100.0),
            format!("{:.2}", self.gbit_per_s),
            format!("{:.4}%", self.loss * 100.0),
            or_dash(self.latency_us.map(|us| format!("{:.1} (p99 {:.1})", us.p50, us.p99))),
            or_dash(self.table_bytes.map(|bytes| format!("{:.1}", bytes as f64 / 1e6))),
            format!("{ten}/{hundred}"),
        ]
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// A side whose runs each take a second, of which it is busy for so many milliseconds.
    fn side(threads: usize, answered: u64, busy_ms: u64) -> Side {
        let mut tally = Tally::default();
        (tally.answered, tally.time) = (answered, Duration::from_secs(1));
        let runs = vec![Run { tally, busy: Duration::from_millis(busy_ms) }];
        Side { threads, runs, ..Side::new("", 0) }
    }

    #[test]
    fn rates_are_compared_only_when_both_forwarders_were_kept_busy() {
        let ratio = |a, b| Comparison::new(&a, &b, false).ratio()[1];
        assert_eq!(ratio(side(1, 500, 990), side(1, 1000, 1000)), 0.5);
        assert_eq!(ratio(side(1, 1000, 1000), side(1, 1000, 250)), 0.25);
    }

    #[test]
    fn fed_from_memory_the_lower_ratio_counts() {
        let ratio = |a, b| Comparison::new(&a, &b, true).ratio()[1];
        assert_eq!(ratio(side(2, 1500, 750), side(1, 1000, 500)), 1.5);
        assert_eq!(ratio(side(2, 2000, 2000), side(1, 1000, 500)), 1.0);
    }
}
