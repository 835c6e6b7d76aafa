"""SDP that devices and browsers wrote. The files are not the project's."""

import re

import pytest

from lab import ROOT, NgError

SAMPLES = sorted((ROOT.parent / "shared" / "sdp").glob("*.sdp"))
DATAGRAM = 65000
RELAYS_OWN = re.compile(r"c=|a=(rtcp:|ice-|candidate:|end-of-candidates|remote-candidates)")
MULTICAST = re.compile(r"^c=IN IP4 2(2[4-9]|3\d)\.", re.MULTILINE)


def untouched(text):
    """The lines that must pass as they are, in order, with m= lines less their port."""
    return [re.sub(r"^(m=\S+) [1-9]\d*", r"\1 PORT", line)
            for line in text.splitlines() if line.strip() and not RELAYS_OWN.match(line)]


def check_rewritten(before, after, address):
    expected = re.sub(r"^(o=.* IN) IP\d \S+", rf"\1 IP4 {address}", before, flags=re.MULTILINE)
    if " TCP " in before:  # the relay takes its own part in the connection
        after, expected = (re.sub(r"^a=(setup|connection):.*", "", text, flags=re.MULTILINE)
                           for text in (after, expected))
    assert untouched(after) == untouched(expected)
    named = re.findall(r"^(?:c=|a=rtcp:\d+ )IN IP\d (\S+)", after, re.MULTILINE)
    named += re.findall(r"^a=candidate:(?:\S+ ){4}(\S+)", after, re.MULTILINE)
    assert set(named) <= {address, "0.0.0.0"}
    for section in re.split(r"^m=", after, flags=re.MULTILINE)[1:]:
        port = int(section.split()[1])
        assert port == 0 or 30000 <= port <= 39999
        if port and "a=ice-ufrag:" in section:
            assert f" {address} {port} typ host" in section and "0.0.0.0" not in section
    for password in re.findall(r"a=ice-pwd:(\S+)", before):
        assert password not in after


@pytest.mark.optional
@pytest.mark.skipif(not SAMPLES, reason="there is no ../shared/sdp")
def test_each_sample_is_rewritten_or_refused_as_multicast(lab, start_relay):
    relay = start_relay(mode="off")
    for sample in SAMPLES:
        print(sample.name)
        before = sample.read_bytes().decode()
        offer = dict(call_id=sample.name, from_tag="a", sdp=before, address_family="IP4",
                     replace=["origin"])
        if MULTICAST.search(before):
            with pytest.raises(NgError, match="multicast"):
                relay.ng("offer", **offer)
        elif len(before) > DATAGRAM:
            after = relay.ctl("offer", sample.name, "--from", "a", "--sdp", sample)["sdp"]
            check_rewritten(before, after, lab.relay.address())
        else:
            check_rewritten(before, relay.ng("offer", **offer)["sdp"], lab.relay.address())
