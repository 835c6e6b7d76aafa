"""Use all of a build's interface, and list what it gave.

A list maps each name to its kind: a JSON type, a default, or the reply itself. The kind is None
where the build gave a null. A request that the build refuses raises an error.
"""

import json
import re
import socket
from pathlib import Path
from typing import Any, Iterator

from lab import Lab, NgError, Phone, Relay, endpoint, rtp, wait_until
from lab.cluster import Redis

from . import options
from .stage import NOTIFY, Stage

Names = dict[str, str | None]

NG_KEYS: dict[str, list[object]] = {
    "address-family": ["IP4", "IP6"], "media-address": ["192.0.2.1"], "via-branch": ["z9"],
    "label": ["a"], "latch": ["restricted", "open", "authenticated"], "SIP-code": [183],
    "TOS": [184, -1], "interface": ["pub"], "from-interface": ["pub"], "to-interface": ["core"],
    "ICE": ["remove", "force", "default"], "transport-protocol": ["RTP/AVP"],
    "rtcp-mux": [["offer"], ["require"], ["demux"], ["accept"], ["reject"]],
    "replace": [["origin", "origin-full", "username", "session-name", "SDP-version",
                 "force-increment-sdp-ver", "zero-address", "session-connection"]],
    "codec": [{"strip": ["all"], "except": ["PCMA"]}, {"ignore": ["G729"], "offer": ["PCMA"]}],
    "rtpp-flags": ["replace-origin ICE=remove"], "supports": [["load limit"]],
    "flags": [[flag] for flag in (
        "SIP-source-address trust-address asymmetric endpoint-learning-off NAT-wait media-handover "
        "loop-protect no-rtcp-attribute provisional symmetric strict-source port-latching "
        "unidirectional original-sendrecv passthrough new-branch").split()],
}
RTPPROXY_REQUESTS = (
    "V", "VF 20040107", "VF 20050322", "VF 20060704", "VF 20080403", "VF 20081102", "VF 20081224",
    f"UIEc8,101 r 203.0.113.40 5004 a;1 b;1 {NOTIFY} tag", "LEIc8 r 198.51.100.33 5004 a;1 b;1",
    "UA s 203.0.113.40 5004 a", "US t 203.0.113.40 5004 a", "U6 u 2001:db8:113::40 5004 a",
    "Q r a;1 b;1", "Qv r a;1 b;1", "Q r a;1 b;1 ttl npkts_ina npkts_ino nrelayed ndropped",
    "I", "Ib", "D r a b", "D r a b", "L gone 198.51.100.33 5004 a b", "U", "?", "X")


