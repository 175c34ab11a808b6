"""What is tried in a guest. Each check takes the network, with nothing running."""

import json
import time
from collections.abc import Callable

from guest import HOMES
from network import ROUTERS, expect, ipv6, other_end, udp4, until

GENERIC, COPY, ZERO_COPY = "copy/generic", "copy/native", "zero-copy/native"
CHECKS: dict[str, Callable] = {}


def check(function):
    CHECKS[function.__name__] = function
    return function


@check
def program(net):
    """The XDP program's own tests, as built and as each other compiler has made it."""
    tests = "bpf-tests --include-ignored" if net.version >= (6, 18) else "bpf-tests"
    net.sh(tests)
    for other in net.run("ls /objects/*.o 2>/dev/null")[1].split():
        net.sh(f"OCHE_BPF_OBJECT={other} {tests}")


@check
def send_ring(net):
    said = net.sh("e2e-tests one_flush_sends_a_whole_burst")
    expect(" 1 passed" in said, "the test has another name")


@check
def demo(net):
    report = json.loads(net.sh("oche --json demo 2>/tmp/t/demo.log"))
    expect(report["traffic"]["loss"] == 0, f"the demo lost {report['traffic']['loss']}")


@check
def ethernet(net):
    net.address()
    net.start_all()
    net.fetch()
    net.expect_modes()
    net.ping_host()
    # Some drivers count each hello that the program has copied aside as a drop.
    before = net.drops("r2")
    time.sleep(3)
    expect(net.drops("r2") == before, f"an idle router counts drops: {net.drops('r2')}")


@check
def multicast(net):
    net.start_all(face=lambda port: {"peer": "ndn"})
    net.fetch()


@check
def unicast(net):
    net.start_all(face=lambda port: {"remote": f"ether://[02:00:00:00:00:{other_end(port)}]"})
    net.fetch()


@check
def udp(net):
    net.address()
    net.each_port("sh -c 'ethtool -N {0} rx-flow-hash udp4 sdfn || true'")
    net.start_all(face=udp4)
    net.fetch()
    net.expect_modes()
    net.ping_host()


@check
def udp6(net):
    net.address()
    net.start_all(face=lambda port: {"remote": f"udp://[{ipv6(other_end(port))}]"})
    net.fetch()


@check
def forced_modes(net):
    for name, engine in zip(ROUTERS, ("", "zero_copy=false", "native_xdp=false"), strict=True):
        net.start(name, engine=engine)
    net.serve()
    net.fetch()
    net.expect_modes([COPY if mode == ZERO_COPY else mode for mode in net.modes])
    expect(net.ports("r3")[0]["xdp"] == "generic", "r3 has native XDP")


@check
def vlan(net):
    net.each_port("ip link add link {0} name {0}.10 up type vlan id 10")
    net.start_all(face=lambda port: {"vlan": 10})
    net.fetch()
    net.expect_modes()


@check
def vlan_interface(net):
    net.each_port("ip link add link {0} name {0}.10 up type vlan id 10")
    net.start_all(face=lambda port: {"interface": f"{port}.10"})
    net.fetch()


@check
def vlan_beside(net):
    """r2 has untagged Ethernet faces, and a second router there has the VLAN's interfaces."""
    net.each_port("ip link add link {0} name {0}.10 up type vlan id 10")
    net.start("r2", face=lambda port: {"peer": "ndn"})
    net.wait_for("r2")
    net.sh("mv /tmp/t/r2.pid /tmp/t/untagged.pid; mv /tmp/t/r2 /tmp/t/untagged; rm /tmp/t/r2.sock")
    net.start_all(face=lambda port: {"interface": f"{port}.10", "peer": "ndn"})
    net.fetch()


def make_bonds(net, mode):
    net.each_port(
        f"sh -c 'ip link add bond-{{0}} type bond mode {mode} miimon 100 && "
        "ip link set {0} down && ip link set {0} master bond-{0} && ip link set bond-{0} up'"
    )


@check
def bond(net):
    make_bonds(net, "active-backup")
    net.address("bond-{0}")
    net.start_all(face=lambda port: {"interface": f"bond-{port}"})
    net.fetch()
    net.expect_modes([GENERIC] * 2)
    net.ping_host()


@check
def bond_udp(net):
    """RSS spreads these datagrams, so the bond needs a socket for each queue of the NIC."""
    make_bonds(net, "balance-xor xmit_hash_policy layer3+4")
    net.address("bond-{0}")
    net.each_port("sh -c 'ethtool -N {0} rx-flow-hash udp4 sdfn || true'")
    net.start_all(face=lambda port: {"interface": f"bond-{port}", **udp4(port)})
    net.fetch()


@check
def bond_vlan(net):
    make_bonds(net, "active-backup")
    net.each_port("ip link add link bond-{0} name {0}.10 up type vlan id 10")
    net.start_all(face=lambda port: {"interface": f"bond-{port}", "vlan": 10})
    net.fetch()


