//! The layout of a ring.
//!
//! Indices count slots, and wrap at 65,536. The client always moves `head` and the server `tail`:
//!
//! | Ring | `head` says | `tail` says |
//! |---|---|---|
//! | to the server | these slots hold packets | these have been read |
//! | to the client | these slots hold empty buffers | these hold packets |
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU32};

use crate::memory::{CACHE_LINE, Extent, Region};
use crate::message::RingPlace;
use crate::session::Session;
use crate::{Error, MAX_RING};

pub(crate) const COOKIE: u32 = 0x03e3_1f20;
/// In a ring's flags: its receiver is polling, and wants no interrupt.
pub(crate) const POLLING: u16 = 1;
/// In a descriptor's flags: the packet goes on in the next slot.
pub(crate) const CHAINED: u16 = 1;
pub(crate) const DESCRIPTORS_A_LINE: usize = CACHE_LINE / size_of::<Descriptor>();

/// The start of a ring's first cache line. `tail` starts the second, and the descriptors follow that.
#[repr(C)]
pub(crate) struct Header {
    pub cookie: AtomicU32,
    pub flags: AtomicU16,
    pub head: AtomicU16,
}

#[repr(C)]
pub(crate) struct Descriptor {
    pub flags: AtomicU16,
    pub region: AtomicU16,
    pub length: AtomicU32,
    pub offset: AtomicU32,
    _metadata: AtomicU32,
}

const _: () = assert!(size_of::<Header>() <= CACHE_LINE && size_of::<Descriptor>() == 16);

/// The buffers that a client has set aside for a ring, one for each slot, in its only region.
#[derive(Clone, Copy)]
pub(crate) struct Buffers {
    pub first: u32,
    pub stride: u32,
    pub size: u32,
}

/// The bytes that a ring of `1 << bits` slots takes, with cache lines of this size.
pub(crate) fn size(bits: u8, line: u32) -> u32 {
    2 * line + (size_of::<Descriptor>() << bits) as u32
}

/// Finds a ring in the regions.
fn locate(regions: &[Region], place: RingPlace, line: u32) -> Result<Extent, Error> {
    let is_sound = u32::from(place.bits) <= MAX_RING.ilog2() && place.offset.is_multiple_of(4);
    let region = regions.get(usize::from(place.region)).filter(|_| is_sound);
    region
        .and_then(|region| region.span(place.offset, size(place.bits, line)))
        .ok_or(Error::Violation("placed a ring outside its memory"))
}

/// A ring's descriptors and the memory that they may name. A loop keeps this in registers.
#[derive(Clone, Copy)]
pub(crate) struct RingView<'a> {
    descriptors: &'a [Descriptor],
    regions: &'a [Region],
}

impl<'a> RingView<'a> {
    #[inline(always)]
    pub fn descriptor(self, index: u16) -> &'a Descriptor {
        &self.descriptors[usize::from(index) & (self.descriptors.len() - 1)]
    }

    /// The bytes that a slot's descriptor names at this moment, if they lie in a region.
    #[inline(always)]
    pub fn described(self, index: u16) -> Option<Extent> {
        let descriptor = self.descriptor(index);
        let region = self.regions.get(usize::from(descriptor.region.load(Relaxed)))?;
        region.span(descriptor.offset.load(Relaxed), descriptor.length.load(Relaxed))
    }
}

/// A ring, and the connection that keeps it mapped.
pub(crate) struct SharedRing {
    pub session: Arc<Session>,
    /// Present on the client's side.
    pub buffers: Option<Buffers>,
    span: Extent,
    mask: u16,
    line: usize,
}

impl SharedRing {
    pub fn new(
        session: &Arc<Session>,
        place: RingPlace,
        buffers: Option<Buffers>,
        line: u32,
    ) -> Result<Self, Error> {
        let span = locate(&session.regions, place, line)?;
        let (mask, line) = ((1 << place.bits) - 1, line as usize);
        Ok(Self { session: session.clone(), buffers, span, mask, line })
    }

    #[inline(always)]
    pub fn slots(&self) -> u16 {
        self.mask + 1
    }

    #[inline(always)]
    pub fn header(&self) -> &Header {
        // SAFETY: the span is aligned, mapped while the session lives, and starts with a header,
        // which is all atomics and so may change at any time.
        unsafe { &*self.span.start.cast() }
    }

    #[inline(always)]
    fn tail(&self) -> &AtomicU16 {
        // SAFETY: as for the header, and the span has a second line.
        unsafe { &*self.span.start.add(self.line).cast() }
    }

    #[inline(always)]
    pub fn view(&self) -> RingView<'_> {
        // SAFETY: as for the header, and the span has `mask + 1` descriptors after its two lines.
        let descriptors = unsafe {
            let first = self.span.start.add(2 * self.line).cast();
            std::slice::from_raw_parts(first, usize::from(self.mask) + 1)
        };
        RingView { descriptors, regions: &self.session.regions }
    }

    #[inline(always)]
    pub fn descriptor(&self, index: u16) -> &Descriptor {
        self.view().descriptor(index)
    }

    /// The index that the other side moves.
    #[inline(always)]
    pub fn theirs(&self) -> &AtomicU16 {
        if self.buffers.is_some() { self.tail() } else { &self.header().head }
    }

    /// The index that this side moves.
    #[inline(always)]
    pub fn ours(&self) -> &AtomicU16 {
        if self.buffers.is_some() { &self.header().head } else { self.tail() }
    }

    /// Where a client's buffer for a slot starts.
    #[inline(always)]
    pub fn offset(&self, buffers: Buffers, index: u16) -> u32 {
        buffers.first + u32::from(index & self.mask) * buffers.stride
    }

    /// Points a slot at the client's buffer for it.
    #[inline(always)]
    pub fn describe(&self, buffers: Buffers, index: u16, length: u32, flags: u16) {
        let descriptor = self.descriptor(index);
        descriptor.flags.store(flags, Relaxed);
        descriptor.region.store(0, Relaxed);
        descriptor.length.store(length, Relaxed);
        descriptor.offset.store(self.offset(buffers, index), Relaxed);
    }
}
