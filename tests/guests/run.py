#!/usr/bin/env python3
"""Runs routers on emulated NICs, under Debian's kernels. It needs root, for the cables."""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from checks import CHECKS, COPY, GENERIC, ZERO_COPY
from guest import Guest
from network import Failure, Network

SOURCE = Path(__file__).resolve().parents[2] / "bpf/src/redirect.bpf.c"
OLDEST, DEBIAN_12, DEBIAN_13, NEWEST = "bullseye", "bookworm", "trixie", "trixie-backports"

FACES = "ethernet multicast unicast udp udp6 vlan vlan_interface bond bond_udp bond_vlan"
MTUS = "mtu3000 mtu3400 mtu4000 mtu9000 jumbo_in mtu_raised mtu_raised_to_jumbo"
EVENTS = "doctor forced_modes carrier kill busy_poll overrun generator"
KERNEL = "program send_ring demo unprivileged down_up bond_lacp"
USUAL = f"{FACES} {MTUS} {EVENTS}"
# Each guest: its kernel, the NICs of its two cables, the mode that each must get, and its checks.
SETS = {
    "short": [
        (DEBIAN_12, "virtio", [COPY], "program send_ring ethernet mtu_raised jumbo_in bond"),
        (NEWEST, "igb", [ZERO_COPY], "program ethernet more_queues"),
    ],
    "matrix": [
        (OLDEST, "virtio", [COPY], f"{KERNEL} {USUAL}"),
        (OLDEST, "igb", [COPY], "ethernet udp vlan mtu3000 mtu9000 jumbo_in doctor"),
        (DEBIAN_12, "virtio", [COPY], f"{KERNEL} {USUAL}"),
        (DEBIAN_12, "igb", [COPY], f"more_queues vlan_beside down_up {USUAL}"),
        (DEBIAN_12, "e1000e", [GENERIC], "ethernet udp vlan vlan_beside mtu9000 jumbo_in doctor"),
        (DEBIAN_12, "vmxnet3", [GENERIC], "ethernet udp doctor"),
        (DEBIAN_12, "virtio", [COPY], "isolated_core"),
        (DEBIAN_13, "virtio", [COPY], f"{KERNEL} {USUAL}"),
        (DEBIAN_13, "igb", [COPY], "ethernet udp more_queues mtu9000 doctor"),
        # Once it has had any native XDP program, it drops even the host's jumbo frames.
        (DEBIAN_13, "vmxnet3", [COPY], "mtu9000 ethernet udp doctor"),
        (NEWEST, "igb", [ZERO_COPY], f"more_queues vlan_beside down_up {USUAL} real_names"),
        (NEWEST, "virtio", [ZERO_COPY], f"{KERNEL} {USUAL} real_names"),
        (NEWEST, "virtio-spare", [ZERO_COPY], "ethernet udp kill doctor"),
        (NEWEST, "virtio-plain", [COPY], "ethernet udp doctor"),
        (
            NEWEST,
            "vmxnet3",
            [COPY],
            "ethernet udp vlan mtu3000 mtu9000 carrier down_up kill doctor",
        ),
        (NEWEST, "e1000e", [GENERIC], "ethernet udp bond mtu9000 overrun doctor"),
        (NEWEST, "e1000e,virtio", [GENERIC, ZERO_COPY], "ethernet udp generator"),
    ],
}


def compile_otherwise(folder):
    """The XDP program as each clang here arranges it, at each level and instruction set."""
    names = ["clang", *(f"clang-{version}" for version in range(11, 30))]
    compilers = {Path(path).resolve(): name for name in names if (path := shutil.which(name))}
    for name in compilers.values():
        for flags in "-O1 -mcpu=v2", "-O2 -mcpu=v1", "-O2 -mcpu=v2", "-O3 -mcpu=v2", "-Os -mcpu=v2":
            output = folder / f"{name}{flags.replace(' -mcpu=', '-')}.o"
            target = ["-target", "bpf", "-g", "-I/usr/include/x86_64-linux-gnu"]
            subprocess.run([name, *target, *flags.split(), "-c", SOURCE, "-o", output], check=True)
            yield output


def run_guest(options, files, kernel, nics, modes, names):
    """Yields whether each check passed."""
    arguments = "isolcpus=1" if "isolated_core" in names else ""
    with (
        open(options.work / "logs" / f"{kernel}-{nics}.log", "a") as log,
        Guest(options.work, kernel, nics.split(","), files, arguments) as guest,
    ):
        net = Network(guest, log, modes * (2 // len(modes)))
        print(f"== Linux {net.release}, {nics}", flush=True)
        for name in names:
            print(f"==== {name}", file=log)
            began = time.time()
            try:
                passed, note = True, CHECKS[name](net) or ""
            except Failure as failure:
                passed, note = False, f"{failure} (see {log.name})"
            if complaint := net.reset(is_curious=not passed):
                passed, note = False, f"the kernel says `{complaint}` (see {log.name}) {note}"
            verdict = "ok" if passed else "FAILED"
            print(f"{verdict:6} {name} ({time.time() - began:.0f} s) {note}", flush=True)
            yield passed
        log.write(guest.console())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("--work", type=Path, required=True, help="where kernels and logs are kept")
    parser.add_argument("--oche", required=True, help="the program")
    parser.add_argument("--tests", nargs=2, required=True, help="the tests of e2e and oche-bpf")
    parser.add_argument("--routes", help="a real route file, compressed with xz")
    parser.add_argument("--only", nargs="+", default=[], help="kernels, NICs and checks to keep to")
    options = parser.parse_args()
    if os.geteuid() != 0:
        sys.exit("the guests' cables need root")
    options.work = options.work.resolve()
    # So that the guest's folder is removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    def kept(names, known):
        chosen = set(options.only) & set(known)
        return [name for name in names if name in chosen or not chosen]

    kernels, kinds, *_ = zip(*SETS["matrix"], strict=True)
    if unknown := set(options.only) - {*kernels, *kinds, *CHECKS}:
        sys.exit(f"no kernel, NIC or check is called {unknown.pop()}")
    guests = [
        (kernel, nics, modes, kept(names.split(), CHECKS))
        for kernel, nics, modes, names in SETS[options.set]
        if kept([kernel], kernels) and kept([nics], kinds)
    ]
    guests = [guest for guest in guests if guest[3]]
    suites = {guest[0] for guest in guests}
    subprocess.run([Path(__file__).with_name("fetch"), options.work, *suites], check=True)
    shutil.rmtree(options.work / "logs", ignore_errors=True)
    (options.work / "logs").mkdir()

    programs = zip(("oche", "e2e-tests", "bpf-tests"), (options.oche, *options.tests), strict=True)
    files = {f"usr/local/bin/{name}": path for name, path in programs}
    if options.set == "matrix":
        files |= {f"objects/{path.name}": path for path in compile_otherwise(options.work)}
    results, skipped = [], 0
    for kernel, nics, modes, names in guests:
        if "real_names" in names and not options.routes:
            print("SKIPPED real_names: there is no --routes")
            names.remove("real_names")
            skipped += 1
        routes = {"routes.txt.xz": options.routes} if "real_names" in names else {}
        results += run_guest(options, files | routes, kernel, nics, modes, names)
    print(f"{sum(results)} passed, {results.count(False)} failed, {skipped} skipped")
    sys.exit(0 if results and all(results) else 1)


if __name__ == "__main__":
    main()