@check
def bond_lacp(net):
    """Two members, which are veths because the cables' bridges do not pass LACP. One then fails."""
    net.each_port(
        "ip link add bond-{0} type bond mode 802.3ad miimon 100 lacp_rate fast xmit_hash_policy layer3+4"
    )
    for port in "a0", "a1":
        for member in "m", "n":
            peer = f"peer name {member}-{other_end(port)} netns {HOMES[other_end(port)]}"
            net.sh(f"ip -n {HOMES[port]} link add {member}-{port} type veth {peer}")
    net.each_port(
        "sh -c 'for m in m n; do ip link set $m-{0} master bond-{0}; done; ip link set bond-{0} up'"
    )
    net.address("bond-{0}")
    net.start_all(face=lambda port: {"interface": f"bond-{port}", **udp4(port)})
    net.fetch()
    net.sh("ip -n r2 link set m-b0 down; ip -n r2 link set n-a1 down")
    net.fetch()


def doctor_agrees(net):
    """Returns the mode that `doctor --attach` is granted, which it must have foretold."""
    findings = json.loads(net.sh("ip netns exec r2 oche --json doctor b0 --attach 2>/dev/null"))
    said = {each["check"]: each["finding"] for each in reversed(findings["findings"])}
    _, mode, _, _, xdp, *_ = said["attach"].split()
    granted = f"{mode}/{xdp}"
    words = {GENERIC: "generic XDP", COPY: "in copy mode", ZERO_COPY: "and zero-copy"}[granted]
    is_unknown = "does not tell" in said["driver"] and net.version < (6, 3)
    expect(words in said["driver"] or is_unknown, f"{granted}, and doctor said: {said['driver']}")
    return granted


@check
def doctor(net):
    expect(doctor_agrees(net) == net.modes[0], f"doctor was not granted {net.modes[0]}")


def with_mtu(net, mtu):
    net.each_port(f"ip link set {{0}} mtu {mtu}")
    net.address()
    granted = doctor_agrees(net)
    net.start_all()
    net.fetch()
    net.ping_host(mtu)
    net.expect_modes([granted] * 2)
    if granted != net.modes[0]:
        expect(" mtu " in net.logged("r2"), f"the log does not say how to leave {granted}")
    return granted


@check
def mtu3000(net):
    return with_mtu(net, 3000)


@check
def mtu3400(net):
    return with_mtu(net, 3400)


@check
def mtu4000(net):
    return with_mtu(net, 4000)


@check
def mtu9000(net):
    return with_mtu(net, 9000)


@check
def jumbo_in(net):
    """r3 sends through the kernel, so its Data comes in one frame, whatever r2 can send."""
    net.each_port("ip link set {0} mtu 9000")
    net.address()
    for name in "r1", "r2":
        net.start(name, face=lambda port: {"peer": "ndn", **udp4(port)})
    kernel = {"peer": "ndn", "interface": None, "local": "udp://0.0.0.0:6363"}
    net.start("r3", face=lambda port: {**kernel, **udp4(port)})
    net.serve()
    net.fetch()


def raise_mtu(net, mtu):
    """While the routers run. With a program on, igb refuses what its buffers do not hold."""
    net.address()
    net.start_all()
    net.fetch()
    if not net.works(f"ip -n r2 link set b0 mtu {mtu}"):
        return "the driver refuses"
    net.each_port(f"ip link set {{0}} mtu {mtu}")

    def has_followed(router):
        faces = [face for face in net.show(router, "faces")["faces"] if face["port"]]
        return all(face["mtu"] >= min(mtu, 3500) and face["up"] for face in faces)

    until("the new MTU", lambda: all(map(has_followed, ROUTERS)))
    net.fetch()
    net.ping_host(mtu)
    return " ".join(f"{port['mode']}/{port['xdp']}" for port in net.ports())


@check
def mtu_raised(net):
    return raise_mtu(net, 3000)


@check
def mtu_raised_to_jumbo(net):
    return raise_mtu(net, 9000)


@check
def more_queues(net):
    net.sh("ip netns exec r2 ethtool -L b0 combined 1")
    net.address()
    net.start_all(face=udp4)
    net.fetch()
    engine = net.show("r2", "status")["engine_pid"]
    net.sh(
        "ip netns exec r2 sh -c 'ethtool -L b0 combined 2 && ethtool -N b0 rx-flow-hash udp4 sdfn'"
    )
    until("a second queue", lambda: len(net.ports()[0]["queues"]) == 2)
    net.fetch()
    net.expect_modes()
    expect(net.ports()[0]["queues"][1]["frames"] > 0, "the new queue has had no frame")
    expect(net.show("r2", "status")["engine_pid"] == engine, "the engine has restarted")


@check
def carrier(net):
    net.start_all()
    net.fetch()
    net.guest.monitor("set_link b0 off")
    until("the face to go down", lambda: not net.show("r2", "faces")["faces"][0]["up"])
    net.guest.monitor("set_link b0 on")
    net.fetch()


@check
def down_up(net):
    """r2 starts before its interfaces are up, as it may at boot, and they go down again."""
    net.sh("ip -n r2 link set b0 down; ip -n r2 link set a1 down")
    net.start_all()
    net.sh("ip -n r2 link set b0 up; ip -n r2 link set a1 up")
    net.fetch()
    net.sh("ip -n r2 link set b0 down; sleep 2; ip -n r2 link set b0 up")
    net.fetch()


