"""A call ends on evidence that it ended, whatever becomes of Redis."""

import signal
import zlib

import pytest

from lab import Phone, wait_until
from lab.call import Call
from lab.cluster import Pair, Redis
from lab.records import read_records


@pytest.fixture
def pair(lab):
    """The first node serves."""
    return make_pair(lab)


def make_pair(lab, *arguments):
    pair = Pair(lab, "--port-max=30199", *arguments, mode="off")
    pair.nodes[0].set_address(True)
    return pair


def held(node):
    status = node.ctl("status")
    return status["calls"] + status["standby_calls"]


def new_calls(lab, pair, count):
    """They are in Redis, and the second node has them."""
    calls = [Call(pair.ng, Phone(lab.alice), Phone(lab.bob)) for _ in range(count)]
    for call in calls:
        call.offer(), call.answer()
    wait_until(lambda: held(pair.nodes[1]) == count, "the second node to follow")
    settle(pair.nodes[0])
    return calls


def settle(node):
    wait_until(lambda: node.metric("latchd_redis_up") and not node.metric("latchd_redis_backlog"),
               "Redis to have everything")


def commands(redis, name):
    """How often Redis has run a command."""
    line = next((line for line in redis("INFO", "commandstats") if f"_{name}:" in line), "=0,")
    return int(line.split("=")[1].split(",")[0])


def blink(node, redis):
    """The node loses its address, reads Redis as a standby, and gets the address back."""
    scans = commands(redis, "scan")
    node.set_address(False)
    wait_until(lambda: commands(redis, "scan") >= scans + 2, "the node to read both its homes")
    node.set_address(True)


def pin_route(lab, node):
    """Requests and media go to this node, though both have the addresses."""
    for host in lab.hosts.values():
        for network, ip in ("core", "198.51.100.20"), ("pub", "203.0.113.20"):
            if network in host.links and not host.name.startswith("relay"):
                host.ip(f"neighbour replace {ip} dev {network} nud permanent "
                        f"lladdr {node.host.links[network].mac}")


def test_a_flush_and_a_brief_loss_of_the_address_end_no_call(lab, pair):
    first, second = pair.nodes
    calls = new_calls(lab, pair, 5)
    pair.redis("FLUSHALL")
    blink(first, pair.redis)
    assert held(first) == held(second) == 5
    wait_until(lambda: len(pair.redis.keys()) == 5, "the keys to be written again")
    calls[0].check_audio()


def test_lost_keys_are_noticed_and_written_again(lab, start_relay):
    redis = Redis(lab)
    relay = start_relay(*redis.options, mode="off")
    ids = {relay.call().id for _ in range(20)}
    settle(relay)
    redis("FLUSHALL")
    wait_until(lambda: set(redis.keys()) == ids, "the keys to be written again")
    assert "Redis lacks latchd/" in relay.log


def test_a_standby_keeps_its_copies_through_a_restart_of_redis_and_its_own(lab, pair):
    first, second = pair.nodes
    call, = new_calls(lab, pair, 1)
    wait_until(lambda: read_records(second.run_dir), "the standby's record")
    first.kill()
    first.move_address(False)
    pair.redis.process.stop(signal.SIGKILL)
    pair.redis.start()
    second.restart()
    settle(second)
    second.set_address(True)
    call.check_audio()


@pytest.mark.parametrize("refusal", [("CONFIG", "SET", "maxmemory", 1), ("REPLICAOF", "::1", 1)],
                         ids=["out-of-memory", "read-only"])
def test_what_redis_refused_is_not_undone_by_what_it_has(lab, pair, refusal):
    first, second = pair.nodes
    moved, ended = new_calls(lab, pair, 2)
    pair.redis(*refusal)
    moved.callee = Phone(lab.bob)
    moved.offer(moved.callee), moved.answer(moved.caller)
    ended.delete()
    new = Call(pair.ng, Phone(lab.alice), Phone(lab.bob))
    new.offer(), new.answer()
    blink(first, pair.redis)
    assert set(pair.ng("list")["calls"]) == {moved.id, new.id}
    moved.callee.hears(moved.caller.send(3))

    pair.redis("CONFIG", "SET", "maxmemory", 0), pair.redis("REPLICAOF", "NO", "ONE")
    wait_until(lambda: set(pair.redis.keys()) == {moved.id, new.id}, "Redis to catch up")


