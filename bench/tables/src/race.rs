//! Timing tables against each other, in turns, because a host's speed drifts.

use std::hint::black_box;
use std::time::{Duration, Instant};

use nix::time::ClockId;
use oche_tables::Name;

/// Answers some names, as `lookup_batch` does.
pub type LookUp<'a> = &'a dyn Fn(&[Name<'_>], &mut [Option<u32>]);

/// The names of one burst of packets.
pub const BURST: usize = 64;

/// Long enough that refilling the caches after the other side's turn hardly counts.
const TURN: Duration = Duration::from_millis(100);
const FEWEST_TURNS: u32 = 5;

/// What some work gives, and the CPU time that it took, which other programs disturb less than they
/// do the wall clock.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let now =
        || Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().expect("Linux has this clock"));
    let start = now();
    (work(), now() - start)
}

/// One side's millions of names a second, in each turn.
pub struct Rates(Vec<f64>);

impl Rates {
    pub fn median(&self) -> f64 {
        quartiles(self.0.clone())[1]
    }

    /// The quartiles of its ratio to another side's rate in the same turn.
    pub fn over(&self, other: &Self) -> [f64; 3] {
        quartiles(self.0.iter().zip(&other.0).map(|(ours, theirs)| ours / theirs).collect())
    }
}

/// Gives each side the same names, for `length` in all.
pub fn race<const N: usize>(
    sides: [LookUp<'_>; N],
    names: &[Name<'_>],
    length: Duration,
) -> [Rates; N] {
    let turns = (length.div_duration_f64(TURN) as u32).max(FEWEST_TURNS) | 1;
    let mut bursts = sides.map(|_| names.chunks(BURST).cycle());
    let mut rates = sides.map(|_| Rates(Vec::new()));
    for turn in 0..turns as usize {
        // No side always goes first.
        for side in (0..N).map(|place| (turn + place) % N) {
            let (start, mut count, mut out) = (Instant::now(), 0, [None; BURST]);
            let ((), time) = timed(|| {
                while count == 0 || start.elapsed() < length / turns {
                    for burst in bursts[side].by_ref().take(8) {
                        sides[side](black_box(burst), &mut out);
                        count += burst.len();
                        black_box(&out);
                    }
                }
            });
            rates[side].0.push(count as f64 / time.as_secs_f64() / 1e6);
        }
    }
    rates
}

fn quartiles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[quarter * values.len() / 4])
}
