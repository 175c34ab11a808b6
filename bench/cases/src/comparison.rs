//! One side over another: which rounds count, and by which figure.

use crate::rig::Run;
use crate::turns::{Side, quartiles};

/// A forwarder that was busy for less of the time than this was waiting for the generator.
const SATURATED: f64 = 0.95;
/// A forwarder that lost its core for more of a turn than this did not have it to itself.
const SHARED: f64 = 0.05;
/// A round counts if the baseline took at most this many times as long as at its best.
const NEAR_BEST: f64 = 1.1;
/// Its best is the round that only one in so many beat, so that one odd round does not decide.
const BEST_OF: usize = 20;
/// At least so many of its best rounds count, and with fewer there is no ratio.
const FEWEST: usize = 3;

/// What sides are compared by.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Basis {
    /// Packets a second, or busy time a packet if the generator kept a forwarder waiting.
    Rate,
    /// Whichever of those two gives the lower ratio, where each can flatter. Fed from memory, the
    /// rate counts the generator's time too, and busy time leaves out the time between bursts.
    Lower,
    /// All the CPU time for one file.
    CpuTime,
    /// Bytes of content a second.
    Content,
}

/// The rounds of a case, by their numbers.
pub(crate) struct Rounds {
    /// Those in which some forwarder did not have its core to itself.
    pub disturbed: usize,
    /// Those of the others in which the cores were apart.
    pub apart: usize,
    /// Those of the rest in which the baseline was near its best. There are none if most rounds
    /// were disturbed.
    pub counted: Vec<usize>,
}

impl Rounds {
    /// The baseline is the last side.
    pub fn new(sides: &[Side], basis: Basis) -> Self {
        let baseline = &sides[sides.len() - 1].runs;
        let is_quiet = |&round: &usize| sides.iter().all(|side| side.runs[round].shared <= SHARED);
        let mut counted = Vec::from_iter((0..baseline.len()).filter(is_quiet));
        let disturbed = baseline.len() - counted.len();
        counted.retain(|&round| !sides.iter().any(|side| side.runs[round].were_apart));
        let apart = baseline.len() - disturbed - counted.len();
        if 2 * disturbed > baseline.len() || counted.len() < FEWEST {
            return Self { disturbed, apart, counted: Vec::new() };
        }
        let time = |round: usize| match basis {
            Basis::Content => baseline[round].tally.time.as_secs_f64(),
            _ => baseline[round].ns_per_packet(),
        };
        let mut times = Vec::from_iter(counted.iter().map(|&it| time(it)));
        times.sort_by(f64::total_cmp);
        let slowest = times[FEWEST - 1].max(NEAR_BEST * times[times.len() / BEST_OF]);
        counted.retain(|&round| time(round) <= slowest);
        Self { disturbed, apart, counted }
    }

    /// A side's runs in the rounds that count, or in all if none does.
    pub fn of<'a>(&self, side: &'a Side) -> impl Iterator<Item = &'a Run> {
        let counts = |round| self.counted.is_empty() || self.counted.contains(&round);
        side.runs.iter().enumerate().filter(move |&(round, _)| counts(round)).map(|(_, run)| run)
    }

    pub fn median(&self, side: &Side, of: impl Fn(&Run) -> f64) -> f64 {
        quartiles(self.of(side).map(of))[1]
    }

    /// The fraction of the time that a side's forwarder was busy.
    pub fn busy(&self, side: &Side) -> f64 {
        self.median(side, |run| run.busy.div_duration_f64(run.tally.time) / side.threads as f64)
    }

    pub fn is_waiting(&self, side: &Side) -> bool {
        self.busy(side) < SATURATED
    }

    /// One side over another, round by round, if any round counts.
    pub fn compare(&self, side: &Side, baseline: &Side, basis: Basis) -> Option<Comparison> {
        self.counted.first()?;
        let ratios = |of: fn(&Run) -> f64| {
            quartiles(self.of(side).zip(self.of(baseline)).map(|(a, b)| of(a) / of(b)))
        };
        let cores = side.threads as f64 / baseline.threads as f64;
        let (by_rate, by_time) = match basis {
            Basis::Rate | Basis::Lower => {
                (ratios(|run| run.tally.mpps()), ratios(|run| run.ns_per_packet().recip()))
            }
            // The two may cut the file into different numbers of packets.
            Basis::CpuTime | Basis::Content => (
                ratios(|run| run.tally.time.as_secs_f64().recip()),
                ratios(|run| run.busy.as_secs_f64().recip()),
            ),
        };
        let by_time = by_time.map(|ratio| cores * ratio);
        let (ratio, by) = match basis {
            Basis::Rate if self.is_waiting(side) || self.is_waiting(baseline) => {
                (by_time, "busy time")
            }
            Basis::Lower if by_time[1] < by_rate[1] => (by_time, "busy time"),
            Basis::CpuTime => (by_time, "CPU time"),
            _ => (by_rate, "rate"),
        };
        Some(Comparison { ratio, by, by_rate: by_rate[1], by_time: by_time[1] })
    }
}

