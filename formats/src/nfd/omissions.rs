//! What a conversion leaves out, and why.

use serde::Serialize;

use super::info::Node;

/// A setting that has no like in the converted file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Omission {
    /// Its line in NFD's file.
    pub line: usize,
    /// Its sections and key, with dots between them.
    pub key: String,
    /// What oche does instead.
    pub reason: String,
}

/// Settings that ask for what oche does anyway.
const ALREADY_SO: &[(&str, &str)] = &[
    ("forwarder.default_hop_limit", "0"),
    ("tables.cs_unsolicited_policy", "drop-all"),
    ("face_system.general.enable_congestion_marking", "yes"),
    ("face_system.udp.mcast_ad_hoc", "no"),
    ("face_system.ether.mcast_ad_hoc", "no"),
    ("face_system.ether.listen", "no"),
];

const REASONS: &[(&str, &str)] = &[
    ("general", "oche keeps the user that starts it, and gives up its privileges by itself"),
    ("log", "oche logs to standard error, at the level in OCHE_LOG"),
    ("forwarder.default_hop_limit", "oche adds no HopLimit to an Interest"),
    ("tables.cs_policy", "the cache has one policy of its own"),
    ("tables.cs_unsolicited_policy", "Data that nobody asked for is never cached"),
    ("face_system.general.enable_congestion_marking", "congestion is always marked"),
    ("face_system.tcp.local", "TCP from loopback is local, and no other is"),
    ("face_system.udp.mcast_ad_hoc", "a packet never leaves by the face that it came from"),
    ("face_system.ether.mcast_ad_hoc", "a packet never leaves by the face that it came from"),
    ("face_system.ether.listen", "give each Ethernet peer a [[face]]"),
    ("face_system.ether.idle_timeout", "Ethernet faces never fall idle"),
    ("face_system.netdev_bound", "give each remote a [[face]]"),
    ("authorizations", "root, the router's user and the members of `[apps] group` may manage it"),
    ("rib.localhost_security", "any local application may register prefixes for its own face"),
    ("rib.prefix_announcement_validation", "oche takes no prefix announcements"),
    ("rib.auto_prefix_propagate.timeout", "a leaf has its own times for retries"),
    ("rib.auto_prefix_propagate.base_retry_wait", "a leaf has its own times for retries"),
    ("rib.auto_prefix_propagate.max_retry_wait", "a leaf has its own times for retries"),
];

/// Whatever under a section has not been accounted for. Nothing is left out unlisted.
pub(super) fn remaining(section: &Node, path: &str, omissions: &mut Vec<Omission>) {
    for node in section.children.iter().filter(|node| !node.is_taken.get()) {
        let key = format!("{path}{}", node.key);
        let is_empty_section = node.value.is_empty() && node.children.is_empty();
        let is_so = ALREADY_SO.contains(&(&key, &node.value)) || has_nfd_default(&key, node);
        let reason = match REASONS.iter().find(|it| it.0 == key) {
            _ if is_so || is_empty_section => continue,
            Some((_, reason)) => reason,
            None if node.children.is_empty() => "oche has no such setting, or a later one wins",
            None => {
                remaining(node, &format!("{key}."), omissions);
                continue;
            }
        };
        omissions.push(Omission { line: node.line, key, reason: reason.into() });
    }
}

/// Whether a section says what NFD's sample does, and oche too.
fn has_nfd_default(key: &str, node: &Node) -> bool {
    let values = |path| node.find(path).into_iter().flat_map(|it| &it.children).map(|it| &it.value);
    match key {
        "face_system.tcp.local" => {
            values("whitelist").eq(["127.0.0.0/8", "::1/128"]) && values("blacklist").count() == 0
        }
        "rib.localhost_security" => values("trust-anchor").eq(["any"]),
        _ => false,
    }
}
