//! `oche bench veth`: a DART relay over AF_XDP, beside a bare forwarder.
//!
//! ```text
//!  consumer ── veth ── relay (`oche run`, one worker) ── veth ── producer
//!  consumer ── veth ── bare forwarder                 ── veth ── producer
//! ```
//!
//! Both forwarders are pinned to one core and the generator to another, and they take turns.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use oche_engine::xdp::Attachment;
use oche_formats::config::{self, Protocol};
use oche_lab::{Lab, Link, Settings};
use oche_tables::route_file::RouteFile;
use oche_wire::{AnchorId, NameBuf};
use serde::Serialize;

use crate::Tap;
use crate::bare::Bare;
use crate::generator::{Generator, Network, Tally};
use crate::workload::Workload;

/// A host's speed drifts, so turns are short, to give each pair of them the same conditions.
const TURN: Duration = Duration::from_millis(100);
const FEWEST_RUNS: u32 = 5;
const WARM_UP: Duration = Duration::from_millis(200);
/// Each distinct next hop of the table becomes an anchor of its own, up to this many.
const MAX_ANCHORS: usize = 1024;
/// A forwarder that was busy for less of the time than this was waiting for the generator.
const SATURATED: f64 = 0.98;

/// The result. Rates count Interests and Data, and each figure is the median of the runs.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// `veth`.
    pub case: &'static str,
    /// The relay's rate.
    pub oche_mpps: f64,
    /// What it was compared with.
    pub baseline: &'static str,
    /// The baseline's rate.
    pub baseline_mpps: f64,
    /// `rate_ratio`, or `busy_time_ratio` if the generator was the limit.
    pub ratio: f64,
    /// The lower and upper quartiles of that ratio, over the pairs of runs.
    pub ratio_quartiles: [f64; 2],
    /// The fraction of Interests through the relay that got no Data.
    pub loss: f64,
    /// Whether either forwarder was kept waiting, so that rates say little.
    pub generator_bound: bool,
    /// The relay's rate over the baseline's.
    pub rate_ratio: f64,
    /// The baseline's busy time a packet over the relay's.
    pub busy_time_ratio: f64,
    /// The relay's busy time a packet.
    pub oche_ns_per_packet: f64,
    /// The baseline's.
    pub baseline_ns_per_packet: f64,
    /// The fraction of the time that the relay was busy.
    pub oche_busy: f64,
    /// The baseline's.
    pub baseline_busy: f64,
    /// Prefixes in the relay's table, which is loaded statically.
    pub prefixes: u64,
    /// How many of them Interests were sent for.
    pub prefixes_asked: u64,
    /// Prefixes of the file that were not loaded, being under `/localhost` or `/localhop`.
    pub prefixes_left_out: u64,
    /// Runs of each side.
    pub runs: usize,
    /// `zero-copy` or `copy`.
    pub port_mode: String,
}

/// One turn of one side.
struct Run {
    tally: Tally,
    ns_per_packet: f64,
    busy: f64,
}

/// A forwarder and the generator that drives it.
struct Side<'a> {
    tap: Tap,
    _attachment: Attachment,
    generator: Generator<'a>,
    /// The forwarder's packets and busy nanoseconds so far.
    load: &'a dyn Fn() -> Result<(u64, u64)>,
    runs: Vec<Run>,
}

impl Side<'_> {
    fn run(&mut self, length: Duration) -> Result<Run> {
        let before = (self.load)()?;
        let tally = self.generator.run(&mut self.tap, |time, _| time >= length)?;
        let after = (self.load)()?;
        let (packets, busy_ns) = ((after.0 - before.0) as f64, (after.1 - before.1) as f64);
        Ok(Run {
            tally,
            ns_per_packet: busy_ns / packets,
            busy: busy_ns / tally.time.as_nanos() as f64,
        })
    }

    fn median(&self, of: impl Fn(&Run) -> f64) -> f64 {
        spread(self.runs.iter().map(of))[1]
    }
}

