"""Debian's Kamailio, with the configuration that it ships."""

from pathlib import Path
from typing import Mapping

from .host import Address, Host
from .wait import wait_until

STOCK_CONFIG = Path("/etc/kamailio/kamailio.cfg")
RTPPROXY_SOCKET = "udp:127.0.0.1:7722"  # where the stock configuration expects it


class Kamailio:
    """A registrar and proxy on a host's first address. Start the relay before it.

    It speaks ng, or with ng=False the rtpproxy protocol. `edits` maps text that stands once in the
    stock configuration to its replacement. A `script` replaces it whole, and says where to listen.
    """

    def __init__(self, host: Host, ng: bool = True, edits: Mapping[str, str] | None = None,
                 script: str = "") -> None:
        self.address: Address = host.address(), 5060
        self.defines = ["-A", "WITH_NAT"] + ["-A", "WITH_RTPENGINE"] * ng
        directory = host.dir / f"kamailio-{host.name}"
        directory.mkdir()
        config = _edit(directory / STOCK_CONFIG.name, edits) if edits else STOCK_CONFIG
        listen = ["-l", f"udp:{host.address()}:5060", "-T"]
        if script:
            config, listen = directory / STOCK_CONFIG.name, ["-N", "1"]
            config.write_text(script)
        # Kamailio starts quickly with one worker, no TCP and no look-up of its own name.
        self.process = host.start([
            "kamailio", "-f", config, *self.defines, *listen,
            "-DD", "-E", "-Y", directory, "-w", directory, "-n", 1, "-a", "no", "-m", 32])
        wait_until(lambda: self.process.poll() is not None or host.listens(5060), "Kamailio", 30)
        if self.process.returncode is not None:
            raise RuntimeError(f"Kamailio does not start with {config}:\n{self.log}")

    @property
    def log(self) -> str:
        return self.process.log


def _edit(path: Path, edits: Mapping[str, str]) -> Path:
    text = STOCK_CONFIG.read_text()
    for old, new in edits.items():
        if text.count(old) != 1:
            raise ValueError(f"{STOCK_CONFIG} has {old!r} {text.count(old)} times, not once")
        text = text.replace(old, new)
    path.write_text(text)
    return path
