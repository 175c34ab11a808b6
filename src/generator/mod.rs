//! `oche gen`.

mod ends;
mod place;
mod text;
mod traffic;

use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{ArgGroup, Args};
use oche_generator::pcap::Capture;
use oche_generator::port::Any;
use oche_generator::search::{self, Trial};
use oche_generator::{Consumer, Crew, Expected, Load, Producer, Reading, Served, Summary};
use serde::Serialize;

use self::ends::Ends;
pub use self::ends::Speech;
use self::traffic::{Traffic, within};
use crate::files::write_whole;
use crate::output::{Output, count, seconds, with_progress};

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
    traffic: Traffic,
    /// Accept Data whatever its content, as from another program's producer
    #[arg(long, conflicts_with = "producer")]
    any_content: bool,
    /// Interests a second, from all consumers; with --search, the most to try [default: as the window allows]
    #[arg(long, value_name = "N", value_parser = within(0.01, 1e9))]
    rate: Option<f64>,
    /// The most Interests that a consumer has in flight [default: 512, or 16,384 at a set rate]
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
    /// Deal the consumers and then the producers onto these cores
    #[arg(long, value_delimiter = ',', num_args = 1, value_name = "A,B,..")]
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

/// What is reported. A part is absent if it did not run.
#[derive(Default, Serialize)]
struct Report {
    /// The consumer's run, or a search's fastest trial that passed.
    #[serde(flatten)]
    run: Option<Summary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trials: Option<Vec<Trial>>,
    /// The producers that had threads of their own.
    #[serde(skip_serializing_if = "Option::is_none")]
    producer: Option<Served>,
    /// Each whole second of a run that was no search.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    each_second: Vec<Reading>,
    port_mode: String,
    /// Prefixes that were not asked for, because their Data would not fit a port.
    prefixes_too_long: usize,
}

impl Gen {
    pub fn run(self, output: Output) -> Result<()> {
        if let Some(path) = &self.pcap {
            return self.capture(path, output);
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

    fn capture(&self, path: &Path, output: Output) -> Result<()> {
        let prefixes = with_progress(|progress| self.traffic.prefixes(progress))?;
        let dialect = self.ends.dialect(&prefixes);
        let (workload, patterns) = self.traffic.draw(prefixes)?;
        let capture = Capture {
            payload: self.with_data.then(|| self.traffic.payload()).transpose()?,
            destination: self.ends.destination(),
            count: self.count.unwrap_or(workload.count() as u64),
            rate: self.rate.unwrap_or(1e6),
            dialect,
            workload,
            patterns,
        };
        let frames = write_whole(path, |file| capture.write(BufWriter::new(file)))?;
        output.print(&serde_json::json!({ "frames": frames }), || {
            format!("wrote {} frames to {}", count(frames), path.display())
        })
    }

    fn measure(&self, progress: &dyn Fn(&str)) -> Result<Report> {
        let (payload, refusals) = (self.traffic.payload()?, self.traffic.refusals()?);
        let mut prefixes = self.traffic.prefixes(progress)?;
        let (dialect, registered) = (self.ends.dialect(&prefixes), self.traffic.registered());
        let ([asking, answering], port_mode) = self.ends.open(&dialect, &registered, progress)?;
        // Nothing is fragmented, and a few long names should not rule a size out for a whole table.
        let fits = |prefix| {
            let mut sizes =
                asking.iter().chain(&answering).map(|it| it.data_and_room(prefix, &payload));
            sizes.all(|(data, room)| data <= room)
        };
        let (is_asking, mut prefixes_too_long) = (!asking.is_empty(), 0);
        for all in prefixes.iter_mut().filter(|_| is_asking && !self.any_content) {
            if let Some(kept) = all.only(fits) {
                prefixes_too_long += all.count() - kept.count();
                *all = kept;
            }
        }
        let (workload, patterns) = self.traffic.draw(prefixes)?;
        // Alone, a producer answers any consumer, whose names it cannot know.
        let expected =
            Expected { workload: is_asking.then(|| workload.clone()), ..Expected::default() };
        let producers = answering.into_iter().map(|link| {
            let mut producer = Producer::new(link, payload.clone(), expected.clone());
            producer.refuse(refusals);
            producer
        });
        let consumers = asking.into_iter().map(|link| {
            let checked = (!self.any_content).then(|| payload.clone());
            let mut consumer = Consumer::new(link, workload.clone(), checked)?;
            consumer.follow(&patterns);
            Ok(consumer)
        });
        let mut crew =
            Crew::new(consumers.collect::<Result<_>>()?, producers.collect(), &self.cores);
        let mut report = Report { port_mode, prefixes_too_long, ..Report::default() };
        if is_asking {
            self.drive(&mut crew, &mut report, progress)?;
        } else {
            progress("answering");
            crew.serve_for(self.seconds, |reading| {
                report.each_second.push(reading);
                progress(&text::served(report.each_second.len(), &reading));
            });
        }
        Ok(Report { producer: crew.disband()?, ..report })
    }

    fn drive(
        &self,
        crew: &mut Crew<Any>,
        report: &mut Report,
        progress: &dyn Fn(&str),
    ) -> Result<()> {
        let timeout = Duration::from_secs_f64(self.timeout);
        crew.prime(
            timeout,
            if self.ends.has_interface() { timeout.max(LINK_TIME) } else { timeout },
        )?;
        let mut readings = Vec::new();
        let mut run = |rate: Option<f64>| {
            progress(&match rate {
                Some(rate) => format!("sending {} Interests a second", count(rate as u64)),
                None => "sending as fast as replies come".into(),
            });
            let usual = Load::default();
            let window = self.window.unwrap_or(rate.map_or(usual.window, |_| PACED_WINDOW));
            readings.clear();
            let tally =
                crew.run_for(Load { rate, window, timeout, ..usual }, self.seconds, |reading| {
                    readings.push(reading);
                    progress(&text::second(readings.len(), &reading));
                });
            Ok(tally?.summary())
        };
        if self.search {
            let trials = search::search(self.rate, self.allowed_loss, run)?;
            report.run = search::best(&trials).map(|trial| trial.run.clone());
            report.trials = Some(trials);
        } else {
            (report.run, report.each_second) = (Some(run(self.rate)?), readings);
        }
        Ok(())
    }
}