/// Measures each side for `length` in all. It pins the calling thread.
pub fn run(
    program: &Path,
    table: &RouteFile,
    length: Duration,
    progress: &dyn Fn(&str),
) -> Result<Report> {
    let [.., generator_core, forwarder_core] = oche_lab::cores()[..] else {
        anyhow::bail!("this benchmark needs two cores: one to generate and one to forward");
    };
    let anchor = |outlet: usize| NameBuf::default().child("anchor").child(outlet.to_string());
    let outlets = table.hop_lists().len().clamp(1, MAX_ANCHORS);
    let (workload, routes) =
        Workload::new(table, outlets, |outlet| format!("gen.2:1:{}", anchor(outlet)))?;

    progress(&format!("loading {} prefixes into the relay", routes.count()));
    let mut lab = Lab::new(program)?;
    let mut link = |node| lab.link("gen", node, Link { queues: 1, ..Link::OCHE });
    let ([to_relay, _], [from_relay, _]) = (link("relay")?, link("relay")?);
    let ([to_bare, bare_in], [from_bare, bare_out]) = (link("bare")?, link("bare")?);
    let spin_us = config::Engine::default().spin_us;
    let settings = Settings {
        cores: vec![forwarder_core],
        spin_us,
        protocol: Protocol::Static,
        ..Settings::default()
    };
    lab.start("relay", &settings.set("engine.cache_mb", 0))?;
    let relay = lab.run_dir("relay");

    let bare = Bare::default();
    let (bare_tap, _attachment) = lab.enter("bare", || Tap::open(&[bare_in, bare_out]))??;
    let relay_load = || {
        Ok(relay
            .status()?
            .workers
            .iter()
            .fold((0, 0), |sum, w| (sum.0 + w.packets, sum.1 + w.busy_ns)))
    };
    let bare_load = || Ok((bare.packets.get(), bare.busy_ns.get()));
    let side = |interfaces: [String; 2], network, load| -> Result<Side<'_>> {
        let (tap, _attachment) = lab.enter("gen", || Tap::open(&interfaces))??;
        Ok(Side {
            tap,
            _attachment,
            generator: Generator::new(&workload, network),
            load,
            runs: Vec::new(),
        })
    };
    let anchors = (0..outlets).map(|outlet| AnchorId::of(anchor(outlet).as_name())).collect();
    let mut oche = side([to_relay, from_relay], Network::Relay(anchors), &relay_load)?;
    let mut baseline = side([to_bare, from_bare], Network::Wire, &bare_load)?;
    (0..2).try_for_each(|port| oche.tap.greet(port))?;
    lab.wait_for_neighbors("relay")?;
    relay.set_routes(routes, true)?;

    thread::scope(|scope| {
        let forwarder = scope.spawn(|| {
            pin(forwarder_core)?;
            Ok(bare.run(bare_tap, Duration::from_micros(spin_us.into()))?)
        });
        let measured = pin(generator_core)
            .and_then(|()| take_turns([&mut oche, &mut baseline], length, progress));
        bare.stop.store(true, Relaxed);
        forwarder.join().expect("the bare forwarder does not panic").and(measured)
    })?;

    let port =
        relay.faces()?.into_iter().find_map(|face| face.port).context("the relay has no port")?;
    Ok(report(&oche, &baseline, relay.status()?.prefixes, &workload, port.mode))
}

fn take_turns(
    mut sides: [&mut Side<'_>; 2],
    length: Duration,
    progress: &dyn Fn(&str),
) -> Result<()> {
    sides.iter_mut().try_for_each(|side| side.run(WARM_UP).map(drop))?;
    let runs = (length.div_duration_f64(TURN) as u32).max(FEWEST_RUNS) | 1;
    for turn in 0..runs {
        if turn % runs.div_ceil(5) == 0 {
            progress(&format!("run {} of {runs}", turn + 1));
        }
        for side in &mut sides {
            let run = side.run(length / runs)?;
            side.runs.push(run);
        }
        // Neither side always follows the other.
        sides.reverse();
    }
    Ok(())
}

fn report(
    oche: &Side<'_>,
    baseline: &Side<'_>,
    prefixes: u64,
    workload: &Workload,
    port_mode: String,
) -> Report {
    let pairs = || oche.runs.iter().zip(&baseline.runs);
    let by_rate = spread(pairs().map(|(oche, bare)| oche.tally.mpps() / bare.tally.mpps()));
    let by_time = spread(pairs().map(|(oche, bare)| bare.ns_per_packet / oche.ns_per_packet));
    let (oche_busy, baseline_busy) = (oche.median(|run| run.busy), baseline.median(|run| run.busy));
    let generator_bound = oche_busy.min(baseline_busy) < SATURATED;
    let [lower, ratio, upper] = if generator_bound { by_time } else { by_rate };
    let total = |of: fn(&Tally) -> u64| oche.runs.iter().map(|run| of(&run.tally)).sum::<u64>();
    let (sent, answered) = (total(|tally| tally.sent), total(|tally| tally.answered));
    Report {
        case: "veth",
        oche_mpps: oche.median(|run| run.tally.mpps()),
        baseline: "bare AF_XDP forwarder",
        baseline_mpps: baseline.median(|run| run.tally.mpps()),
        ratio,
        ratio_quartiles: [lower, upper],
        loss: (sent - answered) as f64 / sent as f64,
        generator_bound,
        rate_ratio: by_rate[1],
        busy_time_ratio: by_time[1],
        oche_ns_per_packet: oche.median(|run| run.ns_per_packet),
        baseline_ns_per_packet: baseline.median(|run| run.ns_per_packet),
        oche_busy,
        baseline_busy,
        prefixes,
        prefixes_asked: sent.min(workload.len()),
        prefixes_left_out: workload.left_out,
        runs: oche.runs.len(),
        port_mode,
    }
}

/// The three quartiles of an odd number of values.
fn spread(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[quarter * values.len() / 4])
}

fn pin(id: usize) -> Result<()> {
    ensure!(core_affinity::set_for_current(CoreId { id }), "cannot pin a thread to core {id}");
    Ok(())
}
