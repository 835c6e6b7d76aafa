"""A small network in namespaces, for the demo, the tests and the benchmark.

    with Lab() as lab:
        relay = Relay(lab, mode="native").start()
        call = relay.call()
        call.check_audio()

network.py has the map.
"""

from . import rtp, sdp
from .call import Call
from .host import Address, Host, Link, Process, endpoint, parse_endpoint, run
from .network import Lab
from .ng import Ng, NgError, bdecode, bencode
from .phone import Packet, Phone, Port
from .relay import BUILD, MODES, ROOT, Relay
from .wait import wait_until

__all__ = [
    "Address", "BUILD", "Call", "Host", "Lab", "Link", "MODES", "Ng", "NgError", "Packet", "Phone",
    "Port", "Process", "ROOT", "Relay", "bdecode", "bencode", "endpoint", "parse_endpoint", "rtp",
    "run", "sdp", "wait_until",
]
