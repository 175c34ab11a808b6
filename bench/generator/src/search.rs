//! The highest rate without loss, by the binary search of RFC 2544, section 26.1.

use anyhow::Result;
use serde::Serialize;

use crate::Summary;

/// The search ends when it knows the rate to within this fraction.
const PRECISION: f64 = 0.01;
/// And after this many trials that narrow it.
const MOST_TRIALS: usize = 16;
/// A trial that sent less than this much of its rate did not test that rate.
const KEPT_UP: f64 = 0.99;
/// A forwarder may do better under a steady rate than under a window.
const HEADROOM: f64 = 1.25;

/// One rate that was tried.
#[derive(Clone, Debug, Serialize)]
pub struct Trial {
    /// Interests a second.
    pub rate: f64,
    /// Whether they could be sent. If not, the generator, the window or a full ring was the limit.
    pub kept_up: bool,
    /// Whether they were sent, and no more were lost than is allowed.
    pub passed: bool,
    /// What happened.
    #[serde(flatten)]
    pub run: Summary,
}

/// Tries rates up to a ceiling, and returns the trials in order. With no ceiling, it starts above a
/// first run that has no rate, and doubles the rate until a trial fails: over a long round trip,
/// that run's window is what holds it back.
pub fn search(
    ceiling: Option<f64>,
    allowed_loss: f64,
    mut run: impl FnMut(Option<f64>) -> Result<Summary>,
) -> Result<Vec<Trial>> {
    let mut high = match ceiling {
        Some(rate) => rate,
        None => (HEADROOM * run(None)?.interests_per_second).max(1.0),
    };
    let (mut low, mut rate, mut trials) = (0.0, high, Vec::new());
    let (mut is_rising, mut left) = (ceiling.is_none(), MOST_TRIALS);
    while high - low > PRECISION * high && left > 0 {
        let run = run(Some(rate))?;
        let kept_up = run.interests_per_second >= KEPT_UP * rate;
        let passed = kept_up && run.loss <= allowed_loss && run.wrong == 0;
        trials.push(Trial { rate, kept_up, passed, run });
        *(if passed { &mut low } else { &mut high }) = rate;
        is_rising &= passed;
        if is_rising {
            high *= 2.0;
            rate = high;
        } else {
            (rate, left) = (f64::midpoint(low, high), left - 1);
        }
    }
    Ok(trials)
}

/// The fastest trial that passed.
pub fn best(trials: &[Trial]) -> Option<&Trial> {
    trials.iter().rfind(|trial| trial.passed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Tally;

    /// The most that a run with no rate reaches.
    const WINDOWED: f64 = 1000.0;

    /// Searches a forwarder that loses what exceeds one limit, from a generator that has another.
    fn found(ceiling: Option<f64>, allowed: f64, forwarder: f64, generator: f64) -> Option<f64> {
        let run = |rate: Option<f64>| {
            let sent = rate.unwrap_or(forwarder.min(WINDOWED)).min(generator);
            let loss = (1.0 - forwarder / sent).max(0.0);
            Ok(Summary { interests_per_second: sent, loss, ..Tally::default().summary() })
        };
        best(&search(ceiling, allowed, run).unwrap()).map(|trial| trial.rate)
    }

    #[test]
    fn it_finds_the_lower_of_the_forwarders_and_the_generators_limits() {
        assert!((693.0..=700.0).contains(&found(Some(1e4), 0.0, 700.0, 1e9).unwrap()));
        assert!((693.0..=700.0).contains(&found(None, 0.0, 700.0, 1e9).unwrap()));
        assert!((297.0..=304.0).contains(&found(Some(1e4), 0.0, 700.0, 300.0).unwrap()));
        assert!((1386.0..=1400.0).contains(&found(Some(1e4), 0.5, 700.0, 1e9).unwrap()));
    }

    #[test]
    fn it_goes_far_above_a_first_run_that_its_window_held_back() {
        assert!((69_300.0..=70_000.0).contains(&found(None, 0.0, 70_000.0, 1e9).unwrap()));
    }

    #[test]
    fn it_stops_at_a_ceiling_that_passes_and_finds_nothing_when_all_is_lost() {
        assert_eq!(found(Some(500.0), 0.0, 700.0, 1e9), Some(500.0));
        assert_eq!(found(Some(500.0), 0.0, 0.0, 1e9), None);
    }
}
