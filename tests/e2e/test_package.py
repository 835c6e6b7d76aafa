"""The built package under a booted systemd, which only the guest of `make test-vm` has."""

import shutil
import socket
from pathlib import Path

import pytest

from lab import BUILD, Relay, run, wait_until
from lab.cards import IN_VM
from lab.records import read_records
from paths import modes, xdp_on

pytestmark = [pytest.mark.vm, pytest.mark.systemd,
              pytest.mark.skipif(not IN_VM, reason="it installs the package")]

CONFIG = Path("/etc/latchd/latchd.conf")
RUN_DIR, PIN_DIR = Path("/run/latchd"), Path("/sys/fs/bpf/latchd")
NOTICES = "/tmp/notices.sock"
OPTIONS = f"""
interface = pub/203.0.113.9; core/198.51.100.2
port-max = 30999
listen-rtpproxy = udp:127.0.0.1:7722
rtpproxy-notify = unix:{NOTICES}
"""


def dpkg(*arguments):
    run(["dpkg", "--force-depends", *arguments], timeout=300)


def install():
    dpkg("--install", max(BUILD.glob("latchd_*.deb"), key=lambda path: path.stat().st_mtime))


def systemctl(command, check=True):
    return run(f"systemctl {command} latchd", check=check, timeout=120)


def show(name):
    return systemctl(f"show --value --property={name}").stdout.strip()


def journal():
    run("journalctl --sync")
    return run("journalctl --unit=latchd --output=cat").stdout


@pytest.fixture(scope="module")
def package():
    """The guest has no package database. This one keeps dpkg from removing the link /lib."""
    database = Path("/var/lib/dpkg")
    for directory in "info", "updates":
        (database / directory).mkdir(parents=True)
    (database / "status").write_text("Package: system\nStatus: install ok installed\nVersion: 1\n"
                                     "Architecture: all\nMaintainer: none\nDescription: none\n")
    (database / "info/system.list").write_text("/.\n/etc\n/lib\n/usr\n")
    install()
    assert (show("ActiveState"), show("UnitFileState")) == ("inactive", "disabled")


@pytest.fixture
def service(package, lab):
    """The unit as it is shipped, but on the lab's relay host. It is not started."""
    drop_in = Path("/run/systemd/system/latchd.service.d/lab.conf")
    drop_in.parent.mkdir(parents=True, exist_ok=True)
    drop_in.write_text(f"[Service]\nNetworkNamespacePath=/run/netns/{lab.relay.namespace}\n")
    run("systemctl daemon-reload")
    CONFIG.write_text(OPTIONS)
    relay = Relay(lab, build=Path("/usr/bin"))
    relay.run_dir, relay.pin_dir = RUN_DIR, PIN_DIR
    yield relay
    print(journal())
    systemctl("stop", check=False)


def refusal():
    """Starts a unit that cannot work, and returns what it logged. It must not be tried again."""
    before = len(journal())
    assert systemctl("start", check=False).returncode
    wait_until(lambda: show("ActiveState") == "failed", "systemd to give up")
    said = journal()[before:]
    assert said.count("Main process exited") == 1
    return said


def test_a_start_that_cannot_work_is_not_repeated(lab, service):
    CONFIG.write_text(OPTIONS + "port-min = many\n")
    assert "port-min" in refusal()
    CONFIG.write_text(OPTIONS)

    with lab.relay.udp("127.0.0.1", 2223):
        assert "127.0.0.1:2223" in refusal()

    PIN_DIR.rmdir()
    assert "run systemd-tmpfiles --create latchd.conf" in refusal()
    run("systemd-tmpfiles --create latchd.conf")
    systemctl("start")


def test_a_timeout_notice_reaches_a_socket_in_tmp(lab, service):
    CONFIG.write_text(OPTIONS + "timeout = 1\nsilent-timeout = 1\noffer-timeout = 1\n")
    systemctl("start")
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(NOTICES)
        Path(NOTICES).chmod(0o777)
        server.listen()
        server.settimeout(30)
        proxy = lab.relay.udp("127.0.0.1")
        for request in (f"1 U c 203.0.113.4 5004 A;1 unix:{NOTICES} tag",
                        "2 L c 198.51.100.33 5004 A;1 B;1"):
            proxy.sendto(request.encode(), ("127.0.0.1", 7722))
            assert b" E" not in proxy.recv(100)
        with server.accept()[0] as connection:
            assert connection.recv(100) == b"tag\n"


def test_a_call_outlasts_everything_but_the_removal(lab, service):
    systemctl("enable --now")
    call = service.call()
    call.check_audio()

    def goes_on_through(change):
        """The change brings a new agent and a new program, and loses no packet."""
        before = show("MainPID"), xdp_on(lab.relay, "pub")[1]
        with call.caller.talking(0.1) as hers, call.callee.talking(0.1) as his:
            change()
            wait_until(lambda: show("MainPID") != before[0] and show("ActiveState") == "active",
                       "a new agent", timeout=60, interval=0.2)
        call.callee.hears(hers), call.caller.hears(his)
        assert hers and his and xdp_on(lab.relay, "pub")[1] != before[1]
        assert service.flow(call.caller.rtp.remote)["packets"] == len(call.caller.sent)

    goes_on_through(lambda: systemctl("restart"))
    goes_on_through(lambda: systemctl("kill --signal=KILL"))
    goes_on_through(install)
    assert "warning" not in journal().rpartition("Starting")[2]

    # A run directory that is deleted comes back with the call's record, by either cure.
    shutil.rmtree(RUN_DIR)
    wait_until(lambda: "run directory /run/latchd" in journal(), "the complaint", interval=0.5)
    run("systemd-tmpfiles --create latchd.conf")
    wait_until(lambda: read_records(RUN_DIR) and (RUN_DIR / "api.sock").exists(), "files")
    goes_on_through(lambda: (shutil.rmtree(RUN_DIR), systemctl("restart")))

    systemctl("stop")
    install()
    assert show("ActiveState") == "inactive"
    call.check_audio()

    systemctl("start")
    dpkg("--purge", "latchd")
    assert show("MainPID") == "0" and modes(lab.relay) == ["off", "off"]
    assert not any(path.exists() for path in (RUN_DIR, PIN_DIR, CONFIG, Path("/var/lib/latchd")))
