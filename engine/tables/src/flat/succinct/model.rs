//! From a name to a short string of bits, by a code for each symbol that depends on the three before.
//!
//! ```text
//! symbols u16 | rows u16 | context bits u8 | symbol u16 × 258 | row u16 × 2^bits
//!             | code u16 × symbols × rows
//! ```
//!
//! A code depends only on what precedes it, so a prefix's bits start those of every name under it.
//! A name is therefore encoded once and compared as bits, and nothing in the table is ever decoded.

use ahash::AHashMap;
use oche_wire::Name;

use super::huffman::{self, Entry, LONGEST};
use crate::OpenError::{self, Malformed};
use crate::envelope::{Fields, array_at};

/// Beside the bytes, the mark between two components, and the one before any that is not a short
/// generic one, which is then spelled out whole.
const SLASH: usize = 256;
const WHOLE: usize = 257;
const LETTERS: usize = 258;

/// Symbols are numbered by frequency. In a context, each takes so many bits, and the rare are alike.
const CLASS_BITS: usize = 5;
const ORDER: usize = 3;

/// What is told of a name, letter by letter. It says whether to go on.
trait Listener {
    fn letter(&mut self, letter: usize) -> bool;
    fn end_component(&mut self) -> bool {
        true
    }
}

impl<F: FnMut(usize)> Listener for F {
    fn letter(&mut self, letter: usize) -> bool {
        self(letter);
        true
    }
}

#[inline(always)]
fn spell(name: Name<'_>, listener: &mut impl Listener) {
    for (index, component) in name.components().enumerate() {
        let (is_plain, bytes) = match component.as_bytes() {
            [8, ..253, value @ ..] => (true, value),
            whole => (false, whole),
        };
        let goes_on = (index == 0 || listener.letter(SLASH))
            && (is_plain || listener.letter(WHOLE))
            && bytes.iter().all(|&byte| listener.letter(byte.into()))
            && listener.end_component();
        if !goes_on {
            return;
        }
    }
}

#[inline(always)]
fn after(context: usize, symbol: usize) -> usize {
    context << CLASS_BITS | symbol.min((1 << CLASS_BITS) - 1)
}

/// Appends the model that makes these prefixes and itself smallest, or nearly.
pub(super) fn describe<'a>(prefixes: impl Iterator<Item = Name<'a>> + Clone, image: &mut Vec<u8>) {
    let mut frequencies = [0_u64; LETTERS];
    prefixes.clone().for_each(|it| spell(it, &mut |letter: usize| frequencies[letter] += 1));
    let mut letters = Vec::from_iter((0..LETTERS).filter(|&letter| frequencies[letter] > 0));
    letters.sort_by_key(|&letter| std::cmp::Reverse(frequencies[letter]));
    // The last symbol stands for every letter that no prefix has.
    let (mut symbols, width) = ([letters.len(); LETTERS], letters.len() + 1);
    (0..).zip(&letters).for_each(|(symbol, &letter)| symbols[letter] = symbol);

    // What a prefix shares with the one before it is seldom stored, so it counts for far less.
    let (mut counts, mut previous, mut spelled) = (AHashMap::new(), Vec::new(), Vec::new());
    let mut fresh = 0;
    for prefix in prefixes {
        spelled.clear();
        spell(prefix, &mut |letter: usize| spelled.push(symbols[letter]));
        let shared = previous.iter().zip(&spelled).take_while(|(a, b)| a == b).count();
        let history = spelled[shared.saturating_sub(ORDER)..shared].iter().copied();
        let mut context = history.fold(0, after);
        for &symbol in &spelled[shared..] {
            let row = counts.entry(context & mask(ORDER)).or_insert_with(|| vec![0; width]);
            row[symbol] += 1;
            context = after(context, symbol);
        }
        fresh += spelled.len() - shared;
        std::mem::swap(&mut previous, &mut spelled);
    }
    let order = (0..=ORDER).rfind(|&order| 64 << (order * CLASS_BITS) <= fresh).unwrap_or(0);
    let (contexts, rows) = share_rows(counts, order, width);

    image.extend([width, rows.len()].into_iter().flat_map(|count| (count as u16).to_le_bytes()));
    image.push((order * CLASS_BITS) as u8);
    image.extend(symbols.iter().chain(&contexts).flat_map(|&it| (it as u16).to_le_bytes()));
    let codes = rows.iter().flat_map(|counts| huffman::codes(counts));
    image.extend(codes.flat_map(|code| code.0.to_le_bytes()));
}

fn mask(order: usize) -> usize {
    (1 << (order * CLASS_BITS)) - 1
}