@check
def kill(net):
    net.start_all()
    net.fetch()
    net.spawn("get", "oche --run-dir /tmp/t/r1 get /file -o /tmp/t/other")
    net.sh(f"kill -9 {net.show('r2', 'status')['engine_pid']}; sleep 1")
    net.wait_for("r2")
    net.fetch()
    net.expect_modes()


@check
def busy_poll(net):
    settings = "echo 2 >napi_defer_hard_irqs; echo 200000 >gro_flush_timeout"
    net.each_port(f"sh -c 'cd /sys/class/net/{{0}}; {settings}'")
    net.start_all()
    net.fetch()
    expect(net.ports()[0]["busy_poll"] == (net.version >= (5, 11)), "`busy_poll` is wrong")


@check
def unprivileged(net):
    """With the capabilities of the packaged service, which the engine's threads then give up."""
    caps = "+net_admin,+net_raw,+bpf,+perfmon,+ipc_lock"
    user = f"setpriv --reuid 9 --regid 9 --clear-groups --inh-caps {caps} --ambient-caps {caps}"
    net.sh("chmod 777 /tmp/t; chown 9 /tmp/key")
    net.start("r2", wrap=f"""sh -c 'ulimit -l unlimited; exec "$@"' - {user}""")
    net.wait_for("r2")
    net.sh("chown 0 /tmp/key")
    for name in "r1", "r3":
        net.start(name)
    net.serve()
    net.fetch()


@check
def isolated_core(net):
    """For a guest that boots with `isolcpus=1`."""
    net.sh("grep -q 'Cpus_allowed_list:.0$' /proc/self/status")
    net.start_all(cores=[1])
    net.fetch()
    engine = net.show("r2", "status")["engine_pid"]
    net.sh(f"grep -q 'Cpus_allowed_list:.1$' /proc/{engine}/task/*/status")


@check
def overrun(net):
    """Each frame that a stopped engine had no room for is counted once, by the NIC or a socket."""
    net.address()
    net.start("r2", face=lambda port: {"peer": "ndn", **udp4(port)}, engine="ring_size=128")
    net.wait_for("r2")
    until("the face", lambda: net.show("r2", "faces")["faces"][0]["up"])
    net.ping_host()
    engine, sent = net.show("r2", "status")["engine_pid"], 1500
    before = sum(net.drops("r2").values())
    net.sh(f"kill -STOP {engine}")
    flood = f"for ((i = 0; i < {sent}; i++)); do printf %0900d 0 >/dev/udp/192.0.2.2/6363; done"
    net.sh(
        f"ip netns exec r1 sh -c 'echo 6363 6363 >/proc/sys/net/ipv4/ip_local_port_range; {flood}'"
    )
    net.sh(
        f"kill -CONT {engine}; ip netns exec r1 sysctl -w net.ipv4.ip_local_port_range='32768 60999'"
    )
    until("every frame to be counted", lambda: sum(net.drops("r2").values()) - before >= sent, 30)
    time.sleep(3)
    counted = sum(net.drops("r2").values()) - before
    expect(counted < sent + 20, f"{sent} frames were sent, and r2 counts {net.drops('r2')}")
    return str(net.drops("r2"))


def generate(net, routes, seconds):
    """`oche gen` at both ends of `oche bench dut`, with Data that nearly fills a frame."""
    table = f"--routes {routes} --peer oche"
    net.spawn("dut", f"oche --json bench dut --interfaces b0,a1 {table}", "r2")
    until("the router", lambda: net.works("grep -q ready /tmp/t/dut.log"), 900)
    net.sh("ip -n r3 link set b1 netns r1; ip -n r1 link set b1 up")
    try:
        options = f"--size 1400 --window 128 --seconds {seconds} --timeout 20"
        command = f"ip netns exec r1 oche --json gen --consumer a0 --producer b1 {table} {options}"
        report = json.loads(net.sh(f"{command} 2>/tmp/t/gen.log || ! cat /tmp/t/gen.log"))
    finally:
        net.sh("ip -n r1 link set b1 netns r3; ip -n r3 link set b1 up")
    until("its report", lambda: net.works("grep -q ns_per_packet /tmp/t/dut.log"))
    relay = json.loads("{" + net.logged("dut").split("{", 1)[1])
    modes = [f"{face['port']['mode']}/{face['port']['xdp']}" for face in relay["faces"]]
    expect(modes == list(net.modes), f"the relay had {modes}")
    expect(report["data"] == report["interests"] > 0, f"loss: {report}")
    table = f"{relay['prefixes']} prefixes, {report['prefixes_too_long']} too long to ask for"
    return f"{table}; {report['data']} Data, none lost"


@check
def generator(net):
    net.sh("for i in {1..100} $(printf %0200d 0); do echo /p/$i x; done >/tmp/t/routes")
    return generate(net, "/tmp/t/routes", 3)


@check
def real_names(net):
    return generate(net, "/routes.txt.xz", 60)
