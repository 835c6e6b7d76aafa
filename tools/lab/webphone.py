"""Chromium as a SIP phone, behind the proxy of docs/browsers.md."""

import re

from .browser import Browser
from .host import Host
from .kamailio import Kamailio
from .relay import ROOT

WEBSOCKET_PORT = 8080


def documented_proxy(host: Host) -> Kamailio:
    """Kamailio with the script that the manual gives, as it stands there."""
    script, = re.findall(r"^```\n(#!KAMAILIO\n.*?)^```", (ROOT / "docs/browsers.md").read_text(),
                         re.MULTILINE | re.DOTALL)
    return Kamailio(host, script=script)


class Webphone(Browser):
    """Registers under its host's name, and answers by itself. webphone.js has what it can do."""

    SCRIPTS = "browser.js", "webphone.js"

    def __init__(self, host: Host, proxy_ip: str, tone: int) -> None:
        super().__init__(host, tone, reaches=proxy_ip)
        self.uri = f"sip:{host.name}@{proxy_ip}"
        self._proxy_ip = proxy_ip

    def register(self) -> None:
        self.call("register", f"ws://{self._proxy_ip}:{WEBSOCKET_PORT}", self.host.name,
                  self._proxy_ip)
