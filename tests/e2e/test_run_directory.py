"""What is acknowledged is in the run directory, whatever is done to that."""

import errno
import os
import shutil
import signal
import stat

import pytest

from lab import NgError, Phone, wait_until
from lab.host import run
from lab.records import SLOT_SIZE, SLOTS_FILE, read_records


def records(relay):
    return read_records(relay.run_dir)


def remove(relay):
    relay.freeze()
    shutil.rmtree(relay.run_dir)
    relay.thaw()


@pytest.fixture
def small(make_relay, request):
    """Its run directory is a file system of 64 kB."""
    relay = make_relay(mode="off")
    relay.run_dir.mkdir()
    run(["mount", "-t", "tmpfs", "-o", "size=64k", "small", relay.run_dir])
    request.addfinalizer(lambda: run(["umount", "--lazy", relay.run_dir]))
    return relay.start()


def fill(relay):
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        (relay.run_dir / "filler").write_bytes(bytes(1 << 17))


def keyed(streams, keys):
    lines = ["v=0", "o=- 1 1 IN IP4 203.0.113.77", "s=-", "c=IN IP4 203.0.113.77", "t=0 0"]
    for stream in range(streams):
        lines.append(f"m=audio {5000 + 2 * stream} RTP/SAVP 0")
        lines += (f"a=crypto:{key + 1} AES_CM_128_HMAC_SHA1_80 inline:{key:040}"
                  for key in range(keys))
    return "\r\n".join(lines) + "\r\n"


def test_a_directory_that_is_removed_is_made_again(make_relay):
    relay = make_relay()
    relay.run_dir.mkdir(0o750)
    old = relay.start().call()
    relay.latchctl("drain")
    remove(relay)
    wait_until(lambda: records(relay) and (relay.run_dir / "api.sock").exists(), "the directory")
    assert stat.S_IMODE(relay.run_dir.stat().st_mode) == 0o750
    assert (relay.run_dir / "pins").resolve() == relay.pin_dir
    second = make_relay("--listen-ng=2300", "--listen-http=2301")
    assert "another latchd is running" in second.fail_to_start()

    relay.restart()
    assert relay.ctl("status")["draining"]
    old.check_audio()


def test_an_offer_makes_the_directory_again_at_once(start_relay):
    relay = start_relay(mode="off")
    old = relay.call()
    remove(relay)
    new = relay.call()
    relay.restart(signal.SIGTERM)
    old.check_audio(), new.check_audio()


@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 0)],
                         ids=["removed", "emptied"])
def test_records_that_are_lost_are_written_again(start_relay, harm):
    relay = start_relay(mode="off")
    relay.call(), relay.call()
    relay.ng("offer", call_id="large", from_tag="a", sdp=keyed(4, 32))
    relay.freeze()
    for path in list(relay.run_dir.glob("calls/*")):
        harm(path)
    relay.thaw()
    wait_until(lambda: len(list(filter(None, records(relay)))) == 3, "the records")
    relay.restart()
    assert relay.ctl("status")["calls"] == 3


def test_slots_are_used_again_and_given_back(start_relay):
    relay = start_relay("--delete-delay=0", mode="off")
    slots = relay.run_dir / "calls" / SLOTS_FILE
    first, second, third = relay.call(), relay.call(), relay.call()
    first.delete()
    relay.restart()
    relay.call()
    assert slots.stat().st_size == 3 * SLOT_SIZE and len(records(relay)) == 3
    second.delete(), third.delete()
    wait_until(lambda: slots.stat().st_size == SLOT_SIZE, "the file to shrink")


def test_an_offer_leaves_room_for_its_answer_in_a_full_directory(small):
    request = dict(call_id="growing", from_tag="a", sdp=keyed(3, 2))
    small.ng("offer", **request)
    fill(small)
    small.ng("answer", to_tag="b", **request)
    assert 3000 < len(*records(small))
    small.restart()
    assert set(small.ng("query", call_id="growing")["tags"]) == {"a", "b"}


