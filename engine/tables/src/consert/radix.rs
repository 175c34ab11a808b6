//! Character and binary tries (§2.6 and §2.7), which need no `#` because their alphabets are finite.
//!
//! Both run over a name's encoding, whose lengths keep the components apart. A name is followed by a
//! zero byte, which starts no component, so that one which ends at an inner node has an edge to take.
//!
//! The paper builds every node, 479 million for a million prefixes. But along a chain of single
//! children Pass Two's set stops changing after two steps, so two nodes can stand for any chain.

use oche_wire::Name;

use super::passes::Outcome;
use super::tree::Node;
use super::{Goal, Sets, Size, Tree};
use crate::BuildError;
use crate::rows::{Row, Symbol, shared_length};

/// What an edge of a [`RadixTable`]'s trie stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Alphabet {
    /// A byte.
    Character,
    /// A bit, which makes CONSERT the ORTC algorithm.
    Binary,
}

impl Alphabet {
    fn bits(self) -> u16 {
        match self {
            Self::Character => 8,
            Self::Binary => 1,
        }
    }

    fn letters(self) -> u16 {
        1 << self.bits()
    }

    /// How far above the low end of its byte the letter that starts at bit `at` lies.
    fn shift(self, at: u16) -> u16 {
        8 - self.bits() - at % 8
    }

    fn letter(self, key: &[u8], at: u16) -> u16 {
        u16::from(key[usize::from(at / 8)]) >> self.shift(at) & (self.letters() - 1)
    }
}

/// The fewest prefixes of bytes or bits that forward as some routes do.
#[derive(Clone, Debug)]
pub struct RadixTable {
    /// Sorted, so the root comes first.
    entries: Vec<Entry>,
    values: Vec<u32>,
    size: Size,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    /// Padded with zero bits.
    key: Box<[u8]>,
    bits: u16,
    hop: Symbol,
    /// The longest other entry that covers it.
    above: u32,
}

impl Entry {
    fn new(key: &[u8], bits: u16, hop: Symbol) -> Self {
        let mut key: Box<[u8]> = key[..usize::from(bits.div_ceil(8))].into();
        if let Some(last) = key.last_mut() {
            *last &= u8::MAX << (bits.wrapping_neg() % 8);
        }
        Self { key, bits, hop, above: 0 }
    }

    fn covers(&self, key: &[u8]) -> bool {
        shared_bits(&self.key, key) >= self.bits
    }
}

impl RadixTable {
    /// Compresses routes that are given as to [`ComponentTrie::build`](super::ComponentTrie::build).
    ///
    /// # Errors
    /// As [`Builder::build`](crate::Builder::build).
    pub fn build<'a, 'h>(
        routes: impl IntoIterator<Item = (Name<'a>, &'h [u32])>,
        alphabet: Alphabet,
    ) -> Result<Self, BuildError> {
        let (rows, sets) = Sets::rows(routes)?;
        let tree = push_down(&rows.rows, alphabet);
        let outcomes = tree.compress(&rows.rows, &sets, Goal::FewestEntries);
        let (mut entries, mut nodes) = (Vec::new(), 1);
        for (index, (node, outcome)) in tree.nodes.iter().zip(outcomes).enumerate() {
            let Outcome { hop, has_entry, has_wildcard, survives } = outcome;
            let key = node.key(&rows.rows);
            if survives {
                nodes += usize::from(
                    (node.bits - tree.nodes[node.parent as usize].bits) / alphabet.bits(),
                );
            }
            if has_entry {
                entries.push(Entry::new(key, node.bits, hop));
            }
            if has_wildcard {
                let letter =
                    |child: usize| alphabet.letter(tree.nodes[child].key(&rows.rows), node.bits);
                let taken: Vec<_> = tree.children(index).map(letter).collect();
                let mut other = Entry::new(key, node.bits, hop).key.into_vec();
                other.resize(usize::from(node.bits / 8) + 1, 0);
                for letter in (0..alphabet.letters()).filter(|letter| !taken.contains(letter)) {
                    let mut key = other.clone();
                    key[other.len() - 1] |= (letter << alphabet.shift(node.bits)) as u8;
                    entries.push(Entry::new(
                        &key,
                        node.bits + alphabet.bits(),
                        sets.hops(&node.set)[0],
                    ));
                    nodes += 1;
                }
            }
        }
        entries.sort();
        for index in 1..entries.len() {
            entries[index].above = covering(&entries[..index], &entries[index].key) as u32;
        }
        let size = Size { entries: entries.len(), nodes, ..Size::default() };
        Ok(Self { entries, values: sets.into_values(rows), size })
    }

    /// A hop of the longest prefix of `name`. It searches the entries, and is not built for speed.
    pub fn lookup(&self, name: Name<'_>) -> Option<u32> {
        let key = [name.as_bytes(), &[0]].concat();
        let before = &self.entries[..self.entries.partition_point(|entry| *entry.key <= *key)];
        before[covering(before, &key)].hop.value(&self.values)
    }

    /// The paper's counts.
    pub fn size(&self) -> Size {
        self.size
    }
}

/// The longest entry that covers a key, given all the entries that sort before it.
fn covering(before: &[Entry], key: &[u8]) -> usize {
    let mut index = before.len() - 1;
    while !before[index].covers(key) {
        index = before[index].above as usize;
    }
    index
}

fn shared_bits(a: &[u8], b: &[u8]) -> u16 {
    let bytes = shared_length(a, b);
    let bits = a.get(bytes).zip(b.get(bytes)).map_or(0, |(a, b)| (a ^ b).leading_zeros());
    8 * bytes as u16 + bits as u16
}

/// *Pass One*. The children that it would add to a node are only counted, in [`Node::others`].
fn push_down(rows: &[Row<'_>], alphabet: Alphabet) -> Tree {
    let (step, key) = (alphabet.bits(), |row: usize| rows[row].prefix.as_bytes());
    let mut nodes = vec![Node { others: alphabet.letters(), ..Node::default() }];
    // The path to the present node, each node with the rows that are yet to go under it.
    let mut path = vec![(0, 0..rows.len())];
    while let Some((parent, mut rest)) = path.pop() {
        if rest.is_empty() {
            continue;
        }
        let (row, Node { bits: start, set, .. }) = (rest.start, nodes[parent]);
        if 8 * key(row).len() == usize::from(start) {
            nodes[parent].set = rows[row].hop;
            path.push((parent, row + 1..rest.end));
            continue;
        }
        let letter = |row: &Row<'_>| alphabet.letter(row.prefix.as_bytes(), start);
        rest.start +=
            rows[rest.clone()].partition_point(|other| letter(other) == letter(&rows[row]));
        let end = shared_bits(key(row), key(rest.start - 1)) / step * step;

        // A chain keeps its first node, where an entry would go, its last, and the one before that.
        let mut depths = vec![start + step, (end - step).max(start + step), end];
        depths.dedup();
        let mut last = parent;
        for bits in depths {
            nodes[last].others -= 1;
            let (parent, others) = (last as u32, alphabet.letters());
            last = nodes.len();
            nodes.push(Node { parent, end: 0, set, row: row as u32, bits, others });
        }
        path.extend([(parent, rest.clone()), (last, row..rest.start)]);
    }
    Tree::from_preorder(nodes)
}
