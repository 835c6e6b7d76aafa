"""A client for the rtpproxy protocol."""

import itertools
import socket

from lab import Call, Phone

LISTEN = "--listen-rtpproxy=udp:127.0.0.1:7722"


class Proxy:
    def __init__(self, relay, path=None):
        self.relay, self.path = relay, path
        self.udp = relay.host.udp("127.0.0.1")
        self.cookies = itertools.count()

    def __call__(self, command):
        if self.path:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(5)
                connection.connect(str(self.path))
                connection.send(command.encode())
                reply = connection.recv(255).decode()
        else:
            cookie = f"{next(self.cookies)} "
            self.udp.sendto((cookie + command).encode(), ("127.0.0.1", 7722))
            reply = self.udp.recv(1000).decode()
            assert reply.startswith(cookie)
            reply = reply[len(cookie):]
        assert reply.endswith("\n")
        return reply[:-1]

    def update(self, command, phone, peer, tags, call_id="c", ip=None):
        """Describe `phone`, and aim `peer` at the result."""
        reply = self(f"{command} {call_id} {ip or phone.public_ip} {phone.rtp.address[1]} {tags}")
        port, ip, *six = reply.split()
        assert six == ["6"] * (":" in ip)
        peer.rtp.remote, peer.rtcp.remote = (ip, int(port)), (ip, int(port) + 1)

    def call(self, caller=None, callee=None, call_id="c", sides="IE", number=1, notify=""):
        caller, callee = caller or Phone(self.relay.lab.alice), callee or Phone(self.relay.lab.bob)
        self.update(f"U{sides}c8,101", caller, callee, f"A;{number} {notify}", call_id)
        self.update(f"L{sides[::-1]}c8", callee, caller, f"A;{number} B;{number}", call_id)
        return Call(self.relay.ng, caller, callee, call_id)