@pytest.mark.parametrize("keys", [16, 32], ids=["to-more-slots", "to-a-file"])
def test_a_kill_as_a_record_moves_leaves_the_newer(start_relay, keys):
    relay = start_relay(mode="off")
    slots = relay.run_dir / "calls" / SLOTS_FILE
    relay.ng("offer", call_id="moved", from_tag="a", sdp=keyed(2, 1))
    before = slots.read_bytes()
    relay.ng("answer", call_id="moved", from_tag="a", to_tag="b", sdp=keyed(2, keys))
    relay.kill()
    after = slots.read_bytes()
    assert len(records(relay)) == 1 and not any(after[:len(before)])
    assert any(after) == (keys == 16)
    slots.write_bytes(before + after[len(before):])
    relay.start()
    assert set(relay.ng("query", call_id="moved")["tags"]) == {"a", "b"}
    assert len(records(relay)) == 1 and "not restored" not in relay.log


def test_a_record_that_would_be_too_large_refuses_the_answer(start_relay):
    relay = start_relay(mode="off")
    request = dict(call_id="large", from_tag="a", sdp=keyed(20, 32))
    relay.ng("offer", **request)
    tags = {"a"}
    with pytest.raises(NgError, match="limit|would pass"):
        for number in range(260):
            relay.ng("answer", to_tag=f"b{number}", **request)
            tags.add(f"b{number}")
    assert set(relay.ng("query", call_id="large")["tags"]) == tags
    relay.restart()
    assert set(relay.ng("query", call_id="large")["tags"]) == tags


def test_a_full_directory_refuses_new_calls_only(lab, small):
    call, *_ = (small.call() for _ in range(4096 // SLOT_SIZE))  # whose records fill a page
    fill(small)

    free = small.ctl("status")["ports"]["free"]
    with pytest.raises(NgError, match="^Parallel session limit reached$"):
        small.call()
    assert small.ctl("status")["ports"]["free"] == free
    assert "No space left" in small.log

    call.callee = Phone(lab.bob)
    call.offer(call.callee, label="x" * (SLOT_SIZE - 100))  # Its record outgrows its slot.
    call.answer(call.caller)
    small.restart()
    call.check_audio()
    call.delete()
    small.call().check_audio()


def test_records_are_private(relay):
    relay.call()
    assert stat.S_IMODE((relay.run_dir / "calls").stat().st_mode) == 0o700
    assert [stat.S_IMODE(path.stat().st_mode) for path in relay.run_dir.glob("calls/*")] == [0o600]


def test_a_full_directory_refuses_a_change_but_not_the_end_of_a_call(small):
    request = dict(call_id="large", from_tag="a", sdp=keyed(4, 32))
    small.ng("offer", **request)
    small.ng("answer", to_tag="b", **request)
    fill(small)
    with pytest.raises(NgError):
        small.ng("answer", to_tag="c", **request)
    assert set(small.ng("query", call_id="large")["tags"]) == {"a", "b"}

    small.ng("delete", call_id="large", delete_delay=30)
    small.restart()
    assert small.ctl("status")["calls"] == 0


def test_healthz_says_that_the_directory_is_full(small):
    fill(small)
    status, text = small.http("/healthz")
    assert status == 503 and f"{small.run_dir}: No space left" in text
    (small.run_dir / "filler").unlink()
    assert small.http("/healthz")[0] == 200


def test_a_drain_outlasts_a_crash_but_not_a_stop(start_relay):
    relay = start_relay(mode="off")
    relay.call()
    relay.latchctl("drain")
    relay.restart(signal.SIGKILL)
    with pytest.raises(NgError, match="Parallel session limit"):
        relay.call()
    relay.latchctl("drain", "--undo")
    relay.restart(signal.SIGKILL)
    relay.call()

    relay.latchctl("drain")
    relay.restart(signal.SIGTERM)
    assert not relay.ctl("status")["draining"]
