"""A phone that gets its SRTP keys by DTLS, with pyOpenSSL and an RSA certificate as phones have."""

import contextlib
import datetime
import functools
import time

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from OpenSSL import SSL, crypto  # type: ignore[import]

from . import sdp
from .host import Host
from .ice import IcePhone
from .phone import Phone, Port
from .srtp import DEFAULT_SUITE, Key

PROFILES = {DEFAULT_SUITE: b"SRTP_AES128_CM_SHA1_80", "AEAD_AES_128_GCM": b"SRTP_AEAD_AES_128_GCM"}
MEDIA = "audio {port} UDP/TLS/RTP/SAVP 8"


@functools.cache
def _private_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, 2048)


class Identity:
    """A certificate, and the OpenSSL context that shows it."""

    def __init__(self, suite: str = DEFAULT_SUITE) -> None:
        key, now = _private_key(), datetime.datetime.now()
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "phone")])
        certificate = crypto.X509.from_cryptography(x509.CertificateBuilder(
            name, name, key.public_key(), x509.random_serial_number(), now, now,
        ).sign(key, hashes.SHA256()))
        self.suite = suite
        self.fingerprint = _fingerprint(certificate)
        self.context = SSL.Context(SSL.DTLS_METHOD)
        self.context.use_certificate(certificate)
        self.context.use_privatekey(_openssl_key())
        self.context.set_tlsext_use_srtp(PROFILES[suite])
        self.context.set_options(SSL.OP_NO_QUERY_MTU)
        self.context.set_verify(SSL.VERIFY_PEER, lambda *_: True)


@functools.cache
def _openssl_key() -> crypto.PKey:
    return crypto.PKey.from_cryptography_key(_private_key())


def _fingerprint(certificate: crypto.X509) -> str:
    return f"sha-256 {certificate.digest('sha256').decode()}"


class Handshake:
    """One end of a handshake, on a port. It repeats no flight: the lab loses nothing."""

    def __init__(self, identity: Identity, port: Port, client: bool) -> None:
        self.port, self.client, self.done = port, client, False
        self._suite = identity.suite
        self._ssl = SSL.Connection(identity.context)
        self._ssl.set_ciphertext_mtu(1200)
        if client:
            self._ssl.set_connect_state()
        else:
            self._ssl.set_accept_state()

    def flight(self, datagram: bytes = b"") -> bytes:
        """Take a datagram, and return what is to be sent next, unsent."""
        if datagram:
            self._ssl.bio_write(datagram)
        with contextlib.suppress(SSL.WantReadError):
            self._ssl.do_handshake()
            self.done = True
        with contextlib.suppress(SSL.WantReadError):
            return bytes(self._ssl.bio_read(65536))
        return b""

    def step(self, datagram: bytes = b"") -> None:
        if flight := self.flight(datagram):
            self.port.send(flight)

    def finish(self, timeout: float = 10) -> None:
        deadline = time.monotonic() + timeout
        self.step()
        while not self.done:
            if 20 <= (data := self.port.receive(deadline - time.monotonic()).data)[0] < 64:
                self.step(data)

    @property
    def far_fingerprint(self) -> str:
        certificate = self._ssl.get_peer_certificate()
        assert certificate
        return _fingerprint(certificate)

    def keys(self) -> tuple[Key, Key]:
        """The key that this end sends with, and then the far end's."""
        salt = 12 if "GCM" in self._suite else 14
        made = self._ssl.export_keying_material(b"EXTRACTOR-dtls_srtp", 32 + 2 * salt)
        client = Key(self._suite, master=made[:16] + made[32:32 + salt])
        server = Key(self._suite, master=made[16:32] + made[32 + salt:])
        return (client, server) if self.client else (server, client)


class DtlsPhone(Phone):
    """`setup` is its a=setup. Its packets are plain until `keys` holds its port's."""

    def __init__(self, host: Host, setup: str = "actpass", mux: bool = True,
                 identity: Identity | None = None, family: int = 4, port: int = 0) -> None:
        super().__init__(host, family, port=port)
        self.setup, self.mux = setup, mux
        self.identity = identity or Identity()
        self.far_fingerprint = self.far_setup = ""
        self.keys: dict[Port, tuple[Key, Key]] = {}

    def sdp(self, *lines: str, media: str = MEDIA) -> str:
        return super().sdp(f"a=setup:{self.setup}", f"a=fingerprint:{self.identity.fingerprint}",
                           *["a=rtcp-mux"] * self.mux, *lines, media=media)

    def aim(self, description: str, section: int = 0) -> None:
        super().aim(description, section)
        media = sdp.read(description)[section]
        self.far_setup = media.attribute("setup") or ""
        self.far_fingerprint = description.partition("a=fingerprint:")[2].partition("\r")[0]

    def begin(self, port: Port | None = None) -> Handshake:
        """Start a handshake in the role that the two SDPs give it."""
        client = self.setup == "active" or (self.setup == "actpass" and self.far_setup == "passive")
        handshake = Handshake(self.identity, port or self.rtp, client)
        handshake.step()
        return handshake

    def finish(self, handshake: Handshake) -> None:
        handshake.finish()
        if handshake.far_fingerprint.lower() != self.far_fingerprint.lower():
            raise AssertionError(f"the SDP has {self.far_fingerprint}, but the certificate "
                                 f"has {handshake.far_fingerprint}")
        self.keys[handshake.port] = handshake.keys()

    def shake_hands(self) -> None:
        for port in [self.rtp] if self.mux else [self.rtp, self.rtcp]:
            self.finish(self.begin(port))

    def check_audio(self, plain: Phone, count: int = 5) -> None:
        """It speaks in SRTP and a plain phone hears RTP, and then the other way round."""
        own, far = self.keys[self.rtp]
        packets = [(self.next_packet(), self.sequence) for _ in range(count)]
        for packet, index in packets:
            self.rtp.send(own.protect(packet, index))
        plain.hears([packet for packet, _ in packets])
        # A relay that resumes from a record skips ahead, so any sequence number may come.
        # A stream's first packets take the socket path, and later ones can overtake them.
        missing = {packet[4:12]: packet for packet in plain.send(count)}
        while missing:
            heard = self.rtp.receive().data
            if not (packet := missing.pop(heard[4:12], b"")):
                continue
            sequence = int.from_bytes(heard[2:4], "big")
            if heard not in (far.protect(heard[:4] + packet[4:], rollovers << 16 | sequence)
                             for rollovers in (0, 1)):
                raise AssertionError(f"{self.host.name} cannot decrypt what it hears")


class IceDtlsPhone(DtlsPhone, IcePhone):
    """What a browser is to the relay."""
