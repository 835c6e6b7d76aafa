"""The host changes in mid-call, and media follows."""

import contextlib
import json
import re
import socket
from pathlib import Path

import pytest

from lab import Phone, wait_until
from paths import (crosses, crosses_in_xdp, expect_fast_path, expect_socket_path,
                   expect_to_follow, frozen, modes, reasons)

both_families = pytest.mark.parametrize("family", [4, 6])
each_family_in_a_mode = pytest.mark.parametrize("family, attached", [(4, "native"), (6, "tc")])
FAR = {4: "10.9.0.0/24", 6: "fd00:9::/64"}
BATCH_TRACEPOINT = "xdp_devmap_xmit"


def tracepoints(relay):
    """Those that the agent is attached to."""
    found = set()
    for path in Path(f"/proc/{relay.process.pid}/fdinfo").iterdir():
        with contextlib.suppress(FileNotFoundError):
            found.update(re.findall(r"tp_name:\s+(\w+)", path.read_text()))
    return found


class Gateways:
    """Dave is beyond two gateways, of which the relay uses the first.

    relay --+-- .101 first  --+-- dave
            +-- .102 second --+
    """

    def __init__(self, lab, family):
        self.lab, self.family, self.far = lab, family, FAR[family]
        lab.add_network("far", "10.9.0.", "fd00:9::")
        self.first = lab.add_router("first", core=101, far=1)
        self.second = lab.add_router("second", core=102, far=2)
        self.dave = lab.add_host("dave", via=self.second, far=40)
        self.ip(f"route add {self.far} via {self.first.address(family)}")

    def ip(self, command):
        return self.lab.relay.run(f"ip -{self.family} {command}").stdout

    def call(self, relay):
        call = relay.new_call(Phone(self.lab.alice, self.family), Phone(self.dave, self.family))
        call.offer(direction=["pub", "core"])
        call.answer()
        expect_fast_path(relay, call)
        return call

    def retire_first(self):
        self.first.ip("link set far down")


def neighbour(lab, ip):
    entries = json.loads(lab.relay.run(f"ip -json neigh show {ip}").stdout)
    return entries[0] if entries else {"state": []}


@each_family_in_a_mode
def test_a_route_or_a_rule_by_source_address_changes(lab, start_relay, family, attached):
    net, relay = Gateways(lab, family), start_relay(mode=attached)
    call = net.call(relay)
    net.retire_first()
    assert not crosses(call.caller, call.callee)
    net.ip(f"route replace {net.far} via {net.second.address(family)}")
    expect_to_follow(relay, call)

    net.ip(f"route add {net.far} via {net.second.address(family)} table 7")
    net.ip(f"route replace blackhole {net.far}")
    wait_until(lambda: not crosses(call.caller, call.callee), "media to stop")
    net.ip(f"rule add from {call.callee.rtp.remote[0]} table 7")
    expect_to_follow(relay, call)


def test_multipath_and_nexthop_objects_and_an_ipv6_gateway(lab, relay):
    net = Gateways(lab, 4)
    net.ip(f"route replace {net.far} nexthop via 198.51.100.101 nexthop via 198.51.100.102")
    call = net.call(relay)
    lab.relay.sysctl("net.ipv4.nexthop_compat_mode", 0)
    lab.relay.ip(f"nexthop add id 1 via {net.first.address(6)} dev core",
                 f"route replace {net.far} nhid 1")
    expect_to_follow(relay, call)
    net.retire_first()
    lab.relay.ip(f"nexthop replace id 1 via {net.second.address(6)} dev core")
    expect_to_follow(relay, call)


def test_a_route_moves_to_a_device_with_no_relay_address(lab, start_relay):
    net, relay = Gateways(lab, 4), start_relay(mode="native")
    call = net.call(relay)
    lab.connect(lab.relay, "far", 9)
    lab.enable_gro(lab.relay)
    net.retire_first()
    net.ip(f"route del {net.far} via {net.first.address()}")
    wait_until(lambda: crosses_in_xdp(relay, call.caller, call.callee), "the fast path")


def test_a_gateway_and_the_relay_change_their_mac_addresses(lab, start_relay):
    for host in lab.relay, lab.nat:
        host.sysctl("net.ipv4.conf.pub.arp_notify", 1)
        host.sysctl("net.ipv6.conf.pub.ndisc_notify", 1)
    relay = start_relay()
    calls = [relay.call(family=family) for family in (4, 6)]
    for number, host in enumerate([lab.nat, lab.relay]):
        for call in calls:
            expect_fast_path(relay, call)
        host.ip(f"link set pub address 02:00:00:00:aa:0{number}")
        for call in calls:
            expect_to_follow(relay, call)


@both_families
def test_neighbours_stay_fresh_and_a_silent_change_is_found(lab, start_relay, family):
    for key, value in ("base_reachable_time_ms", 100), ("delay_first_probe_time", 0), \
            ("retrans_time_ms", 50):
        lab.relay.sysctl(f"net.ipv{family}.neigh.core.{key}", value)
    relay = start_relay()
    call = relay.call(family=family)
    expect_fast_path(relay, call)
    lab.bob.ip("link set core address 02:00:00:00:aa:02")  # and he tells nobody
    wait_until(lambda: neighbour(lab, call.callee.ip).get("lladdr") == "02:00:00:00:aa:02",
               "the relay to probe Bob")
    expect_to_follow(relay, call)


