"""Headless Chromium with one WebRTC connection, which hums a tone and tells what it hears."""

import itertools
import json
import os
import select
import subprocess
from pathlib import Path
from typing import Any

from .host import Host
from .wait import wait_until

FLAGS = """--headless --no-sandbox --no-zygote --disable-gpu --in-process-gpu --no-first-run
    --disable-background-networking --disable-component-update --disable-extensions --disable-sync
    --disable-dev-shm-usage --disable-crash-reporter --autoplay-policy=no-user-gesture-required
    --remote-debugging-pipe""".split()
# Chromium takes DevTools commands on descriptor 3, and answers on 4.
WITH_PIPES = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh"]


class Browser:
    """It can open no connection, except to the address that it `reaches`."""

    SCRIPTS: tuple[str, ...] = ("browser.js",)

    def __init__(self, host: Host, tone: int, reaches: str = "") -> None:
        self.host = host
        self.tone = tone
        self._numbers = itertools.count(1)
        self._unread = b""
        self._session = ""
        home = host.dir / f"chromium-{host.name}"
        home.mkdir()
        rules = "MAP * ~NOTFOUND" + f", EXCLUDE {reaches}" * bool(reaches)
        self.process = host.start(
            [*WITH_PIPES, "chromium", *FLAGS, f"--host-resolver-rules={rules}",
             f"--user-data-dir={home}", "--no-startup-window"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0,
            env=os.environ | {"HOME": str(home), "TMPDIR": str(home)})

    def _receive(self) -> Any:
        assert self.process.stdout
        while b"\0" not in self._unread:
            ready = select.select([self.process.stdout], [], [], 90)[0]
            if not (data := ready and self.process.stdout.read(65536)):
                raise RuntimeError(f"Chromium does not answer:\n{self.process.log}")
            self._unread += data
        text, _, self._unread = self._unread.partition(b"\0")
        return json.loads(text)

    def _command(self, method: str, **parameters: Any) -> Any:
        assert self.process.stdin
        number = next(self._numbers)
        session = {"sessionId": self._session} if self._session else {}
        command = {"id": number, "method": method, "params": parameters, **session}
        self.process.stdin.write(json.dumps(command).encode() + b"\0")
        while (reply := self._receive()).get("id") != number:
            pass
        if "error" in reply or "exceptionDetails" in reply["result"]:
            raise RuntimeError(f"{method} failed in Chromium: {reply}")
        return reply["result"]

    def _evaluate(self, script: str) -> Any:
        return self._command("Runtime.evaluate", expression=script, awaitPromise=True,
                             returnByValue=True)["result"].get("value")

    def call(self, function: str, *arguments: object) -> Any:
        """Call a function of browser.js. The page opens at first use: browsers start slowly."""
        if not self._session:
            target = self._command("Target.createTarget", url="about:blank")["targetId"]
            self._session = self._command("Target.attachToTarget", targetId=target,
                                          flatten=True)["sessionId"]
            scripts = (Path(__file__).with_name(name).read_text() for name in self.SCRIPTS)
            self._evaluate(f"const tone = {self.tone};{''.join(scripts)}")
        return self._evaluate(f"{function}(...{json.dumps(arguments)})")

    def expect_tone(self, tone: int) -> None:
        """Wait until new packets have come, and that tone is the loudest thing that it plays."""
        count = self.call("figures")["received"]
        wait_until(lambda: bool(self.call("figures")["received"] > count + 20
                                and abs(self.call("pitch") - tone) < 20),
                   f"{self.host.name} to hear {tone} Hz", 40, interval=0.2)
