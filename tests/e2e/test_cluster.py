"""Replication to Redis, takeover, and several nodes behind one proxy."""

import re
import signal
import time

import pytest

from lab import Phone, Port, endpoint, wait_until
from lab.call import Call
from lab.cluster import PAGE, PASSWORD, Pair, Redis, documented
from lab.failover import ROUNDS_AFTER_MOVE, Crowd
from lab.kamailio import Kamailio
from lab.sip import UserAgent


@pytest.fixture
def redis(lab):
    return Redis(lab)


def listed(ng):
    return set(ng("list", limit=10000)["calls"])


def wait_for_keys(redis, *calls):
    wait_until(lambda: set(redis.keys()) == {call.id for call in calls}, "Redis to be up to date")


def latched_call(lab, ng, redis):
    before = redis.latches()
    call = Call(ng, Phone(lab.alice), Phone(lab.bob))
    call.offer()
    call.answer()
    call.check_audio()
    # The parties go on speaking, since a test may have set a short --timeout.
    wait_until(lambda: call.check_audio(1) or redis.latches() == before + 2,
               "the latches to reach Redis")
    return call


def move_bob(lab, call):
    call.callee = Phone(lab.bob)
    call.offer(call.callee)
    call.answer(call.caller)
    call.check_audio()


def test_records_are_refreshed_while_the_call_lives_and_then_expire(start_relay, redis):
    relay = start_relay(*redis.options, "--redis-expires=3", mode="off")
    ended, live = relay.call(), relay.call()
    wait_for_keys(redis, ended, live)
    ended.delete()
    wait_for_keys(redis, live)
    time.sleep(3.5)
    assert redis("GET", redis.keys()[live.id])[0].startswith("latchd-call 1 ")
    relay.kill()
    wait_for_keys(redis)


@pytest.mark.parametrize("outage", ["frozen", "restarted"])
def test_calls_do_not_wait_for_redis_and_it_catches_up(start_relay, redis, outage):
    relay = start_relay(*redis.options, mode="off")
    ended, kept = relay.call(), relay.call()
    wait_for_keys(redis, ended, kept)
    if outage == "frozen":
        redis.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: not relay.metric("latchd_redis_up"), "latchd to give up")
    else:
        redis("SAVE")
        redis.process.stop(signal.SIGKILL)

    ended.delete()
    new = relay.call()
    new.check_audio()
    for number in range(200):
        relay.call(new.caller, new.callee, call_id=f"brief-{number}").delete()
    assert 2 <= relay.metric("latchd_redis_backlog") <= 5

    if outage == "frozen":
        redis.process.send_signal(signal.SIGCONT)
    else:
        redis.start()
    wait_for_keys(redis, kept, new)
    wait_until(lambda: relay.metric("latchd_redis_backlog") == 0, "the backlog to empty")
    assert listed(relay.ng) == {kept.id, new.id}


def test_a_wrong_password_is_named_and_harms_no_call(start_relay, redis):
    redis("CONFIG", "SET", "requirepass", "another")
    relay = start_relay(*redis.options, mode="off")
    relay.call().check_audio()
    relay.process.wait_for("Redis at 198.51.100.5:6379: WRONGPASS")
    assert "change-me" not in relay.log


def test_a_user_needs_no_more_rights_than_the_page_lists(start_relay, redis):
    commands = re.search(r"the commands `([A-Z ]+)`", PAGE.read_text())[1].split()
    redis("ACL", "SETUSER", "relay", "on", f">{PASSWORD}", "~latchd/*", "&latchd/*",
          *(f"+{command}" for command in commands))
    relay = start_relay(*redis.options, "--redis-user=relay", mode="off")
    ended, live = relay.call(), relay.call()
    wait_for_keys(redis, ended, live)
    relay.restart()
    ended.delete()
    wait_for_keys(redis, live)
    assert "user=relay" in "".join(redis("CLIENT", "LIST"))
    assert "warning" not in relay.log


