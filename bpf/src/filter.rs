//! Which frames the program keeps from the kernel.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use libbpf_rs::{MapCore, MapFlags, MapHandle};
use oche_wire::ethernet::Mac;
use oche_wire::ip::{self, Flow};

use crate::libbpf::os_error;
use crate::state::{State, vlan_key};

/// Which of the NDN frames between two addresses a rule is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Share {
    /// Signalling, and packets that start with a label and a tag.
    OnlyOche = 1,
    /// All of them.
    All = 2,
}

/// Some frames of a face.
#[derive(Clone, Copy, Debug)]
pub enum Rule {
    /// The whole datagrams of a flow. A source port of zero stands for any.
    Udp(Flow),
    /// NDN over Ethernet.
    Ethernet {
        /// The destination.
        to: Mac,
        /// The source, unless any will do.
        from: Option<Mac>,
        /// Which of those frames.
        share: Share,
    },
    /// Those of the neighbour that [`State::set_neighbor`] names.
    Neighbor,
}

/// A map, by its place in [`Filter::maps`], and a key of it.
type Key = (usize, Vec<u8>);

/// The rules that a program has.
pub struct Filter {
    /// `flows` and `stations`.
    maps: [MapHandle; 2],
    entries: BTreeMap<Key, Share>,
    state: Arc<State>,
    /// The VLANs that may have a neighbour.
    learning: Vec<Option<u16>>,
}

impl Filter {
    pub(crate) fn new(maps: [MapHandle; 2], state: Arc<State>) -> Self {
        Self { maps, entries: BTreeMap::new(), state, learning: Vec::new() }
    }

    /// Replaces the rules, each with its VLAN. One that stays loses no frame meanwhile.
    pub fn set(&mut self, rules: impl IntoIterator<Item = (Option<u16>, Rule)>) -> io::Result<()> {
        let (mut wanted, mut learning) = (BTreeMap::<Key, Share>::new(), Vec::new());
        for (vlan, rule) in rules {
            let (map, addresses, share) = match rule {
                Rule::Udp(flow) => (0, flow_key(flow), Share::All),
                Rule::Ethernet { to, from, share } => {
                    (1, [to.0, from.unwrap_or_default().0].concat(), share)
                }
                Rule::Neighbor => {
                    learning.push(vlan);
                    continue;
                }
            };
            let key = (map, [&addresses[..], &vlan_key(vlan).to_ne_bytes()].concat());
            wanted.entry(key).and_modify(|other| *other = share.max(*other)).or_insert(share);
        }
        let former = std::mem::replace(&mut self.learning, learning).into_iter();
        former
            .filter(|vlan| !self.learning.contains(vlan))
            .for_each(|vlan| self.state.clear_neighbor(vlan));
        for ((map, key), _) in self.entries.extract_if(.., |key, _| !wanted.contains_key(key)) {
            self.maps[map].delete(&key).map_err(os_error)?;
        }
        for (key, share) in wanted {
            if self.entries.get(&key) != Some(&share) {
                self.maps[key.0].update(&key.1, &[share as u8], MapFlags::ANY).map_err(os_error)?;
                self.entries.insert(key, share);
            }
        }
        Ok(())
    }
}

/// The program's `struct flow`, up to its VLAN.
fn flow_key(Flow { source, destination }: Flow) -> Vec<u8> {
    let addresses = [source, destination].map(|end: SocketAddr| ip::widen(end.ip()).octets());
    let ports = [source, destination].map(|end| end.port().to_be_bytes());
    [addresses.as_flattened(), ports.as_flattened()].concat()
}
