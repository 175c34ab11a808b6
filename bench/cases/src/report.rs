//! The figures of a case.

use anyhow::Result;
use oche_formats::routes::is_scoped;
use oche_generator::{Latency, Tally};
use serde::Serialize;

use crate::comparison::{Basis, Rounds};
use crate::rig::{Medium, Rig, Run};
use crate::stand::Stand;
use crate::turns::{Side, quartiles};
use crate::{Case, Host};

/// A 10 GbE line's smallest frames, in millions a second.
const TEN_GBE_MPPS: f64 = 14.88;

/// One side. Rates count Interests and Data, and each figure is the median of the rounds that count.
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
    /// The same for `ns_per_packet`.
    pub ns_runs: Vec<f64>,
    /// The part of each run for which something else had its core.
    pub shared_runs: Vec<f64>,
    /// The bits of its frames, or of a file.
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

/// The result of a case. What needs a baseline is absent if there was none, and a ratio also if
/// no round counted.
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
    /// `rate`, `busy time` or `CPU time`.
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
    /// Rounds in which a forwarder did not have its core to itself.
    pub rounds_disturbed: usize,
    /// Those of the others in which a hypervisor had moved the two cores out of each other's cache.
    pub rounds_apart: usize,
    /// Those of the rest in which the baseline was near its best, or none if too few are left.
    pub rounds_counted: usize,
    /// `memif`, `unix`, `udp`, or the mode of AF_XDP: `zero-copy` or `copy`.
    pub port_mode: &'static str,
    /// Where it ran.
    pub host: Host,
    /// Every side. The baseline is the last.
    pub sides: Vec<Measured>,
}

impl Measured {
    fn new(
        side: &Side,
        rig: &Rig,
        rounds: &Rounds,
        host: &Host,
        ratio: Option<f64>,
    ) -> Result<Self> {
        let each = |of: fn(&Run) -> f64| side.runs.iter().map(of).collect();
        let [lower, mpps, upper] = quartiles(rounds.of(side).map(|run| run.tally.mpps()));
        let (ns_per_packet, mut total) =
            (rounds.median(side, Run::ns_per_packet), Tally::default());
        side.runs.iter().for_each(|run| total.absorb(&run.tally));
        let status = rig.router.as_ref().map(|router| router.status()).transpose()?;
        let cache = status.as_ref().map(|status| &status.cache).filter(|it| it.capacity > 0);
        let cache_hits = cache.and_then(|cache| {
            let [hits, misses] = [cache.hits - rig.filled.hits, cache.misses - rig.filled.misses];
            (hits + misses > 0).then(|| hits as f64 / (hits + misses) as f64)
        });
        Ok(Self {
            name: side.name,
            is_oche: rig.router.is_some(),
            mpps,
            mpps_quartiles: [lower, upper],
            mpps_runs: each(|run| run.tally.mpps()),
            ns_runs: each(Run::ns_per_packet),
            shared_runs: each(|run| run.shared),
            gbit_per_s: rounds.median(side, |run| run.tally.bits_per_second()) / 1e9,
            ns_per_packet,
            cycles_per_packet: host.mhz.map(|mhz| ns_per_packet * mhz / 1000.0),
            estimated_cores: [1.0, 10.0]
                .map(|lines| (lines * TEN_GBE_MPPS * ns_per_packet / 1000.0).ceil() as u32),
            busy: rounds.busy(side),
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
        let (basis, rounds) = (case.basis(), Rounds::new(sides, case.basis()));
        let compare = |side| rounds.compare(side, baseline?, basis);
        let measure = |side| {
            let ratio = compare(side).map(|comparison| comparison.ratio[1]);
            Measured::new(side, &stand.rigs[side.rig], &rounds, &host, ratio)
        };
        let can_wait = rig.medium != Medium::Memory && matches!(basis, Basis::Rate | Basis::Lower);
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
            ratio_quartiles: main.map(|main| [main.ratio[0], main.ratio[2]]),
            target,
            compared_by: main.map(|main| main.by),
            rate_ratio: main.map(|main| main.by_rate),
            busy_time_ratio: main.map(|main| main.by_time),
            loss: measured[0].loss,
            generator_bound: can_wait && sides.iter().any(|side| rounds.is_waiting(side)),
            prefixes: table.len() as u64 - prefixes_left_out,
            prefixes_left_out,
            runs: first.runs.len(),
            rounds_disturbed: rounds.disturbed,
            rounds_apart: rounds.apart,
            rounds_counted: rounds.counted.len(),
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
                "Ratio {ratio:.3} by {basis}, the median of the {} rounds in {} when the baseline \
                 was near its best (quartiles {lower:.3} and {upper:.3}){target}.",
                self.rounds_counted, self.runs
            ));
        }
        let left_out = [
            (self.rounds_disturbed, "A forwarder did not have its core to itself"),
            (self.rounds_apart, "The hypervisor had the two cores where they share no cache"),
        ];
        for (count, cause) in left_out.into_iter().filter(|&(count, _)| count > 0) {
            lines.push(format!("{cause} in {count} of {} rounds, which do not count.", self.runs));
        }
        if self.rounds_counted == 0 {
            lines.push("So there is no ratio. Run it again, on an idle host.".into());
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
