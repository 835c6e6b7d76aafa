"""Ended calls: the history, the findings that stay with them, and their line in the log."""

import base64
import gzip
import json
import os
import re
import shlex
import shutil
import signal
import socket
import stat
import time
from pathlib import Path

import pytest

from lab import Phone, endpoint, run, wait_until
from test_api import Client, aim, offer, party

VERSION_1 = Path(__file__).with_name("history-v1.db.gz")


@pytest.fixture
def relay(start_relay):
    return start_relay(mode="off")


def ended(relay, *filters):
    return [call["call_id"] for call in relay.ctl("calls", "--ended", *filters)]


def end_calls(api, *call_ids):
    replies = api.pipeline([request for call_id in call_ids for request in (
        dict(command="offer", **offer(call_id)), dict(command="delete", call_id=call_id))])
    assert all("result" in reply for reply in replies)


def findings(call, tag):
    return [change["finding"] for change in call["findings"] if change["tag"] == tag]


def test_a_one_way_call_is_explained_after_a_restart(start_relay):
    relay = start_relay()
    listener = Client(relay)
    listener("subscribe")
    fine, call = relay.call(call_id="fine"), relay.call(call_id="one-way@example.org")
    fine.check_audio()
    fine.delete()
    call.callee.hears(call.caller.send(5))
    call.callee.rtcp.expect(call.caller.rtcp.send(call.caller.report(b"alice's")))
    live = relay.ctl("show", call.id)
    call.delete()

    while (event := listener.read())["event"] != "ended" or event["call_id"] != call.id:
        pass
    assert (event["health"], event["finding"]) == ("fault", "nothing_arrived")
    alice, bob = live["parties"][0]["latched"], endpoint(call.callee.rtp.address)
    assert re.search(
        rf"call {call.id} ended \(deleted\) after [\d.]+ s: nothing_arrived; "
        rf"caller alice at {alice}: \w+, 6 packets, 0 lost, 0 refused; "
        rf"callee bob at {bob} \(no latch\): nothing_arrived, 0 packets, 0 lost, 0 refused\n",
        relay.log)
    relay.restart(signal.SIGTERM)

    kept = relay.ctl("show", "--ended", "one-")
    assert kept.keys() == live.keys() | {"number", "ended"}
    assert (kept["finding"], kept["ending"]) == ("nothing_arrived", "deleted")
    for key in "parties", "history", "packets", "created":
        assert kept[key] == live[key]
    assert [flow.keys() for flow in kept["flows"]] == [flow.keys() for flow in live["flows"]]
    assert "Nothing has arrived" in relay.latchctl("why", "--ended", call.id).stdout
    assert "before the end" in relay.latchctl("show", "--ended", "one...org").stdout
    assert re.search(r"fine .* deleted .* flowing\none-way@example.org .* nothing_arrived\n",
                     relay.latchctl("calls", "--ended").stdout)

    assert ended(relay) == [fine.id, call.id] and relay.ctl("calls") == []
    assert ended(relay, "f") == [fine.id]
    for filters in (("--cname", "alice's"), ("--address", alice), ("--address", bob), ("-c", 1),
                    ("--port", call.caller.rtp.remote[1]), ("--since", kept["ended"], "one")):
        assert ended(relay, *filters) == [call.id], filters
    assert ended(relay, "--address", "192.168.0.0/16", "--since", "1h") == [fine.id, call.id]
    assert ended(relay, "--until", "1h") == ended(relay, "--since", kept["ended"] + 1) == []


def test_findings_are_kept_with_their_times(relay):
    call = relay.call()

    def reaches(finding):
        wait_until(lambda: findings(relay.ctl("why", call.id), "bob")[-1:] == [finding], finding,
                   interval=0.1)

    with call.caller.talking():
        reaches("nothing_arrived")
        spoke = time.time()
        with call.callee.talking():
            reaches("flowing")
    call.offer(sdp=call.caller.sdp("a=sendonly"))
    call.answer(sdp=call.callee.sdp("a=recvonly"))
    call.delete()

    kept = relay.ctl("show", "--ended", call.id)
    assert findings(kept, "bob") == ["nothing_arrived", "flowing", "on_hold"]
    times = [change["time"] for change in kept["findings"] if change["tag"] == "bob"]
    assert times[0] <= spoke + 0.01 and spoke - 0.01 <= times[1] <= times[2]
    why = relay.ctl("why", "--ended", call.id)
    assert why["parties"][1]["finding"] == "flowing"  # and not the hold at its end
    assert re.search(r"findings over time\n(.*\n)+.* bob +on_hold\n",
                     relay.latchctl("why", "--ended", call.id).stdout)


