"""Real Prosody with mod_latchd, and slixmpp clients that speak Jingle (XEP-0166, XEP-0177)."""

import asyncio
import shutil
from pathlib import Path
from typing import Any, Awaitable, Iterable, TypeVar
from xml.etree import ElementTree

from slixmpp.clientxmpp import ClientXMPP
from slixmpp.xmlstream.handler import Callback
from slixmpp.xmlstream.matcher import MatchXPath

from .host import Address, Host
from .relay import ROOT
from .wait import wait_until

T = TypeVar("T")

DOMAIN = "lab.test"
PORT = 5222
JINGLE = "urn:xmpp:jingle:1"
RAW_UDP = "urn:xmpp:jingle:transports:raw-udp:1"
CONFIG = """\
run_as_root = true
data_path = "{directory}"
certificates = "{directory}"
plugin_paths = {{ "{directory}" }}
log = {{ info = "*console" }}
modules_enabled = {{ "saslauth", "ping", "latchd" }}
modules_disabled = {{ "s2s", "offline" }}
c2s_require_encryption = false
latchd_socket = "{socket}"
latchd_interfaces = {{ ["203.0.113.0/24"] = "pub", ["198.51.100.0/24"] = "core" }}
VirtualHost "{domain}"
authentication = "anonymous"
"""


class Prosody:
    """Its clients share one event loop, which runs only while one of them waits."""

    def __init__(self, host: Host, api_socket: Path) -> None:
        directory = host.dir / "prosody"
        directory.mkdir()
        shutil.copy(ROOT / "tools/prosody/mod_latchd.lua", directory)
        config = directory / "prosody.cfg.lua"
        config.write_text(CONFIG.format(directory=directory, socket=api_socket, domain=DOMAIN))
        self.process = host.start(["prosody", "-F", "--config", config])
        wait_until(lambda: host.listens(PORT, "tcp"), "Prosody to listen", 30)
        self.loop = asyncio.new_event_loop()
        asyncio.set_event_loop(self.loop)

    def run(self, work: Awaitable[T]) -> T:
        return self.loop.run_until_complete(asyncio.wait_for(work, 10))

    def close(self) -> None:
        tasks = asyncio.all_tasks(self.loop)
        for task in tasks:
            task.cancel()
        self.run(asyncio.gather(*tasks, return_exceptions=True))
        self.loop.close()


def content(name: str, candidates: Iterable[Address], transport: str = RAW_UDP,
            media: str = "audio") -> str:
    """An RTP content. The candidates are those of component 1, then 2."""
    listed = "".join(f'<candidate component="{number}" generation="0" id="c{number}" ip="{ip}" '
                     f'port="{port}"/>' for number, (ip, port) in enumerate(candidates, 1))
    return (f'<content creator="initiator" name="{name}">'
            f'<description xmlns="urn:xmpp:jingle:apps:rtp:1" media="{media}">'
            '<payload-type id="8" name="PCMA"/>'
            '<payload-type id="111" name="opus" clockrate="48000"/></description>'
            f'<transport xmlns="{transport}">{listed}</transport></content>')


class Client:
    def __init__(self, server: Prosody, host: Host, server_ip: str) -> None:
        self._server = server
        self._inbox: asyncio.Queue[Any] = asyncio.Queue()
        self._xmpp = ClientXMPP(DOMAIN, "")
        self._xmpp.use_aiodns = False
        self._xmpp.register_plugin("xep_0199")
        self._xmpp.register_handler(Callback(
            "jingle", MatchXPath(f"{{jabber:client}}iq/{{{JINGLE}}}jingle"), self._on_jingle))
        with host.enter():
            self._xmpp.connect((server_ip, PORT), force_starttls=False, disable_starttls=True)
            server.run(self._xmpp.wait_until("session_start"))
        self.jid: str = self._xmpp.boundjid.full

    def _on_jingle(self, iq: Any) -> None:
        if iq["type"] == "set":
            self._inbox.put_nowait(iq.xml.find(f"{{{JINGLE}}}jingle"))
            iq.reply().send()

    def begin(self, action: str, to: "Client", sid: str, *contents: str) -> Awaitable[Any]:
        """Send a Jingle request, and return the reply to come."""
        iq: Any = self._xmpp.make_iq_set(ito=to.jid)
        iq.append(ElementTree.fromstring(
            f'<jingle xmlns="{JINGLE}" action="{action}" sid="{sid}">{"".join(contents)}</jingle>'))
        reply: Awaitable[Any] = iq.send()
        return reply

    def send(self, action: str, to: "Client", sid: str, *contents: str) -> dict[str, list[Address]]:
        """Return each content's candidates as `to` got them. A stanza error raises IqError."""
        self._server.run(self.begin(action, to, sid, *contents))
        return to.received()

    def received(self) -> dict[str, list[Address]]:
        """The candidates of the next Jingle request that has arrived."""
        return {found.attrib["name"]: [(candidate.attrib["ip"], int(candidate.attrib["port"]))
                                       for candidate in found.iterfind("*/{*}candidate")]
                for found in self._inbox.get_nowait().iterfind("{*}content")}

    def ping(self) -> None:
        self._server.run(self._xmpp["xep_0199"].send_ping(DOMAIN))

    def disconnect(self) -> None:
        self._server.run(self._xmpp.disconnect())
