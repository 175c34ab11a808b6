//! Lays sorted rows out as buckets of keys.

use super::bits::{Writer, compare, peek};
use super::huffman::Encoder;
use super::model::{self, Model};
use super::{BUCKET, MOST_BYTES, MOST_DEPTH, PADDING, Succinct};
use crate::envelope::{self, Fields};
use crate::flat::{Body, Header, Table};
use crate::rows::{Row, Rows, Symbol};

/// The bytes of a key that tell whether it starts another. Its bits are followed by zeros.
#[derive(Clone, Copy)]
struct Key<'a> {
    bytes: &'a [u8],
    length: usize,
    symbol: usize,
}

impl Key<'_> {
    fn shared(&self, other: &Self) -> usize {
        compare((self.bytes, 0), (other.bytes, 0), self.length.min(other.length)).0
    }
}

/// One thing that a bucket says.
#[derive(Clone, Copy)]
enum Item<'a> {
    Head(Key<'a>),
    Listed { cut: usize, symbol: Option<usize> },
    Next { share: usize, key: Key<'a>, from: usize },
}

/// The image of rows that fit a [`Budget`](crate::rows::Budget).
pub(crate) fn write(header: Header, all: &Rows<'_>) -> Table {
    let has_default = all.rows.first().is_some_and(|row| row.prefix.is_root());
    let (default, rows) = all.rows.split_at(has_default.into());
    let mut model = Vec::new();
    model::describe(rows.iter().map(|row| row.prefix), &mut model);
    let mut text = Vec::new();
    let (keys, depth) = sorted_keys(rows, &model, &mut text);
    let radix_bits = (keys.len() / (2 * BUCKET)).max(1).ilog2();

    let mut image = header.start_image(&all.values);
    image.extend(default.first().map_or(Symbol::NO_ROUTE, |row| row.hop).0.to_le_bytes());
    image.extend((keys.len() as u32).to_le_bytes());
    let longest = keys.iter().map(|key| key.length).max().unwrap_or(0);
    image.extend([longest, depth].into_iter().flat_map(|most| (most as u16).to_le_bytes()));
    image.push(radix_bits as u8);
    image.extend(model);
    let (buckets, starts) = write_buckets(&items(&keys), &mut image);

    let tops =
        keys.iter().step_by(BUCKET).map(|head| peek(head.bytes, 0) >> 32 >> (32 - radix_bits));
    let tops = Vec::from_iter(tops);
    let radix = (0..=1 << radix_bits).map(|top| tops.partition_point(|&other| other < top));
    let base = image.len() + 4 * ((1 << radix_bits) + 1 + starts.len());
    let word = |number| u32::try_from(number).expect("the budget bounds the image").to_le_bytes();
    image.extend(radix.chain(starts.iter().map(|start| base + start)).flat_map(word));
    image.extend(buckets.into_iter().chain([0; PADDING]));
    image.shrink_to_fit();
    envelope::seal(&mut image);
    let table = Succinct::open(&image, &header).expect("what is written can be read");
    Table::trusted(image, header, Body::Succinct(table))
}

/// The rows' keys, whose bytes go in `text`, and the most components that one has.
fn sorted_keys<'a>(rows: &[Row<'_>], image: &[u8], text: &'a mut Vec<u8>) -> (Vec<Key<'a>>, usize) {
    let model = Model::open(image, &mut Fields(image)).expect("it has just been written");
    let (mut bytes, mut ends, mut depth) = ([0; MOST_BYTES], [0; MOST_DEPTH], 0);
    let lengths = Vec::from_iter(rows.iter().map(|row| {
        let done = model.encode(image, row.prefix, &mut bytes, &mut ends);
        debug_assert_eq!(done.components, row.prefix.components().count());
        text.extend_from_slice(&bytes[..done.bits.div_ceil(8)]);
        depth = depth.max(done.components);
        done.bits
    }));
    let mut rest = &text[..];
    let mut keys = Vec::from_iter(rows.iter().zip(lengths).map(|(row, length)| {
        let bytes = rest.split_off(..length.div_ceil(8)).expect("each was added");
        Key { bytes, length, symbol: row.hop.index() }
    }));
    keys.sort_unstable_by_key(|key| (key.bytes, key.length));
    (keys, depth)
}

fn items<'a>(keys: &[Key<'a>]) -> Vec<Item<'a>> {
    // The last key, after those that start it.
    let (mut items, mut chain, mut parting) = (Vec::new(), Vec::<Key<'_>>::new(), 0);
    for (index, &key) in keys.iter().enumerate() {
        let shared = chain.last().map_or(0, |last| last.shared(&key));
        let extends = chain.last().is_some_and(|last| last.length == shared);
        chain.truncate(chain.partition_point(|it| it.length <= shared));
        chain.push(key);
        if index % BUCKET == 0 {
            items.push(Item::Head(key));
            let lengths = [key.length].into_iter().chain(chain.iter().rev().map(|it| it.length));
            items.extend(chain.iter().rev().zip(lengths).map(|(it, last)| Item::Listed {
                cut: 1 + last - it.length,
                symbol: Some(it.symbol),
            }));
            items.push(Item::Listed { cut: 0, symbol: None });
            parting = 0;
        } else if extends {
            items.push(Item::Next { share: 0, key, from: shared });
        } else {
            let step = shared.cast_signed() - std::mem::replace(&mut parting, shared).cast_signed();
            let share = 1 + (step << 1 ^ step >> 63).cast_unsigned();
            items.push(Item::Next { share, key, from: shared + 1 });
        }
    }
    items
}

/// Appends the decoders to the image. Returns the buckets, and where each starts among them.
fn write_buckets(items: &[Item<'_>], image: &mut Vec<u8>) -> (Vec<u8>, Vec<usize>) {
    let fit = |number: &dyn Fn(Item<'_>) -> Option<usize>| {
        Encoder::fit(items.iter().filter_map(|&item| number(item)))
    };
    let symbols = fit(&|item| match item {
        Item::Head(_) => None,
        Item::Listed { symbol, .. } => symbol,
        Item::Next { key, .. } => Some(key.symbol),
    });
    let size = |key: Key<'_>, from| symbols.encode(key.symbol).1 + key.length - from;
    let cuts = fit(&|it| if let Item::Listed { cut, .. } = it { Some(cut) } else { None });
    let shares = fit(&|it| if let Item::Next { share, .. } = it { Some(share) } else { None });
    let sizes =
        fit(&|it| if let Item::Next { key, from, .. } = it { Some(size(key, from)) } else { None });
    [&cuts, &shares, &sizes, &symbols].iter().for_each(|encoder| encoder.describe(image));

    let (mut bits, mut starts) = (Writer::default(), Vec::new());
    for &item in items {
        match item {
            Item::Head(key) => {
                bits.align();
                starts.push(bits.bytes.len());
                bits.bytes.extend((key.length as u16).to_le_bytes());
                bits.copy(key.bytes, 0..key.length);
            }
            Item::Listed { cut, symbol } => {
                cuts.put(&mut bits, cut);
                symbol.into_iter().for_each(|symbol| symbols.put(&mut bits, symbol));
            }
            Item::Next { share, key, from } => {
                shares.put(&mut bits, share);
                sizes.put(&mut bits, size(key, from));
                symbols.put(&mut bits, key.symbol);
                bits.copy(key.bytes, from..key.length);
            }
        }
    }
    (bits.bytes, starts)
}