def test_a_cold_node_resumes_the_calls_with_their_latches(lab, start_relay, redis, mode):
    first = start_relay(*redis.options)
    call = latched_call(lab, first.ng, redis)
    first.stop(signal.SIGINT)
    redis("SET", "latchd/203.0.113.9/junk", "not a record")
    second = start_relay(*redis.options, name="second")

    assert listed(second.ng) == {call.id}
    assert "latchd/203.0.113.9/junk is not restored" in second.log
    intruders = Phone(lab.stranger), Phone(lab.neighbour)
    for intruder in intruders:
        intruder.send(3, to=call.caller.rtp.remote)
    call.caller.hears(call.callee.send(3))
    assert [phone.rtp.drain(0.05) for phone in (call.callee, *intruders)] == [[], [], []]
    move_bob(lab, call)


def test_a_restart_with_redis_keeps_the_pinned_flows(lab, start_relay, redis):
    relay = start_relay(*redis.options)
    call = latched_call(lab, relay.ng, redis)
    with call.caller.talking(0.002) as sent:
        relay.restart()
        wait_until(lambda: relay.metric("latchd_redis_up"), "Redis")
        other = relay.call()
        wait_for_keys(redis, call, other)
    call.callee.hears(sent)
    assert relay.flow(call.caller.rtp.remote)["fast_packets"] >= len(sent)


def test_a_node_without_the_address_neither_sends_nor_ends_calls(lab):
    pair = Pair(lab, "--timeout=2")
    first, second = pair.nodes
    first.set_address(True)
    call = latched_call(lab, pair.ng, pair.redis)
    with call.caller.talking(0.1):
        wait_until(lambda: second.standby_calls() == 1, "the standby to follow")
        first.set_address(False)
    lab.bob.ip(f"neighbour replace 198.51.100.20 dev core lladdr {lab.relay.links['core'].mac}")
    call.callee.send(3)
    assert call.caller.rtp.drain() == []
    time.sleep(2.5)  # the timeout passes for both

    lab.bob.ip("neighbour del 198.51.100.20 dev core")
    second.set_address(True)
    call.caller.hears(call.callee.send(3))
    assert set(pair.redis.keys()) == {call.id}
    wait_for_keys(pair.redis)  # now it is the second's to time out
    wait_until(lambda: first.standby_calls() == 0, "the first to follow")


def test_a_node_that_comes_back_with_old_records_does_not_undo_its_peers_changes(lab):
    pair = Pair(lab)
    first, second = pair.nodes
    first.set_address(True)
    moved = latched_call(lab, pair.ng, pair.redis)
    wait_until(lambda: second.standby_calls() == 1, "the standby to follow")
    first.kill()
    first.move_address(False)
    second.set_address(True)

    move_bob(lab, moved)
    new = Call(pair.ng, Phone(lab.alice), Phone(lab.bob))
    new.offer()
    new.answer()
    wait_for_keys(pair.redis, moved, new)
    second.set_address(False)
    first.move_address(True)
    first.start()
    wait_until(lambda: first.metric("latchd_redis_up") and new.id in listed(pair.ng), "the calls")
    moved.check_audio()
    new.check_audio()


@pytest.mark.parametrize("cut_off", [False, True], ids=["in-step", "cut-off"])
def test_a_standby_that_has_the_address_for_a_moment_harms_no_call(lab, cut_off):
    pair = Pair(lab)
    first, second = pair.nodes
    first.set_address(True)
    call = latched_call(lab, pair.ng, pair.redis)
    alice = call.caller
    wait_until(lambda: second.standby_calls() == 1
               and second.flow(alice.rtp.remote)["latched"], "the standby to follow")
    if cut_off:
        second.host.ip(f"route add blackhole {pair.redis.host.address()}")
        remote, alice.rtp = alice.rtp.remote, Port(lab.alice)
        alice.rtp.remote = remote
        wait_until(lambda: alice.send() and call.callee.rtp.drain(0.05), "Alice to rebind")
        call.callee.rtp.drain()

    restored, before = first.ctl("status")["restored_calls"], first.flow(alice.rtp.remote)
    second.set_address(True)
    if cut_off:
        second.host.ip(f"route del blackhole {pair.redis.host.address()}")
    wait_until(lambda: second.metric("latchd_redis_up")
               and second.flow(alice.rtp.remote)["latched"] == before["latched"]
               and not second.metric("latchd_redis_backlog"), "the standby to read and write", 20)
    time.sleep(0.1)
    second.set_address(False)
    assert first.ctl("status")["restored_calls"] == restored
    alice.hears(call.callee.send(3))


