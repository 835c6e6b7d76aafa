"""How long one request or timer holds ng up, at a tenth of each limit and at the limit."""

import argparse
import contextlib
import itertools
import json
import os
import re
import socket
import time
from pathlib import Path
from typing import Any, Callable, Iterator

from lab import BUILD, Lab, Relay
from lab.ng import Ng, bencode

from .page import publish
from .report import table
from .rig import CORE, OTHER_CORES, cpu_time, on_the_core, resident
from .subjects import raise_descriptor_limit

SO_SNDBUFFORCE = 32
HEAD = "v=0\r\no=- 1 1 IN IP4 203.0.113.4\r\ns=-\r\nc=IN IP4 203.0.113.4\r\nt=0 0\r\n"
AUDIO = "m=audio 5004 RTP/AVP 0\r\n"
KEY = "a=crypto:{} AES_CM_128_HMAC_SHA1_80 inline:{:040}\r\n"
ROUNDS = 3
_numbers = itertools.count()


class Probe:
    """A fresh agent. Each method returns the most nanoseconds of its CPU that a ping waited for."""

    def __init__(self, relay: Relay) -> None:
        self.relay = relay
        self.ng = Ng(relay.host)
        self.rtpproxy = Ng(relay.host, ("127.0.0.1", 22222))

    @contextlib.contextmanager
    def _ahead_of_the_agent(self) -> Iterator[None]:
        """A reply then stops the agent at once, so that its CPU time is read exactly."""
        try:
            os.sched_setaffinity(0, {CORE})
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))
            with on_the_core(self.relay.process):
                yield
        finally:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            os.sched_setaffinity(0, OTHER_CORES | {CORE})

    def during(self, start: Callable[[], object], is_done: Callable[[], bool]) -> int:
        longest, done = 0, False
        with self._ahead_of_the_agent():
            before = cpu_time(self.relay.process)
            start()
            while not done:
                done = is_done()
                self.relay.ng("ping")
                now = cpu_time(self.relay.process)
                longest, before = max(longest, now - before), now
        return longest

    def datagram(self, client: Ng, body: bytes) -> int:
        return self.during(lambda: client.socket.send(b"%d %s" % (next(_numbers), body)),
                           lambda: bool(_read(client.socket)))

    def command(self, **keys: object) -> int:
        return self.datagram(self.ng, bencode({key.replace("_", "-"): value
                                               for key, value in keys.items()}))

    def connect(self) -> socket.socket:
        client = socket.socket(socket.AF_UNIX)
        client.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 4 << 20)
        client.connect(str(self.relay.run_dir / "api.sock"))
        return client

    def api(self, request: dict[str, Any], clients: int = 1, repeats: int = 1,
            refusal: bytes = b"") -> int:
        line = json.dumps(request, separators=(",", ":")).encode() + b"\n"
        with contextlib.ExitStack() as stack:
            sockets = [stack.enter_context(self.connect()) for _ in range(clients)]
            replies: list[int] = []

            def is_done() -> bool:
                for text in map(_read, sockets):
                    if text.startswith(b'{"version":1,"id":null,"error"') and (
                            refusal not in re.findall(rb'"code":"(\w+)"', text)):
                        raise RuntimeError(f"a request within the limits was refused: {text!r}")
                    replies.append(text.count(b"\n"))
                return sum(replies) == clients * repeats

            held = self.during(lambda: [each.send(line * repeats) for each in sockets], is_done)
        return held

    def exchange(self, sdp: str, name: str = "") -> int:
        """The longest of an offer, its answer, a query and a delete."""
        call = {"call_id": name + "c", "from": name + "a"}
        return max(self.api({"command": "offer", "sdp": sdp, **call}),
                   self.api({"command": "answer", "sdp": sdp, "to": name + "b", **call}),
                   self.api({"command": "query", "call_id": name + "c"}),
                   self.api({"command": "delete", **call}))

    def add_calls(self, count: int, name: str = "") -> None:
        for number in range(count):
            call = {"call_id": f"{name}{number}", "from_tag": "a", "sdp": HEAD + AUDIO}
            self.ng("offer", **call)
            self.ng("answer", to_tag="b", **call)

    def until_no_calls(self, start: Callable[[], object]) -> int:
        deadline = time.monotonic() + 60

        def is_done() -> bool:
            if time.monotonic() > deadline:
                raise RuntimeError("the calls did not end")
            figures = self.ng("statistics")["statistics"]["currentstatistics"]
            return not figures["sessionsown"]

        return self.during(start, is_done)


