//! UDP multicast.

use super::*;

#[test]
fn three_routers_share_a_group_in_either_version_of_ip_and_one_with_no_route_spoils_nothing() {
    for (group, network) in
        [("udp://224.0.23.170", "192.0.2.N/24"), ("udp://[ff02::1234]", "fe80::N/64 nodad")]
    {
        let (mut lab, nodes) = (empty_lab(), ["r1", "r2", "r3"]);
        lab.add("switch").unwrap();
        lab.ip("switch", "link add lan up type bridge mcast_snooping 0").unwrap();
        let more = format!("[[face]]\nname='lan'\ninterface='veth0'\nremote='{group}'\npeer='ndn'");
        for (place, node) in nodes.into_iter().enumerate() {
            lab.link(node, "switch", Link { queues: 1, ..Link::NDN }).unwrap();
            lab.ip("switch", &format!("link set veth{place} master lan")).unwrap();
            let address = network.replace('N', &node[1..]);
            lab.ip(node, &format!("address add {address} dev veth0")).unwrap();
            lab.forget_faces(node);
            let routes = if place == 0 { "/ lan" } else { "" };
            lab.start(node, &Settings { more: more.clone(), ..fixed(routes) }).unwrap();
        }
        let [near, far, third] = nodes.map(|node| lab.run_dir(node));
        produce_largest(&far, "/p");
        fetch_largest(&near, "/p");
        let (own, overheard) = (face(&near, "lan"), face(&third, "lan"));
        assert!(own.multi_access && own.remote.ends_with(":56363") && own.port.is_none());
        assert_eq!(own.received.interests, 0, "it heard itself");
        assert!(overheard.received.interests >= 10 && overheard.sent.nacks == 0);
    }
}