def test_a_flushed_neighbour_is_found_again_and_a_permanent_one_kept(lab, relay):
    lab.relay.ip(f"neigh add {lab.nat.address()} lladdr {lab.nat.link.mac} dev pub nud permanent")
    call = relay.call()
    lab.relay.ip("neigh flush dev core")
    wait_until(lambda: "lladdr" in neighbour(lab, call.callee.ip), "ARP, with no media to cause it")
    expect_fast_path(relay, call)
    assert neighbour(lab, lab.nat.address())["state"] == ["PERMANENT"]


@pytest.mark.parametrize("family, attached, narrowed", [
    (4, "native", "device"), (4, "tc", "route"), (6, "generic", "route")])
def test_the_mtu_shrinks(lab, start_relay, family, attached, narrowed):
    relay = start_relay(mode=attached)
    call = relay.call(family=family)
    call.check_audio()
    lab.switch.ip(f"link set {lab.bob.link.port} mtu 1280")
    lab.bob.ip("link set core mtu 1280")
    lab.relay.ip("link set core mtu 1280" if narrowed == "device" else
                 f"route add {call.callee.ip} dev core mtu 1280")

    def big_packet_crosses():
        call.caller.send(payload=bytes(1400))
        return any(len(packet.data) > 1400 for packet in call.callee.rtp.drain(0.05))

    wait_until(big_packet_crosses, "fragments")
    expect_fast_path(relay, call)


def test_a_device_goes_down_and_up_and_is_then_replaced(lab, start_relay, xdp_mode):
    relay = start_relay()
    call = relay.call()
    call.check_audio()
    lab.relay.ip("link set core down")
    wait_until(lambda: "core is down" in reasons(relay), "status to say so")
    lab.relay.ip("link set core up")
    wait_until(lambda: crosses(call.callee, call.caller), "the switch to forward again")
    expect_to_follow(relay, call)

    lab.relay.ip("link del core")
    lab.connect(lab.relay, "core", 2)
    lab.enable_gro(lab.relay)
    lab.bob.ip("neigh flush all")
    expect_to_follow(relay, call)
    pattern, count = ("filter-*", 3) if xdp_mode == "tc" else ("link-*", 2)  # lo has a filter too.
    assert len(list(relay.pin_dir.glob(pattern))) == count


def test_an_address_leaves_and_returns(lab, start_relay):
    relay = start_relay("--interface=pub/203.0.113.9", "--interface=core/198.51.100.2",
                        mode="generic")
    call = relay.call()
    call.check_audio()
    lab.relay.ip("address del 198.51.100.2/24 dev core")
    wait_until(lambda: "not on this host" in reasons(relay), "status to say so")
    assert not crosses(call.callee, call.caller)
    assert modes(lab.relay) == ["generic", "generic"]
    lab.relay.ip("address add 198.51.100.2/24 dev core")
    expect_to_follow(relay, call)


def test_lost_notifications_lead_to_a_resync(lab, relay):
    net = Gateways(lab, 4)
    call = net.call(relay)
    net.retire_first()
    with frozen(relay):
        # These concern no call, so nothing but the overflow can make the agent look at routes.
        count = int(Path("/proc/sys/net/core/rmem_default").read_text()) // 200
        lab.relay.ip(*(f"neigh replace 198.51.100.200 dev core lladdr 02:00:00:01:00:0{i % 2}"
                       for i in range(count)))
        net.ip(f"route replace {net.far} via {net.second.address()}")
    expect_to_follow(relay, call)
    assert "notifications were lost" in relay.log


@pytest.mark.parametrize("same_device", [False, True])
def test_failed_redirects_are_counted_and_routed_around(lab, start_relay, same_device):
    relay = start_relay(mode="native")
    call = relay.call(Phone(lab.carol if same_device else lab.alice))
    expect_fast_path(relay, call)
    port = lab.relay.links["core"].port

    def lose_within_a_sample(count):
        relay.ng("ping")
        with frozen(relay):  # so that the device looks as good afterwards as before
            if BATCH_TRACEPOINT not in tracepoints(relay):
                return False
            lab.switch.run(f"ethtool -K {port} gro off")
            call.caller.send(count)
            assert not call.callee.rtp.drain()
            lab.switch.run(f"ethtool -K {port} gro on")
        return True

    def lost():
        return relay.ctl("status")["drops"]["redirect_failed"]

    wait_until(lambda: lose_within_a_sample(7), "a sample", timeout=60)
    wait_until(lambda: lost() == 7)
    relay.process.wait_for("core refused packets from XDP")
    expect_socket_path(relay, call.caller, call.callee)
    if not same_device:
        expect_fast_path(relay, call)  # it gets another chance
    assert lost() == 7


def test_batches_are_sampled_and_only_in_native_mode(relay, xdp_mode):
    assert ("xdp_exception" in tracepoints(relay)) == (xdp_mode != "tc")
    for traced in (False, True, False) if xdp_mode == "native" else ():
        wait_until(lambda: (BATCH_TRACEPOINT in tracepoints(relay)) == traced, "the next turn",
                   timeout=60, interval=0.005)
    assert xdp_mode == "native" or BATCH_TRACEPOINT not in tracepoints(relay)


@pytest.mark.vm
def test_xdp_never_sends_in_the_clear_what_ipsec_covers(lab, relay):
    try:
        socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_XFRM).close()
    except OSError:
        pytest.skip("the kernel has no IPsec")
    call = relay.call()
    expect_fast_path(relay, call)
    policy = "src 198.51.100.0/24 dst 198.51.100.33 dir out"
    lab.relay.ip(f"xfrm policy add {policy} tmpl proto esp mode transport")  # and there is no key
    wait_until(lambda: not crosses(call.caller, call.callee), "media to stop")
    expect_fast_path(relay, relay.call(callee=Phone(lab.carol)))
    lab.relay.ip(f"xfrm policy delete {policy}")
    expect_to_follow(relay, call)
