//! The kinds of Interest that a consumer sends, and whose turn it is.

use std::num::NonZeroU32;
use std::ops::Range;

use oche_wire::tlv::Sink;

use crate::packet::{Selectors, Stamp};

const CAN_BE_PREFIX: u32 = 33;
const MUST_BE_FRESH: u32 = 18;
const LIFETIME: u32 = 12;

/// One kind of Interest.
#[derive(Clone, Debug)]
pub struct Pattern {
    /// The workload's draws that it goes through.
    pub draws: Range<u32>,
    /// Its share of the Interests, beside the other patterns'.
    pub weight: NonZeroU32,
    /// How many names it asks for in turn, again and again. Without that it never repeats one.
    pub names: Option<NonZeroU32>,
    /// Whether its Interests have CanBePrefix.
    pub can_be_prefix: bool,
    /// Whether they have MustBeFresh.
    pub must_be_fresh: bool,
    /// Their InterestLifetime, if they state one.
    pub lifetime_ms: Option<u64>,
}

impl Pattern {
    /// Bare Interests for the first so many draws, with names that never repeat.
    pub fn plain(draws: usize) -> Self {
        Self {
            draws: 0..draws as u32,
            weight: NonZeroU32::MIN,
            names: None,
            can_be_prefix: false,
            must_be_fresh: false,
            lifetime_ms: None,
        }
    }
}

/// A pattern, and how far a consumer has come in it.
pub(crate) struct Cursor {
    pub pattern: Pattern,
    /// Absent if its Interests are bare.
    pub selectors: Option<Selectors>,
    draw: u32,
    /// If names repeat: which is next, and the serial number of the last Interest for each.
    name: u32,
    serials: Vec<u32>,
    credit: i64,
}

impl Cursor {
    /// Names that repeat are the same in every consumer. Others start at a random draw.
    pub fn new(pattern: Pattern) -> Self {
        let mut selectors = Selectors::default();
        let flags =
            [(pattern.can_be_prefix, CAN_BE_PREFIX), (pattern.must_be_fresh, MUST_BE_FRESH)];
        for (_, kind) in flags.into_iter().filter(|&(is_set, _)| is_set) {
            selectors.before_nonce.put_header(kind, 0);
        }
        pattern.lifetime_ms.inspect(|&time| selectors.after_nonce.put_integer(LIFETIME, time));
        let draws = pattern.draws.clone();
        Self {
            selectors: Some(selectors).filter(|selectors| selectors.size() > 0),
            draw: if pattern.names.is_some() { draws.start } else { fastrand::u32(draws) },
            name: 0,
            serials: Vec::new(),
            credit: 0,
            pattern,
        }
    }

    /// The stamp of its next name, if that goes in the Interest with this serial number.
    #[inline(always)]
    pub fn stamp(&self, serial: u32) -> Stamp {
        let serial = if self.pattern.names.is_some() { self.name } else { serial };
        Stamp { serial, draw: self.draw }
    }

    /// The serial number of the last Interest that had a stamp.
    #[inline(always)]
    pub fn serial_of(&self, stamp: Stamp) -> Option<u32> {
        match self.pattern.names {
            None => Some(stamp.serial),
            Some(_) => self.serials.get(stamp.serial as usize).copied(),
        }
    }

    /// Moves on from its next name, for which the Interest with this serial number has been sent.
    #[inline(always)]
    pub fn advance(&mut self, serial: u32) {
        let Range { start, end } = self.pattern.draws;
        self.draw = if self.draw + 1 == end { start } else { self.draw + 1 };
        if let Some(names) = self.pattern.names {
            match self.serials.get_mut(self.name as usize) {
                Some(last) => *last = serial,
                None => self.serials.push(serial),
            }
            self.name += 1;
            if self.name == names.get() {
                (self.name, self.draw) = (0, start);
            }
        }
    }
}

/// The pattern that is furthest behind its share. Over the sum of the weights each has exactly its
/// own, and they are interleaved.
#[inline(always)]
pub(crate) fn next_turn(cursors: &mut [Cursor]) -> &mut Cursor {
    if let [only] = cursors {
        return only;
    }
    let mut total = 0;
    for cursor in cursors.iter_mut() {
        let weight = i64::from(cursor.pattern.weight.get());
        (cursor.credit, total) = (cursor.credit + weight, total + weight);
    }
    let next = cursors.iter_mut().max_by_key(|it| it.credit).expect("a consumer has a pattern");
    next.credit -= total;
    next
}
