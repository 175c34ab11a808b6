//! `oche gen`.

mod ends;
mod text;

use std::io::BufWriter;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::{ArgGroup, Args};
use oche_generator::pcap::Capture;
use oche_generator::port::Any;
use oche_generator::search::{self, Trial};
use oche_generator::{
    Consumer, Expected, Generator, Load, Payload, Producer, Served, Summary, Workload, pin,
};
use oche_wire::NameBuf;
use serde::Serialize;

use self::ends::Ends;
pub use self::ends::Speech;
use crate::output::{Output, count, seconds, with_progress, write_whole};
use crate::workload::Routes;

/// With a rate, the window should not be what holds Interests back.
const PACED_WINDOW: u32 = 1 << 14;
/// How long the far end of a link that has been reset may take to use it, once this end has carrier.
const LINK_TIME: Duration = Duration::from_secs(10);

#[derive(Args)]
#[command(group(ArgGroup::new("work").args(["consumer", "producer", "pcap"]).required(true).multiple(true)))]
pub struct Gen {
    #[command(flatten)]
    ends: Ends,
    #[command(flatten)]
    routes: Routes,
    /// Ask for names under this one prefix, in place of a table's
    #[arg(long, value_name = "NAME", conflicts_with = "routes")]
    prefix: Option<NameBuf>,
    /// Draw prefixes by Zipf's law with this exponent [default: each in turn, shuffled]
    #[arg(long, value_name = "S", value_parser = within(0.0, 10.0))]
    zipf: Option<f64>,
    /// Bytes of content in each Data
    #[arg(long, default_value_t = 8, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(8..=8800))]
    size: u16,
    /// Accept Data whatever its content, as from another program's producer
    #[arg(long, conflicts_with = "producer")]
    any_content: bool,
    /// Interests a second; with --search, the most to try [default: as the window allows]
    #[arg(long, value_name = "N", value_parser = within(0.01, 1e9))]
    rate: Option<f64>,
    /// The most Interests in flight [default: 512, or 16,384 at a set rate]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1 << 22))]
    window: Option<u32>,
    /// How long to run, or each trial of a search
    #[arg(long, default_value = "10", value_parser = seconds, value_name = "N")]
    seconds: Duration,
    /// Count an Interest as lost after this many seconds
    #[arg(long, default_value = "1", value_parser = within(0.001, 30.0), value_name = "N")]
    timeout: f64,
    /// Search for the highest rate without loss, as RFC 2544 does
    #[arg(long, requires = "consumer")]
    search: bool,
    /// The fraction of Interests that a trial may lose
    #[arg(long, default_value = "0", requires = "search", value_name = "F", value_parser = within(0.0, 1.0))]
    allowed_loss: f64,
    /// Pin to this core. With a second, the producer runs there
    #[arg(long, value_delimiter = ',', num_args = 1, value_name = "A[,B]")]
    cores: Vec<usize>,
    /// Write Interests to this capture file, and send nothing
    #[arg(long, value_name = "FILE", conflicts_with_all = ["consumer", "producer"])]
    pcap: Option<PathBuf>,
    /// How many Interests to write [default: one for each prefix]
    #[arg(long, value_name = "N", requires = "pcap", value_parser = clap::value_parser!(u64).range(1..=1 << 32))]
    count: Option<u64>,
    /// Write each Interest's Data after it
    #[arg(long, requires = "pcap")]
    with_data: bool,
}

fn within(least: f64, most: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| (least..=most).contains(number));
        number.ok_or_else(|| format!("give a number from {least} to {most}"))
    }
}

/// What is reported. A part is absent if it did not run.
#[derive(Default, Serialize)]
struct Report {
    /// The consumer's run, or a search's fastest trial that passed.
    #[serde(flatten)]
    run: Option<Summary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trials: Option<Vec<Trial>>,
    /// A producer that had a thread of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    producer: Option<Served>,
    port_mode: String,
    /// Prefixes that were not asked for, because their Data would not fit a port.
    prefixes_too_long: usize,
}