def test_a_leg_that_is_removed_first_keeps_its_fault(lab, relay):
    api, talker, mute = Client(relay), Phone(lab.stranger), Phone(lab.stranger)
    for leg, phone in ("talker", talker), ("mute", mute):
        aim(phone, api("leg", call_id="legs", leg=leg, **party(phone)))
    api("join", call_id="legs", leg="talker", to="mute")
    with talker.talking():
        wait_until(lambda: findings(api("why", call_id="legs"), "mute"), "a finding", interval=0.1)
        for leg in "mute", "talker":
            api("delete", call_id="legs", leg=leg)
    assert api("why", call_id="legs", ended=True)["finding"] == "nothing_arrived"
    assert ended(relay, "--address", endpoint(mute.rtp.address)) == ["legs"]
    assert f"callee mute at {endpoint(mute.rtp.address)}: nothing_arrived" in relay.log


def test_no_such_call_gives_a_command_that_works(relay):
    names = "plain@host", "-dash", "two words; $(false)", "it's", "line\nfeed\x1b[2J"
    end_calls(Client(relay), *names)
    for name in names:
        done = relay.latchctl("why", "--", name, check=False)
        assert done.returncode == 4 and "no such call now; it has ended (deleted)" in done.stderr
        command = done.stderr.partition("Run: latchctl ")[2]
        shown = run(["sh", "-c", f"{shlex.join(map(str, relay.ctl_command('--json')))} {command}"])
        assert json.loads(shown.stdout)["call_id"] == name.replace("\n", r"\x0a").replace(
            "\x1b", r"\x1b")
    assert r"call line\x0afeed\x1b[2J ended (deleted)" in relay.log

    end_calls(Client(relay), "plain@other")
    for arguments, status, words in [
            (["show", "never"], 4, "no such call; give"),
            (["show", "--ended", "never"], 4, "no such call in the history"),
            (["show", "--ended", "plain"], 2, "several ended calls start so"),
            (["calls", "--since", "1h"], 2, "need --ended"),
            (["calls", "--ended", "--since", "1h", "--until", "2h"], 2, "later than until")]:
        done = relay.latchctl(*arguments, check=False)
        assert done.returncode == status and words in done.stderr


def test_times_as_people_type_them(relay):
    end_calls(Client(relay), "now")
    india = dict(os.environ, TZ="IST-5:30")

    def finds(text):
        done = relay.latchctl("calls", "--ended", "--since", text, env=india, check=False)
        return None if "is not a time" in done.stderr else "now " in done.stdout

    for form, zone in (("%F %R", 19800), ("%FT%T", 19800), ("%FT%T.25Z", 0), ("%F %T+02:00", 7200)):
        assert [finds(time.strftime(form, time.gmtime(time.time() + zone + shift)))
                for shift in (-300, 300)] == [True, False], form
    tomorrows = time.strftime("%R", time.gmtime(time.time() + 19800 + 300))
    for text in "90s", " 1H30m ", "0.5d", "2020-02-29", "@1700000000", tomorrows:
        assert finds(text), text
    for text in "15", "yesterday", "2021-02-29", "25:00", "1w", "nan", "1700000000000":
        assert finds(text) is None, text


def test_a_controller_pages_through_what_it_missed(relay):
    api = Client(relay)
    end_calls(api, "seen")
    cursor = api("calls", ended=True)["calls"][0]["number"]
    missed = [f"missed-{n}" for n in range(150)]
    end_calls(api, *missed)
    ended(relay, "-c", 1)  # a search waits for the calls before it to be written
    relay.restart()

    fetched = []
    while cursor:
        page = Client(relay)("calls", ended=True, cursor=cursor)
        fetched += [call["call_id"] for call in page["calls"]]
        cursor = page["next"]
    assert fetched == missed
    assert "these are the last 100" in relay.latchctl("calls", "--ended").stdout

    # Replies keep their order, and reach a client that has stopped sending. One that leaves at
    # once costs nothing.
    requests = [dict(id=n, command="query", call_id="seen", ended=n % 3 == 0) if n % 3 < 2
                else dict(id=n, command="status") for n in range(30)]
    for stays in False, True:
        api = Client(relay)
        api.send(*requests)
        api.socket.shutdown(socket.SHUT_WR if stays else socket.SHUT_RDWR)
    replies = [json.loads(line) for line in api.lines]
    assert [(reply["id"], "result" in reply) for reply in replies] == [
        (n, n % 3 != 1) for n in range(30)]


