"""The native API, spoken as a controller would."""

import json
import re
import socket
import stat
import sys
import threading

import pytest

from lab import ROOT, Phone, endpoint, parse_endpoint, sdp, wait_until


class Client:
    def __init__(self, relay):
        self.socket = relay.host.socket(socket.AF_UNIX)
        self.socket.connect(str(relay.run_dir / "api.sock"))
        self.lines = self.socket.makefile("rb")

    def send(self, *requests):
        self.socket.sendall(b"".join(json.dumps(one).encode() + b"\n" for one in requests))

    def read(self):
        return json.loads(self.lines.readline())

    def __call__(self, command, **keys):
        self.send(dict(command=command, **keys))
        reply = self.read()
        assert "result" in reply, reply
        return reply["result"]

    def error(self, command, **keys):
        self.send(dict(command=command, **keys))
        return self.read()["error"]["code"]

    def pipeline(self, requests):
        """Send from another thread, since the agent reads no faster than its replies are read."""
        sender = threading.Thread(target=self.send, args=requests)
        sender.start()
        replies = [self.read() for _ in requests]
        sender.join()
        return replies


def party(phone):
    return dict(media=[{"rtp": endpoint(phone.rtp.address)}], signalled_from=phone.public_ip)


def offer(call_id, **keys):
    return {"call_id": call_id, "from": "a", "media": [{"rtp": "203.0.113.4:5004"}], **keys}


def aim(phone, result):
    phone.rtp.remote = parse_endpoint(result["media"][0]["rtp"])
    phone.rtcp.remote = parse_endpoint(result["media"][0]["rtcp"])


@pytest.fixture
def api(relay):
    return Client(relay)


def test_only_owner_and_group_may_open_the_socket(relay):
    assert stat.S_IMODE((relay.run_dir / "api.sock").stat().st_mode) == 0o660


def test_the_documented_client_relays_a_call(lab, start_relay):
    relay = start_relay(f"--interface={lab.relay.links['pub'].ip}")
    program = re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.S)[1]
    phone, gateway = Phone(lab.alice), Phone(lab.stranger)
    client = relay.host.start([sys.executable, "-c", program, relay.run_dir / "api.sock",
                               endpoint(phone.rtp.address), phone.public_ip,
                               endpoint(gateway.rtp.address)])
    client.wait_for("the phone sends to")
    gateway.rtp.remote, phone.rtp.remote = map(parse_endpoint, re.findall(r"to (\S+)", client.log))
    gateway.hears(phone.send(3))
    phone.hears(gateway.send())
    assert client.wait(10) == 0
    assert f"phone is at {phone.public_ip}:" in client.log
    assert relay.ctl("calls") == []


def test_repeats_change_nothing_even_across_a_crash(lab, relay, api):
    alice, bob = Phone(lab.alice), Phone(lab.bob)
    call = {"call_id": "c", "from": "alice"}
    offered = call | party(alice) | {"in": "pub", "out": "core"}
    answered = call | party(bob) | {"to": "bob"}
    for_bob = api("offer", **offered)
    assert api("offer", **offered) == for_bob
    for_alice = api("answer", **answered)
    aim(bob, for_bob)
    aim(alice, for_alice)
    bob.hears(alice.send(3))
    latched = relay.flow(alice.rtp.remote)["latched"]
    free = api("status")["ports"]["free"]

    relay.restart()
    api = Client(relay)
    for _ in range(2):
        assert api("answer", **answered) == for_alice
        assert api("offer", **offered) == for_bob
        alice.hears(bob.send(3))
        bob.hears(alice.send(3))
    assert relay.flow(alice.rtp.remote)["latched"] == latched
    assert api("status")["ports"]["free"] == free
    assert api("delete", call_id="c")["call"]["packets"] == 15
    assert api("delete", call_id="c") == {"deleted": False}
    assert api("status")["ports"]["free"] == free + 4


def test_sdp_meets_bare_addresses_of_another_family_behind_the_gate(lab, start_relay):
    api = Client(start_relay("--early-media=none"))
    alice, bob = Phone(lab.alice), Phone(lab.bob, 6)
    call = {"call_id": "c", "from": "alice"}
    offered = api("offer", **call, sdp=alice.sdp(), signalled_from=alice.public_ip, out="core",
                  family=6)
    assert endpoint(sdp.read(offered["sdp"])[0].rtp) == offered["media"][0]["rtp"]
    aim(bob, offered)
    aim(alice, api("answer", **call, **party(bob), to="bob", early=True))
    alice.send()
    wait_until(lambda: api("query", call_id="c")["flows"][0]["drops"] == {"gated": 1})
    api("answer", **call, **party(bob), to="bob")
    bob.hears(alice.send(3))
    alice.hears(bob.send(3))


def test_bare_addresses_for_tcp(lab, api):
    call = {"call_id": "c", "from": "bob"}
    offered = api("offer", **call, media=[{"rtp": f"{lab.bob.address()}:9", "transport": "tcp"}],
                  **{"in": "core", "out": "core"})
    answered = api("answer", **call, to="carol", media=[{"rtp": f"{lab.carol.address()}:9"}])
    assert offered["media"][0]["rtcp"] is None
    bob, carol = lab.bob.socket(), lab.carol.socket()
    bob.connect(parse_endpoint(answered["media"][0]["rtp"]))
    carol.connect(parse_endpoint(offered["media"][0]["rtp"]))
    bob.sendall(b"hello")
    assert carol.recv(5) == b"hello"
    assert [flow["kind"] for flow in api("flows")["flows"]] == ["tcp", "tcp"]


