"""ng over TCP, HTTP and WebSocket."""

import contextlib
import json
import re

import pytest

from lab import ROOT, Phone, wait_until
from lab.ng import bdecode, bencode
from lab.ng_streams import (BINARY, CLOSE, HANDSHAKE, PING, PONG, WebSocket, connect, frame, post,
                            response)

from test_kamailio import SipCall

TCP, HTTP = 2224, 2226
PING_REQUEST, PONG_REPLY = b"d7:command4:pinge", b"d6:result4:ponge"


@pytest.fixture
def relay(start_relay):
    return start_relay(f"--listen-tcp-ng={TCP}", f"--listen-http-ng={HTTP}", "--delete-delay=0",
                       mode="off")


def read_all(sock):
    data = b""
    with contextlib.suppress(ConnectionResetError):
        while more := sock.recv(65536):
            data += more
    return data


def ask(relay, port, request):
    sock = connect(relay.host, port)
    sock.sendall(request)
    return sock


def test_every_carrier_serves_ng_from_one_cache(lab, relay):
    sdp = Phone(lab.alice).sdp().replace("s=", "s=Andr\udce9")  # Latin-1, and so not UTF-8
    offer = b"1 " + bencode({"command": "offer", "call-id": "c", "from-tag": "a", "sdp": sdp})
    websocket = WebSocket(relay.host, HTTP, "chat, ng.rtpengine.com")
    opcode, reply = websocket.exchange(frame(offer))
    assert opcode == BINARY and bdecode(reply[2:])["result"] == "ok"

    # Were the offer carried out again, it would bring the call back.
    delete = json.dumps({"command": "delete", "call-id": "c"}).encode()
    web = ask(relay, HTTP, post("/ng-plain", delete, kind="application/json; charset=utf-8"))
    assert json.loads(response(web)[1])["result"] == "ok"
    web.sendall(post("/ng", offer))
    assert response(web) == (200, reply)
    assert ask(relay, TCP, offer).recv(65536) == reply
    assert relay.ng.exchange(offer) == reply
    assert relay.ng("list")["calls"] == []

    # Without a cookie, nothing is cached.
    plain = WebSocket(relay.host, HTTP, "ng-plain.rtpengine.com")
    listing = frame(b"d7:command4:liste")
    assert bdecode(plain.exchange(listing)[1])["calls"] == []
    plain.exchange(frame(offer[2:]))
    assert bdecode(plain.exchange(listing)[1])["calls"] == ["c"]


def test_tcp_finds_where_requests_end(relay):
    requests = (b'1 d8:supportsl2:eei-1ee7:command4:pinge\r\n'
                b'2 {"label":"\\"}","command":"ping"}3 d7:comm')
    sock = ask(relay, TCP, requests)
    relay.ng("ping")
    sock.sendall(b"and4:pinge4 d7:command?5 " + PING_REQUEST)
    assert read_all(sock) == (
        b'1 %s2 {"result":"pong"}3 %s4 ' % (PONG_REPLY, PONG_REPLY)
        + bencode({"result": "error", "error-reason": "Could not decode bencode dictionary"}))

    def padded(size):
        return b"6 d7:command4:ping3:sdp%d:%se" % (size - 30, b"e" * (size - 30))
    assert ask(relay, TCP, padded(65535)).recv(99) == b"6 " + PONG_REPLY
    assert b"over 65535 bytes" in read_all(ask(relay, TCP, padded(65537)[:65536]))