def test_it_is_private_and_holds_no_key(lab, start_relay):
    place = lab.dir / "state/latchd"
    relay = start_relay(mode="off", wrapper=["env", f"STATE_DIRECTORY={place}"])
    key = base64.b64encode(os.urandom(30)).decode()
    call = relay.new_call()
    for send, phone in (call.offer, call.caller), (call.answer, call.callee):
        send(sdp=phone.sdp(f"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{key}", "a=ice-ufrag:user",
                           "a=ice-pwd:partypasswordpartypassword",
                           media="audio {port} RTP/SAVP 8"))
    secrets = [key, "partypassword", *re.findall(r"ice-pwd:(\S+)", call.offered + call.answered)]
    call.delete()

    told = str([relay.ctl(command, "--ended", call.id) for command in ("show", "why")])
    stored = (place / "history.db").read_bytes()
    assert b'"signalled_from"' in stored  # the first call is there uncompressed
    assert base64.b64decode(key)[:8] not in stored
    for secret in secrets:
        assert secret not in told + relay.log and secret.encode() not in stored
    assert stat.S_IMODE(place.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in place.iterdir()} == {0o600}


@pytest.fixture
def small_disk(lab):
    disk = lab.dir / "disk"
    disk.mkdir()
    run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk])
    yield disk
    run(["umount", "--lazy", disk])


def test_a_failing_disk_costs_only_history(small_disk, start_relay):
    place = small_disk / "history"
    relay = start_relay(f"--history-dir={place}", mode="off")
    api, call = Client(relay), relay.call(Phone(relay.lab.stranger))
    end_calls(api, "before")
    assert ended(relay) == ["before"]

    with pytest.raises(OSError):
        (small_disk / "filler").write_bytes(bytes(1 << 20))
    end_calls(api, "full")
    assert ended(relay) == ["before"]
    assert relay.metric("latchd_history_lost_total") == 1
    assert "left out of the history" in relay.log and "disk is full" in relay.log
    (small_disk / "filler").unlink()
    end_calls(api, "freed")
    assert ended(relay) == ["before", "freed"]

    for path in place.iterdir():
        path.write_bytes(b"garbage" * 1000)
    end_calls(api, "damaged")
    assert ended(relay) == ["damaged"] and "was damaged" in relay.log
    shutil.rmtree(place)
    end_calls(api, "removed")
    assert ended(relay) == ["removed"]
    assert relay.metric("latchd_history_calls_total") == 4
    call.check_audio()


def test_a_disk_that_hangs_holds_up_no_request(lab, start_relay):
    # SQLite opens a journal that it finds, and a pipe with no writer makes that wait for ever.
    place = lab.dir / "history"
    place.mkdir()
    (place / "history.db").write_bytes(gzip.decompress(VERSION_1.read_bytes()))
    os.mkfifo(place / "history.db-journal")
    relay = start_relay(f"--history-dir={place}", mode="off")
    waiting = Client(relay)
    waiting.send(dict(command="calls", ended=True))
    call = relay.call()
    call.check_audio()
    call.delete()
    assert Client(relay).error("why", call_id=call.id) == "unknown_call"
    assert "has not answered in 5 s" in waiting.read()["error"]["message"]


def test_it_can_be_turned_off(start_relay):
    relay = start_relay("--history-size=0", mode="off")
    relay.call(call_id="gone").delete()
    assert relay.latchctl("show", "gone", check=False).returncode == 4
    assert "--history-size is 0" in relay.latchctl("calls", "--ended", check=False).stderr
    assert not (relay.run_dir / "history").exists()


def test_a_file_of_version_1_opens_and_is_added_to(lab, start_relay):
    (lab.dir / "history.db").write_bytes(gzip.decompress(VERSION_1.read_bytes()))
    relay = start_relay(f"--history-dir={lab.dir}", mode="off")
    end_calls(Client(relay), "new")
    assert ended(relay) == ["fine", "one-way@example.org", "new"]
    assert ended(relay, "--cname", "alice's", "--address", "198.51.100.33:5006", "--since",
                 "2020-01-01") == ["one-way@example.org"]
    assert relay.ctl("show", "--ended", "fine")["packets"] == 10
    assert "bob: nothing_arrived" in relay.latchctl("why", "--ended", "one-way").stdout
    assert "findings over time" in relay.latchctl("show", "--ended", "one-way").stdout
    assert "warning" not in relay.log
