//! The steps that a burst takes, each over all of its packets.

use std::ops::Range;
use std::slice::{from_mut, from_ref};
use std::vec::Drain;

use oche_tables::snapshot::{RouteId, Snapshot};
use oche_wire::{FaceId, Name};

use super::Pipeline;
use super::fast_path::{Course, FastPath, Note};
use crate::frame::{Kind, Stage};
use crate::link;
use crate::packet::{Incoming, Parsed};
use crate::table::fib::{Fib, Route};
use crate::{BURST, DropReason, Face, Output, Peer, Plane, Received};

/// What is known of each packet, by its place in the burst.
pub(crate) struct Notes {
    fast: [Note; BURST],
    parses: [Parsed; BURST],
    runs: Vec<Run>,
    /// By place among the names that are looked up.
    routes: [RouteId; BURST],
}

/// Consecutive packets from one face.
struct Run {
    places: Range<usize>,
    face: FaceId,
    /// Whether they may take the fast path.
    is_open: bool,
}

/// The names to look up.
struct Names<'p> {
    list: [Name<'p>; BURST],
    count: usize,
}

impl<'p> Names<'p> {
    /// Returns the name's place, or for none a place past the end.
    #[inline]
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
            fast: [Note::default(); BURST],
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
    /// The route of a packet's name, if that was looked up.
    #[inline]
    fn by_name(&self, note: &Note) -> Option<Route<'a>> {
        let &route = self.routes.get(usize::from(note.lookup))?;
        Some(Route::of(self.snapshot.map_or(&[], |snapshot| snapshot.hops(route))))
    }
}

