//! The steps that a burst takes, each over all of its packets.

use std::ops::Range;
use std::slice::{from_mut, from_ref};
use std::vec::Drain;

use oche_tables::snapshot::{Hop, RouteId, Snapshot};
use oche_wire::{FaceId, Name};

use crate::frame::Stage;
use crate::link;
use crate::packet::{Kind, Parsed};
use crate::pipeline::Pipeline;
use crate::pipeline::fast_path::{Express, FastPath, Way};
use crate::table::fib::Fib;
use crate::{BURST, DropReason, Face, Output, Plane, Received};

/// What is known of each packet, by its place in the burst.
pub(crate) struct Notes {
    expresses: [Express; BURST],
    parses: [Parsed; BURST],
    runs: Vec<Run>,
    /// By place among the names that are looked up.
    routes: [RouteId; BURST],
}

/// Consecutive packets from one face.
struct Run {
    places: Range<usize>,
    face: FaceId,
    /// Whether they may be express.
    is_open: bool,
}

/// The names to look up.
struct Names<'p> {
    list: [Name<'p>; BURST],
    count: usize,
}

impl<'p> Names<'p> {
    /// Returns the name's place, or for none a place past the end.
    #[inline(always)]
    fn add(&mut self, name: Option<Name<'p>>) -> u8 {
        let Some(name) = name else { return BURST as u8 };
        self.list[self.count] = name;
        self.count += 1;
        self.count as u8 - 1
    }
}

