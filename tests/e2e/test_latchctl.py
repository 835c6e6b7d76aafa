"""latchctl, used as an operator would."""

import contextlib
import fcntl
import json
import os
import pty
import select
import signal
import struct
import subprocess
import termios
import time
import unicodedata

import pytest

from lab import (BUILD, ROOT, NgError, Phone, endpoint, parse_endpoint, run, sdp, wait_until)
from paths import frozen, modes, queued

LATCHCTL = BUILD / "latchctl"
ODD_ID = b"odd\xff\x1b[2J\\x41\xe2\x80\xae\xe9\x9b\xbb"
ODD_SHOWN = r"odd\xff\x1b[2J\x41\xe2\x80\xae" + "\u96fb"


def width(line):
    return sum(1 + (unicodedata.east_asian_width(character) == "W") for character in line)


def ids(items):
    return [item["call_id"] for item in items]


def clients(relay, kind):
    return relay.ctl("status")["clients"][kind]


class Terminal:
    """Runs a command on a terminal of 80 by 24."""

    def __init__(self, relay, *arguments, **environment):
        self.master, slave = pty.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        environment = os.environ | {"TERM": "xterm", "NO_COLOR": ""} | environment
        self.process = relay.host.start(relay.ctl_command(*arguments), env=environment,
                                        stdin=slave, stdout=slave, stderr=slave)
        os.close(slave)
        self.text = ""

    def shows(self, text):
        with contextlib.suppress(OSError):  # the end of a terminal's output
            while text not in self.text and select.select([self.master], [], [], 10)[0]:
                self.text += os.read(self.master, 65536).decode(errors="replace")
        return text in self.text


@pytest.mark.parametrize("words, status, message", [
    ("", 3, "latchd is not running at"),
    ("flow", 2, "did you mean flows?"),
    ("calls --colour", 2, "--colour: no such option"),
    ("calls --port", 2, "--port: needs a PORT"),
    ("calls --port 65536", 2, "from 1 to 65535"),
    ("status --cname x", 2, "status: takes no --cname"),
    ("show", 2, "needs a call-id"),
    ("show a b", 2, 'did not expect "b"'),
    ("capture c", 2, "needs --write FILE"),
    ("answer c --from a --address 192.0.2.1:4", 2, "needs --to TAG"),
    ("offer c --from a", 2, "either --sdp FILE or --address"),
    ("offer c --from a --sdp /nonexistent", 1, "/nonexistent: cannot read it"),
])
def test_mistakes_are_explained(tmp_path, words, status, message):
    done = run([LATCHCTL, "--run-dir", tmp_path, *words.split()], check=False)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr


def test_help_and_manual_agree():
    manual = (ROOT / "docs/man/latchctl.1.scd").read_text()
    summary = run([LATCHCTL, "--help"]).stdout
    commands = [line.split()[0] for line in summary.split("\n\n")[1].splitlines()[1:]]
    assert len(commands) == 15
    for command in commands:
        text = run([LATCHCTL, command, "--help"]).stdout
        assert f"Example:\n  latchctl {command}" in text and f"\n*{command}*" in manual
        assert max(map(len, text.splitlines())) <= 100
        for option in (word for word in text.split() if word.startswith("--")):
            assert f"*{option.rstrip(',')}*" in manual


def test_status_gives_each_interface_a_mode_and_a_reason(relay, mode):
    relay.call().check_audio()
    status = relay.ctl("status")
    assert {interface["mode"] for interface in status["interfaces"]} == {mode}
    assert status["calls"] == 1 and status["ports"]["total"] - status["ports"]["free"] == 4
    assert sum(path["packets"] for path in status["forwarded"].values()) == 10
    text = " ".join(relay.latchctl("status").stdout.split())
    assert all(interface["why"] in text for interface in status["interfaces"])
    assert {flow["path"] for flow in relay.ctl("flows") if flow["packets"]} == \
        {"socket" if mode == "off" else "fast"}


