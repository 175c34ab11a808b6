//! Turning an `nfd.conf` into a configuration. `docs/nfd.md` says what becomes of each setting.

mod info;
mod lans;
mod omissions;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;

use oche_wire::NameBuf;
use toml::Value;

use self::info::Node;
pub use self::lans::Lan;
pub use self::omissions::Omission;
use crate::config::{self, Config, MULTICAST_PORT, NDN_PORT, Peer, Uri, WEBSOCKET_PORT};
use crate::text::FileError;

const SECTIONS: [&str; 7] =
    ["general", "log", "forwarder", "tables", "face_system", "authorizations", "rib"];
/// NFD's default for `cs_max_packets`.
const CACHED_PACKETS: u64 = 65_536;

/// A configuration that loads, and what it lacks.
#[derive(Debug)]
pub struct Converted {
    /// Its text.
    pub config: String,
    /// In the order of their lines.
    pub omissions: Vec<Omission>,
}

/// Converts the text of the file at `path`, for a router with this name on a host with these LANs.
pub fn convert(
    path: &Path,
    text: &str,
    name: &NameBuf,
    lans: &[Lan],
) -> Result<Converted, FileError> {
    let root = info::parse(path, text)?;
    if !SECTIONS.iter().any(|section| root.find(section).is_some()) {
        return Err(FileError::new(path, None, "this has none of the sections of an nfd.conf"));
    }
    let mut draft = Draft { path, root: &root, config: String::new(), omissions: Vec::new() };
    draft.set("name", name.to_string());
    draft.regions()?;
    draft.listeners()?;
    draft.tables()?;
    draft.limits()?;
    draft.hub()?;
    draft.leaf()?;
    draft.udp_multicast(lans)?;
    draft.ethernet_multicast(lans)?;
    let Draft { config, mut omissions, .. } = draft;
    omissions::remaining(&root, "", &mut omissions);
    omissions.sort_by_key(|omission| omission.line);
    let refused = |it: FileError| FileError::new(path, None, format!("oche's {}", it.cause));
    Config::parse(path, &config).map_err(refused)?;
    Ok(Converted { config, omissions })
}

struct Draft<'a> {
    path: &'a Path,
    root: &'a Node,
    config: String,
    omissions: Vec<Omission>,
}

