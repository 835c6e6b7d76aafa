"""Debian's rtpengine, forwarding in userspace: the peer that latchd is compared with."""

from .host import Host, Process
from .ng import Ng
from .wait import wait_until


def start_rtpengine(host: Host, *arguments: str, port: int = 2223) -> tuple[Process, Ng]:
    """Start it with the interfaces that a Relay has by default."""
    interfaces = [f"--interface={link.network}/{ip}"
                  for link in host.links.values() for ip in (link.ip, link.ip6)]
    process = host.start(["rtpengine", "--config-file=none", "--table=-1", "--foreground",
                          "--log-stderr", f"--listen-ng=127.0.0.1:{port}", *interfaces, *arguments])
    ng = Ng(host, ("127.0.0.1", port))
    wait_until(ng.answers, "rtpengine to answer a ping", timeout=30)
    return process, ng
