"""Realms: customers on devices or VRFs of their own, whose addresses may be the same."""

import signal
import socket

import pytest

from lab import Call, NgError, Phone, sdp, wait_until
from lab.cluster import Redis
from lab.dtls import DtlsPhone
from lab.ice import IcePhone
from paths import crosses, expect_fast_path, frozen

NAMES = "one", "two"
CORE = "--interface=core/198.51.100.2", "--interface=core/2001:db8:100::2"
ONE_PAIR = "--port-min=30000", "--port-max=30001"


def add_customers(lab, same=True):
    """Returns a host for each of the devices c1 and c2. Each is .5, and the relay is .1."""
    hosts = []
    for number, name in enumerate(NAMES, 1):
        subnet = 0 if same else number
        lab.add_network(f"c{number}", f"10.0.{subnet}.", f"fd00:c{subnet}::")
        lab.connect(lab.relay, f"c{number}", 1)
        hosts.append(lab.add_host(name, via=lab.relay, **{f"c{number}": 5}))
    return hosts


def realms(lab, devices=("c1", "c2"), families=("ip", "ip6")):
    return [f"--interface={name}/{getattr(lab.relay.links[f'c{number}'], family)}%{device}"
            for number, (name, device) in enumerate(zip(NAMES, devices), 1) for family in families]


def dial(ng, caller, callee, **keys):
    call = Call(ng, caller, callee)
    call.offer(direction=[phone.host.name if phone.host.name in NAMES else "core"
                          for phone in (caller, callee)], **keys)
    call.answer()
    return call


def dial_bob(relay, hosts, family=4):
    return [dial(relay.ng, Phone(host, family), Phone(relay.lab.bob, family)) for host in hosts]


def check_apart(calls):
    """Each call is heard by its own parties and by no others. The callees speak first."""
    for call in calls:
        for speaker in call.callee, call.caller, call.callee:
            call.peer(speaker).hears(speaker.send(3))
        assert not any(phone.rtp.drain(0) for each in calls for phone in (each.caller, each.callee))


def expect_audio(call):
    wait_until(lambda: crosses(call.caller, call.callee) and crosses(call.callee, call.caller),
               "media to follow")
    call.caller.rtp.drain(), call.callee.rtp.drain(0)


def check_tcp(relay, host):
    """The customer listens, so the relay connects out. Then it connects in."""
    bob, listener = relay.lab.bob, host.socket()
    listener.bind((host.address(), 6000))
    listener.listen()
    for setup in "passive", "active":
        def signal_as(command, party, role, **keys):
            text = sdp.build(party.address(), 6000, [f"a=setup:{role}"],
                             "application {port} TCP/BFCP *")
            reply = relay.ng(command, call_id=host.name + setup, from_tag="a", sdp=text, **keys)
            return sdp.read(reply["sdp"])[0].rtp

        for_bob = signal_as("offer", host, setup, direction=[host.name, "core"])
        for_customer = signal_as("answer", bob, "active", to_tag="b")
        far, near = bob.socket(), host.socket()
        far.connect(for_bob)
        if setup == "passive":
            near = listener.accept()[0]
        else:
            near.connect(for_customer)
        with near:
            far.sendall(b"hello")
            assert near.recv(5, socket.MSG_WAITALL) == b"hello"


def check_every_path(relay, hosts):
    calls = dial_bob(relay, hosts) + dial_bob(relay, hosts, 6)
    calls.append(dial(relay.ng, *map(Phone, hosts)))
    assert calls[0].caller.rtp.address == calls[1].caller.rtp.address
    check_apart(calls)
    if relay.mode != "off":
        for call in calls:
            expect_fast_path(relay, call)
            expect_audio(call)
        with frozen(relay):
            check_apart(calls)
    for host in hosts:
        ice = dial(relay.ng, IcePhone(host), Phone(relay.lab.bob))
        assert ice.caller.check() == ice.caller.rtp.address
        ice.check_audio()
        dtls = dial(relay.ng, DtlsPhone(host, "actpass", True), Phone(relay.lab.bob),
                    transport_protocol="RTP/AVP", rtcp_mux=["demux"])
        dtls.caller.shake_hands()
        dtls.caller.check_audio(dtls.callee)
        check_tcp(relay, host)


def test_two_realms_with_the_same_addresses_stay_apart(lab, start_relay, mode):
    hosts = add_customers(lab)
    check_every_path(start_relay(*CORE, *realms(lab)), hosts)


@pytest.mark.vm
def test_two_vrfs_with_the_same_addresses_stay_apart(lab, start_relay):
    if lab.relay.run("ip link add red up type vrf table 1", check=False).returncode:
        pytest.skip("this kernel has no VRFs")
    hosts = add_customers(lab)
    lab.relay.sysctl("net.ipv6.conf.all.keep_addr_on_down", 1)
    lab.relay.ip("link add blue up type vrf table 2", "link set c1 master red",
                 "link set c2 master blue")
    relay = start_relay(*CORE, *realms(lab, ("red", "blue")))
    check_every_path(relay, hosts)

    # The VRF has no route to Bob, and the kernel would go on to the main table.
    bob, carol = Phone(lab.bob), Phone(lab.carol)
    call = Call(relay.ng, bob, carol)
    call.offer(direction=["one", "core"])
    call.answer()
    carol.send(3)
    wait_until(lambda: relay.ctl("status")["drops"]["no_route"] == 3, "three to be withheld")
    lab.bob.ip("route add 10.0.0.1 via 198.51.100.2")
    bob.send(3)
    wait_until(lambda: relay.ctl("status")["drops"]["wrong_realm"] == 3, "three to be refused")
    assert not bob.rtp.drain() and not carol.rtp.drain(0)


