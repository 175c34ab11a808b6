//! A router's configuration file. `docs/configuration.md` describes each key.

mod face;
mod kept;
mod load;
mod memif;
mod named;
mod restart;
mod roles;
mod uri;

use std::collections::BTreeMap;
use std::path::PathBuf;

use oche_wire::NameBuf;
pub use oche_wire::lp::Plane;
use oche_wire::management::strategy::{self, Strategy};
use serde::{Deserialize, Deserializer, Serialize, de};

pub use self::face::Face;
pub use self::kept::Kept;
pub use self::memif::{Memif, Role};
pub use self::named::Named;
pub use self::roles::{Hub, Leaf, WebSocket};
pub use self::uri::{MULTICAST_PORT, NDN_PORT, Uri, UriError, WEBSOCKET_PORT};
use crate::RunDir;

/// Where NDN libraries look for a forwarder.
pub const DEFAULT_APP_SOCKET: &str = "/run/nfd/nfd.sock";

/// The most that one link may add to a distance.
pub const MAX_COST: u16 = 10_000;

/// A checked configuration, with absolute paths.
#[derive(Clone, Debug)]
pub struct Config {
    /// The file that it was read from.
    pub path: PathBuf,
    text: String,
    /// The router's name.
    pub name: NameBuf,
    /// Prefixes at which a forwarding hint has arrived.
    pub regions: Vec<NameBuf>,
    /// Where its sockets are.
    pub run_dir: RunDir,
    /// Its file of static routes.
    pub routes: Option<PathBuf>,
    /// The `[engine]` table.
    pub engine: Engine,
    /// The `[routing]` table.
    pub routing: Routing,
    /// Where applications connect.
    pub app_socket: PathBuf,
    /// The group whose applications may manage the router.
    pub app_group: Option<String>,
    /// Where Prometheus may read metrics.
    pub metrics: Option<std::net::SocketAddr>,
    /// Where other hosts may open faces.
    pub listen: Vec<Uri>,
    /// The `[websocket]` table.
    pub websocket: WebSocket,
    /// The `[hub]` table.
    pub hub: Option<Hub>,
    /// The `[leaf]` table.
    pub leaf: Option<Leaf>,
    /// The `[limits]` table.
    pub limits: Limits,
    /// The `[[face]]` tables.
    pub faces: Vec<Face>,
}

/// How packets are forwarded.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Engine {
    /// One worker is pinned to each. If none is given, the engine chooses.
    pub cores: Option<Vec<usize>>,
    /// How oche routers forward among themselves.
    pub plane: Plane,
    /// How the name table is stored.
    pub layout: Layout,
    /// Whether to ask the drivers to run the XDP program.
    pub native_xdp: bool,
    /// Whether to ask the drivers for zero-copy.
    pub zero_copy: bool,
    /// Whether workers drive the NIC's queues themselves, in place of its interrupts. By default
    /// they do on an interface that is set to defer its interrupts.
    pub busy_poll: Option<bool>,
    /// Whether a worker with a backlog lends bursts to those whose own queues are silent.
    pub spread: bool,
    /// How long a worker keeps polling after its last packet.
    pub spin_us: u32,
    /// Descriptors in each AF_XDP ring.
    pub ring_size: u32,
    /// The size of the cache, in MiB.
    pub cache_mb: u32,
    /// Whether Data that only passes between oche routers is cached too.
    pub relay_cache: bool,
    /// Whether an engine with no interface keeps the privileges to open one. By default it does if
    /// the host has one that a reload could name.
    pub keep_privileges: Option<bool>,
}

impl Default for Engine {
    fn default() -> Self {
        Self {
            cores: None,
            plane: Plane::Dart,
            layout: Layout::Exact,
            native_xdp: true,
            zero_copy: true,
            busy_poll: None,
            spread: true,
            spin_us: 50,
            ring_size: 1024,
            cache_mb: 256,
            relay_cache: false,
            keep_privileges: None,
        }
    }
}

/// How routes are learned.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Routing {
    /// The routing protocol.
    pub protocol: Protocol,
    /// How many leading components of a name ADARA asks for.
    pub discovery_components: u32,
    /// The time between hellos.
    pub hello_ms: u32,
    /// How long neighbours trust this router without a hello.
    pub hold_ms: u32,
    /// Which of a route's next hops take traffic.
    pub multipath: Multipath,
    /// Under these prefixes, an Interest goes to every anchor.
    #[serde(deserialize_with = "names")]
    pub multicast: Vec<NameBuf>,
    /// Prefixes, and the names of their strategies.
    #[serde(deserialize_with = "strategies")]
    pub strategies: Vec<(NameBuf, NameBuf)>,
    /// Under these prefixes, streams are multicast to the consumers that ask for each packet.
    #[serde(deserialize_with = "names")]
    pub groups: Vec<NameBuf>,
    /// Under these, streams are pushed to the consumers that have joined.
    #[serde(deserialize_with = "names")]
    pub push_groups: Vec<NameBuf>,
    /// What applications register is announced only under these.
    #[serde(deserialize_with = "names")]
    pub announce: Vec<NameBuf>,
    /// And not if it is just one of these.
    #[serde(deserialize_with = "names")]
    pub announce_except: Vec<NameBuf>,
    /// Whether the router gives its name to `oche trace`.
    pub trace: bool,
    insecure: bool,
    /// The file of keys for signalling. There is none only if the operator has said so.
    pub key_file: Option<PathBuf>,
}

