"""TLS over TCP media. The party that connects is the TLS client, so only one may (RFC 8122)."""

import ssl
from concurrent.futures import ThreadPoolExecutor

from lab import sdp


def negotiate(relay, call_id, offerer, answerer):
    """Each party is a host, a=setup and a port. Returns what the other was told, and a warning."""
    replies = []
    for command, (host, setup, port) in ("offer", offerer), ("answer", answerer):
        text = sdp.build(host.address(4), port, [f"a=setup:{setup}", "a=msrp-cema"],
                         "message {port} TCP/TLS/MSRP *")
        replies.append(relay.ng(
            command, call_id=call_id, from_tag="a", to_tag="b", sdp=text,
            received_from=["IP4", host.public_address(4)],
            direction=["core" if party[0] is relay.lab.bob else "pub"
                       for party in (offerer, answerer)]))
    return *(sdp.read(reply["sdp"])[0] for reply in replies), replies[1].get("warning")


def shake_hands(client, server):
    def wrap(sock, protocol):
        context = ssl.SSLContext(protocol)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers("AECDH:@SECLEVEL=0")  # anonymous, so that it needs no certificate
        return context.wrap_socket(sock, server_side=protocol == ssl.PROTOCOL_TLS_SERVER)

    with ThreadPoolExecutor() as pool:
        serving = pool.submit(wrap, server, ssl.PROTOCOL_TLS_SERVER)
        with wrap(client, ssl.PROTOCOL_TLS_CLIENT) as one, serving.result() as other:
            one.sendall(b"MSRP")
            assert other.recv(4) == b"MSRP"


def test_one_party_is_the_client_and_the_other_the_server(lab, relay):
    listener = lab.bob.socket()
    listener.bind((lab.bob.address(4), 0))
    listener.listen()
    port = listener.getsockname()[1]

    def converse(told_alice):
        client = lab.alice.socket()
        client.connect(told_alice.rtp)
        shake_hands(client, listener.accept()[0])

    to_alice, to_bob, _ = negotiate(relay, "1", (lab.bob, "actpass", port),
                                    (lab.alice, "active", 9))
    assert (to_alice.attribute("setup"), to_bob.attribute("setup")) == ("actpass", "active")
    converse(to_alice)

    to_bob, to_alice, _ = negotiate(relay, "2", (lab.alice, "actpass", 9),
                                    (lab.bob, "passive", port))
    assert (to_bob.attribute("setup"), to_alice.attribute("setup")) == ("active", "passive")
    converse(to_alice)

    _, to_alice, warning = negotiate(relay, "3", (lab.alice, "actpass", 9), (lab.bob, "active", 9))
    assert to_alice.rtp[1] == 0 and "TCP/TLS/MSRP" in warning
