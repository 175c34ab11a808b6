//! The routes image.
//!
//! A *base* has every route of the name table. It is sent seldom, and snapshots share it. Each image
//! has a *patch*: the delta's routes, and those that have changed since the base.
//!
//! ```text
//! envelope | name table's checksum u64 | base's number u64 | is partial u8 | prefixes u32
//!          | has base u8 | the base, a layer | the patch, a layer | [route id u32] spliced
//!          | the delta, a table of its own, unless there is none
//! layer:     [route id u32, fallback u32, first hop u32, hop count u32] | [hop]
//!          | has anchors u8 | [hop] by anchor
//! hop:       face u32, distance u16, anchor u64, is steered u8
//! ```
//!
//! A list in brackets begins with its length, a u32. The patch's hops are numbered after the base's.

use std::ops::Range;

use oche_wire::{AnchorId, Distance, FaceId};

use super::{Hop, RouteId};
use crate::envelope::{self, Envelope, Fields};
use crate::{OpenError, Table};

const ENVELOPE: Envelope = Envelope { magic: *b"ocheROUT", version: 3 };

/// One route.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub route: RouteId,
    pub fallback: RouteId,
    /// Its class's hops, or if there are none its fallback's.
    pub span: Range<u32>,
}

#[derive(Debug, Default)]
pub(super) struct Layer {
    /// In order of their ids.
    pub rows: Vec<Row>,
    pub hops: Vec<Hop>,
    /// The hops to every anchor, unless the base's still hold.
    pub anchors: Option<Vec<Hop>>,
}

#[derive(Debug)]
pub(super) struct Image {
    /// The identity of the name table whose ids these are.
    pub names: u64,
    pub base_number: u64,
    pub is_partial: bool,
    pub prefixes: usize,
    pub base: Option<Layer>,
    pub patch: Layer,
    pub splices: Vec<RouteId>,
}

impl Image {
    pub fn write(&self, delta: Option<&Table>) -> Vec<u8> {
        let mut image = ENVELOPE.start();
        image.extend([self.names, self.base_number].into_iter().flat_map(u64::to_le_bytes));
        image.push(self.is_partial.into());
        image.extend((self.prefixes as u32).to_le_bytes());
        image.push(self.base.is_some().into());
        self.base.iter().chain([&self.patch]).for_each(|layer| layer.write(&mut image));
        write_list(&mut image, &self.splices, |image, route| image.extend(route.0.to_le_bytes()));
        image.extend(delta.map_or(&[][..], Table::as_bytes));
        envelope::seal(&mut image);
        image
    }

    /// The image and the delta. Ids and spans are not checked yet.
    pub fn read(image: &[u8]) -> Result<(Self, Option<Table>), OpenError> {
        let fields = &mut ENVELOPE.open(image)?;
        let image = Self {
            names: fields.u64()?,
            base_number: fields.u64()?,
            is_partial: read_flag(fields)?,
            prefixes: fields.u32()? as usize,
            base: read_flag(fields)?.then(|| Layer::read(fields)).transpose()?,
            patch: Layer::read(fields)?,
            splices: read_list(fields, |fields| fields.u32().map(RouteId))?,
        };
        let delta = (!fields.0.is_empty()).then(|| Table::open(fields.0.to_vec())).transpose()?;
        Ok((image, delta))
    }
}

impl Layer {
    fn write(&self, image: &mut Vec<u8>) {
        write_list(image, &self.rows, |image, Row { route, fallback, span }| {
            let words = [route.0, fallback.0, span.start, span.end - span.start];
            image.extend_from_slice(words.map(u32::to_le_bytes).as_flattened());
        });
        write_list(image, &self.hops, write_hop);
        image.push(self.anchors.is_some().into());
        self.anchors.iter().for_each(|hops| write_list(image, hops, write_hop));
    }

    fn read(fields: &mut Fields<'_>) -> Result<Self, OpenError> {
        Ok(Self {
            rows: read_list(fields, read_row)?,
            hops: read_list(fields, read_hop)?,
            anchors: read_flag(fields)?.then(|| read_list(fields, read_hop)).transpose()?,
        })
    }
}

fn write_list<T>(image: &mut Vec<u8>, list: &[T], write: impl Fn(&mut Vec<u8>, &T)) {
    image.extend((list.len() as u32).to_le_bytes());
    list.iter().for_each(|item| write(image, item));
}

fn write_hop(image: &mut Vec<u8>, hop: &Hop) {
    image.extend(hop.face.0.to_le_bytes());
    image.extend(hop.distance.0.to_le_bytes());
    image.extend(hop.anchor.0.to_le_bytes());
    image.push(hop.is_steered.into());
}

/// Collecting results reserves nothing, so a false length cannot exhaust memory.
fn read_list<T>(
    fields: &mut Fields<'_>,
    read: impl Fn(&mut Fields<'_>) -> Result<T, OpenError>,
) -> Result<Vec<T>, OpenError> {
    (0..fields.u32()?).map(|_| read(fields)).collect()
}

fn read_flag(fields: &mut Fields<'_>) -> Result<bool, OpenError> {
    Ok(fields.array()? != [0])
}

fn read_row(fields: &mut Fields<'_>) -> Result<Row, OpenError> {
    let (route, fallback, start) = (RouteId(fields.u32()?), RouteId(fields.u32()?), fields.u32()?);
    Ok(Row { route, fallback, span: start..start.saturating_add(fields.u32()?) })
}

fn read_hop(fields: &mut Fields<'_>) -> Result<Hop, OpenError> {
    Ok(Hop {
        face: FaceId(fields.u32()?),
        distance: Distance(u16::from_le_bytes(fields.array()?)),
        anchor: AnchorId(fields.u64()?),
        is_steered: read_flag(fields)?,
    })
}