def test_http_says_what_it_refuses(relay):
    ping = b"1 " + PING_REQUEST
    for request, status in (
            (post("/metrics", ping), 404), (b"GET /ng HTTP/1.1\r\n\r\n", 405),
            (post("/ng", ping, kind="text/plain"), 415), (post("/ng", PING_REQUEST), 400),
            (post("/ng", ping, "Transfer-Encoding: chunked"), 411),
            (post("/ng", ping, "Content-Length: 2"), 411),
            (post("/ng", b"x" * 65536)[:-65536], 413), (b"GET /" + b"x" * 8200, 431),
            (b"hello\r\n\r\n", 400), (HANDSHAKE.format("chat").encode(), 400),
            (HANDSHAKE.format("ng.rtpengine.com").replace("13", "8").encode(), 426),
            (post("/ng", ping, "Connection: close") * 2, 200)):
        replies = read_all(ask(relay, HTTP, request))
        assert replies.startswith(b"HTTP/1.1 %d " % status), request[:80]
        assert replies.count(b"HTTP/1.1") == 1

    sock = ask(relay, HTTP, post("/ng", ping, "Expect: 100-continue")[:-len(ping)])
    assert sock.recv(99) == b"HTTP/1.1 100 Continue\r\n\r\n"
    sock.sendall(ping)
    assert response(sock) == (200, b"1 " + PONG_REPLY)

    for request in post("/ng", ping), HANDSHAKE.format("ng.rtpengine.com").encode():
        status, text = response(ask(relay, 2225, request))
        assert status == 501 and b"--listen-http-ng" in text


def test_websocket_fragments_pings_and_limits(relay):
    websocket = WebSocket(relay.host, HTTP)
    assert websocket.exchange(frame(b"1 d7:com", final=False), frame(b"hi", PING)) == (PONG, b"hi")
    assert websocket.exchange(frame(b"mand4:pinge", 0)) == (BINARY, b"1 " + PONG_REPLY)
    largest = (b"2 " + PING_REQUEST).ljust(65535)
    assert websocket.exchange(frame(largest)) == (BINARY, b"2 " + PONG_REPLY)

    for frames, code in ((frame(b"\3\xe8", CLOSE), 1000), (b"\x81\1x", 1002),
                         (frame(b"x", 0), 1002), (frame(largest + b" ")[:99], 1009),
                         (frame(largest, final=False) + frame(b" ", 0), 1009),
                         (frame(b"1", final=False) + frame(b"1", 0, False) * 256, 1009)):
        websocket = WebSocket(relay.host, HTTP)
        assert websocket.exchange(frames) == (CLOSE, code.to_bytes(2, "big"))
        assert read_all(websocket.socket) == b""


def test_idle_and_pipelining_clients_displace_nobody(relay):
    proxy = WebSocket(relay.host, HTTP)
    idle = [ask(relay, HTTP, b"POST /ng") for _ in range(520)]
    assert [read_all(sock) for sock in idle[:9]] == [b""] * 9
    assert proxy.exchange(frame(b"1 " + PING_REQUEST))[1] == b"1 " + PONG_REPLY

    # UDP's reply counts the pings that were served ahead of it.
    busy = connect(relay.host, TCP)
    relay.freeze()
    busy.sendall(b"".join(b"%d %s" % (i, PING_REQUEST) for i in range(2, 3000)))
    proxy.socket.sendall(b"".join(frame(b"w%d %s" % (i, PING_REQUEST)) for i in range(2000)))
    relay.ng.socket.send(b"s d7:command10:statisticse")
    relay.thaw()
    statistics = bdecode(relay.ng.socket.recv(65535)[2:])["statistics"]
    assert statistics["controlstatistics"]["totalpingcount"] < 1000


def test_kamailio_places_a_call_over_websocket(lab, relay):
    lines = re.search(r'^    loadmodule "lwsc.so"\n(    .*\n)+',
                      (ROOT / "docs/ng-carriers.md").read_text(), re.MULTILINE)[0]
    call = SipCall(lab, relay, edits={
        'modparam("rtpengine", "rtpengine_sock", "udp:127.0.0.1:2223")': lines})
    call.answer()
    call.media.check_audio()
    call.exchange(call.alice, "BYE")
    wait_until(lambda: relay.ng("list")["calls"] == [])


def test_monitoring_and_commands_cannot_share_a_port(make_relay):
    assert "both name 127.0.0.1:2225" in make_relay("--listen-http-ng=2225").fail_to_start()