def test_flows_and_filters(lab, relay):
    call, _ = relay.call(call_id="one"), relay.call(Phone(lab.stranger), call_id="two")
    alice = call.caller
    call.check_audio()
    alice.sequence += 2
    call.callee.hears(alice.send())
    call.callee.rtcp.expect(alice.rtcp.send(alice.report(b"alice@192.168.1.10")))

    flow = relay.flow(alice.rtp.remote)
    assert (flow["call_id"], flow["packets"], flow["bytes"], flow["lost"], flow["cname"]) == \
        ("one", 6, 6 * 172, 2, "alice@192.168.1.10")
    assert flow["latched"].startswith(alice.public_ip) and isinstance(flow["jitter_ms"], float)
    assert json.loads(relay.latchctl("flows", "tw", "--json").stdout)[0]["latched"] is None

    assert ids(relay.ctl("calls")) == ["one", "two"]
    for words in (["on"], ["--cname", flow["cname"]], ["--address", alice.public_ip],
                  ["--address=192.168.0.0/16"], ["--address", flow["latched"]],
                  ["--port", alice.rtp.address[1], "--address", alice.ip]):
        assert ids(relay.ctl("calls", *words)) == ["one"], words
    on_port = relay.ctl("flows", "--port", alice.rtp.remote[1])
    assert flow["local"] in [one["local"] for one in on_port]
    assert relay.ctl("calls", "--cname", "alice") == relay.ctl("calls", "--port", 9) == []
    assert [one["tag"] for one in relay.ctl("flows", "--cname", flow["cname"])] == ["alice"] * 2

    call.callee.rtcp.expect(alice.rtcp.send(alice.report(b"alice@192.168.1.11")))
    shown = relay.latchctl("show", "one").stdout
    assert "CNAME changed in mid-call" in shown and "gives away the IP address" in shown
    assert flow["latched"] in shown.partition("latch history")[2]


def test_output_fits_and_stays_text(lab, relay):
    far = lab.stranger
    address = far.address(6).partition("::")[0]
    address += ":0" * (3 - address.count(":")) + ":1111:2222:3333:4444"
    far.ip(f"address add {address}/64 dev pub nodad")
    long_id = "0123456789" * 20 + "@example.net"
    for call_id in long_id, ODD_ID, "\u96fb" * 80:
        call = relay.new_call(Phone(far, ip=address), Phone(lab.bob, 6), call_id=call_id)
        call.offer(from_tag=ODD_ID * 5)
        call.answer(from_tag=ODD_ID * 5)
        call.check_audio()

    for words in ("status", "calls", "flows", "top", "drain", f"show {long_id}", f"why {long_id}",
                  f"show {ODD_SHOWN}", f"why {ODD_SHOWN}"):
        lines = relay.latchctl(*words.split()).stdout.splitlines()
        assert max(map(width, lines)) <= 100 and all(map(str.isprintable, lines)), words
    assert f"[{address}]:" in relay.latchctl("flows").stdout
    assert long_id in relay.latchctl("calls", "--wide").stdout
    assert ids(relay.ctl("calls", r"odd\xff")) == [ODD_SHOWN]
    assert relay.ctl("show", os.fsdecode(ODD_ID))["call_id"] == ODD_SHOWN

    for row in relay.latchctl("calls").stdout.splitlines()[1:]:
        relay.latchctl("delete", row.split()[0])
    assert relay.ctl("calls") == []
    assert relay.latchctl("delete", ODD_SHOWN, check=False).returncode == 4


def test_colour_and_top_on_a_terminal(lab, relay):
    good, bad = relay.call(call_id="good"), relay.call(call_id="bad")
    good.check_audio()
    Phone(lab.stranger).send(3, to=bad.caller.rtp.remote)
    wait_until(lambda: relay.ctl("why", "bad")["health"] == "fault")
    with good.caller.talking(), good.callee.talking():
        wait_until(lambda: ids(relay.ctl("top")) == ["bad", "good"])

    assert Terminal(relay, "calls").shows("\033[31m")
    assert not Terminal(relay, "calls", NO_COLOR="1").shows("\033")
    assert Terminal(relay, "capture", "good", "-w", "-").shows("will not write pcap to a terminal")
    top = Terminal(relay, "top")
    assert top.shows("good") and top.shows("packets a second")
    os.write(top.master, b"\n")
    assert top.shows("source_refused") and top.shows("q goes back")
    os.write(top.master, b"qj\n")
    assert top.shows("There is no NAT")
    os.write(top.master, b"qq")
    assert top.process.wait(10) == 0


def test_two_commands_set_up_a_relay(lab, relay):
    alice, bob = Phone(lab.alice), Phone(lab.bob)
    offered = relay.ctl("offer", "--address", endpoint(alice.rtp.address), "192.168.1.10:0", "c",
                        "--from", "alice", "--signalled-from", alice.public_ip,
                        "--in", "pub", "--out", "core")
    answered = relay.ctl("answer", "c", "--from", "alice", "--to", "bob",
                         "--address", endpoint(bob.rtp.address), "--address", "0.0.0.0:0")
    assert offered["media"][1] == {"rtp": None, "rtcp": None} and "sdp" not in offered
    bob.rtp.remote = parse_endpoint(offered["media"][0]["rtp"])
    alice.rtp.remote = parse_endpoint(answered["media"][0]["rtp"])
    Phone(lab.stranger).send(to=alice.rtp.remote)
    bob.hears(alice.send(3))
    alice.hears(bob.send(3))
    assert relay.ctl("show", "c")["refused"] == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1"])
