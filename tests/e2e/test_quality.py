"""Loss, jitter, round trip, MOS and CNAME."""

import json
import random
import socket
import struct
import subprocess
import time

import pytest

from lab import Phone, endpoint, rtp, wait_until
from lab.tap import Tap
from paths import frozen, queued
from scheduling import punctual

MEDIA = "audio {port} RTP/AVP 8 6 10 96 97 101"
FORMATS = ("a=rtpmap:96 opus/48000/2", "a=rtpmap:97 L16/90000",
           "a=rtpmap:101 telephone-event/8000")
RATES = {8: 8000, 6: 16000, 10: 44100, 96: 48000, 97: 90000}
EVENTS = 101
PACKETS = 500  # so many that tshark's climb from zero, at each SSRC, weighs little in its mean
STALL = 0.005
TRIES = 6
LATE = 0.5


class Stream:
    """A caller's packets, with the faults of a network.

    Each timestamp is the true time of sending less a seeded delay, so that the jitter is the same
    however busy the machine is.
    """

    def __init__(self, relay, payload_type=8, spread=0.0, first=1000, lost=(), swapped=(),
                 doubled=(), new_ssrc=PACKETS, digits=()):
        self.call = relay.new_call()
        self.call.offer(sdp=self.call.caller.sdp(*FORMATS, media=MEDIA))
        self.call.answer(sdp=self.call.callee.sdp(*FORMATS, media=MEDIA))
        self.payload_type, self.spread, self.first = payload_type, spread, first
        self.lost, self.swapped, self.doubled = lost, swapped, doubled
        self.new_ssrc, self.digits = new_ssrc, digits
        self.random = random.Random(3550)
        self.began = time.time()
        self.timestamp = 0
        self.sent_at = []
        self.heard = []

    def send(self, index):
        if index in self.lost:
            return
        number = index + (index in self.swapped) - (index - 1 in self.swapped)
        second = index >= self.new_ssrc
        digit = any(start <= index < start + 8 for start in self.digits)
        delay = index % 2 * self.random.uniform(0.5, 1) * self.spread
        now = time.time()
        age = now - self.began - delay
        if not digit or index in self.digits:
            self.timestamp = round(age * RATES[self.payload_type]) + (1 << 30 if second else -20000)
        packet = rtp.packet(1 + second, self.first + number + 20000 * second, self.timestamp,
                            **(dict(payload_type=EVENTS, payload=b"\5\x0a\0\xa0") if digit
                               else dict(payload_type=self.payload_type)))
        for _ in range(1 + (index in self.doubled)):
            self.call.caller.rtp.send(packet)
            self.sent_at.append(now)
            self.heard.append(self.call.callee.rtp.receive())

    def take_times(self, tap):
        """Give each packet that was heard the time at which it reached the relay."""
        for packet, seen in zip(self.heard, tap.datagrams(self.call.caller.rtp.remote[1]),
                                strict=True):
            assert packet.data == seen.data
            packet.time = seen.time

    @property
    def slowest(self):
        return max(packet.time - then for packet, then in zip(self.heard, self.sent_at))


def play(relay, faults):
    """A Stream for each set of faults. One that the machine held up is played again.

    A stall is one huge sample, and what that does to a mean and to a recent figure cannot agree.
    """
    streams, due = {}, list(faults)
    # XDP hides a packet from a tap, but sends it on at once.
    tap = Tap(relay.host) if relay.mode == "off" else None
    for _ in range(TRIES):
        streams |= {name: Stream(relay, **faults[name]) for name in due}
        with punctual(0, relay.process.pid):
            for index in range(PACKETS):
                for name in due:
                    streams[name].send(index)
                time.sleep(0.018)
        if tap:
            for name in due:
                streams[name].take_times(tap)
        due = [name for name in due if streams[name].slowest > STALL]
        if not due:
            break
        print("held up:", {name: streams[name].slowest for name in due})
    return streams


def pcap_record(when, source, destination, data):
    udp = struct.pack("!4H", source[1], destination[1], 8 + len(data), 0) + data
    ip = struct.pack("!BxH4xBB2x4s4s", 0x45, 20 + len(udp), 64, socket.IPPROTO_UDP,
                     socket.inet_aton(source[0]), socket.inet_aton(destination[0])) + udp
    return struct.pack("<4I", int(when), int(when % 1 * 1e6), len(ip), len(ip)) + ip


