"""Three routers in a row, in a guest."""

import json
import re
import time

from guest import HOMES

ROUTERS = ("r1", "r2", "r3")
# What a router may drop while a link comes up and a file crosses it.
HARMLESS = {
    "no_route", "not_neighbor", "replayed", "send_queue_full", "unresolved", "unsolicited_data",
    "unsolicited_nack", "retransmitted_too_soon", "interface_dropped", "duplicate_nonce",
    # QEMU's igb counts the host's ARP frames as too short, though it pads and delivers them.
    "interface_errors",
}  # fmt: skip


class Failure(Exception):
    pass


def expect(holds, complaint):
    if not holds:
        raise Failure(complaint)


def until(what, condition, seconds=60):
    deadline = time.time() + seconds
    while not condition():
        expect(time.time() < deadline, f"{what}: not within {seconds} s")
        time.sleep(0.3)


def other_end(port):
    return {"a": "b", "b": "a"}[port[0]] + port[1]


def ipv4(port):
    return f"192.0.2.{4 * int(port[1]) + 1 + (port[0] == 'b')}"


def ipv6(port):
    return f"2001:db8:{port[1]}::{1 + (port[0] == 'b')}"


def udp4(port):
    return {"remote": f"udp://{ipv4(other_end(port))}"}


class Network:
    """`modes` is what a NIC must be granted at an MTU of 1,500, such as `zero-copy/native`."""

    def __init__(self, guest, log, modes):
        self.guest, self.log, self.modes = guest, log, modes
        self.sh("oche key /tmp/key; head -c 400000 /dev/urandom >/tmp/file; mkdir /tmp/t")
        self.release = self.sh("uname -r")
        self.version = tuple(int(part) for part in self.release.split(".")[:2])

    def run(self, command):
        status, output = self.guest.sh(command)
        print(f"{time.strftime('%T')} $ {command}\n{output}\n[{status}]", file=self.log, flush=True)
        return status, output

    def sh(self, command):
        status, output = self.run(command)
        expect(status == 0, f"`{command[:100]}`: {' | '.join(output.splitlines()[-3:])}")
        return output

    def works(self, command):
        return self.run(command)[0] == 0

    def each_port(self, command):
        """`{0}` stands for the port."""
        commands = (f"ip netns exec {home} {command.format(port)}" for port, home in HOMES.items())
        self.sh(" && ".join(commands))

    def address(self, device="{0}"):
        for port, home in HOMES.items():
            add = f"ip -n {home} address add dev {device.format(port)}"
            self.sh(f"{add} {ipv4(port)}/30 && {add} {ipv6(port)}/64 nodad")

    def spawn(self, name, command, namespace="r1"):
        self.sh(
            f"ip netns exec {namespace} {command} &>/tmp/t/{name}.log & echo $! >/tmp/t/{name}.pid"
        )

    def logged(self, name):
        return self.sh(f"cat /tmp/t/{name}.log")

    def show(self, router, what):
        return json.loads(self.sh(f"oche --run-dir /tmp/t/{router} --json show {what}"))

    def drops(self, router):
        return {reason: count for reason, count in self.show(router, "drops").items() if count}

    def ports(self, router="r2"):
        return [face["port"] for face in self.show(router, "faces")["faces"] if face["port"]]

    def expect_modes(self, modes=None):
        granted = [f"{port['mode']}/{port['xdp']}" for port in self.ports()]
        wanted = modes or self.modes
        expect(granted == list(wanted), f"r2 has {granted}, not {wanted}")

    def start(self, name, face=lambda port: {}, engine="", cores=(0, 1), wrap=""):
        """`face` gives a port's keys, beside the usual ones. A key that is None is left out."""
        text = (
            f'name="/t/{name}"\nrun_dir="/tmp/t/{name}"\nroutes="{name}.routes"\n'
            f'apps.socket="/tmp/t/{name}.sock"\n'
            # The routers share two slow cores.
            f"[engine]\ncores={list(cores)}\nspin_us=0\ncache_mb=0\n{engine}\n"
            '[routing]\nkey_file="/tmp/key"\nhold_ms=8000\n'
        )
        routes = ""
        for port in (port for port, home in HOMES.items() if home == name):
            keys = {"name": port, "interface": port, "peer": "oche", **face(port)}
            text += "[[face]]\n"
            text += "".join(f"{key}={json.dumps(it)}\n" for key, it in keys.items() if it)
            if keys["peer"] == "ndn" and port[0] == "a":
                routes = f"/file {port}"
        self.sh(f"echo '{text}' >/tmp/t/{name}.toml; echo '{routes}' >/tmp/t/{name}.routes")
        self.spawn(name, f"{wrap} oche run /tmp/t/{name}.toml", name)

    def wait_for(self, name):
        def answers():
            self.sh(f"kill -0 $(</tmp/t/{name}.pid) || ! tail -n 3 /tmp/t/{name}.log")
            return self.works(f"oche --run-dir /tmp/t/{name} show status | grep -q 'control.*pid'")

        until(f"{name} to start", answers)

    def start_all(self, **options):
        for name in ROUTERS:
            self.start(name, **options)
        self.serve()

    def serve(self):
        for name in ROUTERS:
            self.wait_for(name)
        self.spawn("put", "oche --run-dir /tmp/t/r3 put /file /tmp/file --segment-size 8000")

    def fetch(self):
        """The file crosses in frames of the largest size, and r2 loses none of them."""
        r1 = "oche --run-dir /tmp/t/r1"
        until("a ping to cross", lambda: self.works(f"{r1} ping /file -c 2 -i 0.1 -t 2"))
        before = self.drops("r2")
        self.sh(f"timeout 90 {r1} get /file -o /tmp/t/got && cmp /tmp/file /tmp/t/got")
        lost = {why for why, count in self.drops("r2").items() if count > before.get(why, 0)}
        expect(lost <= HARMLESS, f"r2 dropped packets as {lost - HARMLESS}")

    def ping_host(self, mtu=1500):
        """The kernel's own frames reach r2, at each size where a driver's buffer may end."""
        ping = f"ip netns exec r1 ping -c 1 -W 3 -s {{}} {ipv4('b0')}".format
        until("the host to answer", lambda: self.works(ping(56)))
        for frame in {1024, 1025, 1514, 1793, 2049, 3073, 3841, mtu + 14}:
            if frame <= mtu + 14:
                self.sh(ping(frame - 42))

    def reset(self, is_curious):
        """Ends what a check started, keeps its logs, and puts the interfaces back.

        Returns the line with which the kernel complained meanwhile, if it did.
        """
        if is_curious:
            self.run(
                "for r in /tmp/t/r?; do for w in faces drops; do oche --run-dir $r show $w; done; done"
            )
            self.run("ip netns exec r2 ethtool -S b0 | grep -v ': 0$'")
        self.run(
            "for p in $(cat /tmp/t/*.pid); do kill $p; done; for p in $(cat /tmp/t/*.pid); do "
            "for i in {1..150}; do kill -0 $p || break; sleep .2; done; done 2>/dev/null; "
            "tail -n 30 /tmp/t/*.log; rm -rf /tmp/t/*"
        )
        self.guest.monitor("set_link b0 on")
        script = (
            "for d in {0}.10 bond-{0} m-{0} n-{0}; do ip link del $d; done; "
            "ip address flush {0} scope global; "
            "ip link set {0} mtu 1500 up; ethtool -K {0} rxvlan on; ethtool -L {0} combined 2; "
            "cd /sys/class/net/{0}; echo 0 >napi_defer_hard_irqs; echo 0 >gro_flush_timeout"
        )
        self.each_port(f"sh -c '{script}' &>/dev/null")
        complaint = re.search(r"(WARNING:|BUG:|Oops).*", self.sh("dmesg -c"))
        return complaint and complaint[0]