def test_sdp_keeps_its_bytes(lab, relay, encoding):
    alice, path = Phone(lab.alice), lab.dir / "alice.sdp"
    path.write_bytes(alice.sdp("a=label:caf\xe9").encode(encoding))
    words = "offer", "c", "--from", "alice", "--sdp", path
    printed = subprocess.run(map(str, relay.ctl_command(*words)), capture_output=True).stdout
    assert "a=label:caf\xe9\r\n".encode(encoding.removesuffix("-sig")) in printed
    result = relay.ctl(*words)
    assert "caf\xe9" in result["sdp"] and alice.ip not in result["sdp"]
    assert endpoint(sdp.read(result["sdp"])[0].rtp) == result["media"][0]["rtp"]


def test_events(lab, relay):
    as_json = relay.host.start(relay.ctl_command("events", "--json", "mine"))
    as_text = relay.host.start(relay.ctl_command("events", "-c", 1))
    wait_until(lambda: clients(relay, "subscribed") == 2)
    relay.call(call_id="other").check_audio()
    call = relay.call(call_id="mine")
    call.check_audio()
    Phone(lab.stranger).send(to=call.caller.rtp.remote)
    as_json.wait_for("refused")
    call.delete()
    as_json.wait_for("ended")
    assert as_json.stop(signal.SIGINT) == 0 and as_text.wait(10) == 0

    events = [json.loads(line) for line in as_json.log.splitlines()]
    assert [event["event"] for event in events] == ["latched", "latched", "refused", "ended"]
    assert set(ids(events)) == {"mine"} and events[2]["source"].startswith(lab.stranger.address())
    assert (events[3]["packets"], events[3]["refused"], len(events[3]["flows"])) == (10, 1, 4)
    assert f"latched other alice on {lab.relay.links['pub'].ip}:" in as_text.log


def read_pcap(path):
    data, at, packets = path.read_bytes(), 24, []
    while at + 16 <= len(data):
        length = struct.unpack_from("8xI", data, at)[0]
        packets.append(data[at + 16:at + 16 + length])
        at += 16 + length
    return packets


def test_capture_has_the_calls_packets_and_no_others(lab, relay, mode):
    call, other = relay.call(Phone(lab.alice), Phone(lab.bob, 6)), relay.call()
    alice, bob, stranger, path = call.caller, call.callee, Phone(lab.stranger), lab.dir / "c.pcap"
    capture = relay.host.start(relay.ctl_command("capture", call.id, "-w", path))
    capture.wait_for("capturing")
    other.check_audio()
    sent = [one.data for one in bob.hears(alice.send(2, payload=b"odd")) + alice.hears(bob.send())]
    sent += stranger.send(to=alice.rtp.remote, payload=b"even")

    video = Phone(lab.alice)
    call.offer(sdp=alice.sdp(f"m=video {video.rtp.address[1]} RTP/AVP 96"))
    video.aim(call.answer(sdp=bob.sdp("m=video 7000 RTP/AVP 96")), 1)
    sent += video.send(payload_type=96)
    call.delete()
    assert capture.wait(10) == 0 and "5 packets captured" in capture.log
    assert path.stat().st_mode & 0o077 == 0

    if mode == "tc":  # tshark is slow to start, and the headers are the same in each mode
        rows = run(["tshark", "-r", path, "-Tfields", "-oudp.check_checksum:TRUE", "-eip.src",
                    "-eipv6.src", "-eudp.dstport", "-eudp.checksum.status"]).stdout.splitlines()
        assert sorted(row.split() for row in rows) == sorted(
            [phone.public_ip, str(to.rtp.remote[1]), "1"] for phone, to in
            [(alice, alice), (alice, alice), (bob, bob), (stranger, alice), (video, video)])
    assert sorted(one[28 if one[0] >> 4 == 4 else 48:] for one in read_pcap(path)) == sorted(sent)


def test_capture_gives_the_time_of_arrival(lab, start_relay):
    relay = start_relay(mode="off")
    call, path = relay.call(), lab.dir / "c.pcap"
    call.check_audio()
    capture = relay.host.start(relay.ctl_command("capture", call.id, "-c", 1, "-w", path))
    capture.wait_for("capturing")
    with frozen(relay):
        before = time.time()
        call.caller.send()
        wait_until(lambda: queued(relay))
        after = time.time()
        time.sleep(0.1)
    assert capture.wait(10) == 0
    seconds, microseconds = struct.unpack_from("II", path.read_bytes(), 24)
    assert before <= seconds + microseconds / 1e6 <= after