def _read(client: socket.socket) -> bytes:
    client.setblocking(False)
    try:
        return client.recv(1 << 20)
    except BlockingIOError:
        return b""
    finally:
        client.settimeout(60)


def _best(measure: Callable[[], int]) -> int:
    return min(measure() for _ in range(ROUNDS))


def requests(probe: Probe, part: float) -> Iterator[tuple[str, int]]:
    size, datagram, streams = int(250_000 * part), int(60_000 * part), int(64 * part)
    sdps = {
        "256 KiB of SDP: 32,768 lines": HEAD + AUDIO + "a=xxxxx\n" * (size // 8),
        "256 KiB of SDP: one payload type, repeated":
            f"{HEAD}m=audio 5004 RTP/AVP{' 96' * (size // 6)}\r\n"
            f"a=rtpmap:96 x/{'0' * (size // 2)}",
        "256 KiB of SDP: session lines that 64 streams inherit":
            HEAD.replace("c=IN", "c=IN" + " " * int(490 * part))
            + f"a=ice-ufrag:u\r\na=ice-pwd:{'p' * size}\r\n" + AUDIO * streams,
        "a BUNDLE group of 256 names, 64 streams":
            f"{HEAD}a=group:BUNDLE{' z' * (4 * streams)}\r\n" + (AUDIO + "a=mid:a\r\n") * streams,
        "64 streams": HEAD + AUDIO * streams,
        "64 streams of 32 keys": HEAD + streams * (
            AUDIO.replace("AVP", "SAVP") + "".join(KEY.format(i + 1, i) for i in range(32))),
    }
    for name, sdp in sdps.items():
        yield name, _best(lambda: probe.exchange(sdp))
    yield "names of 1,024 bytes", _best(
        lambda: probe.exchange(HEAD + AUDIO, "\x01" * int(1023 * part)))

    types = f"m=audio 5004 RTP/AVP {' '.join(map(str, range(128)))}\r\n"
    names = [f"codec{i}" for i in range(32)]
    yield "ng: 32 codec names, 64 streams of 128 types", _best(lambda: probe.command(
        command="offer", call_id=f"codecs{next(_numbers)}", from_tag="a",
        sdp=HEAD + types * streams, codec={"strip": names, "except": names, "offer": names}))
    yield "ng: a datagram of unknown flags", _best(
        lambda: probe.command(command="ping", flags="z " * (datagram // 2)))
    nested: Any = [""] * (datagram // 2)
    for _ in range(int(30 * part)):
        nested = [nested]
    yield "ng: a datagram nested 32 deep", _best(lambda: probe.command(command="ping", z=nested))
    yield "ng: a datagram of JSON", _best(lambda: probe.datagram(
        probe.ng, b'{"command":"ping","flags":[%s{}]}' % (b"{}," * (datagram // 3))))
    yield "API: a line of 512 KiB and 16,384 values", _best(
        lambda: probe.api({"command": "status", "z": [{"z": 0}] * int(8000 * part),
                           "y": "y" * int(450_000 * part)}, refusal=b"bad_request"))
    yield "API: 127 clients pipeline", _best(
        lambda: probe.api({"command": "status"}, clients=int(127 * part), repeats=10))


def cache(probe: Probe, part: float) -> Iterator[tuple[str, int]]:
    batches = iter(range(int(4000 * part)))

    def is_done() -> bool:
        for _ in range(100):
            probe.ng.socket.send(b"%d d7:command4:pinge" % next(_numbers))
        return next(batches, None) is None

    yield "the reply cache fills with 400,000 replies", probe.during(lambda: None, is_done)


def readers(probe: Probe, part: float) -> Iterator[tuple[str, int]]:
    with contextlib.ExitStack() as stack:
        # Two places stay free, since the agent may not have seen the last request's client leave.
        for _ in range(int(126 * part)):
            stack.enter_context(probe.connect()).send(b'{"command":"subscribe"}\n')
        before = resident(probe.relay.process)
        yield "126 event readers stall, and the largest calls end", max(
            probe.exchange(HEAD + AUDIO * 64, "x" * 1023) for _ in range(20))
        print(f"stalled readers hold {(resident(probe.relay.process) - before) / 1e6:.0f} MB")


def branches(probe: Probe, part: float) -> Iterator[tuple[str, int]]:
    call = {"call_id": "fork", "from_tag": "a", "sdp": HEAD + AUDIO}
    for number in range(int(1000 * part)):
        probe.ng("offer", via_branch=f"z{number}", **call)
        probe.ng("answer", via_branch=f"z{number}", to_tag=f"b{number}", **call)
    yield "1,000 branches: one more", _best(
        lambda: probe.command(command="offer", via_branch=f"y{next(_numbers)}", **call))
    yield "1,000 branches: ng's `query`", _best(
        lambda: probe.command(command="query", call_id="fork"))
    for command in "calls", "flows":
        yield f"1,000 branches: `{command}`", _best(lambda: probe.api({"command": command}))
    for command in "query", "why":
        yield f"1,000 branches: `{command}`", _best(
            lambda: probe.api({"command": command, "call_id": "fork"}))
    yield "1,000 branches: `delete`", probe.api({"command": "delete", "call_id": "fork"})


def wide_branches(probe: Probe, part: float) -> Iterator[tuple[str, int]]:
    call = {"call_id": "fork", "from_tag": "a", "sdp": HEAD + AUDIO * 64}
    for number in range(int(14 * part)):
        probe.ng("offer", via_branch=f"z{number}", **call)
    yield "1,024 pairs of ports in a call: one more", probe.command(
        command="offer", via_branch="y", **call)
    yield "1,024 pairs of ports in a call: `query`", _best(
        lambda: probe.api({"command": "query", "call_id": "fork"}))
    yield "1,024 pairs of ports in a call: `delete`", probe.command(
        command="delete", call_id="fork")


def calls(probe: Probe, part: float) -> Iterator[tuple[str, int]]:
    probe.add_calls(int(4500 * part), "x" * 1000)
    yield "4,500 calls: ng's `list`, `statistics`; rtpproxy's `I`", _best(lambda: max(
        probe.command(command="list", limit=9999), probe.command(command="statistics"),
        probe.datagram(probe.rtpproxy, b"I")))
    yield "4,500 calls: `status`, a page of `calls` or `flows`", _best(lambda: max(
        probe.api({"command": command}) for command in ("status", "calls", "flows")))
    yield "4,500 calls: a search that finds none", _best(lambda: max(
        probe.api({"command": "calls", "prefix": "z", "port": 1}),
        probe.api({"command": "query", "call_id": "x" * 1000 + "\\x01"},
                  refusal=b"unknown_call")))
    with probe.relay.host.socket() as scraper:
        scraper.connect(("127.0.0.1", 2225))
        yield "4,500 calls: `/metrics`", probe.during(
            lambda: scraper.send(b"GET /metrics HTTP/1.1\r\n\r\n"), lambda: bool(_read(scraper)))
    yield "4,500 calls: rtpproxy's `X`", probe.until_no_calls(
        lambda: probe.rtpproxy.socket.send(b"x X"))


def timeouts(probe: Probe, part: float) -> Iterator[tuple[str, int]]:
    began = time.monotonic()
    probe.add_calls(int(4500 * part))
    timeout = int(time.monotonic() - began) + 5
    probe.relay.arguments.append(f"--final-timeout={timeout}")
    probe.relay.restart()
    probe.relay.freeze()
    time.sleep(timeout)
    yield "4,500 calls time out together", probe.until_no_calls(probe.relay.thaw)


def main() -> None:
    groups = {group.__name__: group
              for group in (requests, cache, readers, branches, wide_branches, calls, timeouts)}
    parser = argparse.ArgumentParser(prog="bench.limits", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=groups, help="leave the page as it is")
    parser.add_argument("--build", type=Path, default=BUILD, metavar="DIR")
    options = parser.parse_args()
    raise_descriptor_limit()

    rows: dict[str, list[str]] = {}
    for name, part in itertools.product(options.only or groups, (0.1, 1)):
        with Lab() as lab, contextlib.closing(Relay(
                lab, "--port-min=10000", "--port-max=59999", "--listen-rtpproxy=udp:22222",
                "--delete-delay=0", "--timeout=3600", build=options.build)) as relay:
            for case, held in groups[name](Probe(relay.start()), part):
                rows.setdefault(case, []).append(f"{held / 1e6:.1f} ms")
    text = table(["", "at a tenth", "at the limit"], [[case, *held] for case, held in rows.items()])
    print(text)
    if not options.only:
        publish("limits", text)


if __name__ == "__main__":
    main()
