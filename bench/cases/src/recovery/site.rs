//! A lab in which one router is the anchor of many prefixes, and Data comes for all of them.

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use oche_client::{Connection, ping};
use oche_formats::RunDir;
use oche_formats::config::Protocol;
use oche_formats::routes::RouteSet;
use oche_lab::{Lab, Link, Settings, cores, wait_for};
use oche_wire::{Name, NameBuf};

/// The router whose routes lead to `ORIGIN`, and which so announces them.
pub const ANCHOR: &str = "anchor";
/// A forwarder outside the routed network, with a producer of every name.
const ORIGIN: &str = "origin";

/// Only a run that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(300);

/// What every router of a run has in common.
#[derive(Clone, Copy)]
pub struct Plan<'a> {
    pub program: &'a Path,
    pub protocol: Protocol,
}

impl Plan<'_> {
    /// One worker, since the routers share the machine's cores.
    pub fn settings(self) -> Settings {
        let cores = cores().into_iter().take(1).collect();
        Settings { cores, protocol: self.protocol, ..Settings::default() }
    }

    /// A lab with the origin running, and linked to the anchor, which is yet to be started.
    pub fn lab(self) -> Result<Lab> {
        let mut lab = Lab::new(self.program)?;
        lab.link(ANCHOR, ORIGIN, Link { queues: 1, ..Link::NDN })?;
        lab.start(ORIGIN, &Settings { protocol: Protocol::Static, ..self.settings() })?;
        let mut producer = Connection::open(&lab.run_dir(ORIGIN).app_socket())?;
        producer.register(Name::ROOT)?;
        // It ends when the origin does.
        thread::spawn(move || ping::serve(&mut producer));
        Ok(lab)
    }
}

/// Joins two routers, and returns the interface at each.
pub fn link(lab: &mut Lab, a: &str, b: &str, cost: u16) -> Result<[String; 2]> {
    Ok(lab.link(a, b, Link { cost, queues: 1, ..Link::OCHE })?)
}

/// Has the anchor announce these too. Returns once its engine has them.
pub fn announce(lab: &Lab, prefixes: &[NameBuf]) -> Result<()> {
    let mut routes = RouteSet::default();
    let hops = routes.add_hops(vec![ORIGIN.into()]);
    for prefix in prefixes {
        routes.add(prefix.as_name(), hops).map_err(|cause| anyhow!("{prefix}: {cause}"))?;
    }
    Ok(lab.run_dir(ANCHOR).set_routes(routes, false)?)
}

/// Waits until a router's engine has this many prefixes.
pub fn wait_for_table(router: &RunDir, prefixes: u64) -> Result<()> {
    let has_all = || router.status().is_ok_and(|status| status.prefixes == prefixes);
    Ok(wait_for("a router to learn the table", PATIENCE, has_all)?)
}

/// At most `count` of the prefixes, spread evenly.
pub fn sample(prefixes: &[NameBuf], count: usize) -> Vec<NameBuf> {
    prefixes.iter().step_by(prefixes.len().div_ceil(count)).cloned().collect()
}
