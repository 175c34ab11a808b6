//! What each case compares.

use std::num::NonZeroU32;
use std::time::Duration;

use anyhow::Result;
use oche_formats::config::{Peer, Plane};

use crate::Host;
use crate::comparison::Basis;
use crate::forwarder::{is_installed, nfd, testpmd};
use crate::report::Report;
use crate::rig::Medium;
use crate::stand::{Router, Setup, Stand};
use crate::transfer::{CHUNKS, Tools};
use crate::turns::{self, Side};

const LARGE_CONTENT: usize = 1000;
/// The names of 200 MB of such content.
const WORKING_SET: Option<NonZeroU32> = NonZeroU32::new(200_000);
const BULK_CONTENT: usize = 8000;
/// A file has this many bytes for each second that a side is given.
const FILE_BYTES: f64 = 10e6;
const LARGEST_FILE: f64 = 1e9;
const CHANGES_A_SECOND: u32 = 10_000;

/// A benchmark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "`about` describes each")]
pub enum Case {
    Veth,
    Nfd,
    Swap,
    Relay,
    Edge,
    Ingress,
    Labels,
    Cache,
    CacheLarge,
    Hits,
    Apps,
    Udp,
    Chunks,
    File,
    Scale,
    Churn,
    Layouts,
    Planes,
    Bulk,
}

impl Case {
    /// In the order of a report.
    pub const ALL: [Self; 19] = {
        use Case::*;
        [
            Veth, Nfd, Swap, Relay, Edge, Ingress, Labels, Cache, CacheLarge, Hits, Apps, Udp,
            Chunks, File, Scale, Churn, Layouts, Planes, Bulk,
        ]
    };

    /// Its name, what it compares, and the ratio that oche aims at.
    pub fn about(self) -> (&'static str, &'static str, Option<f64>) {
        match self {
            Self::Veth => ("veth", "A DART relay over AF_XDP on veth, beside testpmd", Some(0.95)),
            Self::Nfd => ("nfd", "Standard NDN over AF_XDP on veth, beside NFD", Some(7.0)),
            Self::Swap => ("swap", "A RAMP relay over memif, beside testpmd", Some(0.95)),
            Self::Relay => ("relay", "A DART relay over memif, beside testpmd", Some(0.65)),
            Self::Edge => ("edge", "Standard NDN over memif, beside testpmd", Some(0.45)),
            Self::Ingress => {
                ("ingress", "Standard NDN in and labels out over memif, beside testpmd", Some(0.45))
            }
            Self::Labels => (
                "labels",
                "A DART relay with 30,000 labels in use, beside one with a few",
                Some(0.85),
            ),
            Self::Cache => {
                ("cache", "An edge whose full cache never hits, beside no cache", Some(0.7))
            }
            Self::CacheLarge => ("cache-large", "The same with 1,000-byte Data", Some(0.6)),
            Self::Hits => ("hits", "The same when all of 200 MB are hits", Some(1.0)),
            Self::Apps => ("apps", "Two applications on the Unix socket, beside NFD", Some(15.0)),
            Self::Udp => ("udp", "1,000-byte Data over kernel UDP faces, beside NFD", Some(4.0)),
            Self::Chunks => {
                ("chunks", "The CPU time of carrying ndncatchunks, beside NFD's", Some(5.0))
            }
            Self::File => {
                ("file", "`oche put` to `oche get`, beside ndn-tools through NFD", Some(4.0))
            }
            Self::Scale => ("scale", "Two workers fed from memory, beside one", Some(1.8)),
            Self::Churn => {
                ("churn", "A relay under 10,000 route changes a second, and none", Some(0.9))
            }
            Self::Layouts => ("layouts", "A DART relay with each layout of its name table", None),
            Self::Planes => ("planes", "A relay of each plane over memif, beside testpmd", None),
            Self::Bulk => ("bulk", "A DART relay with 8 kB Data over memif, beside testpmd", None),
        }
    }

    /// Measures each side for `length` in all.
    pub fn run(self, setup: &Setup<'_>, length: Duration) -> Result<Report> {
        let mut stand = Stand::new(setup)?;
        let (mut sides, missing) = match self {
            Self::Chunks | Self::File => self.transfers(&mut stand, length)?,
            _ => self.sides(&mut stand)?,
        };
        let is_movable = stand.rigs[0].medium == Medium::Memif && Host::read().is_virtual;
        let movable = is_movable.then(|| stand.cores());
        let is_slow =
            matches!(self, Self::Nfd | Self::Apps | Self::Udp | Self::Scale | Self::Churn);
        let turn = if is_slow { turns::LONG_TURN } else { turns::SHORT_TURN };
        turns::take(&mut stand.rigs, &mut sides, [length, turn], movable, setup.progress)?;
        Report::new(self, &stand, &sides, missing)
    }

    /// What its sides are compared by.
    pub(crate) fn basis(self) -> Basis {
        match self {
            Self::Scale | Self::Churn | Self::Apps | Self::Udp => Basis::Lower,
            Self::Chunks => Basis::CpuTime,
            Self::File => Basis::Content,
            _ => Basis::Rate,
        }
    }

