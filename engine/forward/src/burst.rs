//! The steps that a burst takes, each over all of its packets.

use std::ops::Range;
use std::vec::Drain;

use oche_tables::snapshot::{Hop, RouteId, Snapshot};
use oche_wire::{FaceId, Name};

use crate::express::{Express, Lane, Way};
use crate::frame::Visit;
use crate::link;
use crate::pass::Pass;
use crate::routes::Routes;
use crate::summary::{Kind, Summary};
use crate::{BURST, DropReason, Face, Output, Plane, Received};

/// What is known of each packet, by its place in the burst.
pub(crate) struct Notes {
    expresses: [Express; BURST],
    summaries: [Summary; BURST],
    /// The places of each run of packets from one face, and that face if they may be express.
    runs: Vec<(Range<usize>, Option<FaceId>)>,
    /// By place among the names that are looked up.
    routes: [RouteId; BURST],
}

impl Notes {
    pub fn new() -> Self {
        Self {
            expresses: [Express::default(); BURST],
            summaries: [Summary::default(); BURST],
            runs: Vec::with_capacity(BURST),
            routes: [RouteId::default(); BURST],
        }
    }
}

/// The answers to a burst's lookups.
struct Found<'a, 'n, B> {
    snapshot: Option<&'a Snapshot<B>>,
    routes: &'n [RouteId; BURST],
}

impl<'a, B: AsRef<[u8]>> Found<'a, '_, B> {
    /// The hops of a packet's name, if that was looked up.
    #[inline(always)]
    fn by_name(&self, note: &Express) -> Option<&'a [Hop]> {
        let &route = self.routes.get(usize::from(note.lookup))?;
        Some(self.snapshot.map_or(&[], |snapshot| snapshot.hops(route)))
    }
}

/// Finds the exits of one face's express packets and rewrites them, or else diverts them.
#[inline(always)]
fn swap_labels<B: AsRef<[u8]>>(
    lane: Lane<'_>,
    found: &Found<'_, '_, B>,
    (packets, notes): (&mut [Received], &mut [Express]),
) {
    let mut has_interests = false;
    for note in &mut *notes {
        let exit = match note.way {
            Way::General | Way::Diverted => continue,
            Way::Back => lane.lead_back(note),
            Way::ByName | Way::ByAnchor => {
                has_interests = true;
                let by_anchor = || found.snapshot.by_anchor(note.anchor);
                lane.lead_on(note, found.by_name(note).unwrap_or_else(by_anchor))
            }
        };
        if exit.is_none() {
            note.way = Way::Diverted;
        }
    }
    for note in notes.iter_mut().take_while(|_| has_interests) {
        if matches!(note.way, Way::ByName | Way::ByAnchor) && lane.relabel(note).is_none() {
            note.way = Way::Diverted;
        }
    }
    for (packet, note) in packets.iter_mut().zip(&*notes) {
        if !matches!(note.way, Way::General | Way::Diverted) {
            lane.rewrite(&mut packet.frame, note);
        }
    }
}

impl<'a, O: Output> Pass<'a, O> {
    /// Forwards every packet, in order.
    #[inline(always)]
    pub fn burst<B: AsRef<[u8]>>(
        &mut self,
        plane: Plane,
        snapshot: Option<&'a Snapshot<B>>,
        burst: &mut Vec<Received>,
        notes: &mut Notes,
    ) {
        let (mut names, mut count) = ([Name::ROOT; BURST], 0);
        notes.runs.clear();
        for run in burst.chunk_by(|a, b| a.face == b.face) {
            let start = notes.runs.last().map_or(0, |(places, _)| places.end);
            let (places, from) = (start..start + run.len(), self.faces.get(run[0].face));
            let lane = from
                .filter(|from| Lane::is_open(plane, self.shared, from))
                .map(|from| self.lane(plane, from));
            for (packet, at) in run.iter().zip(places.clone()) {
                let note = &mut notes.expresses[at];
                let name = match lane.and_then(
                    #[inline(always)]
                    |lane| lane.check(packet, note),
                ) {
                    Some(name) => (note.way == Way::ByName).then_some(name),
                    None => {
                        note.way = Way::General;
                        notes.summaries[at].read(packet, from, self.shared, self.link.worker)
                    }
                };
                note.lookup = if name.is_some() { count } else { BURST } as u8;
                if let Some(name) = name {
                    names[count] = name;
                    count += 1;
                }
            }
            notes.runs.push((places, lane.map(|lane| lane.from.id)));
        }
        if count > 0 {
            self.look_up_all(snapshot, &names[..count], &mut notes.routes[..count]);
        }
        let routes = Found { snapshot, routes: &notes.routes };
        for (places, from) in &notes.runs {
            if let Some(from) = from.and_then(|from| self.faces.get(from)) {
                let run = (&mut burst[places.clone()], &mut notes.expresses[places.clone()]);
                swap_labels(self.lane(plane, from), &routes, run);
            }
        }
        let (total, mut packets) = (burst.len(), burst.drain(..));
        while let Some(packet) = packets.as_slice().first() {
            let (at, from) = (total - packets.len(), self.faces.get(packet.face));
            let (note, summary) = (&notes.expresses[at], &mut notes.summaries[at]);
            match (note.way, from) {
                (Way::ByName | Way::ByAnchor | Way::Back, Some(from)) => {
                    self.leave(&mut packets, &notes.expresses[at..], from);
                    continue;
                }
                (Way::Diverted, _) => _ = summary.read(packet, from, self.shared, self.link.worker),
                _ => {}
            }
            let packet = packets.next().expect("it was just seen");
            self.general(packet, summary, from, routes.by_name(note));
        }
    }

