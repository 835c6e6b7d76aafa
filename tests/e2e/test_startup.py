"""Choosing a mode, refusing a start that cannot work, and taking over from the last agent."""

import os
import re
import shutil
import signal

import pytest

from lab import BUILD, Phone, wait_until
from lab.host import run
from paths import VETHS_TELL, expect_fast_path, expect_socket_path, frozen, modes, reasons, xdp_on

NOBODY = 65534
IPV4_ONLY = "--interface=pub/203.0.113.9", "--interface=core/198.51.100.2"

if_auto_can_be_native = pytest.mark.skipif(
    not VETHS_TELL, reason="before Linux 6.3, auto never tries native mode on a veth")


def kinds(names):
    """Leaves out the numbers, since a pin may be named after its program or its device."""
    return [re.sub(r"-\d+$", "", name) for name in names]


def pins(relay):
    return sorted(os.listdir(relay.pin_dir)) if relay.pin_dir.exists() else []


def as_nobody(*capabilities):
    granted = ",".join(["-all", *(f"+{name}" for name in capabilities)])
    return ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups",
            f"--inh-caps={granted}", f"--ambient-caps={granted}"]


@pytest.fixture
def make_unprivileged(lab, make_relay):
    """The directories are made beforehand and given to the user, as systemd does it."""
    def make(*capabilities, **options):
        for program in "latchd", "latchctl":  # the checkout may be closed to other users
            shutil.copy(BUILD / program, lab.dir)
        relay = make_relay(wrapper=as_nobody(*capabilities), build=lab.dir, **options)
        for directory in relay.run_dir, relay.pin_dir:
            directory.mkdir()
            os.chown(directory, NOBODY, NOBODY)
        return relay
    return make


@pytest.mark.parametrize("peers_with_gro, chosen", [
    ([], "generic"), (["pub"], "generic"), (["pub", "core"], "native")])
def test_auto_picks_a_mode_that_carries_media(lab, start_relay, peers_with_gro, chosen):
    for network in peers_with_gro:
        lab.switch.run(f"ethtool -K {lab.relay.links[network].port} gro on")
    relay = start_relay(mode="auto")
    chosen, obstacle = (chosen, "neither GRO nor") if VETHS_TELL else ("generic", "Linux 6.3")
    assert modes(lab.relay) == [chosen, chosen]
    assert (obstacle in reasons(relay)) == (chosen == "generic")
    call = relay.call()
    with frozen(relay):
        call.check_audio()


@if_auto_can_be_native
def test_auto_follows_the_peer_of_a_veth(lab, start_relay):
    relay = start_relay(mode="auto", gro=True)
    call = relay.call()
    call.check_audio()
    for gro, chosen in ("off", "generic"), ("on", "native"):
        lab.switch.run(f"ethtool -K {lab.relay.links['core'].port} gro {gro}")
        wait_until(lambda: modes(lab.relay) == [chosen, chosen], f"{chosen} mode")
        expect_fast_path(relay, call)


@if_auto_can_be_native
def test_auto_falls_back_when_a_driver_refuses_native_mode(lab, start_relay):
    lab.relay.ip("link set core mtu 65000")
    lab.switch.ip(f"link set {lab.relay.links['core'].port} mtu 65000")
    relay = start_relay(mode="auto", gro=True)
    assert modes(lab.relay) == ["generic", "generic"]
    assert "MTU of 65000" in reasons(relay)
    expect_fast_path(relay, relay.call())


def test_forced_native_mode_that_a_driver_refuses_leaves_nothing_behind(lab, make_relay):
    lab.relay.ip("link set core mtu 65000")
    lab.switch.ip(f"link set {lab.relay.links['core'].port} mtu 65000")
    relay = make_relay(mode="native")
    message = relay.fail_to_start()
    assert "core (veth) refused native XDP" in message and "--xdp-mode=auto" in message
    assert modes(lab.relay) == ["off", "off"] and not relay.pin_dir.exists()


@pytest.mark.skipif(not VETHS_TELL, reason="before Linux 6.3, only a loss shows such a peer")
def test_forced_native_mode_loses_nothing_to_a_peer_without_gro(start_relay):
    relay = start_relay(mode="native", gro=False)
    call = relay.call()
    call.check_audio()
    expect_socket_path(relay, call.caller, call.callee)
    assert "neither GRO nor" in reasons(relay)


