"""A SIP user agent that does one step at a time, for tests that look at media between steps."""

import secrets
from dataclasses import dataclass, field

from .host import Address, Host, endpoint
from .phone import Port


@dataclass
class Message:
    start: str
    headers: list[tuple[str, str]]
    body: str = ""

    @classmethod
    def parse(cls, data: bytes) -> "Message":
        head, _, body = data.decode(errors="replace").partition("\r\n\r\n")
        start, *lines = head.split("\r\n")
        pairs = (line.partition(":") for line in lines)
        return cls(start, [(name, value.strip()) for name, _, value in pairs], body)

    def __bytes__(self) -> bytes:
        headers = [*self.headers, ("Content-Length", str(len(self.body)))]
        headers += [("Content-Type", "application/sdp")] * bool(self.body)
        lines = [self.start, *(f"{name}: {value}" for name, value in headers), "", self.body]
        return "\r\n".join(lines).encode()

    def __getitem__(self, name: str) -> str:
        return self.all(name)[0]

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.headers if key.lower() == name.lower()]

    @property
    def kind(self) -> str:
        """A request's method, or a response's code."""
        return self.start.split()[self.start.startswith("SIP/")]

    @property
    def contact(self) -> str:
        return self["Contact"].partition("<")[2].partition(">")[0]


@dataclass
class Dialog:
    call_id: str
    local: str
    remote: str
    target: str
    routes: list[str] = field(default_factory=list)
    sequence: int = 0


class UserAgent:
    """The user is named after the host. It has one dialog at a time, and never retransmits."""

    def __init__(self, host: Host, proxy: Address, port: int = 0) -> None:
        self.user = host.name
        self.port = Port(host, port=port)
        self.port.remote = proxy
        self.contact = f"<sip:{self.user}@{endpoint(self.port.address)}>"
        self.dialog = self._new_dialog(self.user)
        self.ack_body = ""  # the answer to an offer that comes in a 200
        self._seen: set[bytes] = set()

    def _new_dialog(self, user: str) -> Dialog:
        domain = self.port.remote[0]
        return Dialog(secrets.token_hex(8),
                      f"<sip:{self.user}@{domain}>;tag={secrets.token_hex(4)}",
                      f"<sip:{user}@{domain}>", f"sip:{user}@{domain}")

    def register(self, contact: Address | None = None) -> None:
        """Register this agent, or another program of the same user."""
        self.dialog = self._new_dialog(self.user)
        if contact:
            self.contact = f"<sip:{self.user}@{endpoint(contact)}>"
        self.request("REGISTER")
        self.expect("200")

    def invite(self, user: str, body: str) -> None:
        self.dialog = self._new_dialog(user)
        self.request("INVITE", body)

    def request(self, method: str, body: str = "", via: str = "") -> None:
        dialog = self.dialog
        dialog.sequence += method != "ACK"
        via = via or (f"SIP/2.0/UDP {endpoint(self.port.address)};rport;"
                      f"branch=z9hG4bK{secrets.token_hex(6)}")
        self.port.send(bytes(Message(f"{method} {dialog.target} SIP/2.0", [
            ("Via", via), *(("Route", route) for route in dialog.routes), ("Max-Forwards", "70"),
            ("From", dialog.local), ("To", dialog.remote), ("Call-ID", dialog.call_id),
            ("CSeq", f"{dialog.sequence} {method}"), ("Contact", self.contact)], body)))

    def reply(self, request: Message, status: str, body: str = "") -> None:
        copied = [pair for pair in request.headers
                  if pair[0] in ("Via", "Record-Route", "From", "Call-ID", "CSeq")]
        self.port.send(bytes(Message(f"SIP/2.0 {status}", [
            *copied, ("To", self.dialog.local), ("Contact", self.contact)], body)))

    def expect(self, kind: str) -> Message:
        """Wait for a method or a status code. Final responses to an INVITE are acknowledged."""
        while True:
            data = self.port.receive(timeout=20).data
            if data in self._seen or not data.strip(b"\0\r\n"):
                continue  # a retransmission, or the proxy's NAT keep-alive
            self._seen.add(data)
            message = Message.parse(data)
            self._follow(message)
            if message.kind == kind:
                return message
            if message.kind not in ("100", "ACK"):
                raise AssertionError(f"{self.user} expected {kind}, not:\n{data.decode()}")

    def _follow(self, message: Message) -> None:
        if message.kind == "INVITE" and "tag=" not in message["To"]:
            self.dialog = Dialog(message["Call-ID"], f"{message['To']};tag={secrets.token_hex(4)}",
                                 message["From"], message.contact, message.all("Record-Route"))
        elif message.kind.isdigit() and message.kind >= "200" and "INVITE" in message["CSeq"]:
            accepted = message.kind < "300"
            if accepted and "tag=" not in self.dialog.remote:
                self.dialog.target = message.contact
                self.dialog.routes = message.all("Record-Route")[::-1]
            self.dialog.remote = message["To"]
            self.request("ACK", self.ack_body, via="" if accepted else message["Via"])