impl Gen {
    pub fn run(self, output: Output) -> Result<()> {
        ensure!(self.cores.len() <= 2, "--cores takes one core, or two");
        if let Some(path) = &self.pcap {
            let workload = self.draws(with_progress(|progress| self.prefixes(progress))?)?;
            let capture = Capture {
                dialect: self.ends.dialect(&workload),
                payload: self.with_data.then(|| Payload::new(self.size.into())).transpose()?,
                destination: self.ends.destination(),
                count: self.count.unwrap_or(workload.count() as u64),
                rate: self.rate.unwrap_or(1e6),
                workload,
            };
            let frames = write_whole(path, |file| capture.write(BufWriter::new(file)))?;
            return output.print(&serde_json::json!({ "frames": frames }), || {
                format!("wrote {} frames to {}", count(frames), path.display())
            });
        }
        let report = with_progress(|progress| self.measure(progress))?;
        output.print(&report, || text::report(&report))?;
        let wrong = report.producer.map_or(0, |served| served.wrong);
        let runs = report.trials.iter().flatten().map(|trial| &trial.run).chain(&report.run);
        ensure!(wrong == 0 && runs.clone().all(|run| run.wrong == 0), "some packets were wrong");
        ensure!(report.trials.is_none() || report.run.is_some(), "no rate passed");
        ensure!(report.run.is_none_or(|run| run.data > 0), "no Data came back");
        Ok(())
    }

    fn prefixes(&self, progress: &dyn Fn(&str)) -> Result<Workload> {
        match &self.prefix {
            Some(prefix) => Workload::single(prefix.as_name()),
            None => Workload::new(&self.routes.load(progress)?),
        }
    }

    fn draws(&self, all: Workload) -> Result<Arc<Workload>> {
        Ok(Arc::new(match self.zipf {
            Some(exponent) => all.zipf(exponent)?,
            None => all,
        }))
    }

    fn measure(&self, progress: &dyn Fn(&str)) -> Result<Report> {
        let (all, payload) = (self.prefixes(progress)?, Payload::new(self.size.into())?);
        let ([asking, answering], port_mode) = self.ends.open(&all, progress)?;
        // Nothing is fragmented, and a few long names should not rule a size out for a whole table.
        let fits = |prefix| {
            let mut sizes =
                asking.iter().chain(&answering).map(|it| it.data_and_room(prefix, &payload));
            sizes.all(|(data, room)| data <= room)
        };
        let kept = (asking.is_some() && !self.any_content).then(|| all.only(fits)).flatten();
        let prefixes_too_long = kept.as_ref().map_or(0, |kept| all.count() - kept.count());
        let workload = self.draws(kept.unwrap_or(all))?;
        // Alone, a producer answers any consumer, whose names it cannot know.
        let known = asking.is_some().then(|| workload.clone());
        let expected = Expected { workload: known, ..Expected::default() };
        let producer = answering.map(|link| Producer::new(link, payload.clone(), expected));
        let checked = (!self.any_content).then_some(payload);
        let consumer = asking.map(|link| Consumer::new(link, workload, checked)).transpose()?;
        self.cores.first().copied().map(pin).transpose()?;

        let report = match (consumer, producer, self.cores.get(1)) {
            (Some(consumer), Some(mut producer), Some(&core)) => thread::scope(|scope| {
                static IS_OVER: AtomicBool = AtomicBool::new(false);
                let served =
                    scope.spawn(move || pin(core).map(|()| producer.run(|| IS_OVER.load(Relaxed))));
                let report = self.drive(Generator::new(consumer, Vec::new()), progress);
                IS_OVER.store(true, Relaxed);
                let served = served.join().expect("the producer does not panic")?;
                anyhow::Ok(Report { producer: Some(served), ..report? })
            })?,
            (Some(consumer), producer, _) => {
                self.drive(Generator::new(consumer, producer.into_iter().collect()), progress)?
            }
            (None, producer, _) => {
                progress("answering");
                let end = Instant::now() + self.seconds;
                let served = producer.map(|mut producer| producer.run(|| Instant::now() >= end));
                Report { producer: served, ..Report::default() }
            }
        };
        Ok(Report { port_mode, prefixes_too_long, ..report })
    }

    fn drive(&self, mut generator: Generator<Any>, progress: &dyn Fn(&str)) -> Result<Report> {
        let timeout = Duration::from_secs_f64(self.timeout);
        generator.prime(
            timeout,
            if self.ends.has_interface() { timeout.max(LINK_TIME) } else { timeout },
        );
        let mut run = |rate: Option<f64>| {
            progress(&match rate {
                Some(rate) => format!("sending {} Interests a second", count(rate as u64)),
                None => "sending as fast as replies come".into(),
            });
            let usual = Load::default();
            let window = self.window.unwrap_or(rate.map_or(usual.window, |_| PACED_WINDOW));
            Ok(generator.run_for(Load { rate, window, timeout, ..usual }, self.seconds).summary())
        };
        if !self.search {
            return Ok(Report { run: Some(run(self.rate)?), ..Report::default() });
        }
        let trials = search::search(self.rate, self.allowed_loss, run)?;
        let run = search::best(&trials).map(|trial| trial.run.clone());
        Ok(Report { run, trials: Some(trials), ..Report::default() })
    }
}