impl Draft<'_> {
    fn regions(&mut self) -> Result<(), FileError> {
        let listed =
            self.root.take("tables.network_region").into_iter().flat_map(|it| &it.children);
        let regions = listed.map(|it| self.name(it)).collect::<Result<Vec<_>, _>>()?;
        if !regions.is_empty() {
            self.set("regions", regions);
        }
        Ok(())
    }

    fn listeners(&mut self) -> Result<(), FileError> {
        let kinds: [(_, _, fn(_) -> _); 3] = [
            ("udp", NDN_PORT, Uri::Udp),
            ("tcp", NDN_PORT, Uri::Tcp),
            ("websocket", WEBSOCKET_PORT, Uri::WebSocket),
        ];
        let mut listen = Vec::new();
        for (section, port, uri) in kinds {
            let section = format!("face_system.{section}");
            let port = self.number(&format!("{section}.port"), 1..=u16::MAX)?.unwrap_or(port);
            let listens = self.is_on(&section, "listen")?;
            for any in self.ip_versions(&section)?.into_iter().filter(|_| listens) {
                listen.push(uri(SocketAddr::new(any, port)).to_string());
            }
        }
        self.set("listen", listen);
        Ok(())
    }

    /// The unspecified address of each version of IP that a section enables.
    fn ip_versions(&self, section: &str) -> Result<Vec<IpAddr>, FileError> {
        let v4 = self.is_on(section, "enable_v4")?.then_some(Ipv4Addr::UNSPECIFIED.into());
        let v6 = self.is_on(section, "enable_v6")?.then_some(Ipv6Addr::UNSPECIFIED.into());
        Ok(v4.into_iter().chain(v6).collect())
    }

    fn tables(&mut self) -> Result<(), FileError> {
        let packets = self.number("tables.cs_max_packets", 0..=1 << 26)?.unwrap_or(CACHED_PACKETS);
        self.line("\n[engine]");
        self.set("cache_mb", (packets * oche_wire::MAX_PACKET as u64).div_ceil(1 << 20) as u32);
        self.line(
            "\n[routing]\n# As in NFD, routes are those that applications and NLSR register.",
        );
        self.line("protocol = \"static\"\ninsecure = true\n\n[routing.strategies]");
        let mut chosen = BTreeMap::new();
        for choice in self.root.take("tables.strategy_choice").iter().flat_map(|it| &it.children) {
            let prefix = self.name(choice)?;
            let short = choice.value.trim_start_matches("ndn:");
            let short = short.strip_prefix("/localhost/nfd/strategy/").unwrap_or(short);
            match config::strategy_named(short) {
                // The router answers these itself.
                _ if format!("{prefix}/").starts_with("/localhost/nfd/") => {}
                Ok(_) => _ = chosen.insert(prefix, short),
                Err(why) => self.omit(choice, &format!("tables.strategy_choice.{prefix}"), &why),
            }
        }
        for (prefix, strategy) in chosen {
            self.set(&quoted(&prefix), strategy);
        }
        if let Some(socket) = self.root.take("face_system.unix.path") {
            self.line("\n[apps]");
            self.set("socket", self.resolve(&socket.value));
        }
        Ok(())
    }

    fn limits(&mut self) -> Result<(), FileError> {
        self.line("\n[limits]");
        // NFD has no such limit.
        self.set("on_demand_faces", 3072);
        if let Some(seconds) = self.number("face_system.udp.idle_timeout", 1..=86_400)? {
            self.set("face_idle_s", seconds);
        }
        if let Some(mtu) = self.number("face_system.udp.unicast_mtu", Peer::Ndn.mtus())? {
            self.set("udp_mtu", mtu);
        }
        Ok(())
    }

    fn hub(&mut self) -> Result<(), FileError> {
        const SECTION: &str = "rib.localhop_security";
        let nlsr = self.root.find("rib.readvertise_nlsr");
        let readvertises = nlsr.is_some() && self.is_on("rib", "readvertise_nlsr")?;
        let (mut anchors, mut is_insecure) = (Vec::new(), false);
        let section = self.root.take(SECTION);
        for anchor in section.iter().flat_map(|it| it.all("trust-anchor")) {
            let value = |key| anchor.find(key).map(|it| it.value.as_str());
            match (value("type"), value("file-name").or(value("dir"))) {
                (Some("any"), _) => is_insecure = true,
                (Some("file" | "dir"), Some(path)) => anchors.push(self.resolve(path)),
                _ => self.omit(
                    anchor,
                    &format!("{SECTION}.trust-anchor"),
                    "save the certificate as a file, and list that in `[hub] trust_anchors`",
                ),
            }
            if let Some(refresh) = anchor.find("refresh") {
                let key = format!("{SECTION}.trust-anchor.refresh");
                self.omit(refresh, &key, "anchors are read again at a reload");
            }
        }
        if is_insecure {
            self.line("\n[hub]\ninsecure = true");
        } else if !anchors.is_empty() {
            self.line("\n[hub]");
            self.set("trust_anchors", anchors);
            self.line("# Lets any trusted signer register any prefix, as NFD does.");
            self.line("#open_prefixes = [\"/\"]");
            for rule in section.iter().flat_map(|it| it.all("rule")).take(1) {
                let reason = "each issuer's name must be a prefix of its subject's, and a signer \
                              registers only under its own name or `[hub] open_prefixes`";
                self.omit(rule, &format!("{SECTION}.rule"), reason);
            }
        } else {
            for nlsr in nlsr.iter().filter(|_| readvertises) {
                self.omit(nlsr, "rib.readvertise_nlsr", "it needs a [hub]");
            }
            return Ok(());
        }
        self.set("readvertise_nlsr", readvertises);
        Ok(())
    }

    fn leaf(&mut self) -> Result<(), FileError> {
        const SECTION: &str = "rib.auto_prefix_propagate";
        let Some(section) = self.root.find(SECTION) else { return Ok(()) };
        self.line("\n#[leaf]\n#safebag = \"leaf.safebag\"\n#password_file = \"leaf.password\"");
        if let Some(cost) = self.number(&format!("{SECTION}.cost"), 0..=u32::MAX)? {
            self.set("#cost", cost);
        }
        if let Some(seconds) = self.number(&format!("{SECTION}.refresh_interval"), 1..=86_400)? {
            self.set("#refresh_s", seconds);
        }
        let reason =
            "oche reads no keychain: save a key with `ndnsec export`, and uncomment [leaf]";
        self.omit(section, SECTION, reason);
        Ok(())
    }

    fn udp_multicast(&mut self, lans: &[Lan]) -> Result<(), FileError> {
        const SECTION: &str = "face_system.udp";
        let (lans, enabled) = (self.multicast_lans(SECTION, lans)?, self.ip_versions(SECTION)?);
        for (version, suffix, usual) in [(4, "", "224.0.23.170"), (6, "_v6", "ff02::1234")] {
            let port = self.number(&format!("{SECTION}.mcast_port{suffix}"), 1..=u16::MAX)?;
            let given = self.root.take(&format!("{SECTION}.mcast_group{suffix}"));
            let group =
                given.map_or(usual, |it| &it.value).parse().ok().filter(IpAddr::is_multicast);
            let line = given.map(|it| it.line);
            let group = group.ok_or_else(|| FileError::new(self.path, line, "this is no group"))?;
            let has_version = |all: &[IpAddr]| all.iter().any(|it| it.is_ipv4() == group.is_ipv4());
            let remote = Uri::Udp(SocketAddr::new(group, port.unwrap_or(MULTICAST_PORT)));
            for lan in lans.iter().filter(|it| has_version(&enabled) && has_version(&it.addresses))
            {
                self.face("", &format!("udp{version}"), lan, &remote.to_string());
            }
        }
        Ok(())
    }

    /// An Ethernet face puts an XDP program on its interface, which is the operator's to decide.
    fn ethernet_multicast(&mut self, lans: &[Lan]) -> Result<(), FileError> {
        const SECTION: &str = "face_system.ether";
        let given = self.root.take(&format!("{SECTION}.mcast_group"));
        let remote = format!("ether://[{}]", given.map_or("01:00:5E:00:17:AA", |it| &it.value));
        let lans = self.multicast_lans(SECTION, lans)?;
        lans.iter().for_each(|lan| self.face("#", "ether", lan, &remote));
        if let Some(section) = self.root.find(SECTION).filter(|_| !lans.is_empty()) {
            let reason =
                "Ethernet faces load an XDP program: run `oche doctor`, and uncomment them";
            self.omit(section, &format!("{SECTION}.mcast"), reason);
        }
        Ok(())
    }

    fn multicast_lans<'l>(
        &self,
        section: &str,
        lans: &'l [Lan],
    ) -> Result<Vec<&'l Lan>, FileError> {
        let (is_on, mut chosen) = (self.is_on(section, "mcast")?, Vec::new());
        let Some(section) = self.root.find(section) else { return Ok(chosen) };
        let _ = (section.take("whitelist"), section.take("blacklist"));
        for lan in lans.iter().filter(|_| is_on) {
            let bad = |entry| self.fault(entry, "must be `*`, or an ifname, ether or subnet");
            chosen.extend(lan.is_chosen(section).map_err(bad)?.then_some(lan));
        }
        Ok(chosen)
    }

    fn face(&mut self, comment: &str, kind: &str, lan: &Lan, remote: &str) {
        let plain = lan.name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-");
        self.line(&format!("\n{comment}[[face]]"));
        let name = format!("{kind}-{plain}");
        for (key, value) in
            [("name", &name[..]), ("interface", &lan.name), ("remote", remote), ("peer", "ndn")]
        {
            self.line(&format!("{comment}{key} = {}", quoted(value)));
        }
    }

    /// Each of NFD's switches is on by default, in a section that is there.
    fn is_on(&self, section: &str, key: &str) -> Result<bool, FileError> {
        let Some(section) = self.root.find(section) else { return Ok(false) };
        match section.take(key) {
            Some(node) if node.value == "no" => Ok(false),
            Some(node) if node.value != "yes" => Err(self.fault(node, "must be yes or no")),
            _ => Ok(true),
        }
    }

    fn number<T>(&self, path: &str, range: RangeInclusive<T>) -> Result<Option<T>, FileError>
    where
        T: FromStr + PartialOrd + std::fmt::Display,
    {
        let parse = |node: &Node| {
            let cause = format!("oche takes a number from {} to {}", range.start(), range.end());
            let number = node.value.parse().ok().filter(|it| range.contains(it));
            number.ok_or_else(|| self.fault(node, &cause))
        };
        self.root.take(path).map(parse).transpose()
    }

    /// A key that is a name.
    fn name(&self, node: &Node) -> Result<String, FileError> {
        let name = node.key.parse::<NameBuf>();
        name.map(|name| name.to_string()).map_err(|error| self.fault(node, &error.to_string()))
    }

    /// NFD's relative paths start at its file's folder.
    fn resolve(&self, path: &str) -> String {
        let file = std::path::absolute(self.path).unwrap_or_else(|_| self.path.into());
        file.parent().unwrap_or(&file).join(path).to_string_lossy().into()
    }

    fn fault(&self, node: &Node, cause: &str) -> FileError {
        let key = node.key.escape_debug();
        FileError::new(self.path, Some(node.line), format!("`{key}`: {cause}"))
    }

    fn omit(&mut self, node: &Node, key: &str, reason: &str) {
        self.omissions.push(Omission { line: node.line, key: key.into(), reason: reason.into() });
    }

    fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.line(&format!("{key} = {}", value.into()));
    }

    fn line(&mut self, text: &str) {
        self.config.extend([text, "\n"]);
    }
}

/// A TOML string on one line, which can be a key or stand in a comment.
fn quoted(text: &str) -> String {
    Value::from(text.replace(char::is_control, " ")).to_string()
}
