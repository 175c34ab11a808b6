//! Timing tables against each other, in turns, because a host's speed drifts.

use std::hint::black_box;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::time::ClockId;
use oche_tables::Name;

/// Answers some names, as `lookup_batch` does.
pub type LookUp<'a> = &'a (dyn Fn(&[Name<'_>], &mut [Option<u32>]) + Sync);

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

/// Looks names up for about so long, from where it left off, and gives the millions a second.
pub type Runner<'a> = Box<dyn FnMut(Duration) -> Result<f64> + 'a>;

/// A table in this process, by this thread's CPU time.
pub fn runner<'a>(look_up: LookUp<'a>, names: &'a [Name<'a>]) -> Runner<'a> {
    let mut bursts = names.chunks(BURST).cycle();
    Box::new(move |length| {
        let (count, time) = timed(|| run(look_up, &mut bursts, length));
        Ok(count as f64 / time.as_secs_f64() / 1e6)
    })
}

fn run<'a>(
    look_up: LookUp<'_>,
    mut bursts: impl Iterator<Item = &'a [Name<'a>]>,
    length: Duration,
) -> usize {
    let (start, mut count, mut out) = (Instant::now(), 0, [None; BURST]);
    while count == 0 || start.elapsed() < length {
        for burst in bursts.by_ref().take(8) {
            look_up(black_box(burst), &mut out);
            count += burst.len();
            black_box(&out);
        }
    }
    count
}

/// Gives each side `length` in all.
pub fn race<const N: usize>(sides: [&mut Runner<'_>; N], length: Duration) -> Result<[Rates; N]> {
    let turns = (length.div_duration_f64(TURN) as u32).max(FEWEST_TURNS) | 1;
    let mut rates = [(); N].map(|()| Rates(Vec::new()));
    for turn in 0..turns as usize {
        // No side always goes first.
        for side in (0..N).map(|place| (turn + place) % N) {
            rates[side].0.push(sides[side](length / turns)?);
        }
    }
    Ok(rates)
}

/// The millions a second of so many threads that share a table, by the wall clock.
pub fn together(look_up: LookUp<'_>, names: &[Name<'_>], threads: usize, length: Duration) -> f64 {
    let gate = Barrier::new(threads);
    let work = |thread: usize| {
        let first = thread * names.len().div_ceil(BURST) / threads;
        gate.wait();
        let start = Instant::now();
        (start, run(look_up, names.chunks(BURST).cycle().skip(first), length), Instant::now())
    };
    let runs = std::thread::scope(|scope| {
        let running = Vec::from_iter((0..threads).map(|thread| scope.spawn(move || work(thread))));
        Vec::from_iter(running.into_iter().map(|it| it.join().expect("a lookup does not panic")))
    });
    let span = runs.iter().map(|run| run.2).max().zip(runs.iter().map(|run| run.0).min());
    let count: usize = runs.iter().map(|run| run.1).sum();
    span.map_or(0.0, |(end, start)| count as f64 / (end - start).as_secs_f64() / 1e6)
}

pub fn quartiles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[quarter * values.len() / 4])
}
