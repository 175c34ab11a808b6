//! Times a line of three routers, of which the first announces every prefix in a route file.
//!
//! `cargo run --release -p oche-routing --example relay -- FILE`

use std::error::Error;
use std::io::BufRead;
use std::time::{Duration, Instant};

use oche_routing::{Change, Config, Link, Protocol, Router, Time};
use oche_wire::{AnchorId, Distance, FaceId, NameBuf};

/// Nothing is lost, so no timer has to run.
const NOW: Time = Time::ZERO;

/// Face `n` leads to router `n`.
fn link_up(dcr: &mut Router, neighbor: usize) {
    let link = Link {
        neighbor: AnchorId(neighbor as u64 + 1),
        cost: Distance(1),
        max_payload: 1300,
        max_prefixes: usize::MAX,
    };
    dcr.link_up(NOW, FaceId(neighbor as u32), link);
}

fn start(router: usize, restarting: bool) -> Router {
    let id = AnchorId(router as u64 + 1);
    let mut dcr = Router::dcr(NOW, Config::new(id, fastrand::u64(..), restarting));
    (0..3).filter(|other| router.abs_diff(*other) == 1).for_each(|other| link_up(&mut dcr, other));
    dcr
}

/// Runs the routers until they are quiet, and prints what that took.
fn measure(event: &str, routers: &mut [Router; 3]) -> Result<(), Box<dyn Error>> {
    let (mut payloads, mut moved, mut busy) = (0, 0, [Duration::ZERO; 3]);
    let mut inboxes: [Vec<(FaceId, Vec<u8>)>; 3] = Default::default();
    loop {
        for (index, dcr) in routers.iter_mut().enumerate() {
            let started = Instant::now();
            for (face, payload) in inboxes[index].drain(..) {
                dcr.receive(NOW, face, &payload)?;
            }
            let mut count = |change: Change<'_>| {
                moved += usize::from(index == 1 && matches!(change, Change::Prefix(..)));
            };
            if let Some(epoch) = dcr.changes(NOW, &mut count) {
                dcr.installed(NOW, epoch);
            }
            while let Some((face, payload)) = dcr.transmit(NOW) {
                payloads += 1;
                inboxes[face.0 as usize].push((FaceId(index as u32), payload));
            }
            busy[index] += started.elapsed();
        }
        if inboxes.iter().all(Vec::is_empty) {
            println!(
                "{event}: {payloads} payloads, {moved} prefix changes at the relay, {busy:.2?}"
            );
            return Ok(());
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).ok_or("usage: relay FILE")?;
    let routers = &mut [0, 1, 2].map(|router| start(router, false));
    for line in std::io::BufReader::new(std::fs::File::open(path)?).lines() {
        if let Some(uri) = line?.split_whitespace().next().filter(|uri| !uri.starts_with('#')) {
            routers[0].announce(NOW, uri.parse::<NameBuf>()?.as_name());
        }
    }
    measure("learn", routers)?;
    routers[0].link_down(NOW, FaceId(1));
    routers[1].link_down(NOW, FaceId(0));
    measure("fail", routers)?;
    link_up(&mut routers[0], 1);
    link_up(&mut routers[1], 0);
    measure("repair", routers)?;
    routers[0].announce(NOW, "/one/more".parse::<NameBuf>()?.as_name());
    measure("announce", routers)?;
    routers[1] = start(1, true);
    measure("restart", routers)?;
    let status = std::fs::read_to_string("/proc/self/status")?;
    status.lines().filter(|line| line.starts_with("VmHWM")).for_each(|line| println!("{line}"));
    Ok(())
}
