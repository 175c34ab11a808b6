//! A library's succinct trie: MARISA, by Susumu Yata, in the Rust port `rsmarisa`.

use oche_tables::Name;
use rsmarisa::{Agent, Keyset, Trie};

use crate::NameTable;

/// The library's flags.
#[derive(Clone, Copy)]
pub enum Tuning {
    /// Its defaults: three nested tries.
    Small = 0,
    /// One trie, and the largest cache.
    Fast = 0x81,
}

/// Every prefix as a key, with each value in as few bytes as hold the largest.
pub struct Marisa {
    trie: Trie,
    values: Vec<u8>,
    width: usize,
}

/// A slash after each component makes smaller keys than a type and a length before it.
fn spell(name: Name<'_>, key: &mut Vec<u8>) {
    key.clear();
    key.push(b'/');
    for component in name.components() {
        match component.as_bytes() {
            [8, ..253, value @ ..] if value.iter().all(|&byte| byte != b'/' && byte > 1) => {
                key.extend_from_slice(value);
            }
            whole => key.extend(whole.iter().flat_map(|byte| [1, 64 + byte / 16, 64 + byte % 16])),
        }
        key.push(b'/');
    }
}

impl Marisa {
    /// For distinct prefixes.
    pub fn new(routes: &[(Name<'_>, u32)], tuning: Tuning) -> std::io::Result<Self> {
        let (mut keys, mut key, mut trie) = (Keyset::new(), Vec::new(), Trie::new());
        for route in routes {
            spell(route.0, &mut key);
            keys.push_back_bytes(&key, 1.0)?;
        }
        trie.build(&mut keys, tuning as i32);
        let width = routes.iter().map(|route| route.1).fold(1, u32::max).ilog2() as usize / 8 + 1;
        let mut values = vec![0; width * routes.len()];
        for (index, (_, value)) in routes.iter().enumerate() {
            let place = width * keys.get(index).id();
            values[place..][..width].copy_from_slice(&value.to_le_bytes()[..width]);
        }
        Ok(Self { trie, values, width })
    }
}

impl NameTable for Marisa {
    fn lookup_batch(&self, names: &[Name<'_>], out: &mut [Option<u32>]) {
        let (mut agent, mut key) = (Agent::new(), Vec::with_capacity(256));
        for (&name, out) in names.iter().zip(out) {
            spell(name, &mut key);
            agent.set_query_bytes(&key);
            let mut longest = None;
            while self.trie.common_prefix_search(&mut agent) {
                longest = Some(agent.key().id());
            }
            *out = longest.map(|id| {
                let bytes = self.values[self.width * id..][..self.width].iter();
                bytes.rfold(0, |value, &byte| value << 8 | u32::from(byte))
            });
        }
    }

    fn bytes(&self) -> usize {
        self.trie.io_size() + self.values.len()
    }
}