/// Finds the exits of one face's plain packets and rewrites them, or else diverts them.
#[inline(always)]
fn swap_labels<B: AsRef<[u8]>>(
    path: &FastPath<'_, impl AsRef<Face>>,
    found: &Found<'_, '_, B>,
    (packets, notes): (&mut [Received], &mut [Note]),
) {
    let mut has_interests = false;
    for note in &mut *notes {
        let exit = match note.course {
            Course::General | Course::Diverted => continue,
            Course::Back => path.lead_back(note),
            Course::ByName | Course::ByAnchor => {
                has_interests = true;
                let by_anchor = || found.snapshot.by_anchor(note.anchor);
                path.lead_on(note, found.by_name(note).unwrap_or_else(by_anchor))
            }
        };
        if exit.is_none() {
            note.course = Course::Diverted;
        }
    }
    if has_interests && path.shared.labels.are_many(path.from) {
        notes.iter().filter(|note| note.is_interest()).for_each(|note| path.prefetch_label(note));
    }
    for note in notes.iter_mut().take_while(|_| has_interests) {
        if note.is_interest() && path.relabel(note).is_none() {
            note.course = Course::Diverted;
        }
    }
    for (packet, note) in packets.iter_mut().zip(&*notes) {
        if !matches!(note.course, Course::General | Course::Diverted) {
            path.rewrite(&mut packet.frame, note);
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
        self.shard.has_cached = false;
        for run in burst.chunk_by(|a, b| a.face == b.face) {
            let places = start..start + run.len();
            start = places.end;
            let path = self.faces.get(run[0].face).map(|from| self.fast_path(plane, from));
            let is_open = path.as_ref().is_some_and(FastPath::is_open);
            let (fast, parses) =
                (&mut notes.fast[places.clone()], &mut notes.parses[places.clone()]);
            match &path {
                Some(path) if is_open => self.check(path, run, fast, parses, &mut names),
                Some(path) => self.parse(path.from, run, fast, parses, &mut names),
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
            let run = (&mut burst[places.clone()], &mut notes.fast[places.clone()]);
            swap_labels(&self.fast_path(plane, from), &found, run);
        }
        let mut packets = burst.drain(..);
        for Run { places, face, .. } in &notes.runs {
            let run = (&notes.fast[places.clone()], &mut notes.parses[places.clone()]);
            match self.faces.get(*face) {
                Some(from) => self.send_on(from, &mut packets, run, &found),
                None => packets
                    .by_ref()
                    .take(places.len())
                    .for_each(|packet| self.link.drop(packet.frame, DropReason::FaceClosed)),
            }
        }
    }

    /// Reads packets from a face that is open to the fast path.
    #[inline(always)]
    fn check<'p>(
        &self,
        path: &FastPath<'_, O::Face>,
        packets: &'p [Received],
        notes: &mut [Note],
        parses: &mut [Parsed],
        names: &mut Names<'p>,
    ) {
        for ((packet, note), parsed) in packets.iter().zip(notes).zip(parses) {
            match path.check(packet, note) {
                Some(name) => {
                    note.lookup = names.add((note.course == Course::ByName).then_some(name))
                }
                None => {
                    self.parse(path.from, from_ref(packet), from_mut(note), from_mut(parsed), names)
                }
            }
        }
    }

    /// Reads packets that take the general way.
    #[inline(never)]
    fn parse<'p>(
        &self,
        from: &Face,
        packets: &'p [Received],
        notes: &mut [Note],
        parses: &mut [Parsed],
        names: &mut Names<'p>,
    ) {
        let first_name = names.count;
        for ((packet, note), parsed) in packets.iter().zip(&mut *notes).zip(&mut *parses) {
            note.course = Course::General;
            note.lookup = names.add(parsed.read(packet, from, self.shared, self.link.worker));
            if self.shard.cs.is_on() {
                self.shard.cs.prefetch_bucket(parsed.hash);
            }
        }
        if self.shard.cs.is_on() && from.peer != Peer::Oche && names.count > first_name {
            self.spare_lookups(notes, parses, names, first_name);
        }
    }

    /// Starts fetching the cached Data that these packets ask for, and takes their names, which are
    /// those from `first` on, off the list.
    #[inline]
    fn spare_lookups(
        &self,
        notes: &mut [Note],
        parses: &mut [Parsed],
        names: &mut Names<'_>,
        first: usize,
    ) {
        let is_listed = |note: &Note| usize::from(note.lookup) < BURST;
        let hashes =
            notes.iter().zip(&*parses).map(|(note, it)| is_listed(note).then_some(it.hash));
        let cached = self.shard.cs.prefetch_packets(hashes);
        // Where routes are found on demand, it is lookups that keep them alive.
        let spared = if self.shared.settings.discovers { 0 } else { cached };
        names.count = first;
        for (number, (note, parsed)) in notes.iter_mut().zip(parses).enumerate() {
            let name = names.list.get(usize::from(note.lookup)).copied();
            parsed.is_cached = name.map(|_| cached >> number & 1 == 1);
            note.lookup = names.add(name.filter(|_| spared >> number & 1 == 0));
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
        (notes, parses): (&[Note], &mut [Parsed]),
        found: &Found<'a, '_, B>,
    ) {
        if from.peer != Peer::Oche {
            self.prefetch(parses);
        }
        let mut at = 0;
        while let (Some(note), Some(parsed)) = (notes.get(at), parses.get_mut(at)) {
            match note.course {
                Course::General => {}
                Course::Diverted => self.reread(from, &packets.as_slice()[0], parsed),
                Course::ByName | Course::ByAnchor | Course::Back => {
                    at += self.leave(packets, &notes[at..], from);
                    continue;
                }
            }
            let Received { frame, stage, .. } = packets.next().expect("each note has its packet");
            self.general(Incoming { frame, stage, parsed, from }, found.by_name(note));
            at += 1;
        }
        self.note_parents();
    }

    /// Starts fetching the PIT entries that some packets will meet, so that they wait together.
    #[inline]
    fn prefetch(&self, parses: &[Parsed]) {
        let pit = &self.shard.pit;
        for parsed in parses.iter().take_while(|_| pit.is_large()) {
            match parsed.kind {
                Kind::Data => pit.prefetch_entry(parsed.hash),
                _ => pit.prefetch_bucket(parsed.hash),
            }
        }
    }

    #[inline]
    fn fast_path(&self, plane: Plane, from: &'a Face) -> FastPath<'a, O::Face> {
        let has_origins = self.shared.labels.has_origins();
        FastPath { plane, shared: self.shared, faces: self.faces, from, now: self.now, has_origins }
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
            self.renew_routes(names, routes);
        }
    }

    /// Sends the first packet, which took the fast path, and those after it that go the same way. Returns
    /// how many.
    #[inline(never)]
    fn leave(&mut self, packets: &mut Drain<'_, Received>, notes: &[Note], from: &Face) -> usize {
        let Note { course, exit, .. } = notes[0];
        let alike = notes.iter().take_while(|note| (note.course, note.exit) == (course, exit));
        let (count, bytes) =
            alike.fold((0, 0), |(count, bytes), note| (count + 1, bytes + u64::from(note.payload)));
        let to = self.faces.get(exit).expect("a burst has one table of faces");
        for traffic in [from.received(self.link.worker), to.sent(self.link.worker)] {
            if course == Course::Back { &traffic.data } else { &traffic.interests }.add(count);
            traffic.bytes.add(bytes);
        }
        if course == Course::ByAnchor {
            self.totals.anchor_lookups.add(count);
        }
        let frames = packets.take(count as usize).map(|packet| packet.frame);
        self.link.output.relay(to, course == Course::Back, frames);
        count as usize
    }

    /// Returns a packet that has reliability fields, unless it has come before or another worker
    /// keeps its face's state. On a shared medium an Ack would not say who has the packet.
    #[inline(never)]
    fn acknowledge<'p>(&mut self, incoming: Incoming<'p>) -> Option<Incoming<'p>> {
        let (from, keeper) = (incoming.from, self.link.reliability.keeper(incoming.from.id));
        if from.is_multi_access {
            return Some(incoming);
        }
        if keeper != self.link.worker {
            self.link.output.hand_over(keeper, incoming.into_received(Stage::First));
            return None;
        }
        if self.link.take_reliably(
            from,
            &incoming.frame.bytes()[from.headroom..],
            incoming.packet(),
        ) {
            return Some(incoming);
        }
        self.link.drop(incoming.frame, DropReason::LinkDuplicate);
        None
    }

    /// The way that any packet can take. `by_name` is its route, if its name was looked up.
    #[inline(always)]
    fn general(&mut self, mut incoming: Incoming<'_>, by_name: Option<Route<'a>>) {
        let Incoming { parsed, from, stage, .. } = incoming;
        self.link.from = from.id;
        if parsed.is_reliable && stage == Stage::First {
            let Some(new) = self.acknowledge(incoming) else { return };
            incoming = new;
        }
        if stage == Stage::First && parsed.kind != Kind::Fragment {
            link::count(from.received(self.link.worker), parsed.kind, parsed.packet.range().len());
        } else if stage == Stage::Send {
            return self.link.send_reliably(from, incoming.frame);
        }
        match parsed.kind {
            Kind::Interest => {
                let route = match parsed.labelled {
                    Some(fields) if parsed.goes_by_anchor => {
                        self.totals.anchor_lookups.add(1);
                        Some(self.fib.by_anchor(fields.anchor))
                    }
                    _ => by_name,
                };
                self.interest(incoming, route);
            }
            Kind::Data | Kind::Nack(_) => self.reply(incoming),
            Kind::Fragment => self.fragment(incoming),
            Kind::ForControl => self.link.output.punt(incoming.into_received(stage)),
            Kind::Idle => self.link.output.release(incoming.frame),
            Kind::Refused(reason) => self.link.drop(incoming.frame, reason),
        }
    }
}