def _fields(path: str, value: object) -> Iterator[tuple[str, str | None]]:
    kinds = {dict: "object", list: "array", str: "string", bool: "boolean", int: "number",
             float: "number"}
    yield path, kinds.get(type(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _fields(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _fields(f"{path}[]", item)


def _note(names: Names, path: str, value: object) -> None:
    for name, kind in _fields(path, value):
        names[name] = kind or names.get(name)


class _Client:
    """Of the native API. It notes the fields of every reply and event."""

    def __init__(self, relay: Relay) -> None:
        self.names: Names = {}
        self._socket = relay.host.socket(socket.AF_UNIX)
        self._socket.settimeout(30)
        self._socket.connect(str(relay.run_dir / "api.sock"))
        self._lines = self._socket.makefile("rb")

    def _read(self) -> dict[str, Any]:
        line: dict[str, Any] = json.loads(self._lines.readline())
        if "event" in line:
            _note(self.names, f"event {line['event']}", line)
        return line

    def reply_to(self, line: str) -> dict[str, Any]:
        self._socket.sendall(line.encode() + b"\n")
        while "event" in (reply := self._read()):
            pass
        return reply

    def __call__(self, command: str, **keys: object) -> None:
        reply = self.reply_to(json.dumps(dict(version=1, id=1, command=command, **keys)))
        if "error" in reply:
            raise AssertionError(f"{command} with {keys} was refused: {reply}")
        _note(self.names, command, reply)

    def wait_for(self, *events: str) -> None:
        while any(f"event {event}" not in self.names for event in events):
            self._read()


def _busy_call(stage: Stage) -> None:
    """A call that has met all that shows in a report: a refusal, RTCP, and a latch that moved."""
    call = stage.call("c")
    call.caller.ssrc, call.callee.ssrc = 1, 2
    call.check_audio(40)
    stage.stranger.send(2, to=call.caller.rtp.remote)
    for one, other in [(call.caller, call.callee), (call.callee, call.caller)] * 2:
        block = rtp.report_block(other.ssrc, 0, 0, other.sequence, last_sr=1)
        other.rtcp.expect(one.rtcp.send(
            rtp.sender_report(one.ssrc, block, ntp=1 << 16) + rtp.cname(one.ssrc, b"a@10.0.0.1")))
    call.callee = Phone(stage.lab.bob)
    call.callee.ssrc = 2
    call.offer(call.callee)
    call.answer(call.caller)
    call.check_audio(40)


def _use_api(api: _Client, phone: Phone) -> None:
    stream = dict(rtp="192.0.2.1:5004", rtcp="192.0.2.1:5009", type="audio", transport="rtp",
                  clocks={"111": 48000})
    sides: dict[str, Any] = {"from": "a", "in": "pub", "out": "core", "family": 4}
    parties: dict[str, Any] = {"from": "a", "to": "b", "signalled_from": "192.0.2.1"}
    api("offer", call_id="api-1", media=[stream], latch="open", **sides)
    api("answer", call_id="api-1", media=[stream], early=True, **parties)
    api("offer", call_id="api-2", sdp=phone.sdp(), latin1=True, **parties)
    api("answer", call_id="api-2", sdp=phone.sdp(), **parties)
    for command in "calls", "flows":
        api(command, prefix="c", address=phone.ip, port=phone.rtp.address[1], cname="a@10.0.0.1")
        api(command)
    for command in "query", "why":
        api(command, call_id="c")
    api("status")
    for line in ("{", '{"version": 0, "command": "status"}', '{"command": "?"}',
                 '{"command": "query"}', '{"command": "query", "call_id": "?"}',
                 json.dumps(dict(command="offer", call_id="x" * 70000, media=[stream], **sides))):
        error = api.reply_to(line)["error"]
        _note(api.names, f"error {error['code']}", error)
    api("drain")
    api("drain", undo=True)
    for call_id in "api-1", "api-2":
        api("delete", call_id=call_id)


def _use_latchctl(relay: Relay) -> Names:
    names: Names = {}
    address = f"--address={endpoint(('192.0.2.1', 5004))}"
    for command in ("status", "calls", "flows", "show c", "why c", f"offer l --from=a {address}",
                    f"answer l --from=a --to=b {address}", "delete l", "drain", "drain --undo"):
        _note(names, command.split()[0], relay.ctl(*command.split()))
    for command in "show gone", "show", "status --run-dir=/nonexistent":
        names[f"exit status of {command}"] = str(
            relay.latchctl(*command.split(), check=False).returncode)
    return names


def _use_ng(stage: Stage) -> Names:
    names: Names = {}
    ng, description = stage.relay.ng, stage.stranger.sdp()
    tags = dict(call_id="n", from_tag="a", to_tag="b", sdp=description)
    for number, (key, value) in enumerate(
            (key, value) for key, values in NG_KEYS.items() for value in values):
        reply = ng("offer", **{**tags, "call_id": f"key-{number}", key: value})
        names[f"offer with {key}={json.dumps(value)}"] = reply.get("warning", "ok")
        ng("delete", call_id=f"key-{number}", delete_delay=0, flags=["fast", "fatal"])
    names["log of ignored keys"] = str(re.findall("ng: ignoring.*", stage.relay.log))
    for command in "offer", "answer":
        _note(names, command, ng(command, **tags))
    for command in "ping", "list", "statistics":
        _note(names, command, ng(command))
    for command in "block media", "unblock media", "query":
        _note(names, command, ng(command, call_id="c"))
    _note(names, "delete", ng("delete", call_id="c", delete_delay=0))
    _note(names, "delete of no call", ng("delete", call_id="gone"))
    _note(names, "list in JSON", json.loads(ng.exchange(b'j {"command": "list"}')[2:]))
    try:
        ng("query", call_id="gone")
    except NgError as error:
        names["query of no call"] = str(error)
    return names


def _use_rtpproxy(stage: Stage) -> Names:
    """A reply is kept as it is, but for its counts and ports."""
    names: Names = {}
    for number, request in enumerate(RTPPROXY_REQUESTS):
        reply = stage.rtpproxy(request)
        if request[0] in "QI":
            reply = re.sub(r"\d+", "N", reply)
        names[f"{number:02} {request}"] = re.sub(r"^3\d{4} ", "PORT ", reply)
    return names


def _metrics(relay: Relay) -> Names:
    types = re.findall(r"^# TYPE (\S+) (\S+)", relay.http("/metrics")[1], re.MULTILINE)
    names: Names = dict(types)
    for sample in relay.metrics():
        name, _, labels = sample.partition("{")
        for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
            names[f"{name} {label}" + ("" if label == "version" else f"={value}")] = "label"
    return names | {"/healthz": str(relay.http("/healthz")[0])}


def survey(lab: Lab, build: Path) -> dict[str, Names]:
    stage = Stage(lab, *Redis(lab).options, "--offer-timeout=4", build=build)
    relay = stage.relay.start()
    lab.cleanup.callback(relay.close)
    api = _Client(relay)
    api("subscribe", prefix="")
    stage.new_call("times-out").offer()
    relay.call(call_id="falls-silent").check_audio()
    call = stage.new_call("c")
    call.offer(label="caller")
    call.answer()
    api("capture", call_id="c")
    _busy_call(stage)

    found = {"options": options.of_latchd(build, lab.dir),
             "latchctl options": options.of_latchctl(build)}
    api.wait_for("latched", "moved", "refused", "packet", "silent", "timeout", "ended")
    wait_until(lambda: str(call.query()["SSRC"]).count("average MOS") == 2, "both to be rated")
    _use_api(api, call.caller)
    found |= {"latchctl": _use_latchctl(relay), "ng": _use_ng(stage), "metrics": _metrics(relay),
              "rtpproxy": _use_rtpproxy(stage), "api": api.names}
    api.wait_for("capture_ended")
    api("unload")
    return found
