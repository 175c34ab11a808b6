//! `oche demo`: three routers, a table learned through DCR, a file, and some traffic.
//!
//! ```text
//!  consumer ── ingress ══ relay ══ anchor ──── four producers
//!           ndn       oche     oche       ndn
//! ```

use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use oche_client::put::{Content, Object};
use oche_client::{Connection, get};
use oche_formats::RunDir;
use oche_formats::report::{Face, Status};
use oche_generator::port::{Port, Unix, Xdp};
use oche_generator::{
    Consumer, Dialect, Expected, Generator, Load, Payload, Producer, Tally, Workload,
};
use oche_lab::{Lab, Link, Settings, wait_for};
use oche_tables::Builder;
use oche_tables::route_file::RouteFile;
use oche_wire::NameBuf;
use serde::Serialize;

const ROUTERS: [&str; 3] = ["ingress", "relay", "anchor"];
const PRODUCERS: usize = 4;
const FILE_SIZE: usize = 16 << 20;
const LEARNING_TIME: Duration = Duration::from_secs(600);
/// Traffic goes on past the time asked for until every prefix has had an Interest, but no longer
/// than this.
const LONGEST_TRAFFIC: Duration = Duration::from_secs(60);

/// What the demo saw.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// What the links were: `AF_XDP on veth`, or `Unix sockets, for want of privileges`.
    pub ports: &'static str,
    /// The table with its own next hops, compressed.
    pub compression: Compression,
    /// Prefixes of the file that were not loaded, being under `/localhost` or `/localhop`.
    pub prefixes_left_out: u64,
    /// How the relay got its table: `dcr`.
    pub learned_by: &'static str,
    /// From loading the table into the anchor until the ingress forwarded by it.
    pub learning_s: f64,
    /// The file that was fetched and compared.
    pub file: get::Summary,
    /// The traffic across all three routers.
    pub traffic: Traffic,
    /// The relay, after the traffic.
    pub relay: Status,
    /// Its faces.
    pub relay_faces: Vec<Face>,
}

/// The size of a compiled table.
#[derive(Clone, Debug, Serialize)]
pub struct Compression {
    /// What went in.
    pub prefixes: usize,
    /// CONSERT's optimum.
    pub entries: usize,
    /// The components that it removes beside a `#`.
    pub exceptions: usize,
    /// All that a lookup reads.
    pub bytes: usize,
}

/// Interests for the table's names, each checked at the producer that its route leads to.
#[derive(Clone, Debug, Serialize)]
pub struct Traffic {
    /// Interests sent.
    pub interests: u64,
    /// How many prefixes they were for.
    pub prefixes_asked: u64,
    /// Interests and Data a second, end to end.
    pub packets_per_second: f64,
    /// The fraction of Interests that got no Data.
    pub loss: f64,
}

