"""What the tests of offers, answers and the control protocols have in common."""

from lab import Call, NgError, parse_endpoint, sdp


def bound_ports(relay):
    """The ports that are taken on the relay's media addresses, as the kernel tells it."""
    addresses = {ip for link in relay.host.links.values() for ip in (link.ip, link.ip6)}
    lines = relay.host.run("ss -Huan").stdout.splitlines()
    sockets = (parse_endpoint(line.split()[3]) for line in lines)
    return sorted(port for ip, port in sockets if ip in addresses)


def refusal(request, *arguments, **keys):
    """The reason that an ng request is refused with."""
    try:
        reply = request(*arguments, **keys)
    except NgError as error:
        return str(error)
    raise AssertionError(f"the request was not refused: {reply}")


def exists(call):
    return call.ng.request({"command": "query", "call-id": call.id})["result"] == "ok"


def unheard(speaker, listener):
    """Does nothing that the speaker now sends reach the listener?"""
    sent = speaker.send(3)
    return not any(packet.data in sent for packet in listener.rtp.drain())


def check_rtcp(one, other, muxed=()):
    """Reports cross both ways, to and from the RTP port of each phone in `muxed`."""
    def port(phone):
        return phone.rtp if phone in muxed else phone.rtcp

    for sender, receiver in (one, other), (other, one):
        report = port(sender).send(sender.report())
        assert port(receiver).expect(report).source == port(receiver).remote


def branch(call, phone):
    """Another branch of a forked call. Until it gets an offer of its own, it has the first's."""
    phone.aim(call.offered)
    return Call(call.ng, call.caller, phone, call.id)


def section(phone, kind="video", *lines):
    """The lines of a further m= section, for which `phone` stands."""
    return [f"m={kind} {phone.rtp.address[1]} RTP/AVP 96", "a=rtpmap:96 H264/90000", *lines]


def second_stream(call, caller, callee):
    """The second m= section as a call of its own, so that it can be checked like one."""
    callee.aim(call.offered, 1)
    caller.aim(call.answered, 1)
    return Call(call.ng, caller, callee, call.id)


def relay_addresses(description):
    return [media.rtp for media in sdp.read(description)]
