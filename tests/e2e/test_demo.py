"""The demo, run as a user runs it: SIPp behind the NAT, through stock Kamailio."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from lab import ROOT, run, wait_until

DEMO = [sys.executable, ROOT / "tools/demo.py"]


@pytest.mark.parametrize("mode, protocol", [("native", "ng"), ("tc", "ng"), ("off", "ng"),
                                            ("native", "rtpproxy")])
def test_every_packet_returns(mode, protocol):
    story = run([*DEMO, "--xdp-mode", mode, "--protocol", protocol], timeout=120).stdout
    assert re.search(r"c=IN IP4 192\.168\.1\.10 +-> +c=IN IP4 203\.0\.113\.9", story)
    assert "is really at 203.0.113.4:" in story
    assert "236 packets sent, 236 returned intact" in story
    assert "25 sent, 0 reached Bob, 0 overheard" in story
    assert f"472 forwarded, {0 if mode == 'off' else 472} of them in the kernel" in story
    assert len(story.splitlines()) <= 40 and max(map(len, story.splitlines())) <= 104


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM], ids=["INT", "TERM"])
def test_interrupted_demo_leaves_nothing(interruption):
    # A shell's background job starts with SIGINT ignored.
    with subprocess.Popen(["env", "--default-signal", *DEMO], stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True, start_new_session=True) as demo:
        assert any("is really at" in line for line in demo.stdout)
        name = f"latchd-lab-{demo.pid}-1"
        pids = [pid for host in Path("/run/netns").glob(f"{name}-*")
                for pid in run(["ip", "netns", "pids", host.name]).stdout.split()]
        assert len(pids) >= 4  # latchd, Kamailio and two SIPps
        demo.send_signal(interruption)
        assert "Traceback" not in demo.communicate(timeout=30)[1]
    assert demo.returncode != 0
    wait_until(lambda: name not in Path("/proc/mounts").read_text(), "its mounts to go")
    assert not list(Path("/run/netns").glob(f"{name}-*"))
    assert not [pid for pid in pids if Path("/proc", pid, "ns/net").exists()]
