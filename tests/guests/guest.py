"""A QEMU guest, under software emulation, whose NICs are cabled to each other.

    namespace r1: a0 --cable 0-- b0 :r2: a1 --cable 1-- b1 :r3

A cable is two taps and a bridge, in a network namespace that only QEMU is in.
"""

import os
import re
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

HOMES = {"a0": "r1", "b0": "r2", "a1": "r2", "b1": "r3"}
LIFETIME_S = 3600
BOOT_S = 60
# It ends only if each core's timer runs.
TIMERS = "taskset 1 sleep .1 && taskset 2 sleep .1"

VIRTIO = "virtio-net-pci,mq=on,vectors=10,disable-legacy=on"
# Each kind of NIC: QEMU's device, and the queues of its tap.
NICS = {
    "igb": ("igb", 1),
    "e1000e": ("e1000e", 1),
    "vmxnet3": ("vmxnet3", 1),
    "virtio": (VIRTIO + ",iommu_platform=on", 2),
    # Zero-copy needs `iommu_platform`.
    "virtio-plain": (VIRTIO, 2),
    # With more queues than the guest has cores, attaching XDP turns more on.
    "virtio-spare": (VIRTIO + ",iommu_platform=on", 4),
}


class Guest:
    """`files` maps paths in the guest to those here. Programs bring their libraries."""

    def __init__(self, work, kernel, nics, files, arguments=""):
        self.tools, self.kernel = work / "tools", work / "kernels" / kernel
        libraries = (f"{self.tools}/{folder}/x86_64-linux-gnu" for folder in ("usr/lib", "lib"))
        self.env = {**os.environ, "LD_LIBRARY_PATH": ":".join(libraries)}
        self.nics, self.files, self.arguments = nics, files, arguments
        self.folder = tempfile.TemporaryDirectory(prefix="oche-guest-")
        self.run = Path(self.folder.name)
        self.qemu = None

    def __enter__(self):
        try:
            self.build_initramfs()
            for tries_left in 2, 1, 0:
                try:
                    self.boot()
                    break
                except TimeoutError:
                    # Now and then an emulated core gets no timer, before any of our code has run.
                    if not tries_left:
                        raise
                    print("the guest hung as it booted; booting it again", flush=True)
                    self.stop()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        self.folder.cleanup()

    def stop(self):
        if self.qemu:
            self.qemu.terminate()
            self.qemu.wait()

    def console(self):
        logs = (self.run / name for name in ("console", "qemu.log"))
        return "".join(log.read_text(errors="replace") for log in logs if log.exists())

    def build_initramfs(self):
        root = self.run / "root"
        for folder in "bin", "usr/local/bin", "proc", "sys", "dev", "tmp", "run", "var", "etc":
            (root / folder).mkdir(parents=True)
        (root / "tmp").chmod(0o1777)
        path = f"{self.tools}/sbin:{self.tools}/usr/sbin:{os.defpath}:/sbin:/usr/sbin"
        tools = {
            f"usr/local/bin/{name}": shutil.which(name, path=path)
            for name in ("bash", "ip", "ethtool", "setpriv")
        }
        for target, source in {**tools, **self.files}.items():
            (root / target).parent.mkdir(parents=True, exist_ok=True)
            if not target.startswith("usr/local/bin/"):
                shutil.copy(source, root / target)
                continue
            subprocess.run(["strip", "--strip-debug", "-o", root / target, source], check=True)
            needs = subprocess.check_output(["ldd", source], text=True, env=self.env)
            for library in re.findall(r"(/\S+) \(0x", needs):
                copy = root / library.removeprefix(str(self.tools)).lstrip("/")
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(library, copy)
        path = f"{self.tools}/bin:{self.tools}/usr/bin"
        busybox, cpio = (shutil.which(name, path=path) for name in ("busybox", "cpio"))
        shutil.copy(str(busybox), root / "bin")
        # Busybox's own shell would prefer its own `ip`.
        for shell in "bash", "sh":
            (root / "bin" / shell).symlink_to("/usr/local/bin/bash")
        shutil.copy(Path(__file__).with_name("init"), root)
        shutil.copytree(self.kernel / "modules", root / "modules")
        pack = f"find . | {shlex.quote(str(cpio))} --quiet -o -H newc >../initramfs"
        subprocess.run(pack, shell=True, cwd=root, check=True)
        shutil.rmtree(root)

    def boot(self):
        tools, run = self.tools, self.run
        arguments = f"console=ttyS0 panic=-1 quiet mitigations=off tsc=reliable {self.arguments}"
        qemu = [
            "timeout", LIFETIME_S, tools / "usr/bin/qemu-system-x86_64",
            "-L", tools / "usr/share/qemu", "-L", tools / "usr/share/seabios",
            "-machine", "q35", "-accel", "tcg,thread=multi", "-cpu", "max", "-smp", 2, "-m", "4G",
            "-nodefaults", "-display", "none", "-no-reboot",
            "-kernel", self.kernel / "vmlinuz", "-initrd", run / "initramfs", "-append", arguments,
            "-serial", f"file:{run}/console", "-serial", f"unix:{run}/shell,server=on",
            "-monitor", f"unix:{run}/monitor,server=on,wait=off",
        ]  # fmt: skip
        wiring = ["echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6 || true"]
        wiring += [f"ip link add cable{n} up type bridge mcast_snooping 0" for n in (0, 1)]
        naming = ["ip netns add r1; ip netns add r2; ip netns add r3"]
        for slot, (name, home) in enumerate(HOMES.items()):
            device, queues = NICS[self.nics[int(name[1]) % len(self.nics)]]
            mac, many = f"02:00:00:00:00:{name}", "multi_queue" if queues > 1 else ""
            wiring.append(f"ip tuntap add {name} mode tap {many}")
            wiring.append(f"ip link set {name} mtu 9200 master cable{name[1]} up")
            tap = f"tap,id=tap-{name},ifname={name},script=no,downscript=no,queues={queues}"
            nic = f"{device},id={name},bus=slot-{name},netdev=tap-{name},mac={mac},romfile="
            # On the root bus, one igb's virtual functions would take the slots of the next.
            port = f"pcie-root-port,id=slot-{name},chassis={slot + 1}"
            qemu += ["-netdev", tap, "-device", port, "-device", nic]
            naming.append(f"old=$(grep -l {mac} /sys/class/net/*/address | cut -d/ -f5)")
            naming.append(f"ip link set $old name {name} netns {home}")
            naming.append(f"ip -n {home} link set {name} up")
        script = "; ".join([*wiring, "exec " + shlex.join(map(str, qemu))])
        (run / "shell").unlink(missing_ok=True)
        with open(run / "qemu.log", "w") as log:
            self.qemu = subprocess.Popen(
                ["setpriv", "--pdeathsig", "TERM", "unshare", "--net", "sh", "-ec", script],
                env=self.env, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            )  # fmt: skip
        self.shell = socket.socket(socket.AF_UNIX)
        while self.shell.connect_ex(str(run / "shell")) != 0:
            if self.qemu.poll() is not None:
                raise EOFError(f"QEMU has ended:\n{self.console()}")
            time.sleep(0.1)
        self.read_until(rb"@@ready\n", BOOT_S)
        status, output = self.sh(" && ".join([*naming, TIMERS]), BOOT_S)
        assert status == 0, output

    def monitor(self, command):
        """Gives QEMU's monitor a command, such as `set_link b0 off`."""
        with socket.socket(socket.AF_UNIX) as channel:
            channel.settimeout(20)
            channel.connect(str(self.run / "monitor"))
            channel.sendall(command.encode() + b"\n")
            text = b""
            while text.count(b"(qemu) ") < 2 and (more := channel.recv(65536)):
                text += more

    def read_until(self, pattern, seconds):
        self.shell.settimeout(seconds)
        text = b""
        while not (found := re.search(pattern, text)):
            if not (more := self.shell.recv(65536)):
                raise EOFError(f"the guest has ended:\n{self.console()}")
            text += more
        return text[: found.start()].decode(errors="replace").strip(), found

    def sh(self, command, seconds=600):
        """Runs a bash command, and returns its status and output."""
        line = command.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n")
        self.shell.sendall(f"eval $'{line}'\n".encode())
        output, found = self.read_until(rb"@@done (\d+)\n", seconds)
        return int(found[1]), output
