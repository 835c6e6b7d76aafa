"""Calls outlive the agent."""

import contextlib
import random
import signal
import threading
import time

import pytest

from lab import Phone, sdp, wait_until
from lab.records import SLOT_SIZE, SLOTS_FILE, read_records
from paths import expect_fast_path, modes


def records(relay):
    return read_records(relay.run_dir)


def record_of(relay, call):
    return next(record for record in records(relay) if b":%s7:" % call.id.encode() in record)


def listed(relay):
    return set(relay.ng("list", limit=10000)["calls"])


def recorded_flows(relay, call):
    return record_of(relay, call).count(b"6:memory")


def has_program(lab):
    return modes(lab.relay, ["pub", "core", "lo"]) != ["off"] * 3


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=["kill", "term"])
def test_a_restart_loses_no_packet(relay, xdp_mode, how):
    call = relay.call()
    call.check_audio()
    alice, bob = call.caller, call.callee
    with alice.talking(0.002) as from_alice, bob.talking(0.002) as from_bob:
        relay.stop(how)
        bob.receive(20)
        relay.start()
        bob.receive(20)
    alice.hears(from_bob)
    bob.hears(from_alice[40:])
    assert relay.flow(alice.rtp.remote)["packets"] == len(alice.sent)
    assert (" unload" in relay.log) == (how == signal.SIGTERM)


def test_an_orderly_stop_records_the_latches_that_only_the_table_had(lab, start_relay):
    relay = start_relay()
    call = relay.call()
    call.check_audio()
    relay.stop(signal.SIGTERM)
    assert recorded_flows(relay, call) == 2


def test_a_latch_that_moves_outlives_a_crash_and_the_table(lab, start_relay):
    relay = start_relay()
    call = relay.call()
    call.check_audio()
    call.offer(), call.answer()
    before, old, call.caller = record_of(relay, call), call.caller, Phone(lab.alice)
    call.caller.rtp.remote = old.rtp.remote
    wait_until(lambda: call.caller.send() and call.callee.rtp.drain(0.05), "the latch to move")
    wait_until(lambda: record_of(relay, call) != before, "the move to be recorded")
    relay.kill()
    relay.mode = "off"
    relay.start()
    call.caller.hears(call.callee.send(3))


def test_a_restored_call_has_its_latches_and_takes_requests(lab, relay, mode):
    call = relay.call()
    call.check_audio()
    created = call.query()["created"]
    if mode == "off":
        wait_until(lambda: recorded_flows(relay, call) == 2, "the latches to be recorded")
    relay.restart()

    call.caller.hears(call.callee.send(3))  # before she has spoken again
    intruder = Phone(lab.neighbour)
    intruder.send(3, to=call.caller.rtp.remote)
    assert call.callee.rtp.drain() == []
    assert call.query()["created"] == created

    port = call.caller.rtp.remote
    call.callee = Phone(lab.bob)
    call.offer(call.callee)
    call.answer(call.caller)
    assert call.caller.rtp.remote == port
    call.check_audio()
    call.delete()
    assert listed(relay) == set() and records(relay) == []


@pytest.mark.parametrize("later", [False, True], ids=["as-answered", "as-refreshed"])
def test_a_party_may_still_move_as_the_last_exchange_allowed(lab, start_relay, later):
    relay = start_relay(mode="off")
    call = relay.call()
    call.check_audio()
    call.caller, old_bob, call.callee = Phone(lab.alice), call.callee, Phone(lab.bob)
    call.offer(), call.answer()
    relay.restart(signal.SIGTERM if later else signal.SIGKILL)
    old_bob.send(3)
    assert relay.flow(old_bob.rtp.remote)["drops"]["old_source"] == 3
    call.check_audio()
    Phone(lab.neighbour).send(3, to=call.caller.rtp.remote)
    assert call.callee.rtp.drain() == []