pub(crate) struct Comparison {
    /// The quartiles of the ratio that counts, and which that is.
    pub ratio: [f64; 3],
    pub by: &'static str,
    pub by_rate: f64,
    pub by_time: f64,
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use oche_generator::Tally;

    use super::*;

    /// Runs of a second: how many Data came, how many milliseconds it was busy, and how many it lost.
    fn side(threads: usize, runs: &[(u64, u64, u32)]) -> Side {
        let run = |&(answered, busy_ms, lost_ms)| {
            let mut tally = Tally::default();
            (tally.answered, tally.time) = (answered, Duration::from_secs(1));
            let (busy, shared) = (Duration::from_millis(busy_ms), f64::from(lost_ms) / 1000.0);
            Run { tally, busy, shared, were_apart: false }
        };
        Side { threads, runs: runs.iter().map(run).collect(), ..Side::new("", 0) }
    }

    fn ratio(sides: [Side; 2], basis: Basis) -> Option<f64> {
        Rounds::new(&sides, basis).compare(&sides[0], &sides[1], basis).map(|it| it.ratio[1])
    }

    #[test]
    fn rates_are_compared_only_when_both_forwarders_were_kept_busy() {
        let ratio = |a, b| ratio([side(1, &[a; 3]), side(1, &[b; 3])], Basis::Rate);
        assert_eq!(ratio((500, 990, 0), (1000, 1000, 0)), Some(0.5));
        assert_eq!(ratio((1000, 1000, 0), (1000, 250, 0)), Some(0.25));
    }

    #[test]
    fn fed_from_memory_the_lower_ratio_counts() {
        let ratio = |a, b| ratio([side(2, &[a; 3]), side(1, &[b; 3])], Basis::Lower);
        assert_eq!(ratio((1500, 750, 0), (1000, 500, 0)), Some(1.5));
        assert_eq!(ratio((2000, 2000, 0), (1000, 500, 0)), Some(1.0));
    }

    #[test]
    fn the_baselines_bad_moments_do_not_count_though_they_are_most_of_the_run() {
        let baseline = [500, 1000, 480, 510, 1000, 490, 1000].map(|answered| (answered, 1000, 0));
        assert_eq!(
            ratio([side(1, &[(500, 1000, 0); 7]), side(1, &baseline)], Basis::Rate),
            Some(0.5)
        );
    }

    #[test]
    fn a_round_on_a_shared_core_does_not_count_and_mostly_such_rounds_give_no_ratio() {
        let (quiet, shared) = ((500, 1000, 10), (100, 1000, 400));
        let sides = |disturbed| {
            let runs = [vec![shared; disturbed], vec![quiet; 7 - disturbed]].concat();
            [side(1, &runs), side(1, &[quiet; 7])]
        };
        assert_eq!(Rounds::new(&sides(3), Basis::Rate).counted, [3, 4, 5, 6]);
        assert_eq!(ratio(sides(4), Basis::Rate), None);
    }

    #[test]
    fn a_run_whose_cores_were_apart_throughout_gives_no_ratio() {
        let mut sides = [(); 2].map(|()| side(1, &[(500, 1000, 0); 7]));
        sides[1].runs[2..].iter_mut().for_each(|run| run.were_apart = true);
        assert_eq!((Rounds::new(&sides, Basis::Rate).apart, ratio(sides, Basis::Rate)), (5, None));
    }
}