def test_what_comes_by_another_device_is_refused(lab, start_relay, mode):
    one, two = add_customers(lab, same=False)
    relay = start_relay(*CORE, *realms(lab), "--latch-allow=0.0.0.0/0")
    two.ip(f"address add {one.address()}/32 dev c2")
    call, = dial_bob(relay, [one])
    double = Phone(two, ip=one.address())
    assert double.rtp.address == call.caller.rtp.address
    for refused in 3, 6:  # before the latch, and once the flow has a shortcut
        double.send(3, to=call.caller.rtp.remote)
        wait_until(lambda: relay.flow(call.caller.rtp.remote)["drops"] == {"wrong_realm": refused},
                   "the packets to be counted")
        check_apart([call])
    assert relay.ctl("status")["drops"]["wrong_realm"] == 6 and not double.rtp.drain(0)


def test_a_relay_port_is_handed_media_only_from_its_own_realm(lab, start_relay):
    one, two = add_customers(lab, same=False)
    relay = start_relay(*CORE, *realms(lab), "--latch-allow=0.0.0.0/0")
    for realm in "two", "core", "one":
        target, = dial_bob(relay, [one])
        call = Call(relay.ng, Phone(lab.bob), Phone(one))
        call.offer(direction=["core", realm])
        call.answer(sdp=sdp.build(*target.caller.rtp.remote))
        assert crosses(call.caller, target.callee, 5 if realm == "one" else 0.1) == (realm == "one")


def test_a_port_keeps_its_realm_through_restarts(lab, start_relay, xdp_mode):
    hosts = add_customers(lab)
    twins = realms(lab, families=["ip"])
    bob = [Phone(lab.bob), Phone(lab.bob, 6)]
    relay = start_relay(*CORE, *twins, *ONE_PAIR)
    calls = [dial(relay.ng, Phone(host), phone) for host, phone in zip(hosts, bob)]
    assert calls[0].caller.rtp.remote == calls[1].caller.rtp.remote
    check_apart(calls)
    relay.kill()
    check_apart(calls)
    for interfaces in twins, twins[::-1]:
        relay.arguments = [*CORE, *interfaces, *ONE_PAIR]
        relay.start()
        check_apart(calls)
        relay.stop(signal.SIGTERM)
    assert "8 flows move to a new table, 0 have no place" in relay.log

    relay.arguments = [*CORE, twins[1], *ONE_PAIR]
    relay.start()
    assert relay.ng("list")["calls"] == [calls[1].id]
    check_apart(calls[1:])


def test_a_standby_finds_each_realm_by_its_name(lab, start_relay):
    hosts, redis = add_customers(lab), Redis(lab)
    options = *CORE, *realms(lab, families=["ip"]), *redis.options
    active = start_relay(*options)
    calls = dial_bob(active, hosts)
    wait_until(lambda: len(redis.keys()) == 2, "the calls to reach Redis")
    other = lab.add_host("relay2", c2=3, c1=3, core=3)
    standby = start_relay(*options, "--standby", host=other)
    wait_until(lambda: standby.ctl("status")["standby_calls"] == 2, "the standby to follow")
    active.kill()
    lab.switch.ip(*(f"link set {link.port} down" for link in lab.relay.links.values()))
    other.ip("address add 10.0.0.1/24 dev c1", "address add 10.0.0.1/24 dev c2",
             "address add 198.51.100.2/24 dev core")
    for host in *hosts, lab.bob:
        host.ip("neighbour flush all")
    for call in calls:
        expect_audio(call)
    check_apart(calls)


@pytest.mark.parametrize("mode", ["tc", "off"])
def test_a_realm_that_is_down_stops_no_other_and_comes_back(lab, start_relay, mode):
    hosts = add_customers(lab)
    relay = start_relay(*CORE, *realms(lab, families=["ip"]))
    calls = dial_bob(relay, hosts)
    check_apart(calls)
    for restart in False, True:
        lab.relay.ip("link del c1")
        wait_until(lambda: not relay.metric("latchd_interface_present", address="10.0.0.1%c1"),
                   "latchd to notice")
        if restart:
            relay.restart()
        assert relay.http("/healthz")[0] == 200
        assert ["one", "10.0.0.1%c1", "absent", "off"] in map(
            str.split, relay.latchctl("status").stdout.splitlines())
        with pytest.raises(NgError):
            dial_bob(relay, hosts[:1])
        assert "refusing new calls: the address 10.0.0.1%c1 is not on this host" in relay.log
        calls[0].callee.send(3)
        check_apart(calls[1:])

        lab.connect(lab.relay, "c1", 1)
        hosts[0].ip("neighbour flush all")
        expect_audio(calls[0])
        check_apart(calls)
    check_tcp(relay, hosts[0])
    if mode != "off":
        expect_fast_path(relay, calls[0])


def test_realms_that_cannot_be_kept_apart_or_are_all_down(lab, make_relay):
    add_customers(lab)
    said = make_relay("--interface=one/c1", "--interface=two/c2").fail_to_start()
    assert "10.0.0.1 is on both c1 and c2; make each a realm, as in two/10.0.0.1%c2" in said
    assert "no device or VRF named c3" in make_relay("--interface=10.0.0.1%c3").fail_to_start()
    assert "is not on core" in make_relay("--interface=10.0.0.1%core").fail_to_start()

    relay = make_relay("--interface=one/c1%c1", "--interface=two/c2%c2", mode="off").start()
    lab.relay.ip("link del c1")
    wait_until(lambda: "10.0.0.1%c1 is down" in relay.log, "latchd to notice")
    assert relay.http("/healthz")[0] == 200
    lab.relay.ip("link del c2")
    wait_until(lambda: relay.http("/healthz")[0] == 503, "latchd to notice")