impl Notes {
    pub fn new() -> Self {
        Self {
            expresses: [Express::default(); BURST],
            parses: [Parsed::default(); BURST],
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
    lane: FastPath<'_>,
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

impl<'a, O: Output> Pipeline<'a, O> {
    /// Forwards every packet, in order.
    #[inline(always)]
    pub fn burst<B: AsRef<[u8]>>(
        &mut self,
        plane: Plane,
        snapshot: Option<&'a Snapshot<B>>,
        burst: &mut Vec<Received>,
        notes: &mut Notes,
    ) {
        let (mut names, mut start) = (Names { list: [Name::ROOT; BURST], count: 0 }, 0);
        notes.runs.clear();
        for run in burst.chunk_by(|a, b| a.face == b.face) {
            let places = start..start + run.len();
            start = places.end;
            let from = self.faces.get(run[0].face);
            let is_open = from.is_some_and(|from| FastPath::is_open(plane, self.shared, from));
            let (expresses, parses) =
                (&mut notes.expresses[places.clone()], &mut notes.parses[places.clone()]);
            match from {
                Some(from) if is_open => {
                    self.check(self.lane(plane, from), run, expresses, parses, &mut names)
                }
                Some(from) => self.summarise(from, run, expresses, parses, &mut names),
                None => {}
            }
            notes.runs.push(Run { places, face: run[0].face, is_open });
        }
        if names.count > 0 {
            self.look_up_all(
                snapshot,
                &names.list[..names.count],
                &mut notes.routes[..names.count],
            );
        }
        let found = Found { snapshot, routes: &notes.routes };
        for Run { places, face, .. } in notes.runs.iter().filter(|run| run.is_open) {
            let from = self.faces.get(*face).expect("a burst has one table of faces");
            let run = (&mut burst[places.clone()], &mut notes.expresses[places.clone()]);
            swap_labels(self.lane(plane, from), &found, run);
        }
        let mut packets = burst.drain(..);
        for Run { places, face, .. } in &notes.runs {
            let run = (&notes.expresses[places.clone()], &mut notes.parses[places.clone()]);
            match self.faces.get(*face) {
                Some(from) => self.send_on(from, &mut packets, run, &found),
                None => packets
                    .by_ref()
                    .take(places.len())
                    .for_each(|packet| self.link.drop(packet.frame, DropReason::FaceClosed)),
            }
        }
    }

    /// Reads packets from a face whose lane is open.
    #[inline(always)]
    fn check<'p>(
        &self,
        lane: FastPath<'_>,
        packets: &'p [Received],
        notes: &mut [Express],
        parses: &mut [Parsed],
        names: &mut Names<'p>,
    ) {
        for ((packet, note), parsed) in packets.iter().zip(notes).zip(parses) {
            match lane.check(packet, note) {
                Some(name) => note.lookup = names.add((note.way == Way::ByName).then_some(name)),
                None => self.summarise(
                    lane.from,
                    from_ref(packet),
                    from_mut(note),
                    from_mut(parsed),
                    names,
                ),
            }
        }
    }

    /// Reads packets that take the general way.
    #[inline(never)]
    fn summarise<'p>(
        &self,
        from: &Face,
        packets: &'p [Received],
        notes: &mut [Express],
        parses: &mut [Parsed],
        names: &mut Names<'p>,
    ) {
        for ((packet, note), parsed) in packets.iter().zip(notes).zip(parses) {
            note.way = Way::General;
            note.lookup = names.add(parsed.read(packet, from, self.shared, self.link.worker));
        }
    }

    #[inline(never)]
    fn reread(&self, from: &Face, packet: &Received, parsed: &mut Parsed) {
        parsed.read(packet, from, self.shared, self.link.worker);
    }

    /// Takes one face's packets, which have these notes, to wherever each goes.
    #[inline(never)]
    fn send_on<B: AsRef<[u8]>>(
        &mut self,
        from: &Face,
        packets: &mut Drain<'_, Received>,
        (notes, parses): (&[Express], &mut [Parsed]),
        found: &Found<'a, '_, B>,
    ) {
        let mut at = 0;
        while let (Some(note), Some(parsed)) = (notes.get(at), parses.get_mut(at)) {
            match note.way {
                Way::General => {}
                Way::Diverted => self.reread(from, &packets.as_slice()[0], parsed),
                Way::ByName | Way::ByAnchor | Way::Back => {
                    at += self.leave(packets, &notes[at..], from);
                    continue;
                }
            }
            self.general(
                packets.next().expect("each note has its packet"),
                parsed,
                from,
                found.by_name(note),
            );
            at += 1;
        }
    }

    #[inline(always)]
    fn lane(&self, plane: Plane, from: &'a Face) -> FastPath<'a> {
        FastPath { plane, shared: self.shared, faces: self.faces, from, now: self.now }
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

    /// Sends the first packet, which is express, and those after it that go the same way. Returns
    /// how many.
    #[inline(never)]
    fn leave(
        &mut self,
        packets: &mut Drain<'_, Received>,
        notes: &[Express],
        from: &Face,
    ) -> usize {
        let Express { way, exit, .. } = notes[0];
        let alike = notes.iter().take_while(|note| (note.way, note.exit) == (way, exit));
        let (count, bytes) =
            alike.fold((0, 0), |(count, bytes), note| (count + 1, bytes + u64::from(note.payload)));
        let to = self.faces.get(exit).expect("a burst has one table of faces");
        for traffic in [from.received(self.link.worker), to.sent(self.link.worker)] {
            if way == Way::Back { &traffic.data } else { &traffic.interests }.add(count);
            traffic.bytes.add(bytes);
        }
        if way == Way::ByAnchor {
            self.totals.anchor_lookups.add(count);
        }
        self.link.output.send_all(to, packets.take(count as usize).map(|packet| packet.frame));
        count as usize
    }

    /// The way that any packet can take. `by_name` is its route, if its name was looked up.
    #[inline(always)]
    fn general(
        &mut self,
        packet: Received,
        parsed: &Parsed,
        from: &Face,
        by_name: Option<&'a [Hop]>,
    ) {
        if packet.stage == Stage::First && parsed.kind != Kind::Fragment {
            link::count(from.received(self.link.worker), parsed.kind, parsed.packet.range().len());
        }
        match parsed.kind {
            Kind::Interest => {
                let ranked = match parsed.swap {
                    Some(swap) if parsed.goes_by_anchor => {
                        self.totals.anchor_lookups.add(1);
                        Some(self.routes.by_anchor(swap.anchor))
                    }
                    _ => by_name,
                };
                self.interest(self.plane(), packet, parsed, from, ranked);
            }
            Kind::Data | Kind::Nack(_) => self.reply(self.plane(), packet, parsed, from),
            Kind::Fragment => self.fragment(packet, parsed, from),
            Kind::ForControl => self.link.output.punt(packet),
            Kind::Idle => self.link.output.release(packet.frame),
            Kind::Refused(reason) => self.link.drop(packet.frame, reason),
        }
    }
}
