"""A host is a network namespace: run programs in it, and open sockets in it."""

import contextlib
import ctypes
import fcntl
import itertools
import os
import shlex
import signal
import socket
import struct
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator, Sequence

from .wait import wait_until

Address = tuple[str, int]
Command = str | Sequence[object]  # a string is split into words; there is no shell

CLONE_NEWNET = 0x40000000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
TUNSETIFF, IFF_TUN, IFF_TAP, IFF_NO_PI = 0x400454ca, 0x0001, 0x0002, 0x1000
SO_RCVBUFFORCE = 33
_libc = ctypes.CDLL(None, use_errno=True)
_log_numbers = itertools.count(1)


def endpoint(address: Address) -> str:
    """An address as latchd prints it: 192.0.2.1:5004 or [2001:db8::1]:5004."""
    ip, port = address[:2]
    return f"[{ip}]:{port}" if ":" in ip else f"{ip}:{port}"


def parse_endpoint(text: str) -> Address:
    ip, _, port = text.rpartition(":")
    return ip.strip("[]"), int(port)


def _words(command: Command) -> list[str]:
    return shlex.split(command) if isinstance(command, str) else [str(word) for word in command]


def run(command: Command, stdin: str = "", check: bool = True, timeout: float = 60,
        **options: Any) -> "subprocess.CompletedProcess[str]":
    """Run a command to its end. A failure raises an error that holds its output."""
    words = _words(command)
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, errors="replace",
                          timeout=timeout, **options)
    if check and done.returncode:
        raise RuntimeError(f"{shlex.join(words)} exited with {done.returncode}:\n"
                           f"{stdin}{done.stdout}{done.stderr}")
    return done


def _setns(descriptor: int) -> None:
    if _libc.setns(descriptor, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns: " + os.strerror(ctypes.get_errno()))


class Process(subprocess.Popen[bytes]):
    """A program in the background. Its output goes to a file, unless stdout= says otherwise."""

    def __init__(self, command: Command, directory: Path, **options: Any) -> None:
        words = _words(command)
        self.log_path = directory / f"{Path(words[0]).name}-{next(_log_numbers)}.log"
        with self.log_path.open("ab") as log:
            # In a session of its own it does not see Ctrl-C, and goes when the lab goes.
            defaults: dict[str, Any] = dict(stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                            start_new_session=True)
            super().__init__(words, **(defaults | options))

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_for(self, text: str, timeout: float = 10) -> None:
        """Wait until the program has printed text."""
        wait_until(lambda: self.poll() is not None or text in self.log,
                   f"{text!r} in {self.log_path.name}", timeout)
        if text not in self.log:
            raise RuntimeError(f"exited with {self.returncode} before {text!r}:\n{self.log}")

    def stop(self, signal_number: int = signal.SIGTERM, timeout: float = 20) -> int:
        """Send a signal, and return the exit status."""
        # SIGCONT goes first, or it could cancel the stop that LeakSanitizer waits for at exit.
        if signal_number != signal.SIGKILL:
            self.send_signal(signal.SIGCONT)
        self.send_signal(signal_number)
        return self.wait(timeout)


@dataclass
class Link:
    """A host's end of a veth pair. The other end, `port`, is on the lab's switch."""

    device: str
    network: str
    port: str
    mac: str
    ip: str
    ip6: str


class Host:
    def __init__(self, lab_name: str, name: str, directory: Path,
                 cleanup: contextlib.ExitStack) -> None:
        self.name = name
        self.namespace = f"{lab_name}-{name}"
        self.links: dict[str, Link] = {}  # by network
        self.behind: Host | None = None  # the NAT that hides this host
        self.processes: list[Process] = []
        self.dir = directory
        self._cleanup = cleanup
        run(["ip", "netns", "add", self.namespace])

    @property
    def link(self) -> Link:
        """The host's first link."""
        return next(iter(self.links.values()))

    def address(self, family: int = 4) -> str:
        return self.link.ip if family == 4 else self.link.ip6

    def public_address(self, family: int = 4) -> str:
        """The address that the relay sees this host's packets come from."""
        return (self.behind or self).address(family)

    @contextlib.contextmanager
    def enter(self) -> Iterator[None]:
        """Move this thread into the host. Sockets and processes made meanwhile stay there."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.namespace}") as here:
            try:
                _setns(here.fileno())
                yield
            finally:
                _setns(home.fileno())

    def run(self, command: Command, **options: Any) -> "subprocess.CompletedProcess[str]":
        with self.enter():
            return run(command, **options)

    def ip(self, *commands: str) -> str:
        """Run ip(8) commands in one batch, and return their output."""
        return self.run("ip -batch -", stdin="\n".join(commands) + "\n").stdout

    def add_addresses(self, link: Link) -> None:
        self.ip(f"address add {link.ip}/24 broadcast + dev {link.device}",
                f"address add {link.ip6}/64 dev {link.device} nodad",
                f"link set dev {link.device} up")

    # These two spare every lab a dozen runs of ip(8), which are most of its cost.

    def raise_loopback(self) -> None:
        with self.enter(), socket.socket() as sock:
            fcntl.ioctl(sock, SIOCSIFFLAGS, struct.pack("16sh22x", b"lo", IFF_UP))

    def takes_ipv6_for(self, ip: str) -> bool:
        """Whether the kernel has made the local route for one of the host's addresses yet."""
        with self.enter():
            routes = Path("/proc/thread-self/net/ipv6_route").read_text()
        return f"\n{socket.inet_pton(socket.AF_INET6, ip).hex()} 80 " in f"\n{routes}"

    def sysctl(self, key: str, value: object) -> None:
        with self.enter():
            Path("/proc/sys", key.replace(".", "/")).write_text(str(value))

    def start(self, command: Command, **options: Any) -> Process:
        """Start a program that lives until it is stopped or the lab closes."""
        with self.enter():
            self.processes.append(Process(command, self.dir, **options))
        return self.processes[-1]

    def add_tun(self, name: str, ethernet: bool = False) -> int:
        """A tun or tap device that is up. Returns its far end, which is closed with the lab."""
        with self.enter():
            end = os.open("/dev/net/tun", os.O_RDWR)
        self._cleanup.callback(os.close, end)
        flags = IFF_NO_PI | (IFF_TAP if ethernet else IFF_TUN)
        fcntl.ioctl(end, TUNSETIFF, struct.pack("16sH22x", name.encode(), flags))
        self.ip(f"link set {name} up")
        return end

    def listens(self, port: int, protocol: str = "udp") -> bool:
        """Whether a socket is bound to a UDP port, or listening on a TCP port."""
        return bool(self.run(f"ss -Hln --{protocol} sport = :{port}").stdout)

    def udp(self, ip: str = "", port: int = 0) -> socket.socket:
        """A bound UDP socket, with room to queue all that a test sends."""
        ip = ip or self.address()
        sock = self.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
        sock.bind((ip, port))
        return sock

    def socket(self, family: int = socket.AF_INET, kind: int = socket.SOCK_STREAM,
               protocol: int = 0) -> socket.socket:
        """A socket with a timeout of 10 s, closed with the lab."""
        with self.enter():
            sock = self._cleanup.enter_context(socket.socket(family, kind, protocol))
        sock.settimeout(10)
        return sock
