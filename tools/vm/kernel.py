"""Fetches a Debian kernel and makes it ready to boot, without installing it."""

import fcntl
import lzma
import re
import shutil
import struct
import tempfile
from pathlib import Path

from lab import run

# What init.sh needs before it can reach the other modules.
EARLY_MODULES = "virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay"


def _elf_in(bzimage: bytes) -> bytes:
    """The kernel itself, which takes seconds to decompress under emulation (x86/boot.rst)."""
    setup_sectors = bzimage[0x1f1]
    payload_offset, = struct.unpack_from("<I", bzimage, 0x248)
    return lzma.LZMADecompressor().decompress(bzimage[(setup_sectors + 1) * 512 + payload_offset:])


class Kernel:
    """The kernel that a metapackage such as linux-image-amd64 stands for, kept in `cache`."""

    def __init__(self, metapackage: str, cache: Path) -> None:
        self.dir = cache / metapackage
        self.image = self.dir / "vmlinux"
        self.modules = self.dir / "lib/modules"
        cache.mkdir(parents=True, exist_ok=True)
        with open(cache / "lock", "w") as lock:  # Several guests may start at once.
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not self.dir.exists():
                with tempfile.TemporaryDirectory(dir=cache) as scratch:
                    self._unpack(metapackage, Path(scratch)).rename(self.dir)
        self.release = next(self.modules.iterdir()).name

    @staticmethod
    def _unpack(metapackage: str, scratch: Path) -> Path:
        def download() -> str | None:
            depends = run(["apt-cache", "depends", metapackage], check=False).stdout
            found = re.search(r"linux-image-(\d\S+)$", depends.partition("\n")[2], re.MULTILINE)
            if not found or run(["apt-get", "download", found[0]], cwd=scratch, check=False,
                                timeout=900).returncode:
                return None
            return found[1]

        print(f"Fetching {metapackage} with apt. It is unpacked, and not installed.", flush=True)
        if not (release := download()):  # The package lists may be absent or stale.
            run("apt-get update", check=False, timeout=300)
            if not (release := download()):
                raise SystemExit(f"apt cannot download the kernel that {metapackage} depends on")
        tree = scratch / "tree"
        run(["dpkg-deb", "--extract", next(scratch.glob("*.deb")), tree], timeout=600)
        run(["depmod", "--basedir", tree, release], timeout=600)
        (tree / "vmlinux").write_bytes(_elf_in((tree / f"boot/vmlinuz-{release}").read_bytes()))
        return tree

    def copy_early_modules(self, directory: Path) -> None:
        """Their names there sort into the order in which they must be loaded."""
        plan = run(["modprobe", "--dirname", self.dir, "--set-version", self.release,
                    "--show-depends", "--all", *EARLY_MODULES]).stdout
        directory.mkdir()
        paths = dict.fromkeys(re.findall(r"^insmod (\S+)", plan, re.MULTILINE))
        for number, path in enumerate(paths):
            shutil.copy(path, directory / f"{number:02}-{Path(path).name}")
