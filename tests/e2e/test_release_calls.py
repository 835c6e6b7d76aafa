"""The calls that a release stored open whole, and go on. tests/release/scenes.py made them."""

import json
import re
import shutil
import signal
import sys

import pytest

from lab import Phone, endpoint, wait_until
from lab.cluster import Redis
from lab.srtp import Key, SecurePhone
from release import RELEASES, records, table
from release.scenes import BFCP
from release.stage import PRIVATE_ADDRESS, TABLE_FIELDS, Clocks, Stage
from signalling import check_rtcp

# Keys of a record that tell of its writer, or of a window that may have closed since.
OF_THE_MOMENT = re.compile(r"^\.(epoch|home)$|\.memory\.(terms|exchange\.time)")


def resume(stage, call_id, *roles):
    """An answered call. The callee speaks first, so the caller hears only by a stored latch."""
    call = stage.call(call_id, *roles)
    call.answered = "by the release"
    call.caller.hears(call.callee.send(3))
    call.check_audio()
    return call


def expect_drop(stage, phone, port, reason, packet=None):
    def count():
        return stage.relay.flow(port)["drops"].get(reason, 0)

    before = count()
    phone.rtp.send(packet or phone.next_packet(), port)
    wait_until(lambda: count() == before + 1, f"a packet to be dropped as {reason}")


def renegotiate(call):
    """Another offer and answer keeps the ports."""
    ports = call.caller.rtp.remote[1], call.callee.rtp.remote[1]
    call.offer(), call.answer()
    assert (call.caller.rtp.remote[1], call.callee.rtp.remote[1]) == ports
    call.check_audio()


def converse_over_tcp(call):
    ends = [phone.host.socket() for phone in (call.caller, call.callee)]
    for end, phone in zip(ends, (call.caller, call.callee)):
        end.connect(phone.rtp.remote)
    for speaker, listener in ends, reversed(ends):
        speaker.sendall(b"hello")
        assert listener.recv(5) == b"hello"


def carry_on_plain_calls(stage):
    call = stage.call("plain")
    expect_drop(stage, stage.stranger, call.caller.rtp.remote, "not_allowed")
    expect_drop(stage, Phone(stage.home), call.caller.rtp.remote, "latched_elsewhere")
    assert call.callee.hears(call.caller.send())[0].tos == 184
    check_rtcp(call.callee, call.caller)
    for call_id in "plain", "ipv6", "api":
        renegotiate(resume(stage, call_id))
    stage.call("silent").check_audio()
    resume(stage, "flagged")
    converse_over_tcp(stage.call("tcp"))
    resume(stage, "two-streams"), resume(stage, "two-streams", "screen", "camera")
    call = resume(stage, "bundled")
    check_rtcp(call.caller, call.callee, muxed=(call.caller, call.callee))


def carry_on_exchanges(stage):
    for call in stage.call("unanswered"), resume(stage, "ringing"):
        offered = call.callee.rtp.remote
        call.answer(SIP_code=200)
        call.check_audio()
        assert stage.relay.flow(offered)["tag"] == "bob"

    call = stage.call("held")
    call.answered = "by the release"
    renegotiate(call)
    assert stage.relay.ctl("show", "held")["state"] == "answered"

    call = resume(stage, "reoffered")
    call.callee = stage.phones["reoffered moved"]
    call.answer(call.caller)
    call.check_audio()

    renegotiate(resume(stage, "deleted"))
    assert stage.relay.ctl("show", "deleted")["state"] == "answered"


def carry_on_changes(stage):
    call = stage.call("ice-restart")
    call.callee.restart()
    call.answer()
    for phone in call.caller, call.callee:
        phone.check(nominate=True)
    call.check_audio()

    call = stage.call("to-tcp")
    call.answer(sdp=call.callee.sdp("a=setup:active", media=BFCP))
    converse_over_tcp(call)


def carry_on_forks(stage):
    for call_id, branch in ("branches", "z9.0"), ("shared-fork", None):
        to_carol, to_bob = resume(stage, call_id, "carol"), stage.call(call_id)
        port = to_bob.caller.rtp.remote
        to_bob.answer(via_branch=branch, SIP_code=200)
        assert to_bob.caller.rtp.remote == port
        unheard = to_carol.callee.send(2)
        to_bob.callee.hears(to_bob.caller.send(2))
        spoken = to_bob.callee.send(2)
        assert [packet.data for packet in to_bob.caller.receive(2)] == spoken != unheard
        to_carol.delete(from_tag="home", to_tag="carol", via_branch=branch and "z9.1")
        to_bob.check_audio()


