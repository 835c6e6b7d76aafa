"""RTCP reports for Homer, held against what rtpengine sends."""

import json
import shutil
import socket
import struct
import time

import pytest

from lab import Call, Phone, parse_endpoint, rtp, wait_until
from lab.rtpengine import start_rtpengine

COLLECTOR = "127.0.0.1", 9060
SOURCE_PORT, RELAY_PORT, SECONDS, MICROSECONDS, AGENT, PAYLOAD, CALL_ID = 7, 8, 9, 10, 12, 15, 17
BLOCK = rtp.report_block(0xfffffff0, 3, 5, 70000, 9, 0x80000001, 11)
REPORTS = [
    rtp.sender_report(0xf0000001, BLOCK, rtp.report_block(2), ntp=0xe000000100000002, timestamp=3,
                      packets=4, octets=5) + rtp.cname(0xf0000001, b'a"b\\\x01\xc3\xa9\xff'),
    rtp.sender_report(7),
    rtp.receiver_report(7) + rtp.cname(7, b""),
    rtp.cname(7, b"alone"),
    rtp.receiver_report(7, BLOCK) + rtp.rtcp(rtp.SDES, 2, b"\0\0\0\7\1\1a\6\2bb\0\0\0\0\x08\1\1c\0")
    + rtp.rtcp(203, 1, b"\0\0\0\7"),
]


def chunks(packet):
    assert struct.unpack_from("!4sH", packet) == (b"HEP3", len(packet))
    found, at = {}, 6
    while at < len(packet):
        vendor, kind, length = struct.unpack_from("!3H", packet, at)
        assert vendor == 0
        found[kind] = packet[at + 6:at + length]
        at += length
    return found


def number(value):
    return int.from_bytes(value, "big")


def report(call, data):
    call.callee.rtcp.expect(call.caller.rtcp.send(data))


@pytest.mark.skipif(not shutil.which("rtpengine"), reason="needs rtpengine")
def test_reports_are_those_of_rtpengine(lab, start_relay):
    collector = lab.relay.udp(*COLLECTOR)

    def collect(ng, family):
        call = Call(ng, Phone(lab.stranger, family), Phone(lab.bob, family), f"a{family}@é")
        call.offer()
        call.answer()
        call.check_audio()
        for data in REPORTS:
            report(call, data)
            found = chunks(collector.recv(65535))
            assert number(found.pop(SOURCE_PORT)) == call.caller.rtcp.address[1]
            assert number(found.pop(RELAY_PORT)) == call.caller.rtcp.remote[1]
            sent = number(found.pop(SECONDS)) + number(found.pop(MICROSECONDS)) / 1e6
            assert time.time() - 20 < sent < time.time() + 0.1
            yield list(found.items())

    rtpengine, ng = start_rtpengine(lab.relay, "--homer=127.0.0.1:9060", port=2300)
    theirs = [*collect(ng, 4), *collect(ng, 6)]
    rtpengine.kill()
    rtpengine.wait()
    relay = start_relay("--homer=localhost")
    assert [*collect(relay.ng, 4), *collect(relay.ng, 6)] == theirs
    assert relay.metric("latchd_homer_reports_total") == 10


def test_only_plain_reports_are_sent(lab, start_relay):
    collector = lab.relay.udp(*COLLECTOR)
    relay = start_relay("--homer=127.0.0.1:9060", "--homer-id=4000000000", mode="off")
    call = relay.call()
    call.check_audio()
    report(call, rtp.receiver_report(7, BLOCK) + b"\x80\0\0\1" + bytes(10))  # SRTCP
    report(call, rtp.rtcp(206, 1, bytes(8)))  # feedback alone
    report(call, rtp.receiver_report(8, rtp.report_block(2, lost=-2)))
    found = chunks(collector.recv(65535))
    sent = json.loads(found[PAYLOAD])
    assert (sent["ssrc"], sent["report_blocks"][0]["packets_lost"]) == (8, 0)
    assert (found[CALL_ID], number(found[AGENT])) == (call.id.encode(), 4000000000)
    latched = parse_endpoint(relay.flow(call.caller.rtcp.remote)["latched"])
    assert number(found[SOURCE_PORT]) == latched[1]


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_a_dead_collector_costs_only_its_reports(lab, start_relay, protocol):
    relay = start_relay("--homer=127.0.0.1:9060", f"--homer-protocol={protocol}", mode="off")
    call = relay.call()
    call.check_audio()

    def lost():
        report(call, REPORTS[0])
        return relay.metric("latchd_homer_lost_total")

    wait_until(lambda: lost() > 2, "lost reports", interval=0.11)
    assert relay.log.count("--homer 127.0.0.1:9060: RTCP reports are lost: Connection refused") == 1
    call.check_audio()

    collector = lab.relay.socket(kind=socket.SOCK_DGRAM if protocol == "udp"
                                 else socket.SOCK_STREAM)
    collector.bind(COLLECTOR)
    if protocol == "tcp":
        collector.listen()
    before = relay.metric("latchd_homer_reports_total")
    wait_until(lambda: lost() and relay.metric("latchd_homer_reports_total") >= before + 2,
               "reports again", interval=0.11)
    if protocol == "udp":
        assert chunks(collector.recv(65535))[CALL_ID] == call.id.encode()
        return
    with collector.accept()[0] as connection, connection.makefile("rb") as stream:
        for _ in range(2):
            head = stream.read(6)
            assert chunks(head + stream.read(number(head[4:]) - 6))[CALL_ID] == call.id.encode()


def test_a_name_that_is_not_found_does_not_stop_the_start(start_relay):
    relay = start_relay("--homer=homer.invalid:9060", mode="off")
    assert "cannot look up 'homer.invalid'" in relay.log and "No reports are sent" in relay.log
