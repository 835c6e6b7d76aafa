"""The relay and the phones of the stored calls, alike when they are made and when opened."""

import socket
import time
from pathlib import Path
from typing import Any, NamedTuple

from lab import BUILD, Call, Host, Lab, Phone, Relay, sdp
from lab.ice import IcePhone
from lab.srtp import Key, SecurePhone

RTPPROXY = "127.0.0.1", 7722
NOTIFY = "tcp:127.0.0.1:7723"
PRIVATE_ADDRESS = "192.168.1.10"

# What a release told of a call, less the fields that depend on when it is asked.
CALL_FIELDS = "state", "latch", "ending", "packets", "bytes", "lost", "created", "answered"
PARTY_FIELDS = "tag", "label", "role", "live", "latched"
FLOW_FIELDS = ("tag", "stream", "type", "kind", "advertised", "described", "signalled_from",
               "latched", "rank", "grip", "destination", "packets", "bytes", "lost", "muted")
# These are in the flow table, and in no record.
TABLE_FIELDS = "fast_packets", "socket_packets", "withheld", "refused", "drops", "reordered", "ssrc"


class Clocks(NamedTuple):
    """In nanoseconds."""

    monotonic: int
    wall: int

    @classmethod
    def now(cls) -> "Clocks":
        return cls(time.monotonic_ns(), time.time_ns())


class HiddenPhone(Phone):
    """A phone as it looks from outside its NAT. The lab's NAT would pick new ports in each run."""

    def sdp(self, *lines: str, media: str = sdp.G711) -> str:
        return sdp.build(PRIVATE_ADDRESS, self.rtp.address[1] + 10000, lines, media)


class Stage:
    def __init__(self, lab: Lab, *arguments: object, mode: str = "generic", port_max: int = 30191,
                 build: Path = BUILD) -> None:
        self.lab = lab
        self.home = lab.add_host("home", via=lab.relay, pub=40)
        self.stranger = Phone(lab.stranger)
        self.relay = Relay(lab, f"--port-max={port_max}", "--timeout=1000",
                           "--silent-timeout=2000", "--offer-timeout=3000",
                           "--listen-rtpproxy=udp:%s:%d" % RTPPROXY, f"--rtpproxy-notify={NOTIFY}",
                           *arguments, mode=mode, build=build)
        self.phones: dict[str, Phone] = {}  # by "CALL-ID ROLE"

    def new_call(self, call_id: str, caller: Phone | None = None,
                 callee: Phone | None = None) -> Call:
        self.phones[f"{call_id} caller"] = caller or HiddenPhone(self.home)
        self.phones[f"{call_id} callee"] = callee or Phone(self.lab.bob)
        return self.call(call_id)

    def call(self, call_id: str, callee: str = "callee", caller: str = "caller") -> Call:
        return Call(self.relay.ng, self.phones[f"{call_id} {caller}"],
                    self.phones[f"{call_id} {callee}"], call_id)

    def rtpproxy(self, command: str) -> str:
        with self.lab.relay.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.sendto(f"{time.monotonic_ns()} {command}".encode(), RTPPROXY)
            return sock.recv(4096).decode().partition(" ")[2].strip()

    def told(self) -> dict[str, Any]:
        """What `latchctl show` and ng's `query` say of each call, and which timeout it has."""
        def pick(source: dict[str, Any], *names: str) -> dict[str, Any]:
            return {name: source[name] for name in names}

        calls = {}
        for call_id in {name.split()[0] for name in self.phones}:
            shown = self.relay.ctl("show", call_id)
            queried = self.relay.ng("query", call_id=call_id)
            ttl = self.rtpproxy(f"Q {call_id} home;1 bob;1").split()[0]
            calls[call_id] = pick(shown, *CALL_FIELDS) | dict(
                parties=[pick(party, *PARTY_FIELDS) for party in shown["parties"]],
                flows={flow["local"]: pick(flow, *FLOW_FIELDS, *TABLE_FIELDS)
                       for flow in shown["flows"]},
                timeout=round(int(ttl), -3) if ttl.isdigit() else ttl,
                ng_ports={tag: [stream["local port"] for media in party["medias"]
                                for stream in media["streams"]]
                          for tag, party in queried["tags"].items()},
                ng_totals={kind: pick(total, "packets", "bytes")
                           for kind, total in queried["totals"].items()})
        return calls

    def save_phones(self) -> dict[str, Any]:
        return {name: _save(phone) for name, phone in self.phones.items()}

    def load_phones(self, saved: dict[str, Any]) -> None:
        hosts = {host.name: host for host in (self.home, self.lab.bob, self.lab.carol)}
        self.phones = {name: _load(hosts[state["host"]], state) for name, state in saved.items()}


_KINDS = {kind.__name__: kind for kind in (Phone, HiddenPhone, IcePhone, SecurePhone)}
_ATTRIBUTES = ("ssrc", "sequence", "timestamp", "reports", "ufrag", "password", "far_ufrag",
               "far_password")


def _save(phone: Phone) -> dict[str, Any]:
    state = dict(kind=type(phone).__name__, host=phone.host.name, address=phone.rtp.address,
                 remotes=[phone.rtp.remote, phone.rtcp.remote])
    if isinstance(phone, SecurePhone):
        key = phone.key
        state["key"] = [key.suite, key.mki.hex(), key._key.hex(), key._salt.hex()]
    return state | {name: value for name, value in vars(phone).items() if name in _ATTRIBUTES}


def _load(host: Host, state: dict[str, Any]) -> Phone:
    phone: Phone = object.__new__(_KINDS[state["kind"]])  # not every kind can be told its port
    Phone.__init__(phone, host, ip=state["address"][0], port=state["address"][1])
    phone.rtp.remote, phone.rtcp.remote = ((ip, port) for ip, port in state["remotes"])
    vars(phone).update({name: state[name] for name in _ATTRIBUTES if name in state})
    if isinstance(phone, SecurePhone):
        suite, mki, key, salt = state["key"]
        phone.key = Key(suite, bytes.fromhex(mki))
        phone.key._key, phone.key._salt = bytes.fromhex(key), bytes.fromhex(salt)
    return phone
