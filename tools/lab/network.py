"""The lab's network: figure 2 of RFC 7362, with room for more hosts.

    alice .10 ---+                  stranger .66 ---+                       +--- .33 bob
                 +--- .1 nat .4 --------------------+--- .9 relay .2 -------+
neighbour .11 ---+                                                          +--- .34 carol
        lan 192.168.1.0/24               pub 203.0.113.0/24          core 198.51.100.0/24
            fd00:1::/64                      2001:db8:113::/64            2001:db8:100::/64

Each network is a bridge in the host `switch`, and a host's device is named after its network.
Nothing leads out of the lab, and the relay does not forward IP.
"""

import contextlib
import itertools
import os
import signal
import subprocess
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Self

from .host import Host, Link, run
from .wait import wait_until

NAME_PREFIX = "latchd-lab-"
NAT_RULES = """
table inet nat {
    chain postrouting {
        type nat hook postrouting priority srcnat
        oifname $outside masquerade fully-random
    }
    chain forward {
        type filter hook forward priority filter
        iifname $outside ct state != { established, related } drop
    }
    chain input {
        type filter hook input priority filter
        iifname $outside meta l4proto { udp, tcp } ct state new drop
    }
}
"""

_lab_numbers = itertools.count(1)


class Lab:
    """Use it in a with statement. `dir` is a tmpfs of its own, and `bpffs` a BPF file system."""

    def __init__(self) -> None:
        if os.geteuid():
            raise PermissionError("the lab makes network namespaces; run it with sudo")
        self.name = f"{NAME_PREFIX}{os.getpid()}-{next(_lab_numbers)}"
        self.dir = Path(tempfile.gettempdir(), self.name)
        self.bpffs = self.dir / "bpf"
        self.hosts: dict[str, Host] = {}
        self.cleanup = contextlib.ExitStack()  # unwound when the lab closes
        self._prefixes: dict[str, tuple[str, str]] = {}
        self._ports = itertools.count(1)
        self._indexes = itertools.count(1000)

        self.dir.mkdir()
        self._janitor = subprocess.Popen(
            ["sh", Path(__file__).with_name("janitor.sh"), self.name, self.dir],
            stdin=subprocess.PIPE, start_new_session=True)
        try:
            run(["mount", "-t", "tmpfs", "-o", "mode=755", self.name, self.dir])
            self.bpffs.mkdir()
            run(["mount", "-t", "bpf", "-o", "mode=755", self.name, self.bpffs])
            self._build_figure_2()
        except BaseException:
            self.close()
            raise

    def _build_figure_2(self) -> None:
        self.switch = self.add_host("switch")
        self.switch.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
        for family in "ip", "ip6":
            with contextlib.suppress(FileNotFoundError):  # there only with br_netfilter
                self.switch.sysctl(f"net.bridge.bridge-nf-call-{family}tables", 0)
        self.add_network("lan", "192.168.1.", "fd00:1::")
        self.add_network("pub", "203.0.113.", "2001:db8:113::")
        self.add_network("core", "198.51.100.", "2001:db8:100::")
        self.relay = self.add_host("relay", pub=9, core=2)
        self.nat = self.add_nat("nat", via=self.relay, pub=4, lan=1)
        self.alice = self.add_host("alice", behind=self.nat, lan=10)
        self.bob = self.add_host("bob", via=self.relay, core=33)

    @cached_property
    def neighbour(self) -> Host:
        return self.add_host("neighbour", behind=self.nat, lan=11)

    @cached_property
    def stranger(self) -> Host:
        return self.add_host("stranger", via=self.relay, pub=66)

    @cached_property
    def carol(self) -> Host:
        return self.add_host("carol", via=self.relay, core=34)

    def add_network(self, name: str, prefix: str, prefix6: str) -> None:
        """Add a /24 and a /64. A host's number is appended to the prefixes."""
        self._prefixes[name] = prefix, prefix6
        self.switch.ip(f"link add name {name} up type bridge mcast_snooping 0")

    def add_host(self, name: str, via: Host | None = None, behind: Host | None = None,
                 **numbers: int) -> Host:
        """Add a host, with its number on each network: add_host("relay2", pub=10, core=3).

        Its default route is through `via`, or through the NAT that it is `behind`.
        """
        host = self.hosts[name] = Host(self.name, name, self.dir, self.cleanup)
        host.behind = behind
        # A new namespace copies these from the machine.
        host.sysctl("net.ipv4.ip_forward", 0)
        for scope in "all", "default":
            host.sysctl(f"net.ipv4.conf.{scope}.rp_filter", 0)
            host.sysctl(f"net.ipv6.conf.{scope}.accept_dad", 0)
        host.raise_loopback()
        for network, number in numbers.items():
            self.connect(host, network, number)
        if router := behind or via:
            gateway = next(link for link in router.links.values() if link.network in numbers)
            host.ip(f"route add default via {gateway.ip}", f"route add default via {gateway.ip6}")
        return host

    def add_router(self, name: str, via: Host | None = None, **numbers: int) -> Host:
        router = self.add_host(name, via, None, **numbers)
        router.sysctl("net.ipv4.ip_forward", 1)
        router.sysctl("net.ipv6.conf.all.forwarding", 1)
        return router

    def add_nat(self, name: str, via: Host | None = None, **numbers: int) -> Host:
        """Add a NAT that picks random ports and admits only replies. Name the outside first."""
        nat = self.add_router(name, via, **numbers)
        nat.run("nft -f -", stdin=f'define outside = "{nat.link.device}"\n{NAT_RULES}')
        return nat

    def new_link(self, network: str, number: int) -> Link:
        """Names and addresses for a link that is yet to be made."""
        serial = next(self._ports)
        prefix, prefix6 = self._prefixes[network]
        return Link(device=network, network=network, port=f"port{serial}",
                    mac=f"02:00:00:00:{serial:02x}:{number:02x}",
                    ip=f"{prefix}{number}", ip6=f"{prefix6}{number}")

    def connect(self, host: Host, network: str, number: int) -> Link:
        """Plug a host into a network, and return once the link carries packets."""
        link = host.links[network] = self.new_link(network, number)
        # The kernel takes up to a second to notice carrier if a veth's two ends share an index.
        self.switch.ip(f"link add name {link.port} index {next(self._indexes)} up master {network} "
                       f"type veth peer name {link.device} address {link.mac} "
                       f"netns {host.namespace}")
        host.add_addresses(link)
        wait_until(lambda: "state forwarding" in
                   self.switch.run(f"bridge link show dev {link.port}").stdout
                   and host.takes_ipv6_for(link.ip6),
                   f"{host.name}'s link to {network}", interval=0.002)
        return link

    def enable_gro(self, host: Host) -> None:
        """Let a host send in native XDP: a veth takes XDP frames only if its peer has GRO."""
        for link in host.links.values():
            self.switch.run(f"ethtool -K {link.port} gro on")

    def finish_checksums(self, *hosts: Host) -> None:
        """Have packets reach these hosts as from a wire: checksums finished, and then verified.

        By default a veth passes a checksum on unfinished, and the receiver takes it on trust.
        """
        for host in hosts:
            for link in host.links.values():
                self.switch.run(f"ethtool -K {link.port} tx off")

    def reboot_nat(self, nat: Host | None = None) -> None:
        """Make the NAT forget its mappings, so that each flow gets a new public port."""
        (nat or self.nat).run("conntrack --flush")

    def close(self) -> None:
        try:
            self.cleanup.close()
        finally:
            self._janitor.communicate(b"\n")
            for host in self.hosts.values():
                for process in host.processes:
                    process.stop(signal.SIGKILL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
