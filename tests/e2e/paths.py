"""Which path media takes, told from outside: only the kernel carries it for a frozen agent."""

import contextlib
import json

from lab import run, wait_until

# The generic netlink family by which a veth tells of its peer came with Linux 6.3.
VETHS_TELL = run("genl ctrl get name netdev", check=False).returncode == 0


@contextlib.contextmanager
def frozen(relay):
    relay.freeze()
    try:
        yield
    finally:
        relay.thaw()


def queued(relay):
    """How many of the relay's UDP sockets have something unread."""
    rows = relay.host.run("ss -Huan").stdout.splitlines()
    return sum(row.split()[1] != "0" for row in rows)


def crosses(speaker, listener, wait=0.1):
    try:
        listener.rtp.expect(speaker.send()[0], wait)
    except TimeoutError:
        return False
    return True


def crosses_in_xdp(relay, speaker, listener):
    relay.ng("ping")  # a turn of its loop, however often it is frozen
    with frozen(relay):
        return crosses(speaker, listener)


def expect_fast_path(relay, call):
    for speaker, listener in (call.caller, call.callee), (call.callee, call.caller):
        wait_until(lambda: crosses_in_xdp(relay, speaker, listener),
                   f"{speaker.host.name}'s media to take the fast path")


def check_kernel_carries(relay, call):
    """Both parties are heard with the agent frozen, whether their media is converted or not."""
    def is_heard(speaker, listener):
        relay.ng("ping")
        with frozen(relay):
            listener.rtp.drain(0)
            speaker.send()
            number = speaker.sequence & 0xffff
            return any(packet.rtp.sequence == number for packet in listener.rtp.drain(0.05))

    for pair in (call.caller, call.callee), (call.callee, call.caller):
        wait_until(lambda: is_heard(*pair), f"{pair[0].host.name}'s media to take the fast path")
    for phone in call.caller, call.callee:
        assert relay.flow(phone.rtp.remote)["fast_packets"]


def expect_socket_path(relay, speaker, listener):
    """The agent holds the media up while it is frozen, and loses none."""
    wait_until(lambda: not crosses_in_xdp(relay, speaker, listener), "media to leave the fast path")
    listener.hears(speaker.send(5))


def expect_to_follow(relay, call):
    """After a change to the host, media comes back, and then takes the fast path."""
    wait_until(lambda: crosses(call.caller, call.callee) and crosses(call.callee, call.caller),
               "media to follow")
    expect_fast_path(relay, call)


def filters_on(host, device):
    """The ids of the programs in latchd's traffic-control filters."""
    listed = json.loads(host.run(f"tc -json filter show dev {device} ingress").stdout or "[]")
    programs = [each.get("options", {}).get("prog", {}) for each in listed]
    return [each["id"] for each in programs if each.get("name", "").startswith("latchd_")]


def xdp_on(host, device):
    """The mode and the id of a device's first program, as the kernel has them."""
    xdp = json.loads(host.run(f"ip -json link show dev {device}").stdout)[0].get("xdp")
    if xdp:
        return {1: "native", 2: "generic"}[xdp["mode"]], xdp["prog"]["id"]
    return next((("tc", program) for program in filters_on(host, device)), ("off", 0))


def modes(host, devices=("pub", "core")):
    return [xdp_on(host, device)[0] for device in devices]


def reasons(relay):
    """Why each interface is in its mode, as `latchctl status` has it."""
    return "\n".join(interface["why"] for interface in relay.ctl("status")["interfaces"])
