//! Link packets on their way to kernel sockets, end to end in one buffer.
//!
//! They hold no frame, so a worker that falls behind cannot drain the pool. And Data for many faces
//! is kept once: its copies differ only in their first bytes.

use std::ops::Range;

use oche_wire::FaceId;

/// More than the link header of any reply.
const HEAD: usize = 96;
/// An emptied parcel keeps no more room than this.
const KEPT: usize = 1 << 20;

/// One packet: its face, and where its two parts lie.
pub(crate) struct Item {
    pub face: FaceId,
    head: Range<u32>,
    tail: Range<u32>,
}

#[derive(Default)]
pub(crate) struct Parcel {
    bytes: Vec<u8>,
    items: Vec<Item>,
}

impl Parcel {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// The memory that its packets take.
    pub fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&self.items[..])
    }

    /// Adds a packet, which is made of two parts.
    pub fn push(&mut self, face: FaceId, [front, back]: [&[u8]; 2]) {
        let (size, end) = (front.len() + back.len(), if back.is_empty() { front } else { back });
        let known =
            self.items.last().filter(|last| last.face != face).map(|last| last.tail.clone());
        let known = known.filter(|tail| !tail.is_empty() && end.ends_with(self.part(tail)));
        let (start, shared) = (self.bytes.len(), known.as_ref().map_or(0, Range::len));
        self.bytes.extend(&front[..front.len().min(size - shared)]);
        self.bytes.extend(&back[..back.len().saturating_sub(shared)]);
        let end = self.bytes.len() as u32;
        let middle = if known.is_some() { end } else { (start + size.min(HEAD)) as u32 };
        self.items.push(Item {
            face,
            head: start as u32..middle,
            tail: known.unwrap_or(middle..end),
        });
    }

    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// A packet's bytes. The second part is empty if they lie together.
    #[inline]
    pub fn parts(&self, Item { head, tail, .. }: &Item) -> [&[u8]; 2] {
        match head.end == tail.start {
            true => [self.part(&(head.start..tail.end)), &[]],
            false => [self.part(head), self.part(tail)],
        }
    }

    /// Brings each face's packets together, in the order that they came.
    pub fn sort_by_face(&mut self) {
        self.items.sort_unstable_by_key(|item| (item.face, item.head.start));
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.bytes.shrink_to(KEPT);
        self.items.clear();
        self.items.shrink_to(KEPT / size_of::<Item>());
    }

    #[inline]
    fn part(&self, at: &Range<u32>) -> &[u8] {
        &self.bytes[at.start as usize..at.end as usize]
    }
}

#[cfg(test)]
mod tests {
    use oche_wire::lp::Header;

    use super::*;

    #[test]
    fn each_face_gets_its_own_packets_in_order_and_data_for_many_is_kept_once() {
        let (mut random, mut parcel) = (fastrand::Rng::with_seed(1), Parcel::default());
        let (mut given, mut once) = (Vec::new(), 0);
        for _ in 0..200 {
            let size = [1, HEAD - 8, HEAD, 8000][random.usize(..4)] + random.usize(..9);
            let payload = Vec::from_iter(std::iter::repeat_with(|| random.u8(..2)).take(size));
            once += size;
            for face in (random.u32(..20)..20).map(FaceId) {
                let token = vec![face.0 as u8; random.usize(..=32)];
                let packet = Header { token: &token, ..Header::default() }.wrap(&payload);
                let cut =
                    if random.bool() { packet.len() } else { random.usize(..packet.len().min(40)) };
                parcel.push(face, packet.split_at(cut).into());
                given.push((face, packet));
            }
        }
        assert!(parcel.size() < once + given.len() * 2 * HEAD);
        parcel.sort_by_face();
        given.sort_by_key(|(face, _)| *face);
        assert!(
            parcel.items().iter().map(|item| (item.face, parcel.parts(item).concat())).eq(given)
        );
    }
}