    #[inline(always)]
    fn lane(&self, plane: Plane, from: &'a Face) -> Lane<'a> {
        Lane { plane, shared: self.shared, faces: self.faces, from, now: self.now }
    }

    fn look_up_all<B: AsRef<[u8]>>(
        &mut self,
        snapshot: Option<&Snapshot<B>>,
        names: &[Name<'_>],
        routes: &mut [RouteId],
    ) {
        self.totals.name_lookups.add(names.len() as u64);
        match snapshot {
            Some(snapshot) => snapshot.lookup_batch(names, routes),
            None => routes.fill(RouteId::default()),
        }
        if self.shared.settings.discovers {
            let used = names.iter().copied().zip(routes.iter().copied());
            self.shard.parked.renew(used, self.shared, self.now, self.link.output);
        }
    }

    /// Sends the first packet, which is express, and those after it that go the same way.
    #[inline(never)]
    fn leave(&mut self, packets: &mut Drain<'_, Received>, notes: &[Express], from: &Face) {
        let Express { way, exit, .. } = notes[0];
        let alike = notes.iter().zip(packets.as_slice());
        let alike = alike.take_while(|(note, packet)| {
            (note.way, note.exit, packet.face) == (way, exit, from.id)
        });
        let (count, bytes) = alike
            .fold((0, 0), |(count, bytes), (note, _)| (count + 1, bytes + u64::from(note.payload)));
        let to = self.faces.get(exit).expect("a burst has one table of faces");
        for traffic in [from.received(self.link.worker), to.sent(self.link.worker)] {
            if way == Way::Back { &traffic.data } else { &traffic.interests }.add(count);
            traffic.bytes.add(bytes);
        }
        if way == Way::ByAnchor {
            self.totals.anchor_lookups.add(count);
        }
        self.link.output.send_all(to, packets.take(count as usize).map(|packet| packet.frame));
    }

    /// The way that any packet can take. `by_name` is its route, if its name was looked up.
    #[inline(always)]
    fn general(
        &mut self,
        packet: Received,
        summary: &Summary,
        from: Option<&Face>,
        by_name: Option<&'a [Hop]>,
    ) {
        let Some(from) = from else { return self.link.drop(packet.frame, DropReason::FaceClosed) };
        if packet.visit == Visit::First && summary.kind != Kind::Piece {
            link::count(
                from.received(self.link.worker),
                summary.kind,
                summary.packet.range().len(),
            );
        }
        match summary.kind {
            Kind::Interest => {
                let ranked = match summary.swap {
                    Some(swap) if summary.goes_by_anchor => {
                        self.totals.anchor_lookups.add(1);
                        Some(self.routes.by_anchor(swap.anchor))
                    }
                    _ => by_name,
                };
                self.interest(self.plane(), packet, summary, from, ranked);
            }
            Kind::Data | Kind::Nack(_) => self.reply(self.plane(), packet, summary, from),
            Kind::Piece => self.piece(packet, summary, from),
            Kind::ForControl => self.link.output.punt(packet),
            Kind::Idle => self.link.output.release(packet.frame),
            Kind::Refused(reason) => self.link.drop(packet.frame, reason),
        }
    }
}
