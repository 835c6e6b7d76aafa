"""`make install`, and the installed agent run as its unit says, with the checkout out of sight.

The lab has no systemd, so unshare(1) and setpriv(1) give the agent the unit's mounts, user and
capabilities, read from the installed file.
"""

import os
import re
import signal
import socket
import stat
from pathlib import Path

import pytest

from lab import BUILD, ROOT
from lab.host import run
from paths import modes

USER = 64231  # stands for the one that sysusers.d makes


def make(target, *variables):
    environment = {name: value for name, value in os.environ.items() if "MAKE" not in name}
    run(["make", "-C", ROOT, "--old-file=all", f"BUILD={BUILD}", target, *variables],
        env=environment)


def files(directory):
    return {str(path.relative_to(directory)) for path in directory.rglob("*") if path.is_file()}


@pytest.fixture
def prefix(lab):
    make("install", f"PREFIX={lab.dir}/opt", "MANUALS=")
    return lab.dir / "opt"


def unit_of(prefix):
    text = (prefix / "lib/systemd/system/latchd.service").read_text()
    return dict(re.findall(r"^(\w+)=(.*)", text, re.MULTILINE))


def test_install_honours_prefix_and_destdir_and_keeps_the_configuration(lab):
    stage = lab.dir / "with space"
    variables = f"DESTDIR={stage}", "PREFIX=/usr/local"
    make("install", *variables)
    assert files(stage) >= {"etc/latchd/latchd.conf"} | {f"usr/local/{name}" for name in (
        "sbin/latchd", "bin/latchctl", "share/man/man8/latchd.8", "share/man/man1/latchctl.1",
        "share/bash-completion/completions/latchctl", "share/latchd/monitoring/alerts.yml",
        "lib/sysusers.d/latchd.conf", "lib/tmpfiles.d/latchd.conf")}
    assert unit_of(stage / "usr/local")["ExecStart"] == (
        "/usr/local/sbin/latchd --config-file /etc/latchd/latchd.conf")

    (stage / "etc/latchd/latchd.conf").write_text("edited")
    make("install", *variables)
    make("uninstall", *variables)
    assert files(stage) == {"etc/latchd/latchd.conf"}
    assert (stage / "etc/latchd/latchd.conf").read_text() == "edited"


def test_systemd_accepts_the_unit_and_finds_it_confined(prefix):
    unit = prefix / "lib/systemd/system/latchd.service"
    assert "latchd" not in run(["systemd-analyze", "verify", "--man=no", unit]).stderr
    run(["systemd-analyze", "security", "--offline=yes", "--threshold=25", unit])


def as_the_service(unit, bpffs):
    """A wrapper that does what the unit does, where `bpffs` is the host's /sys/fs/bpf."""
    hidden, _, options = unit["TemporaryFileSystem"].partition(":")
    shown = unit["BindPaths"].lstrip("-")
    capabilities = {key: ",".join(["-all", *(f"+{name[4:].lower()}" for name in unit[key].split())])
                    for key in ("AmbientCapabilities", "CapabilityBoundingSet")}
    script = f"""
        mount -t tmpfs -o {options},rw tmpfs {hidden} && mkdir {shown} &&
        mount --bind {bpffs / Path(shown).relative_to(hidden)} {shown} &&
        mount -o remount,{options} {hidden} && mount -t tmpfs tmpfs {ROOT} &&
        cd / && umask {unit["UMask"]} && exec "$@"
    """
    return ["unshare", "--mount", "sh", "-c", script, "sh",
            "setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups", "--no-new-privs",
            "--inh-caps", capabilities["AmbientCapabilities"],
            "--ambient-caps", capabilities["AmbientCapabilities"],
            "--bounding-set", capabilities["CapabilityBoundingSet"]]


def test_the_service_relays_a_call_across_a_restart(lab, prefix, make_relay, xdp_mode):
    unit = unit_of(prefix)
    program, *arguments = unit["ExecStart"].split()
    (prefix / "sbin/latchctl").symlink_to(prefix / "bin/latchctl")
    notices = lab.relay.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    notices.bind(str(lab.dir / "notify"))
    (lab.dir / "notify").chmod(0o777)
    wrapper = ["env", f"NOTIFY_SOCKET={lab.dir}/notify", *as_the_service(unit, lab.bpffs)]
    relay = make_relay(*arguments, "--pin-dir=/sys/fs/bpf/latchd", wrapper=wrapper,
                       build=Path(program).parent)
    pins = lab.bpffs / "latchd"
    lab.bpffs.chmod(0o700)
    for directory, mode in (pins, 0o700), (relay.run_dir, int(unit["RuntimeDirectoryMode"], 8)):
        directory.mkdir(mode)
        os.chown(directory, USER, USER)

    relay.start()
    assert b"READY=1" in notices.recv(1000)
    status = Path(f"/proc/{relay.process.pid}/status").read_text()
    assert f"Uid:\t{USER}\t{USER}" in status
    assert "CapEff:\t000000c000001000" in status  # BPF, PERFMON and NET_ADMIN
    assert stat.S_IMODE((relay.run_dir / "api.sock").stat().st_mode) == 0o660

    call = relay.call()
    call.check_audio()
    relay.stop(signal.SIGTERM)
    call.check_audio()
    relay.start()
    call.check_audio()
    assert relay.flow(call.caller.rtp.remote)["fast_packets"] > 0
    assert "warning" not in relay.log

    # This is what the package's removal does.
    relay.stop(signal.SIGTERM)
    relay.latchctl("unload", "--pin-dir", pins)
    assert modes(lab.relay) == ["off", "off"]
    assert list(pins.iterdir()) == [] and pins.stat().st_uid == USER
