//! A forwarder, and what drives it.

use std::mem::replace;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use oche_formats::RunDir;
use oche_formats::report::Cache;
use oche_generator::port::Any;
use oche_generator::{Generator, Load, Tally, pin};

use crate::forwarder::Forwarder;
use crate::threads::{self, Threads};
use crate::transfer::Transfer;

/// What joins a forwarder to what drives it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Medium {
    Veth,
    Memif,
    /// memif, from a thread on the worker's own core that fills the rings while the worker sleeps.
    /// That leaves every other core free.
    Memory,
    /// The socket for applications.
    Unix,
    /// Kernel UDP sockets, on loopback.
    Udp,
}

pub(crate) enum Driver {
    /// One for each queue, with its core.
    Generators(Vec<(usize, Generator<Any>)>, Load),
    Transfer(Transfer),
}

/// One turn of one side.
pub(crate) struct Run {
    pub tally: Tally,
    /// The forwarder's time on the packets, summed over its cores.
    pub busy: Duration,
    /// The part of the turn for which something else had the forwarder's core.
    pub shared: f64,
    /// Whether its core and the generator's had been moved out of each other's cache.
    pub were_apart: bool,
}

impl Run {
    pub fn ns_per_packet(&self) -> f64 {
        self.busy.as_nanos() as f64 / (2 * self.tally.answered) as f64
    }
}

pub(crate) struct Rig {
    pub forwarder: Box<dyn Forwarder>,
    /// Those that it forwards on.
    pub cores: Vec<usize>,
    pub driver: Driver,
    pub medium: Medium,
    pub port_mode: &'static str,
    /// Present if the forwarder is oche.
    pub router: Option<RunDir>,
    pub prefixes_asked: usize,
    /// The share of Interests that its table may send the wrong way. They count as lost.
    pub may_stray: f64,
    /// A router's cache as it was before any turn.
    pub filled: Cache,
}

impl Rig {
    pub fn new(
        forwarder: Box<dyn Forwarder>,
        cores: Vec<usize>,
        driver: Driver,
        medium: Medium,
        port_mode: &'static str,
    ) -> Self {
        let (router, prefixes_asked, may_stray, filled) = (None, 1, 0.0, Cache::default());
        Self {
            forwarder,
            cores,
            driver,
            medium,
            port_mode,
            router,
            prefixes_asked,
            may_stray,
            filled,
        }
    }

    /// Drives it for so long, or through one fetch. A trial run checks what was fetched.
    pub fn run(&mut self, rate: Option<f64>, length: Duration, is_trial: bool) -> Result<Run> {
        let (pid, is_fed) = (self.forwarder.pid()?, self.medium == Medium::Memory);
        let pinned = Threads::on(pid, &self.cores)?;
        let mut run = match &mut self.driver {
            Driver::Generators(generators, load) => {
                let (busy, before) = (self.forwarder.resume()?, pinned.times()?);
                let generated = generate(generators, Load { rate, ..*load }, length);
                let after = pinned.times()?;
                let busy = self.forwarder.pause()? - busy;
                let (tally, [whole, generating]) = generated?;
                // A worker that is fed waits for its generator, which never sleeps.
                let lost = match is_fed {
                    true => whole.saturating_sub(generating + after.ran.saturating_sub(before.ran)),
                    false => after.waited.saturating_sub(before.waited),
                };
                Run { tally, busy, shared: lost.div_duration_f64(whole), were_apart: false }
            }
            // Here all of a forwarder's time counts, also that in which it polls in vain.
            Driver::Transfer(transfer) => {
                let (served, all) = (transfer.serve()?, Threads::all(pid)?);
                let (ran, waited, started) =
                    (all.times()?.ran, pinned.times()?.waited, Instant::now());
                let tally = transfer.fetch(&served, is_trial)?;
                let shared = pinned
                    .times()?
                    .waited
                    .saturating_sub(waited)
                    .div_duration_f64(started.elapsed());
                Run { tally, busy: all.times()?.ran.saturating_sub(ran), shared, were_apart: false }
            }
        };
        let strays = most_by_chance(run.tally.sent as f64 * self.may_stray);
        run.tally.wrong = run.tally.wrong.saturating_sub(strays);
        Ok(Run { tally: run.tally.checked()?, ..run })
    }

    /// Sends until a router's cache is full, or has every name.
    pub fn fill_cache(&mut self, router: &RunDir) -> Result<()> {
        let mut held = 0;
        loop {
            let run = self.run(None, Duration::from_millis(200), false)?;
            let cache = router.status()?.cache;
            if cache.bytes.saturating_sub(replace(&mut held, cache.bytes))
                < run.tally.answered_bytes / 10
            {
                self.filled = cache;
                return Ok(());
            }
        }
    }
}

/// A count that rare, independent events with this mean exceed less than once in a billion turns.
fn most_by_chance(mean: f64) -> u64 {
    if mean == 0.0 { 0 } else { (mean + 7.0 * mean.sqrt() + 6.0) as u64 }
}

/// Runs the generators side by side. Also returns the sum of their threads' lives, and of the time
/// that those ran.
fn generate(
    generators: &mut [(usize, Generator<Any>)],
    load: Load,
    length: Duration,
) -> Result<(Tally, [Duration; 2])> {
    let one = |(core, generator): &mut (usize, Generator<Any>)| {
        pin(*core)?;
        let (started, ran) = (Instant::now(), threads::own_time()?);
        let tally = generator.run_for(load, length);
        anyhow::Ok((tally, [started.elapsed(), threads::own_time()? - ran]))
    };
    let runs = thread::scope(|scope| {
        let threads = Vec::from_iter(generators.iter_mut().map(|it| scope.spawn(|| one(it))));
        let runs = threads.into_iter().map(|it| it.join().expect("the generator does not panic"));
        runs.collect::<Result<Vec<_>>>()
    })?;
    let times = [0, 1].map(|at| runs.iter().map(|(_, times)| times[at]).sum());
    Ok((runs.into_iter().map(|(tally, _)| tally).collect(), times))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turn_is_not_failed_for_bad_luck_and_an_exact_table_has_none() {
        assert_eq!(most_by_chance(0.0), 0);
        for mean in [0.01, 0.3, 1.0, 4.0, 50.0_f64] {
            // The tail of Poisson's distribution.
            let chances = (1..300).scan((-mean).exp(), |chance, count| {
                *chance *= mean / f64::from(count);
                Some(*chance)
            });
            assert!(chances.skip(most_by_chance(mean) as usize).sum::<f64>() < 1e-9, "{mean}");
        }
    }
}