def test_a_losing_branch_that_has_not_spoken_stays_barred(lab, start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    loser, call.callee = call.callee, Phone(lab.bob)
    call.callee.aim(call.offered)
    call.answer(to_tag="winner")
    for how in signal.SIGKILL, signal.SIGTERM:
        relay.restart(how)
        loser.send(3)
        assert relay.flow(loser.rtp.remote)["drops"].get("old_source") == 3
    call.check_audio()


def test_an_agent_counts_only_what_is_forwarded_after_its_start(relay, mode):
    call = relay.call()
    call.check_audio()
    relay.restart(signal.SIGTERM)
    call.check_audio(2)
    assert relay.metric("latchd_forwarded_packets_total") == 4
    assert relay.flow(call.caller.rtp.remote)["packets"] == 7
    call.delete()
    assert relay.metric("latchd_forwarded_packets_total") == 4


def test_calls_are_restored_oldest_first(relay):
    ids = []
    for name in "edcba":
        ids.append(relay.call(call_id=name).id)
        time.sleep(0.02)  # a tick of the clock
    relay.restart()
    assert [call["call_id"] for call in relay.ctl("calls")] == ids


def check_socket_path(relay, calls):
    relay.latchctl("unload")
    for call in calls:
        wait_until(lambda: call.caller.send() and call.callee.rtp.drain(0.01), "the ports")
        call.check_audio()


def test_a_call_outlasts_a_program_that_has_taken_its_port(lab, relay):
    call = relay.call()
    call.check_audio()
    relay.kill()
    squatter = lab.relay.udp(*call.caller.rtp.remote)
    relay.start()
    assert f"port {call.caller.rtp.remote[1]}" in relay.log and "already in use" in relay.log
    call.check_audio()
    squatter.close()
    check_socket_path(relay, [call])


def test_calls_outlast_a_start_with_too_few_descriptors(relay):
    calls = [relay.call() for _ in range(20)]
    for call in calls:
        call.check_audio(1)
    relay.wrapper = ["prlimit", "--nofile=128:128"]
    relay.restart()
    assert "raise LimitNOFILE=" in relay.log
    assert listed(relay) == {call.id for call in calls}
    for call in calls:
        call.check_audio(1)
    for call in calls[:-2]:
        call.delete()
    check_socket_path(relay, calls[-2:])


def test_timers_run_on_through_a_restart(start_relay):
    relay = start_relay("--final-timeout=2")
    call = relay.call()
    relay.kill()
    time.sleep(2)
    relay.start()
    wait_until(lambda: call.id not in listed(relay), "the call to end", timeout=1)
    assert relay.ng("statistics")["statistics"]["totalstatistics"]["finaltimeoutsessions"] == 1


class Signaller:
    """Makes, changes and ends calls, and notes what the agent has acknowledged."""

    def __init__(self, relay, seed):
        self.relay = relay
        self.random = random.Random(seed)
        self.ports = {}  # of each live call: the one that was offered to Bob
        self.uncertain = None  # the call of the request that has no reply yet
        self.made = 0

    def request(self, command, call_id, **keys):
        self.uncertain = call_id
        description = sdp.build("198.51.100.33", self.random.randrange(5000, 6000, 2), [], sdp.G711)
        reply = self.relay.ng(command, call_id=call_id, from_tag="a", sdp=description, **keys)
        self.uncertain = None
        return reply

    def offer(self, call_id):
        port = sdp.read(self.request("offer", call_id)["sdp"])[0].rtp[1]
        assert self.ports.setdefault(call_id, port) == port

    def step(self):
        if self.random.randrange(30) >= len(self.ports):
            self.made += 1
            self.offer(f"call-{self.made}")
            return
        call_id = self.random.choice(sorted(self.ports))
        if self.random.random() < 0.4:
            self.request("delete", call_id, delete_delay=0)
            del self.ports[call_id]
        else:
            self.offer(call_id)
            self.request("answer", call_id, to_tag="b")

    def run_until_killed(self):
        killer = threading.Timer(self.random.uniform(0.001, 0.01), self.relay.kill)
        self.relay.ng.socket.settimeout(0.03)
        killer.start()
        with contextlib.suppress(ConnectionRefusedError, TimeoutError):
            while True:
                self.step()
        killer.join()
        self.relay.ng.socket.settimeout(10)

    def settle_uncertain(self):
        self.relay.ng("delete", call_id=self.uncertain, delete_delay=0)
        self.ports.pop(self.uncertain, None)


# XDP gets fewer rounds, since each start has the verifier check the program.
@pytest.mark.parametrize("xdp, kills", [("off", 100), ("generic", 20)])
def test_random_kills_lose_no_acknowledged_call(start_relay, xdp, kills):
    relay = start_relay("--interface=198.51.100.2", "--port-min=30000", "--port-max=30199",
                        mode=xdp)
    signaller = Signaller(relay, seed=kills)
    for _ in range(kills):
        signaller.run_until_killed()
        relay.start()
        signaller.settle_uncertain()
        assert listed(relay) == set(signaller.ports)
        assert len(records(relay)) == len(signaller.ports)
    assert signaller.made > kills / 2
    assert relay.ctl("status")["ports"]["free"] == 200 - 4 * len(signaller.ports)

    for call_id in signaller.ports:
        relay.ng("delete", call_id=call_id, delete_delay=0)
    relay.restart()
    assert "belong to no call" not in relay.process.log
    assert relay.ctl("status")["ports"]["free"] == 200


@pytest.mark.parametrize("damage", [lambda data: data[:len(data) // 2],
                                    lambda data: data.replace(b"alice", b"alicf"),
                                    lambda data: data[:1] + b"\x09" + data[2:]],
                         ids=["cut", "changed", "later-version"])
def test_a_damaged_record_costs_that_call_alone(relay, damage):
    lost, kept = relay.call(), relay.call()
    relay.kill()
    path = relay.run_dir / "calls" / SLOTS_FILE
    slots = path.read_bytes()
    size = slots[0] * SLOT_SIZE
    path.write_bytes(damage(slots[:size].rstrip(b"\0")).ljust(size, b"\0") + slots[size:])
    relay.start()
    assert listed(relay) == {kept.id}
    assert f"{path} at byte 0 is not restored" in relay.log
    kept.check_audio()
    lost.caller.send(3)
    assert lost.callee.rtp.drain() == []


def test_a_narrower_range_keeps_the_calls_within_it(start_relay):
    relay = start_relay("--port-min=30000", "--port-max=30099")
    calls = [relay.call() for _ in range(8)]
    calls.sort(key=lambda call: max(call.caller.rtp.remote[1], call.callee.rtp.remote[1]))
    highest = [max(call.caller.rtp.remote[1], call.callee.rtp.remote[1]) for call in calls]
    kept = [call for call, port in zip(calls, highest) if port <= highest[3]]
    for call in calls:
        call.check_audio(1)
    relay.arguments = ["--port-min=29000", f"--port-max={highest[3] + 1}"]
    relay.restart()

    assert listed(relay) == {call.id for call in kept}
    for call in calls:
        assert (f"call {call.id} is not restored: its port" in relay.log) == (call not in kept)
    for call in kept:
        call.caller.hears(call.callee.send())
    ports = relay.ctl("status")["ports"]
    assert ports["free"] == ports["total"] - 4 * len(kept)


def test_calls_stay_in_xdp_when_their_rows_are_likely_for_other_ports(start_relay):
    relay = start_relay("--port-min=30000", "--port-max=30003", mode="native")
    calls = [relay.call(), relay.call()]
    for call in calls:
        call.check_audio()
    relay.arguments = ["--port-min=29998", "--port-max=30003"]
    relay.restart()
    for call in calls * 2:  # the second time, each row has a shortcut
        expect_fast_path(relay, call)


def test_a_changed_interface_list_keeps_the_calls_on_those_that_stay(relay):
    kept, lost = relay.call(), relay.call(family=6)
    kept.check_audio()
    relay.arguments = ["--interface=core/198.51.100.2", "--interface=pub/203.0.113.9"]
    relay.restart()
    assert listed(relay) == {kept.id}
    assert f"call {lost.id} is not restored: its address 2001:db8:113::9" in relay.log
    kept.caller.hears(kept.callee.send())


def test_a_second_agent_is_refused(relay, make_relay):
    call = relay.call()
    second = make_relay("--listen-ng=2300", "--listen-http=2301")
    assert f"another latchd is running in {relay.run_dir}" in second.fail_to_start()
    assert len(records(relay)) == 1
    call.check_audio()


def test_sigint_removes_everything(lab, relay):
    relay.call()
    assert has_program(lab)
    relay.stop(signal.SIGINT)
    assert not has_program(lab) and records(relay) == []
    assert listed(relay.start()) == set()


def test_sigterm_with_no_live_call_removes_everything(lab, relay):
    relay.call().delete(delete_delay=30)
    relay.stop(signal.SIGTERM)
    assert not has_program(lab) and records(relay) == []


def test_unload_with_no_agent_ends_the_calls(lab, relay):
    relay.call()
    relay.stop(signal.SIGTERM)
    assert has_program(lab)
    relay.latchctl("unload", "--pin-dir", relay.pin_dir)
    assert not has_program(lab)
    assert listed(relay.start()) == set()


@pytest.mark.parametrize("xdp", ["off", "generic"])
def test_unload_ends_calls_that_have_nothing_pinned(start_relay, xdp):
    relay = start_relay(mode=xdp)
    relay.call()
    relay.latchctl("unload")
    relay.stop(signal.SIGTERM)
    assert "silent until the next start" in relay.log
    assert "have ended" in relay.latchctl("unload", "--pin-dir", relay.pin_dir).stdout
    assert listed(relay.start()) == set()


def test_unload_goes_by_the_pin_directory_that_the_agent_had(lab, relay):
    call = relay.call()
    relay.stop(signal.SIGTERM)
    wrong = relay.latchctl("unload", "--pin-dir", lab.bpffs / "typo", check=False)
    assert wrong.returncode and str(relay.pin_dir) in wrong.stderr
    assert len(records(relay)) == 1
    call.check_audio()
    relay.latchctl("unload")
    assert not has_program(lab) and records(relay) == []
