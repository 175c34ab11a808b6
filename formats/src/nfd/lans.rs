//! The interfaces on which NFD would open multicast faces.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use nix::net::if_::InterfaceFlags;
use oche_wire::ethernet::Mac;
use wildmatch::WildMatch;

use super::info::Node;

/// An interface that is up, can multicast, and is not a loopback.
#[derive(Clone, Debug, Default)]
pub struct Lan {
    /// The kernel's name for it.
    pub name: String,
    /// Its Ethernet address.
    pub mac: Option<Mac>,
    /// Its IP addresses.
    pub addresses: Vec<IpAddr>,
}

impl Lan {
    /// Those of this host.
    pub fn all() -> std::io::Result<Vec<Self>> {
        let wanted = InterfaceFlags::IFF_UP | InterfaceFlags::IFF_MULTICAST;
        let mut lans = BTreeMap::<_, Self>::new();
        for found in nix::ifaddrs::getifaddrs()? {
            let is_lan = found.flags & (wanted | InterfaceFlags::IFF_LOOPBACK) == wanted;
            let Some(address) = found.address.filter(|_| is_lan) else { continue };
            // A second address may have a label, as in `eth0:1`.
            let name = found.interface_name.split(':').next().unwrap_or_default();
            let lan = lans.entry(name.to_owned()).or_default();
            lan.mac = lan.mac.or(address.as_link_addr().and_then(|it| it.addr()).map(Mac));
            lan.addresses.extend(address.as_sockaddr_in().map(|it| IpAddr::from(it.ip())));
            lan.addresses.extend(address.as_sockaddr_in6().map(|it| IpAddr::from(it.ip())));
        }
        Ok(lans.into_iter().map(|(name, lan)| Self { name, ..lan }).collect())
    }

    /// Whether a section's `whitelist` and `blacklist` let it have a face. The error is an entry
    /// that means nothing.
    pub(super) fn is_chosen<'a>(&self, section: &'a Node) -> Result<bool, &'a Node> {
        let is_in = |list: &str, if_absent| {
            let Some(list) = section.find(list) else { return Ok(if_absent) };
            list.children.iter().try_fold(false, |is_in, it| Ok(self.matches(it)? || is_in))
        };
        Ok(is_in("whitelist", true)? & !is_in("blacklist", false)?)
    }

    fn matches<'a>(&self, entry: &'a Node) -> Result<bool, &'a Node> {
        Ok(match entry.key.as_str() {
            "*" => true,
            "ifname" => WildMatch::new(&entry.value).matches(&self.name),
            "ether" => self.mac.is_some_and(|it| it.to_string().eq_ignore_ascii_case(&entry.value)),
            "subnet" => {
                let subnet = entry.value.parse::<IpNet>().map_err(|_| entry)?;
                self.addresses.iter().any(|address| subnet.contains(address))
            }
            _ => return Err(entry),
        })
    }
}