impl Default for Routing {
    fn default() -> Self {
        Self {
            protocol: Protocol::Dcr,
            discovery_components: 3,
            hello_ms: 500,
            hold_ms: 3000,
            multipath: Multipath::Best,
            multicast: Vec::new(),
            strategies: Vec::new(),
            groups: Vec::new(),
            push_groups: Vec::new(),
            announce: vec![NameBuf::default()],
            announce_except: Vec::new(),
            trace: true,
            insecure: false,
            key_file: None,
        }
    }
}

/// What one neighbour or application may use.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Labels that one oche face may cause.
    pub labels_per_face: u32,
    /// How long an unused label lasts.
    pub label_idle_s: u32,
    /// Pending Interests from one face.
    pub pending_per_face: u32,
    /// Pending Interests from all faces.
    pub pending: u32,
    /// Packets from one face that wait for their other fragments.
    pub reassembly_per_face: u32,
    /// Multicast groups that one face may join.
    pub groups_per_face: u32,
    /// Prefixes that one neighbour may announce.
    pub prefixes_per_face: u32,
    /// Prefixes that one application may register.
    pub prefixes_per_app: u32,
    /// Faces that other hosts may have open through the listeners.
    pub on_demand_faces: u32,
    /// How long such a face lasts without receiving anything.
    pub face_idle_s: u32,
    /// The MTU of a UDP face to another forwarder through the kernel, unless it has its own.
    pub udp_mtu: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            labels_per_face: 80_000,
            label_idle_s: 60,
            pending_per_face: 65_536,
            pending: 1_048_576,
            reassembly_per_face: 256,
            groups_per_face: 1024,
            prefixes_per_face: 2_000_000,
            prefixes_per_app: 10_000,
            on_demand_faces: 256,
            face_idle_s: 600,
            udp_mtu: oche_wire::MAX_PACKET as u32,
        }
    }
}

fn names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<NameBuf>, D::Error> {
    Vec::<String>::deserialize(deserializer)?.iter().map(|uri| name(uri)).collect()
}

fn name<E: de::Error>(uri: &str) -> Result<NameBuf, E> {
    uri.parse().map_err(|error| E::custom(format!("{uri:?} is not a name: {error}")))
}

fn strategies<'de, D: Deserializer<'de>>(table: D) -> Result<Vec<(NameBuf, NameBuf)>, D::Error> {
    let choose = |(prefix, word): (&String, &String)| {
        let fault = |cause| de::Error::custom(format!("{prefix:?}: {cause}"));
        let (prefix, strategy) = (name(prefix)?, strategy_named(word).map_err(fault)?);
        crate::prefix::check_prefix(prefix.as_name()).map_err(|cause| fault(cause.into()))?;
        Ok((prefix, strategy))
    };
    BTreeMap::<String, String>::deserialize(table)?.iter().map(choose).collect()
}

/// The full name of a strategy that is written as `asf/max-timeouts~5`, or in full.
pub fn strategy_named(text: &str) -> Result<NameBuf, String> {
    let uri =
        if text.starts_with('/') { text.into() } else { format!("{}/{text}", strategy::top()) };
    let name = uri.parse::<NameBuf>().map_err(|error| error.to_string())?;
    Strategy::parse(name.as_name()).map(|(_, full)| full).map_err(|error| error.to_string())
}

/// An enum whose variants are words in the configuration.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident $word:literal,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
        $(#[$doc])*
        pub enum $name {
            $($(#[$variant_doc])* #[serde(rename = $word)] $variant,)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $word,)* })
            }
        }
    };
}

words! {
    /// A form of the name table.
    Layout {
        /// Compressed by CONSERT.
        Exact "exact",
        /// Fingerprints in place of names: smaller, and rarely wrong.
        Compact "compact",
        /// Uncompressed, for comparison.
        Plain "plain",
        /// Compressed names: small and never wrong, but slower.
        Succinct "succinct",
    }
}

words! {
    /// A routing protocol.
    Protocol {
        /// Distance-vector routing to the nearest anchor.
        Dcr "dcr",
        /// Link-state routing to the nearest anchor.
        Lscr "lscr",
        /// Routes that are found when an Interest needs them.
        Adara "adara",
        /// None.
        Static "static",
    }
}

words! {
    /// Which of a route's next hops take traffic.
    Multipath {
        /// The best one.
        Best "best",
        /// All that are as near as the best, each name always by the same one.
        Spread "spread",
    }
}

words! {
    /// What a face leads to.
    Peer {
        /// An oche router.
        Oche "oche",
        /// An application, or another forwarder.
        Ndn "ndn",
    }
}

words! {
    /// What a face does when it fails or falls idle, in NFD's terms.
    #[derive(Default)]
    Persistency {
        /// Its peer opened it, and it closes on either.
        #[default]
        OnDemand "on-demand",
        /// It closes on a failure.
        Persistent "persistent",
        /// It goes down on a failure, and comes back by itself.
        Permanent "permanent",
    }
}