    /// Like [`Self::sides`], for the cases that real applications drive.
    fn transfers(
        self,
        stand: &mut Stand<'_>,
        length: Duration,
    ) -> Result<(Vec<Side>, Option<&'static str>)> {
        let size = (FILE_BYTES * length.as_secs_f64()).min(LARGEST_FILE) as usize;
        let lacking = CHUNKS.into_iter().find(|tool| !is_installed(tool));
        let (name, tools) = match (self, lacking) {
            (Self::Chunks, None) => ("chunks through oche", Tools::Chunks),
            _ => ("put and get through oche", Tools::Oche(stand.setup.program.into())),
        };
        let mut sides = vec![Side::new(name, stand.transfer(true, tools, size)?)];
        let missing = lacking.or(Some(nfd::PROGRAM).filter(|it| !is_installed(it)));
        if missing.is_none() {
            sides
                .push(Side::new("chunks through NFD", stand.transfer(false, Tools::Chunks, size)?));
        }
        Ok((sides, missing))
    }

    /// Builds the rigs. Also returns the name of a peer that is not installed.
    fn sides(self, stand: &mut Stand<'_>) -> Result<(Vec<Side>, Option<&'static str>)> {
        let relay = Router::default();
        let of_plane = |plane| Router { plane, ..relay };
        let edge = Router { peers: [Peer::Ndn; 2], ..relay };
        let without_cache = |router| Router { has_cache: false, ..router };
        let with_and_without_cache =
            |router| vec![("default cache", router), ("no cache", without_cache(router))];
        let large = Router { content: LARGE_CONTENT, ..edge };
        let routers = match self {
            Self::Veth => vec![("DART relay", Router { medium: Medium::Veth, ..relay })],
            Self::Nfd => vec![("edge", Router { medium: Medium::Veth, ..edge })],
            Self::Apps => vec![("edge", Router { medium: Medium::Unix, ..edge })],
            Self::Udp => vec![("edge", Router { medium: Medium::Udp, ..large })],
            Self::Chunks | Self::File => unreachable!("no generator drives these"),
            Self::Swap => vec![("RAMP relay", of_plane(Plane::Ramp))],
            Self::Relay => vec![("DART relay", relay)],
            Self::Edge => vec![("edge", without_cache(edge)), ("edge, default cache", edge)],
            Self::Ingress => {
                let ingress = Router { peers: [Peer::Ndn, Peer::Oche], ..relay };
                vec![("ingress", without_cache(ingress)), ("ingress, default cache", ingress)]
            }
            Self::Labels => vec![
                ("30,000 labels", Router { labels: 30_000, ..relay }),
                ("a label an anchor", relay),
            ],
            Self::Cache => with_and_without_cache(edge),
            Self::CacheLarge => with_and_without_cache(large),
            Self::Hits => with_and_without_cache(Router { names: WORKING_SET, ..large }),
            Self::Bulk => vec![("DART relay", Router { content: BULK_CONTENT, ..relay })],
            Self::Layouts => ["exact", "compact", "succinct", "plain"]
                .map(|layout| (layout, Router { layout, ..relay }))
                .into(),
            Self::Planes => vec![
                ("DART relay", relay),
                ("GRAM relay", of_plane(Plane::Gram)),
                ("RAMP relay", of_plane(Plane::Ramp)),
                ("SIFAH relay", of_plane(Plane::Sifah)),
            ],
            Self::Scale => {
                let fed = Router { medium: Medium::Memory, ..relay };
                let two = Side::new("two workers", stand.router(Router { workers: 2, ..fed })?);
                // A virtual machine's cores differ in speed, so one worker is timed on each.
                let twin = Some(stand.router(Router { takes_other_core: true, ..fed })?);
                let one = Side { twin, ..Side::new("one worker", stand.router(fed)?) };
                return Ok((vec![two, one], None));
            }
            Self::Churn => {
                let rig = stand.router(Router { medium: Medium::Memory, moves: true, ..relay })?;
                let churn = Some(stand.churn(rig, CHANGES_A_SECOND)?);
                let changing = Side { churn, ..Side::new("changing routes", rig) };
                // Another router, because changes leave a delta beside the table for a while.
                let still =
                    stand.router(Router { medium: Medium::Memory, moves: true, ..relay })?;
                return Ok((vec![changing, Side::new("no changes", still)], None));
            }
        };
        let Router { medium, content, .. } = routers[0].1;
        let sides =
            routers.into_iter().map(|(name, router)| Ok(Side::new(name, stand.router(router)?)));
        let mut sides = sides.collect::<Result<Vec<_>>>()?;
        let peer = match self {
            Self::Layouts | Self::Labels | Self::Cache | Self::CacheLarge | Self::Hits => {
                return Ok((sides, None));
            }
            Self::Nfd | Self::Apps | Self::Udp => nfd::PROGRAM,
            _ => testpmd::PROGRAM,
        };
        let is_installed = is_installed(peer);
        sides.extend(match (self, is_installed) {
            (_, true) if peer == nfd::PROGRAM => {
                Some(Side::new("NFD", stand.nfd(medium, content)?))
            }
            (Self::Veth, true) => {
                Some(Side::new("testpmd on AF_XDP", stand.testpmd(medium, content)?))
            }
            (Self::Veth, false) => Some(Side::new("bare AF_XDP forwarder", stand.bare()?)),
            (_, true) => Some(Side::new("testpmd macswap", stand.testpmd(medium, content)?)),
            (_, false) => None,
        });
        Ok((sides, (!is_installed).then_some(peer)))
    }
}