/// Each context's row, and each row's counts. A context has a row of its own if that saves more than
/// the row takes. Otherwise it is pooled with those that end alike.
fn share_rows(
    counts: AHashMap<usize, Vec<u64>>,
    order: usize,
    width: usize,
) -> (Vec<usize>, Vec<Vec<u64>>) {
    let pool = |counts: &[(usize, Vec<u64>)], order| {
        let mut pooled = std::collections::BTreeMap::new();
        for (context, row) in counts {
            let sums = pooled.entry(context & mask(order)).or_insert_with(|| vec![0; width]);
            sums.iter_mut().zip(row).for_each(|(sum, count)| *sum += count);
        }
        pooled
    };
    let cost = |row: &[u64], by: &[u64]| -> u64 {
        row.iter().zip(huffman::codes(by)).map(|(count, code)| count * code.length() as u64).sum()
    };
    let mut left = Vec::from_iter(pool(&Vec::from_iter(counts), order));
    let (mut contexts, mut rows) = (vec![0; mask(order) + 1], vec![vec![0; width]]);
    let mut places = AHashMap::new();
    for order in (1..=order).rev() {
        let shorter = pool(&left, order - 1);
        left.retain(|(context, row)| {
            let pooled = cost(row, &shorter[&(context & mask(order - 1))]);
            let is_worth_it = pooled > cost(row, row) + 16 * width as u64;
            if is_worth_it {
                places.insert((order, *context), rows.len());
                rows.push(row.clone());
            }
            !is_worth_it
        });
        left = Vec::from_iter(pool(&left, order - 1));
    }
    left.pop().into_iter().for_each(|(_, row)| rows[0] = row);
    for (context, row) in contexts.iter_mut().enumerate() {
        let mut own = (1..=order).rev().filter_map(|it| places.get(&(it, context & mask(it))));
        *row = own.next().copied().unwrap_or(0);
    }
    (contexts, rows)
}

/// Where a model's tables lie.
#[derive(Clone, Copy)]
pub(super) struct Model {
    symbols: usize,
    contexts: usize,
    codes: usize,
    width: usize,
    mask: usize,
}

/// What [`Model::encode`] has written.
#[derive(Clone, Copy, Default)]
pub(super) struct Encoded {
    pub bits: usize,
    pub components: usize,
}

impl Model {
    /// `fields` is the rest of `image`.
    pub fn open(image: &[u8], fields: &mut Fields<'_>) -> Result<Self, OpenError> {
        let mut count = || fields.array().map(|bytes| usize::from(u16::from_le_bytes(bytes)));
        let (width, rows) = (count()?, count()?);
        let [bits] = fields.array()?.map(usize::from);
        if bits > ORDER * CLASS_BITS {
            return Err(Malformed("model"));
        }
        let mut table = |count: usize, is_sound: &dyn Fn(u16) -> bool| {
            let (start, entries) = (image.len() - fields.0.len(), fields.bytes(2 * count)?);
            let is_sound = entries.as_chunks().0.iter().all(|&it| is_sound(u16::from_le_bytes(it)));
            is_sound.then_some(start).ok_or(Malformed("model"))
        };
        Ok(Self {
            symbols: table(LETTERS, &|symbol| usize::from(symbol) < width)?,
            contexts: table(1 << bits, &|row| usize::from(row) < rows)?,
            codes: table(width * rows, &|code| {
                Entry(code).length() <= LONGEST && Entry(code).value() >> Entry(code).length() == 0
            })?,
            width,
            mask: (1 << bits) - 1,
        })
    }

    /// The most bits that a name of this size can take: a component of two bytes can be four letters.
    pub const fn most_bits(bytes: usize) -> usize {
        2 * bytes * LONGEST
    }

    /// Writes a name's bits, and the place at which each component ends. It stops where either has no
    /// more room, or where the name says what no prefix does. The last 8 of `bytes` hold no bit of it.
    #[inline(always)]
    pub fn encode(
        self,
        image: &[u8],
        name: Name<'_>,
        bytes: &mut [u8],
        ends: &mut [u16],
    ) -> Encoded {
        let table =
            |start: usize, count: usize| &image[start..][..2 * count].as_chunks().0[..count];
        bytes[..8].fill(0);
        let mut writer = Speller {
            symbols: table(self.symbols, LETTERS),
            contexts: table(self.contexts, self.mask + 1),
            codes: image[self.codes..].as_chunks().0,
            width: self.width,
            context: 0,
            word: 0,
            done: Encoded::default(),
            bytes,
            ends,
        };
        spell(name, &mut writer);
        writer.done
    }
}

struct Speller<'a> {
    symbols: &'a [[u8; 2]],
    contexts: &'a [[u8; 2]],
    codes: &'a [[u8; 2]],
    width: usize,
    context: usize,
    /// The latest bits, at its low end.
    word: u64,
    done: Encoded,
    bytes: &'a mut [u8],
    ends: &'a mut [u16],
}

impl Listener for Speller<'_> {
    #[inline(always)]
    fn letter(&mut self, letter: usize) -> bool {
        let read = |table: &[[u8; 2]], at: usize| u16::from_le_bytes(array_at(&table[at], 0));
        let symbol = usize::from(read(self.symbols, letter));
        let row = read(self.contexts, self.context & (self.contexts.len() - 1));
        let code = Entry(read(self.codes, usize::from(row) * self.width + symbol));
        let (at, length) = (self.done.bits, code.length());
        let Some(room) = self.bytes.get_mut(at / 8..at / 8 + 8).filter(|_| length > 0) else {
            return false;
        };
        self.word = self.word << length | code.value() as u64;
        room.copy_from_slice(&(self.word << (64 - at % 8 - length)).to_be_bytes());
        (self.context, self.done.bits) = (after(self.context, symbol), at + length);
        true
    }

    #[inline(always)]
    fn end_component(&mut self) -> bool {
        let Some(end) = self.ends.get_mut(self.done.components) else { return false };
        *end = self.done.bits as u16;
        self.done.components += 1;
        self.done.components < self.ends.len()
    }
}