def analyse(streams, path):
    """tshark's (lost, mean jitter in ms) of each SSRC, by the port that heard it."""
    capture = struct.pack("<IHH4I", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 101)
    for stream in streams:
        bob = stream.call.callee
        body = bob.sdp(*FORMATS, media=MEDIA)  # tells tshark the port and the clock rates
        invite = (f"INVITE sip:a@example.com SIP/2.0\r\nCall-ID: {stream.call.id}\r\n"
                  "CSeq: 1 INVITE\r\nContent-Type: application/sdp\r\n"
                  f"Content-Length: {len(body)}\r\n\r\n{body}")
        capture += pcap_record(stream.heard[0].time - 1, (bob.ip, 5060), (bob.rtp.remote[0], 5060),
                               invite.encode())
        capture += b"".join(pcap_record(packet.time, packet.source, bob.rtp.address, packet.data)
                            for packet in stream.heard)
    path.write_bytes(capture)
    table = subprocess.run(["tshark", "-r", path, "-q", "-z", "rtp,streams"], check=True,
                           capture_output=True, text=True).stdout
    found = {}
    for words in (line.split() for line in table.splitlines() if "%)" in line):
        share = next(index for index, word in enumerate(words) if word.endswith("%)"))
        found.setdefault(int(words[5]), []).append((int(words[share - 1]), float(words[share + 5])))
    return found


@pytest.mark.optional
@pytest.mark.parametrize("mode", ["native", "off"])
def test_loss_and_jitter_agree_with_tshark(start_relay, lab, mode):
    relay = start_relay("--timeout=600")  # a stream that has played waits for those played again
    streams = play(relay, {
        "clean": {},
        "wrap": dict(spread=0.015, first=65436, lost={50, 98, 99, 100, 101, 200}),
        "reordered": dict(lost={30, 31, 32}, swapped={60, 120}, doubled={90}),
        "new SSRC": dict(spread=0.015, new_ssrc=250, lost={40, 380, 381}),
        "DTMF": dict(digits=(20, 100, 160), lost={103, 140}),
        **{f"{rate} Hz": dict(payload_type=kind, spread=0.015, lost={77})
           for kind, rate in RATES.items()},
    })
    analysis = analyse(streams.values(), lab.dir / "streams.pcap")
    flows = {flow["local"]: flow for flow in relay.ctl("flows")}
    unjudged = []
    for name, stream in streams.items():
        flow = flows[endpoint(stream.call.caller.rtp.remote)]
        sources = analysis[stream.call.callee.rtp.address[1]]
        # tshark takes the length of each digit for jitter. The audio's is that of a clean stream.
        model = streams["clean"] if stream.digits else stream
        audio = analysis[model.call.callee.rtp.address[1]]
        jitter = sum(mean for _, mean in audio) / len(audio)
        print(name, flow["lost"], flow["jitter_ms"], sources)
        assert flow["packets"] == len(stream.heard), name
        assert flow["lost"] == sum(lost for lost, _ in sources), name
        assert flow["lost"] == len(stream.lost) - len(stream.doubled), name
        assert flow["reordered"] == len(stream.swapped), name
        if max(stream.slowest, model.slowest) > STALL:
            unjudged.append(name)
        else:
            assert flow["jitter_ms"] == pytest.approx(jitter, rel=0.2, abs=1), name
    if unjudged:
        pytest.skip(f"the machine stalled these {TRIES} times, so their jitter is not compared: "
                    + ", ".join(unjudged))


def scores(call, phone):
    return call.query()["SSRC"][str(phone.ssrc)]


def echo(sender, receiver, delay, **block):
    """A sender report, and the receiver's answer, which seems to travel for `delay` seconds."""
    ntp = random.getrandbits(64)
    began = time.time()
    receiver.rtcp.expect(sender.rtcp.send(rtp.sender_report(sender.ssrc, ntp=ntp)))
    sender.rtcp.send(rtp.sender_report(sender.ssrc, ntp=ntp + (1 << 32)))  # crosses the answer
    time.sleep(delay + 0.125)
    sender.rtcp.expect(receiver.rtcp.send(rtp.receiver_report(
        receiver.ssrc, rtp.report_block(sender.ssrc ^ 1, fraction_lost=255),
        rtp.report_block(sender.ssrc, last_sr=ntp >> 16 & 0xffffffff, delay_since_sr=65536 // 8,
                         **block))))
    return delay, time.time() - began - 0.125


