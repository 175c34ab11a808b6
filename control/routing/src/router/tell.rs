//! What a neighbour is sent, and in which order.
//!
//! Records are made from the journals only when the window has room, so nothing piles up for a
//! slow neighbour.

use oche_wire::{AnchorId, Distance, FaceId};

use crate::Time;
use crate::journal::Versions;
use crate::lscr::Topology;
use crate::neighbor::Neighbor;
use crate::neighbor::hearing::{Heard, Hearing};
use crate::neighbor::telling::{Recall, Telling, Told};
use crate::prefixes::{Slot, Table};
use crate::record::{Ask, Claim, Record, Round};
use crate::routes::Routes;
use crate::trees::Trees;

/// What there is to say to any neighbour.
#[derive(Clone, Copy)]
pub(crate) struct News<'a> {
    pub routes: &'a Routes,
    pub table: &'a Table,
    pub topology: Option<&'a Topology>,
    pub trees: &'a Trees,
    /// The ends of the journals.
    pub heads: Versions,
    /// How much of them may be sent.
    pub limit: Versions,
    pub round: Round,
}

impl Neighbor {
    /// The next payload for this neighbour.
    pub fn transmit(&mut self, now: Time, news: News<'_>) -> Option<Vec<u8>> {
        let Self { face, heard, hearing, telling, acknowledged, channel, .. } = self;
        let mut speaker = Speaker { face: *face, heard, hearing, telling, acknowledged, news };
        channel.transmit(now, || speaker.next_body())
    }
}

struct Speaker<'a> {
    face: FaceId,
    heard: &'a Heard,
    hearing: &'a Hearing,
    telling: &'a mut Telling,
    acknowledged: &'a mut Option<Versions>,
    news: News<'a>,
}