def test_each_error_has_its_code_and_the_connection_goes_on(start_relay):
    api = Client(start_relay("--max-sessions=1"))
    api("offer", **offer("c"))
    before = api("query", call_id="c")["flows"]

    for line, code in ((b"{", "bad_json"), (b"[" * 9000, "bad_json"), (b"\xff", "bad_json"),
                       (b" " * (2 << 20) + b"{}", "too_large"),
                       (b"[" + b"{}," * 9000 + b"0]", "too_large")):
        api.socket.sendall(b"\r\n" + line + b"\r\n")
        assert api.read()["error"]["code"] == code
    assert api.error("status", version=2) == "unsupported_version"
    assert api.error("reboot") == "unknown_command"
    assert api.error("query", call_id="d") == "unknown_call"
    assert api.error("answer", **offer("d", to="b")) == "unknown_call"
    assert api.error("delete", call_id="c", **{"from": "nobody"}) == "unknown_party"
    assert api.error("offer", **offer("x" * 1025)) == "too_large"
    assert api.error("offer", **offer("c", media=[None] * 65)) == "too_large"
    for wrong in ({"sdp": "v=0"}, {"media": None, "sdp": "junk"}, {"out": "nowhere"},
                  {"signalled_from": "phone.example"}, {"latch": "any"}, {"family": 5}):
        assert api.error("offer", **offer("c", **wrong)) == "bad_request", wrong
    assert api.error("calls", cursor=3) == "bad_request"
    assert api.error("offer", **offer("d")) == "no_capacity"
    api("drain")
    assert api.error("offer", **offer("d")) == "draining"
    assert api("query", call_id="c")["flows"] == before


def test_requests_are_served_after_the_client_has_hung_up(relay, api):
    relay.freeze()
    api.send(*(offer(f"c{i}", command="offer") for i in range(50)))
    api.socket.sendall(json.dumps(offer("no-line-end", command="offer")).encode())
    api.socket.shutdown(socket.SHUT_RDWR)
    relay.thaw()
    wait_until(lambda: relay.ctl("status")["calls"] == 51)


def test_a_listing_is_paged_and_survives_changes(api):
    ids = [f"c{i}" for i in range(300)]
    replies = api.pipeline([offer(name, command="offer", id=name) for name in ids])
    assert [reply["id"] for reply in replies if "result" in reply] == ids

    seen, cursor, deleted = [], None, []
    while True:
        page = api("calls", cursor=cursor)
        assert len(page["calls"]) <= 64
        seen += [call["call_id"] for call in page["calls"]]
        if not (cursor := page["next"]):
            break
        deleted.append(ids[ids.index(seen[-1]) + 1])  # the very call that the next page starts at
        assert api("delete", call_id=deleted[-1])["deleted"]
    assert deleted and seen == [name for name in ids if name not in deleted]


def test_a_call_with_many_branches_is_shown_in_bounded_replies(relay, api):
    call = {"call_id": "c", "from_tag": "a", "sdp": Phone(relay.lab.alice).sdp()}
    for i in range(150):
        relay.ng("offer", via_branch=f"z{i}", **call)
        relay.ng("answer", via_branch=f"z{i}", to_tag=f"b{i}", **call)

    listed = [flow["local"] for flow in relay.ctl("flows")]
    assert len(listed) == len(set(listed)) == 2 * 151
    assert len(api("flows")["flows"]) == 256
    shown = api("query", call_id="c")
    assert (len(shown["flows"]), shown["flows_omitted"]) == (256, len(listed) - 256)
    assert {"a", "b149"} <= {flow["tag"] for flow in shown["flows"]}
    assert "46 more flows" in relay.latchctl("show", "c").stdout


def test_a_client_that_reads_no_replies_is_not_read_either(relay, api):
    request = b'{"command":"status"}\n'
    api.socket.settimeout(0.5)
    sent = 0
    with pytest.raises(TimeoutError):
        while sent < 100_000:
            api.socket.send(request * 100)
            sent += 100
    assert relay.ng.answers()
    api.socket.settimeout(10)
    assert "result" in api.read()


def test_a_slow_subscriber_is_told_how_much_it_lost(relay, api):
    slow = Client(relay)
    slow("subscribe")
    count, wide = 60, [{"rtp": f"203.0.113.4:{5000 + 2 * i}"} for i in range(20)]
    for i in range(count):  # each flow of an `ended` repeats the call-id: over 100 kB an event
        name = f"{i}".ljust(1000, "x")
        api("offer", **offer(name, media=wide))
        api("answer", **offer(name, media=wide, to="b"))
        api("delete", call_id=name)

    ended = 0
    while (event := slow.read())["event"] != "lost":
        ended += event["event"] == "ended"
    assert 0 < ended < count and ended + event["count"] == count


def test_clients_past_the_limit_are_told_so(relay):
    clients = [Client(relay) for _ in range(129)]
    assert clients[-1].read()["error"]["code"] == "too_many_clients"
    assert clients[0]("status")["clients"]["connected"] == 128


def test_media_that_outran_an_answer_is_not_refused(lab, start_relay):
    relay = start_relay(mode="off")
    call, client = relay.new_call(Phone(lab.carol)), Client(relay)
    call.offer()
    client("status")
    relay.freeze()
    client.send({"command": "answer", "call_id": call.id, "from": "carol", "to": "bob",
                 "sdp": call.callee.sdp()})
    early = call.callee.send(3)
    relay.thaw()
    assert "result" in client.read()
    call.caller.hears(early)
