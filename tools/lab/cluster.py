"""Redis, and two relays under keepalived, configured as docs/clustering.md says."""

import re
from pathlib import Path

from .host import Host, Process
from .network import Lab
from .ng import Ng
from .relay import ROOT, Relay
from .wait import wait_until

PAGE = ROOT / "docs/clustering.md"
PUBLIC_ADDRESS, CORE_ADDRESS = "203.0.113.20", "198.51.100.20"
PASSWORD = "change-me"


def documented(path: str) -> str:
    """The page's block that begins with this path as a comment."""
    block = re.search(rf"^```\n# {re.escape(path)}\n(.*?)^```", PAGE.read_text(), re.M | re.S)
    if not block:
        raise LookupError(f"{PAGE} has no block for {path}")
    return block[1]


def _install(lab: Lab, path: str) -> Path:
    copy = lab.dir / Path(path).name
    copy.write_text(documented(path))
    copy.chmod(0o600)
    return copy


class Redis:
    """redis-server, on a host of its own."""

    def __init__(self, lab: Lab) -> None:
        self.host = lab.add_host("redis", core=5)
        self._config = _install(lab, "/etc/redis/redis.conf")
        secret = lab.dir / "secret.conf"
        secret.write_text(f"[latchd]\nredis-password = {PASSWORD}\n")
        secret.chmod(0o600)
        self.options = f"--redis={self.host.address()}:6379/0", f"--config-file={secret}"
        self.start()

    def start(self) -> None:
        self.process = self.host.start(["redis-server", self._config, "--dir", self.host.dir])
        self.process.wait_for("Ready to accept connections")

    def __call__(self, *command: object) -> list[str]:
        """The lines of a command's reply."""
        done = self.host.run(["redis-cli", "-h", self.host.address(), "--no-auth-warning",
                              "-a", PASSWORD, *command])
        return done.stdout.strip().splitlines()

    def keys(self) -> dict[str, str]:
        """Those of the records, by call-id."""
        return {key.split("/", 2)[2]: key for key in self("KEYS", "latchd/*")
                if not key.startswith("latchd/ended/")}

    def latches(self) -> int:
        """How many flows of all the records have a latch."""
        script = ("local n = 0 for _, key in ipairs(redis.call('KEYS', 'latchd/*')) do "
                  "n = n + select(2, redis.call('GET', key):gsub('4:gripi', '')) end return n")
        return int(self("EVAL", script, 0)[0])


class Node(Relay):
    """One of a pair. It is ready when it serves HTTP, since ng is on the service address."""

    def __init__(self, lab: Lab, host: Host, mode: str, *arguments: object) -> None:
        super().__init__(lab, f"--config-file={_install(lab, '/etc/latchd/latchd.conf')}",
                         f"--xdp-mode={mode}", *arguments, mode=mode, host=host, defaults=False)
        self.keepalived: Process | None = None
        self.start()

    def start(self, wait: bool = True) -> "Node":
        super().start(wait=False)
        if wait:
            self.process.wait_for("is ready", timeout=60)
        return self

    def start_keepalived(self) -> None:
        pids = self.lab.dir / f"keepalived-{self.host.name}"
        self.keepalived = self.host.start([
            "keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
            "--use-file", _install(self.lab, "/etc/keepalived/keepalived.conf"),
            "--pid", f"{pids}.pid", "--vrrp_pid", f"{pids}-vrrp.pid"])
        self.keepalived.wait_for("Entering BACKUP STATE")

    def has_address(self) -> bool:
        return f" {CORE_ADDRESS}/" in self.host.ip("address show")

    def move_address(self, present: bool) -> None:
        """Do keepalived's part by hand."""
        verb = "add" if present else "del"
        self.host.ip(f"address {verb} {PUBLIC_ADDRESS}/24 dev pub",
                     f"address {verb} {CORE_ADDRESS}/24 dev core")
        for host in self.lab.hosts.values():
            if host is not self.host:
                host.ip(*(f"neighbour flush to {ip}" for ip in (PUBLIC_ADDRESS, CORE_ADDRESS)))

    def set_address(self, present: bool) -> None:
        self.move_address(present)
        wait_until(lambda: (self.http("/healthz")[0] == 200) == present, "latchd to notice")

    def set_links(self, state: str) -> None:
        """Pull the node's cables ("down"), or put them back ("up")."""
        self.lab.switch.ip(*(f"link set {link.port} {state}" for link in self.host.links.values()))

    def standby_calls(self) -> int:
        return int(self.ctl("status")["standby_calls"])


class Pair:
    """Two nodes that stand by, until one is given the service addresses."""

    def __init__(self, lab: Lab, *arguments: object, mode: str = "tc") -> None:
        self.redis = Redis(lab)
        self.nodes = []
        for host in lab.relay, lab.add_host("relay2", pub=10, core=3):
            self.nodes.append(Node(lab, host, mode, *arguments))
            lab.cleanup.callback(self.nodes[-1].close)
        self.ng = Ng(self.redis.host, (CORE_ADDRESS, 2223))

    def start_keepalived(self) -> None:
        """The first node becomes the active one."""
        first, second = self.nodes
        first.start_keepalived()
        wait_until(first.has_address, "keepalived to add the address")
        second.start_keepalived()
        wait_until(lambda: first.http("/healthz")[0] == 200, "latchd to notice")
