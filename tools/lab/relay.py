"""latchd, running in the lab."""

import contextlib
import http.client
import json
import os
import re
import signal
import subprocess
from pathlib import Path
from typing import Any, Sequence

from .call import Call
from .host import Address, Host, Process, endpoint, parse_endpoint
from .network import Lab
from .ng import Ng
from .phone import Phone
from .wait import wait_until

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("LATCHD_BUILD", "build")
MODES = "native", "tc", "generic", "off"
SANITIZER_REPORT = re.compile(r"(ERROR|SUMMARY): \w+Sanitizer|: runtime error: ")


def _option(arguments: Sequence[str], name: str) -> str | None:
    for argument, following in zip(arguments, [*arguments[1:], ""]):
        key, equals, value = argument.partition("=")
        if key == name:
            return value if equals else following
    return None


class Relay:
    """latchd on a host. Each default option is left out if `arguments` name it.

    By default every link of the host is an interface, named after its network and with both
    families; ng is on 127.0.0.1:2223 and HTTP on 127.0.0.1:2225. In native mode the switch gets
    the GRO that the relay's veths need, unless gro=False. `wrapper` goes before the program's name.
    """

    def __init__(self, lab: Lab, *arguments: object, mode: str = "tc",
                 host: Host | None = None, name: str = "", gro: bool | None = None,
                 defaults: bool = True, wrapper: Sequence[str] = (),
                 build: Path = BUILD) -> None:
        self.lab = lab
        self.host = host or lab.relay
        self.mode = mode
        self.arguments = [str(argument) for argument in arguments]
        self.defaults = defaults
        self.wrapper = wrapper
        self.build = build
        self.run_dir = lab.dir / f"run-{name or self.host.name}"
        self.pin_dir = lab.bpffs / (name or self.host.name)
        self.processes: list[Process] = []  # one for each start
        self._expected_to_run = False
        self.ng = Ng(self.host, self._listener("--listen-ng", 2223))
        if mode == "native" if gro is None else gro:
            lab.enable_gro(self.host)

    def _listener(self, option: str, default_port: int) -> Address:
        ip, port = parse_endpoint(_option(self.arguments, option) or str(default_port))
        return ip or "127.0.0.1", port

    @property
    def command(self) -> list[str]:
        options = [f"--run-dir={self.run_dir}", f"--pin-dir={self.pin_dir}", "--config-file=none"]
        if self.defaults:
            options += [f"--xdp-mode={self.mode}", "--listen-http=2225"]
            options += [f"--interface={link.network}/{ip}"
                        for link in self.host.links.values() for ip in (link.ip, link.ip6)]
        kept = [text for text in options if _option(self.arguments, text.split("=")[0]) is None]
        return [*self.wrapper, str(self.build / "latchd"), *kept, *self.arguments]

    @property
    def process(self) -> Process:
        return self.processes[-1]

    @property
    def log(self) -> str:
        """What every start has logged."""
        return "".join(process.log for process in self.processes)

    def start(self, wait: bool = True) -> "Relay":
        self.processes.append(self.host.start(self.command))
        if wait:
            wait_until(lambda: self.process.poll() is not None or self.ng.answers(),
                       "latchd to answer a ping", timeout=60)
            if self.process.returncode is not None:
                raise RuntimeError(f"latchd exited with {self.process.returncode}:\n{self.log}")
        self._expected_to_run = True
        return self

    def fail_to_start(self) -> str:
        """Start a latchd that must refuse to run, and return what it says."""
        self.processes.append(self.host.start(self.command))
        if self.process.wait(60) <= 0:
            raise AssertionError(f"latchd exited with {self.process.returncode}:\n{self.log}")
        return self.process.log

    def stop(self, signal_number: int = signal.SIGINT) -> None:
        """SIGINT removes everything; SIGTERM leaves live calls running."""
        self._expected_to_run = False
        status = self.process.stop(signal_number)
        if status != (-signal.SIGKILL if signal_number == signal.SIGKILL else 0):
            raise AssertionError(f"latchd exited with {status}:\n{self.log}")

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def restart(self, signal_number: int = signal.SIGKILL) -> None:
        self.stop(signal_number)
        self.start()

    def freeze(self) -> None:
        """Stop the agent, so that whatever still flows is XDP's work."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def descriptors(self) -> set[int]:
        """Those that it keeps, and not one that it has opened for a moment's work."""
        def look() -> set[tuple[int, str]]:
            found = set()
            for path in Path(f"/proc/{self.process.pid}/fd").iterdir():
                with contextlib.suppress(FileNotFoundError):
                    found.add((int(path.name), os.readlink(path)))
            return found

        before = look()
        self.ng("ping")  # by its reply, that work is done
        return {number for number, _ in before & look()}

    def close(self) -> None:
        """Stop, and raise if the agent had died, exits badly, or upset a sanitizer."""
        if self._expected_to_run:
            self.stop()
        if SANITIZER_REPORT.search(self.log):
            raise AssertionError(f"a sanitizer reported on latchd:\n{self.log}")

    def ctl_command(self, *arguments: object) -> list[object]:
        return [self.build / "latchctl", "--run-dir", self.run_dir, *arguments]

    def latchctl(self, *arguments: object, **options: Any) -> "subprocess.CompletedProcess[str]":
        """Run latchctl as a person would. It must succeed, unless check=False."""
        done = self.host.run(self.ctl_command(*arguments), **options)
        if SANITIZER_REPORT.search(done.stderr):
            raise AssertionError(f"a sanitizer reported on latchctl:\n{done.stderr}")
        return done

    def ctl(self, *arguments: object) -> Any:
        """Run latchctl --json, and return what it prints, parsed."""
        return json.loads(self.latchctl("--json", *arguments).stdout or "null")

    def flow(self, local: Address) -> dict[str, Any]:
        """The flow on a relay port: relay.flow(phone.rtp.remote) is that phone's."""
        flows: dict[str, dict[str, Any]] = {flow["local"]: flow for flow in self.ctl("flows")}
        return flows[endpoint(local)]

    def http(self, path: str) -> tuple[int, str]:
        connection = http.client.HTTPConnection(*self._listener("--listen-http", 2225), timeout=10)
        try:
            with self.host.enter():
                connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def metrics(self) -> dict[str, float]:
        """Every sample, by its name and labels as written: 'name{label="value"}'."""
        lines = self.http("/metrics")[1].splitlines()
        samples = (line.rpartition(" ") for line in lines if line and not line.startswith("#"))
        return {name: float(value) for name, _, value in samples}

    def metric(self, name: str, **labels: str) -> float:
        """The sum of a metric's samples that have these labels. There must be one."""
        values = [value for sample, value in self.metrics().items()
                  if sample.partition("{")[0] == name
                  and all(f'{key}="{text}"' in sample for key, text in labels.items())]
        if not values:
            raise KeyError(f"/metrics has no {name} with labels {labels}")
        return sum(values)

    def new_call(self, caller: Phone | None = None, callee: Phone | None = None, family: int = 4,
                 call_id: str = "") -> Call:
        """A call that is yet to be signalled, by default from Alice to Bob."""
        return Call(self.ng, caller or Phone(self.lab.alice, family),
                    callee or Phone(self.lab.bob, family), call_id)

    def call(self, caller: Phone | None = None, callee: Phone | None = None, family: int = 4,
             call_id: str = "", **keys: Any) -> Call:
        """An answered call in which nobody has spoken. `keys` go with both offer and answer."""
        call = self.new_call(caller, callee, family, call_id)
        call.offer(**keys)
        call.answer(**keys)
        return call
