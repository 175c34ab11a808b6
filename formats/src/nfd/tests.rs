use super::*;

fn lans() -> Vec<Lan> {
    let lan = |name: &str, addresses: &[&str]| Lan {
        name: name.into(),
        mac: Some(oche_wire::ethernet::Mac([2, 0, 0, 0, 0, 0xa0 + name.len() as u8])),
        addresses: addresses.iter().map(|it| it.parse().unwrap()).collect(),
    };
    vec![lan("eth0", &["192.0.2.1", "fe80::1"]), lan("wlan0", &["198.51.100.1"])]
}

fn converted(text: &str) -> Result<(Config, Vec<String>), String> {
    let (path, name) = (Path::new("/etc/ndn/nfd.conf"), "/r".parse().unwrap());
    let done = convert(path, text, &name, &lans()).map_err(|error| error.to_string())?;
    let keys = done.omissions.into_iter().map(|it| format!("{} {}", it.line, it.key));
    Ok((Config::parse(Path::new("/elsewhere/oche.toml"), &done.config).unwrap(), keys.collect()))
}

fn words<T: ToString>(all: impl IntoIterator<Item = T>) -> String {
    all.into_iter().map(|it| it.to_string()).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_hub_keeps_its_settings_and_the_rest_are_listed() {
    let (config, omitted) = converted(include_str!("../../../docs/examples/nfd.conf")).unwrap();
    let listen = "udp4://0.0.0.0:6363 udp6://[::]:6363 tcp4://0.0.0.0:6363 ws://0.0.0.0:9000";
    assert_eq!(words(&config.listen), listen);
    assert_eq!(words(&config.regions), "/example/site");
    let strategies = config.routing.strategies.iter().map(|(prefix, it)| format!("{prefix}={it}"));
    let expected = "/=/localhost/nfd/strategy/best-route/v=5 \
                    /example/guests=/localhost/nfd/strategy/access/v=1";
    assert_eq!(words(strategies), expected);
    assert_eq!((config.engine.cache_mb, config.limits.udp_mtu), (84, 1452));
    let hub = config.hub.unwrap();
    assert_eq!(hub.trust_anchors, [Path::new("/etc/ndn/keys/root of trust.cert")]);
    assert!(hub.readvertise_nlsr && !hub.insecure && hub.open_prefixes.is_empty());
    assert_eq!(words(config.faces.iter().map(|it| &it.name)), "udp4-eth0 udp6-eth0");
    let expected = "2 log 7 tables.cs_policy 11 tables.strategy_choice./example/dice \
                    40 rib.localhop_security.rule";
    assert_eq!(words(omitted), expected);
}

#[test]
fn multicast_faces_follow_the_lists() {
    for (lists, expected) in [
        ("", "eth0 wlan0"),
        ("mcast no", ""),
        ("whitelist {\n}", ""),
        ("whitelist { ifname w?an* }", "wlan0"),
        ("whitelist { *\n} blacklist { subnet 198.51.100.0/24 }", "eth0"),
        ("blacklist { ether 02:00:00:00:00:A4 }", "wlan0"),
    ] {
        let (config, _) =
            converted(&format!("face_system {{ udp {{ enable_v6 no\n{lists} }} }}")).unwrap();
        assert_eq!(words(config.faces.iter().flat_map(|it| &it.lan)), expected, "{lists}");
    }
}

#[test]
fn nothing_is_dropped_without_a_word_and_no_text_becomes_a_key() {
    let text = r#"rib { readvertise_nlsr yes
        auto_prefix_propagate { cost 3 } }
        tables { cs_max_packets 1
        cs_max_packets 0 novel 7 }
        face_system { ether { listen no mcast_group "x\nhub = 1" }
        unix { path "/run/a\"\n[hub]" \
        "b" } }"#;
    let (config, omitted) = converted(text).unwrap();
    assert_eq!(config.app_socket, Path::new("/run/a\"\n[hub]b"));
    assert!(config.hub.is_none() && config.leaf.is_none() && config.engine.cache_mb == 0);
    let expected = "1 rib.readvertise_nlsr 2 rib.auto_prefix_propagate 3 tables.cs_max_packets \
                    4 tables.novel 5 face_system.ether.mcast";
    assert_eq!(words(omitted), expected);
}

#[test]
fn a_fault_gives_its_line_and_cause() {
    for (text, expected) in [
        ("name = \"/r\"", ": this has none of the sections"),
        ("log\n{\n", ":1: this section has no `}`"),
        ("log { }\n}", ":2: this `}` closes nothing"),
        ("log \"open", ":1: this string has no closing quote"),
        ("tables {\n  {% if x %}", ":2: this is a template"),
        ("#include \"more.conf\"", ":1: put the included file's text"),
        (&"a { ".repeat(100_000), ":1: sections may be nested 32 deep"),
        ("face_system { tcp {\nport 70000 } }", ":2: `port`: oche takes a number from 1 to 65535"),
        ("face_system { udp { listen maybe } }", ":1: `listen`: must be yes or no"),
        ("face_system { udp { whitelist { subnet 1 } } }", ":1: `subnet`: must be `*`, or"),
    ] {
        let error = converted(text).unwrap_err();
        assert!(error.starts_with(&format!("/etc/ndn/nfd.conf{expected}")), "{error}");
    }
}
