//! Several consumers and producers, dealt onto cores.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam::channel::{RecvTimeoutError, bounded};

use crate::port::Port;
use crate::{Consumer, Gauge, Generator, Load, Producer, Reading, Served, Tally, pin};

const SECOND: Duration = Duration::from_secs(1);

/// Consumers, each on a thread of its own, and producers.
pub struct Crew<P> {
    generators: Vec<(Option<usize>, Generator<P>)>,
    /// The producers that share no consumer's thread. They answer until the crew is disbanded.
    servers: Vec<JoinHandle<Result<Served>>>,
    is_over: Arc<AtomicBool>,
    gauge: Arc<Gauge>,
}

impl<P: Port + Send + 'static> Crew<P> {
    /// The consumers and then the producers take the cores in turn. When the list has run out, a
    /// producer whose turn is a consumer's joins its thread. With no cores, all join the first.
    pub fn new(consumers: Vec<Consumer<P>>, producers: Vec<Producer<P>>, cores: &[usize]) -> Self {
        let (is_over, gauge) = (Arc::<AtomicBool>::default(), Arc::<Gauge>::default());
        let (count, turns) = (consumers.len(), cores.len().max(1));
        let core = |end: usize| cores.get(end % turns).copied();
        let generator = |consumer| Generator::new(consumer, Vec::new()).showing(gauge.clone());
        let mut generators =
            Vec::from_iter((0..).map(core).zip(consumers.into_iter().map(generator)));
        let mut servers = Vec::new();
        for (end, mut producer) in (count..).zip(producers) {
            if let Some((_, generator)) = generators.get_mut(end % turns) {
                generator.add(producer);
                continue;
            }
            let (is_over, gauge, core) = (is_over.clone(), gauge.clone(), core(end));
            servers.push(thread::spawn(move || {
                core.map(pin).transpose()?;
                Ok(producer.run(&gauge, || is_over.load(Relaxed)))
            }));
        }
        Self { generators, servers, is_over, gauge }
    }

    /// Has each consumer [prime](Generator::prime) its path.
    pub fn prime(&mut self, timeout: Duration, patience: Duration) -> Result<()> {
        self.each(|generator| generator.prime(timeout, patience), |_| {})
    }

    /// Runs all consumers, which share the load's rate. `watch` is given each second's counts.
    pub fn run_for(
        &mut self,
        load: Load,
        length: Duration,
        watch: impl FnMut(Reading),
    ) -> Result<Tally> {
        let share = Load { rate: load.rate.map(|all| all / self.generators.len() as f64), ..load };
        self.each(|generator| generator.run_for(share, length), watch)
    }

    /// Lets the producers answer for so long.
    pub fn serve_for(&self, length: Duration, mut watch: impl FnMut(Reading)) {
        let started = Instant::now();
        for second in 1..=length.as_secs() as u32 {
            if self.servers.iter().any(JoinHandle::is_finished) {
                return;
            }
            thread::sleep((second * SECOND).saturating_sub(started.elapsed()));
            watch(self.gauge.take());
        }
        thread::sleep(length.saturating_sub(started.elapsed()));
    }

    /// Stops the producers that have threads of their own, and returns their counts if there are any.
    pub fn disband(self) -> Result<Option<Served>> {
        self.is_over.store(true, Relaxed);
        let counts = self.servers.into_iter().map(|it| it.join().expect("it does not panic"));
        Ok(counts.collect::<Result<Vec<_>>>()?.into_iter().reduce(Served::and))
    }

    /// The producers on one consumer's thread may be answering another, so none stops before all do.
    fn each<T: Send, All: FromIterator<T>>(
        &mut self,
        work: impl Fn(&mut Generator<P>) -> T + Sync,
        mut watch: impl FnMut(Reading),
    ) -> Result<All> {
        let (started, (busy, all_done)) = (Instant::now(), bounded::<()>(0));
        let (work, is_done) = (&work, &AtomicBool::new(false));
        self.gauge.take();
        thread::scope(|scope| {
            let threads = self.generators.iter_mut().map(move |(core, generator)| {
                let busy = busy.clone();
                scope.spawn(move || {
                    core.map(pin).transpose()?;
                    let outcome = work(generator);
                    drop(busy);
                    generator.serve_until(|| is_done.load(Relaxed));
                    Ok(outcome)
                })
            });
            let (threads, mut next) = (Vec::from_iter(threads), started + SECOND);
            while all_done.recv_deadline(next) == Err(RecvTimeoutError::Timeout) {
                watch(self.gauge.take());
                next += SECOND;
            }
            is_done.store(true, Relaxed);
            threads.into_iter().map(|thread| thread.join().expect("it does not panic")).collect()
        })
    }
}