impl Speaker<'_> {
    fn next_body(&mut self) -> Option<Vec<u8>> {
        if self.has_room() {
            self.ask();
            self.acknowledge();
            if let Some(ask) = self.ask_to_answer() {
                self.tell_all();
                self.answer(ask);
                self.mark();
            }
        }
        self.telling.writer.pop()
    }

    fn has_room(&self) -> bool {
        !self.telling.writer.has_full_body()
    }

    fn put(&mut self, record: Record<'_>) {
        self.telling.writer.put(record);
    }

    fn is_draft(&self) -> bool {
        self.news.round != Round::FINAL
    }

    fn ask(&mut self) {
        let number = self.heard.ask;
        if self.telling.last_ask.replace(number) != Some(number) {
            let drafts = self.is_draft() && self.heard.round != Some(Round::FINAL);
            self.put(Record::Ask(Ask { number, drafts, seconds: true }));
        }
    }

    /// Acknowledges a mark only once the engine forwards by all that came before it.
    fn acknowledge(&mut self) {
        if let Some(mark) = self.hearing.staged.installed().mark
            && self.telling.last_installed.replace(mark) != Some(mark)
        {
            self.put(Record::Installed(mark));
        }
    }

    /// An ask waits for the engine too, so that what is recalled is what the engine goes by.
    fn ask_to_answer(&self) -> Option<Ask> {
        if self.is_draft() {
            self.hearing.requests.ask.filter(|ask| ask.drafts)
        } else {
            self.hearing.staged.installed().ask
        }
    }

    /// Distances overtake prefixes, except in the first pass: see `Entry::after_prefixes`.
    fn tell_all(&mut self) {
        self.recall();
        if self.telling.complete {
            self.tell_routes();
        }
        self.tell_trees();
        self.tell_prefixes();
        self.tell_routes();
    }

    /// Reads the neighbour's old reports back to it, in case it has lost them.
    fn recall(&mut self) {
        let table = self.news.table;
        if let Recall::Routes = self.telling.recall {
            self.telling.recall = Recall::Done;
            if self.heard.round.is_some() && !self.hearing.is_complete() {
                for (anchor, report) in &self.heard.reports {
                    self.telling.writer.put(Record::RecalledRoute(*anchor, *report));
                }
                self.telling.recall = Recall::PrefixesFrom(Slot(0));
            }
        }
        if let Recall::PrefixesFrom(first) = self.telling.recall {
            for slot in table.prefixes.slots_from(first) {
                if !self.has_room() {
                    self.telling.recall = Recall::PrefixesFrom(slot);
                    return;
                }
                if let Some(anchor) = table.bindings(slot).heard_from(self.face).nearest {
                    let name = table.prefixes[slot].name.as_name();
                    self.put(Record::Prefix(Claim::Recalled(anchor), name));
                }
            }
            self.telling.recall = Recall::Done;
        }
    }

    fn tell_prefixes(&mut self) {
        let News { table, limit, .. } = self.news;
        while self.has_room() {
            let Some(slot) = table.journal.step(&mut self.telling.sent.prefixes, limit.prefixes)
            else {
                return self.telling.repeats.append(&mut self.telling.held);
            };
            let mut binding = table.bindings(slot).told();
            binding.second.take_if(|_| !self.hearing.requests.ask.is_some_and(|ask| ask.seconds));
            self.put(Record::Prefix(Claim::Bound(binding), table.prefixes[slot].name.as_name()));
        }
    }

    fn tell_routes(&mut self) {
        let News { routes, topology, limit, .. } = self.news;
        if let Some(topology) = topology {
            return self.tell_topology(topology);
        }
        while self.has_room() {
            let changed = routes.journal.step(&mut self.telling.sent.routes, limit.routes);
            match changed.or_else(|| self.telling.repeats.pop_first()) {
                Some(anchor) => self.tell_route(anchor),
                None => return,
            }
        }
    }

    fn tell_route(&mut self, anchor: AnchorId) {
        self.telling.repeats.remove(&anchor);
        let sent = self.telling.sent;
        // A repeat of a route that has changed since comes in its turn.
        let entry = self.news.routes.entry(anchor).filter(|entry| entry.version <= sent.routes);
        if let Some(entry) = entry {
            let mut report = entry.report(self.is_draft());
            if entry.after_prefixes > sent.prefixes {
                report.distance = Distance::INFINITE;
                self.telling.held.insert(anchor);
            }
            self.telling
                .told
                .insert(anchor, Told { sequence: report.sequence, wanted: report.wanted });
            self.put(Record::Route(anchor, report));
        }
    }

    /// Floods advertisements, which for a new neighbour is the exchange of the whole database.
    fn tell_topology(&mut self, topology: &Topology) {
        while self.has_room() {
            let Telling { repeats, sent, .. } = &mut *self.telling;
            if let Some(origin) = repeats.pop_first() {
                self.put(Record::Aged(origin));
            } else if let Some(node) =
                topology.journal.step(&mut sent.routes, self.news.limit.routes)
            {
                if let Some((origin, advertisement)) =
                    topology.news_for(self.face, node, self.telling.complete)
                {
                    self.put(Record::Router(origin, advertisement));
                }
            } else {
                return;
            }
        }
    }

    fn tell_trees(&mut self) {
        let (trees, is_draft) = (self.news.trees, self.is_draft());
        let Telling { owed, stances, writer, .. } = &mut *self.telling;
        let owed = owed.get_or_insert_with(|| trees.names().cloned().collect());
        let mut ready = owed.extract_if(.., |name| is_draft || trees.is_installed(name));
        while !writer.has_full_body()
            && let Some(name) = ready.next()
        {
            let stance = trees.stance(&name, self.face);
            if stance != stances.get(&name).copied() {
                writer.put(Record::Tree(stance, name.as_name()));
                match stance {
                    Some(stance) => stances.insert(name, stance),
                    None => stances.remove(&name),
                };
            }
        }
    }

    /// Says that everything has been sent. The neighbour may use this router from here on, so
    /// from here on its acknowledgements are waited for.
    fn answer(&mut self, ask: Ask) {
        let News { heads, limit, round, .. } = self.news;
        let owes_trees = self.telling.owed.as_ref().is_none_or(|owed| !owed.is_empty());
        let all_sent =
            self.has_room() && limit == heads && self.telling.sent == heads && !owes_trees;
        let answer = Some((ask.number, round));
        if all_sent && std::mem::replace(&mut self.telling.last_answer, answer) != answer {
            self.put(Record::Complete(ask.number, round));
            self.telling.complete = !self.is_draft();
            self.acknowledged.get_or_insert(heads);
        }
    }

    fn mark(&mut self) {
        let sent = self.telling.sent;
        if self.telling.complete && self.telling.last_mark.replace(sent) != Some(sent) {
            self.put(Record::Mark(sent));
        }
    }
}
