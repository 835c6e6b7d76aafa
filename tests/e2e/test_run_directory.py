"""What is acknowledged is in the run directory, whatever is done to that."""

import errno
import os
import shutil
import signal
import stat

import pytest

from lab import NgError, wait_until
from lab.host import run


def records(relay):
    return list(relay.run_dir.glob("calls/*"))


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


def test_records_that_are_removed_are_written_again(start_relay):
    relay = start_relay(mode="off")
    relay.call(), relay.call()
    for path in records(relay):
        path.unlink()
    wait_until(lambda: len(records(relay)) == 2, "the records")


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