@pytest.mark.vm
@pytest.mark.skipif(VETHS_TELL, reason="from Linux 6.3, a veth's peer need not be taken on trust")
@pytest.mark.parametrize("caller", ["alice", "carol"])  # by another device, and by the same
def test_forced_native_mode_trusts_a_peer_until_it_loses_packets(lab, start_relay, caller):
    relay = start_relay(mode="native", gro=False)
    assert "on trust that core's peer" in reasons(relay) and "on trust" in relay.log
    call = relay.call(Phone(getattr(lab, caller)))
    wait_until(lambda: call.caller.send() and "core refused packets from XDP" in relay.log,
               "the agent to see a loss")
    expect_socket_path(relay, call.caller, call.callee)
    assert relay.ctl("status")["drops"]["redirect_failed"] > 0


def test_a_public_address_is_refused_with_the_form_that_works(make_relay):
    relay = make_relay("--interface=192.0.2.77")
    message = relay.fail_to_start()
    assert "ADDRESS!ADVERTISED" in message and "198.51.100.2!192.0.2.77" in message
    assert relay.process.returncode == 1  # The unit tries again, since the address may yet come.
    assert not relay.pin_dir.exists()


def test_missing_privilege_is_named(make_unprivileged):
    message = make_unprivileged("bpf").fail_to_start()
    assert "lacks CAP_NET_ADMIN CAP_PERFMON;" in message and "--xdp-mode=off" in message
    assert "libbpf" not in message


def test_the_socket_path_needs_no_privilege(make_unprivileged):
    make_unprivileged(mode="off").start().call().check_audio()


def test_three_capabilities_serve_to_start_adopt_and_unload(lab, make_unprivileged):
    relay = make_unprivileged("bpf", "net_admin", "perfmon", mode="native").start()
    call = relay.call()
    expect_fast_path(relay, call)
    relay.restart()
    expect_fast_path(relay, call)
    assert "tracepoints" not in relay.log
    relay.kill()
    lab.relay.run([*relay.wrapper, *relay.ctl_command("unload", "--pin-dir", relay.pin_dir)])
    assert modes(lab.relay) == ["off", "off"] and not pins(relay)


def test_an_old_kernel_is_named(make_relay):
    message = make_relay(wrapper=["setarch", "--uname-2.6"]).fail_to_start()
    assert "Linux 6.1 or later, and this is 2.6." in message


def test_a_pin_directory_needs_a_bpf_file_system(lab, make_relay):
    message = make_relay(f"--pin-dir={lab.dir}/pins").fail_to_start()
    assert "not on a BPF file system" in message and "mount -t bpf" in message
    assert not (lab.dir / "pins").exists()


def test_the_usual_bpf_file_system_is_mounted_if_need_be(start_relay):
    hide = "mount -t tmpfs none /sys/fs/bpf && exec \"$@\""
    relay = start_relay("--pin-dir=/sys/fs/bpf/latchd",
                        wrapper=["unshare", "--mount", "sh", "-c", hide, "sh"])
    assert "flows" in os.listdir(f"/proc/{relay.process.pid}/root/sys/fs/bpf/latchd")


def test_another_program_on_the_device_is_left_alone(lab, start_relay, make_relay):
    first = start_relay("--interface=core/198.51.100.2", name="first")
    program = xdp_on(lab.relay, "core")
    second = make_relay("--listen-ng=2300", "--listen-http=2301")
    assert f"core already has another XDP program (id {program[1]})" in second.fail_to_start()
    assert xdp_on(lab.relay, "core") == program and xdp_on(lab.relay, "pub")[0] == "off"
    assert pins(first) and not pins(second)


def test_a_second_agent_on_the_pin_directory_is_refused(relay, make_relay):
    call = relay.call()
    second = make_relay(f"--pin-dir={relay.pin_dir}", "--listen-ng=2300", name="second")
    assert "another latchd is using it" in second.fail_to_start()
    assert second.process.returncode == 3  # The unit does not try again.
    unload = second.latchctl("unload", "--pin-dir", relay.pin_dir, check=False)
    assert unload.returncode and "a running latchd" in unload.stderr
    expect_fast_path(relay, call)


