"""Calls for which signalling names no source, or a proxy's; and a NAT that rebinds unnoticed."""

from lab import wait_until

EDGE = ["IP4", "10.0.0.27"]


def why(relay, call):
    return " ".join(relay.latchctl("why", call.id).stdout.split())


def unguarded(relay):
    status = relay.latchctl("status").stdout
    count = relay.metric("latchd_unguarded_calls")
    assert (f"{count:.0f} of the calls" in status) == bool(count) == ("unguarded" in status)
    assert relay.ctl("status")["unguarded_calls"] == count
    return count


def test_unguarded_calls_are_counted_explained_and_warned_of_once(relay):
    guarded, opened, *calls = [relay.new_call() for _ in range(4)]
    guarded.offer()
    opened.offer(received_from=None, flags=["latch-open"])
    for call in guarded, opened:
        call.answer()
        assert "unguarded" not in why(relay, call)
    assert unguarded(relay) == 0

    line = 'rtpengine_manage("replace-origin")'
    for call in calls:
        call.offer(received_from=None)
        call.answer()
        assert why(relay, call).count("unguarded") == why(relay, call).count(line) == 1
    assert unguarded(relay) == 2
    calls[0].delete()
    calls[1].offer()
    calls[1].answer()
    assert unguarded(relay) == 0 and relay.metric("latchd_unguarded_calls_total") == 2
    wait_until(lambda: line in relay.log, "the warning")
    assert relay.log.count(line) == 1


def test_a_party_behind_an_edge_proxy_needs_the_option_that_why_names(start_relay):
    def through_the_edge(relay):
        call = relay.new_call()
        call.offer(received_from=EDGE, flags=["SIP-source-address"])
        call.answer()
        return call

    relay = start_relay()
    call = through_the_edge(relay)
    call.caller.send(3)
    wait_until(lambda: "--trusted-proxy 10.0.0.27/32" in why(relay, call), "the advice")
    relay.stop()

    relay = start_relay("--trusted-proxy=10.0.0.27/32")
    call = through_the_edge(relay)
    call.check_audio()
    assert "through 10.0.0.27, a --trusted-proxy" in why(relay, call)
    assert unguarded(relay) == 1 and "unguarded" not in relay.log


def test_why_tells_of_a_rebind_during_keep_alives_and_speech_mends_it(lab, relay):
    call = relay.call()
    alice, bob = call.caller, call.callee
    call.check_audio()
    lab.reboot_nat()

    def told():
        alice.rtp.send(b"\0\0\0\0")
        return "NAT has probably given it a new port" in why(relay, call)

    wait_until(told, "why to tell of the rebind")
    bob.hears(alice.send(10, interval=0.02)[-1:])
    alice.hears(bob.send(3))
    assert "NAT has probably" not in why(relay, call)
