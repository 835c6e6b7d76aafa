"""A call agent that writes MGCP by hand, and Debian's osmo-mgw to hold its replies against."""

import itertools
import re
from dataclasses import dataclass

from .host import Address, Host
from .wait import wait_until

GATEWAY = "127.0.0.1", 2427
ANY_ENDPOINT = "rtpbridge/*@mgw"
_transactions = itertools.count(1)


@dataclass
class Reply:
    code: int
    comment: str
    parameters: dict[str, str]
    sdp: str


def command(verb: str, endpoint: str, sdp: str = "", **parameters: str | None) -> bytes:
    """command("DLCX", name, C="2a"): "_" becomes "-", and None is left out."""
    lines = [f"{verb} {next(_transactions)} {endpoint} MGCP 1.0"]
    lines += [f"{name.replace('_', '-')}: {value}"
              for name, value in parameters.items() if value is not None]
    return ("".join(f"{line}\r\n" for line in lines) + (sdp and f"\r\n{sdp}")).encode()


def read(reply: bytes) -> Reply:
    head, _, sdp = reply.decode().partition("\r\n\r\n")
    first, *lines = head.splitlines()
    code, _, comment = first.split(" ", 2)
    fields = (re.split(": ?", line, maxsplit=1) for line in lines)
    return Reply(int(code), comment, {name: value for name, value in fields}, sdp)


class CallAgent:
    def __init__(self, host: Host, gateway: Address = GATEWAY) -> None:
        self.socket = host.udp("0.0.0.0")
        self.socket.connect(gateway)

    def exchange(self, datagram: bytes) -> bytes:
        self.socket.send(datagram)
        return self.socket.recv(65535)

    def __call__(self, verb: str, endpoint: str, sdp: str = "", **parameters: str | None) -> Reply:
        return read(self.exchange(command(verb, endpoint, sdp, **parameters)))


class Connection:
    """Made by a CRCX, which must succeed."""

    def __init__(self, agent: CallAgent, endpoint: str = ANY_ENDPOINT, sdp: str = "",
                 **parameters: str | None) -> None:
        self.agent = agent
        parameters.setdefault("C", "2a")
        parameters.setdefault("M", "sendrecv")
        reply = agent("CRCX", endpoint, sdp, **parameters)
        if reply.code != 200:
            raise RuntimeError(f"CRCX was refused: {reply}")
        self.endpoint = reply.parameters.get("Z", endpoint)
        self.id = reply.parameters["I"]
        self.sdp = reply.sdp

    def __call__(self, verb: str, sdp: str = "", **parameters: str | None) -> Reply:
        parameters.setdefault("C", "2a")
        return self.agent(verb, self.endpoint, sdp, I=self.id, **parameters)


def start_osmo_mgw(host: Host, port: int) -> Address:
    config = host.dir / "osmo-mgw.cfg"
    config.write_text(f"mgcp\n bind ip 127.0.0.1\n bind port {port}\n number endpoints 16\n"
                      f" rtp bind-ip {host.address()}\n rtp port-range 4002 4101\n")
    process = host.start(["osmo-mgw", "-c", config])
    wait_until(lambda: process.poll() is not None or host.listens(port), "osmo-mgw", 30)
    if process.returncode is not None:
        raise RuntimeError(f"osmo-mgw does not start:\n{process.log}")
    return "127.0.0.1", port