def test_a_start_swaps_the_program_and_loses_no_packet(lab, start_relay, xdp_mode):
    relay = start_relay()
    call = relay.call()
    call.check_audio()
    before, pinned = xdp_on(lab.relay, "pub"), pins(relay)
    with call.caller.talking(0.002) as up, call.callee.talking(0.002) as down:
        relay.restart(signal.SIGKILL)
        relay.restart(signal.SIGTERM)
    call.callee.hears(up)
    call.caller.hears(down)
    after = xdp_on(lab.relay, "pub")
    assert after[0] == xdp_mode and after[1] != before[1]
    assert kinds(pins(relay)) == kinds(pinned)


def test_a_start_may_change_the_mode(lab, start_relay):
    relay = start_relay(mode="native")
    call = relay.call()
    call.check_audio()
    for relay.mode in "generic", "native", "off":
        relay.restart()
        assert modes(lab.relay) == [relay.mode, relay.mode]
        call.check_audio()
    assert not pins(relay)


def test_a_start_with_another_shape_keeps_latches_and_loses_no_packet(lab, start_relay):
    relay = start_relay("--port-min=30000", "--port-max=30099")
    call = relay.call()
    call.check_audio()
    relay.arguments = ["--port-min=29000", "--port-max=30999", *reversed(IPV4_ONLY)]
    with call.callee.talking(0.002) as down:  # Alice is silent, so only her old latch can serve
        relay.restart()
    call.caller.hears(down)
    expect_fast_path(relay, call)
    assert [name.split("-")[0] for name in pins(relay)] == \
        ["flows", "link", "link", "shape", "srtp", "srtp", "srtp"]


def test_a_start_takes_the_program_off_a_device_that_it_does_not_use(lab, relay):
    call = relay.call(Phone(lab.bob), Phone(lab.carol))
    relay.arguments = ["--interface=core/198.51.100.2"]
    relay.restart()
    assert modes(lab.relay) == ["off", "generic"]
    expect_fast_path(relay, call)


def test_a_failed_start_leaves_the_fast_path_as_it_was(relay):
    call = relay.call()
    call.check_audio()
    pinned = pins(relay)
    relay.kill()
    relay.arguments = ["--interface=192.0.2.77"]
    relay.fail_to_start()
    call.check_audio()
    assert pins(relay) == pinned
    relay.arguments = []
    relay.start()
    assert call.query()["result"] == "ok"


def test_a_table_of_an_unknown_version_is_refused_and_left_running(lab, relay):
    call = relay.call()
    call.check_audio()
    relay.kill()
    shape, = relay.pin_dir.glob("shape-*")
    value = [99] + [0] * 8207  # struct table_shape
    run(["bpftool", "map", "update", "pinned", shape, "key", 0, 0, 0, 0, "value", *value])
    message = relay.fail_to_start()
    assert "has version 99" in message and "latchctl unload" in message
    call.check_audio()
    relay.latchctl("unload", "--pin-dir", relay.pin_dir)
    assert modes(lab.relay) == ["off", "off"] and not relay.pin_dir.exists()
    relay.start().call().check_audio()


def test_the_most_addresses_all_take_the_fast_path(lab, start_relay):
    """An IPv6 address that ends as an IPv4 one does is among them."""
    more = [f"198.51.100.{host}" for host in range(200, 230)]
    lab.relay.ip(*(f"address add {ip}/24 dev core" for ip in more),
                 "address add ::198.51.100.2/128 dev core nodad")
    relay = start_relay("--interface=198.51.100.2", "--interface=odd/::198.51.100.2",
                        *(f"--interface={index}/{ip}" for index, ip in enumerate(more)),
                        "--port-max=30019")
    calls = [relay.call(Phone(lab.carol), direction=[str(index), str(index + 1)])
             for index in range(0, len(more), 2)]
    for call in calls:
        expect_fast_path(relay, call)
    used = {phone.rtp.remote[0] for call in calls for phone in (call.caller, call.callee)}
    assert used == set(more)