def test_capture_stops_with_its_last_client(lab, relay):
    call, path = relay.call(), lab.dir / "c.pcap"
    counted = relay.host.start(relay.ctl_command("capture", call.id, "-c", 3, "-w", path))
    piped = relay.host.start(relay.ctl_command("capture", call.id, "-w", "-"),
                             stdout=subprocess.PIPE)
    wait_until(lambda: clients(relay, "capturing") == 2)
    call.check_audio()
    assert counted.wait(10) == 0 and len(read_pcap(path)) == 3
    assert all(flow["captured"] for flow in relay.ctl("flows"))

    assert len(piped.stdout.read(24 + 10 * (16 + 28 + 172))) == 2184
    piped.stdout.close()
    assert piped.wait(10) == 0
    wait_until(lambda: not any(flow["captured"] for flow in relay.ctl("flows")))
    assert relay.latchctl("capture", "typo", "-w", path, check=False).returncode == 4
    assert len(read_pcap(path)) == 3


def test_an_interrupted_capture_keeps_all_that_had_arrived(lab, relay):
    call, path = relay.call(), lab.dir / "c.pcap"
    capture = relay.host.start(relay.ctl_command("capture", call.id, "-w", path))
    capture.wait_for("capturing")
    capture.send_signal(signal.SIGSTOP)
    call.check_audio(100)
    assert capture.stop(signal.SIGINT) == 0 and len(read_pcap(path)) == 200


def test_drain(relay):
    call = relay.call()
    assert relay.ctl("drain") == {"draining": True, "calls": 1}
    waiting = relay.host.start(relay.ctl_command("drain", "--wait"))
    waiting.wait_for(call.id)
    with pytest.raises(NgError):
        relay.call()
    call.offer()
    call.answer()
    call.check_audio()
    assert waiting.poll() is None
    call.delete()
    assert waiting.wait(10) == 0
    relay.latchctl("drain", "--undo")
    relay.call().check_audio()


def test_unload_costs_a_running_agent_no_call(relay, xdp_mode):
    call = relay.call()
    call.check_audio()
    for _ in range(2):
        assert relay.ctl("unload") == {"running": True, "calls": 1}
        assert modes(relay.host) == ["off", "off"]
    call.check_audio()
    assert {flow["path"] for flow in relay.ctl("flows")} == {"socket"}
    assert {interface["mode"] for interface in relay.ctl("status")["interfaces"]} == {"off"}
    relay.call().check_audio()

    relay.restart(signal.SIGTERM)
    call.check_audio()
    assert relay.flow(call.caller.rtp.remote)["path"] == "fast"


def test_unload_with_no_agent(lab, relay):
    relay.call()
    elsewhere = run([LATCHCTL, "--run-dir", lab.dir, "unload", "--pin-dir", relay.pin_dir],
                    check=False)
    assert elsewhere.returncode == 1 and "a running latchd uses it" in elsewhere.stderr
    relay.kill()
    assert modes(relay.host) == ["tc", "tc"]
    assert relay.ctl("unload", "--pin-dir", relay.pin_dir)["pins"] > 0
    assert modes(relay.host) == ["off", "off"] and not relay.pin_dir.exists()
    assert "Nothing is loaded" in relay.latchctl("unload", "--pin-dir", relay.pin_dir).stdout
    assert relay.start().ctl("calls") == []


def test_completion(lab, relay):
    relay.call(call_id="a1@host:5060")
    relay.call(call_id=f"a2$(touch${{IFS}}{lab.dir}/expanded)")

    def complete(*words):
        line = " ".join([str(LATCHCTL), "--run-dir", str(relay.run_dir), *words])
        script = ('. /usr/share/bash-completion/bash_completion; . "$0"; COMP_LINE=$1; shift;'
                  'COMP_POINT=${#COMP_LINE} COMP_WORDS=("$@") COMP_CWORD=$(($# - 1));'
                  '_latchctl; printf "%s\\n" "${COMPREPLY[@]}"')
        return run(["bash", "-c", script, ROOT / "tools/latchctl/latchctl.bash", line,
                    *line.split(" ")]).stdout.split()

    assert complete("ca") == ["calls", "capture"]
    assert complete("drain", "--u") == ["--undo"]
    assert complete("offer", "c", "--in", "") == ["core", "pub"]
    assert complete("why", "a1") == ["a1@host:5060"]
    assert complete("why", "a2")[0].startswith(r"a2\$\(touch")
    assert not (lab.dir / "expanded").exists()


def test_an_answer_with_its_tags_swapped_is_refused(relay):
    relay.latchctl("offer", "t", "--from=phone", "--address=192.168.1.10:5004")
    done = relay.latchctl("answer", "t", "--from=gateway", "--to=phone",
                          "--address=198.51.100.33:6000", check=False)
    assert done.returncode == 1 and "the party that made the offer, phone" in done.stderr
    assert relay.ctl("calls")[0]["state"] == "offered"