/// Runs the demo, with traffic for at least `length`.
pub fn run(
    program: &Path,
    table: &RouteFile,
    length: Duration,
    progress: &dyn Fn(&str),
) -> Result<Report> {
    let face = |outlet| if outlet == 0 { "host".into() } else { format!("host.{}", outlet + 1) };
    let workload = Arc::new(Workload::with_outlets(table, PRODUCERS)?);
    let routes = workload.routes(table, face)?;

    let mut lab = Lab::new(program)?;
    let ports =
        if lab.is_privileged() { "AF_XDP on veth" } else { "Unix sockets, for want of privileges" };
    progress(&format!("starting three routers, over {ports}"));
    lab.link("ingress", "relay", Link::OCHE)?;
    lab.link("relay", "anchor", Link::OCHE)?;
    let mut interfaces = Vec::new();
    for router in ["ingress"].into_iter().chain(["anchor"; PRODUCERS]) {
        let [at_host, _] = lab.link("host", router, Link::NDN)?;
        interfaces.push(at_host);
    }
    // With a cache, not every Interest would reach its producer to be checked.
    let settings = Settings::default().set("engine.cache_mb", 0);
    ROUTERS.iter().try_for_each(|router| lab.start(router, &settings))?;
    ROUTERS.iter().try_for_each(|router| lab.wait_for_neighbors(router))?;
    let [ingress, relay, anchor] = ROUTERS.map(|router| lab.run_dir(router));
    // A socket's face is up, and its routes are announced, only while it is connected.
    let streams = interfaces
        .iter()
        .filter(|_| !lab.is_privileged())
        .map(|path| Unix::open(path.as_ref(), &[]));
    let streams = streams.collect::<Result<Vec<_>, _>>()?;

    progress(&format!("compressing {} prefixes", table.len()));
    let stats =
        Builder::new().build(table.iter().map(|route| (route.prefix, route.hops as u32)))?.stats();

    progress("loading them into the anchor, for the others to learn through DCR");
    let (started, prefixes) = (Instant::now(), routes.count() as u64);
    anchor.set_routes(routes, true)?;
    wait_for("the routers to learn the table", LEARNING_TIME, || {
        [&ingress, &relay]
            .iter()
            .all(|router| router.status().is_ok_and(|status| status.prefixes == prefixes))
    })?;
    let learning_s = started.elapsed().as_secs_f64();

    progress("sending Interests for the table's names");
    let tally = if lab.is_privileged() {
        let taps = lab.enter("host", || {
            interfaces.iter().map(|name| Xdp::open(name)).collect::<Result<_>>()
        })??;
        send_traffic(taps, &workload, length)?
    } else {
        send_traffic(streams, &workload, length)?
    };
    let (relay_status, relay_faces) = (relay.status()?, relay.faces()?);

    progress("fetching a file");
    Ok(Report {
        ports,
        compression: Compression {
            prefixes: stats.prefixes,
            entries: stats.entries,
            exceptions: stats.exceptions,
            bytes: stats.bytes,
        },
        prefixes_left_out: table.len() as u64 - prefixes,
        learned_by: "dcr",
        learning_s,
        file: fetch_file(&anchor, &relay, &ingress)?,
        traffic: Traffic {
            interests: tally.sent,
            prefixes_asked: tally.sent.min(workload.count() as u64),
            packets_per_second: tally.mpps() * 1e6,
            loss: tally.loss(),
        },
        relay: relay_status,
        relay_faces,
    })
}

/// The consumer is on the first port, and outlet `n` on port `n + 1`.
fn send_traffic(
    ports: Vec<impl Port>,
    workload: &Arc<Workload>,
    length: Duration,
) -> Result<Tally> {
    let mut links = ports.into_iter().map(|port| oche_generator::Link::new(port, Dialect::Ndn));
    let (payload, asking) = (Payload::new(8)?, links.next().expect("the consumer has a port"));
    let producers = links.enumerate().map(|(outlet, link)| {
        let (workload, outlet) = (Some(workload.clone()), Some(outlet));
        Producer::new(link, payload.clone(), Expected { workload, outlet, distance: None })
    });
    let consumer = Consumer::new(asking, workload.clone(), Some(payload.clone()))?;
    let is_enough =
        |time, sent| time >= length && (sent >= workload.count() as u64 || time >= LONGEST_TRAFFIC);
    // Three routers share the cores, and an Interest lives for four seconds.
    let load = Load { timeout: Duration::from_secs(4), ..Load::default() };
    Generator::new(consumer, producers.collect()).run(load, is_enough).checked()
}

/// Serves random bytes from one router and fetches them at another. The server's thread ends when
/// the lab does.
fn fetch_file(anchor: &RunDir, relay: &RunDir, ingress: &RunDir) -> Result<get::Summary> {
    let name =
        NameBuf::default().child("oche-demo").child(format!("file-{:08x}", fastrand::u32(..)));
    let mut content = vec![0; FILE_SIZE];
    fastrand::fill(&mut content);
    let object = Object::new(name.as_name(), Content::Bytes(content.clone()), None)?;
    let mut producer = Connection::open(&anchor.app_socket())?;
    producer.register(name.as_name())?;
    thread::spawn(move || object.serve(&mut producer));
    let uri = name.to_string();
    for router in [relay, ingress] {
        let has_route = || {
            router
                .lookup(&uri)
                .is_ok_and(|found| found.route.is_some_and(|route| route.prefix == uri))
        };
        wait_for("the file's prefix to spread", LEARNING_TIME, has_route)?;
        // Any change returns only once the engine has all that control has.
        router.set_routes(Default::default(), false)?;
    }

    let (mut consumer, mut fetched) = (Connection::open(&ingress.app_socket())?, Vec::new());
    let summary =
        get::get(&mut consumer, name.as_name(), get::Options::default(), &mut fetched, |_, _| {})?;
    ensure!(fetched == content, "the fetched file differs from the one that was served");
    Ok(summary)
}
