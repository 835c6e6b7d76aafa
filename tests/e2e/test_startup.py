"""Choosing a mode, refusing a start that cannot work, and taking over from the last agent."""

import json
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


def check(relay, *more):
    said = relay.host.run([*relay.command, *more, "--check"]).stdout
    assert said.endswith("The configuration is valid.\n")
    return said


def as_nobody(*capabilities):
    granted = ",".join(["-all", *(f"+{name}" for name in capabilities)])
    return ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups",
            f"--inh-caps={granted}", f"--ambient-caps={granted}"]


@pytest.fixture
def refusing_device(lab, start_relay):
    """`core` takes no XDP program while a device on top of it has one. Only trying shows that."""
    lab.relay.ip("link add upper link core up type macvlan", "address add 10.8.0.1/24 dev upper")
    start_relay("--interface=10.8.0.1", "--listen-ng=2300", "--listen-http=2301", name="upper",
                mode="generic")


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
    ([], "tc"), (["pub"], "tc"), (["pub", "core"], "native")])
def test_auto_picks_a_mode_that_carries_media(lab, start_relay, peers_with_gro, chosen):
    for network in peers_with_gro:
        lab.switch.run(f"ethtool -K {lab.relay.links[network].port} gro on")
    relay = start_relay(mode="auto")
    chosen, obstacle = (chosen, "neither GRO nor") if VETHS_TELL else ("tc", "Linux 6.3")
    assert modes(lab.relay) == [chosen, chosen]
    assert (obstacle in reasons(relay)) == (chosen == "tc")
    call = relay.call()
    with frozen(relay):
        call.check_audio()


@if_auto_can_be_native
def test_auto_follows_the_peer_of_a_veth(lab, start_relay):
    relay = start_relay(mode="auto", gro=True)
    call = relay.call()
    call.check_audio()
    for gro, chosen in ("off", "tc"), ("on", "native"):
        lab.switch.run(f"ethtool -K {lab.relay.links['core'].port} gro {gro}")
        wait_until(lambda: modes(lab.relay) == [chosen, chosen], f"{chosen} mode")
        expect_fast_path(relay, call)


@if_auto_can_be_native
def test_auto_falls_back_when_native_mode_is_refused(lab, start_relay, refusing_device):
    relay = start_relay(mode="auto", gro=True)
    assert modes(lab.relay) == ["tc", "tc"]
    assert "core, or a device stacked with it" in reasons(relay)
    expect_fast_path(relay, relay.call())


def test_forced_native_mode_that_is_refused_leaves_nothing_behind(lab, make_relay, refusing_device):
    relay = make_relay(mode="native")
    message = relay.fail_to_start()
    assert "core, or a device stacked with it" in message and "--xdp-mode=auto" in message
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


def test_check_needs_no_privilege(make_unprivileged):
    assert "203.0.113.9 on pub: tc (" in check(make_unprivileged(mode="auto"))


def test_three_capabilities_serve_to_start_adopt_and_unload(lab, make_unprivileged):
    relay = make_unprivileged("bpf", "net_admin", "perfmon", mode="auto", gro=True).start()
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


def test_it_runs_beside_another_xdp_program_unless_told_to_use_xdp(lab, start_relay, make_relay):
    first = start_relay("--interface=core/198.51.100.2", name="first", mode="native")
    program = xdp_on(lab.relay, "core")
    second = make_relay("--listen-ng=2300", "--listen-http=2301", "--port-min=40000",
                        "--port-max=40099", mode="generic")
    complaint = f"core already has another XDP program (id {program[1]})"
    checked = lab.relay.run([*second.command, "--check"], check=False)
    assert checked.returncode == 3 and complaint in checked.stderr
    assert "valid" not in checked.stdout
    assert complaint in second.fail_to_start()
    assert xdp_on(lab.relay, "pub")[0] == "off" and pins(first) and not pins(second)

    second.mode = "auto"
    assert "on core: tc (core has another XDP program" in check(second)
    second.start()
    assert "core has another XDP program" in reasons(second)
    expect_fast_path(second, second.call())
    second.stop()
    assert xdp_on(lab.relay, "core") == program
    expect_fast_path(first, first.call(Phone(lab.bob), Phone(lab.carol)))


@if_auto_can_be_native
def test_check_foretells_each_mode_and_changes_nothing(lab, make_relay):
    lab.relay.add_tun("tun0")
    lab.relay.ip("address add 10.8.0.1/24 dev tun0")
    relay = make_relay(*IPV4_ONLY, "--interface=vpn/10.8.0.1", mode="auto")
    assert "203.0.113.9 on pub: tc (pub is a veth whose peer has neither GRO" in check(relay)
    lab.enable_gro(lab.relay)
    assert "198.51.100.2 on core: native (" in check(relay)
    assert "10.8.0.1 on tun0: tc (tun0 is not a plain Ethernet device)" in check(relay)
    assert "on no device: off (the address is not" in check(relay, "--interface=far/192.0.2.1")
    assert modes(lab.relay) == ["off", "off"] and not relay.pin_dir.exists()
    relay.start()
    assert modes(lab.relay, ["pub", "core", "tun0"]) == ["native", "native", "tc"]
    assert "on core: native (the driver supports it)" in check(relay)  # It knows its own program.


@pytest.mark.vm
def test_a_jumbo_mtu_is_no_obstacle_to_native_mode(lab, start_relay):
    for host in lab.relay, lab.bob, lab.carol:
        host.ip("link set core mtu 9000")
        lab.switch.ip(f"link set {host.links['core'].port} mtu 9000")
    relay = start_relay(mode="native")
    call = relay.call(Phone(lab.bob), Phone(lab.carol))
    expect_fast_path(relay, call)
    for size in 3000, 3500, 4100, 8900:
        call.callee.hears(call.caller.send(payload=b"\xa7" * size))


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
    for relay.mode in "generic", "tc", "native", "off":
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
        ["filter", "filter", "filter", "flows", "programs", "shape", "srtp", "srtp"]


def test_a_start_takes_the_program_off_a_device_that_it_does_not_use(lab, relay):
    call = relay.call(Phone(lab.bob), Phone(lab.carol))
    relay.arguments = ["--interface=core/198.51.100.2"]
    relay.restart()
    assert modes(lab.relay) == ["off", "tc"]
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


def test_a_table_of_an_unknown_size_or_version_is_refused_and_left_running(lab, relay):
    call = relay.call()
    call.check_audio()
    relay.kill()
    shape, = relay.pin_dir.glob("shape-*")
    known = json.loads(run(["bpftool", "--json", "map", "dump", "pinned", shape]).stdout)[0]
    value = [int(byte, 16) for byte in known["value"]]
    value[5] ^= 0x10  # its blocks are said to be a page larger or smaller
    run(["bpftool", "map", "update", "pinned", shape, "key", 0, 0, 0, 0, "value", *value])
    assert "cannot adopt the flow table" in relay.fail_to_start()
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