def test_a_re_invite_just_before_a_takeover_lets_the_party_move(lab):
    pair = Pair(lab)
    first, second = pair.nodes
    first.set_address(True)
    call = latched_call(lab, pair.ng, pair.redis)
    call.caller = Phone(lab.alice)
    call.offer(), call.answer()
    wait_until(lambda: any(flow["described"] == endpoint(call.caller.rtp.address)
                           for flow in second.ctl("flows")), "the standby to follow")
    first.set_address(False)
    second.set_address(True)
    call.check_audio()


def test_a_thousand_calls_fail_over_and_back(lab):
    pair = Pair(lab)
    first, second = pair.nodes
    pair.start_keepalived()
    crowd = Crowd(lab, pair, 1000)

    def fail_over(active, standby):
        """A round of sending takes 20 ms, or longer on a machine that is busy."""
        gap = crowd.fail_over(active, standby)
        assert gap.last_lost < ROUNDS_AFTER_MOVE / 2 * gap.round, gap

    fail_over(first, second)

    changed, ended, *_ = crowd.calls
    ports = [party.remote for party in crowd.calls[changed]]
    crowd.exchange(changed)
    assert [party.remote for party in crowd.calls[changed]] == ports
    pair.ng("delete", call_id=ended, delete_delay=0)
    del crowd.calls[ended]

    first.set_links("up")
    wait_until(lambda: first.keepalived.log.count("Entering BACKUP STATE") > 1, "keepalived")
    fail_over(second, first)
    assert listed(pair.ng) == set(crowd.calls)


class Dialler:
    """Places calls from Alice to Bob through Kamailio."""

    def __init__(self, lab, proxy):
        self.lab = lab
        self.alice, self.bob = UserAgent(lab.alice, proxy), UserAgent(lab.bob, proxy)
        self.bob.register()

    def call(self):
        """Returns the address of the relay that carried it."""
        caller, callee = Phone(self.lab.alice), Phone(self.lab.bob)
        self.alice.invite("bob", caller.sdp())
        invite = self.bob.expect("INVITE")
        callee.aim(invite.body)
        self.bob.reply(invite, "200 OK", callee.sdp())
        caller.aim(self.alice.expect("200").body)
        callee.hears(caller.send())
        caller.hears(callee.send())
        return caller.rtp.remote[0]


@pytest.mark.parametrize("cause", ["draining", "sessions", "ports"])
def test_two_active_nodes_share_the_calls_until_one_takes_no_more(lab, start_relay, redis, cause):
    limit = {"draining": [], "sessions": ["--max-sessions=1"],
             "ports": ["--port-min=30000", "--port-max=30005"]}[cause]
    other = lab.add_host("relay2", pub=10, core=3)
    lab.bob.ip(f"route add {other.address()} via {other.links['core'].ip}")
    first, second = (start_relay(*redis.options, f"--listen-ng={host.links['core'].ip}:2223",
                                 *more, host=host, mode="off")
                     for host, more in ((lab.relay, []), (other, limit)))
    stock = 'modparam("rtpengine", "rtpengine_sock", "udp:127.0.0.1:2223")'
    proxy = Kamailio(lab.relay, edits={stock: documented("/etc/kamailio/kamailio.cfg").strip()})
    dialler = Dialler(lab, proxy.address)

    used = set()
    wait_until(lambda: used.add(dialler.call()) or len(used) == 2, "a call on each node", 60, 0)
    if cause == "draining":
        second.latchctl("drain")

    def was_refused():
        assert dialler.call() == lab.relay.address()
        return second.ng("statistics")["statistics"]["totalstatistics"]["rejectedsessions"]
    wait_until(was_refused, "a call to be turned away", 60, 0)

    own = [listed(node.ng) for node in (first, second)]
    wait_until(lambda: set(redis.keys()) == own[0] | own[1], "Redis to have them all")
    second.stop()
    assert listed(second.start().ng) == own[1] and own[0].isdisjoint(own[1])
