//! How long traffic stops when a link fails.
//!
//! ```text
//! consumer ── near ── anchor
//!     └────── far ──────┘
//! ```

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use oche_formats::config::Routing;
use oche_lab::{Lab, Settings, wait_for};
use oche_wire::NameBuf;

use super::probe::Probe;
use super::report::{Recovery, Times, median};
use super::site::{self, ANCHOR, PATIENCE, Plan};

/// The smaller number of prefixes behind a failed link.
pub const FEW: usize = 100;

const CONSUMER: &str = "consumer";
const NEAR: &str = "near";
const FAR: &str = "far";
const ROUTERS: [&str; 4] = [CONSUMER, NEAR, FAR, ANCHOR];

/// Long enough for all that follows from one change of a link.
const SETTLING: Duration = Duration::from_millis(300);
/// Linux reports changes of carrier at most once a second, and links seldom fail more often.
const REST: Duration = Duration::from_millis(1100);

/// Whether the consumer's router may use the far one before anything fails.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Detour {
    /// It is nearer to the anchor. The consumer's own link to `near` fails.
    Allowed,
    /// It is farther from the anchor. The link beyond `near` fails.
    ToBeFound,
}

struct Square {
    lab: Lab,
    prefixes: Vec<NameBuf>,
    /// The ends of the link that fails, as router and interface.
    victim: [(&'static str, String); 2],
    /// The consumer's next hops while it works.
    healthy: &'static [&'static str],
}

impl Square {
    fn build(plan: Plan<'_>, settings: &Settings, detour: Detour, prefixes: usize) -> Result<Self> {
        let mut lab = plan.lab()?;
        let [consumer, near_in] = site::link(&mut lab, CONSUMER, NEAR, 1)?;
        let [near_out, anchor] = site::link(&mut lab, NEAR, ANCHOR, 1)?;
        let (victim, healthy, costs): (_, &[_], _) = match detour {
            Detour::Allowed => ([(NEAR, near_in), (CONSUMER, consumer)], &[NEAR, FAR], [2, 1]),
            Detour::ToBeFound => ([(ANCHOR, anchor), (NEAR, near_out)], &[NEAR], [1, 4]),
        };
        site::link(&mut lab, CONSUMER, FAR, costs[0])?;
        site::link(&mut lab, FAR, ANCHOR, costs[1])?;
        ROUTERS.iter().try_for_each(|router| lab.start(router, settings))?;
        let prefix = |number: usize| NameBuf::default().child("site").child(number.to_string());
        let prefixes: Vec<_> = (0..prefixes).map(prefix).collect();
        site::announce(&lab, &prefixes)?;
        for router in ROUTERS {
            site::wait_for_table(&lab.run_dir(router), prefixes.len() as u64)?;
        }
        Ok(Self { lab, prefixes, victim, healthy })
    }

    fn wait_for_hops(&self, faces: &[&str]) -> Result<()> {
        let (router, name) = (self.lab.run_dir(CONSUMER), self.prefixes[0].to_string());
        Ok(wait_for(&format!("the next hops {faces:?}"), PATIENCE, || {
            let route = router.lookup(&name).ok().and_then(|lookup| lookup.route);
            route.is_some_and(|route| route.hops.iter().map(|hop| &hop.face).eq(faces))
        })?)
    }

    /// Waits until the routes are as they began, and the routers have nothing left to do.
    fn rest(&self) -> Result<()> {
        self.wait_for_hops(self.healthy)?;
        let snapshots =
            || ROUTERS.map(|router| self.lab.run_dir(router).status().ok().map(|it| it.snapshots));
        Ok(wait_for("the routers to be idle", PATIENCE, || {
            let before = snapshots();
            thread::sleep(REST);
            snapshots() == before
        })?)
    }

    /// Takes the link down at its far end, so that the near end loses carrier.
    fn cut(&self, is_cut: bool) -> Result<()> {
        let (router, interface) = &self.victim[0];
        let state = if is_cut { "down" } else { "up" };
        Ok(self.lab.ip(router, &format!("link set {interface} {state}"))?)
    }

    fn silence(&self, is_silent: bool) -> Result<()> {
        let mut ends = self.victim.iter();
        Ok(ends
            .try_for_each(|(router, interface)| self.lab.silence(router, interface, is_silent))?)
    }

    /// Breaks the link under traffic, and mends it. Returns how long the traffic stopped.
    fn outage(&self, set_broken: fn(&Self, bool) -> Result<()>) -> Result<Duration> {
        self.rest()?;
        let mut probe =
            Probe::start(&self.lab.run_dir(CONSUMER), site::sample(&self.prefixes, FEW))?;
        // The failure falls anywhere between two hellos.
        let phase = Duration::from_millis(fastrand::u32(..Routing::default().hello_ms).into());
        probe.longest_gap(Instant::now() + phase)?;
        set_broken(self, true)?;
        let outage = probe.longest_gap(Instant::now() + SETTLING)?;
        drop(probe);
        self.wait_for_hops(&[FAR])?;
        set_broken(self, false)?;
        Ok(outage)
    }

    fn outages(&self, trials: usize, set_broken: fn(&Self, bool) -> Result<()>) -> Result<Times> {
        Ok(Times::of((0..trials).map(|_| self.outage(set_broken)).collect::<Result<_>>()?))
    }

    /// Cuts the link with no traffic, and mends it. Returns how many frames the cut caused.
    fn messages(&self) -> Result<u64> {
        self.rest()?;
        let before = self.frames()?;
        self.cut(true)?;
        self.wait_for_hops(&[FAR])?;
        thread::sleep(SETTLING);
        let frames = self.frames()? - before;
        self.cut(false)?;
        Ok(frames)
    }

    /// The frames that the routers have sent, by the kernel's count.
    fn frames(&self) -> Result<u64> {
        let mut total = 0;
        for router in ROUTERS {
            let table = self
                .lab
                .enter(router, || std::fs::read_to_string("/proc/thread-self/net/dev"))??;
            for (_, counters) in table.lines().filter_map(|line| line.split_once(':')) {
                let sent = counters.split_whitespace().nth(9).and_then(|it| it.parse::<u64>().ok());
                total += sent.context("/proc/net/dev has an unknown form")?;
            }
        }
        Ok(total)
    }
}

/// Loss of carrier where the router has another next hop.
pub fn alternate(plan: Plan<'_>, trials: usize) -> Result<Times> {
    Square::build(plan, &plan.settings(), Detour::Allowed, FEW)?.outages(trials, Square::cut)
}

/// A link that drops everything. Returns the hold time too.
pub fn silent(plan: Plan<'_>, trials: usize) -> Result<(Times, u32)> {
    let square = Square::build(plan, &plan.settings(), Detour::ToBeFound, FEW)?;
    Ok((square.outages(trials, Square::silence)?, Routing::default().hold_ms))
}

/// Loss of carrier where routing must find another way.
pub fn reroute(plan: Plan<'_>, prefixes: usize, trials: usize) -> Result<Recovery> {
    // Hellos are made rare, so that the frames on the links are routing's.
    let settings = plan.settings().set("routing.hello_ms", 20_000).set("routing.hold_ms", 120_000);
    let square = Square::build(plan, &settings, Detour::ToBeFound, prefixes)?;
    let outage = square.outages(trials, Square::cut)?;
    let messages = median((0..trials).map(|_| square.messages()).collect::<Result<_>>()?);
    Ok(Recovery { prefixes, outage, messages })
}
