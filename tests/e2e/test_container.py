"""The image, run as docs/operating.md says, by Debian's Podman and Docker under AppArmor."""

import json
import re
import shutil
from pathlib import Path

import pytest

from lab import BUILD, ROOT, Relay, wait_until
from lab.cards import IN_VM
from paths import modes, xdp_on

pytestmark = [pytest.mark.vm, pytest.mark.container,
              pytest.mark.skipif(not IN_VM, reason="it uses the machine's own /sys/fs/bpf")]

# The guest has no D-Bus, through which Podman would ask systemd for its control groups.
PODMAN_CONFIG = '[engine]\ncgroup_manager = "cgroupfs"\n'


def documented(engine):
    """The example's commands, with the lab's addresses."""
    page = (ROOT / "docs/operating.md").read_text()
    example = re.search(r"^    mkdir -p /sys/fs/bpf.*?\n\n", page, re.MULTILINE | re.DOTALL)[0]
    return example.replace("podman", engine).replace(
        "--interface eth0", "--interface pub/203.0.113.9 --interface core/198.51.100.2")


@pytest.fixture(params=["podman", "docker"])
def engine(request, lab):
    """One that has the image, and whose host network is that of the lab's relay."""
    if request.param == "docker":
        lab.relay.start("dockerd --bridge=none --iptables=false --ip-forward=false "
                        "--exec-opt native.cgroupdriver=cgroupfs"
                        ).wait_for("API listen on", timeout=120)
    else:
        Path("/etc/containers/containers.conf").write_text(PODMAN_CONFIG)
    lab.relay.run([request.param, "load", "--input", BUILD / "container/latchd.tar"], timeout=600)
    lab.relay.run([request.param, "tag", "localhost/latchd", "latchd"])
    yield request.param
    print(lab.relay.run([request.param, "logs", "latchd"], check=False).stderr)
    lab.relay.run([request.param, "rm", "--force", "latchd"], check=False)
    for directory in "/sys/fs/bpf/latchd", "/run/latchd":
        shutil.rmtree(directory, ignore_errors=True)


def test_a_call_outlasts_the_container(lab, engine):
    def shell(command, **options):
        return lab.relay.run(["sh", "-ec", command], timeout=300, **options)

    def goes_on_through(commands):
        before = xdp_on(lab.relay, "pub")[1]
        with call.caller.talking(0.1) as hers, call.callee.talking(0.1) as his:
            shell(commands)
            wait_until(relay.ng.answers, "the new agent", timeout=60)
        call.callee.hears(hers), call.caller.hears(his)
        assert hers and his and xdp_on(lab.relay, "pub")[1] != before
        assert call.query()["tags"].keys() == {"alice", "bob"}

    relay = Relay(lab)
    shell(documented(engine))
    wait_until(relay.ng.answers, "the agent", timeout=60)
    profile = shell(f"{engine} inspect --format '{{{{.AppArmorProfile}}}}' latchd").stdout
    assert "default" in profile
    call = relay.call()
    call.check_audio()
    goes_on_through(f"{engine} restart latchd")
    goes_on_through(f"{engine} stop latchd; {engine} rm latchd\n{documented(engine)}")
    assert json.loads(shell(f"{engine} exec latchd latchctl --json status").stdout)["calls"] == 1

    shell(f"{engine} kill --signal INT latchd; {engine} wait latchd")
    assert modes(lab.relay) == ["off", "off"]

    # With the pins under /sys, AppArmor refuses, and latchd says so.
    refused = shell(f"{engine} run --rm --network host --cap-add NET_ADMIN --cap-add SYS_ADMIN "
                    "-v /sys/fs/bpf:/sys/fs/bpf --entrypoint latchd latchd --interface pub",
                    check=False)
    assert refused.returncode == 3 and "AppArmor" in refused.stderr, refused.stderr
