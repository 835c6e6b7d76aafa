"""Events, the latch history, and alerts in the log."""

import json
import time

import pytest

from lab import Phone, endpoint, sdp, wait_until


class Events:
    def __init__(self, relay):
        self.process = relay.host.start(relay.ctl_command("--json", "events"))

        def subscribed():
            relay.call(call_id="probe").delete()
            return self.all()

        wait_until(subscribed, "the first event", interval=0.05)

    def all(self):
        return [json.loads(line) for line in self.process.log.split("\n")[:-1]]

    def of(self, call, *kinds):
        return [event for event in self.all()
                if event["call_id"] == call.id and (not kinds or event["event"] in kinds)]

    def wait(self, call, kind, count=1):
        wait_until(lambda: len(self.of(call, kind)) >= count, f"{count} {kind}", timeout=15)
        return self.of(call, kind)[count - 1]


def rebind(phone):
    """The same stream from a new port, once the old one counts as silent."""
    time.sleep(0.15)
    return phone.rebound()


@pytest.mark.parametrize("mode", ["native", "off"])
def test_a_calls_life_is_told(relay, lab, mode):
    events = Events(relay)
    call = relay.call()
    stranger = Phone(lab.stranger)
    stranger.send(20, to=call.caller.rtp.remote)
    assert events.wait(call, "refused")["source"] == endpoint(stranger.rtp.address)
    call.callee.rtp.expect(call.caller.rtp.send(b""))  # soft, then firm: still one latch
    call.check_audio()
    moved = rebind(call.callee)
    call.caller.hears(moved.send(3))
    event = events.wait(call, "moved")
    assert (event["previous"], event["source"], event["cause"]) == (
        endpoint(call.callee.rtp.address), endpoint(moved.rtp.address), "rebind")
    call.delete()
    ended = events.wait(call, "ended")
    assert sorted(flow["packets"] for flow in ended["flows"]) == [0, 0, 6, 8]
    assert [event["event"] for event in events.of(call)] == [
        "refused", "latched", "latched", "moved", "ended"]


def test_silence_is_told_once_and_only_of_who_should_send(relay):
    events = Events(relay)
    quiet, muxed, held, ringing = relay.call(), *(relay.new_call() for _ in range(3))
    muxed.offer(sdp=muxed.caller.sdp("a=rtcp-mux"))
    muxed.answer(sdp=muxed.callee.sdp("a=rtcp-mux"))
    held.offer(sdp=held.caller.sdp("a=inactive"))
    held.answer(sdp=held.callee.sdp("a=inactive"))
    ringing.offer()

    def bob_falls_silent(count):
        began = time.monotonic()
        quiet.check_audio()

        def told():
            muxed.callee.rtp.send(muxed.callee.report())
            return len(events.of(quiet, "silent")) >= count

        wait_until(told, "silence", timeout=15, interval=0.25)
        assert time.monotonic() - began >= 4.99

    muxed.check_audio()
    with muxed.caller.talking(0.2):
        with quiet.caller.talking(0.2):
            bob_falls_silent(1)
            bob_falls_silent(2)
    assert [event["tag"] for event in events.of(quiet, "silent")] == ["bob", "bob"]
    assert [event["tag"] for event in events.of(muxed, "silent")] == ["bob"]
    assert not events.of(held) and not events.of(ringing)
    assert relay.metric("latchd_silences_total") == 3


def test_a_timeout_is_told_before_the_end(start_relay):
    relay = start_relay("--timeout=1")
    events = Events(relay)
    call = relay.call()
    assert events.wait(call, "ended")["finding"] == "timed_out"
    assert [event["event"] for event in events.of(call)] == ["timeout", "ended"]


def test_history_is_bounded_and_keeps_its_first_and_last(relay, lab):
    call = relay.call()
    call.check_audio()
    first = call.callee
    for _ in range(20):
        call.callee = Phone(lab.bob)
        call.offer()
        call.answer()
        call.check_audio(1)
    history = relay.ctl("show", call.id)["history"]
    assert len(history) == 32
    assert history[1]["source"] == endpoint(first.rtp.address)
    assert [(change["cause"], change["source"]) for change in history[-1:]] == [
        ("first", endpoint(call.callee.rtp.address))]


def test_a_latch_from_before_a_restart_is_known(relay):
    call = relay.call()
    call.check_audio()
    relay.restart()
    events = Events(relay)
    call.caller.hears(rebind(call.callee).send())
    assert events.wait(call, "moved")["previous"] == endpoint(call.callee.rtp.address)


def alerts(relay, ip=""):
    relay.metrics()  # makes the agent catch up
    return [line for line in relay.log.splitlines() if f"refused {ip}" in line and " on " in line]


def test_a_sweep_makes_one_line_in_ten_seconds_and_a_crowd_few(relay, lab):
    calls = [relay.call() for _ in range(10)]
    strangers = [Phone(lab.stranger) for _ in range(3)]
    ip = strangers[0].ip

    def sweep():
        for stranger in strangers:
            for call in calls:
                stranger.send(to=call.caller.rtp.remote)
        return alerts(relay, f"{ip}:")

    began = time.monotonic()
    line, = wait_until(sweep)
    assert "not_allowed" in line and calls[0].id in line

    crowd = [f"203.0.113.{number}" for number in range(100, 160)]
    lab.stranger.ip(*(f"address add {address}/24 dev pub" for address in crowd))
    for index, address in enumerate(crowd):
        Phone(lab.stranger, ip=address).send(to=calls[index % 10].caller.rtcp.remote)
    wait_until(lambda: len(alerts(relay)) == 20, "the log to fill")

    wait_until(lambda: len(sweep()) == 2, "a second line", timeout=20, interval=0.5)
    assert time.monotonic() - began >= 9.99
    relay.process.wait_for("alerts were left out")
    assert len(alerts(relay)) == 21


@pytest.mark.parametrize("named", [True, False])
def test_open_policy_reports_what_restricted_would_refuse(start_relay, lab, named):
    relay = start_relay("--latch=open")
    for _ in range(2):
        call = relay.call(**({} if named else dict(received_from=None)))
        stranger = Phone(lab.stranger)
        call.callee.hears(stranger.send(3, to=sdp.read(call.answered)[0].rtp))
        stranger.hears(call.callee.send(3))
    assert relay.metric("latchd_open_latches_total") == 2 * named
    assert relay.log.count("--latch restricted would refuse") == 2 * named
    assert (endpoint(stranger.rtp.address) in relay.log) == named


def test_history_never_gives_a_deleted_branchs_latch_to_the_next(relay, lab):
    call = relay.new_call()
    call.offer(via_branch="spare")
    call.offer(via_branch="first")
    call.answer(via_branch="first", **{"SIP-code": 183})
    call.check_audio()
    call.delete(from_tag=call.tag(call.caller), via_branch="first")
    call.callee = Phone(lab.carol)
    call.offer(via_branch="second", to_tag=None, direction=["pub", "core"])
    call.answer(via_branch="second")
    history = relay.ctl("show", call.id)["history"]
    assert [change["tag"] for change in history
            if change["source"].startswith(lab.bob.address())] == [None]