def carry_on_keys(stage):
    call = stage.call("keyed")
    alice, port = call.caller, call.caller.rtp.remote
    moved = SecurePhone(stage.home, Key(alice.key.suite, alice.key.mki))
    moved.ssrc, moved.sequence, moved.rtp.remote = alice.ssrc, alice.sequence + 100, port
    resume(stage, "keyed")
    wait_until(lambda: moved.send() and "key_failed" in stage.relay.flow(port)["drops"],
               "the wrong key to fail")
    assert stage.relay.flow(port)["latched"] == endpoint(alice.rtp.address)
    moved.key = alice.key
    wait_until(lambda: moved.send() and stage.relay.flow(port)["latched"]
               == endpoint(moved.rtp.address), "the key to move the latch")

    call = resume(stage, "ice")
    for phone in call.caller, call.callee:
        assert phone.check() == phone.rtp.address
    check_rtcp(call.caller, call.callee, muxed=(call.caller, call.callee))


def carry_on_blocks(stage):
    for call_id, tag in ("blocked", None), ("blocked-party", "home"):
        call = stage.call(call_id)
        expect_drop(stage, call.caller, call.caller.rtp.remote, "blocked")
        if tag:
            call.caller.hears(call.callee.send())
        call.ng("unblock media", call_id=call_id, from_tag=tag)
        resume(stage, call_id)


def carry_on_rtpproxy(stage):
    call = resume(stage, "rtpproxy")
    assert stage.rtpproxy("Q rtpproxy home;1 bob;1 npkts_ina npkts_ino") == "10 13"
    ip, port = call.callee.rtp.remote
    assert stage.rtpproxy("UIEc8 rtpproxy %s %d home;1 bob;1" % call.caller.rtp.address) \
        == f"{port} {ip}"
    assert stage.rtpproxy("D rtpproxy home bob") == "0"


def check_told(stage, expected, later, with_table):
    """`later` is how many seconds the calls' times have been moved on."""
    for call_id, call in stage.told().items():
        wanted = dict(expected[call_id])
        for name in "created", "answered":
            wanted[name] = wanted[name] and pytest.approx(wanted[name] + later, abs=1)
        for flow in [] if with_table else [*call["flows"].values(), *wanted["flows"].values()]:
            flow.update(dict.fromkeys(TABLE_FIELDS))
        for local, flow in wanted["flows"].items():
            # Release 0.1.0 was wrong to send to a private address that a public party named.
            if (flow["destination"] or "").startswith(PRIVATE_ADDRESS):
                flow["destination"] = None
            assert call["flows"].get(local) == flow, f"{local} of the call {call_id}"
        assert call == wanted, f"the call {call_id}"


def leaves(value, path=""):
    if isinstance(value, (dict, list)):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}.{key}")
    else:
        yield path, value


def check_nothing_is_forgotten(relay):
    """With no XDP, an agent writes each record again as it stops, from what it has read.

    This sees a key that no scene depends on. It can say nothing of a record in a later version.
    """
    paths = sorted((relay.run_dir / "calls").iterdir())
    before = [records.read(path.read_bytes()) for path in paths]
    relay.start()
    relay.stop(signal.SIGTERM)
    for path, (version, call) in zip(paths, before):
        new_version, new_call = records.read(path.read_bytes())
        kept = dict(leaves(new_call))
        lost = [key for key, value in leaves(call)
                if kept.get(key) != value and not OF_THE_MOMENT.search(key)]
        assert new_version != version or not lost, f"{call['id']} has lost {lost}"


@pytest.mark.parametrize("stored", ["files", "redis", "table", "table-with-more-ports"])
@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_stored_calls_open_whole_and_go_on(request, lab, folder, stored):
    with_table = stored.startswith("table")
    if with_table and sys.byteorder != "little":
        pytest.skip("the table was pinned on a little-endian machine")
    snapshot = json.loads((folder / "snapshot.json").read_text())
    redis = Redis(lab) if stored == "redis" else None
    stage = Stage(lab, *redis.options if redis else (),
                  mode="off" if stored == "files" else "generic",
                  **dict(port_max=30299) if stored == "table-with-more-ports" else {})
    request.addfinalizer(stage.relay.close)
    stage.load_phones(snapshot["phones"])

    then, now = Clocks(**snapshot["clocks"]), Clocks.now()
    if redis:
        records.put_in_redis(folder, snapshot["keys"], redis, then, now)
    else:
        records.put_in_run_directory(folder, stage.relay, then, now)
    if with_table:
        table.pin(folder, stage.relay.pin_dir, then, now)

    if stored == "files":
        check_nothing_is_forgotten(stage.relay)
        shutil.rmtree(stage.relay.run_dir)
        records.put_in_run_directory(folder, stage.relay, then, now)

    told = snapshot["told_from_table" if with_table else "told_from_records"]
    stage.relay.start()
    wait_until(lambda: set(stage.relay.ng("list", limit=99)["calls"]) >= set(told) - {"deleted"},
               "every call to be restored")
    check_told(stage, told, (now.wall - then.wall) / 1e9, with_table)
    if stored in ("files", "table"):  # whatever the first start rewrote is as good
        stage.relay.restart()
        check_told(stage, told, (now.wall - then.wall) / 1e9, with_table)

    for carry_on in (carry_on_plain_calls, carry_on_exchanges, carry_on_changes, carry_on_forks,
                     carry_on_keys, carry_on_blocks, carry_on_rtpproxy):
        carry_on(stage)
