//! The tables by which a router takes a place among other forwarders.

use std::path::PathBuf;

use oche_wire::NameBuf;
use serde::Deserialize;

/// A hub takes its neighbours' registrations under `/localhop/nfd`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Hub {
    /// Files of certificates, or folders of such files, to which every signer must chain.
    pub trust_anchors: Vec<PathBuf>,
    /// Whether any signature will do, for any prefix.
    pub insecure: bool,
    /// Any signer may register under these, as well as under its own identity.
    #[serde(deserialize_with = "super::names")]
    pub open_prefixes: Vec<NameBuf>,
    /// Whether what leaves register is passed on to an NLSR on this host.
    pub readvertise_nlsr: bool,
}

/// A leaf registers its producers' prefix at a hub.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Leaf {
    /// Its key and that key's certificate.
    pub safebag: PathBuf,
    /// The file whose first line opens that.
    pub password_file: PathBuf,
    /// Its issuers' certificates, for a hub that has no other way to them.
    #[serde(default)]
    pub certificates: Vec<PathBuf>,
    /// The cost of the route at the hub.
    #[serde(default = "Leaf::default_cost")]
    pub cost: u32,
    /// The time between renewals.
    #[serde(default = "Leaf::default_refresh")]
    pub refresh_s: u32,
}

/// NFD's defaults.
impl Leaf {
    fn default_cost() -> u32 {
        15
    }

    fn default_refresh() -> u32 {
        25
    }
}

/// Who may open a WebSocket face.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WebSocket {
    /// The sites whose pages may, such as `https://app.example`. Without a list, any may.
    pub origins: Option<Vec<String>>,
}
