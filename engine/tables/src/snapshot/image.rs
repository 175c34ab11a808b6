//! The routes image.
//!
//! ```text
//! envelope | name table's checksum u64 | is partial u32 | prefixes u32
//!          | routes u32 | spliced u32 | hops u32 | anchors' hops u32
//!          | (first hop u32, hop count u32) × routes | route id u32 × spliced
//!          | (face u32, distance u16, anchor u64) × (hops + anchors' hops)
//!          | the delta, a table of its own, unless there is none
//! ```

use std::ops::Range;

use ahash::AHashMap;
use oche_wire::{AnchorId, Distance, FaceId};

use super::anchors::Anchors;
use super::chains::Chains;
use super::delta::SPLICE;
use super::{ClassId, Hop, RouteId};
use crate::envelope::{self, Envelope, Fields};
use crate::{OpenError, Table};

const ENVELOPE: Envelope = Envelope { magic: *b"ocheROUT", version: 2 };

/// The hops of each route, with every fallback already followed.
#[derive(Debug)]
pub(super) struct Routes {
    /// The identity of the name table whose ids these are.
    pub names: u64,
    pub prefixes: usize,
    pub is_partial: bool,
    pub splices: Vec<RouteId>,
    pub anchors: Anchors,
    /// For each route, a part of `hops`.
    spans: Vec<Range<u32>>,
    hops: Vec<Hop>,
}

impl Routes {
    /// `classes` holds the classes that have hops.
    pub fn resolve(
        names: u64,
        prefixes: usize,
        chains: &Chains,
        classes: &AHashMap<ClassId, Box<[Hop]>>,
    ) -> Self {
        let (mut spans, mut hops, mut placed) = (Vec::new(), Vec::new(), AHashMap::new());
        spans.push(0..0);
        for &(class, fallback) in chains.links() {
            let own = placed.entry(class).or_insert_with(|| {
                let start = hops.len() as u32;
                hops.extend(classes.get(&class).into_iter().flatten());
                start..hops.len() as u32
            });
            spans
                .push(if own.start == own.end { &spans[fallback.0 as usize] } else { own }.clone());
        }
        let anchors = Anchors::of(classes.values().map(|hops| &hops[..]));
        Self { names, prefixes, is_partial: false, splices: Vec::new(), anchors, spans, hops }
    }

    pub fn has(&self, route: RouteId) -> bool {
        (route.0 as usize) < self.spans.len()
    }

    /// A name's route, from the answers of the name table and of the delta.
    #[inline]
    pub fn amend(&self, named: RouteId, delta: Option<u32>) -> RouteId {
        match delta {
            Some(splice @ SPLICE..) => {
                let spliced = self.splices.get((splice - SPLICE) as usize + named.0 as usize);
                spliced.copied().unwrap_or_default()
            }
            _ => delta.map_or(named, RouteId),
        }
    }

    #[inline]
    pub fn hops(&self, route: RouteId) -> &[Hop] {
        let span = self.spans.get(route.0 as usize);
        span.map_or(&[], |span| &self.hops[span.start as usize..span.end as usize])
    }

    pub fn write(&self, delta: Option<&Table>) -> Vec<u8> {
        let mut image = ENVELOPE.start();
        image.extend(self.names.to_le_bytes());
        let lengths =
            [self.spans.len(), self.splices.len(), self.hops.len(), self.anchors.hops.len()];
        let counts = [self.is_partial.into(), self.prefixes].into_iter().chain(lengths);
        let spans = self.spans.iter().flat_map(|span| [span.start, span.end - span.start]);
        let splices = self.splices.iter().map(|route| route.0);
        image.extend(
            counts.map(|count| count as u32).chain(spans).chain(splices).flat_map(u32::to_le_bytes),
        );
        for hop in self.hops.iter().chain(&self.anchors.hops) {
            image.extend(hop.face.0.to_le_bytes());
            image.extend(hop.distance.0.to_le_bytes());
            image.extend(hop.anchor.0.to_le_bytes());
        }
        image.extend(delta.map_or(&[][..], Table::as_bytes));
        envelope::seal(&mut image);
        image
    }

    /// The routes and the delta.
    pub fn read(image: &[u8]) -> Result<(Self, Option<Table>), OpenError> {
        let mut fields = ENVELOPE.open(image)?;
        let (names, is_partial, prefixes) =
            (fields.u64()?, fields.u32()? != 0, fields.u32()? as usize);
        let (route_count, spliced) = (fields.u32()?, fields.u32()?);
        let (hop_count, anchor_hops) = (fields.u32()?, fields.u32()?);
        // Collecting results reserves nothing, so a false count cannot exhaust memory.
        let spans = (0..route_count).map(|_| read_span(&mut fields, hop_count));
        let spans: Vec<_> = spans.collect::<Result<_, _>>()?;
        if spans.first() != Some(&(0..0)) {
            return Err(OpenError::Malformed("route"));
        }
        let splices = (0..spliced).map(|_| fields.u32().map(RouteId)).collect::<Result<_, _>>()?;
        let mut read_hops =
            |count| (0..count).map(|_| read_hop(&mut fields)).collect::<Result<_, _>>();
        let (hops, anchors) = (read_hops(hop_count)?, Anchors::index(read_hops(anchor_hops)?));
        let delta = (!fields.0.is_empty()).then(|| Table::open(fields.0.to_vec())).transpose()?;
        Ok((Self { names, prefixes, is_partial, splices, anchors, spans, hops }, delta))
    }
}

fn read_span(fields: &mut Fields<'_>, hop_count: u32) -> Result<Range<u32>, OpenError> {
    let start = fields.u32()?;
    let end = start.checked_add(fields.u32()?).filter(|&end| end <= hop_count);
    Ok(start..end.ok_or(OpenError::Malformed("route"))?)
}

fn read_hop(fields: &mut Fields<'_>) -> Result<Hop, OpenError> {
    Ok(Hop {
        face: FaceId(fields.u32()?),
        distance: Distance(u16::from_le_bytes(fields.array()?)),
        anchor: AnchorId(fields.u64()?),
    })
}
