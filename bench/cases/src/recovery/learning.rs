//! How long a new neighbour takes to learn a table, and then one more prefix.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use oche_client::{Connection, Incoming};
use oche_formats::RunDir;
use oche_wire::{InterestBuilder, NameBuf};

use super::probe::fresh;
use super::report::{Learning, Times};
use super::site::{self, ANCHOR, PATIENCE, Plan};

const NEWCOMER: &str = "newcomer";
/// How many of the prefixes it must fetch Data under.
const SAMPLE: usize = 200;
const POLL: Duration = Duration::from_micros(250);
/// The time between single changes.
const REST: Duration = Duration::from_millis(200);

pub fn measure(plan: Plan<'_>, table: &[NameBuf], trials: usize) -> Result<Learning> {
    let mut lab = plan.lab()?;
    site::link(&mut lab, ANCHOR, NEWCOMER, 1)?;
    lab.start(ANCHOR, &plan.settings())?;
    site::announce(&lab, table)?;
    let (anchor, newcomer) = (lab.run_dir(ANCHOR), lab.run_dir(NEWCOMER));
    let size = anchor.status()?.prefixes;

    let start = Instant::now();
    lab.start(NEWCOMER, &plan.settings())?;
    site::wait_for_table(&newcomer, size)?;
    fetch_under_each(&newcomer, &site::sample(table, SAMPLE))?;
    let seconds = start.elapsed().as_secs_f64();

    // The newcomer repeats every prefix back. Single changes would queue behind that.
    let has_echo =
        || anchor.neighbors().is_ok_and(|all| all.iter().all(|it| it.prefixes == Some(size)));
    oche_lab::wait_for("the exchange to end", PATIENCE, has_echo)?;
    let mut times: [Vec<Duration>; 4] = Default::default();
    for prefix in site::sample(table, trials).iter().cycle().take(trials).map(fresh) {
        let added =
            change(&newcomer, size + 1, || site::announce(&lab, std::slice::from_ref(&prefix)))?;
        let withdrawn = change(&newcomer, size, || Ok(anchor.delete_route(&prefix.to_string())?))?;
        times
            .iter_mut()
            .zip(added.into_iter().chain(withdrawn))
            .for_each(|(all, one)| all.push(one));
    }
    let [add, neighbor_add, withdraw, neighbor_withdraw] = times.map(Times::of);
    let control_mb = control_peak_mb(&anchor)?.max(control_peak_mb(&newcomer)?);
    let prefixes = size as usize;
    Ok(Learning { prefixes, seconds, control_mb, add, withdraw, neighbor_add, neighbor_withdraw })
}

fn fetch_under_each(router: &RunDir, prefixes: &[NameBuf]) -> Result<()> {
    let mut connection = Connection::open(&router.app_socket())?;
    let deadline = Instant::now() + PATIENCE;
    for name in prefixes.iter().map(fresh) {
        loop {
            connection.express(InterestBuilder { name: name.as_name(), ..Default::default() });
            match connection.receive(Some(Instant::now() + Duration::from_secs(4)))? {
                Some(Incoming::Data(_)) => break,
                // LSCR uses a link only once its prefixes have crossed. The wait is part of the time.
                Some(Incoming::Nack(..)) if Instant::now() < deadline => std::thread::sleep(REST),
                _ => bail!("the new neighbour has the whole table, and got no Data for {name}"),
            }
        }
    }
    Ok(())
}

/// Makes a change at the anchor. Returns how long its own engine took, and how long the
/// neighbour's took to have this many prefixes.
fn change(
    neighbor: &RunDir,
    prefixes: u64,
    make: impl FnOnce() -> Result<()>,
) -> Result<[Duration; 2]> {
    thread::sleep(REST);
    let start = Instant::now();
    make()?;
    let own = start.elapsed();
    while neighbor.status()?.prefixes != prefixes {
        ensure!(start.elapsed() < PATIENCE, "a change did not reach the neighbour");
        thread::sleep(POLL);
    }
    Ok([own, start.elapsed()])
}

fn control_peak_mb(router: &RunDir) -> Result<f64> {
    let pid = router.status()?.control_pid.context("a control process has ended")?;
    let status = std::fs::read_to_string(format!("/proc/{pid}/status"))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(peak.context("/proc gives no peak of memory")?.trim().parse::<f64>()? * 1024.0 / 1e6)
}
