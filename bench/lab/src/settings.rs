//! Writing a lab router's configuration.

use std::fmt::Write;

use oche_formats::config::{Peer, Protocol};

/// What can differ between a lab's routers.
#[derive(Clone, Debug)]
pub struct Settings {
    /// A worker runs on each.
    pub cores: Vec<usize>,
    /// How long workers poll before they sleep. Routers that share cores should not.
    pub spin_us: u32,
    /// The routing protocol.
    pub protocol: Protocol,
    /// The text of its route file.
    pub routes: String,
    /// More of the `[routing]` table, and any further tables.
    pub more: String,
}

impl Default for Settings {
    /// Two workers, which share a core if there is only one.
    fn default() -> Self {
        Self {
            cores: cores().into_iter().cycle().take(2).collect(),
            spin_us: 0,
            protocol: Protocol::Dcr,
            routes: String::new(),
            more: String::new(),
        }
    }
}

/// The cores that this thread may use.
pub fn cores() -> Vec<usize> {
    core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
}

/// One end of a link.
#[derive(Clone, Debug)]
pub(crate) struct End {
    pub face: String,
    pub interface: String,
    pub peer: Peer,
    pub cost: u16,
}

impl Settings {
    /// The configuration, for a file that lies in the router's run folder beside `routes.txt`.
    pub(crate) fn to_toml(&self, router: &str, ends: &[End]) -> String {
        let Self { cores, spin_us, protocol, more, .. } = self;
        let mut text = format!(
            "name = \"/lab/{router}\"\nrun_dir = \".\"\nroutes = \"routes.txt\"\n\n\
             [engine]\ncores = {cores:?}\nspin_us = {spin_us}\n\n\
             [apps]\nsocket = \"apps.sock\"\n\n\
             [routing]\nprotocol = \"{protocol}\"\ninsecure = true\n{more}\n"
        );
        for End { face, interface, peer, cost } in ends {
            let _ = write!(
                text,
                "\n[[face]]\nname = \"{face}\"\ninterface = \"{interface}\"\npeer = \"{peer}\"\ncost = {cost}\n"
            );
        }
        text
    }
}