def test_calls_end_while_two_nodes_have_the_address(lab, pair):
    first, second = pair.nodes
    calls = new_calls(lab, pair, 10)
    second.set_address(True)
    pin_route(lab, first)
    settle(second)
    for call in calls:
        call.delete()
    wait_until(lambda: held(first) == held(second) == 0 and not pair.redis.keys(), "them to end")
    assert first.ctl("status")["restored_calls"] == 0


def test_of_two_nodes_with_the_address_the_one_that_hears_nothing_ends_no_call(lab):
    pair = make_pair(lab, "--timeout=1")
    first, second = pair.nodes
    second.set_address(True)
    pin_route(lab, first)
    call = Call(pair.ng, Phone(lab.alice), Phone(lab.bob))
    call.offer(), call.answer()
    with call.caller.talking(0.02) as sent:
        wait_until(lambda: pair.redis("KEYS", "latchd/ended/*"), "the second to time it out")
        wait_until(pair.redis.keys, "the first to write it again")
    call.callee.hears(sent)
    wait_until(lambda: held(first) == held(second) == 0 and not pair.redis.keys(), "it to end")


@pytest.mark.parametrize("serving", [False, True], ids=["as-standby", "with-the-address"])
def test_a_call_deleted_on_the_peer_does_not_return_with_the_old_node(lab, pair, serving):
    first, second = pair.nodes
    ended, kept = new_calls(lab, pair, 2)
    first.kill()
    first.move_address(False)
    second.set_address(True)
    ended.delete()
    settle(second)
    if serving:
        second.stop()
        second.move_address(False)
        first.move_address(True)
    first.start()
    wait_until(lambda: held(first) == 1, "the old node to learn of the delete")
    assert set(pair.redis.keys()) == {kept.id}


def test_a_copy_goes_once_the_serving_node_has_shown_that_it_lacks_the_call(lab):
    pair = make_pair(lab, "--redis-expires=1")
    first, second = pair.nodes
    ended, kept = new_calls(lab, pair, 2)
    wait_until(lambda: len(read_records(second.run_dir)) == 2, "the records")
    second.kill()
    ended.delete()
    wait_until(lambda: len(pair.redis("KEYS", "*")) == 1, "the tombstone to expire")
    second.start()
    assert "restored 2 calls" in second.process.log
    wait_until(lambda: held(second) == 1, "the copy to go")


def test_a_standby_follows_a_delete_by_a_node_that_writes_no_tombstone(lab, pair):
    first, second = pair.nodes
    call, = new_calls(lab, pair, 1)
    first.kill()
    key = pair.redis.keys()[call.id]
    pair.redis("DEL", key)
    pair.redis("PUBLISH", f"latchd/0/{key.split('/')[1]}", f"0123456789abcdef:{key}")
    wait_until(lambda: held(second) == 0, "the standby to follow")


def test_a_standby_keeps_a_call_whose_update_it_cannot_adopt(lab, pair):
    first, second = pair.nodes
    call, = new_calls(lab, pair, 1)
    first.kill()
    first.move_address(False)

    # The update is the same record, but later, and with a port that is outside the range.
    header, body = read_records(first.run_dir)[0].split(b"\n", 1)
    *magic, length, _ = header.split()
    body = body[:int(length, 16)].replace(b"8:revisioni1", b"8:revisioni2")
    body = body.replace(b"i%de" % call.caller.rtp.remote[1], b"i40000e")
    record = b" ".join([*magic, length, b"%08x\n" % zlib.crc32(body)]) + body
    key = pair.redis.keys()[call.id]
    script = "redis.call('SET', KEYS[1], (ARGV[1]:gsub('..', function(h) " \
             "return string.char(tonumber(h, 16)) end)))"
    pair.redis("EVAL", script, 1, key, record.hex())
    pair.redis("PUBLISH", f"latchd/0/{key.split('/')[1]}", f"2-peer:{key}")

    second.process.wait_for("its port 40000 is outside the range")
    second.set_address(True)
    call.check_audio()


def test_a_new_call_keeps_a_port_that_it_took_while_redis_was_down(lab, start_relay):
    redis = Redis(lab)
    arguments = *redis.options, "--port-min=30000", "--port-max=30001"
    old = start_relay(*arguments, mode="off")
    stored = old.call()
    settle(old)
    old.stop()
    redis("SAVE")
    redis.process.stop(signal.SIGKILL)

    relay = start_relay(*arguments, mode="off")
    new = relay.call()
    redis.start()
    relay.process.wait_for(f"{stored.id} is not restored: a later call has its port")
    new.check_audio()
