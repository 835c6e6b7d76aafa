"""Runs a command as root on Debian's kernel, under QEMU in software emulation.

The guest sees this machine's /usr and /etc, the checkout and the build, each at its own path. What
it writes there stays in its memory. Its network cards are wired to each other in pairs, and to
nothing else.
"""

import argparse
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from lab import BUILD, ROOT, run
from lab.cards import CARDS, factory_mac

from .kernel import Kernel

HERE = Path(__file__).parent
# With norandmaps each run of a program is at the same addresses, so QEMU translates it only once.
KERNEL_ARGUMENTS = ("console=ttyS0 loglevel=5 oops=panic panic=-1 mitigations=off "
                    "cryptomgr.notests norandmaps")
QEMU_MODELS = {"virtio_net": "virtio-net-pci"}  # The others are named after their drivers.
LOG_TAIL = 6000


def write_job(command: list[str], path: Path) -> None:
    """The guest runs this script, in our directory and with the lab's variables."""
    variables = [f"{name}={value}" for name, value in os.environ.items()
                 if name.startswith(("LATCHD_", "PYTHON", "PYTEST_"))]
    words = ["env", "-i", "PATH=/usr/sbin:/usr/bin", "HOME=/root", "LANG=C.UTF-8", "LATCHD_VM=1",
             *variables, *command]
    path.write_text(f"cd {shlex.quote(os.getcwd())} && {shlex.join(words)} </dev/null 2>&1 |"
                    "  cat >/dev/hvc0\n"
                    "echo ${PIPESTATUS[0]} >/job/status\n"
                    "sync; echo o >/proc/sysrq-trigger; sleep infinity\n")


def make_initramfs(kernel: Kernel, shares: dict[Path, Path], work: Path) -> Path:
    tree, archive = work / "initramfs", work / "initramfs.cpio"
    tree.mkdir()
    shutil.copy("/bin/busybox", tree)
    shutil.copy(HERE / "init.sh", tree / "init")
    kernel.copy_early_modules(tree / "modules")
    (tree / "shares").write_text("".join(f"share{number} {path}\n"
                                         for number, path in enumerate(shares)))
    run(["cpio", "--create", "--format=newc", "--directory", tree, "-O", archive],
        stdin="".join(f"{path.relative_to(tree)}\n" for path in sorted(tree.rglob("*"))))
    return archive


def qemu_command(options: argparse.Namespace, work: Path) -> list[str]:
    kernel = Kernel(options.kernel, BUILD / "vm")
    shares = {path: path for path in map(Path, ["/usr", "/etc"])}
    shares[Path("/usr/lib/modules")] = kernel.modules
    for path in ROOT, BUILD, *options.share:
        if not any(path.resolve().is_relative_to(shared) for shared in shares):
            shares[path.resolve()] = path.resolve()

    words = ["qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none",
             "-accel", "tcg", "-cpu", "qemu64,+rdrand", "-smp", str(options.cpus), "-m", "3G",
             "-kernel", str(kernel.image), "-initrd", str(make_initramfs(kernel, shares, work)),
             "-append", f"{KERNEL_ARGUMENTS} -- {'systemd' if options.systemd else ''}",
             "-serial", f"file:{work}/console", "-chardev", "stdio,id=output",
             "-device", "virtio-serial-pci", "-device", "virtconsole,chardev=output",
             "-virtfs", f"local,path={work}/job,mount_tag=job,security_model=none"]
    if options.cpus == 1:
        # The guest's clock counts a nanosecond for each instruction, so a slow or busy machine
        # makes no timeout pass. QEMU cannot do that for CPUs that run side by side.
        words += ["-icount", "shift=0"]
    for number, path in enumerate(shares.values()):
        words += ["-virtfs", f"local,path={path},mount_tag=share{number},security_model=none,"
                  "readonly=on,multidevs=remap"]
    for wire, driver in enumerate(CARDS):
        for end in 0, 1:
            words += ["-netdev", f"hubport,id=end{wire}{end},hubid={wire}", "-device",
                      f"{QEMU_MODELS.get(driver, driver)},netdev=end{wire}{end},romfile=,"
                      f"mac={factory_mac(wire, end)}"]
    return words


def main() -> int:
    parser = argparse.ArgumentParser(prog="python3 -m vm", description=__doc__)
    parser.add_argument("--kernel", default="linux-image-amd64", help="a Debian metapackage")
    parser.add_argument("--cpus", type=int, default=1)
    parser.add_argument("--systemd", action="store_true", help="boot systemd first")
    parser.add_argument("--share", type=Path, action="append", default=[], metavar="DIRECTORY",
                        help="show the guest this too")
    parser.add_argument("--timeout", type=float, default=3600, help="in seconds, for a hung guest")
    parser.add_argument("command", nargs="+")
    options = parser.parse_args()
    if platform.machine() != "x86_64":
        parser.error("the guest is x86-64, and runs this machine's programs, which are not")

    with tempfile.TemporaryDirectory(prefix="latchd-vm-") as name:
        work = Path(name)
        (work / "job").mkdir()
        write_job(options.command, work / "job/run")
        try:
            qemu = subprocess.run(qemu_command(options, work), stdin=subprocess.DEVNULL,
                                  stderr=subprocess.PIPE, text=True, timeout=options.timeout)
            trouble = qemu.stderr
        except subprocess.TimeoutExpired:
            trouble = f"It was stopped after {options.timeout:.0f} s.\n"
        if (work / "job/status").exists():
            return int((work / "job/status").read_text())
        if (work / "console").exists():
            trouble += (work / "console").read_text(errors="replace")[-LOG_TAIL:]
        print(f"The guest did not finish.\n{trouble}", file=sys.stderr)
        return 1


sys.exit(main())