@pytest.mark.parametrize("mode", ["native", "off"])
def test_rtcp_gives_round_trip_and_far_end_loss(relay, mode):
    call = relay.call()
    alice, bob = call.caller, call.callee
    call.check_audio(1)
    alice.rtcp.send(alice.report())
    assert scores(call, alice)["average MOS"]["MOS"] == 44

    to_bob = echo(alice, bob, 0.2, fraction_lost=26, lost=7, jitter=240)
    to_alice = echo(bob, alice, 0.05)
    score = scores(call, alice)["average MOS"]
    leg, whole = score["round-trip time leg"] / 1e6, score["round-trip time"] / 1e6
    assert to_alice[0] - 0.001 <= leg <= to_alice[1] + 0.001
    assert to_bob[0] - 0.001 <= whole - leg <= to_bob[1] + 0.001
    assert (score["packet loss"], score["jitter"]) == (10, 30)
    assert score["MOS"] <= 30 < scores(call, bob)["average MOS"]["MOS"]
    assert relay.metric("latchd_round_trip_seconds_count") == 2


def test_a_late_agent_adds_nothing_to_the_round_trip(start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    alice, bob = call.caller, call.callee
    call.check_audio(1)
    began = time.time()
    bob.rtcp.expect(alice.rtcp.send(rtp.sender_report(alice.ssrc, ntp=7 << 16)))
    with frozen(relay):
        report = bob.rtcp.send(
            rtp.receiver_report(bob.ssrc, rtp.report_block(alice.ssrc, last_sr=7)))
        wait_until(lambda: queued(relay))
        longest = time.time() - began
        time.sleep(LATE)
    alice.rtcp.expect(report)
    assert 0 < relay.flow(bob.rtp.remote)["round_trip_ms"] <= longest * 1000 + 1


def test_a_late_agent_adds_nothing_to_the_jitter(start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    alice, began = call.caller, time.time()

    def speak():
        """Returns the packet, and how far its arrival may be from its timestamp."""
        now = time.time()
        alice.timestamp = round((now - began) * 8000)
        packets = alice.send()
        wait_until(lambda: queued(relay))
        return packets, time.time() - now

    uncertainty = 0
    for late in 0, LATE, 0:
        with frozen(relay):
            packets, taken = speak()
            time.sleep(late)
        call.callee.hears(packets)
        uncertainty = max(uncertainty, taken)
    assert relay.flow(alice.rtp.remote)["jitter_ms"] <= uncertainty * 1000 + 1


def test_lowest_and_highest_score(relay):
    call = relay.call()
    alice = call.caller

    def talk(count, step):
        for _ in range(count):
            alice.sequence += step - 1
            alice.timestamp = round(time.monotonic() * 8000)
            call.callee.hears(alice.send())

    talk(60, 1)
    wait_until(lambda: relay.metric("latchd_mos_count") == 1, "a sample", interval=0.2)
    talk(60, 2)
    found = scores(call, alice)
    assert found["cumulative loss"] == 60
    assert (found["highest MOS"]["MOS"], found["highest MOS"]["packet loss"]) == (44, 0)
    assert (found["lowest MOS"]["MOS"], found["lowest MOS"]["packet loss"]) == (16, 50)
    assert (found["average MOS"]["MOS"], found["average MOS"]["samples"]) == (30, 2)
    assert abs(found["lowest MOS"]["reported at"] - time.time()) < 10
    call.delete()
    assert relay.metric("latchd_loss_ratio_sum") == 0.5


def name(call, phone, cname):
    call.peer(phone).rtcp.expect(phone.rtcp.send(phone.report(cname)))


def test_cname_finds_an_endpoint_across_calls(relay, lab):
    calls = [relay.call(), relay.call(Phone(lab.stranger)), relay.call()]
    for call, cname in zip(calls, (b"x" * 255, b"x" * 255, b"x" * 254)):
        name(call, call.caller, cname)
    assert ([call["call_id"] for call in relay.ctl("calls", "--cname", "x" * 255)]
            == [call.id for call in calls[:2]])
    assert relay.flow(calls[0].caller.rtp.remote)["cname"] == "x" * 255
    assert not relay.flow(calls[0].callee.rtp.remote)["cname"]


def test_cname_changes_and_leaks_are_noted(relay):
    call = relay.call()
    name(call, call.caller, b"first\x1b[2J\xff\0")
    name(call, call.caller, b"alice@10.11.12.13")
    shown = relay.latchctl("show", call.id).stdout
    assert r"first\x1b[2J\xff\x00" in shown and "changed" in shown
    assert shown.count("10.11.12.13") >= 2  # in the name, and in the note


def test_each_ssrc_has_its_own_cname(relay):
    call = relay.call()
    alice = call.caller
    for _ in range(2):
        for alice.ssrc, cname in (1, b"audio"), (2, b"video"):
            name(call, alice, cname)
    assert relay.ctl("show", call.id)["parties"][0]["cname_changes"] == 0
    assert relay.flow(alice.rtp.remote)["cnames"] == [{"ssrc": 2, "cname": "video"},
                                                      {"ssrc": 1, "cname": "audio"}]
    assert len(relay.ctl("calls", "--cname", "audio")) == 1
    assert "audio, of SSRC 0x00000001" in relay.latchctl("show", call.id).stdout


def test_blocked_media_is_not_scored_as_loss(relay):
    call = relay.call()
    alice, bob = call.caller, call.callee
    relay.ng("block media", call_id=call.id)
    alice.send(10)
    wait_until(lambda: relay.flow(alice.rtp.remote)["packets"] == 10)
    relay.ng("unblock media", call_id=call.id)
    bob.hears(alice.send(10))
    name(call, alice, b"alice")
    alice.rtcp.expect(bob.rtcp.send(
        rtp.receiver_report(bob.ssrc, rtp.report_block(alice.ssrc, fraction_lost=128, lost=10))))
    flow = relay.flow(alice.rtp.remote)
    assert flow["reported"]["loss_percent"] == 50 and flow["mos"] > 4


def test_srtcp_and_strangers_give_no_name(relay, lab):
    call = relay.call()
    alice = call.caller
    Phone(lab.stranger).rtcp.send(alice.report(b"stranger"), alice.rtcp.remote)
    # The worst ciphertext is one that happens to read as RTCP. Only its trailer tells.
    for trailer in b"\x80\0\0\1" + bytes(10), bytes(16) + b"\x80\0\0\2":
        call.callee.rtcp.expect(alice.rtcp.send(alice.report(b"ciphertext") + trailer))
    assert not relay.flow(alice.rtp.remote)["cname"]
    name(call, alice, b"clear")
    assert "ciphertext" not in json.dumps(relay.ctl("show", call.id))


def test_rtcp_flows_with_the_agent_dead(relay, xdp_mode):
    call = relay.call()
    call.check_audio()
    name(call, call.caller, b"alice")
    name(call, call.callee, b"bob")
    relay.kill()
    for _ in range(50):
        name(call, call.caller, b"alice")
        name(call, call.callee, b"bob")
    relay.start()
    wait_until(lambda: name(call, call.caller, b"back")
               or relay.flow(call.caller.rtp.remote)["cname"] == "back", interval=0.2)


def test_a_bundle_gets_right_figures_or_the_reason_for_none(relay):
    for ssrcs in 3, 12:
        call = relay.call()
        for sequence in (each for each in range(50) if each % 10 != 5):
            for ssrc in range(ssrcs):
                call.caller.rtp.send(rtp.packet(ssrc, sequence, 160 * sequence))
            call.callee.receive(ssrcs)
        flow = relay.flow(call.caller.rtp.remote)
        why = " ".join(relay.latchctl("why", call.id, check=False).stdout.split())
        if ssrcs == 3:
            assert flow["loss_percent"] == 10 and flow["mos"] < 4
        else:
            assert flow["mos"] is None and "more than 8 SSRCs at once" in why
